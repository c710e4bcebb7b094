"""What the plots share: axes, each arm's colour, and labels that stay plain text."""

from __future__ import annotations

import colorsys
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from pandas_bols.errors import BolsError
from pandas_bols.inputs.parse.labels import natural_key
from pandas_bols.options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which people with colour blindness can tell apart, less its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#BBBBBB"
REFERENCE: dict[str, Any] = {"color": "0.3", "linewidth": 0.8, "linestyle": "--"}
MOST_TICKS, MOST_NAMED_ROWS = 14, 60


class Caption(NamedTuple):
    """What a frame does not say about itself."""

    outcome: str
    c: float
    alpha: float
    relative: bool

    def effect(self, result: pd.DataFrame) -> str:
        controls = texts(result["control"].dropna().drop_duplicates())
        against = controls[0] if len(controls) == 1 else "the control"
        what = "lift in" if self.relative else "effect on"
        return f"{what} {self.outcome} against {'arm ' * against.isdigit()}{against}"

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"


def axes(ax: Axes | None, rows: int = 0) -> Axes:
    """The caller's axes, or new ones with room for this many rows."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from None
    return add_axes(plt.figure(), rows)


def add_axes(figure: Any, rows: int = 0) -> Axes:
    figure.set(
        size_inches=(8, 1.7 + 0.24 * min(rows, MOST_NAMED_ROWS) if rows else 4),
        layout_engine="constrained",
    )
    ax: Axes = figure.add_subplot(axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def arm_colours(frame: pd.DataFrame) -> list[Any]:
    """A colour for each row's arm. It depends only on the set of arms, so all plots agree."""
    own = [str(label) for label in frame["arm"]]
    arms = sorted({*own, *map(str, frame.get("control", []))}, key=natural_key)
    colour = {arm: _colour(i) for i, arm in enumerate(arms)}
    return [colour[arm] for arm in own]


def _colour(place: int) -> str:
    """Past the palette, hues a golden angle apart in three shades, so that near arms differ."""
    if place < len(COLOURS):
        return COLOURS[place]
    channels = colorsys.hls_to_rgb(place * 0.381966 % 1, (0.3, 0.45, 0.6)[place % 3], 0.6)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()


def texts(labels: pd.Series[Any] | pd.Index[Any]) -> list[str]:
    """Labels as text. Times show only as much as tells them apart."""
    index = pd.Index(labels.tolist(), tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex) and not index.second.to_numpy().any():
        return list(index.strftime("%Y-%m-%d" if index.is_normalized else "%Y-%m-%d %H:%M"))
    return [str(label) for label in labels]


def group_keys(frame: pd.DataFrame, first_column: str = "arm") -> list[Any]:
    """The group keys, which stand before the frame's own first column."""
    return list(frame.loc[:, :first_column])[:-1]


def check_one_experiment(frame: pd.DataFrame, keys: list[Any], plot: str) -> None:
    if keys and len(frame[keys].drop_duplicates()) > 1:
        raise BolsError(
            f"plot.{plot}() draws one experiment and one outcome, and there are several. "
            f"Pick one, as in grouped.get_group(...).bols.plot.{plot}()."
        )


def row_axis(ax: Axes, frame: pd.DataFrame) -> None:
    """Name the rows 0, 1, ... from the top by their groups and arms, as many as fit."""
    rows = range(0, len(frame), -(-len(frame) // MOST_NAMED_ROWS))
    parts = [texts(frame[column].iloc[:: rows.step]) for column in [*group_keys(frame), "arm"]]
    ax.set_yticks(rows, [": ".join(row) for row in zip(*parts, strict=True)], parse_math=False)
    some = f" (one in {rows.step} named)" * (rows.step > 1)
    ax.set(ylim=(len(frame) - 1 + 0.6 * rows.step, -0.6 * rows.step), ylabel=f"arm{some}")
    ax.grid(axis="y", color="0.93")


def batch_axis(ax: Axes, batches: pd.Series[Any] | pd.Index[Any]) -> None:
    """Label positions 0, 1, ... with as many of the batches as fit."""
    ticks = range(0, len(batches), -(-len(batches) // MOST_TICKS))
    names = texts(batches)[:: ticks.step]
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, names, parse_math=False, **(slant if max(map(len, names)) > 4 else {}))
    ax.set(xlim=(-0.5, len(batches) - 0.5), xlabel="batch")


def legend(ax: Axes, entries: list[tuple[Any, str]], title: str | None = None) -> None:
    """A legend beside the axes. The artists get labels too, so the caller can make another.

    matplotlib reads $ as mathematics, and hides a label that starts with an underscore.
    """
    for artist, name in entries:
        artist.set_label(" " * name.startswith("_") + name.replace("$", r"\$"))
    handles = [artist for artist, _ in entries]
    box = ax.legend(
        handles=handles, title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)


def key(ax: Axes, marker: str, filled: bool = True) -> Any:
    """An artist that draws nothing, to stand in the legend for marks of many colours."""
    face = "0.3" if filled else "white"
    return ax.plot([], [], marker=marker, linestyle="", color="0.3", markerfacecolor=face)[0]


def other_arms(count: int) -> str:
    return f"{count:,} other arm{'s' * (count != 1)}"


def caption(options: Options) -> Caption:
    """The outcome in the caller's words, and what else a picture's axes should say."""
    outcome = options.metric
    text = "each outcome" if isinstance(outcome, list) else str(outcome)
    per = options.denominator if options.successes is None and options.sum is None else options.n
    text += "" if per is None else f" / {per}"
    return Caption(text, options.c, options.alpha, options.scale == "relative")

"""What the plots share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
GREY = "#BBBBBB"
REFERENCE: dict[str, Any] = {"color": "0.3", "linewidth": 0.8, "linestyle": "--"}
MOST_TICKS = 12


def axes(ax: Axes | None, rows: int = 0) -> Axes:
    """The caller's axes, or new ones with room for this many labelled rows."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "plots need matplotlib. Install the 'plot' extra, or run: pip install matplotlib"
        ) from None
    height = min(1.6 + 0.24 * rows, 60) if rows else 4
    new = plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    new.spines[["top", "right"]].set_visible(False)
    new.set_axisbelow(True)
    return new


def texts(labels: pd.Series[Any] | pd.Index[Any]) -> list[str]:
    """Labels as text. Times show only as much as tells them apart."""
    index = pd.Index(labels.tolist(), tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex) and not index.second.to_numpy().any():
        return list(index.strftime("%Y-%m-%d" if index.is_normalized else "%Y-%m-%d %H:%M"))
    return [str(label) for label in labels]


def batch_axis(ax: Axes, batches: pd.Series[Any] | pd.Index[Any]) -> None:
    """Label positions 0, 1, ... with as many of the batches as fit."""
    ticks = range(0, len(batches), -(-len(batches) // MOST_TICKS))
    names = texts(batches)[:: ticks.step]
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, names, parse_math=False, **(slant if max(map(len, names)) > 4 else {}))
    ax.set(xlim=(-0.5, len(batches) - 0.5), xlabel="batch")


def legend(ax: Axes, handles: list[Any], names: list[str], title: str | None = None) -> None:
    """A legend beside the axes. Names go in afterwards: matplotlib hides those starting with _."""
    blanks = [" "] * len(names)
    box = ax.legend(
        handles, blanks, title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)

"""Pictures of the result frames. matplotlib is imported when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError
from pandas_bols.results import plot_style
from pandas_bols.results.plot_style import COLOURS, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BANDS = 3  # confidence sequences that can overlap and still be read


def effects(result: pd.DataFrame, c: float, alpha: float, ax: Axes | None) -> Axes:
    """One row per comparison, from the frame of `test` or `compare`."""
    layers = [(result, "BOLS", 0.0)]
    if "method" in result.loc[:, "control":]:
        method = result["method"]
        layers = [(result[method == "bols"], "BOLS", -0.15), (result[method == "ols"], "OLS", 0.15)]
    names = _pair_names(layers[0][0])
    ax = plot_style.axes(ax, rows=len(names))
    # A one-sided interval runs to the edge of what the finite ends span.
    ends = np.append(result[["conf_low", "conf_high", "estimate"]].to_numpy(), c)
    ends = ends[np.isfinite(ends)]
    edge = np.ptp(ends) / 2
    handles = []
    for (frame, _, shift), colour, marker in zip(layers, COLOURS, "os", strict=False):
        y = np.arange(len(frame)) + shift
        handles += ax.plot(frame["estimate"], y, marker, color=colour, markersize=5)
        low, high = (
            frame[["conf_low", "conf_high"]].clip(ends.min() - edge, ends.max() + edge).T.values
        )
        ax.hlines(y, low, high, color=colour)
    _finish_rows(ax, names, layers[0][0]["estimate"], c)
    ax.set_xlabel(f"{_effect_name(result)}, with {_level(alpha)} interval", parse_math=False)
    if len(layers) > 1:
        plot_style.legend(ax, handles, [name for _, name, _ in layers])
    return ax


def weights(result: pd.DataFrame, c: float, ax: Axes | None) -> Axes:
    """Over time for one comparison, and as one row each for several."""
    pair = result.groupby([*_keys(result), "arm"], sort=False, observed=True, dropna=False).ngroup()
    overall = (result["weight"] * result["estimate"]).groupby(pair).sum(min_count=1)
    used, names = result[result["used"]], _pair_names(result[~pair.duplicated()])
    area = used["weight"] / used["weight"].groupby(pair).transform("max")
    name = _effect_name(result)
    if len(names) == 1:
        ax, x = plot_style.axes(ax), used.index
        ax.errorbar(x, used["estimate"], used["std_error"], fmt="none", color=GREY)
        size = area * np.clip(4000 / len(result), 12, 220)
        dots = ax.scatter(x, used["estimate"], size, color=COLOURS[0], linewidths=0, zorder=3)
        combined = ax.axhline(overall.iloc[0], color=COLOURS[1])
        ax.axhline(c, **plot_style.REFERENCE)
        ax.set_ylabel(f"{name}, \N{PLUS-MINUS SIGN} 1 standard error", parse_math=False)
        plot_style.batch_axis(ax, result["batch"])
    else:
        ax = plot_style.axes(ax, rows=len(names))
        y = pair[used.index]
        dots = ax.scatter(
            used["estimate"], y, 130 * area, color=COLOURS[0], alpha=0.4, linewidths=0
        )
        (combined,) = ax.plot(overall, overall.index, "|", color=COLOURS[1], ms=14, mew=2.5)
        _finish_rows(ax, names, overall, c)
        ax.set_xlabel(name, parse_math=False)
    plot_style.legend(ax, [dots, combined], ["one batch\n(area: its weight)", "BOLS estimate"])
    return ax


def allocation(cells: pd.DataFrame, ax: Axes | None) -> Axes:
    """Stacked shares. The most played arms get a colour, and the rest are grey."""
    _one_experiment(cells, _keys(cells, "batch"), "allocation")
    (batch, batches), (arm, arms) = pd.factorize(cells["batch"]), pd.factorize(cells["arm"])
    totals = np.bincount(arm, cells["n"])
    named = np.sort(np.argsort(-totals, kind="stable")[: len(COLOURS)])
    layer = np.full(len(arms), len(named))
    layer[named] = np.arange(len(named))
    rows = np.zeros((layer.max() + 1, len(batches)))
    np.add.at(rows, (layer[arm], batch), cells["n"])
    tops = (rows / rows.sum(axis=0)).cumsum(axis=0)
    ax, edges = plot_style.axes(ax), np.arange(len(batches) + 1) - 0.5
    handles = [
        ax.stairs(top, edges, baseline=bottom, fill=True, color=colour, linewidth=0)
        for top, bottom, colour in zip(tops, [0, *tops], [*COLOURS, GREY], strict=False)
    ]
    names = [*plot_style.texts(arms[named]), _others(len(arms) - len(named))][: len(handles)]
    plot_style.legend(ax, handles[::-1], names[::-1], "arm")
    plot_style.batch_axis(ax, batches)
    ax.set(ylim=(0, 1), ylabel="share of the batch")
    ax.yaxis.set_major_formatter("{x:.0%}")
    return ax


def monitor(result: pd.DataFrame, c: float, alpha: float, ax: Axes | None) -> Axes:
    """Bands for the arms with the strongest evidence, and grey lines for the rest."""
    _one_experiment(result, _keys(result), "monitor")
    paths = [path for _, path in result.groupby("arm", sort=False, observed=True)]
    last = pd.concat(path.tail(1) for path in paths)
    evidence = (last["estimate"] - c).abs() / (last["conf_high"] - last["conf_low"])
    strongest = np.sort(np.argsort(-evidence.to_numpy(), kind="stable")[:MOST_BANDS])
    ax, x = plot_style.axes(ax), np.arange(len(paths[0]))
    handles: list[Any] = []
    for i, colour in zip(strongest, COLOURS, strict=False):
        ends = paths[i][["conf_low", "conf_high"]].replace([-np.inf, np.inf], np.nan)
        ax.fill_between(x, *ends.T.values, color=colour, alpha=0.12, linewidth=0)
        ax.plot(x, ends, color=colour, linewidth=0.7, marker="_" if len(x) == 1 else "")
        handles += ax.plot(x, paths[i]["estimate"], color=colour, marker="." * (len(x) < 60))
    names = plot_style.texts(last["arm"].iloc[strongest])
    rest = [path["estimate"] for i, path in enumerate(paths) if i not in strongest]
    if rest:
        handles += ax.plot(x, np.column_stack(rest), color="0.55", linewidth=0.6, zorder=1)[:1]
        names.append(f"{_others(len(rest))}\n(estimates only)")
    ax.axhline(c, **plot_style.REFERENCE)
    # The first intervals are very wide. Let them run off, so that the last ones can be read.
    final = np.append(last[["conf_low", "conf_high"]].to_numpy()[strongest], c)
    final = final[np.isfinite(final)]
    if spread := np.ptp(final):
        ax.set_ylim(final.min() - spread, final.max() + spread)
    label = f"{_effect_name(result)},\nwith {_level(alpha)} confidence sequence"
    ax.set_ylabel(label, parse_math=False)
    plot_style.batch_axis(ax, paths[0]["batch"])
    plot_style.legend(ax, handles, names, "arm")
    return ax


def _keys(result: pd.DataFrame, first_column: str = "arm") -> list[Any]:
    """The group keys, which stand before the result's own first column."""
    return list(result.loc[:, :first_column])[:-1]


def _one_experiment(frame: pd.DataFrame, keys: list[Any], plot: str) -> None:
    if keys and len(frame[keys].drop_duplicates()) > 1:
        raise BolsError(
            f"plot.{plot}() draws one experiment, and this groupby has several. "
            f"Pick one, as in grouped.get_group(...).bols.plot.{plot}()."
        )


def _pair_names(result: pd.DataFrame) -> list[str]:
    parts = [plot_style.texts(result[column]) for column in [*_keys(result), "arm"]]
    return [": ".join(row) for row in zip(*parts, strict=True)]


def _effect_name(result: pd.DataFrame) -> str:
    controls = plot_style.texts(result["control"].drop_duplicates())
    against = "the control" if len(controls) > 1 else controls[0]
    return f"effect against {'arm ' * against.isdigit()}{against}"


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _others(count: int) -> str:
    return f"{count} other arm{'s' * (count != 1)}"


def _finish_rows(ax: Axes, names: list[str], estimates: pd.Series[float], c: float) -> None:
    ax.axvline(c, **plot_style.REFERENCE)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(ylim=(len(names) - 0.4, -0.6), ylabel="arm")
    ax.grid(axis="y", color="0.93")
    for row in np.flatnonzero(estimates.isna()).tolist():
        where = ax.get_yaxis_transform()
        ax.text(0.01, row, "no usable batch", transform=where, va="center", color="0.4", size=8)

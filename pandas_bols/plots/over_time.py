"""Pictures with the batches along the x axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_bols.plots import plot_style
from pandas_bols.plots.plot_style import GREY, MOST_NAMED_ROWS, Caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_COLOURED = 7  # arms in one picture; the rest are grey
MOST_DOTS = 40  # batches whose dots can stand side by side
SIDE_WIDTH = 42  # characters in a line along the y axis
MOST_BARS = 200  # intervals that can stand side by side; more are drawn as their outlines


def weights(result: pd.DataFrame, caption: Caption, ax: Axes) -> None:
    """Each batch's effect and weight. Several comparisons get a row each."""
    keys = [*plot_style.group_keys(result), "arm"]
    pair = result.groupby(keys, sort=False, observed=True, dropna=False).ngroup()
    result = result.assign(_row=pair, _x=pair.groupby(pair).cumcount())
    if pair.max() == 0 and plot_style.has_failed(ax, result):
        return
    longest = result[pair == pair.value_counts().idxmax()]["batch"].reset_index(drop=True)
    (_one_comparison if pair.max() == 0 else _rows_of_weights)(result, caption, ax)
    own = result[result["arm"].notna()]
    shared = len(own) and own["batch"].tolist() == longest.take(own["_x"].to_numpy()).tolist()
    plot_style.batch_axis(ax, longest if shared else pd.RangeIndex(1, len(longest) + 1))


def _one_comparison(result: pd.DataFrame, caption: Caption, ax: Axes) -> None:
    used = result[result["used"]]
    ax.errorbar(used["_x"], used["estimate"], used["std_error"], fmt="none", color=GREY)
    size = used["weight"] / used["weight"].max() * np.clip(4000 / len(result), 12, 220)
    colour = plot_style.arm_colours(result)[0]
    dots = ax.scatter(used["_x"], used["estimate"], size, color=colour, linewidths=0, zorder=3)
    combined = ax.axhline((used["weight"] * used["estimate"]).sum(min_count=1), color="0.2")
    ax.axhline(caption.c, **plot_style.REFERENCE)
    label = f"{caption.effect(result)},\n\N{PLUS-MINUS SIGN} 1 standard error"
    plot_style.name_axis(ax.set_ylabel, label, SIDE_WIDTH)
    plot_style.legend(ax, [(dots, "one batch\n(area: its weight)"), (combined, "BOLS estimate")])


def _rows_of_weights(result: pd.DataFrame, caption: Caption, ax: Axes) -> None:
    """The colour is the effect. The weight is a dot's area or, where dots would merge, a height."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import Normalize

    rows, used = result[~result["_row"].duplicated()], result[result["used"].astype(bool)]
    x, y, effect, weight = used[["_x", "_row", "estimate", "weight"]].to_numpy(float).T
    batches = int(result["_x"].max()) + 1
    reach = (np.quantile(np.abs(effect - caption.c), 0.95) if len(used) else 0) or 1.0
    colours: dict[str, Any] = {
        "cmap": "RdYlBu",
        "norm": Normalize(caption.c - reach, caption.c + reach),
    }
    marks: Any
    if batches <= MOST_DOTS:
        largest = min(170, (330 / batches) ** 2, 170 * MOST_NAMED_ROWS / len(rows))
        size = largest * weight / weight.max(initial=1e-300)
        marks = ax.scatter(x, y, size, effect, edgecolors="0.3", linewidths=0.3, **colours)
    else:
        half = 0.45 * weight / weight.max(initial=1e-300)
        corners = [
            (x - 0.5, y - half),
            (x + 0.5, y - half),
            (x + 0.5, y + half),
            (x - 0.5, y + half),
        ]
        boxes: Any = np.transpose(corners, (2, 0, 1))
        marks = PolyCollection(boxes, array=effect, linewidths=0, **colours)
        ax.add_collection(marks)
    ax.figure.colorbar(marks, ax=ax, extend="both", fraction=0.06, pad=0.02)
    plot_style.row_axis(ax, rows)
    plot_style.mark_empty_rows(ax, rows, ~rows["_row"].isin(used["_row"]))
    title = f"Colour: each batch's {caption.effect(result)}. Size: its weight."
    plot_style.name_axis(ax.set_title, title, size="medium")


def allocation(cells: pd.DataFrame, caption: Caption, ax: Axes) -> None:
    """Stacked shares. The most played arms have their colours, and the rest are grey."""
    plot_style.check_one_experiment(cells, plot_style.group_keys(cells), "allocation")
    if plot_style.has_failed(ax, cells):
        return
    (batch, batches) = pd.factorize(cells["batch"])
    (arm, arms) = pd.factorize(cells["arm"])
    named = np.sort(np.argsort(-np.bincount(arm, cells["n"]), kind="stable")[:MOST_COLOURED])
    layer = np.full(len(arms), len(named))
    layer[named] = np.arange(len(named))
    rows = np.zeros((layer.max() + 1, len(batches)))
    np.add.at(rows, (layer[arm], batch), cells["n"])
    tops = (rows / rows.sum(axis=0)).cumsum(axis=0)
    edges = np.arange(len(batches) + 1) - 0.5
    colours = plot_style.arm_colours(pd.DataFrame({"arm": arms}))
    layers = [
        ax.stairs(
            top,
            edges,
            baseline=bottom,
            fill=True,
            facecolor=colour,
            edgecolor="white",
            linewidth=0.4 * (len(batches) < 100),
        )
        for top, bottom, colour in zip(
            tops, [0, *tops], [*(colours[i] for i in named), GREY], strict=False
        )
    ]
    names = [*plot_style.texts(arms[named]), plot_style.other_arms(len(arms) - len(named))]
    plot_style.legend(ax, list(zip(layers, names, strict=False))[::-1], "arm")
    plot_style.batch_axis(ax, batches)
    ax.set(ylim=(0, 1), ylabel="share of the batch")
    ax.yaxis.set_major_formatter("{x:.0%}")


def monitor(result: pd.DataFrame, caption: Caption, ax: Axes) -> None:
    """Intervals side by side for the arms with the most evidence; grey lines for the rest."""
    plot_style.check_one_experiment(result, plot_style.group_keys(result), "monitor")
    if plot_style.has_failed(ax, result):
        return
    arms = result["arm"].nunique(dropna=False)
    estimate, low, high, p = (
        result[name].to_numpy().reshape(arms, -1)
        for name in ("estimate", "conf_low", "conf_high", "p_value")
    )
    x, first = np.arange(estimate.shape[1]), result.iloc[:: estimate.shape[1]]
    colours, names = plot_style.arm_colours(first), plot_style.texts(first["arm"])
    strongest = np.sort(np.lexsort((high[:, -1] - low[:, -1], p[:, -1]))[:MOST_COLOURED])
    # The first intervals are very wide. Let them run off, so that the last ones can be read.
    final = np.r_[low[strongest, -1], high[strongest, -1], estimate[strongest, -1], caption.c]
    final = final[np.isfinite(final)]
    spread = 0.6 * np.ptp(final) or 1.0
    ax.set_ylim(final.min() - spread, final.max() + spread)
    ends = np.clip([low, high], final.min() - 9 * spread, final.max() + 9 * spread)
    ends[:, np.isnan(estimate)] = np.nan

    entries: list[tuple[Any, str]] = []
    for place, i in enumerate(strongest):
        shift, style = 0.0, {"color": colours[i]}
        if len(strongest) == 1 and len(x) > 1:
            ax.fill_between(x, *ends[:, i], alpha=0.2, linewidth=0, **style)
        elif len(strongest) * len(x) <= MOST_BARS:
            shift = 0.7 * ((place + 0.5) / len(strongest) - 0.5)
            ax.vlines(x + shift, *ends[:, i], linewidth=1.1, alpha=0.8, **style)
        else:
            ax.plot(x, ends[:, i].T, linewidth=0.8, linestyle=":", **style)
        marker = "." if len(x) < 60 else ""
        (line,) = ax.plot(x + shift, estimate[i], marker=marker, linewidth=1.2, **style)
        entries.append((line, names[i]))
    if len(rest := np.delete(estimate, strongest, axis=0)):
        gaps = np.pad(rest, ((0, 0), (0, 1)), constant_values=np.nan)  # so that one line draws all
        (line,) = ax.plot(
            np.resize(np.append(x, 0), gaps.size), gaps.ravel(), color=GREY, linewidth=0.5, zorder=1
        )
        entries.append((line, f"{plot_style.other_arms(len(rest))}\n(estimates only)"))
    ax.axhline(caption.c, **plot_style.REFERENCE)
    label = f"{caption.effect(result)},\nwith {caption.level} interval at each look"
    plot_style.name_axis(ax.set_ylabel, label, SIDE_WIDTH)
    if arms == 1:
        plot_style.name_axis(ax.set_title, f"arm: {names[0]}", size="medium")
    if caption.relative:
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:g}%")
    plot_style.batch_axis(ax, result["batch"].iloc[: len(x)])
    plot_style.legend(ax, entries, "arm")

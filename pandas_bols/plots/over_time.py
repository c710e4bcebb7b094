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
MOST_BARS = 200  # intervals that can stand side by side; more are drawn as their outlines


def weights(result: pd.DataFrame, caption: Caption, ax: Axes | None) -> Axes:
    """For one comparison, each batch's effect. For several, a row each, with the effect's side."""
    keys = [*plot_style.group_keys(result), "arm"]
    pair = result.groupby(keys, sort=False, observed=True, dropna=False).ngroup()
    result = result.assign(
        _row=pair, _x=pair.groupby(pair).cumcount(), _colour=plot_style.arm_colours(result)
    )
    rows, used = result[~pair.duplicated()], result[result["used"]]
    longest = result[pair == pair.value_counts().idxmax()]["batch"].reset_index(drop=True)
    area = used["weight"] / used["weight"].max()
    if len(rows) == 1:
        ax = plot_style.axes(ax)
        ax.errorbar(used["_x"], used["estimate"], used["std_error"], fmt="none", color=GREY)
        size = area * np.clip(4000 / len(result), 12, 220)
        dots = ax.scatter(
            used["_x"],
            used["estimate"],
            size,
            color=rows["_colour"].iloc[0],
            linewidths=0,
            zorder=3,
        )
        combined = ax.axhline((used["weight"] * used["estimate"]).sum(min_count=1), color="0.2")
        ax.axhline(caption.c, **plot_style.REFERENCE)
        ax.set_ylabel(
            f"{caption.effect(result)},\n\N{PLUS-MINUS SIGN} 1 standard error", parse_math=False
        )
        entries = [(dots, "one batch\n(area: its weight)"), (combined, "BOLS estimate")]
    else:
        ax, entries = plot_style.axes(ax, rows=len(rows)), []
        size = area * min(170, 6000 / len(longest), 170 * MOST_NAMED_ROWS / len(rows))
        above = used["estimate"] > caption.c
        for side, marker, name in ((above, "^", "above"), (~above, "v", "below")):
            ax.scatter(
                used["_x"][side],
                used["_row"][side],
                size[side],
                used["_colour"][side].tolist(),
                marker=marker,
                linewidths=0,
            )
            entries.append((plot_style.key(ax, marker), f"{name} {caption.c:g}"))
        plot_style.row_axis(ax, rows)
        ax.set_title(
            f"Each batch's {caption.effect(result)}; area shows its weight",
            size="medium",
            parse_math=False,
        )
    shared = result["batch"].tolist() == longest.take(result["_x"].to_numpy()).tolist()
    plot_style.batch_axis(ax, longest if shared else pd.RangeIndex(1, len(longest) + 1))
    plot_style.legend(ax, entries)
    return ax


def allocation(cells: pd.DataFrame, ax: Axes | None) -> Axes:
    """Stacked shares. The most played arms have their colours, and the rest are grey."""
    plot_style.check_one_experiment(cells, plot_style.group_keys(cells, "batch"), "allocation")
    (batch, batches) = pd.factorize(cells["batch"])
    (arm, arms) = pd.factorize(cells["arm"])
    ax = plot_style.axes(ax)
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
    return ax


def monitor(result: pd.DataFrame, caption: Caption, ax: Axes | None) -> Axes:
    """Intervals side by side for the arms with the most evidence; grey lines for the rest."""
    plot_style.check_one_experiment(result, plot_style.group_keys(result), "monitor")
    ax, arms = plot_style.axes(ax), result["arm"].nunique(dropna=False)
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
        entries.append(
            (
                ax.plot(x + shift, estimate[i], marker="." * (len(x) < 60), linewidth=1.2, **style)[
                    0
                ],
                names[i],
            )
        )
    if len(rest := np.delete(estimate, strongest, axis=0)):
        gaps = np.pad(rest, ((0, 0), (0, 1)), constant_values=np.nan)  # so that one line draws all
        (line,) = ax.plot(
            np.resize(np.append(x, 0), gaps.size), gaps.ravel(), color=GREY, linewidth=0.5, zorder=1
        )
        entries.append((line, f"{plot_style.other_arms(len(rest))}\n(estimates only)"))
    ax.axhline(caption.c, **plot_style.REFERENCE)
    ax.set_ylabel(
        f"{caption.effect(result)},\nwith {caption.level} interval at each look", parse_math=False
    )
    if caption.relative:
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:g}%")
    plot_style.batch_axis(ax, result["batch"].iloc[: len(x)])
    plot_style.legend(ax, entries, "arm")
    return ax

"""Monte Carlo studies of a design: size, power and coverage."""

import itertools
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols import pipeline
from pandas_bols.design.experiment import Design, DesignOptions, Means, make_design
from pandas_bols.design.policies import Seed, generator
from pandas_bols.errors import BolsError
from pandas_bols.inputs.call import Call
from pandas_bols.options import Alternative, BatchWeights, Options, VarianceName
from pandas_bols.results import frames
from pandas_bols.stats.estimates import plain_means

QUIET_SECONDS = 3.0  # a run shows progress once it has taken this long


def monte_carlo(
    means: Means,
    *,
    repetitions: int = 1000,
    c: float = Options.c,
    alpha: float = Options.alpha,
    alternative: Alternative = Options.alternative,
    variance: VarianceName = "moderated",
    batch_weights: BatchWeights = Options.batch_weights,
    progress: bool = True,
    rng: Seed = None,
    **design: Any,
) -> pd.DataFrame:
    """Simulate a design many times, and analyse each run as ``df.bols.compare`` does.

    Parameters
    ----------
    means, rng, **design
        As in `simulate`. The first arm is the control.
    repetitions : int, default 1000
    c, alpha, alternative, variance, batch_weights
        As in ``df.bols.test``; `variance` must be a name.
    progress : bool, default True
        Show progress on standard error once a run has taken three seconds.

    Returns
    -------
    DataFrame
        One row per repetition, treatment arm and method: ``repetition``, the columns of
        ``compare`` but ``variance``, the true ``effect`` (averaged over rows, if it varies by
        batch), and whether the interval ``covered`` it. A run with no usable batch has NaN.

    Examples
    --------
    >>> runs = monte_carlo([1, 1], sd=[4, 1], policy="greedy", repetitions=2000, rng=1)
    >>> runs.groupby("method")["covered"].mean().round(2).to_dict()
    {'bols': 0.95, 'bols_homoskedastic': 0.83, 'ols': 0.95}
    """
    options = Options(
        c=c, alpha=alpha, alternative=alternative, variance=variance, batch_weights=batch_weights
    )
    meter = _Progress(repetitions, progress)
    runs = _runs(make_design(means, DesignOptions(**design)), repetitions, options, rng)
    return pd.concat(meter.watch(runs), ignore_index=True)


def power(
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    repetitions: int = 2000,
    c: float = Options.c,
    alpha: float = Options.alpha,
    alternative: Alternative = Options.alternative,
    variance: VarianceName = "moderated",
    batch_weights: BatchWeights = Options.batch_weights,
    progress: bool = True,
    rng: Seed = None,
    **design: Any,
) -> pd.DataFrame:
    """Rejection rate, coverage and interval width over a grid of designs.

    Parameters
    ----------
    grid : dict, optional
        Arguments of `simulate`, each with the values to try. Every combination is run.
    repetitions, c, alpha, alternative, variance, batch_weights, progress, rng
        As in `monte_carlo`. Memory does not grow with `repetitions`.
    **design
        Arguments of `simulate` that all designs share.

    Returns
    -------
    DataFrame
        One row per design, treatment arm and method. ``design`` names the grid's values and
        ``n`` is the experiment's size. ``rejection_rate`` (by the Holm-adjusted p-value) comes
        with its standard error ``mc_error``; ``coverage`` and ``width`` are the interval's.
        ``repetitions`` counts the runs that had a usable batch, which the rates refer to.

    Examples
    --------
    >>> table = power({"batch_size": [50, 200]}, means=[0, 0.15], batches=10, rng=1)
    >>> table.query("method == 'bols'")[["design", "rejection_rate"]].round(1)
               design  rejection_rate
    0   batch_size=50             0.2
    3  batch_size=200             0.5
    """
    options = Options(
        c=c, alpha=alpha, alternative=alternative, variance=variance, batch_weights=batch_weights
    )
    designs = _designs({} if grid is None else grid, design)
    meter, rng = _Progress(repetitions * len(designs), progress), generator(rng)
    tables = []
    for name, plan in designs:
        runs = meter.watch(_runs(plan, repetitions, options, rng))
        table = _rates(runs, alpha)
        table.insert(0, "design", name)
        table.insert(1, "n", plan.sizes.sum())
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _designs(grid: Mapping[str, Iterable[Any]], shared: dict[str, Any]) -> list[tuple[str, Design]]:
    if not isinstance(grid, Mapping) or "means" not in {*grid, *shared} or {*grid} & {*shared}:
        raise BolsError(
            "power() takes a dict of what varies, and what does not as keywords. Give means, and "
            "each argument once, as in power({'batch_size': [100, 200]}, means=[0, 0.1])."
        )
    axes = []
    for name, values in grid.items():
        axes.append([] if isinstance(values, str) or not np.iterable(values) else list(values))
        if not axes[-1]:
            raise BolsError(f"the grid needs a list of values for {name!r}, as in [{values!r}].")
    points = (dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
    return [(_name(point), _design(**point, **shared)) for point in points]


def _design(means: Means, **design: Any) -> Design:
    return make_design(means, DesignOptions(**design))


def _name(point: dict[str, Any]) -> str:
    return ", ".join(f"{name}={getattr(value, '__name__', value)}" for name, value in point.items())


def _runs(plan: Design, repetitions: int, options: Options, rng: Seed) -> Iterator[pd.DataFrame]:
    truth = np.average(plan.means - plan.means[:, :1], axis=0, weights=plan.sizes)
    for numbers, grid in plan.blocks(repetitions, generator(rng)):
        table = plan.table(numbers, grid)
        study = pipeline.with_variance(
            table, Call("test", options, {}), table.layout, plain_means(table.moments)
        )
        result = pipeline.test(study, pipeline.against_control(study))
        rows, columns = frames.interleave(pipeline.compare(result))
        effect = truth[table.arm_codes[result.contrasts.arms[0, rows]]]
        covered = (columns["conf_low"] <= effect) & (effect <= columns["conf_high"])
        yield frames.pair_frame(result, rows, {**columns, "effect": effect, "covered": covered})


def _rates(blocks: Iterable[pd.DataFrame], alpha: float) -> pd.DataFrame:
    keys = ["arm", "control", "effect", "method"]
    sums: Any = 0
    for runs in blocks:
        counts = runs[keys].assign(
            rejection_rate=runs["p_adjusted"] < alpha,
            coverage=runs["covered"],
            width=runs["conf_high"] - runs["conf_low"],
            repetitions=runs["estimate"].notna(),
        )
        sums = sums + counts.groupby(keys, sort=False).sum()
    count = sums.pop("repetitions")
    rates: pd.DataFrame = sums.div(count, axis=0)
    rate = rates["rejection_rate"]
    rates.insert(1, "mc_error", (rate * (1 - rate) / count) ** 0.5)
    return rates.assign(repetitions=count).reset_index()


class _Progress:
    def __init__(self, total: int, show: bool) -> None:
        self.total, self.show, self.done, self.start = total, show, 0, time.monotonic()

    def watch(self, blocks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for runs in blocks:
            self.done += runs["repetition"].nunique()
            if self.show and time.monotonic() - self.start > QUIET_SECONDS:
                end = "\n" if self.done == self.total else ""
                print(f"\r{self.done:,} of {self.total:,} repetitions", end=end, file=sys.stderr)
            yield runs

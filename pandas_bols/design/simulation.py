"""Simulated experiments, as rows or as cell tables."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pandas_bols.design.experiment import Means, Outcome, make_design
from pandas_bols.design.policies import Seed, generator
from pandas_bols.inputs.labels import Labels
from pandas_bols.inputs.table import CellTable
from pandas_bols.moments import Floats, Moments, stack
from pandas_bols.results.cell_frame import cell_frame


def simulate(
    means: Means,
    *,
    sd: Means = 1.0,
    outcome: Outcome = "normal",
    batches: int | None = None,
    batch_size: ArrayLike = 500,
    policy: str = "thompson",
    epsilon: float = 0.2,
    floor: float = 0.05,
    explore: int = 1,
    decay: float = 1.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate one batched adaptive experiment.

    Parameters
    ----------
    means : sequence or dict
        Each arm's true mean: a list (arms 0, 1, ...) or ``{label: mean}``. To vary by batch,
        give an array shaped (batches, arms), or a dict of sequences.
    sd : float, sequence or dict, default 1
        Standard deviations, in the same forms. Binary outcomes have their own.
    outcome : {"normal", "binary"} or callable, default "normal"
        A callable takes ``(rng, mean, sd)``, the last two with one entry per row, and returns
        outcomes with that mean.
    batches : int, optional
        By default, as many as the arguments that vary by batch have, else 25.
    batch_size : int or sequence of int, default 500
    policy : {"thompson", "greedy", "exploration", "elimination", "uniform"}
        As in ``df.bols.allocate``, except that rows draw their arms at random.
    epsilon : float, default 0.2
        The part of a batch that "greedy" splits at random.
    floor : float, default 0.05
        The least share of a batch that a live arm gets, rounded up to whole rows.
    explore : int, default 1
        How many batches at the start are split at random.
    decay : float, default 1
        After the first adaptive batch, `epsilon` and `floor` shrink by this factor per batch.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        One row per unit: ``batch`` (from 1), ``arm`` and ``outcome``.

    Examples
    --------
    >>> rows = simulate({"control": 0.10, "new": 0.12}, outcome="binary", batches=4, rng=1)
    >>> rows.shape, list(rows)
    ((2000, 3), ['batch', 'arm', 'outcome'])
    """
    design = make_design(
        means,
        sd=sd,
        outcome=outcome,
        batches=batches,
        batch_size=batch_size,
        policy=policy,
        epsilon=epsilon,
        floor=floor,
        explore=explore,
        decay=decay,
    )
    arms, outcomes = [], []

    def draw(counts: Floats, t: int, source: np.random.Generator) -> Moments:
        arm, y = design.draw_rows(counts, t, source)
        order = source.permutation(len(y))
        arms.append(arm[order])
        outcomes.append(y[order])
        return design.summarise(arm, y, counts)

    design.play(1, generator(rng), draw)
    return pd.DataFrame(
        {
            "batch": np.arange(1, len(design.sizes) + 1).repeat(design.sizes),
            "arm": design.labels.take(np.concatenate(arms)),
            "outcome": np.concatenate(outcomes).astype(int if outcome == "binary" else float),
        }
    )


def simulate_cells(
    means: Means, *, repetitions: int = 1000, rng: Seed = None, **design: Any
) -> pd.DataFrame:
    """Simulate many experiments as one cell table, to study any method of the accessor.

    Parameters
    ----------
    means, rng, **design
        As in `simulate`.
    repetitions : int, default 1000

    Returns
    -------
    DataFrame
        A cell table with ``repetition`` as its first column.

    Examples
    --------
    >>> cells = simulate_cells([0, 0], batches=10, repetitions=50, rng=1)
    >>> len(cells.groupby("repetition").bols.monitor())
    500
    """
    plan = make_design(means, **design)
    grid = stack([cells for _, cells in plan.blocks(repetitions, generator(rng))])
    repetition, batch, arm = np.indices(grid.n.shape).reshape(3, -1)
    table = CellTable(
        keys={"repetition": np.arange(len(grid.n))},
        group=repetition,
        batch=Labels(batch, np.arange(1, len(plan.sizes) + 1)),
        arm=Labels(arm, plan.labels),
        moments=grid.reshape(-1),
        doubt=None,
    )
    return cell_frame(table)

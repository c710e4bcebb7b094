"""Simulated experiments, as rows or as cell tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Moments, stack
from pandas_bols.arrays.numeric import Floats
from pandas_bols.design.experiment import DesignKeywords, DesignOptions, Means, make_design
from pandas_bols.design.policies import Seed, generator
from pandas_bols.help import takes
from pandas_bols.results.tidy import cell_frame

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes(DesignKeywords, DesignOptions)
def simulate(means: Means, *, rng: Seed = None, **design: Unpack[DesignKeywords]) -> pd.DataFrame:
    """Simulate one batched adaptive experiment.

    Parameters
    ----------
    means : sequence or dict
        Each arm's true mean: a list (arms 0, 1, ...) or ``{label: mean}``. To vary by batch,
        give an array shaped (batches, arms), or a dict of sequences.
    rng : int or numpy.random.Generator, optional
    **design
        The policy, the batches and the outcome: see `pandas_bols.design.experiment.DesignOptions`.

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
    plan = make_design(means, DesignOptions(**design))
    arms, outcomes = [], []

    def draw(counts: Floats, t: int, source: np.random.Generator) -> Moments:
        arm, y = plan.draw_rows(counts, t, source)
        order = source.permutation(len(y))
        arms.append(arm[order])
        outcomes.append(y[order])
        return plan.summarise(arm, y, counts)

    plan.play(1, generator(rng), draw)
    return pd.DataFrame(
        {
            "batch": np.arange(1, len(plan.sizes) + 1).repeat(plan.sizes),
            "arm": plan.labels.take(np.concatenate(arms)),
            "outcome": np.concatenate(outcomes).astype(
                int if plan.options.outcome == "binary" else float
            ),
        }
    )


@takes(DesignKeywords, DesignOptions)
def simulate_cells(
    means: Means, *, repetitions: int = 1000, rng: Seed = None, **design: Unpack[DesignKeywords]
) -> pd.DataFrame:
    """Simulate many experiments as one cell table, to study any method of the accessor.

    Parameters
    ----------
    means, rng
        As in `simulate`.
    repetitions : int, default 1000
    **design
        The policy, the batches and the outcome: see `pandas_bols.design.experiment.DesignOptions`.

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
    plan = make_design(means, DesignOptions(**design))
    grid = stack([cells for _, cells in plan.blocks(repetitions, generator(rng))])
    return cell_frame(plan.table(np.arange(len(grid.n)), grid))

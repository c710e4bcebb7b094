"""The keywords that the methods share: their types, defaults, meanings and checks."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import pandas as pd

from pandas_bols.errors import BolsError, check_alpha, check_choice, check_number, show

Adjust: TypeAlias = Literal["holm", "bonferroni", "bh", "none"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
BatchWeights: TypeAlias = Literal["equal", "size"]
Missing: TypeAlias = Literal["drop", "raise"]
VarianceName: TypeAlias = Literal["moderated", "pooled", "hc0", "hc2", "hc3", "homoskedastic"]
Variance: TypeAlias = "VarianceName | Mapping[Any, float] | pd.Series[float]"
Names: TypeAlias = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Options:
    """The keywords that the methods share. Each is checked before any row is read.

    Parameters
    ----------
    control : label, optional
        The arm that the others are compared with. By default the arm named "control" in any
        case, else the first observed category, else the smallest label.
    alpha : float, default 0.05
        The error rate: intervals have level 1 - alpha.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        "greater" asks whether the effect exceeds `c`. One-sided intervals have an infinite end.
    adjust : {"holm", "bonferroni", "bh", "none"}, default "holm"
        How ``p_adjusted`` allows for several rows of one experiment. "bh" is Benjamini-Hochberg.
    variance : str or dict, default "moderated"
        How the outcome's variance in each batch and arm (a cell) is estimated.

        - "moderated": large cells keep their own, small ones borrow. Ours, not the paper's.
          It alone also allows for a batch's random mix of covariates and for the bias of
          means that are divided by a random sum, and refers ``diagnose`` to an F distribution.
        - "pooled": the arm's sample variance over all its rows, as in Stata's bbandits.
        - "hc0", "hc2", "hc3": the cell's own. The textbook formula, for large cells only.
        - "homoskedastic": one residual variance for the arms that are compared.
        - ``{arm: variance}``: known variances.
    batch_weights : {"equal", "size"}, default "equal"
        "equal" counts each batch's z-score equally, as the paper does. "size" weights it by the
        root of the batch's size: more power on uneven batches, if sizes were fixed in advance.
    covariates : column name or list of them, optional
        Numeric or categorical traits, known before assignment, to adjust for in each batch.
        They narrow the interval. Needs rows, not cells.
    propensity : column name, optional
        Each row's probability of the arm it got. Needed if it differed between the rows of a
        batch, as in a contextual bandit. Needs rows.
    batch, arm, outcome : column names, default "batch", "arm", "outcome"
        A batch is a period in which the allocation did not change. A frame with ``n``, ``mean``
        and ``var`` and no outcome column is read as a cell table.
    missing : {"drop", "raise"}, default "drop"
        Drop rows with a missing value, with a warning that counts them, or refuse them.
    """

    c: float = 0.0
    control: Hashable = None
    alpha: float = 0.05
    alternative: Alternative = "two-sided"
    adjust: Adjust | None = "holm"
    variance: Variance = "moderated"
    batch_weights: BatchWeights = "equal"
    covariates: Names = None
    propensity: Hashable = None
    batch: Hashable = "batch"
    arm: Hashable = "arm"
    outcome: Hashable = "outcome"
    missing: Missing = "drop"

    def __post_init__(self) -> None:
        check_number("c", self.c)
        check_alpha(self.alpha)
        check_choice("alternative", self.alternative, get_args(Alternative))
        check_choice("adjust", "none" if self.adjust is None else self.adjust, get_args(Adjust))
        check_choice("batch_weights", self.batch_weights, get_args(BatchWeights))
        check_choice("missing", self.missing, get_args(Missing))
        self._check_variance()
        if not isinstance(self.control, Hashable):
            raise BolsError(f"control={show(self.control)} is not a label. Name one arm.")

    def _check_variance(self) -> None:
        if isinstance(self.variance, Mapping | pd.Series):
            for arm, value in self.variance.items():
                check_number(f"variance[{show(arm)}]", value, low=0)
        else:
            check_choice("variance", self.variance, get_args(VarianceName), ", or {arm: variance}")

    @property
    def variance_name(self) -> str:
        return self.variance if isinstance(self.variance, str) else "known"


class DataKeywords(TypedDict, total=False):
    """How the frame is read."""

    batch: Hashable
    arm: Hashable
    outcome: Hashable
    missing: Missing


class EffectKeywords(DataKeywords, total=False):
    """And how batch effects are made and weighted."""

    variance: Variance
    batch_weights: BatchWeights
    covariates: Names
    propensity: Hashable


class WeightsKeywords(EffectKeywords, total=False):
    control: Hashable


class DiagnoseKeywords(WeightsKeywords, total=False):
    alpha: float


class TestKeywords(DiagnoseKeywords, total=False):
    alternative: Alternative
    adjust: Adjust | None

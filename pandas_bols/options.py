"""The keywords that the methods share: their defaults, meanings and checks."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import pandas as pd

from pandas_bols.errors import BolsError, listing, show, warn

Adjust: TypeAlias = Literal["holm", "bonferroni", "bh", "none"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
BatchWeights: TypeAlias = Literal["equal", "size", "efficient"]
Errors: TypeAlias = Literal["raise", "coerce"]
Goal: TypeAlias = Literal["max", "min"]
Scale: TypeAlias = Literal["absolute", "relative"]
Drift: TypeAlias = Literal["auto"] | bool
Missing: TypeAlias = Literal["drop", "raise"]
VarianceName: TypeAlias = Literal["moderated", "pooled", "hc0", "hc2", "hc3", "homoskedastic"]
Variance: TypeAlias = "VarianceName | Mapping[Any, float] | pd.Series[float]"
Names: TypeAlias = Hashable | Sequence[Hashable]
Batch: TypeAlias = "Hashable | pd.Grouper | pd.Series[Any]"

DEFAULT_HORIZON = 25  # batches, as in the paper's designs
SUMMARY_PARTS = ("n", "successes", "mean", "var", "std", "sum", "sum_squares")
SUMMARIES = (
    "n= and a summary go together: successes=, mean= with var= or std=, or sum= with sum_squares=."
)
ONE_COLUMN = ("arm", "denominator", "propensity", *SUMMARY_PARTS)
SEVERAL_COLUMNS = ("outcome", "covariates", "cluster")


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
    simultaneous : bool, default False
        Widen the intervals so that all of an experiment's hold at once (Bonferroni), and so also
        that of an arm which was picked because it won.
    scale : {"absolute", "relative"}, default "absolute"
        "relative" gives the lift, as a fraction of the control's mean, and `c` is a lift too.
        The interval is Fieller's, and is unbounded if the control's mean could be 0.
    goal : {"max", "min"}, default "max"
        Whether a higher or a lower outcome is better.
    drift : "auto" or bool, default "auto"
        True compares arms within batches, and False pools the batches. "auto" does the first if
        the outcome's level shows signs of moving.
    variance : str or dict, default "moderated"
        How the outcome's variance in each batch and arm (a cell) is estimated.

        - "moderated": large cells keep their own, small ones borrow. Ours, not the paper's.
          It alone also allows for a batch's random mix of covariates, for the bias of means
          that are divided by a random sum and for skew in an arm's own mean, and it refers
          ``diagnose`` to an F distribution.
        - "pooled": the arm's sample variance over all its rows, as in Stata's bbandits.
        - "hc0", "hc2", "hc3": the cell's own. The textbook formula, for large cells only.
        - "homoskedastic": one residual variance for the arms that are compared.
        - ``{arm: variance}``: known variances.
    batch_weights : {"equal", "size", "efficient"}, default "equal"
        "equal" counts each batch's z-score equally, as the paper does. "size" weights it by the
        root of the batch's size: more power on uneven batches, if sizes were fixed in advance.
        "efficient" also gives less weight to batches that starve an arm. It needs `floor`, and
        a number and sizes of batches that were fixed in advance.
    floor : float, optional
        For "efficient" weights: the least share of a batch that the design guarantees an arm,
        or 0. Take it from the design, not from the log. A wrong floor only costs power.
    covariates : column name or list of them, optional
        Numeric or categorical traits, known before assignment, to adjust for in each batch.
        They narrow the interval, and never cost a row or a batch. Needs rows, not cells.
    propensity : column name, optional
        Each row's probability of the arm it got. Needed if it differed between the rows of a
        batch, as in a contextual bandit. Needs rows.
    batch : column name, pd.Grouper or Series, default "batch"
        A batch is a period in which the allocation did not change. For days from timestamps,
        use ``pd.Grouper(key="ts", freq="D")``; they are the days of the column's time zone.
    arm : column name, default "arm"
    outcome : column name or list of them, default "outcome"
        With a list, the result gains an ``outcome`` column, and each outcome is its own family.
        A frame without this column is read as summaries if it has ``n`` or ``count``, ``mean``,
        and ``var`` or ``std``: a cell table, or what pandas' ``agg`` and ``describe`` give.
    n, successes, mean, var, std, sum, sum_squares : column names, optional
        The lines are summaries. Give `n` with `successes`, with `mean` and `var` or `std`
        (ddof=1), or with `sum` and `sum_squares`.
    cumulative : bool, optional
        True if the summaries are running totals, which are then differenced, and False if they
        are not. By default there is a warning if they look it.
    cluster : column name or list of them, optional
        What was randomised, such as the user, if it has several rows. A cluster belongs to the
        batch and arm of its first row in time, and the counts in results are of clusters.
    denominator : column name, optional
        The metric is sum(outcome) / sum(denominator), such as revenue per order.
    missing : {"drop", "raise"}, default "drop"
        Drop rows with a missing value, with a warning that counts them, or refuse them. A
        missing covariate drops nothing: it is a level of its own.
    errors : {"raise", "coerce"}, default "raise"
        With "coerce", an experiment that cannot be analysed gets one row of NaN with the cause
        in ``notes``, and the others go on. A mistake in the call still raises.
    """

    c: float = 0
    control: Hashable = None
    alpha: float = 0.05
    alternative: Alternative = "two-sided"
    adjust: Adjust | None = "holm"
    simultaneous: bool = False
    scale: Scale = "absolute"
    goal: Goal = "max"
    drift: Drift = "auto"
    variance: Variance = "moderated"
    batch_weights: BatchWeights = "equal"
    floor: float | None = None
    covariates: Names = None
    propensity: Hashable = None
    batch: Batch = "batch"
    arm: Hashable = "arm"
    outcome: Names = "outcome"
    n: Hashable = None
    successes: Hashable = None
    mean: Hashable = None
    var: Hashable = None
    std: Hashable = None
    sum: Hashable = None
    sum_squares: Hashable = None
    cumulative: bool | None = None
    cluster: Names = None
    denominator: Hashable = None
    missing: Missing = "drop"
    errors: Errors = "raise"

    def __post_init__(self) -> None:
        check_number("c", self.c)
        check_alpha(self.alpha)
        check_choice("alternative", self.alternative, get_args(Alternative))
        check_choice("adjust", "none" if self.adjust is None else self.adjust, get_args(Adjust))
        check_choice("batch_weights", self.batch_weights, get_args(BatchWeights))
        check_choice("missing", self.missing, get_args(Missing))
        check_choice("errors", self.errors, get_args(Errors))
        check_flag("cumulative", self.cumulative, (True, False, None))
        check_choice("scale", self.scale, get_args(Scale))
        check_choice("goal", self.goal, get_args(Goal))
        check_flag("drift", self.drift, ("auto", True, False))
        check_flag("simultaneous", self.simultaneous)
        self._check_floor()
        self._check_variance()
        self._check_columns()
        self._check_summary()
        if not isinstance(self.control, Hashable):
            raise BolsError(f"control={show(self.control)} is not a label. Name one arm.")

    def _check_floor(self) -> None:
        if self.floor is not None:
            check_number("floor", self.floor, 0, 0.5)
        elif self.batch_weights == "efficient":
            raise BolsError(
                "batch_weights='efficient' needs floor=, the least share of a "
                "batch that the design "
                "guarantees an arm, as in floor=0.05. Give floor=0 if there was none, and 1 / arms "
                "for an even split."
            )

    def _check_variance(self) -> None:
        if isinstance(self.variance, Mapping | pd.Series):
            for arm, value in self.variance.items():
                check_number(f"variance[{show(arm)}]", value, low=0)
        else:
            check_choice("variance", self.variance, get_args(VarianceName), ", or {arm: variance}")

    def _check_columns(self) -> None:
        for role in SEVERAL_COLUMNS:
            names = getattr(self, role)
            a_name = isinstance(names, tuple) and role == "outcome"
            values = isinstance(names, pd.Series) and role != "covariates"
            if pd.api.types.is_list_like(names) and not (a_name or values):
                object.__setattr__(self, role, list(names) or None)
        if self.outcome is None:
            raise BolsError("outcome= names no column. Name one, or a list of them.")
        for role, value in self.columns.items():
            names = value if role in SEVERAL_COLUMNS and isinstance(value, list) else [value]
            if not all(map(pd.api.types.is_hashable, names)):
                raise BolsError(
                    f"{role}= takes one column name, not a {type(value).__name__}. Put the values "
                    f"in a column first, as in df.assign({role}=...)."
                )
            if role == "outcome" and len(set(names)) < len(names):
                raise BolsError(
                    "outcome= names a column twice, or holds values. List each name once."
                )

    def _check_summary(self) -> None:
        given = set(self.summary_columns)
        complete = given in ({"n", "successes"}, {"n", "sum", "sum_squares"})
        if not complete and not (given <= {"n", "mean", "var"} or given <= {"n", "mean", "std"}):
            raise BolsError(f"{'=, '.join(self.summary_columns)}= cannot be used so: {SUMMARIES}")
        if complete and isinstance(self.outcome, list):
            raise BolsError(
                "outcome= lists several columns, and the summary is of one. Give either."
            )

    def warn_if_odd(self) -> None:
        if self.alpha > 0.5:
            warn(
                f"alpha={self.alpha} is the error rate, so it gives "
                f"{1 - self.alpha:.0%} intervals. "
                f"For {self.alpha:.0%} intervals use alpha={1 - self.alpha:g}."
            )

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The keywords that name columns, where they are given."""
        named = {role: getattr(self, role) for role in (*ONE_COLUMN, *SEVERAL_COLUMNS)}
        if not isinstance(self.batch, pd.Series):
            named["batch"] = self.batch.key if isinstance(self.batch, pd.Grouper) else self.batch
        if self.summary_columns:
            del named["outcome"]
        return {role: name for role, name in named.items() if name is not None}

    @property
    def column_names(self) -> list[Hashable]:
        """Every column that those keywords name."""
        lists = (
            value if pd.api.types.is_list_like(value) else [value]
            for value in self.columns.values()
        )
        return [name for names in lists for name in names]

    @cached_property
    def summary_columns(self) -> dict[str, Hashable]:
        return {part: name for part in SUMMARY_PARTS if (name := getattr(self, part)) is not None}

    @property
    def variance_name(self) -> str:
        return self.variance if isinstance(self.variance, str) else "known"


def check_looks(options: Options, horizon: int, planned: int | None) -> None:
    """The arguments of `monitor`, which must never have to change an earlier row."""
    check_count("horizon", horizon)
    if options.batch_weights == "efficient":
        raise BolsError(
            "batch_weights='efficient' depends on the sizes of later batches, so a new batch would "
            "change earlier rows. Use it in test(), and planned= here."
        )
    if planned is None:
        return
    check_count("planned", planned)
    if isinstance(planned, bool) or horizon != DEFAULT_HORIZON or options.batch_weights != "equal":
        raise BolsError(
            "planned= is the number of batches, each of which counts equally, as in planned=14. "
            "Leave out horizon= and batch_weights=, or else planned=."
        )


def check_choice(name: str, value: object, choices: Collection[str], other: str = "") -> None:
    if not (isinstance(value, str) and value in choices):
        raise BolsError(
            f"{name}={show(value)} is not known. Use one of {listing(map(show, choices))}{other}."
        )


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Require a finite number from `low` to `high`."""
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
        bounds = f", at least {low:g}" * (low > -math.inf) + f", at most {high:g}" * (
            high < math.inf
        )
        raise BolsError(f"{name}={show(value)} cannot be used. Give a finite number{bounds}.")


def check_flag(name: str, value: object, choices: tuple[object, ...] = (True, False)) -> None:
    if not (isinstance(value, Hashable) and value in choices):
        raise BolsError(
            f"{name}={show(value)} is not known. Use one of {listing(map(show, choices))}."
        )


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Real) and float(value) >= 1 and float(value).is_integer()):
        raise BolsError(f"{name}={show(value)} cannot be used. Give a whole number, at least 1.")


def check_alpha(alpha: object) -> None:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise BolsError(
            f"alpha={show(alpha)} is not between 0 and 1. For a 95% interval use alpha=0.05."
        )


class DataKeywords(TypedDict, total=False):
    """How the frame is read."""

    batch: Batch
    arm: Hashable
    outcome: Names
    n: Hashable
    successes: Hashable
    mean: Hashable
    var: Hashable
    std: Hashable
    sum: Hashable
    sum_squares: Hashable
    cumulative: bool | None
    cluster: Names
    denominator: Hashable
    missing: Missing
    errors: Errors


class EffectKeywords(DataKeywords, total=False):
    """And how batch effects are made and weighted."""

    variance: Variance
    batch_weights: BatchWeights
    floor: float | None
    covariates: Names
    propensity: Hashable


class SummaryKeywords(DataKeywords, total=False):
    goal: Goal
    drift: Drift


class WeightsKeywords(EffectKeywords, total=False):
    control: Hashable


class DiagnoseKeywords(WeightsKeywords, total=False):
    alpha: float


class BestKeywords(EffectKeywords, total=False):
    goal: Goal


class MeansKeywords(EffectKeywords, total=False):
    alpha: float
    alternative: Alternative
    simultaneous: bool


class ContrastKeywords(MeansKeywords, total=False):
    adjust: Adjust | None


class CompareKeywords(ContrastKeywords, total=False):
    control: Hashable


class TestKeywords(CompareKeywords, total=False):
    scale: Scale


class ReportKeywords(TestKeywords, total=False):
    goal: Goal

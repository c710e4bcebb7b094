"""Which of the `Options` each method takes, for type checkers and editors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypedDict

from pandas_bols.options import (
    Adjust,
    Alternative,
    Batch,
    BatchWeights,
    Drift,
    Errors,
    Goal,
    Missing,
    Names,
    Scale,
    Variance,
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

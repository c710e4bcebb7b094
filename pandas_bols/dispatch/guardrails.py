"""The part that each outcome has in a decision, and what the guardrails have shown."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools, Ints, pick
from pandas_bols.decision.claims import NEVER, Claims, Metric
from pandas_bols.decision.verdict import Conditions
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.outcomes import for_this_outcome, lower_is_better
from pandas_bols.inputs.parse.columns import matches
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Options, check_number
from pandas_bols.plots.plot_style import caption
from pandas_bols.results.diagnosis import Section
from pandas_bols.results.tidy import arm_frame, matching_rows, own_columns, tidy
from pandas_bols.stats import diagnostics, variance
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.study import Result, Study


def check_rules(margin: object, min_effect: object) -> None:
    if not isinstance(margin, Mapping | None):
        raise BolsError(
            f"margin={show(margin)} cannot be used. Give one for each guardrail, as in "
            "{'refunds': 0.01}."
        )
    for name, value in (margin or {}).items():
        check_number(f"margin[{show(name)}]", value, low=0)
    if min_effect is not None:
        check_number("min_effect", min_effect)
        if isinstance(min_effect, bool) or min_effect <= 0:  # type: ignore[operator]
            raise BolsError(
                f"min_effect={min_effect} cannot be used. Give the least gain that matters as a "
                "positive number, also if lower is better."
            )


def with_guardrails(sources: list[Source], margin: Mapping[Any, float]) -> Options | None:
    """An outcome that has a margin is analysed too. None if these sources are all that it takes."""
    options, outcomes = sources[0].call.options, [source.metric for source in sources]
    more = [name for name in margin if not matches(outcomes, name)]
    if more and options.successes is not None:
        return replace(options, successes=[*outcomes, *more], outcome="outcome")
    if more and not options.summary_columns:
        return replace(options, outcome=[*outcomes, *more])
    return None


def metrics_of(
    sources: list[Source], margin: Mapping[Any, float], min_effect: float | None, goal: object
) -> list[Metric]:
    """The first outcome that has no margin decides. `goal` is None unless the caller gave it."""
    margins = [for_this_outcome(margin, source) for source in sources]
    if sum(one is not None for one in margins) < len(margin):
        names = listing(show(source.metric) for source in sources)
        raise BolsError(f"margin= names an outcome that is not analysed. The outcomes are {names}.")
    if None not in margins:
        raise BolsError(
            "every outcome has a margin, so none is left to decide by. List the one that the "
            "experiment is meant to improve in outcome= too."
        )
    metrics = []
    for place, (source, own_margin) in enumerate(zip(sources, margins, strict=True)):
        # goal="min" alone may be meant for the deciding outcome only.
        is_named = isinstance(goal, Mapping) and for_this_outcome(goal, source) is not None
        metric = Metric(
            name=source.outcome,
            text=caption(replace(source.options, outcome=source.outcome)).outcome,
            lower_is_better=lower_is_better(source),
            margin=own_margin,
            goal_is_given=is_named or goal == "max",
            decides=place == margins.index(None),
        )
        if metric.decides:
            ceiling = -np.inf if min_effect is None else float(min_effect)
            metric = metric._replace(bar=metric.sign * float(source.options.c), ceiling=ceiling)
        elif own_margin is not None:
            metric = metric._replace(bar=-float(own_margin), ceiling=float(own_margin))
        metrics.append(metric)
    return metrics


def allowing_for_rare_harm(study: Study, wanted: Contrasts, metric: Metric) -> Study:
    """With the default variance, an arm must not pass a guardrail by showing few events.

    That is the treatment if the events are the harm, and else the control.
    """
    table, layout = study.table, study.layout
    if study.sigma2 is None or study.options.variance_name != "moderated":
        return study
    totals = layout.arm_moments(table.moments)
    events_harm = (totals.mean < 0.5) == metric.lower_is_better
    is_treated = np.isin(layout.arms.ids, wanted.arms[0])
    applies = table.cells_of(table.binary_experiments) & (events_harm == is_treated)
    wider = variance.with_unseen_events(totals, diagnostics.events(totals), study.sigma2)
    return study._replace(sigma2=np.where(applies, wider, study.sigma2))


def conditions(
    claims: Claims, has_fault: Bools, misleads: Bools, guardrails: list[pd.DataFrame]
) -> Conditions:
    """All the guardrails together, from their standings."""
    size = len(claims.experiments.ids)
    together = Conditions(
        np.full(size, -1), np.full(size, NEVER), np.zeros(size), has_fault, misleads
    )
    for standings in guardrails:
        one = _conditions_of(claims, standings[standings["arm"].notna()])
        together = together._replace(
            cleared=np.maximum(together.cleared, one.cleared),
            broken=np.minimum(together.broken, one.broken),
            batches_needed=np.maximum(together.batches_needed, one.batches_needed),
            has_fault=together.has_fault | one.has_fault,
        )
    return together


def _conditions_of(claims: Claims, standings: pd.DataFrame) -> Conditions:
    """Arms and batches are matched by their labels, since each outcome may lack other cells."""
    table, (arm, control) = claims.looks.study.table, claims.looks.contrasts.arms
    layout, keys = table.layout, list(table.keys)
    if standings.empty:
        never, faults = np.full(len(arm), NEVER), np.ones(layout.experiments.size, dtype=bool)
        return Conditions(never, never, np.full(len(arm), np.nan), faults)
    own, labelled = own_columns(standings, keys), slice(len(keys) + 1)
    arms = arm_frame(table, np.arange(layout.arms.size), {})
    row = matching_rows(arms.iloc[:, labelled], standings.iloc[:, labelled])

    def holds(column: str) -> Bools:
        return np.asarray(own[column].to_numpy(bool)[row] & (row >= 0))

    plan, experiment = claims.plan, claims.experiments.ids
    since = _looks(table, standings.iloc[:, : len(keys)], own["since"])[row[arm]]
    # A batch that only the guardrail has counts as the latest, while the plan lasts.
    since = np.where((since == NEVER) & (plan.left[experiment] > 0), plan.latest[experiment], since)
    in_time = since <= plan.latest[experiment]
    is_within, is_beyond = (holds(claim)[arm] & in_time for claim in ("above", "below"))
    is_trusted = (holds("is_control") & ~holds("has_fault"))[control]
    return Conditions(
        cleared=np.where(is_within, since, NEVER),
        broken=np.where(is_beyond, since, NEVER),
        batches_needed=np.where(
            is_within, 0, pick(own["batches_needed"].to_numpy(float), row[arm])
        ),
        has_fault=claims.experiments.sum(~is_trusted) > 0,
    )


def _looks(table: CellTable, keys: pd.DataFrame, labels: "pd.Series[Any]") -> Ints:
    """The number of each of these batches in the table, or NEVER if it lacks that batch."""
    batches = table.layout.batches
    own = {"batch": table.batch_labels(np.arange(batches.size))}
    known = tidy(table, table.group[batches.example], own, give_way=["batch", "notes"])
    look = matching_rows(pd.concat([keys, labels], axis=1), known.iloc[:, : keys.shape[1] + 1])
    return np.where(look >= 0, look, NEVER)


def as_the_guardrail_saw(sections: list[Section], looks: Result) -> list[Section]:
    """The checks saw no variance in a batch with no events, which the guardrail can yet use."""
    batches = looks.study.layout.batch_experiments.lengths[looks.contrasts.experiments.ids]
    lacks_some = looks.effects.n_batches < batches
    sections = sections.copy()
    for place, (name, rows, note) in enumerate(sections):
        if name == "batches_used":
            sentence = np.where(lacks_some, rows.sentence, "").tolist()
            sections[place] = Section(name, rows._replace(sentence=sentence), note)
    return sections

"""The walk of `decide`, on which `report` goes along."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols import pipeline
from pandas_bols.checks import Stage, run_checks
from pandas_bols.decision import verdict
from pandas_bols.decision.claims import Claims, Metric, Plan, claims_of
from pandas_bols.decision.outlook import outlook_of
from pandas_bols.dispatch import guardrails, methods
from pandas_bols.dispatch.per_experiment import Attempt, Frames, past_failures, warn_once
from pandas_bols.inputs import limits
from pandas_bols.inputs.plan import planned_batches
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.source import Source
from pandas_bols.report.experiments import Experiment, experiments_of
from pandas_bols.report.verdicts import Verdict, guardrails_passed, verdict_of, verdicts_frame
from pandas_bols.results import arm_table, diagnosis
from pandas_bols.results.diagnosis import Bearing
from pandas_bols.study import Result, Study

# It runs the checks of the result against the control, and may make further frames.
Examine: TypeAlias = Callable[[Metric, Reading, Result], Frames]


class Decided(NamedTuple):
    frame: pd.DataFrame
    experiments: list[Experiment]
    verdicts: list[Verdict]
    attempts: list[Attempt]  # one for each outcome
    warnings: list[str]


def decide(sources: list[Source], metrics: list[Metric]) -> pd.DataFrame:
    return decided(sources, metrics, _only_check, []).frame


def decided(
    sources: list[Source], metrics: list[Metric], examine: Examine, names: list[str]
) -> Decided:
    """`names` are those of the frames that `examine` makes."""
    call, keys = sources[0].call, sources[0].groups.names
    done: dict[int, Attempt] = {}
    # The deciding outcome comes last, since it needs to know what the guardrails have shown.
    for i in sorted(range(len(metrics)), key=lambda i: metrics[i].decides):
        guards = [done[j].frames["standings"] for j in done if metrics[j].counts]
        own = ["standings", "doubts", "decision"] if metrics[i].decides else ["standings", "doubts"]
        method = partial(_frames, metrics[i], guards, examine)
        done[i] = past_failures(method, sources[i], [*names, *own])
    attempts = [done[i] for i in range(len(metrics))]

    key_frame, experiments = experiments_of([one.frames for one in attempts], metrics, keys)
    verdicts = [verdict_of(experiment, metrics, call.options) for experiment in experiments]
    notes = call.new_notes()
    run_checks(Stage.DECISION, guardrails_passed(experiments, metrics), notes)
    decisions = attempts[[metric.decides for metric in metrics].index(True)].frames["decision"]
    frame = verdicts_frame(key_frame, experiments, verdicts, decisions, notes)
    said = warn_once(attempts, sources)
    notes.warn()
    said += [raised.message for raised in notes.raised if raised.warns]
    return Decided(frame, experiments, verdicts, attempts, said)


def _only_check(metric: Metric, reading: Reading, result: Result) -> Frames:
    methods.checked(result)
    return {}


def _frames(metric: Metric, guards: list[pd.DataFrame], examine: Examine, source: Source) -> Frames:
    reading = methods.read_experiments(source)
    study = pipeline.estimate(reading)
    result = pipeline.test(study, pipeline.control_contrasts(study))
    run_checks(Stage.CONTROL, study, source.notes)
    run_checks(Stage.COMPARISON, result, source.notes)
    made = examine(metric, reading, result)

    claims = _claims(metric, source, result)
    sections = diagnosis.sections_of(study.table)
    made["doubts"] = diagnosis.doubts_frame(study.table, sections)
    has_fault, misleads = (
        diagnosis.experiments_with(bearing, study.table, sections)
        for bearing in (Bearing.FAULT, Bearing.MISLEADS)
    )
    outlook, rows = outlook_of(claims), claims.rows_that_show(claims.plan.latest)
    more = {}
    if metric.decides:
        conditions = guardrails.conditions(claims, has_fault, misleads, guards)
        decision, fading = verdict.decide(study, claims, outlook, conditions)
        rows[claims.looks.contrast_of_row[decision.row]] = decision.row
        made["decision"] = arm_table.decision_frame(claims, decision)
        more = arm_table.fading_columns(claims, fading)
    more |= arm_table.standing_columns(claims, rows, outlook, has_fault | misleads)
    made["standings"] = arm_table.arms_frame(reading, claims, rows, more)
    return made


def _claims(metric: Metric, source: Source, result: Result) -> Claims:
    """The verdict rests on intervals that hold for all arms at once, and at every look."""
    sides = source.options.alternative if metric.decides else "two-sided"
    study = result.study.with_options(simultaneous=True, alternative=sides)
    plan = _plan(source, study)
    if not source.options.is_running:
        return claims_of(pipeline.test(study, result.contrasts), metric, plan)
    study = pipeline.study_of(study.table, study.call, study.units, sequential=True)
    looks = pipeline.monitor(study, result.contrasts, plan.batches)
    run_checks(Stage.LOOKS, looks, source.notes)
    return claims_of(looks, metric, plan)


def _plan(source: Source, study: Study) -> Plan:
    """Data that `monitor` refuses can still be judged once, if the plan has an end."""
    table, batches = study.table, study.layout.batch_experiments
    planned = planned_batches(source, table)
    if source.options.is_running and (planned is None or table.order_is_known):
        table.require_order(f"{source.call.method}() of a running experiment")
    if planned is None:
        if source.options.is_running:
            limits.check_no_late_rows(source, table)
        no_end = np.full(batches.size, np.inf)
        return Plan(None, batches.example, no_end, np.zeros(batches.size, dtype=bool))
    only_at_end = np.full(batches.size, not table.order_is_known)
    if table.late_rows is not None:
        only_at_end |= study.layout.experiments.sum(table.late_rows) > 0
    looks = np.minimum(batches.lengths, planned)
    return Plan(planned, batches.starts + looks - 1, 1.0 * (planned - looks), only_at_end)

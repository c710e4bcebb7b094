"""The walk of `decide`, on which `report` goes along."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import pandas as pd

from pandas_bols import pipeline
from pandas_bols.checks import Stage, run_checks
from pandas_bols.decision import verdict
from pandas_bols.decision.claims import Metric, claims_of
from pandas_bols.decision.outlook import outlook_of
from pandas_bols.decision.plan import plan_of
from pandas_bols.dispatch import guardrails, methods
from pandas_bols.dispatch.per_experiment import Attempt, Frames, past_failures, warn_once
from pandas_bols.inputs.plan import planned_batches
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.source import Source
from pandas_bols.report.experiments import Experiment, experiments_of
from pandas_bols.report.verdicts import Verdict, guardrails_passed, verdict_of, verdicts_frame
from pandas_bols.results import arm_table, diagnosis
from pandas_bols.results.diagnosis import Bearing
from pandas_bols.study import Result

# It runs the checks of the result against the control, and may make further frames.
Examine: TypeAlias = Callable[[Metric, Reading, Result], Frames]


class Decided(NamedTuple):
    frame: pd.DataFrame
    experiments: list[Experiment]
    verdicts: list[Verdict]
    attempts: list[Attempt]  # one for each outcome
    warnings: list[str]


def decide(sources: list[Source], metrics: list[Metric]) -> pd.DataFrame:
    return decided(sources, metrics, _only_check, [[] for _ in metrics]).frame


def decided(
    sources: list[Source], metrics: list[Metric], examine: Examine, names: list[list[str]]
) -> Decided:
    """`names` are of each outcome's further frames: what `examine` makes, and "looks"."""
    call, keys = sources[0].call, sources[0].groups.names
    done: dict[int, Attempt] = {}
    # The deciding outcome comes last, since it needs to know what the guardrails have shown.
    for i in sorted(range(len(metrics)), key=lambda i: metrics[i].decides):
        guards = [done[j].frames["standings"] for j in done if metrics[j].counts]
        own = ["standings", "doubts", "decision"] if metrics[i].decides else ["standings", "doubts"]
        method = partial(_frames, metrics[i], guards, examine, "looks" in names[i])
        done[i] = past_failures(method, sources[i], [*names[i], *own])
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


def _frames(
    metric: Metric, guards: list[pd.DataFrame], examine: Examine, with_looks: bool, source: Source
) -> Frames:
    reading = methods.read_experiments(source)
    study = pipeline.estimate(reading)
    result = pipeline.test(study, pipeline.control_contrasts(study))
    run_checks(Stage.CONTROL, study, source.notes)
    run_checks(Stage.COMPARISON, result, source.notes)
    made = examine(metric, reading, result)

    claims = claims_of(_looks(metric, source, result), metric, plan_of(reading, study))
    if with_looks:
        made["looks"] = arm_table.looks_frame(claims)
    sections = diagnosis.sections_of(study.table)
    if metric.margin is not None:
        sections = guardrails.as_the_guardrail_saw(sections, claims.looks)
    made["doubts"] = diagnosis.doubts_frame(study.table, sections)
    has_fault, misleads = (
        diagnosis.experiments_with(bearing, study.table, sections)
        for bearing in (Bearing.FAULT, Bearing.MISLEADS)
    )
    outlook, more = outlook_of(claims), {}
    # Each arm is shown as of its latest look, but the leader as of the verdict's.
    rows = claims.rows_that_show(claims.plan.latest)
    if metric.decides:
        conditions = guardrails.conditions(claims, has_fault, misleads, guards)
        decision, fading = verdict.decide(study, claims, outlook, conditions)
        rows[claims.looks.contrast_of_row[decision.row]] = decision.row
        made["decision"] = arm_table.decision_frame(claims, decision)
        more = arm_table.fading_columns(claims, fading)
    more |= arm_table.standing_columns(reading, claims, rows, outlook, has_fault | misleads)
    shown = claims.looks._replace(
        z_weight=claims.weights_until(rows), critical=claims.looks.critical[rows]
    )
    made["standings"] = arm_table.arms_frame(reading, shown, more)
    return made


def _only_check(metric: Metric, reading: Reading, result: Result) -> Frames:
    methods.checked(result)
    return {}


def _looks(metric: Metric, source: Source, result: Result) -> Result:
    """The verdict rests on intervals that hold for all arms at once, and at every look."""
    options, wanted, table = source.options, result.contrasts, result.study.table
    sides = options.alternative if metric.decides else "two-sided"
    study = result.study.with_options(simultaneous=True, alternative=sides)
    if options.is_running:
        study = pipeline.study_of(table, study.call, study.units, sequential=True)
    if metric.margin is not None:
        study = guardrails.allowing_for_rare_harm(study, wanted, metric)
    if not options.is_running:
        return pipeline.test(study, wanted)
    table.note_assumed_order()
    looks = pipeline.monitor(study, wanted, planned_batches(source, table))
    run_checks(Stage.LOOKS, looks, source.notes)
    return looks

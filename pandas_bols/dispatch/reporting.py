"""The walk of `report`, which makes the other methods' frames beside the decision."""

from typing import Any

from pandas_bols import pipeline
from pandas_bols.checks import Stage, run_checks
from pandas_bols.decision.claims import Metric
from pandas_bols.dispatch import methods
from pandas_bols.dispatch.decisions import decided
from pandas_bols.dispatch.per_experiment import Frames, gathered
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.source import Source
from pandas_bols.options import Options
from pandas_bols.report import Report
from pandas_bols.results import arm_table, diagnosis, frames
from pandas_bols.results.tidy import cell_frame
from pandas_bols.study import Diagnosis, Result

FRAMES = ["test", "effects", "lifts", "best", "diagnose", "cells"]


def report(sources: list[Source], metrics: list[Metric], title: str | None) -> Report:
    options, keys = sources[0].call.options, sources[0].groups.names
    names = [FRAMES if _is_judged(metric, options) else [*FRAMES, "arms"] for metric in metrics]
    if options.is_running:
        names = [[*own, "looks"] for own in names]
    decision = decided(sources, metrics, _frames, names)
    for metric, attempt in zip(metrics, decision.attempts, strict=True):
        if _is_judged(metric, options):
            attempt.frames["arms"] = arm_table.public_part(attempt.frames["standings"], keys)
    made = {name: gathered(decision.attempts, sources, name) for name in (*FRAMES, "arms")}
    return Report(
        title=title or f"Experiment report: {next(m.text for m in metrics if m.decides)}",
        options=options,
        keys=keys,
        metrics=metrics,
        arms=made["arms"],
        test=made["test"],
        effects=made["effects"],
        lifts=made["lifts"],
        best=made["best"],
        checks=made["diagnose"],
        cells=made["cells"],
        warnings=decision.warnings,
        _frame=decision.frame,
        _cells=made["cells"].copy(),
        _experiments=decision.experiments,
        _verdicts=decision.verdicts,
        _looks=[one.frames["looks"] for one in decision.attempts if options.is_running],
    )


def _is_judged(metric: Metric, options: Options) -> bool:
    """Whether the outcome's arms are shown as the verdict saw them, and not as one plain look."""
    return metric.counts or options.is_running


def _frames(metric: Metric, reading: Reading, result: Result) -> Frames:
    study, wanted, notes = result.study, result.contrasts, reading.source.notes
    options = study.options

    def tested(**changes: Any) -> Result:
        return pipeline.test(study.with_options(**changes), wanted)

    # As best() and diagnose() would see it, which know nothing of lifts or sides.
    c = options.c if options.scale == "absolute" else 0
    plain = study.with_options(c=c, scale="absolute", alternative="two-sided", simultaneous=False)

    made, all_pairs = {"cells": cell_frame(reading.table)}, pipeline.fit_all_pairs(plain)
    with notes.aside():
        made["best"] = methods.best_of(plain, all_pairs, metric.lower_is_better)
    other = "relative" if options.scale == "absolute" else "absolute"
    with notes.aside():
        on_scale = {other: frames.test_frame(methods.checked(tested(scale=other, c=0)))}
    made["test"] = frames.test_frame(methods.checked(result))
    on_scale[options.scale] = made["test"].copy()
    made |= {"effects": on_scale["absolute"], "lifts": on_scale["relative"]}
    run_checks(Stage.DIAGNOSIS, Diagnosis(pipeline.test(plain, wanted), all_pairs), notes)
    made["diagnose"] = diagnosis.diagnosis_frame(study.table, diagnosis.sections_of(study.table))
    if not _is_judged(metric, options):
        arms = arm_table.arms_frame(reading, tested(simultaneous=True), {})
        made["arms"] = arm_table.public_part(arms, reading.source.groups.names)
    return made

"""The walk of `report`, which reads the rows once and makes every frame from that."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pandas_bols import pipeline
from pandas_bols.checks import Stage, run_checks
from pandas_bols.dispatch import methods
from pandas_bols.dispatch.per_experiment import Frames, run_all
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.outcomes import for_this_outcome, lower_is_better
from pandas_bols.inputs.parse.columns import matches
from pandas_bols.inputs.source import Source
from pandas_bols.options import Options, check_number
from pandas_bols.plots.plot_style import caption
from pandas_bols.report import Report
from pandas_bols.report.verdict import Metric
from pandas_bols.results import diagnosis, frames
from pandas_bols.results.arm_table import arms_frame
from pandas_bols.results.tidy import cell_frame
from pandas_bols.study import Diagnosis, Result

FRAMES = ["test", "effects", "lifts", "best", "diagnose", "doubts", "cells", "arms"]


def report(sources: list[Source], title: str | None, margin: Mapping[Any, float]) -> Report:
    first = sources[0]
    margins = [for_this_outcome(margin, source) for source in sources]
    if sum(one is not None for one in margins) < len(margin):
        names = listing(show(source.metric) for source in sources)
        raise BolsError(f"margin= names an outcome that is not analysed. The outcomes are {names}.")
    if None not in margins:
        raise BolsError(
            "every outcome has a margin, so none is left to decide by. List the one that the "
            "experiment is meant to improve in outcome= too."
        )
    metrics = [
        Metric(
            source.outcome,
            caption(replace(source.options, outcome=source.outcome)).outcome,
            lower_is_better(source),
            own_margin,
        )
        for source, own_margin in zip(sources, margins, strict=True)
    ]
    made, warnings = run_all(partial(_frames, margin), sources, FRAMES)
    return Report(
        title=title or f"Experiment report: {next(m.text for m in metrics if m.margin is None)}",
        options=first.options,
        keys=first.groups.names,
        metrics=metrics,
        arms=made["arms"],
        test=made["test"],
        effects=made["effects"],
        lifts=made["lifts"],
        best=made["best"],
        checks=made["diagnose"],
        cells=made["cells"],
        warnings=warnings,
        _doubts=made["doubts"],
    )


def with_guardrails(options: Options, margin: object) -> Options:
    """An outcome that has a margin is analysed, even if outcome= does not list it."""
    if not isinstance(margin, Mapping):
        raise BolsError(
            f"margin={show(margin)} cannot be used. Give one for each guardrail, as in "
            "{'refunds': 0.01}."
        )
    for name, value in margin.items():
        check_number(f"margin[{show(name)}]", value, low=0)
    outcomes = options.outcomes
    more = [name for name in margin if not matches(outcomes, name)]
    return (
        replace(options, outcome=[*outcomes, *more])
        if more and not options.summary_columns
        else options
    )


def _frames(margin: Mapping[Any, float], source: Source) -> Frames:
    reading, notes = methods.read_experiments(source), source.notes
    study = pipeline.estimate(reading)
    wanted, options = pipeline.control_contrasts(study), study.options

    def tested(**changes: Any) -> Result:
        return pipeline.test(study.with_options(**changes), wanted)

    # As best() and diagnose() would see it, which know nothing of lifts or sides.
    c = options.c if options.scale == "absolute" else 0
    plain = study.with_options(c=c, scale="absolute", alternative="two-sided", simultaneous=False)

    result = pipeline.test(study, wanted)
    run_checks(Stage.CONTROL, study, notes)
    run_checks(Stage.COMPARISON, result, notes)
    made, all_pairs = {"cells": cell_frame(reading.table)}, pipeline.fit_all_pairs(plain)
    with notes.aside():
        made["best"] = methods.best_of(plain, all_pairs, lower_is_better(source))
    other = "relative" if options.scale == "absolute" else "absolute"
    with notes.aside():
        on_scale = {other: frames.test_frame(methods.checked(tested(scale=other, c=0)))}
    made["test"] = frames.test_frame(methods.checked(result))
    on_scale[options.scale] = made["test"].copy()
    made |= {"effects": on_scale["absolute"], "lifts": on_scale["relative"]}
    run_checks(Stage.DIAGNOSIS, Diagnosis(pipeline.test(plain, wanted), all_pairs), notes)
    sections = diagnosis.sections_of(study.table)
    made["diagnose"] = diagnosis.diagnosis_frame(study.table, sections)
    made["doubts"] = diagnosis.doubts_frame(study.table, sections)

    # The verdict rests on these alone: intervals that hold for all arms at once.
    sides = options.alternative if for_this_outcome(margin, source) is None else "two-sided"
    effects, lifts = (
        tested(scale=s, simultaneous=True, alternative=sides) for s in ("absolute", "relative")
    )
    return made | {"arms": arms_frame(reading, effects, lifts)}

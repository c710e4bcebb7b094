"""Each method of the accessor, as its short walk down the pipeline."""

import pandas as pd

from pandas_bols import pipeline
from pandas_bols.errors import BolsError, check_size
from pandas_bols.inputs import arms, guards
from pandas_bols.inputs.reader import read_cells, read_experiments
from pandas_bols.inputs.repeats import repeated_ids
from pandas_bols.inputs.source import Source
from pandas_bols.results import diagnosis, frames
from pandas_bols.results.summary import summary_frame
from pandas_bols.results.tidy import cell_frame
from pandas_bols.stats import contrasts
from pandas_bols.stats.best import rank_arms


def test(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    return frames.test_frame(pipeline.test(study, pipeline.against_control(study)))


def pairs(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    effects = pipeline.count_pairs(study.layout)[1]
    check_size(
        "all pairs of arms in all batches",
        "effects",
        effects,
        pipeline.MAX_EFFECTS,
        "or use best()",
    )
    first = arms.control(study.table, study.call)
    return frames.test_frame(pipeline.test(study, contrasts.all_pairs(study.layout, first)))


def contrast(source: Source) -> pd.DataFrame:
    study, wanted = pipeline.estimate(source), source.call.own["contrasts"]
    terms = [arms.contrast_terms(study.table, *named) for named in wanted.items()]
    result = pipeline.test(study, contrasts.with_coefficients(study.layout, terms))
    return frames.contrast_frame(result, list(wanted))


def means(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    return frames.means_frame(pipeline.test(study, contrasts.each_arm(study.layout)))


def best(source: Source) -> pd.DataFrame:
    study, options = pipeline.estimate(source), source.options
    pairs, fit = pipeline.fit_all_pairs(study)
    better_first = pairs.arms if options.goal == "max" else pairs.arms[::-1]
    ranking = rank_arms(study.layout.arm_experiments, better_first, fit, options.alpha)
    return frames.best_frame(pipeline.test(study, contrasts.each_arm(study.layout)), ranking)


def compare(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    result = pipeline.test(study, pipeline.against_control(study))
    return frames.compare_frame(result, pipeline.compare(result))


def weights(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    if (doubt := study.table.doubt) and doubt.visible:
        source.notes.warnings.append(
            f"the batches may be listed out of time order: {doubt.message}"
        )
    return frames.weights_frame(
        pipeline.test(study, pipeline.against_control(study), every_batch=True)
    )


def monitor(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source, sequential=True)
    study.table.require_order("monitor()")
    guards.check_no_late_rows(source, study.table)
    wanted = pipeline.against_control(study)
    return frames.monitor_frame(pipeline.monitor(study, wanted, **source.call.own))


def diagnose(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source, keep_rows=True)
    result = pipeline.test(study, pipeline.against_control(study))
    rows = study.cell_of_row
    try:
        pairs = pipeline.fit_all_pairs(study)
    except BolsError:  # too many, and the other checks are still worth having
        pairs = None
    repeats = None if rows is None else repeated_ids(source, study.table, rows)
    return diagnosis.diagnosis_frame(result, pairs, repeats)


def cells(source: Source) -> pd.DataFrame:
    return cell_frame(read_cells(source))


def summary(source: Source) -> pd.DataFrame:
    return summary_frame(read_experiments(source).table, source.options)

"""Each method of the accessor, as its short walk down the pipeline."""

import pandas as pd

from pandas_bols import pipeline
from pandas_bols.inputs import guards
from pandas_bols.inputs.reader import read_cells, read_experiments
from pandas_bols.inputs.source import Source
from pandas_bols.results import diagnosis, frames
from pandas_bols.results.summary import summary_frame
from pandas_bols.results.tidy import cell_frame


def test(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source)
    return frames.test_frame(pipeline.test(study, pipeline.against_control(study)))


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
    horizon = source.call.own["horizon"]
    return frames.monitor_frame(pipeline.monitor(study, pipeline.against_control(study), horizon))


def diagnose(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(source, keep_rows=True)
    return diagnosis.diagnosis_frame(pipeline.test(study, pipeline.against_control(study)))


def cells(source: Source) -> pd.DataFrame:
    return cell_frame(read_cells(source))


def summary(source: Source) -> pd.DataFrame:
    return summary_frame(read_experiments(source).table)

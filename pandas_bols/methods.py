"""Each method of the accessor, as its short walk down the pipeline."""

import pandas as pd

from pandas_bols import pipeline
from pandas_bols.errors import BolsError, warn
from pandas_bols.inputs.table import Reader
from pandas_bols.options import Options
from pandas_bols.results import diagnosis, frames
from pandas_bols.results.warnings import warn_about


def test(reader: Reader, options: Options) -> pd.DataFrame:
    study = pipeline.estimate(reader, options)
    result = pipeline.test(study, pipeline.against_control(study))
    warn_about(result)
    return frames.test_frame(result)


def compare(reader: Reader, options: Options) -> pd.DataFrame:
    study = pipeline.estimate(reader, options)
    result = pipeline.test(study, pipeline.against_control(study))
    warn_about(result)
    return frames.compare_frame(result, pipeline.compare(result))


def weights(reader: Reader, options: Options) -> pd.DataFrame:
    study = pipeline.estimate(reader, options)
    result = pipeline.test(study, pipeline.against_control(study), every_batch=True)
    warn_about(result)
    if (doubt := study.table.doubt) and doubt.visible:
        warn(f"the batches may be listed out of time order: {doubt.message}")
    return frames.weights_frame(result)


def monitor(reader: Reader, options: Options, horizon: int) -> pd.DataFrame:
    study = pipeline.estimate(reader, options, sequential=True)
    if doubt := study.table.doubt:
        if doubt.ambiguous:
            raise BolsError(f"monitor() needs the order of the batches, but {doubt.message}")
        warn(doubt.message)
    result = pipeline.monitor(study, pipeline.against_control(study), horizon)
    warn_about(result)
    return frames.monitor_frame(result)


def diagnose(reader: Reader, options: Options) -> pd.DataFrame:
    study = pipeline.estimate(reader, options)
    return diagnosis.diagnosis_frame(pipeline.test(study, pipeline.against_control(study)))

"""Each method of the accessor, as its short walk down the pipeline."""

import numpy as np
import pandas as pd

from pandas_bols import pipeline
from pandas_bols.checks import Stage, has_checks, run_checks
from pandas_bols.checks.of_join import carry_join_notes
from pandas_bols.design import allocation
from pandas_bols.errors import BolsError
from pandas_bols.inputs import arms, limits, reader
from pandas_bols.inputs.outcomes import lower_is_better
from pandas_bols.inputs.plan import planned_batches
from pandas_bols.inputs.reader import Reading, Sampling
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.summaries.read_lines import has_usual_names
from pandas_bols.notes import Note, check_size
from pandas_bols.results import diagnosis, frames
from pandas_bols.results.summary import summary_frame
from pandas_bols.results.tidy import cell_frame
from pandas_bols.stats import contrasts
from pandas_bols.stats.best import rank_arms
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimator import Fit
from pandas_bols.study import Diagnosis, Result, Study


def read_experiments(source: Source, all_rows: bool = False, starting: bool = False) -> Reading:
    """What cannot be a batched experiment is refused, unless it may be just `starting`.

    The checks of spare columns look at a sample, or at `all_rows`.
    """
    sampling: Sampling = "all" if all_rows else "some"
    reading = _read(source, True, sampling if has_checks(Stage.UNITS, source.notes) else "none")
    if reading.names is None and reading.crossovers is None and not starting:
        limits.check_rows(source, reading.table)
    carry_join_notes(reading)
    run_checks(Stage.EXPERIMENTS, reading, source.notes)
    run_checks(Stage.UNITS, reading, source.notes)
    return reading


def _read(source: Source, whole: bool, sampling: Sampling) -> Reading:
    run_checks(Stage.CALL, source.call, source.notes)
    reading = reader.read(source, whole, sampling)
    run_checks(Stage.CELLS, reading, source.notes)
    return reading


def checked(result: Result) -> Result:
    run_checks(Stage.RESULT, result, result.study.table.notes)
    return result


def with_control(result: Result) -> Result:
    """The checks of a result that compares each arm with the control."""
    notes = result.study.table.notes
    run_checks(Stage.CONTROL, result.study, notes)
    run_checks(Stage.COMPARISON, result, notes)
    return checked(result)


def tested_against_control(study: Study, every_batch: bool = False) -> Result:
    return with_control(pipeline.test(study, pipeline.control_contrasts(study), every_batch))


def with_comparison_checked(study: Study) -> Study:
    """The checks of each arm against the control, for a method whose own result is another."""
    plain = study.with_options(scale="absolute")
    comparison = pipeline.test(plain, pipeline.control_contrasts(study))
    run_checks(Stage.COMPARISON, comparison, study.table.notes)
    return study


def _study(source: Source) -> Study:
    return pipeline.estimate(read_experiments(source))


def test(source: Source) -> pd.DataFrame:
    return frames.test_frame(tested_against_control(_study(source)))


def pairs(source: Source) -> pd.DataFrame:
    study = with_comparison_checked(_study(source))
    effects, limit = pipeline.count_pairs(study.layout)[1], pipeline.MAX_EFFECTS
    check_size("all pairs of arms in all batches", "effects", effects, limit, "or use best()")
    run_checks(Stage.CONTROL, study, source.notes)
    wanted = contrasts.all_pairs(study.layout, arms.control(study.table, source.options.control))
    return frames.test_frame(checked(pipeline.test(study, wanted)))


def contrast(source: Source) -> pd.DataFrame:
    study, wanted = with_comparison_checked(_study(source)), source.call.own["contrasts"]
    terms = [arms.contrast_terms(study.table, *named) for named in wanted.items()]
    result = pipeline.test(study, contrasts.with_coefficients(study.layout, terms))
    return frames.contrast_frame(checked(result._replace(names=list(wanted))))


def means(source: Source) -> pd.DataFrame:
    study = with_comparison_checked(_study(source))
    return frames.means_frame(checked(pipeline.test(study, contrasts.each_arm(study.layout))))


def best(source: Source) -> pd.DataFrame:
    study = with_comparison_checked(_study(source))
    return best_of(study, pipeline.fit_all_pairs(study), lower_is_better(source))


def best_of(study: Study, all_pairs: tuple[Contrasts, Fit], lower: bool) -> pd.DataFrame:
    """The notes are those of each arm's own batches. Drift is no fault here."""
    better_first = all_pairs[0].arms[::-1] if lower else all_pairs[0].arms
    ranking = rank_arms(
        study.layout.arm_experiments, better_first, all_pairs[1], study.options.alpha
    )
    own = pipeline.test(study, contrasts.each_arm(study.layout))
    own = own._replace(flags={Note.NOT_COMPARED: np.isinf(ranking.beaten_by)})
    return frames.best_frame(checked(own), ranking)


def compare(source: Source) -> pd.DataFrame:
    result = tested_against_control(_study(source))
    return frames.compare_frame(result, pipeline.compare(result))


def weights(source: Source) -> pd.DataFrame:
    study = _study(source)
    if (doubt := study.table.doubt) and doubt.visible:
        message = f"the batches may be listed out of time order: {doubt.message}"
        source.notes.add(Note.ORDER_ASSUMED, message)
    return frames.weights_frame(tested_against_control(study, every_batch=True))


def monitor(source: Source) -> pd.DataFrame:
    study = pipeline.estimate(read_experiments(source), sequential=True)
    limits.check_no_late_rows(source, study.table)
    planned = planned_batches(source, study.table)
    result = with_control(pipeline.monitor(study, pipeline.control_contrasts(study), planned))
    run_checks(Stage.LOOKS, result, source.notes)
    return frames.monitor_frame(result)


def diagnose(source: Source) -> pd.DataFrame:
    result = tested_against_control(pipeline.estimate(read_experiments(source, all_rows=True)))
    try:
        all_pairs = pipeline.fit_all_pairs(result.study)
    except BolsError:  # too many, and the other checks are still worth having
        all_pairs = None
    table = result.study.table
    run_checks(Stage.DIAGNOSIS, Diagnosis(result, all_pairs), table.notes)
    return diagnosis.diagnosis_frame(table, diagnosis.sections_of(table))


def cells(source: Source) -> pd.DataFrame:
    reading = _read(source, whole=False, sampling="none")
    run_checks(Stage.UNITS, reading, source.notes)
    table = reading.table
    if (
        source.options.errors == "coerce"
        and not table.layout.experiments.sum(table.moments.n).all()
    ):
        raise Note.NO_ROWS.error("no complete row is left.")  # so that the experiment keeps a line
    return cell_frame(table)


def summary(source: Source) -> pd.DataFrame:
    table = with_comparison_checked(_study(source)).table
    return summary_frame(table, source.options.drift, lower_is_better(source))


def allocate(plan: allocation.Plan, source: Source) -> pd.DataFrame:
    """The experiment may have barely begun, so nothing is refused for being too small."""
    table = read_experiments(source, starting=True).table
    with_comparison_checked(pipeline.study_of(table.take(table.comparable()), source.call))
    return allocation.next_batch(
        table, plan._replace(lower_is_better=lower_is_better(source)), source.call
    )


def shares(source: Source) -> pd.DataFrame:
    """The cells of `plot.allocation`, which needs no outcome."""
    options = source.options
    source.all_outcomes = [source.outcome]  # the others would be summed in vain
    if options.outcome == "outcome" and options.outcome not in source.columns:
        only_n = set(options.summary_columns) == {"n"}
        if not has_usual_names(source.columns) and (only_n or not options.summary_columns):
            source.outcome = None
    return cells(source)

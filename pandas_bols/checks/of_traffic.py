"""Arms that got little traffic, or none for a while, and the batches that this costs."""

from collections import defaultdict
from typing import NamedTuple, SupportsIndex

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide, sum_by
from pandas_bols.checks.check import (
    ARMS,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    arm_rows,
    check,
    failed,
    passed,
)
from pandas_bols.errors import counted, listing
from pandas_bols.inputs.plan import cells_past_plan
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.table import MOST_NAMED, CellTable
from pandas_bols.notes import Note, Scope
from pandas_bols.stats.diagnostics import signed_deviance
from pandas_bols.study import Diagnosis, NextBatch, Result

STARVED = 1 / 20  # of an even split: half of what a 5% floor leaves one of two arms
# An arm was switched on or off if it has so many rows beside a gap, and so many were due in it.
ROWS_BESIDE_GAP, ROWS_DUE_IN_GAP = 10, 20
MANY_LOST = 0.1  # of its batches: an arm that drops out of more moves the error rate noticeably
LOW_FLOORS = 0.02, 0.1  # of an even split: floors of 1% to 5% with two arms
ROWS_EXPECTED = 5.3  # at such a floor. Getting none of them has a chance of 0.5%
FLOOR_SLACK = 0.75  # of a floor: rounding and renormalising can take some of it away
BELOW_FLOOR_Z = -4.5  # each cell is judged twice, and there may be hundreds


class Gaps(NamedTuple):
    """Runs of batches in which an arm was switched off, in order of arm and time."""

    arm: Ints
    start: Ints  # the first batch without it
    stop: Ints  # the batch after the last
    is_first: Bools  # before the arm began
    is_last: Bools  # until the experiment's end

    def describe(self, table: CellTable, gap: SupportsIndex) -> str:
        name, start, stop = table.name_arm(self.arm[gap]), self.start[gap], self.stop[gap]
        if self.is_first[gap]:
            return f"{name} was added in {table.name_batch(stop)}"
        back = "" if self.is_last[gap] else f" and came back in {table.name_batch(stop)}"
        return f"{name} was paused in {table.name_batch(start)}{back}"


def _gaps(table: CellTable) -> Gaps:
    """An arm that is starved fades away. One that is added or paused comes or goes at once."""
    layout, n = table.layout, table.assigned
    batch, experiments = layout.batches.ids, layout.batch_experiments
    begin = experiments.starts[layout.experiments.ids]
    end = begin + experiments.lengths[layout.experiments.ids]
    runs = n > 1  # a single row is a straggler, as from a cached page
    before, after = layout.arms.neighbours(runs)

    # The gap before each arm's first cell, and then the gap after every cell. Most are empty.
    cells = np.flatnonzero(runs)
    firsts = cells[before[cells] < 0]
    cell, is_first = np.append(firsts, cells), np.arange(len(firsts) + len(cells)) < len(firsts)
    start = np.where(is_first, begin[cell], batch[cell] + 1)
    next_batch = np.where(after[cell] >= 0, batch[after[cell]], end[cell])
    stop = np.where(is_first, batch[cell], next_batch)

    rows_before = np.append(0, np.cumsum(layout.batches.sum(n)))
    due = (n[cell] / layout.over_batch(n)[cell]) * (rows_before[stop] - rows_before[start])
    abrupt = (n[cell] >= ROWS_BESIDE_GAP) & (due >= ROWS_DUE_IN_GAP) & (table.doubt is None)
    chosen = np.flatnonzero(abrupt & ~table.lost_a_cell(cell))
    chosen = chosen[np.lexsort((start[chosen], layout.arms.ids[cell[chosen]]))]
    gaps = layout.arms.ids[cell], start, stop, is_first, stop == end[cell]
    return Gaps._make(field[chosen] for field in gaps)


@check(Stage.RESULT, Note.BATCHES_LEFT_OUT, Row("batches_used", 5, stays=True))
def batches_left_out(result: Result) -> Assessment:
    table, effects, arms = result.study.table, result.effects, result.contrasts.arms
    used, batches = effects.n_batches, _batches_of_contrasts(result)
    lacking = used < batches

    def rows() -> Rows:
        detail = (
            f"{total - count:,.0f} of {counted(total, 'batch')} left out"
            for count, total in zip(used, batches, strict=True)
        )
        sentence = "Not every batch could be used for {arms}."
        measured = arm_rows(table, arms[0], ~lacking, detail, sentence, used)
        remark = measured.detail.copy()
        if lacking.any():
            gaps, of_arm = _gaps(table), defaultdict(list)
            for gap, arm in enumerate(gaps.arm):
                of_arm[arm].append(gap)
            for i in np.flatnonzero(lacking):
                own = (gaps.describe(table, gap) for arm in arms[:, i] for gap in of_arm[arm])
                if causes := listing(own, MOST_NAMED):
                    remark[i] += f", as {causes}"
        return measured._replace(remark=remark)

    if not lacking.any():
        return passed(rows)
    most, left_out = np.argmax(batches - used), (batches - used)[lacking]
    message = (
        f"left out {'up to ' if left_out.min() < left_out.max() else ''}"
        f"{counted(left_out.max(), 'batch')} of {batches[most]:,} for lack of an arm or a "
        f"variance, in the test of {result.describe(lacking)}"
    )
    gaps = _gaps(table)
    causes = _describe_gaps(table, gaps, np.isin(gaps.arm, arms[:, lacking]))
    message += f"{causes and ': '}{causes}. The 'reason' column of weights() shows each."
    if (empty := used == 0).any():
        message += f" No usable batch remains for {result.describe(empty)}: the result is NaN."
    concerned = result.so_far(~effects.used) > 0 if result.study.layout.sequential else lacking
    return failed(message, result.about(concerned), rows)


def _batches_of_contrasts(result: Result) -> Ints:
    return result.study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]


def _describe_gaps(table: CellTable, gaps: Gaps, chosen: Bools) -> str:
    cells = table.layout.arms.example[gaps.arm]
    each = (gaps.describe(table, i) + table.in_group(cells[i]) for i in np.flatnonzero(chosen))
    return listing(each, MOST_NAMED)


@check(Stage.RESULT, Note.NO_USABLE_BATCH)
def no_usable_batch(result: Result) -> Assessment:
    """The warning about the batches that were left out has the words."""
    rows = result.so_far(result.effects.used) == 0
    return failed("", result.about(rows)) if rows.any() else PASSED


@check(Stage.RESULT, Note.ARM_DROPPED_OUT, could_overturn=True)
def dropped_out(result: Result) -> Assessment:
    study, arms, used = result.study, result.contrasts.arms, result.effects.n_batches
    if study.looks_repeatedly or np.all(used == _batches_of_contrasts(result)):
        return PASSED
    gone = _has_dropped_out(study.layout, study.estimates.n)[arms] & (used > 0)
    if not gone.any():
        return PASSED
    message = (
        f"the p-values may be too small, as {study.table.describe_arms(arms[gone])} stopped "
        "getting traffic. If arms are dropped because they look bad, a 5% test rejects about 7% "
        "of true nulls. monitor() allows for that. Next time, keep a floor."
    )
    return failed(message, result.about(np.asarray(gone.any(axis=0))))


def _has_dropped_out(layout: Layout, n: Floats) -> Bools:
    """Whether each arm has missed many batches, and is gone at the end beyond what chance explains.

    Under a floor, an arm misses tiny batches now and then, which does no harm.
    """
    experiments, experiment = layout.batch_experiments, layout.arm_experiments.ids
    first = layout.batches.ids[layout.arms.order[layout.arms.starts]]
    end = (experiments.starts + experiments.lengths)[experiment]
    many_lost = end - first - layout.arms.lengths > MANY_LOST * experiments.lengths[experiment]

    rows = np.cumsum(layout.batches.sum(n))
    rows_since = rows[end - 1] - rows[layout.batches.ids[layout.arms.example]]
    least_share = np.ones(layout.arms.size)
    np.minimum.at(least_share, layout.arms.ids, safe_divide(n - 1, layout.over_batch(n), 0.0))
    even = 1 / layout.arm_experiments.lengths[experiment]
    floor = np.clip(least_share, LOW_FLOORS[0] * even, LOW_FLOORS[1] * even)
    return np.asarray(many_lost & (floor * rows_since > ROWS_EXPECTED))


@check(Stage.DIAGNOSIS, None, Row("not_starved", 4))
def starved(diagnosis: Diagnosis) -> Assessment:
    table = diagnosis.result.study.table

    def rows() -> Rows:
        layout, n, arms = table.layout, table.moments.n, table.layout.arms
        batches = layout.batch_experiments.lengths[layout.arm_experiments.ids]
        share = safe_divide(n, layout.over_batch(n), 0.0)
        limit = STARVED / layout.arm_experiments.lengths[layout.arm_experiments.ids]
        thin = batches - arms.sum(share >= limit[arms.ids])
        smallest = np.where(arms.lengths < batches, 0.0, 1.0)
        np.minimum.at(smallest, arms.ids, share)

        def amount(arm: SupportsIndex, off: float = 0, of: str = "rows") -> str:
            total = counted(batches[arm] - off, "batch")
            return f"under {limit[arm]:.2%} of the {of} in {thin[arm] - off:,.0f} of {total}"

        every_arm = np.arange(arms.size)
        measured = arm_rows(table, every_arm, thin == 0, map(amount, every_arm), "", smallest)
        gaps = _gaps(table)  # an arm that is switched off is not starved
        off = sum_by(1.0 * (gaps.stop - gaps.start), gaps.arm, arms.size)
        # An arm whose outcomes are missing did get its traffic.
        off = np.where(table.lost_a_cell(arms.example), batches - arms.lengths, off)
        for arm in np.flatnonzero((thin > off) & (arms.sum(n) > 0)):
            measured.sentence[arm] = f"Hardly any traffic went to {ARMS}."
        return measured._replace(remark=[amount(arm, off[arm], "units") for arm in every_arm])

    return passed(rows)


@check(Stage.EXPERIMENTS, Note.BELOW_FLOOR)
def below_floor(reading: Reading) -> Assessment:
    """An arm has too few rows in one batch, or in all batches after one. It may join late."""
    options, table, layout = reading.source.options, reading.table, reading.table.layout
    call, efficient = reading.source.call, options.batch_weights == "efficient"
    forecasts = call.decides and (options.planned or call.own["min_effect"])
    if not (options.floor and (efficient or forecasts)):
        return PASSED
    n = table.assigned * ~cells_past_plan(reading.source, table)
    size, experiments = layout.batches.sum(n), layout.batch_experiments
    later_size = experiments.after(size)[layout.batches.ids]
    count = np.array([n, layout.over_arm(n) - layout.arms.running(n)])
    total = np.array([size[layout.batches.ids], later_size])
    z = signed_deviance(count, total, FLOOR_SLACK * options.floor)
    z = np.where(layout.arms.running(n) > 0, z, 0.0)
    if not (below := z.min(axis=0) < BELOW_FLOOR_Z).any():
        return PASSED
    harm = "That costs power." if efficient else "The forecasts are then too hopeful."
    message = (
        f"the floor of {options.floor:g} does not fit the data: the share of "
        f"{table.describe_arms(layout.arms.ids[below])} falls to "
        f"{np.min(safe_divide(count, total)[z < BELOW_FLOOR_Z]):.2%}. {harm} Give the floor that "
        "the design really had, or floor=0 if it had none."
    )
    return failed(message, table.about_the_end(layout.experiments.sum(below) > 0))


@check(Stage.NEXT_BATCH, Note.ARM_REVIVED)
def revived_arms(batch: NextBatch) -> Assessment:
    table, gaps = batch.table, _gaps(batch.table)
    revived = gaps.is_last & (batch.n[gaps.arm] > 0)
    if not revived.any():
        return PASSED
    fix = "name the others with arms="
    if not table.keys:
        others = np.setdiff1d(np.arange(len(batch.n)), gaps.arm[gaps.is_last])
        fix = f"use {batch.call.text(arms=table.arm_labels(others).tolist())}"
    message = (
        f"{_describe_gaps(table, gaps, revived)}, but the next batch gives traffic to every arm in "
        f"the data. To keep an arm paused, {fix}. To bring it back, list it in arms= too."
    )
    return failed(message, Scope(table.arm_groups[gaps.arm[revived]]))

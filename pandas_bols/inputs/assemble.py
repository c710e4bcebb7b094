"""Merge parts into the cell table: read their labels, drop what is incomplete, and order them."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import distinct
from pandas_bols.arrays.moments import merge
from pandas_bols.arrays.numeric import Bools, Floats, Ints, sum_by
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.errors import counted, listing, show
from pandas_bols.inputs import limits
from pandas_bols.inputs.parse.groups import Keys
from pandas_bols.inputs.parse.labels import Labels, order_arms, order_batches, read_labels
from pandas_bols.inputs.source import Parts, Source
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Note, Scope


class Assembled(NamedTuple):
    table: CellTable
    cell: Ints  # of each part, or -1 if it was dropped


def labels_at(source: Source, rows: Ints) -> tuple[Ints, Keys, Labels, Labels]:
    """The group, batch and arm of these rows."""
    group, keys = source.groups.at(rows)
    batch = read_labels(source.batches_at(rows), source.batch.name)
    arm = read_labels(source.arm.values.take(rows), source.arm.name)
    limits.check_limits(source, group, batch, arm)
    return group, keys, batch, arm


def assemble(source: Source, rows: Ints, parts: Parts, lines: bool = False) -> Assembled:
    """`rows` has a row of the source for each part. With `lines`, each part is just that row."""
    read = partial(labels_at, source, rows)
    is_shared = len(source.all_outcomes) > 1  # outcomes that lack the same values have equal parts
    group, keys, batch, arm = source.once(("labels", rows.tobytes()), read) if is_shared else read()
    labelled = (group >= 0) & (batch.codes >= 0) & (arm.codes >= 0)
    incomplete, missing, missing_units = np.isnan(parts.moments.mean), None, None
    lost = ~labelled | incomplete
    if lost.any():
        gaps = {"group key": group < 0, "batch": batch.codes < 0, "arm": arm.codes < 0}
        gaps[_needed(source, lines)] = incomplete
        size = np.ones(len(lost)) if lines else parts.moments.n
        warning = _missing(source, rows, gaps, size, "line" if lines else "row") + _gone(arm, lost)
        source.notes.add(Note.ROWS_DROPPED, warning, Scope(group[~labelled & (group >= 0)]))
        if (
            source.options.errors == "coerce"
            and not np.isin(group[group >= 0], group[labelled]).all()
        ):
            raise Note.NO_ROWS.error("no row has both a batch and an arm.")
        missing = (size * incomplete)[labelled]
        if lines:
            missing_units = (np.nan_to_num(parts.moments.n) * incomplete)[labelled]
        parts = parts._replace(moments=parts.moments.emptied(lost)).take(labelled)
        group, batch, arm = group[labelled], batch.take(labelled), arm.take(labelled)
    n, complete = parts.moments.n, ~incomplete[labelled]
    if not n.any():
        raise Note.NO_ROWS.error("the table counts no rows at all. Check the query that made it.")

    batches, arms = order_batches(batch, n), order_arms(arm, n)
    unmerged = CellTable(
        keys=keys,
        group=group,
        batch=batches.labels,
        arm=arms.labels,
        moments=parts.moments,
        ratios=parts.ratios
        and RatioSums(*(np.where(complete, sums, 0.0) for sums in parts.ratios)),
        late_rows=parts.late_rows,
        missing=missing,
        missing_units=missing_units,
        doubt=batches.doubt,
        notes=source.notes,
    )
    if not complete.all():
        source.notes.add(Note.ROWS_DROPPED, "", unmerged.about(~complete))
    for merged in (*batches.merged, *arms.merged):
        source.notes.add(Note.LABELS_MERGED, merged.message, unmerged.about(merged.values))
    table, cell = merge_cells(unmerged)
    cell_of_part = np.full(len(rows), -1)
    cell_of_part[~lost] = cell[complete]
    return Assembled(table, cell_of_part)


def merge_cells(parts: CellTable) -> Assembled:
    """A true cell table, from one whose cells repeat and lie in any order."""
    _, _, period = distinct(parts.group * len(parts.batch.distinct) + parts.batch.codes)
    _, one, cell = distinct(period * len(parts.arm.distinct) + parts.arm.codes)
    ratios = parts.ratios and parts.ratios.merge(cell, len(one))

    def added(counts: Floats | None) -> Floats | None:
        return None if counts is None else sum_by(counts, cell, len(one))

    table = replace(
        parts,
        group=parts.group[one],
        batch=parts.batch.take(one),
        arm=parts.arm.take(one),
        moments=merge(parts.moments, cell, len(one)) if ratios is None else ratios.linearised(),
        ratios=ratios,
        late_rows=added(parts.late_rows),
        missing=added(parts.missing),
        missing_units=added(parts.missing_units),
    )
    return Assembled(table, cell)


def _needed(source: Source, lines: bool) -> str:
    """What a row must have beside its labels."""
    others = (r for r in ("denominator", "propensity", "cluster") if r in source.options.columns)
    return "count or summary" if lines else " or ".join(["outcome", *others])


def _missing(source: Source, rows: Ints, gaps: dict[str, Bools], size: Floats, noun: str) -> str:
    """The warning about incomplete rows, unless they must be refused."""
    lost = np.any(list(gaps.values()), axis=0)
    first_gap = np.argmax(list(gaps.values()), axis=0)  # so that each row counts once
    counts = dict(zip(gaps, sum_by(size[lost], first_gap[lost], len(gaps)), strict=True))
    causes = listing(f"{count:,.0f} with no {what}" for what, count in counts.items() if count)
    found = f"{size[lost].sum():,.0f} of {counted(size.sum(), noun)} with missing values ({causes})"
    if lost.all():
        raise Note.NO_ROWS.error(
            f"found {found}, so nothing is left. Check that the right columns are named. If "
            "a CSV's lines end in a separator, read it with pd.read_csv(..., index_col=False)."
        )
    if source.options.missing == "raise":
        message = f"found {found}. Fill them in, or leave them out with missing='drop'."
        raise Note.MISSING_VALUES.error(message, rows[lost][0])
    warning = f"dropped {found}. Use missing='raise' to refuse such data."
    if counts.get("outcome"):
        warning += " If a missing outcome means 0, as after a left join, fill it in first, as in "
        return f"{warning}{zeros_filled_in(source)}."
    could_be_zero = counts.get("count or summary") and not source.options.cumulative
    if could_be_zero and (fix := zeros_filled_in(source)):
        warning += f" If missing means 0, as in some exports, fill it in first, as in {fix}."
    return warning


def zeros_filled_in(source: Source) -> str:
    """The code that makes 0 of a missing outcome, count or sum. For a mean there is none."""
    given = source.options.summary_columns
    names = [given[part] for part in ("successes", "sum", "sum_squares") if part in given]
    spellings = source.columns.spellings(names if given else [source.outcome])
    if source.parts is not None:  # an engine has summed the rows, and kept only their labels
        spellings = [source.outcome]
    return f"df.fillna({dict.fromkeys(spellings, 0)!r})" if spellings else ""


def _gone(arm: Labels, lost: Bools) -> str:
    gone = arm.distinct.take(np.setdiff1d(arm.codes[arm.codes >= 0], arm.codes[~lost]))
    return f" No row is left of arm {listing(map(show, gone), 5)}." if len(gone) else ""

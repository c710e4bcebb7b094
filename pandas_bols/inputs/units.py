"""Read single rows with their covariates or propensities, which no cell table can stand for."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.columns import Values, normalize_label
from pandas_bols.inputs.labels import order_arms, read_labels
from pandas_bols.inputs.numbers import numbers_or_none, to_finite
from pandas_bols.inputs.table import CellTable, Reader
from pandas_bols.moments import Floats, Ints, of_rows

MAX_COVARIATE_COLUMNS = 200


class Units(NamedTuple):
    table: CellTable
    cell: Ints  # of each row
    y: Floats
    x: Floats  # the covariates, or the propensity, as columns
    factors: Ints  # for each column of x, the covariate it is a dummy of, or -1


def with_propensity(reader: Reader, name: Hashable) -> Units:
    _need_rows(reader, "propensity")
    p = to_finite(reader.columns.get("propensity", name), name)
    outside = p[(p <= 0) | (p > 1)]
    if len(outside):
        raise BolsError(
            f"column {show(name)} holds {outside[0]:g}, which is outside (0, 1]. Give each row's "
            "probability of the arm it got, not a percentage or a weight."
        )
    return _units(reader, p[:, None], np.array([-1]), "propensity")


def with_covariates(reader: Reader, names: list[Hashable], propensity: Hashable) -> Units:
    if propensity is not None:
        raise BolsError(
            "covariates= and propensity= cannot be combined. Use propensity= if a unit's context "
            "steered its assignment, and covariates= if it did not."
        )
    _need_rows(reader, "covariates")
    blocks = []
    factors: list[int] = []
    for i, name in enumerate(names):
        if normalize_label(name) in map(normalize_label, reader.roles):
            raise BolsError(
                f"covariate {show(name)} is the batch, arm or outcome. Give only what was known "
                "about a unit before it was assigned."
            )
        values = reader.columns.get("covariates", name)
        numbers = numbers_or_none(values, name)
        if numbers is None:
            blocks.append(_dummies(values, name, len(factors)))
            factors += [i] * blocks[-1].shape[1]
        else:
            blocks.append(numbers[:, None])
            factors.append(-1)
    return _units(reader, np.hstack(blocks), np.array(factors), "covariate")


def _need_rows(reader: Reader, argument: str) -> None:
    if not reader.has_rows:
        raise BolsError(
            f"{argument}= needs one row per unit, and this is a cell table. "
            "Call the method on the rows that the cells came from."
        )


def _dummies(values: Values, name: Hashable, columns_so_far: int) -> Floats:
    labels = read_labels(values, name)
    if len(labels.distinct) + columns_so_far > MAX_COVARIATE_COLUMNS:
        raise BolsError(
            f"covariate {show(name)} has {len(labels.distinct):,} levels; all covariates together "
            f"may have {MAX_COVARIATE_COLUMNS}. Merge its levels, or convert it to numbers."
        )
    known = labels.codes >= 0
    if not known.any():
        return np.full((len(values), 1), np.nan)
    levels = order_arms(labels.take(known), np.ones(known.sum()), "level")
    dummies = np.full((len(values), len(levels.distinct)), np.nan)
    dummies[known] = np.eye(len(levels.distinct))[levels.codes]
    return dummies


def _units(reader: Reader, x: Floats, factors: Ints, what: str) -> Units:
    name = reader.names.outcome
    y = to_finite(reader.columns.get("outcome", name), name)
    rows = of_rows(np.where(np.isnan(x).any(axis=1), np.nan, y))
    table, cell = reader.assemble(np.arange(len(y)), rows, True, f"outcome or {what}")
    kept, comparable = cell >= 0, table.comparable()
    renumbered = (comparable.cumsum() - 1)[cell[kept]]
    return Units(table.take(comparable), renumbered, y[kept], x[kept], factors)

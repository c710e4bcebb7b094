"""The first pass over the units: weighted means and cross moments within strata.

A stratum is one level of the main categorical covariate within one cell, so that covariate
needs no dummies. The other covariates are the columns z.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Floats, Ints, safe_divide
from pandas_bols.arrays.units import UnitBlock, Units

FEW_COLUMNS = (
    5  # up to here a loop over pairs of columns beats sorting the rows for a matrix product
)


class Strata(NamedTuple):
    """Arrays start with (cells, levels). Their last axis, if any, has the columns z and then y."""

    n: Floats
    weight: Floats
    origin: Floats  # one of the stratum's own units
    step: Floats  # from there to the weighted mean
    plain_step: Floats  # and to the unweighted one
    products: Floats  # (cells, columns, columns): weighted, around the strata's means


def with_strata(units: Units) -> Iterator[tuple[UnitBlock, Ints]]:
    for block in units.blocks():
        yield block, block.cell if block.level is None else block.cell * units.levels + block.level


def sum_strata(units: Units, cells: int) -> Strata:
    size, width = cells * units.levels, len(units.is_dummy) + 1
    n, weight = np.zeros((2, size))
    origin, sums, plain_sums = np.zeros((3, width, size))
    products, unseen = np.zeros((cells, width, width)), np.ones(size, dtype=bool)
    for block, stratum in with_strata(units):
        values = [*block.columns, block.y]
        if (new := unseen.take(stratum)).any():
            origin[:, stratum[new]] = [column[new] for column in values]
            unseen[stratum[new]] = False
        d = [column - first.take(stratum) for column, first in zip(values, origin, strict=True)]
        weighted = d if block.weight is None else [block.weight * column for column in d]
        np.add.at(n, stratum, 1.0)
        for j in range(width):
            np.add.at(sums[j], stratum, weighted[j])
        if block.weight is not None:
            np.add.at(weight, stratum, block.weight)
            for j in range(width - 1):
                np.add.at(plain_sums[j], stratum, d[j])
        if width > 1 or units.levels > 1:
            _add_products(products, block.cell, weighted, d)
    if not units.weighted:
        weight, plain_sums = n, sums

    def by_cell(values: Floats) -> Floats:
        return values.T.reshape(cells, units.levels, *values.shape[:-1])

    step = by_cell(sums * safe_divide(1.0, weight, 0.0))
    products = np.triu(products) + np.triu(products, 1).swapaxes(1, 2)
    products -= by_cell(sums).swapaxes(1, 2) @ step
    plain_step = by_cell(plain_sums * safe_divide(1.0, n, 0.0))
    return Strata(by_cell(n), by_cell(weight), by_cell(origin), step, plain_step, products)


def _add_products(products: Floats, cell: Ints, left: list[Floats], right: list[Floats]) -> None:
    """Add each unit's outer product to its cell's. Only the upper triangle counts."""
    if len(left) <= FEW_COLUMNS:
        for i, j in combinations_with_replacement(range(len(left)), 2):
            np.add.at(products[:, i, j], cell, left[i] * right[j])
        return
    a, b = np.column_stack(left), np.column_stack(right)
    for rows in Grouping(cell, len(products)).stacks:
        products[cell[rows[:, 0]]] += a[rows].swapaxes(1, 2) @ b[rows]


def quadratic_form(matrices: Floats, cell: Ints, z: Sequence[Floats]) -> Floats:
    """z' M z for each unit, with the symmetric matrix M of its cell."""
    form = np.zeros(len(cell))
    if len(z) <= FEW_COLUMNS:
        for i, j in combinations_with_replacement(range(len(z)), 2):
            term = matrices[:, i, j].take(cell) * z[i] * z[j]
            form += term if i == j else 2 * term
        return form
    stacked = np.column_stack(z)
    for rows in Grouping(cell, len(matrices)).stacks:
        form[rows] = np.sum(stacked[rows] @ matrices[cell[rows[:, 0]]] * stacked[rows], axis=2)
    return form

"""Each treatment against its control, batch by batch: what was used, and why not the rest."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_bols.errors import BolsError, check_choice, check_number, show
from pandas_bols.inputs import units
from pandas_bols.inputs.columns import name_list
from pandas_bols.inputs.table import Reader
from pandas_bols.moments import Floats, Ints, pick
from pandas_bols.results.study import Grid, Study, find_label
from pandas_bols.stats import adjustment, variance
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.estimator import Effects

Variance: TypeAlias = "str | Mapping[Any, float] | pd.Series[float]"
Covariates: TypeAlias = Sequence[Hashable] | str | None


class Model(NamedTuple):
    """The arguments that decide Delta_t and v_t."""

    control: Hashable
    variance: Variance
    covariates: Covariates = None
    propensity: Hashable = None


@dataclass(frozen=True)
class Comparison:
    study: Study
    cells: Cells  # the study's, or adjusted ones
    effects: Effects
    variance: str  # its name in results

    @classmethod
    def of(cls, reader: Reader, model: Model, sequential: bool = False) -> "Comparison":
        study, cells = _read(reader, model)
        if sequential:
            cells = replace(cells, sequential=True)
        if isinstance(model.variance, Mapping | pd.Series):
            known = _known(study, dict(model.variance))
            return cls(study, cells, variance.effects(cells, known), "known")
        check_choice("variance", model.variance, variance.VARIANCES, ", or {arm: variance}")
        return cls(study, cells, variance.effects(cells, model.variance), model.variance)

    def on(self, grid: Grid) -> Effects:
        """The effects with one entry per row of the grid."""
        return Effects(*(pick(values, grid.cell) for values in self.effects))

    def reasons(self, grid: Grid) -> NDArray[np.object_]:
        """Why each row of the grid is left out; empty where it is used."""
        plain, cells, v = self.study.cells, self.cells, self.on(grid).v
        control = plain.batch_control[grid.batch]
        causes = {
            "": v > 0,
            "only one arm": self.study.alone[grid.arm],
            "no rows in this arm": pick(plain.rows, grid.cell, 0) == 0,
            "no rows in the control": control < 0,
        }
        if isinstance(cells, adjustment.AdjustedCells):
            for reason, failed in {
                "too few rows to fit the covariates": cells.too_small,
                "collinear covariates, or a level that one arm lacks": cells.collinear,
            }.items():
                causes[reason] = failed[grid.cell] | failed[control]
        causes["too few rows to estimate a variance"] = np.isnan(v)
        causes["no variance"] = v == 0
        first: Ints = np.argmax(list(causes.values()), axis=0)
        return np.array(list(causes), dtype=object)[first]

    @property
    def n_used(self) -> Floats:
        """For each arm, the paper's T."""
        return self.cells.arms.sum(self.effects.used)


def _read(reader: Reader, model: Model) -> tuple[Study, Cells]:
    covariates = name_list(model.covariates)
    if not covariates and model.propensity is None:
        study = Study.to_compare(reader.experiment(), model.control)
        return study, study.cells
    if covariates and model.propensity is not None:
        raise BolsError(
            "covariates= and propensity= cannot be combined. Use propensity= if a unit's context "
            "steered its assignment, and covariates= if it did not."
        )
    if not covariates:
        rows = units.with_propensity(reader, model.propensity)
        study = Study.to_compare(rows.table, model.control)
        return study, adjustment.by_propensity(study.cells, rows.cell, rows.y, rows.x[:, 0])
    rows = units.with_covariates(reader, covariates)
    study = Study.to_compare(rows.table, model.control)
    return study, adjustment.by_covariates(study.cells, rows.cell, rows.y, rows.x, rows.factors)


def _known(study: Study, variances: Mapping[Any, float]) -> Floats:
    """The stated variance of each cell's arm."""
    labels, keys = study.table.arm.distinct.tolist(), list(variances)
    known = np.full(len(labels), np.nan)
    for code in np.unique(study.arm_label):
        found = find_label(keys, labels[code])
        if not found:
            raise BolsError(
                f"variance= gives no variance for arm {show(labels[code])}. "
                f"Give one for every arm, as in variance={{{show(labels[code])}: 1.0, ...}}."
            )
        value = variances[keys[found[0]]]
        check_number(f"variance[{show(labels[code])}]", value, low=0)
        known[code] = value
    return known[study.table.arm.codes]

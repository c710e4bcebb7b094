"""What a call has to say beside its numbers: warnings for people, and codes for programs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Bools, Ints

# Reports a code, a warning (empty for none), and which of some lines or cells it is about.
Flag: TypeAlias = Callable[[str, str, Bools], None]


class Finding(NamedTuple):
    code: str
    groups: Ints
    since: Ints  # for each of the groups, a batch code from which on it holds


class Notes:
    """Collects while a call runs. The warnings are given once it has a result."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._findings: list[Finding] = []

    def flagger(self, group: Ints, batch: Ints) -> Flag:
        """A way to report on lines or cells that have these group and batch codes."""

        def flag(code: str, warning: str, where: Bools) -> None:
            if warning:
                self.warnings.append(warning)
            where = where & (group >= 0)
            self._findings.append(Finding(code, group[where], batch[where]))

        return flag

    def on(self, group: Ints, batch: Ints | None = None) -> dict[str, Bools]:
        """Which codes hold for rows of these groups, as of these batches or of the end."""
        found: dict[str, Bools] = {}
        never = np.iinfo(np.intp).max
        for code, groups, since in self._findings:
            first = np.full(max(group.max(), groups.max(initial=0)) + 1, never)
            np.minimum.at(first, groups, since)
            holds = first[group] < never if batch is None else first[group] <= batch
            found[code] = found.get(code, False) | holds
        return found


def notes_column(codes: Mapping[str, Bools], size: int) -> NDArray[np.object_]:
    """For each row, the codes that hold for it, in alphabetical order and joined by commas."""
    column = np.full(size, "", dtype=object)
    for code in sorted(code for code, rows in codes.items() if rows.any()):
        rows = np.flatnonzero(codes[code])
        column[rows] = np.where(column[rows] == "", code, column[rows] + f",{code}")
    return column

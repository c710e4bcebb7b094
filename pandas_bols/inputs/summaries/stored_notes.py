"""The notes of a table that ``cells(errors="coerce")`` made, which later calls must not lose."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools
from pandas_bols.errors import BolsError
from pandas_bols.inputs.parse.labels import factorize
from pandas_bols.inputs.source import Source
from pandas_bols.notes import BY_CODE, Kind, Note, Scope, own_name


class StoredFailure(BolsError):
    """An experiment failed when its cells were made. It keeps its row, whatever `errors` says."""


def carry_notes(source: Source) -> None:
    """Raise the stored codes again, for their groups."""
    name = own_name("notes", source.groups.names)
    if name not in source.spare_columns or not any(stored := source.safe.texts(name) or []):
        return
    codes, texts = factorize(np.array(stored, dtype=object), name)
    group = source.group_of_each_row()
    has_cells = np.unique(group[~pd.isna(source.arm.values)])
    rows_of: dict[Note, Bools] = {}
    for number, text in enumerate(texts.tolist()):
        for note in filter(None, map(BY_CODE.get, str(text).split(","))):
            rows_of[note] = rows_of.get(note, False) | ((codes == number) & (group >= 0))
    for note, rows in rows_of.items():
        message = f"the cell table has the note {note.code!r}. {note.meaning}"
        if note.is_error and not np.isin(group[rows], has_cells).all():
            raise StoredFailure(message, note.code)
        source.notes.add(note, "" if note.kind is Kind.CHANGE else message, Scope(group[rows]))

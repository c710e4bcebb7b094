"""Recognise a CSV that was read wrongly, and say how to read it again."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.inputs.parse.columns import Columns, normalize_label
from pandas_bols.inputs.parse.safe_columns import SafeColumns

SEPARATORS = (";", "\t", "|", ",", " ")
LINES_SEARCHED = 20  # for the real header


def how_to_read(columns: Columns, name: Hashable) -> str | None:
    """Advice, if `name` seems to be lost in the header or among the first lines."""
    frame = columns.frame
    header = [str(column) for column in frame.columns]
    if len(header) <= 2 and (separator := _separator(header, name)):
        return (
            "The file seems to have been read with the wrong separator. "
            f"Use pd.read_csv(..., sep={separator!r})."
        )
    head = SafeColumns(columns, np.arange(min(len(frame), LINES_SEARCHED)))
    texts = filter(None, map(head.texts, columns.names))
    for row, (index, *values) in enumerate(zip(frame.index[:LINES_SEARCHED], *texts, strict=True)):
        fields = [*(index if isinstance(index, tuple) else [index]), *values]
        separator = _separator(fields, name) if len(header) <= 2 else None
        if separator or _holds(fields, name):
            unnamed = frame.columns.equals(pd.RangeIndex(len(header)))
            sep = f", sep={separator!r}" if separator else ""
            return (
                "The column names seem to be among the data, so the header row was missed. "
                f"Use pd.read_csv(..., header={row + (not unnamed)}{sep})."
            )
    if header and header[0].lstrip().startswith("#"):
        return "The file seems to begin with comments. Use pd.read_csv(..., comment='#')."
    if header and header[0].lower().startswith("sep="):
        sep = f", sep={header[0][4]!r}" if header[0][4:] else ""
        return f"The file's first line names its separator. Use pd.read_csv(..., header=1{sep})."
    if len(header) == 1 and frame.index.names == [None]:
        return "If it came from a file, check the separator and the header row of pd.read_csv."
    if sum(text.lstrip("-")[:1].isdigit() for text in header) * 2 >= len(header) > 0:
        return (
            "The column names look like data, so the file may have no header row. Use "
            "pd.read_csv(..., header=None, names=['batch', 'arm', 'outcome']) in the file's order."
        )
    return None


def _separator(fields: list[Any], name: Hashable) -> str | None:
    """The separator at which one of the fields splits into a header that has `name`."""
    texts = [text for text in fields if isinstance(text, str) and not text.startswith("#")]
    for separator in SEPARATORS:
        for parts in (text.split(separator) for text in texts):
            if len(parts) > 2 and _holds(parts, name):
                return separator
    return None


def _holds(fields: list[Any], name: Hashable) -> bool:
    texts = (text.strip('"') for text in fields if isinstance(text, str))
    return normalize_label(name) in map(normalize_label, texts)

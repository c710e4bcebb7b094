"""Arrow tables to pandas, with every label as it was. They are in memory already."""

from typing import Any

import pandas as pd


def to_pandas(table: Any, names: list[Any]) -> pd.DataFrame:
    metadata = (table.schema.pandas_metadata or {}).get("columns", [])
    declared = {column["name"] for column in metadata if column["pandas_type"] == "categorical"}
    columns = {name: column_to_pandas(table.column(name), name in declared) for name in names}
    return pd.DataFrame(columns, copy=False)


def column_to_pandas(column: Any, has_order: bool) -> Any:
    """Readers make dictionaries in the order in which values come, so most have none."""
    import pyarrow as pa

    if pa.types.is_dictionary(kind := column.type):
        signed = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)  # as pandas needs it
        column = column.cast(signed if has_order or kind.ordered else kind.value_type)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    if pa.types.is_integer(column.type) and column.null_count:  # floats would merge large ids
        return pd.arrays.ArrowExtensionArray(column)
    return column.to_pandas()

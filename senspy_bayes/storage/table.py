"""A table as plain arrays and JSON, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from senspy_bayes.errors import DataError
from senspy_bayes.tables.labels import distinct


def plain_value(value: Any) -> Any:
    """Return a label or an option in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain_value(item) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [plain_value(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


def plain_name(saved: Any) -> Any:
    """Return a column's name from JSON, which has no tuples."""
    return tuple(saved) if isinstance(saved, list) else saved


def pack_table(table: pd.DataFrame) -> tuple[xr.Dataset, list[dict[str, Any]]]:
    """Return the columns as numbers, and for each its name and the labels its numbers stand for."""
    arrays, columns = {}, []
    for i, name in enumerate(table.columns):
        column, about = table.iloc[:, i], {"name": plain_value(name)}
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = column.cat.codes.to_numpy(np.int64)
            about |= {
                "labels": plain_value(column.cat.categories),
                "ordered": bool(column.cat.ordered),
            }
        elif column.dtype.kind in "iuf":
            values = (
                column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
            )
            about["whole"] = column.dtype.kind != "f"
        else:
            try:
                values, labels = distinct(column)
            except DataError:  # Cells that hold lists, which no model can use, are kept as text.
                values, labels = distinct(column.map(str))
            about["labels"] = plain_value(labels)
        arrays[f"column_{i}"] = ("row", values)
        columns.append(about)
    return xr.Dataset(arrays), columns


def unpack_table(arrays: xr.Dataset, columns: list[dict[str, Any]]) -> pd.DataFrame:
    table, names = {}, []
    for i, about in enumerate(columns):
        values = arrays[f"column_{i}"].to_numpy()
        if "ordered" in about:
            values = pd.Categorical.from_codes(values, about["labels"], about["ordered"])
        elif "labels" in about:
            values = pd.Series(
                np.array([*about["labels"], None], dtype=object)[values]
            ).infer_objects()
        elif about["whole"] and values.dtype.kind == "f":
            values = pd.array(values, dtype="Int64")
        table[i] = values
        names.append(plain_name(about["name"]))
    return pd.DataFrame(table).set_axis(names, axis="columns")

"""Tables of results, with the labels of their rows."""

from typing import Any

import pandas as pd

from senspy_bayes.tables.plain_types import plain_column


def with_columns(labels: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Return labels with results beside them. A label column that has a result's name gives way."""
    labels = labels.rename(columns={name: f"{name} (data)" for name in columns})
    plain = {
        name: plain_column(labels[name].astype(object))
        if isinstance(labels[name].dtype, pd.CategoricalDtype)
        else labels[name]
        for name in labels
    }
    return pd.DataFrame({**plain, **columns}, index=labels.index)

"""Fitting a scale of items whose true values are known."""

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.timing import Figures


def fit_scale(family: sb.Family, table: pd.DataFrame, values: np.ndarray) -> Figures:
    """Fit by ML, with the summary. The fit is `ok` if it finds the true values."""
    fit = sb.Model(family, table).fit("ml")
    found = fit.summary()
    near = (abs(found["estimate"] - (values - values[0])) <= 5 * found["sd"]).all()
    return {"ok": bool(near and fit.status == "ok")}

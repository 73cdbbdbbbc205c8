import numpy as np
import pandas as pd
import pytest

import senspy_bayes as sb

COLUMNS = {"stimulus": "ppm", "response": "right", "subject": "who"}
STEPS = [1, 3, 9, 27]


def series(**people):
    rows = [(who, *step) for who, a in people.items() for step in zip(STEPS, a, strict=False)]
    return pd.DataFrame(rows, columns=["who", "ppm", "right"])


def test_each_rule_in_any_order_of_rows():
    table = series(a=[0, 0, 1, 1], b=[1, 1, 1, 1], c=[1, 1, 1, 0], d=[0, 1, 0, 1], e=[0, 1, 1])
    found = sb.best_estimate_thresholds(table.sample(frac=1, random_state=1), **COLUMNS)
    expected = np.sqrt([3 * 9, 1 / 3, 27 * 81, 9 * 27, 3])
    assert list(found["threshold"]) == pytest.approx(expected)
    assert list(found["beyond"]) == ["", "below", "above", "", ""]
    assert found.attrs["group"] == pytest.approx(expected.prod() ** 0.2)


def test_repeated_series_must_be_named():
    table = pd.concat([series(a=[0, 1, 1, 1]).assign(day=1), series(a=[0, 0, 0, 1]).assign(day=2)])
    with pytest.raises(sb.DataError, match="several answers at 1"):
        sb.best_estimate_thresholds(table, **COLUMNS)
    found = sb.best_estimate_thresholds(table, **COLUMNS, series="day")
    assert found["threshold"].item() == pytest.approx(27**0.5)


def test_the_curve_recovers_a_simulated_threshold():
    pc = 1 / 3 + 2 / 3 / (1 + (5 / np.array(STEPS)) ** 2)
    answers = np.random.default_rng(1).binomial(1, pc, (400, 4))
    found = sb.best_estimate_thresholds(
        series(**{f"p{i}": a for i, a in enumerate(answers)}), **COLUMNS
    )
    assert found.attrs["curve_threshold"] == pytest.approx(5, rel=0.12)
    assert sb.plots.ascending_series(found).get_xlabel() == "ppm"


def test_blanks_are_refused():
    with pytest.raises(sb.DataError, match="above 0"):
        sb.best_estimate_thresholds(series(a=[0, 1, 1]).replace({"ppm": {1: 0}}), **COLUMNS)

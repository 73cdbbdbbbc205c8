"""Letter groups and each level's chance of being best."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import senspy_bayes as sb
from tests.families.scaling.panels import comparisons, pairs

CLOSE = {"A": 0, "B": 1.0, "C": 1.1, "D": 0.5}


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_letters_and_chances_follow_the_contrasts(method):
    fit = sb.Model(pairs(), comparisons(CLOSE)).fit(method, seed=1)
    table = fit.ranking().set_index("item")
    assert table["estimate"].is_monotonic_decreasing
    assert table["prob_best"].sum() == pytest.approx(1)
    contrasts = fit.contrast("d_prime", "item", adjust="simultaneous").set_index("contrast")
    differs = (contrasts["lower"] > 0) | (contrasts["upper"] < 0)
    assert 0 < differs.sum() < len(differs)
    for a, b in combinations("ABCD", 2):
        shared = set(table.loc[a, "letters"]) & set(table.loc[b, "letters"])
        assert bool(shared) != differs[f"{b} - {a}"]
    # Only B and C are in the running.
    top = contrasts.loc["C - B"]
    assert table.loc["C", "prob_best"] == pytest.approx(
        stats.norm.cdf(top["estimate"] / top["sd"]), abs=0.03
    )


def test_any_predictor_can_be_ranked_within_another():
    table = {"soup": list("ABAB"), "day": list("xxyy"), "k": [50, 80, 85, 50], "n": [100] * 4}
    family = sb.PairedComparison(response="k", trials="n")
    found = (
        sb.Model(family, table, {"d_prime": "soup * day"})
        .fit("ml")
        .ranking("d_prime", "soup", by="day")
    )
    assert found[["soup", "letters"]].to_numpy().tolist() == [
        ["B", "a"],
        ["A", "b"],
        ["A", "a"],
        ["B", "b"],
    ]
    np.testing.assert_allclose(found["prob_best"], [1, 0, 1, 0], atol=1e-3)


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
def test_an_item_that_always_wins_stands_apart_but_gets_no_probability():
    table = {"a": list("AAB"), "b": list("BCC"), "one": [10, 0, 0], "two": [11, 20, 20]}
    found = sb.Model(pairs(["one", "two"]), table).fit("ml").ranking()
    assert found["letters"].tolist() == ["a", "b", "b"]
    assert found["prob_best"].isna().all()

"""The warnings that a fit gives unasked, and their silence on data that suit the model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import senspy_bayes as sb

CURVE = sb.Psychometric(stimulus="x", response="k", trials="n")
BELL = {"x": np.arange(-400, 401, 100), "k": [1, 3, 12, 26, 37, 34, 20, 8, 2], "n": [40] * 9}
FLAT = {"x": [1, 2, 3, 4, 5], "k": [8, 7, 8, 7, 7], "n": [10] * 5}
RISING = {"x": [1, 2, 3, 4, 5], "k": [1, 3, 5, 7, 9], "n": [10] * 5}


def warned(model, **fitting):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(seed=1, **fitting)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("fitting", [{"method": "ml"}, {"draws": 500}])
def test_a_rising_curve_misses_a_bell(fitting):
    family = sb.Psychometric(stimulus="x", response="k", trials="n", direction="rising")
    said = warned(sb.Model(family, BELL), **fitting)
    assert "misses the data badly" in said
    assert "simultaneity family" in said


def test_single_trials_at_scattered_levels_are_binned():
    rng, family = np.random.default_rng(0), sb.Psychometric(stimulus="x", response="yes")
    x = rng.uniform(-3, 3, 400)
    for chance, misses in ((expit(2 * x), False), (np.exp(-((x - 0.7) ** 2)), True)):
        model = sb.Model(family, {"x": x, "yes": rng.random(400) < chance})
        assert ("misses the data" in warned(model, method="ml")) == misses


@pytest.mark.parametrize("fitting", [{"method": "ml"}, {"method": "map"}, {"draws": 500}])
def test_flat_data_have_no_threshold(fitting):
    assert "No slope in x is shown, so there is no threshold" in warned(
        sb.Model(CURVE, FLAT), **fitting
    )
    assert "No slope" not in warned(sb.Model(CURVE, RISING), **fitting)


def test_the_condition_at_fault_is_named():
    parts = {"flat": FLAT, "rising": RISING, "bell": BELL}
    table = pd.concat(pd.DataFrame(part).assign(task=name) for name, part in parts.items())
    formulas = dict.fromkeys(("location", "scale"), "task")
    said = warned(sb.Model(CURVE, table[table["task"] != "bell"], formulas), method="ml")
    assert "shown for 'task=flat'," in said
    with pytest.warns(sb.FitWarning, match="2 whose curve misses the data or shows no slope"):
        notes = sb.fit_each(CURVE, table, "task").set_index("task")["notes"]
    assert ["No slope" in notes["flat"], "misses" in notes["bell"], notes["rising"]] == [
        True,
        True,
        "",
    ]


def panel(slope_sd, seed=0):
    """Return simulated yes/no counts of 16 subjects in two conditions."""
    rng = np.random.default_rng(seed)
    who, noisy, old = np.indices((16, 2, 2)).reshape(3, -1)
    d_prime = rng.normal(1.5, 0.4, 16)[who] + (noisy - 0.5) * rng.normal(-0.4, slope_sd, 16)[who]
    yes = rng.binomial(60, ndtr((old - 0.5) * d_prime - rng.normal(0, 0.3, 16)[who]))
    return {
        "who": who,
        "room": np.array(["a", "b"])[noisy],
        "old": old,
        "k": yes,
        "n": 0 * who + 60,
    }


@pytest.mark.parametrize(
    ("slope_sd", "formula", "needs_one"),
    [
        (0.8, "room", True),
        (0.0, "room", False),
        (0.8, "room + (1 + room | who)", False),
        (0.8, "room + (1 | who) + (1 | who:room)", False),
    ],
)
def test_subjects_who_differ_in_an_effect_need_a_slope(slope_sd, formula, needs_one):
    family = sb.YesNo(stimulus="old", response="k", trials="n")
    said = warned(sb.Model(family, panel(slope_sd), {"d_prime": formula}, subject="who"), draws=400)
    assert ("Add (1 + room | who) to the formula of d_prime" in said) == needs_one

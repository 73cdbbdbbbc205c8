"""Properties that must hold on any design: crossed, nested, unbalanced, or with numeric codes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from scipy.special import ndtri

import senspy_bayes as sb

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
FAMILY = sb.PairedComparison(response="k", trials="n")
NUMBERS = ["estimate", "sd", "lower", "upper"]


@st.composite
def designs(draw):
    """Return made-up counts over `a` and `b`, in which every level has a cell."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, columns = draw(st.sampled_from([2, 3, 4, 14])), draw(st.integers(2, 3))
    a, b = np.indices((rows, columns)).reshape(2, -1)
    kind = draw(st.sampled_from(["crossed", "empty cells", "nested"]))
    kept = (a == 0) | (b == 0) | (rng.random(len(a)) < (1 if kind == "crossed" else 0.5))
    table = pd.DataFrame({"a": a, "b": a * columns + b if kind == "nested" else b})[kept]
    n = rng.integers(20, 200, len(table))
    table = table.assign(n=n, k=np.clip(rng.binomial(n, rng.uniform(0.3, 0.9, len(n))), 1, n - 1))
    return kind, table.reset_index(drop=True), rng


def by_label(table, names=None):
    """Return the numbers of a table by `a`, whose new labels `names` maps back."""
    labels = table["a"].map(names) if names else table["a"]
    return table[NUMBERS].set_axis(labels).sort_index().to_numpy()


@settings(max_examples=15)
@given(designs())
def test_labels_and_the_order_of_rows_change_no_answer(design):
    kind, table, rng = design
    family, formulas = FAMILY, {"d_prime": "C(a) + C(b)"}
    if kind == "nested":  # `a` enters the model through another parameter, as a brand might.
        table = table.assign(none=rng.integers(5, 20, len(table)), wrong=table["n"] - table["k"])
        family = sb.TwoAC(response=["wrong", "none", "k"])
        formulas = {"d_prime": "C(b)", "tau": "C(a)"}
    names = {f"L{new}": old for old, new in enumerate(rng.permutation(table["a"].nunique()))}
    codes = 1.5 * rng.permutation(table["b"].max() + 1)
    other = table.assign(a=table["a"].map({v: k for k, v in names.items()}), b=codes[table["b"]])
    first, second = (
        sb.Model(family, each, formulas).fit("ml")
        for each in (table, other.sample(frac=1, random_state=0))
    )
    expected = by_label(first.estimates("d_prime", by="a"))
    assert by_label(second.estimates("d_prime", by="a"), names) == approx(expected, abs=1e-4)
    base = next(name for name, old in names.items() if old == 0)
    pair = (
        fit.contrast("d_prime", "a", reference=level, adjust="holm").sort_values("estimate")
        for fit, level in ((first, 0), (second, base))
    )
    np.testing.assert_allclose(*(each[[*NUMBERS, "p_adjusted"]] for each in pair), atol=1e-4)


@settings(max_examples=15)
@given(designs(), st.sampled_from([3, 9]), st.sampled_from([1e-3, -2, 1e4]), st.booleans())
def test_the_units_of_a_covariate_change_no_answer(design, doses, unit, apart):
    _, table, rng = design
    table = table.drop_duplicates("a").head(4).merge(pd.DataFrame({"step": range(doses)}), "cross")
    table["dose"] = table["step"] + table["a"] * (20 if apart else 0.37)
    table["k"] = np.clip(table["k"] + rng.integers(-5, 5, len(table)), 1, table["n"] - 1)
    first, second = (
        sb.Model(FAMILY, each, {"d_prime": "C(a) * dose"}).fit("ml")
        for each in (table, table.assign(dose=unit * (table["dose"] + 7)))
    )
    for by in ("a", []):
        found, expected = (fit.estimates("d_prime", by)[NUMBERS] for fit in (second, first))
        np.testing.assert_allclose(found, expected, atol=1e-4)
    found = second.verdict(d_prime0=1, by="a", at={"dose": unit * 8})["p_value"]
    assert list(found) == approx(
        list(first.verdict(d_prime0=1, by="a", at={"dose": 1})["p_value"]), abs=1e-3
    )


@settings(max_examples=15)
@given(designs())
def test_a_saturated_model_gives_each_cells_own_fit(design):
    _, table, _ = design
    table["cell"] = np.arange(len(table))[::-1]
    wide = table.assign(alarms=table["n"] // 3, kept=table["n"] - table["n"] // 3)
    wide["misses"] = wide["n"] - wide["k"]
    family = sb.YesNo(response={"noise": ["kept", "alarms"], "signal": ["misses", "k"]})
    fit = sb.Model(family, wide, dict.fromkeys(("d_prime", "criterion"), "C(cell)")).fit("ml")
    own = ndtri(wide["k"] / wide["n"]) - ndtri(wide["alarms"] / wide["n"])
    found = fit.verdict("difference").iloc[::-1]
    assert list(found["estimate"]) == approx(list(own), abs=1e-6)
    row = wide.iloc[0]
    counts = {"false_alarms": row["alarms"], "correct_rejections": row["kept"]}
    alone = sb.yesno(hits=row["k"], misses=row["misses"], **counts)
    assert list(found.iloc[0][["lower", "upper", "p_value"]]) == approx(
        [*alone["ci_d_prime"], alone["p_value"]], abs=1e-4
    )


@settings(max_examples=10)
@given(designs())
def test_a_mean_is_over_the_cells_that_exist(design):
    kind, table, _ = design
    if kind == "nested":
        table = table.assign(b=table.groupby("a").cumcount())
    fit = sb.Model(FAMILY, table, {"d_prime": "C(a) + C(b)"}).fit("ml")
    cells = table[["a", "b"]].assign(pc=fit.predict(table)["estimate"])
    expected = cells.groupby("a")["pc"].mean()
    assert list(fit.estimates("pc", by="a")["estimate"]) == approx(list(expected))

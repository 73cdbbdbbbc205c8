import re

import numpy as np
import pytest
from hypothesis import given, strategies as st

import senspy_bayes as sb
from senspy_bayes.design.formula import formula_text, parse_formula


def spelt(terms):
    return [":".join(map(str, term)) or "1" for term in terms]


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a", ["1", "a"]),
        ("d_prime ~ 0 + a", ["a"]),
        ("~ a - 1", ["a"]),
        ("a * b", ["1", "a", "b", "a:b"]),
        ("a * b - b:a", ["1", "a", "b"]),
        ("a / b", ["1", "a", "a:b"]),
        ("(a + b + c)^2", ["1", "a", "b", "c", "a:b", "a:c", "b:c"]),
        ("`dose (mg)` + I(x^2) + log(x)", ["1", "dose (mg)", "I(x^2)", "log(x)"]),
    ],
)
def test_terms_expand_as_in_r(text, terms):
    assert spelt(parse_formula(text, "d_prime").terms) == terms


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("(x | s)", [(["1", "x"], ("s",), True)]),
        ("(0 + x || s)", [(["x"], ("s",), False)]),
        ("(1 | s) + (1 | item)", [(["1"], ("s",), True), (["1"], ("item",), True)]),
        ("(1 | lab / s)", [(["1"], ("lab",), True), (["1"], ("lab", "s"), True)]),
    ],
)
def test_group_terms(text, groups):
    found = parse_formula(text, "d_prime").groups
    assert [(spelt(g.terms), g.columns, g.correlated) for g in found] == groups


TABLE = {"x": [1, 2, 3, 4], "g": list("aabb"), "k": [3, 4, 6, 7], "n": [9] * 4}
FAMILY = sb.ForcedChoice("triangle", response="k", trials="n")


@pytest.mark.parametrize(
    "code",
    [
        '__import__("pathlib").Path("ran").touch()',
        "x.__class__",
        "I(open('ran', 'w'))",
        "C(x, print())",
    ],
)
@pytest.mark.parametrize("place", ["formulas", "priors", "where"])
def test_code_is_refused_and_never_run(code, place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sb.DataError):
        sb.Model(FAMILY, TABLE, **{place: code if place == "where" else {"d_prime": code}})
    assert not list(tmp_path.iterdir())


PIECES = [
    "x",
    "g",
    "1",
    "0",
    "+",
    "-",
    "*",
    ":",
    "/",
    "(",
    ")",
    "|",
    "||",
    "^2",
    "log(",
    "C(",
    "poly(x",
    "bs(x",
    ", 2",
    ", knots=c(",
    "=",
    "~",
    "`",
]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=9).map(" ".join)))
def test_any_text_is_a_model_or_a_data_error(text):
    try:
        model = sb.Model(FAMILY, TABLE, {"d_prime": text})
    except sb.DataError as error:
        assert str(error).strip()
    else:
        assert model.design.size >= 1


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        (
            "scale(log(x))",
            lambda x: (np.log(x) - np.log(x).mean()) / np.log(x).repeat(50).std(ddof=1),
        ),
        ("I(center(x)^2)", lambda x: (x - x.mean()) ** 2),
        ("sqrt(log10(I(x^2)))", lambda x: np.sqrt(np.log10(x**2))),
    ],
)
def test_functions_can_be_nested(formula, by_hand, tmp_path):
    x, family = np.array([1.0, 2, 5, 20]), sb.PairedComparison(response="k", trials="n")
    table = {"x": x, "z": by_hand(x), "k": [22, 27, 35, 44], "n": 50}
    nested, plain = (sb.Model(family, table, each).fit("ml") for each in (formula, "z"))
    np.testing.assert_allclose(nested.summary()[-2:], plain.summary()[-2:], atol=1e-6)
    assert nested.model.formulas == {"d_prime": formula}
    nested.save(tmp_path / "fit.nc")
    again = sb.load(tmp_path / "fit.nc").predict({"x": [5]})["estimate"]
    assert again.item() == pytest.approx(plain.predict({"z": table["z"][2:3]})["estimate"].item())


@pytest.mark.parametrize("formula", ["a * b", "0 + a:b", "C(b) * a"])
def test_an_empty_cell_of_an_interaction_is_named(formula):
    table = {"a": list("xxy"), "b": list("pqp"), "k": [10, 12, 14], "n": 20}
    family = sb.ForcedChoice("triangle", response="k", trials="n")
    with pytest.raises(sb.DataError, match=r"no trials for (a y, b q|b q, a y)") as caught:
        sb.Model(family, table, formula)
    cure = re.search(r"Write '(.*)' without", str(caught.value))[1]
    assert sb.Model(family, table, cure).design.size == 3


KNOTS = st.lists(
    st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3, unique=True
)
CURVES = st.one_of(
    st.builds("poly({{}}, degree={}, raw={})".format, st.integers(1, 10), st.booleans()),
    st.builds("bs({{}}, degree={}, {})".format, st.integers(1, 3), st.integers(3, 50)),
    st.builds("{}({{}}, knots={})".format, st.sampled_from(["bs", "ns"]), KNOTS),
)


@given(CURVES, st.sampled_from(["x", "`a, b=`", "scale(log(x))"]))
def test_a_curve_is_spelt_so_that_it_parses_as_itself(curve, argument):
    term = curve.format(argument)
    formula = parse_formula(f"g * {term} + (S({term}) || who)", "d_prime")
    assert parse_formula(formula_text(formula), "d_prime") == formula


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("poly(x, 0)", "whole number from 1 to 10 as its degree"),
        ("poly(x, 1.5)", "whole number"),
        ("poly(x, z, 2)", "'z' where a number belongs"),
        ("poly(x, 2, 3)", "raw=TRUE"),
        ("poly(x, degre=2)", "Did you mean 'degree'"),
        ("poly(x, 2, TRUE, 1)", "too many arguments"),
        ("poly(x,", "ends too early"),
        ("poly(C(x), 2)", "mixes C"),
        ("scale(poly(x, 2))", "write it outermost"),
        ("bs(x, 2)", "from 3 to 50 as its df"),
        ("bs(x, 5, intercept=TRUE)", "unexpected argument 'intercept'"),
        ("bs(x, 5, knots=2)", "both df and knots"),
        ("bs(x, knots=c(2, 2))", "different numbers"),
        ("bs(x, knots=c(1:3))", "plain numbers"),
        ("ns(x)", "from 2 to 50 as its df"),
    ],
)
def test_a_curve_with_wrong_arguments_is_refused(text, fault):
    with pytest.raises(sb.DataError, match=fault):
        parse_formula(text, "d_prime")


def test_a_suggestion_for_an_unknown_function_ends_its_own_sentence():
    with pytest.raises(sb.DataError, match=r"\. Did you mean 'log'\? A formula looks like"):
        parse_formula("logg(x)", "d_prime", lambda column: column)

import pytest
from hypothesis import given, strategies as st

import senspy_bayes as sb
from senspy_bayes.design.formula import parse_formula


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

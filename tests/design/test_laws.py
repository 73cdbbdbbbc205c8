import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats

import senspy_bayes as sb
from senspy_bayes.design.laws.equation import equation_value, parse_equation
from senspy_bayes.numerics import numpy_ops
from tests.examples import TASKS, simulated
from tests.helpers import CASES, as_written, refusal, study, study_reference

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

TWO_AFC = sb.ForcedChoice("2afc", response="correct", trials="total")
YES_NO = sb.YesNo(stimulus="signal", response="yes", trials="total")
POWER = "= power(ppm, unit, exponent)"
DOSES = np.array([0, 1, 2, 4, 8, 16.0])


def exact_counts(d_prime, x=DOSES, **more):
    """Return a 2-AFC table that is as near to its expectation as a million trials can be."""
    correct = np.rint(1e6 * stats.norm.cdf(d_prime / 2**0.5))
    return pd.DataFrame({"ppm": x, "correct": correct, "total": 10**6, **more})


def detection(noise_x):
    """Return yes/no counts with d′ = (ppm / 4)^1.5 and one set of noise trials."""
    d_prime = (DOSES[:-1] / 4) ** 1.5
    table = pd.DataFrame({"ppm": DOSES[:-1], "signal": DOSES[:-1] > 0, "total": 10**6})
    table.loc[0, "ppm"] = noise_x
    return table.assign(yes=np.rint(1e6 * stats.norm.cdf(d_prime - 1.2)))


def tasting():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [range(6), ["apple", "pear"], DOSES[1:]], names=["who", "juice", "ppm"]
    ).to_frame(index=False)
    return rows.assign(correct=rng.binomial(20, stats.norm.cdf(rows["ppm"] / 8)), total=20)


def estimates(fit, *names):
    return [fit.estimates(name)["estimate"].item() for name in names]


# Published data, against fits in R.


def test_the_transducer_of_one_observer_agrees_with_r():
    expected = study_reference("nonlinear")["glass"]
    table = pd.read_csv(study("transducer_glass.csv")).eval("signal = Coherence > 0")
    family = sb.YesNo(stimulus="signal", response="yes", trials="N")
    fit = sb.Model(family, table, "= power(Coherence, a, b)", item=False).fit("ml")
    found = fit.summary().loc[["a", "b", "criterion"]]
    assert found["estimate"].tolist() == pytest.approx([expected[k] for k in "abt"], rel=1e-5)
    of_logs = found["sd"] / [expected["a"], expected["b"], 1]
    assert of_logs.tolist() == pytest.approx(expected["se_log_a_log_b_t"], rel=1e-3)
    assert fit.loglik == pytest.approx(expected["logLik_without_constants"], abs=1e-6)


def test_a_free_equation_in_a_hierarchy_agrees_with_glmer():
    expected = study_reference("nonlinear")["context"]
    table = pd.read_csv(study("transducer_context.csv")).eval("signal = TargCntr > 0")
    family = sb.YesNo(stimulus="signal", response=["NumNo", "NumYes"])
    law = {"d_prime": "= g * (1000 * TargCntr)^b", "g": "1", "b": "1", "criterion": "(1 | Obs)"}
    priors = {"g": "HalfNormal(1)", "b": "HalfNormal(2)"}
    fit = sb.Model(family, table, law, priors=priors, subject=False, where="ContCntr == 0").fit(
        "ml"
    )
    found = estimates(fit, "b", "g", "criterion", "sd(criterion | Obs)")
    assert found == pytest.approx([expected[k] for k in ("b", "g", "t", "sd_u")], rel=1e-3)
    assert "priors_unused" not in [each.kind for each in fit.notes]  # They give the ranges.


def test_a_learning_curve_agrees_with_r_and_its_interval_shows_how_little_is_known():
    expected = study_reference("nonlinear")["learning"]
    family = sb.Psychometric(stimulus="ratio", response="resp", lapse=0)
    law = {"scale": "= exp(exponential(trialNum, start, end, T))", "location": "1"}
    fit = sb.Model(family, study("learning_anstrain.csv"), law, subject=False).fit("ml")
    names = "start", "end", "T", "location"
    assert estimates(fit, *names) == pytest.approx([expected[name] for name in names], rel=1e-3)
    assert fit.loglik == pytest.approx(expected["logLik"], abs=1e-6)
    assert fit.estimates("T")["lower"].item() < 5
    assert fit.estimates("T")["upper"].item() > 10_000


def test_a_shelf_life_has_no_difference_at_week_0_and_its_true_rate():
    family = sb.DegreeOfDifference(stimulus="pair", response="rating", count="n")
    fit = sb.Model(family, CASES / "shelf_linear.csv", "= proportional(week, rate)").fit("ml")
    assert estimates(fit, "rate") == pytest.approx([0.1], abs=0.002)
    assert fit.estimates("d_prime", at={"week": 0})["estimate"].item() == 0


# The equations themselves.


@pytest.mark.parametrize(
    ("law", "d_prime", "truth"),
    [
        (POWER, (DOSES / 6) ** 0.7, {"unit": 6, "exponent": 0.7}),
        ("= power(ppm, unit, 2)", (DOSES / 10) ** 2, {"unit": 10}),
        ("= 1 / power(ppm + 1, unit, b)", ((DOSES + 1) / 3) ** -0.5, {"unit": 3, "b": 0.5}),
        ("= proportional(ppm, rate)", 0.15 * DOSES, {"rate": 0.15}),
        ("= weber(ppm, floor, k)", 0.4 + 0.1 * DOSES, {"floor": 0.4, "k": 0.1}),
        (
            "= exponential(ppm + 5, first, last, time)",
            2.5 - 2 * np.exp(-DOSES / 3),
            {"first": 0.5, "last": 2.5, "time": 3},
        ),
    ],
)
def test_each_named_law_finds_the_values_of_its_equation(law, d_prime, truth):
    fit = sb.Model(TWO_AFC, exact_counts(d_prime), law).fit("ml")
    assert estimates(fit, *truth) == pytest.approx(list(truth.values()), rel=1e-3)


@pytest.mark.parametrize("prior", ["HalfNormal(1)", "HalfNormal(1e4)", "Uniform(0, 50)"])
def test_under_ml_a_prior_gives_only_the_range(prior):
    table = exact_counts(3 * DOSES / (4 + DOSES))
    model = sb.Model(
        TWO_AFC, table, "= top * ppm / (half + ppm)", priors={"top": prior, "half": prior}
    )
    assert estimates(model.fit("ml"), "top", "half") == pytest.approx([3, 4], rel=1e-3)


def test_the_support_of_a_prior_bounds_the_maximum():
    table, priors = exact_counts(0.2 * DOSES), {"rate": "Uniform(0, 0.1)"}
    fit = sb.Model(TWO_AFC, table, "= rate * ppm", priors=priors).fit("ml")
    assert (fit.status, *estimates(fit, "rate")) == ("boundary", pytest.approx(0.1))


@pytest.mark.parametrize("noise_x", [0, np.nan])
@pytest.mark.parametrize("law", [POWER, "= exp(exponent * log(ppm / unit))"])
def test_the_noise_trials_need_no_value_at_which_the_law_holds(law, noise_x):
    priors = {} if law == POWER else {"unit": "LogNormal(1, 1)", "exponent": "LogNormal(0, 1)"}
    fit = sb.Model(YES_NO, detection(noise_x), law, priors=priors).fit("ml")
    found = estimates(fit, "unit", "exponent", "criterion")
    assert found == pytest.approx([4, 1.5, 1.2], rel=1e-3)


@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_the_unit_of_x_changes_only_the_unit_of_the_answer(factor):
    tables = (tasting().assign(ppm=lambda t, k=k: t["ppm"] * k) for k in (1, factor))
    usual, other = (sb.Model(TWO_AFC, t, POWER, subject=False).fit("map").summary() for t in tables)
    scale = np.where(usual.index == "unit", factor, 1)[:, None]
    columns = ["estimate", "lower", "upper"]
    assert other[columns].to_numpy() == pytest.approx(usual[columns].to_numpy() * scale, rel=1e-4)


_INVERSE_LINKS = {"identity": "", "log": "exp", "softplus": "softplus", "logit": "logistic"}


@pytest.mark.parametrize("name", [name for name in TASKS if name not in ("pairs", "mlds", "ranks")])
def test_a_link_written_as_an_equation_is_the_ordinary_formula_in_every_family(name):
    family, table = simulated(name, subjects=6, trials=60)
    table = table.assign(x=table["who"].str[1:].astype(int))
    for parameter in as_written(family, table).design.parameters:
        if not parameter.takes_formula:
            continue
        line = as_written(family, table, {parameter.name: "x"}).fit("ml")
        inner, priors = "b * x", {"b": "Normal(0, 0.2)"}
        if parameter.prior:  # A multiplier has no level of its own.
            inner, priors["a"] = "a + b * x", f"Normal({-2 if parameter.neutral == 0 else 1}, 1)"
        law = {parameter.name: f"= {_INVERSE_LINKS[parameter.link.kind]}({inner})"}
        fit = as_written(family, table, law, priors=priors).fit("ml")
        assert fit.loglik == pytest.approx(line.loglik, abs=1e-4), parameter.name


def test_a_scale_of_items_can_follow_a_law():
    rng = np.random.default_rng(1)
    shown = np.sort([rng.choice(DOSES, 3, replace=False) for _ in range(600)])

    def difference(unit, exponent):
        return (shown / unit) ** exponent @ [1, -2, 1]

    second = difference(2, 0.6) + rng.standard_normal(600) > 0
    table = pd.DataFrame(shown, columns=list("ijk")).assign(second=second * 1)
    family = sb.DifferenceScaling(stimulus=list("ijk"), response="second")
    fit = sb.Model(family, table, "= power(item, unit, exponent)").fit("ml")
    best = optimize.minimize(
        lambda p: -stats.norm.logcdf((2 * second - 1) * difference(*np.exp(p))).sum(), [0, 0]
    )
    unit, exponent = np.exp(best.x)
    assert estimates(fit, "unit", "exponent") == pytest.approx([unit, exponent], rel=1e-3)
    scale = fit.estimates("d_prime")["estimate"]
    assert scale.tolist() == pytest.approx((DOSES / unit) ** exponent, rel=1e-3)
    assert "power(item" in refusal(sb.Model, family, table, "= 2 * a", priors={"a": "Normal(0, 1)"})


def test_a_parameter_can_be_fixed_or_tied_to_the_main_one():
    family, table = simulated("rating")
    equal = as_written(family, table, {"sigma": "= 1"}).fit("ml")
    ordinary = sb.Rating(stimulus="shown", response=family.response, equal_variance=True)
    assert equal.loglik == pytest.approx(as_written(ordinary, table).fit("ml").loglik)
    tied = as_written(
        family, table, {"sigma": "= 1 + k * d_prime"}, priors={"k": "HalfNormal(0.2)"}
    )
    d_prime, sigma = estimates(as_written(family, table).fit("ml"), "d_prime", "sigma")
    assert estimates(tied.fit("ml"), "k") == pytest.approx([(sigma - 1) / d_prime], rel=1e-4)


_NUMBER = st.floats(0.25, 4).map(lambda x: (f"{x!r}", x))
_LEAF = _NUMBER | st.just(("x", 1.5))
_BY_HAND = {"+": np.add, "-": np.subtract, "*": np.multiply, "max": max, "min": min}


def _joined(parts):
    sign, (left, a), (right, b) = parts
    text = f"{sign}({left}, {right})" if sign.isalpha() else f"(({left}) {sign} abs({right})^1.5)"
    return text, _BY_HAND[sign](a, b if sign.isalpha() else abs(b) ** 1.5)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.recursive(
        _LEAF, lambda s: st.tuples(st.sampled_from(list(_BY_HAND)), s, s).map(_joined), max_leaves=6
    )
)
def test_an_equation_has_the_value_of_its_arithmetic(case):
    text, expected = case
    found = equation_value(parse_equation(text), numpy_ops, {"x": np.array([1.5])}.__getitem__)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


# The default model.


def test_a_laws_parameters_are_main_ones_and_its_formulas_give_the_same_model():
    model = sb.Model(TWO_AFC, tasting(), {"d_prime": POWER, "unit": "juice"}, subject="who")
    by_person = "juice + (1 + S(juice) | who)"
    assert model.formulas == {"d_prime": POWER, "unit": by_person, "exponent": by_person}
    again = pickle.loads(pickle.dumps(as_written(TWO_AFC, tasting(), model.formulas)))
    assert again.formulas == model.formulas


def test_only_a_bias_takes_a_laws_column():
    family, table = simulated("rating", subjects=6)
    table = table.assign(week=table["who"].str[1:].astype(int))
    found = sb.Model(family, table, "= weber(week, a, b)", subject=False).formulas
    assert {name for name, text in found.items() if text == "week"} == {"criterion", "spread"}


def test_a_users_name_takes_the_place_of_a_derived_quantity():
    fit = sb.Model(YES_NO, detection(0), "= power(ppm, alpha, beta)").fit("ml")
    assert estimates(fit, "beta") == pytest.approx([1.5], rel=1e-3)


# What is refused.

POSITIVE, ANY = "HalfNormal(1)", "Normal(0, 1)"


@pytest.mark.parametrize(
    ("formulas", "priors", "words"),
    [
        ("= power(pmm, unit, exponent)", {}, ["'pmm' is not in the table", "'ppm'"]),
        ("= rate * pmm", {"rate": POSITIVE}, ["'pmm' is not a column", "Did you mean 'ppm'"]),
        ("= rate * ppm", {}, ["'rate'", "has no prior", "priors="]),
        ("= a + proportional(ppm, rate)", {"a": POSITIVE}, ["'rate'", "has no prior"]),
        ("= rate * ppm", {"rate": ANY}, ["leaves the range of d′", "must not be negative"]),
        ("= rate * (ppm - 2)", {"rate": POSITIVE}, ["whatever its parameters", "where ppm is 1"]),
        ("= a / (ppm - 1)", {"a": POSITIVE}, ["no finite value where ppm is 1"]),
        ("= power(ppm - 2, unit, exponent)", {}, ["values of 0 or more"]),
        ("= a * b * ppm", {"a": POSITIVE, "b": POSITIVE}, ["cannot tell `a` and `b` apart"]),
        ({"d_prime": POWER, "unit": "C(ppm)"}, {}, ["cannot tell `unit` and `exponent` apart"]),
        ("= power(juice, unit, exponent)", {}, ["'juice' holds 'apple'", "as its formula"]),
        ("= power(ppm, who, exponent)", {}, ["'who' could be a parameter or the column"]),
        ("= exponential(ppm, a, b, ppm)", {}, ["'ppm' stands both for a column and for a"]),
        ("= exponential(`PPM`, a, b, PPM)", {}, ["'PPM' stands both for a column and for a"]),
        ("= power(ppm, pd, exponent)", {}, ["'pd'", "another name"]),
        ("= rate * ppm + (1 | who)", {"rate": POSITIVE}, ["no group term"]),
        ("= rate * correct", {"rate": POSITIVE}, ["response 'correct'"]),
        ("= 2 * d_prime", {}, ["depends on d_prime itself"]),
        ("= 0.1 * ppm", {}, ["nothing to estimate"]),
        ("= open(ppm)", {}, ["no code is run"]),
        ("= power(ppm, unit)", {}, ["expected a comma"]),
        ("power(ppm, unit, exponent)", {}, [repr(POWER)]),
        ({"d_prime": POWER, "units": "juice"}, {}, ["Did you mean 'unit'"]),
        ({"d_prime": POWER, "unit": "= 2 * a"}, {"a": POSITIVE}, ["cannot have one of its own"]),
    ],
)
def test_a_fault_in_a_law_gets_an_error_that_names_it(formulas, priors, words):
    message = refusal(sb.Model, TWO_AFC, tasting(), formulas, priors=priors, subject=False)
    assert all(each in message for each in words), message


def test_a_law_with_more_parameters_than_levels_is_refused():
    message = refusal(sb.Model, TWO_AFC, exact_counts(np.array([0, 1.0]), x=[0, 4]), POWER)
    assert "cannot tell `unit` and `exponent` apart: it has 'ppm' only at" in message


def test_an_empty_value_where_a_law_acts_is_refused_with_its_row():
    table = exact_counts(DOSES / 8, x=[0, 1, np.nan, 4, 8, 16])
    assert "'ppm', which d′ depends on, is empty" in refusal(sb.Model, TWO_AFC, table, POWER)

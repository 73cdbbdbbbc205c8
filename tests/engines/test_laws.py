"""NumPy, its jets, LLVM and PyTensor give a law one likelihood, and the same derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import senspy_bayes as sb
from calibration.law_experiments import yes_no
from senspy_bayes.design.laws.equation import _STEPS
from senspy_bayes.design.split import without_groups
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.optimize.objective import Objective
from senspy_bayes.engines.sample.density import compiled_density
from senspy_bayes.engines.sample.partial_centring import numpy_density
from senspy_bayes.engines.sample.pilot import Pilot, run_pilot
from senspy_bayes.numerics import numpy_ops
from tests.helpers import as_written
from tests.pymc_support import near_the_mode, pymc_density

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

X = np.array([0, 0.5, 1, 2, 3.0])
COUNTS = {"response": "yes", "trials": "n"}
YES_NO, TWO_AFC = sb.YesNo(stimulus="shown", **COUNTS), sb.ForcedChoice("2afc", **COUNTS)
POSITIVE = dict.fromkeys("ab", "LogNormal(0, 0.3)")
# Each step of an equation, in use and in NumPy. All meet x = 0 on signal trials.
STEPS = {
    "power": ("power(x, a, b)", lambda x, a, b: (x / a) ** b),
    "proportional": ("proportional(x, a) + b", lambda x, a, b: a * x + b),
    "exponential": ("exponential(x, a, c, b)", lambda x, a, b, c: c + (a - c) * np.exp(-x / b)),
    "weber": ("weber(x, a, b)", lambda x, a, b: a + b * x),
    "exp": ("a * exp(-b * x)", lambda x, a, b: a * np.exp(-b * x)),
    "log": ("log(a + b * x) + log(2)", lambda x, a, b: np.log(2 * (a + b * x))),
    "log10": ("a * log10(b + x)", lambda x, a, b: a * np.log10(b + x)),
    "log2": ("a + b * log2(1 + x)", lambda x, a, b: a + b * np.log2(1 + x)),
    "sqrt": ("sqrt(a * x) + b * sqrt(x + 1)", lambda x, a, b: (a * x) ** 0.5 + b * (x + 1) ** 0.5),
    "abs": ("a * abs(x - b)", lambda x, a, b: a * abs(x - b)),
    "softplus": ("softplus(a * x - b)", lambda x, a, b: np.logaddexp(0, a * x - b)),
    "logistic": ("a * logistic(x - b)", lambda x, a, b: a * special.expit(x - b)),
    "pnorm": ("a * pnorm(x - b)", lambda x, a, b: a * special.ndtr(x - b)),
    "min": ("min(a * x, b) + min(x, 1)", lambda x, a, b: np.fmin(a * x, b) + np.fmin(x, 1)),
    "max": ("max(a * x, b) - max(1, x)", lambda x, a, b: np.fmax(a * x, b) - np.fmax(1, x)),
    # The branch that is not taken has no value, and must add nothing to the gradient.
    "ifelse": (
        "ifelse(x > 0, a * log(b * x), a)",
        lambda x, a, b: a * np.log(np.where(x > 0, b * x, np.e)),
    ),
    "+": ("a + b * x + 0.1", lambda x, a, b: a + b * x + 0.1),
    "-": ("-a + (1 - b) * (-x)", lambda x, a, b: (b - 1) * x - a),
    "*": ("0.2 * a * (b + x) * x", lambda x, a, b: a * (b + x) * x / 5),
    "/": ("a * x / (b + x) + 1 / (1 + x)", lambda x, a, b: a * x / (b + x) + 1 / (1 + x)),
    "^": (
        "(x^b + a^x + (a - x)^2 + b^(-2) + (a * x)^1.5 + 2^a + a^0) / 9",
        lambda x, a, b: (x**b + a**x + (a - x) ** 2 + b**-2 + (a * x) ** 1.5 + 2**a + 1) / 9,
    ),
    "<": ("a + b * (x < 1)", lambda x, a, b: a + b * (x < 1)),
    ">": ("a + b * (a * x > 1.2)", lambda x, a, b: a + b * (a * x > 1.2)),
    "<=": ("a + b * (x <= 1)", lambda x, a, b: a + b * (x <= 1)),
    ">=": ("a + b * (x >= 1)", lambda x, a, b: a + b * (x >= 1)),
}


def table_of(people=1):
    """Return signal trials at each x, and noise trials whose x is empty."""
    table = pd.DataFrame({"x": [*X, np.nan], "shown": [1] * len(X) + [0], "n": 30})
    table = table.merge(pd.DataFrame({"who": range(people)}), how="cross")
    chance = special.ndtr(0.7 * table["x"].fillna(0) - 0.5)
    return table.assign(yes=np.random.default_rng(0).binomial(30, chance))


def model_of(step):
    text = STEPS[step][0]
    priors = {"c": "LogNormal(0, 0.3)"} if step == "exponential" else {}
    return sb.Model(YES_NO, table_of(), f"= {text}", priors=POSITIVE | priors, subject=False)


def slopes_of(function, x, step=1e-6):
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )


def density_in_numpy(design, pilot):
    def density(x):
        with np.errstate(all="ignore"):
            return numpy_density(design, pilot.centrings, pilot.choices, x[None])[0]

    return density


def assert_same_in_llvm(design, pilot, points):
    expected, compiled = density_in_numpy(design, pilot), compiled_density(design, pilot)
    for x in points:
        assert np.isfinite(expected(x))
        assert compiled(x)[0] == pytest.approx(expected(x), abs=1e-8)
        np.testing.assert_allclose(compiled(x)[1], slopes_of(expected, x), rtol=1e-5, atol=1e-5)


def assert_same_in_pymc(model, pilot, points):
    ours, theirs = compiled_density(model.design, pilot), pymc_density(model.pymc_model)
    with np.errstate(all="ignore"):
        found = [theirs(x) for x in points]
    assert np.ptp([ours(x)[0] - value for x, (value, _) in zip(points, found, strict=True)]) < 1e-8
    for x, (_, gradient) in zip(points, found, strict=True):
        np.testing.assert_allclose(gradient, ours(x)[1], rtol=1e-8, atol=1e-8, equal_nan=False)


def with_jets(design, pilot, x):
    """Return the pooled log-posterior with its gradient and Hessian in the free coordinates."""
    free, whole = ~design.discrete, np.zeros((1, design.size))
    whole[0, free], whole[0, ~free] = x[: free.sum()], pilot.choices
    with np.errstate(all="ignore"):
        objective = Objective.of(without_groups(design), "bayes")
        value, gradient, hessian = objective.derivatives(whole, np.zeros(1, dtype=int))
    return value[0], gradient[0, free], hessian[0][np.ix_(free, free)]


def assert_jets_have_the_derivatives(design, pilot, x):
    value, gradient, hessian = with_jets(design, pilot, x)
    assert np.isfinite(value)
    x = x[: len(gradient)]
    for k, exact in enumerate((gradient, hessian)):
        expected = slopes_of(lambda at, k=k: with_jets(design, pilot, at)[k], x)
        np.testing.assert_allclose(exact, expected, rtol=1e-5, atol=1e-5)


def test_the_sweep_has_every_step():
    assert set(STEPS) == set(_STEPS)


@pytest.mark.parametrize("step", STEPS)
def test_numpy_has_the_likelihood_of_the_arithmetic_and_jets_its_derivatives(step):
    design, table = model_of(step).design, table_of()
    own = {name: 0.3 - 0.2 * k for k, name in enumerate("abc") if name in design.predictors}
    x = np.ones(design.size)
    for name, working in (own | {"criterion": 0.4}).items():
        x[design.predictors[name].index] = working
    d_prime = STEPS[step][1](X, *(design.parameter(n).link.inverse(numpy_ops, own[n]) for n in own))
    chance = special.ndtr(np.r_[d_prime, 0] - 0.4)
    expected = stats.bernoulli.logpmf([[1], [0]], chance) * [table["yes"], 30 - table["yes"]]
    objective, first = Objective.of(design, "ml"), np.zeros(1, dtype=int)
    assert objective.value(x[None], first)[0] == pytest.approx(expected.sum(), abs=1e-8)
    pilot = Pilot(x[~design.discrete], x[~design.discrete], x[design.discrete])
    assert_jets_have_the_derivatives(design, pilot, pilot.centre)


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS)
def test_llvm_and_pymc_have_each_step(step):
    model = model_of(step)
    points = near_the_mode(pilot := run_pilot(model.design))
    assert_same_in_llvm(model.design, pilot, points)
    assert_same_in_pymc(model, pilot, points)


def _rated():
    counts = np.random.default_rng(0).integers(3, 12, (6, 4))
    table = table_of().join(pd.DataFrame(counts, columns=list("pqrs")))
    formulas = {"d_prime": "= power(x, a, b)", "sigma": "= 1 + k * d_prime"}
    family = sb.Rating(stimulus="shown", response=list("pqrs"))
    return as_written(family, table, formulas, priors={"k": "HalfNormal(0.3)"})


def _curve(formulas, **priors):
    table = table_of(5).dropna().assign(shown=lambda t: t["x"], x=lambda t: t["who"])
    family = sb.Psychometric(stimulus="shown", lapse="free", **COUNTS)
    return as_written(family, table, formulas, priors=priors)


POWER = "= power(x, a, b)"
MODELS = {
    "subjects": lambda: sb.Model(YES_NO, table_of(5), POWER, subject="who"),
    "d′ of 0 in a forced choice": lambda: sb.Model(TWO_AFC, table_of().dropna(), POWER),
    "d′ of 0 in a triangle panel": lambda: sb.Model(
        sb.ForcedChoice("triangle", **COUNTS), table_of(5).dropna(), POWER, subject="who"
    ),
    "a constant": lambda: sb.Model(YES_NO, table_of(), {"d_prime": POWER, "criterion": "= 0.5"}),
    "a law in another": _rated,
    "a scale": lambda: _curve({"scale": "= weber(x, a, b)"}),
    "a lapse of 0": lambda: _curve({"lapse": "= a * x"}, a="Uniform(0, 0.05)"),
}


@pytest.mark.parametrize("name", MODELS)
def test_llvm_and_jets_have_the_density_of_numpy(name):
    design = MODELS[name]().design
    points = near_the_mode(pilot := run_pilot(design))
    assert_same_in_llvm(design, pilot, points)
    assert_jets_have_the_derivatives(design, pilot, points[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_pymc_has_the_density_of_llvm(name):
    model = MODELS[name]()
    assert_same_in_pymc(model, pilot := run_pilot(model.design), near_the_mode(pilot))


# Each leaves the range, or has no value, where `a` is 1 or more. The prior is centred on 0.
BEYOND = {
    "a negative d′": lambda: sb.Model(
        TWO_AFC, table_of().dropna(), "= 3 - a * x", priors={"a": "Normal(0, 0.5)"}
    ),
    "the root of a negative number": lambda: sb.Model(
        YES_NO, table_of(), "= sqrt(3 - a * x)", priors={"a": "Normal(0, 0.5)"}
    ),
    "a negative scale": lambda: _curve({"scale": "= 4 - a * x"}, a="Normal(0, 0.5)"),
    "a negative lapse": lambda: _curve({"lapse": "= (4 - a * x) / 99"}, a="Normal(0, 0.5)"),
}


def either_side(model):
    """Return the pilot, a point within the range and one at its edge, and one beyond."""
    design = model.design
    points = (pilot := run_pilot(design)).centre[None].repeat(3, axis=0)
    place = (~design.discrete)[: design.predictors["a"].index.start].sum()
    points[:, place] = np.array([0.2, 0.99, 1.01]) / 0.5
    return pilot, points[:2], points[2]


@pytest.mark.parametrize("name", BEYOND)
def test_beyond_its_range_a_law_is_impossible_and_within_it_has_a_gradient(name):
    design = (model := BEYOND[name]()).design
    pilot, within, beyond = either_side(model)
    assert_same_in_llvm(design, pilot, within)
    assert_jets_have_the_derivatives(design, pilot, within[1])
    assert with_jets(design, pilot, beyond)[0] == -np.inf
    # A sampler rejects NaN as it does −∞.
    assert not density_in_numpy(design, pilot)(beyond) > -np.inf
    assert not compiled_density(design, pilot)(beyond)[0] > -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", BEYOND)
def test_beyond_its_range_a_law_is_impossible_in_pymc(name):
    pilot, within, beyond = either_side(model := BEYOND[name]())
    assert_same_in_pymc(model, pilot, within)
    with np.errstate(all="ignore"):
        assert pymc_density(model.pymc_model)(beyond)[0] == -np.inf


def test_an_exponential_law_keeps_its_digits_on_the_way_to_a_straight_line():
    x = np.arange(5.0)
    table = {"x": x, "yes": 1e4 * special.ndtr((0.5 + 0.1 * x**2) / 2**0.5) // 1, "n": [10_000] * 5}
    fit = sb.Model(TWO_AFC, table, "= exponential(x, initial, final, time)").fit("ml")
    line = sb.Model(TWO_AFC, table, "= weber(x, floor, fraction)").fit("ml")
    assert fit.status == "unbounded"
    assert fit.loglik == pytest.approx(line.loglik, abs=1e-3)


def test_the_level_on_which_a_power_law_steps_keeps_its_own_estimate():
    table = {"x": [1, 2, 4, 8], "yes": [9, 10, 15, 20], "n": [20] * 4}
    fit = sb.Model(TWO_AFC, table, POWER).fit("ml")
    expected = [0, 0, 2**0.5 * special.ndtri(0.75), np.inf]
    np.testing.assert_allclose(fit.estimates("d_prime")["estimate"], expected, atol=1e-3)


@pytest.mark.parametrize("onset", [1.5, 4.5, 7.5])
def test_a_broken_stick_is_identified_and_its_bend_is_found(onset):
    x = np.arange(10.0)
    chance = special.ndtr(np.fmax(0.4 * (x - onset), 0) / 2**0.5)
    table = {"x": x, "yes": np.round(1e5 * chance), "n": [100_000] * 10}
    priors = {"rate": "HalfNormal(1)", "onset": "Normal(10, 5)"}
    fit = sb.Model(TWO_AFC, table, "= max(0, rate * (x - onset))", priors=priors).fit("ml")
    assert fit.estimates("onset")["estimate"].item() == pytest.approx(onset, abs=0.01)


def test_the_marginal_likelihood_has_its_gradient_and_takes_none_in_the_columns():
    design = MODELS["subjects"]().design
    likelihood = MarginalLikelihood(design, np.ones(design.discrete.sum()), priors=False)
    assert list(likelihood.cells.inputs) == ["a", "b", "criterion"]
    x, nodes = np.linspace(0.1, 0.5, likelihood.coordinates.size), (9, 9, 9)
    expected = slopes_of(lambda at: likelihood.values(at[None], nodes)[0], x, 1e-4)
    # Several points at once are computed as copies of the cells.
    for found in likelihood.gradients(np.array([x, x]), nodes)[1]:
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_a_profile_that_stalls_on_laplaces_jumps_is_followed_with_nodes():
    table = yes_no(np.random.default_rng(4), people=10, trials=20)
    family = sb.YesNo(stimulus="shown", response="yes", trials="n")
    model = sb.Model(family, table, "= power(ppm, unit, exponent)")
    usual, with_nodes = (
        model.fit("ml", quadrature=nodes).estimates("unit")[["lower", "upper"]].to_numpy()
        for nodes in (None, 7)
    )
    assert usual == pytest.approx(with_nodes, rel=0.02)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, special, stats

import senspy_bayes as sb
from senspy_bayes.engines.marginal.curvature import inverse_roots
from senspy_bayes.engines.marginal.likelihood import MarginalLikelihood
from senspy_bayes.engines.marginal.starts import pooled_start
from senspy_bayes.estimates.summary import summary_variables
from tests import examples
from tests.engines.marginal import integrals
from tests.examples import simulated
from tests.helpers import as_written

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")


def function_of(model, priors=False):
    """Return a model's marginal likelihood, and an ordinary point."""
    design = model.design
    fixed = pooled_start(design)
    likelihood = MarginalLikelihood(design, fixed[design.discrete], priors)
    spreads = 0.4 + 0.2 * np.sin(
        np.arange(likelihood.coordinates.size - likelihood.coordinates.free)
    )
    return likelihood, np.r_[fixed[~design.discrete], spreads]


def assert_exact_gradient(likelihood, x, nodes):
    direction = np.cos(np.arange(len(x)))
    with np.errstate(all="ignore"):
        slope = likelihood.gradients(x[None], nodes)[1][0] @ direction
        above, below = likelihood.values(x + np.outer([1e-4, -1e-4], direction), nodes)
    assert slope == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("name", examples.TASKS)
def test_every_family_has_exact_gradients(name):
    family, table = simulated(name, subjects=6, trials=30, spread=0.3)
    main = family.parameters()[0].name
    likelihood, x = function_of(as_written(family, table, {main: "1 + (1 | half)"}))
    for nodes in (1, 3):
        assert_exact_gradient(likelihood, x, (nodes,) * len(likelihood.laplace))


def test_effects_that_share_an_sd_have_exact_gradients():
    family, table = simulated("yesno", subjects=12, trials=30, spread=0.3)
    table = table.assign(who=np.arange(24) // 6, third=np.arange(24) // 2 % 3)
    likelihood, x = function_of(sb.Model(family, table, "C(third)", subject="who"))
    assert len(likelihood.laplace) == 6
    assert_exact_gradient(likelihood, x, likelihood.laplace)


@pytest.mark.parametrize("nodes", [(1, 1, 1), (2, 2, 2)])
@pytest.mark.parametrize(
    ("formulas", "priors"),
    [
        ({"d_prime": "half + (1 | who)", "gaps": "1 + (1 | who)"}, {}),
        ({"d_prime": "1 + (1 | who)", "gaps": "1 + (1 | who)"}, {"effect(who)": "StudentT(4)"}),
        ({"d_prime": "1 + (1 | who)", "gaps": "1 + (1 || who)"}, {"sd": "Uniform(0, 2)"}),
    ],
)
def test_gradients_hold_for_vectors_heavy_tails_and_priors(formulas, priors, nodes):
    family, table = simulated("rating", subjects=6, spread=0.3)
    model = as_written(family, table, formulas, priors={**priors, "d_prime": "Uniform(-1, 4)"})
    assert_exact_gradient(*function_of(model, priors=True), nodes)


def test_gradients_hold_with_many_effects():
    counts = np.random.default_rng(0).multinomial(80, np.full(10, 0.1), 8)
    table = pd.DataFrame(counts).add_prefix("n").assign(who=np.arange(8) // 2, old=[0, 1] * 4)
    family = sb.Rating(stimulus="old", response=list(table)[:10])
    likelihood, x = function_of(sb.Model(family, table, {"gaps": "1 + (1 | who)"}))
    assert_exact_gradient(likelihood, x, (1,) * 8)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.sampled_from([3, 12, 45]))
def test_the_sparse_laplace_equals_a_dense_one_for_any_crossing(seed, labs):
    rng, n = np.random.default_rng(seed), 240
    table = pd.DataFrame({"who": np.arange(n) % 50, "item": rng.integers(5, size=n)})
    table = table.assign(
        lab=table["who"] % labs, old=rng.integers(2, size=n), said=rng.random(n) < 0.6
    )
    formulas = {"d_prime": "1 + (1 | item)", "criterion": "1 + (1 | item) + (1 | who) + (1 | lab)"}
    likelihood, x = function_of(
        sb.Model(sb.YesNo(stimulus="old", response="said"), table, formulas)
    )
    point, columns = likelihood.coordinates.points(x[None]), []
    weights = {"d_prime": table["old"].to_numpy() - 0.5, "criterion": -np.ones(n)}
    for grouping, own in zip(likelihood.design.groupings, point.groups, strict=True):
        z = np.column_stack([weights[effect.name] for effect in grouping.effects])
        loadings = z @ (own.sd[0, :, None] * own.cholesky[0])
        member = pd.get_dummies(table[grouping.name]).to_numpy(float)
        columns.append((member[:, :, None] * loadings[:, None]).reshape(n, -1))
    sign = 2.0 * table["said"].to_numpy() - 1
    a, offset = np.hstack(columns) * sign[:, None], (x[0] * weights["d_prime"] - x[1]) * sign
    u = np.zeros(a.shape[1])
    for _ in range(20):
        eta = offset + a @ u
        ratio = np.exp(stats.norm.logpdf(eta) - special.log_ndtr(eta))
        hessian = a.T * (ratio * (eta + ratio)) @ a + np.eye(len(u))
        u = u + np.linalg.solve(hessian, a.T @ ratio - u)
    dense = special.log_ndtr(eta).sum() - u @ u / 2 - np.linalg.slogdet(hessian)[1] / 2
    assert likelihood.values(x[None], likelihood.laplace)[0] == pytest.approx(dense, abs=1e-6)
    assert_exact_gradient(likelihood, x, likelihood.laplace)


@pytest.mark.parametrize("name", ["dod", "samediff"])
def test_a_differencing_panel_equals_brute_force(name):
    family, table = simulated(name, subjects=12, trials=15, spread=0.9, main=1.2, seed=3)
    fit = sb.Model(family, table, subject="who").fit("ml")
    value = {row: fit.inference.at_best(estimand)[0] for row, estimand in _parts(fit).items()}
    u, log_weights = integrals.grid(2, 201)
    rho = value["cor(d_prime, tau | who)"].item()
    mean = np.log(np.expm1(value["d_prime"]))
    d_prime = integrals.softplus(mean + value["sd(d_prime | who)"] * u[:, 0])
    stretch = value["sd(tau | who)"] * (rho * u[:, 0] + np.sqrt(max(1 - rho**2, 0)) * u[:, 1])
    tau = value["tau"] * np.exp(stretch)[:, None]
    both = np.hstack([integrals.differencing(delta, tau) for delta in (0 * d_prime, d_prime)])
    exact = integrals.marginal(both, integrals.counts_by_subject(table), log_weights)
    assert fit.loglik == pytest.approx(exact, abs=1e-4)


def _parts(fit):
    return {variable.name: variable.estimand for variable in summary_variables(fit.design)}


@pytest.mark.parametrize(("main", "spread"), [(1.8, 0.6), (0.01, 1.5)])
def test_a_triangle_panel_has_the_maximum_that_brute_force_finds(main, spread):
    family, table = simulated("forced_choice", subjects=25, trials=12, spread=spread, main=main)
    fit, counts = (
        sb.Model(family, table, subject="who").fit("ml"),
        integrals.counts_by_subject(table),
    )
    best = optimize.minimize(lambda x: -integrals.triangle_loglik(counts, *x), [0.5, 1.0])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert fit.inference.best.groups[0].sd.item() == pytest.approx(abs(best.x[1]), abs=5e-3)


def test_student_t_effects_equal_brute_force():
    family, table = simulated("forced_choice", subjects=20, trials=20, spread=0.9)
    fit = sb.Model(family, table, subject="who", priors={"effect(who)": "StudentT(3)"}).fit("ml")
    best = fit.inference.best
    angle = np.linspace(-1, 1, 4003)[1:-1] * np.pi / 2  # u = tan(angle) takes in the whole tails.
    log_weights = stats.t.logpdf(np.tan(angle), 3) + np.log(np.diff(angle)[0] / np.cos(angle) ** 2)
    nodes = np.clip(np.tan(angle), -60, 60)[:, None], log_weights
    counts = integrals.counts_by_subject(table)
    exact = integrals.triangle_loglik(counts, best.fixed.item(), best.groups[0].sd.item(), nodes)
    assert fit.loglik == pytest.approx(exact, abs=1e-4)


def test_a_curvature_that_overflows_spoils_only_its_own_factor():
    matrices = np.array([np.diag([4.0, 9, 16]), np.diag([4.0, -1, 1]), np.full((3, 3), np.inf)])
    sound, raised, spoilt = inverse_roots(matrices, least=1.0)
    assert np.array([sound, raised]) == pytest.approx(np.eye(3) / [[[2, 3, 4]], [[2, 1, 1]]])
    assert np.isnan(spoilt.diagonal()).all()

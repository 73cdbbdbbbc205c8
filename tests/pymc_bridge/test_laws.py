"""A law in PyMC, and in `idata`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.stats import norm

import senspy_bayes as sb
from tests.helpers import refusal
from tests.pymc_support import UNCOMPILED, assert_same_density, predicted, thinned

pytestmark = pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")

FAMILY = sb.YesNo(stimulus="s", response="yes", trials="n")
TABLE = pd.DataFrame({"x": [0, 3, 6, 12], "s": [0, 1, 1, 1], "yes": [16, 31, 50, 84], "n": 100})
PRIORS = {"a": "HalfNormal(10)", "b": "HalfNormal(2)"}


@pytest.fixture(scope="module")
def fit():
    return sb.Model(FAMILY, TABLE, "= (x / a)^b", priors=PRIORS).fit(seed=1, draws=100, chains=2)


def test_idata_has_the_governed_parameter_and_the_laws_column(fit):
    posterior = fit.idata["posterior"]
    assert set(posterior.data_vars) == {"a", "b", "criterion", "d_prime"}
    expected = (6 / posterior["a"]) ** posterior["b"]
    np.testing.assert_allclose(posterior["d_prime"].sel(x="6"), expected)
    constant = fit.idata["constant_data"]
    assert set(constant.data_vars) == {"stimulus", "column(d_prime: x)", "checksums"}
    assert constant["column(d_prime: x)"].values.tolist() == [0, 3, 6, 12]


def test_do_sets_a_laws_parameters(fit):
    graph = pm.do(fit.model.pymc_model, {"a": 12.0, "b": 2.0, "criterion": 0.0})
    shares = predicted(thinned(fit.idata, 2), graph).mean(["chain", "draw"])[:, 1] / 100
    assert shares.values == pytest.approx(norm.cdf((TABLE["x"] / 12) ** 2), abs=0.02)


def test_the_trace_of_another_equation_or_unit_is_refused(fit):
    trace = fit.idata.copy()
    del trace["posterior"]["d_prime"]  # A trace from PyMC does not have it.
    respaced = sb.Model(FAMILY, TABLE, "=(x/a)^b", priors=PRIORS).from_trace(trace)
    assert respaced.loglik == pytest.approx(fit.loglik)
    for table, law in ((TABLE, "= x^b / a"), (TABLE.assign(x=TABLE["x"] * 2), "= (x / a)^b")):
        model = sb.Model(FAMILY, table, law, priors=PRIORS)
        assert "cannot be a fit of this model" in refusal(model.from_trace, trace)


def test_a_scales_boundaries_can_rest_on_a_constant():
    table = {"s": [0] * 3 + [1] * 3, "r": [1, 2, 3] * 2, "n": [30, 20, 10, 10, 20, 30]}
    family = sb.Rating(stimulus="s", response="r", count="n")
    assert_same_density(sb.Model(family, table, {"criterion": "= 0"}))


@pytest.mark.parametrize(
    "prior", ["Normal(0, 5)", pytest.param("Laplace(0, 5)", marks=pytest.mark.slow)]
)
def test_pymc_starts_where_the_equation_has_a_value(prior):
    graph = sb.Model(FAMILY, TABLE, "= x / abs(w)", priors={"w": prior}).pymc_model
    with pytensor.config.change_flags(**UNCOMPILED):
        assert np.isfinite(graph.compile_logp()(graph.initial_point()))


@pytest.mark.slow
def test_outside_its_range_a_law_is_impossible_and_draws_nothing():
    family = sb.ForcedChoice("2afc", response="yes", trials="n")
    priors = {"a": "Normal(0.3, 0.4)", "b": pm.Gamma.dist(2, 20)}
    graph = sb.Model(family, TABLE, "= a + b * x", priors=priors).pymc_model
    with pytensor.config.change_flags(**UNCOMPILED):
        outside = pm.do(graph, {"a": -1.0})
        assert outside.compile_logp()(outside.initial_point()) == -np.inf
    with pytest.raises(ValueError, match="left its parameter's range"):
        pm.sample_prior_predictive(50, model=graph, random_seed=1, compile_kwargs=UNCOMPILED)

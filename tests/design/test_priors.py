import contextlib
import json

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.design.priors import parse_prior, plain_priors
from senspy_bayes.numerics import numpy_ops


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("halfnormal(sigma=2)", stats.halfnorm(0, 2)),
        ("StudentT(3, 1, 2)", stats.t(3, 1, 2)),
        ("HalfCauchy(2)", stats.halfcauchy(0, 2)),
        ("LogNormal(0.5, 0.3)", stats.lognorm(0.3, 0, np.exp(0.5))),
        ("pm.Gamma(2, beta=4)", stats.gamma(2, 0, 0.25)),
        ("Exponential(2)", stats.expon(0, 0.5)),
        ("Beta(2, 5)", stats.beta(2, 5)),
        ("Uniform(0, 3)", stats.uniform(0, 3)),
        ("TruncatedNormal(1, 2, lower=0)", stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_arguments_mean_what_they_do_in_pymc(text, expected):
    prior, x = parse_prior(text, "p"), np.array([0.1, 0.4, 0.9])
    np.testing.assert_allclose(prior.log_density(x), expected.logpdf(x))
    np.testing.assert_allclose(prior.quantile(x), expected.ppf(x))
    np.testing.assert_allclose(np.diff(prior.kernel(numpy_ops, x)), np.diff(expected.logpdf(x)))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"dprime": "HalfNormal(2)"}, "Did you mean 'd_prime'"),
        ({"d_prime": "HalfNormel(2)"}, "Did you mean 'HalfNormal'"),
        ({"d_prime": "HalfNormal(-2)"}, "positive `sigma`"),
        ({"d_prime": "Normal(-9, 0.1)"}, "next to no mass"),
        ({"d_prime": 2}, "must be text"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(sb.DataError, match=message):
        sb.discrim(15, 30, "triangle", method="map", priors=priors)


CALLS = st.builds(
    lambda name, numbers: f"{name}({', '.join(map(str, numbers))})",
    st.sampled_from(["Normal", "Gamma", "Beta", "Uniform", "LogNormal", "TruncatedNormal"]),
    st.lists(st.floats(), max_size=4),
)


@given(st.one_of(st.text(max_size=30), CALLS))
def test_any_text_is_a_prior_or_a_data_error(text):
    try:
        prior = parse_prior(text, "d_prime")
    except sb.DataError as error:
        assert "d_prime" in str(error)
    else:
        assert prior.bounds[0] < prior.bounds[1]


PYMC = {
    "Gamma": (lambda: pm.Gamma.dist(4, 3), stats.gamma(4, 0, 1 / 3)),
    "Exponential": (lambda: pm.Exponential.dist(scale=2), stats.expon(0, 2)),
    "Normal by precision": (lambda: pm.Normal.dist(1, tau=4), stats.norm(1, 0.5)),
    "HalfNormal": (lambda: pm.HalfNormal.dist(2), stats.halfnorm(0, 2)),
    "Weibull": (lambda: pm.Weibull.dist(2, 1.5), stats.weibull_min(2, 0, 1.5)),
    "Weibull as text": (lambda: "Weibull(2, beta=1.5)", stats.weibull_min(2, 0, 1.5)),
    "Laplace": (lambda: pm.Laplace.dist(1, 2), stats.laplace(1, 2)),
    "Triangular": (lambda: pm.Triangular.dist(0, 4, 1), stats.triang(0.25, 0, 4)),
    "InverseGamma": (lambda: pm.InverseGamma.dist(3, 2), stats.invgamma(3, 0, 2)),
    "Truncated": (
        lambda: pm.Truncated.dist(pm.Exponential.dist(1), upper=2),
        stats.truncexpon(2),
    ),
    "Mixture": (
        lambda: pm.NormalMixture.dist([0.3, 0.7], [1, 1], [2, 2]),
        stats.norm(1, 2),
    ),
}


@pytest.mark.parametrize("name", PYMC)
def test_a_pymc_distribution_is_plain_data_with_its_own_density(name):
    make, expected = PYMC[name]
    plain = json.loads(json.dumps(plain_priors({"p": make()})))["p"]
    prior, x = parse_prior(plain, "p"), np.array([0.1, 0.4, 0.9])
    np.testing.assert_allclose(prior.log_density(x), expected.logpdf(x), rtol=1e-6)
    np.testing.assert_allclose(expected.cdf(prior.quantile(x)), x, atol=0.004)
    assert prior.bounds == pytest.approx(expected.support())


def test_every_continuous_distribution_of_pymc_is_taken_or_improper():
    for name in pm.distributions.continuous.__all__:
        kind = getattr(pm, name)
        if name in ("Flat", "HalfFlat"):
            with pytest.raises(sb.DataError, match="improper"):
                parse_prior(kind.dist(), "p")
        elif name != "PolyaGamma":  # It needs a package that PyMC does not install.
            made = _AWKWARD[name]() if name in _AWKWARD else _with_enough_arguments(kind)
            x = parse_prior(made, "p").quantile(np.array([0.3, 0.6]))
            expected = pm.logp(made, x).eval(mode="FAST_COMPILE")
            np.testing.assert_allclose(parse_prior(made, "p").log_density(x), expected, 1e-6, 1e-6)


_AWKWARD = {
    "Interpolated": lambda: pm.Interpolated.dist(np.arange(4.0), np.array([1.0, 2, 3, 1])),
    "Uniform": lambda: pm.Uniform.dist(1, 3),
    "Triangular": lambda: pm.Triangular.dist(0, 3, 1),
    "TruncatedNormal": lambda: pm.TruncatedNormal.dist(0, 2, lower=1, upper=3),
    "ExGaussian": lambda: pm.ExGaussian.dist(1, 2, nu=3),
    "SkewStudentT": lambda: pm.SkewStudentT.dist(2, 3, mu=0, sigma=1),
}


def _with_enough_arguments(kind):
    for arguments in ((2.0, 3.0), (2.0,), (2.0, 3.0, 1.5)):
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            return kind.dist(*arguments)
    raise AssertionError(kind)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Poisson.dist(3), "discrete"),
        (lambda: pm.Normal.dist([0, 1], 1), "several values"),
        (lambda: pm.Normal.dist(pm.Normal.dist(), 1), "itself random"),
        (lambda: 2 * pm.Normal.dist(), "not a distribution"),
        (lambda: pm.Weibull.dist(-1, 1), "out of range"),
        (lambda: pm.Gumbel.dist(-90, 1), "next to no mass"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(make, message):
    with pytest.raises(sb.DataError, match=message):
        sb.discrim(15, 30, "triangle", method="map", priors={"d_prime": make()})


def test_a_general_prior_gives_the_posterior_of_a_grid_and_is_saved(tmp_path):
    d = np.linspace(0, 8, 8001)
    likelihood = stats.binom.pmf(18, 30, sb.proportion_correct("triangle", d))
    posterior = likelihood * stats.laplace(0.5, 0.7).pdf(d)  # Cut at 0, where d′ ends.
    options = {"priors": {"d_prime": pm.Laplace.dist(0.5, 0.7)}, "seed": 1}
    mode = sb.discrim(18, 30, "triangle", method="map", **options)
    assert mode["d_prime"] == pytest.approx(d[posterior.argmax()], abs=2e-3)
    fit = sb.discrim(18, 30, "triangle", method="bayes", engine="numpy", **options)["fit"]
    median = np.interp(0.5, posterior.cumsum() / posterior.sum(), d)
    assert fit.summary().loc["d_prime", "estimate"] == pytest.approx(median, abs=0.04)
    fit.save(tmp_path / "fit.nc")
    assert "Laplace(0.5, 0.7) cut to [0, inf]" in repr(sb.load(tmp_path / "fit.nc").model)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ("Gamma(mu=2, sigma=1)", "Gamma(4, 2)"),
        ("Exponential(scale=2)", "Exponential(0.5)"),
        ("normal(1, tau=4)", "Normal(1, 0.5)"),
        ("Beta(mu=0.25, nu=8)", "Beta(2, 6)"),
    ],
)
def test_a_prior_may_have_any_of_pymcs_arguments(given, same):
    assert parse_prior(given, "d_prime") == parse_prior(same, "d_prime")


@pytest.mark.parametrize("given", ["Gamma(mu=2, sigma=-1)", "Gamma(mu=2)", "Normal(0, spread=1)"])
def test_wrong_ones_of_those_are_refused(given):
    with pytest.raises(sb.DataError, match="The prior for d_prime"):
        parse_prior(given, "d_prime")

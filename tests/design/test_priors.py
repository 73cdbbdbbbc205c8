import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.design.priors import parse_prior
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

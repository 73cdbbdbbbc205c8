import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from senspy_bayes.numerics import numpy_ops as ops
from senspy_bayes.numerics.jets import Jet

WEIGHTS = np.array([0.5, 1.0, 2.5])
FUNCTIONS = {
    "arithmetic": lambda a, b: (2 - a) * b / (a + 3) - 1 / b + WEIGHTS * a**3,
    "exp and log": lambda a, b: ops.exp(a * b) + ops.log(a + b),
    "softplus": lambda a, b: ops.softplus(a - 3 * b),
    "log1mexp": lambda a, b: ops.log1mexp(-a * b * WEIGHTS),
    "logaddexp": lambda a, b: ops.logaddexp(a * b, b) * ops.logaddexp(0.3, a),
    "log_ndtr": lambda a, b: ops.log_ndtr(a * WEIGHTS - 9 * b),
    "between": lambda a, b: ops.log_ndtr_between(a - 3, a * b * WEIGHTS),
    "between, one bound": lambda a, b: ops.log_ndtr_between(a * b, 4.0),
    "where": lambda a, b: ops.where(WEIGHTS > 0.7, a * b, b) + ops.where(WEIGHTS > 2, 1.0, a),
    "sums": lambda a, b: ops.cumsum(a * b + WEIGHTS)[..., ::-1] * ops.total(a + WEIGHTS),
    "logsumexp": lambda a, b: ops.logsumexp(a * WEIGHTS + b * b),
    "concatenate": lambda a, b: ops.concatenate([a * b, np.zeros(1), b + WEIGHTS, -a]),
}


def with_derivatives(function, point):
    seeds = np.eye(2)[:, :, None]
    jet = function(Jet(point[:1], seeds[0]), Jet(point[1:], seeds[1]))
    return jet.value, jet.gradient + 0 * jet.value, jet.hessian + 0 * jet.value


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_derivatives_match_differences(function):
    point = np.array([0.7, 1.3])
    value, gradient, hessian = with_derivatives(function, point)
    assert value == approx(function(point[:1], point[1:]))
    for j, step in enumerate(1e-5 * np.eye(2)):
        up, down = (with_derivatives(function, point + sign * step) for sign in (1, -1))
        assert gradient[j] == approx((up[0] - down[0]) / 2e-5, rel=1e-6, abs=1e-8)
        assert hessian[j] == approx((up[1] - down[1]) / 2e-5, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("z", [30, 99, 101, 1e4, 1e12])
def test_the_normal_tail_keeps_its_derivatives(z):
    with np.errstate(all="ignore"):
        jet = ops.log_ndtr(Jet(np.array([-z], dtype=float), np.ones((1, 1))))
    # Laplace's continued fraction for the density over the tail area, less z.
    rest = 1 / (z + 2 / (z + 3 / (z + 4 / (z + 5 / z))))
    assert jet.gradient.item() == approx(z + rest, rel=1e-10)
    assert jet.hessian.item() == approx(-(z + rest) * rest, rel=1e-6)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (30, 31), (-31, -30), (0.5, 0.500001)])
def test_an_interval_keeps_its_precision_in_both_tails(low, high):
    expected = integrate.quad(stats.norm.pdf, low, high, epsabs=0)[0]
    found = ops.log_ndtr_between(np.array([low], float), np.array([high], float))
    assert found == approx(np.log(expected), abs=1e-8)

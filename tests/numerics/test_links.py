import numpy as np
import pytest
from pytest import approx

from senspy_bayes.numerics import numpy_ops as ops
from senspy_bayes.numerics.links import Link

WORKING = np.linspace(-6, 6, 13)
LINKS = [
    (Link(), lambda x: x, (-np.inf, np.inf)),
    (Link("identity", 4.0, 3.0), lambda x: 4 + 3 * x, (-np.inf, np.inf)),
    (Link("softplus"), lambda x: np.log1p(np.exp(x)), (0, np.inf)),
    (Link("log", 0.5), lambda x: np.exp(x + 0.5), (0, np.inf)),
    (Link("log10", -1.0, 0.5), lambda x: 10 ** (x / 2 - 1), (0, np.inf)),
    (Link("logit"), lambda x: 1 / (1 + np.exp(-x)), (0, 1)),
    (Link.onto(-1, 3), lambda x: -1 + 4 / (1 + np.exp(-x)), (-1, 3)),
    (Link.onto(2, np.inf), lambda x: 2 + np.log1p(np.exp(x)), (2, np.inf)),
    (Link.onto(-np.inf, 2), lambda x: 2 - np.log1p(np.exp(-x)), (-np.inf, 2)),
]


@pytest.mark.parametrize(("link", "formula", "bounds"), LINKS)
def test_a_link_follows_its_formula_both_ways(link, formula, bounds):
    assert link.inverse(ops, WORKING) == approx(formula(WORKING))
    assert link.forward(ops, formula(WORKING)) == approx(WORKING, abs=1e-9)
    slope = (formula(WORKING + 1e-5) - formula(WORKING - 1e-5)) / 2e-5
    assert link.log_slope(ops, WORKING) == approx(np.log(slope), abs=1e-6)


@pytest.mark.parametrize(("link", "formula", "bounds"), LINKS)
def test_the_ends_of_the_line_are_the_ends_of_the_range(link, formula, bounds):
    assert link.bounds == bounds
    assert tuple(link.inverse(ops, np.array([-np.inf, np.inf]))) == bounds
    with np.errstate(all="ignore"):
        assert tuple(link.forward(ops, np.array(bounds, dtype=float))) == (-np.inf, np.inf)


@pytest.mark.parametrize(("link", "formula", "bounds"), LINKS)
def test_far_values_are_as_good_as_the_bounds(link, formula, bounds):
    for value, bound in zip(link.inverse(ops, np.array(link.far)), bounds, strict=True):
        assert abs(value - bound) < 1e-9 if np.isfinite(bound) else abs(value) > 400

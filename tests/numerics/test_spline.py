import numpy as np
from pytest import approx

from senspy_bayes.numerics.spline import MARGIN, evaluate, interpolate

KNOTS = 0.1 * np.arange(-MARGIN, 31 + MARGIN)


def test_a_smooth_function_and_its_derivatives_are_reproduced():
    spline = interpolate(0.1, np.sin(KNOTS))
    x = np.linspace(0, 3, 173)
    assert evaluate(spline, x) == approx(np.sin(x), abs=1e-10)
    assert evaluate(spline, x, derivative=1) == approx(np.cos(x), abs=1e-8)
    assert evaluate(spline, x, derivative=2) == approx(-np.sin(x), abs=1e-6)


def test_the_last_piece_continues_as_a_quadratic():
    spline = interpolate(0.1, 1 - KNOTS**2)
    assert evaluate(spline, [10, 1e6]) == approx([-99, 1 - 1e12])


def test_shapes_and_special_values():
    spline = interpolate(0.1, -(KNOTS**2))
    assert evaluate(spline, np.ones((2, 3))) == approx(-np.ones((2, 3)))
    assert evaluate(spline, []).shape == (0,)
    assert np.isnan(evaluate(spline, np.nan))
    assert -np.inf < evaluate(spline, np.inf) < -1e100

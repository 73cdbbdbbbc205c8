"""The vector special functions against SciPy and NumPy, out to the ends of their ranges."""

import platform

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special

from senspy_bayes.engines.llvm import machine
from senspy_bayes.engines.llvm.autodiff import Node
from senspy_bayes.engines.llvm.codegen import Loop, Tables
from senspy_bayes.engines.sample.density import compile_steps

ENDS = [0.0, np.inf, -np.inf, np.nan]
SIZES = np.r_[np.logspace(-300, 300, 301), np.linspace(0.01, 40, 700), 5e-324, 709.7, 745]
EVERYWHERE = np.r_[SIZES, -SIZES, -1, -1 + 1e-15, ENDS]


def evaluate(name, *arguments, vector=True):
    """Return a compiled function's value and derivatives, as (points, 1 + arguments)."""
    op = "stream" if vector else "load"
    inputs = [Node(op, float(i), label="state") for i in range(len(arguments))]
    function = compile_steps([Loop(1 if vector else None, Node(name, *inputs))], Tables(), 32)
    return np.array([np.hstack(function(x)) for x in np.column_stack(arguments)])


@pytest.fixture(params=["this processor", "scalar", "no vector extensions"])
def vector(request, monkeypatch):
    if request.param == "no vector extensions":
        machine.processor()
        oldest = "x86-64" if platform.machine() in ("x86_64", "AMD64") else "generic"
        monkeypatch.setattr(machine, "processor", lambda: (oldest, ""))
    return request.param != "scalar"


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_elementary_functions_are_right_to_the_last_digits(name, vector):
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(EVERYWHERE)
    found = evaluate(name, EVERYWHERE, vector=vector)[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=1e-323)


def test_the_cosine_and_its_slope_hold_over_many_periods(vector):
    x = np.linspace(-70, 70, 501)
    found = evaluate("cos", x, vector=vector).T
    np.testing.assert_allclose(found, [np.cos(x), -np.sin(x)], atol=3e-14)


def test_log_ndtr_and_its_slope_hold_in_both_tails(vector):
    x = EVERYWHERE[~(np.abs(EVERYWHERE) > 1e150)]
    value, slope = evaluate("log_ndtr", x, vector=vector).T
    # Far to the right, rounding x² costs both sides a share of x² · 1e-16.
    digits = 4e-15 + 4e-16 * np.maximum(x, 0).clip(max=40) ** 2
    mills = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    for found, expected in ((value, special.log_ndtr(x)), (slope, mills)):
        assert np.isclose(
            found, expected, rtol=np.nan_to_num(digits), atol=1e-300, equal_nan=True
        ).all()
    assert evaluate("log_ndtr", [-np.inf, np.inf], vector=vector)[:, 0].tolist() == [-np.inf, 0]


@given(st.floats(-1000, 1000) | st.floats(-6, 6), st.floats(1e-3, 20))
def test_the_area_between_two_bounds_is_the_integral_of_the_density(lower, width):
    upper = lower + width
    nearest = np.clip(0, lower, upper)
    reach = 40 / max(abs(nearest), 4)  # The density is e⁻⁴⁰ of its top by then.
    area = integrate.quad(
        lambda t: np.exp(-t * (t / 2 + nearest)),
        max(lower - nearest, -reach),
        min(upper - nearest, reach),
        epsabs=0,
        epsrel=1e-12,
    )[0]
    value = np.log(area / np.sqrt(2 * np.pi)) - nearest**2 / 2
    slopes = [
        s * np.exp((nearest - z) * (nearest + z) / 2) / area for s, z in ((-1, lower), (1, upper))
    ]
    found = evaluate("log_ndtr_between", [lower], [upper])[0]
    np.testing.assert_allclose(found, [value, *slopes], rtol=1e-9, atol=1e-11)


def test_bounds_that_meet_or_cross_have_no_area():
    found = evaluate("log_ndtr_between", [-3, 0.5, 1, 0], [-3, 0.5, -2, -0.1])[:, 0]
    np.testing.assert_equal(found, [-np.inf, -np.inf, np.nan, np.nan])

import numpy as np
import pytest
from hypothesis import example, given, strategies as st

from senspy_bayes.numerics import numpy_ops

LOGS = st.floats(-800, 800) | st.sampled_from([-np.inf, np.inf, np.nan, -1e300])


@given(LOGS, LOGS)
@example(-np.inf, -np.inf)
@example(0.0, -700.0)
@pytest.mark.filterwarnings("error")
def test_logaddexp_equals_numpys_in_the_tails_and_at_infinity(a, b):
    with np.errstate(invalid="ignore"):
        expected = np.logaddexp(a, b)
    found = numpy_ops.logaddexp(np.array([a]), b)
    cancelled = 4e-16 if max(a, b) < 0 else 0  # The two terms then have opposite signs.
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=cancelled)

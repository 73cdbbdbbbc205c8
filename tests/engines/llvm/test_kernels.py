import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from senspy_bayes.engines.llvm.kernels import fused


@fused
def sandwich(outer, inner):
    return outer @ inner @ outer.mT, (inner * inner).sum(axis=(1, 2)) ** 0.5


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 20), st.sampled_from([(1, 1), (2, 3), (4, 2), (11, 11)]), st.booleans())
def test_a_fused_function_gives_what_numpy_does_for_any_stack(rows, shape, strided):
    rng = np.random.default_rng(rows)
    outer, inner = rng.normal(size=(rows, *shape)), rng.normal(size=(rows, shape[1], shape[1]))
    outer, inner = (outer[::-1], inner.mT) if strided else (outer, inner)
    product, norm = sandwich(outer, inner)
    assert product == pytest.approx(np.einsum("nab,nbc,ndc->nad", outer, inner, outer))
    assert norm == pytest.approx(np.linalg.norm(inner, axis=(1, 2)))


def test_a_stack_that_is_too_short_is_never_read():
    with pytest.raises(ValueError, match="sandwich needs stacks of one length"):
        sandwich(np.ones((5, 2, 2)), np.ones((1, 2, 2)))

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import senspy_bayes as sb
from senspy_bayes.design.indexed import IndexedMatrix


def factor_matrix(rng, levels, centred):
    """Return the dense matrix of a factor, with an intercept and a covariate if `centred`."""
    dummies = np.eye(levels)[rng.integers(levels, size=40)]
    if not centred:
        return dummies
    return np.column_stack([np.ones(40), dummies - rng.random(levels), rng.normal(size=40)])


@given(st.lists(st.tuples(st.sampled_from([1, 3, 150]), st.booleans()), min_size=2, max_size=2))
def test_every_product_is_the_dense_one(kinds):
    rng = np.random.default_rng(0)
    used = rng.permutation(50) < 40
    dense, indexed = [], []
    for kind in kinds:
        dense.append(np.zeros((50, (matrix := factor_matrix(rng, *kind)).shape[1])))
        dense[-1][used] = matrix
        indexed.append(IndexedMatrix.of(matrix).placed_in(used))
    (a, b), (left, right) = dense, indexed
    x, w = rng.normal(size=(3, a.shape[1])), rng.normal(size=(3, 50))
    assert left.index.shape[1] <= 4
    np.testing.assert_allclose(left.times(x), x @ a.T, atol=1e-12)
    np.testing.assert_allclose(left.sums(w), w @ a, atol=1e-12)
    np.testing.assert_allclose(left.products(w, right), (w[:, None] * a.T) @ b, atol=1e-12)


def test_an_infinite_coordinate_reaches_only_its_own_rows():
    coordinates = np.r_[np.inf, np.ones(59)][None]
    assert IndexedMatrix.of(np.eye(60)).times(coordinates).tolist() == coordinates.tolist()


@pytest.mark.filterwarnings("ignore::senspy_bayes.FitWarning")
@pytest.mark.parametrize("formula", ["product", "product + session"])
def test_three_hundred_products_each_get_their_closed_form(formula):
    product, session = np.indices((300, 2)).reshape(2, -1)
    d_prime = np.linspace(-1, 2, 300)[product] + (0.3 * session if "session" in formula else 0)
    table = pd.DataFrame({"product": [f"P{i}" for i in product], "session": session, "n": 10**7})
    table["first"] = np.rint(table["n"] * stats.norm.cdf(d_prime / 2**0.5))
    model = sb.Model(sb.PairedComparison(response="first", trials="n"), table, {"d_prime": formula})
    assert model.design.cell_layout.matrices["d_prime"].index.shape[1] <= 3
    found = model.fit(seed=1, draws=200, chains=2, tune=200).estimates("d_prime")["estimate"]
    np.testing.assert_allclose(found, d_prime[:: len(table) // len(found)], atol=2e-3)

"""The probabilities of orders, against closed forms, a fine grid and the decision rule itself."""

from itertools import pairwise, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special, stats

from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet, gradients_only
from senspy_bayes.numerics.orders import GumbelOrder, NormalOrder, case_of, count_terms

each_noise = pytest.mark.parametrize("order", [NormalOrder, GumbelOrder])
# Ties that are summed, blocks at the ends and in the middle, and two blocks that would touch.
TIES = [(1, 2, 1), (2, 2), (1, 1, 3), (4, 1), (3, 3), (4, 4), (1, 5, 1), (2, 5, 1), (4,)]


def log_p(values, groups=None, order=NormalOrder):
    case = case_of(order, groups or (1,) * np.shape(getattr(values, "value", values))[-1])
    values = values if isinstance(values, Jet) else np.asarray(values, dtype=float)
    found = numpy_ops.log_sum_by_case(values, np.zeros(1), {0: case})
    return found if isinstance(found, Jet) else found[..., 0]


def spans(groups):
    return list(pairwise(np.cumsum([0, *groups])))


def on_a_fine_grid(values):
    """The trapezoid rule in logs, extrapolated from two steps."""
    found = []
    for nodes in (10_001, 20_001):
        x, step = np.linspace(min(values) - 8, max(values) + 8, nodes, retstep=True)
        below = np.zeros(nodes)
        for value in values[::-1]:
            density = below + stats.norm.logpdf(x, value)
            areas = np.logaddexp(density[1:], density[:-1]) + np.log(step / 2)
            below = np.r_[-1e5, np.logaddexp.accumulate(areas)]
        found.append(below[-1])
    return (4 * found[1] - found[0]) / 3


def test_two_items_are_a_paired_comparison_far_into_the_tails():
    lead = np.array([-300, -40, -10, -1, 0, 0.5, 3, 10, 40, 1e6])
    values = np.column_stack([lead, 0 * lead])
    np.testing.assert_allclose(log_p(values), special.log_ndtr(lead / 2**0.5), atol=2e-8)
    np.testing.assert_allclose(log_p(values, order=GumbelOrder), special.log_expit(lead), atol=1e-9)


@pytest.mark.parametrize("size", [3, 10, 15])
def test_equal_items_make_all_orders_alike(size):
    assert log_p(np.full(size, 7.0)) == pytest.approx(-special.gammaln(size + 1), abs=1e-6)


@pytest.mark.parametrize("spread", [1, 4, 30])
def test_ten_items_are_accurate_in_any_order(spread):
    falling = np.linspace(spread, 0, 10)
    for values in (falling, falling[::-1], np.random.default_rng(0).permutation(falling)):
        assert log_p(values) == pytest.approx(on_a_fine_grid(values), abs=2e-5)


def test_an_item_far_from_the_rest_leaves_their_order_as_it_was():
    rest = [0.3, -1, 0.5, 0]
    assert log_p([1e4, *rest, -1e4]) == pytest.approx(log_p(rest), abs=1e-8)
    assert log_p([*rest, -50, -1e3, -70], (1, 1, 1, 1, 3)) == pytest.approx(log_p(rest), abs=1e-8)


@each_noise
@settings(max_examples=40, deadline=None, derandomize=True)
@given(values=st.lists(st.floats(-12, 12), min_size=2, max_size=5))
def test_all_orders_sum_to_one(order, values):
    assert np.exp(log_p(list(permutations(values)), order=order)).sum() == pytest.approx(
        1, abs=1e-7
    )


@each_noise
@settings(max_examples=10, deadline=None, derandomize=True)
@given(values=st.lists(st.floats(-5, 5), min_size=10, max_size=10))
def test_all_choices_of_best_and_worst_of_ten_sum_to_one(order, values):
    orders = [[a, *set(range(10)) - {a, b}, b] for a, b in permutations(range(10), 2)]
    found = log_p(np.array(values)[orders], (1, 8, 1), order)
    assert np.exp(found).sum() == pytest.approx(1, abs=1e-5)


@each_noise
@pytest.mark.parametrize("groups", TIES, ids=str)
def test_a_tie_is_the_sum_of_the_orders_within_it(order, groups):
    within = product(*(permutations(range(*span)) for span in spans(groups)))
    orders = np.array([sum(each, ()) for each in within])
    assert len(case_of(order, groups).places) == count_terms(groups)
    for values in np.random.default_rng(1).normal(0, 1.5, (2, sum(groups))):
        whole = special.logsumexp(log_p(values[orders], order=order))
        assert log_p(values, groups, order) == pytest.approx(whole, abs=1e-4)


@each_noise
@pytest.mark.parametrize("groups", [(1, 1, 1, 1), (1, 2, 1), (1, 1, 8), (1, 8, 1)], ids=str)
def test_probabilities_are_those_of_the_decision_rule(order, groups):
    rng, n, values = np.random.default_rng(2), 200_000, np.linspace(1.5, 0, sum(groups))
    noise = rng.standard_normal if order is NormalOrder else rng.gumbel
    percepts = values + noise(size=(n, len(values)))
    parts = [percepts[:, start:stop] for start, stop in spans(groups)]
    share = np.all([a.min(axis=1) > b.max(axis=1) for a, b in pairwise(parts)], axis=0).mean()
    assert abs(np.exp(log_p(values, groups, order)) - share) < 4 * np.sqrt(share / n)


@each_noise
@pytest.mark.parametrize("groups", [(1, 1, 1, 1, 1), *TIES], ids=str)
def test_derivatives_are_those_of_differences(order, groups):
    size = sum(groups)
    values, steps = np.random.default_rng(3).normal(0, 1, (1, size)), 1e-5 * np.eye(size)

    def jet(at):
        return log_p(Jet(at, np.eye(size)[:, None]), groups, order)

    slopes = (log_p(values + steps, groups, order) - log_p(values - steps, groups, order)) / 2e-5
    np.testing.assert_allclose(jet(values).gradient[:, 0, 0], slopes, atol=1e-4)
    bends = (jet(values + steps).gradient - jet(values - steps).gradient)[..., 0] / 2e-5
    np.testing.assert_allclose(jet(values).hessian[:, :, 0, 0], bends, atol=1e-4)
    with gradients_only():
        np.testing.assert_allclose(jet(values).gradient[:, 0, 0], slopes, atol=1e-4)


def test_the_quick_derivatives_are_those_of_jets_through_the_equation():
    values, term = np.random.default_rng(4).normal(0, 1, (3, 5)), NormalOrder((1, 1, 3))
    slow = term(numpy_ops, Jet(values, np.eye(5)[:, None]))
    for ours, theirs in zip(
        term.derivatives(values, 2), (slow.value, slow.gradient, slow.hessian), strict=True
    ):
        np.testing.assert_allclose(ours, theirs[..., 0], atol=1e-7)

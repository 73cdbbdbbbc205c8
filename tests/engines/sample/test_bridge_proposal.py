"""The bridge's proposal, on draws from a distribution whose density is known."""

import numpy as np
import pytest
from scipy import stats

from senspy_bayes.engines.sample.bridge_proposal import Proposal

# Two shared coordinates, one effect of another grouping, and two members with two effects each.
SHARED, OWNER = np.arange(7) < 2, np.array([0, 0, 0, 1, 2, 1, 2])
SKEWED, NOISE = stats.skewnorm(3), stats.norm(0, 0.5)
PAIR = stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]])


def draw(n, rng):
    first = SKEWED.rvs(n, rng)
    effects = np.stack([PAIR.rvs(n, rng), PAIR.rvs(n, rng)], axis=-1).reshape(n, 4)
    following = np.column_stack([NOISE.rvs((n, 2), rng), effects]) + first[:, None]
    return np.column_stack([first, following])


def log_density(x):
    rest = x[:, 1:] - x[:, :1]
    members = PAIR.logpdf(rest[:, 2::2]) + PAIR.logpdf(rest[:, 3::2])
    return SKEWED.logpdf(x[:, 0]) + NOISE.logpdf(rest[:, :2]).sum(axis=1) + members


@pytest.fixture(scope="module")
def proposal():
    return Proposal.fitted(draw(4000, np.random.default_rng(0)), SHARED, OWNER)


def test_the_density_is_that_of_a_change_of_variables(proposal):
    for normal in np.random.default_rng(1).normal(0, 2, (5, 7)):
        (x,), (terms,) = proposal.from_normal(normal[None])
        ahead, behind = (proposal.from_normal(normal + h * np.eye(7))[0] for h in (1e-5, -1e-5))
        jacobian = (ahead - behind).T / 2e-5
        for own in (OWNER >= 0, OWNER == 1, OWNER == 2):
            volume = np.linalg.slogdet(jacobian[np.ix_(own, own)])[1]
            assert terms[own].sum() == pytest.approx(stats.norm.logpdf(normal[own]).sum() - volume)
        # Averaging needs a member's effects to move nothing else.
        assert not jacobian[np.ix_(OWNER != 1, OWNER == 1)].any()
        assert proposal.to_normal(x[None])[0] == pytest.approx(normal)


def test_it_follows_skew_slopes_and_the_correlation_within_a_member(proposal):
    x = draw(4000, np.random.default_rng(2))
    normal = proposal.to_normal(x)
    divergence = (log_density(x) - proposal.from_normal(normal)[1].sum(axis=1)).mean()
    assert 0 < divergence < 0.1  # Independent normal effects would give over 2.
    assert abs(stats.skew(normal[:, 0])) < stats.skew(x[:, 0]) / 4

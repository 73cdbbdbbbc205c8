"""A family's equation at given natural values, and the checks that every equation must pass."""

from dataclasses import replace

import numpy as np
from pytest import approx

from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet


def values_of(family, **natural):
    working = {}
    for p in family.parameters():
        value = np.atleast_1d(np.asarray(natural.get(p.name, 1), dtype=float))[None]
        working[p.name] = p.link.forward(numpy_ops, value)
    return Values(numpy_ops, family.parameters(), working)


def probabilities(family, stimulus=(0, 1), **natural):
    stimulus = np.array(stimulus, dtype=float)[:, None]
    with np.errstate(all="ignore"):
        return np.exp(family.log_probs(numpy_ops, values_of(family, **natural), stimulus))


def assert_shares(answers, expected):
    """Assert that simulated answers, counted from 0, occur as often as expected."""
    shares = np.bincount(answers, minlength=len(expected)) / len(answers)
    error = np.sqrt(expected * (1 - expected) / len(answers))
    assert (np.abs(shares - expected) < 4.5 * error + 1e-5).all(), (shares, expected)


def assert_finite_with_derivatives(family, categories, stimulus, working):
    """Assert that log-probabilities add up to 1, and have two finite derivatives."""
    family = replace(family, categories=categories)
    parameters = family.parameters()
    seeds = np.eye(len(parameters))[:, :, None, None]
    jets = {
        p.name: Jet(np.full((1, p.size or 1), float(working.get(p.name, 0))), seed)
        for p, seed in zip(parameters, seeds, strict=True)
    }
    values, stimulus = Values(numpy_ops, parameters, jets), np.array(stimulus, float)[:, None]
    with np.errstate(all="ignore"):
        found = family.log_probs(numpy_ops, values, stimulus)
    assert all(np.isfinite(part).all() for part in (found.value, found.gradient, found.hessian))
    assert np.exp(found.value).sum(axis=-1) == approx(1, abs=1e-9)

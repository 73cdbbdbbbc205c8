"""Answers simulated from a family."""

import numpy as np

from senspy_bayes.families import numpy_ops
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Values


def probabilities(family: Family, values: Values, stimulus: np.ndarray) -> np.ndarray:
    """Return each answer's probability, as (points, cells, categories)."""
    with np.errstate(all="ignore"):
        probs = np.exp(family.log_probs(numpy_ops, values, stimulus))
    return np.broadcast_to(probs, np.broadcast_shapes(probs.shape, stimulus.shape))


def draw_counts(
    family: Family,
    values: Values,
    stimulus: np.ndarray,
    trials: np.ndarray,
    rng: np.random.Generator,
    tables: int | None = None,
) -> np.ndarray:
    """Return counts (tables, cells, categories): a table for each point, or many from one."""
    probs = probabilities(family, values, stimulus)
    probs = np.broadcast_to(probs, (tables or len(probs), *probs.shape[1:]))
    probs = family.draw_probs(rng, values, probs)
    whole = np.rint(trials).astype(np.int64)
    if probs.shape[-1] > 2:
        return rng.multinomial(whole, probs / probs.sum(axis=-1, keepdims=True)).astype(float)
    counts = np.empty(probs.shape)
    if (whole == 1).all():  # Unpooled trials are common, and uniform draws far quicker.
        counts[..., 1] = rng.random(probs.shape[:-1]) < probs[..., 1]
    else:
        counts[..., 1] = rng.binomial(whole, np.minimum(probs[..., 1], 1))
    counts[..., 0] = whole - counts[..., 1]
    return counts

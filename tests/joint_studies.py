"""Two tasks of the same people, simulated from the decision rules themselves."""

import numpy as np
import pandas as pd

import senspy_bayes as sb

YES_NO = sb.YesNo(stimulus="old", response="yes", trials="n")
TWO_AFC = sb.PairedComparison(response="chosen", trials="n")


def abilities(people, correlation, seed=0):
    """Return two standardised scores a person, whose sample has exactly this correlation."""
    scores = np.random.default_rng(seed).standard_normal((people, 2))
    scores -= scores.mean(axis=0)
    white = scores @ np.linalg.inv(np.linalg.cholesky(np.cov(scores.T))).T
    return (white @ np.linalg.cholesky([[1, correlation], [correlation, 1]]).T).T


def memory_table(labels, ability=0.0, trials=150, seed=1):
    rng, people = np.random.default_rng(seed), len(labels)
    d_prime = (1.5 + 0.6 * ability * np.ones(people)).repeat(2)
    criterion, old = rng.normal(0.1, 0.3, people).repeat(2), np.tile([0, 1], people)
    evidence = rng.normal((old - 0.5) * d_prime, 1, (trials, 2 * people))
    yes = (evidence > criterion).sum(axis=0)
    return pd.DataFrame({"person": np.repeat(labels, 2), "old": old, "yes": yes, "n": trials})


def taste_table(labels, ability=0.0, trials=150, seed=2):
    rng, people = np.random.default_rng(seed), len(labels)
    sweeter = rng.normal(0.8 + 0.6 * ability * np.ones(people), 1, (trials, people))
    chosen = (sweeter > rng.normal(0, 1, (trials, people))).sum(axis=0)
    return pd.DataFrame({"judge": labels, "chosen": chosen, "n": trials})


def memory(labels, ability=0.0, formulas=None, **options):
    return sb.Model(YES_NO, memory_table(labels, ability), formulas, subject="person", **options)


def taste(labels, ability=0.0, **options):
    return sb.Model(TWO_AFC, taste_table(labels, ability), subject="judge", **options)


def named(people):
    return [f"P{i:02}" for i in people]

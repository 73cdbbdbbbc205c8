"""How soon ML gives up on a hierarchy that has no finite maximum, against a sound fit."""

from functools import partial

import numpy as np
import pandas as pd

import senspy_bayes as sb
from benchmarks.jobs import job
from benchmarks.rows import Row, Rows, duration, timed_row
from benchmarks.timing import Figures, race, warm
from measuring.journal import Journal

_SUBJECTS, _TRIALS = 4, 100
_CUTS = np.array([-0.4, 0.2, 0.8, 1.4, 2.0])
_SOUND = ("ok", "boundary")  # Among so few subjects, an SD of 0 is a usual estimate.


def separated_mixture(journal: Journal) -> Rows:
    ours, sound = race(journal, job(warm_fit, True), job(warm_fit, False), rounds=3)
    work = (
        f"A `MixtureRating` hierarchy by ML, {_SUBJECTS} subjects who never cross the middle, warm"
    )
    own, other = (f"{duration(side['seconds'])}, `{side['status']}`" for side in (ours, sound))
    told_apart = sound["status"] in _SOUND and ours["status"] not in _SOUND
    ratio = sound["seconds"] / ours["seconds"]
    yield Row(work, "a sound table of that size", own, other, ratio, 1 / 5, told_apart)
    work = "That sound table, as the first fit of a process, with its imports"
    yield timed_row(work, "its later fits", sound["first"], sound["seconds"], None)


def warm_fit(separated: bool) -> Figures:
    """Both sides warm up on the sound table."""
    return warm(partial(_fit, _ratings(separated)), partial(_fit, _ratings(False)))


def _fit(table: pd.DataFrame) -> Figures:
    family = sb.MixtureRating(stimulus="old", response="rating")
    return {"status": sb.Model(family, table, subject="who").fit("ml").status}


def _ratings(separated: bool) -> pd.DataFrame:
    """Simulate ratings from 1 to 6. If `separated`, one in the wrong half is mirrored."""
    rng, (who, old, _) = np.random.default_rng(1), np.indices((_SUBJECTS, 2, _TRIALS))
    d_prime, shift = rng.normal([2, 0], [0.4, 0.25], (_SUBJECTS, 2)).T
    attended = rng.random(who.shape) < 0.7
    rating = 1 + np.searchsorted(_CUTS, rng.normal(old * attended * d_prime[who]) - shift[who])
    if separated:
        rating = np.where((rating > 3) == old, rating, 7 - rating)
    return pd.DataFrame({"who": who.ravel(), "old": old.ravel(), "rating": rating.ravel()})

"""Large hierarchies: against earlier commits and against smaller ones, in CPU time."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.hierarchy_scale_job import fitted, gradient
from benchmarks.inputs import BEFORE_LARGE_HIERARCHIES, BEFORE_SLOPES, scratch, study
from benchmarks.jobs import here_and_at, job
from benchmarks.rows import Row, Rows, check_same, timed_row, with_ess
from benchmarks.timing import Figures, race
from measuring.journal import Journal

_RATINGS = "rating_prm09.csv"
_NOISE = 0.9  # A ratio above this is no slower.
_OLD = BEFORE_LARGE_HIERARCHIES


def small_hierarchy(journal: Journal) -> Rows:
    ours, theirs = race(journal, *here_and_at(_OLD, fitted, "small", _panel(1)), rounds=5)
    yield timed_row("1 product × 10 assessors", _OLD, ours["seconds"], theirs["seconds"], _NOISE)


def many_products(journal: Journal) -> Rows:
    ours, theirs = race(journal, *here_and_at(_OLD, fitted, "products", _panel(40)), rounds=5)
    yield _ess_row("40 products × 10 assessors", _OLD, ours, theirs, 20)
    (large,) = race(journal, job(fitted, "products", _panel(400)), rounds=1)
    yield _growth_row("400 products × 10 assessors", "ours with 40 products", large, ours)


def ratings(journal: Journal) -> Rows:
    ours, theirs = race(journal, *here_and_at(_OLD, fitted, "ratings", study(_RATINGS)), rounds=1)
    yield _ess_row("46,495 real ratings by 97 subjects", _OLD, ours, theirs, 6)


def crossed(journal: Journal) -> Rows:
    table = study(_RATINGS)
    sides = job(fitted, "crossed", table, True), job(fitted, "crossed", table, commit=_OLD)
    ours, theirs = race(journal, *sides, rounds=1)
    row = _ess_row("The same as yes/no, by subject and by 480 items", _OLD, ours, theirs, 3)
    shown = f"{row.ours}, {ours['gigabytes']:.2f} GB"
    yield row._replace(ours=shown, also_met=row.also_met and ours["gigabytes"] < 1)
    for step in ("summary", "check", "save", "report"):
        yield timed_row(f"Its `{step}`", "its sampling", ours[step], ours["sampling"], 1)
    ours, theirs = race(journal, *here_and_at(_OLD, gradient, "crossed", table), rounds=3)
    yield timed_row("One gradient of it", _OLD, ours["seconds"], theirs["seconds"], 2.5)


def uncorrelated_posterior(journal: Journal) -> Rows:
    # The smallest ESS varies with the seed, so each round takes a fresh one.
    sides = here_and_at(BEFORE_SLOPES, fitted, "uncorrelated", study(_RATINGS), False, None)
    ours, theirs = race(journal, *sides, rounds=3)
    work = "97 subjects × 480 items, uncorrelated: the posterior, with its imports"
    yield _ess_row(work, BEFORE_SLOPES, ours, theirs, 2)


def many_items(journal: Journal) -> Rows:
    sides = (job(fitted, "crossed", _word_list(items)) for items in (1000, 100))
    large, small = race(journal, *sides, rounds=1)
    yield _growth_row("40 subjects × 1,000 items", "ours with 100 items", large, small)


def _ess_row(work: str, commit: str, ours: Figures, theirs: Figures, target: float) -> Row:
    """The ratio is that of the effective draws in a second."""
    check_same(ours["d_prime"], theirs["d_prime"], 0.04)
    own, peer = (with_ess(side["seconds"], side["ess"]) for side in (ours, theirs))
    ratio = (ours["ess"] / ours["seconds"]) / (theirs["ess"] / theirs["seconds"])
    return Row(work, commit, own, peer, ratio, target, ours["ok"])


def _growth_row(work: str, against: str, large: Figures, small: Figures) -> Row:
    both_ok = large["ok"] and small["ok"]
    return timed_row(work, against, large["seconds"], small["seconds"], 1 / 20, both_ok)


def _panel(products: int) -> Path:
    """Simulate 10 assessors, each with 10 trials of each kind for each product."""
    rng, (product, who, signal) = np.random.default_rng(1), np.indices((products, 10, 2))
    d_prime = rng.normal(1, 0.5, products)[product] + rng.normal(0, 0.4, 10)[who]
    yes = rng.binomial(10, ndtr((signal - 0.5) * d_prime - rng.normal(0, 0.25, 10)[who]))
    table = pd.DataFrame({"sub": who.ravel(), "cond": signal.ravel(), "yes": yes.ravel(), "n": 10})
    path = scratch() / f"simulated_{products}_products.csv"
    table.assign(product=[f"P{i}" for i in product.ravel()]).to_csv(path, index=False)
    return path


def _word_list(items: int) -> Path:
    """Simulate 40 subjects, who each see every item once, as old or as new."""
    rng, (who, item) = np.random.default_rng(1), np.indices((40, items)).reshape(2, -1)
    old = rng.integers(2, size=len(who))
    d_prime = rng.normal(1.2, 0.4, 40)[who] + rng.normal(0, 0.4, items)[item]
    criterion = rng.normal(0, 0.3, 40)[who] + rng.normal(0, 0.25, items)[item]
    yes = (old - 0.5) * d_prime + rng.standard_normal(len(who)) > criterion
    path = scratch() / f"simulated_{items}_items.csv"
    pd.DataFrame({"sub": who, "item": item, "cond": old, "resp": 5 * yes}).to_csv(path, index=False)
    return path

"""Large hierarchies: against the last release, taken from git, and against smaller ones."""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.timing import Row, check_same, duration, last_json, output_of, study, timed_row

RELEASE = "2330270"
_ROOT = Path(__file__).parents[1]
_JOB = Path(__file__).with_name("hierarchy_scale_job.py")
_RATINGS = "rating_prm09.csv"
_NOISE = 0.9  # A ratio above this is no slower.

type Figures = dict[str, float]


def many_products(folder: Path) -> Iterator[Row]:
    ours, theirs = _medians(folder, 5, "products", _panel(folder, 40))
    yield _ess_row("40 products × 10 assessors", ours, theirs, 20)
    large = _job(_ROOT, "products", _panel(folder, 400))
    yield _growth_row("400 products × 10 assessors", "ours with 40 products", large, ours)


def ratings(folder: Path) -> Iterator[Row]:
    ours, theirs = (_job(code, "ratings", study(_RATINGS)) for code in _both(folder))
    yield _ess_row("46,495 real ratings by 97 subjects", ours, theirs, 6)


def crossed(folder: Path) -> Iterator[Row]:
    table, release = study(_RATINGS), _release(folder)
    ours, theirs = _job(_ROOT, "crossed", table, "afterwards"), _job(release, "crossed", table)
    row = _ess_row("The same as yes/no, by subject and by 480 items", ours, theirs, 3)
    shown = f"{row.ours}, {ours['gigabytes']:.2f} GB"
    yield row._replace(ours=shown, also_met=row.also_met and ours["gigabytes"] < 1)
    for step in ("summary", "check", "save", "report"):
        yield timed_row(f"Its `{step}`", "its sampling", ours[step], ours["sampling"], 1)
    own, peer = (side["gradient"] for side in _medians(folder, 3, "crossed", table, "gradient"))
    yield timed_row("One gradient of it", RELEASE, own, peer, 2.5)


def many_items(folder: Path) -> Iterator[Row]:
    large, small = (_job(_ROOT, "crossed", _word_list(folder, items)) for items in (1000, 100))
    yield _growth_row("40 subjects × 1,000 items", "ours with 100 items", large, small)


def small_hierarchy(folder: Path) -> Iterator[Row]:
    own, peer = (side["seconds"] for side in _medians(folder, 5, "small", _panel(folder, 1)))
    yield timed_row("1 product × 10 assessors", RELEASE, own, peer, _NOISE)


def _ess_row(work: str, ours: Figures, theirs: Figures, target: float) -> Row:
    check_same(ours["d_prime"], theirs["d_prime"], 0.04)
    own, peer = (side["ess"] / side["seconds"] for side in (ours, theirs))
    shown = (f"ESS {side['ess']:,.0f} in {duration(side['seconds'])}" for side in (ours, theirs))
    return Row(work, RELEASE, next(shown), next(shown), own / peer, target, bool(ours["ok"]))


def _growth_row(work: str, against: str, large: Figures, small: Figures) -> Row:
    row = timed_row(work, against, large["seconds"], small["seconds"], 1 / 20)
    return row._replace(also_met=bool(large["ok"] and small["ok"]))


def _job(code: Path, *arguments: object) -> Figures:
    """Run the job on the package that lies in the folder `code`."""
    path = {"PYTHONPATH": f"{code}{os.pathsep}{_ROOT}"}
    found = last_json(output_of([sys.executable, _JOB, *arguments], path))
    if not Path(found.pop("package")).is_relative_to(code):
        raise RuntimeError(f"The job did not import the package from {code}.")
    return found


def _medians(folder: Path, repeats: int, *arguments: object) -> Iterator[Figures]:
    """Run a job on this package and on the release in turn, and yield each side's medians."""
    runs = [[_job(code, *arguments) for code in _both(folder)] for _ in range(repeats)]
    for side in zip(*runs, strict=True):
        yield {name: median(run[name] for run in side) for name in side[0]}


def _both(folder: Path) -> tuple[Path, Path]:
    return _ROOT, _release(folder)


@cache
def _release(folder: Path) -> Path:
    command = ["git", "-C", str(_ROOT), "archive", RELEASE, "senspy_bayes"]
    done = subprocess.run(command, capture_output=True)
    if done.returncode:
        raise FileNotFoundError(f"This copy of the repository lacks commit {RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(target := folder / RELEASE, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", target], check=True)
    return target


def _panel(folder: Path, products: int) -> Path:
    """Simulate 10 assessors, each with 10 trials of each kind for each product."""
    rng, (product, who, signal) = np.random.default_rng(1), np.indices((products, 10, 2))
    d_prime = rng.normal(1, 0.5, products)[product] + rng.normal(0, 0.4, 10)[who]
    yes = rng.binomial(10, ndtr((signal - 0.5) * d_prime - rng.normal(0, 0.25, 10)[who]))
    table = pd.DataFrame({"sub": who.ravel(), "cond": signal.ravel(), "yes": yes.ravel(), "n": 10})
    path = folder / f"simulated_{products}_products.csv"
    table.assign(product=[f"P{i}" for i in product.ravel()]).to_csv(path, index=False)
    return path


def _word_list(folder: Path, items: int) -> Path:
    """Simulate 40 subjects, who each see every item once, as old or as new."""
    rng, (who, item) = np.random.default_rng(1), np.indices((40, items)).reshape(2, -1)
    old = rng.integers(2, size=len(who))
    d_prime = rng.normal(1.2, 0.4, 40)[who] + rng.normal(0, 0.4, items)[item]
    criterion = rng.normal(0, 0.3, 40)[who] + rng.normal(0, 0.25, items)[item]
    yes = (old - 0.5) * d_prime + rng.standard_normal(len(who)) > criterion
    path = folder / f"simulated_{items}_items.csv"
    pd.DataFrame({"sub": who, "item": item, "cond": old, "resp": 5 * yes}).to_csv(path, index=False)
    return path

"""Simulated experiments, written from what observers do and not from the package's models.

Each function takes a random generator, and returns a table as a laboratory would keep it.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

type Rng = np.random.Generator

BOTH = ("a", "b")


def crossed(**levels: Sequence[object] | np.ndarray) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(False)


def by(rng: Rng, sd: float, *columns: pd.Series) -> np.ndarray:
    """Return a normal deviation for each row, shared by the rows that agree in some columns."""
    codes = pd.MultiIndex.from_arrays(list(columns)).factorize()[0]
    return rng.normal(0, sd, codes.max() + 1)[codes]


def answered(rng: Rng, table: pd.DataFrame, chance: object, trials: object) -> pd.DataFrame:
    """Return the table with `yes` answers of `n`."""
    yes = rng.binomial(np.asarray(trials), np.asarray(chance), size=len(table))
    return table.assign(yes=yes, n=trials)


def detected(
    rng: Rng, table: pd.DataFrame, d_prime: object, criterion: object, trials: object
) -> pd.DataFrame:
    """Answer yes/no trials. Each person adds a d′ and a criterion of their own."""
    d_prime = 1.5 + by(rng, 0.5, table["participant"]) + np.asarray(d_prime)
    criterion = by(rng, 0.3, table["participant"]) + np.asarray(criterion)
    return answered(rng, table, ndtr((table["old"] - 0.5) * d_prime - criterion), trials)


def two_conditions(
    rng: Rng,
    effect: float = 0,
    effect_sd: float = 0,
    shift: float = 0,
    shift_sd: float = 0,
    people: int = 20,
    trials: int = 50,
) -> pd.DataFrame:
    """Yes/no within subjects. `effect` is on d′ and `shift` on the criterion."""
    table = crossed(participant=range(people), cond=BOTH, old=(0, 1))
    second, person = 1.0 * (table["cond"] == "b"), table["participant"]
    d_prime = effect * second + (second - 0.5) * by(rng, effect_sd, person)
    criterion = shift * second + (second - 0.5) * by(rng, shift_sd, person)
    return detected(rng, table, d_prime, criterion, trials)


def two_groups(rng: Rng, each: int) -> pd.DataFrame:
    table = crossed(participant=range(2 * each), old=(0, 1))
    table["cond"] = np.where(table["participant"] < each, "a", "b")
    return detected(rng, table, 0, 0, 100)


def large_effect(rng: Rng) -> pd.DataFrame:
    """Two groups of 6 in two conditions. The groups differ by 2 in d′."""
    table = crossed(participant=range(12), cond=BOTH, old=(0, 1))
    table["group"] = np.where(table["participant"] < 6, "novice", "trained")
    return detected(rng, table, np.where(table["group"] == "trained", 1.2, -0.8), 0, 15)


def nested_words(rng: Rng) -> pd.DataFrame:
    """12 people and 24 words, half in each condition. Words differ in d′ and in familiarity."""
    table = crossed(participant=range(12), word=range(24), old=(0, 1))
    table["cond"] = np.where(table["word"] < 12, "a", "b")
    return detected(rng, table, by(rng, 0.5, table["word"]), by(rng, 0.2, table["word"]), 3)


def several_levels(rng: Rng) -> pd.DataFrame:
    table = crossed(participant=range(12), cond=list("abcd"), old=(0, 1))
    own = by(rng, 0.3, table["participant"], table["cond"])
    return detected(rng, table, own, 0.2 * pd.factorize(table["cond"])[0], 30)


def two_factors(rng: Rng) -> pd.DataFrame:
    """Both factors move d′ and the criterion. Their interaction varies around 0."""
    table = crossed(participant=range(16), cond=BOTH, load=("low", "high"), old=(0, 1))
    first, second = (table["cond"] == "b") - 0.5, (table["load"] == "high") - 0.5
    own = by(rng, 0.3, table["participant"], table["cond"], table["load"])
    return detected(rng, table, 0.4 * first - 0.3 * second + own, first * (0.3 + second), 30)


def numeric_predictor(rng: Rng) -> pd.DataFrame:
    table = crossed(participant=range(12), dose=(10.0, 20.0, 30.0, 45.0), old=(0, 1))
    own = by(rng, 0.02, table["participant"]) * (table["dose"] - 20)
    return detected(rng, table, own, 0.015 * (table["dose"] - 10), 25)


def unbalanced(rng: Rng) -> pd.DataFrame:
    """Cells of 5 to 80 trials, a second condition with fewer, and three people who missed it."""
    table = crossed(participant=range(15), cond=BOTH, old=(0, 1)).query(
        "participant >= 3 or cond == 'a'"
    )
    second = table["cond"] == "b"
    own = (second - 0.5) * by(rng, 0.5, table["participant"])
    return detected(rng, table, own, 0.4 * second, rng.integers(5, np.where(second, 30, 80)))


def shared_reference(rng: Rng) -> pd.DataFrame:
    """Old words of three kinds, and one set of new words that is filed under the first kind."""
    table = crossed(participant=range(15), cond=list("abc"), old=(0, 1)).query(
        "old == 1 or cond == 'a'"
    )
    d_prime = table["cond"].map({"a": 1.0, "b": 1.0, "c": 2.0}) + by(rng, 0.4, table["participant"])
    d_prime += by(rng, 0.25, table["participant"], table["cond"])
    threshold = 0.8 + by(rng, 0.3, table["participant"])
    return answered(rng, table, ndtr(table["old"] * d_prime - threshold), 40)


def retest(rng: Rng) -> pd.DataFrame:
    """30 people whose d′ in two sessions has an SD of 0.5 and a correlation of 0.9."""
    table = crossed(participant=range(30), cond=BOTH, old=(0, 1))
    person = table["participant"]
    d_prime = 1.5 + by(rng, 0.5 * 0.9**0.5, person) + by(rng, 0.5 * 0.1**0.5, person, table["cond"])
    chance = ndtr((table["old"] - 0.5) * d_prime - by(rng, 0.3, person))
    return answered(rng, table, chance, 100)


def same_different(rng: Rng) -> pd.DataFrame:
    table = crossed(cond=BOTH, differ=(0, 1), trial=range(200))
    felt = np.abs(rng.normal(2.0 * table["differ"], np.sqrt(2)))
    return table.assign(said=1 * (felt > np.where(table["cond"] == "a", 1.2, 1.8)))


def confident(rng: Rng, second_d_prime: float, stretch: float) -> pd.DataFrame:
    """An observer whose confidence loses nothing, in two conditions."""
    table = crossed(cond=BOTH, old=(0, 1), trial=range(300))
    second = table["cond"] == "b"
    evidence = rng.normal((table["old"] - 0.5) * np.where(second, second_d_prime, 1.2))
    cuts = [-1.2, -0.6, 0, 0.6, 1.2]
    return table.assign(rating=1 + np.searchsorted(cuts, evidence / np.where(second, stretch, 1)))


def rated(rng: Rng) -> pd.DataFrame:
    """15 people's ratings. Their σ is 1.25 times a factor with an SD of 0.2 in its log."""
    table = crossed(participant=range(15), old=(0, 1), trial=range(150))
    person = table["participant"]
    d_prime, sigma = 1.3 + by(rng, 0.4, person), 1.25 * np.exp(by(rng, 0.2, person))
    evidence = rng.normal(table["old"] * d_prime, sigma ** table["old"])
    place = (evidence - d_prime / 2 - by(rng, 0.25, person)) / np.exp(by(rng, 0.2, person))
    return table.assign(rating=1 + np.searchsorted([-0.9, -0.3, 0.3, 0.9], place))


def two_scales(rng: Rng) -> pd.DataFrame:
    """One observer's 2-AFC curves, both 75% correct at 0, with SDs of 0.7 and 1.4."""
    table = crossed(cond=BOTH, x=np.linspace(-1, 3, 7))
    seen = ndtr(table["x"] / np.where(table["cond"] == "a", 0.7, 1.4))
    return answered(rng, table, 0.5 + seen / 2, 60)


def matched(
    rng: Rng, effect: float = 0, effect_sd: float = 0, scale_sd: float = 0, people: int = 10
) -> pd.DataFrame:
    """Points of subjective equality in two conditions, with 2% of answers at random at each end."""
    table = crossed(participant=range(people), cond=BOTH, x=np.linspace(-3, 3, 7))
    second, person = (table["cond"] == "b") - 0.5, table["participant"]
    pse = by(rng, 0.3, person) + second * (effect + by(rng, effect_sd, person))
    scale = np.exp(by(rng, 0.2, person) + second * by(rng, scale_sd, person))
    return answered(rng, table, 0.02 + 0.96 * ndtr((table["x"] - pse) / scale), 20)


def lapsing(rng: Rng, guess: float, lapse: float, trials: int = 40) -> pd.DataFrame:
    """One curve with its middle at 0 and an SD of 1, with two easy levels."""
    table = crossed(
        x=(-1.5, -0.75, 0, 0.5, 1, 1.75, 3, 4.5) if guess > 0.1 else np.linspace(-4, 4, 8)
    )
    return answered(rng, table, guess + (1 - guess - lapse) * ndtr(table["x"]), trials)


def triangle_pc(d_prime: object) -> np.ndarray:
    return np.asarray(stats.ncf.sf(3, 1, 1, 2 * np.asarray(d_prime) ** 2 / 3 + 1e-12))


def equal_products(rng: Rng) -> pd.DataFrame:
    return answered(rng, crossed(cond=list("abcdef")), triangle_pc(1.5), 100)


def assessors_d_prime(share: np.ndarray) -> np.ndarray:
    """Return the d′ at some quantiles of a panel in which many notice little and a few a lot."""
    return np.asarray(stats.gamma.ppf(share, 1.5, scale=0.65))


def triangle_panel(rng: Rng) -> pd.DataFrame:
    chance = triangle_pc(assessors_d_prime(rng.random(40)))
    return answered(rng, crossed(participant=range(40)), chance, 12)


def panel_pd() -> float:
    return float(
        1.5 * triangle_pc(assessors_d_prime((np.arange(10_000) + 0.5) / 10_000)).mean() - 0.5
    )


type Experiment = Callable[[Rng], pd.DataFrame]

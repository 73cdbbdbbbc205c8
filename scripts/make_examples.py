"""Simulate the table of each analysis in models/ from its own model, or a special case of it.

The package ships a copy of each for `sb.example`, with a few studies that only it has.

Usage: python scripts/make_examples.py [FOLDER]
"""

import sys
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import senspy_bayes as sb
from senspy_bayes.cli.analysis.from_toml import read_analysis
from senspy_bayes.cli.analysis.request import MODEL, Request, family_keys
from senspy_bayes.families.registry import make_family

MODELS = Path(__file__).parent.parent / "models"
EXAMPLES = MODELS.parent / "senspy_bayes" / "simulation" / "example_tables"
SEED = 1


def crossed(**columns: Any) -> pd.DataFrame:
    """Return every combination of the columns' values."""
    values = (value if isinstance(value, list) else [value] for value in columns.values())
    return pd.DataFrame(product(*values), columns=list(columns))


def people(n: int) -> list[str]:
    return [f"S{number:02}" for number in range(1, n + 1)]


def elements(name: str, *values: float) -> dict[str, float]:
    return {f"{name}[{j}]": value for j, value in enumerate(values, 1)}


def scale(items: list[Any], values: list[float]) -> dict[str, float]:
    """Return the values of all items but the first, which is the reference."""
    return {f"d_prime[item={item}]": v for item, v in zip(items[1:], values[1:], strict=True)}


ITEMS, PAIRS = ["new", "old"], ["same", "different"]
PRODUCTS = ["Current", "Creamy", "Herb", "Light", "Smoky", "Value"]
CONTRASTS = list(range(0, 71, 10))
INTERVALS = ["first", "second"]
RECOGNITION = crossed(subject=people(12), item=ITEMS, **{f"r{j}": 25 for j in range(1, 7)})
RATERS = {
    "criterion": 0.1,
    **elements("gaps", 0.6, 0.5, 0.5, 0.6),
    "sd(d_prime | subject)": 0.3,
    "sd(criterion | subject)": 0.25,
    "sd(spread | subject)": 0.15,
}
# For each analysis: the trials, with answers that only hold their places, and the true values.
STUDIES: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
    "yesno": (
        crossed(
            subject=people(16), condition=["noisy", "quiet"], item=ITEMS, answer=["no", "yes"], n=20
        ),
        {"d_prime[condition=noisy]": 1.0, "d_prime[condition=quiet]": 1.6, "criterion": 0.2}
        | {"sd(d_prime | subject)": 0.4, "sd(criterion | subject)": 0.25},
    ),
    "rating": (
        crossed(subject=people(12), item=ITEMS, **{f"r{j}": 20 for j in range(1, 7)}),
        {"d_prime": 1.4, "sigma": 1.25, "criterion": 0.1, **elements("gaps", 0.6, 0.5, 0.5, 0.6)}
        | {"sd(d_prime | subject)": 0.4, "sd(criterion | subject)": 0.25}
        | {"sd(spread | subject)": 0.15},
    ),
    "samediff": (
        crossed(assessor=people(20), pair=PAIRS, answer=PAIRS, n=10),
        {"d_prime": 1.8, "tau": 1.2, "sd(d_prime | assessor)": 0.4, "sd(tau | assessor)": 0.25},
    ),
    "dod": (
        crossed(
            assessor=people(16),
            product=["A", "B"],
            pair=PAIRS,
            replicate=[1, 2, 3, 4, 5, 6],
            rating=1,
        ),
        {"d_prime[product=A]": 1.0, "d_prime[product=B]": 2.2, **elements("tau", 0.6, 1.3, 2.2)}
        | {"sd(d_prime | assessor)": 0.4, "sd(tau | assessor)": 0.2},
    ),
    "twoac": (
        crossed(segment=["loyal", "occasional"], preferred=["current", "neither", "new"], n=50),
        {"d_prime[segment=loyal]": -0.1, "d_prime[segment=occasional]": 0.6, "tau": 0.4},
    ),
    "triangle": (
        crossed(assessor=people(30), correct=0, total=6),
        {"d_prime": 0.7, "sd(d_prime | assessor)": 0.4},
    ),
    "betabin": (crossed(assessor=people(24), correct=0, total=10), {"mu": 0.35, "gamma": 0.3}),
    "psychometric": (
        crossed(
            subject=people(8),
            condition=["adapted", "baseline"],
            level=list(range(-6, 7, 2)),
            yes=0,
            total=20,
        ),
        {"location[condition=adapted]": 1.0, "location[condition=baseline]": 0.0}
        | {"scale[condition=adapted]": 1.8, "scale[condition=baseline]": 1.2}
        | {"sd(location | subject)": 0.5, "sd(scale | subject)": 0.2},
    ),
    "metad": (
        crossed(
            subject=people(20),
            condition=["distracted", "focused"],
            side=[1, 2],
            choice=[1, 2],
            confidence=[1, 2, 3],
            n=25,
        ),
        {"d_prime[condition=distracted]": 1.4, "d_prime[condition=focused]": 1.6, "criterion": 0.1}
        | {"m_ratio[condition=distracted]": 0.6, "m_ratio[condition=focused]": 0.95}
        | {"sd(d_prime | subject)": 0.3, "sd(criterion | subject)": 0.2}
        | {"sd(m_ratio | subject)": 0.25, **elements("gaps", 0.6, 0.5, 0.5, 0.6)}
        | {f"sd(gaps[{j}] | subject)": 0.2 for j in range(1, 5)}
        | {"sd(spread | subject)": 0.25},
    ),
    "dualprocess": (
        RECOGNITION,
        {"d_prime": 0.9, "recollection": 0.3, "sd(recollection | subject)": 0.5, **RATERS},
    ),
    "mixture": (
        RECOGNITION,
        {"d_prime": 2.2, "attended": 0.65, "sd(attended | subject)": 0.5, **RATERS},
    ),
    "twointerval": (
        crossed(subject=people(10), target=INTERVALS, answer=INTERVALS, n=40),
        {"d_prime": 1.2, "criterion": -0.4}
        | {"sd(d_prime | subject)": 0.3, "sd(criterion | subject)": 0.25},
    ),
    "simultaneity": (
        crossed(
            subject=people(8),
            condition=["adapted", "baseline"],
            soa_ms=list(range(-400, 401, 100)),
            sound_first=20,
            simultaneous=0,
            light_first=0,
        ),
        {"location[condition=adapted]": 60, "location[condition=baseline]": 20}
        | {"width": 280, "scale": 80, "lapse": 0.03, "sd(location | subject)": 25}
        | {"sd(width | subject)": 0.25, "sd(scale | subject)": 0.2},
    ),
    "pairs": (
        crossed(
            assessor=people(12), first=PRODUCTS, second=PRODUCTS, first_wins=2, tie=0, second_wins=0
        )
        .query("first != second")
        .reset_index(drop=True),
        scale(PRODUCTS, [0, 0.9, 0.7, -0.6, 0.2, -1.2])
        | {"tau": 0.4, "order": 0.25, "sd(d_prime | assessor)": 0.5}
        | {"sd(tau | assessor)": 0.3, "sd(order | assessor)": 0.15},
    ),
    "ranks": (
        # Every tenth consumer cannot tell the third from the fourth.
        pd.DataFrame(
            [[1, 2, 3, 4, 5, 6] if k % 10 else [1, 2, 3.5, 3.5, 5, 6] for k in range(1, 61)],
            index=pd.Index(people(60), name="consumer"),
            columns=PRODUCTS,
        ).reset_index(),
        scale(PRODUCTS, [0, 0.9, 0.7, -0.4, 0.2, -1.0]),
    ),
    "mlds": (
        pd.DataFrame(list(combinations(CONTRASTS, 4)) * 4, columns=["s1", "s2", "s3", "s4"]).assign(
            second_larger=0
        ),
        scale(CONTRASTS, [5 * (contrast / 70) ** 0.7 for contrast in CONTRASTS]),
    ),
    "samediff_independent": (
        crossed(pair=PAIRS, answer=PAIRS, n=100),
        {"d_prime": 1.8, "log_beta": -0.4},
    ),
    "oddity": (
        crossed(contrast=["between", "within"], correct=0, total=120),
        {"d_prime[contrast=between]": 2.4, "d_prime[contrast=within]": 1.1},
    ),
    "shelf_life": (
        crossed(
            assessor=people(24), pack=["foil", "paper"], week=[4, 8, 12, 16, 20], correct=0, total=4
        ),
        {"rate[pack=foil]": 0.06, "rate[pack=paper]": 0.1, "sd(rate | assessor)": 0.2},
    ),
    "set_sizes": (
        crossed(chance=[1 / 2, 1 / 4, 1 / 8], level=list(range(1, 8)), correct=0, total=40),
        {"location": 4.0, "scale": 0.9},
    ),
}

# Where the truth is simpler than the analysis allows, these keys replace the analysis's own.
BY_SUBJECT = "1 + (1 | subject)"
BY_CONDITION = "condition + (1 | subject)"
SIMPLER: dict[str, dict[str, Any]] = {
    "yesno": {"formulas": {"d_prime": BY_CONDITION, "criterion": BY_SUBJECT}},
    "rating": {
        "formulas": {"sigma": "1"} | dict.fromkeys(["d_prime", "criterion", "spread"], BY_SUBJECT),
        "subject": False,
    },
    "dod": {"formulas": {"d_prime": "product + (1 | assessor)", "tau": "1 + (1 | assessor)"}},
    "shelf_life": {
        "formulas": {"d_prime": "= proportional(week, rate)", "rate": "pack + (1 | assessor)"}
    },
    "twoac": {"formulas": {"d_prime": "segment", "tau": "1"}},
    "psychometric": {"formulas": dict.fromkeys(["location", "scale"], BY_CONDITION)},
    "metad": {
        "formulas": dict.fromkeys(["d_prime", "m_ratio"], BY_CONDITION)
        | dict.fromkeys(["criterion", "spread"], BY_SUBJECT)
    },
    "simultaneity": {
        "formulas": {"location": BY_CONDITION, "width": BY_SUBJECT, "scale": BY_SUBJECT}
    },
}


def simulated(name: str) -> pd.DataFrame:
    request = Request(read_analysis(str(MODELS / f"{name}.toml")) | SIMPLER.get(name, {}))
    family = make_family(request.keys["family"], request.part(family_keys()))
    plan, values = STUDIES[name]
    return sb.Model(family, plan, **request.part(MODEL)).simulate(values, seed=SEED)


def two_columns() -> pd.DataFrame:
    plan = crossed(level=[x / 2 for x in range(-6, 7)], repeat=list(range(12)), answer=0)
    model = sb.Model(sb.Psychometric(stimulus="level", response="answer"), plan)
    return model.simulate({"location": 0.4, "scale": 0.9}, seed=SEED).drop(columns="repeat")


def recipes() -> pd.DataFrame:
    """Return 4 tetrads by 30 assessors on each recipe. Each assessor has a pd of their own."""
    rng = np.random.default_rng(4)
    rows = [
        (recipe, person, int(rng.random() < (1 + 2 * own) / 3))
        for recipe, mean in {"less salt": 0.05, "stevia": 0.2, "new supplier": 0.7}.items()
        for person, own in zip(people(30), rng.beta(3 * mean, 3 * (1 - mean), 30), strict=True)
        for _ in range(4)
    ]
    return pd.DataFrame(rows, columns=["product", "assessor", "correct"])


# The population's d′ and criterion. A long delay costs 0.4 with full attention and 1.0 with divided
# attention, and makes people slower to say "old".
MEMORY = {
    ("full", "short"): (2.1, 0.0),
    ("full", "long"): (1.7, 0.25),
    ("divided", "short"): (1.6, 0.1),
    ("divided", "long"): (0.6, 0.35),
}
# Their SDs over subjects: of the mean, of the effects of attention and of delay, and of the
# interaction.
MEMORY_SDS = [[0.35, 0.25], [0.3, 0.15], [0.3, 0.15], [0.3, 0.1]]


def memory() -> pd.DataFrame:
    """Return 30 old and 30 new items in each condition for 24 subjects, one row a trial.

    An item's familiarity is normal, with a mean of d′/2 if it is old and −d′/2 if it is new. The
    subject says "old" if it is above the criterion.
    """
    rng, rows = np.random.default_rng(4), []
    for subject in people(24):
        own = rng.normal(0, MEMORY_SDS)
        for (attention, delay), usual in MEMORY.items():
            a, b = (attention == "divided") - 0.5, (delay == "long") - 0.5
            d_prime, criterion = usual + np.array([1, a, b, a * b]) @ own
            is_old = rng.permutation([0, 1] * 30)
            says_old = rng.normal(d_prime * (is_old - 0.5)) > criterion
            rows += [
                (subject, attention, delay, ITEMS[item], ITEMS[int(answer)])
                for item, answer in zip(is_old, says_old, strict=True)
            ]
    return pd.DataFrame(rows, columns=["subject", "attention", "delay", "item", "answer"])


def off_flavour() -> pd.DataFrame:
    """Return ten 3-AFC tests by each of 20 assessors at each concentration in each juice.

    The tainted sample's percept has the mean (ppm / unit)^exponent, and the strongest is chosen.
    The typical unit is 8 ppm in apple juice and 14 in orange juice, and the exponent is 0.9.
    """
    rng, rows = np.random.default_rng(1), []
    for person in people(20):
        sensitivity, exponent = np.exp(rng.normal([0, np.log(0.9)], [0.5, 0.15]))
        for juice, unit in {"apple": 8, "orange": 14}.items():
            own = unit * np.exp(rng.normal(0, 0.15)) / sensitivity
            for ppm in (2, 4, 8, 16, 32):
                percepts = rng.normal([(ppm / own) ** exponent, 0, 0], size=(10, 3))
                rows.append((person, juice, ppm, (percepts.argmax(axis=1) == 0).sum(), 10))
    return pd.DataFrame(rows, columns=["assessor", "juice", "ppm", "correct", "total"])


def practice() -> pd.DataFrame:
    """Return 300 2-AFC trials by each of 10 observers, one row a trial.

    A typical observer's d′ rises from 0.4 to 2 with a time constant of 60 trials.
    """
    rng, trial, tables = np.random.default_rng(1), np.arange(1, 301), []
    for person in people(10):
        initial, final, time = rng.normal([0.4, 2, np.log(60)], [0.15, 0.3, 0.3])
        d_prime = final + (initial - final) * np.exp(-(trial - 1) / np.exp(time))
        correct = rng.normal(d_prime) > rng.normal(size=len(trial))
        tables.append(pd.DataFrame({"observer": person, "trial": trial, "correct": 1 * correct}))
    return pd.concat(tables, ignore_index=True)


def retest() -> pd.DataFrame:
    """Return yes/no counts of 80 people in two sessions, with 30 trials of each kind in each.

    d′ has an SD of 0.5. It correlates by 0.8 between the sessions, and by −0.5 with anxiety.
    """
    rng, rows = np.random.default_rng(1), []
    correlations = [[1, -0.5, -0.5], [-0.5, 1, 0.8], [-0.5, 0.8, 1]]
    for person in people(80):
        score, *own = np.linalg.cholesky(correlations) @ rng.normal(size=3)
        anxiety, criterion = round(40 + 10 * score), rng.normal(0.1, 0.25)
        for session, deviation in zip(("first", "second"), own, strict=True):
            for is_old, item in enumerate(ITEMS):
                percepts = rng.normal((1.4 + 0.5 * deviation) * (is_old - 0.5), size=30)
                rows.append((person, anxiety, session, item, (percepts > criterion).sum(), 30))
    return pd.DataFrame(
        rows, columns=["subject", "anxiety", "session", "item", "said_old", "trials"]
    )


def right_answers(protocol: str, d_prime: float, n: int, rng: np.random.Generator) -> int:
    """Return how many of n tests are right, by the protocol's decision rule on normal percepts."""
    a, other_a, b, other_b = rng.normal([0, 0, d_prime, d_prime], size=(n, 4)).T
    right = {
        "2-AFC": b > a,
        "Duo-trio": abs(other_a - a) < abs(b - a),
        "Triangle": abs(other_a - a) < np.minimum(abs(b - a), abs(b - other_a)),
        "Tetrad": (np.maximum(a, other_a) < np.minimum(b, other_b))
        | (np.minimum(a, other_a) > np.maximum(b, other_b)),
    }
    return int(right[protocol].sum())


def lab_year() -> pd.DataFrame:
    """Return a year of tests on one control pair, with three of four protocols in each quarter.

    The typical d′ is 1.8, with an SD of 0.25 over 12 assessors. S07 only guesses from Q3 onwards.
    """
    rng, rows = np.random.default_rng(1), []
    protocols = ["Triangle", "Tetrad", "Duo-trio", "2-AFC"]
    for person in people(12):
        own = rng.normal(1.8, 0.25)
        for quarter, left_out in enumerate(["Tetrad", "Duo-trio", "Triangle", "Duo-trio"], 1):
            d_prime = 0 if person == "S07" and quarter >= 3 else own
            for protocol in (each for each in protocols if each != left_out):
                n = int(rng.choice([12, 18, 24]))
                right = right_answers(protocol, d_prime, n, rng)
                rows.append((person, f"Q{quarter}", protocol, right, n))
    return pd.DataFrame(rows, columns=["assessor", "quarter", "protocol", "correct", "total"])


# The studies that have no analysis in models/.
ONLY_SHIPPED = {make.__name__: make for make in (memory, off_flavour, practice, retest)}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else MODELS
    shipped = folder if len(sys.argv) > 1 else EXAMPLES
    tables = {name: simulated(name) for name in STUDIES} | {
        "recipes": recipes(),
        "lab_year": lab_year(),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False, lineterminator="\n")
    only_shipped = {name: make() for name, make in ONLY_SHIPPED.items()}
    for name, table in (tables | only_shipped).items():
        table.to_csv(shipped / f"{name}.csv", index=False, lineterminator="\n")
    path = folder / "simulated_two_columns.txt"
    two_columns().to_csv(path, sep=" ", header=False, index=False, lineterminator="\n")

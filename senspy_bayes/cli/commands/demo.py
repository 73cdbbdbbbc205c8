"""`senspy-bayes demo`."""

from itertools import product
from typing import Annotated, Any

import pandas as pd

from senspy_bayes.cli import options as o
from senspy_bayes.cli.analysis.pipeline import analyse_table
from senspy_bayes.families.differencing import DegreeOfDifference
from senspy_bayes.model import Model

_COLUMNS: dict[str, Any] = {"stimulus": "pair", "response": "rating", "levels": [1, 2, 3, 4]}
TRUE_D_PRIMES = {"A": 0.8, "B": 1.5, "C": 2.4}
_SEED = 1


def demo(
    out: Annotated[
        str, o.option("--out", "DIR", None, "The folder to write; senspy-demo by default.")
    ] = "senspy-demo",
    as_json: o.Json = False,
) -> None:
    """Analyse a simulated panel and write its report.

    24 simulated assessors rate how much each of three products differs from a control. The folder
    gets the table and its analysis file too, as patterns for your own.

    \b
    Example:
      senspy-bayes demo --out first-look
    """

    truth = ", ".join(f"{value} for {name}" for name, value in TRUE_D_PRIMES.items())
    keys = {
        "title": f"Simulated panel (true d′: {truth})",
        "family": "dod",
        **_COLUMNS,
        "formulas": "product",
        "subject": "assessor",
        "contrast": {"name": "d_prime", "column": "product", "adjust": "simultaneous"},
        "seed": _SEED,
    }
    analyse_table(_simulated_panel(), "simulated", keys, out, as_json)


def _simulated_panel() -> pd.DataFrame:
    assessors = [f"S{number:02}" for number in range(1, 25)]
    rows = product(assessors, TRUE_D_PRIMES, ("same", "different"), range(1, 9))
    plan = pd.DataFrame(rows, columns=["assessor", "product", "pair", "replicate"]).assign(rating=1)
    values = {f"d_prime[product={name}]": value for name, value in TRUE_D_PRIMES.items()}
    values |= {"tau[1]": 0.6, "tau[2]": 1.3, "tau[3]": 2.2}
    values |= {"sd(d_prime | assessor)": 0.4, "sd(tau | assessor)": 0.2}
    return Model(DegreeOfDifference(**_COLUMNS), plan, "product").simulate(values, seed=_SEED)

"""The commands that fit a model to a table: `run`, `fit` and `demo`."""

from itertools import product
from typing import Annotated, Any

import pandas as pd

from senspy_bayes.cli import options as o, terminal
from senspy_bayes.cli.analysis.from_toml import read_analysis
from senspy_bayes.cli.analysis.output_folder import mend
from senspy_bayes.cli.analysis.pipeline import analyse, analyse_table
from senspy_bayes.cli.analysis.prior_check import show_prior_check
from senspy_bayes.cli.analysis.request import Request, request_of
from senspy_bayes.families.differencing import DegreeOfDifference
from senspy_bayes.families.registry import FAMILIES
from senspy_bayes.model import Model
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.files import local_path

_FAMILIES = f"{', '.join(FAMILIES)}, or a forced-choice protocol such as triangle."
# The simulated panel of `demo`.
_COLUMNS: dict[str, Any] = {"stimulus": "pair", "response": "rating", "levels": [1, 2, 3, 4]}
TRUE_D_PRIMES = {"A": 0.8, "B": 1.5, "C": 2.4}
_SEED = 1
_CheckPriors = Annotated[
    bool, o.option("--check-priors", None, "Output", "Show what the priors imply, and fit nothing.")
]


@o.takes(*o.FILE, *o.FITTING, "brief", "full", "progress")
def run(
    analysis: Annotated[str, o.argument("ANALYSIS", "An analysis file, in TOML.")],
    data: Annotated[
        str | None, o.option("--data", "FILE", "Reading the file", "Analyse this table instead.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
    check_priors: _CheckPriors = False,
    **options: object,
) -> None:
    """Run the analysis in a TOML file.

    The file holds the arguments of the family, the model and the fit; `fit --out` writes one. An
    option replaces the key of the same name, except that --where adds to the file's conditions.

    \b
    Examples:
      senspy-bayes run models/dod.toml
      senspy-bayes run models/triangle.toml --data panel.xlsx --out results
    """
    terminal.OPTIONS.set(frozenset())  # Messages are about the file's keys.
    if out is not None:  # The analysis file may be among the results of a run that was killed.
        mend(local_path(out))
    keys = read_analysis(analysis)
    changes = o.given(options) | ({} if data is None else {"data": data})
    if (where := changes.get("where")) and (own := keys.get("where")):
        if isinstance(own, dict):
            raise DataError(f"--where can add only to conditions that {analysis} gives as text.")
        changes["where"] = [*(own if isinstance(own, list) else [own]), *where]
    try:
        request = Request(keys | changes)
    except DataError as error:
        raise DataError(Message("In {file}: {error}", file=analysis, error=error)) from error
    if check_priors:
        show_prior_check(request, out, as_json)
    else:
        analyse(request, out, as_json, analysis_file=analysis)


@o.takes(*o.ALL)
def fit(
    family: Annotated[str, o.argument("FAMILY", _FAMILIES)],
    data: o.File,
    out: o.Out = None,
    as_json: o.Json = False,
    check_priors: _CheckPriors = False,
    **options: object,
) -> None:
    """Fit a task's model to a table.

    It prints the answer to what you ask, or else the main estimates, and then its checks. The
    default method is bayes.

    \b
    Examples:
      senspy-bayes fit yesno trials.csv --stimulus old --response said_old --subject id
      senspy-bayes fit dod panel.xlsx --stimulus pair --response rating --out results
        --formula product --subject assessor --contrast product
      senspy-bayes fit betabin panel.xlsx --protocol tetrad --response correct
        --subject assessor --method ml --test similarity --d-prime0 1
      senspy-bayes fit psychometric "runs/*.csv" --stimulus contrast --response correct
        --sigmoid weibull --guess 0.5 --by file
    """
    (show_prior_check if check_priors else analyse)(request_of(family, data, options), out, as_json)


@o.takes("full")
def demo(
    out: Annotated[
        str, o.option("--out", "DIR", None, "The folder to write; senspy-demo by default.")
    ] = "senspy-demo",
    as_json: o.Json = False,
    **options: object,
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
        **o.given(options),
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

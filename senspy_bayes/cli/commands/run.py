"""`senspy-bayes run`."""

from typing import Annotated

import typer

from senspy_bayes.cli import option_values, options as o, terminal
from senspy_bayes.cli.analysis.from_toml import read_analysis
from senspy_bayes.cli.analysis.pipeline import analyse
from senspy_bayes.cli.analysis.request import Request
from senspy_bayes.errors import DataError

_OVERRIDES = ("data", "method", "engine", "conf_level", "seed", "draws", "chains")


def run(
    context: typer.Context,
    analysis: Annotated[str, o.argument("ANALYSIS", "An analysis file, in TOML.")],
    data: Annotated[
        o.Text, o.option("--data", "FILE", o.READING, "Analyse this table instead.")
    ] = None,
    sheet: o.Sheet = None,
    sep: o.Sep = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    header: o.Header = None,
    where: o.Where = None,
    method: o.Method = None,
    engine: o.Engine = None,
    conf_level: o.ConfLevel = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    chains: o.Chains = None,
    out: o.Out = None,
    as_json: o.Json = False,
    no_progress: o.NoProgress = False,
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
    keys = read_analysis(analysis)
    changes = option_values.file_options(context.params) | option_values.given(
        context.params, _OVERRIDES
    )
    if where and (own := keys.get("where")):
        if isinstance(own, dict):
            raise DataError(f"--where can add only to conditions that {analysis} gives as text.")
        changes["where"] = [*(own if isinstance(own, list) else [own]), *where]
    if no_progress:
        changes["progress"] = False
    try:
        request = Request(keys | changes)
    except DataError as error:
        raise DataError(f"In {analysis}: {error}") from error
    analyse(request, out, as_json, analysis_file=analysis)

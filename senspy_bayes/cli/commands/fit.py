"""`senspy-bayes fit`."""

from typing import Annotated

from senspy_bayes.cli import options as o
from senspy_bayes.cli.analysis.from_options import request_of
from senspy_bayes.cli.analysis.pipeline import analyse
from senspy_bayes.families.registry import FAMILIES

_FAMILIES = f"{', '.join(FAMILIES)}, or a forced-choice protocol such as triangle."


@o.takes(*o.ALL)
def fit(
    family: Annotated[str, o.argument("FAMILY", _FAMILIES)],
    data: o.File,
    out: o.Out = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Fit a task's model to a table.

    It prints the summary, a diagnosis and further checks. The default method is bayes.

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
    analyse(request_of(family, data, options), out, as_json)

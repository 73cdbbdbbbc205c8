"""`senspy-bayes boundaries`."""

from typing import Annotated

from senspy_bayes.cli import json_output, options as o, terminal
from senspy_bayes.planning.boundaries import optimal_tau

_CRITERIA = "smallest_se (default), largest_likelihood_ratio or equal_probability."


def boundaries(
    d_prime: Annotated[float, o.option("--d-prime", "D", None, "The true d′.")],
    categories: Annotated[int, o.option("--categories", "N", None, "The answers on the scale.")],
    criterion: Annotated[str, o.option("--criterion", "NAME", None, _CRITERIA)] = "smallest_se",
    as_json: o.Json = False,
) -> None:
    """Find the best boundaries τ of a degree-of-difference scale.

    \b
    Example:
      senspy-bayes boundaries --d-prime 1.5 --categories 4
    """
    tau = optimal_tau(d_prime, categories, criterion)
    record = {"d_prime": d_prime, "categories": categories, "criterion": criterion, "tau": tau}
    text = f"τ by {criterion}, at d′ = {d_prime:g}: {', '.join(f'{x:.3f}' for x in tau)}"
    terminal.show(json_output.dumps(record) if as_json else text)

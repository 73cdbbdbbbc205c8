"""`senspy-bayes power`."""

from typing import Annotated, Any

from senspy_bayes.cli import json_output, options as o, terminal
from senspy_bayes.errors import DataError
from senspy_bayes.families.forced_choice.protocols import get_protocol
from senspy_bayes.planning import exact


@o.takes(*o.DECISION)
def power(
    protocol: o.Protocol,
    d_prime: Annotated[float, o.option("--d-prime", "D", None, "The true d′.")],
    n: Annotated[int | None, o.option("--n", "N", None, "Find the power of N assessors.")] = None,
    wanted: Annotated[
        float | None, o.option("--power", "P", None, "Find the assessors for this; 0.8 by default.")
    ] = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Find a forced-choice test's power or sample size.

    Both are exact, for one answer from each assessor. The default is a difference test.

    \b
    Examples:
      senspy-bayes power triangle --d-prime 1 --n 60
      senspy-bayes power tetrad --d-prime 1 --power 0.8
      senspy-bayes power tetrad --d-prime 0 --test similarity --d-prime0 1
    """
    if n is not None and wanted is not None:
        raise DataError("Give `n` to find the power, or `power` to find the assessors, not both.")
    rule = {"test": "difference", "alpha": 0.05} | o.given(options)
    plan: dict[str, Any] = {"protocol": get_protocol(protocol).name, "d_prime": d_prime, **rule}
    sizes: dict[str, Any] = {"n": n}
    with terminal.caught_doubts() as doubts:
        if n is None:
            sizes = {"wanted_power": 0.8 if wanted is None else wanted}
            for key, stable in (("n", False), ("stable_n", True)):
                sizes[key] = exact.sample_size(**plan, power=sizes["wanted_power"], stable=stable)
        reached = exact.power(**plan, n=sizes["n"])
        del plan["d_prime"]
        count = exact.critical_count(**plan, n=sizes["n"])
    record = {**plan, "d_prime": d_prime, **sizes, "power": reached, "critical_count": count}
    terminal.show(json_output.dumps({**record, "warnings": doubts}) if as_json else _text(record))
    terminal.tell_notes(doubts)


def _text(record: dict[str, Any]) -> str:
    n, count = record["n"], record["critical_count"]
    names = {"d_prime0": "d′", "pd0": "pd"}
    limit = "".join(f" against {v} = {record[k]:g}" for k, v in names.items() if k in record)
    lines = [
        f"{record['protocol']} {record['test']} test{limit}, at α = {record['alpha']:g}, "
        f"when the true d′ is {record['d_prime']:g}",
        f"With {n} assessors the power is {record['power']:.4f}.",
    ]
    if "stable_n" in record:
        lines.append(
            f"That is the fewest with a power of {record['wanted_power']:g}; every number from "
            f"{record['stable_n']} up has it."
        )
    if 0 <= count <= n:
        side = "more" if record["test"] == "difference" else "fewer"
        lines.append(f"The result is significant with {count} or {side} correct answers of {n}.")
    return "\n".join(lines)

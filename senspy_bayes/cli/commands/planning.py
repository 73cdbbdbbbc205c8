"""The commands that plan a study: `power` and `boundaries`."""

import re
from typing import Annotated, Any

import pandas as pd

from senspy_bayes.cli import options as o, terminal
from senspy_bayes.cli.commands.replicates import replicated_power, replicates_lines
from senspy_bayes.cli.formatting import json_text, table_text
from senspy_bayes.cli.option_values import number
from senspy_bayes.families.forced_choice.protocols import get_protocol
from senspy_bayes.planning import exact
from senspy_bayes.planning.boundaries import optimal_tau
from senspy_bayes.planning.size_table import MOST_ROWS, sample_size_table
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message

_CRITERIA = "smallest_se (default), largest_likelihood_ratio or equal_probability."
_SCALES = {"d_prime": "d′", "pd": "pd", "pc": "pc"}
_SYMBOLS = {
    "d_prime": "d′",
    "d_prime0": "limit of d′",
    "pd0": "limit of pd",
    "alpha": "α",
    "beta": "β",
}
_TRUE, _PLAN, _TEST = "The true difference, as one of", "The plan", "Decision"
_REPLICATES = "Replicates, by simulation"
_COUNTS = ("n", "replicates")


@o.takes("double")
def power(
    protocol: o.Protocol,
    d_prime: Annotated[str | None, o.option("--d-prime", "D", _TRUE, "d′.")] = None,
    pd_: Annotated[str | None, o.option("--pd", "P", _TRUE, "The share of discriminators.")] = None,
    pc: Annotated[str | None, o.option("--pc", "P", _TRUE, "The proportion correct.")] = None,
    n: Annotated[str | None, o.option("--n", "N", _PLAN, "Find the power of N assessors.")] = None,
    wanted: Annotated[
        str | None, o.option("--power", "P", _PLAN, "Find the assessors for this; 0.8 by default.")
    ] = None,
    beta: Annotated[str | None, o.option("--beta", "P", _PLAN, "Or for β, 1 − power.")] = None,
    table: Annotated[
        bool, o.option("--table", None, _PLAN, "Print a table. Any number may be a list: 0.2,0.3.")
    ] = False,
    test: Annotated[
        str, o.option("--test", "KIND", _TEST, "difference or similarity.")
    ] = "difference",
    d_prime0: Annotated[str | None, o.option("--d-prime0", "D", _TEST, "The limit, as d′.")] = None,
    pd0: Annotated[str | None, o.option("--pd0", "P", _TEST, "The limit, as pd.")] = None,
    alpha: Annotated[str, o.option("--alpha", "P", _TEST, "0.05 by default.")] = "0.05",
    two_sided: Annotated[
        bool, o.option("--two-sided", None, _TEST, "2afc: either product may be chosen.")
    ] = False,
    replicates: Annotated[
        str | None, o.option("--replicates", "N", _REPLICATES, "Answers from each assessor: 1,2,4.")
    ] = None,
    gamma: Annotated[
        str | None, o.option("--gamma", "G", _REPLICATES, "How much assessors differ, from 0 to 1.")
    ] = None,
    n_sim: Annotated[
        int | None, o.option("--n-sim", "N", _REPLICATES, "Panels to simulate; 1000 by default.")
    ] = None,
    seed: Annotated[
        int | None, o.option("--seed", "N", _REPLICATES, "Makes the simulation repeatable.")
    ] = None,
    as_json: o.Json = False,
    **options: object,
) -> None:
    """Find a forced-choice test's power or sample size, or a table of them.

    They are exact for one answer from each assessor, and simulated with --replicates. The default
    is a difference test.

    \b
    Examples:
      senspy-bayes power triangle --d-prime 1 --n 60
      senspy-bayes power 2afc --pc 0.65 --two-sided --beta 0.2
      senspy-bayes power tetrad --d-prime 0 --test similarity --d-prime0 1
      senspy-bayes power triangle --table
      senspy-bayes power triangle --table --n 18-36 --alpha 0.05,0.01
      senspy-bayes power tetrad --pd 0.2 --n 20,40 --replicates 1,2,4 --gamma 0.3
    """
    texts = {"d_prime": d_prime, "pd": pd_, "pc": pc, "n": n, "power": wanted, "beta": beta}
    texts |= {"alpha": alpha, "d_prime0": d_prime0, "pd0": pd0}
    texts |= {"replicates": replicates, "gamma": gamma}
    if replicates is None and (gamma, n_sim, seed) != (None, None, None):
        raise DataError(
            Message("{@gamma}, {@n_sim} and {@seed} are for a plan with {@replicates}.")
        )
    lists: dict[str, Any] = {
        name: _values(text, name) for name, text in texts.items() if text is not None
    }
    task: dict[str, Any] = {
        "protocol": get_protocol(protocol, bool(options["double"])).name,
        "test": test,
    }
    task |= {"two_sided": True} if two_sided else {}
    with terminal.caught_doubts() as doubts:
        if replicates is not None:
            record = replicated_power(task, lists, n_sim, seed)
            text = "\n".join([_opening(record), *replicates_lines(record)])
        elif table or any(len(values) > 1 for values in lists.values()):
            rows = sample_size_table(**task, **lists)
            record, text = {**task, "table": rows}, _table_text(task, rows)
        else:
            record = _plan(task, {name: values[0] for name, values in lists.items()})
            text = _plan_text(record)
    terminal.show(json_text({**record, "warnings": doubts}) if as_json else text)
    terminal.tell_notes(doubts)


def _values(text: str, name: str) -> list[Any]:
    """Read a list of numbers, in which those of assessors or replicates may be ranges.

    >>> _values("18-20,30", "n")
    [18, 19, 20, 30]
    """
    values: list[Any] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", part)
        if name in _COUNTS and ends:
            # One more than a table can hold is enough for the table to refuse a huge range.
            values += range(int(ends[1]), int(ends[2] or ends[1]) + 1)[: MOST_ROWS + 1]
        else:
            values.append(float(number(part, "--" + name.replace("_", "-"))))
    if not values:
        raise DataError(
            Message("A range in {argument} must run upwards, as in 18-36.", argument=Argument(name))
        )
    if name not in _COUNTS and re.fullmatch(r"0,[0-9]+", text.strip()):
        raise DataError(
            Message(
                "In {argument}, write decimals with a point: commas divide a list.",
                argument=Argument(name),
            )
        )
    return values


def _plan(task: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    rule = task | {name: given[name] for name in ("alpha", "d_prime0", "pd0") if name in given}
    truth = {name: given[name] for name in _SCALES if name in given}
    if not truth and task["test"] == "similarity":
        truth = {"pd": 0.0}
    if "n" in given and given.keys() & {"power", "beta"}:
        raise DataError(
            Message("Give {@n} to find the power, or {@power} to find the assessors, not both.")
        )
    sizes = {"n": given.get("n")}
    if "n" not in given:
        wanted = exact.wanted_power(given.get("power"), given.get("beta"))
        sizes = {"wanted_power": wanted}
        for key, stable in (("n", False), ("stable_n", True)):
            sizes[key] = exact.sample_size(**rule, **truth, power=wanted, stable=stable)
    n: Any = sizes["n"]
    reached, count = exact.power(**rule, **truth, n=n), exact.critical_count(**rule, n=n)
    return {
        **rule,
        **truth,
        **sizes,
        "power": reached,
        "beta": 1 - reached,
        "critical_count": count,
    }


def _heading(task: dict[str, Any]) -> str:
    sides = "Two-sided " if "two_sided" in task else ""
    return f"{sides}{task['test']} test ({task['protocol']})".capitalize()


def _passing(task: dict[str, Any]) -> str:
    side = "more" if task["test"] == "difference" else "fewer"
    return f"or {side} {'votes for the favourite' if 'two_sided' in task else 'correct answers'}"


def _risks(task: dict[str, Any], alpha: str, beta: str) -> str:
    claim = "different" if task["test"] == "difference" else "similar"
    return f"{alpha} is the risk of a false “{claim}”, and {beta} that of missing a true one."


def _opening(record: dict[str, Any]) -> str:
    names = {"d_prime0": "d′", "pd0": "pd"}
    limit = "".join(f" against {v} = {record[k]:g}" for k, v in names.items() if k in record)
    truth = "".join(f"{v} is {record[k]:g}" for k, v in _SCALES.items() if k in record)
    return f"{_heading(record)}{limit}, at α = {record['alpha']:g}, when the true {truth}"


def _plan_text(record: dict[str, Any]) -> str:
    n, count = record["n"], record["critical_count"]
    lines = [_opening(record), f"With {n} assessors the power is {record['power']:.4f}."]
    if "stable_n" in record:
        lines.append(
            f"That is the fewest with a power of {record['wanted_power']:g}; every number from "
            f"{record['stable_n']} up has it."
        )
    if 0 <= count <= n:
        lines.append(f"The result is significant with {count} {_passing(record)} of {n}.")
    lines.append(_risks(record, f"α = {record['alpha']:g}", f"β = {record['beta']:.3g}"))
    return "\n".join(lines)


def _table_text(task: dict[str, Any], rows: pd.DataFrame) -> str:
    shown = rows.astype(object)
    shown.loc[~rows["critical_count"].between(0, rows["n"]), "critical_count"] = "none"
    # What was asked for is shown as it was typed. Only the power is a result to be rounded.
    labels = max(list(rows).index(name) for name in ("n", "alpha") if name in rows)
    labels += rows.columns[labels] == "alpha"
    lines = [
        f"{_heading(task)}, with one answer from each of n assessors",
        table_text(shown.rename(columns=_SYMBOLS), labels),
        f"A result is significant with the critical count {_passing(task)}.",
        _risks(task, "α", "β (1 − power)"),
    ]
    if "stable_n" in rows:
        lines.append(
            "n is the fewest with the wanted power; every number from the stable n up has it."
        )
    return "\n".join(lines)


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
    text = (
        f"At d′ = {d_prime:g}, the best boundaries τ are {', '.join(f'{x:.3f}' for x in tau)} "
        f"(--criterion {criterion})."
    )
    terminal.show(json_text(record) if as_json else text)

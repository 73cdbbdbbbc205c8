"""`senspy-bayes power --replicates`: more assessors, or more answers from each?"""

from itertools import product
from math import prod
from typing import Any

import pandas as pd

from senspy_bayes.cli.formatting import table_text
from senspy_bayes.families.forced_choice.protocols import get_protocol, null_pc
from senspy_bayes.planning import exact
from senspy_bayes.planning.simulated import simulate_power
from senspy_bayes.support.arguments import checked_assessors, checked_seed, one_number, whole_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Argument, Message

_USUAL_SIMULATIONS = 1_000  # The standard error of a power is then at most 0.016.
_MOST_ROWS = 200  # Each row is a simulation of its own, so this bounds the wait.
_TRUTHS, _OF_THE_TEST = ("d_prime", "pd", "pc"), ("alpha", "d_prime0", "pd0")


def replicated_power(
    task: dict[str, Any], lists: dict[str, list[Any]], n_sim: int | None, seed: int | None
) -> dict[str, Any]:
    """Return the power of each panel under the analysis that `discrim` would choose for it."""
    _check(task, lists)
    given = {name: lists[name][0] for name in (*_TRUTHS, *_OF_THE_TEST) if name in lists}
    rule = task | {name: given[name] for name in _OF_THE_TEST if name in given}
    truth = {name: given[name] for name in _TRUTHS if name in given}
    if not truth and task["test"] == "similarity":
        truth = {"pd": 0.0}
    protocol = get_protocol(task["protocol"])
    pc = exact.true_difference(
        protocol, truth.get("d_prime"), truth.get("pd"), truth.get("pc"), two_sided=False
    ).pc
    pc0 = null_pc(protocol, task["test"], rule.get("d_prime0"), rule.get("pd0"))
    gammas = [
        one_number("gamma", gamma, "from 0 to 1", lambda x: 0 <= x <= 1) for gamma in lists["gamma"]
    ]
    sizes = [checked_assessors(n) for n in lists["n"]]
    repeats = [
        whole_number("replicates", k, least=1, limit="trials in an overdispersed row")
        for k in lists["replicates"]
    ]
    how: dict[str, Any] = {"n_sim": _USUAL_SIMULATIONS if n_sim is None else n_sim}
    how["seed"] = checked_seed(seed)
    rows = []
    for gamma, n, k in product(gammas, sizes, repeats):
        row: dict[str, Any] = {"gamma": gamma, "n": n, "replicates": k, "answers": n * k}
        # A small panel's test can pass more often than α, which flatters its power.
        for key, true_pc in (("power", pc), ("risk", pc0)):
            row[key], row[f"se_{key}"] = _passing(rule, true_pc, gamma, (n, k), how)
        rows.append(row)
    return {**rule, **truth, **how, "table": pd.DataFrame(rows)}


def _passing(
    rule: dict[str, Any], pc: float, gamma: float, panel: tuple[int, int], how: dict[str, Any]
) -> tuple[float, float]:
    """Return the chance that the test passes at a mean proportion correct, and its SE."""
    assessors, replicates = panel
    if replicates == 1:  # With one answer each the count is binomial, however people differ.
        return exact.power(**rule, pc=pc, n=assessors), 0.0
    mu = max(float(get_protocol(rule["protocol"]).pd_from_pc(pc)), 0.0)
    found = simulate_power("betabin", n=panel, mu=mu, gamma=gamma, **rule, **how)
    return found["power"], found["se_power"]


def _check(task: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    if "n" not in lists or lists.keys() & {"power", "beta"}:
        raise DataError(
            Message(
                "With {@replicates}, give the panels to try, as in {@n='20,30,40'}, and neither "
                "{@power} nor {@beta}. The table has the power of each."
            )
        )
    if "gamma" not in lists:
        raise DataError(
            Message(
                "What replicates are worth depends on how much assessors differ. Give that as "
                "{@gamma}, from 0 (all alike) to 1 (each always tells the products apart, or "
                "never does). Take it from an earlier panel, or try {@gamma='0.1,0.5'}."
            )
        )
    if "two_sided" in task:
        raise DataError(Message("A plan with {@replicates} cannot be {@two_sided}."))
    if several := [name for name in (*_TRUTHS, *_OF_THE_TEST) if len(lists.get(name, ())) > 1]:
        raise DataError(
            Message(
                "With {@replicates}, {argument} takes one number.", argument=Argument(several[0])
            )
        )
    if (size := prod(len(lists[name]) for name in ("gamma", "n", "replicates"))) > _MOST_ROWS:
        raise DataError(
            f"At most {_MOST_ROWS} panels are simulated at once, but these lists make {size:,}."
        )


def replicates_lines(record: dict[str, Any]) -> list[str]:
    """Return the table and what explains it."""
    rows = record["table"]
    shown = rows[["gamma", "n", "replicates", "answers"]].astype(object)
    shown = shown.rename(columns={"gamma": "γ", "n": "assessors"})
    shown["power"] = [f"{power:.2f}" for power in rows["power"]]
    shown["risk"] = [f"{risk:.3f}" for risk in rows["risk"]]
    claim = "different" if record["test"] == "difference" else "similar"
    lines = [
        table_text(shown, 4),
        f"The risk is that of a false “{claim}”. With replicates it is only roughly α.",
        "The true difference is the panel's mean. γ is how much assessors differ, from 0 to 1.",
    ]
    if (rows["replicates"] == 1).any():
        lines.append(
            "With one replicate the test is binomial, and the power and the risk are exact."
        )
    if (rows["replicates"] > 1).any():
        lines += [
            "With several, the test is the chance-corrected beta-binomial's, as in `discrim`.",
            f"Their figures are from {record['n_sim']:,} simulated panels "
            f"(--seed {record['seed']}), with an SE of up to "
            f"{rows[['se_power', 'se_risk']].max(axis=None):.3f}.",
        ]
    return lines

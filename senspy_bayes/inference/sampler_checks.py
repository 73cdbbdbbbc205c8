"""Whether a sampler's draws can be trusted, in plain words."""

from collections.abc import Sequence

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.words import all_members, members
from senspy_bayes.engines.sample.draws import (
    LARGEST_R_HAT,
    LEAST_ESS,
    Draws,
    ess_bulk,
    ess_tail,
    r_hat,
)
from senspy_bayes.inference.base import Convergence
from senspy_bayes.inference.estimands import Estimand
from senspy_bayes.support.messages import Message, Note, doubt, note

_TOLERABLE_DIVERGENCES = 0.005  # As a share of the draws. Fewer are reported, but are no problem.
_LARGEST_GROUP_R_HAT = 1.05  # Among hundreds of effects, some pass the usual limit by chance.
# The tails' ESS is usually below the bulk's, so the same limit would warn of many sound runs. With
# a much lower one, the ends of intervals would change from run to run unannounced.
_LEAST_TAIL_ESS = LEAST_ESS / 2


def check_sampler(
    design: Design, draws: Draws, names: Sequence[str], estimand: Estimand
) -> Convergence:
    """Judge the draws on an estimand whose columns have these names, in words."""
    if draws.sampler == "importance":
        return _check_importance_sample(draws)
    return check_chains([(design, draws)], names, estimand(draws.points))


def check_chains(
    parts: Sequence[tuple[Design, Draws]], names: Sequence[str], values: np.ndarray
) -> Convergence:
    """Judge one run of chains, which sampled one design or several, on values (draws, names)."""
    design, draws = parts[0]
    info, total = draws.info, len(values)
    r_hats, bulk, tail = (measure(values, draws.chains) for measure in (r_hat, ess_bulk, ess_tail))
    figures = {
        "r_hat": float(np.fmax.reduce(r_hats)),
        "ess_bulk": float(np.fmin.reduce(bulk)),
        "ess_tail": float(np.fmin.reduce(tail)),
        "divergences": draws.divergences,
    }
    notes = []
    if "interrupted" in info:
        notes.append(
            doubt(
                "interrupted",
                "Sampling was interrupted. The fit has the {draws:,} draws that were finished, so "
                "fit it again before you report it.",
                draws=total,
            )
        )
    notes.append(_agreement(draws.chains, figures["r_hat"], names[_worst(-r_hats)]))
    if not figures["ess_bulk"] >= LEAST_ESS:
        notes.append(_more_draws(figures["ess_bulk"], names[_worst(bulk)]))
    elif figures["ess_tail"] < _LEAST_TAIL_ESS:
        notes.append(_more_draws(figures["ess_tail"], f"the tails of {names[_worst(tail)]}"))
    else:
        notes.append(
            note(
                "enough_draws",
                "The smallest effective sample size (ESS) is {bulk:,.0f} in the bulk and "
                "{tail:,.0f} in the tails, from {draws:,} draws.",
                bulk=figures["ess_bulk"],
                tail=figures["ess_tail"],
                draws=total,
            )
        )
    notes += [problem for part in parts for problem in _group_problems(*part)]
    notes.append(_divergences(design, draws))
    if info["attempts"] > 1:
        notes.append(
            note(
                "sampled_again",
                "The sampler's first run was not good enough, so it was run again with "
                "{@target_accept=accept}{thinned}.",
                thinned=f", keeping 1 in {info['thin']} of its draws" if info["thin"] > 1 else "",
                accept=info["target_accept"],
                thin=info["thin"],
            )
        )
    return Convergence(notes, figures)


def _check_importance_sample(draws: Draws) -> Convergence:
    ess, pareto_k = draws.info["ess"], draws.info["pareto_k"]
    notes = [
        note(
            "importance_sample",
            "Importance sampling: {proposals:,} proposals, an effective sample size (ESS) of "
            "{ess:,.0f}, and Pareto k = {pareto_k:.2f} (below 0.7 is reliable).",
            proposals=draws.info["proposals"],
            ess=ess,
            pareto_k=pareto_k,
        )
    ]
    if ess < LEAST_ESS:
        notes.append(_more_draws(ess, "the posterior"))
    return Convergence(notes, {"ess_bulk": ess, "pareto_k": pareto_k})


def _agreement(chains: int, largest: float, worst: str) -> Note:
    """Say whether the chains agree, from the largest R-hat and the name of what has it."""
    if chains == 1:
        return doubt(
            "one_chain", "One chain cannot show that the sampler converged. Use {@chains=4}."
        )
    if largest <= LARGEST_R_HAT:
        return note(
            "chains_agree",
            "The {chains} chains agree: the largest R-hat is {r_hat:.3f}.",
            chains=chains,
            r_hat=largest,
        )
    return doubt(
        "chains_disagree",
        "The chains disagree: R-hat is {r_hat:.3f} for {name}, and should be at most {limit}. "
        "Raise {@draws}. If that does not help, simplify the formulas or give tighter priors.",
        r_hat=largest,
        name=worst,
        limit=LARGEST_R_HAT,
    )


def _divergences(design: Design, draws: Draws) -> Note:
    facts = {"divergences": draws.divergences, "draws": len(draws.points)}
    if not draws.divergences:
        return note("no_divergences", "There were no divergences.")
    if draws.divergences < _TOLERABLE_DIVERGENCES * len(draws.points):
        return note(
            "few_divergences",
            "{divergences:,} of {draws:,} draws ended in a divergence, too few to matter much.",
            **facts,
        )
    return doubt(
        "divergences",
        "{divergences:,} of {draws:,} draws ended in a divergence, so part of the posterior may "
        "have been missed. {remedy}",
        remedy=_divergence_remedy(design, draws.info.get("target_accept") or 0),
        **facts,
    )


def _group_problems(design: Design, draws: Draws) -> list[Note]:
    total, problems = len(draws.points), []
    for grouping, points in zip(design.groupings, draws.points.groups, strict=True):
        worst = np.fmax.reduce(
            r_hat(points.effects.reshape(total, -1), draws.chains, method="split")
        )
        if worst > _LARGEST_GROUP_R_HAT:
            problems.append(
                doubt(
                    "chains_disagree_on_groups",
                    "The chains disagree about some of the {members} (R-hat {r_hat:.2f}). Raise "
                    "{@draws}, and use `check()` to look for any with odd answers.",
                    members=members(design, grouping).many,
                    grouping=grouping.name,
                    r_hat=worst,
                )
            )
    return problems


def _divergence_remedy(design: Design, target_accept: float) -> str:
    smaller_steps = Message("{@target_accept=0.99}, ") if target_accept < 0.99 else ""
    if design.groupings:
        return Message(
            "Try {smaller_steps}tighter priors on the SDs between {members}, or fewer group terms.",
            members=all_members(design),
            smaller_steps=smaller_steps,
        )
    return Message(
        "Try {smaller_steps}{@engine='numpy'}, or tighter priors.", smaller_steps=smaller_steps
    )


def _worst(values: np.ndarray) -> int:
    return int(np.argmin(np.nan_to_num(values, nan=np.inf)))


def _more_draws(ess: float, what: str) -> Note:
    return doubt(
        "too_few_draws",
        "The effective sample size (ESS) for {name} is only {ess:,.0f}, so estimates and interval "
        "limits will change from run to run. Raise {@draws}.",
        name=what,
        ess=ess,
    )

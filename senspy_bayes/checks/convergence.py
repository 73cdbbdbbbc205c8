"""Whether a fit can be trusted, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from textwrap import fill

import numpy as np

from senspy_bayes.engines.sample.draws import LARGEST_R_HAT, LEAST_ESS, mixing
from senspy_bayes.estimates.summary import summary_estimand
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.posterior import Posterior

_TOLERABLE_DIVERGENCES = 0.005
_LARGEST_GROUP_R_HAT = 1.05


@dataclass(frozen=True)
class Diagnosis:
    """`problems` say what is wrong and what to try, `findings` what was checked.

    `figures` has, as they apply: r_hat, ess_bulk, ess_tail, divergences, pareto_k.
    """

    findings: list[str]
    problems: list[str]
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def headline(self) -> str:
        return "The fitting went well." if self.ok else "Read this before you use the results."

    def __repr__(self) -> str:
        items = (
            fill(s, 100, initial_indent="- ", subsequent_indent="  ")
            for s in [*self.problems, *self.findings]
        )
        return "\n".join([self.headline, *items])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(s)}</li>" for s in [*self.problems, *self.findings])
        return f"<p><strong>{self.headline}</strong></p><ul>{items}</ul>"


def diagnose(fit: FitState) -> Diagnosis:
    if isinstance(fit.inference, Posterior):
        sampler = check_sampler(fit.inference)
        problems = list(dict.fromkeys([*sampler.problems, *fit.doubts]))
        return Diagnosis(sampler.findings, problems, sampler.figures)
    where = {"ok": "The maximum was found, inside the range of every parameter."}
    found = where.get(fit.status, f"The status of the maximum is '{fit.status}'.")
    return Diagnosis([found], list(fit.doubts))


def check_sampler(posterior: Posterior) -> Diagnosis:
    draws, info = posterior.draws, posterior.draws.info
    if draws.sampler == "importance":
        finding = (
            f"Importance sampling: {info['proposals']:,} proposals, an effective sample size (ESS) "
            f"of {info['ess']:,.0f}, and Pareto k = {info['pareto_k']:.2f} (below 0.7 is reliable)."
        )
        few = [_more_draws(info["ess"], "the posterior")] if info["ess"] < LEAST_ESS else []
        return Diagnosis([finding], few, {"ess_bulk": info["ess"], "pareto_k": info["pareto_k"]})
    names, estimand = summary_estimand(posterior.design)
    values, total = estimand(draws.points), len(draws.points)
    r_hat, bulk, tail = (mixing(values, draws.chains, m) for m in ("r_hat", "ess_bulk", "ess_tail"))
    figures = {
        "r_hat": float(np.fmax.reduce(r_hat)),
        "ess_bulk": float(np.fmin.reduce(bulk)),
        "ess_tail": float(np.fmin.reduce(tail)),
        "divergences": draws.divergences,
    }
    findings, problems = [], []
    if draws.chains == 1:
        problems.append("One chain cannot show that the sampler converged. Use chains=4.")
    elif not figures["r_hat"] <= LARGEST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {figures['r_hat']:.3f} for {names[_worst(-r_hat)]}, "
            f"and should be at most {LARGEST_R_HAT}. Raise `draws`. If that does not help, "
            "simplify the formulas or give tighter priors."
        )
    else:
        findings.append(
            f"The {draws.chains} chains agree: the largest R-hat is {figures['r_hat']:.3f}."
        )
    if not figures["ess_bulk"] >= LEAST_ESS:
        problems.append(_more_draws(figures["ess_bulk"], names[_worst(bulk)]))
    elif figures["ess_tail"] < LEAST_ESS / 2:
        problems.append(_more_draws(figures["ess_tail"], f"the tails of {names[_worst(tail)]}"))
    else:
        findings.append(
            f"The smallest effective sample size (ESS) is {figures['ess_bulk']:,.0f} in the bulk "
            f"and {figures['ess_tail']:,.0f} in the tails, from {total:,} draws."
        )
    for grouping, points in zip(posterior.design.groupings, draws.points.groups, strict=True):
        worst = np.fmax.reduce(
            mixing(points.effects.reshape(total, -1), draws.chains, "split_r_hat")
        )
        if worst > _LARGEST_GROUP_R_HAT:
            problems.append(
                f"The chains disagree about some levels of {grouping.name} (R-hat {worst:.2f}). "
                "Raise `draws`, and look for odd subjects with `check()`."
            )
    diverged = f"{draws.divergences:,} of {total:,} draws ended in a divergence"
    if draws.divergences >= _TOLERABLE_DIVERGENCES * total:
        problems.append(
            f"{diverged}, so part of the posterior may have been missed. Try target_accept=0.99, "
            "tighter priors on the group SDs, or fewer group effects."
        )
    else:
        findings.append(
            f"{diverged}, too few to matter much."
            if draws.divergences
            else "There were no divergences."
        )
    if info["attempts"] > 1:
        findings.append(
            f"The sampler was run again with target_accept={info['target_accept']}, keeping 1 in "
            f"{info['thin']} of its draws, because its first run fell short."
        )
    return Diagnosis(findings, problems, figures)


def _worst(values: np.ndarray) -> int:
    return int(np.argmin(np.nan_to_num(values, nan=np.inf)))


def _more_draws(ess: float, what: str) -> str:
    return (
        f"The effective sample size (ESS) for {what} is only {ess:,.0f}, so estimates and interval "
        "limits will change from run to run. Raise `draws`."
    )

"""Sampling several tasks together, judging the draws as a whole, and making each task's fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from senspy_bayes.checks.row_words import effect_words, is_of_one_condition, summary_in_words
from senspy_bayes.design.design import ParameterValues
from senspy_bayes.design.linked.tasks import LinkedEffect, LinkedTasks
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.variables import variable_name
from senspy_bayes.design.words import scale_of
from senspy_bayes.engines.sample.draws import Draws
from senspy_bayes.engines.sample.nuts import repeat_until_good, thinned_stats
from senspy_bayes.engines.settings import Settings
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.base import Convergence
from senspy_bayes.inference.fit_state import FitState, extension_notes
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.inference.sampler_checks import check_chains
from senspy_bayes.pymc_bridge.joint_trace import JointDraws, read_joint_trace
from senspy_bayes.pymc_bridge.route import finished_trace
from senspy_bayes.support.limits import check_limit
from senspy_bayes.support.messages import Message, doubt, doubts_first, joined

if TYPE_CHECKING:
    import pymc as pm


def sample_jointly(
    linked: LinkedTasks, model: pm.Model, settings: Settings, progress: bool
) -> JointDraws:
    """Return the draws of `pm.sample`. A poor run is repeated by the rules for a single model."""
    designs = [task.design for task in linked.tasks.values()]
    stored = settings.draws * settings.chains * sum(design.unknowns for design in designs)
    check_limit(
        "stored values in a posterior", stored, Message("Ask for fewer {@draws} or {@chains}.")
    )
    if settings.sampler_options:  # They may set or rule out anything that a repeat would change.
        return _run(linked, model, settings, 1, progress)
    runs: list[JointDraws] = []

    def attempt(tried: Settings, thin: int) -> Draws:
        runs.append(_run(linked, model, tried, thin, progress))
        return _as_one(runs[-1])

    attempts = repeat_until_good(attempt, designs, settings, progress).info["attempts"]
    return runs[-1].with_info(attempts=attempts)


def _run(
    linked: LinkedTasks, model: pm.Model, settings: Settings, thin: int, progress: bool
) -> JointDraws:
    """Run chains `thin` times as long as asked for, and keep one draw in `thin`."""
    longer = replace(settings, draws=settings.draws * thin)
    trace, interrupted = finished_trace(model, longer, progress)
    stats = trace["sample_stats"].to_dataset()
    found = read_joint_trace(linked, trace.isel(draw=slice(None, None, thin)), known=True)
    if thin > 1:
        whole = {"diverging": stats["diverging"].transpose("chain", "draw").to_numpy()}
        kept = {**found.first.stats, **thinned_stats(whole, thin)}
        found = replace(found, tasks={n: replace(d, stats=kept) for n, d in found.tasks.items()})
    return found.with_info(
        thin=thin,
        target_accept=settings.target_accept,
        divergences=int(np.sum(stats.get("diverging", 0))),
        gradients=int(np.sum(stats.get("n_steps", 0))),
        **({"interrupted": True} if interrupted else {}),
    )


def _as_one(draws: JointDraws) -> Draws:
    """Return all the unknowns side by side, only so that their mixing can be judged."""
    points = [own.points for own in draws.tasks.values()]
    fixed = np.hstack([*(each.fixed for each in points), draws.correlations])
    groups = tuple(group for each in points for group in each.groups)
    return replace(draws.first, points=ParameterValues(fixed, groups))


def linked_words(linked: LinkedTasks, *, scales: bool = False) -> list[str]:
    """Return each effect in words, with its `scales` if they are not the natural ones."""
    return [_in_words(each, scales) for each in linked.effects]


def _in_words(linked: LinkedEffect, scales: bool) -> str:
    effect, grouping = linked.effect, linked.group.grouping
    words, said = effect_words(effect), []
    if linked.group.items > 1:
        words += linked.name.removeprefix(variable_name(effect.name))
    alike = [each for each in grouping.effects if effect_words(each) == effect_words(effect)]
    if len(alike) > 1 and effect.encoder:
        said.append(f"part {1 + [each.name for each in alike].index(effect.name)}")
    if is_of_one_condition(grouping, effect):
        said.append("intercept")
    if scales and (scale := scale_of(effect.parameter.link)):
        said.append(f"{scale} scale")
    return f"{words} ({', '.join(said)})" if said else words


def joint_convergence(draws: JointDraws) -> Convergence:
    """Judge the draws on every task's summary, and on the correlations across tasks."""
    linked = draws.linked
    effects = zip(linked_words(linked), linked.effects, strict=True)
    words = [f"{said} in {each.group.task}" for said, each in effects]
    names = [f"the correlation between {words[j]} and {words[k]}" for k, j in linked.cross.pairs]
    values, parts = [draws.correlations], []
    for name, own in draws.tasks.items():
        design = linked.tasks[name].design
        rows, estimand = summary_in_words(design)
        names += [f"{row} in {name}" for row in rows]
        values.append(estimand(own.points))
        parts.append((design, own))
    return check_chains(parts, names, np.hstack(values))


def task_fit(
    specification: Specification, settings: Settings, draws: Draws, whole: Convergence
) -> FitState:
    """Return one task's fit. It has not converged unless the `whole` has."""
    fit = run(specification, settings, posterior=Posterior(specification.design, draws))
    fit = replace(fit, notes=[*fit.notes, *extension_notes(fit.extension)])
    if not whole.problems:
        return fit
    failed = doubt(
        "joint_not_converged",
        "The joint fit that this task is part of did not converge. {problems}",
        problems=joined(whole.problems),
    )
    notes = [failed, *fit.notes] if fit.converged else fit.notes
    return replace(fit, status="not_converged", notes=doubts_first(notes))

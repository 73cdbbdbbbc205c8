"""Several tasks of the same people, fitted together."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from senspy_bayes.checks.diagnosis import figures_in_words
from senspy_bayes.checks.row_words import convergence_of
from senspy_bayes.design import display
from senspy_bayes.design.descriptions import describe_data
from senspy_bayes.design.linked.tasks import LinkedTasks
from senspy_bayes.design.variables import variable_name
from senspy_bayes.design.words import Noun, and_list, people
from senspy_bayes.engines.sample.draws import ess_bulk, ess_tail, r_hat
from senspy_bayes.engines.settings import Settings, make_settings
from senspy_bayes.estimates.grid_request import At, GridRequest
from senspy_bayes.estimates.people.across_tasks import (
    TaskName,
    no_such_task,
    pairing_across,
    request_of,
    table_across,
)
from senspy_bayes.estimates.people.correlation import correlation_table
from senspy_bayes.estimates.people.pairing import Pairing, pairing_of
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.joint import joint_convergence, linked_words, sample_jointly, task_fit
from senspy_bayes.inference.posterior import summarise_draws
from senspy_bayes.model import Model
from senspy_bayes.pymc_bridge.joint_trace import (
    JointDraws,
    correlation_names,
    joint_idata,
    read_joint_trace,
)
from senspy_bayes.report.overview import interval_cells, interval_tables
from senspy_bayes.report.printed import warnings_section
from senspy_bayes.support.arguments import Columns, checked_level
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Note, doubt, doubts_in, note, warn_doubts, without_doubts

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_EXAMPLE = "{'memory': model_a, 'vision': model_b}"
_MOST_ROWS = 12
# With more effects than this, 30 people may not outweigh the prior of a lesser pair.
_MANY_EFFECTS = 4
_WORST_FIRST = ("not_converged", "unidentified", "ok")


class JointModel(display.Shown):
    """Several tasks' models, with people's effects correlated across the tasks.

    `fit_jointly` makes and fits one. Make it yourself to extend it in PyMC before any fit.

    Parameters
    ----------
    models
        Two or more models with subjects, by the names that their tasks are to have.
    """

    def __init__(self, models: Mapping[str, Model]) -> None:
        self.models = _checked(models)
        self._linked = LinkedTasks.of({n: each.specification for n, each in self.models.items()})

    def __getstate__(self) -> dict[str, object]:
        # PyMC's graph cannot be pickled, and is built again when it is needed.
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    @cached_property
    def pymc_model(self) -> pm.Model:
        """This model in PyMC, to sample or extend. Changing it does not change `fit`.

        A task's variables and dims start with its name, as in ``"memory::d_prime"``.
        """
        return self._build()

    def _build(self) -> pm.Model:
        from senspy_bayes.pymc_bridge.joint_model import build_joint_model

        return build_joint_model(self._linked)

    @described
    def fit(
        self,
        *,
        conf_level: float = 0.95,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        tune: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
        sampler_options: Mapping[str, object] | None = None,
    ) -> JointFit:
        """Return a new `JointFit`, sampled by PyMC. Doubts about it are raised as `FitWarning`.

        Parameters
        ----------
        tune, target_accept
            Settings of NUTS. With neither given, a poor run is repeated with more careful ones.
        sampler_options
            Further arguments of `pm.sample`. With any, no run is repeated.
        """
        settings = make_settings(
            conf_level=conf_level,
            seed=seed,
            draws=draws,
            chains=chains,
            tune=tune,
            target_accept=target_accept,
            backend="pymc",
            sampler_options=sampler_options,
        )
        found = sample_jointly(self._linked, self._build(), settings, progress)
        return _announced(JointFit(self, settings, found))

    def from_trace(self, trace: xr.DataTree, *, conf_level: float = 0.95) -> JointFit:
        """Return the `JointFit` of a trace of `pymc_model`, or of a model that extends it.

        A trace of other models or of other data is refused.

        Parameters
        ----------
        trace
            What `pm.sample` returned, or the `idata` of a joint fit.
        conf_level
            The level of the intervals.
        """
        found = read_joint_trace(self._linked, trace, known=False)
        chains, total = found.first.chains, len(found.partials)
        settings = Settings(draws=total // chains, chains=chains, backend="pymc")
        settings = replace(settings, conf_level=checked_level(conf_level))
        return _announced(JointFit(self, settings, found))

    @property
    def _people(self) -> Noun:
        nouns = {people(each.design) for each in self.models.values()}
        return nouns.pop() if len(nouns) == 1 else Noun("person", "people")

    def _who_did_what(self) -> list[str]:
        did = {name: self._linked.people_of(name) for name in self.models}
        said = [f"{n}: {describe_data(each.specification)}." for n, each in self.models.items()]
        counts = [
            f"{self._people.counted(len(did[a] & did[b]))} did both {a} and {b}"
            for a, b in combinations(did, 2)
        ]
        for name, own in did.items():
            if alone := own.difference(*(each for n, each in did.items() if n != name)):
                labels = listing((self._linked.people[i] for i in sorted(alone)), 3, quote=False)
                counts.append(f"{len(alone):,} did only {name} ({labels})")
        return [*said, f"{'; '.join(counts)}."]

    def _show(self, table: display.Render, page: display.Render) -> str:
        title = f"Joint model of {and_list(list(self.models))}"
        return page(title, "", [*self._who_did_what(), *self._linked.notes])


class JointFit(display.Shown, Mapping[str, Fit]):
    """The result of `fit_jointly`. It maps each task's name to its `Fit`.

    Attributes
    ----------
    model
        The `JointModel`, whose `pymc_model` can be extended.
    status
        "ok", "unidentified" if any task is, or "not_converged", which all tasks then are too.
    notes, doubts
        Sentences about the whole, with the tasks' doubts. The doubts were also raised as warnings.
    settings
        The confidence level, seed and sampler settings.
    """

    # A mapping compares by its items and has no hash, but a fit is equal only to itself.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, model: JointModel, settings: Settings, draws: JointDraws) -> None:
        self.model, self.settings = model, settings
        self._draws, self._convergence = draws, joint_convergence(draws)
        self._fits = {
            name: Fit.of(
                task_fit(each.specification, settings, draws.tasks[name], self._convergence)
            )
            for name, each in model.models.items()
        }
        self.status = min((fit.status for fit in self._fits.values()), key=_WORST_FIRST.index)
        self.notes = [*self._convergence.problems, *self._tasks_doubts(), *model._linked.notes]
        if any(fit.extension != "joint" for fit in self._fits.values()):
            self.notes.append(
                note(
                    "joint_trace", "The draws come from a PyMC trace, perhaps of an extended model."
                )
            )

    def _tasks_doubts(self) -> Iterator[Note]:
        for name, fit in self._fits.items():
            # The sampler was judged as a whole, and that need be said only once.
            said = {
                "joint_not_converged",
                *(n.kind for n in convergence_of(fit.inference).problems),
            }
            for each in fit.doubts:
                if each.kind not in said:
                    yield doubt(each.kind, "{task}: {said}", task=name, said=each)

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            raise KeyError(no_such_task(name, self._fits))
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "idata"}

    @property
    def doubts(self) -> list[Note]:
        """The notes that were also raised as warnings."""
        return doubts_in(self.notes)

    @property
    def converged(self) -> bool:
        """Whether the draws of all the tasks, and of their correlations, passed the checks."""
        return self.status != "not_converged"

    @cached_property
    def idata(self) -> xr.DataTree:
        """The whole trace for ArviZ and PyMC, with names such as ``"memory::d_prime"``."""
        return joint_idata(self._draws, self._fits)

    @described
    def summary(self, conf_level: float | None = None) -> pd.DataFrame:
        """Return the correlation of each of a person's effects with each one in another task.

        They are on the scales of the links. The columns are those of `Fit.summary`.
        """
        level = self.settings.conf_level if conf_level is None else checked_level(conf_level)
        values, chains = self._draws.correlations, self._draws.first.chains
        found = summarise_draws(values, level)
        columns = {name: getattr(found, name)[0] for name in ("estimate", "sd", "lower", "upper")}
        columns |= {each.__name__: each(values, chains) for each in (r_hat, ess_bulk, ess_tail)}
        table = pd.DataFrame(columns, correlation_names(self._draws.linked))
        table.attrs["notes"] = self._what_is_correlated()
        return display.NotedTable.of(table)

    @described
    def correlation(
        self,
        name: str,
        other: Hashable,
        by: Columns = None,
        *,
        conf_level: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """Return the correlation between people's true values in two tasks, as `Fit.correlation`.

        Parameters
        ----------
        name
            A task's quantity, as in ``"memory::d_prime"``, or its threshold at a proportion, as in
            ``"vision::0.75"``.
        other
            The same of another task, or anything that the first task's own `correlation` takes.
        by, at
            As for `Fit.correlation`. A column of one task alone is written as ``"memory::delay"``.
        """
        names, request = self._named(name, other), GridRequest(by=by, at=at)
        table = self._correlated(names, request, conf_level)[1]
        warn_doubts(table.attrs["notes"])
        return table

    @described
    def plot_correlation(
        self, name: str, other: Hashable, by: Columns = None, *, at: At = None, ax: Any = None
    ) -> Any:
        """Draw each person's two values, with a panel for each row of `correlation`.

        Parameters
        ----------
        name, other, by, at
            As for `correlation`.
        """
        from senspy_bayes.plots.correlation import draw_correlations

        names = self._named(name, other)
        pairing, table = self._correlated(names, GridRequest(by=by, at=at), None)
        tasks = [task for task, _ in names]
        with np.errstate(all="ignore"):
            return draw_correlations([self[task] for task in tasks], pairing, table, ax, tasks)

    def _named(self, name: Hashable, other: Hashable) -> list[tuple[str, Hashable]]:
        """Return each side's task and name. A plain name, such as a score, has the other's task."""
        first, second = (TaskName.of(each, self) for each in (name, other))
        if not (task := first.task or second.task):
            own = next(iter(self))
            raise DataError(
                f"Say whose quantity is meant, as in '{own}::{self[own].quantities[0]}'. The tasks "
                f"are {listing(self)}."
            )
        return [(each.task or task, each.name) for each in (first, second)]

    def _correlated(
        self, names: list[tuple[str, Hashable]], request: GridRequest, conf_level: float | None
    ) -> tuple[Pairing, pd.DataFrame]:
        (task, name), (_, other) = names
        if len(fits := {each: self[each] for each, _ in names}) == 1:
            pairing = pairing_of(self[task], name, other, request_of(task, self, request))
            return pairing, correlation_table(self[task], pairing, conf_level)
        linked, level = self._draws.linked, self[task].level(conf_level)
        pairing = pairing_across(linked, self, dict(names), request)
        pairing.notes.extend(self._prior_notes())
        return pairing, table_across(linked, self._draws.cholesky, fits, pairing, level)

    def _what_is_correlated(self) -> list[Note]:
        notes = [
            note(
                "of_effects",
                "These are correlations of people's true deviations from what their task's "
                "predictors give, free of trial noise, and on the scales of the links.",
            )
        ]
        if any(group.items > 1 for group in self._draws.linked.groups):
            notes.append(
                note("of_items", "An item's value is relative to the person's mean over all items.")
            )
        return notes + self._prior_notes()

    def _prior_notes(self) -> list[Note]:
        if (size := self._draws.linked.cross.size) <= _MANY_EFFECTS:
            return []
        return [
            note(
                "many_effects",
                "Each person has {size} effects. With so many, and few people or trials, the prior "
                "pulls a high correlation towards 0, unless it is between the tasks' first "
                "parameters, averaged over conditions.",
                size=size,
            )
        ]

    def _correlations(self, table: display.Render) -> tuple[str, list[str]]:
        """Return the table that is printed, and a sentence if it had to be cut."""
        linked = self._draws.linked
        effects = zip(linked.effects, linked_words(linked, scales=True), strict=True)
        words = [f"{each.group.task}: {said.removeprefix('the ')}" for each, said in effects]
        (k, j), limits = linked.cross.pairs.T, self.summary()[["estimate", "lower", "upper"]]
        shown = np.lexsort((k, j, ~linked.cross.are_main))[:_MOST_ROWS]
        labels = [
            ["between", *(words[i] for i in j[shown])],
            ["and", *(words[i] for i in k[shown])],
        ]
        cells = interval_cells([tuple(row) for row in limits.to_numpy()[shown].tolist()])
        cut = [f"The first {len(shown)} of {len(k):,} are shown, and `summary()` has all."]
        body = interval_tables(labels, [("correlation", cells)], table)
        return body, cut if len(k) > len(shown) else []

    def _show(self, table: display.Render, page: display.Render) -> str:
        body, said = self._correlations(table)
        said += self._what_is_correlated()
        if self.converged:
            said.append(f"Checks passed: sampling ({figures_in_words(self._convergence.figures)}).")
        said += without_doubts(self.notes)
        said.append(f"Each task has its own fit, as in `[{next(iter(self))!r}]`.")
        how = display.describe_estimates("bayes", self.settings.conf_level)
        sections = [
            page(f"Joint fit of {and_list(list(self))}", "", self.model._who_did_what()),
            warnings_section(self.status, self.notes, page),
            page(f"{how}, for the correlations across tasks", body, said),
        ]
        return "\n\n".join(filter(None, sections))


@described
def fit_jointly(
    models: Mapping[str, Model],
    *,
    conf_level: float = 0.95,
    seed: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
    sampler_options: Mapping[str, object] | None = None,
) -> JointFit:
    """Fit several tasks in one PyMC model, with people's effects correlated across the tasks.

    People are matched by their labels, and some may have done only one task. Each model keeps its
    own priors. Doubts are raised as `FitWarning`.

    Parameters
    ----------
    models
        Two or more models with subjects, by the names that their tasks are to have, as in
        ``{"memory": model_a, "vision": model_b}``.
    tune, target_accept
        Settings of NUTS. With neither given, a poor run is repeated with more careful ones.
    sampler_options
        Further arguments of `pm.sample`. With any, no run is repeated.
    """
    return JointModel(models).fit(
        conf_level=conf_level,
        seed=seed,
        draws=draws,
        chains=chains,
        tune=tune,
        target_accept=target_accept,
        progress=progress,
        sampler_options=sampler_options,
    )


def _announced(fit: JointFit) -> JointFit:
    warn_doubts(fit.notes)
    return fit


def _checked(models: object) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        raise DataError(
            f"A joint fit takes a dictionary of models by the names of their tasks, as in "
            f"{_EXAMPLE}, not a {type(models).__name__}."
        )
    for name, model in models.items():
        if not isinstance(name, str) or name != variable_name(name) or _breaks_names(name):
            raise DataError(
                f"A task's name must be plain text without '::', '/' or a comma, and with no space "
                f"or colon at either end, not {name!r:.60}. It goes before the task's variables, "
                "as in 'memory::d_prime'."
            )
        if isinstance(model, Fit):
            raise DataError(
                f"{name!r} is a fit, but a joint fit starts from the models. Give its `.model`."
            )
        if not isinstance(model, Model):
            raise DataError(f"{name!r} must be a `Model`, not a {type(model).__name__}.")
    if len(models) < 2:
        raise DataError(
            f"A joint fit needs two or more models, as in {_EXAMPLE}, and got {len(models)}. A "
            "single model has its own `fit()`."
        )
    return dict(models)


def _breaks_names(name: str) -> bool:
    """PyMC refuses a colon at either end, and nutpie would split a dim at a comma."""
    return name != name.strip(":") or "," in name

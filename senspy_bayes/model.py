"""A family, a table and formulas, ready to fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from senspy_bayes.checks.priors.check import PriorCheck, prior_check
from senspy_bayes.checks.split_rankings import split_ranking_doubts
from senspy_bayes.design import display
from senspy_bayes.design.build import Formulas, check_family
from senspy_bayes.design.descriptions import (
    describe_conditions,
    describe_data,
    formula_rows,
    prior_rows,
)
from senspy_bayes.design.design import Design
from senspy_bayes.design.priors import Priors
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.trials.pooling import cluster_doubts
from senspy_bayes.design.variables import variable_name
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.fit_state import FitState, extension_notes
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.pymc_bridge.route import pymc_model
from senspy_bayes.report.printed import warnings_section
from senspy_bayes.simulation.table import simulate_table
from senspy_bayes.support.arguments import checked_level
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Note, doubts_first, warn_doubts, without_doubts
from senspy_bayes.tables.read import read_table

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


@described
class Model(display.Shown):
    """A task's model of a table. Bad input is refused here, before anything is fitted.

    What is not written is completed: a main parameter with no formula takes the terms of the
    others, and people vary in all that varies within them. `formulas` has the result.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"product": ["A", "B"], "correct": [22, 35], "total": [50, 50]}
    >>> family = sb.ForcedChoice("triangle", response="correct", trials="total")
    >>> fit = sb.Model(family, table, "product").fit("ml")
    >>> fit.estimates("d_prime")["estimate"].round(2).tolist()
    [1.13, 2.5]
    """

    def __init__(
        self,
        family: Family,
        data: object,
        formulas: Formulas = None,
        *,
        subject: Hashable = None,
        item: Hashable = None,
        priors: Priors | None = None,
        where: Any = None,
    ) -> None:
        check_family(family)
        table = read_table(data, where=where)
        found = Specification.of_table(family, table, formulas, subject, item, priors)
        doubts = split_ranking_doubts(found, found.written, subject)
        self.specification = replace(found, data=found.data.with_notes(doubts)) if doubts else found
        self.design: Design = self.specification.design

    @classmethod
    def of(cls, specification: Specification) -> Self:
        model = cls.__new__(cls)
        model.specification, model.design = specification, specification.design
        return model

    @property
    def data(self) -> pd.DataFrame:
        """The table, as read."""
        return self.specification.table

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas as completed. With ``subject=False, item=False`` they give this model."""
        return self.specification.formula_texts

    @property
    def notes(self) -> list[Note]:
        """What was left out, merged or assumed in reading the table."""
        return doubts_first([*self.design.notes, *cluster_doubts(self.design.cells)])

    def __getstate__(self) -> dict[str, object]:
        # PyMC's graph cannot be pickled, and is built again when it is needed.
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    @cached_property
    def pymc_model(self) -> pm.Model:
        """This model in PyMC, to sample, extend or draw. Changing it does not change `fit`.

        Its variables are those of `Fit.idata`, which PyMC's functions take as a trace.
        """
        return pymc_model(self.design)

    def build(self, name: str) -> pm.Model:
        """Add this model to the PyMC model that is being built, and return that part of it.

        Parameters
        ----------
        name
            What its variables and dims start with, as in ``"memory::d_prime"``.
        """
        if not isinstance(name, str) or name != variable_name(name):
            raise DataError(f"`name` must be plain text without '/' or '::', not {name!r:.60}.")
        return pymc_model(self.design, name)

    def from_trace(
        self, trace: xr.DataTree, name: str = "", *, conf_level: float | None = None
    ) -> Fit:
        """Return the `Fit` of a trace of `pymc_model`, or of a model that extends it.

        A trace of another model or of other data is refused. If an extension changes the
        posterior, or the trace cannot show that none does, a note says so, and what would need this
        model's own is refused.

        Parameters
        ----------
        trace
            What `pm.sample` returned, or the `idata` of a fit.
        name
            The name that was given to `build`, if any.
        conf_level
            The level of the intervals. It is 0.95, unless the trace is a fit's `idata`.
        """
        from senspy_bayes.pymc_bridge.trace import read_trace

        draws, settings, extras = read_trace(self.design, trace, name)
        if conf_level is not None:
            settings = replace(settings, conf_level=checked_level(conf_level))
        fit = run(self.specification, settings, posterior=Posterior(self.design, draws))
        notes = extension_notes(fit.extension)
        return _announced(replace(fit, notes=[*fit.notes, *notes], extras=extras))

    @described
    def fit(
        self,
        method: str = "bayes",
        *,
        engine: str | None = None,
        conf_level: float = 0.95,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        tune: int | None = None,
        target_accept: float | None = None,
        backend: str = "llvm",
        progress: bool = True,
        quadrature: int | None = None,
        sampler_options: Mapping[str, object] | None = None,
    ) -> Fit:
        """Return a new `Fit`. Doubts about it are raised as `FitWarning`.

        Parameters
        ----------
        seed
            Fixes the random numbers. Without it a fresh one is used, and kept in the fit.
        tune, target_accept
            Settings of NUTS. With neither given, a poor run is repeated with more careful ones.
        backend
            "llvm" compiles the density for NUTS in a fraction of a second. "pymc" is `pm.sample`
            of `pymc_model`, followed by `from_trace`.
        progress
            Whether to show a bar with the time left. With it, Ctrl-C keeps the finished draws.
        quadrature
            Under ML or MAP with group terms, the nodes for each effect: 1 is Laplace's
            approximation, and more are adaptive Gauss-Hermite. By default, enough are chosen.
        sampler_options
            Further arguments of `pm.sample`, with backend="pymc".
        """
        settings = make_settings(
            method=method,
            engine=engine,
            conf_level=conf_level,
            seed=seed,
            draws=draws,
            chains=chains,
            tune=tune,
            target_accept=target_accept,
            backend=backend,
            quadrature=quadrature,
            sampler_options=sampler_options,
        )
        return _announced(run(self.specification, settings, progress=progress))

    @described
    def check(self, *, seed: int | None = None) -> PriorCheck:
        """Return what the priors imply, and whether they are sensible. Nothing is fitted.

        Examples
        --------
        >>> import senspy_bayes as sb
        >>> family = sb.ForcedChoice("triangle", response="correct", trials="total")
        >>> table = {"correct": [80], "total": [100]}
        >>> sb.Model(family, table, priors={"d_prime": "HalfNormal(0.2)"}).check(seed=1).headline
        'Prior check: the priors all but rule out these data'
        """
        return prior_check(self.design, seed)

    @described
    def plot(
        self,
        kind: str = "prior",
        *,
        name: str | Sequence[str] | None = None,
        seed: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw what the priors imply, and return the Axes or an array of them. Nothing is fitted.

        Parameters
        ----------
        kind
            "prior". The other kinds are those of a fit.
        name
            The panels to draw: any `name` in the table of `check`, or "answers" for whole curves,
            or for the rates on both kinds of trial. By default, all.
        """
        from senspy_bayes.plots.prior import plot_prior

        if not isinstance(kind, str) or kind != "prior":
            raise DataError(
                f"A model has only the plot 'prior', not {kind!r:.60}. A fit has others."
            )
        return plot_prior(self.design, name, seed, ax)

    @described
    def simulate(self, values: object = "prior", seed: int | None = None) -> pd.DataFrame:
        """Return a table like the user's, with simulated answers.

        The table's ``attrs["values"]`` has those used.

        Parameters
        ----------
        values
            Parameter values by their names in the summary; or "prior" or a `Fit`, from which one
            set of values is drawn. For a parameter that follows a law, give those of the law.
        """
        return simulate_table(self.specification, values, seed)

    def _show(self, table: display.Render, page: display.Render) -> str:
        formulas = formula_rows(self.specification)
        notes = [*describe_conditions(self.design), *without_doubts(self.notes)]
        priors = table(["prior for", "distribution"], prior_rows(self.design), 2)
        sections = [
            page(describe_data(self.specification), "", []),
            warnings_section("ok", self.notes, page),
            page("", table(["parameter", "link", "formula"], formulas, 3), notes),
            page("", priors, []),
        ]
        return "\n\n".join(filter(None, sections))


def _announced(state: FitState) -> Fit:
    warn_doubts(state.notes)
    return Fit.of(state)

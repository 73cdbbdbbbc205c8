"""A family, a table and formulas, ready to fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from senspy_bayes import display
from senspy_bayes.design.build import check_family
from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.hierarchy.pilot import run_pilot
from senspy_bayes.engines.settings import make_settings
from senspy_bayes.errors import warn
from senspy_bayes.families.base import Family
from senspy_bayes.fit import Fit
from senspy_bayes.fitting.run import run
from senspy_bayes.simulation.table import simulate_table
from senspy_bayes.tables.read import as_table

if TYPE_CHECKING:
    import pymc as pm


class Model:
    """A task's model of a table. Bad input is refused here, before anything is fitted.

    Parameters
    ----------
    family
        The task and its columns, such as ``YesNo(stimulus=..., response=...)``.
    data
        A DataFrame, or a path for `read_table`.
    formulas
        An lme4-style formula for any parameter, as in ``{"d_prime": "product + (1 | assessor)"}``.
    subject
        A column over which the main parameters vary, with correlated effects.
    priors
        Priors to use in place of the defaults, as in ``{"d_prime": "HalfNormal(2)"}``.
    where
        The rows to use, as in ``"task == response"``.

    Examples
    --------
    >>> import senspy_bayes as sb
    >>> table = {"product": ["A", "B"], "correct": [22, 35], "total": [50, 50]}
    >>> family = sb.ForcedChoice("triangle", response="correct", trials="total")
    >>> fit = sb.Model(family, table, formulas={"d_prime": "product"}).fit("ml")
    >>> fit.estimates("d_prime")["estimate"].round(2).tolist()
    [1.13, 2.5]
    """

    def __init__(
        self,
        family: Family,
        data: object,
        formulas: Mapping[str, str] | None = None,
        *,
        subject: Hashable = None,
        priors: Mapping[str, str] | None = None,
        where: Any = None,
    ) -> None:

        check_family(family)
        table = as_table(data, where).copy(deep=False)  # Later edits of theirs must not reach it.
        formulas, priors = (
            {} if x is None else dict(x) if isinstance(x, Mapping) else x
            for x in (formulas, priors)
        )
        self.specification = Specification(family, table, formulas, subject, priors)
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
    def notes(self) -> list[str]:
        """What was left out, merged or assumed in reading the table."""
        return [*self.design.doubts, *self.design.notes]

    @cached_property
    def pymc_model(self) -> pm.Model:
        """This model in PyMC, to sample, extend or draw. Changing it does not change `fit`.

        Give PyMC's predictive functions a trace of this model from `pm.sample`. `Fit.idata` lacks
        some of its variables, and PyMC would draw those from their priors.
        """
        from senspy_bayes.engines.pymc.model import build_model

        pilot = run_pilot(self.design)
        return build_model(self.design, pilot.choices, pilot.centrings)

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
    ) -> Fit:
        """Return a new `Fit`. Doubts about it are raised as `FitWarning`.

        Parameters
        ----------
        method
            "bayes" for the posterior, "map" for its mode, or "ml" for the mode with flat priors.
        engine
            "pymc" (NUTS, or `pm.find_MAP`) or "numpy" (importance sampling, or Newton's method;
            no group terms). The default is "pymc" for "bayes", and otherwise "numpy".
        draws, chains
            The number of draws that each chain keeps, and the number of chains.
        tune, target_accept
            Settings of NUTS. With neither given, a poor run is repeated with more careful ones.
        backend
            What compiles the density for NUTS: "llvm", or "pytensor" for `pymc_model` itself.
        """
        settings = make_settings(
            method, engine, conf_level, seed, draws, chains, tune, target_accept, backend
        )
        fit = Fit.of(run(self.specification, settings, progress=progress))
        for doubt in fit.doubts:
            warn(doubt)
        return fit

    def simulate(self, values: object = "prior", seed: int | None = None) -> pd.DataFrame:
        """Return a table like the user's, with simulated answers.

        `values` holds parameter values by their names in the summary; or it is "prior" or a `Fit`,
        from which one set of values is drawn. The table's ``attrs["values"]`` has those used.
        """

        return simulate_table(self.specification, values, seed)

    def _show(self, table: Any, page: Any, between: str) -> str:
        formulas = table(
            ["parameter", "link", "formula"], display.formula_rows(self.specification), 3
        )
        priors = table(["prior for", "distribution"], display.prior_rows(self.design), 2)
        title = f"{display.describe_data(self.design)}; {len(self.design.cells):,} cells"
        return str(page(title, formulas + between + priors, self.notes))

    def __repr__(self) -> str:
        return self._show(display.text_table, display.as_text, "\n\n")

    def _repr_html_(self) -> str:
        return self._show(display.html_table, display.as_html, "")

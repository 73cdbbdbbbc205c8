"""All that a fit holds, and its trials as they stood in the table.

Summaries, checks, plots and reports are functions of these.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import labels_of, sum_by
from senspy_bayes.design.design import Design
from senspy_bayes.design.specification import Specification
from senspy_bayes.engines.settings import Method, Settings
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.maximum import Maximum
from senspy_bayes.inference.posterior import Posterior
from senspy_bayes.support.arguments import Columns, checked_level
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message, Note, doubts_in, note
from senspy_bayes.tables.labels import as_list, find_column

if TYPE_CHECKING:
    import xarray as xr


EXTENSIONS = {
    "posterior": (
        "The draws come from an extended PyMC model, whose other data, priors or potentials "
        "changed the posterior."
    ),
    "likelihood": "The draws come from an extended PyMC model that has a likelihood of its own.",
    "unknown": (
        "The trace has no log-densities, so nothing shows that no potential changed the posterior. "
        "A trace from NUTS has them."
    ),
    "joint": (
        "This task was fitted jointly with one or more others, whose data inform it through the "
        "correlations of people's effects."
    ),
    "joint_trace": (
        "The draws come from a PyMC model that links this task with one or more others, and that "
        "may have been extended."
    ),
}
_OWN_POSTERIOR = (
    "Estimates and predictions hold. Comparisons, the Bayes factor and checks of the priors need "
    "this model's own posterior, and are refused."
)
_OWN_LIKELIHOOD = (
    "Estimates hold. Predictions, checks and comparisons need this model's own likelihood, and are "
    "refused."
)


def extension_notes(extension: str | None) -> list[Note]:
    """Return a note on what a larger model changed, and on what still holds."""
    if not extension:
        return []
    holds = _OWN_LIKELIHOOD if extension == "likelihood" else _OWN_POSTERIOR
    changed = EXTENSIONS[extension]
    return [
        note(
            "extended_model", "{changed} {holds}", changed=changed, holds=holds, extension=extension
        )
    ]


@dataclass(frozen=True, eq=False, repr=False)
class FitState:
    """`notes` say what happened. The `doubts` among them were also raised as warnings.

    `extras` are the variables that an extended PyMC model added to the posterior.
    """

    specification: Specification
    settings: Settings
    inference: Inference
    status: str = "ok"
    notes: list[Note] = field(default_factory=list)
    versions: Mapping[str, str] = field(default_factory=dict)
    optim_result: Mapping[str, object] | None = None
    extras: xr.Dataset | None = None
    question: Mapping[str, Any] | None = None

    def __getstate__(self) -> dict[str, object]:
        # What is cached can be large, and is made again when it is needed.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def design(self) -> Design:
        return self.specification.design

    @property
    def doubts(self) -> list[Note]:
        """The notes that were also raised as warnings."""
        return doubts_in(self.notes)

    @property
    def method(self) -> Method:
        return self.settings.method

    @property
    def converged(self) -> bool:
        return self.status != "not_converged"

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, without binomial or multinomial constants."""
        self.require_own_likelihood("The log-likelihood")
        return self.inference.loglik

    @property
    def extension(self) -> str | None:
        """What an extended PyMC model changed, if anything: a key of `EXTENSIONS`."""
        return self.inference.draws.info.get("extension") if self.inference.draws else None

    def require_own_likelihood(self, purpose: str) -> None:
        if self.extension == "likelihood":
            self.require_own_posterior(purpose)

    def require_own_posterior(self, purpose: str) -> None:
        if self.extension:
            remedy = "Use PyMC and ArviZ on the trace itself."
            if self.extension == "joint":
                remedy = "For that, fit the task alone, with `.model.fit()`."
            raise DataError(
                f"{purpose} cannot be computed for this fit. {EXTENSIONS[self.extension]} {remedy}"
            )

    def level(self, conf_level: float | None) -> float:
        return self.settings.conf_level if conf_level is None else checked_level(conf_level)

    def posterior_for(self, purpose: str) -> Posterior:
        if not isinstance(self.inference, Posterior):
            raise DataError(
                Message("{purpose} needs a posterior. Fit with {@method='bayes'}.", purpose=purpose)
            )
        return self.inference

    def maximum_for(self, purpose: str) -> Maximum:
        if not isinstance(self.inference, Maximum) or self.design.groupings:
            raise DataError(
                Message(
                    "{purpose} needs a fit with {@method='ml'} or 'map', without group terms.",
                    purpose=purpose,
                )
            )
        return self.inference


def priors_hold(fit: FitState) -> bool:
    """Return whether a fit used its model's priors, and no extension can have changed them."""
    return fit.settings.uses_priors and fit.extension in (None, "joint")


@dataclass(frozen=True)
class Trials:
    """Rows of counts, none of them empty, each with its `cell` and its `position` in `table`."""

    table: pd.DataFrame
    position: np.ndarray
    stimulus: np.ndarray
    counts: np.ndarray
    cell: np.ndarray

    def columns(self, by: Columns) -> list[Hashable]:
        """Return the table's own names for the columns in `by`."""
        return list(dict.fromkeys(find_column(self.table.columns, c, "by") for c in as_list(by)))

    def labels(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        return labels_of(self.table, columns, []).iloc[self.position].reset_index(drop=True)


def trials_of(fit: FitState, *, whole_cells: bool = False) -> Trials:
    """Return the table's rows; or the cells, if asked for or if counts were given directly."""
    cells = fit.design.cells
    if whole_cells or cells.rows is None or cells.cell_of_row is None:
        kept = np.flatnonzero(cells.trials)
        table = pd.DataFrame(index=range(len(cells))) if cells.frame is None else cells.frame
        return Trials(table, kept, cells.stimulus[kept], cells.counts[kept], kept)
    rows, kept = cells.rows, np.flatnonzero(cells.rows.counts.any(axis=1))
    parts = rows.position, rows.stimulus, rows.counts, cells.cell_of_row
    return Trials(fit.specification.table, *(part[kept] for part in parts))


def merge_rows(
    cell: np.ndarray, unit: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum the rows that share both a cell and a unit. Return their cells, units and counts."""
    _, first, row = np.unique(
        unit * (cell.max() + 1) + cell, return_index=True, return_inverse=True
    )
    return cell[first], unit[first], sum_by(row, counts, len(first))

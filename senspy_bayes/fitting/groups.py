"""Fitting many groups of cells: all at once under ML and MAP, one by one otherwise.

A small table takes less time to fit than to set up. So groups that can share one design are fitted
together, as a stack of tables. Groups with formulas, hierarchies or posteriors are fitted alone.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.goodness_of_fit import (
    curve_doubts,
    separate_curve_doubts,
    separately_fitted_counts,
)
from senspy_bayes.checks.maximum_notes import STATUS_NOTES
from senspy_bayes.design.build import design_from_cells
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import Formula
from senspy_bayes.design.groups import MOST_LEVELS_A_TRIAL
from senspy_bayes.design.priors import Priors
from senspy_bayes.design.samples import Samples
from senspy_bayes.design.specification import Specification
from senspy_bayes.design.split import Split
from senspy_bayes.engines.settings import Settings
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.information import curve_scale, slope_is_open
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.summary import (
    Variable,
    summarise_variables,
    variable_of,
    variable_on,
    with_performance,
)
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.fitting.run import run
from senspy_bayes.inference.base import Inference
from senspy_bayes.inference.data_warnings import data_doubts, doubts_among
from senspy_bayes.inference.maximum import Maximum, fit_tables
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import doubt, message_of, without_doubts

_GROUPS_AT_ONCE = 2_500  # The unit of work that an executor gets, and by which the bar advances.


@dataclass(frozen=True)
class Job:
    """What is the same for the fits of all the groups."""

    family: Family
    formulas: Mapping[str, Formula]
    priors: Priors | None
    settings: Settings
    intervals: bool
    performances: tuple[float, ...] = ()
    samples: Samples = field(default_factory=Samples)
    groups: int = 1  # In all the pieces together.
    presented_columns: tuple[Hashable, ...] = ()  # As for a `Design`.

    @property
    def batched(self) -> bool:
        return not self.settings.samples and self.settings.engine == "numpy" and not self.has_frame

    @property
    def has_frame(self) -> bool:
        """Whether cells differ by more than their stimulus."""
        people = self.samples.subject is not None and not self.family._rows_are_people
        varied = people or self.samples.item is not None
        return bool(self.formulas or self.presented_columns or varied)


@dataclass(frozen=True)
class Piece:
    """Some groups, by number. Cell i of `cells` belongs to `groups[member[i]]`."""

    groups: np.ndarray
    cells: Cells
    member: np.ndarray


class _Fitted(NamedTuple):
    """Some groups' results by column, and the name of the quantity in each column of estimates."""

    columns: dict[str, Any]
    quantities: dict[str, str]


def make_pieces(job: Job, cells: Cells, split: Split) -> list[Piece]:
    """Divide the groups in a way that depends on the data alone."""
    kind = _kinds(job, cells, split) if job.batched else np.arange(len(split))
    # Groups are ranked by kind, and their cells sorted by that rank, so that a piece is one slice.
    order = np.argsort(kind, kind="stable")
    rank = np.argsort(order)
    pairs = np.argsort(rank[split.group], kind="stable")
    place = rank[split.group][pairs]
    pieces = []
    for run_of_kind in np.split(np.arange(len(split)), np.flatnonzero(np.diff(kind[order])) + 1):
        for start in range(0, len(run_of_kind), _GROUPS_AT_ONCE):
            ranks = run_of_kind[start : start + _GROUPS_AT_ONCE]
            own = slice(*np.searchsorted(place, [ranks[0], ranks[-1] + 1]))
            chosen = _chosen_cells(cells, split.cell[pairs[own]], job.has_frame)
            pieces.append(Piece(order[ranks], chosen, place[own] - ranks[0]))
    return pieces


def fit_piece(job: Job, piece: Piece) -> pd.DataFrame:
    """Return a row for each group, with its number as the index and a list of its `notes`.

    ``attrs["quantities"]`` names the quantity of each column of estimates.
    """
    trials = np.bincount(piece.member, piece.cells.trials, len(piece.groups)).astype(np.int64)
    try:
        if not trials.any():
            raise DataError("This group has no trials with an answer.")
        columns, quantities = _fit_together(job, piece) if job.batched else _fit_alone(job, piece)
    except DataError as error:
        if len(piece.groups) > 1:  # Halve the piece until the group at fault is alone.
            halves = np.array_split(np.arange(len(piece.groups)), 2)
            return stacked([fit_piece(job, _part(piece, half)) for half in halves])
        quantities = {}
        columns = {
            "loglik": np.nan,
            "status": "unidentified",
            "notes": [[doubt("not_fitted", "{reason}", reason=message_of(error))]],
            "doubted": False,
        }
    rows = pd.DataFrame({**columns, "trials": trials}, index=piece.groups)
    rows.attrs["quantities"] = quantities
    return rows


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of several pieces as one table, with the quantities of all their columns."""
    rows = pd.concat(parts)
    rows.attrs["quantities"] = {
        column: name for part in parts for column, name in part.attrs["quantities"].items()
    }
    return rows


def _kinds(job: Job, cells: Cells, split: Split) -> np.ndarray:
    """Number the groups so that those with one number can share a scale for the stimulus."""
    used = np.bincount(split.group, cells.trials[split.cell], len(split)) > 0
    # A group with no trials is a kind of its own, so that its refusal holds up no other.
    keys = [np.where(used, -1, np.arange(len(split)))]
    if job.family.stimulus_kind == "numeric":
        stimulus = pd.Series(cells.stimulus[split.cell]).groupby(split.group)
        positive = pd.Series(cells.stimulus[split.cell]).where(lambda x: x > 0).groupby(split.group)
        low, high, least = (
            part.reindex(range(len(split))).fillna(0).to_numpy()
            for part in (stimulus.min(), stimulus.max(), positive.min())
        )
        width = np.where(high > low, high - low, 1)
        scale = np.round(np.log(width) / 2)
        # Default priors follow the range exactly; without priors, like ranges will do.
        if job.settings.uses_priors:
            keys += [low, high, least]
        else:
            # Ranges are alike if their widths round to the same power of e², and their lower ends
            # to the same multiple of eight such widths.
            keys += [scale, np.round(low / np.exp(2 * scale) / 8)]
            # A group whose lapse rate is held cannot share a fit with one whose rate is free.
            order = np.argsort(split.group, kind="stable")
            ends = np.searchsorted(split.group[order], np.arange(1, len(split)))
            tables = (
                (cells.stimulus[own], cells.counts[own])
                for own in np.split(split.cell[order], ends)
            )
            keys.append(np.array([job.family._without_priors(*t) is job.family for t in tables]))
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1]


def _chosen_cells(cells: Cells, chosen: np.ndarray, with_frame: bool) -> Cells:
    frame = (
        cells.frame.iloc[chosen].reset_index(drop=True)
        if with_frame and cells.frame is not None
        else None
    )
    return Cells(cells.stimulus[chosen], cells.counts[chosen], cells.answers, frame)


def _part(piece: Piece, members: np.ndarray) -> Piece:
    own = np.flatnonzero(np.isin(piece.member, members))
    return Piece(
        piece.groups[members],
        _chosen_cells(piece.cells, own, False),
        piece.member[own] - members[0],
    )


def _fit_together(job: Job, piece: Piece) -> _Fitted:
    first = Specification(job.family, _part(piece, np.zeros(1, int)).cells, priors=job.priors or {})
    model = first if job.settings.uses_priors else first.without_priors
    design = design_from_cells(model.family, piece.cells, None, job.priors)
    split = Split(pd.DataFrame(index=piece.groups), piece.member, np.arange(len(piece.member)))
    stimulus, counts = split.tables(design.family, design.stimulus, piece.cells.counts)
    inference = fit_tables(design, counts, stimulus, job.settings.method)
    modes = inference.modes
    with np.errstate(all="ignore"):
        loglik = modes.objective.log_likelihood(modes.optima.coordinates, np.arange(len(counts)))
    doubts = doubts_among(design.family, stimulus, counts, job.groups)
    if any(doubts):
        expected = separately_fitted_counts(inference, piece.member)
        _, fitted = split.tables(design.family, design.stimulus, expected)
        for i, own in enumerate(doubts):
            if own and (reason := design.family._why_unusable(stimulus[i], counts[i], fitted[i])):
                raise DataError(reason)
    misses = separate_curve_doubts(inference, piece.member, loglik)
    columns, quantities = _estimates(job, design, inference)
    shared = without_doubts(model.data.notes)
    notes = [[*shared, *own, *miss] for own, miss in zip(doubts, misses, strict=True)]
    for own, status in zip(notes, inference.statuses, strict=True):
        if status != "ok":
            own.append(STATUS_NOTES[status])
    columns |= {
        "loglik": loglik,
        "status": inference.statuses,
        "notes": notes,
        "doubted": list(map(bool, doubts)),
        "misses": list(map(bool, misses)),
    }
    return _Fitted(columns, quantities)


def _fit_alone(job: Job, piece: Piece) -> _Fitted:
    samples = job.samples
    if samples.found_subject and not job.family._rows_are_people:
        assert piece.cells.frame is not None
        people = piece.cells.frame[samples.subject].nunique()
        if not 1 < people <= MOST_LEVELS_A_TRIAL * piece.cells.trials.sum():
            samples = Samples(item=samples.item)
    specification = Specification.of_cells(
        job.family, piece.cells, job.formulas, samples, job.priors
    )
    # These cells have lost the order of their trials, so `fit_each` judges their intervals.
    settings = job.settings.with_seed(int(piece.groups[0]))
    fit = run(specification, settings, progress=False, any_intervals=True)
    columns, quantities = _estimates(job, fit.design, fit.inference)
    columns |= {
        "loglik": fit.loglik,
        "status": fit.status,
        "notes": [fit.notes],
        "doubted": bool(data_doubts(fit.design)),
        "misses": bool(curve_doubts(fit)),
    }
    return _Fitted(columns, quantities)


def _estimates(job: Job, design: Design, inference: Inference) -> _Fitted:
    variables = [_variable(job, design, quantity) for quantity in design.quantities.values()]
    columns = _columns(job, inference, variables)
    quantities = {row: variable.name for variable in variables for row in variable.row_names}
    of_tables = isinstance(inference, Maximum) and not design.groupings
    if job.intervals and of_tables and curve_scale(design) is not None:
        columns["thin"] = slope_is_open(inference) & job.settings.uses_priors
    if not job.performances:
        return _Fitted(columns, quantities)
    variables = [_variable(job, design, design.family.threshold(p)) for p in job.performances]
    if len(variables) > 1:
        variables = list(map(with_performance, variables, job.performances))
    columns |= _columns(job, inference, variables)
    thresholds = [row for variable in variables for row in variable.row_names]
    quantities |= dict.fromkeys(thresholds, "threshold")
    estimates = [columns[name] for name in thresholds]
    columns["unreached"] = ~np.isfinite(estimates).all(axis=0)
    return _Fitted(columns, quantities)


def _variable(job: Job, design: Design, quantity: Quantity) -> Variable:
    """Return a quantity as `Fit.estimates` gives it, but as the mean of any few observers."""
    quantity = design.quantity(quantity)
    observers = [c for c in design.predictor_columns if c == job.samples.subject]
    if not (observers or design.groupings):
        return variable_of(design, quantity)
    return variable_on(make_grid(design, quantity, GridRequest(average_over=observers or None)))


def _columns(job: Job, inference: Inference, variables: list[Variable]) -> dict[str, np.ndarray]:
    names = [name for variable in variables for name in variable.row_names]
    level = job.settings.conf_level if job.intervals else None
    found = summarise_variables(inference, variables, level)
    parts = {"": found.estimate, "se_": found.sd}
    if job.intervals:
        parts |= {"lower_": found.lower, "upper_": found.upper}
    return {
        prefix + name: part[:, m] for m, name in enumerate(names) for prefix, part in parts.items()
    }

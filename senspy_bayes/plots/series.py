"""A fit's cells, divided into panels and into the conditions that share a panel."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.goodness_of_fit import fitted_counts
from senspy_bayes.design.cells import group_rows
from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.known_parameters import protocol_column
from senspy_bayes.design.matrices import level_index
from senspy_bayes.design.split import split_cells
from senspy_bayes.design.words import and_list, column_words, members, names_in
from senspy_bayes.estimates.columns import covariates, encoders_of, model_columns
from senspy_bayes.estimates.predict import probability_estimand
from senspy_bayes.families.parameters import PROPORTION
from senspy_bayes.inference.estimands import Estimand, bounded
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.plots.panels import typical
from senspy_bayes.support.arguments import Columns
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.tables.labels import as_list

MOST_COLOURS = 6  # A panel has this many markers to tell its series apart by.
# Expected counts are a mean over draws. Large tables get fewer, to bound the numbers computed.
_MOST_NUMBERS = 2e6
_FEWEST_DRAWS, _MOST_DRAWS = 8, 200


@dataclass(frozen=True)
class Series:
    """The cells of one condition in one panel. A shared reference's cells are in several."""

    panel: str
    label: str
    cells: np.ndarray

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.panel, self.label)))


class Blend(NamedTuple):
    """Means of cells: each `cell`, moved to a `stimulus`, has a `weight` in the mean `owner`.

    `owner` rises from 0 with no gaps, and each one's weights sum to 1.
    """

    owner: np.ndarray
    cell: np.ndarray
    stimulus: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class View:
    """Series with the `groupings` whose own effects they show, and covariates `held` at means."""

    fit: FitState
    series: list[Series]
    groupings: list[int]
    held: list[Hashable]

    @property
    def design(self) -> Design:
        return self.fit.design

    @cached_property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(series.panel for series in self.series))

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(series.label for series in self.series))

    @property
    def _other_groupings(self) -> list[Grouping]:
        return [g for i, g in enumerate(self.design.groupings) if i not in self.groupings]

    @property
    def drawn_for(self) -> str:
        """Whom one set of parameters describes, where the trials shown have many."""
        left, held = self._other_groupings, and_list([column_words(c) for c in self.held])
        parts = [f"for a {typical(self.design, left)}"] if left else []
        return " ".join([*parts, f"at the mean {held}"] if held else parts)

    @property
    def pooled_over(self) -> str:
        """What the trials of a series differ in, if anything."""
        design = self.design
        plain = (g for g in self._other_groupings if len(g.columns) == 1)
        nouns = [members(design, g).many for g in list(plain) or self._other_groupings]
        return and_list([*dict.fromkeys(nouns), *map(column_words, self.held)])

    @cached_property
    def expected(self) -> np.ndarray:
        """The counts that the model expects in each cell, with every group's own effects."""
        size = self.design.cells.counts.size
        affordable = int(np.clip(_MOST_NUMBERS / size, _FEWEST_DRAWS, _MOST_DRAWS))
        return fitted_counts(self.fit, affordable)

    def cells_at(self, series: Series, stimulus: float) -> np.ndarray:
        return series.cells[self.design.cells.stimulus[series.cells] == stimulus]

    def totals(self, counts: np.ndarray) -> np.ndarray:
        """Sum the cells' counts, into (series, noise and signal, answers)."""
        return np.array(
            [[counts[self.cells_at(s, k)].sum(axis=0) for k in (0, 1)] for s in self.series]
        )

    def _example_cell(self, series: Series, stimulus: int) -> int:
        """Return a series' first cell at a stimulus, or its very first if it has none there."""
        cells = self.cells_at(series, stimulus)
        return int(cells[0] if len(cells) else series.cells[0])

    def layout(self, index: np.ndarray, stimulus: np.ndarray) -> Layout:
        """Return the layout of rows that are each a series, by its `index`, at a stimulus."""
        design, frame = self.design, self.design.cells.frame
        if frame is None:
            return Layout()
        binary = design.family.stimulus_kind == "binary"
        # Noise trials keep their own labels, which may be those of a shared reference.
        examples = np.array([[self._example_cell(s, k) for k in (0, 1)] for s in self.series])
        cells = examples[index, stimulus.astype(int) if binary else 0]
        rows = frame.iloc[cells].reset_index(drop=True)
        for column in self.held:
            values = frame[column].to_numpy(float)
            weights = design.cells.trials * ~np.isnan(values)
            means = [
                np.nansum((values * weights)[s.cells]) / weights[s.cells].sum() for s in self.series
            ]
            rows[column] = np.array(means)[index]
        if design.family.stimulus_kind == "numeric" and design.family.stimulus in rows:
            rows[design.family.stimulus] = stimulus
        return design.layout(rows, self.groupings, stimulus)

    def probabilities(
        self, index: np.ndarray, stimulus: np.ndarray, answers: slice, level: float
    ) -> np.ndarray:
        """Return some answers' probabilities as (estimate, lower and upper; rows; answers)."""
        coded = self.design.family.code_stimulus(stimulus[:, None])
        estimand = probability_estimand(self.design, self.layout(index, stimulus), coded, answers)
        estimand = replace(estimand, is_curve=self.design.family.stimulus_kind == "numeric")
        return band(self.fit, estimand, level).reshape(3, len(index), -1)

    def blended(self, blend: Blend, answers: slice, level: float) -> np.ndarray:
        """Return the same for means of cells, each with its own subject's and item's effects.

        This is what pooled data should match. A typical subject's probabilities are more extreme.
        """
        design, family = self.design, self.design.family
        assert design.cells.frame is not None
        rows = design.cells.frame.iloc[blend.cell].reset_index(drop=True)
        if family.stimulus_kind == "numeric" and family.stimulus in rows:
            rows[family.stimulus] = blend.stimulus
        layout = design.layout(rows, range(len(design.groupings)), blend.stimulus)
        coded = family.code_stimulus(blend.stimulus[:, None])
        each = probability_estimand(design, layout, coded, answers)
        starts = np.flatnonzero(np.diff(blend.owner, prepend=-1))

        def means(points: ParameterValues) -> np.ndarray:
            weighted = each.function(points).reshape(len(points), len(rows), -1)
            weighted = weighted * blend.weight[:, None]
            return np.add.reduceat(weighted, starts, axis=1).reshape(len(points), -1)

        bounds = bounded(PROPORTION, len(starts) * len(design.cells.answers[answers]))
        is_curve = family.stimulus_kind == "numeric"
        estimand = replace(each, function=means, bounds=bounds, is_curve=is_curve)
        return band(self.fit, estimand, level).reshape(3, len(starts), -1)


def band(fit: FitState, estimand: Estimand, level: float) -> np.ndarray:
    """Return an estimand's estimates and both limits, from fewer draws if it is large."""
    found = fit.inference.sketch(estimand, level)
    return np.vstack([found.estimate, found.lower, found.upper])


def make_view(
    fit: FitState,
    by: Columns = None,
    only: object = None,
    per_panel: float = MOST_COLOURS,
    *,
    by_protocol: bool = True,
) -> View:
    """Give each level of `by` a panel, and conditions too if more than `per_panel` would share.

    Protocols that share their d′ are told apart only `by_protocol`.
    """
    design, cells = fit.design, fit.design.cells
    panel_columns = model_columns(design, by, "by")
    if only is not None and len(panel_columns) != 1:
        raise DataError("`only` picks levels of one column. Name that column in `by`.")
    if cells.frame is None:
        return View(fit, [Series("", "", np.arange(len(cells)))], [], [])
    frame = cells.frame
    conditions, _ = _predictors(design, [], panel_columns)
    known = [*panel_columns, *conditions]
    groupings = [
        g
        for g, grouping in enumerate(design.groupings)
        if panel_columns and _count(frame, [*known, *grouping.columns]) == _count(frame, known)
    ]
    conditions, held = _predictors(design, groupings, panel_columns)
    if not by_protocol and (column := protocol_column(design)) not in design.condition_columns:
        conditions = [c for c in conditions if c != column]
    split = split_cells(design.family, cells, [*panel_columns, *conditions])
    while conditions and _count(split.labels, conditions) > per_panel:
        panel_columns, conditions = [*panel_columns, conditions[0]], conditions[1:]
    wanted = np.ones(len(split), dtype=bool)
    if only is not None:
        column = split.labels.iloc[:, 0]
        codes, levels = pd.factorize(column)
        asked = pd.Series(as_list(only), name=column.name, dtype=object)
        wanted = np.isin(codes, level_index(asked, levels.tolist()))
    panels, labels = (names_in(design, split.labels[part]) for part in (panel_columns, conditions))
    used = cells.trials[split.cell] > 0
    series = [
        Series(panels[i], labels[i], split.cell[used & (split.group == i)])
        for i in np.flatnonzero(wanted)
    ]
    if not (series := [each for each in series if len(each.cells)]):
        raise DataError(f"There are no trials to draw for only=[{listing(as_list(only))}].")
    return View(fit, series, groupings, held)


def _predictors(
    design: Design, groupings: list[int], apart: list[Hashable]
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the predictors that make conditions, and the covariates to hold at their means."""
    family = design.family
    encoders = encoders_of(design, design.predictors, groupings)
    axis = [family.stimulus] if family.stimulus_kind == "numeric" else []
    columns = dict.fromkeys(
        c for encoder in encoders for c in encoder.columns if c not in apart + axis
    )
    held = [c for c in covariates(design) if c in columns]
    return [c for c in columns if c not in held], held


def _count(frame: pd.DataFrame, columns: list[Hashable]) -> int:
    return len(group_rows(frame, columns=dict.fromkeys(columns))[1])

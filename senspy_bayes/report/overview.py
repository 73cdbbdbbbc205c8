"""A fit's main estimates on one screen: conditions in rows, and quantities in columns."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched
from math import ceil

import numpy as np

from senspy_bayes.checks.row_words import is_of_one_condition
from senspy_bayes.design import display
from senspy_bayes.design.design import Design
from senspy_bayes.design.groups import Effect, Grouping
from senspy_bayes.design.laws.values import laws_behind
from senspy_bayes.design.words import (
    capitalised,
    column_words,
    level_labels,
    members,
    people,
    scale_of,
)
from senspy_bayes.estimates.columns import encoders_of, numeric_columns
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.law_notes import set_by_law
from senspy_bayes.estimates.phrases import one_of_each
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.summary import constant_rows, estimated_quantities, variable_on
from senspy_bayes.estimates.trend.table import trend_grid
from senspy_bayes.families.parameters import Law, Quantity
from senspy_bayes.inference.estimands import Estimand, of_group_sd, summarise_each
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.report.effects import TermEffects
from senspy_bayes.report.laws import (
    equation_of,
    is_constant,
    is_vague,
    points_along,
    vague_sentence,
)
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.rounding import Limited, in_column, rounded, shared_decimals

# A longer table is cut to the fewer rows, so that a cut never hides just one or two.
_MOST_ROWS, _ROWS_AFTER_A_CUT = 14, 10
_MOST_VALUES, _MOST_TRENDS = 8, 3
# A mean over people is an integral at every draw, which can take longer than the fit did.
_TYPICAL = GridRequest(average_over=())


@dataclass(frozen=True)
class _Column:
    """A quantity in the conditions that are shown. `fixed` says why a row is no estimate."""

    caption: str
    grid: ReferenceGrid
    rows: list[Limited]
    fixed: list[str]
    is_trend: bool

    @property
    def cells(self) -> list[str]:
        rows = [(r[0], r[0], r[0]) if f else r for r, f in zip(self.rows, self.fixed, strict=True)]
        return [
            f"{rounded(row[0], places)} ({fixed})" if fixed else in_column(*row, places)
            for row, places, fixed in zip(rows, shared_decimals(rows), self.fixed, strict=True)
        ]

    @property
    def conditions(self) -> tuple[tuple[str, ...], ...]:
        """The labels of all the rows, a column at a time, each column after its name."""
        labels = self.grid.rows()
        return tuple((column_words(c), *level_labels(labels[c].tolist())) for c in labels)


def main_estimates(
    fit: FitState, table: display.Render, page: display.Render, notes: Sequence[str] = ()
) -> str:
    """Return the quantities that readers look for, how much people differ, and then `notes`.

    Any laws come first, with their parameters.
    """
    design, columns = fit.design, _columns(fit)
    how = display.describe_estimates(fit.method, fit.settings.conf_level)
    title = how + _whose(design, [column.grid for column in columns])
    of_laws = [p.name for p in design.parameters if p.part_of and not p.choices]
    own = [column for column in columns if column.grid.quantity.name in of_laws]
    sections = [display.paragraph([_law_line(design, law) for law in design.laws.values()], page)]
    if own:
        body, sentences = _tabled(design, own, table)
        sentences += [*_law_notes(design, own), *_spreads(fit, of_laws)]
        sections.append(page(title, body, sentences))
        title = f"Estimates under {'these laws' if len(design.laws) > 1 else 'this law'}"
    others = [column for column in columns if column.grid.quantity.name not in of_laws]
    body, sentences = _tabled(design, others, table)
    needed = [n for q in shown_quantities(design) for n in q.needs if n not in of_laws]
    sections.append(page(title, body, [*sentences, *_spreads(fit, needed), *notes]))
    return "\n\n".join(filter(None, sections))


def _law_line(design: Design, law: Law) -> str:
    name, equation = law.governs.spoken, equation_of(design, law)
    if is_constant(design, law):
        return f"{capitalised(name)} is fixed at {equation}."
    return f"The law for {name} is {equation}."


def _law_notes(design: Design, columns: Sequence[_Column]) -> list[str]:
    """Say what the laws' parameters mean, and which of them the data barely determine."""
    shown = [(design.parameter(c.grid.quantity.name), c.rows) for c in columns if not c.is_trend]
    said = [parameter.meaning for parameter, _ in shown if parameter.meaning]
    for name, law in design.laws.items():
        if vague := [p for p, rows in shown if p.part_of == name and is_vague(p, rows)]:
            said.append(vague_sentence(law, vague, "determine"))
    return said


def _tabled(
    design: Design, columns: Sequence[_Column], table: display.Render
) -> tuple[str, list[str]]:
    """Return a table for each set of conditions, and the sentences to go beneath them."""
    alike: dict[tuple[tuple[str, ...], ...], list[_Column]] = {}
    for column in columns:
        alike.setdefault(column.conditions, []).append(column)
    single = alike.pop((), [])
    tables = [
        interval_tables(labels, [(column.caption, column.cells) for column in own], table)
        for labels, own in alike.items()
    ]
    sentences = [
        f"The first {_ROWS_AFTER_A_CUT} of {count:,} conditions are shown."
        for count in dict.fromkeys(len(labels[0]) - 1 for labels in alike)
        if count > _MOST_ROWS
    ]
    if single and tables:
        sentences += _in_sentences(single)
    elif single:
        names, cells = [c.caption for c in single], interval_cells([c.rows[0] for c in single])
        cells = _in_line(cells, table)
        tables = [table(["", "estimate"], zip(names, cells, strict=True), 2)]
    return "\n\n".join(tables), [*sentences, *_grid_notes(columns), *_other_means(design, columns)]


def _in_sentences(single: Sequence[_Column]) -> list[str]:
    """Return the values that have no conditions, to go beneath a table of those that have."""
    values = "; ".join(f"{c.caption} {c.cells[0]}" for c in single if not c.is_trend)
    # A trend with one row may be a mean of trends that differ, so it is not said to be common.
    trends = [f"The {c.caption} is {c.cells[0]}." for c in single if c.is_trend]
    return [f"Common to all conditions: {values}.", *trends] if values else trends


def shown_quantities(design: Design) -> list[Quantity]:
    """Return the family's highlights, and then its other scalar parameters.

    Vectors, and the multipliers that scale them, describe the use of an answer scale. They are left
    to the summary, unless the model has nothing else.
    """
    highlights = design.family.highlights
    found = estimated_quantities(design, highlights)
    multipliers = {p.name for p in design.parameters if p.prior is None and not p.by_item}
    first = [q for name in highlights for q in found if q.name == name]
    others = [q for q in found if q.name not in (*highlights, *multipliers) and not q.size]
    return [*first, *others] or found


def _columns(fit: FitState) -> list[_Column]:
    """Return a column for each quantity, and then for a trend over each numeric predictor."""
    design = fit.design
    grids = [_grid(design, q) for q in shown_quantities(design)]
    always = [*design.family.highlights, *(p.name for p in design.parameters if p.part_of)]
    grids = [
        grid
        for i, grid in enumerate(grids)
        if grid.quantity.name in always or not _repeats(fit, grid, grids[:i])
    ]
    named = [(grid.quantity.caption, grid) for grid in grids] + list(_trends(fit, grids))
    estimands = [_first_rows(grid.estimand) for _, grid in named]
    columns = []
    for i, rows in enumerate(_summarised(fit, estimands)):
        caption, grid = named[i]
        fixed = _why_fixed(design, grid, rows)
        columns.append(_Column(caption, grid, rows, fixed, is_trend=i >= len(grids)))
    return columns


def _why_fixed(design: Design, grid: ReferenceGrid, rows: Sequence[Limited]) -> list[str]:
    """Return for each row what sets its value whatever the answers, if anything does."""
    if design.relative_columns or not laws_behind(design, grid.quantity.needs):
        fixed, why = constant_rows(design, [variable_on(grid)]), "reference"
    else:
        fixed, why = set_by_law(design, grid.estimand), "by the law"
    return [why if each else "" for each in fixed[: len(rows)]]


def _grid(design: Design, quantity: Quantity) -> ReferenceGrid:
    """Return a typical person's values, at three values of a numeric predictor that has many."""
    grid, numeric = make_grid(design, quantity, _TYPICAL), _numeric_predictors(design)
    values = {c: np.unique(grid.labels[c].dropna()).tolist() for c in grid.labels if c in numeric}
    at = {c: [v[0], v[len(v) // 2], v[-1]] for c, v in values.items() if len(v) > _MOST_VALUES}
    at |= points_along(design, quantity)
    return make_grid(design, quantity, replace(_TYPICAL, at=at)) if at else grid


def _numeric_predictors(design: Design) -> list[Hashable]:
    """Return the predictors that have a slope, and more values than a difference would describe."""
    design = design.by_condition
    if (frame := design.cells.frame) is None:
        return []
    encoders = encoders_of(design, design.predictors, [])
    return [column for column in numeric_columns(encoders) if frame[column].nunique() > 2]


def _repeats(fit: FitState, grid: ReferenceGrid, earlier: Sequence[ReferenceGrid]) -> bool:
    """Return whether a parameter is shown already, as a curve's location is under the name PSE."""
    values = grid.estimand(fit.inference.best)
    others = (each.estimand(fit.inference.best) for each in earlier)
    same = (o.shape == values.shape and np.allclose(o, values, rtol=1e-12, atol=0) for o in others)
    # Two quantities that are both 0 are equal by chance, or at the ends of their ranges.
    return bool(values.any()) and any(same)


def _trends(fit: FitState, grids: Sequence[ReferenceGrid]) -> Iterator[tuple[str, ReferenceGrid]]:
    """Yield for each numeric predictor the trend of the first quantity that depends on it.

    What follows a law needs none, since the law's parameters say how it changes.
    """
    design = fit.design.by_condition
    grids = [grid for grid in grids if not laws_behind(design, grid.quantity.needs)]
    for over in _numeric_predictors(design)[:_MOST_TRENDS]:
        depending = (g.quantity for g in grids if _moves_with(fit, g.quantity, over))
        if (quantity := next(depending, None)) is None:
            continue
        try:
            grid = trend_grid(fit.design, quantity, over, _TYPICAL, fit.inference)
        except DataError:  # Nobody asked for this trend, and `Fit.trend` says why there is none.
            continue
        yield f"mean change in {quantity.caption} per unit of {column_words(over)}", grid


def _moves_with(fit: FitState, quantity: Quantity, column: Hashable) -> bool:
    predictors = fit.design.by_condition.predictors
    return any(column in predictors[n].columns for n in TermEffects(fit, quantity, None).sources)


def _first_rows(estimand: Estimand) -> Estimand:
    """Cut before summarising, since each row may cost a profile of the likelihood."""
    return estimand.only(np.arange(_ROWS_AFTER_A_CUT)) if len(estimand) > _MOST_ROWS else estimand


def _summarised(fit: FitState, estimands: Sequence[Estimand]) -> list[list[Limited]]:
    if not estimands:
        return []
    summarise = partial(fit.inference.summarise, level=fit.settings.conf_level)
    found = summarise_each(summarise, estimands)
    rows = zip(
        *(part[0].tolist() for part in (found.estimate, found.lower, found.upper)), strict=True
    )
    return [[next(rows) for _ in range(len(estimand))] for estimand in estimands]


def interval_cells(rows: Sequence[Limited]) -> list[str]:
    """Return estimates with their intervals, to like numbers of decimal places."""
    return [in_column(*row, each) for row, each in zip(rows, shared_decimals(rows), strict=True)]


def interval_tables(
    labels: Sequence[Sequence[str]],
    columns: Sequence[tuple[str, list[str]]],
    table: display.Render,
) -> str:
    """Return a table of estimates with intervals, in parts if it is too wide for a screen.

    Each of the `labels` is a column under its heading, and each of the `columns` has its caption.
    """
    texts = [[caption, *_in_line(cells, table)] for caption, cells in columns]
    labels = [each[: len(texts[0])] for each in labels]

    def parts(count: int, render: display.Render) -> str:
        found = []
        for some in batched(texts, ceil(len(texts) / count)):
            header, *rows = zip(*labels, *some, strict=True)
            found.append(render(header, rows, len(header)))
        return "\n\n".join(found)

    for count in range(1, len(texts)):
        lines = parts(count, display.text_table).split("\n")
        if max(map(len, lines)) <= display.WIDTH:
            return parts(count, table)
    return parts(len(texts), table)


def _in_line(cells: list[str], table: display.Render) -> list[str]:
    """In a terminal, put the decimal points of estimates in line, and the brackets after them."""
    if table is not display.text_table:
        return cells
    estimates, _, limits = zip(*(cell.partition(" ") for cell in cells), strict=True)
    aligned = display.on_the_point(list(estimates))
    width = max(map(len, aligned))
    return [f"{each:>{width}} {rest}" for each, rest in zip(aligned, limits, strict=True)]


def _whose(design: Design, grids: Sequence[ReferenceGrid]) -> str:
    """Return the end of a title, which says whose values the estimates are."""
    if design.family._rows_are_people and not design.groupings:
        return f", for the {people(design).many} as a whole"
    typical = {name for grid in grids for name in grid.typical}
    whose = one_of_each(design, (g for g in design.groupings if g.name in typical))
    return f", for a typical {whose}" if whose else ""


def _other_means(design: Design, columns: Sequence[_Column]) -> list[str]:
    """Say which values are not those of `Fit.estimates`, which gives a proportion's mean."""
    return [
        f"The mean {column.caption} over all {people(design).many} may differ. For that, "
        f"ask for the estimates of `{column.grid.quantity.name}`."
        for column in columns
        if column.grid.quantity.is_proportion and column.grid.typical
    ]


def _grid_notes(columns: Sequence[_Column]) -> list[str]:
    """Return what was held or averaged, and why an estimate does not exist, each once."""
    notes = []
    for column in columns:
        estimates = np.array([estimate for estimate, _, _ in column.rows])
        notes += [*column.grid.absent_doubts(estimates), *column.grid.notes]
    return list(dict.fromkeys(notes))


def _spreads(fit: FitState, shown: Sequence[str]) -> Iterator[str]:
    """Yield for each grouping the SDs of some intercepts. Those of slopes are in the summary."""
    design = fit.design
    for g, grouping in enumerate(design.groupings):
        own = {
            k: effect
            for k in grouping.with_own_sd
            if (effect := grouping.effects[k]).name == effect.parameter.name in shown
        }
        found = _summarised(fit, [of_group_sd(g, k) for k in own])
        cells = interval_cells([row for (row,) in found])
        parts = [
            f"{_varying(design, grouping, effect)} {cell}"
            for effect, cell in zip(own.values(), cells, strict=True)
        ]
        if parts:
            yield f"SD between {members(design, grouping).many}: {'; '.join(parts)}."


def _varying(design: Design, grouping: Grouping, intercept: Effect) -> str:
    """Return what an intercept's SD is the SD of, on the scale of the parameter's link."""
    parameter = intercept.parameter
    name = design.quantity(parameter.name).caption
    scale = scale_of(parameter.link)
    said = [f"{scale} scale"] if scale else []
    if is_of_one_condition(grouping, intercept):
        said.insert(0, "intercept")
    return f"{name} ({', '.join(said)})" if said else name

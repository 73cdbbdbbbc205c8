"""What a model's priors imply for quantities that people know, as draws of each.

The draws are those of `prior_points`, which simulation and the prior predictive check use too. They
are put through the same equations as a posterior's.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from senspy_bayes.checks.row_words import some_of
from senspy_bayes.design.cells import Cells
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import evenly_spaced, prior_points, probabilities
from senspy_bayes.design.words import condition_names, level_names, members
from senspy_bayes.estimates.columns import covariates, groupings_of, predictors_of
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.phrases import stimulus_words
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.estimates.summary import main_quantities
from senspy_bayes.families.parameters import PROPORTION, Quantity
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.simulation.true_values import usual_choices

# With the most draws, the limits of a normal prior are good to 2% of its SD, and with the fewest to
# 8%. A large model gets fewer, so that it has about `_BUDGET` numbers in all.
_MOST_DRAWS, _FEWEST_DRAWS, _BUDGET = 20_000, 1000, 4e6
_MOST_COUNTS = 2000  # Of a larger table, a random sample of the cells shows as much.
_CELLS_FOR_A_RATE = 24
_MOST_POOLED = 100_000  # Draws of several conditions together. More would only take time to sort.
# These are shown wherever a family has them.
_RATES = ("hit_rate", "false_alarm_rate", "pc")
# Conditions have like priors if their quartiles' ranks differ by less than this, which is four
# standard errors with the fewest draws. More sets of like conditions than the most are pooled.
_ALIKE, _MOST_SETS = 0.09, 3


@dataclass(frozen=True)
class PriorDraws:
    """Draws from a design's priors. The `sample` is that design with at most some of its cells."""

    design: Design
    sample: Design
    points: ParameterValues

    @classmethod
    def of(cls, design: Design, rng: np.random.Generator) -> Self:
        cells = design.cells
        kept, most = np.flatnonzero(cells.trials), _MOST_COUNTS // len(cells.answers)
        if len(kept) > most:
            kept = np.sort(rng.choice(kept, most, replace=False))
        frame = None if cells.frame is None else cells.frame.iloc[kept].reset_index(drop=True)
        some = Cells(cells.stimulus[kept], cells.counts[kept], cells.answers, frame)
        sample = replace(design, cells=some)
        effects = sum(g.size for g in design.groupings)
        size = max(some.counts.size, design.size + effects)
        n = int(np.clip(_BUDGET // size, _FEWEST_DRAWS, _MOST_DRAWS))
        return cls(design, sample, prior_points(sample, n, usual_choices(design), rng))

    def typical(self, cell: np.ndarray, stimulus: np.ndarray | None = None) -> np.ndarray:
        """Return a typical subject's probabilities in cells of the sample, at any coded stimuli."""
        sample = self.sample
        values = sample.values(sample.cell_layout[cell].typical, self.points)
        stimulus = sample.stimulus[cell] if stimulus is None else stimulus
        return probabilities(sample.family, values, stimulus)


class Implied(NamedTuple):
    """The prior's `draws` of something: `what` it is, and `where` if that needs saying.

    Rows with the same `name` are of one quantity, in conditions whose priors differ.
    """

    name: str
    what: str
    where: str
    draws: np.ndarray
    bounds: tuple[float, float] = (-np.inf, np.inf)


def implications(prior: PriorDraws) -> list[Implied]:
    """Return a typical subject's values and rates, then the sizes of differences."""
    design = prior.design
    with np.errstate(all="ignore"):
        quantities = _distinct(prior)
        rows = [row for quantity in quantities for row in _values(prior, quantity)]
        if not (design.ranked or set(_RATES) & design.quantities.keys()):
            rows += _rates(prior)
        main = _worth_comparing(design, quantities)
        for quantity in main:
            columns = predictors_of(design.by_condition, quantity)
            # A scale's values are differences between items already.
            factors = [column for column in columns if column not in design.relative_columns]
            rows += [_difference(prior, quantity, c, len(columns) > 1) for c in factors]
        rows += [_between(prior, q, g) for q in main for g in groupings_of(design, q)]
    return [row._replace(draws=row.draws[~np.isnan(row.draws)]) for row in rows if _varies(row)]


def _varies(row: Implied) -> bool:
    return bool(len(row.draws) and np.fmin.reduce(row.draws) < np.fmax.reduce(row.draws))


def _distinct(prior: PriorDraws) -> list[Quantity]:
    """Return the quantities to show. One that only repeats another, as the PSE may, is left out."""
    design, sample = prior.design, prior.sample
    sample = sample.by_condition if design.ranked else sample  # An order has a value in each place.
    # A multiplier has no prior, and no meaning apart from what it multiplies.
    multipliers = {(p.name,) for p in design.parameters if p.prior is None}
    own = [q.name for q in main_quantities(design) if q.needs not in multipliers]
    names = [*design.family.highlights, *own, *_RATES]
    layout, found = sample.cell_layout[[_one_cell(sample)]], list[tuple[Quantity, np.ndarray]]()
    for quantity in (design.quantities[n] for n in dict.fromkeys(names) if n in design.quantities):
        values = of_quantities(sample, [quantity], layout)(prior.points[:8])
        if not any(v.shape == values.shape and np.allclose(v, values, atol=0) for _, v in found):
            found.append((quantity, values))
    return [quantity for quantity, _ in found]


def _worth_comparing(design: Design, quantities: list[Quantity]) -> list[Quantity]:
    """Return the quantities whose differences get a row. The others' follow from those."""
    plain = [q for q in quantities if (q.size or 1) == 1 and not q.is_proportion]
    own = {q.name for q in plain if q.name in design.predictors}
    # Meta-d′ adds nothing to d′ and the M-ratio, but the JND can stand for the scale of a curve.
    derived = [
        q for q in plain if q.name not in own and not (len(q.needs) > 1 and own >= set(q.needs))
    ]
    return _in_place_of_parameters(plain, own, derived) or [q for q in quantities if not q.size][:1]


def _in_place_of_parameters(
    plain: list[Quantity], own: set[str], derived: list[Quantity]
) -> list[Quantity]:
    """Keep the derived quantities, and the parameters that none of them stands for."""
    stood_for = {q.needs for q in derived}
    return [q for q in plain if q in derived or (q.name in own and q.needs not in stood_for)]


def _one_cell(design: Design) -> int:
    """Return a cell in the midst of the design, on which every parameter acts."""
    stimulus = design.cells.stimulus
    acting = np.flatnonzero(stimulus == stimulus.max())
    return int(acting[len(acting) // 2])


def _values(prior: PriorDraws, quantity: Quantity) -> Iterator[Implied]:
    """Yield a row for each set of conditions that have like priors."""
    design = prior.design
    grid = make_grid(design, quantity, GridRequest(average_over=()))
    draws, names = grid.estimand(prior.points), condition_names(grid.rows())
    # A scale's reference item is 0 by definition.
    free = np.flatnonzero(np.fmin.reduce(draws) < np.fmax.reduce(draws))
    sets = _like_sets(draws, free.tolist())
    relative = set(design.relative_columns) & set(grid.labels)
    everywhere = "each condition" if len(free) == len(names) else "each condition but the reference"
    if relative:
        everywhere = "each item against the reference"
    if len(sets) > _MOST_SETS:
        sets, everywhere = [free.tolist()], "the conditions taken together"
    for own in sets:
        where = some_of([names[j] for j in own], "; ", most=2)
        if len(sets) == 1:
            where = everywhere if len(names) > 1 else ""
        some = draws[: max(_MOST_POOLED // max(len(own), 1), 1), own].ravel()
        yield Implied(quantity.name, quantity.caption, where, some, quantity.bounds)


def _like_sets(draws: np.ndarray, columns: list[int]) -> list[list[int]]:
    """Gather columns of draws that have about the same distribution. Stop once they are many."""
    sets: list[list[int]] = []
    while columns and len(sets) <= _MOST_SETS:
        first = draws[:, columns[0]]
        marks = np.nanquantile(first, [0.25, 0.5, 0.75], method="inverted_cdf")
        ranks = np.array([(draws[:, columns] <= mark).mean(axis=0) for mark in marks])
        alike = (np.abs(ranks - ranks[:, :1]) < _ALIKE).all(axis=0)
        sets.append(np.array(columns)[alike].tolist())
        columns = np.array(columns)[~alike].tolist()
    return sets


def upper_answers(design: Design) -> tuple[slice, str]:
    """Return the answers that count as "yes", which on a scale are its upper half, and a name."""
    family, answers = design.family, design.cells.answers
    first = (len(answers) + 1) // 2
    if len(answers) == 2 and family._scores_accuracy:
        return slice(1, None), "proportion correct"
    if (
        len(answers) == 3 and not family._monotone
    ):  # The middle answer is the one that is bell-shaped.
        return slice(1, 2), f"proportion “{answers[1]}”"
    above = " or above" if first < len(answers) - 1 else ""
    return slice(first, None), f"proportion “{answers[first]}”{above}"


def _rates(prior: PriorDraws) -> Iterator[Implied]:
    """Yield the share of "yes" for each kind of trial, or at either end of a curve."""
    family, stimulus = prior.sample.family, prior.sample.cells.stimulus
    answers, what = upper_answers(prior.design)
    for value in np.unique([stimulus.min(), stimulus.max()]):
        cell = np.flatnonzero(stimulus == value)
        cell = cell[evenly_spaced(len(cell), _CELLS_FOR_A_RATE)]
        where = ""
        if family.stimulus_kind == "binary":
            where = f"{family.stimulus_names[int(value)]} trials"
        elif family.stimulus_kind == "numeric":
            where = f"{stimulus_words(prior.design)} {value:.4g}"
        draws = prior.typical(cell)[..., answers].sum(axis=-1).ravel()
        yield Implied("proportion", what, where, draws, PROPORTION)


def _difference(prior: PriorDraws, quantity: Quantity, column: Hashable, averaged: bool) -> Implied:
    """Return a predictor's last value less its first, which is `averaged` over any others."""
    design = prior.design
    at = None
    if column in covariates(design):
        assert design.cells.frame is not None
        at = {column: design.cells.frame[column].agg(["min", "max"]).tolist()}
    grid = make_grid(design, quantity, GridRequest(by=[column], at=at))
    levels = grid.labels[column].tolist()
    ends = [float(f"{x:.4g}") for x in levels] if at else [levels[0], levels[-1]]
    first, last = level_names(column, ends)
    draws = grid.estimand(prior.points)
    what = f"difference in {quantity.caption}"
    where = f"{last} minus {first}{', on average' if averaged else ''}"
    return Implied(f"{quantity.name}: {column}", what, where, draws[:, -1] - draws[:, 0])


def _between(prior: PriorDraws, quantity: Quantity, g: int) -> Implied:
    """Return how far apart two members of a grouping are, in one condition."""
    sample, points, grouping = prior.sample, prior.points, prior.design.groupings[g]
    cell = _one_cell(sample)
    if sample.ranked:  # An order has a value in each place, so take one item against the reference.
        assert sample.items is not None
        cell = int(sample.items.reference == 0)
        sample = sample.by_condition
    whole = sample.cell_layout[[cell]]
    layout = replace(whole, groups={g: whole.groups[g]}, others={g: whole.others.get(g, [])})
    # A member takes the effects of the one before. On a scale, each has a level for every item.
    step = len(grouping.levels) // len(grouping.members.levels)
    groups = list(points.groups)
    groups[g] = replace(groups[g], effects=np.roll(groups[g].effects, step, axis=1))
    estimand = of_quantities(sample, [quantity], layout)
    apart = np.abs(estimand(points) - estimand(replace(points, groups=tuple(groups))))[:, 0]
    what, where = f"difference in {quantity.caption}", f"two {members(prior.design, grouping).many}"
    return Implied(f"{quantity.name} | {grouping.name}", what, where, apart, (0, np.inf))

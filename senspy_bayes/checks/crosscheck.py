"""The cross-check: whether closed forms, maximum likelihood and the posterior agree.

The routes reach an estimate by different methods, so a disagreement exposes a search that missed
the maximum, a prior at odds with the data, or a model of the wrong shape. An exact closed form must
equal the ML estimate. The posterior's median must lie inside a wide ML interval, whose level is
adjusted for the number of rows by Bonferroni's rule.

The result is a table, which prints as one sentence. If the routes disagree, their rows follow.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from senspy_bayes.checks.crosscheck_routes import (
    ClosedForms,
    Routes,
    closed_forms,
    collapsed_is_expected,
    groups_of_grid,
)
from senspy_bayes.checks.row_words import row_words, some_of
from senspy_bayes.design import display
from senspy_bayes.design.build import plain_design
from senspy_bayes.design.design import Design
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.split import Split
from senspy_bayes.design.words import Noun, all_members, and_list, condition_names
from senspy_bayes.estimates.columns import groupings_of
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.reference_grid import ReferenceGrid, make_grid
from senspy_bayes.estimates.summary import estimated_quantities, named_estimand, summary_variables
from senspy_bayes.families.parameters import Quantity
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.inference.maximum import Maximum, fit_tables
from senspy_bayes.support.messages import Note, doubt, note

POPULATION, SPREAD = "population", "spread"  # The `level` of rows that are not about single groups.
# Only so many single groups that disagree are printed, so that the table fits a screen.
_MOST_DISAGREEMENTS = 10
_ROUTES = {
    "closed_form": "closed forms",
    "ml": "maximum likelihood",
    "marginal_ml": "marginal maximum likelihood",
    "posterior": "the posterior",
}
_HEADINGS = {"group": "for", "closed_form": "closed form", "ml": "ML", "marginal_ml": "marginal ML"}

# The chance that a set of rows disagrees in a sound fit. A fit has several sets, and a disagreement
# raises a warning, so this is small.
_FALSE_ALARMS = 0.004
_MARGINAL_FALSE_ALARMS = 0.05  # A sound posterior stays much nearer to ML than this allows.
# How many standard errors the groups' mean effect may lie from 0. Chance seldom gives three.
_OFF_CENTRE = 3.0
# An exact closed form may differ from ML by the tolerance of the search, relative to 1 + |ML|.
_EXACT = 1e-5
# An approximate one is another estimator, so it may differ by some standard errors. The margin
# allows for its bias where those are tiny.
_APPROXIMATE_SDS, _APPROXIMATE_MARGIN = 4, 0.02
_COLUMNS = (
    "quantity",
    "group",
    "level",
    "closed_form",
    "ml",
    "posterior",
    "agrees",
    "marginal_ml",
    "collapsed",
    "cause",
)
_NOT_THE_MAXIMUM = "the search missed the maximum that the closed form gives"
_MISFIT = "the model's shape does not fit the answers, as the predictive check may show"
_UNLIKE = "some {members} are unlike what the formulas allow, as the predictive check may show"


class CrossCheck(display.Shown, pd.DataFrame):
    """A DataFrame that prints as one line if all agree, and otherwise as the rows that do not.

    Anything computed from it is a plain DataFrame, which prints in full.
    """

    def _show(self, table: display.Render, page: display.Render) -> str:
        headline, shown, notes = reading(self)
        if shown["agrees"].all():
            return page(headline, "", [])
        failed = shown[~shown["agrees"]].drop(columns="agrees").head(2 * _MOST_DISAGREEMENTS)
        # The routes are to be compared along each row, so each number keeps its own figures.
        return page(
            headline, table(list(failed), failed.astype(object).to_numpy().tolist(), 2), notes
        )


def crosscheck(fit: FitState) -> CrossCheck:
    """Return a row for each quantity and group. The manual's page on checks gives the rules."""
    fit.require_own_likelihood("A cross-check")
    design, routes = fit.design, Routes(fit)
    with np.errstate(all="ignore"):
        known = design.family.closed_form(design.stimulus[None], design.cells.counts[None])
        quantities = estimated_quantities(design, [*known, *design.family.approximate])
        if design.groupings:
            parts = _Hierarchical(routes).parts(quantities)
        else:
            parts = [_pooled(routes, quantity) for quantity in quantities]
    rows = pd.concat(parts, ignore_index=True)
    table = CrossCheck(rows.reindex(columns=list(_COLUMNS)))
    if not design.groupings:
        del table["marginal_ml"]
    table.attrs["notes"] = [*routes.notes, *_closed_form_notes(design, quantities, table)]
    # The table has the names that code uses, and these are the words for them.
    table.attrs["words"] = {
        "quantity": {name: row.what for name, row in row_words(design).items()}
        | {name: words for q in quantities for name, words in _elements(q).items()},
        "group": dict(zip(rows["group"], rows["condition"], strict=True)),
        "members": all_members(design),
    }
    return table


def _closed_form_notes(
    design: Design, quantities: list[Quantity], table: pd.DataFrame
) -> list[Note]:
    notes = []
    if table["collapsed"].any():
        quantity_of_row = {row: q.spoken for q in quantities for row in _elements(q)}
        names = table.loc[table["collapsed"], "quantity"].map(quantity_of_row)
        notes.append(
            note(
                "collapsed_closed_form",
                "The whole table has no closed form for {quantities}. Those shown are of a "
                "collapsed table, with neighbouring answers merged, so they are only near the "
                "others.",
                quantities=and_list(names.unique().tolist()),
            )
        )
    if design.groupings and table["closed_form"].notna().any():
        notes.append(
            note(
                "pooled_closed_form",
                "A closed form pools the counts of the {members}, which blurs their differences, "
                "so it need not equal the typical value that the other routes give.",
                members=all_members(design),
            )
        )
    return notes


def _pooled(routes: Routes, quantity: Quantity) -> pd.DataFrame:
    """Without group terms, ML is the same model's, and a saturated model has closed forms."""
    design, cells = routes.fit.design, routes.fit.design.cells
    grid = make_grid(design, quantity)
    ml, sd, posterior, near = routes.compared(grid.estimand, 1 - _FALSE_ALARMS / len(grid.estimand))
    closed, faults = ClosedForms(np.full(len(ml), np.nan)), {}
    if not grid.notes:
        split = routes.split(design.predictor_columns)
        saturated = (~design.discrete).sum() == (cells.trials > 0).sum() * (len(cells.answers) - 1)
        # A closed form is of one condition's counts, which a law ties to the others' or overrules.
        if (saturated or not design.predictor_columns) and not design.laws:
            closed = closed_forms(design, split, grid)
        if routes.ml:
            faults = _closed_form_faults(
                routes, split, grid, closed, ml, sd, judge_collapsed=bool(near.all())
            )
    if not near.all():
        faults[routes.cause] = ~near
    return _table_rows(grid, POPULATION, closed, faults, ml=ml, posterior=posterior)


class _Hierarchical:
    """With group terms, the posterior is set against marginal ML for the population.

    Closed forms and `ml` come from pooled counts. Pooling and shrinkage both move an estimate. So
    what is compared with that ML interval is the ML estimate from the counts that the fit expects
    of the same trials.
    """

    def __init__(self, routes: Routes) -> None:
        self.routes, self.design = routes, routes.fit.design
        self.plain = plain_design(self.design)
        self.fits: dict[tuple[Hashable, ...], tuple[Maximum, Maximum]] = {}
        # Once the posterior is far from marginal ML in one row, later faults are put down to the
        # same cause. So the order of the rows matters.
        self.prior_conflicts = False

    def parts(self, quantities: list[Quantity]) -> list[pd.DataFrame]:
        design, spreads = self.design, self._spreads()
        # Things that are presented together have no counts of their own, to pool or to fit alone.
        # Nor has a law's parameter any meaning in the counts of one condition.
        if design.presented_columns or design.laws:
            return [*map(self._unpooled_rows, quantities), spreads]
        population = [self._rows(quantity) for quantity in quantities]
        singles = [
            self._rows(quantity, design.groupings[g].columns)
            for quantity in quantities
            for g in groupings_of(design, quantity)
            if not quantity.size and self._can_be_fitted_alone(quantity, g)
        ]
        return [*population, *singles, spreads]

    def _can_be_fitted_alone(self, quantity: Quantity, g: int) -> bool:
        split = self.routes.split(self._columns(quantity, self.design.groupings[g].columns))
        return split.can_be_fitted_alone(self.design.cells, self.plain)

    def _columns(self, quantity: Quantity, group: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """Return the columns that tell a quantity's rows apart: the group's, then its own."""
        return tuple(dict.fromkeys([*group, *make_grid(self.design, quantity).labels.columns]))

    def _unpooled_rows(self, quantity: Quantity) -> pd.DataFrame:
        grid = make_grid(self.design, quantity)
        level = 1 - _MARGINAL_FALSE_ALARMS / len(grid.estimand)
        ml, _, posterior, near = self.routes.compared(grid.estimand, level)
        closed, faults = ClosedForms(np.full(len(ml), np.nan)), {self.routes.cause: ~near}
        return _table_rows(
            grid, POPULATION, closed, faults, ml=ml, marginal_ml=ml, posterior=posterior
        )

    def _spreads(self) -> pd.DataFrame:
        variables = [v for v in summary_variables(self.design) if v.kind in ("sd", "correlation")]
        names, estimand = named_estimand(variables)
        ml, _, posterior, near = self.routes.compared(
            estimand, 1 - _MARGINAL_FALSE_ALARMS / len(names)
        )
        self.prior_conflicts |= not near.all()
        labels = {
            "quantity": names,
            "group": "all",
            "condition": "",
            "level": SPREAD,
            "collapsed": False,
        }
        values = {"ml": ml, "marginal_ml": ml, "posterior": posterior, "agrees": near}
        cause = "" if near.all() else np.where(near, "", self.routes.cause)
        return pd.DataFrame({**labels, **values, "cause": cause})

    def _rows(self, quantity: Quantity, group: tuple[Hashable, ...] = ()) -> pd.DataFrame:
        """Return a quantity's rows for the population, or for each level of a `group`."""
        design, routes = self.design, self.routes
        columns = self._columns(quantity, group)
        grid = make_grid(design, quantity, GridRequest(by=list(columns)))
        split, (observed, expected) = routes.split(columns), self._pooled_fits(columns)
        rows, size = groups_of_grid(split, grid), len(grid.estimand)
        estimand = of_quantities(self.plain, [self.plain.quantity(quantity.name)])
        pooled = observed.summarise(estimand, 1 - _FALSE_ALARMS / size)
        ml, sd, lower, upper = (part[rows].ravel() for part in pooled)
        if group:
            marginal = posterior = np.full(size, np.nan)
            if routes.ml:
                marginal = routes.ml.at_best(grid.estimand)[0]
            if routes.posterior:
                posterior = routes.posterior.summarise(grid.estimand, None).estimate[0]
            near = np.ones(size, dtype=bool)
        else:
            marginal, _, posterior, near = routes.compared(
                grid.estimand, 1 - _MARGINAL_FALSE_ALARMS / size
            )
            near &= not self._groups_are_off_centre(quantity)
        implied = expected.summarise(estimand, None).estimate[rows].ravel()
        implied = posterior if design.family.overdispersed else implied
        self.prior_conflicts |= not near.all()
        closed = closed_forms(design, split, grid)
        faults = _closed_form_faults(
            routes, split, grid, closed, ml, sd, judge_collapsed=not (group or self.prior_conflicts)
        )
        unlike = (implied < lower) | (implied > upper)
        cause = (
            routes.cause if self.prior_conflicts else _UNLIKE.format(members=all_members(design))
        )
        faults[cause] = unlike | ~near
        level = ":".join(map(str, group)) or POPULATION
        return _table_rows(
            grid, level, closed, faults, ml=ml, marginal_ml=marginal, posterior=posterior
        )

    def _pooled_fits(self, columns: tuple[Hashable, ...]) -> tuple[Maximum, Maximum]:
        """Return ML fits of the observed and of the expected counts, pooled within some columns."""
        if columns not in self.fits:
            self.fits[columns] = (
                self._pooled_fit(columns, self.design.cells.counts),
                self._pooled_fit(columns, self.routes.expected),
            )
        return self.fits[columns]

    def _pooled_fit(self, columns: tuple[Hashable, ...], counts: np.ndarray) -> Maximum:
        family = self.design.family
        whole = np.rint(counts) if family.overdispersed else counts
        stimulus, tables = self.routes.split(columns).tables(family, self.design.stimulus, whole)
        return fit_tables(self.plain, tables, stimulus)

    def _groups_are_off_centre(self, quantity: Quantity) -> bool:
        """Return whether the groups lie to one side of the typical one, as a wrong prior has it."""
        if (draws := self.routes.fit.inference.draws) is None:
            return False
        for grouping, points in zip(self.design.groupings, draws.points.groups, strict=True):
            offset = np.median(points.effects.mean(axis=1), axis=0)
            spread = np.median(points.effects.std(axis=1, ddof=1), axis=0)
            needed = [effect.parameter.name in quantity.needs for effect in grouping.effects]
            if (np.abs(offset) > _OFF_CENTRE * spread / len(grouping.levels) ** 0.5)[needed].any():
                return True
        return False


def _closed_form_faults(
    routes: Routes,
    split: Split,
    grid: ReferenceGrid,
    closed: ClosedForms,
    ml: np.ndarray,
    sd: np.ndarray,
    *,
    judge_collapsed: bool,
) -> dict[str, np.ndarray]:
    """Return, by its cause, where a closed form and the ML estimate of the same counts differ."""
    design, values = routes.fit.design, closed.values
    if closed.collapsed:
        if not judge_collapsed:
            return {}
        return {_MISFIT: ~collapsed_is_expected(design, split, grid, routes.expected)}
    approximate = grid.quantity.name in design.family.approximate
    if approximate:
        tolerance = np.where(np.isnan(sd), np.inf, _APPROXIMATE_SDS * sd + _APPROXIMATE_MARGIN)
    else:
        tolerance = _EXACT * (1 + np.abs(ml))
    equal = (
        np.isnan(values) | (values == ml) | (np.isfinite(ml) & (np.abs(values - ml) <= tolerance))
    )
    return {_MISFIT: ~(equal | np.isnan(ml))} if approximate else {_NOT_THE_MAXIMUM: ~equal}


def _elements(quantity: Quantity) -> dict[str, str]:
    """Return the name of each of a quantity's elements, with the words for it."""
    if not quantity.size:
        return {quantity.name: quantity.spoken}
    return {
        f"{quantity.name}[{j}]": f"number {j} of {quantity.spoken}"
        if quantity.size > 1
        else quantity.spoken
        for j in range(1, quantity.size + 1)
    }


def _table_rows(
    grid: ReferenceGrid,
    level: str,
    closed: ClosedForms,
    faults: dict[str, np.ndarray],
    **routes: np.ndarray,
) -> pd.DataFrame:
    names = list(_elements(grid.quantity))
    cause = np.full(len(closed.values), "", dtype=object)
    for reason, rows in faults.items():
        cause[rows] = reason
    return pd.DataFrame(
        {
            "quantity": names * len(grid.labels),
            "group": np.repeat([each or "all" for each in name_rows(grid.labels)], len(names)),
            "condition": np.repeat(condition_names(grid.labels), len(names)),
            "level": level,
            "closed_form": closed.values,
            **routes,
            "agrees": cause == "",
            "collapsed": closed.collapsed & ~np.isnan(closed.values),
            "cause": cause.astype(str),
        }
    )


class PrintedCrossCheck(NamedTuple):
    """The `table` has two columns of labels, then the routes that gave any number."""

    headline: str
    table: pd.DataFrame
    notes: list[Note]


def reading(table: pd.DataFrame) -> PrintedCrossCheck:
    """Return what is shown of a cross-check: the population's rows, and groups that disagree."""
    whole = table["level"].isin([POPULATION, SPREAD])
    failed = table[~whole & ~table["agrees"]]
    shown = pd.concat([table[whole], failed.head(_MOST_DISAGREEMENTS)])
    routes = [name for name in _ROUTES if name in table and shown[name].notna().any()]
    if "marginal_ml" in routes and failed.empty:  # The ML of pooled counts would only confuse.
        routes = [name for name in routes if name != "ml"]
    # A row that only one route reached has been compared with nothing.
    compared = (shown[routes].notna().sum(axis=1) > 1) | ~shown["agrees"]
    shown = shown[compared] if compared.any() else shown
    notes = [*table.attrs.get("notes", []), *_single_notes(table, int((~whole).sum()), len(failed))]
    if doubts := disagreement(table):
        headline, notes = str(doubts[0]), [*_other_causes(table), *notes]
    elif len(routes) > 1:
        names = _ROUTES | ({"ml": "pooled maximum likelihood"} if "marginal_ml" in table else {})
        headline = f"The cross-check agrees: {and_list([names[r] for r in routes])} are consistent."
    else:
        headline = "Only one route gave an answer here, so there is nothing to cross-check."
    words = {
        "quantity": [name.removeprefix("the ") for name in _in_words(shown, "quantity", table)],
        "group": _in_words(shown, "group", table),
    }
    shown = shown.assign(**words)[["quantity", "group", *routes, "agrees"]]
    return PrintedCrossCheck(headline, shown.rename(columns=_HEADINGS), notes)


def _in_words(rows: pd.DataFrame, column: str, table: pd.DataFrame) -> list[str]:
    words = table.attrs.get("words", {}).get(column, {})
    return [words.get(name, name) for name in rows[column].tolist()]


def _single_notes(table: pd.DataFrame, rows: int, failed: int) -> list[Note]:
    if not rows:
        return []
    return [
        note(
            "single_groups_agree",
            "Of {rows:,} more estimates for single {members}, {agree} agree.",
            rows=rows,
            members=table.attrs.get("words", {}).get("members", "groups"),
            agree=f"{rows - failed:,}" if failed else "all",
            agreeing=rows - failed,
        )
    ]


def _other_causes(table: pd.DataFrame) -> list[Note]:
    return [
        note(
            "other_cause",
            "For {quantities}, the likely cause is that {cause}.",
            quantities=some_of(names),
            cause=cause,
        )
        for cause, names in _causes(table)[1:]
    ]


def disagreement(table: pd.DataFrame) -> list[Note]:
    """Return a doubt if any row of a cross-check disagrees."""
    if (failed := table[~table["agrees"]]).empty:
        return []
    return [
        doubt(
            "crosscheck_disagrees",
            "The cross-check disagrees on {disagreeing:,} of {total}, for {named}, probably "
            "because {cause}.",
            disagreeing=len(failed),
            total=Noun("estimate", "estimates").counted(len(table)),
            rows=len(table),
            named=some_of(list(dict.fromkeys(_in_words(failed, "quantity", table)))),
            quantities=failed["quantity"].unique(),
            cause=_causes(table)[0][0],
        )
    ]


def _causes(table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Return each cause with the quantities that it explains, those of the population first."""
    failed = table[~table["agrees"]]
    failed = failed.iloc[(~failed["level"].isin([POPULATION, SPREAD])).argsort(kind="stable")]
    return [
        (str(cause), list(dict.fromkeys(_in_words(rows, "quantity", table))))
        for cause, rows in failed.groupby("cause", sort=False)
    ]

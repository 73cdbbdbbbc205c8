"""How much a posterior owes to its priors, by power-scaling (Kallioinen et al., 2024).

The priors, and then the likelihood, are raised to a power near 1, and the check measures how far
each estimate's posterior moves. The draws are only reweighted, so nothing is fitted again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from senspy_bayes.checks.row_words import named_rows, row_words
from senspy_bayes.design import display
from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import (
    evenly_spaced,
    log_priors,
    summed_log_likelihoods,
    work_of,
)
from senspy_bayes.design.words import people
from senspy_bayes.estimates.summary import (
    Variable,
    named_estimand,
    summary_variables,
)
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.support.messages import Note, note
from senspy_bayes.support.rounding import rounded

# This threshold and these powers are ArviZ's defaults, so the figures can be read as its are.
THRESHOLD = 0.05
_POWERS = (0.99, 1.01)
# The data say almost nothing of an estimate whose sensitivity to the likelihood is below this. It
# is well under `THRESHOLD`, so that only clear cases are named.
_UNINFORMED = 0.02
# Numbers in all the likelihoods. Past it the draws are thinned, trading precision for time.
_LIKELIHOOD_BUDGET = 5e7
_MOST_ROWS_SHOWN = 10  # A printed check should fit on a screen.


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(display.Shown):
    """Whether the priors drive the results.

    Attributes
    ----------
    table
        For each row of the summary, how far its posterior moves when the `prior` or the
        `likelihood` is raised to a power near 1, and whether it is `sensitive` to the prior.
    sensitive
        The names of those that are.
    main
        Whether any of them is a main quantity of the task, and not only a group SD, a lapse rate or
        the like.
    extent
        A phrase that names them, and says how far they move.
    """

    table: pd.DataFrame
    sensitive: list[str]
    sentences: list[Note]
    main: bool
    extent: str = ""
    _words: Mapping[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.sensitive

    @property
    def headline(self) -> str:
        if self.main:
            return "Prior sensitivity: some estimates depend much on the priors"
        if self.ok:
            return "Prior sensitivity: no estimate depends much on the priors"
        return "Prior sensitivity: no main estimate depends much on the priors, but others do"

    def _show(self, table: display.Render, page: display.Render) -> str:
        if self.ok:
            rough = [each for each in self.sentences if each.kind == "sensitivity_rough"]
            return page(self.headline, "", rough)
        found = self.table.loc[list(self._words)]
        worst = found.iloc[np.sort(np.argsort(-found["prior"].to_numpy())[:_MOST_ROWS_SHOWN])]
        rows = [
            (self._words[name], rounded(prior, 3), rounded(likelihood, 3))
            for name, prior, likelihood, _ in worst.itertuples()
        ]
        sentences: list[str] = list(self.sentences)
        if len(found) > len(worst):
            sentences.append(f"The table shows the {len(worst)} most sensitive of {len(found):,}.")
        header = ["sensitivity of", "to the priors", "to the data"]
        return page(self.headline, table(header, rows), sentences)


def prior_sensitivity(fit: FitState) -> Sensitivity:
    """Power-scale the top-level priors, and the likelihood, by reweighting the draws."""
    design, cells = fit.design, fit.design.cells
    fit.require_own_posterior("A check of prior sensitivity")
    points = fit.posterior_for("A check of prior sensitivity").draws.points
    variables = summary_variables(design)
    names, estimand = named_estimand(variables)
    values = estimand(points)
    log_prior = np.sum(list(log_priors(design, points).values()), axis=0)
    prior = _distances(values, log_prior)
    some = evenly_spaced(len(points), max(_LIKELIHOOD_BUDGET / work_of(design, cells.counts), 400))
    every = np.arange(len(cells))
    total = summed_log_likelihoods(
        design, points[some], every, cells.counts, np.zeros_like(every), 1
    )
    likelihood = _distances(values[some], total[:, 0])

    kinds = np.array([v.kind for v in variables for _ in v.row_names])
    main = np.array([_is_main(design, v) for v in variables for _ in v.row_names])

    def named(which: np.ndarray) -> list[str]:
        """Name some rows. Coefficients only repeat what is said of the parameters' own values."""
        told = which & (kinds != "coefficient") if (which & (kinds == "parameter")).any() else which
        return np.array(names)[told].tolist()

    moved = prior >= THRESHOLD
    # A flat prior stays flat at any power, and a limit stays put, so both need their own checks.
    uninformed = (likelihood < _UNINFORMED) & (likelihood > 0) & ~moved & (not design.groupings)
    shift = _largest_shift(values[:, moved], log_prior)
    sensitive = moved | uninformed
    sentences = _what_moves(design, named(moved), named(uninformed), shift)
    for key, limit, draws in _limits_that_cut_off(design, points):
        cut = _related(values, draws)
        sensitive |= cut
        sentences.append(
            note(
                "cut_off_by_prior",
                "The prior for `{name}` ends at {limit:g}, which cuts off the posterior of "
                "{named}.",
                name=key,
                limit=limit,
                named=named_rows(design, named(cut)),
            )
        )
    sentences = [*dict.fromkeys(sentences), _conclusion(prior, sensitive, main)]
    if not fit.converged:
        sentences.append(
            note("sensitivity_rough", "The sampler did not converge, so these figures are rough.")
        )
    table = pd.DataFrame({"prior": prior, "likelihood": likelihood, "sensitive": sensitive}, names)
    words = row_words(design, variables)
    return Sensitivity(
        table,
        np.array(names)[sensitive].tolist(),
        sentences,
        bool((sensitive & main).any()),
        f"in {named_rows(design, named(sensitive))}"
        + (f": {shift}" if (moved == sensitive).all() else ""),
        {name: str(words[name]).removeprefix("the ") for name in named(sensitive)},
    )


def _is_main(design: Design, variable: Variable) -> bool:
    if variable.kind != "parameter":
        return False
    quantity = design.quantity(variable.name)
    if quantity.size:
        return False
    return any(design.main[design.predictors[name].index].any() for name in quantity.needs)


def _largest_shift(values: np.ndarray, log_prior: np.ndarray) -> str:
    """Say how far the priors pull some columns of draws.

    Raising the priors to the power 1 + ε moves a mean by ε times its covariance with their log.
    """
    with np.errstate(all="ignore"):
        pulls = pd.DataFrame(values).corrwith(pd.Series(log_prior)).abs() * log_prior.std()
    largest = np.ceil(10 * np.nanmax(pulls.to_numpy(), initial=0)) / 10
    return (
        f"doubling the priors' weight would shift these by up to about {largest:.1f} posterior SDs"
    )


def _what_moves(design: Design, moved: list[str], uninformed: list[str], shift: str) -> list[Note]:
    sentences = []
    if moved:
        sentences.append(
            note(
                "sensitive_to_priors",
                "The priors influence {named}: {shift}. Either the data say little there, as "
                "at ceiling or with few trials or {people}, or they conflict with a prior.",
                shift=shift,
                named=named_rows(design, moved),
                names=moved,
                people=people(design).many,
            )
        )
    if uninformed:
        sentences.append(
            note(
                "data_say_little",
                "The data say almost nothing about {named}.",
                named=named_rows(design, uninformed),
                names=uninformed,
            )
        )
    return sentences


def _conclusion(prior: np.ndarray, sensitive: np.ndarray, main: np.ndarray) -> Note:
    if not sensitive.any():
        return note(
            "insensitive_to_priors",
            "Making the priors a little stronger or weaker hardly moves any estimate: the "
            "largest sensitivity is {largest:.3f}, and {threshold} or more would matter.",
            largest=np.nanmax(prior, initial=0),
            threshold=THRESHOLD,
        )
    if (sensitive & main).any():
        return note(
            "try_other_priors",
            "Refit with other plausible {@priors=}, and report how the result changes.",
        )
    return note("main_parameters_insensitive", "The main estimates hardly move.")


def _distances(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Return ArviZ's sensitivity of each column of draws to the power of one density."""
    from arviz_stats.base import array_stats

    result = np.zeros(values.shape[1])
    for j, column in enumerate(values.T):
        finite = np.isfinite(column) & np.isfinite(log_density)
        draws, centred = column[finite], log_density[finite] - np.median(log_density)
        if finite.sum() < len(column) / 2:
            result[j] = np.nan
        elif np.ptp(draws) > 0 and np.ptp(centred) > 0:
            # At powers so near 1 the weights are almost even, and need no smoothing.
            lower, upper = (np.exp((power - 1) * centred)[None] for power in _POWERS)
            result[j] = array_stats.power_scale_sense(draws[None], lower, upper, *_POWERS)
    return result


def _limits_that_cut_off(
    design: Design, points: ParameterValues
) -> Iterator[tuple[str, float, np.ndarray]]:
    """Yield (name, limit, draws) where draws pile up at a limit that only a prior imposes."""
    variables = [
        (
            b.prior_key or b.name,
            b.prior,
            b.link.bounds,
            b.link.inverse(numpy_ops, points.fixed[:, b.index]),
        )
        for b in design.blocks
    ]
    for grouping, own in zip(design.groupings, points.groups, strict=True):
        variables += [
            (grouping.sd_name(k), effect.prior, (0, np.inf), own.sd[:, k, None])
            for k, effect in enumerate(grouping.effects)
        ]
    for name, prior, natural_range, columns in variables:
        for limit in sorted(set(prior.bounds) - set(natural_range)):
            for draws in columns.T:
                # A limit matters if over 2% of the draws lie within a quarter of an SD of it.
                if np.mean(np.abs(draws - limit) < draws.std() / 4) > 0.02:
                    yield name, limit, draws


def _related(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return which columns of values move with some draws, or else the one that does so most."""
    ranks = pd.DataFrame(values).rank()
    with np.errstate(all="ignore"):
        strength = ranks.corrwith(pd.Series(draws).rank()).abs().fillna(0).to_numpy()
    return np.asarray((strength > 0.5) | (strength == strength.max()))

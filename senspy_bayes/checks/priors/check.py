"""The prior check: what a model's priors imply, and whether that is sensible. Nothing is fitted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from senspy_bayes.checks.priors.faults import absurdities, data_conflicts
from senspy_bayes.checks.priors.implications import Implied, PriorDraws, implications
from senspy_bayes.design import display
from senspy_bayes.design.design import Design
from senspy_bayes.design.words import members
from senspy_bayes.estimates.phrases import one_of_each
from senspy_bayes.support.arguments import checked_seed
from senspy_bayes.support.messages import Note, note
from senspy_bayes.support.rounding import rounded, with_limits

LEVEL = 0.95
_FOUND = {
    "priors_rule_out_data": "all but rule out these data",
    "priors_absurd": "pile up on absurd values",
}


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck(display.Shown):
    """What a model's priors imply, before any fit.

    Attributes
    ----------
    table
        The `median` and the 95% interval, from `lower` to `upper`, of each `quantity`. `where`
        says for which conditions, or between what, and `name` is its name in the prior plot.
    ok
        Whether the priors allow data like the table's, and keep away from absurd values.
    sentences
        What was found, with any fault first.
    """

    table: pd.DataFrame
    sentences: list[Note]

    @property
    def _faults(self) -> list[str]:
        kinds = {each.kind for each in self.sentences}
        return [words for kind, words in _FOUND.items() if kind in kinds]

    @property
    def ok(self) -> bool:
        return not self._faults

    @property
    def headline(self) -> str:
        found = " and ".join(self._faults) or "allow data like these, and favour nothing absurd"
        return f"Prior check: the priors {found}"

    def _show(self, table: display.Render, page: display.Render) -> str:
        rows = []
        for row in self.table.to_dict("records"):
            middle, lower, upper = _texts(row["median"], row["lower"], row["upper"])
            rows.append((row["quantity"], row["where"], middle, f"{lower} to {upper}"))
        header = ["", "for", "median", f"{LEVEL:.0%} of the prior"]
        kept = [0, 1, 2, 3] if any(self.table["where"]) else [0, 2, 3]
        shown = table(
            [header[j] for j in kept], [[r[j] for j in kept] for r in rows], len(kept) - 2
        )
        return page(self.headline, shown, self.sentences)


def _texts(median: float, lower: float, upper: float) -> tuple[str, ...]:
    """Return three quantiles for reading. A rate that is all but 0 or 1 needs no more figures."""
    if 0 <= lower < upper - 0.1 and upper <= 1:
        return tuple(rounded(value, 2) for value in (median, lower, upper))
    return with_limits(median, lower, upper)


def prior_check(design: Design, seed: int | None = None) -> PriorCheck:
    rng = np.random.default_rng(checked_seed(seed))
    prior = PriorDraws.of(design, rng)
    rows = implications(prior)
    table = pd.DataFrame(
        [(row.name, row.what, row.where, *quantiles(row)) for row in rows],
        columns=["name", "quantity", "where", "median", "lower", "upper"],
    )
    with np.errstate(all="ignore"):
        conflicts = data_conflicts(prior.sample, prior.points, rng)
        sentences = [*conflicts, *absurdities(design, prior.points)]
    if not conflicts:
        sentences.append(
            note("priors_allow_data", "Data simulated from the priors include some like yours.")
        )
    sentences += [each for each in design.notes if each.kind == "prior_cut_by_law"]
    return PriorCheck(table, [*sentences, _legend(design, len(prior.points))])


def _legend(design: Design, draws: int) -> Note:
    if not design.groupings:
        return note("prior_draws", "The table is from {draws:,} draws of the priors.", draws=draws)
    return note(
        "prior_draws",
        "The table is for a typical {typical}, from {draws:,} draws of the priors. A difference "
        "between two {many} is given without its sign.",
        typical=one_of_each(design, design.groupings),
        many=" or two ".join(dict.fromkeys(members(design, g).many for g in design.groupings)),
        draws=draws,
    )


def quantiles(row: Implied) -> np.ndarray:
    """Return a row's median and limits. They are draws themselves, and so may be infinite."""
    return np.quantile(row.draws, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2], method="inverted_cdf")

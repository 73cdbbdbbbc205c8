"""What the table of assessors needs of people whose trials were of several protocols.

A proportion correct then depends on which tests a person happened to do. So each is described by
the one d′ that explains all their answers, and judged by exact tests at each protocol's own rate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax, xlog1py, xlogy

from senspy_bayes.checks.subject_outliers import ABILITIES
from senspy_bayes.design.build import plain_design
from senspy_bayes.design.design import Design
from senspy_bayes.inference.estimands import of_quantities
from senspy_bayes.inference.maximum import fit_tables
from senspy_bayes.inference.mixed_counts import MixedCounts

_GRID = np.linspace(0, 16, 1601)  # Of d′. At its end even a duo-trio is right in all but 1e-10.


@dataclass(frozen=True)
class MixedPanel:
    """Some people's wrong and right answers, as `tables` (people, protocols, 2)."""

    design: Design
    tables: np.ndarray

    def _each(self, tables: np.ndarray) -> list[MixedCounts]:
        return [MixedCounts(self.design.family._row_protocols, table) for table in tables]

    def _pc(self, d_prime: np.ndarray) -> np.ndarray:
        """Return the proportions correct as (protocols, values of d′)."""
        return np.array([task.pc(d_prime) for task in self.design.family._row_protocols])

    def own_estimates(self, level: float) -> pd.DataFrame:
        """Return each person's ML estimate of d′, and its exact limits."""
        plain = plain_design(self.design)
        fits = fit_tables(plain, self.tables, np.zeros((*self.tables.shape[:2], 1)))
        estimand = of_quantities(plain, [plain.quantity("d_prime")])
        estimate = fits.summarise(estimand, None).estimate[:, 0]
        people = zip(self._each(self.tables), estimate, strict=True)
        rows = [(own, *counts.limits(level, own)) for counts, own in people]
        return pd.DataFrame(rows, columns=["estimate", "lower", "upper"])

    def against_guessing(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the p-values of doing better than guessing, and worse."""
        better, worse = np.transpose([each.tails(0.0) for each in self._each(self.tables)])
        return better, worse

    def scores(self, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the arcsines of people's proportions correct on two scales that all can share.

        The first is their excess over what the panel's median d′ would give in the same tests.
        The second is the d′ that would give them.
        """
        trials = self.tables.sum(axis=2)
        curves = np.arcsin(
            np.sqrt(np.minimum(trials @ self._pc(_GRID) / trials.sum(1)[:, None], 1))
        )
        pairs = zip(angle, curves, strict=True)
        d_prime = np.array([np.interp(own, curve, _GRID) for own, curve in pairs])
        return angle - curves[:, np.searchsorted(_GRID, np.median(d_prime))], d_prime

    def abilities(self, most_trials: int, who: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, at each true d′, everyone's likelihood, and for `who` the chance of no better."""
        tables = (
            self.tables / np.maximum(self.tables.sum(axis=(1, 2)) / most_trials, 1)[:, None, None]
        )
        pc = self._pc(ABILITIES)
        log_likelihood = xlogy(tables[..., 1:], pc) + xlog1py(tables[..., :1], -pc)
        at_most = np.ones((len(tables), len(ABILITIES)))
        for i, each in zip(np.flatnonzero(who), self._each(tables[who]), strict=True):
            at_most[i] = [each.tails(d_prime)[1] for d_prime in ABILITIES]
        return softmax(log_likelihood.sum(axis=1), axis=1), at_most

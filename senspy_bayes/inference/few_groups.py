"""What a maximum must allow for when its group SDs come from few groups.

ML makes a variance too small, since the fitted means absorb part of it, and then treats it as
known. Both are mended in the linear mixed model that approximates the fit, where all is in closed
form. One scoring step leads from the ML variances to those of REML (Patterson and Thompson, 1971),
which inflates an estimate's variance. Their own uncertainty gives Satterthwaite's (1946) degrees of
freedom. In a balanced design of S people and p means, the result is the t-test on people's own
estimates: an inflation of S/(S − p), and S − p degrees of freedom.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri, stdtr, stdtrit

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.groups import Grouping
from senspy_bayes.engines.marginal.information import Information

_MANY_LEVELS = 300  # From so many groups a variance is as good as known: t is within 0.5% of z.
_MOST_ENTRIES = 20_000_000  # Of the dense matrix that is solved for.
_NO_INFORMATION = 1e-9  # As a share of the most, once units are taken out.
_USUAL_TAIL = 0.975  # That of a 95% interval.
_NO_VARIATION = 1e-6  # An SD this small, as a share of its typical size, is 0 but for rounding.


class Allowance(NamedTuple):
    """For each of some estimates, a factor for its variance and the degrees of freedom of its t."""

    inflation: np.ndarray
    df: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Allowance":
        return cls(np.ones(size), np.full(size, np.inf))

    def standard_errors(self, level: float) -> np.ndarray:
        """Return how many of ML's standard errors an interval reaches."""
        return np.sqrt(self.inflation) * stdtrit(self.df, (1 + level) / 2)

    def likelihood_root(self, level: float) -> np.ndarray:
        """Return the root at which a profile's interval ends.

        For a normal mean the root r and Student's t are tied by r² = S·log(1 + t²/df). That
        holds while the variance is free, and a root is never taken below the normal's.
        """
        t, df = stdtrit(self.df, (1 + level) / 2), self._finite_df
        root = np.sqrt(self.inflation * df * np.log1p(t * t / df))
        return np.maximum(root, ndtri((1 + level) / 2))

    def normal_of_root(self, root: np.ndarray) -> np.ndarray:
        """Return the normal deviate that has a likelihood root's p-value."""
        df = self._finite_df
        t = np.sqrt(df * np.expm1(root * root / (self.inflation * df)))
        z = np.minimum(-ndtri(stdtr(self.df, -t)), np.abs(root))
        return np.where(np.isinf(self.df), root, np.sign(root) * z)

    @property
    def _finite_df(self) -> np.ndarray:
        """The df with a huge number for ∞, at which the formulas reach their normal limits."""
        return np.minimum(self.df, 1e30)


@dataclass(frozen=True)
class _Variances:
    """A grouping's variances and covariances, each as its matrix in `bases` (any, effect, effect).

    `rows` are the places of the grouping's effects, level by level.
    """

    rows: slice
    bases: np.ndarray

    def by_level(self, matrix: np.ndarray) -> np.ndarray:
        """Return the grouping's rows of a matrix as (levels, effects, columns)."""
        return matrix[self.rows].reshape(-1, self.bases.shape[1], matrix.shape[1])

    def traces(self, matrices: np.ndarray) -> np.ndarray:
        """Return the trace of each basis times each of some matrices (effect, effect, …)."""
        return np.tensordot(self.bases, matrices, 2)


class WorkingModel:
    """The linear mixed model y = Xβ + Zu + e at a fit, in which e has the cells' information.

    With Σ the covariance of y, `covariance` is that of β, (XᵀΣ⁻¹X)⁻¹, and `coupling` is ZᵀΣ⁻¹X.
    Only the `informed` coordinates count: a lapse rate of 0, for one, is as good as fixed.
    """

    def __init__(self, design: Design, best: ParameterValues, informed: np.ndarray) -> None:
        self.most_df = max(design.cells.trials.sum() - design.size, 1)
        # All that follows is made of `products`, [Z X]ᵀ W [Z X], with W the cells' information.
        score, products = Information.at(design, best).of_all()
        starts = np.cumsum([0, *(g.size for g in design.groupings)])
        uncertain = _uncertain_groupings(design)
        own = [np.arange(starts[g], starts[g + 1]) for g in uncertain]
        kept = np.concatenate([*own, starts[-1] + np.arange(design.size)])
        precision = _marginal(design, best, products, kept)

        size = len(kept) - design.size
        self.covariance = _inverse(precision[size:, size:] * np.outer(informed, informed))
        self.coupling = precision[:size, size:]
        ends = np.cumsum([len(each) for each in own], dtype=int)
        self.variances = [
            _Variances(slice(end - len(each), end), _bases(design.groupings[g]))
            for g, each, end in zip(uncertain, own, ends, strict=True)
        ]
        if not self.variances:
            return
        # What the fitted means take from the effects. REML's score exceeds ML's by half its trace,
        # which is `bias`, and `spread` is the covariance of the estimated variances.
        absorbed = self.coupling @ self.covariance @ self.coupling.T
        self.spread = _inverse(self._information(precision[:size, :size] - absorbed))
        self.bias = (
            np.concatenate([v.traces(_summed_blocks(v, absorbed)) for v in self.variances]) / 2
        )
        # Where a variance is held at its boundary, the likelihood still slopes towards less.
        scores = score[kept[:size]]
        excess = (np.outer(scores, scores) - precision[:size, :size]) / 2
        slopes = []
        for g, variances in zip(uncertain, self.variances, strict=True):
            flat = _null_space(
                design.groupings[g], best.groups[g].sd[0], best.groups[g].cholesky[0]
            )
            slopes.append(variances.traces(flat @ _summed_blocks(variances, excess) @ flat.T))
        self.slope = np.concatenate(slopes)

    def allowance(self, slopes: np.ndarray) -> Allowance:
        """Return the allowance of estimates that have `slopes` (coordinates, estimates) in β."""
        if not self.variances:
            return Allowance(np.ones(slopes.shape[1]), np.full(slopes.shape[1], self.most_df))
        moved = self.covariance @ slopes
        variance, weights = (slopes * moved).sum(axis=0), self.coupling @ moved
        # How each estimate's variance grows with each group variance, as a share of itself.
        parts = ((v, v.by_level(weights)) for v in self.variances)
        growth = np.vstack([v.traces(np.einsum("lac,lbc->abc", w, w)) for v, w in parts]) / variance
        steps = self.spread @ growth
        # Satterthwaite's df is 2 over the variance of the estimated variance, as a share of itself.
        df = np.clip(2 / (growth * steps).sum(axis=0), 1, self.most_df)
        # One scoring step moves the variances by `spread` times their score.
        inflation = np.maximum(1 + self.bias @ steps, 1) + np.minimum(self.slope @ steps, 0)
        # People may differ less than chance alone makes them, and the t-test then takes an error
        # below ML's. Keeping ML's and the few degrees of freedom too would count the doubt twice.
        # So the error may fall, but only until the usual interval is ML's own.
        inflation = np.maximum(inflation, (ndtri(_USUAL_TAIL) / stdtrit(df, _USUAL_TAIL)) ** 2)
        known = ~(variance > 0)
        return Allowance(np.where(known, 1, inflation), np.where(known, np.inf, df))

    def _information(self, residual: np.ndarray) -> np.ndarray:
        """Return REML's information on the variances: ½ tr(P Eᵢ P Eⱼ), with P among the effects."""

        def block(first: _Variances, second: _Variances) -> np.ndarray:
            part = first.by_level(residual[:, second.rows])
            part = part.reshape(*part.shape[:2], -1, second.bases.shape[1])
            sums = np.tensordot(part, part, ([0, 2], [0, 2]))
            return first.traces(second.traces(sums.transpose(1, 3, 0, 2)).transpose(1, 2, 0)) / 2

        return np.block([[block(a, b) for b in self.variances] for a in self.variances])


def _uncertain_groupings(design: Design) -> list[int]:
    """Return the groupings whose variances are allowed for: the smallest, as far as memory goes."""
    sizes = [g.size for g in design.groupings]
    found: list[int] = []
    for g in np.argsort([len(grouping.levels) for grouping in design.groupings]).tolist():
        fits = sum(sizes[each] for each in (*found, g)) * sum(sizes) <= _MOST_ENTRIES
        if fits and len(design.groupings[g].levels) <= _MANY_LEVELS:
            found.append(g)
    return found


def _marginal(
    design: Design, best: ParameterValues, products: "scipy.sparse.csr_array", kept: np.ndarray
) -> np.ndarray:
    """Return MᵀΣ⁻¹M for the `kept` columns M of [Z X], by Woodbury's identity."""
    factor = scipy.sparse.block_diag(
        [
            scipy.sparse.kron(scipy.sparse.eye_array(len(g.levels)), own.sd.T * own.cholesky[0])
            for g, own in zip(design.groupings, best.groups, strict=True)
        ],
        format="csr",
    )
    effects = factor.T @ products[: factor.shape[0]]
    curvature = scipy.sparse.eye_array(factor.shape[0]) + effects[:, : factor.shape[0]] @ factor
    shared = effects[:, kept]
    solved = scipy.sparse.linalg.splu(curvature.tocsc()).solve(shared.toarray())
    return np.asarray(products[kept][:, kept].toarray() - shared.T @ solved)


def _bases(grouping: Grouping) -> np.ndarray:
    unit = np.eye(len(grouping.effects))
    variances = [np.diag(1.0 * (grouping.sd_of_effect == j)) for j in set(grouping.sd_of_effect)]
    pairs = [np.outer(unit[k], unit[j]) + np.outer(unit[j], unit[k]) for k, j in grouping.pairs]
    return np.array([*variances, *pairs])


def _summed_blocks(variances: _Variances, matrix: np.ndarray) -> np.ndarray:
    """Return the sum over a grouping's levels of a matrix's block for each."""
    part = variances.by_level(matrix[:, variances.rows])
    return np.asarray(np.einsum("lalb->ab", part.reshape(*part.shape[:2], *part.shape[:2])))


def _null_space(grouping: Grouping, sd: np.ndarray, cholesky: np.ndarray) -> np.ndarray:
    """Return the projection on the combinations of effects that do not vary."""
    sizes = np.array([effect.typical_size for effect in grouping.effects])
    directions, lengths, _ = np.linalg.svd((sd / sizes)[:, None] * cholesky)
    flat = directions[:, lengths < _NO_VARIATION]
    return np.asarray(flat @ flat.T * sizes / sizes[:, None])


def _inverse(information: np.ndarray) -> np.ndarray:
    """Return the inverse over the directions that have any information, whatever their units."""
    root = np.sqrt(np.maximum(np.diag(information), 0))
    scale = np.outer(*[np.divide(1, root, out=np.zeros(len(root)), where=root > 0)] * 2)
    return np.asarray(np.linalg.pinv(information * scale, _NO_INFORMATION, hermitian=True) * scale)

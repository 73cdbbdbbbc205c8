"""A mixture of multivariate t distributions, as a proposal that can adapt to weighted draws."""

from dataclasses import dataclass
from math import lgamma

import numpy as np

_FREEDOM = 7.0
_EM_STEPS = 4


@dataclass(frozen=True)
class Mixture:
    """Components with `weights`, `centres` and the Cholesky `factors` of their scale matrices."""

    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        size = self.centres.shape[1]
        t = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(_FREEDOM, (n, 1)) / _FREEDOM)
        component = rng.choice(len(self.weights), n, p=self.weights)
        for c, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            t[component == c] = centre + t[component == c] @ factor.T
        return t

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self._parts(x)[0], axis=0)

    def split(
        self, pieces: int, x: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Return a mixture with more components, centred on some of the weighted draws."""
        parents = rng.choice(len(self.weights), pieces, p=self.weights)
        return Mixture(
            np.r_[self.weights, np.full(pieces, 1 / pieces)] / 2,
            np.vstack([self.centres, x[rng.choice(len(x), pieces, p=weights)]]),
            np.vstack([self.factors, self.factors[parents]]),
        )

    def adapted(self, x: np.ndarray, weights: np.ndarray) -> "Mixture":
        """Return the mixture after some EM steps towards draws whose weights sum to 1."""
        mixture, size = self, x.shape[1]
        for _ in range(_EM_STEPS):
            parts, distances = mixture._parts(x)
            shares = np.exp(parts - np.logaddexp.reduce(parts, axis=0)) * weights + 1e-300
            mass = shares.sum(axis=1)
            pulls = shares * (_FREEDOM + size) / (_FREEDOM + distances)
            centres = pulls @ x / pulls.sum(axis=1, keepdims=True)
            offsets = x - centres[:, None]
            scales = (offsets * pulls[..., None]).transpose(0, 2, 1) @ offsets / mass[:, None, None]
            # A component with few draws behind it keeps most of its old shape.
            support = 1 / ((shares / mass[:, None]) ** 2).sum(axis=1)
            trust = (support / (support + 2 * size + 4))[:, None, None]
            old = mixture.factors @ mixture.factors.transpose(0, 2, 1)
            factors = np.linalg.cholesky(trust * scales + (1 - trust) * old)
            mixture = Mixture((mass + 0.002) / (mass + 0.002).sum(), centres, factors)
        return mixture

    def guarded(self) -> "Mixture":
        """Return the mixture with a wide component added, which bounds the weights in the tails."""
        mean = self.weights @ self.centres
        offsets = self.centres - mean
        scales = (
            self.factors @ self.factors.transpose(0, 2, 1) + offsets[..., None] * offsets[:, None]
        )
        wide = 2 * np.linalg.cholesky(np.tensordot(self.weights, scales, 1))
        return Mixture(
            np.r_[0.93 * self.weights, 0.07],
            np.vstack([self.centres, mean]),
            np.vstack([self.factors, wide[None]]),
        )

    def _parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's weighted log-density and squared distance, as (components, n)."""
        size = x.shape[1]
        whitened = np.linalg.inv(self.factors) @ (x.T - self.centres[..., None])
        distances = (whitened * whitened).sum(axis=1)
        constant = (
            lgamma((_FREEDOM + size) / 2)
            - lgamma(_FREEDOM / 2)
            - size / 2 * np.log(_FREEDOM * np.pi)
        )
        heights = (
            constant + np.log(self.weights) - np.log(np.einsum("cii->ci", self.factors)).sum(1)
        )
        return heights[:, None] - (_FREEDOM + size) / 2 * np.log1p(distances / _FREEDOM), distances

"""What a function of cells must offer, and the one that NumPy computes with jets."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet, gradients_only
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.batches import CACHE_BUDGET, chunks


class CellFunction(Protocol):
    """`working` is (cells, inputs), of which a search moves the first few, the varying ones.

    Where a value or any of its derivatives is not finite, it is −∞ and they are 0.
    """

    def at(self, working: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each cell's value, and its gradient and Hessian in the varying inputs."""

    def around(
        self, working: np.ndarray, shifts: np.ndarray, *, slopes: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return values (cells, shifts), and their `slopes` in all inputs, (inputs, cells, shifts).

        `shifts` (cells, shifts, varying) is added to the working values.
        """

    def of_cells(self, cells: np.ndarray) -> Self:
        """Return the function of the cells with these numbers, which may repeat."""


@dataclass(frozen=True)
class CellLikelihood:
    """`inputs` places each parameter's elements along the last axis of the working values.

    Parameters that nothing moves need no derivatives, and have their working values in
    `constants`, as (cells or 1, 1, elements).
    """

    family: Family
    parameters: list[Parameter]
    inputs: Mapping[str, slice]
    varying: int
    constants: Mapping[str, np.ndarray]
    stimulus: np.ndarray
    counts: np.ndarray

    @property
    def width(self) -> int:
        """The number of inputs."""
        return max(own.stop for own in self.inputs.values())

    def of_cells(self, cells: np.ndarray) -> Self:
        constants = {k: v[cells] if len(v) > 1 else v for k, v in self.constants.items()}
        stimulus, counts = self.stimulus[cells], self.counts[cells]
        return replace(self, constants=constants, stimulus=stimulus, counts=counts)

    def at(self, working: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        still = np.zeros((len(working), 1, self.varying))
        value, first, second = self._derivatives(working, still, 2, self.varying)
        return value[:, 0], first[..., 0].T, second[..., 0].T

    def around(
        self, working: np.ndarray, shifts: np.ndarray, *, slopes: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        value, *gradient = self._derivatives(working, shifts, int(slopes), self.width * slopes)
        return value, gradient[0] if slopes else np.empty((0, *value.shape))

    def _derivatives(
        self, working: np.ndarray, shifts: np.ndarray, order: int, inputs: int
    ) -> list[np.ndarray]:
        """Return values, then derivatives up to `order` in the first `inputs`, their axes first."""
        found = [np.empty((*[inputs] * k, *shifts.shape[:2])) for k in range(order + 1)]
        each = shifts.shape[1] * self.family._work(self.counts) * inputs**order
        with gradients_only() if order == 1 else nullcontext():
            for part in chunks(len(working), each, CACHE_BUDGET):
                values = self._values(part, working[part], shifts[part], inputs)
                jet = self.family.log_likelihood(
                    numpy_ops, values, self.stimulus[part, None], self.counts[part, None]
                )
                results = (jet.value, jet.gradient, jet.hessian) if order else (jet,)
                for whole, result in zip(found, results, strict=False):
                    whole[..., part, :] = result[..., 0]
        _rule_out_failures(found)
        return found

    def _values(self, cells: slice, working: np.ndarray, shifts: np.ndarray, seeded: int) -> Values:
        """Return some cells' shifted parameters, with derivatives in the first `seeded` inputs."""
        values: dict[str, Array] = {
            name: value[cells] if len(value) > 1 else value
            for name, value in self.constants.items()
        }
        seeds = np.eye(seeded)[:, None, None]
        for name, own in self.inputs.items():
            value = working[:, None, own]
            if own.start < self.varying:
                value = value + shifts[..., own]
            values[name] = Jet(value, seeds[..., own]) if own.start < seeded else value
        return Values(numpy_ops, self.parameters, values)


def _rule_out_failures(found: list[np.ndarray]) -> None:
    """Where a value or any of its derivatives is not finite, set it to −∞ and them to 0."""
    if np.isfinite(sum(whole.sum() for whole in found)):  # One sum clears the usual case.
        return
    value, *derivatives = found
    failed = ~np.isfinite(sum(whole.reshape(-1, *value.shape).sum(axis=0) for whole in found))
    value[failed] = -np.inf
    for derivative in derivatives:
        derivative[..., failed] = 0

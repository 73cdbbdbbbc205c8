"""Each cell's log-likelihood as a function of that cell's own working values.

This is the innermost loop of a marginal fit: it runs for every cell at every quadrature node. Jets
give the derivatives, and only in the inputs and to the order that the caller needs.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet, gradients_only
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.batches import CACHE_BUDGET, chunks


@dataclass(frozen=True)
class CellLikelihood:
    """`inputs` places each parameter's elements along the last axis of the working values.

    The first `varying` inputs are those that group effects move. Parameters that nothing moves need
    no derivatives, and have their working values in `constants`, as (cells or 1, 1, elements).
    """

    family: Family
    parameters: list[Parameter]
    inputs: Mapping[str, slice]
    varying: int
    constants: Mapping[str, np.ndarray]
    stimulus: np.ndarray
    counts: np.ndarray

    def repeated(self, copies: int) -> "CellLikelihood":
        stimulus, counts = (np.tile(part, (copies, 1)) for part in (self.stimulus, self.counts))
        constants = {
            name: np.tile(value, (copies, 1, 1)) if len(value) > 1 else value
            for name, value in self.constants.items()
        }
        return replace(self, constants=constants, stimulus=stimulus, counts=counts)

    def __call__(
        self, working: np.ndarray, shifts: np.ndarray, order: int, inputs: int | None = None
    ) -> list[np.ndarray]:
        """Return values (cells, shifts), then derivatives up to `order` in the first `inputs`.

        `working` is (cells, inputs), and `shifts` (cells, shifts, varying) is added to it. The
        derivatives have their own axes first. Where anything is not finite, the value is −∞.
        """
        inputs = inputs or working.shape[1]
        found = [np.empty((*[inputs] * k, *shifts.shape[:2])) for k in range(order + 1)]
        each = shifts.shape[1] * self.family._work(self.counts) * inputs**order
        with gradients_only() if order == 1 else nullcontext():
            for part in chunks(len(working), each, CACHE_BUDGET):
                values = self._values(part, working[part], shifts[part], inputs if order else 0)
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

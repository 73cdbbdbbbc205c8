"""Replicated forced-choice panels, in which assessors differ."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from senspy_bayes.families.forced_choice.family import ProtocolFamily
from senspy_bayes.families.parameters import (
    POSITIVE,
    PROPORTION,
    Parameter,
    Quantity,
    Values,
    dispersion,
)
from senspy_bayes.numerics import beta_binomial
from senspy_bayes.numerics.links import Link, log_expit
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message


@described
@dataclass(frozen=True)
class BetaBinomial(ProtocolFamily):
    r"""A forced-choice panel with one row of counts for each assessor.

    .. math:: k \sim \text{Binomial}(n, p_c), \quad p_c = g + (1 - g)\, p_d

    An assessor gets k of n tests right, and g is the guessing rate.

    Each assessor's pd (if `corrected`) or pc is drawn from Beta(a, b), with `mu` = a/(a + b) and
    `gamma` = 1/(a + b + 1). `pc`, `pd` and `d_prime` describe the panel's mean. If an assessor
    has several rows, name their column as the model's `subject`, and the rows are summed.

    All rows must be of one protocol, since a pd means another difference in each.

    Parameters
    ----------
    corrected
        Whether it is pd that varies between assessors, or else pc.

    References
    ----------
    Brockhoff (2003), Food Quality and Preference 14, 405-417.

    Examples
    --------
    >>> family = BetaBinomial("triangle", response="correct", trials="total")
    >>> [p.name for p in family.parameters()]
    ['mu', 'gamma']
    """

    name = "betabin"
    title = "Beta-binomial forced choice"
    null = None

    corrected: bool = True

    @property
    def overdispersed(self) -> bool:
        return True

    @property
    def _rows_are_people(self) -> bool:
        return True

    @property
    def _spread_is_idle_at_chance(self) -> bool:
        return self.corrected

    def _with_protocols(self, labels: Sequence[Hashable]) -> Self:
        if len(labels) > 1:
            raise DataError(
                Message(
                    "Column {column!r} names several protocols ({labels:list}). The beta-binomial "
                    "is a model of the proportion of discriminators, which the same products do "
                    "not share between protocols. Keep one protocol's rows with {@where}, or fit "
                    "the family `forced_choice` with {@subject}, which gives each assessor one d′ "
                    "for them all.",
                    column=self.protocol,
                    labels=labels,
                )
            )
        return super()._with_protocols(labels)

    def parameters(self) -> tuple[Parameter, ...]:
        mu = Parameter("mu", Link("logit"), "Beta(1, 1)", label="the panel's mean μ")
        return mu, dispersion("Beta(1, 1)")

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        if not self.corrected:
            return _log_shares(ops, values)
        log_wrong = _log_shares(ops, values)[..., :1] + np.log1p(-self.task.guess)
        return ops.concatenate([log_wrong, ops.log1mexp(log_wrong)])

    def log_likelihood(self, ops: Ops, values: Values, stimulus: Array, counts: Array) -> Array:
        arguments = ops, _log_shares(ops, values), values.working["gamma"], counts
        if self.corrected:
            return beta_binomial.corrected_log_likelihood(*arguments, self.task.guess)
        return beta_binomial.log_likelihood(*arguments)

    def draw_probs(self, rng: np.random.Generator, values: Values, probs: Array) -> Array:
        mean = np.broadcast_to(values["mu"], probs[..., 1:].shape)
        drawn = beta_binomial.draw(rng, mean, values["gamma"])
        pc = self.task.pc_from_pd(drawn) if self.corrected else drawn
        return np.concatenate([1 - pc, pc], axis=-1)

    def derived(self) -> tuple[Quantity, ...]:
        task, needs = self.task, ("mu",)

        def pc(v: Values) -> Array:
            return task.pc_from_pd(v["mu"]) if self.corrected else np.maximum(v["mu"], task.guess)

        return (
            Quantity("pc", pc, needs, (task.guess, 1.0), label="the proportion correct"),
            Quantity(
                "pd",
                lambda v: task.pd_from_pc(pc(v)),
                needs,
                PROPORTION,
                label="the proportion of discriminators",
            ),
            Quantity("d_prime", lambda v: task.d_prime(pc(v)), needs, POSITIVE, label="d′"),
        )

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        pc = self.task.pc_from_pd(given["pd"]) if "pd" in given else given.get("pc")
        pc = self.task.pc_of_tensor(given["d_prime"]) if "d_prime" in given else pc
        return {} if pc is None else {"mu": self.task.pd_from_pc(pc) if self.corrected else pc}

    def described(self) -> str:
        kind = "chance-corrected " if self.corrected else ""
        return f"a {kind}beta-binomial model, with d′ from {super().described()}"

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        # A few keen assessors and an even panel can both be local maxima.
        mu = np.linspace(-4, 3, 8)[:, None]
        return [{"mu": mu, "gamma": gamma} for gamma in (-3.0, 1.0)]


def _log_shares(ops: Ops, values: Values) -> Array:
    """Return log(1 − μ) and log μ."""
    return log_expit(ops, values.working["mu"] * np.array([-1.0, 1.0]))

"""Forced-choice tests: N-AFC, duo-trio, triangle, tetrad, hexad, two-out-of-five, ABX, oddity."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from senspy_bayes.families.base import FROM_DATA, Family
from senspy_bayes.families.forced_choice.protocols import Protocol, get_protocol, null_pc
from senspy_bayes.families.forced_choice.spellings import read_protocol, why_no_protocol
from senspy_bayes.families.parameters import (
    PROPORTION,
    KnownLabel,
    Latent,
    Parameter,
    Quantity,
    Values,
)
from senspy_bayes.families.thurstonian import DISTANCE
from senspy_bayes.families.topics import SENSITIVITY, Topic
from senspy_bayes.numerics import binomial, numpy_ops
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.arguments import one_number
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, doubt, joined

_RARELY = 0.01  # Like the other doubts about coding, this one is raised falsely once in 100.


@dataclass(frozen=True)
class ProtocolFamily(Family):
    """A family whose answers are right or wrong under a forced-choice `protocol`.

    A name that is no protocol's is that of a column of them. Only a table can show whether it is
    one, so until then `task` refuses it.
    """

    stimulus_kind = "none"
    answers = ("incorrect", "correct")
    person = "assessor"

    protocol: str
    double: bool = field(default=False, kw_only=True, repr=False)
    column_labels: tuple[Hashable, ...] = field(
        default=(), kw_only=True, repr=False, metadata=FROM_DATA
    )

    def __post_init__(self) -> None:
        if self._protocol_column is None:
            task = get_protocol(self.protocol, self.double)
            object.__setattr__(self, "protocol", task.name)
            object.__setattr__(self, "double", task.double)

    @property
    def task(self) -> Protocol:
        return get_protocol(self.protocol)

    @property
    def highlights(self) -> tuple[str, ...]:  # type: ignore[override]
        # Only d′ means the same in every protocol.
        return ("d_prime", "pd") if self._sole_protocol else ("d_prime",)

    @property
    def heading(self) -> str:
        names = ", ".join(task.name for task in self._row_protocols)
        return f"{self.title} ({names or self.protocol})"

    @property
    def chance(self) -> float | None:
        return self._sole_protocol.guess if self._sole_protocol else None

    def _topics(self) -> tuple[Topic, ...]:
        return (SENSITIVITY,)

    def described(self) -> str:
        if self._sole_protocol:
            return f"the Thurstonian model of the {self.protocol} test"
        names = ", ".join(task.name for task in self._row_protocols)
        return f"the Thurstonian model of each trial's own protocol ({names})"

    def doubts(self, stimulus: Array, counts: Array) -> list[str]:
        if self._sole_protocol:
            return below_chance(counts, self._sole_protocol.guess)
        if not (trials := counts.sum(axis=-1)).any():
            return []
        # Unequal rates vary less than their mean does (Hoeffding, 1956), so this errs safely.
        guess = np.average([task.guess for task in self._row_protocols], weights=trials)
        return below_chance(counts, float(guess))

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        if self._sole_protocol:
            return "pd", float(self.task.pd_from_pc(null_pc(self.task, test, d_prime0, pd0)))
        if pd0 is not None:
            raise self._no_common_pd(pd0)
        return super().limit(test, d_prime0, None)

    def _no_common_pd(self, pd0: float) -> DataError:
        rule = "at least 0 and below 1 (30% is 0.3)"
        share = one_number("pd0", pd0, rule, lambda x: 0 <= x < 1)
        each = (f"{t.d_prime(t.pc_from_pd(share)):.2f} in {t.name}" for t in self._row_protocols)
        return DataError(
            Message(
                "The same {@pd0} is another difference in each protocol{each}. For a column of "
                "protocols give the limit as {@d_prime0}, or keep one protocol's rows with "
                "{@where}.",
                each=f": {share:g} is a d′ of {', '.join(each)}" if self.column_labels else "",
            )
        )

    @cached_property
    def _sole_protocol(self) -> Protocol | None:
        return None if self._protocol_column is not None else self.task

    @cached_property
    def _protocol_column(self) -> str | None:
        is_column = isinstance(self.protocol, str) and why_no_protocol(self.protocol)
        return self.protocol if is_column else None

    @property
    def _protocol_labels(self) -> tuple[Hashable, ...]:
        return self.column_labels

    @cached_property
    def _row_protocols(self) -> tuple[Protocol, ...]:
        return tuple(
            read_protocol(c, self.double) or get_protocol(str(c)) for c in self.column_labels
        )

    def _with_protocols(self, labels: Sequence[Hashable]) -> Self:
        return replace(self, column_labels=tuple(labels))

    def _require_no_column(self) -> None:
        if self._protocol_column is not None:
            needs = "If it is a column of protocols, make a `Model` of its table and use that."
            raise DataError(joined([why_no_protocol(self.protocol), needs]))

    def _as_one_protocol(self) -> Self:
        (task,) = self._row_protocols
        return replace(self, protocol=task.name, column_labels=())


@described
@dataclass(frozen=True)
class ForcedChoice(ProtocolFamily):
    r"""A forced-choice test, in which the protocol's decision rule turns d′ into P(correct).

    .. math:: P(\text{correct}) = f(d') = g + (1 - g)\, p_d

    f is the protocol's psychometric function, as `proportion_correct` gives it. g = f(0) is the
    guessing rate, and `pd` the proportion of discriminators.

    A `protocol` that is no protocol's name is a column of the table, which gives each row its own.
    They then share d′, while `pc` and `pd` are given for each protocol.

    References
    ----------
    Brockhoff and Christensen (2010), Food Quality and Preference 21, 330-338.

    Examples
    --------
    >>> ForcedChoice("duo-trio", response="correct", trials="total").protocol
    'duotrio'
    >>> import senspy_bayes as sb
    >>> table = {"test": ["Triangle", "2-AFC"], "correct": [45, 70], "total": [90, 90]}
    >>> family = ForcedChoice("test", response="correct", trials="total")
    >>> sb.Model(family, table).fit("ml").estimates("d_prime")["estimate"].round(2).item()
    1.21
    """

    name = "forced_choice"
    title = "Forced choice"

    def parameters(self) -> tuple[Parameter, ...]:
        if self._sole_protocol:
            return (DISTANCE,)
        return DISTANCE, KnownLabel(
            "protocol",
            choices=(1.0,),
            by_subject=False,
            column=self.protocol,
            column_bounds=(1, np.inf),
            label="the protocol",
        )

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        log_wrong = self._in_own(ops, values, lambda t: ops.spline(t.table, values["d_prime"]))
        return ops.concatenate([log_wrong, ops.log1mexp(log_wrong)])

    def _in_own(self, ops: Ops, values: Values, compute: Callable[[Protocol], Array]) -> Array:
        """Return what each row's own protocol gives."""
        if not self.column_labels:
            self._require_no_column()
        first, *others = self._row_protocols or (self.task,)
        found = compute(first)
        for place, task in enumerate(others, 2):
            found = ops.where(values["protocol"] > place - 0.5, compute(task), found)
        return found

    def derived(self) -> tuple[Quantity, ...]:
        def pc(v: Values) -> Array:
            return self._in_own(numpy_ops, v, lambda t: t.pc(v["d_prime"]))

        def pd(v: Values) -> Array:
            return self._in_own(numpy_ops, v, lambda t: t.pd_from_pc(t.pc(v["d_prime"])))

        needs = tuple(p.name for p in self.parameters())
        least = self.chance or min((task.guess for task in self._row_protocols), default=0.0)
        return (
            Quantity("pc", pc, needs, (least, 1.0), label="the proportion correct"),
            Quantity("pd", pd, needs, PROPORTION, label="the proportion of discriminators"),
        )

    def from_reported(self, given: Mapping[str, Array]) -> dict[str, Array]:
        if not {"pc", "pd"} & set(given):
            return {}
        if not self._sole_protocol:
            raise DataError(
                Message(
                    "The same {@pc} or {@pd} is another difference in each protocol. For a column "
                    "of protocols, give {@d_prime}."
                )
            )
        pc = self.task.pc_from_pd(given["pd"]) if "pd" in given else given["pc"]
        return {"d_prime": self.task.d_prime_of_tensor(pc)}

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        if not self._sole_protocol:  # The d′ that several protocols share has none.
            return {}
        wrong, correct = counts.sum(axis=-2).T
        return {"d_prime": self.task.d_prime(correct / (wrong + correct))}

    def starts(self, stimulus: Array, counts: Array) -> list[dict[str, Array]]:
        # From barely above guessing to nearly always right. The search begins at the best.
        candidates = np.array([0.25, 0.5, 1, 2, 3, 5])[:, None]
        return [{"d_prime": DISTANCE.link.forward(numpy_ops, candidates)}]

    def latent(self, values: Values) -> Latent:
        densities = {"one product": (0.0, 1.0), "the other": (values["d_prime"].item(), 1.0)}
        return Latent(densities, [], "Perceived intensity (SDs)")


def below_chance(counts: Array, guess: float) -> list[str]:
    """Return a doubt if so few answers are correct that guessing would rarely do as badly."""
    correct, total = counts[..., 1].sum(), counts.sum()
    if correct >= guess * total or binomial.at_most(correct, total, guess) >= _RARELY:
        return []
    return [
        doubt(
            "below_chance",
            "{correct:.0f} correct of {total:.0f} is far below chance ({guess:.0%}). Right and "
            "wrong may be flipped in the coding, or the assessors chose the other sample on "
            "purpose. Either way this is no evidence that the products are similar.",
            correct=correct,
            total=total,
            guess=guess,
        )
    ]

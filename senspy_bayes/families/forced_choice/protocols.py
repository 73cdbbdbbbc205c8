"""Forced-choice protocols, and the three scales of their results: pc, pd and d′.

Most decision rules are integrals, too slow to evaluate at every step of a fit. So each protocol's
log P(wrong) is tabulated once as a spline in d′, which every back end can evaluate and
differentiate. d′ is found from pc by Newton's method on that spline.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.polynomial.polynomial import polyder
from numpy.typing import ArrayLike

from senspy_bayes.families.forced_choice import decision_rules as rules
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.numerics.spline import MARGIN, Spline, evaluate, interpolate
from senspy_bayes.support.arguments import (
    Floats,
    Numbers,
    as_numbers,
    as_proportions,
    d_prime_limit,
    like_input,
    one_number,
    refuse_where,
)
from senspy_bayes.support.errors import DataError, did_you_mean, listing, warn
from senspy_bayes.support.glossary import described
from senspy_bayes.support.messages import Message, doubt

_STEP = 0.125  # Between the spline's knots. It trades accuracy against the time to tabulate.
_KNOTS = _STEP * np.arange(321)  # Up to d′ = 40, as far as the decision rules reach.
# A graph cannot test for convergence, so the number is fixed. The start lies within one knot of
# the root, and each step about doubles the correct digits.
_NEWTON_STEPS = 5
# The integral's grid gets finer with the number of alternatives, and so that number has a limit.
_MOST_ALTERNATIVES = 1_000_000
_DOUBLE = "double"


@dataclass(frozen=True)
class Protocol:
    """A forced-choice task, which links d′ ≥ 0 to the proportion of correct answers.

    `guess` is that proportion at d′ = 0. An `even` protocol does not say which product is the
    stronger, so its curve is flat at 0. `rule` gives P(wrong) for a vector of d′. A trial of
    a `double` protocol is two tests, and is right only if both are.
    """

    name: str
    guess: float
    even: bool
    rule: Callable[[Floats], Floats] = field(repr=False, compare=False)
    double: bool = field(default=False, repr=False)

    @cached_property
    def table(self) -> Spline:
        """The log-probability of a wrong answer as a spline in d′, of one shape for all."""
        d_prime = _STEP * np.arange(-MARGIN, len(_KNOTS) + MARGIN, dtype=float)
        values = np.log(self.rule(d_prime))
        # Scale away the quadrature's last digits, so that guessing and symmetry are exact.
        values = values - values[MARGIN] + np.log(1 - self.guess)
        if self.even:
            values[:MARGIN] = values[2 * MARGIN : MARGIN : -1]
        spline = interpolate(_STEP, values)
        spline.coefficients.flags.writeable = False
        return spline

    @cached_property
    def _discrimination(self) -> Spline:
        """−log(1 − pd), which rises from 0 and so keeps its precision for tiny d′."""
        coefficients = -self.table.coefficients
        coefficients[:, 0] -= coefficients[0, 0]
        return Spline(_STEP, coefficients)

    @cached_property
    def _slope(self) -> Spline:
        return Spline(_STEP, polyder(self._discrimination.coefficients, axis=1).astype(float))

    def pc(self, d_prime: ArrayLike) -> Numbers:
        """Return the proportion correct at d′ ≥ 0."""
        values = as_numbers("d_prime", d_prime)
        refuse_where(values < 0, "d_prime", d_prime, "0 or more in a forced-choice test")
        pd = -np.expm1(-evaluate(self._discrimination, values))
        return like_input(self.pc_from_pd(pd), d_prime)

    def d_prime(self, pc: ArrayLike) -> Numbers:
        """Return the d′ of a proportion correct: 0 at or below guessing, and infinite at 1."""
        values = as_proportions("pc", pc)
        result = np.select([values <= self.guess, values == 1], [0, np.inf], np.nan)
        inside = (values > self.guess) & (values < 1)
        target = np.log1p((values[inside] - self.guess) / (1 - values[inside]))
        heights = self._straightened(self._discrimination.coefficients[:, 0])
        start = np.interp(self._straightened(target), heights, _KNOTS)
        result[inside] = self._newton(numpy_ops, start, target)
        return like_input(result, pc)

    def pc_of_tensor(self, d_prime: Array) -> Array:
        """Return `pc` without its checks, for an array of any back end."""
        ops = ops_of(d_prime)
        return self.pc_from_pd(1 - ops.exp(-ops.spline(self._discrimination, d_prime)))

    def d_prime_of_tensor(self, pc: Array) -> Array:
        """Return `d_prime` without its checks, for an array of any back end, shaped (…, 1)."""
        ops, guessing, perfect = ops_of(pc), pc <= self.guess, pc >= 1
        inside = ops.where(guessing | perfect, (1 + self.guess) / 2, pc)
        target = ops.log((1 - self.guess) / (1 - inside))
        # Linear interpolation without a look-up: add up the share of each piece that lies below.
        heights = self._straightened(self._discrimination.coefficients[:, 0])
        shares = (self._straightened(target) - heights[:-1]) / np.diff(heights)
        start = _STEP * ops.total(ops.where(shares > 1, 1.0, ops.where(shares < 0, 0.0, shares)))
        root = self._newton(ops, start, target)
        return ops.where(guessing, 0.0, ops.where(perfect, np.inf, root))

    def _straightened(self, height: Array) -> Array:
        # An even curve starts as a parabola, so its square root is what is nearly straight.
        return height**0.5 if self.even else height

    def _newton(self, ops: Ops, root: Array, target: Array) -> Array:
        curve, slope = self._discrimination, self._slope
        for _ in range(_NEWTON_STEPS):
            root = root - (ops.spline(curve, root) - target) / ops.spline(slope, root)
        return root

    def require_two_sides(self) -> None:
        if self.name != "2afc":
            raise DataError(f"Only a 2-AFC test can be two-sided; in {self.name}, d′ has no sign.")

    def pc_from_pd(self, pd: Numbers) -> Numbers:
        """Return the proportion correct when a share `pd` discriminates and the rest guess."""
        return self.guess + (1 - self.guess) * pd

    def pd_from_pc(self, pc: Numbers) -> Numbers:
        """Return the proportion of discriminators, which is 0 at or below guessing."""
        excess = pc - self.guess
        return (excess + abs(excess)) / 2 / (1 - self.guess)  # max(excess, 0), also for a tensor.


def _sorting(name: str, guess: float, strong: int, weak: int, *, specified: bool) -> Protocol:
    rule = partial(rules.sorting, strong=strong, weak=weak, specified=specified)
    return Protocol(name, guess, not specified, rule)


@lru_cache(maxsize=256)
def _alternatives(n: int) -> Protocol:
    return _sorting(f"{n}afc", 1 / n, 1, n - 1, specified=True)


@lru_cache(maxsize=256)
def _doubled(task: Protocol) -> Protocol:
    rule = partial(rules.double, single=task.rule)
    return Protocol(f"{_DOUBLE}_{task.name}", task.guess**2, task.even, rule, double=True)


_NAMED = (
    Protocol("duotrio", 1 / 2, True, rules.duo_trio),
    Protocol("triangle", 1 / 3, True, rules.triangle),
    _sorting("tetrad", 1 / 3, 2, 2, specified=False),
    _sorting("specified_tetrad", 1 / 6, 2, 2, specified=True),
    _sorting("hexad", 1 / 10, 3, 3, specified=False),
    Protocol("twofive", 1 / 10, True, partial(rules.two_out_of_five, forgiving=False)),
    Protocol("twofive_forgiving", 2 / 5, True, partial(rules.two_out_of_five, forgiving=True)),
    Protocol("abx", 1 / 2, True, rules.duo_trio),
    Protocol("abx_independent", 1 / 2, True, rules.abx_independent),
    Protocol("oddity", 1 / 3, True, rules.triangle),
    Protocol("oddity_independent", 1 / 3, True, rules.oddity_independent),
)
PROTOCOL_NAMES = ("2afc", "3afc", "4afc", *(protocol.name for protocol in _NAMED))
_BY_SPELLING = {protocol.name.replace("_", ""): protocol for protocol in _NAMED}
_ALIASES = {"twoafc": "2afc", "threeafc": "3afc", "twofivef": "twofiveforgiving"}


def get_protocol(name: str | Protocol, double: bool = False) -> Protocol:
    """Return a protocol by name. Case, spaces, hyphens and underscores do not matter.

    With `double`, or "double" before the name, a trial is right only if both of two tests are.

    >>> get_protocol("Duo-Trio")
    Protocol(name='duotrio', guess=0.5, even=True)
    >>> get_protocol("8-AFC").guess
    0.125
    >>> get_protocol("double duo-trio")
    Protocol(name='double_duotrio', guess=0.25, even=True)
    """
    if isinstance(name, Protocol):
        return _doubled(name) if double and not name.double else name
    spelling = re.sub(r"(?<=[a-z])[\s_-]+|[\s_-]+(?=[a-z])", "", str(name).strip().casefold())
    task = _single(spelling.removeprefix(_DOUBLE), name)
    return _doubled(task) if double or spelling.startswith(_DOUBLE) else task


def _single(spelling: str, name: str) -> Protocol:
    spelling = _ALIASES.get(spelling, spelling)
    if spelling in _BY_SPELLING:
        return _BY_SPELLING[spelling]
    if match := re.fullmatch(r"([0-9]{1,18})afc", spelling):
        if not 2 <= int(match[1]) <= _MOST_ALTERNATIVES:
            raise DataError(
                f"An N-AFC protocol has from 2 to {_MOST_ALTERNATIVES:,} alternatives, "
                f"but {listing([name])} has {int(match[1]):,}."
            )
        return _alternatives(int(match[1]))
    raise DataError(
        f"There is no protocol called {listing([name])}.{did_you_mean(name, PROTOCOL_NAMES)} "
        f"Choose from {listing(PROTOCOL_NAMES)}, another N-AFC such as '8afc', or a double test "
        "such as 'double_triangle'."
    )


@described
def proportion_correct(protocol: str, d_prime: ArrayLike, *, double: bool = False) -> Numbers:
    """Return the probability of a correct answer at d′, from the protocol's decision rule.

    Examples
    --------
    >>> proportion_correct("triangle", [0, 1, 2]).round(3)
    array([0.333, 0.418, 0.605])
    """
    return get_protocol(protocol, double).pc(d_prime)


@described
def rescale(
    protocol: str,
    *,
    pc: ArrayLike | None = None,
    pd: ArrayLike | None = None,
    d_prime: ArrayLike | None = None,
    double: bool = False,
) -> dict[str, Numbers]:
    """Return the proportion correct, the proportion of discriminators and d′, given one of them.

    pd = (pc − guess)/(1 − guess). No d′ gives a `pc` below guessing, so such a value is raised to
    the guessing rate, with a warning.

    Examples
    --------
    >>> {scale: round(value, 3) for scale, value in rescale("triangle", pd=0.25).items()}
    {'pc': 0.5, 'pd': 0.25, 'd_prime': 1.466}
    """
    task = get_protocol(protocol, double)
    given = [value for value in (pc, pd, d_prime) if value is not None]
    if len(given) != 1:
        raise DataError(
            Message(
                "Give exactly one of {@pc}, {@pd} and {@d_prime}; {count} were given.",
                count=len(given),
            )
        )
    if d_prime is not None:
        correct = np.asarray(task.pc(d_prime))
    elif pd is not None:
        correct = task.pc_from_pd(as_proportions("pd", pd))
    else:
        correct = as_proportions("pc", pc)
        if (correct < task.guess).any():
            warn(
                doubt(
                    "pc_below_guessing",
                    "{@pc} = {pc:.6g} is below the guessing rate of {protocol}, {guess:.6g}. It "
                    "is reported as that rate, with pd = 0 and d′ = 0.",
                    pc=np.nanmin(correct),
                    protocol=task.name,
                    guess=task.guess,
                )
            )
        correct = np.maximum(correct, task.guess)
    scales = {
        "pc": correct,
        "pd": task.pd_from_pc(correct) if pd is None else pd,
        "d_prime": task.d_prime(correct) if d_prime is None else d_prime,
    }
    return {key: like_input(as_numbers(key, value).copy(), *given) for key, value in scales.items()}


def null_pc(
    protocol: str | Protocol, test: str, d_prime0: float | None, pd0: float | None
) -> float:
    """Return the proportion correct at the limit of a difference or similarity test.

    >>> round(null_pc("triangle", "similarity", None, 0.25), 6)
    0.5
    """
    task = get_protocol(protocol)
    if d_prime0 is not None and pd0 is not None:
        raise DataError(
            Message("Give the limit of the test as {@d_prime0} or as {@pd0}, not as both.")
        )
    pc = task.pc(d_prime_limit(test, d_prime0)) if d_prime0 is not None else task.guess
    if pd0 is not None:
        rule = "at least 0 and below 1 (30% is 0.3)"
        pc = task.pc_from_pd(one_number("pd0", pd0, rule, lambda x: 0 <= x < 1))
    if pc == 1:
        raise DataError(
            f"The limit {d_prime0 or pd0} is so large that every answer would be correct. "
            "Give a smaller one."
        )
    d_prime_limit(test, pc - task.guess)
    return pc


def null_d_prime(protocol: str, test: str, d_prime0: float | None, pd0: float | None) -> float:
    """Return the same limit as a d′."""
    return float(get_protocol(protocol).d_prime(null_pc(protocol, test, d_prime0, pd0)))

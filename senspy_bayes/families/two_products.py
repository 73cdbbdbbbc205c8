"""Choices between two products, either of which may be the stronger or the preferred one.

Both tasks cut the difference between two percepts, so d′ has a sign. The two-sided 2-AFC test
forces a choice, and the 2-AC test also allows "no difference".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from senspy_bayes.families.base import Family
from senspy_bayes.families.counts import cumulative_shares
from senspy_bayes.families.forced_choice.protocols import null_d_prime
from senspy_bayes.families.parameters import PROPORTION, Latent, Null, Parameter, Quantity, Values
from senspy_bayes.families.thurstonian import ROOT_TWO, SIGNED_D_PRIME, TIE_BOUNDARY, log_intervals
from senspy_bayes.families.topics import PREFERENCE, Topic
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.glossary import described


def chooses_between_two(family: Family) -> bool:
    """Return whether each answer chooses one of the same two products, or perhaps neither."""
    null = family.null
    signed = null is not None and null.two_sided and null.parameter == "d_prime"
    return signed and family.stimulus_kind == "none" and len(family.answers or ()) in (2, 3)


@described
@dataclass(frozen=True, kw_only=True)
class PairedComparison(Family):
    r"""A choice between two products, with a signed d′ that is positive for the second.

    .. math:: P(\text{second}) = \Phi(d' / \sqrt2)

    `pc` is that probability, and `pd` = 2·pc − 1 has the sign of d′.

    References
    ----------
    Thurstone (1927), Psychological Review 34, 273-286.

    Examples
    --------
    >>> PairedComparison(response="preferred", levels=["A", "B"]).name
    'paired'
    """

    name = "paired"
    title = "Two-sided 2-AFC"
    stimulus_kind = "none"
    person = "assessor"
    answers = ("first", "second")
    null = Null("d_prime", two_sided=True)

    def parameters(self) -> tuple[Parameter, ...]:
        return (SIGNED_D_PRIME,)

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        return log_intervals(ops, -values["d_prime"] / ROOT_TWO, 2)

    def derived(self) -> tuple[Quantity, ...]:
        def pc(v: Values) -> Array:
            return ndtr(v["d_prime"] / ROOT_TWO)

        return (
            Quantity(
                "pc", pc, ("d_prime",), PROPORTION, label="the proportion choosing the second"
            ),
            Quantity(
                "pd",
                lambda v: 2 * pc(v) - 1,
                ("d_prime",),
                (-1.0, 1.0),
                label="the net preference for the second",
            ),
        )

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        first, second = counts.sum(axis=-2).T
        return {"d_prime": ROOT_TWO * ndtri(second / (first + second))}

    def _topics(self) -> tuple[Topic, ...]:
        return (PREFERENCE,)

    def described(self) -> str:
        return "the Thurstonian model of a two-sided paired comparison"

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        return "d_prime", null_d_prime("2afc", test, d_prime0, pd0)


@described
@dataclass(frozen=True, kw_only=True)
class TwoAC(Family):
    r"""The 2-AC test, with the answers first, none and second. d′ > 0 favours the second.

    .. math:: P(\text{first}) = \Phi\left(\frac{-\tau - d'}{\sqrt2}\right), \quad
              P(\text{second}) = 1 - \Phi\left(\frac{\tau - d'}{\sqrt2}\right)

    References
    ----------
    Christensen, Lee and Brockhoff (2012), Food Quality and Preference 24, 119-128.

    Examples
    --------
    >>> TwoAC(response="preference", levels=["A", "neither", "B"]).name
    'twoac'
    """

    name = "twoac"
    title = "2-AC"
    stimulus_kind = "none"
    person = "assessor"
    answers = ("first", "none", "second")
    null = Null("d_prime", two_sided=True)

    def parameters(self) -> tuple[Parameter, ...]:
        return SIGNED_D_PRIME, TIE_BOUNDARY

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        cuts = (values["tau"] * np.array([-1.0, 1.0]) - values["d_prime"]) / ROOT_TWO
        return log_intervals(ops, cuts, 3)

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        low, high = (ROOT_TWO * ndtri(cumulative_shares(counts.sum(axis=-2)))).T
        return {"d_prime": -(low + high) / 2, "tau": (high - low) / 2}

    def _topics(self) -> tuple[Topic, ...]:
        return (PREFERENCE,)

    def described(self) -> str:
        return "the Thurstonian model of the 2-AC test"

    def latent(self, values: Values) -> Latent:
        tau = values["tau"].item()
        densities = {"second minus first": (values["d_prime"].item(), ROOT_TWO)}
        return Latent(densities, [-tau, tau], "Perceived difference")

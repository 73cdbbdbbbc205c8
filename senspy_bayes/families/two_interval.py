"""Two-interval forced choice, with a bias for one interval or side."""

from dataclasses import dataclass

from scipy.special import ndtr, ndtri

from senspy_bayes.families.base import Family
from senspy_bayes.families.counts import by_stimulus, cumulative_shares
from senspy_bayes.families.forced_choice.protocols import null_d_prime
from senspy_bayes.families.parameters import PROPORTION, Latent, Parameter, Quantity, Values
from senspy_bayes.families.thurstonian import (
    CRITERION,
    ROOT_TWO,
    SIDES,
    SIGNED_D_PRIME,
    log_intervals,
)
from senspy_bayes.families.topics import INTERVAL_BIAS, SENSITIVITY, Topic
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.glossary import described


@described
@dataclass(frozen=True, kw_only=True)
class TwoInterval(Family):
    r"""A choice of the interval or side that held the target, with a bias.

    .. math:: P(\text{second}) = \Phi(\pm d'/\sqrt2 - c)

    The sign is + if the target was second, and a positive `criterion` c favours the first. `pc` is
    the proportion correct when both are equally likely. `stimulus` says where the target was, and
    `signal` which of its values means second.

    References
    ----------
    Macmillan and Creelman (2005), Detection Theory: A User's Guide.

    Examples
    --------
    >>> [p.name for p in TwoInterval(stimulus="target", response="key").parameters()]
    ['d_prime', 'criterion']
    """

    name = "twointerval"
    title = "Two-interval forced choice"
    stimulus_names = answers = ("first", "second")
    usual_codes = SIDES
    compared = "The stimuli"
    highlights = ("d_prime", "criterion", "pc")

    def parameters(self) -> tuple[Parameter, ...]:
        return SIGNED_D_PRIME, CRITERION

    def log_probs(self, ops: Ops, values: Values, stimulus: Array) -> Array:
        mean = (2 * stimulus - 1) * values["d_prime"] / ROOT_TWO
        return log_intervals(ops, values["criterion"] - mean, 2)

    def derived(self) -> tuple[Quantity, ...]:
        def pc(v: Values) -> Array:
            mean = v["d_prime"] / ROOT_TWO
            return (ndtr(mean - v["criterion"]) + ndtr(mean + v["criterion"])) / 2

        return (
            Quantity(
                "pc", pc, ("d_prime", "criterion"), PROPORTION, label="the proportion correct"
            ),
        )

    def closed_form(self, stimulus: Array, counts: Array) -> dict[str, Array]:
        first, second = (ndtri(cumulative_shares(c)[..., 0]) for c in by_stimulus(stimulus, counts))
        return {"d_prime": (first - second) / ROOT_TWO, "criterion": (first + second) / 2}

    def limit(self, test: str, d_prime0: float | None, pd0: float | None) -> tuple[str, float]:
        if pd0 is None:
            return super().limit(test, d_prime0, pd0)
        return "d_prime", null_d_prime("2afc", test, d_prime0, pd0)

    def latent(self, values: Values) -> Latent:
        d_prime = values["d_prime"].item()
        densities = {"target first": (-d_prime, ROOT_TWO), "target second": (d_prime, ROOT_TWO)}
        return Latent(densities, [ROOT_TWO * values["criterion"].item()], "Second minus first")

    def _topics(self) -> tuple[Topic, ...]:
        return SENSITIVITY, INTERVAL_BIAS

    def described(self) -> str:
        return "the Gaussian model of two-interval forced choice, with a bias for one interval"

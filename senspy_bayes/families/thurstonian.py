"""Pieces shared by the tasks that cut a normal decision variable into categories.

In a Thurstonian model each sample gives a percept that is N(0, 1), or N(d′, 1) for the signal. The
answer says between which boundaries c the percept, or a difference of percepts, fell:
P(answer j) = Φ(c[j]) − Φ(c[j − 1]), with the boundaries measured from its mean in its SDs.
"""

import numpy as np
from scipy.special import ndtr

from senspy_bayes.families.parameters import POSITIVE, PROPORTION, Parameter, Quantity, Values
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.numpy_ops import ops_of
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError
from senspy_bayes.support.messages import Message

ROOT_TWO = np.sqrt(2)  # The SD of the difference between two percepts.
ORIGINS = {
    "midpoint": "with the criterion measured from midway between the noise and signal means",
    "noise": "with the criterion measured from the noise mean",
}
# Codes of two sides or intervals. Which is called second changes only the sign of a bias.
SIDES = (("1", "2"), ("first", "second"), ("left", "right"))
# Softplus, unlike the log, has no funnel near 0 for a hierarchy to diverge in.
DISTANCE = Parameter("d_prime", Link("softplus"), "HalfNormal(2.5)", signal_only=True, label="d′")
SIGNED_D_PRIME = Parameter("d_prime", prior="Normal(0, 2.5)", label="d′")
# A smaller difference between two percepts is answered with "no difference".
TIE_BOUNDARY = Parameter("tau", Link("log"), "HalfNormal(1.5)", effect_scale=0.75, label="τ")
CRITERION = Parameter(
    "criterion", prior="Normal(0, 1.5)", effect_scale=0.75, profiled=False, label="the criterion"
)


def log_intervals(ops: Ops, cuts: Array, categories: int) -> Array:
    """Return the log-probabilities that a standard normal falls between increasing `cuts`."""
    inner = [ops.log_ndtr_between(cuts[..., :-1], cuts[..., 1:])] if categories > 2 else []
    return ops.concatenate([ops.log_ndtr(cuts[..., :1]), *inner, ops.log_ndtr(-cuts[..., -1:])])


def check_origin(origin: str) -> None:
    if origin not in tuple(ORIGINS):
        raise DataError(
            Message(
                "{@origin} must be one of {choices:list}, not {given:list}.",
                choices=ORIGINS,
                given=[origin],
            )
        )


def threshold_from(origin: str, criterion: Array, d_prime: Array) -> Array:
    """Return the criterion's distance from the noise mean."""
    return criterion + d_prime / 2 if origin == "midpoint" else criterion


AUC = Quantity(
    "auc", lambda v: ndtr(v["d_prime"] / ROOT_TWO), ("d_prime",), PROPORTION, label="the AUC"
)


def boundary_parameters(prior: str, size: int, *, profiled: bool) -> tuple[Parameter, Parameter]:
    """Return the positive increments `tpar` of boundaries, and `tau`, which stretches them all."""
    return (
        Parameter("tau", Link("log"), effect_scale=0.5, scales="tpar", label="τ"),
        Parameter(
            "tpar",
            Link("log"),
            prior,
            size=size,
            profiled=profiled,
            prior_alias="tau",
            label="the steps in τ",
        ),
    )


def summed_boundaries(values: Values) -> Array:
    return values.ops.cumsum(_increments(values))


def boundary_quantities(size: int) -> tuple[Quantity, Quantity]:
    return (
        Quantity(
            "tau", summed_boundaries, ("tau", "tpar"), POSITIVE, size, summary=True, label="τ"
        ),
        Quantity("tpar", _increments, ("tau", "tpar"), POSITIVE, size, label="the steps in τ"),
    )


def increments_of(tau: Array) -> Array:
    """Invert `summed_boundaries`, for an array of any back end."""
    return ops_of(tau).concatenate([tau[..., :1], tau[..., 1:] - tau[..., :-1]])


def _increments(values: Values) -> Array:
    return values["tpar"] * values["tau"]

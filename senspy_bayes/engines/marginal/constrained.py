"""The least of a smooth function under one constraint, from gradients alone.

The method is sequential quadratic programming (SciPy's SLSQP). It starts with the identity as its
Hessian, so it works in whitened coordinates, where that is nearly right and a few steps suffice.
Unconfined, it leaps off flat ridges. So it searches within a box, and then in another around where
it ended, until it settles.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy

# A value and its gradient, at one point.
type Smooth = Callable[[np.ndarray], tuple[float, np.ndarray]]
# The loss and the constraint, scaled to suit the centre of a box.
type Problem = Callable[[np.ndarray], tuple[Smooth, Smooth]]
type Kind = Literal["eq", "ineq"]

_MOST_STEPS, _MOST_EVALUATIONS = 25, 150  # Of SLSQP in one box, and of the loss in all boxes.
_OUT_OF_STEPS = 9  # SLSQP's status.
_BOX = 3.0  # How far one box reaches along each axis.
_AT_THE_SIDE = 0.99  # Past this share of a box, a search has reached its side.
_STILL_FALLING = 0.05  # The loss over the last box. It is scaled like a log-likelihood.


class Solution(NamedTuple):
    """A search is `cut_short` if it used up its evaluations while still going from box to box."""

    x: np.ndarray
    cut_short: bool


def minimise(
    problem: Problem,
    kind: Kind,
    seed: np.ndarray,
    axes: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    *,
    persists: bool,
) -> Solution:
    """Return where a loss is least while a constraint is 0 ("eq") or at least 0 ("ineq").

    The columns of `axes` are steps of about one standard error. Unless the search `persists`, it is
    cut short when a box takes all its steps.
    """
    x, reach = np.clip(seed, *limits), _BOX / np.linalg.norm(axes, axis=0)
    spent = 0
    while spent < _MOST_EVALUATIONS:
        (loss, constraint), centre = problem(x), x
        found = _within_box(loss, constraint, kind, centre, axes, limits, reach, tolerance)
        x, spent = centre + axes @ np.clip(found.x, -reach, reach), spent + found.nfev
        inside = (np.abs(found.x) < _AT_THE_SIDE * reach).all()
        stalled = found.status == _OUT_OF_STEPS
        if inside and not (stalled and persists):
            return Solution(x, cut_short=stalled)
    return Solution(x, cut_short=not inside and loss(centre)[0] - found.fun > _STILL_FALLING)


def _within_box(
    loss: Smooth,
    constraint: Smooth,
    kind: Kind,
    centre: np.ndarray,
    axes: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    reach: np.ndarray,
    tolerance: float,
) -> "scipy.optimize.OptimizeResult":
    def whitened(y: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(centre + axes @ y)
        return value, gradient @ axes

    constraints = [
        {
            "type": kind,
            "fun": lambda y: constraint(centre + axes @ y)[0],
            "jac": lambda y: constraint(centre + axes @ y)[1] @ axes,
        }
    ]
    if (limited := np.isfinite(limits[1])).any():
        low, high = ((limit - centre)[limited] for limit in limits)
        rows, room = np.vstack([axes[limited], -axes[limited]]), np.concatenate([-low, high])
        constraints.append(
            {"type": "ineq", "fun": lambda y: room + rows @ y, "jac": lambda y: rows}
        )
    return scipy.optimize.minimize(
        whitened,
        np.zeros(len(centre)),
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(-reach, reach),
        constraints=constraints,
        options={"ftol": tolerance, "maxiter": _MOST_STEPS},
    )

"""A quasi-Newton search, and the probing of the flat directions at which it may end.

A marginal likelihood has an exact gradient, but its Hessian costs one gradient for each coordinate.
So the search is BFGS, which learns the curvature from the gradients on its way. Unlike a library's,
it can be confined to a subspace, and gives up early on the small jumps that quadrature leaves.

Each direction in which the maximum is flat is probed far out and back in, with the other directions
free. If the likelihood holds up only on the way out, the estimate is at the end of its range.
Otherwise it is not identified. `optimize.boundaries` decides the same for models without group
terms, but for each coordinate, and by a fresh search from every start. Here that would cost too
many integrals, so only the flat directions are probed, each by a few short climbs.

A curved ridge may rise too gently to matter, yet without end, as when signal and noise never share
a rating. A climb would crawl along it for thousands of steps. So it stops, and the ridge counts as
level: what changes along it is not identified.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from senspy_bayes.engines.marginal.coordinates import Coordinates
from senspy_bayes.numerics.differences import COARSE_STEP, forward_difference

# Values and gradients at rows of coordinates.
type Gradients = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_MOST_STEPS = 150  # A climb that is cut short is resumed by the search's next round.
_SHORTENINGS = 6  # Each at least halves a step, and may cut it to a tenth.
# A step that had to be cut to this share has stalled, and after so many a climb is given up.
_STALLED_SHARE, _MOST_STALLS = 1e-2, 3
_LEAST_FALL = 1e-3  # Of the slope over a step, as a share of it. Less gives no usable curvature.
# In any coordinate near 0, and more further out. A longer step can land in a link's flat tail.
_LONGEST_STEP = 1.5
# A climb crawls if so many steps move some coordinate so far, and gain so little.
_CRAWL_STEPS, _CRAWL_MOVE, _CRAWL_GAIN = 20, 0.25, 0.01
# Of that gain. If the later steps have less, the gains are dying away, and the climb will soon end.
_CRAWL_SHARE = 0.1

TIE = 1e-6  # Maxima whose log-likelihoods differ by less count as equal.
CLEAR_GAIN = 10 * TIE  # A point must be higher by this for a search to go on from it.
_FLAT = 2e-4  # A curvature. Coordinates are scaled so that ordinary estimates are near 1.
_NEARLY_FLAT = 0.02  # That of a ridge on which a climb crawls: a standard error of 7.
_ROUNDING = 1e-7  # Of a curvature by differences, as a share of the diagonal.
_LEVEL = 1e-3  # What a probe may lose by not quite following a ridge.
_STRIDE = 10.0  # From a point that ties with a link's limit, this reaches it to rounding.
LARGEST_SD = 10.0  # As a multiple of its typical size. Quadrature cannot follow one much beyond it.
_HOPELESS = 50  # A probe that starts so far below the maximum is not worth a climb.
_SHARE_LEFT = 1e-4  # Of how far below it a probe starts. Its climb need not settle any closer.
_RETREATS = (0.3, 0.55, 0.8, 1.0)  # Shares of the way back from a maximum to just beyond 0.
_BEYOND_ZERO = 2  # How far that is, so that the last of them leaves the link's flat tail.
_MODERATE_SD = LARGEST_SD / 3  # A flat SD below this is not taken to be running off.
_TRACE = 1e-3  # Of a coordinate in a direction, as a share of the largest.
# A ridge through several coordinates may curve, so only a short step stays on it.
RIDGE_STEP = 0.02


class Point(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray
    crawled: bool = False  # Whether a climb stopped here because it was getting nowhere.


def point_at(function: Gradients, x: np.ndarray) -> Point:
    value, gradient = function(x[None])
    return Point(x, float(value[0]), gradient[0])


def climb(
    function: Gradients,
    here: Point,
    inverse: np.ndarray,
    tolerance: float,
    limits: np.ndarray | float = np.inf,
    steps: int = _MOST_STEPS,
    watched: np.ndarray | bool = False,
) -> Point:
    """Climb by BFGS until less than `tolerance` is left to gain, or no step gains.

    `inverse` is a guess of the inverse information. The search stays within its column space. It
    also ends when a coordinate passes ± its `limits`, or when a `watched` one crawls.
    """
    stalls, path = 0, deque([here], _CRAWL_STEPS + 1)
    for _ in range(steps):
        if len(path) > _CRAWL_STEPS and _crawls(path[0], path[_CRAWL_STEPS // 2], here, watched):
            return here._replace(crawled=True)
        step = inverse @ here.gradient
        # A full step expects to gain half of this product. The test also ends a search at NaN.
        if not step @ here.gradient > 2 * tolerance or (np.abs(here.x) > limits).any():
            break
        step /= max(np.abs(step / (_LONGEST_STEP + np.abs(here.x) / 4)).max(), 1)
        planned = step @ here.gradient
        for _ in range(_SHORTENINGS):
            new, hoped = point_at(function, here.x + step), step @ here.gradient
            # A step is kept unless it loses more than rounding.
            if (gain := new.value - here.value) > -1e-14 * abs(here.value):
                break
            step *= np.clip(hoped / (hoped - gain) / 2, 0.1, 0.5)  # The top of a parabola.
        else:
            break
        # Where too few nodes leave small jumps in the function, steps shrink and gain nothing.
        if (stalls := stalls + (hoped < _STALLED_SHARE * planned)) == _MOST_STALLS:
            return new
        inverse, here = _updated(inverse, step, here.gradient, new.gradient), new
        path.append(here)
    return here


def _updated(
    inverse: np.ndarray, step: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return the BFGS update of the inverse. That stays positive only if the slope fell."""
    change, hoped = before - after, step @ before
    if not (curvature := step @ change) > _LEAST_FALL * hoped:
        return inverse + 2 * step[:, None] * step / hoped  # It is not concave: go further.
    moved = inverse @ change
    half = step[:, None] * (step * (curvature + change @ moved) / (2 * curvature) - moved)
    return inverse + (half + half.T) / curvature


def _crawls(before: Point, halfway: Point, here: Point, watched: np.ndarray | bool) -> bool:
    gain, outwards = here.value - before.value, (np.abs(here.x) - np.abs(before.x)) * watched
    dies_away = here.value - halfway.value < _CRAWL_SHARE * gain
    return gain < _CRAWL_GAIN and outwards.max() > _CRAWL_MOVE and not dies_away


def information_at(function: Gradients, here: Point, sign: int = 1) -> np.ndarray:
    """Return minus the Hessian, from one-sided differences of the gradient."""

    def downhill(step: float) -> np.ndarray:
        values, gradients = function(here.x + step * np.eye(len(here.x)))
        # A step that fails shows no change in the gradient, and so no curvature.
        return -np.where(np.isfinite(values)[:, None], gradients, here.gradient)

    slopes = forward_difference(downhill, -here.gradient, sign * COARSE_STEP)
    return (slopes + slopes.T) / 2


def safe_inverse(information: np.ndarray, least: float) -> np.ndarray:
    """Return the inverse, with each curvature made positive and at least `least`."""
    curvatures, directions = np.linalg.eigh(information)
    return directions / np.maximum(np.abs(curvatures), least) @ directions.T


class Flats(NamedTuple):
    """Flat `directions` and nearly flat `ridges` as rows, and the inverse information elsewhere."""

    directions: np.ndarray
    ridges: np.ndarray
    covariance: np.ndarray


class Ends(NamedTuple):
    """The maximum, moved out to its limits; points further out; and points along level ridges."""

    x: np.ndarray
    unbounded_points: np.ndarray
    flat_points: np.ndarray


def find_flats(information: np.ndarray, leaders: np.ndarray | None = None) -> Flats:
    """Split the directions by whether the information gives them any curvature.

    A ridge is one in which several coordinates move, and one of those marked as `leaders` most.
    """
    size, diagonal = len(information), np.abs(np.diag(information))
    # Single coordinates come first: eigenvectors would mix those that are equally flat.
    alone = diagonal < _FLAT
    # Scaling the diagonal to 1 keeps small eigenvalues accurate beside large ones.
    weights = 1 / np.sqrt(np.maximum(diagonal[~alone], 1))
    curvatures, vectors = np.linalg.eigh(
        information[~alone][:, ~alone] * np.outer(weights, weights)
    )
    directions = np.zeros((len(curvatures), size))
    directions[:, ~alone] = vectors.T * weights
    lengths = np.abs(directions).max(axis=1, initial=0)
    joint = directions / lengths[:, None]
    # A trace of a coordinate in an eigenvector is noise, and must not cost it its estimate.
    joint[np.abs(joint) < _TRACE] = 0
    led = False if leaders is None else leaders[np.abs(joint).argmax(axis=1)]
    ridge = led & (curvatures < _NEARLY_FLAT * lengths**2) & (np.count_nonzero(joint, axis=1) > 1)
    flat = ~ridge & (curvatures < _ROUNDING + _FLAT * lengths**2)
    curved = ~(flat | ridge)
    covariance = directions[curved].T / curvatures[curved] @ directions[curved]
    return Flats(np.vstack([np.eye(size)[alone], joint[flat]]), joint[ridge], covariance)


def straight_on(function: Gradients, here: Point, flats: Flats) -> Point | None:
    """Return a point far along some ridge, if the likelihood holds up in a straight line.

    Such a ridge leads to a limit, as with a condition at ceiling. A climb crawls on it only because
    some other coordinate is slow to settle.
    """
    for ridge in flats.ridges:
        out = point_at(function, here.x + np.copysign(_STRIDE, here.x @ ridge) * ridge)
        if out.value > here.value - _HOPELESS:
            out = climb(function, out, flats.covariance, TIE / 10)
        if out.value > here.value - TIE:
            return out
    return None


def probe(
    function: Gradients, coordinates: Coordinates, here: Point, flats: Flats, higher: Point | None
) -> tuple[Ends, Point | None]:
    """Return where the flat directions lead, and any point met that is higher than `here`."""
    outwards, level_steps = [], list(RIDGE_STEP * flats.ridges)

    def along(direction: np.ndarray, distance: float) -> Point:
        start = point_at(function, here.x + distance * direction)
        if (below := here.value - start.value) > _HOPELESS:
            return start
        return climb(function, start, flats.covariance, max(TIE / 10, _SHARE_LEFT * below))

    for direction in flats.directions if higher is None else ():
        # The direction is turned to point away from 0, which is the way to any limit.
        position = float(here.x @ direction / (direction @ direction))
        direction, position = np.copysign(1, position) * direction, abs(position)
        single = np.count_nonzero(direction) == 1
        spread = not direction[: coordinates.free].any()
        # A flat angle, or a flat SD of moderate size, has no limit to run to. It is left open.
        if spread and (position < _MODERATE_SD or coordinates.is_angle[direction != 0].any()):
            level_steps.append(direction if single else RIDGE_STEP * direction)
            continue
        out = along(direction, _STRIDE)
        back = [along(direction, -share * (position + _BEYOND_ZERO)) for share in _RETREATS]
        best = max(back, key=lambda point: point.value)
        # The climb had strayed onto a plateau, and must go on from the higher point.
        if best.value > here.value + CLEAR_GAIN or out.value > here.value + _LEVEL:
            higher = max(best, out, key=lambda point: point.value)
            break
        # If the likelihood holds up on the way out and falls on the way back, this is a limit.
        if out.value > here.value - _LEVEL > back[-1].value:
            outwards.append(_STRIDE * direction if single else out.x - here.x)
        else:
            level_steps.append(direction if single else RIDGE_STEP * direction)
    unbounded, flat = (np.reshape(steps, (-1, len(here.x))) for steps in (outwards, level_steps))
    x = here.x + unbounded.sum(axis=0)
    return Ends(x, x + unbounded, x + flat), higher

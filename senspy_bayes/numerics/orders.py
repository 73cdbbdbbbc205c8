"""The probability that independent percepts come in a given order, which may have ties.

A ballot's items stand in groups, from the best down, and the order within a group is unknown. Its
probability is a sum over the orders within its small groups, which `case_of` lists. A large group
would have too many, and is kept whole, as a *block*. So each term is an `Order`: a chain of single
items and blocks.

With normal noise, a chain is a nested integral with one variable for each single item. No one grid
serves them all: the items may lie far apart, and in an unlikely order the integrand is steep. So
the integral is first rewritten, exactly, around its saddle point. With m the likeliest percepts,
r = m − v, and λ the running sum of r,

    P = exp(−Σ r²/2) · E[ Π exp(−λⱼ dⱼ) · 1(dⱼ > mⱼ₊₁ − mⱼ) ],    dⱼ = uⱼ − uⱼ₊₁,

for independent standard normal u. Now every integrand is a bell near 0, whatever the values. Each
factor is a convolution, which is done by Fourier series on a periodic grid, and so converges faster
than any power of the number of nodes.

With Gumbel noise, the groups' chances of beating all that follow them simply multiply.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import accumulate, combinations, pairwise, permutations, product
from math import factorial, prod
from typing import ClassVar

import numpy as np

from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.jets import Jet
from senspy_bayes.numerics.normal import LOG_ROOT_TWO_PI
from senspy_bayes.numerics.ops import Array, Case, Ops

# A group of this size is a block. One at either end of a ballot has a closed form. One between two
# items takes the trapezoid rule, whose error falls with a higher power of the step for each item.
_BLOCK_AT_AN_END, _BLOCK_IN_THE_MIDDLE = 3, 5
MOST_TERMS = 2000  # No ballot of up to 10 items has more than 576.

# A gap between two percepts passes half this period once in 60 million times.
_PERIOD, _MODES = 16.0, 20
_STEP = _PERIOD / (2 * _MODES + 1)
_GRID = _STEP * np.arange(-_MODES, _MODES + 1)
_BELL = np.exp(-(_GRID**2) / 2 - LOG_ROOT_TWO_PI)
_FREQUENCIES = 2 * np.pi / _PERIOD * np.arange(_MODES + 1)
_AT_HALF_PERIOD = (-1.0) ** np.arange(_MODES + 1)
# Hartley's transform has cos + sin for each frequency from the lowest to the highest. It keeps a
# Fourier series in real numbers. The way back also multiplies by the next item's density.
_WAVES = np.outer(_GRID, np.r_[-_FREQUENCIES[:0:-1], _FREQUENCIES])
_TO_SERIES = np.cos(_WAVES) + np.sin(_WAVES)
_FROM_SERIES = _TO_SERIES.T * _BELL / len(_GRID)
_LEAST_TILT = 1e-4  # Keeps a division by λ + iω finite at ω = 0.
# With a soft maximum this sharp, equal items get about their order statistics.
_SHARPNESS = 1.5
# A block in the middle is summed over all pairs of the nodes within 5.5 SDs.
_NEAR = np.flatnonzero(np.abs(_GRID) < 5.5)

# The log of a standard exponential variable, on nodes that leave out 1e-11 of it.
_LOG_TIMES = np.arange(-25, 4.1, 0.25)
_LOG_WEIGHTS = _LOG_TIMES - np.exp(_LOG_TIMES)
_LOG_WEIGHTS -= np.log(np.exp(_LOG_WEIGHTS).sum())
# Outside these, log(1 − exp(−eᶻ)) is z or 0 to rounding.
_RARE, _SURE = -36.0, 4.0

# Called with a partial integral, a place, and what gives the slope of that item's log-factor.
type _Mark = Callable[[Array, int, Callable[[], np.ndarray]], Array]


@dataclass(frozen=True)
class Order:
    """The log-probability of a chain, from its items' values. A size above 1 is a block."""

    sizes: tuple[int, ...]
    # About how many numbers it handles for each item.
    work: ClassVar[int]
    longest: ClassVar[int]  # The most items for which it is accurate.

    def __call__(self, ops: Ops, values: Array) -> Array:
        raise NotImplementedError

    def derivatives(self, values: np.ndarray, order: int) -> list[np.ndarray]:
        """Return the value (rows,) and its derivatives up to `order`, with their axes first."""
        found = self(numpy_ops, Jet(values, np.eye(values.shape[1])[:, None]))
        return [part[..., 0] for part in (found.value, found.gradient, found.hessian)[: order + 1]]

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Where each group starts and stops."""
        return list(pairwise(accumulate(self.sizes, initial=0)))


@dataclass(frozen=True)
class GumbelOrder(Order):
    """Plackett and Luce's model.

    >>> GumbelOrder((1, 1, 1))(numpy_ops, np.log([3.0, 2, 1])).round(4)  # 3/6 of 2/3
    array([-1.0986])
    """

    work, longest = 4, 40  # A pattern of ties must fit in the bits of a float.

    def __call__(self, ops: Ops, values: Array) -> Array:
        *upper, (last, stop) = self.spans
        rest = ops.logsumexp(values[..., last:stop])
        found = 0 * rest * rest  # Of an order that is certain, with derivatives of 0.
        for start, stop in reversed(upper):
            own = values[..., start:stop]
            both = ops.logaddexp(ops.logsumexp(own) if stop - start > 1 else own, rest)
            found += (
                self._block_wins(ops, own - rest, stop - start) if stop - start > 1 else own - both
            )
            rest = both
        return found

    @staticmethod
    def _block_wins(ops: Ops, leads: Array, size: int) -> Array:
        """In a race of exponential times, all of a block must finish before any of the rest."""

        def all_finished(n: int, times: Sequence[Array], each_lead: Sequence[Array]) -> Array:
            found = 0.0
            for lead in each_lead:
                z = lead + times[0]
                within = ops.where(z < _RARE, _RARE, ops.where(z > _SURE, _SURE, z))
                found += ops.where(z < _RARE, z, ops.log1mexp(-ops.exp(within)))
            return found

        each_lead = [_at(leads, j) for j in range(size)]
        return ops.logsumexp(ops.in_pieces(all_finished, [_LOG_TIMES], each_lead, 9) + _LOG_WEIGHTS)


@dataclass(frozen=True)
class NormalOrder(Order):
    """Thurstone's model, with unit variances. No two blocks may be neighbours.

    >>> np.exp(NormalOrder((1, 1, 1))(numpy_ops, np.zeros(3))).round(6)
    array([0.166667])
    """

    work, longest = len(_GRID), 15  # The integrands of more items are too narrow for the grid.

    def __call__(self, ops: Ops, values: Array) -> Array:
        if len(self.sizes) == 1:
            return 0 * values[..., :1]
        chain = _Chain(ops, values, self.spans, lambda inner, place, slope: inner)
        return ops.log(chain.integral()) - chain.distance

    def derivatives(self, values: np.ndarray, order: int) -> list[np.ndarray]:
        """Return the same derivatives as jets would, at a small part of their cost.

        Each value enters one factor of the integrand. So a derivative in two values is the same
        integral with the slopes of their two factors, and one pass takes all of them along.
        """
        rows, size = values.shape
        found = [np.zeros((*[size] * k, rows)) for k in range(3)]
        if len(self.sizes) == 1:
            return found[: order + 1]
        places: list[tuple[int, ...]] = [()]

        def with_slopes(inner: Array, place: int, slope: Callable[[], np.ndarray]) -> Array:
            lower = [k for k, each in enumerate(places) if len(each) < order]
            places.extend([(*places[k], place) for k in lower])
            return np.concatenate([inner, inner[lower] * slope()])

        chain = _Chain(numpy_ops, values[None], self.spans, with_slopes)
        integrals = chain.integral()[..., 0]
        for each, integral in zip(places[1:], integrals[1:] / integrals[0], strict=True):
            found[len(each)][each] = found[len(each)][each[::-1]] = integral
        gradient, hessian = found[1], found[2] - found[1][:, None] * found[1]
        # A shift of all the values changes nothing, so each row of the Hessian sums to 0.
        hessian[np.diag_indices(size)] -= hessian.sum(axis=1)
        return [np.log(integrals[0]) - chain.distance[0, :, 0], gradient, hessian][: order + 1]


class _Chain:
    """The nested integral of one `NormalOrder`, taken from the last place upwards.

    `tilts` has λ before each place and after the last, `centres` has m, and `moves` has r.
    """

    def __init__(self, ops: Ops, values: Array, spans: list[tuple[int, int]], mark: _Mark) -> None:
        self.ops, self.values, self.spans, self.mark = ops, values, spans, mark
        # The likeliest order within a block is that of its values.
        likeliest = ops.concatenate([_sorted(ops, values, *span) for span in spans])
        # The likeliest percepts are the isotonic regression of the values, and λ is how far their
        # running sum lies below its concave hull (Barlow and others, 1972). Any λ near that serves.
        chords, cuts = _chords(spans[-1][1])
        heights = ops.matmul(likeliest, _SHARPNESS * chords)
        tilts = [ops.logsumexp(heights[..., cut]) / _SHARPNESS + _LEAST_TILT for cut in cuts]
        self.tilts = ops.concatenate([np.zeros(1), *tilts, np.zeros(1)])
        self.moves = self.tilts[..., 1:] - self.tilts[..., :-1]
        self.centres = likeliest + self.moves
        self.distance = ops.total(self.moves * self.moves) / 2

    def integral(self) -> Array:
        """Return P · exp(`distance`)."""
        singles = [start for start, stop in self.spans if stop - start == 1]
        size, below = self.spans[-1][1], None
        inner = _BELL + 0 * self.distance
        inner = self._end_block(inner, singles[-1], range(singles[-1] + 1, size), 1)
        for place in reversed(singles):
            if below is not None:
                step = self._convolved if below == place + 1 else self._middle_block
                inner = step(inner, place, below)
            inner = self.mark(inner, place, partial(np.add, _GRID, _at(self.moves, place)))
            below = place
        inner = self._end_block(inner, singles[0], range(singles[0]), -1)
        return self.ops.total(inner) * _STEP

    def _convolved(self, inner: Array, place: int, below: int) -> Array:
        """Return φ(u) ∫ inner(u − d) exp(−λd) dd, over the gaps d that keep two in order."""
        ops, tilt = self.ops, _at(self.tilts, below)
        room = _at(self.centres, place) - _at(self.centres, below)
        room = ops.where(room < _PERIOD / 2, room, _PERIOD / 2)

        def convolved(size: int, each: Sequence[Array], shared: Sequence[Array]) -> Array:
            return _convolution(ops, *each, *shared)

        return ops.in_pieces(convolved, [inner], [tilt, room], len(_GRID))

    def _end_block(self, inner: Array, place: int, block: range, side: int) -> Array:
        """Multiply by the chance that an item is above (`side` 1) or below (−1) all of a block."""
        ops, percept = self.ops, _GRID + _at(self.centres, place)
        logs = -side * _at(self.tilts, place + (side > 0)) * _GRID
        for j in block:
            z = side * (percept - _at(self.values, j))
            own = ops.log_ndtr(z)
            logs = logs + own + _at(self.moves, j) ** 2 / 2
            inner = self.mark(inner, j, partial(_density, z, -own, -side))
        return inner * ops.exp(logs) if block else inner

    def _middle_block(self, inner: Array, place: int, below: int) -> Array:
        """Return φ(u) ∫ inner(y) Π [Φ(x − v) − Φ(y − v)] dy over y < x, with the tilts of both."""
        ops, nodes, block = self.ops, _GRID[_NEAR], range(place + 1, below)
        top, bottom = _at(self.centres, place), _at(self.centres, below)
        x, y = top + nodes, bottom + nodes
        at_x, at_y = [nodes, x], [inner[..., _NEAR] * ops.exp(_at(self.tilts, below) * nodes), y]
        for j in block:
            value, scale = _at(self.values, j), _at(self.moves, j) ** 2 / 2
            # By symmetry, work in the left tail, where Φ does not round to 1.
            side = ops.where(2 * value > top + bottom, 1.0, -1.0)
            for z, parts in ((x, at_x), (y, at_y)):
                parts.append(side * ops.exp(ops.log_ndtr(side * (z - value)) + scale))

        def summed(size: int, of_x: Sequence[Array], of_y: Sequence[Array]) -> Array:
            upper, lower = np.indices((size, len(nodes))).reshape(2, -1)
            in_order = of_x[1][..., upper] > of_y[1][..., lower]
            found = ops.where(in_order, of_y[0][..., lower], 0.0)
            for j, high, low in zip(block, of_x[2:], of_y[2:], strict=True):
                between = high[..., upper] - low[..., lower]
                slope = partial(self._slope_between, j, x, y, between)
                found = self.mark(found * between, j, slope)
            return ops.matmul(found, np.eye(size)[upper])

        found = ops.in_pieces(summed, at_x, at_y, 3) * ops.exp(-_at(self.tilts, place + 1) * nodes)
        return ops.matmul(found, (_STEP * np.diag(_BELL))[_NEAR])

    def _slope_between(self, j: int, x: Array, y: Array, between: Array) -> np.ndarray:
        """Return the slope of log[Φ(x − v) − Φ(y − v)] in v, for all pairs of nodes."""
        value, scale = _at(self.values, j), _at(self.moves, j) ** 2 / 2
        change = _density(y - value, scale)[..., None, :] - _density(x - value, scale)[..., None]
        return change.reshape(between.shape) / np.where(between == 0, np.inf, between)


def _convolution(ops: Ops, inner: Array, tilt: Array, room: Array) -> Array:
    # A wave of frequency ω is multiplied by the integral of exp(−(λ + iω)d), from −room to half
    # a period. That is (a + ib)/(λ + iω).
    start, angles = ops.exp(tilt * room), room * _FREQUENCIES
    a = start * ops.cos(angles) - ops.exp(-_PERIOD / 2 * tilt) * _AT_HALF_PERIOD
    b = start * ops.cos(angles - np.pi / 2)
    inverse = 1 / (tilt * tilt + _FREQUENCIES**2)
    gain, turn = (
        (a * tilt + b * _FREQUENCIES) * inverse,
        (b * tilt - a * _FREQUENCIES) * inverse,
    )
    series = ops.matmul(inner, _TO_SERIES)
    gain = ops.concatenate([gain[..., :0:-1], gain])
    turn = ops.concatenate([-turn[..., :0:-1], turn])
    return ops.matmul(series * gain - series[..., ::-1] * turn, _FROM_SERIES)


def _at(x: Array, place: int) -> Array:
    return x[..., place : place + 1]


def _density(z: np.ndarray, log_factor: np.ndarray, sign: int = 1) -> np.ndarray:
    return sign * np.exp(log_factor - z * z / 2 - LOG_ROOT_TWO_PI)


def _sorted(ops: Ops, values: Array, start: int, stop: int) -> Array:
    """Return some values from the largest down, by a bubble sort, which needs no branches."""
    entries = [_at(values, j) for j in range(start, stop)]
    for last in range(len(entries) - 1, 0, -1):
        for j in range(last):
            a, b = entries[j : j + 2]
            swap = a < b
            entries[j : j + 2] = ops.where(swap, b, a), ops.where(swap, a, b)
    return ops.concatenate(entries)


@cache
def _chords(size: int) -> tuple[np.ndarray, list[slice]]:
    """Return the matrix that gives the height of each chord over a running sum, at each cut.

    The slices say which of its columns belong to each cut. The first of those is the point itself.
    """
    sums, columns, cuts = np.tri(size + 1, size, -1), list[np.ndarray](), []
    for cut in range(1, size):
        start = len(columns)
        columns.append(np.zeros(size))
        for a, b in product(range(cut), range(cut + 1, size + 1)):
            columns.append(((b - cut) * sums[a] + (cut - a) * sums[b]) / (b - a) - sums[cut])
        cuts.append(slice(start, len(columns)))
    return np.array(columns).T, cuts


def groups_of(pattern: float) -> tuple[int, ...]:
    """Return the sizes of a ballot's groups. Bit j of its `pattern` is set if one ends at place j.

    >>> groups_of(0b1101)
    (1, 2, 1)
    """
    bits = int(pattern)
    ends = [j + 1 for j in range(bits.bit_length()) if bits >> j & 1]
    return tuple(stop - start for start, stop in pairwise([0, *ends]))


@dataclass(frozen=True)
class Cases(Mapping[int, Case]):
    """The sum for any pattern of ties. It lists only the `patterns` that a graph must allow for."""

    order: Callable[[tuple[int, ...]], Order]
    patterns: tuple[int, ...]

    def __getitem__(self, pattern: int) -> Case:
        return case_of(self.order, groups_of(pattern))

    def __iter__(self) -> Iterator[int]:
        return iter(self.patterns)

    def __len__(self) -> int:
        return len(self.patterns)


def _blocks(groups: Sequence[int]) -> set[int]:
    """Return the groups that are kept whole: the large ones, but never two neighbours."""
    kept: set[int] = set()
    for g in sorted(range(len(groups)), key=lambda g: -groups[g]):
        least = _BLOCK_AT_AN_END if g in (0, len(groups) - 1) else _BLOCK_IN_THE_MIDDLE
        if groups[g] >= least and not kept & {g - 1, g + 1}:
            kept.add(g)
    return kept


def _is_opened(groups: Sequence[int], g: int) -> bool:
    """Whether a large group at an end is beside a block, and so needs an item to stand between."""
    return g in (0, len(groups) - 1) and groups[g] > _BLOCK_AT_AN_END


def count_terms(groups: Sequence[int]) -> int:
    """Return how many chains a ballot with groups of these sizes is a sum of."""
    rest = set(range(len(groups))) - _blocks(groups)
    return prod(groups[g] if _is_opened(groups, g) else factorial(groups[g]) for g in rest)


@cache
def case_of(order: Callable[[tuple[int, ...]], Order], groups: tuple[int, ...]) -> Case:
    """Return the chain, and the orders of the places, whose sum is a ballot with these groups.

    >>> case_of(NormalOrder, (1, 2, 3)).places.tolist()
    [[0, 1, 2, 3, 4, 5], [0, 2, 1, 3, 4, 5]]
    """
    blocks, sizes, ways = _blocks(groups), list[int](), list[list[tuple[int, ...]]]()
    for g, (start, stop) in enumerate(Order(groups).spans):
        places, size = range(start, stop), stop - start
        if g in blocks:
            sizes.append(size)
            ways.append([tuple(places)])
        elif _is_opened(groups, g):
            # Any of its items may be the innermost, and the others are a block.
            outward = 1 if g else -1
            sizes += [1, size - 1][::outward]
            rests = combinations(places, size - 1)
            ways.append([(*set(places) - set(rest), *rest)[::outward] for rest in rests])
        else:
            sizes += [1] * size
            ways.append(list(permutations(places)))
    return Case(order(tuple(sizes)), np.array([sum(way, ()) for way in product(*ways)]))

"""Curves of a numeric predictor: `poly`, `bs` and `ns`, as they are written and as columns.

The columns are formulaic's. It takes no weights, so whatever depends on how many trials each value
has is worked out here: the knots, and the combinations of polynomials that are orthogonal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy

from senspy_bayes.support.errors import DataError, listing

type Setting = bool | float | tuple[float, ...]

# The arguments after the column, in R's order.
CURVE_ARGUMENTS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree"),
    "ns": ("df", "knots"),
}
MOST_DEGREE = 10  # Polynomials of a higher degree swing wildly between the values of a predictor.
_MOST_COLUMNS = 50
_CUBIC = 3
_DEPENDENT = 1e-9  # A singular value below this share of the largest is 0 but for rounding.


@dataclass(frozen=True)
class Curve:
    """A curve with `width` coefficients. A spline without `knots` has them at quantiles."""

    function: str
    width: int
    degree: int
    knots: tuple[float, ...] = ()
    raw: bool = False

    @property
    def is_spline(self) -> bool:
        return self.function != "poly"

    @property
    def knot_count(self) -> int:
        return self.width - (1 if self.function == "ns" else self.degree)

    @property
    def arguments(self) -> str:
        """What follows the column, spelt in one way however it was written."""
        knots = ", ".join(repr(knot).removesuffix(".0") for knot in self.knots)
        text = f"knots=c({knots})" if knots else str(self.width)
        if self.is_spline and self.degree != _CUBIC:
            text += f", degree={self.degree}"
        return f"{text}, raw=TRUE" if self.raw else text

    @property
    def described(self) -> str:
        """A phrase for a paper's methods."""
        shape = {1: "linear", 2: "quadratic", 3: "cubic"}.get(self.degree, f"degree-{self.degree}")
        if not self.is_spline or not self.knot_count:
            return f"a {shape} {'term' if self.degree == 1 else 'polynomial'}"
        kind = "natural cubic spline" if self.function == "ns" else f"{shape} B-spline"
        return f"a {kind} with {self.width} degrees of freedom"


def polynomial(degree: int, *, raw: bool = False) -> Curve:
    return Curve("poly", degree, degree, raw=raw)


def curve_from(
    function: str, given: Mapping[str, Setting], fail: Callable[[str], NoReturn]
) -> Curve:
    """Return the curve that some arguments ask for, or `fail` with what is wrong with them."""

    def whole(name: str, default: int, least: int, most: int) -> int:
        value = given.get(name, default)
        if isinstance(value, bool | tuple) or value % 1 or not least <= value <= most:
            fail(f"must give {function}() a whole number from {least} to {most} as its {name}")
        return int(value)

    degree = whole("degree", 1 if function == "poly" else _CUBIC, 1, MOST_DEGREE)
    if function == "poly":
        if not isinstance(raw := given.get("raw", False), bool):
            fail("must give poly() a degree, and nothing else but raw=TRUE or raw=FALSE")
        return polynomial(degree, raw=raw)
    without_knots = 1 if function == "ns" else degree
    if "knots" not in given:
        # A natural spline with no knots would be a straight line.
        least, default = (2, 0) if function == "ns" else (degree, degree)
        return Curve(function, whole("df", default, least, _MOST_COLUMNS), degree)
    knots = given["knots"] if isinstance(given["knots"], tuple) else (given["knots"],)
    if "df" in given:
        fail(f"gives {function}() both df and knots; give one of them")
    most = _MOST_COLUMNS - without_knots
    if isinstance(knots[0], bool) or len(set(knots)) < len(knots) or len(knots) > most:
        fail(f"must give {function}() at most {most} different numbers as its knots")
    return Curve(function, without_knots + len(knots), degree, tuple(sorted(knots)))


class CurveBasis:
    """A curve's columns, as learnt from some values and their trials, for any later values.

    The columns of a `centred` curve sum to 0 over the trials, and suit one SD for them all.
    `name` is the term, and `of` its argument, for errors.
    """

    def __init__(
        self,
        curve: Curve,
        values: np.ndarray,
        trials: np.ndarray,
        *,
        centred: bool,
        name: str,
        of: str,
    ) -> None:
        self.curve, self._name, self._of = curve, name, of
        values, place = np.unique(values[trials > 0], return_inverse=True)
        trials = np.bincount(place, trials[trials > 0])
        self._refuse_few_values(len(values))
        self._low, self._high = float(values[0]), float(values[-1])
        self.knots = np.array(curve.knots or _quantiles(values, trials, curve.knot_count))
        self._refuse_misplaced_knots()
        self._is_raw = curve.raw and not centred
        self._state: dict[str, Any] = {}
        full, shares = self._full(values), trials / trials.sum()
        if np.linalg.matrix_rank(full, rtol=_DEPENDENT) <= curve.width:
            raise DataError(
                f"The values of {of} are too few in parts of their range for the term {name}. "
                "Give it fewer coefficients, or other knots."
            )
        self._mixture = _mixture(curve, full, shares, centred=centred)

    def columns(self, values: np.ndarray) -> np.ndarray:
        """Return (values, width). Beyond the data the outer pieces go on, as they do in R."""
        if self._is_raw:
            from formulaic.transforms import poly

            return np.asarray(poly(values, self.curve.degree, raw=True))
        return np.asarray(self._full(values) @ self._mixture)

    def _full(self, values: np.ndarray) -> np.ndarray:
        """Return columns that span the curve and a constant. The first call fills the state."""
        from formulaic.transforms import basis_spline, natural_cubic_spline, poly

        # On a range from 0 to 1, no unit can make a power overflow.
        x, knots = ((each - self._low) / (self._high - self._low) for each in (values, self.knots))
        if not self.curve.is_spline:
            return np.column_stack(
                [np.ones(len(x)), poly(x, self.curve.degree, _state=self._state)]
            )
        options = {"knots": knots.tolist(), "extrapolation": "extend", "_state": self._state}
        if self.curve.function == "ns":
            found = natural_cubic_spline(x, **options)
        else:
            found = basis_spline(x, degree=self.curve.degree, include_intercept=True, **options)
        return np.column_stack(list(found.values()))

    def _refuse_few_values(self, count: int) -> None:
        if count > self.curve.width:
            return
        cure = "Leave it out of the formula."
        if count > 1:
            cure = (
                f"The most that they can show is poly({self._of}, {min(count - 1, MOST_DEGREE)})."
            )
        if count > MOST_DEGREE + 1:
            cure = f"Give it a df below {count}."
        raise DataError(
            f"The term {self._name} needs at least {self.curve.width + 1} different values of "
            f"{self._of}, and the trials have {count}. {cure}"
        )

    def _refuse_misplaced_knots(self) -> None:
        if (np.diff([self._low, *self.knots, self._high]) > 0).all():
            return
        if self.curve.knots:
            raise DataError(
                f"The knots of {self._name} must lie between the least and the greatest value of "
                f"{self._of}, which are {self._low:g} and {self._high:g}."
            )
        raise DataError(
            f"So many trials have the same value of {self._of} that the knots of {self._name}, "
            f"at {listing(self.knots.tolist())}, fall on each other or on an end of the range. "
            "Give it a lower df, or place them yourself with knots=c(…)."
        )


def _mixture(curve: Curve, full: np.ndarray, shares: np.ndarray, *, centred: bool) -> np.ndarray:
    """Return the matrix that turns the `full` columns into those of a formula."""
    if not curve.is_spline:
        # Gram-Schmidt over the trials. The columns then have an SD of 1, where R's have a length
        # of 1, so that a coefficient does not grow with the size of the study.
        triangle = np.linalg.qr(full * np.sqrt(shares)[:, None], mode="r")
        return np.asarray((np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:])
    if not centred:
        return np.eye(curve.width + 1)[:, 1:]
    # These are the contrasts that the levels of a factor get. A spline's full columns sum to 1, so
    # taking a number from all their weights takes it from the curve.
    contrasts = -scipy.linalg.helmert(curve.width + 1).T / np.sqrt(2)
    return np.asarray(contrasts - shares @ full @ contrasts)


def _quantiles(values: np.ndarray, trials: np.ndarray, count: int) -> np.ndarray:
    """Return evenly spaced quantiles of sorted values, as if each stood once for each trial.

    >>> _quantiles(np.array([1.0, 2, 5]), np.array([1, 1, 2]), 1)
    array([3.5])
    """
    ends = np.cumsum(trials)
    ranks = np.column_stack([ends - trials, ends - 1]).ravel()
    wanted = (ends[-1] - 1) * np.arange(1, count + 1) / (count + 1)
    return np.asarray(np.interp(wanted, ranks, values.repeat(2)))

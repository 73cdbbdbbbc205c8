"""Priors as data: parsed from text such as "HalfNormal(2)", with PyMC's names and arguments.

The usual distributions are written here, for every back end. `pymc_priors` serves all others.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import scipy

from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message

# Text, or the recipe of a PyMC distribution.
type PlainPrior = str | Mapping[str, object]
# What users give: by key, text or a distribution such as `pm.Gamma.dist(4, 4)`.
type Priors = Mapping[str, object]

_CALL = re.compile(r"\s*(?:pm\.)?([A-Za-z_]+)\s*\(([^()]*)\)\s*")
_REAL, _POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
_LONGEST_TEXT = 300  # Far more than any prior needs, and it bounds the work of matching.
_LARGEST_LOG = 700  # exp() overflows a little above this.
_LEAST_MASS = 1e-6  # A prior with less in a parameter's range was likely meant for another scale.


@dataclass(frozen=True)
class _Distribution:
    arguments: Mapping[str, float | None]  # With their defaults.
    support: tuple[float, float]
    kernel: Callable[..., Array]  # The log-density without its constant, which jets can follow.
    frozen: Callable[..., Any]


def _normal(ops: Ops, x: Array, mu: Array, sigma: Array) -> Array:
    z = (x - mu) / sigma
    return -0.5 * z * z


def _student(ops: Ops, x: Array, nu: float, mu: float, sigma: float) -> Array:
    return -(nu + 1) / 2 * ops.log(1 - 2 / nu * _normal(ops, x, mu, sigma))


def _log_power(ops: Ops, x: Array, power: float) -> Array:
    return power * ops.log(x) if power else 0 * x


_DISTRIBUTIONS = {
    "Normal": _Distribution({"mu": 0, "sigma": 1}, _REAL, _normal, lambda s, m, sd: s.norm(m, sd)),
    "HalfNormal": _Distribution(
        {"sigma": 1}, _POSITIVE, lambda o, x, sd: _normal(o, x, 0, sd), lambda s, sd: s.norm(0, sd)
    ),
    "StudentT": _Distribution(
        {"nu": None, "mu": 0, "sigma": 1}, _REAL, _student, lambda s, *args: s.t(*args)
    ),
    "HalfStudentT": _Distribution(
        {"nu": None, "sigma": 1},
        _POSITIVE,
        lambda o, x, nu, sd: _student(o, x, nu, 0, sd),
        lambda s, nu, sd: s.t(nu, 0, sd),
    ),
    "Cauchy": _Distribution(
        {"alpha": None, "beta": None},
        _REAL,
        lambda o, x, a, b: _student(o, x, 1, a, b),
        lambda s, a, b: s.cauchy(a, b),
    ),
    "HalfCauchy": _Distribution(
        {"beta": None},
        _POSITIVE,
        lambda o, x, b: _student(o, x, 1, 0, b),
        lambda s, b: s.cauchy(0, b),
    ),
    "LogNormal": _Distribution(
        {"mu": 0, "sigma": 1},
        _POSITIVE,
        lambda o, x, m, sd: _normal(o, o.log(x), m, sd) - o.log(x),
        lambda s, m, sd: s.lognorm(sd, 0, np.exp(m)),
    ),
    "Gamma": _Distribution(
        {"alpha": None, "beta": None},
        _POSITIVE,
        lambda o, x, a, b: _log_power(o, x, a - 1) - b * x,
        lambda s, a, b: s.gamma(a, 0, 1 / b),
    ),
    "Exponential": _Distribution(
        {"lam": None}, _POSITIVE, lambda o, x, lam: -lam * x, lambda s, lam: s.expon(0, 1 / lam)
    ),
    "Beta": _Distribution(
        {"alpha": None, "beta": None},
        (0.0, 1.0),
        lambda o, x, a, b: _log_power(o, x, a - 1) + _log_power(o, 1 - x, b - 1),
        lambda s, a, b: s.beta(a, b),
    ),
    "Uniform": _Distribution(
        {"lower": 0, "upper": 1},
        _REAL,
        lambda o, x, a, b: 0 * x,
        lambda s, a, b: s.uniform(a, b - a),
    ),
}
_ARGUMENTS: dict[str, Mapping[str, float | None]] = {
    **{name: distribution.arguments for name, distribution in _DISTRIBUTIONS.items()},
    "TruncatedNormal": {"mu": 0, "sigma": 1, "lower": -np.inf, "upper": np.inf},
    "LKJ": {"eta": None},
}


@dataclass(frozen=True)
class Prior:
    """A named distribution, cut off at `bounds`."""

    name: str
    arguments: Mapping[str, Any]
    bounds: tuple[float, float] = _REAL

    @property
    def truncated(self) -> bool:
        return self.bounds != _support(self.name, self.arguments)

    def within(self, low: float, high: float, key: str) -> "Prior":
        """Return the part of this prior that lies in a parameter's range."""
        cut = replace(self, bounds=(max(low, self.bounds[0]), min(high, self.bounds[1])))
        if cut.bounds[0] >= cut.bounds[1] or (cut.truncated and cut.mass() < _LEAST_MASS):
            raise DataError(
                f"The prior {self} has next to no mass between {low:g} and {high:g}, where {key} "
                "must lie. Priors are on the parameter's natural scale."
            )
        return cut

    def kernel(self, ops: Ops, x: Array) -> Array:
        """Return the log-density, up to a constant."""
        return _DISTRIBUTIONS[self.name].kernel(ops, x, *self.arguments.values())

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self._frozen().logpdf(x) - np.log(self.mass())

    def quantile(self, share: np.ndarray) -> np.ndarray:
        frozen = self._frozen()
        return frozen.ppf(frozen.cdf(self.bounds[0]) + share * self.mass())

    def mass(self) -> float:
        frozen = self._frozen()
        return float(np.min(frozen.cdf(self.bounds[1]) - frozen.cdf(self.bounds[0])))

    def _frozen(self) -> Any:
        return _DISTRIBUTIONS[self.name].frozen(scipy.stats, *self.arguments.values())

    def __str__(self) -> str:
        cut = f" cut to [{self.bounds[0]:g}, {self.bounds[1]:g}]" if self.truncated else ""
        return self._uncut() + cut

    def _uncut(self) -> str:
        shown = (" or ".join(f"{v:.4g}" for v in np.unique(a)) for a in self.arguments.values())
        return f"{self.name}({', '.join(shown)})"


def make_prior(name: str, **arguments: Any) -> Prior:
    return Prior(name, arguments, _support(name, arguments))


def plain_priors(priors: Priors) -> dict[str, PlainPrior]:
    """Return priors with each PyMC distribution as text or as plain data."""
    return {key: _plain(prior, key) for key, prior in priors.items()}


def _plain(given: Any, key: str) -> PlainPrior:
    """Return PyMC's form of a prior, or text that names another of its distributions, as data."""
    call = _as_call(given)
    if not (hasattr(given, "owner") or (call and not _is_our_own(call[1], _pieces(call[2])))):
        return given
    from senspy_bayes.design import pymc_priors

    try:
        variable = given
        if call:
            variable = pymc_priors.from_text(_known_name(call[1]) or call[1], _pieces(call[2]))
        return given if variable is None else pymc_priors.as_plain_data(variable)
    except pymc_priors.UnusablePriorError as fault:
        raise DataError(f"The prior for {key} {fault}") from None


def _is_our_own(name: str, pieces: list[str]) -> bool:
    """Return whether a prior is written here, in these arguments: Gamma(mu=, sigma=) is not."""
    keywords = {piece.rpartition("=")[0].strip() for piece in pieces} - {""}
    return (known := _known_name(name)) is not None and keywords <= set(_ARGUMENTS[known])


def _known_name(given: str) -> str | None:
    return next((n for n in _ARGUMENTS if n.casefold() == given.replace("_", "").casefold()), None)


def _pieces(arguments: str) -> list[str]:
    return arguments.split(",") if arguments.strip() else []


def parse_prior(text: object, key: str, *, correlation: bool = False) -> Prior:
    """Parse the prior given for `key`. Arguments are plain numbers, by position or by name.

    >>> print(parse_prior("TruncatedNormal(1, sigma=0.5, lower=0)", "d_prime"))
    Normal(1, 0.5) cut to [0, inf]
    """
    text = _plain(text, key)

    def fail(fault: str) -> NoReturn:
        raise DataError(f"The prior for {key}, {str(text)[:80]!r}, {fault}")

    if isinstance(text, Mapping) and set(text) == {"distribution", "arguments"}:
        if correlation:
            fail("must be LKJ(eta).")
        from senspy_bayes.design.pymc_priors import pymc_prior

        return pymc_prior(text)
    if not (call := _as_call(text)):
        fail(
            "must be text such as 'HalfNormal(2)', with plain numbers, or a PyMC distribution "
            "such as pm.HalfNormal.dist(2). Priors run no code."
        )
    choices = ["LKJ"] if correlation else [name for name in _ARGUMENTS if name != "LKJ"]
    name = _known_name(call[1])
    if name is None or name not in choices:
        others = "" if correlation else ", nor another of PyMC's continuous distributions"
        fail(f"is not one of {listing(choices)}{others}.{did_you_mean(call[1], choices)}")
    if (values := _argument_values(name, _pieces(call[2]))) is None:
        fail(f"must read {name}({', '.join(_ARGUMENTS[name])}), with plain numbers.")
    if fault := _fault_in(name, values):
        fail(fault)
    if name == "TruncatedNormal":
        bounds = values.pop("lower"), values.pop("upper")
        return Prior("Normal", values, bounds)
    return make_prior(name, **values)


def _as_call(text: object) -> re.Match[str] | None:
    """Match text such as "Gamma(2, 1)", with the name and the arguments as groups."""
    return _CALL.fullmatch(text) if isinstance(text, str) and len(text) < _LONGEST_TEXT else None


def _argument_values(name: str, pieces: list[str]) -> dict[str, Any] | None:
    """Return all a distribution's arguments by name, or `None` if the pieces do not give them."""
    defaults = _ARGUMENTS[name]
    if len(pieces) > len(defaults):
        return None
    given: dict[str, float] = {}
    for by_position, piece in zip(defaults, pieces, strict=False):
        keyword, _, number = piece.rpartition("=")
        keyword = keyword.strip() or by_position
        if keyword in given or keyword not in defaults:
            return None
        try:
            given[keyword] = float(number)
        except ValueError:
            return None
    values = {**defaults, **given}
    return None if None in values.values() else values


def _fault_in(name: str, values: Mapping[str, float]) -> str:
    """Return the end of a sentence on what is wrong with some arguments, or nothing."""
    if "lower" in values and values["lower"] >= values["upper"]:
        return "needs `lower` below `upper`."
    cuts = ("lower", "upper") if name == "TruncatedNormal" else ()  # These may be infinite.
    for keyword in (keyword for keyword in values if keyword not in cuts):
        signed = keyword in ("mu", "lower", "upper") or (name, keyword) == ("Cauchy", "alpha")
        if not (np.isfinite(values[keyword]) and (signed or values[keyword] > 0)):
            return f"needs a finite{'' if signed else ', positive'} `{keyword}`."
    overflows = name == "LogNormal" and abs(values["mu"]) > _LARGEST_LOG
    if overflows or np.isnan(list(values.values())).any():
        return "has an argument that is out of range."
    return ""


def _support(name: str, arguments: Mapping[str, Any]) -> tuple[float, float]:
    if name == "Uniform":
        return arguments["lower"], arguments["upper"]
    return _DISTRIBUTIONS[name].support if name in _DISTRIBUTIONS else _REAL


class ChosenPriors:
    """The user's `priors=`. It notes which keys were asked for, so that none is ignored."""

    def __init__(self, given: Mapping[str, object] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise DataError(
                Message("{@priors} must be a dictionary, such as {{'d_prime': 'HalfNormal(2)'}}.")
            )
        self._given = {_squeeze(key): (key, text) for key, text in (given or {}).items()}
        self._known: dict[str, str] = {}

    @property
    def keys(self) -> list[str]:
        return list(self._given)

    def get(self, *keys: str | None, correlation: bool = False) -> Prior | None:
        """Return the prior under the first of `keys` that the user gave."""
        named = [key for key in keys if key]
        self._known.update({_squeeze(key): key for key in named})
        for key in named:
            if _squeeze(key) in self._given:
                return parse_prior(self._given[_squeeze(key)][1], key, correlation=correlation)
        return None

    def refuse_unused(self) -> None:
        for squeezed, (key, _) in self._given.items():
            if squeezed not in self._known:
                known = list(self._known.values())
                raise DataError(
                    Message(
                        "{@priors} names {key!r}, which this model does not have.{suggestion} It "
                        "has {known}.",
                        key=key,
                        suggestion=did_you_mean(key, known),
                        known=listing(known, most=20),
                    )
                )


def _squeeze(key: object) -> str:
    return "".join(str(key).split())

"""Reading a PyMC trace as a model's draws, once it is known to be that model's.

A trace of other data, or of a model that the user has extended, would give plausible but wrong
tables. So names, labels and checksums must match first. Two numerical tests then ask whether the
density was the model's alone. The sampler's recorded log-densities must equal ours up to a
constant, which finds any added term that varies. And our log-density's slope must average 0 over
the draws (Stein's identity), which finds a constraint that only cuts off a region.
"""

import json
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np
import xarray as xr

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import evenly_spaced
from senspy_bayes.design.variables import ANSWERS, CHECKED, CHECKSUMS, SAMPLE, Named, Variables
from senspy_bayes.engines.sample.draws import PYMC_NAMES, Draws, ess_bulk
from senspy_bayes.engines.sample.partial_centring import numpy_density
from senspy_bayes.engines.sample.pilot import Pilot, run_pilot
from senspy_bayes.engines.settings import Settings
from senspy_bayes.numerics.differences import central_difference
from senspy_bayes.pymc_bridge.conditionals import sampler_coordinates
from senspy_bayes.pymc_bridge.idata import ORIGIN, variables_of
from senspy_bayes.support.errors import DataError, listing

# The exact comparisons would show a mismatch at almost any draw, so a spread of draws is enough.
_DRAWS_TO_CHECK = 200
_LEAST_DRAWS = 10  # A chain with fewer is too short for these tests, or for any summary.
# Stein's test costs two likelihoods for each draw and coordinate. With four chains, this many draws
# can just make `_LEAST_SHIFT` clear.
_DRAWS_A_CHAIN = 250
_STEP = 1e-3  # In SDs. Its error in a slope is far below the noise of their mean.
# A mean slope is no accident of sampling at this z, and matters at this share of the slopes' SD,
# which is what cutting off a tenth of a normal posterior gives.
_CLEAR_Z, _LEAST_SHIFT = 5.0, 0.2
_SAME_DENSITY = 1e-4  # In the log-density: above what fast-math rounds, below what would matter.
_MISMATCHES = {
    "data": "it is of other data: the stimuli or the counts differ",
    "task": "it is of another family, or of other options of this one",
    "priors": "its model had other priors or other formulas",
}


class Traced(NamedTuple):
    """`extras` are the posterior's variables that are not the model's."""

    draws: Draws
    settings: Settings
    extras: xr.Dataset | None


def read_trace(design: Design, trace: object, name: str = "", *, known: bool = False) -> Traced:
    """Return the draws of a model, which was built under `name` if it was part of another.

    If the trace's density is not the model's alone, ``draws.info["extension"]`` is "posterior";
    or "likelihood", if the trace does not observe the model's answers at all; or "unknown", if
    the trace cannot show it either way. A `known` trace is one that we sampled ourselves.
    """
    if not isinstance(trace, xr.DataTree) or "posterior" not in trace.children:
        raise DataError(
            "`trace` must be the whole of what `pm.sample` returns: a DataTree with the group "
            f"'posterior'. It is {type(trace).__name__} {listing(getattr(trace, 'children', ()))}"
        )
    reader = TraceReader(variables_of(design), trace, f"{name}::" if name else "")
    points, stats = reader.points(), reader.stats()
    chains, draws = reader.shape
    # A trace that we wrote ourselves says how its draws were made.
    if origin := json.loads(reader.posterior.attrs.get(ORIGIN, "null")):
        settings = Settings(**{**origin["settings"], "draws": draws, "chains": chains})
        return Traced(
            Draws(points, chains, origin["sampler"], stats, origin["info"]),
            settings,
            reader.extras(),
        )
    info = {
        "backend": "pymc",
        "library": str(reader.posterior.attrs.get("inference_library", "pymc")),
        "tune": int(reader.posterior.attrs.get("tuning_steps", 0)),
        "thin": 1,
        "attempts": 1,
        "divergences": int(np.sum(stats.get("diverging", 0))),
        "extension": None if known else reader.extension(points, stats.get("lp")),
    }
    # Only Hamiltonian samplers record an energy.
    sampler = "nuts" if "energy" in stats else "mcmc"
    settings = Settings(draws=draws, chains=chains, backend="pymc")
    return Traced(Draws(points, chains, sampler, stats, info), settings, reader.extras())


class TraceReader:
    def __init__(self, variables: Variables, trace: xr.DataTree, prefix: str) -> None:
        self.variables, self.design, self.prefix = variables, variables.design, prefix
        self.posterior, self.constant, self.observed, self.sample_stats = (
            trace[group].to_dataset() if group in trace.children else xr.Dataset()
            for group in ("posterior", "constant_data", "observed_data", "sample_stats")
        )
        self.shape = tuple(self.posterior.sizes.get(dim, 0) for dim in SAMPLE)
        if not self.shape[0] or self.shape[1] < _LEAST_DRAWS:
            self.refuse(f"it needs the dims chain and draw, and {_LEAST_DRAWS} draws or more")

    def refuse(self, reason: str) -> NoReturn:
        raise DataError(f"This trace cannot be a fit of this model: {reason}.")

    def points(self) -> ParameterValues:
        self._check_names()
        self._check_data()
        values = {named: self.values(named) for named in self.variables.free}
        points = self.variables.points(values, self._choices())
        if np.isnan(points.fixed).any() or any(np.isnan(g.cholesky).any() for g in points.groups):
            self.refuse("some of its values are missing, or outside their parameter's range")
        # The fit is rebuilt from the free variables, so the trace's derived ones must agree with
        # them.
        some = evenly_spaced(len(points), _DRAWS_TO_CHECK)
        for named, variable in self.variables.reported.items():
            if named not in values and self.find(named.name) is not None:
                found, implied = self.values(named)[some], variable.estimand(points[some])
                if not np.allclose(found, implied, rtol=1e-4, atol=1e-6, equal_nan=True):
                    self.refuse(
                        f"its {named.name!r} does not follow from the model's free variables, as "
                        f"after `pm.do` on it. Set those instead: {listing(self._free_names())}"
                    )
        return points

    def stats(self) -> dict[str, np.ndarray]:
        found = {PYMC_NAMES.get(str(key), str(key)): x for key, x in self.sample_stats.items()}
        return {
            name: found[name].transpose(*SAMPLE).to_numpy()
            for name in PYMC_NAMES.values()
            if name in found and tuple(map(found[name].sizes.get, SAMPLE)) == self.shape
        }

    def extras(self) -> xr.Dataset | None:
        own = {
            self.prefix + named.name for named in (*self.variables.free, *self.variables.reported)
        }
        found = self.others(own)
        return found if len(found) else None

    def others(self, own: set[str]) -> xr.Dataset:
        """Return the posterior without some variables."""
        # nutpie also keeps each variable on the scale that it was sampled on, with "__" at the end.
        names = [n for n in map(str, self.posterior) if n not in own and not n.endswith("__")]
        numbered = {dim: np.arange(size) for dim, size in zip(SAMPLE, self.shape, strict=True)}
        return self.posterior[names].assign_coords(numbered).drop_attrs().load()

    def extension(self, points: ParameterValues, lp: np.ndarray | None) -> str | None:
        """Say in what way the trace's density is not the model's own, if it is not."""
        same = None if lp is None else self._has_own_density(points, lp.ravel())
        if not len(self.observed):  # Samplers that are called directly keep no data.
            if not same:
                self.refuse("it has no observed data, nor log-densities that match this model's")
        elif self.prefix + ANSWERS not in self.observed:
            if self.prefix + CHECKSUMS not in self.constant:
                self.refuse(f"it does not observe {self.prefix + ANSWERS!r}")
            return "likelihood"
        # Other observations, a variable that was set, or a failed test each show another density.
        # Stein's test costs the most, and so comes last.
        sampled = all(name in self.posterior for name in self._free_names())
        if (
            len(self.observed) > 1
            or not sampled
            or same is False
            or self._fails_stein_identity(points)
        ):
            return "posterior"
        return None if same else "unknown"

    @cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.design)

    def _has_own_density(self, points: ParameterValues, lp: np.ndarray) -> bool:
        """Return whether a sampler's log-densities rise and fall exactly as this model's do.

        Only a match is evidence. Some samplers record the energy, which has the other sign.
        """
        design, some = self.design, evenly_spaced(len(points), _DRAWS_TO_CHECK)
        pilot, points = self.pilot, points[some]
        with np.errstate(all="ignore"):
            flat = sampler_coordinates(design, pilot.centrings, points)
            own = numpy_density(design, pilot.centrings, pilot.choices, flat)
            # A difference that is the same at every draw is only a constant of normalisation.
            mismatch = min(np.ptp(lp[some] - own), np.ptp(lp[some] + own))
            return bool(mismatch < _SAME_DENSITY + 1e-9 * np.abs(own).max())

    def _fails_stein_identity(self, points: ParameterValues) -> bool:
        """Return whether the draws themselves show that they are from another density.

        Over its own draws, the slope of a log-density has a mean of 0 (Stein's identity). That
        finds a potential which only cuts off a region, and so changes no draw's log-density.
        """
        design, (chains, draws) = self.design, self.shape
        # The points lie chain after chain, and the same draws are taken from each.
        chain_starts = np.arange(chains)[:, None] * draws
        some = chain_starts + evenly_spaced(draws, _DRAWS_A_CHAIN)
        pilot = self.pilot
        with np.errstate(all="ignore"):
            flat = sampler_coordinates(design, pilot.centrings, points[some.ravel()])
            density = partial(numpy_density, design, pilot.centrings, pilot.choices)
            # Only the population's coordinates are tested, which come first. Each axis is one SD
            # long.
            axes = np.eye(np.count_nonzero(~design.discrete), flat.shape[1]) * flat.std(0)

            def slope(axis: np.ndarray) -> np.ndarray:
                return central_difference(lambda step: density(flat + step * axis), _STEP)

            slopes = np.column_stack([slope(axis) for axis in axes])
            shift = np.abs(slopes.mean(axis=0)) / slopes.std(axis=0)
            # This is the z of the mean slope, with an allowance for the chains' autocorrelation.
            clear = shift * np.sqrt(ess_bulk(slopes, chains)) > _CLEAR_Z
        return bool((clear & (shift > _LEAST_SHIFT)).any())

    def _free_names(self) -> Iterator[str]:
        return (self.prefix + named.name for named in self.variables.free)

    def find(self, name: str) -> xr.DataArray | None:
        """Return a variable: sampled, set by `pm.do`, or given to `pm.observe`."""
        groups = self.posterior, self.constant, self.observed
        return next((g[self.prefix + name] for g in groups if self.prefix + name in g), None)

    def _check_names(self) -> None:
        missing = [self.prefix + n.name for n in self.variables.free if self.find(n.name) is None]
        if missing:
            # PyMC writes a nested model's name before its variables, as "name::variable".
            parts = {str(name).rpartition("::")[0] for name in self.posterior} - {self.prefix[:-2]}
            advice = f". If it was built under a name, give it: {listing(sorted(parts - {''}))}"
            self.refuse(
                f"it lacks {listing(missing, most=5)}, and has {listing(self.posterior, most=8)}"
                + (advice if parts - {""} else "")
            )

    def _check_data(self) -> None:
        if (found := self.find(CHECKSUMS)) is not None:
            for what, differs in zip(CHECKED, found != self.variables.checksums(), strict=True):
                if differs:
                    self.refuse(_MISMATCHES[what])
        data = {named.name: x for named, x in self.variables.constant_data().items()}
        if ORIGIN not in self.posterior.attrs:  # Our own `idata` may hold the answers by trial.
            data[ANSWERS] = self.design.cells.counts
        for name, own in data.items():
            found = self.find(name)
            if found is not None and (found.shape != own.shape or not np.allclose(found, own)):
                self.refuse(f"it is of other data, or of other formulas: its {name!r} differs")

    def _choices(self) -> np.ndarray:
        """Return the discrete parameters' values: the trace's own, or else those of the pilot."""
        choices = []
        for parameter in self.design.choosers:
            if len(parameter.choices) > 1 and (found := self.find(parameter.name)) is not None:
                choices.append(float(found.to_numpy().item()))
            else:
                choices.append(parameter.choices[0] if len(parameter.choices) == 1 else np.nan)
        return run_pilot(self.design).choices if np.isnan(choices).any() else np.array(choices)

    def values(self, named: Named) -> np.ndarray:
        """Return a variable as (draws, elements), in the order of the model's own labels."""
        found, wanted = self.find(named.name), self.variables.shape(named)
        assert found is not None
        dims = [dim for dim in found.dims if dim not in SAMPLE]
        shape = tuple(found.sizes[dim] for dim in dims)
        # A scalar and a vector of one element count as the same.
        if shape != wanted and (np.prod(shape), np.prod(wanted)) != (1, 1):
            self.refuse(f"its {named.name!r} has the shape {shape}, and this model's {wanted}")
        for dim, own in zip(dims, named.dims, strict=False):
            labels, theirs = self.variables.coords[own], found[dim].to_numpy().tolist()
            if sorted(map(str, theirs)) != sorted(map(str, labels)):
                self.refuse(
                    f"its {named.name!r} is for {listing(theirs, most=4)}, and this model's for "
                    f"{listing(labels, most=4)}"
                )
            # The trace may list the same labels in another order.
            place = {str(label): i for i, label in enumerate(theirs)}
            found = found.isel({dim: [place[str(label)] for label in labels]})
        # A variable that was set and not sampled has no chains or draws, and is repeated for each.
        absent = {
            dim: n for dim, n in zip(SAMPLE, self.shape, strict=True) if dim not in found.dims
        }
        values = found.expand_dims(absent).transpose(*SAMPLE, *dims).to_numpy()
        return values.reshape(np.prod(self.shape), -1).astype(float)

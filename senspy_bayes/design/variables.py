"""A model's variables, under the names and dims that its PyMC model and its `idata` share.

Many of those names hold the user's own labels, which `variable_name` and `distinct_names` make fit
for PyMC, ArviZ and netCDF.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from senspy_bayes.design.design import Design, GroupValues, ParameterValues
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.group_covariance import cholesky_factor, effect_sds, partial_correlations
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.indexed import IndexedMatrix
from senspy_bayes.families.base import Family, option_names
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.numerics import numpy_ops

# What ArviZ calls the dimensions that it makes. It fails on a posterior that has one already.
ARVIZ_DIMS = (
    *("chain", "draw", "sample", "group", "label", "summary", "variable", "column", "model"),
    *("ci_bound", "kde_dim", "plot", "plot_axis"),
)
SAMPLE = ("chain", "draw")
ANSWERS = "answers"
# Checksums of what a trace must share with a model in order to be its trace.
CHECKSUMS, CHECKED = "checksums", ("data", "task", "priors")
_INTEGER = np.int32  # What PyMC keeps data as. It refuses a trace whose data are wider.


class Reported(Protocol):
    """Rows of the summary that belong together. `estimates.summary.Variable` describes them."""

    @property
    def name(self) -> str: ...
    @property
    def estimand(self) -> Callable[[ParameterValues], np.ndarray]: ...
    @property
    def columns(self) -> tuple[Hashable, ...]: ...
    @property
    def conditions(self) -> tuple[str, ...]: ...
    @property
    def levels(self) -> tuple[str, ...]: ...
    @property
    def size(self) -> int | None: ...


class Named(NamedTuple):
    name: str
    dims: tuple[str, ...] = ()


class GroupVariables(NamedTuple):
    """A grouping's free variables. `correlations` are partial ones, but for the first effect's."""

    sds: list[Named]
    correlations: list[Named]
    effects: list[Named]


class Variables:
    """The `reported` variables, and the free ones: `blocks`, then those of the `groups`.

    A free variable that has a reported one's name is that variable.
    """

    def __init__(self, design: Design, reported: Sequence[Reported] = ()) -> None:
        self.design = design
        self.coords: dict[str, list[int] | list[str]] = {
            "cell": list(range(len(design.cells))),
            "answer": distinct_names(design.cells.answers),
        }
        names = distinct_names(variable_name(variable.name) for variable in reported)
        self._taken = {*names, *ARVIZ_DIMS, ANSWERS, CHECKSUMS, *design.predictors}
        self.reported = {
            Named(name, self._dims_of(name, variable)): variable
            for name, variable in zip(names, reported, strict=True)
        }
        self._by_name = {named.name: named for named in self.reported}
        self.groups = [self._of_grouping(grouping) for grouping in design.groupings]
        self.blocks = [self._of_block(block) for block in design.blocks]

    @property
    def free(self) -> list[Named]:
        return [*self.blocks, *(each for group in self.groups for part in group for each in part)]

    def shape(self, named: Named) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in named.dims)

    def free_values(self, points: ParameterValues) -> dict[Named, np.ndarray]:
        """Return each free variable's natural values, as (points, elements)."""
        with np.errstate(all="ignore"):
            values = {
                named: block.link.inverse(numpy_ops, points.fixed[:, block.index])
                for named, block in zip(self.blocks, self.design.blocks, strict=True)
            }
        parts = zip(self.groups, self.design.groupings, points.groups, strict=False)
        for names, grouping, own in parts:
            values |= zip(names.sds, own.sd.T[grouping.with_own_sd, :, None], strict=True)
            values |= zip(names.correlations, partial_correlations(grouping, own), strict=True)
            values |= zip(names.effects, own.effects.transpose(2, 0, 1), strict=True)
        return values

    def points(self, values: Mapping[Named, np.ndarray], choices: np.ndarray) -> ParameterValues:
        """Invert `free_values`."""
        design = self.design
        fixed = np.empty((len(values[self.blocks[0]]), design.size))
        fixed[:, design.discrete] = choices
        with np.errstate(all="ignore"):
            for named, block in zip(self.blocks, design.blocks, strict=True):
                fixed[:, block.index] = block.link.forward(numpy_ops, values[named])
        groups = []
        for names, grouping in zip(self.groups, design.groupings, strict=True):
            sds = [values[named] for named in names.sds]
            shares = [(1 + values[named]) / 2 for named in names.correlations]
            effects = np.stack([values[named] for named in names.effects], axis=-1)
            factor = cholesky_factor(grouping, [*sds, *shares])
            groups.append(GroupValues(np.hstack(effect_sds(grouping, sds)), factor, effects))
        return ParameterValues(fixed, tuple(groups))

    def data_name(self, name: str) -> str:
        """Return the name of some constant data. It gives way to a column of the user's."""
        name = variable_name(name)
        return f"{name} (data)" if name in self.coords else name

    def memberships(self, g: int) -> list[str]:
        """Return a name for each of a grouping's levels that one cell belongs to."""
        return self.design.groupings[g].membership_names

    def constant_data(self, choices: np.ndarray | None = None) -> dict[Named, np.ndarray]:
        """Return what the likelihood knows of the cells, any discrete `choices`, and checksums."""
        design, data = self.design, {"stimulus": self.design.stimulus[:, 0]}
        for name, matrix in design.cell_layout.matrices.items():
            data |= _data_of(design.parameter(name), matrix)
        for name, placed in design.cell_layout.placed.items():
            for place, matrix in enumerate(placed.places):
                data |= _data_of(design.parameter(name), matrix, place_suffix(place))
        for g, grouping in enumerate(design.groupings):
            memberships = (each for each in design.cell_layout.memberships() if each[0] == g)
            for name, (_, index, weights) in zip(self.memberships(g), memberships, strict=True):
                data[f"level({name})"] = index.astype(_INTEGER)
                for effect, weight in zip(grouping.effects, weights.T, strict=True):
                    data[f"weight({effect.name} | {name})"] = weight
        named = {}
        for key, values in data.items():
            name = self.data_name(key)
            dims = ("cell",) if values.ndim == 1 else ("cell", f"{name} entry")
            named[Named(name, dims)] = values
        if choices is not None:
            chosen = zip(design.choosers, choices, strict=True)
            named |= {Named(p.name): np.array(x) for p, x in chosen if len(p.choices) > 1}
        return {**named, Named(CHECKSUMS, (f"{CHECKSUMS} entry",)): self.checksums()}

    def checksums(self) -> np.ndarray:
        """Return a number for each of `CHECKED`."""
        design, family = self.design, self.design.family
        options = sorted(set(option_names(family)) - set(option_names(Family)))
        priors = [block.prior for block in design.blocks]
        for grouping in design.groupings:
            priors += [grouping.correlation_prior, *(effect.prior for effect in grouping.effects)]
        assumed = [*map(str, priors), *(str(g.distribution) for g in design.groupings)]
        # The units let even a column of tiny numbers be told from a multiple of itself.
        assumed += [f"{name}{''.join(law.text.split())}" for name, law in design.laws.items()]
        assumed += [str(p.link.unit) for p in design.parameters if p.part_of and p.choices]
        parts = (
            np.column_stack([design.cells.stimulus, design.cells.counts]).astype("<f8").tobytes(),
            str([family.name, *(str(getattr(family, name)) for name in options)]).encode(),
            str(assumed).encode(),
        )
        # Dropping a bit lets the unsigned checksum fit a signed 32-bit integer.
        return np.array([zlib.crc32(part) >> 1 for part in parts], _INTEGER)

    def _dimension(self, name: str, labels: list[int] | list[str]) -> str:
        """Return a name for these labels that nothing else has."""
        name = variable_name(name).replace(",", ";")  # nutpie would split a dim at its commas.
        while name in self._taken or self.coords.setdefault(name, labels) != labels:
            name += "_"
        return name

    def _dims_of(self, name: str, variable: Reported) -> tuple[str, ...]:
        dims = []
        if variable.columns:
            columns = " × ".join(map(str, variable.columns))
            dims.append(self._dimension(columns, distinct_names(variable.levels)))
        if variable.size:
            dims.append(self._dimension(f"{name}_element", list(range(1, variable.size + 1))))
        return tuple(dims)

    def _of_block(self, block: Block) -> Named:
        name = variable_name(block.name)
        if (named := self._by_name.get(name)) is not None:
            point = generic_point(self.design)
            own = block.link.inverse(numpy_ops, point.fixed[:, block.index])
            shown = self.reported[named].estimand(point)
            if shown.shape == own.shape and np.allclose(shown, own, rtol=1e-7, atol=0):
                return named
            name = f"{name} (free)"
        if block.labels is None:
            return Named(name)
        return Named(name, (self._dimension(f"{name} level", distinct_names(block.labels)),))

    def _of_grouping(self, grouping: Grouping) -> GroupVariables:
        dim = self._dimension(":".join(map(str, grouping.levels)), distinct_names(grouping.labels))
        correlations = (
            f"partial {grouping.correlation_name(k, j)}" if j else grouping.correlation_name(k, j)
            for k, j in grouping.pairs
        )
        return GroupVariables(
            [Named(variable_name(grouping.sd_name(k))) for k in grouping.with_own_sd],
            [Named(variable_name(name)) for name in correlations],
            [
                Named(variable_name(f"effect({effect.name} | {grouping.name})"), (dim,))
                for effect in grouping.effects
            ],
        )


def law_column_name(known: Parameter) -> str:
    """Return the name of the data that a law reads through one of its known parameters."""
    what = known.name.removesuffix(f" for {known.part_of}")
    return f"column({known.part_of}: {what})"


def place_suffix(place: int) -> str:
    """Return what ends the names of the data of one place in an order."""
    return f" in place {place + 1}"


def _data_of(
    parameter: Parameter, matrix: IndexedMatrix, suffix: str = ""
) -> dict[str, np.ndarray]:
    """Return a parameter's design matrix as data, or a law's column in the table's own units."""
    if parameter.law:  # It only marks the signal trials, as the stimulus does.
        return {}
    if parameter.part_of and parameter.choices:
        return {law_column_name(parameter): parameter.link.inverse(numpy_ops, matrix.dense[:, 0])}
    return {
        f"index({parameter.name}){suffix}": matrix.index.astype(_INTEGER),
        f"design({parameter.name}){suffix}": matrix.weights,
    }


def generic_point(design: Design) -> ParameterValues:
    """Return population values with no pattern in them, at which unequal things differ."""
    return ParameterValues(np.where(design.discrete, 1, np.sin(np.arange(design.size) + 1))[None])


def variable_name(name: object) -> str:
    """Return a name that PyMC and netCDF accept: both give '/' a meaning, and PyMC '::'.

    >>> variable_name("sd(d_prime | lab/site)")
    'sd(d_prime | lab∕site)'
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    text = text.replace("/", "\N{DIVISION SLASH}").replace("::", ": :").strip() or "unnamed"
    return text if text.strip(".") else f"{text}_"  # In netCDF, as in a path, "." is the group.


def distinct_names(labels: Iterable[object]) -> list[str]:
    """Return labels as text, with repeats numbered.

    >>> distinct_names(["a", "b", "a"])
    ['a', 'b', 'a (2)']
    """
    seen: Counter[str] = Counter()
    names = []
    for label in map(str, labels):
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return names

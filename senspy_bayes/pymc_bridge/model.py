"""A design as an ordinary PyMC model. Every named variable in it feeds the likelihood.

The population's blocks come first, then each grouping's effects, and last the answers. A value that
the summary reports, such as d′ in each condition, is not a side branch of the graph: the cells'
values are routed through it. So `pm.do` on that name changes the predictions, as a user expects.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.fixed import Predictor
from senspy_bayes.design.group_covariance import spread_blocks
from senspy_bayes.design.indexed import IndexedMatrix
from senspy_bayes.design.matrices import name_rows
from senspy_bayes.design.split import without_groups
from senspy_bayes.design.variables import (
    ANSWERS,
    Named,
    Reported,
    Variables,
    generic_point,
    law_column_name,
    place_suffix,
)
from senspy_bayes.engines.sample.partial_centring import Centring
from senspy_bayes.families.parameters import Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.ops import Array
from senspy_bayes.pymc_bridge import distributions, tensor_ops
from senspy_bayes.pymc_bridge.conditionals import Conditional, chain_effects
from senspy_bayes.pymc_bridge.fused_chain import fused_chain, sds_and_factor

# A reported value counts as linear in the coordinates if it is so to within this, on the link's
# scale. That leaves room for the digits lost in going through the link and back.
_LINEAR = 1e-3
# The chain of so few effects is short enough to leave in PyTensor's own operations.
_MOST_UNFUSED = 2


def build_model(
    variables: Variables,
    choices: np.ndarray,
    centrings: Sequence[Sequence[Centring]] = (),
    *,
    name: str | None = None,
    flat_priors: bool = False,
) -> pm.Model:
    """Return a model with its discrete parameters at `choices`.

    With a `name` it is part of the model that is being built, and otherwise it stands alone.
    """
    with pm.Model(model=None) if name is None else pm.Model(name) as model:
        builder = ModelBuilder(variables, choices, model)
        population = builder.add_population(flat_priors)
        for g, centring in enumerate(centrings):
            builder.add_grouping(g, centring, population)
        builder.observe()
    return model


def _starts_in_range(design: Design) -> dict[int, np.ndarray]:
    """Return, by a block's place, starts for the laws whose priors may give PyMC none in range."""
    starts = {}
    for predictor in (design.predictors[name] for name in design.sources(_risky_laws(design))):
        for block in predictor.blocks:
            if predictor.parameter.starts and not block.is_coefficient:
                working = predictor.uniform(predictor.parameter.starts[0])
                own = working[block.start - predictor.index.start]
                starts[block.start] = block.link.inverse(numpy_ops, own)
    return starts


def _risky_laws(design: Design) -> list[str]:
    """Return the laws that some of their priors take out of range, or that fail at a plain 0.

    No draw from a prior is exactly 0, but PyMC starts a symmetric one there.
    """
    if not design.laws:
        return []
    pooled, point = without_groups(design), np.ones((1, design.size))
    with np.errstate(all="ignore"):
        for block in design.blocks:
            low, high = block.prior.bounds
            centre = np.array(0.0) if low < 0 < high else block.prior.quantile(np.array(0.5))
            point[:, block.index] = block.link.forward(numpy_ops, centre)
        values = pooled.values(pooled.cell_layout, ParameterValues(point))
        fails = {name: not np.isfinite(values[name]).all() for name in design.laws}
    return [name for name, law in design.laws.items() if law.prior_outside or fails[name]]


class ModelBuilder:
    """`working` has each parameter's working values so far, as (cells or 1, elements)."""

    def __init__(self, variables: Variables, choices: np.ndarray, model: pm.Model) -> None:
        self.variables, self.design, self.model = variables, variables.design, model
        self.working: dict[str, Array] = {}
        for dim, labels in variables.coords.items():
            model.add_coord(model.name_for(dim), labels)
        self.constants = {
            named.name: pm.Data(named.name, values, dims=self.dims(named))
            for named, values in variables.constant_data(choices).items()
        }

    def dims(self, named: Named) -> distributions.Dims:
        # PyMC puts a model's name before its variables, but not before its dims.
        return tuple(map(self.model.name_for, named.dims)) or None

    def data(self, name: str) -> Array:
        return self.constants[self.variables.data_name(name)]

    def add_population(self, flat: bool) -> Array:
        """Add the parameters of a typical subject, and return the sampler's coordinates of them."""
        design, starts = self.design, _starts_in_range(self.design)
        natural = {
            block.start: distributions.block_variable(
                named.name, self.dims(named), block, flat=flat, start=starts.get(block.start)
            ).ravel()
            for named, block in zip(self.variables.blocks, design.blocks, strict=True)
        }
        coordinates = {}
        for name, predictor in design.predictors.items():
            parts = [b.link.forward(tensor_ops, natural[b.start]) for b in predictor.blocks]
            if choices := predictor.parameter.choices:
                # A discrete parameter is not sampled. If it could take another value, it is data.
                parts = [self.constants[name][None] if len(choices) > 1 else np.array(choices)]
            coordinates[name] = pt.as_tensor(pt.concatenate(parts or [np.zeros(1)]))
            self.working[name] = self._in_cells(predictor, coordinates[name])
        # A reported value that is not already a free variable gets a name on the way to the cells.
        for named, reported in self.variables.reported.items():
            if reported.name in design.quantities and named not in self.variables.blocks:
                if reported.size:
                    self._route_through_vector(named, reported)
                elif design.quantity(reported.name).needs == (reported.name,):
                    self._route_through_scalar(named, reported, coordinates[reported.name])
        population = pt.concatenate(
            [b.sampling_link.forward(tensor_ops, natural[b.start]) for b in design.blocks]
        )
        # `pm.do` may set a parameter to the end of its range. Any centring serves there.
        return pt.switch(pt.isinf(population), 0, population)

    def _in_cells(self, predictor: Predictor, coordinates: Array) -> Array:
        """Return a parameter's working values before group effects, as (cells or 1, elements)."""
        layout, name = self.design.cell_layout, predictor.parameter.name
        if name in layout.placed:
            places = enumerate(layout.placed[name].places)
            parts = [self._product(predictor, coordinates, m, place_suffix(j)) for j, m in places]
            return pt.specify_shape(pt.concatenate(parts, axis=1), (None, len(parts)))
        if name in layout.matrices:
            return self._product(predictor, coordinates, layout.matrices[name])
        return pt.specify_shape(coordinates, len(predictor.elements))[None]

    def _product(
        self, predictor: Predictor, coordinates: Array, matrix: IndexedMatrix, suffix: str = ""
    ) -> Array:
        """Return the working values that one design matrix gives, from its data."""
        name, elements = predictor.parameter.name, len(predictor.elements)
        if (
            parameter := predictor.parameter
        ).law:  # It is 1 on the signal trials, where a law acts.
            signal = self.design.family.code_stimulus(np.ones((1, 1))).item()
            return pt.eq(self.data("stimulus"), signal).astype("float64")[:, None]
        if parameter.part_of and parameter.choices:
            column = self.data(law_column_name(parameter))
            return parameter.link.forward(tensor_ops, column)[:, None]
        by_element = coordinates.reshape((elements, -1)).T
        index = self.data(f"index({name}){suffix}")
        weights = self.data(f"design({name}){suffix}")[..., None]
        # A weight of 0 must cancel even an infinite coordinate, which a product would not.
        values = pt.switch(pt.eq(weights, 0), 0, by_element[index] * weights).sum(axis=1)
        if matrix.offset.any():
            values += (matrix.offset @ by_element) * weights[:, 0]
        return pt.specify_shape(values, (None, elements))

    def _route_through_scalar(self, named: Named, reported: Reported, coordinates: Array) -> None:
        """Name a parameter's value in each condition, and move the condition's cells with it."""
        design, predictor = self.design, self.design.predictors[reported.name]
        link, point = predictor.parameter.link, generic_point(design)
        # On the link scale those values should be linear in the coordinates, so unit steps give
        # their matrix. A generic point tests that, and a value that fails is not named.
        steps = np.where(design.discrete, 1, np.eye(design.size)[predictor.index])
        matrix = link.forward(numpy_ops, reported.estimand(ParameterValues(steps))).T
        expected = link.forward(numpy_ops, reported.estimand(point))[0]
        if not np.allclose(matrix @ point.fixed[0, predictor.index], expected, atol=_LINEAR):
            return
        working = matrix @ coordinates
        shaped = link.inverse(tensor_ops, working).reshape(self.variables.shape(named))
        natural = pm.Deterministic(named.name, shaped, dims=self.dims(named))
        # This is 0 unless the named variable is set from outside. The 0 at its end is for cells
        # that belong to no condition, which look it up at the place −1.
        moved = pt.concatenate([link.forward(tensor_ops, natural.ravel()) - working, [0.0]])
        assert design.cells.frame is not None
        place = {condition: c for c, condition in enumerate(reported.conditions or [""])}
        for frame, weight in predictor.presented(design.cells.frame):
            places = [place.get(cell, -1) for cell in name_rows(frame[list(reported.columns)])]
            self.working[reported.name] += moved[places][:, None] * weight

    def _route_through_vector(self, named: Named, reported: Reported) -> None:
        """Name boundaries that all cells share, and take the parameters from them."""
        design, quantity = self.design, self.design.quantity(reported.name)
        # With a formula the boundaries differ between cells, and no one vector stands for them.
        # Nor can a law's parameters be taken from them.
        parts = (design.predictors[name] for name in quantity.needs)
        if any(part.encoder or part.parameter.part_of for part in parts):
            return
        values = Values(tensor_ops, design.parameters, dict(self.working))
        given = {name: values[name] for name in quantity.needs}
        implied = None
        with suppress(TypeError, ValueError):  # A user's family may do this in NumPy alone.
            vector = quantity.compute(values)
            implied = design.family.from_reported({**given, quantity.name: vector})
        if not implied:
            return
        vector = pm.Deterministic(named.name, vector[0], dims=self.dims(named))
        given[quantity.name] = pt.specify_shape(vector, quantity.size)[None]
        for name, natural in design.family.from_reported(given).items():
            parameter = design.predictors[name].parameter
            working = parameter.link.forward(tensor_ops, natural)
            self.working[name] = pt.specify_shape(working, (1, parameter.size or 1))

    def add_grouping(self, g: int, centrings: Sequence[Centring], population: Array) -> None:
        grouping, names = self.design.groupings[g], self.variables.groups[g].effects
        spreads = self.add_spreads(g)

        def supply(k: int, given: Conditional) -> Array:
            return self.effect(names[k], given)

        if len(names) <= _MOST_UNFUSED:
            effects = chain_effects(grouping, centrings, population, spreads, supply)
        else:
            sds, factor = sds_and_factor([(grouping, spreads)])
            factor = sds[:, None] * factor
            effects = fused_chain(grouping.distribution, centrings, population, factor, supply)
        self.add_effects(g, effects)

    def add_spreads(self, g: int) -> list[Array]:
        """Add a grouping's SDs and correlations, and return them as the values of their blocks."""
        grouping, names = self.design.groupings[g], self.variables.groups[g]
        blocks = spread_blocks(grouping)
        spreads = [
            distributions.block_variable(named.name, None, block)
            for named, block in zip(names.sds, blocks, strict=False)
        ]
        # A correlation's block has it on the range from 0 to 1.
        spreads += [
            (1 + distributions.correlation_variable(named.name, block)) / 2
            for named, block in zip(names.correlations, blocks[len(names.sds) :], strict=True)
        ]
        return spreads

    def add_effects(self, g: int, effects: Sequence[Array]) -> None:
        """Add a grouping's effects to the working values of its cells."""
        grouping = self.design.groupings[g]
        # A cell may belong to several levels of a grouping, each with a weight.
        for m, name in enumerate(self.variables.memberships(g)):
            for effect, values, j in zip(
                grouping.effects, effects, grouping.elements(m), strict=True
            ):
                weight = self.data(f"weight({effect.name} | {name})")
                deviations = values[self.data(f"level({name})")] * weight
                # A unit vector adds the effect to just one of its parameter's working values.
                element = np.eye(self.design.width(effect.parameter.name))[j]
                self.working[effect.parameter.name] += deviations[:, None] * element

    def effect(self, named: Named, given: Conditional) -> Array:
        # A group's own estimate may take a law out of its range, where a typical one's does not.
        return distributions.effect_variable(
            named.name, self.dims(named), given, start_typical=bool(self.design.laws)
        )

    def observe(self) -> None:
        design, dims = self.design, self.dims(Named(ANSWERS, ("cell", "answer")))
        name = self.variables.data_name("counts")
        counts = pm.Data(name, design.cells.counts.astype(np.int64), dims=dims)
        stimulus, trials = self.data("stimulus")[:, None], counts.sum(axis=-1)
        distributions.answers_variable(
            ANSWERS, design.family, design.parameters, self.working, stimulus, trials, counts, dims
        )

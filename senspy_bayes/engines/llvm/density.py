"""A design's log-posterior as loops: over the priors, over each grouping, and over the cells."""

from collections.abc import Sequence

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Block
from senspy_bayes.design.group_covariance import spread_blocks
from senspy_bayes.engines.hierarchy.partial_centring import Centring, group_effects
from senspy_bayes.engines.hierarchy.pilot import Pilot
from senspy_bayes.engines.llvm.autodiff import Node, Scalar
from senspy_bayes.engines.llvm.c_interface import CompiledDensity
from senspy_bayes.engines.llvm.codegen import Loop, compile_loops
from senspy_bayes.engines.llvm.traced_ops import Row, TracedOps, scalars
from senspy_bayes.families.parameters import Values

_MANY_CELLS = 300


def compiled_density(design: Design, pilot: Pilot) -> CompiledDensity:
    program = _Program(design, pilot)
    engine, constants = compile_loops(program.loops)
    return CompiledDensity(engine, program.state_size, constants, np.concatenate(program.tables))


class _Program:
    """The state holds the sampler's coordinates, and after them what one loop leaves for later."""

    def __init__(self, design: Design, pilot: Pilot) -> None:
        self.design, self.tables, self.loops = design, [np.zeros(0)], [Loop(1)]
        self.ops = TracedOps(self.store, design.cells.trials.max())
        self.position, self.state_size = 0, len(pilot.centre)
        coordinates = [self.next_coordinates(block) for block in design.blocks]
        working = [
            self.keep(self.loops[0], block.working(self.ops, x)) if block.narrowed else x
            for block, x in zip(design.blocks, coordinates, strict=True)
        ]
        population = self.ops.concatenate(coordinates)
        effects = [self.add_grouping(g, c, population) for g, c in enumerate(pilot.centrings)]
        free, choices = iter(self.ops.concatenate(working).items), iter(pilot.choices.tolist())
        fixed = Row(next(choices if discrete else free) for discrete in design.discrete)
        for cells, answered in self.kinds_of_cell():
            self.add_cells(cells, answered, fixed, effects)

    def next_coordinates(self, block: Block) -> Row:
        """Return a block's place in the state, and add its prior."""
        size, first = len(block.labels or [0]), self.loops[0]
        x = _loads("state", float(self.position), size)
        self.position += size
        first.term = _only(self.ops.total(block.log_prior(self.ops, x)) + Row([first.term]))
        return x

    def add_grouping(self, g: int, centrings: Sequence[Centring], population: Row) -> float:
        """Add the loop that computes a grouping's effects, and return where it leaves them."""
        grouping = self.design.groupings[g]
        spreads = [
            self.keep(self.loops[0], b.sampling_link.inverse(self.ops, self.next_coordinates(b)))
            for b in spread_blocks(grouping)
        ]
        loop = Loop(len(grouping.levels))
        traced = []
        for k, c in enumerate(centrings):
            information, score, coupling, *earlier = self.columns(
                c.information, c.score, c.coupling.T, *c.earlier[:k]
            )
            traced.append(Centring(information, score, coupling, earlier))

        coordinates = []
        for _ in grouping.effects:
            coordinates.append(_loads("state", _only(_iteration() + self.position), 1))
            self.position += loop.iterations
        start = float(self.state_size)
        effects, density = group_effects(
            self.ops, grouping, traced, population, spreads, coordinates
        )
        loop.term = _only(density)
        self.keep(loop, self.ops.concatenate(effects))
        self.loops.append(loop)
        return start

    def kinds_of_cell(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return sets of cells, each with the answers that occur in it.

        Where many cells hold one answer each, their loops need not compute the other answers.
        """
        counts = self.design.cells.counts
        single = (counts > 0).sum(axis=1) == 1
        if single.sum() < _MANY_CELLS or self.design.family.overdispersed:
            single[:] = False
        kinds = [
            (single & (counts @ only > 0), only) for only in np.eye(counts.shape[1], dtype=bool)
        ]
        kinds.append((~single, np.ones(counts.shape[1], dtype=bool)))
        return [(np.flatnonzero(cells), answered) for cells, answered in kinds if cells.any()]

    def add_cells(
        self, cells: np.ndarray, answered: np.ndarray, fixed: Row, effects: Sequence[float]
    ) -> None:
        design, layout = self.design, self.design.cell_layout
        working = {}
        for name, predictor in design.predictors.items():
            working[name] = fixed[..., predictor.index]
            if name in layout.matrices:
                (row,) = self.columns(layout.matrices[name][cells].dense)
                working[name] = self.ops.concatenate(
                    [fixed[..., element] @ row for element in predictor.elements]
                )
            elif not working[name].items:
                working[name] = Row([0.0])
        for g, (index, weights) in layout.groups.items():
            size = weights.shape[1]
            address, weight = self.columns(effects[g] + index[cells] * size, weights[cells])
            deviations = _loads("state", _only(address), size) * weight
            for k, effect in enumerate(design.groupings[g].effects):
                items, j = working[effect.parameter.name].items, effect.element
                items[j] = _only(Row([items[j]]) + deviations[..., k : k + 1])
        stimulus, counts = self.columns(design.stimulus[cells], design.cells.counts[cells])
        values = Values(self.ops, design.parameters, working)
        counts = self.ops.where(answered, counts, 0.0)
        fit = design.family.log_likelihood(self.ops, values, stimulus, counts)
        self.loops.append(Loop(len(cells), _only(fit)))

    def keep(self, loop: Loop, values: Row) -> Row:
        """Have a loop write values to a new part of the state, and return them as read back."""
        size, start = len(values.items), float(self.state_size)
        places = _loads(
            "state", start if loop is self.loops[0] else _only(_iteration() * size + start), size
        )
        self.state_size += size * loop.iterations
        for place, value in zip(places.items, values.items, strict=True):
            assert isinstance(place, Node)
            loop.writes.append((place, value))
        return places

    def columns(self, *parts: np.ndarray) -> list[Row]:
        """Store data with a row for each iteration, and return the current row of each part."""
        blocks = [np.reshape(part, (len(part), -1)) for part in parts]
        table = np.hstack(blocks)
        row = _loads(
            "tables", _only(_iteration() * table.shape[1] + self.store(table)), table.shape[1]
        )
        ends = np.cumsum([block.shape[1] for block in blocks])
        return [
            row[..., end - block.shape[1] : end] for block, end in zip(blocks, ends, strict=True)
        ]

    def store(self, table: np.ndarray) -> float:
        start = sum(map(len, self.tables))
        self.tables.append(np.ravel(table).astype(float))
        return float(start)


def _loads(array: str, address: Scalar, size: int) -> Row:
    return Row(Node("load", address, place=(array, offset)) for offset in range(size))


def _iteration() -> Row:
    return Row([Node("iteration")])


def _only(row: Row) -> Scalar:
    (item,) = scalars(row)
    return item

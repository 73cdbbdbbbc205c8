"""A design's log-posterior as loops: over the priors, over each grouping, and over the cells.

This is the density of `partial_centring.numpy_density`, built by tracing. The priors, the group
effects and the family's equation are each called once, with symbols in place of arrays, and what
they record becomes the body of a loop. So no equation is written a second time for the compiler.
"""

from collections.abc import Sequence

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.fixed import Block, Predictor
from senspy_bayes.design.group_covariance import spread_blocks
from senspy_bayes.design.indexed import IndexedMatrix
from senspy_bayes.engines.llvm.autodiff import Node, Scalar, data
from senspy_bayes.engines.llvm.codegen import Loop, Product, Tables, assemble, pad_rows, padded
from senspy_bayes.engines.llvm.instructions import LANES
from senspy_bayes.engines.llvm.machine import CompiledDensity, machine_code
from senspy_bayes.engines.llvm.traced_ops import LoopedRow, TracedOps, TracedRow, scalars
from senspy_bayes.engines.sample.partial_centring import Centring, group_effects
from senspy_bayes.engines.sample.pilot import Pilot
from senspy_bayes.families.parameters import Values

# Cells with one answer get loops of their own if there are this many. Each such loop is quicker to
# run, but is one more copy of the equation to compile.
_MANY_CELLS = 300
_DENSE_ADVANTAGE = 4  # Columns that a loop multiplies in the time of one look-up.


def compiled_density(design: Design, pilot: Pilot) -> CompiledDensity:
    """Return the log-density of the coordinates that `unpack` takes."""
    program = _Program(design, pilot)
    return compile_steps(program.steps, program.tables, program.state_size)


def compile_steps(
    steps: Sequence[Loop | Product], tables: Tables, state_size: int
) -> CompiledDensity:
    text, constants = assemble(steps, tables)
    engine = machine_code(text)
    return CompiledDensity(engine, state_size, constants, np.concatenate(tables.parts))


class _Program:
    """The steps that compute a design's log-posterior, and the layout of the state that they share.

    The state holds the sampler's coordinates, and after them what one step leaves for later ones:
    the population's working values from the address `fixed`, and each effect's values from its
    address in `effects`. `position` is the first coordinate that no step has read yet.
    """

    def __init__(self, design: Design, pilot: Pilot) -> None:
        self.design, self.tables, self.scalar_step = design, Tables(), Loop(None)
        self.steps: list[Loop | Product] = []
        self.ops = TracedOps(self.tables.store, design.cells.trials.max(), self.stage)
        self.position, self.state_size = 0, 0
        self.reserve(len(pilot.centre))
        self.fixed = self.reserve(design.size)
        self.choices = dict(zip(np.flatnonzero(design.discrete), pilot.choices, strict=True))
        for block in design.blocks:
            self.add_block(block)
        # A loop's last vector may write past its block, so single values are written afterwards.
        self.steps.append(self.scalar_step)
        self.effects = [self.add_grouping(g, c) for g, c in enumerate(pilot.centrings)]
        self.offsets: dict[int, Node] = {}
        for cells, answered in self.kinds_of_cell():
            self.add_cells(cells, answered)

    def reserve(self, size: int) -> float:
        """Return the address of a new part of the state, with room for a vector to overrun it."""
        start, self.state_size = self.state_size, self.state_size + size + LANES
        return float(start)

    def stage(self, iterations: int, values: list[Scalar]) -> list[float]:
        """Add a loop that leaves some values in the state, and return where each starts."""
        starts = [self.reserve(iterations) for _ in values]
        places = (_in_state("stream", start) for start in starts)
        self.steps.append(Loop(iterations, writes=list(zip(places, values, strict=True))))
        return starts

    def next_coordinates(self, op: str, size: int) -> Node:
        """Return the node that reads the next `size` coordinates, by "load" or by "stream"."""
        self.position += size
        return _in_state(op, float(self.position - size))

    def add_block(self, block: Block) -> None:
        """Add a block's prior, and write its working values."""
        if block.coupling:
            total = TracedRow([_in_state("load", place := self.reserve(1))])
            ones = np.ones((len(block.labels or ()), 1))
            self.steps.append(Product(ones, float(self.position), place))
            # A loop can only add a term for each coordinate. The rest of such a prior depends on
            # their sum, which a product with ones gives.
            self.scalar_step.term = _only(
                block.coupling / 2 * total * total + TracedRow([self.scalar_step.term])
            )
        if block.labels:
            loop, op = Loop(len(block.labels)), "stream"
            x: TracedRow = LoopedRow([self.next_coordinates(op, len(block.labels))])
            self.steps.append(loop)
        else:
            loop, op, x = self.scalar_step, "load", TracedRow([self.next_coordinates("load", 1)])
        loop.term = _only(block.separable.log_prior(self.ops, x) + TracedRow([loop.term]))
        working = _only(block.working(self.ops, x))
        loop.writes.append((_in_state(op, self.fixed + block.start), working))

    def add_grouping(self, g: int, centrings: Sequence[Centring]) -> list[float]:
        """Add the loop that computes a grouping's effects, and return where it leaves each."""
        grouping, spreads = self.design.groupings[g], []
        for block in spread_blocks(grouping):
            x, place = (
                TracedRow([self.next_coordinates("load", 1)]),
                _in_state("load", self.reserve(1)),
            )
            self.scalar_step.term = _only(
                block.log_prior(self.ops, x) + TracedRow([self.scalar_step.term])
            )
            self.scalar_step.writes.append((place, _only(block.sampling_link.inverse(self.ops, x))))
            # Each SD or correlation is transformed once, and then read by every iteration of the
            # loop.
            spreads.append(TracedRow([place]))

        groups = len(grouping.levels)
        # One matrix product gives the population's pull on all effects, each in whole vectors of
        # groups. Without a coupling the matrix has no rows, and the pulls stay 0.
        coupling = np.hstack([pad_rows(c.coupling) for c in centrings])
        pulls = self.reserve(coupling.shape[1])
        self.steps.append(Product(coupling if coupling.any() else coupling[:0], 0.0, pulls))
        # So `group_effects` is given the finished product as the coupling, with a population of 1.
        traced = [
            Centring(
                [TracedRow([data(each)]) for each in c.information],
                TracedRow([data(c.score)]),
                TracedRow([_in_state("stream", pulls + k * padded(groups))]),
            )
            for k, c in enumerate(centrings)
        ]
        coordinates = [TracedRow([self.next_coordinates("stream", groups)]) for _ in centrings]
        effects, density = group_effects(
            self.ops, grouping, traced, TracedRow([1.0]), spreads, coordinates
        )
        starts = [self.reserve(groups) for _ in effects]
        writes = [(_in_state("stream", s), _only(e)) for s, e in zip(starts, effects, strict=True)]
        self.steps.append(Loop(groups, _only(density), writes))
        return starts

    def kinds_of_cell(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return sets of cells, each with the answers that occur in it.

        Where many cells hold one answer each, their loops need not compute the other answers.
        """
        counts, stimulus = self.design.cells.counts, self.design.cells.stimulus
        if family := self.design.family._as_ordering():
            # Patterns of ties share a loop if they are sums of as many copies of the same term.
            forms: dict[object, list[int]] = {}
            for pattern, case in family.cases.items():
                forms.setdefault((case.term, len(case.places)), []).append(pattern)
            own = (np.flatnonzero(np.isin(stimulus, each)) for each in forms.values())
            return [(cells, counts.any(axis=0)) for cells in own if len(cells)]
        single = (counts > 0).sum(axis=1) == 1
        if single.sum() < _MANY_CELLS or self.design.family.overdispersed:
            single[:] = False
        # There is one kind for each answer that stands alone, and a last kind for all other cells.
        kinds = [
            (single & (counts @ only > 0), only) for only in np.eye(counts.shape[1], dtype=bool)
        ]
        kinds.append((~single, np.ones(counts.shape[1], dtype=bool)))
        return [(np.flatnonzero(cells), answered) for cells, answered in kinds if cells.any()]

    def add_cells(self, cells: np.ndarray, answered: np.ndarray) -> None:
        """Add a loop over some cells. It follows `Design.working`."""
        design = self.design
        working = {name: self.population(p, cells) for name, p in design.predictors.items()}
        for g, index, weights, elements in design.effects_in(design.cell_layout):
            group = data(index[cells])
            for k, effect in enumerate(design.groupings[g].effects):
                deviation = TracedRow([_in_state("gather", self.effects[g][k], group)])
                if (weights[:, k] != 1).any():  # An intercept needs no column of ones.
                    deviation = deviation * _columns(weights[cells, k, None])
                # The effect is added in place, to the one element of its parameter that it moves.
                entries, j = working[effect.parameter.name].entries, elements[k]
                entries[j] = _only(TracedRow([entries[j]]) + deviation)
        values = Values(self.ops, design.parameters, working)
        # Answers that never occur get the constant 0, so their terms drop out while tracing.
        counts = self.ops.where(answered, _columns(design.cells.counts[cells]), 0.0)
        stimulus = _columns(design.stimulus[cells])
        fit = design.family.log_likelihood(self.ops, values, stimulus, counts)
        self.steps.append(Loop(len(cells), _only(fit)))

    def population(self, predictor: Predictor, cells: np.ndarray) -> TracedRow:
        """Return a parameter's working values before group effects."""
        if not predictor.encoder:
            return (
                self.coordinates(predictor.index) if len(predictor.constant) else TracedRow([0.0])
            )
        layout, name = self.design.cell_layout, predictor.parameter.name
        matrices = layout.placed[name].places if name in layout.placed else [layout.matrices[name]]
        return self.ops.concatenate([self.product(predictor, each[cells]) for each in matrices])

    def product(self, predictor: Predictor, matrix: IndexedMatrix) -> TracedRow:
        """Return a design matrix's current row times the coordinates of each element."""
        if matrix.shape[1] <= _DENSE_ADVANTAGE * matrix.index.shape[1]:
            row = _columns(matrix.dense)
            return self.ops.concatenate([self.coordinates(e) @ row for e in predictor.elements])
        # A wide, sparse matrix is kept as each row's few columns and weights, as `IndexedMatrix`.
        index, weights, parts = _columns(matrix.index), _columns(matrix.weights), []
        for element in predictor.elements:
            start = self.fixed + element.start
            entries = TracedRow(_in_state("gather", start, column) for column in index.entries)
            if matrix.offset.any():
                # The offset's product with the coordinates is the same in all cells, so it is made
                # once. It goes with the first entry, which is the intercept's.
                if element.start not in self.offsets:
                    target = self.reserve(1)
                    self.steps.append(Product(matrix.offset[:, None], start, target))
                    self.offsets[element.start] = _in_state("load", target)
                shift = TracedRow([self.offsets[element.start]])
                entries.entries[0] = _only(entries[..., :1] + shift)
            parts.append(entries @ weights)
        return self.ops.concatenate(parts)

    def coordinates(self, index: slice) -> TracedRow:
        """Return population coordinates as reads of the state, or as constants for choices."""
        return TracedRow(
            float(self.choices[j]) if j in self.choices else _in_state("load", self.fixed + j)
            for j in range(index.start, index.stop)
        )


def _in_state(op: str, *address: Scalar) -> Node:
    return Node(op, *address, label="state")


def _columns(table: np.ndarray) -> TracedRow:
    """Return the current row of a table that has one for each iteration."""
    return TracedRow(map(data, table.T))


def _only(row: TracedRow) -> Scalar:
    (entry,) = scalars(row)
    return entry

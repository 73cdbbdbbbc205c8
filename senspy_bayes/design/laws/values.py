"""The values that a design's laws take, and where they leave their parameters' ranges."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from senspy_bayes.design.design import Design, Layout, ParameterValues
from senspy_bayes.families.parameters import Law, Parameter

# So many points, this far apart in working units, show whether a law can cross a value.
_PROBES, _PROBE_SD = 200, 3.0
_MOST_CELLS = 500


def law_words(law: Law) -> str:
    """Return a law for a sentence, as in "the law for d′, `rate * week`"."""
    text = law.text.removeprefix("= ") if law.inputs[1:] else law.text  # A bare number is no law.
    return f"the law for {law.governs.spoken}, `{text}`"


def law_columns(design: Design, law: Law) -> list[Hashable]:
    """Return the columns of the cells that stand in an equation."""
    inputs = (design.parameter(name) for name in law.inputs)
    return [p.column for p in inputs if p.column is not None and p.part_of]


def law_parameters(design: Design, law: Law) -> list[Parameter]:
    """Return the parameters that an equation brought with it."""
    inputs = (design.parameter(name) for name in law.inputs)
    return [p for p in inputs if p.part_of and not p.choices]


def laws_behind(design: Design, needs: Iterable[str]) -> list[Law]:
    """Return the laws through which a quantity with these `needs` gets its value."""
    needed = set(needs)
    return [law for name, law in design.laws.items() if set(design.sources([name])) <= needed]


def columns_along(design: Design, needs: Iterable[str]) -> list[Hashable]:
    """Return the columns that stand in the laws behind a quantity."""
    laws = laws_behind(design, needs)
    return list(dict.fromkeys(column for law in laws for column in law_columns(design, law)))


def task_needs(design: Design, needs: Sequence[str]) -> tuple[str, ...]:
    """Return a quantity's `needs` with each governed parameter back in the place of its law's."""
    governed = [law.governs.name for law in laws_behind(design, needs)]
    owners = (design.parameter(name).part_of for name in needs)
    names = (owner if owner in governed else n for n, owner in zip(needs, owners, strict=True))
    return tuple(dict.fromkeys(names))


def restates_a_law(design: Design, name: str) -> bool:
    """Return whether a quantity is a governed one whose law has parameters to show instead."""
    return name in design.laws and bool(law_parameters(design, design.laws[name]))


def law_values(design: Design, law: Law, layout: Layout, points: ParameterValues) -> np.ndarray:
    """Return a law's values as (points, rows or 1). They are NaN outside its parameter's range."""
    with np.errstate(all="ignore"):
        return np.asarray(law.value(design.values(layout, points)))[..., 0]


def leaves_a_range(design: Design, points: ParameterValues) -> np.ndarray:
    """Mark the points at which some law leaves its parameter's range, in any cell."""

    def leaves(law: Law) -> np.ndarray:
        parts = points.chunks(10 * len(design.cells))
        values = (law_values(design, law, design.cell_layout, part) for part in parts)
        return np.concatenate([np.isnan(each).any(axis=1) for each in values])

    return np.any([np.zeros(len(points), dtype=bool), *map(leaves, design.laws.values())], axis=0)


def probes(design: Design) -> ParameterValues:
    """Return the population's values, scattered widely over all that their ranges allow."""
    scattered = np.random.default_rng(0).normal(0, _PROBE_SD, (_PROBES, design.size))
    return ParameterValues(design.from_sampling_scale(np.where(design.discrete, 1.0, scattered)))


def null_is_a_floor(design: Design) -> bool:
    """Return whether a law keeps the parameter of the family's null from falling below it.

    A power law does that to a d′ that could otherwise have either sign.
    """
    null = design.family.null
    if null is None or null.parameter not in design.laws:
        return False
    law, points = design.laws[null.parameter], probes(design)
    cells = slice(None, None, 1 + len(design.cells) // _MOST_CELLS)
    layout = design.cell_layout.typical[cells]
    return not (law_values(design, law, layout, points) < null.value).any()


def shape_is_idle(design: Design) -> bool:
    """Return whether a law has a parameter without effect under the null, as an exponent is."""
    null = design.family.null
    if null is None or not null_is_a_floor(design):
        return False
    return len(law_parameters(design, design.laws[null.parameter])) > 1

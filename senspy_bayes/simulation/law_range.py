"""Keeping a simulation within the range of each parameter that follows a law.

Outside it the likelihood is 0, so the model has no such people. They are drawn again, which is
rejection sampling from the population as the model has it.
"""

from collections.abc import Callable

import numpy as np

from senspy_bayes.design.design import Design, ParameterValues
from senspy_bayes.design.likelihood import undefined_cells
from senspy_bayes.design.words import all_members, and_list, condition_names
from senspy_bayes.support.errors import DataError, warn
from senspy_bayes.support.messages import doubt

_ATTEMPTS = 200  # If a tenth of all people are in range, one in a billion fails so many times.
_NOTABLE_SHARE = 0.02  # Cutting this much off a normal's tail takes about 5% off its SD.


def refuse_values_outside(design: Design, point: ParameterValues) -> None:
    """Refuse population values at which an equation leaves its range, and say where it does."""
    values = design.values(design.cell_layout, point)
    for name, law in design.laws.items():
        with np.errstate(all="ignore"):
            outside = np.flatnonzero(np.isnan(values[name]))
            found = np.ravel(law.unchecked(values))
        if not len(outside):
            continue
        where, frame = "", design.cells.frame
        if frame is not None and (columns := design.columns_behind(name)):
            where = f" for {condition_names(frame[columns].iloc[outside[:1]])[0]}"
        value = found[outside[0]]
        gives = "has no value" if np.isnan(value) else f"gives {value:.3g}"
        reason = "" if np.isnan(value) else f", which {law.governs.spoken} cannot be"
        raise DataError(
            f"At these values the equation for {name}, {law.text!r}, {gives}{where}{reason}."
        )


def redraw_outside(
    design: Design,
    points: ParameterValues,
    draw: Callable[[ParameterValues], ParameterValues],
) -> float:
    """Give new effects to the groups at which a law leaves its range, and return their share.

    `draw` returns some points with other effects for all their groups.
    """
    if not (design.laws and design.groupings):
        return 0.0
    pending = np.arange(len(points))
    redrawn = [np.zeros(group.effects.shape[:2], dtype=bool) for group in points.groups]
    for _ in range(_ATTEMPTS):
        outside = undefined_cells(design, points[pending])
        pending, outside = pending[outside.any(axis=1)], outside[outside.any(axis=1)]
        if not len(pending):
            return max(float(marked.mean()) for marked in redrawn)
        fresh = draw(points[pending])
        for g, index, weights in design.cell_layout.memberships():
            row, cell = np.nonzero(outside & weights.any(axis=1))
            place = pending[row], index[cell]
            points.groups[g].effects[place] = fresh.groups[g].effects[row, index[cell]]
            redrawn[g][place] = True
    raise DataError(
        f"At these values nearly all {all_members(design)} would have {_governed(design)} outside "
        "its range. Make the SDs smaller, or move the other values away from its end."
    )


def warn_if_many_redrawn(design: Design, share: float) -> None:
    if share > _NOTABLE_SHARE:
        warn(
            doubt(
                "groups_redrawn",
                "The equation took {quantity} outside its range for {share:.0%} of the simulated "
                "{members}. They were drawn again, so the {members} differ less than their SDs "
                "say, and their mean is shifted.",
                quantity=_governed(design),
                share=share,
                members=all_members(design),
            )
        )


def _governed(design: Design) -> str:
    every = [law.governs for law in design.laws.values()]
    bounded = [p for p in every if np.isfinite(p.link.bounds).any()]
    return and_list([p.spoken for p in bounded or every])

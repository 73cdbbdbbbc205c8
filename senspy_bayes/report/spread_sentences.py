"""How much people, or items, differ in a quantity, and how well their estimates show it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from senspy_bayes.design.design import Design
from senspy_bayes.design.formula import INTERCEPT, is_centred
from senspy_bayes.design.groups import Grouping
from senspy_bayes.design.words import members, people, scale_of
from senspy_bayes.estimates.columns import determines
from senspy_bayes.estimates.grid_request import GridRequest
from senspy_bayes.estimates.people.reliability import reliability_table
from senspy_bayes.estimates.reference_grid import make_grid
from senspy_bayes.inference.estimands import of_group_sd
from senspy_bayes.inference.fit_state import FitState
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.report.effects import TermEffects, Value, values_of
from senspy_bayes.report.phrases import (
    Voice,
    columns_text,
    number,
    sentence,
)
from senspy_bayes.support.errors import DataError


@dataclass(frozen=True)
class SpreadWriter:
    """Writes of the SDs of one quantity, which has these `values` in its conditions."""

    fit: FitState
    voice: Voice
    effects: TermEffects
    values: Sequence[Value]

    def sentences(self) -> Iterator[str]:
        """Say how much people, or items, differ in the quantity."""
        fit, name = self.fit, self.effects.source
        for g, grouping in enumerate(fit.design.groupings):
            names = [effect.name for effect in grouping.effects]
            if name is None or name not in names or not self._is_overall(name, grouping.columns):
                continue
            found = fit.inference.summarise(of_group_sd(g, names.index(name)), fit.level(None))
            (sd,) = values_of(found)
            if np.isfinite(sd.estimate):
                yield self._spread(name, grouping, sd)

    def reliability(self) -> Iterator[str]:
        """Say how reliable people's estimates are, if the model has any."""
        try:
            table = reliability_table(self.fit, self.voice.quantity, GridRequest())
        except DataError:
            return
        if table["estimate"].isna().all():
            return
        lowest = Value(*table.loc[table["estimate"].idxmin(), ["estimate", "lower", "upper"]])
        yield sentence(
            f"the estimates of {self.voice.quantity.spoken} for single "
            f"{people(self.fit.design).many} had a reliability of {self.voice.stated(lowest)}"
            + (", in the condition where it was lowest" if len(table) > 1 else "")
        )

    def _is_overall(self, name: str, columns: tuple[Hashable, ...]) -> bool:
        """Return whether a group's intercept is its mean, and not its value in one condition."""
        formula = self.fit.specification.formulas.get(name)
        groups = [g for g in formula.groups if set(g.columns) == set(columns)] if formula else []
        return all(term == INTERCEPT or is_centred(term) for g in groups for term in g.terms)

    def _spread(self, name: str, grouping: Grouping, sd: Value) -> str:
        design, voice = self.fit.design, self.voice
        link, who = design.predictors[name].parameter.link, members(design, grouping).one
        scale = scale_of(link)
        of = voice.quantity.spoken
        # A quantity in proportion to its parameter has the same SD on a log scale.
        if name != voice.quantity.name and link.kind not in ("log", "identity", "log10"):
            of = design.predictors[name].parameter.spoken
        said = f"the between-{who} SD of {of} was {voice.stated(sd)}"
        said += f" on the {scale} scale" if scale else ""
        # What people differ by, such as their group or their age, is no part of this SD.
        if own := _own_columns(design, name, grouping):
            return sentence(f"after allowing for {columns_text(own)}", said)
        # An SD on a link scale means little until it is turned into the quantity's own values.
        if not (
            scale and grouping.distribution.normal and (ends := self._one_sd(name, sd.estimate))
        ):
            return sentence(said)
        mean = ", averaged over conditions" if len(self.values) > 1 else ""
        return sentence(
            f"{said}; one SD below and above the typical {who}, {voice.quantity.spoken} was "
            f"{ends[0]} and {ends[1]}{mean}"
        )

    def _one_sd(self, name: str, sd: float) -> list[str] | None:
        """Return the quantity one SD either side of the typical value, if the two differ."""
        design, link = self.fit.design, self.fit.design.predictors[name].parameter.link
        if name not in design.quantities or set(design.relative_columns) & set(
            design.predictors[name].columns
        ):
            return None
        grid = make_grid(design, name, GridRequest(average_over=()))
        with np.errstate(all="ignore"):
            natural = self.fit.inference.summarise(grid.estimand, None).estimate
            typical = link.forward(numpy_ops, natural).mean()
        reach = sd / (link.unit or 1)
        ends = np.sort(self.effects.at_working(name, [typical - reach, typical + reach]))
        like = next((value for value in self.values if value.is_known), None)
        texts = [number(end, like) for end in ends]
        return texts if np.isfinite(ends).all() and texts[0] != texts[1] else None


def _own_columns(design: Design, parameter: str, grouping: Grouping) -> list[Hashable]:
    """Return the predictors of a parameter that have one value for each member of a grouping."""
    frame = design.cells.frame
    assert frame is not None
    columns = (c for c in design.predictors[parameter].columns if c in frame)
    return [c for c in columns if determines(frame.dropna(subset=[c]), grouping.columns, c)]

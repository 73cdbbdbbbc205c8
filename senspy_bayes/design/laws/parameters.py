"""A model's parameters once its laws are in: each law's own, in the place of what it governs.

The engines then see only ordinary parameters. A law's columns come as known ones, and `Values`
computes the governed parameter from both when the family's equation asks for it.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from senspy_bayes.design.cells import Cells, distinct_rows
from senspy_bayes.design.design import acts_in
from senspy_bayes.design.formula import Formula
from senspy_bayes.design.items.columns import ITEM, Items
from senspy_bayes.design.items.law import item_numbers, shown_items
from senspy_bayes.design.laws.equation import Equation, equation_value, law_calls, parse_equation
from senspy_bayes.design.laws.named import NamedLaw, from_prior, logarithm_of
from senspy_bayes.design.laws.names import whole_law, with_default_priors
from senspy_bayes.design.laws.spelling import spelt
from senspy_bayes.design.laws.starts import with_starts
from senspy_bayes.design.presentation import Presentation
from senspy_bayes.design.priors import ChosenPriors, Priors
from senspy_bayes.design.words import and_list
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Law, Parameter, Values
from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import Link
from senspy_bayes.numerics.ops import Array
from senspy_bayes.support.errors import DataError, listing
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.expressions import Constant, FunctionCall, Node
from senspy_bayes.tables.labels import fold

_WIDEST_RANGE = 2.0**20  # Of a column's values, as multiples of the unit that they are kept in.


def model_parameters(
    family: Family,
    presentation: Presentation,
    cells: Cells,
    formulas: Mapping[str, Formula],
    priors: Priors | None,
) -> tuple[Parameter, ...]:
    """Return a bound family's parameters, with those of any laws among the formulas."""
    own = family.parameters()
    equations = {name: f.equation for name, f in formulas.items() if f.equation}
    if not equations:
        return own
    chosen = ChosenPriors(priors)
    laws = {
        p.name: _Binding(family, presentation.items, cells, p, equations[p.name])
        for p in own
        if p.name in equations
    }
    new: dict[str, Parameter] = {}
    for law in laws.values():
        new = law.with_default_priors() | new
    found: dict[str, Parameter] = {}
    for parameter in own:
        if parameter.name not in laws:
            found[parameter.name] = parameter
            continue
        for name in laws[parameter.name].new_names():
            declared = found.get(name) or new.get(name) or _from_its_prior(name, chosen)
            shared_with_noise = name in found and not declared.signal_only
            found[name] = replace(
                declared,
                part_of=declared.part_of or parameter.name,
                signal_only=parameter.signal_only and not shared_with_noise,
            )
    if not any(p.prior for p in found.values()):
        raise DataError(
            f"The equation for {next(iter(laws))} has no parameter, which leaves nothing to "
            "estimate. Names in it that are not columns are parameters."
        )
    known = [parameter for law in laws.values() for parameter in law.known_parameters()]
    parameters = (*found.values(), *known)
    return with_starts(parameters, law_inputs(parameters, family, presentation, cells), chosen)


def _from_its_prior(name: str, chosen: ChosenPriors) -> Parameter:
    if (prior := chosen.get(name)) is None:
        raise DataError(Message("{name!r} needs a prior, in {@priors}.", name=name))
    return from_prior(name, prior)


def unidentified_law(
    family: Family,
    presentation: Presentation,
    cells: Cells,
    formulas: Mapping[str, Formula],
    lost: Sequence[Parameter],
) -> DataError:
    """Return the error for a design in which some parameters, a law's among them, are `lost`."""
    name = next(p.part_of for p in lost if p.part_of)
    governed = next(p for p in family.parameters() if p.name == name)
    equation = formulas[name].equation
    assert equation is not None
    names, count = and_list([f"`{p.name}`" for p in lost]), len(equation.parameter_names)
    fault = f"tell {names} apart" if lost[1:] else f"determine {names}"
    levels = _Binding(family, presentation.items, cells, governed, equation).frame.drop_duplicates()
    if others := [p for p in lost if p.part_of != name]:
        cause = (
            f"a change in the law can be undone by one in {others[0].spoken}. Put a number in "
            "place of a parameter"
        )
    elif len(levels.columns) and (levels != 0).any(axis=1).sum() < count:
        tested = and_list([f"{column!r} only at {listing(levels[column])}" for column in levels])
        cause = f"it has {tested}. Test more values, or put a number in place of a parameter"
    else:
        cause = (
            "other values would predict the same answers to all its trials. Put a number in place "
            "of a parameter, or simplify their formulas"
        )
    return DataError(
        f"With the equation for {name}, {str(equation)!r}, this design cannot {fault}: {cause}."
    )


def law_inputs(
    parameters: Sequence[Parameter], family: Family, presentation: Presentation, cells: Cells
) -> dict[str, np.ndarray]:
    """Return the working values (cells, 1) of the laws' known parameters.

    A law does not act where one of its columns is empty. Such rows get an error of their own.
    """
    inputs: dict[str, np.ndarray] = {}
    for governed in (p.law.governs for p in parameters if p.law):
        known = [p for p in parameters if p.part_of == governed.name and p.choices]
        numbers = cells.labels[[p.column for p in known if p.column is not None]].to_numpy(float)
        used = acts_in(governed, family, cells)
        used &= np.isfinite(numbers).all(axis=1)
        for p in known:
            predictor = presentation.predictor(p, (), cells, used, ChosenPriors(None))
            inputs[p.name] = np.ones((len(cells), 1))
            if predictor.encoder:
                inputs[p.name] = predictor.matrix(cells.labels[used]).placed_in(used).dense
    return inputs


class _Binding:
    """One equation, and in `frame` the values that its columns have where it acts."""

    def __init__(
        self,
        family: Family,
        items: Items | None,
        cells: Cells,
        governed: Parameter,
        equation: Equation,
    ) -> None:
        self.family, self.governed, self.equation = family, governed, equation
        self.items = items if governed.by_item else None
        self.tree = parse_equation(equation.text)
        self.only_on_signal = governed.signal_only and family.stimulus_kind == "binary"
        self._refuse_what_it_cannot_govern()
        self.columns = [c for c in equation.labels if not (self.items and c == ITEM)]
        frame = cells.labels[self.columns]
        for column in self.columns:
            self._refuse_labels(frame[column])
        used = acts_in(governed, family, cells)
        self.frame = frame[used & np.isfinite(frame.to_numpy(float)).all(axis=1)].astype(float)
        if not len(self.frame):
            raise DataError(
                f"The equation for {governed.name} has no trials in which "
                f"{listing(self.columns)} has a value."
            )
        if self.items:
            numbers = pd.DataFrame({ITEM: item_numbers(self.items)})
            self.frame = distinct_rows(self.frame).merge(numbers, how="cross")
        for call in law_calls(self.tree):
            call.arguments.append(Constant(float(self._x_of(call).min())))

    def _refuse_what_it_cannot_govern(self) -> None:
        name, first = self.governed.name, self.family.parameters()[0]
        if self.items and ITEM not in self.equation.labels:
            raise DataError(
                f"The equation for {name} gives all items the same value, which no comparison can "
                "show. Make it a function of the item, as in '= power(item, unit, exponent)'."
            )
        if first.by_item and first.name in self.equation.parameter_names:
            raise DataError(f"The equation for {name} cannot use {first.name}: each item has one.")
        blind = first.signal_only and self.family.stimulus_kind == "binary"
        if first.name in self.equation.parameter_names and blind and not self.only_on_signal:
            raise DataError(
                f"The equation for {name} uses {first.name}, which the "
                f"{self.family.stimulus_names[0]} trials do not have, although they have {name}."
            )

    def _refuse_labels(self, values: pd.Series) -> None:
        if isinstance(values.dtype, pd.CategoricalDtype):
            labels = values.dropna().unique()
            words = labels[pd.isna(pd.to_numeric(labels.astype(str), errors="coerce"))]
            raise DataError(
                f"The equation for {self.governed.name} needs numbers, but column "
                f"{values.name!r} holds {listing(words if len(words) else labels, most=4)}. For a "
                "value by condition, give one of the equation's parameters that column as its "
                "formula."
            )

    def _x_of(self, call: FunctionCall) -> np.ndarray:
        """Return the values of a named law's first argument, which holds only columns."""
        columns = {name: self.frame[label].to_numpy() for name, label in self.equation.columns}
        x = np.atleast_1d(equation_value(call.arguments[0], numpy_ops, columns.__getitem__))
        if not (np.isfinite(x).all() and x.any()):
            fault = "is 0 on all trials" if np.isfinite(x).all() else "has no value on some trials"
            raise DataError(
                f"In the equation for {self.governed.name}, the first argument of "
                f"{call.function}() {fault}. Check {listing(self.equation.labels)}."
            )
        return x

    def new_names(self) -> list[str]:
        own = [p.name for p in self.family.parameters()]
        return [name for name in self.equation.parameter_names if name not in own]

    def with_default_priors(self) -> dict[str, Parameter]:
        """Return the parameters that named laws declare."""
        whole, found = whole_law(self.tree, self.governed), {}
        for name, (call, role) in with_default_priors(self.tree, self.governed).items():
            value = None
            if call is whole:
                value = self.governed if call is self.tree else logarithm_of(self.governed)
            x = spelt(call.arguments[0])
            column = str(dict(self.equation.columns).get(x, x))
            law = NamedLaw(call.function, self._x_of(call), column, value)
            found[name] = law.parameter(role, name)
        return found

    def known_parameters(self) -> list[Parameter]:
        """Return one for each column, and one that carries the law and is 1 where it acts."""
        name = self.governed.name
        carrier = Parameter(
            f"law of {name}",
            choices=(1.0,),
            by_subject=False,
            signal_only=self.only_on_signal,
            part_of=name,
        )
        columns = {
            label: replace(
                carrier, name=f"{label} for {name}", link=self._link_of(label), column=label
            )
            for label in self.columns
        }
        shown = shown_items(self.items, name) if self.items else []
        value = _Value(
            self.governed,
            self.tree,
            {
                spelling: columns[label].name
                for spelling, label in self.equation.columns
                if label in columns
            },
            {columns[label].name: float(self.frame[label].iloc[0]) for label in columns},
            carrier.name,
            self.only_on_signal,
            [(number.name, weight.name) for number, weight in shown],
        )
        known = [*columns.values(), *(each for pair in shown for each in pair)]
        inputs = (*self.equation.parameter_names, *(p.name for p in known), carrier.name)
        decays = [call for call in law_calls(self.tree) if call.function == "exponential"]
        law = Law(
            self.governed,
            str(self.equation),
            inputs,
            value.unchecked,
            value.checked,
            origins=tuple(float(self._x_of(call).min()) for call in decays),
            line_span=self._line_span(),
        )
        return [*known, replace(carrier, law=law)]

    def _line_span(self) -> tuple[float, float] | None:
        declared = with_default_priors(self.tree, self.governed).values()
        calls = {role: call for call, role in declared}
        if not {"floor", "fraction"} <= set(calls):
            return None
        x = self._x_of(calls["floor"])
        return float(x.min()), float(x.max())

    def _link_of(self, column: Hashable) -> Link:
        """Keep a column in a unit near its smallest size. A power of 2 changes no digit."""
        sizes = np.abs(self.frame[column].to_numpy())
        least = max(sizes[sizes > 0].min(), sizes.max() / _WIDEST_RANGE) if sizes.any() else 1.0
        return Link(unit=2.0 ** np.floor(np.log2(least)))


@dataclass(frozen=True)
class _Value:
    """The governed parameter as a function of `Values`.

    `known` has the known parameter of each spelling of a column. If the law acts `only_on_signal`
    trials, its `carrier` is 0 on the others, and the columns there take their `stand_ins`. In a
    scale, `shown` has the known parameters of each item's number and weight.
    """

    governed: Parameter
    tree: Node
    known: Mapping[str, str]
    stand_ins: Mapping[str, float]
    carrier: str
    only_on_signal: bool
    shown: Sequence[tuple[str, str]]

    def unchecked(self, values: Values) -> Array:
        def where_it_acts(value: Array, otherwise: float) -> Array:
            if not self.only_on_signal:
                return value
            return values.ops.where(values[self.carrier] > 0, value, otherwise)

        def value_of(name: str, item: str = "") -> Array:
            if known := self.known.get(name):
                return where_it_acts(values[known], self.stand_ins[known])
            return values[item if item and fold(name) == ITEM else name]

        if self.shown:
            return sum(
                values[weight] * equation_value(self.tree, values.ops, partial(value_of, item=item))
                for item, weight in self.shown
            )
        value = equation_value(self.tree, values.ops, value_of)
        if isinstance(value, float):  # A constant needs the axes that any parameter has.
            value = value * values[self.carrier]
        return where_it_acts(value, float(self.governed.link.inverse(numpy_ops, 0.0)))

    def checked(self, values: Values) -> Array:
        """Return NaN outside the parameter's range, which every engine takes for impossible."""
        value, (low, high) = self.unchecked(values), self.governed.link.bounds
        if np.isfinite(low):
            value = values.ops.where(value < low, np.nan, value)
        return values.ops.where(value > high, np.nan, value) if np.isfinite(high) else value

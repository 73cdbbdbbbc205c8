"""Reading an equation: which of its names are columns, and which are parameters.

A name is a column if the table has one, and otherwise a parameter. Where it could be meant as
either, the user is asked.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from senspy_bayes.design.laws.equation import (
    LAWS,
    Equation,
    is_name,
    law_calls,
    names_in,
    parse_equation,
)
from senspy_bayes.design.laws.named import SHAPE_ROLES
from senspy_bayes.design.variables import ANSWERS, ARVIZ_DIMS, CHECKSUMS
from senspy_bayes.families.base import Family
from senspy_bayes.families.parameters import Parameter
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.messages import Message
from senspy_bayes.tables.expressions import FunctionCall, Node, Token
from senspy_bayes.tables.labels import find_column, fold

# Keys of `priors=`, quantities that verdicts ask for, and the names of data in PyMC and ArviZ.
_RESERVED = (
    *("sd", "cor", "d_prime", "pc", "pd", "threshold"),
    *("cell", "answer", "counts", "stimulus", ANSWERS, CHECKSUMS, *ARVIZ_DIMS),
)


class Role(NamedTuple):
    """A name's place in a `call` of a named law, which brings its prior."""

    call: FunctionCall
    role: str


def is_equation(text: object) -> bool:
    return isinstance(text, str) and text.lstrip().startswith("=")


def starts_with_law(text: object) -> bool:
    """Whether a formula opens with a named law, and so lacks its equals sign."""
    return isinstance(text, str) and bool(re.match(rf"\s*({'|'.join(LAWS)})\s*\(", text))


def whole_law(tree: Node, governed: Parameter) -> FunctionCall | None:
    """Return the named law that gives a parameter, or inside exp() its logarithm, if one does."""
    if isinstance(tree, FunctionCall) and tree.function == "exp" and governed.link.bounds[0] == 0:
        (tree,) = tree.arguments
    return tree if isinstance(tree, FunctionCall) and tree.function in LAWS else None


def roles_in(tree: Node) -> dict[str, Role]:
    """Return the names that stand alone where a named law takes a parameter."""
    roles: dict[str, Role] = {}
    for call in law_calls(tree):
        for role, argument in zip(LAWS[call.function], call.arguments[1:], strict=False):
            if isinstance(argument, Token) and argument.kind == "word" and is_name(argument):
                roles.setdefault(argument.text, Role(call, role))
    return roles


def with_default_priors(tree: Node, governed: Parameter) -> dict[str, Role]:
    """Return those that the law has a prior for. A part of an equation may have any size."""
    whole = whole_law(tree, governed)
    return {
        name: each
        for name, each in roles_in(tree).items()
        if each.call is whole or each.role in SHAPE_ROLES
    }


def read_equations(
    family: Family,
    parameters: Sequence[Parameter],
    texts: Mapping[str, str],
    columns: Collection[Hashable],
    priors: Collection[str],
) -> dict[str, Equation]:
    """Return the equations among some parameters' formulas. `priors` are the keys that have one."""
    own = {p.name: p for p in parameters}
    governed = {name: own[name] for name in own if is_equation(texts.get(name))}
    bodies = {name: texts[name].strip()[1:].strip() for name in governed}
    trees = {name: parse_equation(body, name) for name, body in bodies.items()}
    by_default = [n for name in trees for n in with_default_priors(trees[name], own[name])]
    reader = _Reader(family, own, columns, {*priors, *by_default}, {*priors, *texts})
    found = {name: reader.equation(governed[name], bodies[name], trees[name]) for name in trees}
    try:
        TopologicalSorter({name: each.parameter_names for name, each in found.items()}).prepare()
    except CycleError as error:
        raise DataError(
            f"The equation for {error.args[1][0]} depends on {error.args[1][0]} itself. Give the "
            "parameter inside it another name."
        ) from None
    return found


@dataclass(frozen=True)
class _Reader:
    """`with_priors` are the names that have a prior, and `declared` those with one or a formula."""

    family: Family
    own: Mapping[str, Parameter]
    columns: Collection[Hashable]
    with_priors: Collection[str]
    declared: Collection[str]

    def equation(self, governed: Parameter, text: str, tree: Node) -> Equation:
        if not governed.takes_formula:
            raise DataError(
                f"{governed.name} is not one number to estimate, so it cannot follow an equation. "
                f"These can: {listing(n for n, p in self.own.items() if p.takes_formula)}."
            )
        roles, columns = roles_in(tree), {}
        in_x = [token for call in law_calls(tree) for token in names_in(call.arguments[0])]
        certain = {token.text for token in names_in(tree) if token in in_x or token.kind != "word"}
        if twice := [name for name in roles if name in certain]:
            raise DataError(
                f"In the equation for {governed.name}, {twice[0]!r} stands both for a column and "
                "for a parameter of the law. Give the parameter another name."
            )
        for token in names_in(tree):
            name = token.text
            if token in in_x or self.is_column(token, governed, has_role=name in roles):
                columns[name] = find_column(self.columns, name, "equation's")
            else:
                self.check_parameter(name, governed, has_role=name in roles)
        return Equation(text, tuple(columns.items()))

    def is_column(self, token: Token, governed: Parameter, *, has_role: bool) -> bool:
        name = token.text
        meant_as_parameter = has_role or name in self.declared or name in self.own
        if token.kind == "column" or not name.isidentifier():
            return True
        if meant_as_parameter and name in self.columns:
            raise DataError(
                f"In the equation for {governed.name}, {name!r} could be a parameter or the column "
                "of that name. Give the parameter another name, or put `backticks` around the "
                "column."
            )
        return not meant_as_parameter and fold(name) in map(fold, self.columns)

    def check_parameter(self, name: str, governed: Parameter, *, has_role: bool) -> None:
        # An equation may use the main parameter, as when σ grows with d′. Any other of the task's
        # names is more likely a coincidence, as when a time constant is called tau.
        if name == next(iter(self.own)) and not has_role:
            return
        if name in self.own or name in self.taken():
            raise DataError(
                f"In the equation for {governed.name}, {name!r} is a name that this model already "
                "uses for something else. Give the parameter another name."
            )
        if name not in self.with_priors:
            raise DataError(
                Message(
                    "In the equation for {governed}, {name!r} is not a column of the table, and "
                    "has no prior.{suggestion} If it is a parameter, give it one, as in "
                    "{@priors=example}. What the prior allows is the parameter's range, under ML "
                    "too. The columns are {columns}.",
                    governed=governed.name,
                    name=name,
                    suggestion=did_you_mean(name, [*self.columns, *self.with_priors]),
                    example={name: "HalfNormal(1)"},
                    columns=listing(self.columns, most=20),
                )
            )

    def taken(self) -> list[str]:
        """Return the names that reports rely on. Any other quantity gives way to the user's."""
        family = self.family
        reported = [quantity.name for quantity in family.derived() if quantity.summary]
        topics = [topic.quantity for topic in family._topics()]
        return [*_RESERVED, *family.highlights, *reported, *topics]

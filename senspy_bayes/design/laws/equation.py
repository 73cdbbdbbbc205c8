"""The text of an equation, its tree, and its value in `Ops`. It is parsed, and never run."""

import operator
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from senspy_bayes.numerics import numpy_ops
from senspy_bayes.numerics.links import log_expit
from senspy_bayes.numerics.ops import Array, Ops
from senspy_bayes.support.limits import check_limit
from senspy_bayes.tables.expressions import (
    ORDERINGS,
    Alternatives,
    ArithmeticParser,
    BinaryOperation,
    Condition,
    FunctionCall,
    Node,
    Token,
    evaluate,
)

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MOST_MULTIPLIED = 8  # A whole power up to this is a product, whose base may be negative.
_SERIES_BELOW = 0.007  # Here 1 − exp(−t) and five terms of its series both have 13 digits.


def _power(ops: Ops, base: Array, exponent: Array) -> Array:
    """Return base^exponent. Where the base is 0, so are the value and all its derivatives."""
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _MOST_MULTIPLIED:
        product = reduce(operator.mul, [base] * abs(int(exponent)), np.float64(1))
        return product if exponent >= 0 else 1 / product
    positive = base > 0
    value = ops.exp(exponent * ops.log(ops.where(positive, base, 1.0)))
    at_zero = ops.where(exponent > 0, 0 * base, np.nan)
    return ops.where(positive, value, ops.where(base < 0, np.nan, at_zero))


def _exponential(
    ops: Ops, x: Array, initial: Array, final: Array, time: Array, smallest: float
) -> Array:
    """Return the mean of both ends, weighted by the share of the change that is left or done.

    Data on a straight line take `final` and `time` to infinity together. So no difference of large
    numbers may be taken, and the share that is done must keep its digits when it is tiny.
    """
    t = (x - smallest) / time
    left, early = ops.exp(-t), ops.where(t < 0, -t, t) < _SERIES_BELOW
    small = ops.where(early, t, 0.0)
    series = small * (1 - small / 2 * (1 - small / 3 * (1 - small / 4 * (1 - small / 5))))
    return initial * left + final * ops.where(early, series, 1 - left)


# The named laws, with what their arguments after x are. `parameters` gives each call one more
# argument, the smallest x in the data.
LAWS = {
    "power": ("unit", "exponent"),
    "proportional": ("rate",),
    "exponential": ("initial", "final", "time"),
    "weber": ("floor", "fraction"),
}
_STEPS: dict[str, Callable[..., Array]] = {
    "power": lambda ops, x, unit, exponent, _: _power(ops, x / unit, exponent),
    "proportional": lambda ops, x, rate, _: rate * x,
    "exponential": _exponential,
    "weber": lambda ops, x, floor, fraction, _: floor + fraction * x,
    "exp": lambda ops, x: ops.exp(x),
    "log": lambda ops, x: ops.log(x),
    "log10": lambda ops, x: ops.log(x) / np.log(10),
    "log2": lambda ops, x: ops.log(x) / np.log(2),
    "sqrt": lambda ops, x: _power(ops, x, 0.5),
    "abs": lambda ops, x: ops.where(x < 0, -x, x),
    "softplus": lambda ops, x: ops.softplus(x),
    "logistic": lambda ops, x: ops.exp(log_expit(ops, x)),
    "pnorm": lambda ops, x: ops.exp(ops.log_ndtr(x)),
    "min": lambda ops, a, b: ops.where(b < a, b, a),
    "max": lambda ops, a, b: ops.where(b > a, b, a),
    "ifelse": lambda ops, test, a, b: ops.where(test > 0, a, b),
    "+": lambda ops, a, b: a + b,
    "-": lambda ops, a, b=None: -a if b is None else a - b,
    "*": lambda ops, a, b: a * b,
    "/": lambda ops, a, b: a / b,
    "^": _power,
    "<": lambda ops, a, b: ops.where(a < b, 1.0, 0.0),
    ">": lambda ops, a, b: ops.where(a > b, 1.0, 0.0),
    "<=": lambda ops, a, b: ops.where(a > b, 0.0, 1.0),
    ">=": lambda ops, a, b: ops.where(a < b, 0.0, 1.0),
}
_ARGUMENT_COUNTS = {
    **{name: (1,) for name in _STEPS if name.isalnum()},
    **{name: (1 + len(roles),) for name, roles in LAWS.items()},
    "min": (2,),
    "max": (2,),
    "ifelse": (3,),
}


@dataclass(frozen=True)
class Equation:
    """The `text` after the equals sign. `columns` pairs each spelling of a column with its label.

    Any other name in it is a parameter.
    """

    text: str
    columns: tuple[tuple[str, Hashable], ...] = ()

    def __str__(self) -> str:
        return f"= {self.text}"

    @property
    def labels(self) -> list[Hashable]:
        return list(dict.fromkeys(label for _, label in self.columns))

    @property
    def parameter_names(self) -> list[str]:
        names = dict.fromkeys(token.text for token in names_in(parse_equation(self.text)))
        return [name for name in names if name not in dict(self.columns)]


class _EquationParser(ArithmeticParser):
    advice = (
        "An equation looks like '= rate * week' or '= power(ppm, unit, exponent)', with "
        "`backticks` around columns whose names hold signs."
    )

    def _bracketed(self, counts: Sequence[int]) -> list[Node]:
        nodes = super()._bracketed(counts)
        if any(isinstance(node, Alternatives) and len(node.groups) > 1 for node in nodes):
            raise self.error(
                "an equation takes no group term such as (1 | subject), and no 'or'. Put group "
                "terms in the formulas of its parameters"
            )
        return nodes

    def tree(self) -> Node:
        tree = self.expression()
        self.finish()
        for node in parts_of(tree):
            if fault := _unsuited(node):
                raise self.error(fault)
        return tree


def _unsuited(node: Node) -> str:
    """Return what is wrong with a step that `compute` has and an equation has not."""
    match node:
        case Token(kind="text"):
            return (
                f"the label {node.text!r} is no number. For a value by condition, give one of the "
                "equation's parameters a formula"
            )
        case BinaryOperation(sign="%") | FunctionCall(function="not"):
            return "an equation has neither '%' nor 'not'"
        case Alternatives(groups=[[Condition(test=test)]]) if test in ORDERINGS:
            return ""
        case Alternatives():
            return "an equation has only one '=', and its conditions are single uses of < or >"
    return ""


def parse_equation(text: str, parameter: str = "a parameter") -> Node:
    """Return a new tree of the text that follows the equals sign."""
    check_limit("characters in a formula", len(text))
    source = f"the equation for {parameter}, {'= ' + text[:120]!r}"
    return _EquationParser(text, source, _ARGUMENT_COUNTS).tree()


def parts_of(tree: Node) -> Iterator[Node]:
    """Yield a tree's nodes from left to right, each before its own parts."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        match node:
            case BinaryOperation():
                waiting += [node.right, node.left]
            case FunctionCall():
                waiting += node.arguments[::-1]
            case Alternatives():
                conditions = (condition for group in node.groups for condition in group)
                waiting += [side for c in conditions for side in (c.left, *c.right)][::-1]


def is_name(node: Node) -> bool:
    return isinstance(node, Token) and not (node.kind == "word" and _NUMBER.fullmatch(node.text))


def names_in(tree: Node) -> list[Token]:
    """Return a tree's columns and parameters."""
    return [node for node in parts_of(tree) if isinstance(node, Token) and is_name(node)]


def law_calls(tree: Node) -> list[FunctionCall]:
    return [n for n in parts_of(tree) if isinstance(n, FunctionCall) and n.function in LAWS]


def equation_value(tree: Node, ops: Ops, value_of: Callable[[str], Array]) -> Array:
    """Return a tree's value, given those of its names.

    >>> tree = parse_equation("a * x^2 - max(x, 2)")
    >>> float(equation_value(tree, numpy_ops, {"a": 2.0, "x": 3.0}.__getitem__))
    15.0
    """
    with np.errstate(all="ignore"):
        return evaluate(tree, _InOps(ops, value_of))


@dataclass(frozen=True)
class _InOps:
    ops: Ops
    value_of: Callable[[str], Array]

    def name(self, token: Token) -> Array:
        return self.value_of(token.text) if is_name(token) else float(token.text)

    def apply(self, function: str, arguments: Sequence[Array]) -> Array:
        # Constants stay plain numbers, so that a whole power is known as one.
        if all(isinstance(argument, float) for argument in arguments):
            return float(_STEPS[function](numpy_ops, *map(np.float64, arguments)))
        return _STEPS[function](self.ops, *arguments)

    def test(self, condition: Condition[Array], earlier: Sequence[Array]) -> Array:
        return self.apply(condition.test, [condition.left, *condition.right])

    def all_of(self, outcomes: Sequence[Array]) -> Array:
        return outcomes[0]  # The parser allows no more than one.

    any_of = all_of

"""An equation as a reader wants it: with no needless brackets, and its named laws written out."""

from collections.abc import Callable
from typing import NamedTuple

from senspy_bayes.design.laws.equation import LAWS, is_name, law_calls, parse_equation
from senspy_bayes.families.parameters import Law
from senspy_bayes.tables.expressions import (
    Alternatives,
    BinaryOperation,
    Constant,
    FunctionCall,
    Node,
    Token,
)

_CONDITION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # From the loosest to the tightest.
_SIGNS = {
    "+": (" + ", _SUM),
    "-": (" − ", _SUM),
    "*": (" × ", _PRODUCT),
    "/": (" / ", _PRODUCT),
    "^": ("^", _POWER),
}
_WRITTEN_OUT = {
    "power": "(x / unit)^exponent",
    "proportional": "rate * x",
    "exponential": "final + (initial - final) * exp(-(elapsed / time))",
    "weber": "floor + fraction * x",
}


class _Text(NamedTuple):
    """A part of an equation, and how tightly it `binds` together."""

    text: str
    binds: int = _ATOM

    def within(self, binds: int) -> str:
        return self.text if self.binds >= binds else f"({self.text})"


def spelt(node: Node) -> str:
    """Return the text of a part of an equation that has no named law, for a sentence.

    >>> spelt(parse_equation("2*(x+1) - log(`a b`) / -c^2"))
    '2 × (x + 1) − log(a b) / (−c^2)'
    """
    return _text(node, _Text).text


def written_out(law: Law, name_of: Callable[[str], str]) -> str:
    """Return a law's equation, with the words that `name_of` gives its columns and parameters."""
    tree = parse_equation(law.text.removeprefix("= "))
    origins = iter(law.origins)
    for call in law_calls(tree):
        call.arguments.append(Constant(next(origins) if call.function == "exponential" else 0.0))
    return _text(tree, lambda name: _Text(name_of(name))).text


def _text(node: Node, named: Callable[[str], _Text]) -> _Text:
    match node:
        case BinaryOperation():
            return _joined(node.sign, _text(node.left, named), _text(node.right, named))
        case FunctionCall(function="-"):
            return _Text(f"−{_text(node.arguments[0], named).within(_PRODUCT)}", _SUM)
        case FunctionCall() if node.function in LAWS:
            return _named_law(node, named)
        case FunctionCall():
            arguments = (_text(argument, named).text for argument in node.arguments)
            return _Text(f"{node.function}({', '.join(arguments)})")
        case Alternatives(groups=[[condition]]):
            left, right = (_text(side, named).text for side in (condition.left, *condition.right))
            return _Text(f"{left} {condition.test} {right}", _CONDITION)
    assert isinstance(node, Token)
    return named(node.text) if is_name(node) else _Text(node.text)


def _joined(sign: str, left: _Text, right: _Text) -> _Text:
    shown, binds = _SIGNS[sign]
    first = left.within(_ATOM if sign == "^" else binds)
    return _Text(f"{first}{shown}{right.within(binds + 1)}", binds)


def _named_law(call: FunctionCall, named: Callable[[str], _Text]) -> _Text:
    *given, origin = call.arguments
    assert isinstance(origin, Constant)
    roles = ("x", *LAWS[call.function])
    parts = {role: _text(part, named) for role, part in zip(roles, given, strict=True)}
    parts["elapsed"] = parts["x"]
    if start := origin.value:
        parts["elapsed"] = _joined(
            "-" if start > 0 else "+", parts["x"], _Text(f"{abs(start):.10g}")
        )
    return _text(parse_equation(_WRITTEN_OUT[call.function]), parts.__getitem__)

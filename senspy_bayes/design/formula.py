"""A parser for lme4-style formulas. It knows column names and a few functions, and runs no code."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from math import isfinite
from typing import NoReturn

from senspy_bayes.design.curves import CURVE_ARGUMENTS, Curve, Setting, curve_from
from senspy_bayes.design.laws.equation import Equation
from senspy_bayes.support.errors import DataError, did_you_mean, listing
from senspy_bayes.support.limits import LIMITS, check_limit
from senspy_bayes.support.messages import Message

AS_LABELS = ("C", "factor")
_OF_NUMBERS = ("center", "scale", "log", "log10", "log2", "sqrt", "exp", "I")
FUNCTIONS = (*AS_LABELS, *_OF_NUMBERS, *CURVE_ARGUMENTS)
_TOKEN = re.compile(r"`[^`]+`|[\w.]+|\|\||\*\*|\S")
_NAME = re.compile(r"`[^`]+`|[^\W\d][\w.]*")
# Higher powers are seldom meant, and crossing a sum that often makes very many terms.
_POWERS = ("2", "3", "4")
_DIGITS = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TRUTHS = {"true": True, "t": True, "false": False, "f": False}


@dataclass(frozen=True)
class Factor:
    """A column, perhaps inside one of `FUNCTIONS`, and perhaps raised to a power.

    A `centred` one, written inside S(), sums to 0 over its levels or its trials. `inner` is what
    the function is of, if that is another function of the column, as in scale(log(x)). A
    function with several coefficients, such as poly(x, 2), has its other arguments in `curve`.
    """

    column: Hashable
    function: str = ""
    power: int = 1
    centred: bool = False
    inner: "Factor | None" = None
    curve: Curve | None = None

    def __str__(self) -> str:
        return str(self.column) if self.function in AS_LABELS else self.spelt(str)

    @property
    def is_straight(self) -> bool:
        """Whether it is a numeric column itself, but for its origin and its unit."""
        if self.curve:
            return self.width == 1 and self.argument.is_straight
        return self.function in ("", "center", "scale") and self.power == 1 and not self.inner

    @property
    def argument(self) -> "Factor":
        """What its function is of."""
        return self.inner or Factor(self.column)

    @property
    def width(self) -> int:
        """How many coefficients it has, if it is numeric."""
        return self.curve.width if self.curve else 1

    def spelt(self, name: Callable[[Hashable], str]) -> str:
        text = self.inner.spelt(name) if self.inner else name(self.column)
        text += f"^{self.power}" if self.power > 1 else ""
        text += f", {self.curve.arguments}" if self.curve else ""
        return f"{self.function}({text})" if self.function else text


Term = tuple[Factor, ...]  # An interaction. The empty term is the intercept.
INTERCEPT: Term = ()


@dataclass(frozen=True)
class GroupTerm:
    """`(terms | columns)`, or with two bars if not `correlated`."""

    terms: tuple[Term, ...]
    columns: tuple[Hashable, ...]
    correlated: bool = True


@dataclass(frozen=True)
class Formula:
    """Terms on a parameter's link scale, or else an `equation` for its natural value."""

    terms: tuple[Term, ...] = (INTERCEPT,)
    groups: tuple[GroupTerm, ...] = ()
    equation: Equation | None = None

    @property
    def predictors(self) -> list[Hashable]:
        """The columns outside its group terms."""
        return self.equation.labels if self.equation else columns_of(self.terms)

    @property
    def columns(self) -> list[Hashable]:
        named = self.predictors
        for group in self.groups:
            named += [*columns_of(group.terms), *group.columns]
        return list(dict.fromkeys(named))


def columns_of(terms: tuple[Term, ...]) -> list[Hashable]:
    return list(dict.fromkeys(factor.column for term in terms for factor in term))


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


def centred(term: Term) -> Term:
    return tuple(replace(factor, centred=True) for factor in term)


def is_centred(term: Term) -> bool:
    return any(factor.centred for factor in term)


def formula_text(formula: Formula) -> str:
    """Return text that parses as this formula.

    >>> formula_text(parse_formula("C(a) * `b c` + (S(log(x)) || lab:who) - 1", "d_prime"))
    '0 + C(a) + `b c` + C(a):`b c` + (1 + S(log(x)) || lab:who)'
    """
    if formula.equation:
        return str(formula.equation)
    parts = _spelt_terms(formula.terms)
    if parts[0] == "1" and len(parts) > 1:
        del parts[0]
    return " + ".join([*parts, *map(group_term_text, formula.groups)])


def group_term_text(group: GroupTerm) -> str:
    bar, columns = "|" if group.correlated else "||", ":".join(map(quoted, group.columns))
    return f"({' + '.join(_spelt_terms(group.terms))} {bar} {columns})"


def _spelt_terms(terms: tuple[Term, ...]) -> list[str]:
    parts = ["1" if INTERCEPT in terms else "0"]
    for term in filter(None, terms):
        text = ":".join(factor.spelt(quoted) for factor in term)
        parts.append(f"S({text})" if is_centred(term) else text)
    return parts


def parse_formula(text: object, parameter: str, find: Callable[[str], Hashable] = str) -> Formula:
    """Parse the formula of a parameter. `find` turns a name into the table's own column label.

    >>> formula = parse_formula("a * log(x) + (1 | lab/assessor)", "d_prime")
    >>> [":".join(map(str, term)) for term in formula.terms]
    ['', 'a', 'log(x)', 'a:log(x)']
    >>> [group.columns for group in formula.groups]
    [('lab',), ('lab', 'assessor')]
    """
    if not isinstance(text, str):
        raise DataError(f"The formula for {parameter} must be text, such as '1 + (1 | subject)'.")
    check_limit("characters in a formula", len(text))
    return _Parser(text, parameter, find).formula()


def quoted(column: Hashable) -> str:
    """Return a column's name as a formula must spell it."""
    return str(column) if _NAME.fullmatch(str(column)) else f"`{column}`"


def with_backticks(text: object, columns: Iterable[Hashable]) -> str | None:
    """Return a formula with backticks around the names that lack them, if there are any.

    >>> with_backticks("task name + (1 | 'Subject #')", ["Task Name", "Task", "Subject #"])
    '`Task Name` + (1 | `Subject #`)'
    """
    awkward = [c for c in map(str, columns) if quoted(c) != c and re.search(r"[^\W\d]", c)]
    if not isinstance(text, str) or not awkward or len(text) > LIMITS["characters in a formula"]:
        return None
    awkward.sort(key=len, reverse=True)
    spellings = ("(" + r"[\s_.]+".join(map(re.escape, name.split())) + ")" for name in awkward)
    pattern = rf"""`[^`]*`|(?<![\w.])["']?(?:{"|".join(spellings)})["']?(?![\w.])"""
    better = re.sub(
        pattern,
        lambda found: quoted(awkward[found.lastindex - 1]) if found.lastindex else found[0],
        text,
        flags=re.IGNORECASE,
    )
    return None if better == text else better


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, parameter: str, find: Callable[[str], Hashable]) -> None:
        self.text, self.parameter, self.find = text, parameter, find
        # Reversed, so that the next token is the last, and `pop` takes it.
        self.tokens = _TOKEN.findall(text)[::-1]
        self.groups: list[GroupTerm] = []
        self.depth = 0

    def formula(self) -> Formula:
        if self.tokens[-2:] == ["~", self.parameter]:
            self.tokens.pop()
        self.take("~")
        terms = self.sum(intercept=True)
        if self.tokens:
            self.fail(f"has an unexpected {self.tokens[-1]!r}")
        slopes = [term for group in self.groups for term in group.terms]
        if any(map(is_centred, terms)) or any(is_centred(t) and t != centred(t) for t in slopes):
            self.fail("may have S() only around whole terms before a '|', as in (S(a:b) | who)")
        return Formula(tuple(terms), tuple(self.groups))

    def sum(self, *, intercept: bool) -> list[Term]:
        terms = [INTERCEPT] if intercept else []
        sign = self.take("+", "-") or "+"
        while sign:
            # Adding 0 takes the intercept away, and subtracting 0 adds it.
            if self.take("0"):
                sign, operand = "-" if sign == "+" else "+", [INTERCEPT]
            else:
                operand = self.crossing()
            if sign == "+":
                terms = unique_terms(terms + operand)
            else:
                terms = [term for term in terms if set(term) not in map(set, operand)]
            sign = self.take("+", "-")
        return terms

    def crossing(self) -> list[Term]:
        terms = self.interaction()
        while operator := self.take("*", "/"):
            right = self.interaction()
            if operator == "*":
                terms = unique_terms(terms + right + self.cross(terms, right))
            else:
                outer = tuple(dict.fromkeys(factor for term in terms for factor in term))
                terms = unique_terms(terms + self.cross([outer] if terms else [], right))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power()
        while self.take(":"):
            terms = self.cross(terms, self.power())
        return terms

    def power(self) -> list[Term]:
        terms = base = self.atom()
        if (power := self.exponent()) > 1 and len(base) == 1:
            self.fail("raises one term to a power; write I(x^2) for a square")
        for _ in range(power - 1):
            terms = unique_terms(terms + self.cross(terms, base))
        return terms

    def atom(self) -> list[Term]:
        if self.take("1"):
            return [INTERCEPT]
        if self.take("("):
            return self.brackets()
        if self.tokens[-2:] == ["(", "S"]:
            del self.tokens[-2:]
            return [centred(term) for term in self.brackets()]
        return [(self.factor(),)]

    def factor(self, depth: int = 0) -> Factor:
        check_limit("levels of brackets in a formula", depth)
        name = self.name()
        if not self.take("("):
            return Factor(self.find(name))
        if name not in FUNCTIONS:
            fault = (
                f"calls {name!r}. Formulas run no code, and the only functions are "
                f"{listing(FUNCTIONS)}"
            )
            self.fail(fault, did_you_mean(name, FUNCTIONS))
        inner, power = self.factor(depth + 1), self.exponent() if name == "I" else 1
        curve = (
            curve_from(name, self.settings(name), self.fail) if name in CURVE_ARGUMENTS else None
        )
        if not self.take(")"):
            self.fail(
                Message(
                    "must give {function}() one column; make anything else with {@compute}",
                    function=name,
                )
            )
        if inner.function and (name in AS_LABELS or inner.function in AS_LABELS):
            self.fail("mixes C() with another function; give C() the column alone")
        if inner.curve:
            self.fail(f"has {inner.function}() inside another function; write it outermost")
        inside = inner if inner.function else None
        return Factor(inner.column, name, power, inner=inside, curve=curve)

    def settings(self, function: str) -> dict[str, Setting]:
        """Return the arguments after a curve's column. As in R, unnamed ones fill those left."""
        known = CURVE_ARGUMENTS[function]
        named: dict[str, Setting] = {}
        unnamed: list[Setting] = []
        takes = f"{function}() takes one column, and then {listing(known)}"
        while self.take(","):
            if self.tokens[-2:-1] != ["="]:
                unnamed.append(self.setting(takes))
                continue
            key, _ = self.tokens.pop(), self.tokens.pop()
            if key not in known or key in named:
                self.fail(f"has an unexpected argument {key!r}; {takes}", did_you_mean(key, known))
            named[key] = self.setting(takes)
        left = [key for key in known if key not in named]
        if len(unnamed) > len(left):
            self.fail(f"has too many arguments; {takes}")
        return named | dict(zip(left, unnamed, strict=False))

    def setting(self, takes: str) -> Setting:
        """Return a truth value, a number, or numbers inside c() or square brackets."""
        if self.tokens and self.tokens[-1].lower() in _TRUTHS:
            return _TRUTHS[self.tokens.pop().lower()]
        if self.tokens[-2:] == ["(", "c"]:
            self.tokens.pop()
        if not (opening := self.take("(", "[")):
            return self.number(takes)
        numbers = [self.number(takes)]
        while self.take(","):
            numbers.append(self.number(takes))
        if not self.take(")" if opening == "(" else "]"):
            self.fail("must list knots as plain numbers, as in knots=c(10, 20)")
        return tuple(numbers)

    def number(self, takes: str) -> float:
        sign = self.take("-", "+")
        if not self.tokens:
            self.fail("ends too early")
        text = self.tokens.pop()
        # The sign of an exponent, as in 1e-3, is a token of its own.
        if text[-1] in "eE" and self.tokens[-1:] in (["-"], ["+"]) and len(self.tokens) > 1:
            text += self.tokens.pop() + self.tokens.pop()
        if not _DIGITS.fullmatch(text) or not isfinite(float(text)):
            self.fail(f"has {text!r} where a number belongs; {takes}")
        return float(sign + text)

    def brackets(self) -> list[Term]:
        self.depth += 1
        check_limit("levels of brackets in a formula", self.depth)
        grouped = self.bar_ahead()
        if grouped and self.depth > 1:
            self.fail("has a group term inside other brackets")
        terms = self.sum(intercept=grouped)
        if grouped:
            correlated = (self.take("|", "||") or self.fail("lacks an operator before '|'")) == "|"
            for group in self.crossing():
                if not terms or not group or any(factor.function for factor in group):
                    self.fail("needs effects before each '|' and a plain column after it")
                columns = tuple(factor.column for factor in group)
                self.groups.append(GroupTerm(tuple(terms), columns, correlated))
        if not self.take(")"):
            self.fail("lacks a closing bracket or an operator")
        self.depth -= 1
        return [] if grouped else terms

    def bar_ahead(self) -> bool:
        """Return whether the brackets just opened hold a bar of their own: a group term."""
        level = 0
        for token in reversed(self.tokens):
            if token == "(":
                level += 1
            elif token == ")":
                level -= 1
            if level < 0 or (level == 0 and token in ("|", "||")):
                return level == 0
        return False

    def exponent(self) -> int:
        if not self.take("^", "**"):
            return 1
        return int(self.take(*_POWERS) or self.fail("has a power other than 2, 3 or 4"))

    def name(self) -> str:
        if not self.tokens:
            self.fail("ends too early")
        if not _NAME.fullmatch(self.tokens[-1]):
            self.fail(f"has {self.tokens[-1]!r} where a column belongs")
        return str(self.tokens.pop().strip("`"))

    def cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        if not left or not right:
            self.fail("multiplies a group term; add it with '+'")
        return unique_terms([tuple(dict.fromkeys(a + b)) for a, b in product(left, right)])

    def take(self, *options: str) -> str:
        return str(self.tokens.pop()) if self.tokens and self.tokens[-1] in options else ""

    def fail(self, fault: str, suggestion: str = "") -> NoReturn:
        raise DataError(
            Message(
                "The formula for {parameter}, {formula!r}, {fault}.{suggestion} A formula looks "
                "like 'product + (1 | assessor)', with `backticks` around names that have spaces.",
                parameter=self.parameter,
                formula=self.text[:120],
                fault=fault,
                suggestion=suggestion,
            )
        )


def unique_terms(terms: list[Term]) -> list[Term]:
    by_factors: dict[frozenset[Factor], Term] = {}
    for term in terms:
        by_factors.setdefault(frozenset(term), term)
    check_limit("terms in a formula", len(by_factors), "Leave out high-order interactions.")
    return list(by_factors.values())

"""Build SymPy expressions as they are written, folding nothing but plain numbers.

SymPy's own evaluation computes with unbounded numbers and may take exponential time, so a line as
short as ``9^9^9^9`` would keep it busy for ever. Here each step is cheap, and numbers have 53 bits.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair

from ddehb.codegen.graph.evaluation import evaluate
from ddehb.codegen.graph.magnitudes import WIDE, from_sympy, is_normal
from ddehb.codegen.graph.nodes import constant as constant_node
from ddehb.codegen.symbolic.display import subexpressions
from ddehb.codegen.symbolic.flattening import unevaluated
from ddehb.codegen.symbolic.translation import Translator

Expr = Any  # SymPy ships no types

# Whole numbers and fractions stay exact up to here, which keeps printed equations short.
_EXACT = 10_000
# Short sums and products merge into their parent. Long ones stay whole, and so stay shared.
_MERGED = 100


class StandIn(sp.Symbol):  # type: ignore[misc]
    """A place-holder for noise, a table or another construct that the equations cannot hold.

    It varies as t does, and prints as its `label`. The DDE accepts it only where a parameter
    switches it off, and the compiled model refuses to have it switched on.
    """

    is_stand_in = True
    label: str

    def __new__(cls, label: str) -> "StandIn":
        symbol: StandIn = sp.Symbol.__xnew__(cls, "t")
        symbol.label = label
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.label,), {}

    def _hashable_content(self) -> tuple[str]:
        return (self.label,)

    def _sympystr(self, printer: Any) -> str:
        return self.label

    def _latex(self, printer: Any) -> str:
        return str(printer.doprint(sp.Symbol(self.label)))


def stand_ins(expression: Expr) -> list[StandIn]:
    return [part for part in subexpressions(expression) if isinstance(part, StandIn)]


def number(value: float) -> Expr:
    """Raises ArithmeticError for an infinite value or NaN."""
    if not math.isfinite(value):
        raise ArithmeticError
    is_exact = value.is_integer() and abs(value) <= _EXACT
    return sp.Integer(int(value)) if is_exact else sp.Float(value)


def wide_number(value: Decimal) -> Expr:
    """A number of any size, which may yet be folded into an exponential or a power."""
    if constant_node(value).op == "number":
        return number(float(value))
    digits = WIDE.scaleb(value, -value.adjusted())
    return sp.Float(sp.Float(str(digits), 34) * sp.Float(10, 34) ** value.adjusted(), precision=53)


def literal(text: str) -> Expr:
    value = float(text)
    return number(value) if is_normal(value) else wide_number(WIDE.create_decimal(text))


def constant_value(expression: Expr, parameters: Mapping[str, float]) -> float | None:
    """The value at these parameters, or None if it changes with time."""
    if varies(expression):
        return None
    translator = Translator([], parameters)
    return float(evaluate(translator.translate(expression, "equation", ""), translator.defaults))


def varies(expression: Expr) -> bool:
    return any(is_time(p) or isinstance(p, AppliedUndef) for p in subexpressions(expression))


def is_time(part: Expr) -> bool:
    """Whether this is t, or a stand-in."""
    return bool(part.is_Symbol and part.name == "t")


def add(*terms: Expr) -> Expr:
    constant, rest = _gather(sp.Add, terms)
    return sp.Add(*rest, *[constant] * bool(constant), evaluate=False)


def multiply(*factors: Expr) -> Expr:
    constant, rest = _gather(sp.Mul, factors)
    return sp.Mul(*[constant] * (constant != 1), *rest, evaluate=False) if constant else constant


def _gather(kind: Any, operands: tuple[Expr, ...]) -> tuple[Expr, list[Expr]]:
    """The numbers of a sum or product as one, and its other operands."""
    constant, rest = kind.identity, []
    for operand in operands:
        for part in operand.args if _is_short(operand, kind) else [operand]:
            if part.is_Number:
                constant = _tidy(constant + part if kind is sp.Add else constant * part)
            else:
                rest.append(part)
    return constant, rest


def _is_short(expression: Expr, kind: Any) -> bool:
    return isinstance(expression, kind) and len(expression.args) <= _MERGED


def _tidy(value: Expr) -> Expr:
    if value.is_Rational and max(abs(value.p), value.q) <= _EXACT:
        return value
    return number(float(value)) if is_normal(float(value)) else wide_number(from_sympy(value))


def negative(value: Expr) -> Expr:
    return multiply(sp.S.NegativeOne, value)


def reciprocal(value: Expr) -> Expr:
    if value.is_Number:
        return _tidy(1 / value) if value else number(math.inf)
    if _is_short(value, sp.Mul):
        return multiply(*map(reciprocal, value.args))
    return power(value, sp.S.NegativeOne)


def power(base: Expr, exponent: Expr) -> Expr:
    if isinstance(base, sp.Piecewise):  # SymPy's LaTeX printer fails on a bare power of one
        base = sp.UnevaluatedExpr(base)
    return apply(sp.Pow, base, exponent)


def apply(function: Any, *arguments: Expr) -> Expr:
    """A call of a SymPy function, or its value if the arguments are plain numbers."""
    return folded(function(*arguments, evaluate=False), *arguments)


def folded(expression: Expr, *operands: Expr) -> Expr:
    if all(map(_is_plain_number, operands)):
        node = Translator([], {}).as_written(expression, "equation", "")
        if node.op == "wide":
            return wide_number(node.value)
        return number(constant_value(expression, {}) or 0.0)
    return expression


def _is_plain_number(value: Expr) -> bool:
    if value.is_Add or value.is_Mul:
        return all(map(_is_plain_number, value.args))
    return bool(value.is_Number or value is sp.pi)


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return cases([(then, condition), (otherwise, sp.true)])


def cases(pieces: list[tuple[Expr, Expr]]) -> Expr:
    """The first value whose condition holds."""
    # The constructors would multiply out every choice that is nested in a condition.
    return unevaluated(sp.Piecewise, [unevaluated(ExprCondPair, list(piece)) for piece in pieces])


def replaced(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """`expression` with `values` for some of its symbols, visiting shared parts once."""
    done: dict[int, Expr] = {}
    for part in subexpressions(expression):
        arguments = [done[id(argument)] for argument in part.args]
        if any(after is not before for after, before in zip(arguments, part.args, strict=True)):
            done[id(part)] = _rebuilt(part, arguments)
        else:
            done[id(part)] = values.get(part, part) if part.is_Symbol else part
    return done[id(expression)]


def _rebuilt(part: Expr, arguments: list[Expr]) -> Expr:
    if part.is_Add or part.is_Mul:
        return (add if part.is_Add else multiply)(*arguments)
    return unevaluated(part.func, arguments)

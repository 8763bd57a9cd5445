"""Arithmetic, comparisons and logic in SymPy. Truth is 1, and falsehood 0."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from ddehb.codegen.graph.magnitudes import WIDE, from_sympy, is_normal
from ddehb.codegen.readers.common import algebra
from ddehb.codegen.readers.common.algebra import Expr, add, apply, multiply, number

_ZERO, _ONE = sp.S.Zero, sp.S.One


def is_true(value: Expr) -> Expr:
    """The condition that `value` is not zero."""
    if isinstance(value, sp.Piecewise) and [piece.expr for piece in value.args] == [1, 0]:
        return value.args[0].cond
    return sp.Ne(value, 0, evaluate=False)


def _compare(relation: Any, left: Expr, right: Expr) -> Expr:
    return algebra.folded(
        algebra.choice(relation(left, right, evaluate=False), _ONE, _ZERO), left, right
    )


def _select(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    if test.is_Number:
        return then if test else otherwise
    return algebra.choice(is_true(test), then, otherwise)


def _truth(value: Expr) -> Expr:
    return _select(value, _ONE, _ZERO)


def log10(value: Expr) -> Expr:
    if value.is_Number and value > 0:
        if not is_normal(float(value)):
            return number(float(WIDE.log10(from_sympy(value))))
        return number(math.log10(value))  # exact at the powers of ten
    return multiply(number(1 / math.log(10)), apply(sp.log, value))


_RELATIONS = {"<": sp.Lt, ">": sp.Gt, "<=": sp.Le, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
OPERATORS: dict[str, Callable[..., Expr]] = {
    "+": add,
    "*": multiply,
    "-": algebra.negative,
    "/": algebra.reciprocal,
    "^": algebra.power,
    "if": _select,
    "not": lambda value: _select(value, _ZERO, _ONE),
    "&": lambda left, right: _select(left, _truth(right), _ZERO),
    "|": lambda left, right: _select(left, _ONE, _truth(right)),
    **{symbol: partial(_compare, relation) for symbol, relation in _RELATIONS.items()},
}

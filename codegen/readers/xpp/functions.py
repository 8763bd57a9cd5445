"""XPPAUT's operators and built-in functions in SymPy. Truth is 1, and falsehood 0."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from ddehb.codegen.graph.magnitudes import WIDE, from_sympy, is_normal
from ddehb.codegen.readers.xpp import algebra
from ddehb.codegen.readers.xpp.algebra import Expr, add, apply, multiply, number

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


def _mod(value: Expr, modulus: Expr) -> Expr:
    """C's remainder, with the modulus added if that is negative."""
    if modulus.is_Number and not modulus:
        raise ZeroDivisionError
    if modulus.is_Number and modulus > 0:
        return apply(sp.Mod, value, modulus)
    size = apply(sp.Abs, modulus)
    usual = apply(sp.Mod, value, size)
    is_negative = multiply(_compare(sp.Lt, value, _ZERO), _truth(usual))
    return add(usual, multiply(add(modulus, algebra.negative(size)), is_negative))


def _bessel(function: Any, order: Expr, value: Expr) -> Expr:
    """XPPAUT drops the fraction of the order."""
    whole = multiply(apply(sp.sign, order), apply(sp.floor, apply(sp.Abs, order)))
    return apply(function, whole, value)


def _log10(value: Expr) -> Expr:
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

_SAME_NAME = "sin cos tan asin acos atan sinh cosh tanh exp log erf erfc sign"
_UNARY = {name: getattr(sp, name) for name in _SAME_NAME.split()} | {
    "abs": sp.Abs,
    "ln": sp.log,
    "lgamma": sp.loggamma,
    "flr": sp.floor,
    "ceil": sp.ceiling,
}
_BINARY = {"atan2": sp.atan2, "max": sp.Max, "min": sp.Min}
# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{name: (1, partial(apply, function)) for name, function in _UNARY.items()},
    **{name: (2, partial(apply, function)) for name, function in _BINARY.items()},
    **{f"bessel{k}": (2, partial(_bessel, getattr(sp, f"bessel{k}"))) for k in "jyi"},
    "sqrt": (1, lambda value: algebra.power(value, sp.S.Half)),
    "log10": (1, _log10),
    "heav": (1, lambda value: apply(sp.Heaviside, value, _ONE)),
    "mod": (2, _mod),
}

RANDOM = ("ran", "normal", "poisson")

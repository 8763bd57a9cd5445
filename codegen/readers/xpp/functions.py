"""XPPAUT's built-in functions in SymPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from ddehb.codegen.readers.common import algebra
from ddehb.codegen.readers.common.algebra import Expr, add, apply, multiply
from ddehb.codegen.readers.common.operators import OPERATORS, log10


def _mod(value: Expr, modulus: Expr) -> Expr:
    """C's remainder, with the modulus added if that is negative."""
    if modulus.is_Number and not modulus:
        raise ZeroDivisionError
    if modulus.is_Number and modulus > 0:
        return apply(sp.Mod, value, modulus)
    size = apply(sp.Abs, modulus)
    usual = apply(sp.Mod, value, size)
    is_negative = multiply(OPERATORS["<"](value, sp.S.Zero), OPERATORS["!="](usual, sp.S.Zero))
    return add(usual, multiply(add(modulus, algebra.negative(size)), is_negative))


def _bessel(function: Any, order: Expr, value: Expr) -> Expr:
    """XPPAUT drops the fraction of the order."""
    whole = multiply(apply(sp.sign, order), apply(sp.floor, apply(sp.Abs, order)))
    return apply(function, whole, value)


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
    "log10": (1, log10),
    "heav": (1, lambda value: apply(sp.Heaviside, value, sp.S.One)),
    "mod": (2, _mod),
}

RANDOM = ("ran", "normal", "poisson")

"""Arithmetic on numbers that may lie far outside the range of a double.

SymPy makes such numbers from harmless input: exp(1000*(x - 0.8)) becomes 3.7e-348*exp(1000*x).
"""

import decimal
import math
import sys
from decimal import Decimal
from typing import Any

# It raises an ArithmeticError where even this range ends.
WIDE = decimal.Context(
    prec=34,
    Emax=10**15,
    Emin=-(10**15),
    traps=[decimal.Overflow, decimal.Underflow, decimal.InvalidOperation, decimal.DivisionByZero],
)
MODERATE = 30  # decades; the cube of such a number, in a second derivative, leaves ample room

RESCALE = "beyond double precision, whose range is about 1e-308 to 1e308. Rescale the model"
BEYOND_DOUBLES = f"{RESCALE}, or make the threshold or slope that gives this number a parameter."


def is_normal(value: float) -> bool:
    """Whether a double is finite and has all its digits, which zero has not."""
    return sys.float_info.min <= abs(value) < math.inf


def decades(value: Decimal | float) -> float:
    """About |log10 |value||, and 0 for zero."""
    if isinstance(value, Decimal):
        return abs(value.adjusted()) if value else 0
    return abs(math.log10(abs(value))) if value else 0


def is_extreme(value: Decimal | float) -> bool:
    return decades(value) > MODERATE


def from_sympy(number: Any) -> Decimal:
    """A SymPy Float or Rational."""
    if number.is_Rational:
        return WIDE.divide(number.p, number.q)
    sign, mantissa, exponent, _ = number._mpf_
    return WIDE.multiply(int(-mantissa if sign else mantissa), WIDE.power(2, int(exponent)))

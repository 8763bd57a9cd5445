"""Checks of the arguments that the reduced models share."""

from numbers import Integral
from typing import Any

from ddehb._results.orbit import Orbit, read_orbit
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.errors import InputError, warn


def read_order(order: Any) -> int:
    if isinstance(order, bool) or not isinstance(order, Integral) or order not in (1, 2):
        raise InputError(f"`order` must be 1 or 2, but it is {order!r:.60}.")
    return int(order)


def read_strength(strength: Any) -> float:
    value = finite_number(strength, "`strength`")
    if value == 0:
        raise InputError("`strength` is zero, so nothing can lock. Give a small non-zero number.")
    return value


def warn_if_unstable(orbit: Orbit, consequence: str) -> None:
    if not read_orbit(orbit).is_stable:
        warn(f"The orbit is unstable, so {consequence}. Use a stable orbit.")

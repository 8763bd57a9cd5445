"""Checks of the plain arguments that several public functions share."""

import inspect
import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError, LimitError
from ddehb.runtime.support.naming import name_of, suggestion


def whole_number(value: object, name: str, most: int) -> int:
    """A count from 1 to `most`. A float such as 1e5 is accepted if it is whole."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or int(value) < 1:  # type: ignore[call-overload]
        raise InputError(f"{name} must be a whole number, 1 or more, but it is {value!r}.")
    count: int = int(value)  # type: ignore[call-overload]
    if count > most:
        raise LimitError(f"{name} = {count:,} is beyond the limit of {most:,}. Ask for less.")
    return count


def tolerance(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            f"tol must be a number between 0 and 1, such as 1e-10, but it is {value!r}."
        )
    return float(value)


def finite_number(value: object, what: str, error: type[InputError] = InputError) -> float:
    """`value` as a float; `what` starts the message if it is not a finite real number."""
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    try:
        if isinstance(value, str | bytes) or kind not in "fiub" or getattr(value, "ndim", 0) > 0:
            raise TypeError
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise error(f"{what} must be a finite real number, not {value!r}.") from None
    if not math.isfinite(number):
        raise error(f"{what} must be finite, not {number}.")
    return number


def positive(value: Any, name: str) -> float:
    number = finite_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above zero, but it is {value!r}.")
    return number


def real_array(values: Any, what: str) -> Array:
    """A fresh array of finite floats, or an `InputError` about `what`."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cSU":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must consist of real numbers, not {values!r:.60}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but is {values!r:.60}.")
    return array


def called(function: Callable[..., Any], what: str, **arguments: Any) -> Any:
    """A user's function of `arguments`, passed by position. A fault in its body stays as it is."""
    try:
        return function(*arguments.values())
    except TypeError as error:
        has_entered = error.__traceback__ is not None and error.__traceback__.tb_next is not None
        if has_entered and _accepts(function, len(arguments)):
            raise
        names = ", ".join(arguments)
        raise InputError(
            f"{what} is called as f({names}), which failed: {error}. "
            f"Give a function of just that form, such as lambda {names}: ..."
        ) from None


def _accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether it takes so many arguments, as far as can be seen through any decorators."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError) as error:
        return isinstance(error, ValueError)  # it has no signature
    return True


def chosen_row(names: Sequence[str], state: Any, default: str | None = None) -> int:
    """As `Model.state_index`, since a loaded result has no model to ask."""
    if isinstance(state, int | np.integer) and -len(names) <= state < len(names):
        return int(state) % len(names)
    if state is None and default is not None:  # the origin, which may be an output
        return names.index(default) if default in names else 0
    return names.index(chosen_name(names, state, "state"))


def chosen_name(names: Sequence[str], key: Any, kind: str) -> str:
    """The one of `names` that `key` means. Letter case counts only where it must."""
    name = name_of(key) or str(key)
    matches = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"Unknown {kind} {name!r}. {suggestion(name, names, kind)}")
    return matches[0]

"""The user's `coupling(own, other)`, with its every answer checked."""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from ddehb.runtime.support.arguments import called
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError


class CheckedCoupling:
    """G for arrays of any shape (m, ...) that broadcast. The user's function sees only (m, n)."""

    def __init__(self, function: Callable[[Array, Array], Any]) -> None:
        if not callable(function):
            raise InputError(
                "The coupling must be a function (own, other) of two arrays of shape (m, n), "
                f"not {function!r:.60}."
            )
        self._function = function

    def __call__(self, own: Array, other: Array) -> Array:
        own, other = np.broadcast_arrays(own, other)
        # Copies, as a function that writes `other -= own` must not change the orbit's samples.
        arguments = [states.copy().reshape(len(states), -1) for states in (own, other)]
        shape = arguments[0].shape
        answer = called(self._function, "The coupling", own=arguments[0], other=arguments[1])
        values = _as_array(answer, shape)
        broken = np.flatnonzero(~np.isfinite(values).all(axis=0))
        if len(broken):
            where = [states.reshape(shape)[:, broken[0]] for states in (own, other)]
            raise InputError(
                f"The coupling is not finite at own = {where[0]}, other = {where[1]}. It must be "
                "defined for every pair of points on and near the orbit, equal ones too."
            )
        return values.reshape(own.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self._function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return CheckedCoupling, (_lost_coupling,)
        return CheckedCoupling, (self._function,)


def _lost_coupling(own: Array, other: Array) -> Array:
    raise InputError(
        "This copy of the interaction function has lost its coupling, which could not be pickled. "
        "Define the coupling at the top level of a module, or call interaction_function again."
    )


def _as_array(answer: Any, shape: tuple[int, ...]) -> Array:
    """A list may hold a number for a whole row, and one state needs no brackets."""
    m, n = shape
    if isinstance(answer, list | tuple) and len(answer) == m:
        answer = [np.full(n, row) if np.isscalar(row) else row for row in answer]
    try:
        values = np.asarray(answer)
    except ValueError:
        raise InputError(f"The coupling must return {m} rows of length {n}, all alike.") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"The coupling must return real numbers, not {answer!r:.60}.")
    if values.shape != shape and (m, values.shape) != (1, (n,)):
        raise InputError(
            f"The coupling must return an array with the shape of its arguments, {shape}, but "
            f"returned {values.shape}. Give one row per state, with zeros where it does not act."
        )
    return values.astype(float, copy=False).reshape(shape)

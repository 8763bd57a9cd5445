"""The user's `coupling(own, other)`, with its every answer checked."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ddehb.runtime.model.compiled import Model
from ddehb.runtime.support.arguments import called
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError


class CheckedCoupling:
    """G for arrays of any shape (m, ...) that broadcast. The user's function sees only (m, n)."""

    def __init__(self, function: Callable[[Array, Array], Any], model: Model) -> None:
        """The `model` is that of the oscillator on which it acts."""
        if not callable(function):
            raise InputError(
                "The coupling must be a function (own, other) of two arrays of shape (m, n), "
                f"not {function!r:.60}."
            )
        self._function, self._model = function, model

    def __call__(self, own: Array, other: Array) -> Array:
        samples = np.broadcast_shapes(own.shape[1:], other.shape[1:])
        own, other = (np.broadcast_to(states, (len(states), *samples)) for states in (own, other))
        # Copies, as a function that writes `other -= own` must not change the orbit's samples.
        arguments = [states.copy().reshape(len(states), -1) for states in (own, other)]
        shape = arguments[0].shape
        answer = called(self._function, "The coupling", own=arguments[0], other=arguments[1])
        values = _as_array(self._rows(answer) if isinstance(answer, Mapping) else answer, shape)
        broken = np.flatnonzero(~np.isfinite(values).all(axis=0))
        if len(broken):
            where = [states.reshape(len(states), -1)[:, broken[0]] for states in (own, other)]
            raise InputError(
                f"The coupling is not finite at own = {where[0]}, other = {where[1]}. It must be "
                "defined for every pair of points on and near the orbit, equal ones too."
            )
        return values.reshape(own.shape)

    def _rows(self, answer: Mapping[Any, Any]) -> list[Any]:
        given = {self._model.state_index(state): row for state, row in answer.items()}
        if len(given) < len(answer):
            raise InputError("The coupling names one state twice. Keep one.")
        return [given.get(index, 0.0) for index in range(len(self._model.states))]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self._function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return CheckedCoupling, (_lost_coupling, self._model)
        return CheckedCoupling, (self._function, self._model)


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
            f"The coupling must return an array with the shape of `own`, {shape}, but returned "
            f"{values.shape}. Give one row per state, or a mapping from the states on which it "
            "acts to their rows."
        )
    return values.astype(float, copy=False).reshape(shape)

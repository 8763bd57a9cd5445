"""The points of a sweep, numbered in C order, and which of them start from which."""

import math
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any, cast

import numpy as np

from ddehb.runtime.model.compiled import Model
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.arrays import Array, Indices, frozen
from ddehb.runtime.support.errors import InputError, LimitError
from ddehb.runtime.support.resources import memory, require_memory

# Every fourth point is searched for. A wider gap saves little more, and could hide more of a
# stretch where the search finds another attractor.
_ANCHOR_SPACING = 4
_BYTES_PER_POINT = 4000  # three curves of one state, with a dozen harmonics
_MOST_ITERATED = 10**7  # values that an iterator can yield in about a second


class Grid:
    """The outer product of some parameters' values."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.values = {name: frozen(np.array(axis, float)) for name, axis in values.items()}
        self.shape = tuple(map(len, self.values.values()))
        self.size = math.prod(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, (self.values,)

    def at(self, index: int) -> dict[str, float]:
        place = np.unravel_index(index, self.shape)
        axes = zip(self.values.items(), place, strict=True)
        return {name: float(axis[j]) for (name, axis), j in axes}

    def label(self, index: int) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.at(index).items())

    def anchors(self) -> Indices:
        """(size, 2): the points on either side from which each starts, or -1 for an anchor.

        Lines run along the longest axis in order of value. This depends on the grid alone, which
        is why no number depends on the workers, or on where a sweep was resumed.
        """
        axis = int(np.argmax(self.shape))
        order = np.argsort(list(self.values.values())[axis], kind="stable")
        lines = np.moveaxis(np.arange(self.size).reshape(self.shape), axis, -1)[..., order]
        between = np.flatnonzero(np.arange(len(order) - 1) % _ANCHOR_SPACING)
        below = between - between % _ANCHOR_SPACING
        above = np.minimum(below + _ANCHOR_SPACING, len(order) - 1)
        anchors = np.full((self.size, 2), -1, np.intp)
        anchors[lines[..., between]] = np.stack([lines[..., below], lines[..., above]], axis=-1)
        return anchors


def read_grid(model: Model, grid: Any) -> Grid:
    """The user's grid, with its parameters named as the model spells them."""
    if not hasattr(grid, "items") or not len(grid):
        raise InputError(
            "The grid must map one or more parameters to their values, such as "
            f"{{'tau': [1.0, 1.1, 1.2]}}, but it is {grid!r:.60}."
        )
    axes: dict[str, Any] = {}
    for key, values in grid.items():
        name = model.description.parameters[model.parameter_index(key)]
        if name in axes:
            raise InputError(f"The grid has the parameter {name!r} twice. Keep one.")
        axes[name] = _sized(name, values)
    size = math.prod(map(_length, axes.values()))
    require_memory(size * _BYTES_PER_POINT, f"A sweep of {size:,} points", "Use a coarser grid.")
    return Grid({name: _axis(name, values) for name, values in axes.items()})


def _sized(name: str, values: Any) -> Sized:
    """The values of one axis, not yet looked at, since there may be far too many."""
    unordered = isinstance(values, str | bytes | set | frozenset | Mapping)
    if unordered or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise InputError(
            f"The values of {name!r} must be a list or a 1-D array, but they are {values!r:.60}. "
            "A fixed value goes in `parameters`."
        )
    if not isinstance(values, Sized):  # an iterator may never end
        most = int(min(memory() / _BYTES_PER_POINT, _MOST_ITERATED))
        values = list(islice(values, most + 1))
        if len(values) > most:
            raise LimitError(f"The grid yields over {most:,} values of {name!r}. Give fewer.")
    if not _length(values):
        raise InputError(f"The grid has no values of {name!r}. Give at least one.")
    return cast(Sized, values)


def _length(values: Sized) -> int:
    if isinstance(values, range):  # len() overflows for a very long one
        return max(0, -((values.start - values.stop) // values.step))
    return len(values)


def _axis(name: str, values: Iterable[Any]) -> Array:
    what = f"Each value of {name!r} in the grid"
    return np.array([finite_number(value, what) for value in values])

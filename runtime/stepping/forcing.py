"""The user's `forcing` argument: p(t) in x' = F + p(t), and the times at which it jumps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddehb.runtime.model.compiled import Model
from ddehb.runtime.stepping.values import CheckedSignal, PatchedSignal, Signal, read_patches
from ddehb.runtime.support.arguments import real_array
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import InputError, warn

SCAN_CELLS = 16384  # some tens of milliseconds of calls to a Python function
# Stages lie at most half a step apart, so steps this long see what the scan takes as gradual.
CELLS_PER_STEP = 8
ABRUPT = 4  # times the median change in the neighbouring cells


def read_forcing(model: Model, forcing: Any) -> Signal | None:
    """p as a checked function t -> (m,), from a function or a mapping of states to functions."""
    size = len(model.description.states)
    if forcing is None:
        return None
    if isinstance(forcing, Mapping):
        return PatchedSignal(np.zeros(size), read_patches(model, forcing, "The forcing"))
    if callable(forcing):
        return CheckedSignal(forcing, size, "The forcing")
    raise InputError(
        "The forcing must be a function of t with one value per state, or a mapping from states "
        f"to functions of t, not {forcing!r:.60}."
    )


def plan_steps(
    forcing: Signal | None, end: float, breaks: Any, max_step: float | None
) -> tuple[Array, float]:
    """The sorted times on which steps must end, and the longest step, for a run over [0, end].

    Where the user gave neither, the forcing is scanned so that no pulse is stepped over.
    """
    if breaks is not None:
        times = np.unique(real_array(breaks, "`breaks`"))
    elif forcing is not None and max_step is None:
        times = find_jumps(forcing, end)
    else:
        times = np.empty(0)
    if max_step is None:
        return times, np.inf if forcing is None else end * CELLS_PER_STEP / SCAN_CELLS
    if not (isinstance(max_step, int | float | np.number) and max_step > 0):
        raise InputError(f"`max_step` must be a positive number, not {max_step!r:.60}.")
    return times, float(max_step)


def find_jumps(forcing: Signal, end: float) -> Array:
    """The times in [0, end] at which the forcing changes abruptly."""
    # An uneven grid cannot keep step with a train of pulses and so miss them all.
    grid = (np.arange(SCAN_CELLS + 1) + 0.2 * np.sin(np.arange(SCAN_CELLS + 1))) / SCAN_CELLS
    grid = np.minimum(grid * end, end)
    values = np.array([forcing(t) for t in grid.tolist()])
    spans = np.ptp(values, axis=0)
    weights = np.divide(1, spans, out=np.zeros_like(spans), where=spans > 0)
    cells = _abrupt_cells(np.abs(np.diff(values, axis=0)) @ weights)
    advice = "Give the times at which it jumps as `breaks=`, or a `max_step=` below its width."
    if not values.any():
        warn(
            "The forcing was zero wherever it was sampled, so a pulse shorter than "
            f"{end / SCAN_CELLS:.2g} may have been missed. {advice}"
        )
    elif _has_lone_sample(values @ weights, cells) and len(cells) > 2:
        warn(
            f"The forcing has pulses about as short as its sampling interval "
            f"{end / SCAN_CELLS:.2g}, so some may have been missed. {advice}"
        )
    return np.unique([_bisect(forcing, weights, grid[j], grid[j + 1]) for j in cells])


def _abrupt_cells(changes: Array) -> Array:
    padded = np.pad(changes, CELLS_PER_STEP, mode="reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * CELLS_PER_STEP + 1)
    return np.flatnonzero(changes > ABRUPT * np.median(around, axis=1) + 1e-12)


def _has_lone_sample(signal: Array, cells: Array) -> bool:
    """Whether the signal jumps one way and straight back."""
    first = cells[:-1][np.diff(cells) == 1]
    rise, fall = signal[first + 1] - signal[first], signal[first + 1] - signal[first + 2]
    return bool((np.abs(rise - fall) < 0.01 * np.abs(rise)).any())


def _bisect(forcing: Signal, weights: Array, left: float, right: float) -> float:
    """Narrow down a cell to the half that holds more of the change, until rounding."""
    before, after = forcing(left), forcing(right)
    resolution = np.spacing(right)
    while right - left > resolution:
        middle = (left + right) / 2
        value = forcing(middle)
        if np.abs(value - before) @ weights > np.abs(after - value) @ weights:
            right, after = middle, value
        else:
            left, before = middle, value
    return float(right)

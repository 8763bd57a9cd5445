"""Small pushes that move a simulation off an unstable equilibrium or an invariant subspace."""

import numpy as np

from ddehb.runtime.search.recurrence import Loop
from ddehb.runtime.stepping.history import History, constant_history
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.system.system import System

OFF_REST, OFF_LOOP = 1e-4, 1e-2  # relative to each state's scale
_ZERO = 1e-250


def uneven(size: int) -> Array:
    """Factors between 0.5 and 1.5 that break any symmetry among the states."""
    factors: Array = 0.5 + np.arange(1, size + 1) ** 2 * (5**0.5 - 1) / 2 % 1
    return factors


def rest_scale(state: Array, widest: Array) -> Array:
    return _filled(np.maximum(np.abs(state), widest))


def off_rest(system: System, state: Array, scale: Array, sign: int) -> History:
    """A history at rest, with a jump away from zero (`sign` 1) or towards it (-1)."""
    outwards = np.where(state < -OFF_REST * scale, -1, 1)
    kick = sign * OFF_REST * outwards * scale * uneven(system.size)
    return constant_history(system, state).kicked(kick)


def off_loop(loop: Loop) -> History:
    """The loop's latest history, with a jump that is small beside any state of one sign."""
    window, end = loop.window, loop.times[-1]
    history = window.solution.extrapolated(end, end, 0)
    room = np.where(window.low * window.high > 0, np.abs(history.initial), np.inf)
    scale = np.where(window.is_moving, np.minimum(window.span, room), window.size)
    return history.kicked(OFF_LOOP * _filled(scale) * uneven(len(scale)))


def _filled(scale: Array) -> Array:
    """The same scales, with something small for the states that have never left zero."""
    largest = scale.max() if scale.max() > _ZERO else 1e-3
    return np.where(scale > _ZERO, scale, 1e-3 * largest)

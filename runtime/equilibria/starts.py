"""Which equilibria to follow when the user names none, the most promising first."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from ddehb.runtime.equilibria.equilibrium import Equilibrium, equilibrium_near
from ddehb.runtime.stepping.history import constant_history, read_history
from ddehb.runtime.stepping.stepper import integrate
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError, Error
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

_PERTURBATION = 0.03  # moves the history off an unstable equilibrium, or off a line of symmetry
_AT_REST = 1e-2  # a smaller swing, relative to a state's size, is a dying transient
_ZERO = 1e-9  # of a state's size: what Newton's method may leave of a state that vanishes
_OTHER_SIZES = (1, 10, 0.1, 1e3, 1e-3, 1e6)
_INSIDE = (0.98, 0.5, 0.02)  # shares of the range; a bound itself is often a singular case


def likely_equilibria(span: Span, system: System) -> Iterator[Equilibrium]:
    """What the motion surrounds or settles on, and what lies near the history. Some repeat.

    The motion is tried across the range, because an equilibrium may exist in only a part of it.
    """
    history = read_history(system, None).initial
    values = [span.value(system), *(span.low + s * (span.high - span.low) for s in _INSIDE)]
    systems = [span.moved(system, value) for value in values]
    # A model that starts positive is rarely meant to be anything else.
    lowest = np.where(history > 0, -_ZERO * history, -np.inf)
    sizes, centres = typical_sizes(history), []
    for here in systems:
        with suppress(Error):
            centre, swings, scales = _motion(here, history)
            centres.append(equilibrium_near(span, here, centre, scales))
            if (swings > _AT_REST * scales).any():
                yield centres[-1]
        # Motion that comes to rest says no more than the history does.
        with suppress(ConvergenceError):
            if ((found := equilibrium_near(span, here, history, sizes)).state >= lowest).all():
                yield found
        yield from centres[-1:]
    if all((np.abs(point.state) < _ZERO * point.scales[:-1]).any() for point in centres):
        for size, here in product(_OTHER_SIZES, systems):
            with suppress(ConvergenceError):
                yield equilibrium_near(span, here, size * sizes, size * sizes)


def typical_sizes(state: Array) -> Array:
    """The size of each state, or for a zero that of the others."""
    sizes = np.abs(state)
    typical = np.exp(np.log(sizes[sizes > 0]).mean()) if sizes.any() else 1.0
    return np.where(sizes > 0, sizes, typical)


def _motion(system: System, history: Array) -> tuple[Array, Array, Array]:
    """The mean, the range and the size of each state over a short simulation."""
    uneven = 1 + np.cos(1 + 2.4 * np.arange(system.size)) / 2
    start = history + _PERTURBATION * uneven * typical_sizes(history)
    times = np.linspace(0.5, 1, 400) * _settling_time(system, start)
    states = integrate(constant_history(system, start), times[-1], 1e-4).sample(times)
    sizes = np.maximum(np.abs(states).max(axis=1), np.abs(start) * _PERTURBATION)
    return states.mean(axis=1), np.ptp(states, axis=1), typical_sizes(sizes)


def _settling_time(system: System, state: Array) -> float:
    """Many of the slowest time scale, but not so many of the fastest as to take long."""
    linear = system.delays.characteristic(state)
    rates = np.abs(np.linalg.eigvals(linear.matrices.sum(axis=0)))
    fastest = linear.rate or 1.0
    slowest = rates[rates > 1e-9 * fastest].min(initial=fastest)
    return float(min(60 / slowest, 3000 / fastest) + 10 * linear.delays.max())

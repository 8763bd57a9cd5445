"""Where a branch is born: at a Hopf point, or at a period doubling of another branch.

The two are alike. The odd part, which changes sign after half a period, grows from zero with an
amplitude a. The parameter, the frequency and the even part move with a^2.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ddehb.runtime.bifurcation.metric import Change, Metric
from ddehb.runtime.bifurcation.points import Point, Settings
from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.discretisation.fourier.basis import fourier_basis, fourier_series
from ddehb.runtime.discretisation.fourier.resolution import LEAST_M
from ddehb.runtime.equilibria.hopf import Hopf
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError, InputError
from ddehb.runtime.system.system import System

Seed: TypeAlias = Callable[[float], Cycle]  # the newborn cycle at a given amplitude


NEWBORN = 3e-3  # the first orbit's multiplier is about this near to one, or nearer
_TRIES = 7
_AT_ONSET = 1e-7  # a multiplier this near to one is too near to go any closer
_FIRST_FLIP = 2e-3  # the amplitude of a doubling's mode to start from, in the orbit's scales
_SQUARE_LAW = 0.25  # the share by which the parameter may depart from it
_REMNANT = 1e-2  # of a state: if a Newton step leaves less, it is a zero
_BENT = 3e-2  # the largest relative residual of an oscillation that is nearly linear


def first_after_hopf(settings: Settings, hopf: Hopf) -> Point:
    state = _without_remnants(hopf.system, hopf.state)
    linear = hopf.system.delays.characteristic(state)
    vector = linear.eigenvector(1j * hopf.omega, hopf.multiplicity)

    def seed(amplitude: float) -> Cycle:
        wave = fourier_series(np.column_stack([state, amplitude * vector]))
        series = wave.on(fourier_basis(LEAST_M))
        return Cycle(hopf.system, hopf.omega, series, np.zeros(len(vector))).rescaled()

    return _first_point(settings, seed, _weakly_nonlinear(seed, state, vector))


def first_after_doubling(settings: Settings, solution: Solution) -> Point:
    parent, rho = solution.cycle, _flip_mode(solution)
    own = parent.on(parent.basis.union(rho.basis))
    twice = own.basis.tiled(own.coefficients, 2)
    basis, phases = twice.basis, twice.basis.phases
    flip = basis.from_samples((rho(2 * phases) * np.exp(1j * phases)).real)
    flip = flip / (basis.sizes(flip) / parent.scales).max()

    def seed(amplitude: float) -> Cycle:
        series = Series(basis, twice.coefficients + 2 * amplitude * flip)
        return Cycle(parent.system, parent.omega / 2, series, parent.scales)

    return _first_point(settings, seed, _FIRST_FLIP)


def odd_part(cycle: Cycle) -> Array:
    return cycle.basis.odd_part(cycle.coefficients)


def growth(point: Point) -> float:
    """d log(a) / ds: how fast the odd part grows along the branch."""
    odd = point.metric.change(odd_part(point.cycle))
    return point.metric.dot(odd, point.tangent) / (point.metric.dot(odd, odd) or math.nan)


def towards_onset(point: Point, share: float) -> Change:
    """The change that leaves `share` of a^2, for a point so near its onset that a^4 is nothing."""
    change, basis = point.tangent.times((share - 1) / (2 * growth(point))), point.cycle.basis
    shape = point.metric.shape(change)
    shape = shape - basis.odd_part(shape) + (math.sqrt(share) - 1) * odd_part(point.cycle)
    return point.metric.change(shape, change.log_omega, change.value)


def leads_to(point: Point, value: float) -> bool:
    """Whether the parameter follows the square law all the way from a point to an onset's value."""
    gap = value - point.value
    return abs(towards_onset(point, 0.0).value - gap) <= _SQUARE_LAW * abs(gap) + 1e-12 * abs(value)


def _without_remnants(system: System, state: Array) -> Array:
    """An equilibrium with zero for each state that one more Newton step would all but remove.

    States are measured against their own size, so what is left of a zero would count as real.
    """
    linear = system.delays.characteristic(state)
    rates = system.rates_at_rest(state)
    try:
        step = np.linalg.solve(linear.matrices.sum(axis=0), rates / linear.units) * linear.units
    except np.linalg.LinAlgError:
        return state
    return np.where(np.abs(state - step) < _REMNANT * np.abs(state), 0.0, state)


def _first_point(settings: Settings, seed: Seed, amplitude: float) -> Point:
    """An orbit so near the onset that nothing can happen between the two, yet accurate."""
    span, found, failure = settings.span, None, None
    onset = span.value(seed(amplitude).system)
    for size in amplitude / 3.0 ** np.arange(_TRIES):
        try:
            found = _grown(settings, seed(size))
        except ConvergenceError as error:
            failure = error
            continue
        if found.roots.nearest < _AT_ONSET or _is_newborn(found, onset):
            break
    if found is None:
        raise ConvergenceError(
            f"No branch of orbits could be started at {span.name} = {onset:.10g}: {failure}. The "
            f"point may be degenerate, or {span.name} may not move it. Start from an orbit instead."
        )
    if not span.low <= found.value <= span.high:
        side = "above" if found.value > onset else "below"
        raise InputError(
            f"The orbits born at {span.name} = {onset:.10g} lie {side} that value, outside the "
            "bounds. Widen the bounds on that side."
        )
    with suppress(ConvergenceError):  # rounding error grows without bound towards the onset
        if found.checked.error > settings.tol / 10 and found.roots.nearest < NEWBORN / 10:
            further = _grown(settings, seed(2 * size))
            return further if _is_newborn(further, onset) else found
    return found


def _grown(settings: Settings, guess: Cycle) -> Point:
    metric = Metric(settings.span, guess)
    return settings.point(guess, metric.unit(metric.change(odd_part(guess))), reach=math.inf)


def _is_newborn(point: Point, onset: float) -> bool:
    span = point.span
    is_near = abs(point.value - onset) <= span.max_step and span.low < point.value < span.high
    return is_near and point.roots.nearest < NEWBORN and leads_to(point, onset)


def _weakly_nonlinear(seed: Seed, state: Array, vector: Array) -> float:
    """The largest amplitude at which the linear oscillation nearly solves the equations.

    This is what tells the model's own units, for the equilibrium may well be zero.
    """
    moving = np.abs(vector) > 1e-9
    least = max(1e-9 * np.abs(state[moving] / vector[moving]).min(), 1e-30)
    amplitude, linear = least, False
    while amplitude < 1e60 * least:
        if _is_nearly_linear(seed(30 * amplitude)):
            linear = True
        elif linear:  # before that, it was the equilibrium's rounding error that showed
            while _is_nearly_linear(seed(1.5 * amplitude)):
                amplitude *= 1.5
            return float(amplitude)
        amplitude *= 30
    if not linear:
        raise ConvergenceError(
            "The equations are not smooth enough at this Hopf point to leave it."
        )
    raise ConvergenceError(
        "The model is linear about this Hopf point, so its orbits form a continuous family at one "
        "parameter value, and not a branch. Add the nonlinearity that limits the amplitude."
    )


def _is_nearly_linear(cycle: Cycle) -> bool:
    """The first harmonic of the residual moves the multiplier; the others only bend the orbit."""
    residual = np.abs(cycle.residual() / cycle.scales[:, None]) / cycle.omega
    return bool(residual[:, 1].max() < NEWBORN / 20 and residual.max() < _BENT)


def _flip_mode(solution: Solution) -> Series:
    """The eigenfunction whose multiplier is -1."""
    unstable = int(np.count_nonzero(solution.multipliers(3).logs.real > 0))
    modes = solution.modes(max(3, unstable + 1))
    return min(modes, key=lambda mode: abs(mode.multiplier + 1)).eigenfunction().series

"""An equilibrium on a curve in one parameter, and its defining system."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ddehb.runtime.nonlinear.newton import newton
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.system.characteristic import Characteristic
from ddehb.runtime.system.roots import Roots
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

_GOAL = 1e-13  # of each state's size
_ROUNDING = 1e-9  # a Newton step that is still longer shows that there is no solution
_NEAR_STEPS, _FAR_STEPS = 8, 60  # of Newton's method, from a neighbour and from a rough guess


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A point of the curve. Vectors hold the m states, and then the parameter.

    If its system is turning, it is a rotating wave. The rate of the frame then takes the place of
    the state that is zero at a phase of zero.
    """

    system: System
    position: Array
    tangent: Array  # of length one in units of `scales`
    scales: Array
    orientation: float  # the sign of the Jacobian bordered by the tangent

    @property
    def state(self) -> Array:
        return _state(self.system, self.position)

    @property
    def value(self) -> float:
        return float(self.position[-1])

    @property
    def slope(self) -> float:
        return float(self.tangent[-1])

    @cached_property
    def characteristic(self) -> Characteristic:
        return self.system.delays.characteristic(self.state)

    @cached_property
    def roots(self) -> Roots:
        roots = self.characteristic.roots
        if not self.system.is_turning:
            return roots
        neutral = np.abs(roots.values).argmin()
        return Roots(np.delete(roots.values, neutral), np.delete(roots.errors, neutral))

    def along(self, vector: Array) -> float:
        return float((vector / self.scales) @ (self.tangent / self.scales))

    def reversed(self) -> "Equilibrium":
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)


@dataclass(frozen=True, eq=False)
class Chord:
    """The curve between two neighbouring equilibria, by distance along the first one's tangent."""

    span: Span
    first: Equilibrium
    last: Equilibrium

    @property
    def length(self) -> float:
        return self._coordinate(self.last)

    def at(self, s: float, left: Equilibrium, right: Equilibrium) -> Equilibrium:
        start, end = self._coordinate(left), self._coordinate(right)
        guess = left.position + (s - start) / (end - start) * (right.position - left.position)
        return corrected_equilibrium(self.span, self.first, guess)

    def _coordinate(self, point: Equilibrium) -> float:
        return self.first.along(point.position - self.first.position)


class EquilibriumProblem:
    """F = 0 with the parameter free, for steps orthogonal to `normal` or else with it pinned."""

    def __init__(self, span: Span, system: System, scales: Array, normal: Array | None) -> None:
        self._span, self._system, self._scales, self._normal = span, system, scales, normal

    def linearise(self, position: Array) -> tuple[Array, Callable[[Array], Array]]:
        step = partial(self.step, self.inverse(position))
        return step(position), step

    def step(self, inverse: Array, position: Array) -> Array:
        rates = _moved(self._span, self._system, position).rates_at_rest(
            _state(self._system, position)
        )
        step: Array = -inverse[:, :-1] @ rates
        step[-1] *= self._normal is not None
        return step

    def advance(self, position: Array, step: Array, damping: float) -> Array:
        return position + damping * step * self._scales

    def size(self, position: Array, step: Array) -> float:
        return float(np.abs(step).max())

    def is_rounding(self, position: Array) -> bool:
        return True  # the step that is left decides

    def inverse(self, position: Array) -> Array:
        """Of the bordered Jacobian, in the scaled states and parameter."""
        system, state = _moved(self._span, self._system, position), _state(self._system, position)
        (slopes,) = system.parameter_slopes(system.delays.at_rest(state), [self._span.index])
        slopes[~np.isfinite(slopes)] = 0  # at an edge, such as that of sqrt(p)
        rows = np.hstack([system.delays.jacobians(state).sum(axis=0), slopes])
        if system.is_turning:
            (slopes,) = system.parameter_slopes(
                system.delays.at_rest(state), [len(system.values) - 1]
            )
            rows[:, system.rotation.gauge] = slopes[:, 0]
        rows *= self._scales
        normal = _axis(self._scales) / self._scales if self._normal is None else self._normal
        try:
            inverse: Array = np.linalg.inv(np.vstack([rows, normal]))
        except np.linalg.LinAlgError:
            raise ConvergenceError("the equilibrium is not isolated") from None
        if not np.isfinite(inverse).all():
            raise ConvergenceError("the equations or their derivatives are not finite there")
        return inverse


def equilibrium_near(span: Span, system: System, state: Array, sizes: Array) -> Equilibrium:
    """The equilibrium at the system's own parameters. `sizes` are typical of the states."""
    if system.is_turning:
        state, sizes = system.rotation.reduced(state), system.rotation.shared(sizes)
        sizes[system.rotation.angles] = 1
        rate = system.delays.characteristic(state).rate or 1.0
        state[system.rotation.gauge] = system.frame_rate
        sizes[system.rotation.gauge] = rate / (1 + rate * system.delays.longest)
    scales = np.append(sizes, span.unit)
    guess = Equilibrium(system, np.append(state, span.value(system)), _axis(scales), scales, 0)
    return corrected_equilibrium(span, guess, guess.position, pinned=True, limit=_FAR_STEPS)


def corrected_equilibrium(
    span: Span, base: Equilibrium, guess: Array, *, pinned: bool = False, limit: int = _NEAR_STEPS
) -> Equilibrium:
    """The solution across `base`'s tangent, or with the parameter `pinned`."""
    scales = np.append(np.maximum(base.scales[:-1], np.abs(guess[:-1])), span.unit)
    normal = None if pinned else base.tangent / base.scales**2 * scales
    problem = EquilibriumProblem(span, span.moved(base.system, guess[-1]), scales, normal)
    position = newton(problem, guess, _GOAL, limit)
    inverse = problem.inverse(position)
    if not problem.size(position, step := problem.step(inverse, position)) < _ROUNDING:
        raise ConvergenceError("Newton's method found no equilibrium")
    position = problem.advance(position, step, 1.0)
    tangent = inverse[:, -1] / np.linalg.norm(inverse[:, -1]) * scales
    sign, system = math.copysign(1, base.along(tangent)), _moved(span, base.system, position)
    orientation = sign * np.linalg.slogdet(inverse)[0]
    return Equilibrium(system, position, sign * tangent, scales, orientation)


def _moved(span: Span, system: System, position: Array) -> System:
    system = span.moved(system, position[-1])
    return system.turning(position[system.rotation.gauge]) if system.is_turning else system


def _state(system: System, position: Array) -> Array:
    if not system.is_turning:
        return position[:-1]
    return np.where(np.arange(system.size) == system.rotation.gauge, 0.0, position[:-1])


def _axis(scales: Array) -> Array:
    """The unit vector along the parameter."""
    return np.append(np.zeros(len(scales) - 1), scales[-1])

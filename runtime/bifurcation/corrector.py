"""The defining system of a point on a branch: a cycle with its parameter free."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ddehb.runtime.bifurcation.metric import Change, Metric, at_value
from ddehb.runtime.discretisation.basis import Basis, Operator
from ddehb.runtime.discretisation.bordered import BorderedSystem, Step
from ddehb.runtime.discretisation.fourier.basis import sampled_series
from ddehb.runtime.nonlinear.refinement import Checked, refine, safety, suited_basis
from ddehb.runtime.orbit.correction import UNDETERMINED
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.defining import PeriodicProblem, ScalarBorder
from ddehb.runtime.support.arrays import Array, fixed_noise
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.system.span import Span

_TANGENT_RTOL = 1e-5
_NOISE_SAMPLES = 9
_NEARLY_SINGULAR = 1e-6  # of omega: a shift that makes the equations regular at a branch point


class FreeParameter(NamedTuple):
    """Frees a parameter, and keeps steps orthogonal to `normal`. With none, it stays pinned."""

    span: Span
    normal: Change | None

    def border(self, cycle: Cycle, operator: Operator, arguments: Array) -> ScalarBorder:
        span, normal = self
        column = parameter_column(cycle, operator, arguments, span.index) * span.unit
        if normal is None:
            return ScalarBorder(column, np.zeros_like(column), side_weights(cycle, 0.0, 1.0))
        shape = Metric(span, cycle).normal(normal)
        weight = normal.value / span.unit
        weight += normal.log_omega * locked_slope(cycle, span) * span.unit
        return ScalarBorder(column, shape, side_weights(cycle, normal.log_omega, weight))

    def moved(self, cycle: Cycle, change: float) -> Cycle:
        value = self.span.value(cycle.system) + change * self.span.unit
        return cycle if self.normal is None else at_value(self.span, cycle, value)


def parameter_column(cycle: Cycle, operator: Operator, arguments: Array, index: int) -> Array:
    """The residual's derivative in a parameter, or zero if it has none, as for sqrt(p) at 0."""
    (slope,) = cycle.parameter_slopes(operator, arguments, [index])
    return slope if np.isfinite(slope).all() else np.zeros_like(slope)


def locked_slope(cycle: Cycle, span: Span) -> float:
    """d log(omega) / dp where a forcing sets omega, and otherwise zero."""
    clock = cycle.system.clock
    return -clock.log_slope(span.index) if clock and cycle.system.is_forced else 0.0


def smooth_noise(cycle: Cycle) -> Array:
    """A fixed function in the cycle's units, which has none of its symmetries."""
    samples = fixed_noise(_NOISE_SAMPLES * cycle.system.size).reshape(-1, _NOISE_SAMPLES)
    noise: Array = cycle.basis.fit(sampled_series(samples)) * cycle.units
    return noise


def side_weights(cycle: Cycle, log_omega: float, *values: float) -> tuple[float, ...]:
    """On the free scalars, among which the rate of a turning frame comes second."""
    return (log_omega, *[0.0] * cycle.system.is_turning, *values)


@dataclass(frozen=True, eq=False)
class Corrected(Checked[Cycle]):
    """A solution in the phase of its guess, with the branch's tangent, of any length."""

    tangent: Change


class Corrector(PeriodicProblem):
    """No solution may lie beyond `reach` of the guess."""

    steps = 7  # of Newton's method: a shorter step is cheaper than more

    def __init__(
        self, span: Span, guess: Cycle, normal: Change | None, tol: float, reach: float
    ) -> None:
        super().__init__(guess, tol, [FreeParameter(span, normal)])
        self._span, self._guess, self._tol, self._reach = span, guess, tol, reach
        self._is_pinned = normal is None

    def corrected(self) -> Corrected:
        basis = self._guess.basis  # on a mesh, a guess's errors would look like features
        basis = basis if basis.is_local else suited_basis(self, self._guess, self._tol)
        start = self.solve(self._guess, basis)
        found = refine(self, start, self._tol)
        if not found.error < UNDETERMINED:
            raise ConvergenceError(f"the solution's error stays at {found.error:.0e}")
        return found

    def rough_tangent(self) -> Change:
        """The tangent at the guess, on its own basis."""
        guess = self._guess
        return self._tangent(self.jacobian(guess, guess.arguments_on(guess.basis)), guess)

    def null_direction(self) -> Change:
        """At a branch point, the other direction in which the equations hold to first order.

        It is the response to a push on one state. So among several such directions it keeps the
        symmetries that fix that state, as a branch does.
        """
        guess = self._guess
        problem = PeriodicProblem(guess, self._tol, self.scalars[-1:], _NEARLY_SINGULAR)
        jacobian = problem.jacobian(guess, guess.arguments_on(guess.basis))
        push = smooth_noise(guess) * guess.omega
        response = jacobian.solve(push, rtol=_TANGENT_RTOL).coefficients
        states = np.arange(len(push))[:, None]
        push = push * (states == guess.basis.sizes(response / guess.units).argmax())
        return self._change(guess, jacobian.solve(push, rtol=_TANGENT_RTOL))

    def solve(self, start: Cycle, basis: Basis, goal: float | None = None) -> Cycle:
        cycle = super().solve(start, basis, goal)
        if not Metric(self._span, self._guess).distance(cycle) <= self._reach:
            raise ConvergenceError("Newton's method left the branch")
        return cycle

    def check(self, value: Cycle) -> Corrected:
        fine, step, jacobian = self.correction(value)
        metric, tangent = Metric(self._span, fine), self._tangent(jacobian, fine)
        change = self._change(fine, step).times(safety(value.system.description))
        change = change._replace(value=0.0) if self._is_pinned else change
        # The error at a fixed parameter is the more useful one, but at a fold it has no bound.
        slide = change.value / tangent.value if tangent.value else math.inf
        if abs(slide) * metric.length(tangent) < self._tol / 10:
            change = change.plus(tangent, -slide)._replace(value=0.0)
        refined = metric.moved(change)
        return Corrected(value, refined, value.distance(refined), tangent)

    def _change(self, cycle: Cycle, step: Step) -> Change:
        log_omega, *turn, value = step.scalars.tolist()
        log_omega += locked_slope(cycle, self._span) * value * self._span.unit
        return Metric(self._span, cycle).change(
            step.coefficients, log_omega, value * self._span.unit, sum(turn) * cycle.omega
        )

    def _tangent(self, jacobian: BorderedSystem, cycle: Cycle) -> Change:
        solve = partial(
            jacobian.solve,
            np.zeros_like(cycle.coefficients),
            np.array(side_weights(cycle, 0.0, 1.0)),
        )
        step = solve(rtol=_TANGENT_RTOL)
        if abs(step.scalars[-1]) < 100 * _TANGENT_RTOL:  # its sign tells where the branch turns
            step = solve(rtol=_TANGENT_RTOL**2)
        if not np.isfinite(step.scalars).all():
            raise ConvergenceError("the linearised equations are singular")
        return self._change(cycle, step)

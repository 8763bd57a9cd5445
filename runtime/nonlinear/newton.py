"""A damped Newton method that judges progress by its own steps, so that units do not matter."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from ddehb.runtime.support.errors import ConvergenceError

Point = TypeVar("Point")
Move = TypeVar("Move")

_FAST = 0.02  # while steps shrink by this factor, the same linearisation serves again
_WORTH = 3  # steps with the same linearisation that cost about as much as a new one
_TRUSTED = 0.1  # a step that has shrunk by this factor is taken before the next linearisation
_LEAST_DAMPING = 1 / 200
_NOISE = (
    1e-5  # steps this small that no longer shrink may be rounding error, which the caller measures
)


class DefiningSystem(Protocol[Point, Move]):
    """Equations with as many side conditions as free scalars, so that a solution is isolated."""

    def linearise(self, point: Point) -> tuple[Move, Callable[[Point], Move]]:
        """The Newton step from `point`, and a function for steps with the same Jacobian."""

    def advance(self, point: Point, step: Move, damping: float) -> Point: ...

    def size(self, point: Point, step: Move) -> float:
        """The step's relative size: NaN if the point is outside the equations' domain."""

    def is_rounding(self, point: Point) -> bool:
        """Whether the residual is as small as rounding lets it be."""


def newton(
    equations: DefiningSystem[Point, Move], point: Point, goal: float, limit: int = 40
) -> Point:
    """Iterate until the error is about `goal`, with at most `limit` linearisations."""
    damping = 0.0
    for _ in range(limit):
        base, (step, correct) = point, equations.linearise(point)
        size = equations.size(point, step)
        if not size < math.inf:
            raise ConvergenceError("the equations or their derivatives are not finite there")
        if size <= goal:
            return equations.advance(point, step, 1.0)
        damping = min(1.0, max(4 * damping, 1 / size))
        while True:
            trial = equations.advance(point, step, damping)
            following = correct(trial)
            contraction = equations.size(base, following) / size
            if contraction <= 1 - damping / 4:
                break
            if size < _NOISE and equations.is_rounding(point):
                return point
            damping /= 3
            if damping < _LEAST_DAMPING:
                raise ConvergenceError("Newton's method stalled")
        point, step, size = trial, following, size * contraction
        while damping == 1 and contraction < _TRUSTED:
            trial = equations.advance(point, step, 1.0)
            if 2 * size * contraction <= goal:
                return trial
            if contraction >= _FAST or size * (2 * contraction) ** _WORTH > goal:
                point = trial
                break
            step = correct(trial)
            contraction = equations.size(base, step) / size
            if contraction < 1:
                point, size = trial, size * contraction
    raise ConvergenceError(f"Newton's method did not converge in {limit} steps")

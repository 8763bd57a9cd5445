"""Points of a curve of bifurcations, and the arcs between them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ddehb.runtime.curves.corrector import Aim, Candidate
from ddehb.runtime.curves.plane import SECOND, Move
from ddehb.runtime.nonlinear.continuation import hermite_offset
from ddehb.runtime.nonlinear.crossings import Bracket
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.system.roots import Roots

EXACT = 1e-10  # the tolerance at special points and at requested values
_LEAST_REACH = 1e-7  # so that rounding error cannot fail a point in a very short arc
_ROUNDING = 1e-14  # of a parameter's unit


@dataclass(frozen=True, eq=False)
class Point:
    """A solved candidate, with the curve's unit tangent and orthonormal `axes` of its sheet."""

    candidate: Any
    tangent: Move
    axes: tuple[Move, Move]
    tol: float
    error: float  # relative
    doubts: Array  # the absolute errors of the two parameters
    turns_back: bool = False  # whether the parameters seem to stop where the critical pair meets

    @classmethod
    def solved(cls, guess: Candidate, aim: Aim) -> "Point":
        found = guess.corrected(aim)
        own = found.value
        tangent, first, second = (own.unit(own.adopted(m)) for m in (found.tangent, *found.axes))
        second = own.unit(second.plus(first, -own.dot(first, second)))
        sense = own.dot(tangent, aim.heading) if aim.heading else tangent.scalars[SECOND]
        doubts = 2 * abs(found.refined.position - own.position) + _ROUNDING * own.scales
        tangent = tangent.times(math.copysign(1, sense))
        return cls(own, tangent, (first, second), aim.tol, found.error, doubts[:2])

    @property
    def position(self) -> Array:
        position: Array = self.candidate.position
        return position

    @property
    def value(self) -> float:
        return float(self.position[SECOND])

    @property
    def slope(self) -> float:
        return float(self.tangent.scalars[SECOND])

    @property
    def velocity(self) -> Array:
        """Of the two parameters along the curve, in their units."""
        velocity: Array = self.tangent.scalars[:2] / self.candidate.scales[:2]
        return velocity

    @property
    def roots(self) -> Roots:
        roots: Roots = self.candidate.roots
        return roots

    def reversed(self) -> "Point":
        return replace(self, tangent=self.tangent.times(-1))

    def neighbour(
        self, guess: Candidate, reach: float, pin: int | None = None, *, exact: bool = False
    ) -> "Point":
        """The solution across this tangent, or with one place pinned."""
        tol = min(self.tol, EXACT) if exact and guess.can_be_exact else self.tol
        return Point.solved(guess, Aim(self.axes, self.tangent, tol, reach + _LEAST_REACH, pin))


@dataclass(frozen=True, eq=False)
class Arc:
    """The curve near two of its points, by distance along the tangent of the first."""

    first: Point
    last: Point
    exact: bool = False  # whether new points get the tight tolerance

    @cached_property
    def length(self) -> float:
        return self.coordinate(self.last)

    def coordinate(self, point: Point) -> float:
        own = self.first.candidate
        return float(own.dot(own.offset(point.candidate), self.first.tangent))

    def at(self, s: float, left: Point, right: Point) -> Point:
        guess = self.first.candidate.moved(self.predicted(s, left, right))
        return self.first.neighbour(guess, abs(self.length) / 2, exact=self.exact)

    def predicted(self, s: float, left: Point, right: Point) -> Move:
        """The offset from the first point at s, by Hermite's cubic through two others."""
        own, heading = self.first.candidate, self.first.tangent
        offsets: tuple[Move, Move] = own.offset(left.candidate), own.offset(right.candidate)
        tangents = left.tangent, right.tangent
        return hermite_offset(s, offsets, tangents, lambda move: own.dot(move, heading))


def between(bracket: Bracket[Point]) -> Point:
    """Interpolate across a bracket so short that this adds no error to speak of.

    Solving there could be worse, for at some special points the equations are singular.
    """
    left, right, share, _ = bracket
    if left is right:
        return left
    arc = Arc(left, right)
    return replace(
        left,
        candidate=left.candidate.moved(arc.predicted(share * arc.length, left, right)),
        error=max(left.error, right.error),
        doubts=(1 - share) * left.doubts + share * right.doubts,
    )

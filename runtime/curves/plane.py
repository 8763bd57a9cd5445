"""Two parameters, their ranges, and directions in which a bifurcation can move with them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddehb.runtime.bifurcation.metric import Change
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

FIRST, SECOND, FREQUENCY = range(3)  # the first places of a position
_OWN_SIZES = 4  # a parameter's unit is at most this many times its value, so no decade is skipped
_NEAR_ZERO = 1e-2  # of its range: where that rule yields, so that zero can be crossed
_NUDGE = 1e-3  # of a range


class Move(NamedTuple):
    """A change of a position, and of an orbit's shape and period if there is one."""

    scalars: Array
    shape: Change | None = None

    def times(self, factor: float) -> "Move":
        return Move(self.scalars * factor, self.shape and self.shape.times(factor))

    def plus(self, other: "Move", factor: float = 1.0) -> "Move":
        shape = self.shape
        if other.shape:
            shape = shape.plus(other.shape, factor) if shape else other.shape.times(factor)
        return Move(self.scalars + factor * other.scalars, shape)


@dataclass(frozen=True)
class Plane:
    """The parameter in which a bifurcation was found, and the one in which it is followed."""

    first: Span
    second: Span
    is_bounded: bool  # whether the first's bounds are the user's
    floors: tuple[float, float]  # the least sizes that count for the parameters

    @classmethod
    def about(cls, system: System, first: Span, second: Span, is_bounded: bool) -> "Plane":
        floors = (
            max(abs(span.value(system)) / _OWN_SIZES, _NEAR_ZERO * span.size)
            if span.low <= 0 <= span.high
            else 0.0
            for span in (first, second)
        )
        spans = _straight_edges(system, first, second), _straight_edges(system, second, first)
        return cls(*spans, is_bounded, (next(floors), next(floors)))

    @property
    def spans(self) -> tuple[Span, Span]:
        return self.first, self.second

    def values(self, system: System) -> list[float]:
        return [span.value(system) for span in self.spans]

    def units(self, values: Array) -> list[float]:
        """The change of each parameter that counts as one in arclength."""
        return [
            min(_OWN_SIZES * max(abs(value), floor), max(span.size, abs(value)))
            for span, floor, value in zip(self.spans, self.floors, values.tolist(), strict=False)
        ]

    def moved(self, system: System, values: Array) -> System:
        try:
            return self.second.moved(self.first.moved(system, values[FIRST]), values[SECOND])
        except ConvergenceError:  # the domain's edge may be oblique, as for a delay tau - sigma
            return self.first.moved(self.second.moved(system, values[SECOND]), values[FIRST])

    def holds(self, values: Array) -> bool:
        return all(s.low <= value <= s.high for s, value in zip(self.spans, values, strict=False))

    def where(self, values: Array) -> str:
        return ", ".join(f"{s.name} = {v:.10g}" for s, v in zip(self.spans, values, strict=False))


def axis(place: int, scales: Array) -> Move:
    """A unit step of one place of a position."""
    return Move(scales * (np.arange(len(scales)) == place))


def _straight_edges(system: System, span: Span, other: Span) -> Span:
    """The span, without those cuts of its range that shift when the other parameter does."""
    edges = [span.low, span.high]
    for side, outwards in enumerate((-1, 1)):
        for nudge in (-_NUDGE, _NUDGE) if edges[side] != span.bounds[side] else ():
            try:
                nudged = other.moved(system, other.value(system) + nudge * other.size)
                span.moved(nudged, edges[side] + outwards * _NUDGE**3 * span.size)
            except ConvergenceError:
                continue
            edges[side] = span.bounds[side]
    return replace(span, low=edges[0], high=edges[1])

"""Which of a model's equilibria to follow: the one whose Hopf points explain its motion."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ddehb.runtime.equilibria.curve import equilibrium_curve
from ddehb.runtime.equilibria.equilibrium import Equilibrium
from ddehb.runtime.equilibria.hopf import Hopf, points_on, searchable
from ddehb.runtime.equilibria.starts import (
    Start,
    far_from_history,
    near_history,
    trial_systems,
    visited,
)
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.system.span import Span
from ddehb.runtime.system.system import System

_SAME = 1e-6  # of a state's size
_BULGE = 1.5  # how much further a curve may stray within a step than by its end


@dataclass(frozen=True, eq=False)
class Followed:
    """The curve through a start, its Hopf points by value, and the doubts about them."""

    start: Start
    curve: list[Equilibrium]
    points: list[Hopf]
    doubts: list[str]

    @classmethod
    def through(cls, span: Span, start: Start) -> "Followed":
        curve, ends = equilibrium_curve(span, start.equilibrium, is_whole=False)
        if any(end.kind == "interrupted" for end in ends):
            raise KeyboardInterrupt
        doubts = [
            f"The equilibrium could not be followed beyond {span.name} = {end.value:g} "
            f"({end.cause or 'it took too many steps'})"
            for end in ends
            if end.kind in ("failure", "max_points")
        ]
        found, missed = points_on(span, searchable(span, curve))
        points = sorted((point for _, point in found), key=lambda p: (p.value, p.omega))
        return cls(start, curve, points, doubts + missed)

    @cached_property
    def loses_stability(self) -> bool:
        return any(point.changes_stability() for point in self.points)

    def covers(self, value: float) -> bool:
        values = [point.value for point in self.curve]
        return min(values) <= value <= max(values)

    def holds(self, start: Start) -> bool:
        point = start.equilibrium
        if point.system.is_turning != self.curve[0].system.is_turning:
            return False
        for left, right in pairwise([self.curve[0], *self.curve]):
            if (left.value - point.value) * (right.value - point.value) <= 0:
                gaps = np.abs(np.array([right.state, point.state]) - left.state) / left.scales[:-1]
                if gaps[1].max() <= _BULGE * gaps[0].max() + _SAME:
                    return True
        return False


class Choice(NamedTuple):
    followed: Followed
    others: list[Start]


def choose_equilibrium(span: Span, system: System) -> Choice:
    """The first that the motion visits and that loses stability at a Hopf point, or the next best.

    One that the motion never visits is taken only for such a loss, where those that it does visit
    have nothing to show; or else if it visits none.
    """
    systems, survey = trial_systems(span, system), _Survey(span)
    best = survey.first_to_lose_stability(filter(None, (visited(span, here) for here in systems)))
    best = best or max(survey.curves, key=survey.merit, default=None)
    if best and (best.points or survey.is_circled(best)):
        survey.seen += near_history(span, best.start.equilibrium.system)
        return Choice(best, survey.others(best))
    guesses = chain.from_iterable(near_history(span, here) for here in systems)
    if not any(start.state.all() for start in survey.seen):  # only states of extinction so far
        guesses = chain(guesses, far_from_history(span, systems))
    best = survey.first_to_lose_stability(guesses) or best
    best = best or max(survey.curves, key=lambda curve: bool(curve.points), default=None)
    if best is None:
        raise ConvergenceError(
            "No isolated equilibrium was found from the model's history. Pass a guess as "
            "equilibrium=. If the model conserves a quantity, use that to remove a state."
        )
    return Choice(best, survey.others(best))


class _Survey:
    """The starts that have been seen, and the distinct curves through them."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self.seen: list[Start] = []
        self.curves: list[Followed] = []

    def first_to_lose_stability(self, starts: Iterable[Start]) -> Followed | None:
        for start in starts:
            self.seen.append(start)
            if not any(curve.holds(start) for curve in self.curves):
                self.curves.append(curve := Followed.through(self._span, start))
                if curve.loses_stability:
                    return curve
        return None

    def is_circled(self, curve: Followed) -> bool:
        return any(start.evidence == "circles" and curve.holds(start) for start in self.seen)

    def merit(self, curve: Followed) -> tuple[bool, bool, bool]:
        """Being circled counts most, and then that the motion never leaves it for another."""
        is_kept = all(curve.holds(s) for s in self.seen if curve.covers(s.equilibrium.value))
        is_circled = self.is_circled(curve)
        return is_circled, is_kept, is_circled and bool(curve.points)

    def others(self, chosen: Followed) -> list[Start]:
        others = [curve.start for curve in self.curves if curve is not chosen]
        return others + [s for s in self.seen if not any(curve.holds(s) for curve in self.curves)]

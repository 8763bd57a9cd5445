"""From an orbit, a Hopf point or a bifurcation to a whole branch."""

import math
from typing import NamedTuple, TypeAlias

from ddehb.runtime.bifurcation.corrector import Corrector
from ddehb.runtime.bifurcation.curve import SCALES, OrbitCurve
from ddehb.runtime.bifurcation.detection import Located, find_bifurcations
from ddehb.runtime.bifurcation.metric import Metric, at_value
from ddehb.runtime.bifurcation.onset import first_after_doubling, first_after_hopf, odd_part
from ddehb.runtime.bifurcation.points import Point, Settings
from ddehb.runtime.bifurcation.switching import BranchPoint, first_after_branch_point
from ddehb.runtime.equilibria.hopf import Hopf
from ddehb.runtime.nonlinear.continuation import End, follow, follow_both_ways
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.errors import ConvergenceError
from ddehb.runtime.support.resources import solving

_FIRST_STEP = 0.03
_AT_FOLD = 1e-5  # a slope below this cannot be followed with the parameter pinned


class Doubling(NamedTuple):
    """An orbit with a multiplier -1, as the start of the doubled branch."""

    parent: Solution


Start: TypeAlias = Solution | Hopf | Doubling | BranchPoint


class FollowedBranch(NamedTuple):
    points: list[Point]
    ends: tuple[End, End]
    bifurcations: list[Located]
    doubts: list[str]

    @property
    def chain(self) -> tuple[Point, ...]:
        """The points with the bifurcations among them, so that the parameter turns only at one."""
        chain = list(self.points)
        for found in reversed(self.bifurcations):
            if found.point not in chain:
                chain.insert(found.after, found.point)
        return tuple(chain)


@solving()
def follow_branch(start: Start, settings: Settings, curve: OrbitCurve) -> FollowedBranch:
    first, birth = _first_point(start, settings)
    first = first.near(SCALES * abs(first.value - (birth.value if birth else 0)) or math.inf)
    if birth:
        points, end = follow(curve, first, math.inf, may_close=False)
        ends = birth, end
    else:
        points, ends = follow_both_ways(curve, first, _FIRST_STEP)
    points, found, doubts = find_bifurcations(points, ends)
    return FollowedBranch(points, ends, found, doubts)


def _first_point(start: Start, settings: Settings) -> tuple[Point, End | None]:
    """The first orbit, and the end at which the branch is born, if the start is one."""
    if isinstance(start, Hopf):
        birth = End("hopf", settings.span.value(start.system), period=start.period)
        return first_after_hopf(settings, start), birth
    if isinstance(start, Doubling):
        cycle = start.parent.cycle
        birth = End("period_doubling", settings.span.value(cycle.system), period=2 * cycle.period)
        return first_after_doubling(settings, start.parent), birth
    if isinstance(start, BranchPoint):
        return first_after_branch_point(settings, start), None
    try:
        return _on_branch(settings, start.cycle), None
    except ConvergenceError as failure:
        raise ConvergenceError(
            f"The branch has no direction at this orbit: {failure}. Start from an orbit a "
            "little way off."
        ) from failure


def _on_branch(settings: Settings, cycle: Cycle) -> Point:
    """The orbit as a point, heading towards higher values."""
    span = settings.span
    cycle = at_value(span, cycle, min(max(span.value(cycle.system), span.low), span.high))
    metric = Metric(span, cycle)
    # At a fold the parameter is no guide, so the first border is oblique to everything.
    oblique = metric.unit(metric.change(0.3 * odd_part(cycle), 0.37, span.unit))
    heading = metric.unit(Corrector(span, cycle, oblique, settings.tol, 1).rough_tangent())
    heading = heading.times(math.copysign(1, heading.value))
    return settings.point(cycle, heading, reach=0.1, pinned=heading.value > _AT_FOLD * span.unit)

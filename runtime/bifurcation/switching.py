"""From a branch point of orbits onto the other branch."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ddehb.runtime.bifurcation.corrector import Corrector
from ddehb.runtime.bifurcation.metric import Change, Metric
from ddehb.runtime.bifurcation.onset import LEAST_GAP
from ddehb.runtime.bifurcation.points import Point, Settings
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.errors import ConvergenceError, InputError

_ASIDE = 0.02  # in arclength: the first distance to try, from the branch point to the first orbit
_FURTHEST = 1e3
_TRIES = 5
_NEIGHBOUR = 1e-3  # in arclength: near enough to share a tangent, far enough to be regular
_ACROSS = 0.1  # the least sine of the angle between the two branches


class BranchPoint(NamedTuple):
    """An orbit with a second multiplier +1, and the point of a branch that is that orbit."""

    cycle: Cycle
    point: Point | None  # with none, the old branch lies along the parameter


def first_after_branch_point(settings: Settings, start: BranchPoint) -> Point:
    span, cause = settings.span, "its orbits return to the old branch"
    metric = Metric(span, start.cycle)
    old = metric.unit(_old_heading(settings, start))
    way = metric.unit(Corrector(span, start.cycle, old, settings.tol, 1).null_direction())
    means = start.cycle.basis.means(way.shape) / start.cycle.scales
    way = way.times(math.copysign(1, means[np.abs(means).argmax()]))  # as for a population
    is_outside = False
    first = _ASIDE
    with suppress(ConvergenceError):  # the new direction may lie in states that have no scale yet
        while first < _FURTHEST:
            trial = settings.point(metric.moved(way.times(first)), way, reach=first / _ACROSS)
            if trial.roots.nearest > LEAST_GAP:
                break
            first *= 10
    for aside in np.outer([first, -first], 3.0 ** -np.arange(_TRIES)).ravel():
        try:
            found = settings.point(metric.moved(way.times(aside)), way, reach=abs(aside) / _ACROSS)
            found = settings.point(found.cycle, found.tangent, reach=_ACROSS)  # in its own scales
        except ConvergenceError as failure:
            cause = str(failure)
            continue
        is_outside = not span.low <= found.value <= span.high
        is_near = abs(found.value - span.value(start.cycle.system)) <= span.max_step
        is_new = metric.dot(metric.unit(found.tangent), old) ** 2 < 1 - _ACROSS**2
        if is_near and is_new and not is_outside:
            return found if found.slope >= 0 else found.reversed()
    where = f"{span.name} = {span.value(start.cycle.system):.10g}"
    if is_outside:
        raise InputError(f"The other branch at {where} lies outside the bounds. Widen them.")
    raise ConvergenceError(
        f"No other branch could be started at {where}: {cause}. Start from an orbit that "
        "find_orbit gives a little beyond the branch point."
    )


def _old_heading(settings: Settings, start: BranchPoint) -> Change:
    """The tangent of the branch that is to be left, in the parameter that now varies."""
    span, point = settings.span, start.point
    if point is None:
        return Metric(span, start.cycle).change(0 * start.cycle.coefficients, value=span.unit)
    if point.span.index == span.index:
        return point.tangent
    guess = point.metric.moved(point.tangent.times(_NEIGHBOUR))
    near = point.settings.point(guess, point.tangent, reach=math.inf).cycle
    return Corrector(span, near, None, settings.tol, 1).rough_tangent()

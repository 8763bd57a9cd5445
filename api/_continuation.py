"""Follow equilibria and orbits through a parameter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddehb._models import resolve_model
from ddehb._results.branch import Bifurcation, Branch, BranchEnd, HopfPoint
from ddehb._results.equilibria import Equilibrium, HopfPoints
from ddehb._results.orbit import Orbit, read_orbit
from ddehb.runtime.bifurcation.branch import Doubling, FollowedBranch, Start, follow_branch
from ddehb.runtime.bifurcation.curve import OrbitCurve
from ddehb.runtime.bifurcation.points import Point, Settings
from ddehb.runtime.equilibria import starts
from ddehb.runtime.equilibria.choice import Choice, Followed, choose_equilibrium
from ddehb.runtime.equilibria.equilibrium import equilibrium_near
from ddehb.runtime.floquet.modes import MOST_COUNT
from ddehb.runtime.nonlinear.continuation import End, EndKind
from ddehb.runtime.orbit.guess import Method, read_method
from ddehb.runtime.orbit.origin import read_origin
from ddehb.runtime.stepping.history import read_history
from ddehb.runtime.support.arguments import positive, tolerance, whole_number
from ddehb.runtime.support.errors import ConvergenceError, InputError, warn
from ddehb.runtime.support.resources import solving
from ddehb.runtime.system.span import Span, free_parameter, make_span, read_bounds
from ddehb.runtime.system.system import System

_TOL, _TOL_WITH_KINKS = 1e-8, 1e-4
_PERIOD_GROWTH = 1000  # the default max_period, in periods of the start
_LOCATED = 1e-8
_ADVICE = {
    "failure": "The orbits up to there are kept. To go on, start from an orbit beyond it.",
    "max_points": "Raise max_points, or go on from the last orbit with its value as a bound.",
    "interrupted": "The orbits up to there are kept.",
}
_MESSAGES: dict[EndKind, str] = {
    "range": "the range ends at {}",
    "domain": "the model is not defined beyond {}",
    "hopf": "the orbits shrink to a Hopf point at {}",
    "period_doubling": "the orbits join a branch of half their period at {}",
    "closed_loop": "the branch closes on itself at {}",
    "unbounded_period": "the period grows without bound near {}",
    "max_points": "max_points was reached at {}",
    "interrupted": "the run was interrupted at {}",
    "failure": "the branch could not be followed beyond {}",
}


def hopf_points(
    model: Any,
    parameter: Any,
    bounds: tuple[float, float],
    parameters: Mapping[Any, float] | None = None,
    *,
    equilibrium: Any = None,
    max_step: float | None = None,
) -> HopfPoints:
    """Follow an equilibrium through a range, round its folds, and return its Hopf points by value.

    model        a DDE, a compiled model or its module, or the path of an .ode file or a module
    parameter    the one to vary, by name or symbol; it may be a delay
    bounds       (low, high)
    parameters   changes to the model's defaults
    equilibrium  a rough guess, as one number per state or a mapping, at the parameter's own value
                 or else the nearest bound. By default, the one that the motion from the model's
                 history settles on or circles.
    max_step     the largest change of the parameter in one step; by default, 1/40 of the range

    The list also tells which equilibrium was `followed`, and which `others` were seen.
    """
    model, parameters = resolve_model(model, parameters)
    index, (low, high) = free_parameter(model, parameter), read_bounds(bounds)
    values = model.parameter_values(parameters)
    values[index] = min(max(values[index], low), high)
    system = starts.held_to_history(System(model, values))
    span = make_span(system, index, (low, high), max_step)
    with solving():
        if equilibrium is None:
            choice = choose_equilibrium(span, system)
        else:
            choice = Choice(Followed.through(span, _given(span, system, equilibrium)), [])
    found = _hopf_points(choice, span.name, model.states)
    for doubt in choice.followed.doubts:
        warn(
            f"{doubt}, so Hopf points may be missing. To look further, set {span.name} beyond that "
            "value in `parameters`, and pass the state there as equilibrium=."
        )
    visited = [other for other in found.others if other.evidence != "solved"]
    if visited and found.followed.evidence == "solved":
        warn(
            f"These Hopf points belong to the equilibrium {found.followed}. There are none on "
            f"{visited[0]}. Pass equilibrium= to choose one."
        )
    return found


def continue_orbit(
    start: Orbit | HopfPoint | Bifurcation,
    parameter: Any,
    bounds: tuple[float, float],
    *,
    tol: float | None = None,
    max_step: float | None = None,
    count: int = 3,
    max_points: int = 2000,
    max_period: float | None = None,
    origin: Any = None,
    method: Method = "auto",
) -> Branch:
    """Follow a periodic orbit through a range of one parameter, with its stability.

    start       an orbit, a Hopf point, or a bifurcation; a doubling starts the doubled branch
    parameter   the one to vary, by name or symbol; it may be a delay
    bounds      (low, high), which must hold the start
    tol         each orbit's relative error; by default 1e-8, or 1e-4 for harmonics across kinks
    max_step    the largest change of the parameter in one step; by default, 1/40 of the range
    count       how many leading exponents to keep; stability accounts for all of them
    max_points  the most steps in each direction
    max_period  where the period counts as unbounded; by default, 1000 times that of the start
    origin      the state or output whose maximum is t = 0; by default, that of the start
    method      "harmonic", "mesh", or "auto", which turns to a mesh where the orbits get sharp

    On a failure along the way, or on Ctrl-C, it warns and returns what it has.
    """
    begin, system, period, state = _read_start(start)
    model, method = system.model, read_method(method)
    smooth = system.description.smooth or (system.description.switches > 0 and method != "harmonic")
    span = make_span(system, free_parameter(model, parameter), read_bounds(bounds), max_step)
    if not span.holds(span.value(system)):
        raise InputError(
            f"The start has {span.name} = {span.value(system):.10g}, outside the bounds "
            f"({span.bounds[0]:g}, {span.bounds[1]:g}). Widen them, or start elsewhere."
        )
    settings = Settings(
        span,
        state if origin is None else read_origin(model, origin),
        (_TOL if smooth else _TOL_WITH_KINKS) if tol is None else tolerance(tol),
        whole_number(count, "count", MOST_COUNT),
        smooth,
        method,
    )
    curve = OrbitCurve(
        settings,
        whole_number(max_points, "max_points", 10**7),
        _PERIOD_GROWTH * period if max_period is None else positive(max_period, "max_period"),
    )
    with solving():
        followed = follow_branch(begin, settings, curve)
        branch = _branch(followed, settings)
    for doubt in _doubts(branch, followed, settings):
        warn(doubt)
    return branch


def _read_start(start: Any) -> tuple[Start, System, float, int]:
    """The start as the runtime takes it, with its system, period and origin."""
    if isinstance(start, HopfPoint):
        return start._found, start._found.system, start.period, 0
    if not isinstance(start, Orbit | Bifurcation):
        hint = " Pick one of the list." if isinstance(start, list | tuple) else ""
        raise InputError(
            "The start must be an orbit, a Hopf point or a branch's bifurcation, not a "
            f"{type(start).__name__}.{hint}"
        )
    if isinstance(start, Bifurcation) and start.kind == "branch_point":
        raise InputError(
            "Several branches meet at a branch point, so it cannot be a start. Find an orbit of "
            "the one you want with find_orbit, a little beyond the point, and start from that."
        )
    solution = read_orbit(start.orbit if isinstance(start, Bifurcation) else start)
    doubles = isinstance(start, Bifurcation) and start.kind == "period_doubling"
    begin = Doubling(solution) if doubles else solution
    return begin, solution.system, solution.cycle.period, solution.origin


def _branch(followed: FollowedBranch, settings: Settings) -> Branch:
    points, name = followed.points, settings.span.name
    exponents = np.full((len(points), settings.count), complex(math.nan, math.nan))
    for row, point in zip(exponents, points, strict=True):
        logs = point.roots.values[: settings.count]
        row[: len(logs)] = logs / point.cycle.period
    found = tuple(
        Bifurcation(kind, name, at.value, error, multiplier, Orbit._of(at.member.solution), index)
        for kind, at, error, multiplier, index in followed.bifurcations
    )
    return Branch(
        parameter=name,
        orbits=tuple(Orbit._of(point.member.solution) for point in points),
        exponents=exponents,
        is_stable=np.array([point.roots.level(0) < 0 for point in points]),
        bifurcations=found,
        ends=(_end(followed.ends[0], points[0]), _end(followed.ends[1], points[-1])),
        _points=followed.chain,
    )


def _end(end: End, last: Point) -> BranchEnd:
    message = _MESSAGES[end.kind].format(f"{last.span.name} = {end.value:.10g}")
    message += f": {end.cause}" if end.cause else ""
    return BranchEnd(end.kind, end.value, end.period or last.cycle.period, message)


def _doubts(branch: Branch, followed: FollowedBranch, settings: Settings) -> list[str]:
    name = branch.parameter
    doubts = [
        f"The branch is incomplete: {end.message}. {_ADVICE[end.kind]}"
        + " Or leave out `method`, so that a mesh can take over."
        * (end.kind == "failure" and settings.method == "harmonic")
        for end in branch.ends
        if end.kind in _ADVICE
    ]
    if unknown := [point.value for point in followed.points if not point.roots.exhaustive]:
        doubts.append(
            f"At {len(unknown)} of the orbits, with {name} from {min(unknown):.10g} to "
            f"{max(unknown):.10g}, not all multipliers could be resolved. They count as unstable, "
            "and bifurcations there may be missing."
        )
    if (error := max(point.checked.error for point in followed.points)) > settings.tol:
        doubts.append(f"Some orbits are accurate only to {error:.1e}: see each one's `error`.")
    goal = _LOCATED if settings.smooth else 100 * settings.tol
    doubts += [
        f"The {found.kind} at {name} = {found.value:.10g} is located only to {found.error:.0e}."
        for found in branch.bifurcations
        if found.error > goal * max(abs(found.value), settings.span.size)
    ]
    return doubts + followed.doubts


def _hopf_points(choice: Choice, name: str, states: tuple[str, ...]) -> HopfPoints:
    followed, *others = (
        Equilibrium(name, start.equilibrium.value, states, start.state, start.evidence)
        for start in (choice.followed.start, *choice.others)
    )
    points = (
        HopfPoint(name, p.value, p.omega, p.state, p.multiplicity, p)
        for p in choice.followed.points
    )
    return HopfPoints(points, followed, others)


def _given(span: Span, system: System, guess: Any) -> starts.Start:
    try:
        state = read_history(system, guess).initial
    except InputError as refusal:
        raise InputError(str(refusal).replace("history", "equilibrium")) from None
    try:
        point = equilibrium_near(
            span, starts.in_frame_of(system, state), state, starts.typical_sizes(state)
        )
    except ConvergenceError as failure:
        raise ConvergenceError(
            f"No equilibrium was found near the guess at {span.name} = {span.value(system):g}: "
            f"{failure}. Give a closer guess, or set {span.name} in `parameters` to where it holds."
        ) from None
    return starts.Start(point, "given")

"""The analysis of one point. It depends on its job and its task, and on nothing else."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from numpy.linalg import LinAlgError

from ddehb._analysis import find_orbit
from ddehb._results.curve import Curve
from ddehb._results.orbit import Orbit, phase_response, read_orbit
from ddehb._results.spectrum import Spectrum, amplitude_response, floquet
from ddehb._results.timing import Timing
from ddehb._results.turning import Turning
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.orbit.guess import Method
from ddehb.runtime.search.candidates import SAME_LOOP, Shape
from ddehb.runtime.stepping.history import read_history
from ddehb.runtime.support import errors
from ddehb.runtime.support.errors import collected_doubts
from ddehb.runtime.support.resources import one_core, solving
from ddehb.runtime.system.angles import extremes
from ddehb.runtime.system.system import System

CYCLE, BAD_PARAMETERS, FAILED = "cycle", "bad_parameters", "failed"
LOST, PENDING = "lost", "pending"  # unfinished: a resumed sweep computes these
_STATUS_OF_ERROR = {
    errors.EquilibriumError: "equilibrium",
    errors.NotPeriodicError: "not_periodic",
    errors.BlowUpError: "blow_up",
    errors.DomainError: "domain",
    errors.NotIsolatedError: "not_isolated",
}
STATUSES = (CYCLE, *_STATUS_OF_ERROR.values(), BAD_PARAMETERS, FAILED, LOST, PENDING)

_BATCH_SECONDS = 0.25  # the longest that a worker holds finished points to start another
_WITNESS_TOL = SAME_LOOP / 10


@dataclass(frozen=True, eq=False)
class Job:
    """What all points share."""

    model: Model
    parameters: dict[str, float]  # all that are not in the grid
    M: int | None
    tol: float
    method: Method
    count: int
    history: Any
    origin: str


class Task(NamedTuple):
    number: int
    values: dict[str, float]
    neighbours: tuple[Curve, Curve] | None


@dataclass(frozen=True, eq=False)
class Point:
    """What was found at one point, as plain data that holds no model."""

    index: int
    status: str
    reason: str = ""
    warnings: tuple[str, ...] = ()
    origin: str = ""
    is_stable: bool = False
    minima: tuple[float, ...] = ()
    maxima: tuple[float, ...] = ()
    exponents: tuple[complex, ...] = ()
    exponent_errors: tuple[float, ...] = ()
    totals: dict[str, float] = field(default_factory=dict)
    turning: Turning | None = None
    timing: Timing = field(default_factory=Timing)
    orbit: Curve | None = None
    phase_response: Curve | None = None
    amplitude_response: Curve | None = None


class Batch:
    """A call for an executor. It has no arguments, since Dask would search them for futures."""

    def __init__(self, job: Job, tasks: list[Task]) -> None:
        self._job, self._tasks = job, tasks

    def __call__(self) -> list[Point]:
        """The points of the first task, and of as many more as there is time for."""
        deadline, points = time.monotonic() + _BATCH_SECONDS, []
        for task in self._tasks:
            points.append(analyse(self._job, task))
            if time.monotonic() > deadline:
                break
        return points


def analyse(job: Job, task: Task) -> Point:
    parameters = job.parameters | task.values
    try:
        System.of(job.model, parameters)
    except errors.InputError as refusal:
        return Point(task.number, BAD_PARAMETERS, str(refusal))
    with one_core(), collected_doubts() as doubts, solving():
        try:
            found = task.neighbours and _between(job, parameters, *task.neighbours)
            if not found:
                doubts.clear()
                found = _solve(job, parameters, history=job.history)
            point = _described(task.number, *found)
        except Exception as failure:  # no one point may end a long sweep
            point = _without_cycle(task.number, failure)
    return replace(point, warnings=tuple(dict.fromkeys(doubts)))


def _solve(job: Job, parameters: dict[str, float], **start: Any) -> tuple[Orbit, Spectrum]:
    start |= {"M": job.M, "tol": job.tol, "method": job.method, "origin": job.origin}
    orbit = find_orbit(job.model, parameters, **start)
    return orbit, floquet(orbit, job.count)


def _between(
    job: Job, parameters: dict[str, float], first: Curve, second: Curve
) -> tuple[Orbit, Spectrum] | None:
    """The orbit to which both neighbours lead, if there is one and it is stable.

    One neighbour alone would carry its attractor on to where the search finds another.
    """
    with suppress(errors.Error, LinAlgError):  # where a guess fails, the search has the last word
        if job.model.description.rotations:  # a neighbour's curve comes without its frame
            return None
        if job.model.description.periods:  # and without its forcing's
            return None
        if job.model.description.sums and not _has_totals(job, parameters, first):
            return None
        with one_core(), collected_doubts():
            witness = find_orbit(job.model, parameters, tol=_WITNESS_TOL, guess=second)
        orbit, spectrum = _solve(job, parameters, guess=first)
        if spectrum.is_stable and _coincide(orbit, witness):
            return orbit, spectrum
    return None


def _has_totals(job: Job, parameters: dict[str, float], guess: Curve) -> bool:
    """Whether a guess has the totals of this point's history, which may depend on a parameter."""
    system = System.of(job.model, parameters)
    start, weights = read_history(system, job.history).initial, system.sums.weights
    return bool(
        (abs(weights @ (guess(0.0) - start)) <= job.tol / 10 * (abs(weights) @ abs(start))).all()
    )


def _coincide(orbit: Orbit, other: Orbit) -> bool:
    if abs(orbit.period / other.period - 1) > SAME_LOOP:
        return False
    cycles = [read_orbit(one).cycle for one in (orbit, other)]
    first, second = (Shape.of(cycle.period, cycle.series, cycle.system) for cycle in cycles)
    return first.distance(second, cycles[0].scales) <= SAME_LOOP


def _described(index: int, orbit: Orbit, spectrum: Spectrum) -> Point:
    series, leading = read_orbit(orbit).cycle.series, next(iter(spectrum), None)
    return Point(
        index,
        CYCLE,
        origin=orbit.origin,
        is_stable=bool(spectrum.is_stable),
        minima=tuple(extremes(series, orbit._winding, -1)),
        maxima=tuple(extremes(series, orbit._winding, 1)),
        exponents=tuple(spectrum.exponents.tolist()),
        exponent_errors=tuple(spectrum.errors.tolist()),
        totals=dict(orbit.totals),
        turning=orbit._turning,
        timing=orbit._timing,
        orbit=_bare(orbit),
        phase_response=_if_possible("phase", phase_response, None if orbit.is_forced else orbit),
        amplitude_response=_if_possible("amplitude", amplitude_response, leading),
    )


def _if_possible(kind: str, solve: Callable[[Any], Curve], source: Any) -> Curve | None:
    try:
        return None if source is None else _bare(solve(source))
    except (errors.PrecisionError, errors.LimitError) as reason:
        errors.warn(f"There is no {kind} response. {reason}")
        return None


def _bare(curve: Curve) -> Curve:
    return Curve(
        curve._form, float(curve.period), float(curve.error), curve.states, _winding=curve._winding
    )


def _without_cycle(index: int, failure: Exception) -> Point:
    if not isinstance(failure, errors.Error):  # the worker may be at fault, and not the point
        return Point(index, LOST, f"{type(failure).__name__}: {failure}")
    statuses = (status for kind, status in _STATUS_OF_ERROR.items() if isinstance(failure, kind))
    return Point(index, next(statuses, FAILED), str(failure))

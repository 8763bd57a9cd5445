"""From a system, with or without a guess, to an isolated periodic orbit and the doubts about it."""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ddehb.runtime.orbit.correction import OutgrownError, corrected_orbit
from ddehb.runtime.orbit.cycle import ConstantGuessError, Cycle
from ddehb.runtime.orbit.families import family_error, refuse_family
from ddehb.runtime.orbit.guess import Guess, Method, cheap_harmonics
from ddehb.runtime.orbit.origin import (
    error_but_for_origin,
    has_flat_peak,
    origin_name,
    origin_winds,
)
from ddehb.runtime.search.relaxation import relaxed
from ddehb.runtime.search.starts import settle_on_cycle
from ddehb.runtime.search.undeclared import declaration_advice
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.stepping.history import History
from ddehb.runtime.stepping.lead_in import after_transients
from ddehb.runtime.support.errors import (
    BlowUpError,
    ConvergenceError,
    DomainError,
    InputError,
    NotIsolatedError,
    NotPeriodicError,
    warn,
)
from ddehb.runtime.system.switches import find_crossings

_ROUNDING = 1e-13  # an error that no method improves on
_GUESSED = 1e-4  # the likely error of a guess
_ILL_CONDITIONED = 1e-7  # an error that hints at a family of cycles, if the tolerance is tighter


class Request(NamedTuple):
    """What the user asks of an orbit."""

    origin: int
    tol: float
    method: Method
    M: int | None = None


def find_solution(start: Guess | History, request: Request, vary: bool = False) -> Solution:
    """The orbit near a guess, or the stable one to which a history leads; see `settle_on_cycle`."""
    try:
        if isinstance(start, Guess):
            solution = _from_guess(request, start.in_step() if start.system.is_forced else start)
        else:
            solution = settle_on_cycle(after_transients(start), vary, partial(_from_loop, request))
    except (BlowUpError, ConvergenceError, NotIsolatedError, NotPeriodicError) as failure:
        failure.args = (f"{failure}{declaration_advice(start.system)}",)
        raise
    solution = solution if request.M is None else solution.with_harmonics(request.M)
    _voice_doubts(solution, request.origin)
    return solution


def _best_orbit(guess: Guess, request: Request, relax: bool = False) -> Solution:
    """By the method that suits the guess, and by the other if that fails or falls short.

    With `relax`, time stepping may mend a sharp guess that Newton's method fails on.
    """
    first = request.method if request.method == "mesh" else guess.suited_method()
    if request.method == "harmonic":
        return _harmonic_orbit(guess, request, first)
    attempt = partial(_isolated_orbit, request=request)
    other = "harmonic" if first == "mesh" else "mesh"
    try:
        most = cheap_harmonics(guess.system) if first == "harmonic" else math.inf
        solution = attempt(guess.on(first), most=most)
    except OutgrownError:
        with suppress(ConvergenceError):
            if not _falls_short(solution := attempt(guess.on(other))):
                return solution
        return attempt(guess.on(first))
    except ConvergenceError:
        with suppress(ConvergenceError):
            if relax and first == "mesh" and (stepped := relaxed(guess)):
                return attempt(stepped.on(first))
        with suppress(ConvergenceError):
            if request.method == "auto" and guess.allows(other):
                return attempt(guess.on(other))
        raise
    if request.method == "auto" and _falls_short(solution) and guess.allows(other):
        with suppress(ConvergenceError):
            second = attempt(guess.on(other))
            if solution.has_unresolved_kinks or second.checked.error < solution.checked.error / 10:
                return second
    return solution


def _falls_short(solution: Solution) -> bool:
    """Whether the other method might do better. A mesh is beaten only if it has run out of room."""
    basis, misses = solution.cycle.basis, solution.checked.error > max(solution.tol, _ROUNDING)
    if basis.is_local:
        return misses and basis.resolution >= basis.limit(solution.system.description)
    return misses or solution.cycle.crossings is not None


def _harmonic_orbit(guess: Guess, request: Request, suited: str) -> Solution:
    """A guess cut to a few harmonics can leave the model's domain, so a mesh may mend it first."""

    def direct() -> Solution:
        return _isolated_orbit(guess.on("harmonic"), request)

    def mended() -> Solution:
        cycle = corrected_orbit(guess.on("mesh"), request.origin, request.tol).value
        _refuse_jumps(cycle)
        exact = Guess.of_series(cycle.system, cycle.period, cycle.series)
        return _isolated_orbit(exact.on("harmonic"), request)

    if not guess.allows("mesh"):
        return direct()
    if suited == "mesh":
        with suppress(ConvergenceError):
            return mended()
    try:
        return direct()
    except ConvergenceError:
        with suppress(ConvergenceError):
            if suited != "mesh":
                return mended()
        raise


def _isolated_orbit(guess: Cycle, request: Request, most: float = math.inf) -> Solution:
    origin, tol, method, _ = request
    if not guess.system.delays.are_constant:
        _refuse_jumps(guess)
    try:
        solution = Solution.of(corrected_orbit(guess, origin, tol, most), origin, tol, method)
    except ConvergenceError as failure:
        if fault := _fault(guess, _GUESSED):
            raise ConvergenceError(f"{failure}, and the guess {fault}") from failure
        refuse_family(guess)
        raise
    if fault := _fault(solution.cycle, min(10 * solution.checked.error, _GUESSED)):
        raise DomainError(
            f"The cycle of period {solution.cycle.period:.6g} {fault}, so it has no "
            "linearisation. Move a parameter, or replace the step by a steep sigmoid."
        )
    if not solution.cycle.basis.is_local:
        _refuse_jumps(solution.cycle)
    if solution.checked.error > _ILL_CONDITIONED > tol and not solution.has_unresolved_kinks:
        refuse_family(solution.cycle)
        found = solution.multipliers(1, depth=1.0)
        if (np.abs(found.logs) < 10 * found.errors).any():  # a second multiplier at one
            raise family_error(solution.cycle)
    return solution


def _fault(cycle: Cycle, doubt: float) -> str:
    """Whether it slides along a jump of the equations, or grazes one to within `doubt`."""
    if not cycle.system.description.switches:
        return ""
    return find_crossings(cycle.system, cycle.series, cycle.omega, cycle.scales, doubt).fault


def _refuse_jumps(cycle: Cycle) -> None:
    if cycle.crossings and cycle.crossings.is_stepped:
        fix = "Leave out M and method, or replace"
        if not cycle.system.delays.are_constant:
            fix = "A mesh can, but only with constant delays. Replace"
        raise InputError(
            f"The equations jump along this cycle, which harmonic balance cannot follow. {fix} the "
            "step by a steep sigmoid."
        )


def _from_loop(request: Request, guess: Guess) -> Solution:
    try:
        return _best_orbit(guess, request)
    except ConstantGuessError as constant:
        raise ConvergenceError("the motion has stopped") from constant
    except ConvergenceError as failure:
        raise ConvergenceError(f"The cause: {failure}.") from failure


def _from_guess(request: Request, guess: Guess) -> Solution:
    try:
        return _best_orbit(guess, request, relax=True)
    except ConvergenceError as failure:
        raise ConvergenceError(
            f"No periodic orbit was found near the guess: {failure}. Give a closer guess, follow "
            "a known orbit there with continue_orbit, or leave the guess out to search for a "
            "stable cycle."
        ) from failure


def _voice_doubts(solution: Solution, origin: int) -> None:
    model, error = solution.system.model, solution.shown.error
    names, kind = model.states + model.outputs, "state" if origin < len(model.states) else "output"
    if solution.system.is_forced:
        pass  # t = 0 is the forcing's
    elif solution.origin != origin:
        place = "zero" if solution.cycle.turns[solution.origin] else "maximum"
        warn(
            f"The {kind} {names[origin]} is constant on this orbit, so t = 0 is the "
            f"{place} of {names[solution.origin]}. Pass origin= to choose the state."
        )
    elif has_flat_peak(solution.checked, origin):
        warn(
            f"The maximum of {names[origin]} is so flat that rounding decides where on it t = 0 "
            "lies. The period, exponents and shapes hold, but all curves may be shifted together."
            + " Pass origin= to use another state."
            * (len(names) > 1)
        )
    if error > solution.tol + solution.timing_error:
        missed = f"The orbit is accurate only to {error:.1e}, not to tol = {solution.tol:g}"
        warn(f"{missed}: {_cause(solution)}")


def _cause(solution: Solution) -> str:
    basis, model = solution.cycle.basis, solution.system.description
    needed, given = basis.resolution, solution.shown.series.basis.resolution
    if solution.shown.error > 2 * solution.checked.error and needed > given:
        return f"M = {given} is too low. Use M = {needed}, or leave M out."
    if solution.has_unresolved_kinks:
        advice = "Leave out M and method" if solution.method == "harmonic" else "Give method='mesh'"
        advice = advice if model.switches else "Build the module again"
        advice = advice if model.constant_delays else "Smooth them"
        return f"the model's kinks make the solution converge slowly. {advice}, or raise tol."
    if needed >= basis.limit(model) and basis.is_local:
        return f"it needs a mesh of more than {needed:,} points. Raise tol."
    if needed >= basis.limit(model):
        return f"it needs more than {needed:,} harmonics. Give a higher M, or raise tol."
    if solution.system.is_forced:
        return "rounding error allows no more. Raise tol."
    if (rest := error_but_for_origin(solution.checked)) < solution.checked.error / 10:
        advice = "Pass origin= to use another state" if len(model.states) > 1 else "Raise tol"
        name = origin_name(solution.system.model, solution.origin)
        winds = origin_winds(solution.cycle, solution.origin)
        fault = f"{name} passes zero too slowly" if winds else f"the maximum of {name} is too flat"
        return (
            f"{fault} to place t = 0 any better. "
            f"Its period and shape are accurate to {rest:.1e}. {advice}."
        )
    return "rounding error allows no more. Raise tol."

"""From a system, with or without a guess, to an isolated periodic orbit and the doubts about it."""

from functools import partial

import numpy as np

from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.orbit.correction import corrected_orbit
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.families import family_error, refuse_family
from ddehb.runtime.orbit.origin import has_flat_peak
from ddehb.runtime.search.starts import settle_on_cycle
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.stepping.history import History
from ddehb.runtime.support.errors import ConvergenceError, InputError, warn
from ddehb.runtime.system.system import System

_NEAR_ZERO = (
    "If a state falls many orders of magnitude below its peak, write the model in its logarithm."
)
_ILL_CONDITIONED = 1e-7  # an error that hints at a family of cycles, if the tolerance is tighter


def find_solution(
    start: Cycle | History, origin: int, tol: float, M: int | None, vary: bool = False
) -> Solution:
    """The orbit near a guess, or the stable one to which a history leads; see `settle_on_cycle`."""
    if isinstance(start, Cycle):
        solution = _from_guess(start, origin, tol)
    else:
        solution = settle_on_cycle(start, vary, partial(_from_loop, start.system, origin, tol))
    solution = solution if M is None else solution.with_harmonics(M)
    _voice_doubts(solution, origin)
    return solution


def _isolated_orbit(guess: Cycle, origin: int, tol: float) -> Solution:
    try:
        solution = Solution.of(corrected_orbit(guess, origin, tol), origin, tol)
    except ConvergenceError:
        refuse_family(guess)
        raise
    if solution.checked.error > _ILL_CONDITIONED > tol and guess.system.description.smooth:
        refuse_family(solution.cycle)
        found = solution.multipliers(1, depth=1.0)
        if (np.abs(found.logs) < 10 * found.errors).any():  # a second multiplier at one
            raise family_error(solution.cycle)
    return solution


def _from_loop(system: System, origin: int, tol: float, period: float, shape: Series) -> Solution:
    try:
        guess = Cycle.guessed(system, period, shape)
    except InputError as constant:
        raise ConvergenceError("the motion has stopped") from constant
    try:
        return _isolated_orbit(guess, origin, tol)
    except ConvergenceError as failure:
        raise ConvergenceError(f"The cause: {failure}. {_NEAR_ZERO}") from failure


def _from_guess(guess: Cycle, origin: int, tol: float) -> Solution:
    try:
        return _isolated_orbit(guess, origin, tol)
    except ConvergenceError as failure:
        raise ConvergenceError(
            f"No periodic orbit was found near the guess: {failure}. Give a closer guess, follow "
            "a known orbit there with continue_orbit, or leave the guess out to search for a "
            "stable cycle."
        ) from failure


def _voice_doubts(solution: Solution, origin: int) -> None:
    names, error = solution.system.description.states, solution.shown.error
    if solution.origin != origin:
        warn(
            f"The state {names[origin]} is constant on this orbit, so t = 0 is the maximum "
            f"of {names[solution.origin]}. Pass origin= to choose the state."
        )
    elif has_flat_peak(solution.checked, origin):
        warn(
            f"The maximum of {names[origin]} is so flat that rounding decides where on it t = 0 "
            "lies. The period, exponents and shapes hold, but all curves may be shifted together. "
            "Pass origin= to use another state."
        )
    if error > solution.tol:
        missed = f"The orbit is accurate only to {error:.1e}, not to tol = {solution.tol:g}"
        warn(f"{missed}: {_cause(solution)}")


def _cause(solution: Solution) -> str:
    basis, model = solution.cycle.basis, solution.system.description
    needed, given = basis.resolution, solution.shown.series.basis.resolution
    if solution.shown.error > 2 * solution.checked.error and needed > given:
        return f"M = {given} is too low. Use M = {needed}, or leave M out."
    if not model.smooth:
        return "the model's kinks make the series converge slowly. Smooth them, or raise M or tol."
    if needed >= basis.limit(model):
        return f"it needs more than {needed:,} harmonics. Give a higher M, or raise tol."
    return f"rounding error allows no more, as near a bifurcation. Raise tol. {_NEAR_ZERO}"

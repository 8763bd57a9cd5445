"""Tell a cycle of a continuous family, on which Newton's method fails, from a bad guess."""

import math
from contextlib import suppress

from ddehb.runtime.nonlinear.refinement import MARGIN
from ddehb.runtime.orbit.correction import rough_basis
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.defining import PeriodicProblem
from ddehb.runtime.support.arrays import norm
from ddehb.runtime.support.errors import ConvergenceError, NotIsolatedError

_SHIFT = 1e-4  # lands Newton's method on a family, where it would otherwise slide along it
_LANDED = 1e-12  # a relative residual that is rounding error
_STEPS = 16
_MOST_GROWTH = 8  # of the basis that holds the guess
_SINGULAR = 1e10  # the amplification of a residual that counts as infinite


def refuse_family(guess: Cycle) -> None:
    """Raise NotIsolatedError if the guess lies near a continuous family of cycles.

    There the residual vanishes, yet rounding error alone moves the Newton step a long way.
    """
    with suppress(ConvergenceError):
        cycle = _landed(guess)
        if PeriodicProblem(guess, _LANDED).amplification(cycle) > _SINGULAR:
            raise family_error(cycle)


def family_error(cycle: Cycle) -> NotIsolatedError:
    return NotIsolatedError(
        f"The cycle of period {cycle.period:.6g} is not isolated: it belongs to a continuous "
        "family, as in a linear model or one with a conserved quantity, so it has no phase or "
        "amplitude response. Add the damping or nonlinearity that selects one cycle, or use the "
        "conserved quantity to remove a state: only sums with fixed weights are found for you."
    )


def _landed(guess: Cycle) -> Cycle:
    """Take full steps, on a basis that grows as needed, until the residual is rounding."""
    problem = PeriodicProblem(guess, _LANDED, shift=_SHIFT)
    cycle, previous = guess.on(rough_basis(guess)), math.inf
    limit = _MOST_GROWTH * cycle.basis.resolution
    for _ in range(_STEPS):
        cycle = problem.advance(cycle, problem.linearise(cycle)[0], 1.0)
        left = norm(cycle.residual() / cycle.scales[:, None]) / cycle.omega
        if not left < min(previous / 2, 1):
            break
        fit = cycle.basis.assess(problem.relative(cycle).coefficients, MARGIN * _LANDED, limit)
        if not fit.suffices and cycle.basis.resolution < limit:
            cycle, left = cycle.on(fit.wanted), math.inf
        elif left < _LANDED:
            return cycle
        previous = left
    raise ConvergenceError("the residual does not vanish")

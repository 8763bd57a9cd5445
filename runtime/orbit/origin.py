"""Where t = 0 lies on a cycle: at the global maximum of one state."""

import numpy as np

from ddehb.runtime.nonlinear.refinement import Checked
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.arrays import Array

_CONSTANT = 2e-7  # of a state's scale


def moving_state(cycle: Cycle, preferred: int) -> int:
    """The preferred state, or else the first that is not constant."""
    moves = cycle.swings > _CONSTANT
    return preferred if moves[preferred] else int(moves.argmax())


def at_origin(cycle: Cycle, refined: Cycle, state: int, seek: bool = True) -> Checked[Cycle]:
    """A cycle with its maximum at t = 0, which without `seek` it has already.

    Its refinement goes to its own maximum, so that doubt about t = 0 counts as error.
    """
    state = moving_state(cycle, state)
    if seek:
        phase, _ = cycle.basis.maximum(cycle.coefficients[state])
        if cycle.basis.is_local:
            phase += _peak_offset(cycle.shifted(phase), state) or 0.0
        cycle, refined = cycle.shifted(phase), refined.shifted(phase)
    refined = refined.shifted(_peak_offset(refined, state) or 0.0)
    return Checked(cycle, refined, cycle.distance(refined))


def _peak_offset(cycle: Cycle, state: int) -> float | None:
    def slopes() -> Array:
        rates: Array = cycle.system.evaluate("rhs", cycle.arguments_on(cycle.basis))[state]
        return rates / cycle.omega

    return cycle.basis.peak_offset(cycle.coefficients[state], slopes)


def error_but_for_origin(orbit: Checked[Cycle]) -> float:
    """The error that is left if t = 0 may move."""
    fine = orbit.refined
    gap = (fine.basis.fit(orbit.value.series) - fine.coefficients) / fine.sizes[:, None]
    slope = fine.basis.derivative(fine.coefficients) / fine.sizes[:, None]
    return orbit.value.distance(fine.shifted((np.vdot(slope, gap) / np.vdot(slope, slope)).real))


def has_flat_peak(orbit: Checked[Cycle], state: int) -> bool:
    """Whether the maximum at t = 0 is a plateau, on which rounding decides the highest point."""
    return _peak_offset(orbit.refined, state) is None

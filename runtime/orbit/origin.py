"""Where t = 0 lies on a cycle: at the global maximum of one state."""

from ddehb.runtime.nonlinear.refinement import Checked
from ddehb.runtime.orbit.cycle import Cycle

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
        cycle, refined = cycle.shifted(phase), refined.shifted(phase)
    refined = refined.shifted(refined.basis.peak_offset(refined.coefficients[state]) or 0.0)
    return Checked(cycle, refined, cycle.distance(refined))


def has_flat_peak(orbit: Checked[Cycle], state: int) -> bool:
    """Whether the maximum at t = 0 is a plateau, on which rounding decides the highest point."""
    return orbit.refined.basis.peak_offset(orbit.refined.coefficients[state]) is None

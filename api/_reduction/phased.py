"""The orbits that have a phase of their own."""

from ddehb._results.orbit import Orbit, read_orbit
from ddehb.runtime.solution.solution import Solution
from ddehb.runtime.support.errors import InputError


def read_oscillator(orbit: Orbit, job: str) -> Solution:
    """A user's `orbit` argument, for a `job` that needs its phase."""
    solution = read_orbit(orbit)
    if solution.system.is_forced:
        raise InputError(
            f"{job} needs an orbit with a phase of its own, but this is a forced orbit, whose "
            "timing the forcing sets. Use the free-running orbit, with the forcing's size at 0."
        )
    return solution

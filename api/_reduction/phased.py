"""The orbits that have a phase of their own."""

from ddehb._results.orbit import Orbit, read_orbit
from ddehb.runtime.solution.solution import Solution


def read_oscillator(orbit: Orbit, job: str) -> Solution:
    """A user's `orbit` argument, for a `job` that needs its phase."""
    return read_orbit(orbit)

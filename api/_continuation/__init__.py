"""Follow equilibria, orbits and their bifurcations through parameters."""

from ddehb._continuation.curves import continue_bifurcation, plot_chart
from ddehb._continuation.orbits import continue_orbit
from ddehb._continuation.steady import continue_equilibrium, equilibria, hopf_points

__all__ = [
    "continue_bifurcation",
    "continue_equilibrium",
    "continue_orbit",
    "equilibria",
    "hopf_points",
    "plot_chart",
]

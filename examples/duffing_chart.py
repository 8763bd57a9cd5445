"""The chart of a Duffing oscillator with delayed feedback, in the delay and the gain.

Hopf curves bound the region where the origin is stable. A curve of folds of orbits starts where a
Hopf curve changes criticality, and curves of torus points start where two of them cross.

Usage: python duffing_chart.py [FOLDER]
"""

import sys
from pathlib import Path

import ddehb

DELAYS, GAINS = (0, 20), (0, 0.6)


def follow(point):
    return ddehb.continue_bifurcation(point, "b", GAINS, first_bounds=DELAYS)


def main(folder="."):
    (origin,) = ddehb.equilibria(Path(__file__).with_name("duffing.ode"))
    rest = ddehb.continue_equilibrium(origin, "tau", DELAYS)
    # Each Hopf curve comes down from a subcritical point, and goes up to a supercritical one.
    births = [hopf for hopf in rest.bifurcations if not hopf.is_supercritical]
    branch = ddehb.continue_orbit(births[1], "tau", DELAYS)
    curves = [follow(point) for point in (*births, *branch.bifurcations)]
    print(rest, branch, *curves, sep="\n\n")

    figures = {"duffing_diagram": branch.plot(), "duffing_chart": ddehb.plot_chart(curves)}
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(path := Path(folder, f"{name}.png"), dpi=150)
        print(f"Wrote {path}")
    return rest, branch, curves


if __name__ == "__main__":
    main(*sys.argv[1:])

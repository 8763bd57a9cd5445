"""The synchronous orbit of a ring of Stuart-Landau oscillators, against its closed form."""

import math
from collections.abc import Iterator

import numpy as np
from measuring import GB, Line, Timing, in_own_process, timed
from networks import NETWORK_GROWTH
from problems import ACCURACY, exponent_error, problem_named, relative_error
from scipy.optimize import brentq, newton

import ddehb

# isort: split
from build import RING_STATES, ring_equations

# Synchrony is stable, since cos(omega tau) > c sin(omega tau); at tau = 1 it would not be.
PARAMETERS = {"w": 2.0, "c": 0.5, "k": 0.3, "tau": 0.5}


def lines() -> Iterator[Line]:
    seconds = {}
    for states in RING_STATES:
        (timing, error), memory = in_own_process(_analysis, states)
        seconds[states] = timing.wall
        yield Line(
            f"Analysis of a ring's synchronous orbit: {states:,} states",
            "under 10 s" if states == 200 else "accurate",
            f"**{timing}**, {memory / GB:.2f} GB, error {error:.0e}",
            error <= ACCURACY and (states != 200 or timing.wall < 10),
        )
    growth = math.log(seconds[1000] / seconds[200]) / math.log(1000 / 200)
    yield Line(
        "Growth of that time from 200 to 1,000 states",
        f"a power of at most {NETWORK_GROWTH}",
        f"power **{growth:.2f}**",
        growth <= NETWORK_GROWTH,
    )


def _analysis(states: int) -> tuple[Timing, float]:
    equations, _ = ring_equations(states)
    history = dict.fromkeys(list(equations)[::2], 1.0)
    model = ddehb.DDE(equations, PARAMETERS, history).compile()
    ddehb.analyze(problem_named("stuart_landau").model)  # loads the code
    timing, result = timed(lambda: ddehb.analyze(model))
    return timing, _error(result, states // 2, **PARAMETERS)


def _error(result: "ddehb.Result", count: int, w: float, c: float, k: float, tau: float) -> float:
    """The worst of the frequency, the orbit, the phase response and six exponents."""
    omega, radius = _synchronous_orbit(w, c, k, tau)
    phases = np.arange(16) * 2 * np.pi / 16
    outward = np.tile([np.cos(phases), np.sin(phases)], (count, 1))
    onward = np.tile([-np.sin(phases), np.cos(phases)], (count, 1))
    memory = k * tau * (np.cos(omega * tau) - c * np.sin(omega * tau))
    z = (onward - c * outward) / (count * radius * (1 + memory))
    exponents = [_ring_exponent(wave / count, w, c, k, tau) for wave in (1, 1, 2, 2, 3, 3)]
    return max(
        abs(result.orbit.omega / omega - 1),
        relative_error(result.orbit.at_phase(phases), radius * outward),
        relative_error(result.phase_response.at_phase(phases), z),
        exponent_error(result.spectrum.exponents, exponents),
    )


def _synchronous_orbit(w: float, c: float, k: float, tau: float) -> tuple[float, float]:
    """(omega, r) such that x + iy = r exp(i omega t) in every oscillator."""

    def squared_radius(omega: float) -> float:
        return 1 + k * (np.cos(omega * tau) - 1)

    def mismatch(omega: float) -> float:
        return w - c * squared_radius(omega) - k * np.sin(omega * tau) - omega

    omega = brentq(mismatch, 0, 2 * w, xtol=1e-15)
    return omega, np.sqrt(squared_radius(omega))


def _ring_exponent(turns: float, w: float, c: float, k: float, tau: float) -> float:
    """The slowest exponent of a disturbance that winds by `turns` from one member to the next.

    In the frame that rotates with the orbit, its equation has constant coefficients.
    """
    omega, radius = _synchronous_orbit(w, c, k, tau)
    cos, sin = np.cos(omega * tau), np.sin(omega * tau)
    coupling = k * np.array([[cos, sin], [-sin, cos]])
    local = -2 * radius**2 * np.array([[1, 0], [c, 0]])

    def determinant(mu: float) -> float:
        echo = np.cos(2 * np.pi * turns) * np.exp(-mu * tau) - 1
        return np.linalg.det(local + echo * coupling - mu * np.eye(2))

    return newton(determinant, 0.0, tol=1e-14)


if __name__ == "__main__":
    for line in lines():
        print(line)

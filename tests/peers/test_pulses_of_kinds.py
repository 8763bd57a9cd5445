"""With each kind of delay, a weak pulse in JiTCDDE moves phase and amplitude as z and q predict."""

import warnings

import jitcdde
import numpy as np
import pytest
import symengine
from jitcdde import t, y
from kinds import analysis
from scipy.special import gamma, roots_genlaguerre, roots_legendre
from with_jitcdde import anchors, restart, sample

STRENGTH, CENTRE, WIDTH = 1e-5, 2.0, 0.15


def window():
    nodes, weights = roots_legendre(12)
    return sum(w / 2 * y(0, t - 1 - s / 2) for s, w in zip(nodes, weights, strict=True))


def gamma_memory():
    """Its nodes follow the orbit and its modes, but would not follow a pulse."""
    nodes, weights = roots_genlaguerre(120, 2.5)
    pairs = zip(nodes[:44] / 4, weights / gamma(3.5), strict=False)
    return sum(w * y(0, t - 1.5 - s) for s, w in pairs)


SIDES = {  # the right side, the longest lag, and how well the peer's own quadrature does
    "state_logistic": (lambda: 1.75 * y(0) * (1 - y(0, t - 0.9 - 0.1 * y(0))), 1.5, 5e-6),
    "window_logistic": (lambda: 2 * y(0) * (1 - window()), 1.5, 2e-6),
    "gamma_hill": (lambda: 3 / (1 + gamma_memory() ** 6) - y(0), 13, 1e-4),
    "neutral_logistic": (
        lambda: 1.5 * y(0) * (1 - y(0, t - 1.2) - 0.1 * jitcdde.dy(0, t - 1.2)),
        1.2,
        2e-6,
    ),
}


@pytest.mark.parametrize("name", SIDES)
def test_a_pulse_moves_phase_and_amplitude_as_predicted(name):
    (side, reach, tolerance), result = SIDES[name], analysis(name)
    orbit, (mu, second) = result.orbit, result.spectrum.exponents[:2].real
    strength = symengine.Symbol("strength")
    pulse = strength * symengine.exp(-(((t - CENTRE) / WIDTH) ** 2))
    stepper = jitcdde.jitcdde(
        [side() + pulse], max_delay=reach, control_pars=[strength], verbose=False
    )
    with warnings.catch_warnings(action="ignore"):
        stepper.compile_C(simplify=False)
    times = (
        CENTRE + np.log(1e-3 * tolerance**0.6) / (second - mu) + np.linspace(0, orbit.period, 24)
    )
    step, runs = orbit.period / 2000, []
    for size in STRENGTH, -STRENGTH:
        past = anchors(orbit, reach, int(300 * reach))
        restart(stepper, past, size, rtol=1e-3, atol=1e-3, first_step=step, max_step=step)
        runs.append(sample(stepper, times)[0])
    mode = np.exp(mu * times) * result.spectrum[0].eigenfunction(times)[0]
    shapes = np.array([orbit.derivative()(times)[0] / orbit.omega, mode])
    shifts = np.linalg.lstsq(shapes.T, (runs[0] - runs[1]) / (2 * STRENGTH))[0]
    nodes, weights = np.polynomial.hermite.hermgauss(40)
    during = CENTRE + WIDTH * nodes
    responses = (
        result.phase_response(during),
        np.exp(-mu * during) * result.amplitude_response(during),
    )
    expected = WIDTH * np.concatenate(responses) @ weights
    assert shifts == pytest.approx(expected, abs=tolerance * np.abs(expected).max())

"""Default settings and no guess, against benchmarks/make_references.py's peers."""

import json
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.special import roots_legendre
from symbolic import Equations

import ddehb
from support import MODELS, model

NAMES = sorted(path.stem for path in (MODELS / "literature").glob("*.ode"))
KINKED = ["threshold_linear", "turning_chatter"]
SMOOTH = [name for name in NAMES if name not in KINKED]
# A peer's error is the change under refinement, which can understate it a little.
MARGIN = 10
GAUSS = roots_legendre(1000)  # enough for a delay of ten periods


@cache
def peers(name):
    return json.loads((MODELS / "literature" / f"{name}.json").read_text())


@cache
def orbit_of(name):
    return ddehb.find_orbit(model(f"literature/{name}"))


@cache
def spectrum_of(name):
    return ddehb.floquet(orbit_of(name))


def peer_exponents(name):
    values = peers(name)["biftool"]
    return np.array(values["exponents"]) @ [1, 1j], MARGIN * np.array(values["exponent_errors"])


@pytest.mark.parametrize("name", NAMES)
def test_the_peers_agree_with_each_other(name):
    stepped, collocated = peers(name)["jitcdde"], peers(name)["biftool"]
    allowed = MARGIN * (stepped["period_error"] + collocated["period_error"])
    assert abs(stepped["period"] - collocated["period"]) <= allowed < 1e-8 * stepped["period"]


@pytest.mark.parametrize("name", SMOOTH)
def test_period(name):
    assert orbit_of(name).period == pytest.approx(peers(name)["biftool"]["period"], rel=1e-10)


@pytest.mark.parametrize("name", SMOOTH)
def test_every_state_follows_the_simulation_whatever_its_size(name):
    stepped = peers(name)["jitcdde"]
    found = orbit_of(name).at_phase(np.arange(16) * np.pi / 8)
    allowed = 1e-8 * np.abs(found).max(axis=1) + MARGIN * np.array(stepped["orbit_error"])
    np.testing.assert_array_less(np.abs(found - stepped["orbit"]).max(axis=1), allowed)


@pytest.mark.parametrize("name", SMOOTH)
def test_exponents(name):
    expected, doubt = peer_exponents(name)
    spectrum = spectrum_of(name)
    tolerance = np.where(np.arange(len(expected)) == 0, 1e-8, 1e-6) * np.abs(expected)
    errors = np.abs(spectrum.exponents[: len(expected)] - expected)
    np.testing.assert_array_less(errors, tolerance + doubt)
    assert spectrum.is_stable


@pytest.mark.parametrize("name", KINKED)
def test_a_kink_leaves_errors_that_are_small_and_honest(name):
    (expected, doubt), orbit = peer_exponents(name), orbit_of(name)
    spectrum = ddehb.floquet(orbit, count=len(expected))
    assert orbit.period == pytest.approx(peers(name)["biftool"]["period"], rel=1e-12)
    # The peer's mesh has its kinks where the simulation put them, which its refinement cannot see.
    doubt = doubt + max(peers(name)["jitcdde"]["orbit_error"]) * np.abs(expected)
    np.testing.assert_array_less(np.abs(spectrum.exponents[: len(expected)] - expected), doubt)
    assert max(orbit.error, *spectrum.errors) < 1e-10


def pairing(equations, orbit, response, mu, mode, now):
    """The paper's normalisation integral at time `now`, with the Jacobians that the peers use."""
    nodes, weights = GAUSS
    total = response(now) @ mode(now)
    for k, delay in enumerate(equations.delays[1:], start=1):
        times = now + delay * (nodes + 1) / 2
        lagged = [orbit(times - lag) for lag in equations.delays]
        taps = [lagged[lag][state] for state, lag in equations.taps.values()]
        left, right = response(times), mode(times - delay)
        for (row, column), entry in equations.jacobian(k).todok().items():
            slope = sp.lambdify(list(equations.taps), entry)
            integrand = left[row] * slope(*taps) * right[column]
            total += np.exp(-mu * delay) * delay / 2 * weights @ integrand
    return total


@pytest.mark.parametrize("name", SMOOTH)
def test_responses_keep_their_normalisation_round_the_cycle(name):
    equations = Equations.read(MODELS / "literature" / f"{name}.ode")
    orbit = orbit_of(name)
    mode = ddehb.floquet(orbit, count=1)[0]
    z, q = ddehb.phase_response(orbit), ddehb.amplitude_response(mode)
    for now in orbit.period * np.array([0.0, 0.37, 0.81]):
        phase = pairing(equations, orbit, z, 0, orbit.derivative(), now)
        amplitude = pairing(equations, orbit, q, mode.exponent, mode.eigenfunction, now)
        assert (phase / orbit.omega, amplitude) == pytest.approx((1, 1), rel=1e-8)

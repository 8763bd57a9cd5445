"""The ten shared models, with defaults and no guess, against an independent calculation."""

import warnings
from functools import cache

import numpy as np
import pytest

import ddehb
from support import HARD, SMOOTH, model, reference, relative_error

WITH_MODES = [name for name in SMOOTH + HARD if "exponents" in reference(name)]
DIGITS = 2e-11  # how well the files' 12 or 13 digits fix a curve at t = jT/16


@cache
def orbit_of(name):
    return ddehb.find_orbit(model(name))


def mistake(curve, name, key):
    expected = reference(name)[key]
    if isinstance(expected, dict):
        expected = np.array(expected["re"]) + 1j * np.array(expected["im"])
    return relative_error(curve.at_phase(np.arange(16) * np.pi / 8), expected)


@pytest.mark.parametrize("name", SMOOTH + HARD)
def test_orbit_and_phase_response(name):
    orbit = orbit_of(name)
    assert orbit.period == pytest.approx(reference(name)["period"], rel=1e-10)
    # That reference is a series, whose trough costs it digits. test_guesses.py holds ours to 1e-11.
    digits = 1e-9 if name == "hutchinson_spiky" else DIGITS
    for curve, key in ((orbit, "orbit"), (ddehb.phase_response(orbit), "phase_response")):
        assert mistake(curve, name, key) < min(1e-8, 10 * curve.error + digits)


@pytest.mark.parametrize("name", WITH_MODES)
def test_exponents_and_leading_mode(name):
    spectrum = ddehb.floquet(orbit_of(name))
    expected = [complex(*pair) for pair in reference(name)["exponents"]]
    assert spectrum.is_stable
    np.testing.assert_allclose(spectrum.exponents[:5], expected, rtol=1e-9)
    mode = spectrum[0]
    curves = {
        "eigenfunction": mode.eigenfunction,
        "amplitude_response": ddehb.amplitude_response(mode),
    }
    for key, curve in curves.items():
        assert mistake(curve, name, key) < min(1e-8, 10 * curve.error + DIGITS)
        assert np.isrealobj(curve(0.3)) == (expected[0].imag == 0)


@pytest.mark.parametrize("name", ["hutchinson_spiky", "van_der_pol_stiff"])
def test_strong_contraction(name):
    expected = reference(name)["approximate_real_parts"]
    found = ddehb.floquet(orbit_of(name)).exponents.real
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=1e-3)


def test_the_papers_numbers_at_twenty_harmonics():
    orbit = ddehb.find_orbit(model("kotani"), M=20)
    times = np.linspace(0, 7, 50)
    assert orbit.M == 20
    assert abs(orbit.period - 2 * np.pi) < 1e-12
    np.testing.assert_allclose(orbit(times)[0], np.cos(times), rtol=0, atol=1e-12)
    cortico = ddehb.find_orbit(model("cortico_thalamic"), M=20)
    assert ddehb.floquet(cortico)[0].exponent == pytest.approx(-0.0029562146, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "M"),
    [("mackey_glass", 3), ("mackey_glass", 12), ("ikeda_long_delay", 30), ("two_neurons", 1)],
)
def test_errors_are_honest_when_m_is_too_low(name, M):
    with pytest.warns(ddehb.AccuracyWarning, match=f"M = {M} is too low"):
        orbit = ddehb.find_orbit(model(name), M=M)
    assert orbit.M == M
    assert orbit.error / 30 < mistake(orbit, name, "orbit") < 10 * orbit.error
    expected = [complex(*pair) for pair in reference(name)["exponents"]]
    np.testing.assert_allclose(ddehb.floquet(orbit).exponents[:5], expected, rtol=1e-9)
    response = ddehb.phase_response(orbit)
    assert response.M > M
    assert mistake(response, name, "phase_response") < 10 * response.error + DIGITS


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("name", ["mackey_glass", "ikeda_long_delay", "hutchinson_spiky"])
def test_errors_are_honest_at_a_loose_tolerance(name, tol):
    orbit = ddehb.find_orbit(model(name), tol=tol)
    response = ddehb.phase_response(orbit)
    assert orbit.M < orbit_of(name).M
    assert mistake(orbit, name, "orbit") < min(tol, 10 * orbit.error + DIGITS)
    assert mistake(response, name, "phase_response") < 10 * response.error + DIGITS
    loose, tight = ddehb.floquet(orbit), ddehb.floquet(orbit_of(name))
    assert (
        np.abs(loose.exponents / tight.exponents - 1) < 10 * (loose.errors + tight.errors)
    ).all()


def test_a_relaxation_cycle_far_stiffer_than_its_grid():
    oregonator = (
        "x'=77.27*(y+x*(1-8.375e-6*x-y))\ny'=(z-(1+x)*y)/77.27\nz'=0.161*(x-z)\ninit x=1,y=2,z=3\n"
    )
    orbit = ddehb.find_orbit(ddehb.parse_ode(oregonator), tol=1e-5)
    assert orbit.period == pytest.approx(302.858, abs=1e-3)  # by simulation in XPPAUT


def test_an_unreachable_tolerance_is_reported():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        orbit = ddehb.find_orbit(model("hutchinson"), tol=1e-18)
    assert "rounding error" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert orbit.error < 1e-13

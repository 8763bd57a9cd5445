"""Angles that wind, against closed forms and DDE-BifTool."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import ddehb

ADLER = "x'=w-sin(x)\ny'=cos(x)-2*y\npar w=1.5\naux s=sin(x)\naux raw=x"
FAST = "x'=-0.5+sin(delay(x,pi)-x-1.5*pi)/3-0.02*sin(x)+p\npar p=0"
PAIR = "a'=1+0.5*sin(delay(b,tau)-a)\nb'=1.2+0.5*sin(delay(a,tau)-b)\npar tau=1\nb(0)=0.9"
METHODS = pytest.mark.parametrize("method", ["harmonic", "mesh"])


@cache
def compiled(text):
    return ddehb.parse_ode(text).compile()


def locked_period(tau):
    def excess(omega):
        lead = np.arcsin(0.2 / np.cos(omega * tau))
        return 1 + 0.5 * np.sin(lead - omega * tau) - omega

    return 2 * np.pi / brentq(excess, 0.5, 1.05, xtol=1e-14)


@METHODS
def test_a_delayed_phase_that_turns_backwards(method):
    result = ddehb.analyze(compiled(FAST), method=method)
    assert result.orbit.winding == (-1,)
    assert result.orbit.period == pytest.approx(18.852028174238267, rel=1e-9)
    expected = [-0.06327921246515571, -0.6976613890668172 + 0.041669428315512666j]
    assert result.spectrum.exponents[:2] == pytest.approx(expected, rel=1e-8)
    assert result.orbit.period_sensitivity()["p"] == pytest.approx(603.0510121923644, rel=1e-8)


@METHODS
@pytest.mark.parametrize("w", [1.5, 1.001])
def test_adlers_equation(method, w):
    result = ddehb.analyze(compiled(ADLER), {"w": w}, method=method)
    orbit, t = result.orbit, np.linspace(-20, 20, 9)
    assert orbit.period == pytest.approx(2 * np.pi / np.sqrt(w * w - 1), rel=1e-10)
    assert orbit(0)[0] == pytest.approx(0, abs=1e-12)
    assert orbit(t + orbit.period)[0] == pytest.approx(orbit(t)[0] + 2 * np.pi)
    speed = w - np.sin(orbit(t)[0])
    assert orbit.derivative()(t)[0] == pytest.approx(speed, abs=1e-7)
    assert result.phase_response(t)[0] == pytest.approx(orbit.omega / speed, rel=1e-7)
    assert orbit.output("s")(t)[0] == pytest.approx(w - speed, abs=1e-8)
    with pytest.raises(ddehb.DomainError, match="each turn"):
        orbit.output("raw")


@METHODS
def test_locked_phases_and_their_branch(method):
    orbit = ddehb.analyze(compiled(PAIR), method=method).orbit
    assert orbit.period == pytest.approx(locked_period(1), rel=1e-10)
    branch = ddehb.continue_orbit(orbit, "tau", (0.5, 1.1), method=method, max_step=0.1)
    assert branch.periods == pytest.approx(list(map(locked_period, branch.values)), rel=1e-8)


def test_a_square_wave_detector():
    orbit = ddehb.find_orbit(compiled("x'=2+heav(sin(x))\ny'=cos(x)-y"))
    assert orbit.period == pytest.approx(np.pi / 2 + np.pi / 3, rel=1e-9)


def test_guesses_files_and_sweeps_keep_the_winding(tmp_path):
    model = compiled(ADLER)
    result = ddehb.analyze(model)
    saved, period = ddehb.load(result.save(tmp_path / "adler.npz")), result.orbit.period
    assert saved.orbit(30.0) == pytest.approx(result.orbit(30.0))
    samples = result.orbit(np.arange(32) * period / 32 + 1)
    samples[0] %= 2 * np.pi
    for guess in (saved, (period, samples), ddehb.simulate(model, 40)):
        assert ddehb.find_orbit(model, guess=guess).period == pytest.approx(period)
    w = np.linspace(1.5, 1.6, 5)
    swept = ddehb.load(ddehb.sweep(model, {"w": w}, workers=1).save(tmp_path / "sweep.npz"))
    assert swept.periods == pytest.approx(2 * np.pi / np.sqrt(w * w - 1))
    assert swept.orbits[0](30.0) == pytest.approx(result.orbit(30.0))


def test_a_long_simulation_keeps_its_accuracy():
    end = 300 * 2 * np.pi / np.sqrt(1.25)
    assert ddehb.simulate(compiled(ADLER), end).x[0, -1] == pytest.approx(600 * np.pi, abs=1e-4)


def test_the_reduced_models():
    orbit = ddehb.find_orbit(compiled(FAST))
    reduction = ddehb.phase_amplitude_reduction(orbit)
    phase, _ = reduction.coordinates(lambda t: orbit(t + 2) + 4 * np.pi)
    assert phase == pytest.approx(2 * orbit.omega)
    push = {"x": lambda t: 1e-5 * np.sin(t)}
    full = ddehb.simulate(orbit.model, 60, history=orbit, forcing=push, tol=1e-10)
    assert reduction.simulate(push, 60).x[:, -1] == pytest.approx(full.x[:, -1], abs=1e-5)
    locked = ddehb.find_orbit(compiled(PAIR))
    H = ddehb.interaction_function(locked, lambda own, other: np.sin(other - own))
    assert H(1.0) == pytest.approx(np.sin(1) * ddehb.phase_response(locked)(0).sum())
    with pytest.raises(ddehb.InputError, match="each turn"):
        ddehb.interaction_function(locked, lambda own, other: other - own)


def test_a_rotating_pendulum_agrees_with_time_stepping():
    model = compiled("x'=v\nv'=g-0.5*v-sin(x)+k*(delay(v,2)-v)\npar g=1.3,k=0.1\nv(0)=2")
    orbit = ddehb.find_orbit(model)
    run = ddehb.simulate(model, 300 + orbit.period * np.arange(2), tol=1e-10)
    assert np.diff(run.x)[:, 0] == pytest.approx([2 * np.pi, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("side", "is_angle"),
    [
        ("1+sin(x/2)^2", True),
        ("1+tan(x/2)", True),
        ("abs(cos(x/2))+x-delay(x,1)", True),
        ("sin(2*(x-delay(x,1))+k)", True),
        ("1+sin(x/2)", False),
        ("sin(k*x)", False),
        ("sin(x)-x", False),
        ("x*sin(x)", False),
    ],
)
def test_what_counts_as_an_angle(side, is_angle):
    assert bool(ddehb.parse_ode(f"x'={side}\npar k=1")._problem.angles) == is_angle


def test_an_angle_whose_own_rate_jumps_once_a_turn():
    orbit = ddehb.find_orbit(ddehb.parse_ode("x'=2-mod(x,2*pi)/4\ny'=sin(x)-y"))
    assert orbit.period == pytest.approx(-4 * np.log(1 - np.pi / 4), rel=1e-11)

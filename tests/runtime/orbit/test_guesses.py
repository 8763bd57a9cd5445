"""What a guess may be, and what happens when it leads nowhere."""

import numpy as np
import pytest
import sympy as sp

import ddehb
from ddehb._results.orbit import read_orbit
from ddehb.runtime.discretisation.basis import Series
from support import model, reference

PHASES = np.arange(32) * np.pi / 16


@pytest.fixture(scope="module")
def orbit():
    return ddehb.find_orbit(model("mackey_glass"))


def test_an_unstable_orbit_inside_the_chaos(orbit):
    found = ddehb.find_orbit(orbit.model, {"tau": 2}, guess=(5.25, orbit.at_phase(PHASES)))
    spectrum = ddehb.floquet(found)
    assert found.period == pytest.approx(5.2489912631959, rel=1e-10)
    assert spectrum[0].multiplier == pytest.approx(-2.18839021, rel=1e-8)
    assert spectrum[0].exponent.imag == found.omega / 2
    assert not spectrum.is_stable


@pytest.mark.parametrize("laps", [2, 3])
def test_a_guess_of_several_laps_gives_the_minimal_period(orbit, laps):
    guess = laps * 3.1, orbit.at_phase(laps * np.arange(96) * np.pi / 48 + 1)
    assert ddehb.find_orbit(orbit.model, guess=guess).period == pytest.approx(
        orbit.period, rel=1e-10
    )


def test_a_noisy_measurement_is_a_guess(orbit):
    times = np.linspace(5, 20, 600)
    values = orbit(times) + 0.01 * np.random.default_rng(0).standard_normal((1, 600))
    found = ddehb.find_orbit(orbit.model, guess=(times, values))
    assert found(1.0) == pytest.approx(orbit(1.0), rel=1e-9)


def test_a_simulation_is_a_guess():
    run = ddehb.simulate(model("hutchinson"), 60)
    found = ddehb.find_orbit(model("hutchinson"), guess=run)
    assert found.period == pytest.approx(reference("hutchinson")["period"], rel=1e-10)


def test_an_equilibrium_is_never_an_orbit(orbit):
    with pytest.raises(ddehb.ConvergenceError, match="equilibrium"):
        ddehb.find_orbit(orbit.model, {"tau": 0.3}, guess=(1.5, 1 + 0.1 * np.cos(PHASES)))


def test_no_orbit_is_made_of_rounding_error_at_a_hopf_point():
    with pytest.raises(ddehb.Error):
        ddehb.find_orbit(
            model("hutchinson"), {"r": np.pi / 2}, guess=(4, 1 + 0.01 * np.cos(PHASES))
        )


def test_a_family_of_cycles_is_refused():
    with pytest.raises(ddehb.NotIsolatedError):
        ddehb.find_orbit(model("kotani"), {"delta": 0}, guess=(6.3, np.cos(PHASES)))
    predators = ddehb.parse_ode("x'=x*(1-y)\ny'=y*(x-1)\n")
    with pytest.raises(ddehb.NotIsolatedError):
        ddehb.find_orbit(
            predators, guess=(6.4, 1 + 0.3 * np.array([np.cos(PHASES), np.sin(PHASES)]))
        )


def test_a_guess_in_which_a_state_is_constant_by_mistake():
    dde = ddehb.parse_ode("x'=x*(1-x^2-y^2)-y+s\ny'=y*(1-x^2-y^2)+x\ns'=-s\n")
    guess = 6.2, [np.cos(PHASES), np.sin(PHASES), np.full(32, 1e-6)]
    assert ddehb.find_orbit(dde, guess=guess)(0) == pytest.approx([1, 0, 0], abs=1e-12)


def test_a_long_near_repeat_of_a_conservative_model_is_no_orbit():
    henon_heiles = "x'=u\ny'=v\nu'=-x-2*x*y\nv'=-y-x^2+y^2\ninit x=0.12,y=0.12,u=0.12,v=0.12\n"
    with pytest.raises((ddehb.NotPeriodicError, ddehb.NotIsolatedError)):
        ddehb.find_orbit(ddehb.parse_ode(henon_heiles))


def test_a_period_may_be_a_sympy_number():
    found = ddehb.find_orbit(model("kotani"), guess=(2 * sp.pi, np.cos(PHASES)))
    assert ddehb.floquet(found).is_stable is True


@pytest.mark.parametrize(("r", "deepest"), [(3, -13), (4.3, -60)])
def test_a_deep_trough_keeps_its_relative_digits(r, deepest):
    found = ddehb.find_orbit(model("hutchinson"), {"r": r})
    logarithmic = ddehb.find_orbit(ddehb.parse_ode(f"u'={r}*(1-exp(delay(u,1)))\nu(0)=0.5\n"))
    assert found.period == pytest.approx(logarithmic.period, rel=1e-11)
    times = np.linspace(0, found.period, 301)
    assert logarithmic(times).min() < deepest
    assert np.log(found(times)) == pytest.approx(logarithmic(times), abs=-1e-12 * deepest)
    z, z_of_log = (ddehb.phase_response(orbit)(times) for orbit in (found, logarithmic))
    assert z * found(times) == pytest.approx(z_of_log, abs=1e-11 * np.abs(z_of_log).max())


def test_the_origin_can_be_another_state():
    found = ddehb.find_orbit(model("two_neurons"), origin="v")
    assert found.origin == "v"
    assert found(0)[1] >= found.at_phase(np.linspace(0, 7, 999))[1].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guess": 3.1}, "guess must be"),
        ({"guess": (3.1, np.ones((2, 9)))}, "shape"),
        ({"guess": (3.1, np.ones((1, 9)))}, "constant"),
        ({"guess": (-3.1, np.cos(PHASES))}, "positive"),
        ({"guess": (3.1, [np.nan, 1, 2])}, "finite"),
        ({"guess": (3.1, np.cos(PHASES)), "history": [1]}, "not both"),
        ({"M": 0}, "M must be"),
        ({"M": 2.5}, "M must be"),
        ({"tol": 0}, "tol must be"),
        ({"tol": float("nan")}, "tol must be"),
        ({"origin": "y"}, "Unknown state"),
        ({"parameters": {"tau": -1}}, "negative"),
    ],
)
def test_bad_arguments_are_named(orbit, options, message):
    with pytest.raises(ddehb.InputError, match=message):
        ddehb.find_orbit(orbit.model, **options)


def test_an_impossible_m_is_refused_at_once(orbit, monkeypatch):
    with pytest.raises(ddehb.LimitError, match="limit"):
        ddehb.find_orbit(orbit.model, M=10**12)
    monkeypatch.setattr("ddehb.runtime.support.resources.memory", lambda: 1e9)
    with pytest.raises(ddehb.LimitError, match="GB of memory"):
        ddehb.find_orbit(orbit.model, M=10**7)


def test_a_cycle_that_has_shrunk_to_zero_fails_by_name():
    cycle = read_orbit(ddehb.find_orbit(model("cortico_thalamic"))).cycle
    with pytest.raises(ddehb.ConvergenceError, match="equilibrium"):
        cycle.with_series(Series(cycle.basis, 1e-30 * cycle.coefficients)).rescaled()

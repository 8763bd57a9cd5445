"""Explicit time: forced orbits, final equations, and simulations."""

import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ddehb
from ddehb import t
from ddehb.runtime.system.system import System

x, y = ddehb.states("x y")
A, B, w, v, k, P, duty, t0 = sp.symbols("A B w v k P duty t0")
H = sp.Heaviside


@cache
def duffing():
    force = 0.1 * x(t - 1.5) + A * sp.cos(w * t)
    sides = {x: y(t), y: force - 0.2 * y(t) - x(t) - x(t) ** 3}
    outputs = {"drive": A * sp.cos(w * t), "clock": t}
    return ddehb.DDE(sides, {A: 0.8, w: 1.3}, outputs=outputs, time_unit="s").compile()


@cache
def lamp():
    """A leaky store that is filled for the first part of each period."""
    light = sp.Piecewise((A, sp.Mod(t, P) < duty), (0, True))
    return ddehb.DDE({x: light - k * x(t)}, {A: 1, P: 24, duty: 12, k: 0.2}).compile()


@cache
def mathieu():
    sides = {x: y(t), y: -k * y(t) - (A + B * sp.cos(t)) * x(t) + v * x(t - 2 * sp.pi)}
    return ddehb.DDE(sides, {A: 0.25, B: 0.1, k: 0.2, v: 0.02}, {x: 0.1}).compile()


@cache
def ring():
    """Stuart and Landau's oscillator, with omega = 1, under two kinds of forcing."""
    gain = 1 - x(t) ** 2 - y(t) ** 2
    push = A * sp.cos(w * t) + B * x(t) * sp.cos(v * t)
    sides = {x: gain * x(t) - y(t) + push, y: gain * y(t) + x(t)}
    return ddehb.DDE(sides, {A: 0, B: 0, w: 1, v: 2}, {x: 0.5}).compile()


def test_a_delayed_duffing_spring_matches_its_reference():
    result = ddehb.analyze(duffing())
    orbit = result.orbit
    assert orbit.period == orbit.forcing_period == pytest.approx(2 * np.pi / 1.3, rel=1e-15)
    expected = [1.029217207680909, 1.2528190523785163, 1.245968238268278]
    assert orbit(np.arange(3) * orbit.period / 16)[0] == pytest.approx(expected, abs=1e-10)
    assert result.spectrum.exponents[0] == pytest.approx(-0.113152540298575 + 0.406309506954j)
    assert result.phase_response is None
    assert result.amplitude_response.error < 1e-9
    assert orbit.period_sensitivity() == pytest.approx({"A": 0, "w": -orbit.period / 1.3})
    assert f"peak of x       t = {orbit.peak_times['x']:.8g} s" in repr(result)
    with pytest.raises(ddehb.InputError, match="forced orbit has no phase response"):
        ddehb.phase_response(orbit)


def test_a_softening_spring_from_a_file():
    text = "q'=v\nv'=0.05*cos(w*t)-0.1*v-q+q^3\npar w=0.7\ninit q=0.1"
    orbit = ddehb.find_orbit(ddehb.parse_ode(text))
    assert orbit.period == pytest.approx(2 * np.pi / 0.7, rel=1e-15)
    assert orbit(orbit.peak_times["q"])[0] == pytest.approx(0.098438, abs=1e-6)


def test_the_amplitude_response_of_a_forced_orbit_predicts_a_kick():
    result = ddehb.analyze(duffing())
    orbit, mode, size = result.orbit, result.spectrum[0], 1e-6

    def push(time):
        return size * np.exp(-(((time - 2) / 0.3) ** 2))

    times, late = np.linspace(0, 4, 401), np.linspace(20, 25, 6)
    run = ddehb.simulate(duffing(), late, history=orbit, forcing={"y": push}, tol=1e-13)
    weighed = np.exp(-mode.exponent * times) * result.amplitude_response(times)[1] * push(times)
    expected = (
        np.trapezoid(weighed, times) * np.exp(mode.exponent * late) * mode.eigenfunction(late)
    )
    assert run.x - orbit(late) == pytest.approx(2 * expected.real, abs=1e-4 * size)


def test_a_forced_result_survives_its_file_and_serves_as_a_guess(tmp_path):
    result = ddehb.analyze(duffing())
    loaded = ddehb.load(result.save(tmp_path / "forced.npz"))
    assert repr(loaded) == repr(pickle.loads(pickle.dumps(result))) == repr(result)
    nearby = ddehb.find_orbit(duffing(), {w: 1.35}, guess=loaded)
    assert nearby(0.0) == pytest.approx(ddehb.find_orbit(duffing(), {w: 1.35})(0.0), abs=1e-9)


def test_a_guess_is_put_in_step_with_the_forcing():
    orbit = ddehb.find_orbit(duffing())
    shifted = orbit(1.7 + np.arange(32) * orbit.period / 32)
    for guess in (4.7, shifted), ddehb.simulate(duffing(), 103):
        assert ddehb.find_orbit(duffing(), guess=guess)(0.0) == pytest.approx(orbit(0.0), abs=1e-9)


def test_outputs_may_hold_time():
    orbit, run = ddehb.find_orbit(duffing()), ddehb.simulate(duffing(), [1.0, 2.0])
    assert orbit.output("drive")(run.t)[0] == pytest.approx(0.8 * np.cos(1.3 * run.t))
    assert run.output("clock") == pytest.approx(run.t)
    with pytest.raises(ddehb.DomainError, match="does not repeat"):
        orbit.output("clock")


def test_a_continued_run_keeps_the_forcing_in_phase():
    whole, first = ddehb.simulate(duffing(), 9), ddehb.simulate(duffing(), 4)
    assert ddehb.simulate(duffing(), 5, history=first).x[:, -1] == pytest.approx(whole.x[:, -1])


@pytest.mark.parametrize("lit", [12, 1e-3, 23.999])
def test_a_square_wave_is_exact(lit):
    result = ddehb.analyze(lamp(), {duty: lit})
    peak = -np.expm1(-0.2 * lit) / -np.expm1(-0.2 * 24) / 0.2
    assert result.orbit(lit)[0] == pytest.approx(peak, rel=1e-9)
    assert result.orbit.peak_times["x"] == pytest.approx(lit, rel=1e-7)
    assert result.spectrum.exponents == pytest.approx([-0.2], rel=1e-9)
    run = ddehb.simulate(lamp(), [24 * 50 + lit], {duty: lit}, tol=1e-10)
    assert run.x[0, 0] == pytest.approx(peak, rel=1e-8)


@pytest.mark.parametrize("name", ["P", "duty", "A"])
@pytest.mark.parametrize("model", [lamp, duffing])
def test_parameter_slopes_follow_a_forced_orbit(model, name):
    """Newton's step from the residual's slope is the orbit's derivative at a fixed phase."""
    from ddehb.runtime.discretisation.basis import Series
    from ddehb.runtime.orbit.defining import PeriodicProblem

    name = name if model is lamp else {"P": "w", "duty": "w", "A": "A"}[name]
    cycle, value = ddehb.find_orbit(model())._solution.cycle, model().parameters[name]
    arguments, index = cycle.arguments_on(cycle.basis), model().parameter_index(name)
    (source,) = cycle.parameter_slopes(cycle.operator(), arguments, [index])
    step = PeriodicProblem(cycle, 1e-10).jacobian(cycle, arguments).solve(-source, rtol=1e-10)
    phases = np.array([1.0, 2.0, 5.0])
    low, high = (
        ddehb.find_orbit(model(), {name: value + h}).at_phase(phases) for h in (-1e-5, 1e-5)
    )
    assert Series(cycle.basis, step.coefficients)(phases) == pytest.approx(
        (high - low) / 2e-5, rel=1e-5
    )


def hill_determinant(depth):
    """Zero where the delayed Mathieu equation has a solution of period 4 pi."""
    rates = 1j * (np.arange(-20, 20) + 0.5)
    diagonal = rates**2 + 0.2 * rates + 0.25 - 0.02 * np.exp(-2 * np.pi * rates)
    matrix = np.diag(diagonal) + depth / 2 * (np.eye(40, k=1) + np.eye(40, k=-1))
    return np.linalg.det(matrix / np.abs(diagonal)).real


def test_the_stability_boundary_of_a_delayed_mathieu_equation():
    rest = (2 * np.pi, np.zeros((2, 8)))

    def growth(depth):
        return (
            ddehb.floquet(ddehb.find_orbit(mathieu(), {B: depth}, guess=rest), 1).exponents[0].real
        )

    expected = brentq(hill_determinant, 0.1, 0.4, xtol=1e-14)
    with pytest.warns(ddehb.AccuracyWarning, match="zero to within its error"):
        assert abs(growth(expected)) < 1e-11
    assert growth(expected - 1e-6) < 0 < growth(expected + 1e-6)


def test_the_rest_of_a_parametric_oscillator_is_found_on_both_sides():
    stable = ddehb.analyze(mathieu())
    with pytest.warns(ddehb.AccuracyWarning, match="grows without bound.*is unstable"):
        unstable = ddehb.analyze(mathieu(), {B: 0.5})
    assert (
        np.abs(stable.orbit.coefficients).max() + np.abs(unstable.orbit.coefficients).max() < 1e-12
    )
    assert stable.spectrum.is_stable
    assert unstable.spectrum[0].multiplier < -1


def test_an_oscillator_locks_at_a_multiple_of_the_period():
    orbit = ddehb.find_orbit(ring(), {B: 0.4, v: 2.05})
    assert orbit.period == pytest.approx(2 * orbit.forcing_period) == 4 * np.pi / 2.05

    def field(time, state):
        gain = 1 - state @ state
        push = 0.4 * state[0] * np.cos(2.05 * time)
        return [gain * state[0] - state[1] + push, gain * state[1] + state[0]]

    run = solve_ivp(field, (0, orbit.period), orbit(0.0), "DOP853", rtol=1e-12, atol=1e-12)
    assert run.y == pytest.approx(orbit(run.t), abs=1e-9)


def test_an_unlocked_response_is_diagnosed():
    with pytest.raises(ddehb.NotPeriodicError, match=r"does not lock.*mean period of 6\.2"):
        ddehb.find_orbit(ring(), {A: 0.02, w: 2**0.5})


def test_a_sweep_in_the_size_of_the_forcing_starts_from_none(tmp_path):
    found = ddehb.sweep(ring(), {A: [0, 0.3]}, {w: 1.05}, workers=1)
    loaded = ddehb.load(found.save(tmp_path / "sweep.npz"))
    assert loaded.periods == pytest.approx([2 * np.pi, 2 * np.pi / 1.05])
    assert [orbit.is_forced for orbit in loaded.orbits] == [False, True]
    assert [z is None for z in loaded.phase_responses] == [False, True]


def test_periods_combine_unless_they_are_incommensurate():
    assert System.of(ring(), {A: 1, B: 1, w: 3, v: 2}).forcing_period == pytest.approx(2 * np.pi)
    with pytest.raises(ddehb.ModelError, match="no common multiple"):
        ddehb.find_orbit(ring(), {A: 1, B: 1, w: np.pi})
    assert ddehb.simulate(ring(), 5, {A: 1, B: 1, w: np.pi}).t[-1] == 5


FORMS = {
    sp.sin(5 * t) ** 2: np.pi / 5,
    sp.Abs(sp.cos(2 * t)): np.pi / 2,
    H(sp.sin(2 * sp.pi * t / 24)): 24,
    sp.exp(-(t - 7 * sp.floor(t / 7))): 7,
    sp.ceiling(0.9 * sp.sin(t)): 2 * np.pi,
    H(t - 50) * sp.cos(3 * t + x(t)): 2 * np.pi / 3,
    H(50 - t) * sp.cos(3 * t): 0,
    t * sp.exp(-t) * x(t) + t / (1 + t) + sp.Min(t, 3): 0,
    t: None,
    sp.sin(t**2): None,
    x(t) * sp.log(1 + t): None,
    (-1) ** sp.floor(t): None,
}


def test_the_period_is_read_from_the_formula():
    sizes = sp.symbols(f"c0:{len(FORMS)}")
    side = sp.Add(*(size * form for size, form in zip(sizes, FORMS, strict=True)))
    model = ddehb.DDE({x: side - x(t)}, dict.fromkeys(sizes, 0)).compile()
    for size, period in zip(sizes, FORMS.values(), strict=True):
        if period is None:
            with pytest.raises(ddehb.ModelError, match="neither repeats nor ends"):
                System.of(model, {size: 1})
        else:
            assert System.of(model, {size: 1}).forcing_period == pytest.approx(period), size


def test_a_period_that_cannot_be_read_may_be_given_and_is_checked():
    dde = ddehb.DDE({x: (-1) ** sp.floor(t / v) - x(t)}, {v: 1, P: 2}, forcing_period=P)
    assert ddehb.find_orbit(dde)(1.0)[0] == pytest.approx(np.tanh(0.5), rel=1e-9)
    with pytest.raises(ddehb.ModelError, match="do not repeat after"):
        ddehb.find_orbit(dde, {v: 1.01})


def test_a_step_leaves_the_final_equations_and_a_brief_pulse_is_not_missed():
    pulse = A * H(t - t0) * H(t0 + 1e-4 - t) + B * sp.exp(-(((t - 2 * t0) / 1e-3) ** 2))
    sides = {x: -(1 + H(t - t0)) * sp.tanh(x(t - 1)), y: pulse - k * y(t)}
    model = ddehb.DDE(sides, {A: 1e4, B: 1e3, t0: 400, k: 1}, {x: 0.1}).compile()
    with pytest.warns(ddehb.ModelWarning, match="final equations"):
        result = ddehb.analyze(model)
    assert result.orbit.period == pytest.approx(4, rel=1e-10)  # as for any odd feedback
    assert result.phase_response.error < 1e-9
    run = ddehb.simulate(model, [600, 1000], {k: 0}, history=[0, 0])
    assert run.x[1] == pytest.approx([1, 1 + np.pi**0.5], rel=1e-6)


@pytest.mark.parametrize("pulse", [H(t - 300) * H(301 - t), sp.exp(-((t - 300) ** 2))])
def test_the_search_ends_where_a_pulse_leads(pulse):
    """Rest is stable, and so are the circles of radius 1.5 and 3."""
    square = x(t) ** 2 + y(t) ** 2
    growth = -sp.tanh(sp.prod([square - r**2 for r in (1, 1.5, 2, 3)])) / 5
    sides = {x: growth * x(t) - y(t) + A * pulse, y: growth * y(t) + x(t)}
    model = ddehb.DDE(sides, {A: 1}, {x: 0}).compile()
    for size in (1.3, 2, 4):
        end = ddehb.simulate(model, 500, {A: size}).x[:, -1]
        with pytest.warns(ddehb.ModelWarning, match="final equations"):
            orbit = ddehb.find_orbit(model, {A: size}, history=[0, 0])
        assert orbit(0)[0] == pytest.approx(np.hypot(*end), rel=1e-4)
    assert orbit(0)[0] == pytest.approx(3)

"""Stimuli where delays are no constant shifts, and where the equations hold explicit time."""

import re
import runpy
from functools import cache

import numpy as np
import pytest
import sympy

import ddehb
from ddehb import t
from support import EXAMPLES

(x,) = ddehb.states(["x"])
r, c, tau, s = sympy.symbols("r c tau s")
PASTS = {
    "state-dependent": (x(t - tau - c * x(t)), {r: 1.75, tau: 0.9, c: 0.1}),
    "neutral": (x(t - tau) + c * sympy.Derivative(x(t - tau), t), {r: 1.5, tau: 1.2, c: 0.1}),
    "distributed": (
        sympy.Integral(c * sympy.exp(-c * s) * x(t - tau - s), (s, 0, sympy.oo)),
        {r: 1.9, tau: 0.9, c: 20},
    ),
}


@cache
def logistic(kind):
    past, parameters = PASTS[kind]
    return ddehb.find_orbit(ddehb.DDE({x: r * x(t) * (1 - past)}, parameters, {x: 0.5}))


@cache
def clock(day):
    model = ddehb.read_ode(EXAMPLES / "circadian_clock.ode", time_unit="h")
    return ddehb.find_orbit(model, {"day": day})


@pytest.mark.parametrize("kind", PASTS)
def test_responses_to_parameters_predict_the_full_model(kind):
    orbit = logistic(kind)
    pulse = {name: 1e-3 * value for name, value in orbit.parameters.items()}
    response = ddehb.pulse_response(orbit, pulse, 1, phases=[1.0, 4.0])
    assert response.shifts == pytest.approx(response.weak_shifts, rel=0.01)

    forcing = {name: lambda t, size=size: size * (t < 1) for name, size in pulse.items()}
    reduction, steps = ddehb.phase_amplitude_reduction(orbit), {"breaks": [1], "max_step": 1}
    run = reduction.simulate(forcing, [3.0], **steps)
    full = ddehb.simulate(orbit.model, 3, history=orbit, forcing=forcing, **steps)
    phase, amplitude = reduction.coordinates(full)
    assert run.phase[0] - 3 * orbit.omega == pytest.approx(phase - 3 * orbit.omega, rel=0.02)
    assert run.amplitude[0] == pytest.approx(amplitude, rel=0.02)
    with pytest.raises(ddehb.ModelError, match=f"with {kind} delays has no second-order"):
        ddehb.phase_amplitude_reduction(orbit, 2)


@pytest.mark.parametrize("kind", PASTS)
def test_the_coordinates_of_a_history_with_a_jump_advance_with_the_flow(kind):
    orbit = logistic(kind)
    reduction, errors = ddehb.phase_amplitude_reduction(orbit), []
    for size in (1e-2, 1e-3):

        def history(t, size=size):
            return orbit(t + 1) * (1 + size * (np.cos(2 * t) + (t >= 0)))

        run = ddehb.simulate(orbit.model, 5, history=history)
        start, end = map(reduction.coordinates, (history, run))
        decayed = start.amplitude * np.exp(5 * reduction.exponent)
        errors.append([np.sin(end.phase - start.phase - 5 * orbit.omega), end.amplitude - decayed])
    assert np.log10(np.divide(*errors)) == pytest.approx([2, 2], abs=0.1)


def test_a_lag_that_a_pulse_makes_far_longer_still_reads_the_cycle():
    orbit = logistic("state-dependent")
    (shift,) = ddehb.pulse_response(orbit, {"c": 8}, 0.3, phases=1).shifts
    times, forcing = 120 + np.arange(4), {"c": lambda t: 8 * (t < 0.3)}
    run = ddehb.simulate(orbit.model, times, history=orbit, forcing=forcing, breaks=[0.3])
    assert run.x == pytest.approx(orbit(times + shift / orbit.omega), abs=1e-5)


def test_a_pulse_may_not_outgrow_a_kernel():
    with pytest.raises(ddehb.InputError, match="doubles the length of an infinite kernel"):
        ddehb.pulse_response(logistic("distributed"), {"c": -15}, 1)


def test_what_needs_a_phase_refuses_a_forced_orbit():
    for name, arguments in {
        "pulse_response": ({"m": 1}, 1),
        "phase_diffusion": ({"m": 1},),
        "phase_amplitude_reduction": (),
        "entrainment": ({"m": np.cos},),
        "interaction_function": (np.subtract,),
    }.items():
        with pytest.raises(ddehb.InputError, match=f"{name} needs .* forced orbit"):
            getattr(ddehb, name)(clock(0.5), *arguments)


def test_a_forced_orbit_has_an_amplitude_response_to_a_parameter():
    mode, times = ddehb.floquet(orbit := clock(0.5))[0], np.arange(24) + 0.5
    expected = ddehb.amplitude_response(mode)(times)[0] * (times < 12) / (1 + orbit(times)[1] ** 4)
    assert ddehb.amplitude_response(mode, "day")(times)[0] == pytest.approx(expected, abs=1e-8)


def test_a_parameter_that_switches_on_a_forcing_is_no_input():
    with pytest.raises(ddehb.InputError, match="day cannot be an input"):
        ddehb.phase_response(clock(0), "day")
    with pytest.raises(ddehb.InputError, match="day cannot be an input"):
        ddehb.pulse_response(clock(0), {"day": 1}, 1)


def test_the_period_of_a_forcing_is_no_input():
    orbit = ddehb.find_orbit(ddehb.DDE({x: sympy.cos(t / tau) - x(t)}, {tau: 1}))
    with pytest.raises(ddehb.InputError, match="tau sets the forcing's period"):
        ddehb.amplitude_response(ddehb.floquet(orbit)[0], "tau")


def test_the_circadian_example_resets_and_entrains(tmp_path, capsys):
    runpy.run_path(str(EXAMPLES / "circadian_clock.py"))["main"](tmp_path)
    printed = capsys.readouterr().out
    assert re.findall(r"type (\w+)", printed) == ["1", "0"]
    exact, predicted = map(float, re.search(r"([\d.]+), and ([\d.]+) by", printed).groups())
    assert exact == pytest.approx(predicted, abs=0.5)
    assert len(list(tmp_path.glob("clock_*.png"))) == 3

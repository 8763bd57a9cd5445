"""Parameters as inputs: their responses, the reduced models that take them, and their noise."""

import pickle

import numpy as np
import pytest

import ddehb
from support import MODELS, relative_error

PHASES = np.linspace(0, 2 * np.pi, 41)


def test_stuart_landau_in_closed_form(orbit_of):
    orbit = orbit_of("landau")
    mode, cos, sin = ddehb.floquet(orbit)[0], np.cos(PHASES), np.sin(PHASES)
    expected = {"w": 1, "c": -1, "a": -0.5, "light": -sin - 0.5 * cos}
    for name, values in expected.items():
        z = ddehb.phase_response(orbit, parameter=name)
        assert z.states == (name,)
        assert np.abs(z.at_phase(PHASES)[0] - values).max() <= z.error < 1e-9
    radial = mode.eigenfunction(0)[0]  # so that psi changes r by this much
    for name, values in {"w": 0, "a": 1, "light": cos}.items():
        q = ddehb.amplitude_response(mode, parameter=name)
        assert np.abs(radial * q.at_phase(PHASES)[0] - values).max() < 1e-9


@pytest.mark.parametrize("name", ["two_neurons", "kotani", "sharp/wang_buzsaki_slow", "rotator"])
def test_the_mean_is_the_change_of_frequency(orbit_of, name):
    orbit = orbit_of(name)
    for parameter, slope in orbit.period_sensitivity().items():
        z = ddehb.phase_response(orbit, parameter=parameter)
        mean = z._series.basis.means(z._series.coefficients)[0]
        assert mean == pytest.approx(-slope * orbit.omega / orbit.period, rel=1e-8, abs=1e-11)
        assert z.error < 1e-8


def test_a_mesh_and_a_series_agree_on_a_delay(orbit_of):
    series = orbit_of("mackey_glass")
    mesh = ddehb.find_orbit(MODELS / "mackey_glass.ode", method="mesh")
    curves = [
        [ddehb.phase_response(o, "tau"), ddehb.amplitude_response(ddehb.floquet(o)[0], "tau")]
        for o in (series, mesh)
    ]
    for first, second in zip(*curves, strict=True):
        assert relative_error(second.at_phase(PHASES), first.at_phase(PHASES)) < 1e-8


def test_a_kink_makes_the_response_jump(orbit_of):
    orbit = orbit_of("literature/threshold_linear")
    response = ddehb.pulse_response(orbit, {"de": 1e-4}, 3, phases=4)
    assert relative_error(response.shifts, response.weak_shifts) < 1e-3
    assert ddehb.phase_response(orbit, "de").error < 1e-8


def test_a_parameter_that_moves_a_jump_has_no_curve(orbit_of):
    orbit = orbit_of("relay")
    times = (np.arange(20) + 0.3) * orbit.period / 20
    expected = -np.sign(orbit(times - 1)) * ddehb.phase_response(orbit)(times)
    assert relative_error(ddehb.phase_response(orbit, "h")(times), expected) < 1e-8
    for name in ("tau", "level"):
        with pytest.raises(ddehb.InputError, match=f"{name} moves .* impulses"):
            ddehb.phase_response(orbit, name)
    with pytest.raises(ddehb.InputError, match="Unknown parameter 'tua'"):
        ddehb.phase_response(orbit, "tua")


@pytest.mark.parametrize("order", [1, 2])
def test_a_forced_parameter_of_the_reduced_model_errs_at_the_next_order(orbit_of, order):
    orbit, errors = orbit_of("landau"), []
    reduction = ddehb.phase_amplitude_reduction(orbit, order)
    for size in (0.02, 0.01):
        forcing = {
            "b": lambda t, size=size: size * np.sin(t),
            "light": lambda t, size=size: size * np.cos(2 * t),
            "y": size,
        }
        run = reduction.simulate(forcing, [3.0], max_step=1)
        x, y = ddehb.simulate(orbit.model, 3, history=orbit, forcing=forcing, max_step=1)(3)
        exact = np.arctan2(y, x) - 0.25 * np.log(x**2 + y**2)
        errors.append(np.sin(run.phase[0] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.15)


def test_a_forced_delay_in_the_reduced_model(orbit_of):
    orbit, steps = orbit_of("cortico_thalamic"), {"breaks": [5, 40], "max_step": 10}
    forcing = {"tau": lambda t: 0.03 * (5 <= t < 40)}
    full = ddehb.simulate(orbit.model, 100, history=orbit, forcing=forcing, **steps)
    first, second = (ddehb.phase_amplitude_reduction(orbit, order) for order in (1, 2))
    phase, amplitude = second.coordinates(full)
    runs = [reduction.simulate(forcing, [100.0], **steps) for reduction in (first, second)]
    shift = abs(np.sin(phase - 100 * orbit.omega))
    assert all(abs(np.sin(run.phase[0] - phase)) < 0.05 * shift for run in runs)
    assert all(run.amplitude[0] == pytest.approx(amplitude, rel=0.01) for run in runs)
    with pytest.raises(ddehb.InputError, match=r"too strong\. The delay tau is -1"):
        second.simulate({"tau": -9}, 10, max_step=1)


def test_diffusion_of_stuart_landau(orbit_of):
    D = ddehb.phase_diffusion(orbit_of("landau"), {"x": 0.1, "y": 0.1, "w": 0.05})
    exact = (0.1**2 * (1 + 0.5**2) + 0.05**2) / 2
    assert abs(D / exact - 1) <= D.error < 1e-9
    assert D.contributions["w"] == pytest.approx(0.05**2 / 2)
    assert D.coherence_time == pytest.approx(1 / exact)
    assert D.period_cv == pytest.approx(np.sqrt(exact / (np.pi * 1.5)))
    assert pickle.loads(pickle.dumps(D)).period_cv == D.period_cv
    assert "coherence time = 133.333" in repr(D)


def test_diffusion_against_euler_maruyama(orbit_of):
    orbit, noise = orbit_of("mackey_glass"), {"x": 0.004, "beta": 0.008}
    lag, paths, random = 100, 3000, np.random.default_rng(0)
    dt, width, span = 1 / lag, round(2 * lag * orbit.period), 6000
    past = np.repeat(orbit(dt * np.arange(-lag, 0)).T, paths, axis=1)
    x, waves = np.full(paths, orbit(0)[0]), np.zeros((3, paths), complex)
    for step in range(1000 + 2 * span + width):
        delayed = past[step % lag]
        feedback = delayed / (1 + np.square(np.square(np.square(delayed)) * delayed))
        past[step % lag] = x
        spread = np.sqrt(dt * (noise["x"] ** 2 + (noise["beta"] * feedback) ** 2))
        x = x + dt * (2 * feedback - x) + spread * random.standard_normal(paths)
        window, place = divmod(step - 1000, span)
        if window >= 0 and place < width:
            waves[window] += (x - 1) * np.exp(-1j * orbit.omega * dt * step)
    moves = waves[1:] / waves[:-1]
    variance = np.angle(moves / moves.mean()).var()
    measured = variance / (2 * dt * (span - width / 3))  # a window's mean hides a third of it
    assert ddehb.phase_diffusion(orbit, noise) == pytest.approx(measured, rel=0.06)


def test_noise_that_the_phase_cannot_describe(orbit_of):
    with pytest.warns(ddehb.AccuracyWarning, match="not weak"):
        ddehb.phase_diffusion(orbit_of("landau"), {"x": 1})
    with pytest.raises(ddehb.InputError, match="noise of u changes the conserved sum"):
        ddehb.phase_diffusion(orbit_of("rotator"), {"u": 0.1, "v": 0.1})
    for noise, message in [(0.1, "must map"), ({"x": -1}, "negative"), ({"x": np.sin}, "number")]:
        with pytest.raises(ddehb.InputError, match=message):
            ddehb.phase_diffusion(orbit_of("landau"), noise)

"""Runs of the reduced model, and the phase and amplitude of a history."""

import pickle

import numpy as np
import pytest

import ddehb


def polar(state, shear=0.5):
    """The exact phase and amplitude of Stuart-Landau without feedback."""
    radius = np.hypot(*state)
    phase = np.arctan2(state[1], state[0]) - shear * np.log(radius)
    return np.array([phase % (2 * np.pi), np.hypot(1, shear) / 2 * (1 - radius**-2)])


@pytest.mark.parametrize("order", [1, 2])
def test_coordinates_of_a_point_converge_to_the_closed_form(orbit_of, order):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("stuart_landau", k=0), order)
    points = [(1 + offset) * np.array([np.cos(4), np.sin(4)]) for offset in (0.004, 0.002)]
    gaps = [np.abs(reduction.coordinates(point) - polar(point)).max() for point in points]
    assert gaps[0] / gaps[1] == pytest.approx(2 ** (order + 1), rel=0.05)


@pytest.mark.parametrize("name", ["two_neurons", "mackey_glass", "literature/rossler_pyragas"])
def test_coordinates_of_a_rough_history_predict_where_it_goes(orbit_of, name):
    """This history has a jump, and is off the slow manifold: the error is quadratic in that."""
    orbit = orbit_of(name)
    reduction, end = ddehb.phase_amplitude_reduction(orbit, 2), 4 * orbit.period

    def gap(size):
        history = lambda t: orbit(t + 0.7) + size * (np.sin(3 * t) + (t > -0.13))  # noqa: E731
        full = ddehb.simulate(orbit.model, end, history=history, breaks=[-0.13], tol=1e-11)
        run, last = (
            reduction.simulate(None, [end], history=history, tol=1e-11),
            reduction.coordinates(full),
        )
        turn = np.angle(np.exp(1j * (run.phase[0] - last.phase)))
        return np.abs([turn, run.amplitude[0] - last.amplitude]).max()

    assert gap(2e-4) / gap(1e-4) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("phase", [0.0, 3.0, 6.28])
def test_a_point_of_the_cycle_has_its_phase_and_no_amplitude(orbit_of, phase):
    orbit = orbit_of("cortico_thalamic")
    found = ddehb.phase_amplitude_reduction(orbit).coordinates(
        lambda t: orbit(t + phase / orbit.omega)
    )
    assert found == pytest.approx((phase, 0), abs=1e-10)
    assert isinstance(found.amplitude, float)


def test_a_past_that_the_model_never_reads_is_ignored(orbit_of):
    orbit = orbit_of("cortico_thalamic")
    history = {"x": lambda t: orbit(t + 5)[0], "y": lambda t: orbit(5)[1] + 9 * t}
    found = ddehb.phase_amplitude_reduction(orbit, 2).coordinates(history)
    assert found == pytest.approx((5 * orbit.omega, 0), abs=1e-10)


def test_a_far_history_is_not_read_silently(orbit_of):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("cortico_thalamic"), 2)
    for history in ([0.0, 0.0], [5.0, 1.0], lambda t: 2 * reduction.orbit(t)):
        with pytest.raises((ddehb.ConvergenceError, ddehb.AccuracyWarning), match="from the cycle"):
            reduction.coordinates(history)


@pytest.mark.parametrize(
    ("name", "parameters"), [("stuart_landau", {"k": 0}), ("twist", {})], ids=["real", "pair"]
)
@pytest.mark.parametrize("order", [1, 2])
def test_a_forced_run_converges_to_the_full_model(orbit_of, name, parameters, order):
    orbit = orbit_of(name, **parameters)
    reduction, times = ddehb.phase_amplitude_reduction(orbit, order), np.linspace(0, 8, 60)

    def gap(size):
        forcing = {"x": lambda t: size * np.sin(1.3 * t), "y": lambda t: size * (2 < t < 3)}
        controls = {"breaks": [2, 3], "max_step": 0.5, "tol": 1e-11}
        full = ddehb.simulate(orbit.model, times, history=orbit, forcing=forcing, **controls)
        return np.abs(reduction.simulate(forcing, times, **controls).x - full.x).max()

    assert gap(0.004) / gap(0.002) == pytest.approx(2 ** (order + 1), rel=0.05)


def test_a_short_pulse_is_found_without_breaks(orbit_of):
    orbit = orbit_of("mackey_glass")
    pulse, end = {"x": lambda t: 0.1 * (2 < t < 2.01)}, 12.0
    run = ddehb.phase_amplitude_reduction(orbit).simulate(pulse, end)
    full = ddehb.simulate(
        orbit.model, end, history=orbit, forcing=pulse, breaks=[2, 2.01], max_step=1, tol=1e-10
    )
    late = np.linspace(9, end)
    assert np.abs(run(late) - full(late)).max() < 0.01 * np.abs(full(late) - orbit(late)).max()
    assert np.abs((run.amplitude * np.exp(-0.5j * run.phase)).imag).max() < 1e-15
    assert run.x.dtype == float
    assert np.array_equal(pickle.loads(pickle.dumps(run))(late), run(late))


def test_a_free_run_decays_at_the_exponent(orbit_of):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("twist"), 2)
    run = reduction.simulate(None, 10, phase=7.0, amplitude=0.1j)
    assert run.phase == pytest.approx(7 + 2 * run.t)
    assert run.amplitude == pytest.approx(0.1j * np.exp((-0.5 + 0.3j) * run.t), abs=1e-8)
    assert np.diff(run.t).max() < np.pi / 60


def test_a_strong_forcing_warns(orbit_of):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("stuart_landau", k=0))
    with pytest.warns(ddehb.AccuracyWarning, match="only near the cycle"):
        reduction.simulate({"x": 3.0}, 3.0, max_step=1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"forcing": 3},
        {"forcing": lambda t: [1, 2, 3]},
        {"forcing": {"x": lambda t: np.nan}},
        {"times": -1},
        {"times": [-1, 1]},
        {"phase": [0, 1]},
        {"phase": 0, "history": [1, 0]},
        {"tol": 0},
        {"max_step": 0},
    ],
)
def test_bad_arguments_are_refused(orbit_of, arguments):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("stuart_landau", k=0))
    with pytest.raises(ddehb.InputError):
        reduction.simulate(**{"forcing": None, "times": 1.0, **arguments})

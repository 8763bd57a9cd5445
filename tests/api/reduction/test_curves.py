"""The curves of the reduction, against closed forms and the full model."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import ddehb
from ddehb.runtime.reduction.modes import _gaps
from support import model, relative_error

PHASES = np.linspace(0, 2 * np.pi, 41)
CASES = [
    ("two_neurons", {}),  # three delays
    ("mackey_glass", {}),  # a negative multiplier
    ("literature/rossler_pyragas", {}),  # a complex pair
    ("twist", {}),  # an ODE with a complex pair
]


@pytest.mark.parametrize("shear", [0.0, 0.5, -1.5])
def test_stuart_landau_curves_match_closed_forms(orbit_of, shear):
    """With u = 1 - psi / k, the state and both gradients are powers of u times exp(i theta)."""
    reduction = ddehb.phase_amplitude_reduction(orbit_of("stuart_landau", k=0, c=shear), order=2)
    k = np.hypot(1, shear) / 2
    forms = [
        (reduction.x, 1, -(1 + 1j * shear) / 2),
        (reduction.z, 1j - shear, (1 - 1j * shear) / 2),
        (reduction.q, 2 * k, (3 - 1j * shear) / 2),
    ]
    assert [len(curves) for curves, _, _ in forms] == [3, 2, 2]
    for curves, factor, power in forms:
        taylor = [1, -power / k, power * (power - 1) / (2 * k**2)]
        for curve, coefficient in zip(curves, taylor, strict=False):
            exact = factor * coefficient * np.exp(1j * PHASES)
            values = curve.at_phase(PHASES)
            assert values.dtype == float
            assert relative_error(values, [exact.real, exact.imag]) < 1e-11
            assert curve.error < 1e-10


def test_first_order_is_the_default_and_holds_the_cores_curves(orbit_of):
    orbit = orbit_of("cortico_thalamic")
    reduction, mode = ddehb.phase_amplitude_reduction(orbit), ddehb.floquet(orbit)[0]
    assert (reduction.order, len(reduction.x), len(reduction.z), len(reduction.q)) == (1, 2, 1, 1)
    expected = [
        orbit,
        mode.eigenfunction,
        ddehb.phase_response(orbit),
        ddehb.amplitude_response(mode),
    ]
    for curve, other in zip([*reduction.x, *reduction.z, *reduction.q], expected, strict=True):
        assert relative_error(curve.at_phase(PHASES), other.at_phase(PHASES)) < 1e-12


def on_manifold(reduction, phase, amplitude):
    """A free run of the reduced model, as a spline: the full model calls its history often."""
    t = np.linspace(-1.3, 1.1, 3000) * reduction.orbit.period
    states = reduction.state(
        phase + reduction.omega * t, amplitude * np.exp(reduction.exponent * t)
    )
    return CubicSpline(t, states, axis=1, extrapolate=False)


def amplitude_of(reduction, phase, share):
    size = share * np.linalg.norm(np.ptp(reduction.orbit.at_phase(PHASES), axis=1))
    return size * np.exp(0.5j * phase) if isinstance(reduction.exponent, complex) else size


@pytest.mark.parametrize(("name", "parameters"), CASES)
@pytest.mark.parametrize("order", [1, 2])
def test_the_state_follows_the_full_model_to_the_next_order(orbit_of, name, parameters, order):
    orbit = orbit_of(name, **parameters)
    reduction, times = ddehb.phase_amplitude_reduction(orbit, order), np.linspace(0, orbit.period)

    def gap(share):
        history = on_manifold(reduction, 1.0, amplitude_of(reduction, 1.0, share))
        full = ddehb.simulate(orbit.model, times, orbit.parameters, history=history, tol=1e-11)
        return np.abs(full.x - history(times)).max()

    assert gap(0.004) / gap(0.002) == pytest.approx(2 ** (order + 1), rel=0.05)


@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_responses_predict_a_kick_off_the_cycle_to_second_order(orbit_of, name, parameters):
    orbit = orbit_of(name, **parameters)
    reduction, end = ddehb.phase_amplitude_reduction(orbit, 2), 2 * orbit.period
    kick = 2e-5 * np.cos(np.arange(len(orbit.states)))

    def errors(share):
        psi = amplitude_of(reduction, 1.0, share)
        history, ends = on_manifold(reduction, 1.0, psi), []
        for sign in (1, -1):
            kicked = lambda t, sign=sign: history(t) + sign * kick * (t == 0)  # noqa: E731
            run = ddehb.simulate(orbit.model, end, orbit.parameters, history=kicked, tol=1e-11)
            ends.append(reduction.coordinates(run))
        measured = np.subtract(*ends) / 2 * [1, np.exp(-reduction.exponent * end)]
        gradients = [reduction.phase_response(1.0, psi), reduction.amplitude_response(1.0, psi)]
        return np.abs(measured - np.array(gradients) @ kick)

    assert errors(0.01) / errors(0.005) == pytest.approx([4, 4], rel=0.15)


def test_errors_bound_the_truth_and_large_m_agrees(orbit_of):
    def second(**controls):
        orbit = ddehb.find_orbit(model("mackey_glass"), guess=orbit_of("mackey_glass"), **controls)
        reduction = ddehb.phase_amplitude_reduction(orbit, 2)
        return reduction.x[2], reduction.z[1], reduction.q[1]

    for rough, fine in zip(second(tol=1e-5), second(M=5000, tol=1e-13), strict=True):
        actual = relative_error(rough.at_phase(PHASES), fine.at_phase(PHASES))
        assert actual < rough.error < 1e-3
        assert fine.error < 1e-10


def test_curves_that_vanish_are_found_at_once(orbit_of):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("twist", a=2.3, c=0, k=0, g=0), 2)
    for curve in (reduction.x[2], reduction.z[1], reduction.q[1]):
        assert np.abs(curve.coefficients).max() < 1e-12
        assert curve.M < 50


@pytest.mark.parametrize("order", [1, 2])
def test_a_near_resonance_warns(orbit_of, order):
    with pytest.warns(ddehb.AccuracyWarning, match="resonance"):
        reduction = ddehb.phase_amplitude_reduction(orbit_of("twist", b=1.01, c=0, k=0), order)
    if order == 2:  # w' = -b w + g psi^2
        assert reduction.x[2](0.0)[2] == pytest.approx(0.4 / 0.01, rel=1e-8)


def test_an_exact_resonance_warns_and_marks_the_curve(orbit_of):
    with pytest.warns(ddehb.AccuracyWarning, match="resonance.*does not exist"):
        reduction = ddehb.phase_amplitude_reduction(orbit_of("twist", b=1, c=0, k=0), 2)
    assert reduction.x[2].error == np.inf
    assert np.abs(reduction.x[2].at_phase(PHASES)).max() < 2
    assert max(reduction.z[1].error, reduction.q[1].error) < 1e-9


def test_a_resonance_is_seen_modulo_the_frequency():
    """Twice the exponent of a negative multiplier has the imaginary part omega."""
    assert _gaps(-1 + 2j, np.array([-1.01, -1 + 1j]), 2.0) == pytest.approx([0.01, 1])


@pytest.mark.parametrize("b", [0.5, 0.6])
def test_a_repeated_or_close_next_exponent_warns(orbit_of, b):
    with pytest.warns(ddehb.AccuracyWarning, match="hardly faster"):
        reduction = ddehb.phase_amplitude_reduction(orbit_of("twist", b=b, k=0), 2)
    orbit, gaps = reduction.orbit, []
    for psi in (0.01, 0.005):
        history = on_manifold(reduction, 0.3, psi)
        full = ddehb.simulate(orbit.model, 2.0, orbit.parameters, history=history, tol=1e-12)
        gaps.append(np.abs(full(2.0) - history(2.0)).max())
    assert gaps[0] / gaps[1] == pytest.approx(8, rel=0.05)


def test_an_unstable_orbit_warns_and_its_run_ends(orbit_of):
    with pytest.warns(ddehb.AccuracyWarning, match="unstable"):
        reduction = ddehb.phase_amplitude_reduction(orbit_of("twist", a=-0.3, k=0), 2)
    assert reduction.exponent == pytest.approx(0.3)
    with pytest.raises(ddehb.BlowUpError, match="leaves the cycle"):
        reduction.simulate(None, 1e4, amplitude=0.01)


def test_kinks_have_no_second_order():
    orbit = ddehb.find_orbit(model("literature/threshold_linear"), tol=1e-4)
    with pytest.raises(ddehb.ModelError, match="kinks"):
        ddehb.phase_amplitude_reduction(orbit, 2)


@pytest.mark.parametrize("order", [0, 3, 1.5, "2", True, None, np.array([1, 2])])
def test_bad_orders_are_refused(orbit_of, order):
    with pytest.raises(ddehb.InputError, match="order"):
        ddehb.phase_amplitude_reduction(orbit_of("mackey_glass"), order)


def test_amplitudes_that_mean_nothing_are_refused(orbit_of):
    flip = ddehb.phase_amplitude_reduction(orbit_of("mackey_glass"))
    real = ddehb.phase_amplitude_reduction(orbit_of("cortico_thalamic"))
    for reduction, amplitude in [(flip, 0.1), (real, 0.1j), (real, np.nan), (real, "a")]:
        with pytest.raises(ddehb.InputError, match="amplitude"):
            reduction.state(1.0, amplitude)


def test_a_reduction_pickles_and_is_frozen(orbit_of):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("twist"), 2)
    copy = pickle.loads(pickle.dumps(reduction))
    assert isinstance(copy, ddehb.Reduction)
    assert repr(copy) == repr(reduction)
    assert np.array_equal(copy.state(PHASES, 0.1j), reduction.state(PHASES, 0.1j))
    with pytest.raises(AttributeError):
        reduction.x = ()

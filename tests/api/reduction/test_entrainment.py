"""Arnold tongues, against closed forms and the forced delay equation."""

import pickle

import numpy as np
import pytest

import ddehb


def bump(phase):
    return np.exp(3 * np.cos(phase) + np.cos(phase) * np.sin(phase) - 3)


@pytest.fixture(scope="module")
def tongues(orbit_of):
    return ddehb.entrainment(orbit_of("mackey_glass"), {"x": bump}, breaks=[])


@pytest.mark.parametrize(("n", "m", "strength"), [(1, 1, 2e-3), (2, 1, 2e-3), (1, 2, -2e-3)])
def test_edges_agree_with_the_forced_equation(own_model, tongues, n, m, strength):
    orbit = tongues.orbit
    low, high = tongues.locking_range(strength, n, m)
    half, margin = (high - low) / 2, 0.05

    def slips(frequency):
        # Just outside an edge, the phase creeps through its bottleneck in about this time.
        end = 1.6 * 2 * np.pi / (n * half * np.sqrt(2 * margin))
        times = np.arange(0, end, orbit.period / 12)
        x = ddehb.simulate(
            own_model("mackey_glass_forced"),
            times,
            {"e": strength, "f": frequency},
            history=lambda t: [orbit(t)[0], 1, 0],
            tol=1e-6,
        ).x[0]
        crossings = times[np.flatnonzero((x[:-1] < x.mean()) & (x[1:] >= x.mean()))]
        lead = 2 * np.pi * np.arange(len(crossings)) - n / m * frequency * crossings
        return np.ptp(np.convolve(lead, np.ones(50) / 50, "valid")) > 2 * np.pi / m

    tried = [edge + side * margin * half for edge in (low, high) for side in (-1, 1)]
    assert [slips(frequency) for frequency in tried] == [True, False, False, True]


@pytest.mark.parametrize("breaks", [None, [0.25, 0.26], []])
def test_a_square_pulse_matches_its_closed_form(orbit_of, breaks):
    """z_x = -(sin + c cos), so Gamma is a difference of two sinusoids."""
    pulse = {"x": lambda t: 0.25 < t < 0.26}
    tongues = ddehb.entrainment(orbit_of("stuart_landau", k=0), pulse, period=1, breaks=breaks)
    phi = np.linspace(0, 2 * np.pi, 17)
    for n in (1, 3):
        ends = phi + 2 * np.pi * n * np.array([[0.25], [0.26]])
        exact = np.diff(np.cos(ends) - 0.5 * np.sin(ends), axis=0)[0] / (2 * np.pi * n)
        gamma = tongues.averaged(n, 1)
        assert np.abs(gamma(phi) - exact).max() / np.abs(exact).max() < gamma.error < 1e-6


def test_a_sinusoid_has_one_tongue(orbit_of):
    tongues = ddehb.entrainment(orbit_of("stuart_landau", k=0), {"x": np.cos}, breaks=[])
    strengths = np.array([0, 0.01, -0.02])
    half = np.abs(strengths) * np.hypot(1, 0.5) / 2
    for n in (1, 2):  # 2:2 is 1:1
        assert np.allclose(
            tongues.locking_range(strengths, n, n), [1.5 - half, 1.5 + half], 0, 1e-12
        )
    with pytest.warns(ddehb.AccuracyWarning, match="no width"):
        assert tongues.locking_range(0.01, 1, 2) == pytest.approx((3, 3))


def test_strong_forcing_warns(tongues):
    with pytest.warns(ddehb.AccuracyWarning, match="not weak"):
        tongues.locking_range(0.5)


def test_tongues_pickle(tongues):
    assert pickle.loads(pickle.dumps(tongues)).locking_range(1e-3) == tongues.locking_range(1e-3)


def test_bad_arguments_are_refused(tongues):
    calls = [
        lambda: ddehb.entrainment(tongues.orbit, None),
        lambda: ddehb.entrainment(tongues.orbit, np.cos, period=0),
        lambda: ddehb.entrainment(tongues.orbit, np.cos, breaks=[7]),
        lambda: ddehb.entrainment("orbit", np.cos),
        lambda: tongues.locking_range(np.nan),
        lambda: tongues.locking_range(0.1, 0, 1),
        lambda: tongues.locking_range(0.1, 1, 1.5),
    ]
    for call in calls:
        with pytest.raises(ddehb.InputError):
            call()

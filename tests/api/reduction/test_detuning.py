"""Unlike oscillators, and the phase of entrainment."""

import pickle

import numpy as np
import pytest

import ddehb


def diffusive(own, other):
    return other - own


@pytest.mark.parametrize("detuning", [0, 0.012, -0.019])
def test_detuned_stuart_landau_obeys_adlers_equation(orbit_of, detuning):
    """H = sin(phi) + c (1 - cos(phi)), so phi' = detuning - 2 strength sin(phi)."""
    H = ddehb.interaction_function(orbit_of("landau"), diffusive)
    states = ddehb.locked_states(H, detuning=detuning, strength=0.01)
    stable, unstable = sorted(states, key=lambda state: state.exponent)
    phi = np.arcsin(detuning / 0.02)
    assert states.locking_range == pytest.approx((-0.02, 0.02))
    assert (stable.is_stable, unstable.is_stable) == (True, False)
    assert stable.phase_difference == pytest.approx(phi % (2 * np.pi))
    assert unstable.phase_difference == pytest.approx(np.pi - phi)
    assert stable.exponent == pytest.approx(-0.02 * np.cos(phi))
    assert stable.frequency_shift == pytest.approx(0.01 * (np.sin(phi) + (1 - np.cos(phi)) / 2))


def test_at_the_edge_of_the_locking_range_and_beyond(orbit_of):
    H = ddehb.interaction_function(orbit_of("landau"), diffusive)
    beyond = pickle.loads(pickle.dumps(ddehb.locked_states(H, detuning=2.001)))
    assert beyond == []
    assert len(ddehb.locked_states(H, detuning=2 - 1e-7)) == 2
    with pytest.warns(ddehb.AccuracyWarning, match="degenerate"):
        (state,) = ddehb.locked_states(H, detuning=beyond.locking_range[1])
    assert not state.is_stable
    assert state.phase_difference == pytest.approx(np.pi / 2, abs=1e-4)


def test_two_different_orbits_in_closed_form(orbit_of):
    """With the radii 1 and 2 and no shear, phi' = detuning - (2 + 1 / 2) strength sin(phi)."""
    orbits = orbit_of("landau", c=0), orbit_of("landau", c=0, a=4, w=2.01)
    H = ddehb.interaction_function(orbits, diffusive)
    assert (H(1.0), H.reverse(1.0)) == pytest.approx((2 * np.sin(1), np.sin(1) / 2))
    assert (H.detuning, H.reverse.detuning) == pytest.approx((0.01, -0.01))
    states = ddehb.locked_states(pickle.loads(pickle.dumps(H)), strength=0.01)
    assert states.locking_range == pytest.approx((-0.025, 0.025))
    assert states[0].phase_difference == pytest.approx(np.arcsin(0.4))
    assert ddehb.locked_states(H, detuning=0)[0].phase_difference == pytest.approx(0, abs=1e-9)
    (dot,) = (line for line in H.plot(strength=0.01).axes[0].lines if line.get_label() == "stable")
    assert dot.get_xdata() == pytest.approx([np.arcsin(0.4)])
    with pytest.raises(ddehb.InputError, match="network needs equal"):
        H.synchrony(np.ones((2, 2)))
    with pytest.raises(ddehb.InputError, match="correction needs equal"):
        ddehb.locked_states(H, strength=0.01, order=2)


def test_two_different_models_against_the_coupled_system(orbit_of):
    blood, strength = orbit_of("mackey_glass"), 5e-4
    clock = orbit_of("landau", w=blood.omega + 0.5 + 2e-4)
    couplings = (lambda own, other: {"x": other[1]}), (lambda own, other: {"y": other[0] ** 2})
    H = ddehb.interaction_function([blood, clock], couplings, delay=0.7)
    (state,) = (s for s in ddehb.locked_states(H, strength=strength) if s.is_stable)
    pair = ddehb.parse_ode(f"""
        p'=2*delay(p,1)/(1+delay(p,1)^10)-p+{strength}*delay(y,0.7)
        x'=(1-x^2-y^2)*x-(w-0.5*(x^2+y^2))*y
        y'=(1-x^2-y^2)*y+(w-0.5*(x^2+y^2))*x+{strength}*delay(p,0.7)^2
        par w={clock.parameters["w"]:.12f}
    """)
    phases = np.arange(64) * np.pi / 32
    guess = np.vstack([blood.at_phase(phases), clock.at_phase(phases + state.phase_difference)])
    locked = ddehb.find_orbit(pair, guess=(blood.period, guess), origin="p")
    _, x, y = locked(0)
    assert np.arctan2(y, x) % (2 * np.pi) == pytest.approx(state.phase_difference, abs=0.02)
    assert locked.omega - blood.omega == pytest.approx(state.frequency_shift, rel=0.02)
    assert ddehb.floquet(locked, 1)[0].exponent == pytest.approx(state.exponent, rel=0.02)


def test_what_cannot_be_paired(orbit_of):
    clock, blood = orbit_of("landau"), orbit_of("mackey_glass")
    with pytest.raises(ddehb.InputError, match="different numbers of states"):
        ddehb.interaction_function((clock, blood), diffusive)
    with pytest.raises(ddehb.InputError, match="one or two orbits"):
        ddehb.interaction_function([clock] * 3, diffusive)
    with pytest.raises(ddehb.InputError, match="Unknown state 'v'"):
        ddehb.interaction_function(clock, lambda own, other: {"v": other[0]})
    with pytest.warns(ddehb.AccuracyWarning, match="too far apart"):
        ddehb.interaction_function((clock, orbit_of("landau", w=4)), diffusive)
    with pytest.raises(ddehb.InputError, match="takes no `detuning`"):
        ddehb.locked_states(
            ddehb.interaction_function(clock, diffusive), detuning=1e-3, strength=0.01, order=2
        )


def test_the_phase_of_entrainment_in_closed_form(orbit_of):
    """phi' = 2 - frequency - strength sin(phi) / 2."""
    tongues = ddehb.entrainment(orbit_of("landau", c=0), {"light": np.cos})
    frequencies = np.array([1.9, 1.99, 2.0, 2.015])
    expected = [np.nan, np.arcsin(0.5), 0, 2 * np.pi - np.arcsin(0.75)]
    for given in ({"frequency": frequencies}, {"period": 2 * np.pi / frequencies}):
        assert tongues.phase(0.04, **given) == pytest.approx(expected, nan_ok=True, abs=1e-8)
    stable, unstable = tongues.locked_states(0.04, frequency=1.99)
    assert (stable.is_stable, unstable.is_stable) == (True, False)
    assert stable.exponent == pytest.approx(-0.02 * np.cos(np.pi / 6))
    assert stable.peak_time == pytest.approx((2 * np.pi - np.pi / 6) / 1.99)
    periods = 2 * np.pi / 2.02, 2 * np.pi / 1.98
    assert tongues.locking_range(0.04, periods=True) == pytest.approx(periods)
    low, high = tongues.plot(0.04, periods=True).axes[0].dataLim.intervalx
    assert (low, high) == pytest.approx(periods)
    with pytest.raises(ddehb.InputError, match="not both"):
        tongues.phase(0.04, frequency=2, period=3)
    with pytest.raises(ddehb.InputError, match="`period` must be above zero"):
        tongues.phase(0.04, period=[3, 0])


@pytest.mark.parametrize("m", [1, 2])
def test_a_delay_entrains_at_the_predicted_peak_time(orbit_of, m):
    orbit, strength = orbit_of("mackey_glass"), 1e-3
    tongues = ddehb.entrainment(orbit, {"tau": np.cos})
    period = np.array(tongues.locking_range(strength, 1, m, periods=True)) @ [0.3, 0.7]
    states = [s for s in tongues.locked_states(strength, 1, m, period=period) if s.is_stable]
    assert len(states) == m
    assert tongues.phase(strength, 1, m, period=period) == pytest.approx(states[0].phase)
    end = m * period * round(0.3 / (period * abs(states[0].exponent)))
    run = ddehb.simulate(
        orbit.model,
        end + m * period,
        history=lambda t: orbit.at_phase(states[0].phase + orbit.omega * t),
        forcing={"tau": lambda t: strength * np.cos(2 * np.pi * t / period)},
        max_step=1,
        tol=1e-6,
    )
    times = np.linspace(0, m * period, 4000)
    assert times[run(end + times).argmax()] == pytest.approx(states[0].peak_time, abs=0.015)

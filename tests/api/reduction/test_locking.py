"""Locked states, against the Floquet exponents of the full coupled delay equations."""

import numpy as np
import pytest

import ddehb

PHASES = 2 * np.pi * np.arange(64) / 64
RING = np.array([[0, 1, 0.3], [0.3, 0, 1], [1, 0.3, 0]])


def lopsided(own, other):
    return [other[0] - own[0] + 0.7 * own[0] * other[1] ** 2, 0.7 * other[0] ** 2]


def twisted(own, other):
    return [*lopsided(own, other), own[1] * other[0] + other[2]]


def cortical(own, other):
    return [0, other[0] - own[0]]


def full_orbit(coupled, H, phases, shift, strength, parameters=()):
    """The coupled model's periodic orbit near a locked state."""
    orbit = H.orbit
    guess = np.vstack([orbit.at_phase(PHASES + phase) for phase in phases])
    values = {**dict(parameters), "e": strength, "lag": H.delay}
    return ddehb.find_orbit(coupled, values, guess=(2 * np.pi / (orbit.omega + shift), guess))


def errors(coupled, H, index, strength, parameters=()):
    """Of the exponent, relative, and of the frequency: (quantity, order)."""
    states = [ddehb.locked_states(H, strength=strength, order=order)[index] for order in (1, 2)]
    phases, shift = (0, states[1].phase_difference), states[1].frequency_shift
    full = full_orbit(coupled, H, phases, shift, strength, parameters)
    spectrum = ddehb.floquet(full, 1)
    assert spectrum.is_stable == states[1].is_stable
    return np.abs(
        [
            [state.exponent / spectrum[0].exponent - 1 for state in states],
            [H.orbit.omega + state.frequency_shift - full.omega for state in states],
        ]
    )


@pytest.mark.parametrize(
    ("delay", "index", "strength"),
    [(0, 0, 0.01), (0, 1, -0.01), (1.3, 0, 0.01), (9, 0, 0.01), (9, 1, 1e-3)],
)
def test_the_correction_gains_an_order_for_stuart_landau(
    orbit_of, own_model, delay, index, strength
):
    H = ddehb.interaction_function(orbit_of("stuart_landau", k=0), lopsided, delay)
    strong, weak = (
        errors(own_model("stuart_landau_pair"), H, index, e) for e in (strength, strength / 2)
    )
    assert (np.log2(strong / weak) > np.array([[1, 2], [2, 3]]) - 0.15).all()
    assert np.log2(strong / weak)[0, 0] < 1.15


@pytest.mark.parametrize("delay", [0, 1.3])
def test_the_correction_gains_an_order_for_a_complex_pair(orbit_of, own_model, delay):
    H = ddehb.interaction_function(orbit_of("twist"), twisted, delay)
    strong, weak = (errors(own_model("twist_pair"), H, 0, e) for e in (0.004, 0.002))
    assert np.log2(strong / weak) == pytest.approx(np.array([[1, 2], [2, 3]]), abs=0.15)


def test_the_correction_holds_for_a_negative_multiplier(orbit_of, own_model):
    """The other mode decays 50 times as fast, and is all that the correction leaves out."""
    flip = {"a": 12.75, "b": 12.75, "d": 12.25, "k": 1.0}
    H = ddehb.interaction_function(orbit_of("twist", **flip), twisted)
    assert ddehb.floquet(H.orbit)[0].multiplier < 0
    found = errors(own_model("twist_pair"), H, 0, 5e-4, flip)
    assert (found[:, 1] < found[:, 0] / 10).all()


@pytest.mark.parametrize(("delay", "index"), [(0, 0), (0, 1), (5, 0), (40, 1)])
def test_the_correction_comes_closer_for_the_cortico_thalamic_pair(
    orbit_of, own_model, delay, index
):
    H = ddehb.interaction_function(orbit_of("cortico_thalamic"), cortical, delay)
    strong, weak = (
        errors(own_model("cortico_thalamic_pair"), H, index, e)[0] for e in (2e-4, 1e-4)
    )
    assert strong[0] / weak[0] == pytest.approx(2, rel=0.1)
    assert (np.array([strong[1], weak[1]]) < np.array([strong[0], weak[0]]) / 20).all()


def test_stability_changes_with_strength_as_in_the_full_model(orbit_of, own_model):
    H = ddehb.interaction_function(orbit_of("stuart_landau", k=0), lopsided, 1.0)
    verdicts = []
    for strength in (0.002, 0.1):
        state = ddehb.locked_states(H, strength=strength, order=2)[0]
        full = full_orbit(
            own_model("stuart_landau_pair"), H, (0, 0), state.frequency_shift, strength
        )
        verdicts.append((state.is_stable, ddehb.floquet(full, 1).is_stable))
    weak = ddehb.locked_states(H)[0].is_stable
    assert verdicts == [(weak, weak), (not weak, not weak)]


def test_the_phase_model_warns_beyond_its_reach(orbit_of):
    circle, slow = orbit_of("stuart_landau", k=0), orbit_of("cortico_thalamic")
    cases = [
        (ddehb.interaction_function(circle, lopsided), 1.0, "one period"),
        (ddehb.interaction_function(circle, lopsided, 100.0), 0.01, "coupling delay"),
        (ddehb.interaction_function(slow, cortical), 2e-3, "amplitude recovers"),
    ]
    for H, strength, cause in cases:
        with pytest.warns(ddehb.AccuracyWarning, match=cause):
            ddehb.locked_states(H, strength=strength)


def test_states_far_from_the_cycle_are_withheld(orbit_of):
    H = ddehb.interaction_function(orbit_of("cortico_thalamic"), cortical, 40)
    with pytest.warns(ddehb.AccuracyWarning, match="rough guide"):
        ddehb.locked_states(H, strength=1e-3, order=2)
    with pytest.warns(ddehb.AccuracyWarning, match="left out|rough guide"):
        states = ddehb.locked_states(H, strength=2e-3, order=2)
    assert [state.phase_difference for state in states] == [np.pi]


@pytest.mark.parametrize("delay", [0, 1.2, 7.0])
@pytest.mark.parametrize("winding", [0, 1, -1])
def test_a_ring_matches_the_full_network(orbit_of, own_model, delay, winding):
    H = ddehb.interaction_function(orbit_of("mackey_glass"), lambda own, other: other, delay)
    strength = 2e-4
    if winding:
        state = H.splay(RING, winding=winding, strength=strength)
    else:
        state = H.synchrony(RING, strength=strength)
    full = full_orbit(
        own_model("mackey_glass_ring"), H, state.phases, state.frequency_shift, strength
    )
    spectrum = ddehb.floquet(full, 2)
    assert state.exponents == pytest.approx(spectrum.exponents, rel=0.01)
    assert state.frequency_shift == pytest.approx(full.omega - H.orbit.omega, rel=0.01)
    assert state.is_stable == spectrum.is_stable


def test_networks_without_the_state_or_without_a_verdict(orbit_of):
    orbit = orbit_of("stuart_landau", k=0)
    H, late = (ddehb.interaction_function(orbit, lambda a, b: b - a, delay) for delay in (0, 1))
    star = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    assert H.synchrony(star).exponents == pytest.approx([-1, -3])  # the Laplacian's, as H'(0) = 1
    for call in (lambda: late.synchrony(star), lambda: H.splay(star)):
        with pytest.raises(ddehb.InputError, match="no such locked state"):
            call()
    neutral = [lambda: H.synchrony(np.kron(np.eye(2), RING)), lambda: H.splay(np.eye(5) - 1)]
    for call in neutral:
        with pytest.warns(ddehb.AccuracyWarning, match="does not decide"):
            assert not call().is_stable


def test_bad_arguments_are_refused(orbit_of):
    H = ddehb.interaction_function(orbit_of("stuart_landau", k=0), lopsided)
    calls = [
        lambda: ddehb.locked_states(np.sin),
        lambda: ddehb.locked_states(H, order=2),
        lambda: ddehb.locked_states(H, strength=0),
        lambda: H.synchrony(np.ones((2, 3))),
        lambda: H.synchrony([[1]]),
        lambda: H.synchrony([[0, np.nan], [1, 0]]),
        lambda: H.splay(RING, winding=0.5),
        lambda: H.network_state(RING, [0, 0]),
    ]
    for call in calls:
        with pytest.raises(ddehb.InputError):
            call()

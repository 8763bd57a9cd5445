"""Interaction functions and their zeros, against closed forms and plain quadrature."""

import pickle

import numpy as np
import pytest

import ddehb
from support import model

PHI = np.linspace(-7, 7, 29)


def diffusive(own, other):
    return other - own


def shaped(function):
    """The coupling that gives Stuart-Landau without shear H = function, as z = (-y, x) there."""

    def coupling(own, other):
        angle = np.angle((other[0] + 1j * other[1]) * (own[0] - 1j * own[1]))
        return np.array([-own[1], own[0]]) * function(angle)

    return coupling


@pytest.fixture(scope="module")
def circle(orbit_of):
    return orbit_of("stuart_landau", k=0, c=0)


@pytest.mark.parametrize("delay", [0, 0.4, 50.0])
def test_stuart_landau_matches_its_closed_form(orbit_of, delay):
    H = ddehb.interaction_function(orbit_of("stuart_landau", k=0), diffusive, delay)
    angle = PHI - 1.5 * delay
    assert H(PHI) == pytest.approx(np.sin(angle) + 0.5 * (1 - np.cos(angle)), abs=1e-11)
    assert H.derivative()(PHI) == pytest.approx(np.cos(angle) + 0.5 * np.sin(angle), abs=1e-11)
    assert isinstance(H(1), float)
    assert H(np.zeros((2, 3))).shape == (2, 3)
    assert H.error < 1e-10


def by_quadrature(orbit, coupling, phi, delay=0.0, n=2**15):
    t = (np.arange(n) + 0.5) * orbit.period / n
    z, own = ddehb.phase_response(orbit)(t), orbit(t)
    return np.array(
        [(z * coupling(own, orbit(t + p / orbit.omega - delay))).sum(axis=0).mean() for p in phi]
    )


@pytest.mark.parametrize("name", ["mackey_glass", "van_der_pol_stiff"])
def test_a_nonlinear_coupling_matches_quadrature(orbit_of, name):
    def coupling(own, other):
        return (2 - own) * np.tanh(3 * other[:1]) + np.sin(other[:1] - own[:1])

    H = ddehb.interaction_function(orbit_of(name), coupling, 4.0)
    expected = by_quadrature(orbit_of(name), coupling, PHI[::4], 4.0)
    assert np.abs(H(PHI[::4]) - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize(
    "coupling",
    [lambda own, other: (other > 1.1) * (2 - own), lambda own, other: np.abs(other - own)],
    ids=["threshold", "kink"],
)
def test_a_rough_coupling_warns_with_a_true_error(orbit_of, coupling):
    orbit = orbit_of("mackey_glass")
    with pytest.warns(ddehb.AccuracyWarning, match="had not converged"):
        H = ddehb.interaction_function(orbit, coupling)
    expected = by_quadrature(orbit, coupling, PHI[::7], n=2**20)
    assert np.abs(H(PHI[::7]) - expected).max() / np.linalg.norm(H.coefficients) < H.error < 2e-3
    with pytest.raises(ddehb.InputError, match="derivatives"):
        ddehb.locked_states(H, strength=1e-3, order=2)


def test_forgiving_forms_of_a_coupling(circle):
    def in_place(own, other):
        other -= own
        other[1] = 0
        return other

    for coupling in (in_place, lambda own, other: [other[0] - own[0], 0]):
        H = ddehb.interaction_function(circle, coupling)
        assert H(PHI) == pytest.approx(np.sin(PHI) / 2, abs=1e-12)


@pytest.mark.parametrize(
    "coupling",
    [
        3,
        lambda own, other: other[0],
        lambda own, other: other[:1],
        lambda own, other: other.T,
        lambda own, other: None,
        lambda own, other: 1j * other,
        lambda own, other: [other[0], other[1, 1:]],
        lambda own, other: np.where(other > 0.99, np.nan, other),
    ],
)
def test_bad_couplings_are_refused(circle, coupling):
    with pytest.raises(ddehb.InputError, match="coupling"):
        ddehb.interaction_function(circle, coupling)


@pytest.mark.parametrize("delay", [-1, np.nan, [1, 2], "long"])
def test_bad_delays_are_refused(circle, delay):
    with pytest.raises(ddehb.InputError, match="delay"):
        ddehb.interaction_function(circle, diffusive, delay)


def summary(states):
    return [(pytest.approx(state.phase_difference, abs=1e-6), state.is_stable) for state in states]


@pytest.mark.parametrize("root", [2.0, np.pi / 2, 1e-3, np.pi - 1e-3])
def test_every_locked_state_is_found_in_order(circle, root):
    H = ddehb.interaction_function(circle, shaped(lambda a: np.sin(a) * (np.cos(a) - np.cos(root))))
    expected = [(0, True), (root, False), (np.pi, True), (2 * np.pi - root, False)]
    states = ddehb.locked_states(H)
    assert summary(states) == expected
    assert states[1].exponent == pytest.approx(2 * np.sin(root) ** 2, rel=1e-5)
    repelled = ddehb.locked_states(H, strength=-0.01)
    assert summary(repelled) == [(phase, not stable) for phase, stable in expected]


def test_a_close_pair_of_states_is_resolved(circle):
    def function(a):
        return np.sin(a) * (np.cos(a) - np.cos(1.0)) * (np.cos(a) - np.cos(1.001))

    states = ddehb.locked_states(ddehb.interaction_function(circle, shaped(function)))
    assert summary(states[:4]) == [(0, True), (1.0, False), (1.001, True), (np.pi, False)]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a: np.sin(a) ** 3, [(0, True), (np.pi, False)]),
        (
            lambda a: np.sin(a) * (np.cos(a) - np.cos(1)) ** 2,
            [(0, True), (1, False), (np.pi, False), (2 * np.pi - 1, False)],
        ),
    ],
    ids=["triple", "double"],
)
def test_degenerate_states_warn(circle, function, expected):
    with pytest.warns(ddehb.AccuracyWarning, match="degenerate"):
        states = ddehb.locked_states(ddehb.interaction_function(circle, shaped(function)))
    assert summary(states) == expected


@pytest.mark.parametrize(
    "coupling", [lambda own, other: 0 * own, lambda own, other: own, shaped(np.cos)]
)
def test_a_neutral_pair_has_no_isolated_state(circle, coupling):
    H = ddehb.interaction_function(circle, coupling)
    assert H.error < 1e-10
    with pytest.warns(ddehb.AccuracyWarning, match="neutral"):
        assert ddehb.locked_states(H) == []


def test_an_unstable_orbit_warns(orbit_of):
    with pytest.warns(ddehb.AccuracyWarning, match="unstable"):
        ddehb.interaction_function(orbit_of("twist", a=-0.3, k=0), diffusive)


def test_a_kinked_model_has_clear_locked_states():
    orbit = ddehb.find_orbit(model("literature/threshold_linear"), tol=1e-4)
    H = ddehb.interaction_function(orbit, diffusive, 1.0)
    assert summary(ddehb.locked_states(H)) == [(0, True), (np.pi, False)]


def test_a_large_m_changes_nothing(orbit_of):
    orbit = orbit_of("mackey_glass")
    large = ddehb.find_orbit(model("mackey_glass"), guess=orbit, M=20_000)
    values = [ddehb.interaction_function(each, diffusive)(PHI) for each in (orbit, large)]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_h_pickles_even_with_a_lambda(circle):
    H = ddehb.interaction_function(circle, lambda own, other: other - own)
    copy = pickle.loads(pickle.dumps(H))
    assert np.array_equal(copy(PHI), H(PHI))
    assert summary(ddehb.locked_states(copy)) == [(0, True), (np.pi, False)]
    with pytest.raises(ddehb.InputError, match="lost its coupling"):
        ddehb.locked_states(copy, strength=0.01, order=2)

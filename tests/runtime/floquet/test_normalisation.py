"""The paper's equations and normalisation integrals, checked in time, with Jacobians by hand."""

import numpy as np
import pytest
from oscillators import ring
from scipy.integrate import quad_vec

import ddehb
from support import model


def cortico_jacobians(x, time):
    return {0: [[0, 1], [-0.039 - 30 * x(time)[0] ** 2, -2]], 8: [[0, 0], [-0.4, 0]]}


def mackey_glass_jacobians(x, time):
    power = x(time - 1)[0] ** 10
    return {0: [[-1]], 1: [[2 * (1 - 9 * power) / (1 + power) ** 2]]}


def two_neurons_jacobians(x, time):
    def gains(delay):
        return np.cosh(x(time - delay)) ** -2

    return {
        0: -0.5 * np.eye(2),
        0.2: [[0, 0], [1.5 * gains(0.2)[0], 0]],
        0.3: [[0, gains(0.3)[1]], [0, 0]],
        1.5: -np.diag(gains(1.5)),
    }


def van_der_pol_jacobians(x, time):
    u, v = x(time)
    return {0: [[0, 1], [-40 * u * v - 1, 20 * (1 - u**2)]], 3: [[0, 0], [0.2, 0]]}


JACOBIANS = {
    "cortico_thalamic": cortico_jacobians,
    "mackey_glass": mackey_glass_jacobians,
    "two_neurons": two_neurons_jacobians,
    "van_der_pol_stiff": van_der_pol_jacobians,
}


def pairing(jacobians, q, rho, mu, time):
    """q(t)^T rho(t) + sum of exp(-mu tau) times the integral over the delay."""
    total = q(time) @ rho(time)
    for delay in list(jacobians(0.0))[1:]:

        def integrand(s, delay=delay):
            return q(s + delay) @ jacobians(s + delay)[delay] @ rho(s)

        total += (
            np.exp(-mu * delay)
            * quad_vec(integrand, time - delay, time, epsabs=1e-11, epsrel=1e-9)[0]
        )
    return total


@pytest.mark.parametrize("name", JACOBIANS)
def test_normalisation_integrals_hold_at_every_time(name):
    orbit = ddehb.find_orbit(model(name))
    z = ddehb.phase_response(orbit)

    def jacobians(time):
        return JACOBIANS[name](orbit, time)

    for time in np.array([0.1, 0.25, 0.8]) * orbit.period:
        assert pairing(jacobians, z, orbit.derivative(), 0, time) == pytest.approx(
            orbit.omega, rel=1e-8
        )
        for mode in ddehb.floquet(orbit, 1 if name == "van_der_pol_stiff" else 3):
            q, rho = ddehb.amplitude_response(mode), mode.eigenfunction
            assert pairing(jacobians, q, rho, mode.exponent, time) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("name", ["mackey_glass", "two_neurons"])
def test_every_mode_solves_its_equations_between_the_samples(name):
    orbit = ddehb.find_orbit(model(name))
    time, jacobians = 0.7321, JACOBIANS[name]
    for mode in ddehb.floquet(orbit):
        mu, rho, q = mode.exponent, mode.eigenfunction, ddehb.amplitude_response(mode)
        forward, adjoint = (
            rho.derivative()(time) + mu * rho(time),
            -q.derivative()(time) + mu * q(time),
        )
        for delay, matrix in jacobians(orbit, time).items():
            forward = forward - np.exp(-mu * delay) * (matrix @ rho(time - delay))
            adjoint = adjoint - np.exp(-mu * delay) * (
                q(time + delay) @ jacobians(orbit, time + delay)[delay]
            )
        assert np.abs(forward).max() < 1e-8
        assert np.abs(adjoint).max() < 1e-8 * np.abs(q.coefficients).sum()


def test_eigenfunction_conventions():
    orbit = ddehb.find_orbit(model("two_neurons"))
    spectrum = ddehb.floquet(orbit, 2)
    assert len(spectrum) == 3  # the pair is not split
    assert spectrum[1].exponent.imag > 0
    assert spectrum[2].exponent == spectrum[1].exponent.conjugate()
    np.testing.assert_allclose(spectrum.multipliers, np.exp(spectrum.exponents * orbit.period))
    for mode in spectrum:
        rho = mode.eigenfunction
        norms = np.linalg.norm(rho.at_phase(np.linspace(0, 2 * np.pi, 200_001)), axis=0)
        assert 1 - 1e-8 < norms.max() < 1 + 1e-12
        assert np.angle(rho(0)[0]) == pytest.approx(0, abs=1e-12)


def test_stuart_landau_without_feedback_has_its_closed_forms():
    orbit = ddehb.find_orbit(ring(1), {"k": 0, "c": 0.7})
    theta = np.linspace(0, 6, 13)
    radial, tangent = (
        np.array([np.cos(theta), np.sin(theta)]),
        np.array([-np.sin(theta), np.cos(theta)]),
    )
    (mode,) = ddehb.floquet(orbit)
    length = np.hypot(1, 0.7)
    assert (orbit.omega, mode.exponent) == pytest.approx((1.3, -2), rel=1e-12)
    for curve, expected in [
        (orbit, radial),
        (ddehb.phase_response(orbit), tangent - 0.7 * radial),
        (mode.eigenfunction, (radial + 0.7 * tangent) / length),
        (ddehb.amplitude_response(mode), length * radial),
    ]:
        np.testing.assert_allclose(curve.at_phase(theta), expected, atol=1e-12)


def test_responses_of_repeated_exponents_are_biorthogonal():
    orbit = ddehb.find_orbit(ring(3))
    spectrum = ddehb.floquet(orbit, 5)
    neighbours = 0.3 * np.kron((np.ones((3, 3)) - np.eye(3)) / 2, np.eye(2))
    assert spectrum[0].exponent == spectrum[1].exponent
    for first in (0, 3):
        modes = spectrum[first : first + 2]
        table = [
            [
                pairing(
                    lambda _: {0: None, 1: neighbours},
                    ddehb.amplitude_response(left),
                    right.eigenfunction,
                    left.exponent,
                    0.4,
                )
                for right in modes
            ]
            for left in modes
        ]
        np.testing.assert_allclose(table, np.eye(2), atol=1e-9)

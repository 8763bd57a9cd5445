"""Changing the units of time and of the states changes the results only by those units."""

from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ddehb
from support import reference, relative_error


@cache
def two_neurons_in_other_units():
    """u and v are multiplied by a and b, and time by s."""
    return ddehb.parse_ode(
        "u'=(-0.5*u-a*tanh(delay(u,1.5*s)/a)+a*tanh(delay(v,0.3*s)/b))/s\n"
        "v'=(-0.5*v-b*tanh(delay(v,1.5*s)/b)+1.5*b*tanh(delay(u,0.2*s)/a))/s\n"
        "par a=1,b=1,s=1\n"
    ).compile()


@settings(max_examples=25)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-4, 3))
def test_rescaling_time_and_states(log_a, log_b, log_s):
    a, b, s = 10.0 ** np.array([log_a, log_b, log_s])
    orbit = ddehb.find_orbit(
        two_neurons_in_other_units(), {"a": a, "b": b, "s": s}, history=[0.3 * a, 0.1 * b]
    )
    expected, units, phases = (
        reference("two_neurons"),
        np.array([[a], [b]]),
        np.arange(16) * np.pi / 8,
    )
    assert abs(orbit.period / (s * expected["period"]) - 1) < 1e-10
    assert relative_error(orbit.at_phase(phases) / units, expected["orbit"]) < 1e-9
    z = ddehb.phase_response(orbit)
    assert relative_error(z.at_phase(phases) * units, expected["phase_response"]) < 1e-9
    spectrum = ddehb.floquet(orbit, 5)
    np.testing.assert_allclose(
        spectrum.exponents * s, [complex(*pair) for pair in expected["exponents"]], rtol=1e-9
    )
    products = ddehb.amplitude_response(spectrum[0]).at_phase(phases) * spectrum[
        0
    ].eigenfunction.at_phase(phases)
    assert (
        relative_error(
            products,
            np.multiply(expected["amplitude_response"]["re"], expected["eigenfunction"]["re"]),
        )
        < 1e-9
    )

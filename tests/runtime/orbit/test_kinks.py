"""A continuous right-hand side with kinks: a mesh reaches `tol`, and a series says it cannot."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import ddehb

PERIOD = 4 * np.arccos(0.5) / np.sqrt(0.75)


@cache
def circle():
    """Its angle obeys phi' = 1 + |cos(phi)| / 2, and its radius has the rate -2."""
    return ddehb.parse_ode(
        "w=1+abs(x)/sqrt(x^2+y^2)/2\nx'=x*(1-x^2-y^2)-w*y\ny'=y*(1-x^2-y^2)+w*x\ninit x=1\n"
    ).compile()


def circle_errors(orbit):
    """The true and the stated errors of the period, the exponent and z."""
    (mode,), z = ddehb.floquet(orbit), ddehb.phase_response(orbit)
    times = np.linspace(0, PERIOD, 401)
    x, y = orbit(times)
    expected = 2 * np.pi / PERIOD * np.array([-y, x]) / (1 + np.abs(x) / 2)
    true = orbit.period / PERIOD - 1, mode.exponent / -2 - 1, np.abs(z(times) - expected).max()
    return np.abs(true), np.array([orbit.error, mode.error, z.error])


def test_a_mesh_reaches_the_tolerance_across_a_kink():
    true, stated = circle_errors(ddehb.find_orbit(circle()))
    assert (true < 10 * stated).all()
    assert (stated < 1e-10).all()


@pytest.mark.filterwarnings("ignore::ddehb.AccuracyWarning")
def test_the_errors_of_a_series_are_honest_with_a_kink():
    with pytest.warns(ddehb.AccuracyWarning, match="kinks"):
        orbit = ddehb.find_orbit(circle(), method="harmonic")
    true, stated = circle_errors(orbit)
    assert (true < 10 * stated).all()
    assert (stated < [1e-6, 1e-5, 1e-2]).all()


def test_a_piecewise_linear_circuit_has_the_product_of_its_exponentials():
    chua = "x'=8.2*(y-0.286*x+0.2145*(abs(x+1)-abs(x-1)))\ny'=x-y+z\nz'=-14.286*y\ninit x=0.7\n"
    orbit = ddehb.find_orbit(ddehb.parse_ode(chua))
    times = np.linspace(0, orbit.period, 200)
    cells = np.flatnonzero(np.diff(np.abs(orbit(times)[0]) < 1))
    cuts = [brentq(lambda t: abs(orbit(t)[0]) - 1, *times[j : j + 2], xtol=1e-14) for j in cells]
    monodromy = np.eye(3)
    for start, end in zip([0, *cuts], [*cuts, orbit.period], strict=True):
        slope = 8.2 * (0.429 * (abs(orbit((start + end) / 2)[0]) < 1) - 0.286)
        jacobian = np.array([[slope, 8.2, 0], [1, -1, 1], [0, -14.286, 0]])
        monodromy = expm(jacobian * (end - start)) @ monodromy
    trivial, *expected = sorted(np.linalg.eigvals(monodromy).real, reverse=True)
    assert trivial == pytest.approx(1, abs=1e-10)
    assert ddehb.floquet(orbit).multipliers == pytest.approx(expected, rel=1e-9)


def test_a_switch_that_the_orbit_never_reaches_costs_nothing():
    text = "x'=x*(1-x^2-y^2)-y+a*heav(x-2)\ny'=y*(1-x^2-y^2)+x+b*sign(x)\npar a=1,b=0\ninit x=1\n"
    orbit = ddehb.find_orbit(ddehb.parse_ode(text))
    assert (orbit.method, orbit.period) == ("harmonic", pytest.approx(2 * np.pi, rel=1e-13))
    assert len(ddehb.phase_amplitude_reduction(orbit, order=2).z) == 2

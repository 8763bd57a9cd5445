"""A continuous right-hand side with kinks converges slowly, and its errors say so."""

import numpy as np
import pytest

import ddehb


@pytest.mark.filterwarnings("ignore::ddehb.AccuracyWarning")
def test_a_kink_cannot_hide_between_collocation_points():
    chua = "x'=8.2*(y-0.286*x+0.2145*(abs(x+1)-abs(x-1)))\ny'=x-y+z\nz'=-14.286*y\ninit x=0.7\n"
    spectrum = ddehb.floquet(ddehb.find_orbit(ddehb.parse_ode(chua)))
    # From the monodromy matrix, integrated by SciPy.
    gaps = np.abs(spectrum.exponents / [-0.0508124, -1.847287] - 1)
    assert (gaps < 10 * spectrum.errors + 1e-6).all()
    assert spectrum.errors.max() < 1e-4


@pytest.mark.filterwarnings("ignore::ddehb.AccuracyWarning")
def test_errors_are_honest_with_a_kink():
    """A circle whose angle obeys phi' = 1 + |cos(phi)| / 2, and whose radius has the rate -2."""
    model = ddehb.parse_ode(
        "w=1+abs(x)/sqrt(x^2+y^2)/2\nx'=x*(1-x^2-y^2)-w*y\ny'=y*(1-x^2-y^2)+w*x\ninit x=1\n"
    ).compile()
    with pytest.warns(ddehb.AccuracyWarning, match="kinks"):
        orbit = ddehb.find_orbit(model)
    period = 4 * np.arccos(0.5) / np.sqrt(0.75)
    assert abs(orbit.period / period - 1) < 10 * orbit.error < 1e-5
    (mode,) = ddehb.floquet(orbit)
    assert abs(mode.exponent / -2 - 1) < 10 * mode.error < 1e-4
    z = ddehb.phase_response(orbit)
    times = np.linspace(0, period, 401)
    x, y = orbit(times)
    expected = 2 * np.pi / period * np.array([-y, x]) / (1 + np.abs(x) / 2)
    assert np.abs(z(times) - expected).max() < 10 * z.error < 1e-1

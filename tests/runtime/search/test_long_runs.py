"""Reaction networks: tiny states, fluxes that cancel, and steps that grow without limit."""

import re

import numpy as np
import pytest
import scipy.linalg

import ddehb
from ddehb.runtime.search import starts

# Fluxes that never stop keep a + b / r + c constant, but only up to their rounding.
LOOP = """
a' = k*(0.7*c - 3.1*a) + leak
b' = k*(3.1*r*a - 1.3*b)
c' = k*(1.3*b/r - 0.7*c)
par k=1, r=1.3, leak=0
init a=1, b=0, c=2
"""


@pytest.fixture(scope="module")
def loop():
    return ddehb.parse_ode(LOOP).compile()


@pytest.mark.parametrize("r", [0.013, 41.7])
@pytest.mark.parametrize("speed", [1e-6, 1e6])
def test_rounding_along_a_neutral_direction_is_no_motion(loop, r, speed):
    with pytest.raises(ddehb.EquilibriumError) as caught:
        ddehb.find_orbit(loop, {"r": r, "k": speed})
    share = 3 / (1 + 3.1 / 1.3 + 3.1 / 0.7)
    assert float(re.search(r"a = ([^,]+),", str(caught.value))[1]) == pytest.approx(share, rel=0.01)


@pytest.mark.parametrize("leak", [1, 1e-9])
def test_a_true_drift_beside_it_is_still_seen(loop, leak):
    with pytest.raises(ddehb.BlowUpError, match="drifts"):
        ddehb.find_orbit(loop, {"leak": leak})


def test_a_rest_is_not_perturbed_into_negative_concentrations():
    # Below zero, a or b would run away.
    dde = ddehb.parse_ode("a'=-a*e-a^2\nb'=a*e+a^2-b^2-b*e\nc'=b^2+b*e\ne'=-e\ninit a=1,e=1")
    with pytest.raises(ddehb.EquilibriumError):
        ddehb.find_orbit(dde)


def test_a_state_at_zero_takes_no_rounding_error_from_the_others():
    text = "z'=-1e3*z+w\nw'=z-1e3*w\nx'=-1e6*(x-y)+3e7*z\ny'=-y+0.3*x+7e7*w\ninit x=1,y=1"
    run = ddehb.simulate(ddehb.parse_ode(text), 10.0)
    exact = scipy.linalg.expm(10 * np.array([[-1e6, 1e6], [0.3, -1]])).sum(axis=1)
    assert not run.x[:2].any()
    assert run.x[2:, -1] == pytest.approx(exact, rel=1e-6)
    assert len(run.t) < 2000


def test_a_store_that_is_running_down_does_not_drift_without_bound(monkeypatch):
    monkeypatch.setattr(starts, "WORK", 2e8)
    dde = ddehb.parse_ode("x'=y\ny'=(1-x^2)*y-x*(1+s)\ns'=-1e-7*s\ninit x=1,s=100")
    with pytest.raises(ddehb.NotPeriodicError, match="transient"):
        ddehb.find_orbit(dde)


def test_an_absent_species_may_have_a_fractional_power():
    text = "x'=1.8*x*(1-delay(x,1))+30*a^1.3+50*a\na'=-a\ninit x=0.5"
    alone = ddehb.analyze(ddehb.parse_ode("x'=1.8*x*(1-delay(x,1))\ninit x=0.5"))
    result = ddehb.analyze(ddehb.parse_ode(text))
    assert result.phase_response(1.0)[0] == pytest.approx(alone.phase_response(1.0)[0], rel=1e-8)

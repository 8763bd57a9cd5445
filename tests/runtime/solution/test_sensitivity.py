import numpy as np
import pytest

import ddehb
from support import model


@pytest.mark.parametrize("name", ["mackey_glass", "two_neurons", "cortico_thalamic"])
def test_against_differences_of_the_period(name):
    orbit = ddehb.find_orbit(model(name), tol=1e-12)
    sensitivity = orbit.period_sensitivity()
    assert list(sensitivity) == list(orbit.parameters)
    for parameter, value in orbit.parameters.items():
        step = 1e-6 * abs(value)
        above, below = (
            ddehb.find_orbit(orbit.model, {parameter: value + change}, guess=orbit).period
            for change in (step, -step)
        )
        assert sensitivity[parameter] == pytest.approx(
            (above - below) / (2 * step), rel=1e-6, abs=1e-6
        )


def test_stuart_landau_in_closed_form():
    orbit = ddehb.find_orbit(model("stuart_landau"))
    c, k, tau = (orbit.parameters[name] for name in ("c", "k", "tau"))
    pull = k * (c * np.sin(orbit.omega * tau) - np.cos(orbit.omega * tau))
    per_w = -orbit.period / orbit.omega / (1 - tau * pull)
    sensitivity = orbit.period_sensitivity()
    assert sensitivity["w"] == pytest.approx(per_w, rel=1e-10)
    assert sensitivity["tau"] == pytest.approx(per_w * pull * orbit.omega, rel=1e-10)


def test_a_delay_that_is_a_formula(ring):
    own = ddehb.find_orbit(ring, {"a": -3, "k": -1e-2, "tau": 0.5}, history=[1, 1, 1])
    above, below = (
        ddehb.find_orbit(ring, {**own.parameters, "tau": tau}, guess=own).period
        for tau in (0.500001, 0.499999)
    )
    assert own.period_sensitivity()["tau"] == pytest.approx((above - below) / 2e-6, rel=1e-7)


def test_a_parameter_that_would_switch_a_stimulus_on(planar):
    orbit = ddehb.find_orbit(planar, {"p": 1, "c": 1})
    sensitivity = orbit.period_sensitivity()
    assert np.isnan(sensitivity["push"])
    assert sensitivity["c"] == pytest.approx(0, abs=1e-9)  # it only rescales x
    with pytest.raises(ddehb.InputError, match="switches on a periodic forcing"):
        ddehb.continue_orbit(orbit, "push", (0, 1))

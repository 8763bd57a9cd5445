"""Branches whose states, or stretches, differ widely in scale."""

from functools import cache

import numpy as np
import pytest

import ddehb

SLAVED = {
    "square": "x'=-a*delay(x,1)-x*z\nz'=k*(x^2+c*x-z)\npar k=1,c=0",
    "cube": "x'=-a*delay(x,1)+z\nz'=x^3-z",
}


@cache
def slaved(name):
    return ddehb.parse_ode(f"{SLAVED[name]}\npar a=1.7\nx(0)=0.1").compile()


def stepped_period(model, parameters, end):
    times = np.linspace(end - 10, end, 20_001)
    x = ddehb.simulate(model, end, parameters, tol=1e-10)(times)[0]
    ups = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    return np.diff(times[ups] - x[ups] * (times[1] - times[0]) / (x[ups + 1] - x[ups]))[-1]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("square", {}), ("square", {"c": 1e-7}), ("square", {"k": 0.03}), ("cube", {})],
)
def test_a_hopf_point_with_a_state_that_only_nonlinear_terms_drive(name, parameters):
    model, bounds = slaved(name), (1, 1.7)
    (start,) = ddehb.hopf_points(model, "a", bounds, parameters)
    outwards = ddehb.continue_orbit(start, "a", bounds)
    assert outwards.periods[-1] == pytest.approx(stepped_period(model, parameters, 2000), rel=1e-6)
    for branch in (outwards, ddehb.continue_orbit(outwards.orbits[-1], "a", bounds)):
        assert [end.kind for end in branch.ends] == ["hopf", "range"]
        assert branch.ends[0].value == pytest.approx(np.pi / 2, rel=1e-12)
        assert branch.is_stable.all()
        assert branch.at(np.pi / 2 + 1e-5)[0].period == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "high", "signs"), [("harmonic", 5.1, [-1, 1]), ("auto", 0, [-1])]
)
def test_folds_among_canards(method, high, signs):
    model = ddehb.parse_ode("x'=x-x^3/3-y+i\ny'=0.08*(x-0.8*y)\npar i=-2\ninit x=0.1").compile()
    start = ddehb.hopf_points(model, "i", (-2.1, high))[0]
    branch = ddehb.continue_orbit(start, "i", (-2.1, high), method=method)
    assert [fold.kind for fold in branch.bifurcations] == ["fold"] * len(signs)
    for fold, sign in zip(branch.bifurcations, signs, strict=True):
        assert fold.value == pytest.approx(sign * 0.5508215, abs=1e-7)
        x = fold.orbit.at_phase(np.arange(4096) * np.pi / 2048)[0]
        assert np.mean(1 - x**2 - 0.064) == pytest.approx(0, abs=1e-7)  # Liouville's formula


def test_the_level_of_a_slow_state_does_not_set_the_steps():
    model = ddehb.parse_ode("""
        x'=y+3*x^2-x^3+3-delay(z,tau)
        y'=1-5*x^2-y
        z'=0.006*(4*(x-1.6)-z)
        par tau=1
        init x=0.1,y=0.1,z=0.1
    """)
    branch = ddehb.continue_orbit(ddehb.find_orbit(model), "tau", (0, 5), max_step=0.5)
    assert len(branch) < 45
    assert branch.at(1)[0].period == pytest.approx(2.326296, abs=1e-6)
    assert not branch.bifurcations


def test_a_branch_passes_to_a_mesh_as_its_trough_deepens():
    model = ddehb.parse_ode("""
        x'=3*x*(1-x/100)-x*y/(x+2)-0.02*x
        y'=2*y*(1-delay(y,tau)/(delay(x,tau)+2))
        par tau=0.7
        x(0)=5
        y(0)=5
    """).compile()
    branch = ddehb.continue_orbit(ddehb.find_orbit(model), "tau", (0.7, 0.71), max_step=0.003)
    times = np.linspace(300, 330, 300_001)
    x = ddehb.simulate(model, 330, {"tau": 0.71}, tol=1e-10)(times)[0]
    period = np.diff(times[np.flatnonzero((x[:-1] < 50) & (x[1:] >= 50))])[0]
    assert branch.periods[-1] == pytest.approx(period, abs=2e-4)

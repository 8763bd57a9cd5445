"""Conserved sums, against the same model reduced by hand."""

from functools import cache

import numpy as np
import pytest

import ddehb

RATES = """
    f1=k*a/(1+delay(d,tau)^4)-b
    f2=3*b*c-2*d
    par k=2,tau=3
"""
FULL = RATES + "a'=-f1\nb'=f1\nc'=-2*f2\nd'=f2\ninit a=1.5,b=0.5,c=5,d=0.5"
REDUCED = "a=2-b\nc=6-2*d\n" + RATES + "b'=f1\nd'=f2\ninit b=0.5,d=0.5"
LIFT = np.array([[-1, 0], [1, 0], [0, -2], [0, 1]])
PHASES = np.linspace(0, 6, 13)


@cache
def compiled(text):
    return ddehb.parse_ode(text).compile()


@cache
def analysed(text, method="auto"):
    return ddehb.analyze(compiled(text), origin="b", method=method)


@pytest.mark.parametrize("method", ["harmonic", "mesh"])
def test_two_sums_give_what_the_reduced_model_does(method):
    full, reduced = analysed(FULL, method), analysed(REDUCED)
    assert full.orbit.totals == pytest.approx({"a + b": 2, "c + 2*d": 6}, rel=1e-12)
    assert "conserved c + 2*d" in repr(full)
    assert full.orbit.period == pytest.approx(reduced.orbit.period, rel=1e-10)
    assert full.spectrum.exponents == pytest.approx(reduced.spectrum.exponents, rel=1e-8)
    assert full.orbit.at_phase(PHASES)[1::2] == pytest.approx(reduced.orbit.at_phase(PHASES))
    z = full.phase_response.at_phase(PHASES)
    assert LIFT.T @ z == pytest.approx(reduced.phase_response.at_phase(PHASES), abs=1e-8)
    assert np.array([[1, 1, 0, 0], [0, 0, 1, 2]]) @ z == pytest.approx(0, abs=1e-12)
    q, expected = (
        one.amplitude_response.at_phase(PHASES) * one.spectrum[0].eigenfunction(0)[row]
        for one, row in ((full, 1), (reduced, 0))
    )
    assert LIFT.T @ q == pytest.approx(expected, abs=1e-8)
    assert full.orbit.period_sensitivity() == pytest.approx(reduced.orbit.period_sensitivity())


def test_hopf_points_and_branches_keep_the_totals():
    hopfs = [ddehb.hopf_points(compiled(text), "tau", (0.1, 3))[0] for text in (FULL, REDUCED)]
    assert hopfs[0].value == pytest.approx(hopfs[1].value, rel=1e-10)
    branch = ddehb.continue_orbit(hopfs[0], "tau", (0.1, 3))
    assert branch.periods[-1] == pytest.approx(analysed(REDUCED).orbit.period, rel=1e-7)
    assert branch.exponents[-1] == pytest.approx(analysed(REDUCED).spectrum.exponents[:3], rel=1e-5)
    assert not branch.bifurcations


def test_totals_come_from_the_history_or_the_guess_and_are_saved(tmp_path):
    result = ddehb.analyze(compiled(FULL), history={"a": 2.5}, count=1)
    saved = ddehb.load(result.save(tmp_path / "sums.npz"))
    again = ddehb.find_orbit(compiled(FULL), guess=saved)
    for orbit in (result.orbit, saved.orbit, again):
        assert orbit.totals == pytest.approx({"a + b": 3, "c + 2*d": 6})


def test_a_sweep_agrees_with_the_reduced_model():
    grid = {"tau": np.linspace(3, 3.4, 5)}
    full, reduced = (ddehb.sweep(compiled(text), grid, workers=1) for text in (FULL, REDUCED))
    assert full.periods == pytest.approx(reduced.periods, rel=1e-9)
    assert full.orbits[2].totals == pytest.approx({"a + b": 2, "c + 2*d": 6})


def test_pushes_that_change_a_total_are_refused():
    orbit = analysed(FULL, "harmonic").orbit
    reduction = ddehb.phase_amplitude_reduction(orbit)
    assert reduction.coordinates(lambda t: orbit(t + 1)).phase == pytest.approx(orbit.omega)
    ddehb.entrainment(orbit, {"a": np.sin, "b": lambda t: -np.sin(t)})
    for attempt in (
        lambda: ddehb.entrainment(orbit, {"a": np.sin}),
        lambda: reduction.simulate({"a": np.sin}, 1),
        lambda: reduction.coordinates(lambda t: 1.01 * orbit(t)),
        lambda: ddehb.interaction_function(orbit, lambda own, other: other),
    ):
        with pytest.raises(ddehb.Error, match=r"a \+ b"):
            attempt()
    with pytest.raises(ddehb.ModelError, match="conserved sums"):
        ddehb.phase_amplitude_reduction(orbit, order=2)
    forced = ddehb.simulate(compiled(FULL), 2, forcing={"a": lambda t: 1.0})
    assert forced.x[:2, -1].sum() == pytest.approx(4)


def test_tyson_1991_has_one_exponent_fewer_for_its_sum():
    tyson = """
        c2'=m-1e6*c2+1000*cp
        cp'=-200*cp*y+1e6*c2-1000*cp
        pm'=200*cp*y-pm*(0.018+180*m^2)
        m'=pm*(0.018+180*m^2)-m
        y'=0.015-200*cp*y
        init cp=0.75,pm=0.25
    """
    result = ddehb.analyze(compiled(tyson), count=1, origin="m")
    assert result.orbit.totals == pytest.approx({"c2 + cp + pm + m": 1})
    turns = ddehb.simulate(compiled(tyson), 300 + np.arange(2) * result.orbit.period, tol=1e-10)
    assert turns.x[:, 1] == pytest.approx(turns.x[:, 0], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("x'=k*(y-x)/3\ny'=k*x-y*k\npar k=1", 1),
        ("x'=(x+y)^2\ny'=-x*x-2*x*y-y^2", 1),
        ("x'=-x*y\ny'=1.000000001*x*y-y", 0),
        ("x'=-x\ny'=delay(x,1)", 0),
        ("e'=-e*s+2*c\ns'=-e*s+c\nc'=e*s-2*c\np'=c", 2),
    ],
)
def test_only_exact_sums_are_found(text, count):
    assert len(ddehb.parse_ode(text)._problem.sums) == count

"""Branches and curves of forced orbits, against closed forms and time stepping."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ddehb


def specials(curve):
    return [(b.kind, b.value, b.parameters[curve.parameter]) for b in curve.bifurcations]


def test_an_arnold_tongue_has_its_true_edges(forced_circle):
    branch = ddehb.continue_orbit(ddehb.find_orbit(forced_circle), "w", (0.3, 1.7), max_step=0.1)
    assert [end.kind for end in branch.ends] == ["closed_loop"] * 2
    assert branch.periods == pytest.approx(2 * np.pi / branch.values)
    assert set(branch.phase_responses) == {None}
    curve = ddehb.continue_bifurcation(
        branch.bifurcations[0], "e", (0, 1), first_bounds=(1 - 1e-3, 2), max_step=0.1
    )
    squares = np.array([point.orbit(0) @ point.orbit(0) for point in curve.points])
    detuning = curve.first_values - 1
    assert detuning**2 == pytest.approx((1 - squares) * (3 * squares - 1), abs=1e-8)
    assert curve.values**2 == pytest.approx(2 * squares**2 * (1 - squares), abs=1e-8)
    assert (curve.values[0], curve.first_values[0]) == pytest.approx((0, 1), abs=1e-10)
    assert specials(curve) == [
        ("cusp", pytest.approx(1 + 3**-0.5, abs=1e-8), pytest.approx((8 / 27) ** 0.5, abs=1e-8)),
        ("resonance_1_1", pytest.approx(1.5, abs=1e-8), pytest.approx(0.5, abs=1e-8)),
    ]


def test_a_torus_curve_has_its_strong_resonances(forced_circle):
    orbit = ddehb.find_orbit(forced_circle, {"e": 0.8})
    (torus,) = ddehb.continue_orbit(orbit, "w", (1, 2.5), max_step=0.2).bifurcations
    curve = ddehb.continue_bifurcation(torus, "e", (0, 1.2), max_step=0.1)
    assert curve.ends[0].kind == "resonance_1_1"
    # The multipliers turn by sqrt((w - 1)^2 - 1/4) / w of a circle, and e^2 = 1/8 + (w - 1)^2 / 2.
    for (kind, w, e), turns in zip(specials(curve), (0, 1 / 4, 1 / 3, 1 / 2), strict=True):
        assert kind == f"resonance_1_{round(1 / (turns or 1))}"
        assert w == pytest.approx(np.roots([1 - turns**2, -2, 0.75]).max(), abs=1e-8)
        assert e**2 == pytest.approx(1 / 8 + (w - 1) ** 2 / 2, abs=1e-8)


def test_a_resonance_curve_folds_and_passes_through_zero_with_its_forcing(mathieu):
    orbit = ddehb.find_orbit(
        mathieu, {"d": 1, "e": 0, "g": 0.2, "b": 0.1, "c": 1, "f": 0.8, "w": 1.3}
    )
    branch = ddehb.continue_orbit(orbit, "f", (-0.8, 0.8), max_step=0.2)
    folds = np.array([found.value for found in branch.bifurcations])
    assert (len(folds), branch.values[0]) == (4, -0.8)
    assert folds == pytest.approx(-folds[::-1], abs=1e-9)
    assert len(branch.at(folds[2:].mean())) == 3


def test_mathieus_boundaries_against_time_stepping(mathieu):
    def multipliers(d, e):
        def rates(t, u):
            return [*u[2:], *(-0.1 * u[2:] - (d + e * np.cos(t)) * u[:2])]

        end = solve_ivp(rates, (0, 2 * np.pi), [1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-13)
        return np.linalg.eigvals(end.y[:, -1].reshape(2, 2))

    branch = ddehb.continue_orbit(
        ddehb.find_orbit(mathieu, {"c": 1}), "d", (-0.3, 0.7), max_step=0.1
    )
    harmonic, _, subharmonic = branch.bifurcations
    for point in (harmonic, subharmonic):
        (found,) = ddehb.continue_bifurcation(point, "e", (0.5, 1), max_step=0.2).at(1)
        assert np.abs(multipliers(found.value, 1) - point.multiplier).min() < 1e-7
    doubled = ddehb.continue_orbit(subharmonic, "d", (0.3, 0.7), max_step=0.05)
    assert doubled.periods == pytest.approx(4 * np.pi)
    back = ddehb.continue_orbit(doubled.orbits[-1], "d", (0.3, 0.7), max_step=0.05)
    assert back.ends[1].kind == "period_doubling"
    assert back.ends[1].value == pytest.approx(subharmonic.value, abs=1e-8)


def test_a_forced_model_has_no_equilibria(mathieu):
    with pytest.raises(ddehb.InputError, match="periodically forced"):
        ddehb.equilibria(mathieu)

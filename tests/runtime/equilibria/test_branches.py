"""Equilibria, their branches and their Hopf points' criticality, against closed forms."""

import csv
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.special import lambertw

import ddehb
from support import STORED, model

CUSP = {"q": 0, "c": 1, "r": 0, "d": 1}


def kinds(branch):
    return [found.kind for found in branch.bifurcations]


def values(branch):
    return [found.value for found in branch.bifurcations]


def test_mackey_glass_has_three_equilibria_with_lamberts_roots():
    found = ddehb.equilibria(model("mackey_glass"), {"tau": 0.3}, count=8)
    assert [each.state[0] for each in found] == pytest.approx([1, 0, -1], abs=1e-13)
    assert [each.is_stable for each in found] == [True, False, True]
    for each, gain in zip(found, (-4, 2, -4), strict=True):
        exact = lambertw(gain * 0.3 * np.exp(0.3), np.arange(-9, 10)) / 0.3 - 1
        exact = exact[np.lexsort((-exact.imag, -exact.real.round(9)))]
        assert len(each.eigenvalues) >= 8
        assert each.eigenvalues == pytest.approx(exact[: len(each.eigenvalues)], rel=1e-11)


def test_all_equilibria_of_a_tristable_ring_are_found(ring):
    found = ddehb.equilibria(ring, {"g": 3, "k": -0.2})
    assert (len(found), sum(each.is_stable for each in found)) == (27, 8)


def test_a_linear_model_has_one_equilibrium_and_no_criticality(planar):
    (origin,) = ddehb.equilibria(planar)
    assert origin.eigenvalues == pytest.approx(np.roots([1, 0.1, 1]))
    (hopf,) = ddehb.continue_equilibrium(origin, "p", (-1, 1)).bifurcations
    assert (hopf.value, hopf.omega) == pytest.approx((0, 1), abs=1e-13)
    assert (hopf.lyapunov_coefficient, hopf.is_supercritical) == (0, None)


def test_a_singular_equilibrium_is_listed_once():
    with pytest.warns(ddehb.AccuracyWarning, match="singular Jacobian"):
        (origin,) = ddehb.equilibria(model("mackey_glass"), {"beta": 1})
    assert (origin.state[0], origin.is_stable) == (0, False)


def test_wrights_lyapunov_coefficient():
    (hopf,) = ddehb.hopf_points(model("hutchinson"), "r", (1, 2))
    exact = -(3 * np.pi - 2) / (10 * (1 + np.pi**2 / 4))
    assert hopf.lyapunov_coefficient == pytest.approx(exact, rel=1e-9)
    assert hopf.is_supercritical is True


def test_kinks_bend_a_branch_and_leave_no_false_criticality():
    text = "x'=-x-2*max(-1,min(1,delay(x,tau)))+b+q*x*abs(x)\npar tau=1,b=0.2,q=0\ndone"
    saturated = ddehb.parse_ode(text).compile()
    (start,) = ddehb.equilibria(saturated)
    branch = ddehb.continue_equilibrium(start, "b", (0, 4))
    assert branch.values[-1] == 4
    assert branch.equilibria[:, 0] == pytest.approx(
        np.maximum(branch.values / 3, branch.values - 2)
    )
    (linear,) = ddehb.continue_equilibrium(start, "tau", (0, 2)).bifurcations
    assert (linear.lyapunov_coefficient, linear.is_supercritical) == (0, None)
    (kinked,) = ddehb.hopf_points(saturated, "tau", (0, 2), {"b": 0, "q": 1}, equilibrium=[0])
    assert np.isnan(kinked.lyapunov_coefficient)
    assert kinked.is_supercritical is None


@pytest.mark.parametrize("d", [0, 1e-7, -1e-3])
def test_a_small_lyapunov_coefficient_is_told_from_the_quintic_term(radial, d):
    (hopf,) = ddehb.hopf_points(radial, "p", (-1, 1), {"d": d, "e": -1}, equilibrium=[0, 0])
    assert hopf.lyapunov_coefficient == pytest.approx(2 * d, abs=1e-10)
    assert hopf.is_supercritical is (d < 0 if d else None)


@pytest.mark.parametrize("d", [-1e-12, 0.3, -1e12])
def test_the_lyapunov_coefficient_holds_in_any_units(radial, d):
    (hopf,) = ddehb.hopf_points(radial, "p", (-1, 1), {"d": d, "w": 5, "s": d}, equilibrium=[0, 0])
    assert hopf.lyapunov_coefficient == pytest.approx(2 * d / 5, rel=1e-9)
    assert hopf.is_supercritical is (d < 0)


@pytest.fixture(scope="module")
def hysteresis(normal_forms):
    start = ddehb.equilibria(normal_forms, CUSP | {"a": -1, "b": 1})[0]
    return ddehb.continue_equilibrium(start, "a", (-1, 1))


def test_a_branch_goes_round_its_folds(hysteresis):
    assert kinds(hysteresis) == ["fold", "fold"]
    assert values(hysteresis) == pytest.approx(np.array([2, -2]) / 27**0.5, abs=1e-12)
    x = hysteresis.equilibria[:, 0]
    assert hysteresis.values == pytest.approx(x**3 - x, abs=1e-12)
    assert np.array_equal(hysteresis.is_stable, 3 * x**2 > 1)
    assert hysteresis.eigenvalues[:, :2].prod(axis=1) == pytest.approx(3 * x**2 - 1)
    for a in (0.1, values(hysteresis)[0] - 1e-8):
        states = [each.state[0] for each in hysteresis.at(a)]
        assert states == pytest.approx(np.sort(np.roots([1, 0, -1, -a])), abs=1e-9)
    again = ddehb.continue_equilibrium(hysteresis.bifurcations[0], "a", (-1, 1))
    assert sorted(values(again)) == pytest.approx(sorted(values(hysteresis)), abs=1e-12)


@pytest.mark.parametrize(("q", "c"), [(0, 1), (1, 0)])
def test_a_branch_point_leads_to_the_other_branch_and_back(normal_forms, q, c):
    origin = ddehb.equilibria(normal_forms, CUSP | {"a": 0, "q": q, "c": c})[0]
    (point,) = ddehb.continue_equilibrium(origin, "b", (-1, 1)).bifurcations
    assert (point.kind, point.value) == ("branch_point", pytest.approx(0, abs=1e-10))
    other = ddehb.continue_equilibrium(point, "b", (-1, 1))
    x = other.equilibria[:, 0]
    assert other.values == pytest.approx(c * x**2 - q * x, abs=1e-10)
    assert (kinds(other), values(other)) == (["branch_point"], pytest.approx([0], abs=1e-9))
    back = ddehb.continue_equilibrium(other.bifurcations[0], "b", (-1, 1))
    assert back.equilibria == pytest.approx(0, abs=1e-10)


def test_a_branch_closes_when_its_angle_has_gone_round():
    start = ddehb.equilibria(ddehb.parse_ode("x'=p-sin(delay(x,0.1))\npar p=0.5\ndone"))[0]
    branch = ddehb.continue_equilibrium(start, "p", (-2, 2))
    assert (branch.ends[1].kind, values(branch)) == ("closed_loop", pytest.approx([1, -1]))


def test_a_conserved_sum_adds_no_root_and_a_threshold_is_followed_exactly():
    text = "s'=-b*s*i+w*r\ni'=b*s*i-g*i\nr'=g*i-w*r\npar b=3e-4,g=.1,w=.01\ninit s=990,i=10\ndone"
    endemic, healthy = ddehb.equilibria(ddehb.parse_ode(text))
    assert healthy.eigenvalues == pytest.approx([0.2, -0.01])
    (threshold,) = ddehb.continue_equilibrium(endemic, "b", (5e-5, 5e-4)).bifurcations
    curve = ddehb.continue_bifurcation(threshold, "g", (0.01, 0.4))
    assert curve.first_values == pytest.approx(curve.values / 1000, rel=1e-8)


def test_a_branch_saves_writes_and_plots(hysteresis, tmp_path):
    loaded = ddehb.load(hysteresis.save(tmp_path / "b.npz"), kind=ddehb.EquilibriumBranch)
    assert repr(loaded) == repr(hysteresis) == repr(pickle.loads(pickle.dumps(hysteresis)))
    assert np.array_equal(loaded.eigenvalues, hysteresis.eigenvalues, equal_nan=True)
    with loaded.to_csv(tmp_path / "b.csv").open() as file:
        assert [float(row["x"]) for row in csv.DictReader(file)] == loaded.equilibria[:, 0].tolist()
    labels = [line.get_label() for line in loaded.plot().axes[0].lines]
    assert labels == ["stable equilibrium", "unstable equilibrium", "stable equilibrium", "fold"]
    with pytest.raises(ddehb.InputError, match="read from a file"):
        ddehb.continue_bifurcation(loaded.bifurcations[0], "b", (0, 2))


def test_the_stored_first_version_still_opens():
    (hopf,) = ddehb.load(STORED / "equilibria_v1.npz").bifurcations
    assert hopf.value == pytest.approx(np.arccos(-1 / 4) / np.sqrt(15), rel=1e-12)
    assert hopf.is_supercritical


def test_a_diagram_of_orbits_has_their_equilibrium_also_after_loading(branch, tmp_path):
    for each in (branch, ddehb.load(branch.save(tmp_path / "orbits.npz"))):
        lines = {line.get_label(): line.get_xydata() for line in each.plot().axes[0].lines}
        assert lines["stable equilibrium"][-1] == pytest.approx([branch.ends[0].value, 1])
        assert lines["unstable equilibrium"][-1] == pytest.approx([2, 1])


@pytest.fixture(scope="module")
def logistic():
    """With a window of half-width w, a delay that depends on x, and a delayed rate."""
    (x,), t = ddehb.states(["x"]), ddehb.t
    r, w, a, b, c, s = sp.symbols("r w a b c s")
    window = sp.Integral(x(t - s), (s, 1 - w, 1 + w)) / (2 * w)
    past = a * window + (1 - a) * x(t - 1 - b * (x(t) - 1)) + c * sp.Derivative(x(t - 1), t)
    return ddehb.DDE(
        {x: r * x(t) * (1 - past)}, {r: 1, w: 0.3, a: 0, b: 0, c: 0}, {x: 0.5}
    ).compile()


def test_the_hopf_curve_of_a_window(logistic):
    (hopf,) = ddehb.hopf_points(logistic, "r", (1, 2), {"a": 1}, equilibrium=[1])
    curve = ddehb.continue_bifurcation(hopf, "w", (0.1, 0.8), max_step=0.2)
    assert curve.first_values == pytest.approx(np.pi / 2 / np.sinc(curve.values / 2), rel=1e-10)


def test_the_hopf_curve_of_a_neutral_equation(logistic):
    (hopf,) = ddehb.hopf_points(logistic, "r", (1, 2), {"c": 0.1}, equilibrium=[1])
    curve = ddehb.continue_bifurcation(hopf, "c", (-0.2, 0.2), max_step=0.1)
    root = 2j * np.pi / curve.periods
    gains = curve.first_values * (1 + curve.values * root) * np.exp(-root)
    assert root + gains == pytest.approx(0, abs=1e-10)


def test_a_neutral_crowd_that_crosses_the_axis_is_no_branch_point(logistic):
    with pytest.warns(ddehb.AccuracyWarning, match="accumulate crosses the axis"):
        found = ddehb.hopf_points(logistic, "c", (0.8, 1.3), equilibrium=[1], max_step=0.1)
    assert found[0].omega ** 2 * (1 - found[0].value ** 2) == pytest.approx(1)


@pytest.mark.parametrize("terms", [{"a": 1}, {"b": 0.3}, {"c": 0.1}])
def test_the_lyapunov_coefficient_foretells_the_small_orbits_exponent(logistic, terms):
    """mu = 2 Re(c) |z|^2, for every kind of delay."""
    (hopf,) = ddehb.hopf_points(logistic, "r", (1, 2), terms, equilibrium=[1], max_step=0.3)
    branch = ddehb.continue_orbit(hopf, "r", (1, hopf.value + 1e-3), count=1)
    orbit = branch.orbits[0]
    size = abs(orbit.coefficients[0, orbit.M + 1])
    expected = 2 * hopf.lyapunov_coefficient * hopf.omega * size**2
    assert branch.exponents[0, 0].real == pytest.approx(expected, rel=5e-3)

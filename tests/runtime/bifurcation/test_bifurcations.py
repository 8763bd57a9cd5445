"""Branches and their bifurcations, against closed forms and other programs."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ddehb
from support import model, reference


def kinds(branch):
    return [found.kind for found in branch.bifurcations]


def values(branch):
    return [found.value for found in branch.bifurcations]


def test_mackey_glass_doubles_once_and_goes_on_into_the_chaos(branch):
    (doubling,) = branch.bifurcations
    assert (doubling.kind, doubling.multiplier) == ("period_doubling", -1)
    assert doubling.value == pytest.approx(1.32492152576, abs=1e-9)
    assert doubling.orbit.period == pytest.approx(3.91964960807, abs=1e-9)
    assert np.array_equal(branch.is_stable, branch.values < doubling.value)
    assert branch.is_stable.sum() == doubling.index
    (orbit,) = branch.at(2)
    assert orbit.period == pytest.approx(5.2489912631959, rel=1e-11)
    assert ddehb.floquet(orbit).multipliers[0] == pytest.approx(-2.18839021, abs=1e-8)
    assert np.exp(branch.exponents[-1, 0] * branch.periods[-1]) == pytest.approx(
        -2.18839021, abs=1e-7
    )


def test_the_doubled_branch_and_the_way_back(branch):
    doubled = ddehb.continue_orbit(branch.bifurcations[0], "tau", (1, 1.5))
    (orbit,) = doubled.at(1.45)
    assert orbit.period == pytest.approx(reference("mackey_glass_doubled")["period"], rel=1e-10)
    back = ddehb.continue_orbit(orbit, "tau", (1, 1.5))
    assert [end.kind for end in back.ends] == ["period_doubling", "range"]
    assert back.ends[0].value == pytest.approx(1.32492152576, abs=1e-8)
    assert back.is_stable.all()
    assert not back.bifurcations
    assert back.at(1.324925)[0].period == pytest.approx(2 * 3.91965, abs=1e-4)


def test_knuts_doubling():
    (start,) = ddehb.hopf_points(model("mackey_glass"), "beta", (1.1, 1.7), {"tau": 2})
    (doubling,) = ddehb.continue_orbit(start, "beta", (1.1, 1.7)).bifurcations
    assert 1.555239 < doubling.value < 1.559355
    assert 5.504824 < doubling.orbit.period < 5.506291


def test_stuart_landau_folds():
    w, c, k = 2, 0.5, 0.3

    def radius2(phi):  # phi = omega tau
        return 1 + k * (np.cos(phi) - 1)

    def omega(phi):
        return w - c * radius2(phi) - k * np.sin(phi)

    def turning(phi):
        return omega(phi) - phi * k * (c * np.sin(phi) - np.cos(phi))

    grid = np.linspace(0, 18, 200)
    starts = np.flatnonzero(np.diff(np.sign(turning(grid))))
    phases = np.array([brentq(turning, *grid[i : i + 2], xtol=1e-14) for i in starts])
    branch = ddehb.continue_orbit(ddehb.find_orbit(model("stuart_landau")), "tau", (-1, 12))
    folds = [found.value for found in branch.bifurcations if found.kind == "fold"]
    assert len(folds) == 4
    assert folds == pytest.approx((phases / omega(phases))[:4], abs=1e-9)
    phi = 2 * np.pi * branch.values / branch.periods
    assert branch.periods == pytest.approx(2 * np.pi / omega(phi), rel=1e-9)
    assert branch.amplitudes[:, 1] == pytest.approx(np.sqrt(radius2(phi)), rel=1e-8)
    assert (branch.ends[0].kind, branch.values[0]) == ("domain", 0)
    assert len(branch.at(np.mean(folds[:2]))) == 3


def test_a_torus_point_against_biftool():
    """DDE-BifTool (commit cc05297, degree 10, 20 intervals): the zero of its leading real part."""
    orbit = ddehb.find_orbit(model("literature/rossler_pyragas"))
    (torus,) = ddehb.continue_orbit(orbit, "k", (0.2, 0.8), max_step=0.1).bifurcations
    assert torus.kind == "torus"
    assert torus.value == pytest.approx(0.65941074802, abs=1e-8)
    assert np.angle(torus.multiplier) == pytest.approx(1.10115403219, abs=1e-7)
    assert torus.orbit.period == pytest.approx(5.88034012319, rel=1e-9)


def test_a_subcritical_branch(folded):
    (fold,) = folded.bifurcations
    assert (fold.kind, fold.value) == ("fold", pytest.approx(-0.25, abs=1e-10))
    squares = folded.maxima[:, 0] ** 2
    assert folded.values == pytest.approx(squares**2 - squares, abs=1e-9)
    assert folded.exponents[:, 0] == pytest.approx(2 * squares - 4 * squares**2, abs=1e-7)
    assert np.isnan(folded.exponents[:, 1:]).all()
    assert np.array_equal(folded.is_stable, squares > 0.5)


@pytest.mark.parametrize("value", [-1e-6, -0.1, -0.25 + 1e-8])
def test_both_orbits_at_a_value(folded, value):
    orbits = folded.at(value)
    assert [orbit.parameters["p"] for orbit in orbits] == [value, value]
    squares = 0.5 + np.array([-1, 1]) * np.sqrt(0.25 + value)
    assert [orbit(0)[0] ** 2 for orbit in orbits] == pytest.approx(squares, rel=1e-8)
    assert folded.at(-0.3) == []


def test_a_fold_next_to_the_hopf_point(radial):
    (start,) = ddehb.hopf_points(radial, "p", (-1, 1), {"d": 2e-3, "e": -1})
    branch = ddehb.continue_orbit(start, "p", (-1, 1))
    assert (kinds(branch), values(branch)) == (["fold"], pytest.approx([-1e-6], abs=1e-12))


@pytest.mark.parametrize("gap", [0.02, 0.001, -0.001])
def test_two_folds_within_one_step_near_a_cusp(radial, gap):
    # p = u^3 - 3 gap |gap| u, with u = r^2 - 1
    slope = 3 * gap * abs(gap)
    cusp = {"a": 1 - slope, "d": slope - 3, "e": 3, "f": -1}
    (start,) = ddehb.hopf_points(radial, "p", (-2, 1), cusp)
    branch = ddehb.continue_orbit(start, "p", (-2, 1), max_step=0.3)
    assert kinds(branch) == ["fold", "fold"] * (gap > 0)
    assert values(branch) == pytest.approx([2 * gap**3, -2 * gap**3] * (gap > 0), abs=1e-11)


def test_symmetry_breaking_is_no_fold_from_either_side():
    ikeda = model("ikeda_long_delay")
    (start,) = ddehb.hopf_points(ikeda, "b", (1, 2), {"tau": 3})
    (pitchfork,) = ddehb.continue_orbit(start, "b", (1, 3)).bifurcations
    assert pitchfork.kind == "branch_point"
    assert ddehb.floquet(ddehb.find_orbit(ikeda, {"tau": 3, "b": 2.8})).is_stable
    lopsided = ddehb.continue_orbit(ddehb.find_orbit(ikeda, {"tau": 3, "b": 2.9}), "b", (1, 3))
    assert kinds(lopsided) == ["branch_point"]
    assert values(lopsided) == pytest.approx([pitchfork.value], abs=1e-8)
    one, mirrored = (orbit.coefficients[0, orbit.M].real for orbit in lopsided.at(2.9))
    assert one == pytest.approx(-mirrored)
    switched = ddehb.continue_orbit(pitchfork, "b", (1, 3))
    means = sorted(orbit.coefficients[0, orbit.M].real for orbit in switched.at(2.9))
    assert means == pytest.approx([-abs(one), abs(one)], rel=1e-8)
    (symmetric,) = ddehb.continue_orbit(lopsided.bifurcations[0], "b", (2.5, 3)).at(2.9)
    assert symmetric.coefficients[0, symmetric.M] == pytest.approx(0, abs=1e-9)


def test_multipliers_that_collide_outside_the_circle_are_no_bifurcation():
    (_, second) = ddehb.hopf_points(model("mackey_glass"), "tau", (0, 3))
    branch = ddehb.continue_orbit(second, "tau", (2, 5), count=8)
    counts = (branch.exponents.real > 0).sum(axis=1)
    changes = np.zeros(len(branch), int)
    for found in branch.bifurcations:
        changes[found.index] += 2 if found.kind == "torus" else 1
    assert np.array_equal(np.abs(np.diff(counts)), changes[1:])
    assert counts[0] == 2


def test_a_standing_wave_starts_from_a_double_hopf_point(ring):
    points = ddehb.hopf_points(ring, "tau", (4.5, 5), {"k": -1.5}, equilibrium=[0, 0, 0])
    (double,) = (point for point in points if point.multiplicity == 2)
    branch = ddehb.continue_orbit(double, "tau", (4, 5.2), max_step=0.2)
    middle = np.sort(branch.amplitudes[-1])
    assert min(np.diff(middle)) < 1e-7 < max(np.diff(middle))
    assert branch.periods[0] == pytest.approx(double.period, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(radial, unit):
    scaled = {"a": -1, "b": 1 / unit, "d": unit**2, "e": -(unit**4)}
    (start,) = ddehb.hopf_points(radial, "p", (0, 2 * unit), scaled)
    branch = ddehb.continue_orbit(start, "p", (0, 2 * unit))
    assert values(branch) == pytest.approx([0.75 * unit], rel=1e-9)
    assert branch.bifurcations[0].orbit(0)[0] == pytest.approx(np.sqrt(0.5) / unit, rel=1e-8)


def test_a_loose_tolerance_still_locates_exactly(hopf):
    branch = ddehb.continue_orbit(hopf, "tau", (0, 1.5), tol=1e-4, max_step=0.2)
    assert values(branch) == pytest.approx([1.32492152576], abs=1e-9)
    assert np.diff(branch.values).max() <= 0.2

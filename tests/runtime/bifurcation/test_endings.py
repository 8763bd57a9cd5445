"""Every way in which a branch ends."""

import numpy as np
import pytest

import ddehb
from ddehb.runtime.bifurcation.points import Settings
from support import model

ISOLA = {"a": -0.75, "b": 0, "c": -1, "d": 2, "e": -1}  # p^2 + (r^2 - 1)^2 = 1/4


def ends(branch):
    return [end.kind for end in branch.ends]


def test_an_orbit_is_followed_both_ways_to_the_bounds():
    branch = ddehb.continue_orbit(ddehb.find_orbit(model("kotani")), "delta", (0.2, 0.01))
    assert ends(branch) == ["range", "range"]
    assert (branch.values[0], branch.values[-1]) == (0.01, 0.2)
    assert (np.diff(branch.values) > 0).all()
    assert branch.periods == pytest.approx(2 * np.pi, rel=1e-10)


@pytest.mark.parametrize("half", [1, 1e-3])
def test_from_hopf_to_hopf(radial, half):
    first, _ = ddehb.hopf_points(radial, "p", (-2, 3), {"a": half**2, "b": 0, "c": -1})
    branch = ddehb.continue_orbit(first, "p", (-2, 3))
    assert ends(branch) == ["hopf", "hopf"]
    assert [end.value for end in branch.ends] == pytest.approx([-half, half], abs=1e-10)
    assert not branch.bifurcations


def test_an_isola_closes_from_an_orbit_and_from_a_fold(radial):
    start = ddehb.find_orbit(radial, ISOLA, history=[1.2, 0])
    for _ in range(2):
        branch = ddehb.continue_orbit(start, "p", (-2, 2))
        assert ends(branch) == ["closed_loop", "closed_loop"]
        assert sorted(found.value for found in branch.bifurcations) == pytest.approx(
            [-0.5, 0.5], abs=1e-9
        )
        assert sorted(orbit(0)[0] ** 2 for orbit in branch.at(0)) == pytest.approx([0.5, 1.5])
        start = branch.bifurcations[0]


def test_a_homoclinic_loop(planar):
    """Guckenheimer and Holmes's example, shifted so that the focus is at the origin."""
    (start,) = ddehb.hopf_points(planar, "p", (-0.5, 0.5), {"h": 1})
    branch = ddehb.continue_orbit(start, "p", (-0.5, 0.5))
    assert ends(branch) == ["hopf", "unbounded_period"]
    assert branch.minima[-1, 0] == pytest.approx(-1, abs=1e-3)  # the saddle
    assert not branch.bifurcations


def test_a_saddle_node_on_the_cycle(radial):
    branch = ddehb.continue_orbit(ddehb.find_orbit(radial, {"p": 1}), "u", (0, 2))
    assert ends(branch) == ["range", "unbounded_period"]
    assert branch.periods == pytest.approx(2 * np.pi / np.sqrt(1 - branch.values**2), rel=1e-7)
    assert branch.ends[1].value == pytest.approx(1, abs=1e-3)


def test_max_period(radial):
    branch = ddehb.continue_orbit(ddehb.find_orbit(radial, {"p": 1}), "u", (0, 2), max_period=9)
    assert ends(branch)[1] == "unbounded_period"
    assert branch.periods[-2] <= 9 < branch.periods[-1]


@pytest.mark.parametrize("low", [0, -1])
def test_the_edge_of_a_square_root(radial, low):
    branch = ddehb.continue_orbit(ddehb.find_orbit(radial, {"p": 1, "h": 1}), "q", (low, 1))
    assert ends(branch) == ["domain" if low else "range", "range"]
    assert branch.values[0] == pytest.approx(0, abs=1e-7)
    assert branch.maxima[:, 0] ** 2 == pytest.approx(1 + np.sqrt(branch.values), rel=1e-7)
    assert not branch.bifurcations


def test_a_stiff_cycle_with_thousands_of_harmonics():
    stiff = model("van_der_pol_stiff")
    branch = ddehb.continue_orbit(ddehb.find_orbit(stiff), "m", (20, 22), max_step=1)
    assert ends(branch) == ["range", "range"]
    assert branch.orbits[-1].M > 2000
    assert branch.periods[-1] == pytest.approx(ddehb.find_orbit(stiff, {"m": 22}).period, rel=1e-9)
    assert branch.is_stable.all()


def test_max_points(hopf):
    with pytest.warns(ddehb.AccuracyWarning, match="max_points"):
        branch = ddehb.continue_orbit(hopf, "tau", (0, 2), max_points=4)
    assert (len(branch), ends(branch)) == (4, ["hopf", "max_points"])


@pytest.mark.parametrize(
    ("trouble", "kind"), [(KeyboardInterrupt, "interrupted"), (ddehb.ConvergenceError, "failure")]
)
def test_what_was_computed_is_kept(hopf, monkeypatch, trouble, kind):
    solve = Settings.point

    def troubled(course, guess, *arguments, **controls):
        if guess.system.parameters["tau"] > 1.5:
            raise trouble("trouble")
        return solve(course, guess, *arguments, **controls)

    monkeypatch.setattr(Settings, "point", troubled)
    with pytest.warns(ddehb.AccuracyWarning, match="incomplete"):
        branch = ddehb.continue_orbit(hopf, "tau", (0, 2))
    assert ends(branch) == ["hopf", kind]
    assert 1.4 < branch.ends[1].value == branch.values[-1]
    assert [found.kind for found in branch.bifurcations] == ["period_doubling"]


def test_a_linear_model_has_no_branch(radial):
    (start,) = ddehb.hopf_points(radial, "p", (-1, 1), {"d": 0})
    with pytest.raises(ddehb.Error, match="linear"):
        ddehb.continue_orbit(start, "p", (-1, 1))


@pytest.mark.parametrize(
    ("bounds", "controls", "message"),
    [
        ((1, 2), {}, "outside the bounds"),
        ((0, 0.4708196289), {}, "lie above"),
        ((0, 2), {"tol": 2}, "tol"),
        ((0, 2), {"max_step": -1}, "max_step"),
        ((0, 2), {"count": 0}, "count"),
        ((0, 2), {"origin": "y"}, "Unknown state"),
    ],
)
def test_bad_input(hopf, bounds, controls, message):
    with pytest.raises(ddehb.InputError, match=message):
        ddehb.continue_orbit(hopf, "tau", bounds, **controls)


def test_a_list_is_no_start(hopf):
    with pytest.raises(ddehb.InputError, match="Pick one"):
        ddehb.continue_orbit([hopf], "tau", (0, 2))

import pickle

import numpy as np
import pytest

import ddehb
from support import model


@pytest.fixture(scope="module")
def predator():
    """Its spiky cycles linger beside the saddles (0, 2) and (0, 0)."""
    return ddehb.parse_ode("""
        x'=3*x*(1-x/100)-x*y/(x+2)-0.02*x
        y'=2*y*(1-delay(y,tau)/(delay(x,tau)+2))
        par tau=1
        x(0)=5
        y(0)=5
    """).compile()


@pytest.mark.parametrize("tau", [0.2, 1, 3])
def test_the_saddle_beside_a_spiky_cycle_is_not_followed(predator, tau):
    (point,) = points = ddehb.hopf_points(predator, "tau", (0, 3), {"tau": tau})
    root, delayed = 1j * point.omega, np.exp(-1j * point.omega * point.value)
    assert point.equilibrium == pytest.approx([66, 68])
    assert abs((root + 1.98 - 66 / 68) * (root + 2 * delayed) + 2 * delayed * 66 / 68) < 1e-12
    assert points.followed.state == pytest.approx([66, 68])
    assert [other.evidence for other in points.others] == ["solved"]
    assert points.others[0].state == pytest.approx([0, 2])


def test_no_point_is_borrowed_from_a_saddle(predator):
    points = ddehb.hopf_points(predator, "tau", (0.6, 3))
    assert (points, points.followed.evidence) == ([], "circles")
    (other,) = points.others
    (point,) = ddehb.hopf_points(predator, "tau", (0.6, 3), equilibrium=other.state)
    assert point.value == pytest.approx(np.pi / 4)


def test_rest_counts_for_more_than_the_history():
    points = ddehb.hopf_points(model("mackey_glass"), "tau", (0, 4), {"tau": 0.2})
    expected = (np.arccos(-1 / 4) + 2 * np.pi * np.arange(3)) / np.sqrt(15)
    assert [point.value for point in points] == pytest.approx(expected)
    for report in (repr(points), str(pickle.loads(pickle.dumps(points)))):
        assert "followed: x = 1 at tau = 0.2, on which the motion settles" in report
        assert "not listed: x = 0 at tau = 0.2" in report


@pytest.mark.parametrize(("n", "count"), [(2, 0), (10, 2)])
def test_an_equilibrium_that_the_motion_leaves_within_the_range(n, count):
    # Zero attracts up to beta = 1, and has a Hopf point as a saddle at 2.73.
    points = ddehb.hopf_points(
        model("mackey_glass"), "beta", (0, 4), {"tau": 2, "beta": 0.5, "n": n}
    )
    assert len(points) == count
    assert points.followed.state**n == pytest.approx(points.followed.value - 1)


def test_an_attractor_out_of_the_historys_reach_comes_with_a_warning():
    allee = ddehb.parse_ode("x'=x*(x-0.5)*(1-delay(x,tau))\npar tau=1\nx(0)=0.1")
    with pytest.warns(ddehb.AccuracyWarning, match="equilibrium x = 1 .* none on x = 0"):
        (point,) = ddehb.hopf_points(allee, "tau", (0, 4))
    assert point.value == pytest.approx(np.pi)

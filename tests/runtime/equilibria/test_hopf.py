import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import ddehb
from support import model


def values(points):
    return [point.value for point in points]


def test_mackey_glass_from_zero_to_a_long_delay():
    points = ddehb.hopf_points(model("mackey_glass"), "tau", (0, 25))
    expected = (np.arccos(-1 / 4) + 2 * np.pi * np.arange(16)) / np.sqrt(15)
    assert values(points) == pytest.approx(expected, rel=1e-12)
    assert [point.omega for point in points] == pytest.approx([np.sqrt(15)] * 16, rel=1e-12)
    assert points[0].equilibrium == pytest.approx([1])


@pytest.mark.parametrize("beta", [0.5, 2])
def test_knuts_example_has_no_mirror_image_whichever_equilibrium_is_stable(beta):
    (point,) = ddehb.hopf_points(model("mackey_glass"), "beta", (0, 2), {"tau": 2, "beta": beta})
    assert (point.value, point.period) == pytest.approx((1.336863, 5.490064), abs=1e-6)
    assert point.equilibrium[0] > 0


def test_hutchinson_from_a_rate_of_zero():
    points = ddehb.hopf_points(model("hutchinson"), "r", (0, 10))
    assert values(points) == pytest.approx([np.pi / 2, 5 * np.pi / 2], rel=1e-12)
    assert points[0].period == pytest.approx(4, rel=1e-12)


def test_a_named_equilibrium_is_the_only_one_followed():
    assert ddehb.hopf_points(model("hutchinson"), "r", (1, 2), equilibrium={"x": 0}) == []
    (point,) = ddehb.hopf_points(model("mackey_glass"), "tau", (0, 1), equilibrium=[-0.9])
    assert point.equilibrium == pytest.approx([-1])


def test_two_neurons_against_biftools_demo():
    (point,) = ddehb.hopf_points(model("two_neurons"), "a21", (0, 2.2), {"tau2": 0.2})
    assert (point.value, point.omega) == pytest.approx((0.80712, 0.78197), abs=1e-5)


def test_a_point_on_a_bound_counts():
    assert values(ddehb.hopf_points(model("hutchinson"), "r", (np.pi / 2, 2))) == pytest.approx(
        [np.pi / 2]
    )


@pytest.fixture(scope="module")
def wright():
    return ddehb.parse_ode("x'=-(pi/2+mu-c)*delay(x,1)*(1+x)\npar mu=0.1,c=0\nx(0)=0.1").compile()


@pytest.mark.parametrize(
    ("bounds", "own", "exact"),
    [
        ((-0.5, 0.5), 0.1, 0),
        ((-0.1, 0.3), 1e-12, 0),
        ((-1e-6, 1e-6), 0, 0),
        ((-1e-9, 1), 0.1, 0),
        ((-1e-6, 0), -1, 0),
        ((-0.3, 0.2), 0.1, 1e-10),
    ],
)
def test_a_point_at_or_beside_zero(wright, bounds, own, exact):
    (point,) = ddehb.hopf_points(wright, "mu", bounds, {"mu": own, "c": exact})
    assert point.value == pytest.approx(exact, abs=2e-15 if exact else 0)


@pytest.mark.parametrize("gap", [1e-1, 1e-4])
def test_close_crossings_of_an_ode(radial, gap):
    growth = {"a": gap**2 - 0.3**2, "b": 0.6, "c": -1}  # gap^2 - (p - 0.3)^2
    points = ddehb.hopf_points(radial, "p", (-2, 3), growth)
    assert values(points) == pytest.approx([0.3 - gap, 0.3 + gap], abs=1e-11)


def test_a_near_miss_is_no_crossing(radial):
    assert ddehb.hopf_points(radial, "p", (-2, 3), {"a": -0.09 - 1e-8, "b": 0.6, "c": -1}) == []


def test_stability_switches_in_both_directions(planar):
    p, k = -0.1, 0.3  # 1 - omega^2 - i p omega = k exp(-i omega tau)
    expected = []
    for omega in np.sqrt(np.roots([1, p**2 - 2, 1 - k**2])):
        phase = -np.angle(1 - omega**2 - 1j * p * omega) % (2 * np.pi)
        expected += [tau for tau in (phase + 2 * np.pi * np.arange(20)) / omega if tau < 60]
    points = ddehb.hopf_points(planar, "tau", (0, 60), {"p": p, "k": k})
    assert values(points) == pytest.approx(sorted(expected), rel=1e-11)


def test_double_crossings_of_a_symmetric_ring(ring):
    points = ddehb.hopf_points(ring, "tau", (0, 6), {"k": -1.5}, equilibrium=[0, 0, 0])
    together, apart = np.sqrt(8), np.sqrt(1.25)  # the modes have gains -3, and twice 1.5
    expected = [((np.arccos(-1 / 3) + 2 * np.pi * n) / together, 1) for n in range(3)]
    expected.append(((2 * np.pi - np.arccos(1 / 1.5)) / apart, 2))
    assert values(points) == pytest.approx([value for value, _ in sorted(expected)], rel=1e-11)
    assert [point.multiplicity for point in points] == [count for _, count in sorted(expected)]


def test_the_equilibrium_is_followed_round_folds(ring):
    g, a, tau = 5, -3, 0.5  # i = x - (g + a) tanh(x) is S-shaped

    def mismatch(slope):
        omega = np.sqrt((a * slope) ** 2 - (g * slope - 1) ** 2)
        return 2 * tau * omega - np.arccos((1 - g * slope) / (a * slope))

    slope = brentq(mismatch, 0.3, 0.45)
    x = np.arccosh(slope**-0.5)
    points = ddehb.hopf_points(ring, "i", (-2, 2), {"g": g, "a": a, "k": 0, "tau": tau, "i": 2})
    assert min(abs(point.equilibrium[0] - x) for point in points) < 1e-10
    assert min(abs(point.equilibrium[0] + x) for point in points) < 1e-10


def test_a_point_is_a_result(hopf):
    assert repr(hopf).startswith("<HopfPoint: tau = 0.4708196289, omega = 3.872983346, ")
    assert "supercritical" in repr(hopf)
    assert pickle.loads(pickle.dumps(hopf)).parameters == {
        **hopf.model.parameters,
        "tau": hopf.value,
    }
    with pytest.raises(ValueError, match="read-only"):
        hopf.equilibrium[0] = 0


@pytest.mark.parametrize(
    ("parameter", "bounds", "controls", "message"),
    [
        ("tua", (0, 1), {}, "Did you mean 'tau'"),
        ("tau", 2, {}, "pair"),
        ("tau", (1, 1), {}, "finite range"),
        ("tau", (0, np.inf), {}, "finite"),
        ("tau", (-2, -1), {}, "delay"),
        ("tau", (0, 1), {"equilibrium": [1, 2]}, "equilibrium"),
        ("tau", (0, 1), {"max_step": 0}, "max_step"),
    ],
)
def test_bad_input(parameter, bounds, controls, message):
    with pytest.raises(ddehb.InputError, match=message):
        ddehb.hopf_points(model("mackey_glass"), parameter, bounds, **controls)


@pytest.mark.parametrize("remnant", [0, 1e-25])
def test_a_branch_starts_where_a_coupled_state_is_zero(remnant):
    text = "par tau=2\nx'=x*(1-delay(x,tau))-x*y\ny'=-y+0.1*x*y\nx(0)=.5\ninit y=.1"
    prey = ddehb.parse_ode(text).compile()
    (start,) = ddehb.hopf_points(prey, "tau", (1, 2))
    start = replace(start, equilibrium=start.equilibrium + np.array([0, remnant]))
    orbit = ddehb.continue_orbit(start, "tau", (1, 1.7)).orbits[-1]
    alone = ddehb.find_orbit(prey, {"tau": 1.7}, history=[0.5, 0])  # Hutchinson's equation
    assert orbit.period == pytest.approx(alone.period, rel=1e-6)
    assert np.abs(orbit(np.arange(7.0))[1]).max() < 1e-12

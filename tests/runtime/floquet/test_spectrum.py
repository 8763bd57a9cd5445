"""No exponent is missed, invented or doubled."""

import numpy as np
import pytest
from oscillators import exact_exponents, mismatch, ring, rotation, synchronous_guess
from scipy.special import lambertw

import ddehb
from ddehb.runtime.floquet import adaptation
from ddehb.runtime.floquet.monodromy.propagator import Propagator
from support import model


@pytest.mark.parametrize(
    ("size", "parameters", "count"),
    [
        pytest.param(1, {}, 30, id="many"),
        pytest.param(1, {"tau": 40, "k": 0.01}, 6, id="delay of ten periods"),
        pytest.param(1, {"tau": 0.01}, 6, id="short delay"),
        pytest.param(3, {}, 8, id="double exponents"),
        pytest.param(3, {"k": -0.2, "tau": 0.5}, 6, id="unstable"),
        pytest.param(10, {"tau": 0.3, "g": 2.0}, 6, id="coupled without delay"),
        pytest.param(40, {"tau": 0.3}, 6, id="crowded"),
    ],
)
def test_stuart_landau_rings_have_their_closed_form_spectrum(size, parameters, count):
    omega, radius = rotation(**parameters)
    guess = synchronous_guess(size, 1.001 * omega, 1.01 * radius)
    orbit = ddehb.find_orbit(ring(size), parameters, guess=guess)
    spectrum, exact = (
        ddehb.floquet(orbit, count),
        exact_exponents(size, omega, radius, **parameters),
    )
    assert (orbit.omega, orbit(0)[0]) == pytest.approx((omega, radius), rel=1e-11)
    assert len(spectrum) in (count, count + 1)
    assert mismatch(spectrum.exponents, exact) < 1e-8
    assert (np.diff(spectrum.exponents.real) <= 1e-12).all()
    assert spectrum.is_stable == (exact[0].real < 0)


def test_more_unstable_exponents_than_were_asked_for():
    parameters = {"k": -0.3, "tau": 0.3}
    omega, radius = rotation(**parameters)
    orbit = ddehb.find_orbit(ring(10), parameters, guess=synchronous_guess(10, omega, radius))
    spectrum = ddehb.floquet(orbit, 1)
    assert not spectrum.is_stable
    assert mismatch(spectrum.exponents, exact_exponents(10, omega, radius, **parameters)) < 1e-9


def test_the_trivial_multiplier_is_found_behind_strongly_unstable_ones():
    parameters = {"w": 3.415, "c": -1.269, "k": -1.608, "tau": 7.6766}
    omega, radius = rotation(**parameters, near=(7.5, 7.55))
    orbit = ddehb.find_orbit(ring(3), parameters, guess=synchronous_guess(3, omega, radius))
    exact = exact_exponents(3, omega, radius, **parameters)
    assert ddehb.floquet(orbit, 1).exponents == pytest.approx(exact[:1], rel=1e-9)


def test_a_faint_delayed_term_gives_exponents_far_below_rounding():
    # To leading order in k, the delay's exponents solve det(mu - A - k turn exp(-mu)) = 0.
    spectrum = ddehb.floquet(ddehb.find_orbit(ring(1), {"k": 1e-9}), 3)
    turn = np.array([[np.cos(1.5), np.sin(1.5)], [-np.sin(1.5), np.cos(1.5)]])
    copies = spectrum[1].exponent + 1.5j * np.arange(-6, 7)
    matrices = [mu * np.eye(2) + [[2, 0], [1, 0]] - 1e-9 * np.exp(-mu) * turn for mu in copies]
    assert abs(spectrum[1].multiplier) < 1e-40
    assert min(np.linalg.svd(matrix)[1][-1] for matrix in matrices) < 1e-5


def test_weak_attraction_matches_the_small_delta_limit():
    phases = np.arange(32) * np.pi / 16
    orbit = ddehb.find_orbit(
        model("kotani"), {"delta": 1e-5}, guess=(6.3, 1.1 * np.cos(phases)), tol=1e-8
    )
    exponents = ddehb.floquet(orbit, 3).exponents
    assert exponents[0] == pytest.approx(-8e-5 / (4 + np.pi**2), rel=1e-4)
    assert exponents[1].real == pytest.approx(2 / np.pi * lambertw(-np.pi / 2, 1).real, rel=1e-4)


@pytest.mark.parametrize("parameters", [{"tau": 0}, {"k": 0}])
def test_a_delay_that_drops_out_leaves_an_ode(parameters):
    assert ddehb.floquet(ddehb.find_orbit(ring(1), parameters)).exponents == pytest.approx([-2])


def test_coinciding_delays():
    same, near = (ddehb.find_orbit(model("two_neurons"), {"tau2": 0.2 + gap}) for gap in (0, 1e-9))
    np.testing.assert_allclose(
        ddehb.floquet(same).exponents, ddehb.floquet(near).exponents, rtol=1e-6
    )


def test_exponents_out_of_reach_are_left_out_loudly():
    orbit = ddehb.find_orbit(ring(1), {"tau": 1e-7})
    with pytest.warns(ddehb.AccuracyWarning, match="Only 1 of the 6"):
        spectrum = ddehb.floquet(orbit, 6)
    assert spectrum.exponents == pytest.approx([-2], rel=1e-6)
    assert spectrum.is_stable


@pytest.fixture(scope="module")
def saturated():
    text = "x'=y\ny'=-0.0712*y-0.07165*x-tanh(5.366*delay(x,tau))\npar tau=1.104\nx(0)=0.1\n"
    return ddehb.parse_ode(text).compile()


def test_false_modes_of_saturated_feedback_are_not_chased(saturated, monkeypatch):
    orbit, meshes, iterate = ddehb.find_orbit(saturated), [], adaptation.leading_subspace

    def watched(propagator, *arguments):
        meshes.append(len(propagator.edges))
        return iterate(propagator, *arguments)

    monkeypatch.setattr(adaptation, "leading_subspace", watched)
    assert ddehb.floquet(orbit).exponents == pytest.approx([-0.0402477], abs=1e-7)
    assert sum(meshes) < 10 * meshes[0]


def test_exponents_that_nobody_asked_for_get_a_note_and_no_warning(saturated):
    assert "Only 1 of the 6" in repr(ddehb.analyze(saturated))
    assert not ddehb.sweep(saturated, {"tau": [1.1]}).warnings.any()
    with pytest.warns(ddehb.AccuracyWarning, match="Only 1 of the 6"):
        ddehb.sweep(saturated, {"tau": [1.1]}, count=6)


def test_an_ode_lacks_only_exponents_that_it_has():
    dde = ddehb.parse_ode("x'=x*(1-x^2-y^2)-y\ny'=y*(1-x^2-y^2)+x\nz'=-1e9*z\ninit x=1.1\n")
    orbit = ddehb.find_orbit(dde)
    with pytest.warns(ddehb.AccuracyWarning, match="Only 1 of the 2 .* count=1"):
        ddehb.floquet(orbit, 6)
    assert ddehb.floquet(orbit, 1).exponents == pytest.approx([-2])


def test_a_stiff_ode_obeys_liouvilles_formula_and_a_series_withholds_its_curves():
    orbit = ddehb.find_orbit(model("van_der_pol_stiff"), {"k": 0}, method="harmonic")
    (mode,) = ddehb.floquet(orbit)
    mean_square = (np.abs(orbit.coefficients[0]) ** 2).sum()
    assert mode.exponent == pytest.approx(20 * (1 - mean_square), rel=1e-10)
    with pytest.raises(ddehb.PrecisionError, match="orders of magnitude"):
        ddehb.amplitude_response(mode)
    assert ddehb.phase_response(orbit).error < 1e-9


@pytest.fixture(scope="module")
def driven():
    """Hutchinson's equation, with a silent input s, and two linear states that it drives."""
    return ddehb.parse_ode(
        "x'=1.8*x*(1-delay(x,1))+s\ns'=-s*(1+x)\n"
        "u'=-a*u+w*v+1e6*delay(x,3)\nv'=-a*v-w*u+b*u\n"
        "par a=1,w=0,b=0\nx(0)=0.5\ns(0)=0.5\n"
    ).compile()


def test_silent_and_driven_states_add_only_their_own_exponents(driven):
    orbit = ddehb.find_orbit(driven)
    exponents = ddehb.floquet(orbit).exponents
    # x has mean 1, so s decays at the rate 2.
    assert exponents.real == pytest.approx(
        [-0.245646025777, -1, -1, -1.80745136999, -1.80745136999, -2], rel=1e-9
    )
    assert np.abs(orbit(1.0)[1]) < 1e-15
    z = ddehb.phase_response(orbit)
    times = np.linspace(0, 4, 9)
    adjoint = z.derivative()(times)[1] + z(times)[0] - (1 + orbit(times)[0]) * z(times)[1]
    assert np.abs(adjoint).max() < 1e-8


def test_a_silent_state_that_only_rounding_error_drives():
    dde = ddehb.parse_ode(
        "s=(x^2+y^2-1)/2\nx'=-s*x/2-2*y\ny'=-s*y/2+2*x\nw'=-1.01*w+s^2\ninit x=1.1\n"
    )
    spectrum = ddehb.floquet(ddehb.find_orbit(dde))
    assert spectrum.exponents == pytest.approx([-0.5, -1.01])
    np.testing.assert_allclose(
        [mode.eigenfunction(0) for mode in spectrum], [[1, 0, 0], [0, 0, 1]], atol=1e-12
    )


def test_steep_feedback_keeps_its_exponents_in_any_variable():
    plain = ddehb.parse_ode("x'=-x+2/(1+delay(x,2)^30)\nx(0)=0.3\n")
    logarithmic = ddehb.parse_ode("u'=-1+2*exp(-u)/(1+exp(30*delay(u,2)))\nu(0)=-1\n")
    first, second = (
        ddehb.floquet(ddehb.find_orbit(dde, tol=1e-7), 3) for dde in (plain, logarithmic)
    )
    assert abs(first[2].multiplier) < 1e-18
    np.testing.assert_allclose(first.exponents, second.exponents, rtol=1e-6)


def test_no_exponents_are_invented_when_feedback_is_off_for_a_whole_delay():
    # While x(t - 2) > 1/3 the equation is x' = -x, and that lasts so long that all history is lost.
    orbit = ddehb.find_orbit(ddehb.parse_ode("x'=-x+max(0,1-3*delay(x,2))\nx(0)=0.1\n"))
    assert (orbit.at_phase(np.linspace(0, 2 * np.pi, 999))[0] > 1 / 3).mean() * orbit.period > 2
    with pytest.warns(ddehb.AccuracyWarning, match="Only 0 of the 6"):
        assert ddehb.floquet(orbit, 6).is_stable


def test_a_fast_lightly_damped_mode_that_the_orbit_hardly_excites(driven):
    orbit = ddehb.find_orbit(driven, {"a": 0.01, "w": 80})
    mode = ddehb.floquet(orbit)[0]
    folded = abs(80 - orbit.omega * round(80 / orbit.omega))
    assert mode.exponent == pytest.approx(-0.01 + 1j * folded, rel=1e-9)
    assert 80 / orbit.omega < mode.eigenfunction.M


def test_a_defective_exponent_has_no_second_eigenfunction(driven):
    spectrum = ddehb.floquet(ddehb.find_orbit(driven, {"a": 0.1, "b": 1}))
    assert spectrum.exponents[:2] == pytest.approx([-0.1, -0.1])
    with pytest.raises(ddehb.PrecisionError, match="defective"):
        _ = spectrum[0].eigenfunction


def test_stability_at_a_bifurcation_is_doubted():
    start = ddehb.find_orbit(model("mackey_glass"), {"tau": 1.3})

    def orbit_at(tau):
        return ddehb.find_orbit(start.model, {"tau": tau}, guess=start)

    below, above = (
        ddehb.floquet(orbit_at(1.32492152576 + gap))[0].exponent.real for gap in (-1e-7, 1e-7)
    )
    orbit = orbit_at(1.32492152576 - 1e-7 * (above + below) / (above - below))
    assert orbit.period == pytest.approx(3.91964960807, rel=1e-10)
    with pytest.warns(ddehb.AccuracyWarning, match="is_stable"):
        assert ddehb.floquet(orbit)[0].multiplier == pytest.approx(-1, abs=1e-11)


def test_a_count_beyond_memory_is_refused_before_any_solution_is_followed(monkeypatch):
    orbit = ddehb.find_orbit(model("mackey_glass"))
    monkeypatch.setattr("ddehb.runtime.support.resources.memory", lambda: 5e8)
    assert len(ddehb.floquet(orbit, 20)) >= 20
    monkeypatch.setattr(Propagator, "sweep", None)
    with pytest.raises(ddehb.LimitError, match=r"GB of memory.*Lower `count`"):
        ddehb.floquet(orbit, 2000)

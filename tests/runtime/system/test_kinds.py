"""Orbits, exponents and responses with state-dependent, distributed and neutral delays."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import sympy as sp
from kinds import DECLARATIONS, GAMMA, analysis, c, compiled, declared, rate, s, shape, tau, x, y
from scipy.optimize import newton
from sympy import Derivative, Integral, oo

import ddehb
from ddehb import t
from ddehb.runtime.system.system import System
from support import model, reference

CUSPED = "state_position_control"
PLAIN = [name for name in DECLARATIONS if name != CUSPED]


def sixteen(curve):
    return curve(np.arange(16) * curve.period / 16)


@pytest.mark.parametrize("name", DECLARATIONS)
def test_reference_values(name):
    with pytest.warns(match="runs backwards") if name == CUSPED else nullcontext():
        result, expected = analysis(name), reference(f"kinds/{name}")
    orbit, spectrum = result.orbit, result.spectrum
    assert orbit.period == pytest.approx(expected["period"], rel=1e-10)
    assert spectrum.exponents[0] == pytest.approx(complex(*expected["exponents"][0]), abs=1e-8)
    for exponent in expected["exponents"]:
        assert np.abs(spectrum.exponents - complex(*exponent)).min() < 1e-8
    if "dT_dp" in expected:
        assert orbit.period_sensitivity()["p"] == pytest.approx(expected["dT_dp"], rel=1e-8)
    if "orbit" in expected:
        scaled = sixteen(result.amplitude_response) * spectrum[0].eigenfunction(0)[0]
        found = [sixteen(orbit), sixteen(result.phase_response), scaled]
        keys = "orbit", "phase_response", "amplitude_response_times_eigenfunction_0"
        assert np.array(found) == pytest.approx(np.array([expected[key] for key in keys]), abs=1e-9)


def test_a_gamma_kernel_against_its_closed_transform():
    result, n = analysis("gamma_hill"), 161
    times = np.arange(n) * result.orbit.period / n
    rates = 1j * result.orbit.omega * np.fft.fftfreq(n, 1 / n)

    def matrix(factors):
        return np.fft.ifft(factors[:, None] * np.fft.fft(np.eye(n), axis=0), axis=0).real

    def memory(mu):
        return matrix(np.exp(-1.5 * (mu + rates)) * (4 / (4 + mu + rates)) ** 3.5)

    def operator(mu):
        return matrix(mu + rates + 1) + (18 * heard**5 / (1 + heard**6) ** 2)[:, None] * memory(mu)

    heard = memory(0) @ result.orbit(times)[0]
    mu = newton(lambda mu: min(np.linalg.eigvals(operator(mu)), key=abs).real, -0.66, tol=1e-13)
    assert result.spectrum.exponents[0] == pytest.approx(mu, rel=1e-11)
    for curve, exponent in (result.phase_response, 0), (result.amplitude_response, mu):
        assert np.abs(curve(times)[0] @ operator(exponent)).max() < 1e-8


def test_cusped_responses_have_honest_errors():
    with pytest.warns(ddehb.AccuracyWarning, match=r"t - \(.*y\(t\).*\) runs backwards"):
        z, finer = (
            ddehb.phase_response(ddehb.find_orbit(compiled(CUSPED), M=M)) for M in (None, 8192)
        )
    phases = np.linspace(0, 2 * np.pi, 50_000)
    gaps = np.abs(z.at_phase(phases) - finer.at_phase(phases)).max(axis=1)
    assert z.error / 30 < (gaps / np.abs(finer.at_phase(phases)).max(axis=1)).max() < z.error


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in PLAIN[::2]),
        ("gamma_hill", {shape: 1}),
        ("gamma_hill", {shape: 0.4}),
    ],
)
def test_period_sensitivities_match_differences(name, changes):
    orbit = ddehb.find_orbit(compiled(name), changes, guess=analysis(name))
    for key, slope in orbit.period_sensitivity().items():
        moved = ({**orbit.parameters, key: orbit.parameters[key] + h} for h in (-1e-5, 1e-5))
        low, high = (ddehb.find_orbit(compiled(name), each, guess=orbit).period for each in moved)
        assert slope == pytest.approx((high - low) / 2e-5, rel=1e-7, abs=1e-9)


def test_a_gamma_kernel_of_whole_shape_is_a_linear_chain():
    text = "x'=3/(1+delay(w,1.5)^6)-x\nu'=4*(x-u)\nv'=4*(u-v)\nw'=4*(v-w)"
    text += "".join(f"\n{state}(0)=.5" for state in "xuvw")
    chain, kernel = ddehb.parse_ode(text), compiled("gamma_hill")
    first, second = ddehb.analyze(chain), ddehb.analyze(kernel, {shape: 3})
    assert second.spectrum.edge == pytest.approx(-4)
    assert "ends at Re mu = -4" in repr(second)
    assert second.spectrum.exponents == pytest.approx(
        first.spectrum.exponents[: len(second.spectrum)]
    )
    assert sixteen(second.phase_response)[0] == pytest.approx(
        sixteen(first.phase_response)[0], abs=1e-9
    )
    times = np.linspace(0, 30, 13)
    runs = [ddehb.simulate(m, times, p, tol=1e-10) for m, p in ((chain, {}), (kernel, {shape: 3}))]
    assert runs[1].x[0] == pytest.approx(runs[0].x[0], abs=1e-8)


@pytest.mark.parametrize(("name", "small"), [("window_logistic", 1e-6), ("state_logistic", 1e-12)])
def test_the_limit_is_a_constant_delay(name, small):
    constant = ddehb.analyze(model("hutchinson"), {"r": 2})
    result = ddehb.analyze(compiled(name), {"r": 2, tau: 1, c: small})
    assert result.spectrum.exponents == pytest.approx(constant.spectrum.exponents, abs=1e-9)
    for curve in "orbit", "phase_response", "amplitude_response":
        assert sixteen(getattr(result, curve)) == pytest.approx(
            sixteen(getattr(constant, curve)), abs=1e-8
        )


def test_a_neutral_spectrum_stops_at_its_crowd(tmp_path):
    result = analysis("neutral_van_der_pol")
    assert result.spectrum.edge == pytest.approx(np.log(0.2) / 2)
    assert len(ddehb.floquet(result.orbit, 20)) == 3
    assert "accumulate at Re mu = -0.804719" in repr(ddehb.load(result.save(tmp_path / "a.npz")))
    logistic = analysis("neutral_logistic")
    gains = 0.15 * logistic.orbit.at_phase(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    assert logistic.spectrum.edge == pytest.approx(np.log(gains).mean() / 1.2)


def test_an_unstable_crowd_makes_an_orbit_unstable():
    """The neutral term vanishes on the circle, and so leaves the orbit as it is."""
    gain, echo = 1 - x(t) ** 2 - y(t) ** 2, Derivative(x(t - 1), t) + y(t - 1)
    dde = ddehb.DDE({x: gain * x(t) - y(t) + c * echo, y: gain * y(t) + x(t)}, {c: 1.1})
    phases = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    spectrum = ddehb.floquet(ddehb.find_orbit(dde, guess=(6.3, [np.cos(phases), np.sin(phases)])))
    assert spectrum.edge == pytest.approx(np.log(1.1))
    assert not spectrum.is_stable


@pytest.mark.parametrize("name", PLAIN)
def test_a_simulation_stays_on_the_orbit(name):
    orbit = analysis(name).orbit
    run = ddehb.simulate(
        compiled(name), np.linspace(0, 2 * orbit.period, 9), history=orbit, tol=1e-10
    )
    assert run.x == pytest.approx(orbit(run.t), abs=1e-8)


def test_simulations_against_the_method_of_steps():
    z = ddehb.states("z")
    sides = {x: c * Derivative(x(t - 1), t), y: Integral(y(t - s), (s, 0, 1)), z: z(t - 1 - t / 2)}
    outputs = {"mean": Integral(y(t - s), (s, 0, 1))}
    dde = ddehb.DDE(sides, {c: -0.9}, {x: t, z: t**2}, initial={y: 1}, outputs=outputs)
    run = ddehb.simulate(dde, [0.5, 1, 2, 30.5], tol=1e-10)
    slopes = (-0.9) ** np.arange(1, 32)
    assert run.x[0, -1] == pytest.approx(slopes[:-1].sum() + slopes[-1] / 2, abs=1e-9)
    assert run.x[1, :2] == pytest.approx(np.cosh(run.t[:2]), rel=1e-9)
    assert run.output("mean")[:2] == pytest.approx(np.sinh(run.t[:2]), rel=1e-9)
    assert run.x[2, :3] == pytest.approx(2 * ((run.t[:3] / 2 - 1) ** 3 + 1) / 3, rel=1e-9)


def test_a_lag_that_turns_negative_is_named_with_its_time():
    dde = ddehb.DDE({x: -x(t - y(t)), y: -1}, history={x: 1, y: 2.5})
    with pytest.raises(ddehb.DomainError, match=r"delay y\(t\) turns negative at t = 2\.5,"):
        ddehb.simulate(dde, 5)


def test_a_nested_lag_may_follow_time_and_integrals():
    lag = 1 + c * sp.sin(sp.pi * t) + 0.1 * x(t - 0.5 - 0.1 * Integral(x(t - s) ** 2, (s, 0, 1)))
    dde = ddehb.DDE({x: -2 * sp.tanh(x(t - lag))}, {c: 0.15}, {x: 0.1})
    result = ddehb.analyze(dde)
    assert (result.orbit.period, result.orbit.forcing_period) == pytest.approx((4, 2))
    mode = result.spectrum[0]

    def kicked(time):
        return (
            result.orbit(time)
            + 1e-6 * (np.exp(mode.exponent * time) * mode.eigenfunction(time)).real
        )

    run = ddehb.simulate(dde, [7, 8], history=kicked, tol=1e-12)
    assert run.x == pytest.approx(kicked(run.t), abs=1e-10)


KERNELS = [  # all are the same integral of x
    Integral(rate * sp.exp(-rate * s) * x(t - tau - s), (s, 0, oo)),
    Integral(rate * sp.exp(rate * (tau - s)) * x(t - s), (s, tau, oo)),
    Integral(rate * sp.exp(rate * (s - t + tau)) * x(s), (s, -oo, t - tau)),
    Integral(rate * sp.exp(rate * (s + tau)) * x(t + s), (s, -oo, -tau)),
    Integral(sp.Heaviside(s - tau) * rate * sp.exp(rate * (tau - s)) * x(t - s), (s, 0, oo)),
    Integral(rate * sp.exp(-rate * s) * (x(t - tau - s) - x(t)), (s, 0, oo)) + x(t),
]


def test_an_integral_may_be_written_in_any_usual_way():
    states = ddehb.states(f"u0:{len(KERNELS)}")
    sides = {x: -2 * sp.tanh(KERNELS[0])} | {
        u: k - u(t) for u, k in zip(states, KERNELS, strict=True)
    }
    dde = pickle.loads(pickle.dumps(ddehb.DDE(sides, {rate: 5, tau: 1}, {x: 0.1})))
    run = ddehb.simulate(dde, np.linspace(0, 6, 7), {tau: 0.8})
    assert run.x[2:] == pytest.approx(np.tile(run.x[1], (len(KERNELS) - 1, 1)), abs=1e-9)


def test_phases_coupled_through_a_window_lock():
    def pull(other, own):
        return 1 + c * Integral(sp.sin(other(t - s) - own(t)), (s, 0, 1))

    orbit = ddehb.find_orbit(ddehb.DDE({x: pull(y, x), y: pull(x, y)}, {c: 0.5}, {x: 0.3}))
    assert orbit.winding == (1, 1)
    assert orbit.omega == pytest.approx(1 + 0.5 * (np.cos(orbit.omega) - 1) / orbit.omega)


@pytest.mark.parametrize(
    ("kernel", "transform"),
    [
        (GAMMA, lambda z: (1 + z / 4) ** -0.3),
        (
            sp.Max(0, 1 - sp.Abs(s - tau)),
            lambda z: np.exp(-1.5 * z) * (2 * np.sinh(z / 2) / z) ** 2,
        ),
    ],
)
def test_transforms_of_singular_and_kinked_kernels(kernel, transform):
    dde = ddehb.DDE({x: Integral(kernel * x(t - s), (s, 0, oo))}, {shape: 0.3, rate: 4, tau: 1.5})
    (density,) = System.of(dde.compile()).delays.densities
    rates = np.array([1e-3, 1j, -2 + 3j, 7 - 40j, 3e4j])
    assert density.transform(rates) == pytest.approx(transform(rates), abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({rate: -1}, "not finite|does not fall"), ({shape: -0.5}, "no finite integral")],
)
def test_a_kernel_without_an_integral_is_refused(changes, words):
    with pytest.raises(ddehb.ModelError, match=words):
        ddehb.simulate(compiled("gamma_hill"), 1, {shape: 2} | changes)


def test_a_forcing_may_not_outgrow_a_kernel():
    with pytest.raises(ddehb.InputError, match="changes the kernel"):
        ddehb.simulate(compiled("gamma_hill"), 2, forcing={rate: lambda time: -3.5}, max_step=1)


def test_ode_files_have_both_kinds():
    varying = ddehb.parse_ode("x'=1.75*x*(1-delay(x,tau+c*x))\npar tau=0.9,c=0.1\nx(0)=0.5")
    assert ddehb.find_orbit(varying).period == pytest.approx(
        analysis("state_logistic").orbit.period
    )
    text = "x'=3/(1+delay(u,1.5)^6)-x\nu=int[.5]{k*t^3*exp(-4*t)#x}  # a comment\nx(0)=0.5\npar k=1"
    gamma = ddehb.parse_ode(text, {"k": float(4**3.5 / sp.gamma(3.5))})
    expected = analysis("gamma_hill").orbit
    assert ddehb.find_orbit(gamma, guess=expected).period == pytest.approx(
        expected.period, rel=1e-11
    )


def test_a_mesh_is_refused_by_name():
    with pytest.raises(ddehb.InputError, match="mesh takes only constant delays"):
        ddehb.find_orbit(compiled("state_logistic"), method="mesh")


@pytest.mark.parametrize("name", ["state_logistic", "window_logistic", "neutral_logistic"])
def test_built_modules_sweeps_and_many_harmonics(name, tmp_path):
    path, expected = declared(name).build(tmp_path), analysis(name)
    value = expected.orbit.parameters["r"]
    assert ddehb.sweep(path, {"r": [value]}, workers=1).periods == pytest.approx(
        [expected.orbit.period]
    )
    fine = ddehb.analyze(path, M=3000, count=1)
    assert sixteen(fine.phase_response) == pytest.approx(sixteen(expected.phase_response), abs=1e-9)

"""Rotating and modulated waves of the Lang-Kobayashi laser, against DDE-BifTool and JiTCDDE."""

import json
import pickle
from functools import cache

import numpy as np
import pytest

import ddehb
from ddehb._cli import main

# The detuning w only adds itself to the rotation frequency.
LASER = """
    f=w*100-0.5
    u'=n*(u-4*v)-w*v+k*(cos(f)*delay(u,100)-sin(f)*delay(v,100))
    v'=n*(v+4*u)+w*u+k*(sin(f)*delay(u,100)+cos(f)*delay(v,100))
    n'=0.005*(0.1-n-(2*n+1)*(u^2+v^2))+p
    par k=0.005,p=0,w=0
    init u=0.3
"""
POLAR = """
    r'=n*r+k*delay(r,100)*cos(delay(f,100)-f-0.5)
    f'=4*n+k*delay(r,100)/r*sin(delay(f,100)-f-0.5)
    n'=0.005*(0.1-n-(2*n+1)*r^2)+p
    par k=0.005,p=0
    init r=0.3
"""
PERIOD, FREQUENCY = 186.1849498609318, -0.008891947263298864
EXPONENTS = [
    -0.004853708451893361 + 0.016873504845243192j,
    -0.014563614135317761 + 0.016873504845243192j,
    -0.02378459866178003 + 0.008905248008853684j,
]


@cache
def compiled(text=LASER):
    return ddehb.parse_ode(text, rotations=[("u", "v")] * (text == LASER)).compile()


@cache
def wave():
    return ddehb.find_orbit(compiled())


@pytest.mark.parametrize("method", ["harmonic", "mesh"])
@pytest.mark.parametrize("text", [LASER, POLAR], ids=["pair", "angle"])
def test_the_modulated_wave(text, method):
    result = ddehb.analyze(compiled(text), method=method)
    assert result.orbit.period == pytest.approx(PERIOD, rel=1e-10)
    assert result.orbit.rotation_frequency == pytest.approx(FREQUENCY, rel=1e-10)
    assert result.spectrum.exponents[:3] == pytest.approx(EXPONENTS, rel=1e-8)
    assert result.orbit.period_sensitivity()["p"] == pytest.approx(-131475.62973424935, rel=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_both_responses_against_pulses_in_jitcdde():
    jitcdde, symengine = pytest.importorskip("jitcdde"), pytest.importorskip("symengine")
    orbit, x, t, pushes = wave(), jitcdde.y, jitcdde.t, symengine.symbols("a b c")
    pulse, c, s = symengine.exp(-(((t - 60) / 10) ** 2)), np.cos(0.5), -np.sin(0.5)
    u, v, n, old_u, old_v = x(0), x(1), x(2), x(0, t - 100), x(1, t - 100)
    rates = [
        n * (u - 4 * v) + 0.005 * (c * old_u - s * old_v),
        n * (v + 4 * u) + 0.005 * (s * old_u + c * old_v),
        0.005 * (0.1 - n - (2 * n + 1) * (u**2 + v**2)),
    ]
    sides = [rate + push * pulse for rate, push in zip(rates, pushes, strict=True)]
    dde = jitcdde.jitcdde(sides, control_pars=pushes, max_delay=100, verbose=False)
    dde.compile_C(simplify=False)
    late, during = 4000 + np.linspace(0, PERIOD, 16), np.linspace(0, 120, 241)

    def in_frame(values, times):
        pair = (values[0] + 1j * values[1]) * np.exp(-1j * FREQUENCY * times)
        return np.array([pair.real, pair.imag, values[2]])

    def run(push):
        dde.purge_past()
        for time in np.linspace(-101, 0, 203):
            before, now, after = orbit.in_fixed_frame(time + np.array([-1e-3, 0, 1e-3])).T
            dde.add_past_point(time, now, (after - before) / 2e-3)
        dde.set_parameters(*push)
        dde.set_integration_parameters(atol=1e-13, rtol=1e-11, first_step=0.1, max_step=1)
        dde.initial_discontinuities_handled = True
        return in_frame(np.array([dde.integrate(time) for time in late]).T, late)

    turn = np.array([-orbit(late)[1], orbit(late)[0], 0 * late])
    modes = np.array([orbit.derivative()(late).ravel() / orbit.omega, turn.ravel()]).T
    curves = ddehb.phase_response(orbit), ddehb.rotation_response(orbit)
    for push in np.diag([1e-6, 1e-6, 1e-7]):
        measured = np.linalg.lstsq(modes, (run(push) - run(-push)).ravel() / 2)[0]
        forcing = in_frame(np.outer(push, np.exp(-(((during - 60) / 10) ** 2))), during)
        expected = [(curve(during) * forcing).sum() * during[1] for curve in curves]
        assert measured == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["harmonic", "mesh"])
def test_a_branch_passes_through_zero_frequency(method):
    branch = ddehb.continue_orbit(wave(), "w", (0, 0.02), method=method, max_step=0.004)
    frequencies = [orbit.rotation_frequency for orbit in branch.orbits]
    assert branch.values[-1] == 0.02
    assert frequencies == pytest.approx(FREQUENCY + branch.values, abs=1e-9)
    (still,) = branch.at(-FREQUENCY)
    assert still.rotation_frequency == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("text", [LASER, POLAR], ids=["pair", "angle"])
def test_a_rotating_wave_becomes_modulated_at_a_hopf_point(text):
    model = compiled(text)
    (hopf,) = ddehb.hopf_points(model, "k", (0.001, 0.005))
    steady = ddehb.find_orbit(model, {"k": 0.003}, origin=1)
    for k, rate in ((0.003, steady.rotation_frequency), (hopf.value, hopf.rotation_frequency)):
        lag = -0.5 - 100 * rate
        assert rate == pytest.approx(k * (np.sin(lag) - 4 * np.cos(lag)), rel=1e-10)
    assert ddehb.rotation_response(steady)(1) == pytest.approx(-ddehb.phase_response(steady)(1))
    (torus,) = ddehb.continue_orbit(steady, "k", (0.003, 0.0035), max_step=1e-4).bifurcations
    assert hopf.value == pytest.approx(torus.value, rel=1e-8)
    last = ddehb.continue_orbit(hopf, "k", (0.001, 0.005)).orbits[-1]
    assert (last.period, last.rotation_frequency) == pytest.approx((PERIOD, FREQUENCY), rel=1e-7)


def test_phases_that_drift_apart():
    orbit = ddehb.find_orbit(compiled("a'=1+0.1*sin(b-a)\nb'=2+0.3*sin(a-b)"))
    beat = np.sqrt(1 - 0.4**2)
    assert orbit.winding == (0, 1)
    assert (orbit.omega, orbit.rotation_frequency) == pytest.approx((beat, (5 - beat) / 4))


def test_simulations_files_sweeps_and_guesses(tmp_path):
    model, orbit = compiled(), wave()
    run = ddehb.simulate(model, 800, history=orbit, tol=1e-10)
    assert run.x[:, -1] == pytest.approx(orbit.in_fixed_frame(800), abs=1e-7)
    saved = ddehb.load(ddehb.analyze(model, guess=run, count=1).save(tmp_path / "laser.npz"))
    swept = ddehb.load(ddehb.sweep(model, {"w": [0, 0.01]}, workers=1).save(tmp_path / "w.npz"))
    for other in (saved.orbit, swept.orbits[0], ddehb.find_orbit(model, guess=saved)):
        assert other.in_fixed_frame(800) == pytest.approx(orbit.in_fixed_frame(800), abs=1e-9)
    assert swept.orbits[1].rotation_frequency == pytest.approx(FREQUENCY + 0.01)


def test_the_reduction_takes_only_what_no_frame_changes():
    orbit, push = wave(), {"n": lambda t: 1e-8 * np.sin(0.03 * t) * (t < 300)}
    reduction = ddehb.phase_amplitude_reduction(orbit)
    full = ddehb.simulate(compiled(), 3000, history=orbit, forcing=push, breaks=[300], tol=1e-11)
    reduced, free = reduction.simulate(push, 3000, breaks=[300]), orbit(3000)[2]
    assert reduced.x[2, -1] - free == pytest.approx(full.x[2, -1] - free, rel=1e-2)
    for attempt in (
        lambda: reduction.simulate({"u": np.cos}, 1),
        lambda: reduction.coordinates(orbit),
        lambda: ddehb.entrainment(orbit, {"v": np.cos}),
        lambda: ddehb.phase_amplitude_reduction(orbit, order=2),
        lambda: ddehb.interaction_function(orbit, lambda own, other: other),
    ):
        with pytest.raises(ddehb.Error, match="modulated wave"):
            attempt()


def test_the_command_suggests_and_takes_the_declaration(tmp_path, capsys):
    (path := tmp_path / "model.ode").write_text(LASER)
    assert main(["analyze", str(path)])
    assert "--rotations u,v" in " ".join(capsys.readouterr().err.split())
    assert not main(["analyze", str(path), "--rotations", "u,v", "--json"])
    assert json.loads(capsys.readouterr().out)["rotation_frequency"] == pytest.approx(FREQUENCY)


@pytest.mark.parametrize(
    ("text", "rotations", "message"),
    [
        (LASER, [("u", "n")], "not a symmetry"),
        (LASER.replace("-w*v", "-w*v+p"), [("u", "v")], "leave their defaults"),
        (LASER, [("u", "q")], "no equation"),
        (LASER, [("u", "v"), "v"], "twice"),
        (LASER, "uv", "list of pairs"),
    ],
)
def test_a_wrong_declaration_is_refused(text, rotations, message):
    with pytest.raises(ddehb.ModelError, match=message):
        ddehb.parse_ode(text, rotations=rotations)


def test_a_pickle_keeps_the_declaration():
    dde = pickle.loads(pickle.dumps(ddehb.parse_ode(LASER, rotations=[("u", "v")])))
    assert dde.compile().description.rotations == ((0, 1),)


def test_a_branch_of_steady_waves_ends_where_they_stand_still():
    text = "u'=u*(1-u^2-v^2)-w*v\nv'=v*(1-u^2-v^2)+w*u\npar w=1\ninit u=1"
    wave = ddehb.find_orbit(ddehb.parse_ode(text, rotations=[("u", "v")]))
    branch = ddehb.continue_orbit(wave, "w", (-1, 1))
    assert (branch.ends[0].kind, branch.ends[0].value) == (
        "unbounded_period",
        pytest.approx(0, abs=0.01),
    )
    assert [orbit.rotation_frequency for orbit in branch.orbits] == pytest.approx(branch.values)

"""What holds for every function and every result alike."""

import inspect
import pickle

import numpy as np
import pytest
import sympy as sp

import ddehb
from ddehb import t
from ddehb._cli import main
from support import MODELS, model

ODE = MODELS / "mackey_glass.ode"
CHANGE = {"gamma": 1.05}
SOLVERS = {
    "find_orbit": lambda source: ddehb.find_orbit(source, CHANGE).period,
    "analyze": lambda source: ddehb.analyze(source, CHANGE, count=1).orbit.period,
    "simulate": lambda source: ddehb.simulate(source, 3, CHANGE).x[0, -1],
    "hopf_points": lambda source: ddehb.hopf_points(source, "tau", (0, 1), CHANGE)[0].value,
    "equilibria": lambda source: ddehb.equilibria(source, CHANGE)[0].state[0],
    "sweep": lambda source: ddehb.sweep(source, {"tau": [1]}, CHANGE, count=1).periods[0],
}


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_takes_every_kind_of_model(name, tmp_path):
    dde = ddehb.read_ode(ODE)
    expected = SOLVERS[name](dde.compile())
    for source in (dde, ODE, str(ODE), dde.build(tmp_path)):
        assert SOLVERS[name](source) == expected


def test_those_are_all_the_functions_that_take_a_model():
    functions = filter(inspect.isfunction, (getattr(ddehb, name) for name in ddehb.__all__))
    takers = {f.__name__ for f in functions if "model" in inspect.signature(f).parameters}
    assert takers == set(SOLVERS)


def test_a_path_may_be_given_by_keyword_and_as_a_guess(tmp_path):
    saved = ddehb.analyze(ODE, count=1).save(tmp_path / "saved.npz")
    orbit = ddehb.find_orbit(model=ODE, guess=saved)
    assert orbit.period == pytest.approx(ddehb.load(saved).orbit.period, rel=1e-10)


def test_an_ode_file_is_not_taken_for_a_built_module():
    with pytest.raises(ddehb.InputError, match="read_ode"):
        ddehb.load_model(ODE)


@pytest.fixture(scope="module")
def results():
    compiled = model("mackey_glass")
    result = ddehb.analyze(compiled, count=1)
    orbit = result.orbit
    branch = ddehb.continue_orbit(orbit, "tau", (1, 1.4), max_step=0.1)
    reduction = ddehb.phase_amplitude_reduction(orbit)
    H = ddehb.interaction_function(orbit, np.subtract)
    points = ddehb.hopf_points(compiled, "tau", (0, 1))
    tongues = ddehb.entrainment(orbit, {"x": np.cos}, breaks=[])
    cusp = ddehb.parse_ode("par a=0,b=1\nx'=a+b*x-x^3\ninit x=1")
    rests = ddehb.continue_equilibrium(ddehb.equilibria(cusp)[0], "a", (-1, 1))
    folds = ddehb.continue_bifurcation(rests.bifurcations[0], "b", (-1, 1))
    return [
        *(result, orbit, result.spectrum, result.spectrum[0], result.phase_response),
        *(branch, *branch.bifurcations, *branch.ends, points, *points, points.followed),
        *(ddehb.simulate(compiled, 1), ddehb.sweep(compiled, {"tau": [1]}, count=1)),
        *(reduction, reduction.simulate(None, 1), reduction.coordinates(orbit)),
        *(H, H.derivative(), *ddehb.locked_states(H), H.synchrony(np.ones((2, 2)))),
        *(tongues, *tongues.locked_states(0.01, frequency=orbit.omega), ddehb.locked_states(H)),
        *(rests, *rests.bifurcations, folds, *folds.bifurcations),
        ddehb.pulse_response(orbit, {"x": 0.1}, 0.1, phases=8),
        ddehb.phase_diffusion(orbit, {"x": 0.01}),
    ]


def test_the_results_are_exactly_the_public_classes(results):
    classes = filter(inspect.isclass, (getattr(ddehb, name) for name in ddehb.__all__))
    public = {kind for kind in classes if not issubclass(kind, Exception)}
    assert set(map(type, results)) == public - {ddehb.DDE, ddehb.Model}


def test_every_result_is_immutable_pickles_and_shows_briefly(results):
    for result in results:
        with pytest.raises(AttributeError):
            result.period = 0
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert len(repr(result).splitlines()) < 25
        assert result._repr_html_().startswith("<table>")


def test_a_declaration_gives_back_what_it_was_given():
    x, y = ddehb.states("x y")
    tau = sp.Symbol("tau")
    extras = {"history": {y: sp.cos(t)}, "initial": {x: tau}, "outputs": {"lagged": x(t - tau)}}
    dde = ddehb.DDE({x: y(t), y: -x(t - tau)}, {tau: 1}, **extras)
    assert {name: getattr(dde, name) for name in extras} == extras
    assert ddehb.DDE(dde.equations, dde.parameters, dde.history).history == dde.history


def test_load_opens_the_folder_of_a_sweep(tmp_path):
    ddehb.sweep(model("mackey_glass"), {"tau": [1]}, count=1, out=f"{tmp_path}/new/")
    folder = tmp_path / "new"
    swept = ddehb.load(folder, kind=ddehb.Sweep)
    (folder / "sweep.npz").rename(folder / "mackey_glass_sweep.npz")  # as the command names it
    assert ddehb.load(folder).periods == swept.periods
    with pytest.raises(ddehb.FileFormatError, match="holds a Sweep"):
        ddehb.load(folder, kind=ddehb.Branch)
    with pytest.raises(ddehb.InputError, match="must be a class"):
        ddehb.load(folder, kind="sweep")
    swept.save(folder / "other_sweep.npz")
    with pytest.raises(ddehb.FileFormatError, match="several sweeps"):
        ddehb.load(folder)


def test_a_branch_takes_its_origin_from_the_command_line(tmp_path):
    words = "tau", "8", "8.1", "--max-step", "0.1", "--origin", "y", "--out", str(tmp_path)
    assert main(["continue", str(MODELS / "cortico_thalamic.ode"), *words]) == 0
    branch = ddehb.load(tmp_path / "cortico_thalamic_branch.npz")
    assert {orbit.origin for orbit in branch.orbits} == {"y"}

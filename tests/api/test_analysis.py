import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import ddehb
from ddehb._models import resolve_model
from support import MODELS, model, reference, relative_error

CORTICO = MODELS / "cortico_thalamic.ode"


@pytest.mark.parametrize("name", ["cortico_thalamic", "mackey_glass"])
def test_one_call_gives_the_reference_values(analysis, name):
    result, expected = analysis(name), reference(name)
    assert result.orbit.period == pytest.approx(expected["period"], rel=1e-10)
    assert result.spectrum[0].exponent == pytest.approx(complex(*expected["exponents"][0]), 1e-8)
    phases = np.arange(16) * np.pi / 8
    assert relative_error(result.phase_response.at_phase(phases), expected["phase_response"]) < 1e-8
    own = ddehb.amplitude_response(result.spectrum[0])
    assert np.array_equal(result.amplitude_response.coefficients, own.coefficients)


def test_every_form_of_model_is_accepted(built):
    stem = built.with_name("cortico_thalamic")
    for source in (CORTICO, str(CORTICO), ddehb.read_ode(CORTICO), built, str(built), stem):
        period = ddehb.analyze(source, count=1).orbit.period
        assert period == pytest.approx(reference("cortico_thalamic")["period"], rel=1e-10)


def test_controls_reach_the_solvers():
    result = ddehb.analyze(CORTICO, {"TAU": 8.5}, M=30, origin="y", count=1, history={"x": 0.1})
    orbit = result.orbit
    assert (orbit.M, orbit.origin, orbit.parameters["tau"]) == (30, "y", 8.5)
    assert len(result.spectrum) == 1


def test_changing_a_parameter_of_a_file_never_recompiles():
    assert resolve_model(CORTICO, {"tau": 8.5, "alpha": 0})[0] is model("cortico_thalamic")


def test_switching_a_stimulus_off_compiles_once(circle):
    slow, fast = (ddehb.analyze(circle, {"amp": 0, "omega": w}).orbit for w in (1, 3))
    assert slow.model is fast.model
    assert (slow.omega, fast.omega) == pytest.approx((1, 3), rel=1e-10)


def test_a_parameter_that_shapes_the_equations_can_be_set(tmp_path):
    path = tmp_path / "summed.ode"
    path.write_text("x'=r*x*(1-delay(x,1)*sum(1,n)of(i'))\npar r=1,n=1\nx(0)=0.2\n")
    orbit = ddehb.analyze(path, {"N": 2, "r": 1.8}).orbit
    assert orbit.coefficients[0, orbit.M] == pytest.approx(1 / 3)  # the mean of x'/x is zero


def test_a_file_warns_once_however_often_it_is_read(circle, monkeypatch):
    monkeypatch.setattr(ddehb.DDE, "compile", lambda dde: dde)
    circle.write_text("x'=-delay(x,1)+a*sin(t)+2^3^b\npar a=1,b=2\n")
    with pytest.warns(ddehb.ModelWarning) as caught:
        resolve_model(circle, {"a": 0, "b": 1})
    assert len(caught) == 1


def test_a_result_or_its_file_is_a_guess(tmp_path):
    """Only a guess leads to the unstable orbit inside the chaos."""
    result = None
    for tau in (1.2, 1.4, 1.6, 1.8):
        result = ddehb.analyze(model("mackey_glass"), {"tau": tau}, guess=result, count=1)
    path = result.save(tmp_path / "near.npz")
    for guess in (result, ddehb.load(path), path, str(path)):
        found = ddehb.analyze(model("mackey_glass"), {"tau": 2}, guess=guess, count=1)
        assert found.orbit.period == pytest.approx(5.2489912631959, rel=1e-10)
        assert not found.spectrum.is_stable
    orbit = ddehb.find_orbit(model("mackey_glass"), {"tau": 2}, guess=ddehb.load(path))
    assert orbit.period == pytest.approx(5.2489912631959, rel=1e-10)


def test_curves_beyond_double_precision_leave_the_rest(contracting):
    assert contracting.amplitude_response is None
    assert contracting.phase_response.error < 1e-8
    assert contracting.spectrum[0].exponent < -30
    assert "not available" in repr(contracting)


def test_an_empty_spectrum_leaves_the_rest(analysis, monkeypatch, tmp_path):
    empty = replace(analysis("mackey_glass").spectrum, _modes=())
    monkeypatch.setattr("ddehb._analysis.floquet", lambda orbit, count: empty)
    with pytest.warns(ddehb.AccuracyWarning, match="no amplitude response"):
        result = ddehb.load(ddehb.analyze(model("mackey_glass")).save(tmp_path / "empty.npz"))
    assert (len(result.spectrum), result.amplitude_response) == (0, None)
    assert [len(ax.lines) for ax in result.plot().axes] == [1, 1, 0, 0]
    assert result.to_csv(tmp_path / "empty.csv").read_text().startswith("t,theta,x,z_x\n")
    assert "not available" in result._repr_html_()


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (CORTICO, {"parameters": {"tua": 1}}, "Did you mean 'tau'"),
        (CORTICO, {"parameters": [1]}, "mapping"),
        (CORTICO, {"parameters": {"tau": np.zeros(2)}}, "finite real number"),
        (CORTICO, {"count": 0}, "count"),
        (CORTICO, {"guess": "absent.npz"}, "absent.npz"),
        ("absent.ode", {}, "absent.ode"),
        ("absent.so", {}, "absent.so"),
        ("saved.npz", {}, "ddehb.load"),
        ("x'=-delay(x,1)\ndone", {}, "parse_ode"),
        (3, {}, "int"),
    ],
)
def test_bad_input_is_named(source, arguments, message):
    with pytest.raises(ddehb.Error, match=message):
        ddehb.analyze(source, **arguments)


def test_a_result_is_immutable_and_prints_briefly(analysis):
    result = analysis("cortico_thalamic")
    with pytest.raises(FrozenInstanceError):
        result.orbit = None
    for text in (repr(result), result._repr_html_()):
        assert all(part in text for part in ("31.431057", "-0.0029562", "tau = 8", "stable"))
    assert len(repr(result).splitlines()) < 30


def test_names_are_text_in_a_notebook(analysis):
    result = analysis("mackey_glass")
    html = replace(result, orbit=replace(result.orbit, name="<b>", origin="<i>"))._repr_html_()
    assert "<table>" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_results_pickle_into_a_spawned_process(analysis, tmp_path):
    result = analysis("mackey_glass")
    loaded = ddehb.load(result.save(tmp_path / "result.npz"))
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(result)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(ddehb.analyze, result.orbit.model, {"tau": 1.1}, guess=result).result()
        period = pool.submit(operator.attrgetter("orbit.period"), loaded).result()
    assert period == result.orbit.period
    here = ddehb.analyze(model("mackey_glass"), {"tau": 1.1})
    phases = np.arange(7.0)
    mine, theirs = (r.spectrum[1].eigenfunction.at_phase(phases) for r in (here, there))
    assert relative_error(theirs, mine) < 1e-8

"""A branch as a result: its orbits, figures and files, and the command."""

import csv
import json
import pickle
import runpy

import numpy as np
import pytest
from matplotlib import pyplot

import ddehb
from ddehb._cli import main
from ddehb._io.archive import read_archive, write_archive
from support import EXAMPLES, MODELS, STORED, reference, relative_error

SAMPLE = STORED / "branch_v1.npz"
MACKEY_GLASS = str(MODELS / "mackey_glass.ode")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_orbits_are_ordinary_orbits(branch):
    (orbit,), expected = branch.at(1), reference("mackey_glass")
    times = np.arange(16) * orbit.period / 16
    assert relative_error(orbit(times), expected["orbit"]) < 1e-9
    assert relative_error(ddehb.phase_response(orbit)(times), expected["phase_response"]) < 1e-8
    for i in (0, 15, -1):
        orbit = branch.orbits[i]
        exact = ddehb.find_orbit(orbit.model, orbit.parameters, guess=orbit, tol=1e-8)
        assert relative_error(orbit(times), exact(times)) < 1e-8
        assert orbit(0) == pytest.approx(branch.maxima[i])
        assert ddehb.floquet(orbit).exponents[:3] == pytest.approx(branch.exponents[i], rel=1e-6)
        assert ddehb.phase_response(orbit).error < 1e-6


def test_a_branch_is_immutable_and_pickles(branch):
    copy = pickle.loads(pickle.dumps(branch))
    assert isinstance(copy, ddehb.Branch)
    assert copy.at(1.1)[0].period == branch.at(1.1)[0].period
    assert "period_doubling  1.324921526" in repr(copy)
    for array in (copy.values, copy.exponents, copy.amplitudes, copy.is_stable):
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        branch.values = None


def test_save_and_load(folded, tmp_path):
    loaded = ddehb.load(folded.save(tmp_path / "branch.npz"))
    assert repr(loaded) == repr(folded)
    for name in ("values", "periods", "amplitudes", "is_stable", "exponents"):
        assert np.array_equal(getattr(loaded, name), getattr(folded, name), equal_nan=True)
    assert loaded.phase_responses[-1](1.0) == pytest.approx(folded.phase_responses[-1](1.0))
    assert repr(ddehb.load(loaded.save(tmp_path / "again.npz"))) == repr(folded)
    assert "along the branch" in loaded.plot_phase_response().axes[0].get_ylabel()
    with pytest.raises(ddehb.InputError, match="read from a file"):
        loaded.at(0.5)


def test_the_stored_first_version_still_opens():
    loaded = ddehb.load(SAMPLE)
    assert (loaded.parameter, loaded.states) == ("tau", ("x",))
    assert (loaded.values[0], loaded.values[-1]) == (1, 1.5)
    assert loaded.periods[0] == pytest.approx(reference("mackey_glass")["period"], rel=1e-8)
    assert loaded.bifurcations[0].value == pytest.approx(1.32492152576, abs=1e-8)
    z = loaded.phase_responses[0].at_phase(np.arange(16) * np.pi / 8)
    assert relative_error(z, reference("mackey_glass")["phase_response"]) < 1e-5
    assert loaded.is_stable.tolist() == (loaded.values < 1.3249).tolist()
    assert len(loaded.plot().axes) == 2


@pytest.mark.parametrize(
    ("version", "change"),
    [
        (3, {}),
        (1, {"orbits": []}),
        (1, {"parameter": "nobody"}),
        (1, {"ends": [{"kind": "lost", "value": 0, "period": 1, "message": ""}] * 2}),
        (1, {"phase_responses": [None]}),
    ],
)
def test_later_and_damaged_files_are_refused(tmp_path, version, change):
    stored = read_archive(SAMPLE)
    write_archive(tmp_path / "bad.npz", "branch", version, stored.header | change, stored.arrays)
    with pytest.raises(ddehb.FileFormatError):
        ddehb.load(tmp_path / "bad.npz")


def test_the_diagram_changes_its_line_at_the_bifurcation(branch):
    _, ax = pyplot.subplots()
    assert branch.plot(ax=ax, state="x") is ax.figure
    lines = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert lines["stable"][0] == lines["Hopf"][0] == branch.ends[0].value
    assert lines["stable"][-1] == lines["unstable"][0] == branch.bifurcations[0].value
    with pytest.raises(ddehb.InputError):
        branch.plot(state="y")


def test_the_command_writes_its_files(tmp_path, capsys):
    words = ["continue", MACKEY_GLASS, "tau", "-1e-3", "2", "--hopf", "--max-step", "0.2"]
    assert main([*words, "--json", "--out", str(tmp_path)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["bifurcations"][0]["value"] == pytest.approx(1.32492152576, abs=1e-8)
    with (tmp_path / "mackey_glass_branch.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["period"]) for row in rows] == report["periods"]
    assert ddehb.load(tmp_path / "mackey_glass_branch.npz").values.tolist() == report["values"]
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 2


def test_the_command_switches_to_the_doubled_branch(capsys):
    assert main(["continue", MACKEY_GLASS, "tau", "1", "1.7", "--doublings", "1"]) == 0
    assert "half their period at tau = 1.324921526" in capsys.readouterr().out


def test_the_command_falls_back_on_a_hopf_point(capsys):
    assert main(["continue", MACKEY_GLASS, "tau", "0.1", "0.6", "--set", "tau=0.2"]) == 0
    assert "Hopf points at tau = 0.4708196289" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["tua", "0", "2"], "Did you mean"),
        (["tau", "0", "0.3"], "no Hopf point"),
        (["tau", "0", "1", "--hopf", "2"], "from 1 to 1"),
    ],
)
def test_the_command_explains_a_failure(capsys, words, message):
    assert main(["continue", MACKEY_GLASS, *words]) == 1
    assert message in capsys.readouterr().err


def test_the_example(tmp_path, capsys):
    runpy.run_path(str(EXAMPLES / "continuation.py"))["main"](tmp_path)
    assert "multiplier -2.18839021" in capsys.readouterr().out
    assert (tmp_path / "cascade.png").exists()


def test_a_branch_added_to_a_diagram_shows_its_period_too(branch):
    top, bottom = branch.plot().axes
    count = len(bottom.lines)
    branch.plot(ax=top)
    assert len(bottom.lines) == 2 * count > 0

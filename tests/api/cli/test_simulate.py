import json

import numpy as np
import pytest

import ddehb


def test_it_writes_the_states_the_outputs_and_a_figure(
    command, circle, read_columns, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    words = ["--preset", "quiet", "--history", "x=1", "--step", 0.1, "--states", "Y", "lagged"]
    status, out, _ = command("simulate", circle, 4.05, *words)
    assert (status, out.splitlines()[-1].split()[0]) == (0, "y")
    assert (tmp_path / "circle_simulation.png").read_bytes().startswith(b"\x89PNG")
    columns = read_columns(tmp_path / "circle_simulation.csv")
    t = columns["t"]
    assert t.tolist() == [k / 10 for k in range(41)] + [4.05]
    assert columns["y"] == pytest.approx(np.sin(2 * t), abs=1e-6)
    assert columns["lagged"] == pytest.approx(np.cos(2 * np.maximum(t - 0.25, 0)), abs=1e-6)


def test_json_writes_no_files_unless_asked(command, circle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = command("simulate", circle, 1, "--preset", "quiet", "--json")
    found = json.loads(out)
    assert (status, err, found["failure"], found["t"][-1]) == (0, "", None, 1)
    radius = 1 / np.sqrt(1 + 3 * np.exp(-2 * np.array(found["t"])))
    assert np.hypot(*found["x"]) == pytest.approx(radius, abs=1e-6)
    assert found["outputs"]["root"][-1] is None
    assert list(tmp_path.iterdir()) == [circle]


def test_a_run_that_fails_is_written_as_far_as_it_goes(command, read_columns, tmp_path):
    (tmp_path / "pole.ode").write_text("x'=x^2\ninit x=1\n")
    status, _, err = command("simulate", tmp_path / "pole.ode", 3, "-o", tmp_path)
    assert status == 1
    assert "blows up" in err
    assert "--history" in err
    columns = read_columns(tmp_path / "pole_simulation.csv")
    assert columns["x"][-1] > 1e4
    assert 1 / columns["x"] == pytest.approx(1 - columns["t"], abs=1e-7)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ([0], 2, "not positive"),
        ([1, "--states", "w"], 1, "Unknown state or output"),
        ([1e9, "--step", 1e-9, "--json"], 1, "Raise --step"),
    ],
)
def test_bad_requests(command, circle, words, status, message):
    found, _, err = command("simulate", circle, *words, "--preset", "quiet")
    assert found == status
    assert message in err


def test_outputs_are_withheld_if_a_forcing_changed_parameters(circle):
    run = ddehb.simulate(ddehb.read_ode(circle, preset="quiet"), 0.1, forcing={"Omega": 1})
    with pytest.raises(ddehb.InputError, match="outputs are not known"):
        run.output("lagged")

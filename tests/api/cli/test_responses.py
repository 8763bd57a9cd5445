"""On the unit circle, with radial isochrons: x + iy = exp(i Omega t) and z = (-y, x)."""

import json

import numpy as np
import pytest


def test_parameter_responses(command, circle, read_columns, tmp_path):
    words = ["response", circle, "omega", "--preset", "quiet", "--set", "omega=3"]
    status, out, _ = command(*words, "-o", tmp_path)
    assert status == 0
    assert f"{-2 * np.pi / 9:.10g}" in out
    assert (tmp_path / "circle_response.png").read_bytes().startswith(b"\x89PNG")
    columns = read_columns(tmp_path / "circle_response.csv")
    assert list(columns) == ["t", "theta", "z_Omega", "q_Omega"]
    assert columns["z_Omega"] == pytest.approx(1)
    assert columns["q_Omega"] == pytest.approx(0, abs=1e-9)
    found = json.loads(command(*words, "--json")[1])
    assert found["exponent"] == pytest.approx([-2, 0])
    assert found["phase_responses"]["Omega"] == pytest.approx([1] * len(found["t"]))


def test_a_finite_pulse(command, circle, tmp_path):
    words = ["pulse", circle, "omega=0.5", "--duration", 2, "--phases", 4, "--preset", "quiet"]
    status, out, _ = command(*words, "--unit", "time", "--json", "-o", tmp_path)
    found = json.loads(out)
    assert (status, found["winding"], found["pulse"]) == (0, 1, {"Omega": 0.5})
    assert found["phases"] == pytest.approx(np.arange(4) * np.pi / 4)
    assert found["shifts"] == pytest.approx([0.5] * 4, abs=1e-6)
    assert {path.name for path in tmp_path.glob("*_pulse.*")} == {
        "circle_pulse.csv",
        "circle_pulse.png",
    }
    assert "type 1" in command(*words)[1]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["pulse", "omega=1"], 2, "--duration"),
        (["pulse", "omgea=1", "--duration", 1], 1, "Did you mean 'Omega'"),
        (["response", "x"], 1, "Unknown parameter 'x'"),
    ],
)
def test_bad_requests(command, circle, words, status, message):
    found, _, err = command(words[0], circle, *words[1:], "--preset", "quiet")
    assert found == status
    assert message in err

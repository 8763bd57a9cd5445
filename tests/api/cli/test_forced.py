"""x' = -x + cos(w t) has the orbit (cos(w t) + w sin(w t)) / (1 + w^2), and the exponent -1."""

import json

import numpy as np
import pytest


@pytest.fixture
def forced(tmp_path):
    (tmp_path / "forced.ode").write_text("x'=-k*x+a*cos(2*pi*t/p)\npar k=1,a=1,p=4\n")
    return tmp_path / "forced.ode"


def test_analyze_has_no_phase_response(command, forced, read_columns, tmp_path):
    status, out, _ = command("analyze", forced, "--json", "-o", tmp_path)
    found, w = json.loads(out), np.pi / 2
    assert (status, found["origin"], found["errors"]["phase_response"]) == (0, None, None)
    assert found["forcing_period"] == found["period"] == pytest.approx(4)
    assert found["peak_times"]["x"] == pytest.approx(np.arctan(w) / w)
    assert list(read_columns(tmp_path / "forced.csv")) == ["t", "theta", "x", "rho_x", "q_x"]
    assert command("analyze", forced, "--guess", tmp_path / "forced.csv", "--set", "p=4.2")[0] == 0


def test_a_parameter_moves_only_the_amplitude(command, forced):
    found = json.loads(command("response", forced, "a", "--json")[1])
    assert (found["phase_responses"], found["period_sensitivity"]) == (None, {})
    expected = np.cos(np.pi / 2 * np.array(found["t"]))
    assert np.abs(found["amplitude_responses"]["a"]) == pytest.approx(np.abs(expected), abs=1e-9)
    status, _, err = command("pulse", forced, "x=1", "--duration", 1)
    assert status == 1
    assert "forced" in err


def test_a_period_that_the_formula_hides(command, tmp_path):
    path = tmp_path / "hidden.ode"
    path.write_text("x'=-x+sin(2*pi*t/p+sin(t)^2*t+cos(t)^2*t-t)\npar p=3\n")
    assert "--forcing-period" in command("analyze", path)[2]
    out = command("analyze", path, "--forcing-period", "P", "--set", "p=5", "--json")[1]
    assert json.loads(out)["period"] == pytest.approx(5)
    assert command("analyze", path, "--forcing-period", "0")[0] == 2

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import ddehb
from support import EXAMPLES, reference, relative_error

PHASES = np.linspace(0, 2 * np.pi, 50)


def example(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


@pytest.mark.parametrize(
    ("name", "figure", "printed"),
    [
        ("figure_1_scalar", "figure_1.png", "6.28318530718"),
        ("figure_2_cortico_thalamic", "figure_2.png", "-0.00295621"),
    ],
)
def test_the_papers_figures_are_drawn(name, figure, printed, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out
    assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("delta", [0.05, 0.005])
def test_the_small_delta_formulas_hold_to_first_order(delta):
    scalar = example("figure_1_scalar")
    result = ddehb.analyze(scalar.declare(), {"delta": delta}, M=20)
    mode = result.spectrum[0]
    assert mode.exponent == pytest.approx(-2 * delta / scalar.N**2, rel=delta)
    curves = result.orbit, result.phase_response, mode.eigenfunction, result.amplitude_response
    for curve, formula in zip(curves, scalar.small_delta_curves(PHASES), strict=True):
        assert relative_error(curve(PHASES)[0], formula) < 1.5 * delta


def test_the_centre_manifold_response_converges_towards_the_hopf_point():
    cortico = example("figure_2_cortico_thalamic")
    dde, ratios, errors = cortico.declare(), [], []
    for beta in (-0.4, -0.396, -0.394):
        result = ddehb.analyze(dde, {"beta": beta}, count=1)
        approximation = cortico.centre_manifold_response(PHASES, **result.orbit.parameters)
        errors.append(relative_error(approximation, result.phase_response.at_phase(PHASES)[1]))
        ratios.append(errors[-1] / result.spectrum[0].exponent)  # mu is -2 Re s, at first order
    assert errors[0] < 0.05
    assert errors[-1] < errors[0] / 5
    assert ratios == pytest.approx([ratios[0]] * 3, rel=0.1)


def run(name, *arguments):
    command = [sys.executable, "-W", "error::UserWarning", EXAMPLES / f"{name}.py", *arguments]
    return subprocess.check_output(command, text=True)


def test_a_module_is_built_and_imported(tmp_path):
    period = re.search(r"tau = 1.0: period ([\d.]+)", run("compiled_module", tmp_path))[1]
    assert float(period) == pytest.approx(reference("mackey_glass")["period"], rel=1e-10)


def test_large_m_agrees_with_small():
    title, *lines = run("large_m").splitlines()
    assert title.startswith("M = 100,000")
    assert [float(line.split()[-1]) for line in lines] == pytest.approx([0] * 6, abs=1e-10)

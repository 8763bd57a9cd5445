"""Python files as models."""

import json
import sys

import pytest

import ddehb
from support import model, reference

DECLARATION = """
import sympy as sp
from ddehb import DDE, states, t

x, (r, R) = states("x"), sp.symbols("r R")
def make(rate=1.8):
    return DDE({x: r * x(t) * (R - x(t - 1))}, {r: rate, R: 1}, {x: 0.5}, name="logistic")
"""


@pytest.fixture
def script(tmp_path):
    def write(ending, start=DECLARATION):
        (tmp_path / "model.py").write_text(start + ending)
        return tmp_path / "model.py"

    return write


def test_a_script_runs_as_a_module_and_prints_beside_the_results(command, script, tmp_path):
    (tmp_path / "rates_beside.py").write_text("RATE = 1.8")
    path = script(
        "from rates_beside import RATE\nmodel = alias = make(RATE)\nprint('hello')\n"
        "if __name__ == '__main__':\n    raise SystemExit"
    )
    before = sys.path[:], sys.argv
    rate = model("hutchinson").parameters["r"]
    status, out, err = command("analyze", path, "--json", "--set", f"r={rate}")
    assert (status, err, (sys.path, sys.argv)) == (0, "hello\n", before)
    assert json.loads(out)["period"] == pytest.approx(reference("hutchinson")["period"], rel=1e-9)


@pytest.mark.parametrize(
    "words",
    [
        ["simulate", 5],
        ["continue", "r", 1.8, 1.85, "--max-step", 0.05],
        ["sweep", "--grid", "r=1.8,1.9", "--workers", 1],
    ],
)
def test_every_command_takes_a_name(command, script, words):
    status, out, _ = command(words[0], f"{script('')}:make", *words[1:], "--json")
    assert (status, json.loads(out)["model"]) == (0, "logistic")


def test_an_unnamed_model_is_named_after_its_file(command, script, tmp_path):
    path = script("", DECLARATION.replace(', name="logistic"', "")).rename(tmp_path / "logistic.py")
    assert json.loads(command("simulate", f"{path}:make", 1, "--json")[1])["model"] == "logistic"


def test_build_changes_the_defaults(command, script, tmp_path):
    path = script("model = make()")
    status, out, _ = command("build", path, "--set", "R=2", "-o", tmp_path)
    assert (status, ddehb.load_model(out.strip()).parameters) == (0, {"r": 1.8, "R": 2})
    assert "Unknown parameter 'q'" in command("build", path, "--set", "q=2")[2]
    assert "preset" in command("analyze", path, "--preset", "a")[2]


@pytest.mark.parametrize(
    ("ending", "name", "message"),
    [
        ("", "", "declares no DDE"),
        ("a, b = make(), make(2)", "", "several models: a, b"),
        ("model = make()", ":modle", "Did you mean 'model'"),
        ("", ":r", "gives a Symbol"),
        ("1 / 0", "", "line 8: ZeroDivisionError"),
        ("def f(:", "", "line 8: SyntaxError"),
        ("DDE({x: x(t + 1)})", "", "model.py, line 8: "),
        ("import sys; sys.exit(0)", "", "called exit"),
    ],
)
def test_a_fault_in_a_script_is_named(command, script, ending, name, message):
    status, out, err = command("analyze", f"{script(ending)}{name}")
    assert (status, out) == (1, "")
    assert message in err
    assert "fault in ddehb" not in err


def test_a_function_never_runs_a_script(script, tmp_path):
    path = script(f"open({str(tmp_path / 'ran')!r}, 'w')", start="")
    with pytest.raises(ddehb.InputError, match="only the command line runs"):
        ddehb.analyze(path)
    assert not (tmp_path / "ran").exists()

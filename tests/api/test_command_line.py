import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import ddehb
from ddehb._cli import output
from support import MODELS, reference

CORTICO = MODELS / "cortico_thalamic.ode"
PERIOD = reference("cortico_thalamic")["period"]
DDEHB = [sys.executable, "-m", "ddehb"]
OPTIONAL = ["sympy", "jinja2", "Cython", "setuptools", "matplotlib", "tqdm", "threadpoolctl"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def bare(tmp_path):
    """Runs a command with NumPy and SciPy alone, and no compiler."""
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nsys.modules.update(dict.fromkeys({OPTIONAL}))\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "PATH": "", "CC": "absent"}
    return lambda *words: subprocess.run(
        list(map(str, words)), env=environment, cwd=tmp_path, capture_output=True, text=True
    )


def test_analyze_reports_and_writes_three_files(command, read_columns, tmp_path):
    status, out, err = command("analyze", CORTICO, "-M", "20", "--out", tmp_path / "a b")
    assert status == 0
    assert "31.431057" in out
    assert "-0.0029562" in out
    table, result, figure = sorted((tmp_path / "a b").iterdir())
    assert err.splitlines() == [f"wrote {path}" for path in (result, table, figure)]
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert ddehb.load(result).orbit.M == 20
    assert ",".join(read_columns(table)) == "t,theta,x,y,z_x,z_y,rho_x,rho_y,q_x,q_y"
    assert command("analyze", CORTICO, "--guess", result, "--set", "tau=8.1")[0] == 0


def test_json_is_one_strict_object(command, built):
    status, out, err = command("analyze", built, "--json", "--count", "3", "--origin", "Y")
    found = strict_json(out)
    assert (status, err, found["origin"], found["is_stable"]) == (0, "", "y", True)
    assert found["period"] == pytest.approx(PERIOD, rel=1e-10)
    expected = reference("cortico_thalamic")["exponents"][:3]
    assert np.array(found["exponents"]) == pytest.approx(np.array(expected), rel=1e-6)


def test_json_has_null_for_what_it_cannot_hold(capsys):
    output.print_json({"a": np.array([np.inf + 1j]), "b": np.float64("nan")})
    assert strict_json(capsys.readouterr().out) == {"a": [[None, 1]], "b": None}


@pytest.mark.parametrize(
    "words",
    [
        ["--set", "TAU=8.5", "Beta=-0.41"],
        ["--set", "tau=8.5", "--set", "beta=\N{MINUS SIGN}0.41"],
        ["--set", "tau = 8.5, beta=-.41", "--history", "x=0.1"],
    ],
)
def test_set_takes_any_letter_case(command, built, words):
    for source in (CORTICO, built):
        parameters = strict_json(command("analyze", source, "--json", *words)[1])["parameters"]
        assert (parameters["tau"], parameters["beta"]) == (8.5, -0.41)


def test_a_preset_and_aux_outputs(command, circle, read_columns, tmp_path):
    assert (
        command("analyze", circle, "--preset", "QUIET", "--set", "omega=3", "-o", tmp_path)[0] == 0
    )
    columns = read_columns(tmp_path / "circle.csv")
    t, x, y = columns["t"], columns["x"], columns["y"]
    assert columns["lagged"] == pytest.approx(np.cos(3 * (t - 0.25)), abs=1e-9)
    assert np.array_equal(columns["upper"][abs(y) > 1e-9], y[abs(y) > 1e-9] > 0)
    assert columns["root"][x > 0.1] == pytest.approx(np.sqrt(x[x > 0.1]))
    assert np.isnan(columns["root"][x < -0.1]).all()


def test_a_warning_is_one_line_and_the_run_goes_on(command, tmp_path):
    stiff = MODELS / "van_der_pol_stiff.ode"
    status, out, err = command(
        "analyze", stiff, "--set", "k=0", "--method", "harmonic", "--json", "--out", tmp_path
    )
    warning, *written = err.splitlines()
    assert warning.startswith("ddehb: warning: There is no amplitude response.")
    assert (status, len(written)) == (0, 3)
    assert strict_json(out)["errors"]["amplitude_response"] is None


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ([], 2, "COMMAND"),
        (["analyze", "absent.ode"], 1, "absent.ode"),
        (["analyze", CORTICO, "--set", "tua=1"], 1, "Did you mean 'tau'"),
        (["analyze", CORTICO, "--set", "tau"], 2, "NAME=VALUE"),
        (["analyze", CORTICO, "--set", "tau=nan"], 2, "finite number"),
        (["analyze", CORTICO, "--set", "tau=1", "tau=2"], 1, "twice"),
        (["analyze", CORTICO, "--set", "tau=1", "TAU=2"], 1, "twice"),
        (["analyze", CORTICO, "--set", "tau=-1"], 1, "negative"),
        (["analyze", CORTICO, "--set", "tau=1", "--json"], 1, "equilibrium"),
        (["analyze", CORTICO, "--preset", "none"], 1, "no set named"),
        (["analyze", CORTICO, "-M", "2.5"], 2, "whole number"),
        (["analyze", CORTICO, "-M", "1e12"], 1, "limit"),
        (["analyze", CORTICO, "--tol", "0"], 1, "tol"),
        (["analyze", CORTICO, "--states", "w"], 1, "Unknown state"),
        (["analyze", CORTICO, "--guess", CORTICO], 1, "not a file that ddehb saved"),
        (["analyze", CORTICO, "--out", ""], 2, "empty"),
        (["build", "model.so"], 1, "built module already"),
    ],
)
def test_a_failure_is_a_short_message(command, words, status, message):
    found, out, err = command(*words)
    assert (found, out) == (status, "")
    assert message in err
    assert "Traceback" not in err


def test_an_unusable_folder_is_refused_before_the_work(command, monkeypatch):
    monkeypatch.setattr("ddehb._analysis.analyze", lambda *_, **__: pytest.fail("work was done"))
    for folder in (CORTICO, CORTICO / "below"):
        status, _, err = command("analyze", CORTICO, "--out", folder)
        assert status == 1
        assert "Cannot write to the folder" in err


def test_a_fault_of_our_own_has_no_traceback_unless_asked(command, monkeypatch):
    monkeypatch.setattr("ddehb._analysis.analyze", lambda *_, **__: 1 / 0)
    status, _, err = command("analyze", CORTICO)
    assert (status, len(err.splitlines())) == (1, 1)
    monkeypatch.setenv("DDEHB_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        command("analyze", CORTICO)


def test_names_stay_in_the_folder_and_off_the_terminal(capsys):
    assert [output.file_stem(name) for name in ("../a b/c", "..", "é")] == ["a_b_c", "model", "é"]
    output.report("\x1b[2J")
    assert capsys.readouterr().out == "\\x1b[2J\n"


def test_build_prints_the_path_of_a_module_with_the_chosen_defaults(command, circle, tmp_path):
    status, out, _ = command("build", circle, "--set", "amp=0", "-o", tmp_path / "models")
    assert status == 0
    assert ddehb.load_model(out.strip()).parameters == {"Omega": 2, "Amp": 0}
    assert (tmp_path / "models" / "circle.pyx").is_file()
    assert "preset" in command("analyze", out.strip(), "--preset", "quiet")[2]


def test_help_lists_every_command_without_loading_numpy():
    script = "import sys; sys.modules['numpy'] = None; from ddehb._cli import main; main(['-h'])"
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(name in out for name in ("analyze", "build", "continue", "sweep", "doctor"))


def test_doctor_passes_here(command):
    status, out, _ = command("doctor")
    assert status == 0
    assert "trial build" in out


def test_doctor_names_what_is_missing(bare):
    done = bare(*DDEHB, "doctor", "--json")
    failed = [check["name"] for check in strict_json(done.stdout)["checks"] if not check["ok"]]
    assert done.returncode == 1
    assert {"sympy", "cython", "C compiler"} <= set(failed)


def test_a_built_module_is_analysed_with_numpy_and_scipy_alone(bare, built, tmp_path):
    done = bare(*DDEHB, "analyze", built, "--json", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert strict_json(done.stdout)["period"] == pytest.approx(PERIOD, rel=1e-10)
    assert "Plots need Matplotlib" in done.stderr
    assert sorted(path.suffix for path in (tmp_path / "out").iterdir()) == [".csv", ".npz"]
    script = (
        f"import sys; sys.path.append({str(built.parent)!r}); import cortico_thalamic, ddehb;"
        "print(ddehb.analyze(cortico_thalamic, guess='out/cortico_thalamic.npz').orbit.period)"
    )
    assert float(bare(sys.executable, "-c", script).stdout) == pytest.approx(PERIOD, rel=1e-10)
    assert "needs sympy" in bare(*DDEHB, "analyze", CORTICO).stderr


def test_analysing_a_built_module_imports_nothing_heavy(built):
    script = f"import sys; from ddehb._cli import main; main(['analyze', {str(built)!r}]);"
    out = subprocess.check_output([sys.executable, "-c", script + "print(*sys.modules)"], text=True)
    heavy = {"sympy", "jinja2", "matplotlib", "scipy.optimize", "ddehb.codegen"}
    assert not heavy & set(out.splitlines()[-1].split())


def test_ctrl_c_stops_a_long_run(built, tmp_path):
    with subprocess.Popen(
        [*DDEHB, "analyze", built, "-M", "1e6", "--out", tmp_path / "out"],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (tmp_path / "out").exists() and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "ddehb: interrupted\n"
    assert process.returncode in (130, -signal.SIGINT)  # a shell shows both as 130
    assert not list((tmp_path / "out").iterdir())


def test_a_closed_pipe_is_quiet_and_loses_no_file(built, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = [*DDEHB, "analyze", built, "--out", tmp_path]
    done = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["wrote"] * 3


def test_warnings_can_be_made_failures(built):
    words = [sys.executable, "-W", "error::UserWarning", "-m", "ddehb", "analyze", built, "-M", "3"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("ddehb: error: The orbit is accurate only to")

"""Plots, xarray, CSV and the command."""

import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot

import ddehb
from ddehb._cli import main
from ddehb._sweep.executors import dispatch
from ddehb._sweep.grid import Grid
from support import MODELS, model, reference

COMMAND = ["sweep", str(MODELS / "mackey_glass.ode")]


@cache
def box():
    grid = {"tau": [1, -1, 0.8], "n": [10], "beta": [2, 1.9], "gamma": [1, 0.95]}
    return ddehb.sweep(model("mackey_glass"), grid, count=2)


def renamed(*names):
    grid = Grid(dict(zip(names, box().values.values(), strict=True)))
    return ddehb.Sweep(replace(box()._plan, grid=grid), box()._points)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_a_map_has_each_value_in_its_own_cell():
    figure = box().plot(at={"gamma": 0.9})
    cells = figure.axes[0].collections[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(cells, box().periods[[1, 2, 0], 0, ::-1, 1].T)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("tau", "beta")
    assert figure.get_suptitle() == "mackey_glass, n = 10, gamma = 0.95"
    assert [text.get_text() for text in figure.legends[0].texts] == ["bad parameters"]


def test_a_curve_goes_on_the_given_axes():
    figure, ax = pyplot.subplots()
    assert box().plot("amplitude", state="x", at={"beta": 2, "gamma": 1}, ax=ax) is figure
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [-1, 0.8, 1])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), box().amplitudes[[1, 2, 0], 0, 0, 0, 0])
    assert ax.get_ylim()[0] > 0.2  # the shading leaves the scale to the numbers


@pytest.mark.parametrize("grid", [{"tau": [-1]}, {"tau": [-1, -2], "n": [1, 10, 100]}])
def test_a_sweep_with_no_cycle_still_draws(grid):
    figure = ddehb.sweep(model("mackey_glass"), grid).plot("period")
    figure.canvas.draw()
    assert figure.axes[0].get_yscale() == ("log" if "n" in grid else "linear")


@pytest.mark.parametrize(
    "options", [{"quantity": "size"}, {"state": "y"}, {"state": 1}, {"at": {"k": 1}}, {"at": 1}]
)
def test_bad_plot_arguments_are_refused(options):
    with pytest.raises(ddehb.InputError):
        box().plot(**options)


def test_xarray_selects_by_value():
    point = box().to_xarray(phases=16).sel(tau=1, n=10, beta=2, gamma=1)
    known = reference("mackey_glass")
    assert point.periods.item() == pytest.approx(known["period"], rel=1e-10)
    assert point.exponents.dims == ("mode",)
    np.testing.assert_allclose(point.phase_responses, known["phase_response"], atol=1e-8)
    np.testing.assert_allclose(point.orbits.sel(state="x"), known["orbit"][0], atol=1e-9)


def test_awkward_names_stay_names(tmp_path):
    result = renamed("phase", "periods", r"=$\bad$", "period")
    dataset = result.to_xarray()
    np.testing.assert_array_equal(dataset.periods_, box().periods)
    assert dataset.orbits.dims == (*result.values, "state", "phase_")
    header = result.to_csv(tmp_path / "table.csv").read_text().splitlines()[0]
    assert header.startswith(r"phase,periods,'=$\bad$,period,status,period_,")
    result.plot("period").canvas.draw()


def test_the_command_writes_json_a_table_and_a_figure_and_resumes(tmp_path, capsys, monkeypatch):
    words = [*COMMAND, "--grid", "tau=-1:1:2", "beta=2,1.9", "--out", str(tmp_path)]
    assert main([*words, "--json"]) == 0
    printed, period = json.loads(capsys.readouterr().out), reference("mackey_glass")["period"]
    assert printed["values"] == {"tau": [-1, 1], "beta": [2, 1.9]}
    assert printed["periods"][0] == [None, None]
    assert printed["periods"][1][0] == pytest.approx(period, rel=1e-10)
    rows = list(csv.DictReader((tmp_path / "mackey_glass_sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == 2 * ["bad_parameters"] + 2 * ["cycle"]
    assert (rows[0]["period"], float(rows[2]["period"])) == ("", printed["periods"][1][0])
    assert (tmp_path / "mackey_glass_sweep.png").read_bytes().startswith(b"\x89PNG")

    assert main([*words, "--set", "n=9"]) == 1
    assert "another sweep" in capsys.readouterr().err
    monkeypatch.setattr(dispatch, "analyse", None)
    assert main(words) == 0
    assert f"{period:.10g}" in capsys.readouterr().out


def test_the_command_reports_an_interruption(capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(dispatch, "analyse", interrupt)
    assert main([*COMMAND, "--grid", "tau=1:100:3:log", "--json"]) == 130
    printed = capsys.readouterr()
    assert json.loads(printed.out)["values"]["tau"] == pytest.approx([1, 10, 100])
    assert "interrupted after 0 of 3" in printed.err


@pytest.mark.parametrize(
    "axis", ["tau", "tau=", "tau=1:2", "tau=1:2:0.1", "tau=1:2:1", "tau=0:1:5:log", "tau=1,nan"]
)
def test_the_command_refuses_a_malformed_axis(axis, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*COMMAND, "--grid", axis])
    assert "argument --grid" in capsys.readouterr().err

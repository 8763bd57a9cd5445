"""Curves as results: their files, their charts and the command."""

import csv
import json
import pickle
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot

import ddehb
from ddehb._cli import main
from ddehb._io.archive import read_archive, write_archive
from ddehb._plots.labels import Labels
from support import MODELS, STORED, model

MACKEY_GLASS = str(MODELS / "mackey_glass.ode")
SAMPLE = STORED / "curve_v2.npz"  # the format's first version


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def curves(hopf, branch):
    return [
        ddehb.continue_bifurcation(point, "beta", (1.8, 2.2), max_step=0.2)
        for point in (hopf, branch.bifurcations[0])
    ]


def test_curves_save_pickle_and_write_csv(curves, tmp_path):
    for curve in curves:
        loaded = ddehb.load(curve.save(tmp_path / "curve.npz"), kind=ddehb.BifurcationCurve)
        assert repr(loaded) == repr(curve)
        for name in ("values", "first_values", "periods", "lyapunov_coefficients", "is_stable"):
            assert np.array_equal(getattr(loaded, name), getattr(curve, name), equal_nan=True)
        with loaded.to_csv(tmp_path / "curve.csv").open() as file:
            assert [float(row["tau"]) for row in csv.DictReader(file)] == list(curve.first_values)
        assert pickle.loads(pickle.dumps(curve)).at(1.9)[0].value == curve.at(1.9)[0].value
        with pytest.raises(ddehb.InputError, match="read from a file"):
            loaded.at(2)


def test_the_stored_first_version_still_opens():
    curve = ddehb.load(SAMPLE)
    (cusp,) = curve.bifurcations
    assert (curve.kind, cusp.kind, cusp.parameters["d"]) == ("fold", "cusp", pytest.approx(-3))
    assert cusp.point.orbit(0)[0] == pytest.approx(1, abs=1e-6)
    assert [label.get_text() for label in curve.plot().axes[0].texts] == ["CP"]


@pytest.mark.parametrize(
    ("version", "change"),
    [(3, {}), (2, {"points": []}), (2, {"parameter": "nobody"}), (2, {"kind": "hopf"})],
)
def test_later_and_damaged_files_are_refused(tmp_path, version, change):
    stored = read_archive(SAMPLE)
    write_archive(tmp_path / "bad.npz", stored.kind, version, stored.header | change, stored.arrays)
    with pytest.raises(ddehb.FileFormatError):
        ddehb.load(tmp_path / "bad.npz")


def test_curves_take_the_axes_of_a_sweeps_map(curves):
    grid = {"beta": [1.8, 2.2], "tau": [0.3, 0.8]}
    ax = ddehb.plot_chart(curves, ddehb.sweep(model("mackey_glass"), grid, workers=1)).axes[0]
    assert (ax.get_xlabel(), ax.get_xlim()) == ("beta", pytest.approx((1.6, 2.4)))
    assert ax.lines[0].get_xdata().tolist() == curves[0].values.tolist()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["equilibrium", "Hopf", "period doubling"]
    with pytest.raises(ddehb.InputError, match="one pair of parameters"):
        ddehb.plot_chart([*curves, ddehb.load(SAMPLE)])


@pytest.mark.parametrize("width", [1, 30])
def test_labels_never_overprint_wherever_the_view_moves(curves, width):
    figure, ax = pyplot.subplots()
    curves[0].plot(ax=ax)
    for place in np.random.default_rng(0).normal((0.48, 2), 0.01, (30, 2)):
        Labels.of(ax).add("HH", tuple(place))
    ax.set_xlim(0.48 - 0.1 * width, 0.48 + 0.1 * width)
    figure.canvas.draw()
    shown = [artist for artist in (*ax.texts, ax.get_legend()) if artist.get_visible()]
    assert len(shown) > 5
    boxes = [artist.get_window_extent() for artist in shown]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_the_command_draws_a_chart_from_a_model_file(tmp_path, capsys):
    words = ["chart", MACKEY_GLASS, "tau", "0.3", "1.4", "beta", "1.9", "2.1", "--at", "2"]
    assert main([*words, "--json", "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)["curves"]
    assert [curve["kind"] for curve in found] == ["hopf", "period_doubling"]
    saved = ddehb.load(tmp_path / "mackey_glass_chart_tau_beta_2_period_doubling.npz")
    assert saved.first_values.tolist() == found[1]["first_values"]
    assert (tmp_path / "mackey_glass_chart_tau_beta.png").exists()


def test_a_run_in_another_parameter_keeps_the_firsts_files(tmp_path):
    for words in (["tau", "1", "1.1"], ["beta", "2", "2.1"], ["tau", "1", "1.2"]):
        assert main(["continue", MACKEY_GLASS, *words, "--max-step", "1", "-o", str(tmp_path)]) == 0
    saved = {path.name: ddehb.load(path).parameter for path in tmp_path.glob("*.npz")}
    assert saved == {"mackey_glass_branch.npz": "tau", "mackey_glass_branch_in_beta.npz": "beta"}

"""The figures, and the two examples."""

import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddehb
from support import EXAMPLES


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("order", "panels"), [(1, 4), (2, 9)])
def test_every_curve_of_a_pair_has_a_panel(orbit_of, order, panels):
    reduction = ddehb.phase_amplitude_reduction(orbit_of("twist"), order)
    axes = reduction.plot(states=["y"]).axes
    assert len(axes) == panels
    phases, values = axes[1].lines[0].get_data()
    assert values == pytest.approx(reduction.x[1].at_phase(phases)[1].real)


def test_a_run_is_drawn_and_a_foreign_one_refused(orbit_of):
    run = ddehb.phase_amplitude_reduction(orbit_of("twist")).simulate(None, 3.0, amplitude=0.1)
    assert np.array_equal(run.plot(state="y").axes[0].lines[0].get_ydata(), run.x[1])
    with pytest.raises(ddehb.InputError, match="same model"):
        run.plot(ddehb.simulate(orbit_of("mackey_glass").model, 1.0))


def test_tongues_are_drawn_where_they_have_a_width(orbit_of):
    tongues = ddehb.entrainment(orbit_of("mackey_glass"), np.cos, breaks=[])
    figure, ax = plt.subplots()
    assert tongues.plot(0.01, ax=ax) is figure
    assert [text.get_text() for text in ax.texts] == ["1:1", "1:2", "1:3"]
    corners = ax.collections[0].get_paths()[0].vertices[:, 0] * tongues.orbit.omega
    assert (corners.min(), corners.max()) == pytest.approx(tongues.locking_range(0.01))
    assert len(tongues.plot().axes[0].collections) == 3
    with pytest.raises(ddehb.InputError, match="ratios"):
        tongues.plot(ratios=(1, 1))


def test_locked_states_are_marked(orbit_of):
    H = ddehb.interaction_function(orbit_of("stuart_landau", k=0), lambda own, other: other - own)
    marks = {line.get_label(): list(line.get_xdata()) for line in H.plot().axes[0].lines}
    assert (marks["stable"], marks["unstable"]) == ([0, 2 * np.pi], [np.pi])


def numbers_printed_by(name, folder, capsys, pattern):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](folder)
    assert list(folder.glob("*.png"))
    return np.array(re.findall(pattern, capsys.readouterr().out), float)


def test_second_order_predicts_the_stimulated_rhythm_better(tmp_path, capsys):
    first, second, full = numbers_printed_by(
        "stimulated_rhythm", tmp_path, capsys, r"([+-]\d\.\d+)  ([+-]\d\.\d+)"
    )
    assert (np.abs(second - full) < np.abs(first - full) / 3).all()


def test_the_clocks_exponents_agree_with_the_full_model(tmp_path, capsys):
    pattern = " +".join([r"(-?\d\.\d+e-\d+)"] * 3)
    first, corrected, full = numbers_printed_by("coupled_clocks", tmp_path, capsys, pattern).T
    assert len(full) >= 4
    assert first == pytest.approx(full, rel=0.15)
    assert corrected == pytest.approx(full, rel=0.01)

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ive

import ddehb
from ddehb._io.csv import write_csv
from ddehb._io.sampling import resolving_phases
from ddehb.runtime.discretisation.fourier.basis import two_sided_series

ODD_NAMES = (r"$\alpha_{1$", "_y}", "=1+1", "theta", "two\nlines " + "and more " * 20, "\\")


def with_states(result, names, sizes, offsets=0):
    """A scalar result's orbit and phase response, copied to many states, with no modes."""

    def copied(curve, offsets):
        coefficients = np.outer(sizes, curve.coefficients[0])
        coefficients[:, curve.M] += offsets
        return replace(curve, _form=coefficients, states=tuple(names))

    orbit, response = copied(result.orbit, offsets), copied(result.phase_response, 0)
    return ddehb.Result(orbit, replace(result.spectrum, _modes=()), response, None)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("against", ["time", "phase"])
def test_the_four_panels_show_the_four_curves(analysis, against):
    result = analysis("cortico_thalamic")
    mode = result.spectrum[0]
    curves = result.orbit, result.phase_response, mode.eigenfunction, result.amplitude_response
    for ax, curve in zip(result.plot(against=against).axes, curves, strict=True):
        assert against in ax.get_xlabel()
        assert ax.get_ylabel()
        assert legend(ax) == ["x", "y"]
        for row, line in enumerate(ax.lines):
            places, values = line.get_data()
            assert places[-1] == pytest.approx(curve.period if against == "time" else 2 * np.pi)
            expected = curve(places) if against == "time" else curve.at_phase(places)
            assert values == pytest.approx(expected[row], abs=1e-11)


def test_a_complex_mode_shows_both_parts(analysis):
    result = analysis("mackey_glass")
    ax = result.plot().axes[3]
    real, imaginary = ax.lines
    values = real.get_ydata() + 1j * imaginary.get_ydata()
    assert values == pytest.approx(result.amplitude_response(real.get_xdata())[0])
    assert legend(ax) == ["x", "real", "imaginary"]


def test_a_missing_curve_is_explained_in_its_panel(contracting):
    axes = contracting.plot().axes
    assert [len(ax.lines) for ax in axes] == [2, 2, 0, 0]
    assert "double precision" in axes[3].texts[0].get_text().replace("\n", " ")


def test_small_and_rippling_states_are_visible_and_noise_is_not(analysis):
    result = with_states(analysis("mackey_glass"), "abcd", [1e6, 1, 1, 1e-12], [0, 0, 1e3, 0])
    ax = result.plot().axes[0]
    heights = [np.ptp(line.get_ydata()) / np.ptp(ax.get_ylim()) for line in ax.lines]
    assert min(heights[:3]) > 0.1
    assert heights[3] < 1e-9
    shifted = "$10^{6} \\times$(c \N{MINUS SIGN} 1000.9)"
    assert legend(ax) == ["a", r"$10^{6} \times$b", shifted, "d"]
    drawn = ax.lines[2].get_ydata() / 1e6 + 1000.9
    assert drawn == pytest.approx(result.orbit(ax.lines[2].get_xdata())[2], rel=1e-12)


def test_many_states_are_thinned_or_chosen(analysis):
    names = [f"x{j}" for j in range(200)]
    result = with_states(analysis("mackey_glass"), names, np.linspace(1, 2, 200))
    figure = result.plot()
    assert legend(figure.axes[0]) == names[:7]
    assert "7 of 200 states" in figure.get_suptitle()
    assert legend(result.plot(states=["X150", -1, ddehb.states("x3")]).axes[0]) == [
        "x150",
        "x199",
        "x3",
    ]
    assert legend(result.plot(states="x12").axes[0]) == ["x12"]
    ax = result.plot(states=range(200)).axes[0]
    assert (len(ax.lines), len(legend(ax))) == (200, 7)


def test_odd_names_stay_text(analysis, read_columns, tmp_path):
    result = with_states(analysis("mackey_glass"), ODD_NAMES, [1e-3, 1, 1, 1, 1, 1e-3])
    result = replace(result, orbit=replace(result.orbit, name=r"$\frac{"))
    figure = result.plot()
    figure.canvas.draw()  # mathtext is parsed only now
    assert legend(figure.axes[0])[1:4] == ["_y}", "=1+1", "theta"]
    assert figure.axes[0].get_position().width > 0.2
    columns = read_columns(result.to_csv(tmp_path / "odd.csv"))
    assert list(columns)[:6] == ["t", "theta", r"$\alpha_{1$", "_y}", "'=1+1", "theta_"]


@pytest.mark.parametrize("arguments", [{"against": "t"}, {"states": ["z"]}, {"states": []}])
def test_bad_plot_arguments_are_refused(analysis, arguments):
    with pytest.raises(ddehb.InputError):
        analysis("mackey_glass").plot(**arguments)


@pytest.mark.parametrize("sharpness", [1, 1e3, 1e8])
def test_few_samples_follow_any_spike_at_large_m(sharpness):
    harmonics = np.arange(-200_000, 200_001)
    terms = ive(abs(harmonics), sharpness) * np.exp(-1j * harmonics)
    phases = resolving_phases([two_sided_series(terms[None])])

    def spike(theta):
        return np.exp(sharpness * (np.cos(theta - 1) - 1))

    checks = (1 + np.linspace(-10, 10, 20_001) / np.sqrt(sharpness)) % (2 * np.pi)
    assert np.abs(np.interp(checks, phases, spike(phases)) - spike(checks)).max() < 2e-4
    assert len(phases) < 5000


def test_csv_resolves_a_relaxation_orbit(contracting, read_columns, tmp_path):
    columns = read_columns(contracting.to_csv(tmp_path / "stiff.csv"))
    assert list(columns) == ["t", "theta", "x", "y", "z_x", "z_y"]
    times = np.linspace(0, contracting.orbit.period, 100_003)
    exact = np.concatenate([contracting.orbit(times), contracting.phase_response(times)])
    for name, values in zip(list(columns)[2:], exact, strict=True):
        gap = np.interp(times, columns["t"], columns[name]) - values
        assert np.abs(gap).max() < 2e-4 * np.ptp(values)


def test_csv_has_complex_parts_and_equal_steps(analysis, read_columns, tmp_path):
    result = analysis("mackey_glass")
    columns = read_columns(result.to_csv(tmp_path / "curves.csv"))
    times = columns["t"]
    assert times == pytest.approx(np.linspace(0, result.orbit.period, len(times)))
    values = columns["q_x_re"] + 1j * columns["q_x_im"]
    assert values == pytest.approx(result.amplitude_response(times)[0], abs=1e-13)


def test_csv_cells_are_exact_and_never_formulas(tmp_path):
    row = [np.float64(-1 / 3), np.int64(2), np.True_, None, "-x", " @a", 'a,"b"\nc']
    path = write_csv(tmp_path / "table.csv", list("abcdefg"), [row])
    cells = list(csv.reader(path.read_text().splitlines()))[1]
    assert cells == [repr(-1 / 3), "2", "true", "", "'-x", "' @a", 'a,"b" c']

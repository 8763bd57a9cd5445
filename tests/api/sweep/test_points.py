"""What a sweep finds at each point."""

import itertools
import os
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import ddehb
from ddehb._sweep import points
from ddehb._sweep.grid import Grid
from support import MODELS, model, reference, relative_error

TAUS = [-1, 0.3, 0.9, 1.0, 1.1, 1.2, 1.3, 1.35, 1.4, 1.45]  # a Hopf point and a period doubling


@cache
def line():
    return ddehb.sweep(model("mackey_glass"), {"tau": TAUS}, workers=1)


@pytest.fixture
def searches(monkeypatch):
    """The delays at which the sweep searched instead of starting from neighbours."""
    seen = []

    def find_orbit(model, parameters, **options):
        if "guess" not in options:
            seen.append(parameters["tau"])
        return ddehb.find_orbit(model, parameters, **options)

    monkeypatch.setattr(points, "find_orbit", find_orbit)
    return seen


def test_a_warm_started_point_has_the_reference_values(searches):
    result = ddehb.sweep(MODELS / "mackey_glass.ode", {sp.Symbol("TAU"): [1.05, 0.95, 1]})
    assert searches == [1.05, 0.95]
    assert result.values["tau"].tolist() == [1.05, 0.95, 1]
    known, phases = reference("mackey_glass"), np.arange(16) * np.pi / 8
    assert result.periods[2] == pytest.approx(known["period"], rel=1e-10)
    assert result.exponents[2, 0] == pytest.approx(complex(*known["exponents"][0]), rel=1e-8)
    for name in ("orbit", "phase_response", "amplitude_response"):
        values = getattr(result, f"{name}s")[2].at_phase(phases)
        expected = known[name]
        if isinstance(expected, dict):
            expected = np.array(expected["re"]) + 1j * np.array(expected["im"])
        assert relative_error(values, expected) < 1e-8


def test_points_without_a_cycle_have_their_reasons():
    result = line()
    assert result.statuses.tolist() == ["bad_parameters", "equilibrium"] + 8 * ["cycle"]
    assert "negative" in result.reasons[0]
    assert "x = 1" in result.reasons[1]
    assert result.is_stable.tolist() == (result.reasons == "").tolist() == 2 * [False] + 8 * [True]
    assert np.isnan(result.periods[:2]).all()
    assert np.isnan(result.exponents[:2].real).all()
    assert result.orbits[1] is result.phase_responses[1] is result.amplitude_responses[1] is None
    assert result.is_complete


def test_each_cycle_is_the_one_that_analyze_finds():
    result = line()
    assert result.periods[7] > 2 * result.periods[6]
    for j, tau in list(enumerate(TAUS))[2:]:
        alone = ddehb.analyze(model("mackey_glass"), {"tau": tau})
        assert result.periods[j] == pytest.approx(alone.orbit.period, rel=1e-10)
        assert result.exponents[j] == pytest.approx(alone.spectrum.exponents[:6], rel=1e-7)
        assert result.orbits[j].parameters == alone.orbit.parameters
        x = alone.orbit.at_phase(np.linspace(0, 2 * np.pi, 20_000))
        assert [result.minima[j, 0], result.maxima[j, 0]] == pytest.approx([x.min(), x.max()])


def test_an_unstable_orbit_between_stable_neighbours_is_not_reported():
    job = points.Job(model("mackey_glass"), {}, None, 1e-10, "auto", 2, None, 0)
    neighbours = line().orbits[5], line().orbits[6]
    point = points.analyse(job, points.Task(0, {"tau": 1.35}, neighbours))
    assert point.is_stable
    assert point.orbit.period == pytest.approx(line().periods[7], rel=1e-10)


def test_a_neighbour_does_not_carry_its_attractor_past_the_edge_of_its_basin():
    oscillator, taus, fixed = model("stuart_landau"), np.linspace(9.2, 10, 5), {"k": 0.5}
    warm = ddehb.sweep(oscillator, {"tau": taus}, fixed, count=1)
    found = [ddehb.find_orbit(oscillator, {"tau": tau, **fixed}) for tau in taus]
    assert warm.periods == pytest.approx([orbit.period for orbit in found], rel=1e-10)
    jump = np.abs(np.diff(warm.periods)).argmax()
    carried = ddehb.find_orbit(oscillator, found[jump + 1].parameters, guess=found[jump])
    assert jump % 4 != 3, "the point after the jump must not be one that is always searched for"
    assert ddehb.floquet(carried, 1).is_stable
    assert abs(carried.period / warm.periods[jump + 1] - 1) > 0.05


def test_without_warm_starts_the_numbers_are_exactly_those_of_analyze(searches):
    options = {"M": 40, "tol": 1e-8, "count": 3, "history": {"x": 1.2}, "origin": "x"}
    result = ddehb.sweep(model("mackey_glass"), {"tau": [0.9, 1, 1.1]}, warm_start=False, **options)
    alone = ddehb.analyze(model("mackey_glass"), {"tau": 1}, **options)
    assert searches == [0.9, 1, 1.1]
    assert np.array_equal(result.orbits[1].coefficients, alone.orbit.coefficients)
    assert np.array_equal(result.exponents[1], alone.spectrum.exponents[:3])


@pytest.mark.parametrize("threads", [None, 4])
def test_each_point_keeps_its_own_warnings_and_one_sums_them_up(threads):
    taus, filters, cap = (
        np.linspace(0.48, 1.2, 9),
        warnings.filters[:],
        os.getenv("OMP_NUM_THREADS"),
    )
    with ThreadPoolExecutor(threads) as pool, pytest.warns(ddehb.AccuracyWarning) as caught:
        result = ddehb.sweep(model("mackey_glass"), {"tau": taus}, M=24, executor=threads and pool)
    too_low = result.errors > 1e-10
    assert 0 < too_low.sum() < 9
    for text, error in zip(result.warnings, result.errors, strict=True):
        assert text.count("M = 24 is too low") == (error > 1e-10) == (f"{error:.1e}" in text)
    assert len(caught) == 1
    assert f"{too_low.sum()} of 9 points gave warnings" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert (warnings.filters, os.getenv("OMP_NUM_THREADS")) == (filters, cap)


@pytest.mark.parametrize(
    ("fault", "status"), [(ddehb.ConvergenceError, "failed"), (MemoryError, "lost")]
)
def test_a_fault_at_one_point_spares_the_others(monkeypatch, fault, status):
    def floquet(orbit, count):
        if orbit.parameters["tau"] == 1:
            raise fault("no luck")
        return ddehb.floquet(orbit, count)

    monkeypatch.setattr(points, "floquet", floquet)
    with pytest.warns(ddehb.AccuracyWarning, match="1 of 3 points failed.*tau = 1: .*no luck"):
        result = ddehb.sweep(model("mackey_glass"), {"tau": [0.9, 1, 1.1]})
    assert result.statuses.tolist() == ["cycle", status, "cycle"]


def test_a_sweep_is_immutable_and_pickles():
    line().periods  # noqa: B018
    copy = pickle.loads(pickle.dumps(line()))
    for values in (copy.periods, copy.orbits, copy.values["tau"], copy.amplitudes):
        assert not values.flags.writeable
    with pytest.raises(AttributeError):
        copy.periods = None
    assert np.array_equal(copy.exponents, line().exponents, equal_nan=True)
    assert "10 of tau in [-1, 1.45], cycle = 8, equilibrium = 1" in repr(copy)


@settings(max_examples=30)
@given(st.lists(st.lists(st.integers(-9, 9), min_size=1, max_size=11), min_size=1, max_size=3))
def test_each_point_is_an_anchor_or_lies_between_two(axes):
    grid = Grid({f"p{j}": axis for j, axis in enumerate(axes)})
    anchors = grid.anchors()
    for index in np.flatnonzero(anchors[:, 0] >= 0):
        assert (anchors[anchors[index]] == -1).all()
        low, high, own = (np.array([*grid.at(j).values()]) for j in (*anchors[index], index))
        assert ((low <= own) & (own <= high)).all()
        assert (low != high).sum() <= 1


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "one or more parameters"),
        ([1, 2], {}, "one or more parameters"),
        ({"tua": [1]}, {}, "Did you mean 'tau'"),
        ({"tau": [1], "TAU": [2]}, {}, "twice"),
        ({"tau": []}, {}, "no values"),
        ({"tau": 1.0}, {}, "goes in `parameters`"),
        ({"tau": "12"}, {}, "list or a 1-D array"),
        ({"tau": np.ones((2, 2))}, {}, "list or a 1-D array"),
        ({"tau": [1, np.nan]}, {}, "finite"),
        ({"tau": [1j]}, {}, "real"),
        (dict.fromkeys(["tau", "n", "beta", "gamma"], range(9999)), {}, "coarser grid"),
        ({"tau": [1]}, {"parameters": {"bta": 1}}, "Did you mean 'beta'"),
        ({"tau": [1]}, {"tol": 0}, "tol must"),
        ({"tau": [1]}, {"history": {"y": 1}}, "Unknown state"),
        ({"tau": [1]}, {"executor": 4}, "executor must"),
        ({"tau": [1]}, {"executor": ThreadPoolExecutor}, "executor must"),
        ({"tau": [1]}, {"executor": ThreadPoolExecutor(), "workers": 2}, "not both"),
        ({"tau": [1]}, {"workers": 0}, "workers must"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, grid, options, message):
    with pytest.raises(ddehb.Error, match=message):
        ddehb.sweep(model("mackey_glass"), grid, out=tmp_path / "sweep.npz", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "values",
    [np.broadcast_to(np.nan, 20_000_000), range(10**30), itertools.repeat("never looked at")],
    ids=["array", "range", "endless"],
)
def test_an_axis_is_measured_before_its_values_are_read(values, monkeypatch):
    for module in ("ddehb.runtime.support.resources", "ddehb._sweep.grid"):
        monkeypatch.setattr(f"{module}.memory", lambda: 2e9)
    with pytest.raises(ddehb.LimitError, match=r"GB of memory|over 500,000 values"):
        ddehb.sweep(model("mackey_glass"), {"tau": values})

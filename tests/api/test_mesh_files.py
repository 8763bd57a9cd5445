"""Curves on a mesh in files: format version 2."""

import json
import shutil
from functools import cache

import numpy as np
import pytest

import ddehb
from ddehb._io.archive import read_archive, write_archive
from support import STORED, model, relative_error

RELAY = "x'=-x-sign(delay(x,tau))\npar tau=1\nx(0)=0.3"
PHASES = np.linspace(0, 2 * np.pi, 301)


@cache
def relay():
    return ddehb.parse_ode(RELAY, name="relay").compile()


def relay_period(tau):
    return 2 * np.log(2 * np.exp(tau) - 1)


def curves(result):
    mode = result.spectrum[0]
    return result.orbit, result.phase_response, mode.eigenfunction, result.amplitude_response


def test_a_result_comes_back_bit_for_bit_and_numpy_alone_reads_it(tmp_path):
    result = ddehb.analyze(model("mackey_glass"), method="mesh", count=1)
    path = result.save(tmp_path / "result.npz")
    loaded = ddehb.load(path)
    assert (loaded.orbit.method, read_archive(path).version) == ("mesh", 2)
    for saved, own in zip(curves(loaded), curves(result), strict=True):
        assert np.array_equal(saved.at_phase(PHASES), own.at_phase(PHASES))
    with np.load(path) as file:
        entry = json.loads(str(file["header"]))["content"]["phase_response"]
        assert np.array_equal(file[entry["coefficients"]], result.phase_response.coefficients)
    assert ddehb.find_orbit(model("mackey_glass"), guess=path).period == pytest.approx(
        loaded.orbit.period
    )


def test_a_file_with_no_mesh_is_still_version_1(tmp_path):
    path = ddehb.analyze(model("kotani"), count=1).save(tmp_path / "result.npz")
    assert read_archive(path).version == 1


def test_very_many_coefficients_are_left_out(tmp_path):
    result = ddehb.analyze(model("sharp/oregonator"), count=1)
    path = result.save(tmp_path / "result.npz")
    assert result.orbit.M > 100_000
    assert "coefficients" not in read_archive(path).header["orbit"]
    assert path.stat().st_size < 1e6
    assert ddehb.load(path).orbit.M == result.orbit.M


@pytest.mark.parametrize(
    "damage",
    [
        lambda e: e[::-1],
        lambda e: e[:-1],
        lambda e: e * np.nan,
        lambda e: e[[0, 0, *range(2, len(e))]],
    ],
)
def test_a_damaged_mesh_is_refused(tmp_path, damage):
    stored = read_archive(STORED / "result_v2.npz")
    arrays = stored.arrays | {"orbit.edges": damage(stored.arrays["orbit.edges"])}
    with pytest.raises(ddehb.FileFormatError, match="damaged"):
        ddehb.load(write_archive(tmp_path / "bad.npz", "result", 2, stored.header, arrays))


def test_a_table_follows_a_response_across_its_jumps(tmp_path, read_columns):
    with pytest.warns(ddehb.AccuracyWarning, match="no amplitude response"):
        result = ddehb.analyze(relay())
    columns, times = read_columns(result.to_csv(tmp_path / "x.csv")), np.linspace(0, 2.9, 9001)
    for name, curve in ("x", result.orbit), ("z_x", result.phase_response):
        assert relative_error(np.interp(times, columns["t"], columns[name]), curve(times)) < 3e-4
    assert len(result.plot().axes[1].lines) == 1


@pytest.mark.filterwarnings("ignore::ddehb.AccuracyWarning")
def test_a_sweep_is_saved_and_read(tmp_path):
    swept = ddehb.sweep(relay(), {"tau": [0.5, 1, 2]}, workers=1, out=tmp_path / "sweep.npz")
    loaded = ddehb.load(tmp_path / "sweep.npz")
    assert loaded.periods == pytest.approx(relay_period(np.array([0.5, 1, 2])), rel=1e-12)
    for saved, own in zip(loaded.phase_responses, swept.phase_responses, strict=True):
        assert np.array_equal(saved.at_phase(PHASES), own.at_phase(PHASES))


def test_the_stored_result_of_version_2():
    stored = ddehb.load(STORED / "result_v2.npz")
    fresh = ddehb.analyze(model("mackey_glass"), count=1)
    for saved, own in zip(curves(stored), curves(fresh), strict=True):
        assert relative_error(saved.at_phase(PHASES), own.at_phase(PHASES)) < 1e-10


def test_the_stored_branch_of_version_2():
    branch = ddehb.load(STORED / "branch_v2.npz")
    assert {orbit.method for orbit in branch.orbits} == {"mesh"}
    fresh = ddehb.find_orbit(model("hutchinson"), {"r": branch.values[-1]})
    assert relative_error(branch.orbits[-1].at_phase(PHASES), fresh.at_phase(PHASES)) < 1e-7


def test_the_stored_sweep_and_journal_of_version_2(tmp_path):
    for name in "sweep_v2.npz", "sweep_v2.npz.journal":
        shutil.copy(STORED / name, tmp_path)
    swept = ddehb.load(tmp_path / "sweep_v2.npz")
    assert swept.is_complete
    for tau, q in zip(swept.values["tau"], swept.amplitude_responses, strict=True):
        fresh = ddehb.analyze(model("mackey_glass"), {"tau": tau}, count=1).amplitude_response
        assert relative_error(q.at_phase(PHASES), fresh.at_phase(PHASES)) < 1e-9

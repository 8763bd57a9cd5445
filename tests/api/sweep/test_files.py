"""Saving, resuming, and the formats."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import ddehb
from ddehb._io.archive import read_archive, write_archive
from ddehb._sweep import formats, store
from support import STORED, model, reference

GRID = {"tau": [-1, 0.9, 1.0, 1.1]}


def run(grid=GRID, name="mackey_glass", **options):
    return ddehb.sweep(model(name), grid, **options)


@cache
def whole():
    return run()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def killed(out):
    """The files of a sweep that was killed after its last point; gives the journal's lines."""
    formats.write_sweep(out, whole()._plan, ())
    lines = [formats.plan_line(whole()._plan), *map(formats.point_line, whole()._points.values())]
    formats.journal_path(out).write_bytes(b"".join(lines))
    return lines


def finished(out):
    return int((ddehb.load(out).statuses != "pending").sum())


def test_a_saved_sweep_loads_whole_and_its_orbits_are_guesses(tmp_path):
    loaded = ddehb.load(whole().save(tmp_path / "sweep.npz"))
    assert loaded.to_xarray().identical(whole().to_xarray())
    orbit = loaded.orbits[3]
    again = ddehb.find_orbit(model("mackey_glass"), orbit.parameters, guess=orbit)
    assert again.period == pytest.approx(loaded.periods[3], rel=1e-10)


def test_files_of_version_one_still_load():
    result = ddehb.load(STORED / "sweep_v1.npz")  # one point is in it, and two in its journal
    assert result.values["tau"].tolist() == [0.3, 0.9, 1, 1.1]
    assert result.statuses.tolist() == ["equilibrium", "pending", "cycle", "cycle"]
    known = reference("mackey_glass")
    assert result.periods[2] == pytest.approx(known["period"], rel=1e-6)
    assert result.exponents[2, 0] == pytest.approx(complex(*known["exponents"][0]), rel=1e-6)
    z = result.phase_responses[2].at_phase(np.arange(16) * np.pi / 8)
    np.testing.assert_allclose(z, known["phase_response"], atol=1e-5)


def test_files_of_version_one_still_resume(tmp_path):
    for path in STORED.glob("sweep_v1.*"):
        shutil.copy(path, tmp_path)
    result = run({"tau": [0.3, 0.9, 1, 1.1]}, tol=1e-6, count=2, out=tmp_path / "sweep_v1.npz")
    assert result.periods[1:] == pytest.approx(whole().periods[1:], rel=1e-6)
    assert result.periods[2] == ddehb.load(STORED / "sweep_v1.npz").periods[2]


def test_a_journal_torn_anywhere_keeps_its_whole_lines(tmp_path):
    out = tmp_path / "sweep.npz"
    lines = killed(out)
    ends = np.cumsum([len(line) for line in lines])
    for length in (0, 5, ends[0] - 2, ends[0] - 1, ends[1] + 9, ends[3] - 2, ends[3] - 1, ends[4]):
        killed(out)
        os.truncate(formats.journal_path(out), length)
        assert finished(out) == (ends[1:] - 1 <= length).sum()
        np.testing.assert_array_equal(run(out=out).exponents, whole().exponents)
        assert (finished(out), list(contents(tmp_path))) == (4, ["sweep.npz"])


def test_points_written_after_a_torn_line_survive_a_second_kill(tmp_path, monkeypatch):
    out = tmp_path / "sweep.npz"
    lines = killed(out)
    formats.journal_path(out).write_bytes(b"".join(lines[:3])[:-40])
    monkeypatch.setattr(formats, "write_sweep", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(out=out)
    assert finished(out) == 4


def test_a_damaged_line_costs_only_its_own_point(tmp_path):
    out = tmp_path / "sweep.npz"
    lines = killed(out)
    lines[2] = lines[2].replace(b'"period": 3', b'"period": 4', 1)
    formats.journal_path(out).write_bytes(b"".join(lines))
    assert finished(out) == 3
    np.testing.assert_array_equal(run(out=out).periods, whole().periods)


@pytest.mark.parametrize("archive", ["kept", "removed"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "stuart_landau"}, "other equations"),
        ({"grid": {"tau": [-1, 0.9, 1.0]}}, "other values of tau"),
        ({"grid": {"beta": [2]}}, "grid is over tau"),
        ({"parameters": {"n": 9}}, "n = 10.0, not 9.0"),
        ({"tol": 1e-8}, "tol = 1e-10, not 1e-08"),
        ({"M": 50}, "M = None, not 50"),
        ({"warm_start": False}, "warm_start = True"),
        ({"history": lambda t: 0.5 + t / 9}, "another history"),
    ],
)
def test_another_sweep_is_refused_and_nothing_changes(tmp_path, change, message, archive):
    out = tmp_path / "sweep.npz"
    killed(out)
    if archive == "removed":
        out.unlink()
    before = contents(tmp_path)
    with pytest.raises(ddehb.InputError, match=message):
        run(out=out, **change)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["notes", "notes.journal", "result"])
def test_other_files_are_never_overwritten(tmp_path, name):
    if name == "result":
        write_archive(tmp_path / name, "result", 1, {}, {})
    else:
        (tmp_path / name).write_text("a year of work")
    before = contents(tmp_path)
    with pytest.raises(ddehb.Error, match="Nothing was changed"):
        run(out=tmp_path / name.removesuffix(".journal"))
    assert contents(tmp_path) == before


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ddehb.InputError, match="Cannot write"):
        run(out=tmp_path / "file" / "sweep.npz")
    assert run(out=tmp_path / "file").is_complete  # an empty file holds nothing to lose


def test_the_journal_of_another_sweep_is_not_mixed_in(tmp_path):
    out = tmp_path / "sweep.npz"
    killed(out)
    run({"tau": [-4, -3, -2, -1]}).save(out)
    assert (ddehb.load(out).statuses == "bad_parameters").all()


@pytest.mark.parametrize(
    "change", [{"index": 9}, {"index": -1}, {"status": "fine"}, {"minima": []}, {"orbit": {"M": 1}}]
)
def test_an_inconsistent_archive_is_refused(tmp_path, change):
    archive = read_archive(whole().save(tmp_path / "sweep.npz"))
    entries = json.loads(archive.arrays["points"].tobytes())
    entries[-1] |= change
    arrays = archive.arrays | {"points": np.frombuffer(json.dumps(entries).encode(), np.uint8)}
    with pytest.raises(ddehb.FileFormatError, match="damaged"):
        ddehb.load(write_archive(archive.path, "sweep", 1, archive.header, arrays))


def test_a_later_version_is_refused(tmp_path):
    with pytest.raises(ddehb.FileFormatError, match="Upgrade"):
        ddehb.load(write_archive(tmp_path / "sweep.npz", "sweep", 3, {}, {}))


def is_locked(out):
    """Whether another process is refused the journal."""
    code = "import fcntl, sys; fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-I", "-S", "-c", code, formats.journal_path(out)]
    return b"BlockingIOError" in subprocess.run(command, capture_output=True).stderr


def test_a_running_sweep_keeps_its_lock_whatever_other_threads_open(tmp_path):
    out = tmp_path / "sweep.npz"
    with store.opened(out, whole()._plan), ThreadPoolExecutor(1) as thread:
        thread.submit(ddehb.load, out).result()
        thread.submit(contents, tmp_path).result()
        for _ in range(2):
            with pytest.raises(ddehb.InputError, match="A running sweep"):
                thread.submit(run, out=out).result()
        assert is_locked(out)


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_worker_neither_drops_the_lock_nor_outlives_the_sweep_with_it(tmp_path):
    out = tmp_path / "sweep.npz"
    killed(out)  # so that the journal is not empty, and stays
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with store._journal(out):
            pool.submit(int).result()
            assert is_locked(out)
        assert not is_locked(out)

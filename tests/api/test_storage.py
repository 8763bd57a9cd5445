import json
import os

import numpy as np
import pytest

import ddehb
from ddehb._io.archive import read_archive, write_archive
from support import STORED, model, reference, relative_error

SAMPLE = STORED / "result_v1.npz"  # Mackey-Glass, with count=3


def facts(curve):
    return curve.coefficients.tolist(), curve.period, curve.error, curve.states


@pytest.mark.parametrize("name", ["cortico_thalamic", "mackey_glass"])
def test_a_saved_result_opens_whole(analysis, name, tmp_path):
    result = analysis(name)
    loaded = ddehb.load(result.save(tmp_path / "new folder é" / "result.npz"))
    assert loaded.orbit.model is None
    assert repr(loaded) == repr(result)
    for field in ("equations", "parameters", "origin", "name"):
        assert getattr(loaded.orbit, field) == getattr(result.orbit, field)
    for field in ("orbit", "phase_response", "amplitude_response"):
        assert facts(getattr(loaded, field)) == facts(getattr(result, field))
    for new, old in zip(loaded.spectrum, result.spectrum, strict=True):
        for field in ("exponent", "multiplier", "error"):
            assert getattr(new, field) == getattr(old, field)
            assert isinstance(getattr(new, field), float) == isinstance(getattr(old, field), float)
        assert facts(new.eigenfunction) == facts(old.eigenfunction)
        assert facts(ddehb.amplitude_response(new)) == facts(ddehb.amplitude_response(old))
    assert not loaded.orbit.coefficients.flags.writeable
    assert (
        loaded.save(tmp_path / "again.npz").read_bytes() == result.save(tmp_path / "a").read_bytes()
    )


def test_the_reason_for_a_missing_curve_is_saved(contracting, tmp_path):
    loaded = ddehb.load(contracting.save(tmp_path / "result.npz"))
    assert loaded.amplitude_response is None
    with pytest.raises(ddehb.PrecisionError, match="orders of magnitude"):
        _ = loaded.spectrum[0].eigenfunction


def test_saving_an_inaccurate_mode_does_not_warn(monkeypatch, tmp_path):
    result = ddehb.analyze(model("mackey_glass"))
    monkeypatch.setattr("ddehb.runtime.orbit.resolved.LENIENCE", 0)
    result.save(tmp_path / "result.npz")
    with pytest.warns(ddehb.AccuracyWarning):
        _ = result.spectrum[1].eigenfunction


def test_the_stored_file_of_version_1_still_opens():
    result, expected = ddehb.load(SAMPLE), reference("mackey_glass")
    assert dict(result.orbit.parameters) == {"beta": 2, "gamma": 1, "n": 10, "tau": 1}
    assert result.orbit.period == pytest.approx(expected["period"], rel=1e-10)
    exponents = [complex(*pair) for pair in expected["exponents"][:3]]
    assert result.spectrum.exponents == pytest.approx(exponents, rel=1e-8)
    phases = np.arange(16) * np.pi / 8
    for name in ("orbit", "phase_response"):
        assert relative_error(getattr(result, name).at_phase(phases), expected[name]) < 1e-8
    first, second = (mode.eigenfunction.at_phase(phases) for mode in result.spectrum[1:])
    assert relative_error(second, first.conj()) < 1e-14
    assert result.amplitude_response.error < 1e-8


def test_the_layout_of_version_1_is_unchanged(tmp_path):
    def outline(value):
        if isinstance(value, dict):
            return {key: outline(item) for key, item in value.items()}
        return list(map(outline, value)) if isinstance(value, list) else type(value)

    def layout(path):
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            kinds = {name: (array.dtype.kind, array.ndim) for name, array in arrays.items()}
        return header["kind"], header["version"], outline(header), kinds

    fresh = ddehb.analyze(model("mackey_glass"), count=3).save(tmp_path / "fresh.npz")
    assert layout(fresh) == layout(SAMPLE)


def test_damaged_bytes_are_an_error_and_never_other_numbers(tmp_path):
    whole, path, random = SAMPLE.read_bytes(), tmp_path / "bad.npz", np.random.default_rng(0)
    expected = ddehb.load(SAMPLE).save(tmp_path / "expected.npz").read_bytes()
    for length in (0, 3, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ddehb.FileFormatError, match=r"bad\.npz is damaged"):
            ddehb.load(path)
    for place in random.integers(len(whole), size=300):
        flipped = bytearray(whole)
        flipped[place] ^= 1 << random.integers(8)
        path.write_bytes(flipped)
        try:
            loaded = ddehb.load(path)
        except ddehb.FileFormatError:
            continue
        assert loaded.save(path).read_bytes() == expected  # the bit was in a date or the like


@pytest.mark.parametrize(
    "spoil",
    [
        lambda header, arrays: header.pop("spectrum"),
        lambda header, arrays: arrays.pop("orbit"),
        lambda header, arrays: header["orbit"].update(period=-1),
        lambda header, arrays: header["orbit"].update(states="x"),
        lambda header, arrays: header["orbit"].update(parameters=[1]),
        lambda header, arrays: header["orbit"].update(equations=[]),
        lambda header, arrays: header["phase_response"].update(states=["y"]),
        lambda header, arrays: header["spectrum"].update(is_stable="no"),
        lambda header, arrays: header["spectrum"]["modes"][0].update(conjugate=True),
        lambda header, arrays: header["spectrum"]["modes"][0].pop("eigenfunction"),
        lambda header, arrays: header["spectrum"]["modes"].pop(),
        lambda header, arrays: arrays.update(orbit=arrays["orbit"][:, 1:]),
        lambda header, arrays: arrays.update(orbit=arrays["orbit"] * np.nan),
        lambda header, arrays: arrays.update(orbit=np.array([["1", "2", "3"]])),
    ],
)
def test_inconsistent_content_is_damage(spoil, tmp_path):
    archive = read_archive(SAMPLE)
    spoil(archive.header, archive.arrays)
    path = write_archive(tmp_path / "bad.npz", "result", 1, archive.header, archive.arrays)
    with pytest.raises(ddehb.FileFormatError, match="damaged"):
        ddehb.load(path)


def test_other_files_are_told_apart(tmp_path):
    np.savez(tmp_path / "plain.npz", x=np.arange(3))
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], object))
    write_archive(tmp_path / "later.npz", "result", 3, {}, {})
    write_archive(tmp_path / "torus.npz", "torus", 1, {}, {})
    messages = {
        "plain.npz": "did not write it",
        "pickled.npz": "damaged",
        "later.npz": "version 3.*Upgrade",
        "torus.npz": "'torus'.*Upgrade",
        "absent.npz": "No such file",
        ".": "folder that holds no sweep",
    }
    for name, message in messages.items():
        with pytest.raises(ddehb.FileFormatError, match=message):
            ddehb.load(tmp_path / name)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), ddehb.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_save_keeps_the_old_file(fault, raised, tmp_path, monkeypatch):
    def fail(descriptor):
        raise fault

    (path := tmp_path / "result.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        ddehb.load(SAMPLE).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_saving_keeps_links_and_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    ddehb.load(SAMPLE).save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert len(ddehb.load(target).spectrum) == 3


@pytest.mark.parametrize("path", [None, "", SAMPLE / "below a file.npz"])
def test_an_impossible_path_is_refused(path):
    with pytest.raises(ddehb.InputError, match="path"):
        ddehb.load(SAMPLE).save(path)

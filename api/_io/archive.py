"""The container of every saved file: an .npz with a JSON header, a version, and no pickle."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ddehb import __version__
from ddehb._io.paths import PathLike, as_path, writing
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import FileFormatError, LimitError
from ddehb.runtime.support.resources import require_memory

_HEADER = "header"  # the name of the array that holds it
_FORMAT = "ddehb"
_OTHER_FILES = {
    ".ode": "It is a model: ddehb.read_ode reads it.",
    ".so": "Load a built module with ddehb.load_model.",
    ".csv": "A table cannot be loaded: give the .npz file.",
    ".journal": "For a sweep's journal, give the path without .journal.",
}


@dataclass(frozen=True)
class Archive:
    """A file as it was read. `header` and `arrays` are what was given to `write_archive`."""

    path: Path
    kind: str
    version: int
    header: dict[str, Any]
    arrays: dict[str, Array]

    def require_version(self, newest: int) -> None:
        if self.version > newest:
            raise FileFormatError(
                f"{self.path} holds a {self.kind} in format version {self.version}, and this "
                f"release reads up to version {newest}. Upgrade ddehb."
            )

    def array(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> Array:
        """One array, which must fit `dtype` and `shape`; None stands for any length."""
        values = self.arrays[name]
        sizes = zip(shape, values.shape, strict=False)
        if values.ndim != len(shape) or any(size not in (None, found) for size, found in sizes):
            raise ValueError(f"the array {name!r} has the wrong shape {values.shape}")
        return values.astype(dtype, order="C", casting="safe", copy=False)


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> Path:
    """Write atomically, to exactly `path`. `header` is anything that JSON can hold."""
    label = {"format": _FORMAT, "kind": kind, "version": version, "written_by": __version__}
    text = json.dumps({**label, "content": dict(header)})
    with writing(path) as file, zipfile.ZipFile(file, "w") as members:
        for name, values in {**arrays, _HEADER: np.array(text)}.items():
            with members.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(values), allow_pickle=False)
    return as_path(path)


def read_archive(path: PathLike) -> Archive:
    """Read a whole file and check its checksums. Raises FileFormatError."""
    file = as_path(path)
    arrays = _read_arrays(file)
    with reading(file):
        label = json.loads(str(arrays.pop(_HEADER, "{}")))
        if label.get("format") != _FORMAT:
            raise FileFormatError(f"{file} is an .npz file, but ddehb did not write it.")
        if type(label["version"]) is not int or label["version"] < 1:
            raise ValueError("its version is not a positive whole number")
        return Archive(file, str(label["kind"]), label["version"], dict(label["content"]), arrays)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Within this block, a missing or malformed entry is reported as damage to the file."""
    try:
        yield
    except KeyError as error:
        raise _damaged(path, f"the entry {error} is missing") from None
    except (ArithmeticError, AttributeError, IndexError, RuntimeError, TypeError, ValueError) as e:
        raise _damaged(path, str(e)) from None


def _read_arrays(path: Path) -> dict[str, Array]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise FileFormatError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file, zipfile.ZipFile(file) as members:
            size = sum(member.file_size for member in members.infolist())
            require_memory(size, f"Reading {path}", "Open it on a larger machine.")
            names = members.namelist()
            return {name.removesuffix(".npy"): _read_member(members, name) for name in names}
    except LimitError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy have a dozen ways to meet bad bytes
        if isinstance(error, zipfile.BadZipFile) and path.suffix in _OTHER_FILES:
            raise FileFormatError(
                f"{path} is not a file that ddehb saved. {_OTHER_FILES[path.suffix]}"
            ) from None
        raise _damaged(path, str(error) or type(error).__name__) from None


def _read_member(members: zipfile.ZipFile, name: str) -> Array:
    with members.open(name) as member:
        try:
            values: Array = npy.read_array(member, allow_pickle=False)
        except MemoryError as error:
            # NumPy says what it asked for. More than the file holds is damage.
            if math.prod(getattr(error, "shape", ())) > members.getinfo(name).file_size:
                raise
            raise LimitError(
                f"Out of memory while reading {members.filename}. Allow the process more."
            ) from None
        if member.read(1):  # only a member that is read to its end has its checksum checked
            raise ValueError(f"{name} is longer than it says")
    return values


def _damaged(path: Path, reason: str) -> FileFormatError:
    return FileFormatError(
        f"{path} is damaged, or is not a file that ddehb saved ({reason:.200}). "
        "Restore it from a copy, or compute and save it again."
    )

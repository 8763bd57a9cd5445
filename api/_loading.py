"""load: open any file that a `save` method wrote."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

from ddehb._io.archive import read_archive, reading
from ddehb._io.paths import SWEEP_FILE, PathLike, as_path
from ddehb.runtime.support.errors import FileFormatError, InputError
from ddehb.runtime.support.progress import stage

if TYPE_CHECKING:
    from ddehb import Branch, Result, Sweep
    from ddehb._results.bifurcations.curve import BifurcationCurve
    from ddehb._results.bifurcations.equilibrium_branch import EquilibriumBranch

Saved = TypeVar("Saved", bound="Result | Branch | EquilibriumBranch | BifurcationCurve | Sweep")

# Each reader takes an Archive and starts with its `require_version`.
_READERS = {
    "result": ("ddehb._results.result", "read_result"),
    "branch": ("ddehb._results.branch", "read_branch"),
    "equilibrium branch": (
        "ddehb._results.bifurcations.equilibrium_branch",
        "read_equilibrium_branch",
    ),
    "bifurcation curve": ("ddehb._results.bifurcations.curve", "read_curve"),
    "sweep": ("ddehb._sweep.result", "read_sweep"),
}


@overload
def load(path: PathLike, *, kind: type[Saved]) -> Saved: ...
@overload
def load(path: PathLike, *, kind: None = None) -> Any: ...
@stage("loading")
def load(path: PathLike, *, kind: type | None = None) -> Any:
    """Open whatever a `save` method wrote. This needs no model, and runs nothing in the file.

    path  the file, or the folder that was a sweep's `out`
    kind  the class that the file must hold, such as `ddehb.Branch`; type checkers then know it

    Raises FileFormatError for a file that is missing, damaged, of another kind, or from a later
    release.
    """
    if not (kind is None or isinstance(kind, type)):
        raise InputError(f"kind must be a class such as ddehb.Result, but it is {kind!r:.40}.")
    file = _sweep_in(as_path(path)) if os.path.isdir(as_path(path)) else as_path(path)
    archive = read_archive(file)
    if archive.kind not in _READERS:
        raise FileFormatError(
            f"{file} holds a {archive.kind!r:.40}, which this release cannot read. Upgrade ddehb."
        )
    module, name = _READERS[archive.kind]
    reader = getattr(import_module(module), name)
    with reading(file):
        saved = reader(archive)
    if not isinstance(saved, kind or object):
        raise FileFormatError(f"{file} holds a {type(saved).__name__}. Ask for that kind.")
    return saved


def _sweep_in(folder: Path) -> Path:
    """The file that `sweep` wrote to a folder, or else the one that `ddehb sweep` did."""
    files = list(folder.glob(SWEEP_FILE)) or list(folder.glob(f"*_{SWEEP_FILE}"))
    if len(files) != 1:
        count = "several sweeps" if files else "no sweep"
        raise FileFormatError(f"{folder} is a folder that holds {count}. Give the path of a file.")
    return files[0]

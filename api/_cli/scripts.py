"""A Python file as a command's model. Unlike any other file that ddehb reads, it is run."""

import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from inspect import isfunction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddehb._io.paths import as_path
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.support.errors import Error, ModelError
from ddehb.runtime.support.naming import suggestion

if TYPE_CHECKING:
    from ddehb.codegen.declaration import DDE

_UNNAMED = "model"
_RUN_NAME = "__ddehb_model__"  # not "__main__", so that a script's own work is left undone


def script_of(source: str) -> tuple[Path, str | None] | None:
    """The file and the name in `model.py` or `model.py:name`. None for any other kind of model."""
    if source.lower().endswith(".py"):
        return as_path(source), None
    file, _, name = source.rpartition(":")
    is_script = file.lower().endswith(".py") and not os.path.isfile(source)
    return (as_path(file), name or None) if is_script else None


def run_script(path: Path, name: str | None) -> "DDE | Model":
    """A DDE with no name of its own gets the file's, lest two models write to the same files."""
    found = _chosen_model(path, name)
    if isinstance(found, Model) or found.name != _UNNAMED or path.stem == _UNNAMED:
        return found
    from ddehb.codegen.declaration import DDE

    arguments = found.__getstate__()
    arguments["name"] = path.stem
    return DDE(**arguments)


def _chosen_model(path: Path, name: str | None) -> "DDE | Model":
    """The file's only model, or that which `name` holds, or returns when it is called."""
    if not path.is_file():
        raise ModelError(f"Cannot read {path}: there is no such file. Check the path.")
    with _running(path):
        names = runpy.run_path(str(path), run_name=_RUN_NAME)
    if name is None:
        return _only_model(path, names)
    if name not in names:
        hint = suggestion(name, models, "model") if (models := _models(names)) else ""
        raise ModelError(f"{path} defines no {name!r}. {hint}".rstrip())
    found = names[name]
    if callable(found):
        with _running(path):
            found = found()
    if not _models({name: found}):
        raise ModelError(
            f"{path}:{name} gives a {type(found).__name__}. Name a DDE, or a function that takes "
            "no arguments and returns one."
        )
    return found  # type: ignore[no-any-return]


def _only_model(path: Path, names: dict[str, Any]) -> "DDE | Model":
    models = _models(names)
    distinct = {id(model): model for model in models.values()}
    if len(distinct) > 1:
        raise ModelError(
            f"{path} declares several models: {', '.join(models)}. Choose one, as in "
            f"{path}:{next(iter(models))}."
        )
    if not distinct:
        own = [k for k, v in names.items() if isfunction(v) and v.__module__ == _RUN_NAME]
        raise ModelError(
            f"{path} declares no DDE at its top level, outside `if __name__ == '__main__'`. Assign "
            f"one to a variable there, or name a function that returns one, as in {path}:NAME."
            + f" Its functions are {', '.join(own)}."
            * bool(own)
        )
    return distinct.popitem()[1]


def _models(names: dict[str, Any]) -> dict[str, "DDE | Model"]:
    """The declarations, or else the compiled models, which need no SymPy."""
    declaration = sys.modules.get("ddehb.codegen.declaration")
    declared = {k: v for k, v in names.items() if declaration and isinstance(v, declaration.DDE)}
    return declared or {k: v for k, v in names.items() if isinstance(v, Model)}


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """As under `python FILE`, but what it prints stays out of the command's results."""
    saved = sys.argv, sys.path[:]
    sys.argv, sys.path[:0] = [str(path)], [str(path.resolve().parent)]
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SystemExit:
        raise ModelError(
            f"{path} called exit. Put its own work under `if __name__ == '__main__':`."
        ) from None
    except Exception as error:
        raise ModelError(_located(path, error)) from error
    finally:
        sys.argv, sys.path[:] = saved


def _located(path: Path, error: Exception) -> str:
    if isinstance(error, SyntaxError) and error.lineno:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
    kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
    return f"{path}{''.join(lines[-1:])}: {kind}{error}"

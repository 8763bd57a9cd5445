"""From whatever a user calls a model to a compiled one."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ddehb._io.paths import as_path
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.model.loading import load_model
from ddehb.runtime.support.errors import BuildError, InputError, ModelError, warn
from ddehb.runtime.support.naming import name_of

if TYPE_CHECKING:
    from ddehb.codegen.declaration import DDE

Parameters: TypeAlias = Mapping[Any, float] | None
Rotations: TypeAlias = Sequence[Sequence[str]] | None
Reader: TypeAlias = Callable[[Parameters], "DDE"]  # from changes to a file's defaults

_MODULE_SUFFIXES = (".so", ".pyd")  # of any Python, so that another's module is refused as such
_MISTAKES = {
    ".so": "is a built module already. Give the .ode file that it came from",
    ".npz": "is a saved file, which holds no model. Open it with ddehb.load",
    ".pyx": "is the source of a built module. Give the module beside it",
    ".py": "is a Python script. Pass its DDE to ddehb, or the module that DDE.build writes",
}


def resolve_model(
    source: Any,
    parameters: Parameters = None,
    *,
    preset: str | None = None,
    rotations: Rotations = None,
) -> tuple[Model, Parameters]:
    """The compiled model, and those of `parameters` that are still to be set at run time.

    `source` is the path of an .ode file or a built module, a DDE, a module, or a Model.
    """
    if isinstance(source, str | os.PathLike):
        source = as_path(source)
        if not _is_module(source):
            dde, parameters = read_declaration(
                partial(read_file, source, preset=preset, rotations=rotations), parameters
            )
            return dde.compile(), parameters
    if preset is not None:
        raise InputError("A preset belongs to an .ode file. Build the module with that preset.")
    if rotations:
        raise InputError("A built module's rotations are fixed. Build it with --rotations.")
    return load_model(source.compile() if hasattr(source, "compile") else source), parameters


def read_declaration(read: Reader, parameters: Parameters) -> tuple["DDE", Parameters]:
    """Read an .ode file with as few of `parameters` as it needs, and give back the others.

    Default values are part of the compiled module, so each one passed in costs a compilation.
    """
    if parameters is not None and not hasattr(parameters, "items"):
        raise InputError(f"Give parameters as a mapping such as {{'tau': 2}}, not {parameters!r}.")
    given = dict(parameters or {})
    dde = _least_changed(read, given)
    if fixed := _not_run_time(given, dde):  # the reader refuses those that the file lacks
        with warnings.catch_warnings(action="ignore"):
            dde = _least_changed(read, given, always=fixed)
        fixed = _not_run_time(given, dde)
    return dde, {key: value for key, value in given.items() if key not in fixed}


def read_file(
    path: Path, defaults: Parameters, preset: str | None, rotations: Rotations = None
) -> "DDE":
    """`read_ode`, with clear refusals of other kinds of file and of a machine with no SymPy."""
    if "\n" in str(path) and not os.path.isfile(path):
        raise InputError("Expected a path, but got several lines. Read .ode text with parse_ode.")
    if path.suffix in _MISTAKES:
        raise InputError(f"{path} {_MISTAKES[path.suffix]}.")
    try:
        from ddehb.codegen.readers.xpp.reader import read_ode
    except ImportError as error:
        raise BuildError(
            f"Reading {path} needs {error.name}, which is not installed. Install it, or give a "
            "module that `ddehb build` wrote on another machine."
        ) from None
    return read_ode(path, defaults, preset=preset, rotations=rotations)


def _least_changed(read: Reader, given: dict[Any, float], always: Parameters = None) -> "DDE":
    """Tries the file as it is, then with the zeros that switch a stimulus off, then with all."""
    needed = dict(always or {})
    zeros = {key: value for key, value in given.items() if _is_zero(value)}
    for defaults in (needed, needed | zeros):
        if len(defaults) < len(given):
            with suppress(ModelError):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    dde = read(defaults)
                for warning in caught:  # only those of the reading that succeeds
                    warn(str(warning.message), warning.category)
                return dde
    return read(given)


def _not_run_time(given: dict[Any, float], dde: "DDE") -> dict[Any, float]:
    known = {name.casefold() for name in dde.parameters}
    return {key: v for key, v in given.items() if (name_of(key) or "").casefold() not in known}


def _is_zero(value: object) -> bool:
    with suppress(TypeError, ValueError):
        return bool(value == 0)
    return False


def _is_module(path: Path) -> bool:
    if path.suffix in _MODULE_SUFFIXES:
        return True
    if os.path.isfile(path) or path.suffix.lower() == ".ode":
        return False
    return any(os.path.isfile(f"{path}{suffix}") for suffix in EXTENSION_SUFFIXES)

"""From whatever a user calls a model to a compiled one."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ddehb._io.paths import as_path
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.model.loading import load_model
from ddehb.runtime.support.errors import BuildError, InputError, ModelError, warn
from ddehb.runtime.support.naming import name_of, suggestion

if TYPE_CHECKING:
    from ddehb.codegen.declaration import DDE

Parameters: TypeAlias = Mapping[Any, float] | None
Rotations: TypeAlias = Sequence[Sequence[str]] | None
Reader: TypeAlias = Callable[[Parameters], "DDE"]  # from changes to a file's defaults

_MODULE_SUFFIXES = (".so", ".pyd")  # of any Python, so that another's module is refused as such
_MISTAKES = {
    ".so": "is a built module already. Give the file that it came from",
    ".npz": "is a saved file, which holds no model. Open it with ddehb.load",
    ".pyx": "is the source of a built module. Give the module beside it",
    ".py": "is a Python script, which only the command line runs. Import it, and pass its DDE",
    ".csv": "is a table, which holds no model. A time series can be the guess for one",
}


class Reading(NamedTuple):
    """What the command line can add to a model's file."""

    preset: str | None = None
    rotations: Rotations = None
    forcing_period: float | str | None = None  # or the name of a parameter

    def declared(self) -> dict[str, Any]:
        """Those that are given, of the arguments that `DDE` takes."""
        return {k: v for k, v in self._asdict().items() if k != "preset" and v is not None}

    def refuse_preset(self, advice: str = "Set the parameters one by one") -> None:
        if self.preset is not None:
            raise InputError(f"A preset belongs to an .ode file. {advice}.")


_AS_WRITTEN = Reading()


def resolve_model(
    source: Any, parameters: Parameters = None, reading: Reading = _AS_WRITTEN
) -> tuple[Model, Parameters]:
    """The compiled model, and those of `parameters` that are still to be set at run time.

    `source` is the path of an .ode or SBML file or of a built module, a DDE, a module, or a Model.
    """
    if isinstance(source, str | os.PathLike):
        source = as_path(source)
        if not _is_module(source):
            dde, parameters = read_declaration(
                partial(read_file, source, reading=reading), parameters
            )
            return dde.compile(), parameters
    if hasattr(source, "compile"):
        return load_model(redeclared(source, None, reading).compile()), parameters
    reading.refuse_preset("Build the module with that preset")
    for name in reading.declared():
        flag = f"--{name.replace('_', '-')}"
        raise InputError(f"{flag} cannot change a compiled model. Build it with {flag}.")
    return load_model(source), parameters


def redeclared(dde: "DDE", defaults: Parameters, reading: Reading) -> "DDE":
    """The same equations, with other default parameters and what `reading` declares."""
    reading.refuse_preset()
    if not (defaults or reading.declared()):
        return dde
    from ddehb.codegen.declaration import DDE

    def known(key: str) -> str:
        if (name := _parameter_name(key, dde)) is None:
            hint = suggestion(key, dde.parameters, "parameter")
            raise InputError(f"Unknown parameter {key!r}. {hint}")
        return name

    values = {**dde.parameters, **{known(key): value for key, value in (defaults or {}).items()}}
    arguments = dde.__getstate__()
    arguments.update(reading.declared(), parameters=values)
    if isinstance(reading.forcing_period, str):
        arguments["forcing_period"] = known(reading.forcing_period)
    return DDE(**arguments)


def read_declaration(read: Reader, parameters: Parameters) -> tuple["DDE", Parameters]:
    """Read a model's file with as few of `parameters` as it needs, and give back the others.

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


def read_file(path: Path, defaults: Parameters, reading: Reading) -> "DDE":
    """An .ode or SBML file. Other kinds, and a machine with no SymPy, get a clear refusal."""
    if "\n" in str(path) and not os.path.isfile(path):
        raise InputError("Expected a path, but got several lines. Read .ode text with parse_ode.")
    if path.suffix in _MISTAKES:
        raise InputError(f"{path} {_MISTAKES[path.suffix]}.")
    try:
        from ddehb.codegen.readers.sbml.recognition import is_sbml

        if is_sbml(path):
            from ddehb.codegen.readers.sbml.reader import read_sbml

            reading.refuse_preset()
            return read_sbml(path, defaults, **reading.declared())
        from ddehb.codegen.readers.xpp.reader import read_ode
    except ImportError as error:
        raise BuildError(
            f"Reading {path} needs {error.name}, which is not installed. Install it, or give a "
            "module that `ddehb build` wrote on another machine."
        ) from None
    return read_ode(path, defaults, preset=reading.preset, **reading.declared())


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
    return {key: value for key, value in given.items() if _parameter_name(key, dde) is None}


def _parameter_name(key: object, dde: "DDE") -> str | None:
    fold = str.casefold if dde._ignore_case else str
    wanted = fold(name_of(key) or "")
    return next((name for name in dde.parameters if fold(name) == wanted), None)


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

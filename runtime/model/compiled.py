"""A compiled model: its description, its kernels, its names, and its import from bytes."""

import hashlib
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any

import numpy as np

from ddehb.runtime.model._kernels import Kernel
from ddehb.runtime.model.interface import Description
from ddehb.runtime.model.trailer import check_version, checked_module_name
from ddehb.runtime.support.arguments import finite_number
from ddehb.runtime.support.arrays import Array, Indices, frozen
from ddehb.runtime.support.errors import BuildError, InputError
from ddehb.runtime.support.naming import displayed, name_of, suggestion, summary

NO_INPUT = np.empty((0, 1))  # for a kernel that has no input rows
_TABLE_COLUMNS = {
    "taps": 2,
    "jacobian": 2,
    "shifted_taps": 3,
    "hessian": 3,
    "parameter_jacobian": 2,
    "delay_jacobian": 2,
    "output_taps": 2,
    "switch_jacobian": 2,
    "switch_parameter_jacobian": 2,
    "period_jacobian": 2,
    "varying": 2,
    "density_jacobian": 2,
    "integrand_jacobian": 2,
    "integrand_parameter_jacobian": 2,
}
_LOADED: dict[str, "Model"] = {}  # by content; a process cannot unload an extension module
_LOCK = threading.Lock()


class Model:
    """A compiled model, from `DDE.compile` or `load_model`.

    Its pickle holds the machine code, so the receiving process needs no compiler and no shared
    disk, only the same kind of machine and version of Python.

    `name`, `states`, `parameters` and `outputs` are for users. The rest is for the solvers.
    """

    def __init__(
        self, description: Description, capsules: Mapping[str, object], binary: bytes | None
    ) -> None:
        self._description = description
        self._binary = binary
        self._tables: dict[str, Indices] = {}
        self._defaults = dict(zip(description.parameters, description.defaults, strict=True))
        self._parameter_indices = self._indices(description.parameters)
        self._state_indices = self._indices(description.states)
        count = len(description.parameters)
        extra = len(description.kernel_parameters) - count
        kernels = {
            name: Kernel(
                name, capsules.get(name), *shape, count, extra, description.constants_in(name)
            )
            for name, shape in description.kernel_shapes().items()
        }
        self.kernels: Mapping[str, Kernel] = MappingProxyType(kernels)

    @property
    def description(self) -> Description:
        return self._description

    @property
    def name(self) -> str:
        return self._description.name

    @property
    def states(self) -> tuple[str, ...]:
        return self._description.states

    @property
    def parameters(self) -> Mapping[str, float]:
        """The default value of each parameter."""
        return MappingProxyType(self._defaults)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that `Orbit.output` takes."""
        return self._description.outputs

    def table(self, field: str) -> Indices:
        """An index table of the description, read-only, with shape (columns, entries)."""
        if field not in self._tables:
            entries = np.array(getattr(self._description, field), dtype=np.intp)
            self._tables[field] = frozen(entries.reshape(-1, _TABLE_COLUMNS[field]).T.copy())
        return self._tables[field]

    def parameter_index(self, parameter: object) -> int:
        """The position of a parameter, given by name or by symbol."""
        return self._find(parameter, self._parameter_indices, self._description.parameters)

    def state_index(self, state: object) -> int:
        """The position of a state, given by name, by its SymPy function or by position."""
        if not isinstance(state, int | np.integer) or isinstance(state, bool):
            return self._find(state, self._state_indices, self.states, "state")
        count = len(self.states)
        if not -count <= state < count:
            raise InputError(f"There is no state {state}: they count from 0 to {count - 1}.")
        return int(state) % count

    def parameter_values(self, changes: Mapping[Any, float] | None = None) -> Array:
        """All parameter values in the kernels' order: the defaults, but for `changes`."""
        values = np.array(self._description.defaults, dtype=float)
        if changes is None:
            return values
        if not hasattr(changes, "items"):
            raise InputError(
                f"Give parameters as a mapping such as {{'tau': 2.0}}, not {changes!r}."
            )
        given: dict[int, float] = {}
        for key, value in changes.items():
            index = self.parameter_index(key)
            what = f"The parameter {self._description.parameters[index]!r}"
            values[index] = number = finite_number(value, what)
            if given.setdefault(index, number) != number:
                raise InputError(f"{what} is given twice, with different values. Keep one.")
        return values

    def __repr__(self) -> str:
        title = f"Compiled model {self.name!r}"
        return summary(title, self.states, self._description.equations, self._defaults)

    def _repr_latex_(self) -> str:
        return displayed(self._description.latex)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._binary is None:
            raise BuildError(
                f"The model {self.name!r} cannot be pickled, because the file of its module is "
                "gone. Build it again and pass the path to load_model."
            )
        return load_binary, (self._binary, f"The pickled model {self.name!r}")

    def _folded(self, name: str) -> str:
        return name.casefold() if self._description.ignore_case else name

    def _indices(self, names: tuple[str, ...]) -> dict[str, int]:
        return {self._folded(name): index for index, name in enumerate(names)}

    def _find(
        self, key: object, indices: dict[str, int], names: tuple[str, ...], kind: str = "parameter"
    ) -> int:
        name = name_of(key)
        if name is None:
            raise InputError(f"Name a {kind} by a string or by its symbol, not by {key!r}.")
        index = indices.get(self._folded(name))
        if index is None:
            raise InputError(f"Unknown {kind} {name!r}. {suggestion(name, names, kind)}")
        return index


def load_binary(binary: bytes, origin: str) -> Model:
    """The model in the bytes of a built module; `origin` names it in a refusal."""
    digest = hashlib.sha256(binary).hexdigest()
    with _LOCK:
        if digest not in _LOADED:
            name = checked_module_name(binary, origin)
            _LOADED[digest] = model_in(_imported(binary, name, digest, origin), binary, origin)
        return _LOADED[digest]


def model_in(module: ModuleType, binary: bytes | None, origin: str) -> Model:
    try:
        check_version(module.INTERFACE_VERSION, origin)
        return Model(Description.from_json(module.DESCRIPTION), module.KERNELS, binary)
    except (AttributeError, TypeError, ValueError) as error:
        raise BuildError(f"{origin} is not a compiled ddehb model: {error}.") from None


def _imported(binary: bytes, name: str, digest: str, origin: str) -> ModuleType:
    """Import a private copy, since the system's loader reuses whatever it once found at a path."""
    failures = []
    for private_copy in (_temporary_file, _memory_file):
        try:
            with private_copy(binary, digest) as path:
                return _executed(name, path)
        except (ImportError, OSError) as error:
            failures.append(error)
    raise BuildError(
        f"{origin} cannot be loaded on this machine ({failures[0]}). Build it again here, and "
        "check that TMPDIR names a writable folder from which programs may run."
    )


def _executed(name: str, path: str) -> ModuleType:
    loader = ExtensionFileLoader(name, path)
    module = loader.create_module(ModuleSpec(name, loader, origin=path))
    loader.exec_module(module)
    # Cython enters a module here, where it would answer a later `import` of that name.
    if sys.modules.get(name) is module:
        del sys.modules[name]
    return module


@contextmanager
def _temporary_file(binary: bytes, digest: str) -> Iterator[str]:
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="ddehb-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, digest + EXTENSION_SUFFIXES[-1])
        path.write_bytes(binary)
        yield str(path)


@contextmanager
def _memory_file(binary: bytes, digest: str) -> Iterator[str]:
    """For clusters whose temporary folder is full or may not hold programs."""
    if not hasattr(os, "memfd_create"):
        raise OSError("this system has no memory files")
    descriptor = os.memfd_create(digest)  # stays open, so that its path is never used again
    with open(descriptor, "wb", closefd=False) as file:
        file.write(binary)
    yield f"/proc/self/fd/{descriptor}"

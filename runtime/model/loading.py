"""Turn a built module into a `Model`."""

import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from ddehb.runtime.model.compiled import Model, load_binary, model_in
from ddehb.runtime.support.errors import BuildError, InputError


def load_model(source: str | os.PathLike[str] | ModuleType | Model) -> Model:
    """Load a model that `DDE.build` or `ddehb build` wrote. This needs no SymPy and no compiler.

    `source` is the module's path (its suffix may be left out) or the imported module. Either way
    the model is what the file holds now, even if an earlier build of it was loaded before.
    A module is machine code: load only those that you trust.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        candidates = [path, *(Path(f"{path}{suffix}") for suffix in EXTENSION_SUFFIXES)]
        return _load_file(next(filter(os.path.isfile, candidates), path))
    if isinstance(source, ModuleType) or hasattr(source, "INTERFACE_VERSION"):
        return _load_imported(source)
    advice = " Call its compile() method." if hasattr(source, "compile") else ""
    raise InputError(
        "Expected a compiled model, the path of a built module, or that module imported, "
        f"not a {type(source).__name__}.{advice}"
    )


def _load_file(path: Path) -> Model:
    if path.suffix.lower() == ".ode":
        raise InputError(f"{path} is not a built module. Use read_ode(path).compile() for it.")
    try:
        binary = path.read_bytes()
    except OSError as error:
        raise BuildError(
            f"Cannot read the compiled model {path}: {error.strerror}. Give the path that "
            "`ddehb build` or DDE.build returned."
        ) from None
    return load_binary(binary, f"The file {path}")


def _load_imported(module: ModuleType) -> Model:
    model = model_in(module, None, f"The module {getattr(module, '__name__', '')!r}")
    # Python never imports an extension twice, so `module` may be older than its file.
    file = getattr(module, "__file__", None) or ""
    is_built = file.endswith(tuple(EXTENSION_SUFFIXES)) and os.path.isfile(file)
    return _load_file(Path(file)) if is_built else model

"""Check that this machine can compile models."""

import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from typing import NamedTuple

from ddehb.codegen.compilation import toolchain
from ddehb.runtime.support.errors import Error

_PACKAGES = ("sympy", "jinja2", "cython")


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str  # what was found; after a failure, also how to mend it


def diagnose() -> list[Check]:
    """Look for each tool, then really build and run a small model, bypassing the cache."""
    packages = [_package(name) for name in _PACKAGES]
    checks = [*packages, *_tools()]
    if all(package.ok for package in packages):
        checks += _builds()
    return checks


def _package(name: str) -> Check:
    try:
        __import__("Cython" if name == "cython" else name)
        return Check(name, True, metadata.version(name))
    except ImportError as error:
        return Check(name, False, f"{error}. Run: pip install {name}")


def _tools() -> Iterator[Check]:
    fault, header = toolchain.compiler_fault(), toolchain.python_header()
    found = f"{toolchain.settings()['CC']} ({toolchain.compiler()})"
    yield Check("C compiler", not fault, fault or found)
    fault = "" if header.is_file() else f" is missing. {toolchain.HEADER_FIX}"
    yield Check("Python.h", not fault, f"{header}{fault}")


def _builds() -> Iterator[Check]:
    yield _cache()
    start = time.perf_counter()
    try:
        is_right = _trial()
    except Error as error:
        yield Check("trial build", False, str(error))
    else:
        done = f"built and ran a model in {time.perf_counter() - start:.1f} s"
        wrong = "The compiled model gives wrong values. Check CC and CFLAGS."
        yield Check("trial build", is_right, done if is_right else wrong)


def _cache() -> Check:
    from ddehb.codegen.compilation.cache import cache_folder

    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        advice = "Each process will compile anew. Set DDEHB_CACHE_DIR to a writable folder."
        return Check("build cache", False, f"{folder}: {error.strerror}. {advice}")
    return Check("build cache", True, str(folder))


def _trial() -> bool:
    import numpy as np
    import sympy as sp

    from ddehb.codegen.compilation.cache import built
    from ddehb.codegen.declaration import DDE, states, t
    from ddehb.runtime.model.compiled import load_binary

    x = states("x")
    source = DDE({x: x(t) - sp.exp(x(t - 1))}, name="trial")._source
    model = load_binary(built(source), "The trial model")
    taps = np.linspace(-1, 1, 42).reshape(2, -1)
    return np.allclose(model.kernels["rhs"](taps, []), taps[0] - np.exp(taps[1]), 1e-14, 1e-14)

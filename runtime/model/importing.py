"""Import an extension module from its bytes."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import ModuleType

from ddehb.runtime.support.errors import BuildError


def imported(binary: bytes, name: str, digest: str, origin: str) -> ModuleType:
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

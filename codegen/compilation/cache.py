"""The build cache. An entry is one file that appears atomically, so nothing is locked."""

import errno
import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ddehb.codegen.compilation import toolchain
from ddehb.codegen.kernels.rendering import Source
from ddehb.runtime.model.trailer import ABI, is_intact, with_trailer
from ddehb.runtime.support.errors import BuildError
from ddehb.runtime.support.files import replacing

_ABANDONED_AFTER = 24 * 3600  # seconds; no build lasts this long
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.ENOENT)
_UNSTORED: dict[Path, bytes] = {}  # entries that a read-only or full cache could not take


def cache_folder() -> Path:
    if chosen := os.environ.get("DDEHB_CACHE_DIR"):
        return Path(os.path.abspath(os.path.expanduser(chosen)))
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual), "ddehb").absolute()


def compiled(source: Source) -> bytes:
    """The extension module of `source`, from the cache or newly built."""
    entry = cache_folder() / f"{source.module}-{_key(source)}{ABI}"
    with suppress(OSError):
        binary = entry.read_bytes()
        if is_intact(binary):
            return binary
    if entry in _UNSTORED:
        return _UNSTORED[entry]
    binary = built(source)
    try:
        _publish(source, entry, binary)
    except OSError:
        _UNSTORED[entry] = binary
    return binary


def export(source: Source, folder: Path) -> Path:
    """Write the module and its source to a folder of the user's."""
    path = folder / f"{source.module}{ABI}"
    binary = compiled(source)
    try:
        _publish(source, path, binary)
    except OSError as error:
        raise BuildError(
            f"Cannot write the module to {folder}: {error.strerror}. Choose a writable folder."
        ) from None
    return path


def built(source: Source) -> bytes:
    """Build `source` without looking in the cache. A failure keeps its log."""
    try:
        with _workshop() as folder:
            code = toolchain.machine_code(source.module, source.text, folder)
    except toolchain.StepFailed as failure:
        reason, output = failure.args
        raise BuildError(reason + _kept_log(source, output)) from None
    except OSError as error:
        is_disk = error.errno in _DISK_FAULTS
        fix = " Set DDEHB_CACHE_DIR to a writable folder with free space." * is_disk
        raise BuildError(f"Cannot build the model: {error}.{fix}") from None
    return with_trailer(code, source.module)


def _key(source: Source) -> str:
    everything = json.dumps([source.text, *toolchain.identity()])
    return hashlib.sha256(everything.encode()).hexdigest()[:24]


def _publish(source: Source, path: Path, binary: bytes) -> None:
    """Files are replaced and never rewritten, which would crash a process that has one loaded."""
    with replacing(path.with_name(path.name.removesuffix(ABI) + ".pyx")) as file:
        file.write(source.text.encode())
    with replacing(path) as file:
        file.write(binary)


@contextmanager
def _workshop() -> Iterator[Path]:
    """A private folder, in the cache if possible so that what a killed build leaves is found."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        for source in cache_folder().glob(".build-*/module.pyx"):
            with suppress(OSError):
                if time.time() - source.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(source.parent)
        folder = tempfile.mkdtemp(prefix=".build-", dir=cache_folder())
    except OSError:
        folder = tempfile.mkdtemp(prefix="ddehb-build-")
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _kept_log(source: Source, output: str) -> str:
    """Save the tools' output and the source, and give a sentence that says where."""
    log = "\n".join([*toolchain.identity(), "", output, "---- source", source.text])
    for folder in (cache_folder(), Path(tempfile.gettempdir())):
        path = folder / f"{source.module}-{_key(source)}.log"
        with suppress(OSError):
            with replacing(path) as file:
                file.write(log.encode(errors="replace"))
            return f"\nThe log is in {path}"
    return ""

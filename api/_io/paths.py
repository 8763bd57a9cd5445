"""The paths that users give."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from ddehb.runtime.support.errors import InputError
from ddehb.runtime.support.files import replacing
from ddehb.runtime.support.progress import progress_hidden, stage

PathLike: TypeAlias = str | os.PathLike[str]

SWEEP_FILE = "sweep.npz"  # in a folder that is given as a sweep's `out`


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"Expected the path of a file, but got {path!r:.80}.")
    return Path(os.path.expanduser(os.fsdecode(path)))


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file at a user's path, written atomically unless it is a pipe or a device."""
    given = as_path(path)
    try:
        if given.exists() and not given.is_file():
            with progress_hidden(), given.open("wb") as stream:  # it may be the terminal
                yield stream
        else:
            with stage("writing"), replacing(Path(os.path.realpath(given))) as file:
                yield file
    except OSError as error:
        raise unwritable(given, error) from None


def unwritable(path: Path, error: OSError) -> InputError:
    fix = "Make room, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose"
    return InputError(f"Cannot write {path}: {error.strerror or error}. {fix} another path.")

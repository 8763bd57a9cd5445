"""`out`: keep every finished point on disk, and take up a sweep that was stopped."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ddehb._io.archive import read_archive, reading
from ddehb._io.paths import SWEEP_FILE, PathLike, as_path, unwritable
from ddehb._sweep import formats
from ddehb._sweep.plan import Plan
from ddehb._sweep.points import LOST, Point
from ddehb.runtime.support.errors import FileFormatError, InputError

_SYNC_SECONDS = 1.0  # a write survives a killed process at once, and a power cut after a sync
_IN_USE: dict[Path, BinaryIO] = {}  # this process's open journals
_KEPT = "Nothing was changed. Choose another `out`, or remove it to start afresh."


class Store:
    """An archive, and the open journal beside it."""

    def __init__(self, path: Path, plan: Plan, journal: BinaryIO) -> None:
        self._path, self._plan, self._journal = path, plan, journal
        self._synced = time.monotonic()
        archived, logged = self._archived(), self._logged()
        known = (archived or {}) | (logged or {})
        self.points = {index: point for index, point in known.items() if point.status != LOST}
        self._is_archived = logged is None
        if archived is None:
            formats.write_sweep(path, plan, ())
        self._preface = formats.plan_line(plan) if logged is None else b"\n"  # ends a torn line

    def keep(self, point: Point) -> None:
        self._is_archived = False
        with _writing(self._path):
            self._journal.write(self._preface + formats.point_line(point))
            self._journal.flush()
            self._preface = b""
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._journal.fileno())
                self._synced = time.monotonic()

    def archive(self) -> None:
        """Move the journal's points into the archive."""
        if not self._is_archived:
            formats.write_sweep(self._path, self._plan, self.points.values())
            with _writing(self._path):
                self._journal.truncate(0)

    def _archived(self) -> dict[int, Point] | None:
        if not self._path.exists() or not self._path.stat().st_size:  # as mkstemp leaves it
            return None
        try:
            archive = read_archive(self._path)
            if archive.kind != formats.KIND:
                raise InputError(f"{self._path} holds a {archive.kind!r:.40}, not a sweep. {_KEPT}")
            with reading(self._path):
                plan, points = formats.unpack_sweep(archive)
        except FileFormatError as error:
            raise FileFormatError(f"Cannot resume: {error} {_KEPT}") from None
        self._require_same(plan, self._path)
        return points

    def _logged(self) -> dict[int, Point] | None:
        path = formats.journal_path(self._path)
        self._journal.seek(0)
        plan, points = formats.read_journal(path, self._journal)
        if plan is not None:
            self._require_same(plan, path)
            return points
        self._journal.seek(0)
        start = self._journal.readline()
        if not formats.plan_line(self._plan).startswith(start.rstrip(b"\0")):
            raise FileFormatError(f"{path} is damaged, or is not a sweep's journal. {_KEPT}")
        self._journal.truncate(0)  # it was empty, or torn within its first line
        return None

    def _require_same(self, stored: Plan, path: Path) -> None:
        if difference := next(self._plan.differences(stored), None):
            raise InputError(f"{path} holds another sweep: {difference}. {_KEPT}")


@contextmanager
def opened(out: PathLike, plan: Plan) -> Iterator[Store]:
    """The store at `out`, for this sweep alone. In a folder, it is the file sweep.npz."""
    path = as_path(out)
    if os.path.isdir(path) or os.fsdecode(out).endswith(os.sep):
        path /= SWEEP_FILE
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"out must be an ordinary file, and {path} is not. Choose another path.")
    with _journal(path) as journal:
        store = Store(path, plan, journal)
        yield store
        store.archive()


@contextmanager
def _journal(path: Path) -> Iterator[BinaryIO]:
    """The journal of `path`, open and locked. It is removed if it is left empty."""
    name = formats.journal_path(path)
    with _writing(path):
        name.parent.mkdir(parents=True, exist_ok=True)
        file = name.open("a+b")
    is_ours = False
    try:
        if _IN_USE.setdefault(name, file) is not file:  # also on a disk that has no locks
            raise _in_use(path)
        _lock(file, path)
        is_ours = True
        yield file
    finally:
        if _IN_USE.get(name) is file:
            del _IN_USE[name]
        with suppress(OSError), file:
            if is_ours and not name.stat().st_size:
                name.unlink()


def _lock(file: BinaryIO, path: Path) -> None:
    """Not lockf, whose lock is lost as soon as any thread opens and closes the same file."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network disks have no locks
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise _in_use(path) from None


def _let_go() -> None:
    """A forked worker shares its parent's locks, and would keep them if the sweep were killed."""
    while _IN_USE:
        with open(os.devnull, "r+b") as nothing:
            os.dup2(nothing.fileno(), _IN_USE.popitem()[1].fileno(), inheritable=False)


os.register_at_fork(after_in_child=_let_go)


def _in_use(path: Path) -> InputError:
    return InputError(f"A running sweep is writing to {path}. Wait for it, or choose another path.")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from None

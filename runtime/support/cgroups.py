"""The limits that Linux's control groups put on this process, as in a container or a SLURM job.

A limit on any enclosing group binds too, and SLURM sets it some levels above the task's own.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROCESS = Path("/proc/self")


def memory_limit() -> float:
    """In bytes, or infinity."""
    files = ("memory.max", "memory.limit_in_bytes")  # of versions 2 and 1
    limits = (limit for group in _groups("memory") for limit in _numbers(group, *files))
    return min(limits, default=math.inf)


def cpu_limit() -> float:
    """In cores' worth of time, or infinity. A limit on which cores shows in the affinity."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # a quota, and then its period
    shares = (_numbers(group, *files) for group in _groups("cpu"))
    return min((share[0] / share[1] for share in shares if len(share) == 2), default=math.inf)


def _numbers(group: Path, *files: str) -> list[int]:
    """The positive numbers in those of the files that exist. No limit is written "max" or -1."""
    words = [word for name in files for word in _text(group / name).split()]
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all that can be seen around it."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        for root, folder in _mounts(controller if controllers else None):
            # A container may be shown only its own group, under a name that it cannot follow.
            inner = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
            if ".." not in inner.parts:
                yield from (folder / level for level in (inner, *inner.parents))


def _mounts(controller: str | None) -> Iterator[tuple[Path, Path]]:
    """Each mounted group with its folder: of a version 1 controller, or for None of version 2."""
    for line in _text(_PROCESS / "mountinfo").splitlines():
        place, _, system = (part.split(" ") for part in line.partition(" - "))
        is_version_1 = system[0] == "cgroup" and controller in system[-1].split(",")
        if is_version_1 or (controller is None and system[0] == "cgroup2"):
            yield _unescaped(place[3]), _unescaped(place[4])


def _unescaped(path: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path))


def _text(path: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""

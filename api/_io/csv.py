"""CSV in which numbers keep every digit and no name can act as a spreadsheet formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ddehb._io.paths import PathLike, as_path, writing
from ddehb.runtime.support.arrays import Array

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Path:
    """Write UTF-8 atomically. A cell is text, a real number, a bool, or None for an empty one."""
    with writing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()
    return as_path(path)


def write_columns(path: PathLike, columns: Iterable[tuple[str, Array]]) -> Path:
    """Write named columns of numbers, all of one length."""
    names, values = zip(*columns, strict=True)
    return write_csv(path, distinct(names), (row.tolist() for row in np.array(values).T))


def distinct(names: Iterable[str]) -> list[str]:
    """A state may well be called theta, or z_x. A name that is taken gets a trailing underscore."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _cell(value: object) -> object:
    if isinstance(value, str):
        line = " ".join(value.splitlines())  # so that a row is always one line
        return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return value.item() if isinstance(value, np.generic) else value

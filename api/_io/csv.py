"""CSV in which numbers keep every digit and no name can act as a spreadsheet formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ddehb._io.paths import PathLike, as_path, writing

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


def _cell(value: object) -> object:
    if isinstance(value, str):
        line = " ".join(value.splitlines())  # so that a row is always one line
        return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return value.item() if isinstance(value, np.generic) else value

"""Text tables as people and spreadsheets save them: any usual encoding, separator and numbers."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import FileFormatError, InputError
from ddehb.runtime.support.resources import require_memory

SEPARATORS = ("\t", ";", ",", "|", " ")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it starts
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "mac_roman", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp850")
_MOST_NULS = 2e-3  # half the share in compressed data; a logger may leave a few
_BYTES_PER_BYTE = 20  # of memory, for a file held as cells
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_MISSING = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "n.a.", "nan", "-nan", "null", "none"}
_MISSING |= {"nd", "n.d.", "missing", "<na>", "\\n", "\N{EM DASH}"}
_MINUS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_NUMBER = re.compile(r"([+-]?)([.,]?[0-9][0-9.,]*)(?:[ed]([+-]?[0-9]+))?", re.IGNORECASE)
_GAP_IN_DIGITS = re.compile("(?<=[0-9])[ '\N{RIGHT SINGLE QUOTATION MARK}](?=[0-9]{3}(?![0-9]))")
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {  # by the decimal mark
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in _OTHER_MARK.items()
}


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]  # trimmed

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_text(path: Path, names: Iterable[str]) -> str:
    """A code page is not marked, and changes no number: take that which spells most `names`."""
    try:
        require_memory(_BYTES_PER_BYTE * path.stat().st_size, f"Reading {path}", "Shorten it.")
        data = path.read_bytes()
    except OSError as error:
        raise FileFormatError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    texts = map(folded, _decodings(data))
    text = max(texts, key=lambda text: sum(name in text for name in map(folded, names)))
    if text.count("\0") > _MOST_NULS * len(text):
        raise FileFormatError(
            f"{path} is neither text nor a file that ddehb saved. Save the table as CSV."
        )
    return re.sub(r"\r+\n|\r", "\n", text.replace("\0", ""))


def folded(text: str) -> str:
    """With one form for what looks alike: accents, kinds of space, wide digits."""
    return unicodedata.normalize("NFKC", text).translate(_INVISIBLE)


def _decodings(data: bytes) -> Iterator[str]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if not marked and max(even, odd) > len(data[:200]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    if marked:
        yield data.decode(marked, "replace")
        return
    try:
        yield data.decode("utf-8")
    except UnicodeDecodeError:
        yield from (data.removeprefix(codecs.BOM_UTF8).decode(p, "replace") for p in _CODE_PAGES)


def split_rows(text: str, separator: str) -> list[Row]:
    """The rows that hold anything. A space stands for any run of blanks."""
    lines = list(io.StringIO(text.replace("\t", " ") if separator == " " else text))
    read = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    try:
        reader = read(lines, strict=True)
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error:  # a stray quotation mark must not swallow the lines below it
        rows = []
        for number, line in enumerate(lines, 1):
            with suppress(csv.Error):  # a cell too long to be a number or a name
                rows += [(number, cells) for cells in read([line])]
    trimmed = (Row(number, [cell.strip() for cell in cells]) for number, cells in rows)
    return [row for row in trimmed if any(row.cells)]


def is_missing(cell: str) -> bool:
    return cell.translate(_MINUS).casefold() in _MISSING


def is_number(cell: str) -> bool:
    return (parts := _parts(cell)) is not None and bool(_decimal_marks(parts[2]))


def read_numbers(path: Path, rows: Sequence[Row], columns: dict[int, str]) -> Array:
    """Some named columns, with shape (columns, rows), and NaN for a missing value.

    Whether 1,234 has a decimal comma is told from its column, or else from the others.
    """
    with suppress(ValueError):  # most files need none of what follows, which is slow
        values = np.array([[float(row.cell(column)) for row in rows] for column in columns])
        if np.isfinite(values).all():
            return values
    parsed = {
        column: [_parsed(path, r, column, name) for r in rows] for column, name in columns.items()
    }
    proofs = {
        column: _proofs(path, rows, column, columns[column], cells)
        for column, cells in parsed.items()
    }
    shown = set().union(*proofs.values())
    values = np.full((len(columns), len(rows)), np.nan)
    for numbers, (column, cells) in zip(values, parsed.items(), strict=True):
        marks = proofs[column] or shown
        for index, cell in enumerate(cells):
            if cell is not None:
                sign, digits, exponent = cell.groups()
                if "," in digits and len(marks) != 1:
                    raise InputError(
                        f"{_place(path, rows[index], column, columns[column])} could have a "
                        "decimal comma or a thousands separator. Save it with decimal points."
                    )
                mark = "," if marks == {","} else "."
                plain = digits.replace(_OTHER_MARK[mark], "").replace(mark, ".")
                numbers[index] = float(f"{sign}{plain}e{exponent or 0}")
        for index in np.flatnonzero(np.isinf(numbers)).tolist():
            raise InputError(f"{_place(path, rows[index], column, columns[column])} is too large.")
    return values


def _parts(cell: str) -> re.Match[str] | None:
    """The sign, the digits with their marks, and the exponent."""
    if parts := _NUMBER.fullmatch(cell):
        return parts
    bare = cell.translate(_MINUS).removeprefix("'").removeprefix("=").strip('"')  # kept as text
    return _NUMBER.fullmatch(_GAP_IN_DIGITS.sub("", bare))


def _parsed(path: Path, row: Row, column: int, name: str) -> re.Match[str] | None:
    parts = _parts(cell := row.cell(column))
    if (parts is None or not _decimal_marks(parts[2])) and not is_missing(cell):
        raise InputError(
            f"{_place(path, row, column, name)} is not a number. Write a plain one such as 1.5 or "
            "2e-3, or leave the cell empty."
        )
    return parts


def _decimal_marks(digits: str) -> list[str]:
    """Those with which the digits can be read."""
    return [
        mark
        for mark, other in _OTHER_MARK.items()
        if (_GROUPED[mark].fullmatch(digits) if other in digits else digits.count(mark) < 2)
    ]


def _proofs(
    path: Path, rows: Sequence[Row], column: int, name: str, cells: list[re.Match[str] | None]
) -> set[str]:
    """The decimal mark of a column, if some cell allows only one."""
    first: dict[str, Row] = {}
    for row, parts in zip(rows, cells, strict=True):
        if parts and len(marks := _decimal_marks(parts[2])) == 1:
            first.setdefault(marks[0], row)
    if len(first) > 1:
        raise InputError(
            f"{_place(path, first[','], column, name)} has a decimal comma, but line "
            f"{first['.'].line} has a decimal point. Use one of them throughout."
        )
    return set(first)


def _place(path: Path, row: Row, column: int, name: str) -> str:
    return f"{path}, line {row.line}: {row.cell(column)!r:.40} in the column {name!r:.40}"

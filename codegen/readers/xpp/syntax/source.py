"""From a file as someone saved it to plain lines that remember where they came from."""

import codecs
import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

from ddehb.codegen.readers.common import limits
from ddehb.codegen.readers.common.lines import Line
from ddehb.runtime.support.errors import ModelError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# What typesetting makes of plain text. Unicode's own folding would turn x squared into x2.
_TYPESET = {
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d",
    "'": "\u2018\u2019\u2032\u02b9\u02bc\u00b4`",
    '"': "\u201c\u201d",
    "*": "\u2217\u00d7\u00b7\u22c5",
    "/": "\u2044\u2215\u00f7",
    "^": "\u02c6",
    "<=": "\u2264",
    ">=": "\u2265",
    "..": "\u2026",
    "pi": "\u03c0",
    "ff": "\ufb00",
    "fi": "\ufb01",
    "fl": "\ufb02",
    "\n": "\u2028\u2029",
    "": "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a",
}
_PLAIN = {ord(fancy): plain for plain, group in _TYPESET.items() for fancy in group}

_RANGE = re.compile(r"\[ ?(-?[0-9]{1,99}) ?\.\. ?(-?[0-9]{1,99}) ?\]")
_BLOCK = re.compile(rf"% ?{_RANGE.pattern}( ?#.*)?")
_INDEX = re.compile(r"\[ ?j ?(?:([-+*]) ?([0-9]{1,9}) ?)?\]", re.IGNORECASE)
_FIXED_INDEX = re.compile(r"\[ ?([0-9]{1,9}) ?\]")
_OFFSETS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_INCLUDE = re.compile(r"#include \S+( #.*)?", re.IGNORECASE)


def read_text(path: Path) -> str:
    """The text of a file in any common encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(4 * (limits.CHARACTERS + 2))  # a character takes up to four bytes
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"Cannot read {path}: {reason}. Give the path of an .ode file.") from None
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if data[start::2].count(0) > len(data) / 4:
            return data.decode(encoding, errors="replace")
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(data: bytes) -> str:
    """Decode lines one by one, since a file that was edited on two systems mixes encodings."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # In Shift-JIS and its kin, the second byte of a character may look like a backslash.
        data = re.sub(rb"(?<=[\x80-\xff])\\", b"?", data)
        return data.decode("cp1252", errors="replace")  # Latin-1, with Windows' dashes and quotes


def split_lines(text: str, file: str) -> Iterator[Line]:
    """The non-empty lines in plain characters, with continued lines joined."""
    rows = enumerate(_rows(text, file), start=1)
    for number, row in rows:
        parts, in_comment = [], row.lstrip().startswith(('"', "%"))
        while "\\" in row:  # XPPAUT drops whatever follows the backslash
            parts.append(row.partition("\\")[0])
            in_comment = in_comment or "#" in parts[-1]
            following, row = next(rows, (number, ""))
            if in_comment and re.match(r'\s*[^\s#"%][^=]*=', row):
                Line(file, following, row.strip()).warn(
                    "this line is part of a comment, as in XPPAUT, because the comment above "
                    "holds a backslash. Remove the backslash if the line should count."
                )
        if joined := " ".join("".join([*parts, row]).split()):
            yield Line(file, number, joined)


def _rows(text: str, file: str) -> list[str]:
    text = text.rstrip("\0")
    if "\0" in text:
        raise ModelError(f"{file} holds binary data. Save the model as plain text.")
    # A file that was converted to Windows' line ends twice has two carriage returns.
    rows = re.split(r"\r{0,2}\n|\r", text.translate(_PLAIN), maxsplit=limits.LINES)
    if len(text) > limits.CHARACTERS or len(rows) > limits.LINES:
        raise ModelError(
            f"{file} exceeds the limit of {limits.CHARACTERS:,} characters or {limits.LINES:,} "
            "lines. Check that it is the model file."
        )
    return rows


def expand(lines: Iterable[Line]) -> Iterator[Line]:
    """Drop comments, and write out ``x[1..3]'=x[j-1]`` and ``%[1..3]`` blocks in XPPAUT's order.

    It is lazy, so that nothing after ``done`` is read.
    """
    length = count = 0
    for group, indices in _groups(iter(lines)):
        length += len(indices) * sum(len(line.text) for line in group)
        count += len(indices) * len(group)
        if length > limits.CHARACTERS or count > limits.LINES:
            raise group[0].error(
                f"the arrays expand beyond the limit of {limits.CHARACTERS:,} characters or "
                f"{limits.LINES:,} lines. Use fewer elements."
            )
        for index, line in product(indices, group) if group else ():
            text = _element(line.text, index)
            yield replace(line, text=text, copies=len(indices), written=line.text)


def _groups(lines: Iterator[Line]) -> Iterator[tuple[list[Line], range | list[None]]]:
    """Lines that are repeated together, each group with the values of its index."""
    for line in lines:
        if _BLOCK.fullmatch(line.text):
            yield list(_block(line, lines)), _indices(line)
        elif not _is_comment(line):
            yield [line], _indices(line)


def _block(opening: Line, lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        if line.text.startswith("%"):
            return
        if not _is_comment(line):
            yield line
    raise opening.error("this block never ends. Close it with a line that holds only %.")


def _is_comment(line: Line) -> bool:
    return line.text.startswith(("#", '"', "%")) and not _INCLUDE.fullmatch(line.text)


def _indices(line: Line) -> range | list[None]:
    match = _RANGE.search(line.text.partition("#")[0])
    if not match:
        return [None]
    first, last = map(int, match.groups())
    if abs(last - first) >= limits.ARRAY_LENGTH:
        raise line.error(
            f"the range {match[0]} exceeds the limit of {limits.ARRAY_LENGTH:,} elements. "
            "Use a shorter array."
        )
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _element(text: str, index: int | None) -> str:
    text = _FIXED_INDEX.sub(r"\1", text)
    if index is not None:
        text = _RANGE.sub(str(index), text)
        text = _INDEX.sub(lambda m: str(_OFFSETS[m[1] or "+"](index, int(m[2] or 0))), text)
    return text

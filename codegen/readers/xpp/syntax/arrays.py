"""Drop comments, and write out ``x[1..3]'=x[j-1]`` and ``%[1..3]`` blocks as plain lines."""

import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

from ddehb.codegen.readers.xpp.syntax import limits
from ddehb.codegen.readers.xpp.syntax.source import Line

_RANGE = re.compile(r"\[ ?(-?[0-9]{1,99}) ?\.\. ?(-?[0-9]{1,99}) ?\]")
_BLOCK = re.compile(rf"% ?{_RANGE.pattern}( ?#.*)?")
_INDEX = re.compile(r"\[ ?j ?(?:([-+*]) ?([0-9]{1,9}) ?)?\]", re.IGNORECASE)
_FIXED_INDEX = re.compile(r"\[ ?([0-9]{1,9}) ?\]")
_OFFSETS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_INCLUDE = re.compile(r"#include \S+( #.*)?", re.IGNORECASE)


def expand(lines: Iterable[Line]) -> Iterator[Line]:
    """The statements in XPPAUT's order. It is lazy, so that nothing after ``done`` is read."""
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

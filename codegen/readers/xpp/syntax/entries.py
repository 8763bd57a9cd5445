"""Lists of ``name=value``, as in ``par``, ``number``, ``init``, ``set`` and ``@``."""

import re
from typing import NamedTuple

from ddehb.codegen.graph.magnitudes import RESCALE, is_normal
from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.codegen.readers.xpp.syntax.formulas import NAME, NUMBER

_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}")

# The tail of a value that a separator has cut in two, as in `a=1 / 2`, `a= - 1` and `a=0,5`.
_TAIL = re.compile(r"[-+*/^.0-9][^=]*|[eE][-+][0-9]+")


class Entry(NamedTuple):
    """`value` is the text after the equals sign, and None for a bare word."""

    name: str
    value: str | None
    line: Line


def split_entries(text: str, line: Line) -> list[Entry]:
    """The entries of `text`, junk included."""
    groups: list[list[str]] = []
    for gap, word in re.findall(r"([ ,;]*)([^ ,;]+)", re.sub(" ?= ?", "=", text).rstrip(" ,;")):
        if groups and _TAIL.fullmatch(word):
            groups[-1] += [gap, word]
        else:
            groups.append([word])
    return [_entry("".join(group), line) for group in groups]


def _entry(text: str, line: Line) -> Entry:
    name, equals, value = text.partition("=")
    if not equals and (match := re.fullmatch(rf"({NAME})[ ,;]+(.*)", text)):
        # `a 3`: the space keeps it from being a number.
        return Entry(match[1], f" {match[2]}", line)
    return Entry(name, value if equals else None, line)


def is_number(text: str) -> bool:
    """Whether `text` is one number that a double holds, perhaps with a full stop after it."""
    match = _SIGNED_NUMBER.fullmatch(text.removesuffix("."))
    if match is None:
        return False
    return is_normal(float(match[0])) or not re.match(r"[^eE]*[1-9]", match[0])


def leading_number(text: str) -> float:
    """What XPPAUT reads where it expects a number: the number that `text` starts with, or 0."""
    match = _SIGNED_NUMBER.match(text)
    return float(match[0]) if match and is_number(match[0]) else 0.0


def strict_value(entry: Entry) -> float:
    """The value of a parameter or constant, which must leave no doubt."""
    if entry.value is None or is_number(entry.value):
        return leading_number(entry.value or "")
    if _SIGNED_NUMBER.fullmatch(entry.value.removesuffix(".")):
        raise entry.line.error(f"the value of {excerpt(entry.name)} is {RESCALE}.")
    name, text = excerpt(entry.name), excerpt(entry.value.strip())
    read = leading_number(entry.value)
    raise entry.line.error(
        f"the value of {name} is not a plain number: XPPAUT reads {read:.15g}, but the text says "
        f"'{text}'{_arithmetic_value(text)}. Write {name}= and the number you mean, "
        f"or derive it from a formula on a line of its own, as in !{name}=1/2."
    )


def _arithmetic_value(text: str) -> str:
    """The other reading of the commonest case, a fraction."""
    top, _, bottom = text.replace(" ", "").partition("/")
    if is_number(top) and is_number(bottom) and leading_number(bottom):
        return f", which is {leading_number(top) / leading_number(bottom):.15g}"
    return ""

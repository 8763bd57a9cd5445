"""Sort the lines of a file into what they declare. Formulas stay text at this stage."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.codegen.readers.xpp.syntax.entries import Entry, split_entries
from ddehb.codegen.readers.xpp.syntax.formulas import INTEGRAL, NAME


class Kind(Enum):
    STATE = "a state"
    PARAMETER = "a parameter"
    NUMBER = "a constant (number)"
    DERIVED = "a derived parameter"
    FIXED = "a fixed quantity"
    FUNCTION = "a function"
    AUX = "an aux output"
    HISTORY = "a history"
    UNSUPPORTED = "an unsupported construct"


class Definition(NamedTuple):
    """`text` is the formula or value; for an unsupported construct, it is the construct's name."""

    kind: Kind
    name: str
    text: str | None
    line: Line
    arguments: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.name.lower()


@dataclass
class Statements:
    """Everything that a file declares, in its order. Keys are in lower case."""

    definitions: dict[str, list[Definition]] = field(default_factory=dict)
    # Meanings for names that nothing else defines.
    fallbacks: dict[str, Definition] = field(default_factory=dict)
    outputs: list[Definition] = field(default_factory=list)
    starts: list[Entry | Definition] = field(default_factory=list)
    options: list[Entry] = field(default_factory=list)
    presets: dict[str, list[Entry]] = field(default_factory=dict)
    # Parameters such as k-1, which XPPAUT takes for one name wherever those characters appear.
    odd_names: list[Entry] = field(default_factory=list)
    # Names that something outside the equations overwrites.
    overwritten: list[Definition] = field(default_factory=list)

    def define(self, definition: Definition) -> None:
        self.definitions.setdefault(definition.key, []).append(definition)

    def of_kind(self, kind: Kind) -> list[Definition]:
        """The first definition of this kind for each name."""
        groups = ([d for d in group if d.kind is kind] for group in self.definitions.values())
        return [group[0] for group in groups if group]


_EQUATION = re.compile(rf"(?:({NAME}) ?'|d({NAME}) ?/ ?dt) ?=(.*)", re.IGNORECASE)
_MISNAMED = re.compile(r"(?:([^ ='\[]+) ?'|d([^ ='\[/]+) ?/ ?dt) ?=", re.IGNORECASE)
_QUANTITY = re.compile(rf"(!?) ?({NAME}) ?=(.*)")
_WITH_BRACKETS = re.compile(rf"({NAME}) ?\(([^()=]*)\) ?=(.*)")
_OUTPUT = re.compile(r"([^ =]+) ?=(.*)")  # a mere label, such as K.E.
_CONSTRAINT = re.compile(r"0 ?=(.*)")
_COMMAND = re.compile(r"(@|#include|[a-z]++(?= |$|[;.#])) ?(.*)", re.IGNORECASE)
# A percent sign before a number or a bracket may be meant as a remainder, so it is left to fail.
_COMMENT = re.compile(r"#|(?<=[ ;])%(?! ?[0-9(])")

# XPPAUT knows a command by its first letter or two.
_IGNORED = ("b", "on", "op")
_UNSUPPORTED = {
    "m": "a Markov process (markov)",
    "t": "a lookup table (table)",
    "v": "a Volterra integral equation (volt)",
    "sp": "a network operator (special)",
    "so": "an algebraic equation (0= with solv)",
}


def read_statements(lines: Iterable[Line]) -> Statements:
    """Collect the statements up to ``done``."""
    found = Statements()
    for line in lines:
        if _read_definition(found, line):
            continue
        match = _COMMAND.fullmatch(line.text)
        if not match:
            _skip(line)
        elif match[1].lower().startswith("d"):
            if match[1].lower() not in ("d", "done") or "=" in _code(line.text):
                line.warn(
                    "the file ends here, because XPPAUT takes any command that starts with d for "
                    "'done'. Start the line with # if it is a comment."
                )
            break
        else:
            _read_command(found, match[1].lower(), match[2], line)
    return found


def _code(text: str) -> str:
    """`text` without a comment or semicolon at its end."""
    masked = INTEGRAL.sub(lambda integral: integral[0].replace("#", " ", 1), text)
    return text[: len(_COMMENT.split(masked, maxsplit=1)[0])].strip(" ;")


def _read_definition(found: Statements, line: Line) -> bool:
    code = _code(line.text)
    if match := _EQUATION.fullmatch(code):
        found.define(Definition(Kind.STATE, match[1] or match[2], match[3], line))
    elif match := _QUANTITY.fullmatch(code):
        found.define(Definition(Kind.DERIVED if match[1] else Kind.FIXED, match[2], match[3], line))
    elif match := _WITH_BRACKETS.fullmatch(code):
        _read_bracketed(found, match[1], match[2].replace(" ", "").lower(), match[3], line)
    elif match := _CONSTRAINT.fullmatch(code):
        for name in re.findall(NAME, match[1]):
            found.fallbacks[name.lower()] = _unsupported(name, "an algebraic equation (0=)", line)
    return match is not None


def _read_bracketed(found: Statements, name: str, inside: str, formula: str, line: Line) -> None:
    if inside == "0":
        found.starts.append(Definition(Kind.HISTORY, name, formula.strip(), line))
    elif inside == "t+1":
        found.define(_unsupported(name, f"a difference equation ({name}(t+1)=)", line))
    elif inside == "t" and INTEGRAL.search(formula):
        found.define(_unsupported(name, "a Volterra integral equation (int{})", line))
    elif all(re.fullmatch(NAME, argument) for argument in inside.split(",")):
        found.define(Definition(Kind.FUNCTION, name, formula, line, tuple(inside.split(","))))
    else:
        _skip(line)


def _unsupported(name: str, construct: str, line: Line) -> Definition:
    return Definition(Kind.UNSUPPORTED, name, construct, line)


def _read_command(found: Statements, word: str, rest: str, line: Line) -> None:
    code = _code(rest)
    if word == "#include":
        raise line.error("#include is not supported. Paste the text of that file in its place.")
    if word == "@":
        found.options += split_entries(code, line)
    elif word.startswith(("p", "n")):
        _read_values(found, Kind.PARAMETER if word[0] == "p" else Kind.NUMBER, rest, line)
    elif word.startswith("i"):
        found.starts += split_entries(code, line)
    elif word.startswith("au") and (match := _OUTPUT.fullmatch(code)):
        found.outputs.append(Definition(Kind.AUX, match[1], match[2], line))
    elif word.startswith("se") and (match := re.match(r"([^ {]+) ?\{([^}]*)", code)):
        found.presets[match[1].lower()] = split_entries(match[2], line)
    elif not word.startswith(_IGNORED):
        _read_unsupported(found, word, code, line)


def _read_values(found: Statements, kind: Kind, text: str, line: Line) -> None:
    for entry in split_entries(_code(text), line):
        if re.fullmatch(NAME, entry.name):
            found.define(Definition(kind, entry.name, entry.value, line))
        elif entry.value and re.search(NAME, entry.name):
            found.odd_names.append(entry)
    # XPPAUT knows no comments here, so a working file may rely on a value after the #.
    for name, value, _ in split_entries(text.partition("#")[2], line):
        if re.fullmatch(NAME, name) and value:
            found.fallbacks[name.lower()] = Definition(Kind.NUMBER, name, value, line)


def _read_unsupported(found: Statements, word: str, code: str, line: Line) -> None:
    construct = _UNSUPPORTED.get(word[:1]) or _UNSUPPORTED.get(word[:2])
    if construct and (match := re.match(NAME, code)):
        found.define(_unsupported(match[0], construct, line))
    elif word.startswith("w"):
        for name in re.findall(NAME, code):
            found.define(_unsupported(name, "noise (wiener)", line))
    elif word.startswith("g") and "{" in code:
        names = re.findall(rf"\b({NAME}) ?=(?!=)", code.partition("{")[2])
        found.overwritten += [_unsupported(name, "a reset (global)", line) for name in names]
    elif word.startswith("ex") and "{" in code:
        names = re.findall(NAME, code.rpartition("{")[2])
        found.overwritten += [_unsupported(name, "compiled code (export)", line) for name in names]
    else:
        _skip(line)


def _skip(line: Line) -> None:
    """Pass over a line that declares nothing, as XPPAUT does, but not over part of the model."""
    code = _code(line.text)
    if match := _MISNAMED.match(code):
        raise line.error(
            f"this equation cannot be read, because '{excerpt(match[1] or match[2])}' is not a "
            "name. Rename it with only letters, digits and underscores, starting with a letter, "
            "or move what is not part of the name to the right-hand side."
        )
    if re.match(r"[^ =]*(?:'|/ ?d[^ =/]*) ?=", code, re.IGNORECASE):
        raise line.error(
            "this equation cannot be read. Write x'=... or dx/dt=... for each state, with first "
            "derivatives only and no factor on the left, and x[1..3]'=... for an array."
        )
    if re.match(r"[-+*/^(][ \w(.]", code):
        line.warn(
            "this line is ignored, as in XPPAUT. If it continues a formula, end the line above "
            "with a backslash."
        )
    elif re.search(r"\w.?=", code):
        line.warn("this line is no known statement and is ignored. Correct it or start it with #.")

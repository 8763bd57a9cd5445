"""The grammar of formulas, as a precedence-climbing parser.

formula = operand { operator operand }
operand = number | name | name "(" formula { "," formula } ")" | "(" formula ")"
        | ("-" | "+" | "not") operand
        | "if" "(" formula ")" "then" "(" formula ")" "else" "(" formula ")"
        | "sum" "(" formula "," formula ")" "of" "(" formula ")"
        | "int" [ "[" formula "]" ] "{" formula "#" formula "}"
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ddehb.codegen.readers.common import limits
from ddehb.codegen.readers.common.lines import Line, excerpt
from ddehb.runtime.support.errors import ModelError

NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
# A name may start with digits, as 2pg and 5ht do, unless it could be taken for a number.
NAME = rf"(?:[^\W\d]|(?!{NUMBER}(?![\w.]))[0-9]++[^\W\d])[\w.]*+"
INTEGRAL = re.compile(r"\bint ?(?:\[[^][]*\] ?)?\{([^{}]*)", re.IGNORECASE)
SUM_INDEX = "i'"
CONVOLUTION = "int{}"

_TOKEN = re.compile(rf"[iI]'|{NAME}|{NUMBER}|\*\*|[<>=!]=|\S")
_NUMBER = re.compile(NUMBER)
_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_CLAUSES = {"if": ("then", "else"), "sum": ("of",)}


class Node(NamedTuple):
    """A number, a name, or a call. Operators are calls too, and ``+`` and ``*`` take many operands.

    `text` keeps the author's spelling; ``-`` and ``/`` have one operand, which they invert.
    """

    kind: str
    text: str
    operands: tuple["Node", ...] = ()

    @property
    def key(self) -> str:
        return self.text.lower()

    def postorder(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.operands))


class _Rules(NamedTuple):
    """How tightly each operator binds. A sign binds just more tightly than a product."""

    binding: dict[str, int]
    powers_group_right: bool


_PRODUCT = 5
_ARITHMETIC = {"+": 4, "-": 4, "*": _PRODUCT, "/": _PRODUCT, "^": 6}
_XPPAUT = _Rules(_ARITHMETIC | {"|": 4, "&": _PRODUCT} | dict.fromkeys(_COMPARISONS, 6), False)
_ORDINARY = _Rules(_ARITHMETIC | {"|": 1, "&": 2} | dict.fromkeys(_COMPARISONS, 3), True)


def parse(text: str, line: Line, is_declared: Callable[[str], bool]) -> Node:
    """The tree that XPPAUT makes of `text`, with a warning if mathematics would make another."""
    tokens = list(_tokens(text, is_declared))
    if len(tokens) > 2 * limits.FORMULA_SIZE:
        raise line.error(limits.TOO_LARGE)
    tree = _Parser(tokens, line, _XPPAUT).whole()
    if tree != _Parser(tokens, line, _ORDINARY).whole():
        line.warn(
            f"this is read as XPPAUT reads it, {excerpt(_bracketed(tree))}, which differs from "
            "ordinary mathematics: powers group from the left, comparisons bind like powers, "
            "& like * and | like +. Add brackets to say what you mean."
        )
    return tree


def _tokens(text: str, is_declared: Callable[[str], bool]) -> Iterator[str]:
    for token in _TOKEN.findall(text):
        number = _NUMBER.match(token)
        if number and number[0] != token and not is_declared(token.lower()):
            yield from (number[0], token[number.end() :])  # 2x is a product that lost its *
        else:
            yield "^" if token == "**" else token


def _bracketed(node: Node, inner: bool = False) -> str:
    if node.kind != "operator":
        arguments = ",".join(map(_bracketed, node.operands))
        return f"{node.text}({arguments})" if node.operands else node.text
    parts = [_bracketed(operand, inner=True) for operand in node.operands]
    if len(parts) == 1:
        return node.text + parts[0]
    text = node.text.join(parts).replace("+-", "-").replace("*/", "/")
    return f"({text})" if inner else text


def _operation(symbol: str, *operands: Node) -> Node:
    return Node("operator", symbol, operands)


class _Parser:
    def __init__(self, tokens: list[str], line: Line, rules: _Rules) -> None:
        self.tokens, self.line, self.rules = [*tokens, ""], line, rules
        self.position = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position].lower()

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.unexpected(
                f"'{token}'" if token.isalpha() else _WANTED.get(token, f"'{token}'")
            )
        self.take()

    def unexpected(self, wanted: str) -> ModelError:
        found = f"'{excerpt(self.tokens[self.position])}'" if self.next else "the end of the line"
        before = excerpt("".join(self.tokens[: self.position])[-20:])
        place = f"after '{before}'" if before else "at the start of the formula"
        hint = _HINTS.get(self.next, "Correct the formula.")
        return self.line.error(f"expected {wanted} {place}, but found {found}. {hint}")

    def whole(self) -> Node:
        tree = self.formula(0, depth=0)
        self.expect("")
        return tree

    def formula(self, floor: int, depth: int) -> Node:
        """Read operands for as long as their operators bind more tightly than `floor`."""
        tree = self.operand(depth)
        while self.rules.binding.get(self.next, 0) > floor:
            depth += 1
            tree = self.operation(tree, depth)
        return tree

    def operation(self, left: Node, depth: int) -> Node:
        binding = self.rules.binding[self.next]
        for symbol, inverse in ("+-", "*/"):
            if self.next in (symbol, inverse):
                operands = [left]  # one flat node, so that a long sum is not a deep one
                while self.next in (symbol, inverse):
                    inverted = self.take() == inverse
                    operand = self.formula(binding, depth)
                    operands.append(_operation(inverse, operand) if inverted else operand)
                return _operation(symbol, *operands)
        groups_right = self.next == "^" and self.rules.powers_group_right
        return _operation(self.take(), left, self.formula(binding - groups_right, depth))

    def operand(self, depth: int) -> Node:
        if depth > limits.NESTING:
            raise self.line.error(limits.TOO_DEEP)
        if self.next in ("-", "+", "not"):
            symbol = self.take().lower()
            operand = self.formula(_PRODUCT, depth + 1)
            return operand if symbol == "+" else _operation(symbol, operand)
        if self.next == "(":
            self.take()
            tree = self.formula(0, depth + 1)
            self.expect(")")
            return tree
        if re.fullmatch(NUMBER, self.next):
            return Node("number", self.take())
        if self.next == SUM_INDEX or re.match(NAME, self.next):
            return self.name_or_call(depth)
        raise self.unexpected("a number, a name or '('")

    def name_or_call(self, depth: int) -> Node:
        name = self.take()
        if name.lower() == "int" and self.next in ("[", "{"):
            return self.convolution(depth + 1)
        if self.next != "(":
            return Node("name", name)
        operands = self.arguments(depth + 1)
        for word in _CLAUSES.get(name.lower(), ()):
            self.expect(word)
            operands += self.arguments(depth + 1)
        return Node("call", name, tuple(operands))

    def convolution(self, depth: int) -> Node:
        """Its operands are the kernel, what that weighs, and the power of 1/t that it carries."""
        power = Node("number", "0")
        if self.take() == "[":
            power = self.formula(0, depth)
            self.expect("]")
            self.expect("{")
        kernel = self.formula(0, depth)
        self.expect("#")
        weighed = self.formula(0, depth)
        self.expect("}")
        return Node("call", CONVOLUTION, (kernel, weighed, power))

    def arguments(self, depth: int) -> list[Node]:
        self.expect("(")
        operands = [self.formula(0, depth)]
        while self.next == ",":
            self.take()
            operands.append(self.formula(0, depth))
        self.expect(")")
        return operands


_WANTED = {"": "an operator such as *", ")": "an operator or ')'", "(": "'('"}
_HINTS = {
    "": "Complete the formula, or end the line with a backslash to continue it.",
    ")": "Check that the brackets match.",
    "[": "An index is [j], [j+1], [j-1] or [j*2], in a line or block with a range such as [1..3].",
    "'": "A formula cannot hold a derivative: write out its right-hand side.",
    ",": "Write one definition on each line, and decimals with a point.",
    ";": "Write one definition on each line.",
    "=": "Write one definition on each line, and == to compare.",
    "%": "Write mod(a,b) for a remainder, and # before a comment.",
}

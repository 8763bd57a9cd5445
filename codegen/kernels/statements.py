"""Write a graph as Cython statements, with a variable for each shared subexpression."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from ddehb.codegen.graph.functions import FUNCTIONS
from ddehb.codegen.graph.nodes import COMPARISONS, Node, is_integer, postorder

# How tightly a piece of code binds.
_LOOSE, _SUM, _PRODUCT, _ATOM = range(4)

_LONGEST = 72  # characters of a subexpression before it gets a variable of its own
_MOST_OPERANDS = 8  # Cython recurses once for each operand of a sum
_HIGHEST_MULTIPLIED = 64  # up to here, repeated squaring beats pow and loses under 2 digits


class _Code(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Statements:
    """`assignments` of (variable, code), after which `results` are the values of the roots.

    Powers to the `exponents` are written with `raised`, which has a short cut for whole numbers.
    """

    def __init__(
        self, roots: Sequence[Node], names: Mapping[Node, str], exponents: Container[Node] = ()
    ) -> None:
        self._exponents = exponents
        self.assignments: list[tuple[str, str]] = []
        self._code = {leaf: _Code(name, _ATOM) for leaf, name in names.items()}
        self._divisors: dict[Node, _Code] = {}  # x, for a 1/x that is used only once
        order = postorder(roots)
        uses = Counter([*roots, *(arg for node in order for arg in node.args)])
        # A call in one arm of a choice would keep the loop from being vectorised.
        arms = postorder(arg for node in order if node.op == "select" for arg in node.args[1:])
        uses.update(node for node in arms if _is_call(node))
        for node in order:
            if node in self._code:
                continue
            code = self._written(node)
            if node.args and (uses[node] > 1 or len(code.text) > _LONGEST):
                code = self._stored(code)
                self._divisors.pop(node, None)
            self._code[node] = code
        self.results = [self._code[root].text for root in roots]

    def _stored(self, code: _Code) -> _Code:
        name = f"v{len(self.assignments)}"
        self.assignments.append((name, code.text))
        return _Code(name, _ATOM)

    def _written(self, node: Node) -> _Code:
        args = [self._code[arg] for arg in node.args]
        match node.op:
            case "number":
                text = repr(node.value).replace("inf", "INFINITY").replace("nan", "NAN")
                return _Code(text, _PRODUCT if node.value < 0 else _ATOM)
            case "add":
                return self._chain([_signed(arg.within(_PRODUCT)) for arg in args], _SUM)
            case "mul":
                return self._product(node)
            case "pow":
                return self._power(node)
            case "select":
                condition, if_true, if_false = (arg.within(_SUM) for arg in args)
                return _Code(f"{if_true} if {condition} else {if_false}", _LOOSE)
            case "and" | "or" | "not":
                tests = [f"{arg.within(_SUM)} != 0" for arg in args]
                text = f"not {tests[0]}" if node.op == "not" else f" {node.op} ".join(tests)
                return _Code(text, _LOOSE)
            case op if op in COMPARISONS:
                return _Code(f"{args[0].within(_SUM)} {op} {args[1].within(_SUM)}", _LOOSE)
        return _Code(f"{node.op}({', '.join(arg.text for arg in args)})", _ATOM)

    def _chain(self, operands: list[tuple[str, str]], binding: int) -> _Code:
        """Join (operator, operand) pairs from left to right, in lines of bounded length."""
        operator, text = operands[0]
        text = {"-": "-", "/": "1.0 / "}.get(operator, "") + text
        for count, (operator, operand) in enumerate(operands[1:], 1):
            if count % _MOST_OPERANDS == 0 or len(text) + len(operand) > _LONGEST + 20:
                text = text if text.isidentifier() else self._stored(_Code(text, binding)).text
            text += f" {operator} {operand}"
        return _Code(text, binding)

    def _product(self, node: Node) -> _Code:
        negated = node.args[0].value == -1 and node.args[0].op == "number"
        factors = sorted(node.args[negated:], key=lambda factor: factor in self._divisors)
        operands = [
            ("/", self._divisors[factor].within(_ATOM))
            if factor in self._divisors
            else ("*", self._code[factor].within(_ATOM if position else _PRODUCT))
            for position, factor in enumerate(factors)
        ]
        text = self._chain(operands, _PRODUCT).text
        if negated:
            text = text[1:] if text.startswith("-") else f"-{text}"
        return _Code(text, _PRODUCT)

    def _power(self, node: Node) -> _Code:
        base, exponent = node.args
        code = self._code[base]
        size = abs(exponent.value) if exponent.op == "number" else None
        if size == 0.5:
            code = _Code(f"sqrt({code.text})", _ATOM)
        elif size and is_integer(exponent) and size <= _HIGHEST_MULTIPLIED:
            if size > 1:
                call = f"square({code.text})" if size == 2 else f"power({code.text}, {size:.0f})"
                code = _Code(call, _ATOM)
        elif exponent in self._exponents:
            return _Code(f"raised({code.text}, {self._code[exponent].text}, whole)", _ATOM)
        else:
            return _Code(f"pow({code.text}, {self._code[exponent].text})", _ATOM)
        if exponent.value > 0:
            return code
        self._divisors[node] = code
        return _Code(f"1.0 / {code.within(_ATOM)}", _PRODUCT)


def _is_call(node: Node) -> bool:
    return node.op in FUNCTIONS or (node.op == "pow" and not is_integer(node.args[1]))


def _signed(term: str) -> tuple[str, str]:
    return ("-", term[1:]) if term.startswith("-") else ("+", term)

"""MathML: libSBML's syntax trees as plain terms, and what their operators mean in SymPy."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from ddehb.codegen.readers.common import algebra, limits
from ddehb.codegen.readers.common.algebra import Expr, add, apply, multiply, negative, reciprocal
from ddehb.codegen.readers.common.lines import Line
from ddehb.codegen.readers.common.operators import OPERATORS, log10


class Term(NamedTuple):
    """`op` is "number", "name", "call", "time", "delay", "piecewise", or a key of `OPERATIONS`."""

    op: str
    operands: tuple["Term", ...] = ()
    value: Any = None  # a number, or the name of a quantity or function

    def parts(self) -> Iterator["Term"]:
        pending = [self]
        while pending:
            yield (part := pending.pop())
            pending += reversed(part.operands)


def number(value: float) -> Term:
    return Term("number", value=float(value))


def name(text: str) -> Term:
    return Term("name", value=text)


def operation(op: str, *operands: Term) -> Term:
    return Term(op, operands)


def rate_name(variable: str) -> str:
    """The name of a variable's rate of change, which no identifier can have."""
    return f"rateOf({variable})"


def read_term(node: Any, line: Line, local: Mapping[str, str], depth: int = 0) -> Term:
    """A copy of libSBML's tree, in which the `local` identifiers have their names in the model."""
    if depth > limits.NESTING:
        raise line.error(limits.TOO_DEEP)
    op, read = _op(node), partial(read_term, line=line, local=local, depth=depth + 1)
    if node.isNumber() or op == "avogadro":
        return number(node.getValue())
    if op == "name":
        return name(local.get(node.getName(), node.getName()))
    if _is_chain(node, ("plus", "minus")):
        signed = [(read(term), is_negative) for term, is_negative in _chain(node, "plus", "minus")]
        return operation("plus", *(operation("minus", t) if minus else t for t, minus in signed))
    if op == "times":
        return operation(op, *(read(factor) for factor, _ in _chain(node, "times")))
    operands = tuple(map(read, _children(node)))
    if op == "function":
        return Term("call", operands, node.getName())
    if op == "of" and [operand.op for operand in operands] == ["name"]:
        return name(rate_name(operands[0].value))
    if op not in _COUNTS:
        raise line.error(f"the MathML element '{node.getName()}' cannot be used here. Remove it.")
    if len(operands) not in _COUNTS[op]:
        raise line.error(f"<{op}> cannot have {len(operands)} operands. Correct the formula.")
    return Term(op, operands)


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


def _op(node: Any) -> str:
    return _ops().get(node.getType(), "")


@cache
def _ops() -> dict[int, str]:
    """MathML's name for each type of node: "sin" for AST_FUNCTION_SIN, "of" for rateOf."""
    import libsbml

    kinds = ("CONSTANT", "FUNCTION", "LOGICAL", "NAME", "RELATIONAL")
    names = [f"AST_{op}" for op in ("PLUS", "MINUS", "TIMES", "DIVIDE", "POWER")]
    names += [key for key in vars(libsbml) if key.startswith(tuple(f"AST_{k}" for k in kinds))]
    return {getattr(libsbml, key): key.rpartition("_")[2].lower() for key in names}


def _is_chain(node: Any, ops: tuple[str, ...]) -> bool:
    return (op := _op(node)) in ops and (op != "minus" or node.getNumChildren() == 2)


def _chain(node: Any, *ops: str) -> Iterator[tuple[Any, bool]]:
    """The operands of sums or products inside one another, and whether each is subtracted."""
    pending = [(node, False)]
    while pending:
        node, is_negative = pending.pop()
        if _is_chain(node, ops):
            flips = [_op(node) == "minus" and i == 1 for i in range(node.getNumChildren())]
            pending += reversed(
                list(zip(_children(node), [is_negative != f for f in flips], strict=True))
            )
        else:
            yield node, is_negative


def _divide(top: Expr, bottom: Expr) -> Expr:
    if top.is_Number and bottom.is_Number and (top.is_Float or bottom.is_Float):
        return algebra.number(float(top) / float(bottom))  # rounded once, for floor's sake
    return multiply(top, reciprocal(bottom))


def _log(base: Expr, value: Expr) -> Expr:
    if base == 10:
        return log10(value)
    return _divide(apply(sp.log, value), apply(sp.log, base))


def _root(degree: Expr, value: Expr) -> Expr:
    if degree.is_Integer and degree % 2:  # an odd root of a negative number is real
        size = algebra.power(apply(sp.Abs, value), reciprocal(degree))
        return multiply(apply(sp.sign, value), size)
    return algebra.power(value, reciprocal(degree))


def _quotient(top: Expr, bottom: Expr) -> Expr:
    """Rounded towards zero, so that the remainder has the sign of `top`."""
    ratio = _divide(top, bottom)
    is_negative = OPERATORS["<"](ratio, sp.S.Zero)
    return OPERATORS["if"](is_negative, apply(sp.ceiling, ratio), apply(sp.floor, ratio))


def _folded(symbol: str, start: int, *operands: Expr) -> Expr:
    return reduce(lambda rest, first: OPERATORS[symbol](first, rest), operands[::-1], sp.S(start))


def _compare(symbol: str, *operands: Expr) -> Expr:
    return _folded("&", 1, *(OPERATORS[symbol](*pair) for pair in pairwise(operands)))


def _xor(*operands: Expr) -> Expr:
    return reduce(OPERATORS["!="], (_folded("&", 1, x) for x in operands), sp.S.Zero)


def _extreme(function: Any, *operands: Expr) -> Expr:
    return reduce(partial(apply, function), operands)


_TRIGONOMETRIC = [f"{f}{h}" for f in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")]
_UNARY = {
    **{op: getattr(sp, op) for op in [*_TRIGONOMETRIC, "exp", "floor", "ceiling", "factorial"]},
    **{f"arc{op}": getattr(sp, f"a{op}") for op in _TRIGONOMETRIC},
    "abs": sp.Abs,
    "ln": sp.log,
}
_RELATIONS = {"eq": "==", "lt": "<", "gt": ">", "leq": "<=", "geq": ">="}
_ANY, _SOME = range(2**31), range(1, 2**31)
# Each with the numbers of operands that it takes. Truth is 1, and falsehood 0.
OPERATIONS: dict[str, tuple[Any, Callable[..., Expr]]] = {
    **{op: ((1,), partial(apply, function)) for op, function in _UNARY.items()},
    **{op: (_SOME, partial(_compare, symbol)) for op, symbol in _RELATIONS.items()},
    "plus": (_ANY, add),
    "times": (_ANY, multiply),
    "minus": ((1,), negative),
    "divide": ((2,), _divide),
    "power": ((2,), algebra.power),
    "root": ((2,), _root),
    "log": ((2,), _log),
    "quotient": ((2,), _quotient),
    "rem": ((2,), lambda x, y: add(x, negative(multiply(y, _quotient(x, y))))),
    "max": (_SOME, partial(_extreme, sp.Max)),
    "min": (_SOME, partial(_extreme, sp.Min)),
    "neq": ((2,), OPERATORS["!="]),
    "and": (_ANY, partial(_folded, "&", 1)),
    "or": (_ANY, partial(_folded, "|", 0)),
    "xor": (_ANY, _xor),
    "not": ((1,), OPERATORS["not"]),
    "implies": ((2,), lambda x, y: _folded("|", 0, OPERATORS["not"](x), y)),
    "true": ((0,), lambda: sp.S.One),
    "false": ((0,), lambda: sp.S.Zero),
    "pi": ((0,), lambda: sp.pi),
    "e": ((0,), lambda: algebra.number(math.e)),
}
_COUNTS = {op: counts for op, (counts, _) in OPERATIONS.items()}
_COUNTS |= {"time": (0,), "delay": (2,), "piecewise": _SOME}

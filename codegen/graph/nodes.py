"""Real-valued expressions as a graph in which equal subexpressions are one node.

SymPy's algorithms work on trees, which takes exponential time on equations that reuse named
quantities, and its automatic rewriting undoes numerically careful forms. Every later stage
therefore works on this graph, visits each node once, and never recurses.

    op                  value            arguments
    number              a float
    wide                a Decimal that no double holds; it may not reach a kernel
    time                None for t, or a name for another variable that is no state
    parameter           its index
    tap                 (source, delay), as in `runtime.model.interface`
    varying                              a tap, the tap of its rate, and its lag; equals the first
    add, mul                             any number; a constant comes first
    pow                                  base, exponent
    select                               condition, value if true, value if false
    <, <=, ==, !=                        left, right; conditions are 1 or 0
    and, or, not                         conditions
    a name in `functions.FUNCTIONS`      its arguments
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from itertools import count
from operator import or_
from typing import Any
from weakref import WeakValueDictionary

from ddehb.codegen.graph.magnitudes import WIDE, is_normal

CONSTANTS = ("number", "wide")
COMPARISONS = ("<", "<=", "==", "!=")


class Node:
    """One operation. Nodes are interned by `make`, so they compare by identity."""

    __slots__ = ("__weakref__", "args", "op", "value", "varies")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # False for what depends on parameters alone.
        self.varies: bool = op in ("tap", "time") or any(arg.varies for arg in args)

    def __add__(self, other: "Operand") -> "Node":
        return add(self, other)

    def __radd__(self, other: float) -> "Node":
        return add(other, self)

    def __sub__(self, other: "Operand") -> "Node":
        return add(self, -other)

    def __rsub__(self, other: float) -> "Node":
        return add(other, -self)

    def __neg__(self) -> "Node":
        return mul(-1, self)

    def __mul__(self, other: "Operand") -> "Node":
        return mul(self, other)

    def __rmul__(self, other: float) -> "Node":
        return mul(other, self)

    def __truediv__(self, other: "Operand") -> "Node":
        return mul(self, power(other, -1))

    def __rtruediv__(self, other: float) -> "Node":
        return mul(other, power(self, -1))

    def __pow__(self, other: "Operand") -> "Node":
        return power(self, other)


Operand = Node | float
_INTERNED: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def make(op: str, *args: Operand, value: Any = None) -> Node:
    """The node for exactly this operation, with no simplification."""
    nodes = tuple(map(as_node, args))
    return _INTERNED.get((op, nodes, value)) or _INTERNED.setdefault(
        (op, nodes, value), Node(op, nodes, value)
    )


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else make("number", value=float(operand) + 0.0)


def constant(value: Decimal) -> Node:
    """A number if a double holds the value to full precision, and otherwise a wide one."""
    rounded = float(value)
    is_held = is_normal(rounded) or not value.is_finite() or WIDE.create_decimal(rounded) == value
    return as_node(rounded) if is_held else make("wide", value=value)


ZERO, ONE, TIME = as_node(0), as_node(1), make("time")


def add(*operands: Operand) -> Node:
    total = 0.0
    terms: list[Node] = []
    for term in map(as_node, operands):
        offset, rest = _split_constant(term, "add", 0.0)
        total += offset
        terms += rest
    return _joined("add", as_node(total), ZERO, terms)


def mul(*operands: Operand) -> Node:
    scales: list[float | Decimal] = []
    factors: list[Node] = []
    for factor in map(as_node, operands):
        scale, rest = _split_constant(factor, "mul", 1.0)
        scales.append(scale)
        factors += rest
    return _joined("mul", _product(scales), ONE, factors) if all(scales) else ZERO


def _product(scales: list[float | Decimal]) -> Node:
    total = 1.0
    for scale in scales:
        if isinstance(scale, Decimal) or not is_normal(total := total * scale):
            return constant(reduce(WIDE.multiply, map(Decimal, scales), Decimal(1)))
    return as_node(total)


def _split_constant(node: Node, op: str, neutral: float) -> tuple[Any, Sequence[Node]]:
    """Only `constant op node` is opened up: flattening more would undo the sharing."""
    kinds = CONSTANTS if op == "mul" else ("number",)
    if node.op in kinds:
        return node.value, ()
    if node.op == op and len(node.args) == 2 and node.args[0].op in kinds:
        return node.args[0].value, node.args[1:]
    return neutral, (node,)


def _joined(op: str, number: Node, neutral: Node, nodes: list[Node]) -> Node:
    if number is not neutral or not nodes:
        nodes = [number, *nodes]
    return nodes[0] if len(nodes) == 1 else make(op, *nodes)


def power(base: Operand, exponent: Operand) -> Node:
    base, exponent = as_node(base), as_node(exponent)
    if exponent is ZERO or base is ONE:
        return ONE
    if exponent is ONE:
        return base
    if base.op in CONSTANTS and exponent.op == "number":
        is_real = base.value > 0 or (is_integer(exponent) if base.value else exponent.value > 0)
        if is_real:  # the others are left for the kernel, which gives NaN or infinity
            return _number_power(base.value, exponent.value)
    if is_integer(exponent) and base.op == "pow" and is_integer(base.args[1]):
        return power(base.args[0], base.args[1] * exponent)
    return make("pow", base, exponent)


def _number_power(base: float | Decimal, exponent: float) -> Node:
    with suppress(OverflowError):
        if isinstance(base, float) and is_normal(result := math.pow(base, exponent)):
            return as_node(result)
    return constant(WIDE.power(WIDE.create_decimal(base), Decimal(exponent)))


def select(condition: Node, if_true: Operand, if_false: Operand) -> Node:
    if_true, if_false = as_node(if_true), as_node(if_false)
    if condition.op == "number":
        return if_true if condition.value else if_false
    return if_true if if_true is if_false else make("select", condition, if_true, if_false)


def vanishing_product(left: Operand, right: Operand) -> Node:
    """A product that is zero when either factor is, even if the other is infinite."""
    left, right = as_node(left), as_node(right)
    if "number" in (left.op, right.op):
        return left * right
    return make("vanishing_product", left, right)


def is_integer(node: Node) -> bool:
    return node.op == "number" and bool(node.value.is_integer())


_BUILDERS: dict[str, Callable[..., Node]] = {
    "add": add,
    "mul": mul,
    "pow": power,
    "select": select,
    "vanishing_product": vanishing_product,
}


def rebuilt(node: Node, args: Iterable[Operand]) -> Node:
    """The same operation on other arguments, simplified."""
    builder = _BUILDERS.get(node.op)
    return builder(*args) if builder else make(node.op, *args, value=node.value)


def postorder(
    roots: Iterable[Node], into: Callable[[Node], bool] = lambda node: True
) -> list[Node]:
    """Each node under `roots` once, after its arguments; `into` says which nodes to open."""
    order: list[Node] = []
    seen = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node.args and into(node):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def leaves(roots: Iterable[Node], op: str) -> list[Node]:
    return [node for node in postorder(roots) if node.op == op]


def leaf_counts(roots: Sequence[Node], op: str) -> list[int]:
    """How many leaves of the kind `op` each root depends on."""
    bits: dict[Node, int] = {}
    numbers = count()
    for node in postorder(roots):
        own = 1 << next(numbers) if node.op == op else 0
        bits[node] = reduce(or_, map(bits.__getitem__, node.args), own)
    return [bits[root].bit_count() for root in roots]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in postorder(roots, into=lambda node: node not in replacements):
        if node not in new and any(arg in new for arg in node.args):
            new[node] = rebuilt(node, [new.get(arg, arg) for arg in node.args])
    return [new.get(root, root) for root in roots]

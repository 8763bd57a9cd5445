"""Group expressions that differ only in their leaves, such as the nodes of a network.

A family is derived, written and compiled once, and runs as a loop over its members.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from zlib import crc32

from ddehb.codegen.graph.nodes import Node, make, postorder
from ddehb.runtime.model.interface import TIME_SOURCE

_FEWEST_MEMBERS = 4  # fewer read better written out, where they also share subexpressions
_MOST_LONE_NODES = 300  # in one written-out function; C compilers are superlinear in its length


@dataclass(frozen=True)
class Member:
    rows: tuple[int, ...]  # one for each expression of the family
    leaves: dict[Node, Any]  # the member's own value for each leaf of those expressions


@dataclass(frozen=True)
class Family:
    """Numbers that differ between members appear in `expressions` as "coefficient" leaves."""

    expressions: list[Node]
    members: list[Member]


def families(expressions: Sequence[Node]) -> list[Family]:
    """Families that cover each row of `expressions` once."""
    orders = [postorder([_sorted(expression)]) for expression in expressions]
    alike = defaultdict(list)
    for row, order in enumerate(orders):
        alike[_shape(order)].append(row)
    groups = [rows for rows in alike.values() if len(rows) >= _FEWEST_MEMBERS]
    lone = sorted(row for rows in alike.values() if len(rows) < _FEWEST_MEMBERS for row in rows)
    return [
        *(_written_out(rows, expressions) for rows in _batches(lone, expressions)),
        *(_looped(rows, [orders[row] for row in rows]) for rows in groups),
    ]


def _sorted(expression: Node) -> Node:
    """Order sums and products by the form of their parts. SymPy's order depends on the names."""
    order = postorder([expression])
    uses = Counter(arg for node in order for arg in node.args)
    new: dict[Node, Node] = {}
    form: dict[Node, int] = {}  # hashes of integers, unlike those of text, are alike in every run
    for node in order:
        args = list(node.args)
        if node.op in ("add", "mul"):
            args.sort(key=lambda arg: (arg.op != "number", form[arg]))
        new[node] = make(node.op, *map(new.__getitem__, args)) if args else node
        is_delayed = node.op == "tap" and node.value[1] > 0
        count = 0 if node.op == "number" else uses[node]
        form[node] = hash((crc32(node.op.encode()), is_delayed, count, *map(form.get, args)))
    return new[expression]


def _shape(order: list[Node]) -> tuple[Any, ...]:
    """All that members must share: operations, exponents, and which taps have the same delay."""
    positions: dict[Node, int] = {}
    delays = {0: 0}
    shape = []
    for node in order:
        if node.op == "number":
            continue
        positions[node] = len(positions)
        delay = delays.setdefault(node.value[1], len(delays)) if node.op == "tap" else None
        args = [None if _is_coefficient(node, a) else positions.get(a, a) for a in node.args]
        shape.append((node.op, delay, is_time(node), *args))
    return tuple(shape)


def is_time(node: Node) -> bool:
    return node.op == "tap" and node.value[0] == TIME_SOURCE


def _is_coefficient(parent: Node, arg: Node) -> bool:
    return arg.op == "number" and parent.op in ("add", "mul")


def _looped(rows: list[int], orders: list[list[Node]]) -> Family:
    """The first member's expression serves as the pattern."""
    members = [Member((row,), {}) for row in rows]
    pattern: dict[Node, Node] = {}

    def bound(leaf: Node, nodes: Sequence[Node]) -> Node:
        for member, node in zip(members, nodes, strict=True):
            member.leaves[leaf] = node.value
        return leaf

    def coefficient(numbers: Sequence[Node]) -> Node:
        if len(set(numbers)) == 1:
            return numbers[0]
        return bound(make("coefficient", value=len(members[0].leaves)), numbers)

    if orders[0][-1].op == "number":
        return Family([coefficient([order[-1] for order in orders])], members)
    operations = [[node for node in order if node.op != "number"] for order in orders]
    for nodes in zip(*operations, strict=True):
        first = nodes[0]
        args = [
            coefficient(same) if same[0].op == "number" else pattern[same[0]]
            for same in zip(*(node.args for node in nodes), strict=True)
        ]
        pattern[first] = make(first.op, *args) if args else bound(first, nodes)
    return Family([pattern[orders[0][-1]]], members)


def _written_out(rows: list[int], expressions: Sequence[Node]) -> Family:
    chosen = [expressions[row] for row in rows]
    leaves = {node: node.value for node in postorder(chosen) if not node.args}
    return Family(chosen, [Member(tuple(rows), leaves)])


def _batches(rows: list[int], expressions: Sequence[Node]) -> list[list[int]]:
    batches: list[list[int]] = []
    nodes: set[Node] = set()
    for row in rows:
        own = set(postorder([expressions[row]]))
        new = own - nodes
        is_mostly_shared = 2 * len(new) < len(own) and len(nodes) < 4 * len(own)
        if not batches or (len(nodes) + len(new) > _MOST_LONE_NODES and not is_mostly_shared):
            batches.append([])
            nodes = set()
        batches[-1].append(row)
        nodes |= own
    return batches

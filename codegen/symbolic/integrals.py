"""Write an integral over the past as a sum of parts, each a factor times a convolution.

A convolution integrates density(u) integrand(t - length u) over 0 < u < 1, or else over u > 0 with
a length of one. The limits then move no end of an integral, so every derivative has a formula.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.algebra import terms, weighted_sum
from ddehb.codegen.graph.derivatives import gradients
from ddehb.codegen.graph.evaluation import Values, evaluate
from ddehb.codegen.graph.nodes import ONE, TIME, ZERO, Node, leaves, make, postorder
from ddehb.codegen.graph.switches import STEPS, switching_functions
from ddehb.codegen.symbolic.refusal import Unusable

AGE = make("time", value="age")  # the variable of integration

_MOST_PARTS = 256
_NOW, _KERNEL, _PAST = 1, 2, 4  # what a node depends on, as bits


class Density(NamedTuple):
    formula: Node  # in TIME, which stands for u
    length: Node | None


class Part(NamedTuple):
    factor: Node
    density: Density
    integrand: Node
    reads: dict[Node, tuple[int, Node]]  # each `past` in the integrand: its state and least lag


class _Product(NamedTuple):
    now: Node = ONE
    kernel: Node = ONE
    past: Node = ONE


def past(state: int, time: Node) -> Node:
    """A state at a time that depends on AGE."""
    return make("past", time, value=state)


def parts_of(integrand: Node, limits: Sequence[Node | float], defaults: Values) -> list[Part]:
    """The limits are nodes, or infinite floats."""
    integrand, start, end = _by_age(integrand, limits)
    if isinstance(start, float) or end == -math.inf:
        raise Unusable("reaches into the future. Write it as Integral(g(s)*x(t - s), (s, a, b)).")
    if start.varies or (isinstance(end, Node) and end.varies):
        raise Unusable(
            "has a limit that varies, which is not supported: each must be a constant lag. For "
            "all of the past, integrate to oo."
        )
    parts = []
    for product in _separated(integrand):
        jumps = _jumps(product.kernel, start, end, defaults)
        for low, high in pairwise([start, *jumps, end]):
            parts.append(_part(product, nodes.as_node(low), high))
    return parts


def _by_age(
    integrand: Node, limits: Sequence[Node | float]
) -> tuple[Node, Node | float, Node | float]:
    """The same integral over the age, where it is written over the past time or its negative."""
    times = [terms(read.args[0]) for read in leaves([integrand], "past")]
    if not times or times[0].get(AGE) != 1:
        return _with_age(integrand, AGE), limits[0], limits[1]
    origin = ZERO if TIME in times[0] else TIME
    ends = [-end if isinstance(end, float) else weighted_sum(terms(origin - end)) for end in limits]
    return _with_age(integrand, origin - AGE), ends[1], ends[0]


def _with_age(root: Node, value: Node) -> Node:
    """With a value for AGE, and with the terms that then cancel left out of its sums."""
    new = {AGE: value}
    for node in postorder([root]):
        if any(arg in new for arg in node.args):
            changed = nodes.rebuilt(node, [new.get(arg, arg) for arg in node.args])
            new[node] = weighted_sum(terms(changed)) if changed.op == "add" else changed
    return new.get(root, root)


def _separated(integrand: Node) -> list[_Product]:
    kinds: dict[Node, int] = {}
    known: dict[Node, list[_Product]] = {}
    for node in postorder([integrand], into=lambda node: node.op != "past"):
        if node.op == "past" or node is AGE:
            kinds[node] = _KERNEL if node is AGE else _PAST
        else:
            kinds[node] = _NOW * (node.varies and not node.args)
            for arg in node.args:
                kinds[node] |= kinds[arg]
        if kinds[node].bit_count() < 2:
            slot = {_NOW: "now", _PAST: "past"}.get(kinds[node], "kernel")
            known[node] = [_Product(**{slot: node})]
        else:
            known[node] = _expanded(node, [known[arg] for arg in node.args])
    return known[integrand]


def _expanded(node: Node, inner: list[list[_Product]]) -> list[_Product]:
    if node.op == "add":
        return [product for part in inner for product in part]
    if node.op == "mul":
        return _multiplied(inner)
    if node.op == "pow" and nodes.is_integer(node.args[1]) and 0 < node.args[1].value < _MOST_PARTS:
        return _multiplied([inner[0]] * int(node.args[1].value))
    if node.op in ("exp", "sin", "cos") and (summands := _by_kind(inner[0])):
        first, rest = summands[0], nodes.add(*summands[1:])
        if node.op == "exp":
            return _separated(make("exp", first) * make("exp", rest))
        sin, cos = ([make(op, first), make(op, rest)] for op in ("sin", "cos"))
        if node.op == "sin":
            return _separated(sin[0] * cos[1] + cos[0] * sin[1])
        return _separated(cos[0] * cos[1] - sin[0] * sin[1])
    raise Unusable(
        "is not a kernel times a function of past states, as Integral(g(s)*f(x(t - s)), (s, a, b)) "
        "is, nor a sum of such terms. Present states and t may appear only in factors."
    )


def _by_kind(summands: list[_Product]) -> list[Node]:
    """A sum in two or three pieces that each depend on one kind of thing, if it has that form."""
    groups: dict[int, list[Node]] = {}
    for product in summands:
        slots = [slot for slot, factor in enumerate(product) if factor.varies] or [1]
        if len(slots) > 1:
            return []
        groups.setdefault(slots[0], []).append(nodes.mul(*product))
    return [nodes.add(*group) for group in groups.values()] if len(groups) > 1 else []


def _multiplied(sums: list[list[_Product]]) -> list[_Product]:
    if math.prod(map(len, sums)) > _MOST_PARTS:
        raise Unusable(f"has over {_MOST_PARTS} terms when multiplied out. Simplify it.")
    total = [_Product()]
    for factor in sums:
        total = [_Product(*map(nodes.mul, left, right)) for left in total for right in factor]
    return total


def _jumps(kernel: Node, start: Node, end: Node | float, defaults: Values) -> Iterator[Node]:
    """The ages between the limits at which the kernel steps, in their order as declared."""
    ages = {}
    for level in switching_functions([kernel], STEPS):
        slope = gradients([level], "time")[0].get(AGE, ZERO)
        if slope.varies or slope is ZERO:
            raise Unusable(
                "has a kernel whose steps are not at given lags. Write one integral for each "
                "stretch on which it is continuous."
            )
        age = weighted_sum(terms(-_with_age(level, ZERO) / slope))
        ages[float(evaluate(age, defaults))] = age
    low, high = (x if isinstance(x, float) else evaluate(x, defaults) for x in (start, end))
    for value in sorted(ages):
        if low <= value <= high and ages[value] not in (start, end):
            yield ages[value]


def _part(product: _Product, start: Node, end: Node | float) -> Part:
    length = None if isinstance(end, float) else weighted_sum(terms(end - start))
    formula = (length or ONE) * _with_age(product.kernel, start + (length or ONE) * TIME)
    reads = {}
    for read in leaves([product.past], "past"):
        weights = terms(read.args[0] - TIME + AGE - start)
        if any(term.varies for term in weights):
            raise Unusable(
                "reads a state at a time that is not t - s minus a constant, where s is the "
                "variable of integration."
            )
        reads[read] = read.value, -weighted_sum(weights)
    return Part(product.now, Density(formula, length), product.past, reads)

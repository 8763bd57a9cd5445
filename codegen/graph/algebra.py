"""See a node as a flat product or sum, so that patterns can be found however it is bracketed."""

from collections import defaultdict
from collections.abc import Callable

from ddehb.codegen.graph.magnitudes import MODERATE, decades, is_extreme
from ddehb.codegen.graph.nodes import CONSTANTS, ONE, Node, add, is_integer, mul, postorder

Factors = dict[Node, int]  # the power of each base

HIGHEST_TAME_POWER = 16  # its cube, in a second derivative, is finite for bases up to 1e6
_MOST_OPENED = 64  # nested operations; it keeps long chains of named quantities linear in time


def factors(node: Node) -> Factors:
    """The bases and integer powers whose product is `node`."""
    powers: Factors = defaultdict(int, {node: 1})
    for part in _opened(node, _is_open_product):
        if part.op == "mul":
            degree = powers.pop(part)
            for arg in part.args:
                powers[arg] += degree
        else:
            powers[part.args[0]] += powers.pop(part) * int(part.args[1].value)
    return {base: degree for base, degree in powers.items() if degree and base is not ONE}


def product(parts: Factors) -> Node:
    return mul(*(base**degree for base, degree in parts.items()))


def terms(node: Node) -> dict[Node, float]:
    """The terms and numeric weights whose sum is `node`. A constant is a weight of ONE."""
    weights: dict[Node, float] = defaultdict(float, {node: 1.0})
    for part in _opened(node, _is_open_sum):
        weight = weights.pop(part)
        if part.op == "add":
            for arg in part.args:
                weights[arg] += weight
        else:
            weights[part.args[1]] += weight * part.args[0].value
    for number in [term for term in weights if term.op == "number" and term is not ONE]:
        weights[ONE] += weights.pop(number) * number.value
    return {term: weight for term, weight in weights.items() if weight}


def weighted_sum(weights: dict[Node, float]) -> Node:
    """The inverse of `terms`."""
    return add(*(weight * term for term, weight in weights.items()))


def has_minus_sign(node: Node) -> bool:
    leading = node.args[0] if node.op == "mul" else node
    return leading.op in CONSTANTS and leading.value < 0


def is_product(node: Node) -> bool:
    return node.op == "mul" or (node.op == "pow" and is_integer(node.args[1]))


def _opened(node: Node, can_open: Callable[[Node], bool]) -> list[Node]:
    """The operations at the top of `node` that can be opened, each before its arguments."""
    chosen: set[Node] = set()

    def is_open(part: Node) -> bool:
        if len(chosen) < _MOST_OPENED and can_open(part):
            chosen.add(part)
        return part in chosen

    return [part for part in reversed(postorder([node], is_open)) if part in chosen]


def _is_open_sum(node: Node) -> bool:
    is_scaled = node.op == "mul" and len(node.args) == 2 and node.args[0].op == "number"
    return node.op == "add" or (is_scaled and not is_extreme(node.args[0].value))


def _is_open_product(node: Node) -> bool:
    return is_product(node) and not (node.op == "pow" and _must_stay_whole(*node.args))


def _must_stay_whole(base: Node, exponent: Node) -> bool:
    """Whether the factors of a power such as (x / K)**40 might overflow one by one."""
    if base.op != "mul" or abs(exponent.value) == 1:
        return False
    size = decades(base.args[0].value) if base.args[0].op in CONSTANTS else 0
    return bool(abs(exponent.value) > HIGHEST_TAME_POWER or abs(exponent.value) * size > MODERATE)

"""Exact sparse derivatives of a graph, by the chain rule."""

from collections import defaultdict
from collections.abc import Sequence

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.functions import FUNCTIONS
from ddehb.codegen.graph.nodes import ONE, ZERO, Node

Gradient = dict[Node, Node]  # the derivative by each leaf, where that is not plainly zero

# For f(u), with u a sum of more inputs than this, f'(u) is worked out once for all of them.
_WIDEST_SUM = 3

# Functions that saturate while their argument overflows, as exp(-exp(u)) and atan(exp(u)) do.
_SATURATING = ("exp", "atan", "tanh", "erf", "erfc")


def gradients(roots: Sequence[Node], op: str) -> list[Gradient]:
    """The derivatives of each root by all leaves of the kind `op`."""
    known: dict[Node, Gradient] = {}
    sums: dict[Node, Gradient] = {}  # wide sums, which stand in for their leaves until the end
    for node in nodes.postorder(roots):
        if node.op == op:
            known[node] = {node: ONE}
        else:
            gradient = _gradient(node, [known[arg] for arg in node.args])
            known[node] = {leaf: slope for leaf, slope in gradient.items() if slope is not ZERO}
        if node.op == "add" and len(known[node]) > _WIDEST_SUM:
            sums[node], known[node] = _by_leaves(known[node], sums), {node: ONE}
    return [_by_leaves(known[root], sums) for root in roots]


def _by_leaves(gradient: Gradient, sums: dict[Node, Gradient]) -> Gradient:
    terms = defaultdict(list)
    for variable, outer in gradient.items():
        for leaf, slope in sums.get(variable, {variable: ONE}).items():
            terms[leaf].append(outer * slope)
    totals = {leaf: nodes.add(*parts) for leaf, parts in terms.items()}
    return {leaf: total for leaf, total in totals.items() if total is not ZERO}


def with_shared_powers(roots: Sequence[Node]) -> list[Node]:
    """First derivatives in their final form: x**(n - 1) as x**n / x, which saves a call of pow."""
    order = nodes.postorder(roots)
    present = set(order)
    new: dict[Node, Node] = {}
    for node in order:
        new[node] = nodes.rebuilt(node, [new[arg] for arg in node.args])
        if node.op != "pow" or not node.varies or nodes.is_integer(node.args[1]):
            continue
        (base, exponent), higher = new[node].args, node.args[1] + 1
        if not higher.varies and (higher.op == "parameter" or node.args[0] ** higher in present):
            new[node] = nodes.select(nodes.make("==", base, 0), ZERO**exponent, base**higher / base)
    return [new[root] for root in roots]


def _gradient(node: Node, inner: list[Gradient]) -> Gradient:
    if not any(inner):
        return {}
    if node.op == "select":
        _, if_true, if_false = inner
        return {
            leaf: nodes.select(node.args[0], if_true.get(leaf, ZERO), if_false.get(leaf, ZERO))
            for leaf in if_true | if_false
        }
    if node.op not in ("add", "mul", "pow") and node.op not in FUNCTIONS:
        return {}  # a condition
    terms = defaultdict(list)
    for position, gradient in enumerate(inner):
        if gradient:
            outer = _partial(node, position)
            for leaf, slope in gradient.items():
                terms[leaf].append(_chained(node, outer, slope))
    return {leaf: nodes.add(*parts) for leaf, parts in terms.items()}


def _partial(node: Node, position: int) -> Node:
    """The derivative of a node by one of its own arguments."""
    if node.op == "add":
        return ONE
    if node.op == "mul":
        return nodes.mul(*node.args[:position], *node.args[position + 1 :])
    if node.op != "pow":
        return nodes.as_node(FUNCTIONS[node.op].partials(node, *node.args)[position])
    base, exponent = node.args
    # Both forms keep their limits at base = 0, where n * x**n / x and x**n * log(x) are NaN.
    if position == 0:
        return nodes.vanishing_product(exponent, base ** (exponent - 1))
    return nodes.vanishing_product(node, nodes.make("log", base))


def _chained(node: Node, outer: Node, slope: Node) -> Node:
    """outer * slope. Where one can be infinite, as in sqrt(max(x, 0)), a zero of the other wins."""
    if node.op == "pow":
        is_singular = not nodes.is_integer(node.args[1])
    else:
        is_singular = node.op == "vanishing_product" or (node.op in _SATURATING and slope.varies)
    return nodes.vanishing_product(outer, slope) if is_singular else outer * slope

"""Put expressions in forms that are mathematically equal, but safer in floating point."""

from collections.abc import Sequence

from ddehb.codegen.graph.algebra import factors, is_product, product
from ddehb.codegen.graph.nodes import Node, postorder, rebuilt
from ddehb.codegen.rewrites.hill import scaled_powers
from ddehb.codegen.rewrites.rates import without_removable_zeros
from ddehb.codegen.rewrites.sigmoids import scaled_exponentials, scaled_logarithm


def conditioned(roots: Sequence[Node]) -> list[Node]:
    """The roots with their quotients and logarithms rewritten, from the inside out."""
    order = postorder(roots)
    # A quotient must be seen whole, so a factor is left for the product that it stands in.
    whole = {*roots, *(arg for node in order if not is_product(node) for arg in node.args)}
    inner: dict[Node, Node] = {}
    outer: dict[Node, Node] = {}
    for node in order:
        args = tuple((inner if is_product(node) else outer)[arg] for arg in node.args)
        new = node if args == node.args else rebuilt(node, args)
        if new.varies and new.op == "log":
            new = scaled_logarithm(new)
        inner[node] = new
        if node in whole:
            outer[node] = _safe_quotient(new) if new.varies and is_product(new) else new
    return [outer[root] for root in roots]


def _safe_quotient(node: Node) -> Node:
    parts = factors(node)
    if not any(base.varies and degree < 0 for base, degree in parts.items()):
        return node
    safe = scaled_powers(scaled_exponentials(without_removable_zeros(parts)))
    return node if safe is parts else product(safe)

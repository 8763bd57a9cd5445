"""Take the removable singularity out of rates such as Hodgkin and Huxley's u / (exp(u) - 1).

As written, such a rate is 0 / 0 at u = 0, and near there its derivatives lose every digit.
"""

import math

import numpy as np

from ddehb.codegen.graph.algebra import Factors, factors, product, terms
from ddehb.codegen.graph.derivatives import gradients
from ddehb.codegen.graph.evaluation import evaluate
from ddehb.codegen.graph.nodes import ONE, ZERO, Node, leaves, make

# Relative. SymPy turns exp(-0.1*v - 4.0) into 0.0183*exp(-0.1*v), so the zeros above and below
# the line agree only to rounding.
_SAME_ZERO = 1e-14
_TRIALS = 4  # random parameter values at which they must agree


def without_removable_zeros(parts: Factors) -> Factors:
    """Cancel each factor exp(u) - 1 or sinh(u) below the line with a multiple of u above it."""
    for below in [base for base, degree in parts.items() if degree < 0 and base.varies]:
        found = _vanishing_exponential(below)
        if found is None:
            continue
        u, u_over_below = found
        for above in [base for base, degree in parts.items() if degree > 0 and base.varies]:
            if (ratio := _constant_ratio(above, u)) is not None:
                count = min(parts[above], -parts[below])
                parts = parts | {above: parts[above] - count, below: parts[below] + count}
                rate = ratio * u_over_below
                parts[rate] = parts.get(rate, 0) + count
                break
    return parts


def _vanishing_exponential(node: Node) -> tuple[Node, Node] | None:
    """(u, u / node), if `node` is a multiple of exp(u) - 1."""
    if node.op == "expm1":
        return node.args[0], make("bernoulli", 0, node.args[0])
    if node.op == "sinh":
        u = node.args[0]
        size = make("select", make("<", u, 0), -u, u)  # u / sinh(u) is even
        return u, make("bernoulli", 0, -2 * size) * make("exp", -size)
    weights = terms(node)
    constant = weights.pop(ONE, 0.0)
    if not constant or len(weights) != 1:
        return None
    [(term, weight)] = weights.items()
    if term.op != "exp" or weight * constant > 0:
        return None
    u = term.args[0] + math.log(-weight / constant)
    return u, make("bernoulli", 0, u) / -constant


def _constant_ratio(above: Node, u: Node) -> Node | None:
    """above / u, if it depends on parameters alone."""
    rest = factors(u)
    if rest.pop(above, 0) == 1 and not product(rest).varies:
        return 1 / product(rest)
    top, bottom = gradients([above, u], "tap")
    if not top or top.keys() != bottom.keys():
        return None
    if any(slope.varies for slope in (*top.values(), *bottom.values())):
        return None
    tap = next(iter(top))
    ratio = top[tap] / bottom[tap]
    pairs = [(above, u), *((top[tap], bottom[tap]) for tap in top)]
    return ratio if all(_agree_at_rest(left, ratio * right) for left, right in pairs) else None


def _agree_at_rest(left: Node, right: Node) -> bool:
    """Whether they are equal for all parameters, where every tap is zero."""
    if leaves([left, right], "time"):
        return False
    random = np.random.default_rng(0)
    given = {leaf: random.uniform(0.5, 1.5, _TRIALS) for leaf in leaves([left, right], "parameter")}
    given |= dict.fromkeys(leaves([left, right], "tap"), np.full(_TRIALS, ZERO.value))
    a, b = evaluate(left, given), evaluate(right, given)
    return bool(np.all(np.abs(a - b) <= _SAME_ZERO * (np.abs(a) + np.abs(b))))

"""Rewrite Hill functions so that they and their derivatives are finite at zero, and when steep.

1 / (1 + (K / x)**n) has the derivative inf / inf at x = 0, and x**n / (K**n + x**n) overflows for
large n. As in `sigmoids`, the larger term below the line is divided out, sample by sample.
"""

from collections import defaultdict

from ddehb.codegen.graph import algebra
from ddehb.codegen.graph.algebra import Factors, factors, has_minus_sign, terms
from ddehb.codegen.graph.nodes import ONE, Node, add, is_integer, make, mul, select

# K**n + x**n has the size of K**n. Its cube is finite for any K from 1e-25 to 1e25.
_HIGHEST_TAME_WITH_UNITS = 4


def scaled_powers(parts: Factors) -> Factors:
    for base, degree in list(parts.items()):
        if degree < 0 and base.varies and base.op == "add" and base in parts:
            parts = _scaled_hill(parts, base)
    return parts


def _scaled_hill(parts: Factors, below: Node) -> Factors:
    """Scale a factor A * (p / q)**n + B to A * p**n + B * q**n, with max(|p|, |q|) made 1.

    The same power is divided out of the other factors. Where B is K**n, K joins q.
    """
    has_threshold = any(term.op == "pow" and not term.varies for term in terms(below))
    tame = _HIGHEST_TAME_WITH_UNITS if has_threshold else algebra.HIGHEST_TAME_POWER
    growing = [b for term in terms(below) for b in _powers_in(term, tame) if _is_growing(b, tame)]
    if len(set(growing)) != 1:
        return parts
    power = growing[0]
    split = _linear_in(power, below, tame)
    if split is None:
        return parts
    slope, offset = split
    p, q, n = _as_ratio(power)
    unit = ONE  # power = unit * (p / q)**n
    if offset.op == "pow" and offset.args[1] is power.args[1] and not offset.varies:
        threshold, unit, offset = offset.args[0], offset, ONE
        p, q = (p * threshold, q) if has_minus_sign(power.args[1]) else (p, q * threshold)
    is_low = make("<", *(side if side is ONE else make("fabs", side) for side in (p, q)))
    small = select(is_low, p / q, q / p) ** n
    top, bottom = select(is_low, small, ONE), select(is_low, ONE, small)

    def scaled(slope: Node, offset: Node) -> Node:
        return select(is_low, slope * small + offset, offset * small + slope)

    # Now power = unit * top / bottom, and below = unit * scaled(slope, offset) / bottom.
    result: Factors = defaultdict(int)
    for base, degree in parts.items():
        if base is below:
            result[scaled(slope, offset)] += degree
        elif (count := _multiple_of(power, base, degree)) is not None:
            result[top] += count
            degree = count
        elif unit is ONE and base.op == "add" and (other := _linear_in(power, base, tame)):
            result[scaled(*other)] += degree
        else:
            count = _multiple_of(unit, base, degree)
            result[base if count is None else unit] += degree if count is None else count
            continue
        result[unit] += degree
        result[bottom] -= degree
    return result


def _powers_in(term: Node, tame: int) -> Factors:
    """Like `factors`, but a growing integer power stays whole."""
    return dict(
        (base**degree, 1) if _is_growing(base**degree, tame) else (base, degree)
        for base, degree in factors(term).items()
    )


def _multiple_of(power: Node, base: Node, degree: int) -> int | None:
    """k, if base**degree is power**k."""
    if base is power:
        return degree
    is_whole = power.op == "pow" and power.args[0] is base and is_integer(power.args[1])
    if is_whole and degree % power.args[1].value == 0:
        return int(degree // power.args[1].value)
    return None


def _is_growing(node: Node, tame: int) -> bool:
    """Whether this power of a state can overflow, or is infinite where the state is zero."""
    if node.op != "pow" or node.args[1].varies or not node.varies:
        return False
    base, exponent = node.args
    if exponent.op != "number" or exponent.value > tame:
        return True
    if exponent.value < 0:
        return not any(part.op == "add" for part in factors(base))
    return any(part.varies and degree < 0 for part, degree in factors(base).items())


def _linear_in(power: Node, total: Node, tame: int) -> tuple[Node, Node] | None:
    """(A, B), if `total` is A * power + B with A not zero."""
    slopes, offsets = [], []
    for term, weight in terms(total).items():
        parts = _powers_in(term, tame)
        degree = parts.pop(power, 0)
        if degree not in (0, 1):
            return None
        if degree:
            slopes.append(weight * algebra.product(parts))
        else:
            offsets.append(weight * term)
    return (add(*slopes), add(*offsets)) if slopes and offsets else None


def _as_ratio(power: Node) -> tuple[Node, Node, Node]:
    """(p, q, n) with power = (p / q)**n, and n written without a minus sign."""
    base, exponent = power.args
    parts = factors(base)
    p = mul(*(part**degree for part, degree in parts.items() if degree > 0))
    q = mul(*(part**-degree for part, degree in parts.items() if degree < 0))
    return (q, p, -exponent) if has_minus_sign(exponent) else (p, q, exponent)

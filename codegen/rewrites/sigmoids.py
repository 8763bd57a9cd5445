"""Rewrite sigmoids so that neither they nor their derivatives overflow.

exp(u) / (1 + exp(u)) is inf / inf for large u. Each sum below the line is divided by its largest
exponential, which is picked per sample. That is an identity on either side of the choice, so
derivatives of the new form are exact.
"""

from collections import defaultdict
from typing import NamedTuple

from ddehb.codegen.graph.algebra import Factors, factors, has_minus_sign, product, terms
from ddehb.codegen.graph.nodes import ONE, ZERO, Node, add, make, select

_MOST_GROWING_TERMS = 16  # the choice couples them all, which would fill a large Hessian

_Sum = dict[Node, Node]  # the coefficient of exp(level), by level


class _Scaling(NamedTuple):
    """Growing terms divided by the largest of them."""

    largest: Node  # its level
    ratios: dict[Node, Node]  # by level


def scaled_logarithm(node: Node) -> Node:
    """log(1 + exp(u)) and its like in their safe form."""
    levels = _exponential_sum(node.args[0])
    if not levels or any(map(has_minus_sign, levels.values())):
        return node
    scaling = _exponential_scaling(list(levels))
    if list(levels.values()) == [ONE, ONE]:
        first, second = levels
        return scaling.largest + make("log1p", make("exp", _minus_distance(first, second)))
    return scaling.largest + make("log", _scaled_sum(levels, scaling))


def scaled_exponentials(parts: Factors) -> Factors:
    sums = {base: levels for base in parts if (levels := _exponential_sum(base))}
    if not any(parts[base] < 0 and base.op != "sinh" for base in sums):
        return parts
    scalings: dict[frozenset[Node], _Scaling] = {}
    result: Factors = defaultdict(int)
    exponent: Factors = defaultdict(int)  # of all that is taken out, as one exponential
    for base, degree in parts.items():
        if base in sums:
            key = frozenset(sums[base])
            scaling = scalings.setdefault(key, _exponential_scaling(list(sums[base])))
            result[_scaled_sum(sums[base], scaling)] += degree
            exponent[scaling.largest] += degree
        elif (level := _exponent_of(base)) is not None:
            exponent[level] += degree
        else:
            result[base] += degree

    def reuse(scaling: _Scaling, level: Node, count: int) -> None:
        """Take a known ratio for exp(count * (level - largest)), which saves a call of exp."""
        exponent[level] -= count
        exponent[scaling.largest] += count
        result[scaling.ratios[level]] += count

    for scaling in scalings.values():
        for level in scaling.ratios:
            reuse(scaling, level, max(0, min(-exponent[scaling.largest], exponent[level])))
        is_alone = sum(bool(n) and level is not ZERO for level, n in exponent.items()) == 1
        if ZERO in scaling.ratios and exponent[scaling.largest] < 0 and is_alone:
            reuse(scaling, ZERO, -exponent[scaling.largest])
    rest = add(*(degree * level for level, degree in exponent.items()))
    if rest is not ZERO:
        result[make("exp", rest)] += 1
    return result


def _exponent_of(base: Node) -> Node | None:
    """u, if `base` is exp(u) or 10**u or the like."""
    if base.varies and base.op == "exp":
        return base.args[0]
    if base.varies and base.op == "pow" and base.args[0].op == "number" and base.args[0].value > 0:
        return make("log", base.args[0]) * base.args[1]
    return None


def _exponential_sum(node: Node) -> _Sum | None:
    """`node` as a sum of coefficient * exp(level), if it has at least two levels."""
    levels: _Sum = {}
    for term, weight in terms(node).items() if node.varies else ():
        for level, coefficient in _exponential_terms(term):
            levels[level] = levels.get(level, ZERO) + weight * coefficient
    return levels if 1 < len(levels) <= _MOST_GROWING_TERMS else None


def _exponential_terms(term: Node) -> list[tuple[Node, Node]]:
    parts, exponents = {}, []
    for base, degree in factors(term).items():
        if (level := _exponent_of(base)) is not None:
            exponents.append(degree * level)
        else:
            parts[base] = degree
    level = add(*exponents)
    for base, degree in parts.items():
        if base.varies and degree == 1 and base.op in ("cosh", "sinh"):
            half = 0.5 * product({other: k for other, k in parts.items() if other is not base})
            u = base.args[0]
            return [(level + u, half), (level - u, half if base.op == "cosh" else -half)]
    return [(level, product(parts))]


def _exponential_scaling(levels: list[Node]) -> _Scaling:
    if len(levels) == 2:
        first, second = levels
        rises, small = make("<", first, second), make("exp", _minus_distance(first, second))
        ratios = {first: select(rises, small, ONE), second: select(rises, ONE, small)}
        return _Scaling(select(rises, second, first), ratios)
    largest = levels[0]
    for level in levels[1:]:
        largest = select(make("<", largest, level), level, largest)
    return _Scaling(largest, {level: make("exp", level - largest) for level in levels})


def _minus_distance(first: Node, second: Node) -> Node:
    return select(make("<", first, second), first - second, second - first)


def _scaled_sum(levels: _Sum, scaling: _Scaling) -> Node:
    return add(*(coefficient * scaling.ratios[level] for level, coefficient in levels.items()))

"""Weighted sums of states whose derivative vanishes term by term, found in exact arithmetic."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from ddehb.codegen.graph.nodes import Node, is_integer, postorder

Monomial: TypeAlias = frozenset[tuple[Node, int]]  # bases and their powers
Polynomial: TypeAlias = dict[Monomial, Fraction]
Weights: TypeAlias = dict[int, Fraction]  # by state

_MOST_TERMS = 256  # a product that would have more stays whole, which keeps the work linear
_MOST_POWER = 8  # a higher power of a sum or of a number stays whole too
_SIMPLE = 10**4  # the largest denominator that a rounded number is taken to have had
_UNIT = Fraction(1)


def conserved_sums(rhs: Sequence[Node], order: Sequence[int]) -> dict[int, Weights]:
    """A basis of the c with c^T F = 0, each under a state of weight one that is in no other.

    Those states come as early in `order` as they can.
    """
    rows = _entangled(dict(enumerate(_expanded(rhs))))
    pivots: list[tuple[Monomial, Polynomial, Weights]] = []
    sums = {}
    for state in (state for state in reversed(order) if state in rows):
        row, weights = dict(rows[state]), {state: _UNIT}
        for term, other, its_weights in pivots:
            if term in row:
                factor = -row[term] / other[term]
                _accumulate(row, other, factor)
                _accumulate(weights, its_weights, factor)
        if row:
            pivots.append((next(iter(row)), row, weights))
        else:
            sums[state] = weights
    return dict(sorted(sums.items()))


def readable(sums: Sequence[Weights]) -> list[Weights]:
    """The same space, with minus signs removed where adding one sum to another does that."""
    sums = [dict(weights) for weights in sums]
    for own in sums * 2:
        for state in list(own):
            others = (o for o in sums if o is not own and o.get(state, 0) > 0 < min(o.values()))
            if own.get(state, 0) < 0 and (other := next(others, None)):
                _accumulate(own, other, -own[state] / other[state])
    return [_whole(weights) for weights in sums]


def _whole(weights: Weights) -> Weights:
    factor = math.lcm(*(weight.denominator for weight in weights.values()))
    return {
        state: weights[state] * (factor if factor < _SIMPLE else 1) for state in sorted(weights)
    }


def _entangled(rows: dict[int, Polynomial]) -> dict[int, Polynomial]:
    """Without the equations that hold a term which no other could cancel."""
    counts = Counter(term for row in rows.values() for term in row)
    while lone := [i for i, row in rows.items() if any(counts[term] == 1 for term in row)]:
        for state in lone:
            counts.subtract(rows.pop(state).keys())
    return rows


def _expanded(roots: Sequence[Node]) -> list[Polynomial]:
    known: dict[Node, Polynomial] = {}
    for node in postorder(roots, _is_polynomial):
        parts = [known[arg] for arg in node.args] if _is_polynomial(node) else []
        found = _combined(node, parts)
        known[node] = {frozenset([(node, 1)]): _UNIT} if found is None else found
    return [known[root] for root in roots]


def _is_polynomial(node: Node) -> bool:
    return node.op in ("add", "mul") or (node.op == "pow" and is_integer(node.args[1]))


def _combined(node: Node, parts: list[Polynomial]) -> Polynomial | None:
    """An operation on its expanded arguments, or None if it stays whole."""
    if node.op == "number" and math.isfinite(node.value):
        return {frozenset(): _fraction(node.value)} if node.value else {}
    if not parts:
        return None
    if node.op == "add":
        total: Polynomial = {}
        for part in parts:
            _accumulate(total, part, _UNIT)
        return total
    if node.op == "pow":
        degree = int(node.args[1].value)
        if len(parts[0]) == 1 and abs(degree) <= _MOST_POWER:
            ((term, weight),) = parts[0].items()
            return _bounded({frozenset((b, n * degree) for b, n in term): weight**degree})
        if not 0 < degree <= _MOST_POWER:
            return {frozenset([(node.args[0], degree)]): _UNIT}
        parts = [parts[0]] * degree
    sizes = [len(part) for part in parts]
    if math.prod(sizes) > max(_MOST_TERMS, *sizes):
        return None
    product = parts[0]
    for part in parts[1:]:
        product = _product(product, part)
    return _bounded(product)


def _bounded(terms: Polynomial) -> Polynomial | None:
    """None if nested powers have made a weight longer than any double."""
    bits = (max(abs(w.numerator), w.denominator).bit_length() for w in terms.values())
    return terms if max(bits, default=0) <= 2 * sys.float_info.max_exp else None


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for first, weight in left.items():
        _accumulate(total, {_times(first, second): w for second, w in right.items()}, weight)
    return total


def _times(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = defaultdict(int, first)
    for base, degree in second:
        powers[base] += degree
    return frozenset(item for item in powers.items() if item[1])


def _accumulate(total: dict[Any, Fraction], part: dict[Any, Fraction], factor: Fraction) -> None:
    for key, weight in part.items():
        term = weight if factor is _UNIT else factor * weight
        total[key] = total[key] + term if key in total else term
        if not total[key]:
            del total[key]


@lru_cache(maxsize=1024)
def _fraction(value: float) -> Fraction:
    """The number that was meant: 1/3 for its rounding, and 3/10 for 3 * 0.1."""
    simple = Fraction(value).limit_denominator(_SIMPLE)
    is_meant = abs(float(simple) - value) <= 2 * math.ulp(value)
    return simple if is_meant else Fraction(f"{value:.15g}")

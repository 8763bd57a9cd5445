"""The angles among the states: those in which the equations are 2 pi-periodic."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ddehb.codegen.graph.nodes import Node, is_integer, leaves, postorder

_WHOLE = 1e-13  # relative: how near to a whole number of periods a shift must be
# For each periodic function: the shift that keeps its size, and whether that flips its sign.
_PERIODIC = {"sin": (math.pi, True), "cos": (math.pi, True), "tan": (math.pi, False)}
_ODD = ("sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf")
_EVEN = ("fabs", "cosh")


class _Effect(NamedTuple):
    """What a whole turn of each state does to a node, where it does anything simple."""

    shifts: dict[int, float]  # it adds so much
    flips: frozenset[int]  # it changes the sign


_NONE = _Effect({}, frozenset())


def angles(rhs: Sequence[Node], states: int) -> tuple[int, ...]:
    """The states that some periodic function reads, and whose whole turns change no equation."""
    order = postorder(rhs)
    if not (periodic := [node for node in order if node.op in _PERIODIC or node.op == "floor"]):
        return ()
    effects: dict[Node, _Effect] = {}
    spoilt: set[int] = set()
    for node in order:
        parts = [effects[arg] for arg in node.args]
        effects[node] = _effect(node, parts, spoilt)
    for side in rhs:
        spoilt.update(*effects[side])
    read = {tap.value[0] for tap in leaves(periodic, "tap")}
    return tuple(sorted(source for source in read - spoilt if 0 <= source < states))


def _effect(node: Node, parts: list[_Effect], spoilt: set[int]) -> _Effect:
    """Adds to `spoilt` the states whose turn does something else to the node."""
    if node.op == "tap":
        return _Effect({node.value[0]: 2 * math.pi}, frozenset())
    if not any(part.shifts or part.flips for part in parts):
        return _NONE
    first, flips = parts[0], [part.flips for part in parts]
    if node.op == "varying":
        spoilt.update(*parts[2])
        return first
    if node.op == "add":
        shared = frozenset.intersection(*flips)
        spoilt.update(frozenset.union(*flips) - shared)
        return _Effect(_summed(parts), shared)
    if node.op == "mul" and len(parts) == 2 and node.args[0].op == "number":
        return _Effect({i: node.args[0].value * s for i, s in parts[1].shifts.items()}, flips[1])
    if node.op == "floor":
        spoilt.update(first.flips, (i for i, s in first.shifts.items() if not _is_whole(s)))
        return _Effect(first.shifts, frozenset())
    if node.op in _PERIODIC:
        period, is_flipped = _PERIODIC[node.op]
        counts = {state: shift / period for state, shift in first.shifts.items()}
        spoilt.update(first.flips, (i for i, count in counts.items() if not _is_whole(count)))
        odd = (i for i, count in counts.items() if is_flipped and abs(count % 2 - 1) < 0.5)
        return _Effect({}, frozenset(odd))
    spoilt.update(*(part.shifts for part in parts))
    if node.op == "mul":
        flipped: frozenset[int] = frozenset()
        for own in flips:
            flipped ^= own
        return _Effect({}, flipped)
    if node.op == "pow" and is_integer(node.args[1]):
        return _Effect({}, first.flips) if node.args[1].value % 2 else _NONE
    if node.op in _ODD:
        return _Effect({}, first.flips)
    if node.op not in _EVEN:
        spoilt.update(*flips)
    return _NONE


def _summed(parts: list[_Effect]) -> dict[int, float]:
    """Without the shifts that cancel, as in x(t) - x(t - 1) or in x mod 2 pi."""
    terms = defaultdict(list)
    for part in parts:
        for state, shift in part.shifts.items():
            terms[state].append(shift)
    totals = {state: sum(own) for state, own in terms.items()}
    return {i: s for i, s in totals.items() if not abs(s) < _WHOLE * max(map(abs, terms[i]))}


def _is_whole(count: float) -> bool:
    return math.isfinite(count) and abs(count - round(count)) <= _WHOLE * abs(count)

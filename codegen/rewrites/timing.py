"""Tell the periodic uses of explicit time from the others, and find what can switch each off.

A node *drifts* at the rate at which it grows with t on average, as w t + phi does at w. A periodic
function of such a node has a period. Any other function of it is a transient, and there the
solvers' parameter `late` is added to the time: see `runtime.model.interface`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.algebra import terms, weighted_sum
from ddehb.codegen.graph.evaluation import Values, evaluate
from ddehb.codegen.graph.nodes import ONE, TIME, ZERO, Node, leaves, make, postorder, select
from ddehb.codegen.graph.periodicity import angles
from ddehb.codegen.graph.switches import switching_functions

_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
_STEEP = ("tanh", "atan", "erf", "erfc", "exp", "pow")  # these may change briefly about a zero
_CANCELLED = 1e-13  # of the drifts of its terms: what rounding leaves of a sum without one
_TAP, _CLOCK, _LATE = 1, 2, 4  # what a node depends on, as bits


class Timing:
    """The `roots`, and in `marked` the same with `late` added where it belongs."""

    def __init__(self, roots: Sequence[Node], late: Node, defaults: Values) -> None:
        random = np.random.default_rng(0)
        self._generic = {
            p: (value or 1) * random.uniform(0.8, 1.2) for p, value in defaults.items()
        }
        self._late, self.roots = late, roots
        self._drifts: dict[Node, Node] = {TIME: ONE}
        self._kinds: dict[Node, int] = {}
        self._periodic: dict[Node, Node] = {}  # each periodic function, with its argument's drift
        self._transient: dict[Node, None] = {}  # those that take a drifting argument otherwise
        self._steep: list[Node] = []
        self._new: dict[Node, Node] = {}
        for node in postorder(roots):
            self._read(node)
        self.marked = [self._made_late(root) for root in roots]

    def periods(self) -> dict[Node, Node]:
        """Each period, with what is zero when its terms cannot act in the final equations."""
        families: dict[tuple[Node, float], list[Node]] = {}
        for node, drift in self._periodic.items():
            families.setdefault((drift, _PERIODS[node.op]), []).append(node)
        gates, found = self._gates(self._is_signal), dict[Node, Node]()
        for (drift, turn), members in families.items():
            period = (turn / 2 if self._repeats_twice(members) else turn) / make("fabs", drift)
            gate = _all([_nonzero(drift), any_of([gates[node] for node in members])])
            found[period] = any_of([gate, found.get(period, gate)])
        return found

    def transient_gate(self) -> Node:
        """Zero when the parameters switch off all that depends on time but not periodically."""
        gates = self._gates(_is_fixed)
        ways = [_nonzero(self._drifts[root]) for root in self.roots if root in self._drifts]
        for node in self._transient:
            for arg in filter(self._drifts.__contains__, node.args):
                needs = self._needs(node, arg, _is_fixed)
                ways.append(_all([gates[node], _nonzero(self._drifts[arg]), *needs]))
        return any_of(ways)

    def transients(self) -> dict[Node, int]:
        """The largest parts that depend on `late` alone, each with the row of a root that has it.

        They are zero where they cannot act.
        """
        gates, found = self._gates(self._is_signal), {}
        for row, root in enumerate(self.roots):
            if self._is_signal(root) or root in self._drifts:
                found[self._signal(root)] = row
            for node in filter(self._is_timed, postorder([root], into=self._is_timed)):
                found |= {select(gates[node], part, 0): row for part in self._signals_in(node)}
        return {p: row for p, row in found.items() if self._late in leaves([p], "parameter")}

    def landmarks(self) -> list[Node]:
        """Functions of time alone that change sign where a root may change abruptly."""
        levels = switching_functions(self.roots) + self._steep
        return list(dict.fromkeys(level for level in levels if not leaves([level], "tap")))

    def _signals_in(self, node: Node) -> list[Node]:
        """What late time puts into a node that also depends on states, or on a periodic term."""
        if self._is_signal(node):
            return []
        if node in self._transient:
            given = [arg for arg in node.args if self._is_signal(arg) or arg in self._drifts]
        else:
            given = [arg for arg in node.args if self._is_signal(arg) and arg not in self._drifts]
        parts = [self._signal(arg) for arg in given]
        return [nodes.rebuilt(node, parts)] if parts and node.op in ("add", "mul") else parts

    def _is_signal(self, node: Node) -> bool:
        """Whether it is constant in the final equations, provided that it settles."""
        return not self._kinds[node] & (_TAP | _CLOCK)

    def _read(self, node: Node) -> None:
        kind = _TAP * (node.op == "tap")
        for arg in node.args:
            kind |= self._kinds[arg]
        drifting = [arg for arg in node.args if arg in self._drifts]
        args = [self._new[arg] for arg in node.args]
        if drifting and node.op in _PERIODS:
            self._periodic[node], kind = self._drifts[drifting[0]], kind | _CLOCK
            if node.op == "floor":
                self._drifts[node] = self._drifts[drifting[0]]
        elif drifting and node.op == "add":
            if not self._cancel(slopes := [self._drifts[arg] for arg in drifting]):
                self._drifts[node] = nodes.add(*slopes)
        elif drifting and node.op == "mul" and sum(arg.varies for arg in node.args) == 1:
            self._drifts[node] = nodes.mul(*(self._drifts.get(arg, arg) for arg in node.args))
        elif drifting:
            self._transient[node] = None
            args, kind = [self._made_late(arg) for arg in node.args], kind | _LATE
        if node.op in _STEEP and self._is_timed(node.args[0]):
            self._steep.append(node.args[0])
        self._kinds[node] = kind
        self._new[node] = node if tuple(args) == node.args else nodes.rebuilt(node, args)

    def _is_timed(self, node: Node) -> bool:
        return node in self._drifts or bool(self._kinds[node] & (_CLOCK | _LATE))

    def _cancel(self, slopes: list[Node]) -> bool:
        values = [float(evaluate(slope, self._generic)) for slope in slopes]
        return abs(sum(values)) <= _CANCELLED * max(map(abs, values))

    def _made_late(self, node: Node) -> Node:
        new = self._new[node]
        return new + self._drifts[node] * self._late if node in self._drifts else new

    def _signal(self, node: Node) -> Node:
        """What late time makes of a node that holds nothing else, or that drifts."""
        if node in self._drifts and self._kinds[node] & (_TAP | _CLOCK):
            return self._drifts[node] * self._late
        return nodes.substitute([self._made_late(node)], {TIME: ZERO})[0]

    def _gates(self, is_known: Callable[[Node], bool]) -> Mapping[Node, Node]:
        """For each node that holds time, a condition without which it cannot act on the roots."""
        ways: dict[Node, list[Node]] = {root: [ONE] for root in self.roots}
        gates = {}
        for node in reversed(postorder(self.roots, into=self._is_timed)):
            if self._is_timed(node):
                gates[node] = any_of(ways[node])
                for arg in filter(self._is_timed, node.args):
                    needs = self._needs(node, arg, is_known)
                    ways.setdefault(arg, []).append(_all([gates[node], *needs]))
        return gates

    def _needs(self, node: Node, arg: Node, is_known: Callable[[Node], bool]) -> list[Node]:
        """The conditions under which an argument matters to a node."""
        if node.op not in ("mul", "and", "select"):
            return []
        known = {a: self._signal(a) for a in node.args if a is not arg and is_known(a)}
        if node.op != "select":
            return [_nonzero(value) for value in known.values()]
        condition, if_true, if_false = node.args
        if arg is condition:
            first, second = (known.get(branch, branch) for branch in (if_true, if_false))
            gap = weighted_sum(terms(first - second))
            return [] if gap.varies else [_nonzero(gap)]
        if condition not in known:
            return []
        return [known[condition] if arg is if_true else make("not", known[condition])]

    def _repeats_twice(self, members: list[Node]) -> bool:
        """Whether half a turn of some sines and cosines changes nothing, as in their squares."""
        if any(node.op not in ("sin", "cos") for node in members):
            return False
        half = 0.5 * make("tap", value=(0, -1))
        apart = {tap: make("time", value=tap.value) for tap in leaves(self.roots, "tap")}
        turned = {
            node: make(node.op, half + make("time", value=i)) for i, node in enumerate(members)
        }
        return bool(angles(nodes.substitute(self.roots, apart | turned), 1))


def can_switch(level: Node) -> bool:
    """Whether a switching function can change sign in the final equations."""
    return any(n.op == "tap" or (n.op in _PERIODS and n.varies) for n in postorder([level]))


def _nonzero(node: Node) -> Node:
    return ONE if node.op == "number" and node.value else make("!=", node, 0)


def _is_fixed(node: Node) -> bool:
    return not node.varies


def _all(conditions: list[Node]) -> Node:
    needed = [condition for condition in dict.fromkeys(conditions) if condition is not ONE]
    return reduce(lambda a, b: make("and", a, b), needed) if needed else ONE


def any_of(conditions: list[Node]) -> Node:
    distinct = list(dict.fromkeys(conditions))
    if ONE in distinct or not distinct:
        return ONE if distinct else ZERO
    return reduce(lambda a, b: make("or", a, b), distinct)

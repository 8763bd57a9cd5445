"""Drop the terms that hold a signal, such as noise, but are off at the declared parameters.

A guard then refuses the parameters that would switch such a term on.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ddehb.codegen.graph import nodes
from ddehb.codegen.graph.algebra import factors
from ddehb.codegen.graph.evaluation import Values, evaluate
from ddehb.codegen.graph.nodes import TIME, ZERO, Node, leaves, postorder
from ddehb.codegen.symbolic.display import quoted
from ddehb.codegen.symbolic.translation import UNKNOWN, Translator

_PERTURBATION = 1e-3  # relative; small enough to keep thresholds in their order

_REASONS = {
    UNKNOWN: "holds a construct that is not supported. Keep it switched off.",
    TIME: "depends on explicit time, which this model was built without. Declare it, or read its "
    "file, with the new values as its `parameters`.",
}


class Dormancy:
    """Works on the equations of one model, for the `signal` TIME or UNKNOWN."""

    def __init__(self, translator: Translator, parameters: Sequence[str], signal: Node) -> None:
        self._defaults, self._sources = translator.defaults, translator.sources
        self._names, self._signal = parameters, signal
        self.guards: dict[Node, str] = {}

    def dropped(self, side: Node, state: str) -> Node:
        return self._without_dormant(side, state) if self.is_in(side) else side

    def is_in(self, *sides: Node) -> bool:
        return self._signal in leaves(sides, "time")

    def _perturbed(self, parameters: Iterable[Node]) -> Values:
        random = np.random.default_rng(0)
        values = dict(self._defaults)
        for p in parameters:
            values[p] = values[p] + _PERTURBATION * random.uniform(1, 2) * (values[p] or 1.0)
        return values

    def _without_dormant(self, side: Node, state: str) -> Node:
        """Drop, from the inside out, what holds the signal but is switched off."""
        tainted = {self._signal}
        new: dict[Node, Node] = {}
        guards: dict[Node, list[tuple[Node, Node]]] = {}  # those a node needs, with their terms
        for node in postorder([side]):
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else nodes.rebuilt(node, args)
            guards[node] = list(dict.fromkeys(pair for arg in node.args for pair in guards[arg]))
            if not any(arg in tainted for arg in node.args):
                continue
            tainted.add(node)
            if found := self._switched_off(node, args, tainted):
                new[node], guard, kept = found
                guards[node] = [(guard, node), *(pair for arg in kept for pair in guards[arg])]
            if found and not self.is_in(new[node]):
                tainted.remove(node)
        for guard, term in guards[side]:
            self._guard(guard, state, term)
        return new[side]

    def _switched_off(
        self, node: Node, args: tuple[Node, ...], tainted: set[Node]
    ) -> tuple[Node, Node, tuple[Node, ...]] | None:
        """What `node` is at the declared parameters, its guard, and the arguments still needed."""
        if node.op == "mul":
            guard = self._zero_factor([arg for arg in args if arg is not ZERO])
            return None if guard is None else (ZERO, guard, node.args)
        if node.op != "select":
            return None
        condition, if_true, if_false = node.args
        if not condition.varies:
            holds = bool(evaluate(condition, self._defaults))
            live, dead = (if_true, if_false) if holds else (if_false, if_true)
            guard = nodes.select(condition, float(not holds), float(holds))
            return (args[1 if holds else 2], guard, (live,)) if dead in tainted else None
        if condition in tainted and _are_alike(args[1], args[2], self._defaults):
            simpler = min(args[1:], key=lambda branch: len(postorder([branch])))
            return simpler, self._changes(self._separating(*args[1:])), (if_true, if_false)
        return None

    def _zero_factor(self, args: list[Node]) -> Node | None:
        """A guard that the product of `args` is zero for all states, if it is so as declared."""
        fixed = [base for base, k in factors(nodes.mul(*args)).items() if k > 0 and not base.varies]
        if zeros := [base for base in fixed if evaluate(base, self._defaults) == 0]:
            return nodes.mul(*zeros)
        for arg in args:
            if _are_alike(arg, ZERO, self._defaults):
                return self._changes(self._separating(arg, ZERO))
        return None

    def _separating(self, first: Node, second: Node) -> list[Node]:
        """The parameters whose change tells two expressions apart, that are alike as declared."""
        parameters = leaves([first, second], "parameter")
        telling = [p for p in parameters if not _are_alike(first, second, self._perturbed([p]))]
        return telling or parameters

    def _changes(self, parameters: list[Node]) -> Node:
        """Zero only where each of the parameters has its declared value."""
        return nodes.add(*(nodes.make("fabs", p - float(self._defaults[p])) for p in parameters))

    def _guard(self, guard: Node, state: str, node: Node) -> None:
        parameters = leaves([guard], "parameter")
        if parameters and guard not in self.guards:
            values = [f"{self._names[p.value]} = {self._defaults[p]:g}" for p in parameters]
            term = quoted(self._sources[node]) if node in self._sources else "a term"
            self.guards[guard] = (
                f"The model holds only at {', '.join(values)}, as declared. At these parameters, "
                f"{term} in the equation for {state} {_REASONS[self._signal]}"
            )


def _are_alike(first: Node, second: Node, parameters: Values) -> bool:
    """Whether they become one expression when the parameters are given these values."""
    parts = postorder([first, second], lambda part: part.varies)
    values = {part: nodes.as_node(evaluate(part, parameters)) for part in parts if not part.varies}
    left, right = nodes.substitute([first, second], values)
    return left is right

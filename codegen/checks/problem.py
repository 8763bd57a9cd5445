"""A checked model in graph form: what the compiler's later stages start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ddehb.codegen.checks.continuity import ContinuityCheck
from ddehb.codegen.checks.jumps import KINKS
from ddehb.codegen.graph.nodes import TIME, ZERO, Node, leaves, postorder, substitute
from ddehb.codegen.rewrites.conditioning import conditioned
from ddehb.codegen.symbolic.display import quoted
from ddehb.codegen.symbolic.refusal import refusal
from ddehb.codegen.symbolic.translation import Translator

_NOT_SMOOTH = (*KINKS, "floor", "<", "<=")


@dataclass(frozen=True)
class Problem:
    """Sequences with one entry per state follow the order of the equations."""

    rhs: list[Node]
    history: list[Node]
    initial: list[Node]
    outputs: list[Node]
    delays: list[Node]
    delay_texts: list[str]
    guards: dict[Node, str]  # each must stay zero, with the message for when it does not
    smooth: bool


def checked_problem(
    equations: Mapping[str, Any],
    parameters: Mapping[str, float],
    history: Mapping[str, Any],
    initial: Mapping[str, Any],
    outputs: Mapping[str, Any],
) -> Problem:
    """Translate SymPy expressions, keyed by name, and refuse what the method cannot handle."""
    translator = Translator(list(equations), parameters)
    continuity = ContinuityCheck(translator, list(parameters))
    rhs = [
        continuity.checked(translator.translate(side, "equation", state), state)
        for state, side in equations.items()
    ]
    past = {state: _start(translator, side, "history", state) for state, side in history.items()}
    now = past | {state: _start(translator, x, "initial", state) for state, x in initial.items()}
    extras = [_output(translator, side, name) for name, side in outputs.items()]
    return Problem(
        rhs=conditioned(rhs),
        history=conditioned([past.get(state, ZERO) for state in equations]),
        initial=substitute([now.get(state, ZERO) for state in equations], {TIME: ZERO}),
        outputs=conditioned(extras),
        delays=list(translator.delays),
        delay_texts=translator.delay_texts,
        guards=continuity.guards,
        smooth=not any(node.varies and node.op in _NOT_SMOOTH for node in postorder(rhs)),
    )


def _start(translator: Translator, expression: Any, part: str, state: str) -> Node:
    node = translator.translate(expression, part, state)
    for tap in leaves([node], "tap"):
        term = translator.sources[tap]
        reason = f"{quoted(term)} is a state, but only t and parameters may appear here."
        raise refusal(reason, part, state, term)
    return node


def _output(translator: Translator, expression: Any, name: str) -> Node:
    node = translator.translate(expression, "output", name)
    if leaves([node], "time"):
        reason = (
            f"{quoted(expression)} depends on explicit time, so it is not a function on the "
            "cycle. Use only states and parameters."
        )
        raise refusal(reason, "output", name, expression)
    return node

"""Where an expression is not smooth: on the zeros of its switching functions."""

import math
from collections.abc import Sequence

from ddehb.codegen.graph.nodes import Node, make, postorder

_KINKS = ("fabs", "maximum", "minimum")
STEPS = ("floor", "<", "<=")


def switching_functions(
    expressions: Sequence[Node], kinds: Sequence[str] = _KINKS + STEPS
) -> list[Node]:
    """Smooth functions of the states, one for each switch. A test of equality switches nothing."""
    switches = [node for node in postorder(expressions) if node.varies and node.op in kinds]
    return list(dict.fromkeys(map(_level, switches)))


def _level(switch: Node) -> Node:
    if switch.op == "floor":
        return make("sin", math.pi * switch.args[0])
    return switch.args[0] - switch.args[1] if len(switch.args) == 2 else switch.args[0]

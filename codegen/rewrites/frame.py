"""Write a model with a rotational symmetry in a frame that turns at a given rate.

With x(t) = g(rate t) y(t), a tap becomes g(-rate tau) y(t - tau), and y' loses the frame's own
motion. At a rate of zero, that is the user's model.
"""

from collections.abc import Sequence

from ddehb.codegen.graph.nodes import Node, leaves, make, substitute
from ddehb.runtime.model.interface import Rotations


def read_in_frame(
    expressions: Sequence[Node], rotations: Rotations, delays: Sequence[Node], rate: Node
) -> list[Node]:
    """With each delayed tap turned back by what the frame has turned since."""
    entries, turned = {state: entry for entry in rotations for state in entry}, {}
    for tap in leaves(expressions, "tap"):
        state, delay = tap.value
        if delay and state in entries:
            angle = rate * delays[delay]
            if len(entries[state]) == 1:
                turned[tap] = tap - angle
            else:
                across = _generator(state, entries[state], delay)
                turned[tap] = make("cos", angle) * tap - make("sin", angle) * across
    return substitute(expressions, turned)


def rates_in_frame(
    rhs: Sequence[Node], rotations: Rotations, delays: Sequence[Node], rate: Node
) -> list[Node]:
    rates = read_in_frame(rhs, rotations, delays, rate)
    for entry in rotations:
        for state in entry:
            rates[state] -= rate if len(entry) == 1 else rate * _generator(state, entry, 0)
    return rates


def _generator(state: int, pair: tuple[int, ...], delay: int) -> Node:
    """One component of (-v, u)."""
    u, v = (make("tap", value=(member, delay)) for member in pair)
    return -v if state == pair[0] else u

"""What the runtime is told of explicit time, and the equations as its kernels read them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ddehb.codegen.graph.evaluation import Values, evaluate_all
from ddehb.codegen.graph.nodes import TIME, Node, make, postorder, substitute
from ddehb.codegen.rewrites.timing import Timing, any_of
from ddehb.runtime.model.interface import TIME_SOURCE
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.system.clock import LATE, unsettled

_TIME_TAP = make("tap", value=(TIME_SOURCE, 0))


@dataclass(frozen=True)
class ExplicitTime:
    """The expressions of the kernels of the same names; see `runtime.model.interface`."""

    periods: list[Node] = field(default_factory=list)
    gates: list[Node] = field(default_factory=list)
    transients: dict[Node, int] = field(default_factory=dict)  # with the row of an equation
    landmarks: list[Node] = field(default_factory=list)
    is_declared: bool = False
    is_dormant: bool = False  # whether every gate is closed at the default parameters


def with_explicit_time(
    rhs: Sequence[Node], outputs: Sequence[Node], period: Node | None, first: int, defaults: Values
) -> tuple[list[Node], list[Node], ExplicitTime]:
    """The equations and outputs with their `late` parts marked, and what was found.

    `period` is the user's, and `first` the index of the parameter `stretch`.
    """
    late = make("parameter", value=first + 1)
    timing = Timing(rhs, late, defaults)
    periods, gate, marked = timing.periods(), timing.transient_gate(), timing.marked
    found = timing.transients()
    transients = dict(zip(substitute(list(found), {late: TIME}), found.values(), strict=True))
    extras = Timing(outputs, late, defaults).marked
    if period is not None:
        live = list(periods.values())
        if transients and unsettled(lambda t: _values(list(transients), defaults, TIME, t)).any():
            live.append(gate)  # so it is the forcing, in a form that could not be read
            marked, extras, transients, gate = list(rhs), list(outputs), {}, any_of([])
        periods = {period: any_of(live)}
    gates = [*periods.values(), gate]
    is_dormant = not _values(gates, defaults, late, np.array([LATE])).any()
    return (
        marked,
        extras,
        ExplicitTime(
            list(periods), gates, transients, timing.landmarks(), period is not None, is_dormant
        ),
    )


def with_time_as_tap(expressions: Sequence[Node], first: int) -> list[Node]:
    return substitute(expressions, {TIME: _TIME_TAP * (1 + make("parameter", value=first))})


def _values(roots: list[Node], defaults: Values, variable: Node, points: Array) -> Array:
    values = evaluate_all(postorder(roots), defaults, {variable: points})
    return np.array([np.broadcast_to(values[root], points.shape) for root in roots], float)

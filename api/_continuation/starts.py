"""The arguments that all continuations share."""

import math
from typing import Any, TypeVar

from ddehb._results.bifurcations.curve import CodimensionTwoPoint
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.span import Span, free_parameter, make_span, read_bounds
from ddehb.runtime.system.system import System

MOST_POINTS = 10**7
Found = TypeVar("Found")


def read_start(start: Any, kinds: tuple[type, ...], wanted: str) -> Any:
    """A start of one of these kinds. A point of codimension two stands for its `point`."""
    start = start.point if isinstance(start, CodimensionTwoPoint) else start
    if not isinstance(start, kinds):
        hint = " Pick one of the list." if isinstance(start, list | tuple) else ""
        hint = hint or " Pick one of its bifurcations." * hasattr(start, "bifurcations")
        raise InputError(f"The start must be {wanted}, not a {type(start).__name__}.{hint}")
    return start


def solved(found: Found | None) -> Found:
    if found is None:
        raise InputError(
            "This point was read from a file, which holds no compiled model. Find it again with "
            "hopf_points or continue_equilibrium, at its `parameters`."
        )
    return found


def span_about(system: System, parameter: Any, bounds: Any, max_step: float | None) -> Span:
    index, (low, high) = free_parameter(system.model, parameter), read_bounds(bounds)
    if system.clock and system.is_forced and math.isnan(system.clock.log_slope(index)):
        raise InputError(
            f"{system.description.parameters[index]} changes the ratio of two of the forcing's "
            "periods, so no periodic orbit persists. Write both in terms of one parameter."
        )
    span = make_span(system, index, (low, high), max_step)
    if not span.holds(span.value(system)):
        raise InputError(
            f"The start has {span.name} = {span.value(system):.10g}, outside the bounds "
            f"({low:g}, {high:g}). Widen them, or start elsewhere."
        )
    return span


def within(span: Span, system: System) -> System:
    """On the bound, if that was typed to fewer digits than the start has."""
    return span.moved(system, min(max(span.value(system), span.low), span.high))

"""The maximum of a piecewise polynomial."""

import numpy as np
from numpy.polynomial import legendre

from ddehb.runtime.discretisation.mesh.element import (
    ENDS,
    NODES,
    POINTS,
    TO_LEGENDRE,
    piece_slopes,
    pieces,
    spread,
)
from ddehb.runtime.discretisation.mesh.partition import Partition, read
from ddehb.runtime.support.arrays import EPS, TINY, Array, least_angles

_PROBES = np.linspace(0, 1, 2 * POINTS + 1)
_AT_PROBES = TO_LEGENDRE @ legendre.legvander(2 * _PROBES - 1, POINTS - 1).T
_CONTENDERS = 8
_STEPS = 6  # of Newton's method, from within a probe's spacing
_FLAT = 1e-9  # radians by which rounding alone may move a maximum that counts as sharp


def highest(partition: Partition, row: Array) -> tuple[float, float]:
    """(phase, value) of the global maximum."""
    values = pieces(row)
    probed = values @ _AT_PROBES
    ceilings = probed.max(axis=1) + np.abs(np.diff(probed, 2)).max(axis=1) / 4
    best = (-ceilings).argsort(kind="stable")[:_CONTENDERS]
    best = best[ceilings[best] >= probed.max()]
    first = piece_slopes(values[best])
    table = np.stack([values[best], first, piece_slopes(first)]).reshape(3, -1)
    places, own = _PROBES[probed[best].argmax(axis=1)], np.arange(len(best))
    for _ in range(_STEPS):
        _, slopes, curvatures = read(table, (own, places))
        steps = np.clip(slopes / np.maximum(-curvatures, TINY), -_PROBES[1], _PROBES[1])
        places = np.clip(places + steps, 0, 1)
    heights = read(table[:1], (own, places))[0]
    top = int(heights.argmax())
    phase = partition.starts[best[top]] + places[top] * partition.widths[best[top]]
    return float(phase), float(heights[top])


def offset_of_peak(partition: Partition, slopes: Array) -> float | None:
    """Where the slope falls through zero next to phase 0, or None if rounding decides that."""
    (edge,), values = partition.nearest_edges(np.zeros(1)), pieces(slopes)
    gap = float(least_angles(partition.starts[edge]))
    at_corner = values[edge - 1] @ ENDS[:, 1] > 0 >= values[edge] @ ENDS[:, 0]
    if partition.breaks[edge] and at_corner and abs(gap) < partition.widths[edge] * NODES[0]:
        return gap
    (interval,), places = partition.at(np.zeros(1))
    table = np.array(
        [values[interval], piece_slopes(values[interval]) / partition.widths[interval]]
    )
    slope, curvature = read(table, (np.zeros(1, np.intp), places))[:, 0]
    noise = EPS * np.abs(slopes) @ spread(partition.widths) / POINTS  # of a typical slope
    return float(-slope / curvature) if noise < -_FLAT * curvature else None

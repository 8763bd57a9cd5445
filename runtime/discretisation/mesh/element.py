"""One interval, [0, 1]. A polynomial is held as its values at the Gauss points."""

import numpy as np
from numpy.polynomial import legendre

from ddehb.runtime.support.arrays import Array

POINTS = 16  # as in _element.pxi. More make fewer intervals, but the cube of this is their cost.

_centred, _weights = legendre.leggauss(POINTS)
NODES, WEIGHTS = (_centred + 1) / 2, _weights / 2
_gaps = NODES[:, None] - NODES + np.eye(POINTS)
BARYCENTRIC = 1 / _gaps.prod(axis=1)

# Each matrix acts on a row of values, from the right.
TO_LEGENDRE = np.linalg.inv(legendre.legvander(_centred, POINTS - 1)).T
_slopes = BARYCENTRIC / BARYCENTRIC[:, None] / _gaps
SLOPES = (_slopes - np.diag(_slopes.sum(axis=1))).T.copy()
ENDS = np.array(
    [BARYCENTRIC / (end - NODES) / (BARYCENTRIC / (end - NODES)).sum() for end in (0, 1)]
).T
LIFTS = ENDS.T / WEIGHTS  # (2, POINTS): the polynomials that act as a delta function at either end
INTEGRALS = TO_LEGENDRE @ legendre.legint(np.eye(POINTS), lbnd=-1, scl=0.5).T  # from 0, as a series


def pieces(values: Array) -> Array:
    """Values (..., n) as (..., intervals, POINTS)."""
    return values.reshape(*values.shape[:-1], values.shape[-1] // POINTS, POINTS)


def spread(per_interval: Array) -> Array:
    """One number for each interval, repeated at its nodes."""
    return np.repeat(per_interval, POINTS, axis=-1)


def piece_slopes(values: Array) -> Array:
    """For values in pieces. A constant is taken out first, lest its rounding error be amplified."""
    slopes: Array = (values - values[..., :1]) @ SLOPES
    return slopes


def upwind_slopes(values: Array, forward: bool = True) -> Array:
    """For values in pieces: along the flow, with the jump from the interval before as a delta."""
    base, inlet, step = values[..., 0], int(not forward), 1 if forward else -1
    ends = (values - base[..., None]) @ ENDS
    upwind = np.roll(base, step, axis=-1) - base + np.roll(ends[..., 1 - inlet], step, axis=-1)
    slopes: Array = (
        step * piece_slopes(values) + (ends[..., inlet] - upwind)[..., None] * LIFTS[inlet]
    )
    return slopes

"""How fine a mesh a function needs, judged by the Legendre terms on each interval."""

import math

import numpy as np
from numpy.polynomial import legendre

from ddehb.runtime.discretisation.fourier.series import to_terms
from ddehb.runtime.discretisation.mesh.element import INTEGRALS, NODES, POINTS, TO_LEGENDRE, pieces
from ddehb.runtime.discretisation.mesh.partition import TAU, Partition, read
from ddehb.runtime.support.arrays import EPS, TINY, Array

_FINEST, _COARSEST = 1 / 8, 2.0  # the most that one round changes a width by
_MOST_GROWTH = 32.0  # the same, where there is room to spare
_TAIL = 10  # the last terms overstate what is left out by about this factor
_NOISE = 32 * EPS  # of the values, in the last terms
_PLATEAU = 1e-11  # last terms below this that have stopped falling are rounding error
_SERIES_ERROR = 1e-14  # of the Fourier series that stands in for a mesh, relative to the peaks
_ROUGHEST = 1e-4
_MOST_M, _MOST_CELLS = 2_000_000, 2**17


def legendre_sizes(relative: Array) -> Array:
    """The `terms` that the functions below judge: (rows, intervals, POINTS)."""
    terms: Array = np.abs(pieces(relative) @ TO_LEGENDRE)
    return terms.reshape(-1, *terms.shape[-2:])


def excess(terms: Array, goal: float) -> Array:
    """For each interval, the factor by which what it leaves out exceeds `goal`."""
    tails = np.maximum(terms[..., -1], terms[..., -2])
    is_noise = (tails < _PLATEAU) & (tails > terms[..., -6:-4].max(axis=-1) / 8)
    ratios = tails / np.maximum(_TAIL * goal, _NOISE * (1 + terms[..., 0]))
    worst: Array = np.where(is_noise, np.minimum(ratios, 0.1), ratios).max(axis=0)
    return np.fmin(worst, np.inf)


def width_factors(excesses: Array) -> Array:
    """By which each width must change, for an excess of one."""
    return np.clip(np.maximum(excesses, TINY) ** (-1 / (POINTS - 4)), _FINEST, _COARSEST)


def room_to_grow(terms: Array, goal: float) -> Array:
    """By which each width could grow, where the terms fall below `goal` long before the last."""
    floor = np.maximum(goal, _NOISE * (1 + terms[..., 0]))
    ceilings = np.maximum.accumulate(terms[..., :0:-1], axis=-1)
    counts = (ceilings > floor[..., None]).sum(axis=-1)
    ratios = (floor / np.maximum(ceilings[..., -1], floor)) ** (1 / np.maximum(counts, 1))
    growths = np.where(counts > 1, floor ** (1 / POINTS) / ratios, _MOST_GROWTH)
    least: Array = np.clip(growths * (counts < POINTS - 4), 0, _MOST_GROWTH).min(axis=0)
    return least


def harmonics_needed(partition: Partition, values: Array, error: float) -> int:
    """Roughly the M at which a Fourier series has this error, relative to each row's peak.

    Legendre terms that fall as rho^-n show a singularity (rho - 1/rho)/4 widths away, and the
    harmonics then fall by a factor e for each radian of that distance.
    """
    error = min(max(error, _SERIES_ERROR), _ROUGHEST)
    peaks = np.abs(values).max(axis=-1, keepdims=True)
    terms = np.abs(pieces(values / np.maximum(peaks, TINY)) @ TO_LEGENDRE)[..., 1:].max(axis=0)
    ceilings = np.maximum.accumulate(terms[:, ::-1], axis=1)[:, ::-1]
    floor = max(error / 10, _NOISE)
    last = np.maximum((ceilings > floor).sum(axis=1) - 1, 2)
    own = np.arange(len(last))
    high, low = ceilings[own, last // 2], np.maximum(ceilings[own, last], TINY)
    rho = np.maximum((high / low) ** (1 / (last - last // 2)), 1.5)
    folds = np.log(np.maximum(high * rho ** (last // 2 + 1), error) / error)
    M = float(((low > floor) * folds / (partition.widths * (rho - 1 / rho) / 4)).max())
    return max(POINTS, min(math.ceil(1.25 * M), _MOST_M))


def low_terms(partition: Partition, values: Array, M: int) -> Array:
    """Harmonics 0..M of real rows, from their means over cells, so that no spike is aliased."""
    cells = 1 << max(min(32 * M, _MOST_CELLS), 4 * M).bit_length()
    series = pieces(values) @ INTEGRALS * partition.widths[:, None]
    totals = series.sum(axis=-1)
    mean = totals.sum(axis=-1, keepdims=True) / TAU
    # The integral at the nodes is one degree short of exact, which is far below the aliasing.
    integrals = series @ legendre.legvander(2 * NODES - 1, POINTS).T
    integrals += (totals.cumsum(axis=-1) - totals)[..., None]
    places = partition.edges[:-1, None] + partition.widths[:, None] * NODES
    periodic = (integrals - mean[..., None] * places).reshape(values.shape)
    terms = to_terms(read(periodic, partition.at(TAU / cells * np.arange(cells))))[:, : M + 1]
    return np.hstack([mean, terms[:, 1:] * (1j * np.arange(1, M + 1))])

"""Phases at which straight lines between samples follow a set of curves, however spiky."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.discretisation.fourier.basis import real_terms
from ddehb.runtime.discretisation.fourier.series import to_samples
from ddehb.runtime.support.arrays import TINY, Array

_TOLERANCE = 1e-4  # of a component's swing: below a pixel at any likely size
_NOISE = 1e-13  # of a curve's largest component: rounding error is not worth following
_FEWEST = 2**9  # intervals; each count is a power of two, so that coarser grids are subsets
_MOST_EQUAL = 2**12
_MOST = 2**23
_FINEST = 2.0**44  # on a mesh, where few of them are taken
_SIDES = (-1e-11, 1e-11)  # of a period: a curve may jump at a break


def resolving_phases(curves: Iterable[Series], rows: Sequence[int] | None = None) -> Array:
    """From 0 to 2 pi inclusive: equally spaced if a few thousand do, or else dense at spikes."""
    curves = list(curves)
    meshed = [curve for curve in curves if curve.basis.method == "mesh"]
    parts = [part for curve in curves if curve not in meshed for part in _real_parts(curve, rows)]
    cells = [_mesh_cells(curve, rows) for curve in meshed]
    breaks = [curve.basis.breaks / (2 * np.pi) + side for curve in meshed for side in _SIDES]
    counts = [_intervals(*part) for part in parts] + [int(own.max()) for *_, own in cells]
    count = max(counts, default=_FEWEST)
    shares = [np.linspace(0, 1, (count if count <= _MOST_EQUAL else _FEWEST) + 1)]
    if count > _MOST_EQUAL:
        for (terms, allowed), own in zip(parts, counts, strict=False):
            shares.append(np.flatnonzero(_corners(to_samples(terms, own), allowed)) / own)
        for start, end, own in np.hstack([np.zeros((3, 0)), *cells]).T:
            shares.append(np.arange(np.floor(start * own), np.ceil(end * own) + 1) / own % 1)
    return 2 * np.pi * np.unique(np.concatenate(shares + [sides % 1 for sides in breaks]))


def _mesh_cells(curve: Series, rows: Sequence[int] | None) -> Array:
    """Each interval's start and end in periods, and how many such chords a period would take."""
    basis, values = curve.basis, curve.coefficients[slice(None) if rows is None else list(rows)]
    values = values if basis.real else np.vstack([values.real, values.imag])
    floor = _NOISE * np.abs(curve.coefficients).max() + TINY
    allowed = np.maximum(_TOLERANCE * np.ptp(values, axis=1, keepdims=True), floor)
    edges = np.append(basis.edges, basis.edges[0] + 2 * np.pi) / (2 * np.pi)
    bends = np.abs(basis.derivative(basis.derivative(values))) / allowed
    bends = bends.reshape(len(values), len(basis.edges), -1).max(axis=(0, 2))
    needed = np.clip(2 * np.pi * np.sqrt(bends / 8), _FEWEST, _FINEST)
    return np.array([edges[:-1], edges[1:], 2 ** np.ceil(np.log2(needed))])


def _real_parts(curve: Series, rows: Sequence[int] | None) -> Iterator[tuple[Array, float]]:
    """Each real series, without the harmonics that cannot show, and the error allowed in it."""
    series, m = real_terms(curve), len(curve.coefficients)
    floor = _NOISE * float(np.abs(series).max())
    for row in range(m) if rows is None else rows:
        for terms in series[row::m]:
            # A sinusoid swings by four times its term, and a spike by more.
            allowed = max(4 * _TOLERANCE * float(np.linalg.norm(terms[1:])), floor)
            tails = 2 * np.cumsum(np.abs(terms[:0:-1]))
            if length := np.count_nonzero(tails > allowed / 10):
                yield terms[: length + 1], allowed


def _intervals(terms: Array, allowed: float) -> int:
    """A chord of length h misses by at most h^2 max|u''| / 8."""
    curvature = 2 * float(np.abs(terms) @ np.arange(len(terms), dtype=float) ** 2)
    needed = max(2 * np.pi * np.sqrt(curvature / (8 * allowed)), 2 * len(terms), _FEWEST)
    return min(1 << int(np.ceil(np.log2(needed))), _MOST)


def _corners(samples: Array, allowed: float) -> Array:
    """Which of n periodic samples and their end to keep: halve each chord that misses some."""
    wanted = np.zeros(len(samples) + 1, bool)
    step = len(samples) // _FEWEST
    closed, starts = np.append(samples, samples[0]), np.arange(0, len(samples), step)
    while step > 1:
        spans = closed[starts[:, None] + np.arange(step + 1)]
        chords = np.linspace(spans[:, 0], spans[:, -1], step + 1, axis=1)
        starts = starts[np.abs(spans - chords).max(axis=1) > allowed]
        step //= 2
        wanted[starts + step] = True
        starts = np.concatenate([starts, starts + step])
    return wanted

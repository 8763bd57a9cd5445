"""The zeros on [0, pi] of the drift of a pair's phase difference, an odd periodic function."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ddehb.runtime.support.arrays import Array

Drift = Callable[[Array], Array]

_POINTS_PER_HARMONIC = 8
_NEAR_ENDS = 0.5 ** np.arange(1, 16)  # of a cell: a pitchfork puts zeros this close to 0 and pi


class Zero(NamedTuple):
    """A zero, with the signs of the drift to either side."""

    phase: float
    before: int
    after: int


def zeros_of(drift: Drift, harmonics: int, doubt: float) -> list[Zero]:
    """Values within `doubt` of zero count as zero. The list is empty if all of them are."""
    phases = _with_dips(drift, _grid(harmonics), doubt)
    values = drift(phases)
    signs = (np.sign(values) * (np.abs(values) > doubt)).astype(int)
    signs[[0, -1]] = 0
    groups = groupby(range(len(signs)), key=signs.tolist().__getitem__)
    runs = [(sign, list(run)) for sign, run in groups]
    if len(runs) == 1:
        return []
    zeros = [Zero(0.0, -runs[1][0], runs[1][0])]
    for (before, last), (sign, run), (after, following) in zip(runs, runs[1:], runs[2:]):  # noqa: B905
        if sign and before:
            zeros.append(Zero(_root(drift, phases[last[-1]], phases[run[0]]), before, sign))
        elif not sign and before != after:
            zeros.append(Zero(_root(drift, phases[last[-1]], phases[following[0]]), before, after))
        elif not sign:
            zeros.append(Zero(float(phases[run].mean()), before, after))
    return [*zeros, Zero(np.pi, runs[-2][0], -runs[-2][0])]


def _grid(harmonics: int) -> Array:
    even = np.linspace(0, np.pi, _POINTS_PER_HARMONIC * max(harmonics, 16) + 1)
    return np.unique(np.concatenate([even, even[1] * _NEAR_ENDS, np.pi - even[1] * _NEAR_ENDS]))


def _with_dips(drift: Drift, phases: Array, doubt: float) -> Array:
    """Add the bottom of each dip towards zero, where a double zero or a close pair may hide."""
    from scipy.optimize import minimize_scalar

    values = drift(phases)
    left, middle, right = np.sign(values[1:-1]) * np.stack([values[:-2], values[1:-1], values[2:]])
    dips = (doubt < middle) & (middle <= np.minimum(left, right)) & (3 * middle < left + right)
    bottoms = [
        phases[j]
        + minimize_scalar(
            lambda offset, j=j: np.sign(values[j]) * drift(np.array([phases[j] + offset]))[0],
            bounds=phases[[j - 1, j + 1]] - phases[j],
            options={"xatol": 1e-10},
        ).x
        for j in np.flatnonzero(dips) + 1
    ]
    return np.union1d(phases, bottoms)


def _root(drift: Drift, left: float, right: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda phi: drift(np.array([phi]))[0], left, right, xtol=1e-14, disp=False))

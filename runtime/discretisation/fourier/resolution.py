"""How many harmonics a function needs, judged by the sizes of those that it has."""

import math

import numpy as np

from ddehb.runtime.model.interface import Description
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.resources import memory

LEAST_M = 6
_MOST_M = 2_000_000
_MOST_M_WITH_KINKS = 16_384  # convergence is algebraic, so more would buy hardly a digit


def harmonics_for(envelope: Array, goal: float) -> int:
    """The M at which the sum of the omitted harmonics is `goal`, by extrapolation if need be."""
    M = len(envelope) - 1
    ceiling = np.maximum.accumulate(envelope[::-1])[::-1]  # bridges harmonics that symmetry zeroes
    middle, end = M // 2, M - max(1, M // 16)
    if is_rounding(envelope):
        floor = 4 * ceiling[end]
        tails = np.cumsum((envelope * (envelope > floor))[::-1])
        return min(M, int(np.count_nonzero(tails > goal)) + 1)
    decay = max(math.log(ceiling[middle] / ceiling[end]) / max(1, end - middle), 1e-3 / M)
    beyond = ceiling[end] / -math.expm1(-decay)
    if beyond <= goal:
        return min(M, int(np.count_nonzero(np.cumsum(envelope[::-1]) > goal)) + 1)
    return min(4 * M, end + math.ceil(math.log(beyond / max(goal, EPS)) / decay))


def bytes_per_harmonic(model: Description) -> int:
    """The peak memory of an analysis, measured on small models and counted generously."""
    return 16 * (36 * len(model.states) + 4 * len(model.taps) + 3 * len(model.jacobian))


def most_harmonics(model: Description) -> int:
    """Where automatic refinement gives up."""
    most = _MOST_M if model.smooth else _MOST_M_WITH_KINKS
    return int(min(most, min(memory() / 2, 8e9) / (2 * bytes_per_harmonic(model))))


def is_rounding(envelope: Array) -> bool:
    """Whether a spectrum ends in rounding error: tiny, or small and no longer falling."""
    M = len(envelope) - 1
    last = envelope[M - max(1, M // 16) :].max()
    return bool(last < EPS / 8 or (last < 1e-12 and last > envelope[2 * M // 3 :].max() / 8))

"""The line on which the exponents of a neutral equation accumulate.

Fast perturbations obey the difference equation y(t) = sum_k C_k(t) y(t - tau_k), where C_k is the
derivative of F by x'(t - tau_k). The line is its rate of growth.
"""

import math

import numpy as np

from ddehb.runtime.discretisation.fourier.series import evaluate, to_terms
from ddehb.runtime.support.arrays import TINY, Array
from ddehb.runtime.system.delays import Edge
from ddehb.runtime.system.kinds.linear import Linear

CROWD = 0.02  # in log size per delay: exponents this near to the line belong to its crowd
_STARTS, _STEPS = 16, 1024


def neutral_matrices(linear: Linear) -> tuple[Array, Array]:
    """The lags tau_k, and C_k between the states that they join: (k,) and (k, n, m, m)."""
    (taps, rows, sources), count = linear.pattern.coupling, len(linear.lags)
    chosen = np.flatnonzero(linear.entry_channels // count == 1)
    lags, which = np.unique(
        linear.lags[linear.entry_channels[chosen] - count, 0], return_inverse=True
    )
    states, places = np.unique([rows[chosen], taps.states[sources[chosen]]], return_inverse=True)
    matrices = np.zeros((len(lags), len(states), len(states), linear.values.shape[1]))
    np.add.at(matrices, (which, *places.reshape(2, -1)), linear.values[chosen])
    return lags, matrices.transpose(0, 3, 1, 2)


def neutral_edge(linear: Linear) -> list[Edge]:
    """From the linearisation at equal steps over a period. There is none if no loop closes."""
    lags, matrices = neutral_matrices(linear)
    if not len(lags) or not _radius(np.abs(matrices).max(axis=1).sum(axis=0)) > 0:
        return []
    is_constant, is_bound = bool((matrices == matrices[:, :1]).all()), False
    if len(lags) > 1 or not lags[0]:
        rate = _balance(lags, np.abs(matrices).max(axis=1))
        is_bound = not is_constant or matrices.shape[-1] > 1
    elif is_constant:
        rate = math.log(_radius(matrices[0, 0]) + TINY) / lags[0]
    else:
        rate = _growth(matrices[0], linear.omega * lags[0]) / lags[0]
    if rate == -math.inf:
        return []
    return [Edge(rate, rate + min(CROWD / max(lags[-1], TINY), abs(rate) / 2), True, is_bound)]


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _balance(lags: Array, sizes: Array) -> float:
    """The rate at which the gains close a loop, whatever their phases.

    The least change of several lags brings those phases into line.
    """
    from scipy.optimize import brentq

    def gain(rate: float) -> float:
        return _radius(np.tensordot(np.exp(-rate * lags), sizes, 1)) - 1

    if lags[-1] == 0 or gain(high := 600 / lags[lags > 0][0]) >= 0:
        return math.inf if gain(0) >= 0 else -math.inf
    low = -600 / lags[-1]
    return (
        float(brentq(gain, low, high, xtol=1e-14 / lags[-1], maxiter=500)) if gain(low) > 0 else low
    )


def _growth(matrices: Array, angle: float) -> float:
    """In log size per step, of products of periodic matrices (n, m, m) an angle apart.

    A smooth window makes the mean over the steps converge fast.
    """
    n, m, _ = matrices.shape
    phases = (
        2 * np.pi * np.arange(_STARTS) / (_STARTS + 0.5**0.5)
        + angle * np.arange(1, _STEPS)[:, None]
    )
    terms = to_terms(matrices.reshape(n, -1).T)[:, : (n + 1) // 2]
    steps = evaluate(terms, phases.ravel()).T.reshape(*phases.shape, m, m)
    logs = np.log(np.abs(steps[..., 0, 0]) + TINY)
    if m > 1:
        product = np.broadcast_to(np.eye(m), steps.shape[1:])
        for j, step in enumerate(steps):
            product = step @ product
            sizes = np.linalg.norm(product, axis=(1, 2)) + TINY
            logs[j], product = np.log(sizes), product / sizes[:, None, None]
    shares = np.arange(1, _STEPS) / _STEPS
    window = np.exp(-1 / (shares * (1 - shares)))
    return float((window @ logs).max() / window.sum())

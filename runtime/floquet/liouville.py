"""The one multiplier of a planar ODE, which is the exponential of its Jacobian's trace integral."""

import numpy as np

from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.arrays import Array


def contraction(cycle: Cycle) -> tuple[float, Array, Array]:
    """log(multiplier), and the rough log size of its eigenfunction between edges from 0 to 2 pi."""
    operator, basis = cycle.operator(), cycle.basis
    is_own = (operator.coupling.rows == operator.columns) & (
        operator.lags[operator.entry_delays] == 0
    )
    trace = operator.values[is_own].sum(axis=0) / cycle.omega
    log = 2 * np.pi * float(basis.means(basis.from_samples(trace[None]))[0])
    if operator.impulses:
        log += float(np.log1p(operator.impulses.gains[is_own].sum(axis=0)).sum())
    phases = basis.phases % (2 * np.pi)
    order = phases.argsort()
    edges = np.concatenate([[0], (phases[order][1:] + phases[order][:-1]) / 2, [2 * np.pi]])
    speeds = np.linalg.norm(basis.samples(cycle.velocity) / cycle.scales[:, None], axis=0)[order]
    growths = trace[order] * np.diff(edges)
    levels = growths.cumsum() - growths.sum() * edges[1:] / (2 * np.pi) - np.log(speeds)
    return log, edges, levels

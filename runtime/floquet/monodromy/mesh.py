"""Meshes over one period, [0, 1], fine enough for the Jacobians and for the wanted solutions."""

import math

import numpy as np

from ddehb.runtime.discretisation.coupling import fastest_rates
from ddehb.runtime.floquet.monodromy.flow import Flow
from ddehb.runtime.floquet.monodromy.radau import Rule
from ddehb.runtime.support.arrays import Array, cut_evenly

_RADIANS_PER_NODE = 0.8  # an oscillation that the Jacobians allow must survive to be noticed
_FIRST_INTERVALS = 32  # at the most, before the Jacobians have been looked at
_SLIVER = 1e-11  # of a period
_ROUNDS = 24  # enough to close in on a kink
_ROUGH, _BRIEF = 30, 1e-6
_EAGERNESS, _MOST_CUTS = 0.15, 24  # the share of new intervals that a few rough ones may take
_NUMBERS = 4e7  # that a propagator may hold


def first_mesh(flow: Flow, rule: Rule, wanted: int, goal: float, tol: float) -> tuple[Array, Array]:
    """A mesh that resolves the Jacobians, and their values on it."""
    lags = flow.lags
    basis = flow.cycle.basis
    count = 2 if basis.is_local else max(flow.resolution / 2, 2)
    if len(lags) and wanted > len(flow.layout.blocks):
        radians = 1.25 * rule.degree * goal**0.067  # per interval, as measured
        # The k-th solution of a delay equation turns about k / 2 times per delay.
        count = max(count, 2 * np.pi * (wanted / 2 + 1) / (radians * flow.memory))
    if len(lags) and len(flow.layout.bounds) > 2 and lags[0] >= 1 / _FIRST_INTERVALS:
        count = max(count, 1 / lags[0])  # blocks that meet only in the past need no iteration
    count = math.ceil(min(count, _FIRST_INTERVALS))
    edges = np.arange(count + 1) / count
    if basis.is_local:  # its edges are where the orbit is sharp
        edges = np.union1d(edges, np.append(basis.edges[::2] / (2 * np.pi) % 1, flow.breaks))
        edges = edges[np.isin(edges, [0, 1, *flow.breaks]) | ~_is_crowded(edges)]
    values = flow.jacobians(edges, rule)
    if not (flow.cycle.system.description.smooth or len(flow.breaks)):
        goal = tol  # where a Jacobian jumps, the error is as large as the roughness
    for _ in range(_ROUNDS):
        finer = split(edges, _jacobian_demand(flow, edges, values, rule, goal))
        if not len(edges) < len(finer) <= most_intervals(flow, rule, wanted):
            break
        edges, values = finer, flow.jacobians(finer, rule)
    return edges, values


def _is_crowded(edges: Array) -> Array:
    gaps = np.diff(edges, prepend=-1, append=2)
    crowded: Array = np.minimum(gaps[1:], gaps[:-1]) < _SLIVER
    return crowded


def demand(roughness: Array, goal: float, rule: Rule) -> Array:
    """Into how many pieces each interval must go for its highest Legendre terms to meet `goal`.

    A brief feature takes more than its terms suggest, so a few rough intervals are cut finely.
    """
    pieces: Array = np.fmin((roughness / goal) ** (1 / rule.degree), 4)
    is_rough = roughness > max(_ROUGH * goal, _BRIEF)
    if not (rough := np.count_nonzero(is_rough)):
        return pieces
    most = min(_EAGERNESS * len(pieces) / rough, _MOST_CUTS)
    return np.where(is_rough, np.clip(most, pieces, pieces**5), pieces)


def split(edges: Array, pieces: Array) -> Array:
    if pieces.max() <= 1:
        return edges
    return cut_evenly(edges, np.ceil(np.maximum(pieces, 1)))


def most_intervals(flow: Flow, rule: Rule, solutions: int) -> int:
    layout, p = flow.layout, rule.degree
    states = len(layout.blocks) * (1 + flow.lags.max(initial=0))
    per_node = (
        layout.squares[-1] * p
        + 2 * states * solutions
        + 2 * len(layout.rows)
        + len(layout.delays) * p
    )
    dense = flow.spreads * (1 + flow.lags.max(initial=0))  # integrals, with a weight on each node
    return max(
        32, int(min(_NUMBERS / per_node, math.sqrt(_NUMBERS / dense) if dense else math.inf) / p)
    )


def _jacobian_demand(flow: Flow, edges: Array, values: Array, rule: Rule, goal: float) -> Array:
    layout, widths = flow.layout, edges[1:] - edges[:-1]
    sizes = np.abs(values).max(axis=2, initial=0)
    tails = np.abs(values @ rule.tails).max(axis=2, initial=0)
    roughness = (tails * widths / (1 + sizes * widths)).max(axis=0, initial=0)
    # Decay needs no resolving, as the solutions' own roughness shows when it matters.
    columns = layout.tap_states[layout.sources]
    own = (columns == layout.rows) & (layout.tap_lags[layout.sources] < 0)
    sizes[own] = values[own].max(axis=2, initial=0)
    radians = widths * fastest_rates(layout.rows, columns, sizes, len(layout.blocks))
    pieces: Array = np.maximum(
        demand(roughness, goal, rule), np.fmin(radians / (_RADIANS_PER_NODE * rule.degree), 8)
    )
    return pieces

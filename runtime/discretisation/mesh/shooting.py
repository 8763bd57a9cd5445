"""Solve a bordered system on a mesh by multiple shooting, at a cost linear in the mesh.

Marching through the intervals solves the equations from any history, but amplifies what grows. So
a few of the fastest growing solutions are carried along, and their weights between stops are the
unknowns of a small banded system, with the border. What else is left of the history after one
period is dropped: GMRES restores it, in a few steps since those parts decay.
"""

import numpy as np

from ddehb.runtime.discretisation.basis import Operator
from ddehb.runtime.discretisation.mesh import _pieces, _sweeps
from ddehb.runtime.discretisation.mesh._sweeps import Band
from ddehb.runtime.discretisation.mesh.element import (
    BARYCENTRIC,
    ENDS,
    LIFTS,
    NODES,
    POINTS,
    SLOPES,
    pieces,
    preceding,
    spread,
)
from ddehb.runtime.discretisation.mesh.operator import Kicks, MeshOperator
from ddehb.runtime.linear.direct import Border, Solver
from ddehb.runtime.linear.recurrence import Recurrence
from ddehb.runtime.support.arrays import Array, Indices, fixed_noise

_CARRIED = 6  # solutions, at the least effort


class Shooting:
    is_exact, is_faithful = False, True

    def __init__(self, operator: MeshOperator, border: Border, effort: int) -> None:
        self._partition, self._units = operator.partition, operator.units
        self._order = slice(None, None, 1 if operator.is_forward else -1)
        self._dtype = float if operator.basis.real else complex
        band, values, gains, histories = _band(operator, self._order, self._dtype)
        bend = np.empty((0, 1, 1), self._dtype)
        if operator.bend:
            column, row = operator.bend
            bend = np.array([column / (self._units * operator.omega), row * self._units])
        mu = np.array([operator.mu / abs(operator.omega)], self._dtype)
        self._tables = band, values, gains, *_sweeps.factorise(band, values, mu, bend)
        self._count = min(round(_CARRIED * effort**0.75), int(histories.min()))
        start = fixed_noise(self._count * histories[0]).reshape(self._count, -1)
        carried = _sweeps.carry_block(*self._tables, start.astype(self._dtype))
        self._stops, self._bases, factors, self._solutions = carried
        self._lengths = np.diff(self._stops) * POINTS
        self._rows = np.array([self._marching(row) for row in border.rows])
        marched = [self._march(self._marching(column)) for column in border.columns]
        self._columns, shed = (np.array(parts) for parts in zip(*marched, strict=True))
        seen = np.einsum("gin,kin->ngk", self._rows, self._solutions)
        seen = np.add.reduceat(seen, self._stops[:-1] * POINTS)
        corner = border.corner - np.einsum("gin,hin->gh", self._rows, self._columns)
        self._weights = Recurrence(factors.swapaxes(1, 2), shed.transpose(1, 2, 0), seen, corner)

    def serves(self, operator: Operator) -> bool:
        is_same = isinstance(operator, MeshOperator) and operator.partition is self._partition
        return is_same and np.abs(np.log(operator.units / self._units)).max() < 3

    def outlasts(self, operator: Operator, effort: int) -> bool:
        return True

    def solver(self, operator: Operator) -> Solver:
        ratio = (operator.units / self._units).ravel()

        def solve(vector: Array) -> Array:
            forced, shed = self._march(self._marching(vector[: len(ratio)] * ratio))
            left = vector[len(ratio) :] - self._rows.reshape(-1, forced.size) @ forced.ravel()
            weights, scalars = self._weights.solve(shed, left)
            weights = weights.T.repeat(self._lengths, axis=1)
            forced += np.einsum("kin,kn->in", self._solutions, weights)
            forced -= (scalars @ self._columns.reshape(-1, forced.size)).reshape(forced.shape)
            return np.concatenate([forced[:, self._order].ravel() / ratio, scalars])

        return solve

    def _marching(self, vector: Array) -> Array:
        return np.ascontiguousarray(vector.reshape(self._units.shape)[:, self._order], self._dtype)

    def _march(self, forcing: Array) -> tuple[Array, Array]:
        return _sweeps.march(*self._tables, self._stops, self._bases, forcing, self._count)


def _band(operator: MeshOperator, order: slice, dtype: type) -> tuple[Band, Array, Array, Indices]:
    """The operator in marching order, over |omega| and in its units, and its histories' lengths."""
    count, rows, columns = len(operator.partition), operator.coupling.rows, operator.columns
    units = operator.units[:, ::POINTS][:, order]
    own = spread(np.arange(count))

    stencils = np.full(len(rows), -1)
    sources = np.empty((len(operator.readings), len(own)), np.intp)
    weights = np.empty((*sources.shape, POINTS))
    read_units = spread(units[columns])
    for j, (delay, (intervals, own_weights)) in enumerate(operator.readings.items()):
        sources[j] = intervals if operator.is_forward else count - 1 - intervals[::-1]
        weights[j] = own_weights[order, order]
        stencils[chosen := operator.entry_delays == delay] = j
        read_units[chosen] = units[columns[chosen]][:, sources[j]]
    sources -= count * (sources > own)  # these come round from the period before
    values = operator.values[:, order] * (read_units / spread(units[rows]))
    values = values * (operator.decays[operator.entry_delays, None] / abs(operator.omega))

    kicks = operator.kicks or Kicks(own[:0], own[:0], np.zeros(0), (own[:0], np.zeros(0)))
    entered = kicks.intervals if operator.is_forward else count - 1 - kicks.intervals
    kick_sources, places = kicks.sources
    if not operator.is_forward:
        kick_sources, places = count - 1 - kick_sources, 1 - places
    kick_weights = _pieces.weights(NODES, BARYCENTRIC, places)
    kick_rows, kick_columns = rows[kicks.entries], columns[kicks.entries]
    gains = kicks.gains * units[kick_columns, kick_sources] / units[kick_rows, entered]
    is_present = (stencils[kicks.entries] < 0)[:, None]
    kick_weights = np.hstack([kick_weights * ~is_present, is_present])
    kick_sources = kick_sources - count * (kick_sources >= entered)

    reach = np.minimum(np.arange(count) - 1, pieces(sources).min(axis=(0, 2), initial=count))
    np.minimum.at(reach, entered, kick_sources)
    oldest = np.minimum.accumulate(np.append(reach, reach.min() + count)[::-1])[::-1].copy()
    delayed, first = np.unique(columns[stencils >= 0]), np.argsort(entered, kind="stable")
    band = Band(
        widths=operator.partition.widths[order].copy(),
        lift=LIFTS[0].copy(),
        end=ENDS[:, 1].copy(),
        stiffness=SLOPES + np.outer(ENDS[:, 0], LIFTS[0]),
        carry=preceding(units) / units,
        rows=rows,
        columns=columns,
        stencils=stencils,
        sources=sources,
        weights=weights,
        delayed=delayed,
        oldest=oldest,
        kick_starts=entered[first].searchsorted(np.arange(count + 1)),
        kick_rows=kick_rows[first],
        kick_columns=kick_columns[first],
        kick_sources=kick_sources[first],
        kick_weights=kick_weights[first],
    )
    histories = len(units) + len(delayed) * POINTS * (np.arange(count + 1) - oldest)
    return band, np.ascontiguousarray(values, dtype), gains[first].astype(dtype), histories

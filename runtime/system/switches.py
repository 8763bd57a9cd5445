"""Where a periodic function crosses the surfaces on which F has a kink or a jump.

A perturbation that changes a switching function h by dh makes the crossing come dh/h' earlier. If
F jumps there, the perturbation gains that jump times dh/h': an impulse in the Jacobians.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Impulses, Series
from ddehb.runtime.discretisation.coupling import Coupling
from ddehb.runtime.discretisation.mesh.partition import distinct_phases
from ddehb.runtime.support.arrays import EPS, Array, Indices
from ddehb.runtime.system.system import System

_BESIDE = 8 * EPS * 2 * np.pi  # radians from a break, to be sure of the side
_ROOT_STEPS = 60
_ACROSS = 1e-12  # of the terms of h: a distance at which rounding cannot mistake the side
_SIMULTANEOUS = 1e-11  # radians
_GRAZING = 1e-7  # of the range of h, and of its mean slope
_PATCH = 1e-3  # of the largest rate of a state
_ECHOES, _MOST_BREAKS = 5, 200  # each delay makes a break one derivative smoother


class Crossings(NamedTuple):
    """Those at which F or one of its first two derivatives changes, with the jumps of F first."""

    phases: Array
    jumps: Array  # (m, crossings): the change of F as h rises through zero, over |h'|
    gradients: Array  # (taps, crossings), of h
    parameter_slopes: Array  # (parameters, crossings), of h
    is_stepped: bool  # whether a jump is larger than the misfit of a patch over a 0/0
    fault: str  # why the motion has no linearisation, if it has none

    @property
    def has_jumps(self) -> bool:
        return bool(self.jumps.any())

    def impulses(self, coupling: Coupling) -> Impulses | None:
        gains = self.jumps[coupling.rows] * self.gradients[coupling.sources]
        return Impulses(self.phases, gains) if self.has_jumps else None

    def breaks(self, angles: Array) -> Array:
        """The crossings, and their echoes after the delays that are these angles."""
        found = latest = self.phases
        for _ in range(_ECHOES):
            latest = distinct_phases((latest[:, None] + angles).ravel())
            if len(found) + len(latest) > max(_MOST_BREAKS, (1 + len(angles)) * len(self.phases)):
                break
            found = np.append(found, latest)
        return found


def find_crossings(system: System, x: Series, omega: float, scales: Array) -> Crossings:
    sample = system.delays.sampler(x, omega)
    which, phases = _zeros(lambda at: system.evaluate("switches", sample(at)), x.basis)
    taps = sample(phases - _BESIDE)
    slopes = Series(x.basis, omega * x.basis.derivative(x.coefficients))
    rates = system.delays.sampler(slopes, omega)(phases - _BESIDE)
    gradients, by_parameters = (
        _gradients(system, table, taps, which, count)
        for table, count in (
            ("switch_jacobian", len(taps)),
            ("switch_parameter_jacobian", len(system.values)),
        )
    )
    sizes = np.maximum(np.abs(taps), scales[system.delays.taps.states, None])
    directions = gradients * sizes / np.linalg.norm(gradients * sizes, axis=0)
    level = system.evaluate("switches", taps)[which, np.arange(len(which))]
    gain = (gradients * sizes * directions).sum(axis=0)
    across = np.nan_to_num(directions * sizes) * np.fmax(_ACROSS, 4 * np.abs(level) / gain)
    jumps, kinks, bends = (
        _change(system, name, taps, across) for name in ("rhs", "jacobian", "hessian")
    )
    # Two switches may share a surface, as x < 0 and x > 0 do.
    together = np.abs((phases[:, None] - phases + np.pi) % (2 * np.pi) - np.pi) < _SIMULTANEOUS
    repeats = np.tril(together & (np.abs(directions.T @ directions) > 1 - _GRAZING), -1).any(axis=1)
    speeds, steps = (gradients * rates).sum(axis=0), np.abs(jumps).max(axis=0) > 0
    kept = np.flatnonzero(~repeats & (steps | kinks.any(axis=0) | bends.any(axis=0)))
    kept = kept[np.argsort(~steps[kept], kind="stable")]
    is_present = system.delays.tap_lags[:, None] == 0
    recoil = (gradients * is_present * jumps[system.delays.taps.states]).sum(axis=0)
    fault = ""
    if (steps & (np.abs(speeds) < _GRAZING * omega * gain)).any():
        fault = "grazes a surface on which the equations jump"
    elif (steps & (np.abs(speeds) + recoil < _GRAZING * np.abs(speeds))).any():
        fault = "slides along a surface on which the equations jump"
    is_stepped = bool((np.abs(jumps) > _PATCH * x.basis.sizes(slopes.coefficients)[:, None]).any())
    jumps = np.where(steps, jumps / np.abs(speeds), 0.0)
    return Crossings(
        phases[kept], jumps[:, kept], gradients[:, kept], by_parameters[:, kept], is_stepped, fault
    )


def _zeros(levels: Callable[[Array], Array], basis: Basis) -> tuple[Indices, Array]:
    """The switch and the phase of each change of sign."""
    grid = np.concatenate([basis.phases, basis.breaks - _BESIDE, basis.breaks + _BESIDE])
    grid = _closed(grid)
    grid = _closed(np.append(grid[:-1], _dips(grid, levels(grid))))
    values = levels(grid)
    values[:, -1] = values[:, 0]
    which, cell = np.nonzero((values[:, 1:] > 0) != (values[:, :-1] > 0))
    own = np.arange(len(which))
    old, new, f_old, f_new = (
        grid[cell],
        grid[cell + 1],
        values[which, cell],
        values[which, cell + 1],
    )
    for _ in range(_ROOT_STEPS):  # the Illinois method
        trial = new - np.nan_to_num(f_new / (f_new - f_old), nan=0.5) * (new - old)
        if (np.abs(trial - new) <= _BESIDE / 8).all():
            break
        found = levels(trial)[which, own]
        flips = (found > 0) != (f_new > 0)
        old, f_old = np.where(flips, new, old), np.where(flips, f_new, f_old / 2)
        new, f_new = trial, found
    gaps = new[:, None] - basis.breaks
    gaps = (gaps + np.pi) % (2 * np.pi) - np.pi
    return which, new - np.where(np.abs(gaps) <= 2 * _BESIDE, gaps, 0).sum(axis=1)


def _closed(phases: Array) -> Array:
    """In order over one period, with the first again at its end."""
    ordered = phases[0] + np.sort((phases - phases[0]) % (2 * np.pi))
    return np.append(ordered, ordered[0] + 2 * np.pi)


def _dips(grid: Array, values: Array) -> Array:
    """The bottom of each parabola that turns towards zero, where two crossings may hide."""
    sizes = np.abs(values)
    rows, cells = np.nonzero((sizes[:, 1:-1] < sizes[:, :-2]) & (sizes[:, 1:-1] < sizes[:, 2:]))
    (a, b, c), (fa, fb, fc) = ([part[..., cells + j] for j in range(3)] for part in (grid, values))
    own = np.arange(len(rows))
    left, right = (b - a) * (fb - fc)[rows, own], (b - c) * (fb - fa)[rows, own]
    bottoms = b - ((b - a) * left - (b - c) * right) / (2 * (left - right))
    found: Array = bottoms[(a < bottoms) & (bottoms < c)]
    return found


def _gradients(system: System, table: str, taps: Array, which: Indices, count: int) -> Array:
    """Each crossing's own derivatives, (count, crossings)."""
    switches, columns = system.model.table(table)
    dense = np.zeros((count, len(which)))
    np.add.at(dense, columns, np.where(switches[:, None] == which, system.evaluate(table, taps), 0))
    return dense


def _change(system: System, kernel: str, taps: Array, across: Array) -> Array:
    """A kernel's jump between taps - across and taps + across, or zero where it is continuous."""
    values = [system.evaluate(kernel, taps + side * across) for side in (-2, -1, 1, 2)]
    near, drift = values[2] - values[1], values[3] - values[2] + values[1] - values[0]
    doubt = (
        np.abs(values[3] - values[2]) + np.abs(values[1] - values[0]) + 64 * EPS * np.abs(values[1])
    )
    return np.where(np.abs(near) > 100 * doubt, near - drift, 0.0)

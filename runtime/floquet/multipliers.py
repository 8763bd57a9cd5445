"""The leading non-trivial multipliers, refined until two discretisations agree."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddehb.runtime.floquet.adaptation import REACHED, Adapted, Controls, adapted, tightened
from ddehb.runtime.floquet.liouville import contraction
from ddehb.runtime.floquet.monodromy import mesh
from ddehb.runtime.floquet.monodromy._ritz import distances
from ddehb.runtime.floquet.monodromy.flow import flows
from ddehb.runtime.floquet.monodromy.propagator import Propagator
from ddehb.runtime.floquet.monodromy.radau import rule
from ddehb.runtime.floquet.monodromy.subspace import SPARE_SOLUTIONS, Subspace, leading_subspace
from ddehb.runtime.floquet.monodromy.weighting import DEEPEST_PER_DELAY
from ddehb.runtime.nonlinear.refinement import Checked
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.defining import symmetries
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.system.delays import Edge

# Odd, because then no rate of decay makes a Radau step's growth factor vanish or change sign.
_DEGREES = (13, 15)
_NETWORK_DEGREES = (9, 11)  # networks need short intervals anyway, to keep their nodes apart
_UNRESOLVED = 1e-3  # a relative error above this may hide a much larger one, or a false multiplier
_NEAR_TRIVIAL = 1e-3  # in log size: a multiplier this near to one spoils the trivial one
_FOLDS = 3.0  # of size, between two sparse edges
_STIFF = 2000.0  # in log size: a solution that shrinks by more takes hundreds of intervals
_ROUNDING = 2e-14
ROUGHLY_STABLE = -1.0  # in log size: even an unresolved multiplier is not off by so much
_CANCELS = 0.1  # of the trivial multiplier's error: what its partner's may leave of it
_TIGHTEST = 1e-13  # the tolerance that rounding error allows
_PULLED = 0.05  # in log size: how far off the multiplier of a pulled sum may be found


class Envelope(NamedTuple):
    """Roughly the log size of an eigenfunction, between phases close enough to resolve it."""

    edges: Array  # from 0 to 2 pi
    levels: Array

    @property
    def span(self) -> float:
        return float(np.ptp(self.levels))

    @property
    def sparse_edges(self) -> Array:
        """Enough of the edges that the size changes by a few e-folds between two."""
        climbed = np.abs(np.diff(self.levels, prepend=self.levels[0])).cumsum() / _FOLDS
        stages = np.floor(climbed + self.edges[:-1] * (4 / np.pi))
        return np.append(self.edges[:-1][np.diff(stages, prepend=-1) > 0], self.edges[-1])

    def at(self, phases: Array) -> Array:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        levels: Array = np.interp(phases, middles, self.levels, period=2 * np.pi)
        return levels


class Multipliers(NamedTuple):
    """Logarithms of the leading non-trivial multipliers, mu T, by falling real part."""

    logs: Array
    errors: Array  # absolute
    envelopes: Sequence[Envelope]
    wanted: int  # as many as were asked for, or as an ODE has
    leading_size: float  # the largest real part, known roughly even when it is not resolved
    edge: Edge | None = None

    @property
    def is_stable(self) -> bool:
        return self.leading_size < 0

    @property
    def complete(self) -> bool:
        return len(self.logs) >= self.wanted

    @property
    def is_undecided(self) -> bool:
        """Whether none is resolved, and the rough size is not far enough below one to tell."""
        return not (len(self.logs) or self.complete) and self.leading_size > ROUGHLY_STABLE


def leading_multipliers(
    orbit: Checked[Cycle], count: int, tol: float, depth: float = math.inf
) -> Multipliers:
    """At least `count` multipliers, if there are so many, and every unstable one.

    Those that shrink by more than `depth` in log size may be left out, and those beyond the
    spectrum's edge are.
    """
    cycle = orbit.value
    if not (edge := cycle.edge):
        return _isolated(orbit, count, tol, depth)
    line, floor = edge.rate * cycle.period, edge.floor * cycle.period
    if floor >= 0:
        return Multipliers(np.zeros(0, complex), np.zeros(0), [], 0, line, edge)
    found = _isolated(orbit, count, tol, min(depth, -floor))
    kept = int(np.count_nonzero(found.logs.real > floor))
    is_all = kept < len(found.logs) or -floor <= depth
    logs, errors, envelopes = found.logs[:kept], found.errors[:kept], found.envelopes[:kept]
    wanted = min(found.wanted, kept) if is_all else found.wanted
    leading = (
        found.leading_size if found.leading_size > floor else line if edge.is_crowded else floor
    )
    return Multipliers(logs, errors, envelopes, wanted, leading, edge)


def _isolated(orbit: Checked[Cycle], count: int, tol: float, depth: float) -> Multipliers:
    """The mesh is adapted at a lower degree about the refined orbit, and the result is of a higher
    degree about the orbit, so that their difference holds the orbit's error and the mesh's.
    """
    sums = len(orbit.value.system.description.sums)
    orbit = _freshly_pulled(orbit) if sums else orbit
    (flow, refined), neutral = flows(orbit), len(symmetries(orbit.value.system)) + sums
    layout = flow.layout
    is_free = not orbit.value.system.is_forced
    if len(layout.blocks) == 1 + neutral == 2 and is_free and not len(layout.delays):
        log, edges, levels = contraction(orbit.value)
        if log < -_STIFF:
            error = 2 * abs(contraction(orbit.refined)[0] - log) - _ROUNDING * log
            return Multipliers(
                np.array([log + 0j]), np.array([error]), [Envelope(edges, levels)], 1, log
            )
    lower, higher = map(rule, _DEGREES if len(layout.blocks) <= 8 else _NETWORK_DEGREES)
    wanted = count + neutral if len(layout.delays) else min(count + neutral, len(layout.blocks))
    tol = min(max(tol, _TIGHTEST, orbit.error), REACHED)
    most = mesh.most_intervals(flow, higher, wanted + SPARE_SOLUTIONS)
    depth = min(depth, DEEPEST_PER_DELAY / flow.memory) if flow.memory else depth
    state: Adapted | None = adapted(Controls(refined, lower, tol, most, depth), wanted)
    attempts: list[tuple[Multipliers, float]] = []
    while state:
        rough = state.propagator
        fine = Propagator(flow, rough.edges, higher, rough.decay)
        start = fine.adopt(state.found.passage.last, rough)
        final = leading_subspace(fine, start, state.count, tol / 30)
        pair = _without_known(state.found, orbit.refined), _without_known(final, orbit.value)
        found, excess = _compared(*pair, rough.edges, wanted - neutral, tol, is_free)
        gains = not attempts or excess < attempts[-1][1] / 2
        attempts.append((found, excess))
        state = tightened(state, 10 * excess) if gains and excess > 1 else None
    return min(attempts, key=lambda attempt: attempt[1])[0]


def _freshly_pulled(orbit: Checked[Cycle]) -> Checked[Cycle]:
    """Along a branch the period may have left the pull far behind."""
    value, refined = (
        replace(cycle, system=cycle.system.pulled(cycle.omega))
        for cycle in (orbit.value, orbit.refined)
    )
    return Checked(value, refined, orbit.error)


def _without_known(found: Subspace, cycle: Cycle) -> Subspace:
    """Without the modes whose exponents are known, but for the shift in time.

    Those that change a conserved sum have -pull, and a turn of the frame has zero.
    """
    sums = len(cycle.system.description.sums)
    if not (sums or cycle.system.is_turning):
        return found
    gaps = np.abs(found.logs + cycle.system.pull * cycle.period)
    nearest, passage = np.argsort(gaps)[:sums], found.passage
    drop = nearest[gaps[nearest] < _PULLED]
    if cycle.system.is_turning:
        drop = np.append(drop, np.abs(found.logs).argmin())
    passage = passage._replace(
        logs=np.delete(passage.logs, drop), levels=np.delete(passage.levels, drop, axis=1)
    )
    return Subspace(passage, np.delete(found.logs, drop), np.delete(found.residuals, drop))


def _compared(
    rough: Subspace, final: Subspace, edges: Array, wanted: int, tol: float, has_trivial: bool
) -> tuple[Multipliers, float]:
    """The multipliers from two runs, and the factor by which its worst error misses `tol`."""
    keep = np.ones(len(final.logs), bool)
    keep[np.abs(final.logs).argsort()[: int(has_trivial)]] = False
    residuals = final.residuals[keep]
    if not len(residuals):
        return Multipliers(final.logs[keep], residuals, [], wanted, -math.inf), 0.0
    if has_trivial:
        logs, gaps = _non_trivial(rough.logs, final.logs, tol)
    else:
        logs, gaps = final.logs, 2 * distances(final.logs, rough.logs)
    sizes = np.abs(logs)
    errors = residuals + _ROUNDING * (1 + sizes) + gaps
    trusted = (errors < _UNRESOLVED * sizes.clip(1, 10)) & (residuals < REACHED)
    count = [*trusted.tolist(), False].index(False)
    levels = final.passage.levels - edges[1:, None] * final.passage.logs
    phases = 2 * np.pi * edges
    envelopes = [Envelope(phases, own) for own in levels.T[: len(keep)][keep][:count]]
    leading = float(logs[0].real)
    # An exponent near zero cannot be had to a relative tol, and where the iteration has stalled
    # at rounding error no finer mesh will help.
    excess = (errors / np.maximum(sizes, 0.01))[residuals < 10 * tol].max(initial=0) / tol
    return Multipliers(logs[:count], errors[:count], envelopes, wanted, leading), float(excess)


def _non_trivial(rough: Array, final: Array, tol: float) -> tuple[Array, Array]:
    """The logarithms but for the trivial one, and what two runs show of their errors."""
    logs = _without_trivial(final)
    gaps = 2 * distances(logs, _without_trivial(rough))
    if np.abs(logs).min() > _NEAR_TRIVIAL:
        gaps += np.abs(final).min()  # what the trivial multiplier shows of the error
    partner = _partner(rough, final) if gaps.min() > tol / 10 else None
    if partner and partner.gap < gaps[partner.place]:
        logs[partner.place], gaps[partner.place] = partner.log, partner.gap
    return logs, gaps


class _Partner(NamedTuple):
    place: int  # among the non-trivial multipliers
    log: complex
    gap: float


def _partner(rough: Array, final: Array) -> _Partner | None:
    """The multiplier whose error is the opposite of the trivial one's, with the two cancelled.

    Along a canard, both solutions turn into the same direction. That leaves each multiplier
    ill-conditioned however far apart they are, but not their product.
    """
    nearest = [int(np.abs(logs).argmin()) for logs in (rough, final)]
    earlier, trivial = rough[nearest[0]], final[nearest[1]]
    before, sums = np.delete(rough, nearest[0]) + earlier, np.delete(final, nearest[1]) + trivial
    gaps = np.where(sums.imag % np.pi == 0, distances(sums, before), np.inf)
    index, shift = int(gaps.argmin()), abs(trivial - earlier)
    if not gaps[index] < _CANCELS * shift:
        return None
    return _Partner(index, sums[index], gaps[index] * (2 + abs(trivial) / shift))


def _without_trivial(logs: Array) -> Array:
    """Remove the multiplier nearest to one.

    Near a fold another is close to it. Each of the two is then ill-conditioned, but their product
    is not, and that is the non-trivial one.
    """
    order = np.abs(logs).argsort()
    logs = logs.copy()
    if (
        len(logs) > 1
        and abs(logs[order[1]]) < _NEAR_TRIVIAL
        and logs[order[1]].imag == -logs[order[0]].imag
    ):
        logs[order[1]] += logs[order[0]]
    return np.concatenate([logs[: order[0]], logs[order[0] + 1 :]])

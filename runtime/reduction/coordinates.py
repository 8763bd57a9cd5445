"""The phase and amplitude of a history: where the gradients of both see no remainder."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ddehb.runtime.discretisation.basis import Impulses
from ddehb.runtime.discretisation.fourier.basis import harmonics_that_matter
from ddehb.runtime.reduction.expansion import Expansion, copies, to_amplitude, to_parts
from ddehb.runtime.reduction.panels import fit_panels
from ddehb.runtime.reduction.splice import ROOM, spliced_offsets
from ddehb.runtime.stepping.history import History, read_history
from ddehb.runtime.support.arguments import real_array
from ddehb.runtime.support.arrays import EPS, Array
from ddehb.runtime.support.errors import ConvergenceError, DomainError, InputError
from ddehb.runtime.support.resources import solving
from ddehb.runtime.system.angles import wrapped

_LEAST_PANELS = 32
_MOST_WAVES_WITH_KINKS = 256  # per period: beyond them the curves hold little but their error
_FINER = 1e-4  # than the curves, for each panel of the history
_COMPARED = 64  # times of the past, to find the nearest point of the cycle
_STEPS = 40
_SETTLED = 1e-11  # radians, and orbit sizes; Newton's method is far closer after such a step
_DIFFERENCE = 1e-6  # for the Jacobian by differences
_LONGEST_STEP = 0.5
_AFTER = 1e-10  # radians: a response may itself jump where F does


@solving()
def coordinates_of(expansion: Expansion, history: Any, breaks: Any) -> tuple[float, complex]:
    """theta in [0, 2 pi), and psi."""
    system = expansion.solution.system
    if system.is_turning:
        raise InputError(
            "The coordinates of a history cannot be read off for a modulated wave, which has the "
            "rotation's phase as well. Give `phase` and `amplitude` instead."
        )
    past, cycle = read_history(system, history), expansion.state(np.zeros(1), np.zeros(1))
    if name := system.sums.changed_by(past.initial[:, None] - cycle, cycle):
        raise DomainError(
            f"The history has another total of {name} than the orbit, so it never reaches that "
            "orbit. Pass it to find_orbit as `history`, and reduce the orbit that it leads to."
        )
    are_shifts = system.delays.are_constant
    segment = Segment(expansion, past, breaks) if are_shifts else SplicedPast(expansion, past)
    point = _newton(segment, segment.nearest_point())
    theta, psi = segment.coordinates(point)
    expansion.warn_if_far(segment.distance(theta), "The history")
    phase = theta % (2 * np.pi)
    # A phase of -1e-13 is zero, and should not read as a full turn.
    return 0.0 if 2 * np.pi - phase < _SETTLED else phase, np.asarray(psi).item()


class Past(ABC):
    """A history's values (m, n) at times that end with t = 0, and which of them act on F."""

    def __init__(self, expansion: Expansion, times: Array, values: Array, matters: Array) -> None:
        if not np.isfinite(values).all():
            raise DomainError("The history is not finite over the longest delay. Give another.")
        self._expansion, self._times, self._values = expansion, times, values
        self._matters = matters

    @abstractmethod
    def defect(self, point: Array) -> Array:
        """The change of the unknowns that the remainder asks for, to first order in it."""

    def coordinates(self, point: Array) -> tuple[float, Any]:
        """theta and psi from real unknowns of order one."""
        parts = point[1:] * self._expansion.reach
        return float(point[0]), to_amplitude(self._expansion.mode, point[0], parts)

    def nearest_point(self) -> Array:
        """The point of the cycle whose history is nearest, with each state in its own units."""
        orbit, omega = self._expansion.x[0].series, self._expansion.omega
        count = min(max(256, 4 * harmonics_that_matter(orbit)), 4096)
        phases = 2 * np.pi * np.arange(count) / count
        some = np.unique(np.linspace(len(self._times) - 1, 0, _COMPARED).astype(int))
        cycle = self._expansion.on_cycle(phases[:, None] + omega * self._times[some])
        spans = np.ptp(cycle, axis=(1, 2))
        spans = np.where(spans > np.sqrt(EPS) * spans.max(), spans, np.inf)
        gaps = self._short(cycle - self._values[:, None, some]) / spans[:, None, None]
        matters = self._matters[:, None, some]
        misfits = (matters * gaps**2 / matters.sum(axis=-1, keepdims=True)).sum(axis=(0, 2))
        point = np.zeros(1 + copies(self._expansion.mode))
        point[0] = phases[misfits.argmin()]
        return point

    def distance(self, theta: float) -> float:
        phases = theta + self._expansion.omega * self._times
        gaps = self._short(self._values - self._expansion.on_cycle(phases))
        return float(np.linalg.norm(gaps * self._matters, axis=0).max())

    def _short(self, gaps: Array) -> Array:
        """Whole turns of an angle that winds are no distance."""
        return wrapped(np.flatnonzero(self._expansion.solution.system.winding).tolist(), gaps)


class SplicedPast(Past):
    """For delays that are no constant shifts."""

    def __init__(self, expansion: Expansion, history: History) -> None:
        cycle = expansion.solution.cycle
        times = np.linspace(-min(cycle.longest_lag, cycle.period), 0, _COMPARED)
        values = np.hstack([history.sample(times[:-1]), history.initial[:, None]])
        super().__init__(expansion, times, values, np.ones(values.shape, bool))
        table = history.tabulated(ROOM * cycle.longest_lag)
        self._offsets = cache(partial(spliced_offsets, expansion, replace(history, past=table)))

    def defect(self, point: Array) -> Array:
        shift, psi = self._offsets(float(point[0]))
        parts = to_parts(self._expansion.mode, point[0], psi / self._expansion.reach)
        return np.array([shift, *(parts - point[1:])])


class Segment(Past):
    """A history over the longest delay, on nodes for the bilinear form. The last node is t = 0."""

    def __init__(self, expansion: Expansion, history: History, breaks: Any) -> None:
        self._expansion, self._system, self._history = expansion, history.system, history
        self._operator = expansion.solution.cycle.operator()
        self._entry_lags = self._system.delays.tap_lags[self._system.delays.coupling.sources]
        self._lags = np.unique(self._entry_lags[self._entry_lags > 0])
        times, self._weights, values = np.zeros(1), np.zeros(1), history.initial[:, None]
        if len(self._lags):
            error = max(expansion.z[0].error, expansion.q[0].error)
            past = fit_panels(history, self._edges(breaks), "The history", _FINER * error)
            times, self._weights = np.append(past.times, 0.0), np.append(past.weights, 0.0)
            values = np.hstack([past.values.reshape(self._system.size, -1), values])
        super().__init__(expansion, times, values, times >= -self._memories()[:, None])

    def defect(self, point: Array) -> Array:
        expansion, (theta, psi) = self._expansion, self.coordinates(point)
        remainder = self._short(
            self._values - expansion.state(*self._flow(theta, psi, self._times))
        )
        total = self._gradients(theta, psi, np.zeros(1))[..., 0] @ remainder[:, -1]
        for lag in self._lags:
            total += self._delayed_part(theta, psi, lag, remainder)
            if self._operator.impulses:
                total += self._switched_part(theta, psi, lag, self._operator.impulses)
        parts = to_parts(expansion.mode, theta, total[1] / expansion.reach)
        return np.array([total[0].real, *parts])

    def _memories(self) -> Array:
        """How far back each state's past acts on the present. Before that it may be anything."""
        operator = self._operator
        memories = np.zeros(self._system.size)
        np.maximum.at(memories, operator.columns, self._entry_lags * (operator.strengths > 0))
        if operator.impulses:
            is_read = operator.impulses.gains.any(axis=1)
            np.maximum.at(memories, operator.columns, self._entry_lags * is_read)
        return memories

    def _delayed_part(self, theta: float, psi: Any, lag: float, remainder: Array) -> Array:
        """The integral over -lag < s < 0 of w(s + lag)^T DF_k(s + lag) remainder(s)."""
        (taps, rows, sources), within = self._system.delays.coupling, self._times > -lag
        ahead, entries = self._times[within] + lag, self._entry_lags == lag
        jacobian = self._jacobian(theta, psi if self._expansion.order == 2 else 0.0, ahead)
        read = remainder[taps.states[sources[entries]]][:, within]
        gradients = self._gradients(theta, psi, ahead)[:, rows[entries]]
        total: Array = (gradients * jacobian[entries] * read).sum(axis=1) @ self._weights[within]
        return total

    def _switched_part(self, theta: float, psi: Any, lag: float, impulses: Impulses) -> Array:
        """The same for the delta functions in DF_k, at the jumps of F that lie a delay ahead."""
        expansion, operator, entries = self._expansion, self._operator, self._entry_lags == lag
        turns = 2 * np.pi * np.arange(expansion.omega * lag / (2 * np.pi))[:, None]
        ahead = ((impulses.phases - theta) % (2 * np.pi) + turns) / expansion.omega
        which, ahead = np.nonzero(ahead < lag)[1], ahead[ahead < lag]
        if not len(ahead):
            return np.zeros(2)
        remainder = self._history.sample(ahead - lag)
        remainder = self._short(remainder - expansion.state(*self._flow(theta, psi, ahead - lag)))
        kicks = impulses.gains[entries][:, which] * remainder[operator.columns[entries]]
        gradients = self._gradients(theta, psi, ahead + _AFTER / expansion.omega)
        total: Array = (gradients[:, operator.coupling.rows[entries]] * kicks).sum(axis=(1, 2))
        return total

    def _jacobian(self, theta: float, psi: Any, times: Array) -> Array:
        system = self._system
        lags, which = np.unique(system.delays.tap_lags, return_inverse=True)
        states = self._expansion.state(*self._flow(theta, psi, times - lags[:, None]))
        return system.evaluate("jacobian", states[system.delays.taps.states, which])

    def _gradients(self, theta: float, psi: Any, times: Array) -> Array:
        """The two adjoint solutions, Z and exp(-mu t) I: (2, m, len(times))."""
        expansion, point = self._expansion, self._flow(theta, psi, times)
        amplitude = expansion.amplitude_gradient(*point)
        phase = expansion.phase_gradient(*point)
        return np.stack([phase, amplitude * np.exp(-expansion.mode.exponent * times)])

    def _flow(self, theta: float, psi: Any, times: Array) -> tuple[Array, Array]:
        expansion = self._expansion
        return theta + expansion.omega * times, psi * np.exp(expansion.mode.exponent * times)

    def _edges(self, breaks: Any) -> Array:
        """About one panel to each of the shortest waves, and an edge at each delay and break."""
        longest, expansion = self._lags[-1], self._expansion
        harmonics = expansion.harmonics
        if not expansion.solution.is_smooth:
            harmonics = min(harmonics, _MOST_WAVES_WITH_KINKS)
        count = _LEAST_PANELS + int(harmonics * longest / expansion.solution.cycle.period)
        jumps = real_array([] if breaks is None else breaks, "`breaks`").ravel()
        inner = jumps[(-longest < jumps) & (jumps < 0)]
        return np.unique(np.concatenate([np.linspace(-longest, 0, count + 1), -self._lags, inner]))


def _newton(segment: Past, point: Array) -> Array:
    for _ in range(_STEPS):
        defect = segment.defect(point)
        nearby = [segment.defect(point + _DIFFERENCE * unit) for unit in np.eye(len(point))]
        jacobian = (defect - np.array(nearby)).T / _DIFFERENCE
        # On the cycle this matrix is the identity. Past a fold, the root is some other point's.
        if not np.isfinite(jacobian).all() or np.linalg.det(jacobian) <= 0:
            break
        step = np.linalg.solve(jacobian, defect)
        size = np.abs(step).max()
        point = point + step * _LONGEST_STEP / max(size, _LONGEST_STEP)
        if size < 1e3 * _SETTLED:
            return point
    raise ConvergenceError(
        "The history is too far from the cycle for its phase and amplitude to be read off. "
        "Run ddehb.simulate from it for a while, and read them off that trajectory."
    )

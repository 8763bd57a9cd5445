"""The times at which steps must end: jumps that are known ahead, and their delayed echoes."""

import math

import numpy as np

from ddehb.runtime.stepping.history import History
from ddehb.runtime.support.arrays import EPS, Array

# A jump comes back after each delay, one derivative higher. Past this the methods do not feel it.
JUMP_ORDERS = 5
NEUTRAL_ORDERS = 64  # in a delayed derivative it comes back as it was, and only shrinks
MOST_ECHOES = 2000  # with many delays, step control is cheaper than tracking every sum of them
_MOST_LAGS = 200  # with more, a rough run leaves even the first echoes of t = 0 to step control
_STEPS_PER_PERIOD = 8  # at the least, lest a solution at rest step over whole cycles of a forcing
_FIRST_SPAN, _LONGEST_SPAN = 16.37, 4096.37  # periods; not whole, as landmarks tend to be


class Schedule:
    """`stops` are complete up to the `horizon`, which `extend` moves on."""

    def __init__(self, history: History, breaks: Array, lags: Array, is_rough: bool) -> None:
        system, self._epoch, self._lags = history.system, history.epoch, lags
        self._orders = NEUTRAL_ORDERS if system.delays.is_neutral else JUMP_ORDERS
        is_faint = is_rough and len(lags) > _MOST_LAGS and not system.delays.is_neutral
        self.stops = self._with_echoes(breaks if is_faint else np.append(breaks, 0.0))
        clock = system.clock
        acts_early = clock and not system.is_final and (clock.is_periodic or clock.is_transient)
        self._clock = clock if system.is_forced or acts_early else None
        self._period = self._clock.shortest_period if self._clock else math.inf
        self._span, self.horizon = _FIRST_SPAN, 0.0 if self._clock else math.inf

    @property
    def longest_step(self) -> float:
        return self._period / _STEPS_PER_PERIOD

    def extend(self, until: float) -> None:
        assert self._clock
        start, self.horizon = self.horizon, min(until, self.horizon + self._span * self._period)
        marks = self._clock.landmarks(self._epoch + start, self._epoch + self.horizon) - self._epoch
        stops = _distinct(np.append(self.stops, self._with_echoes(marks)))
        self.stops, self._span = stops[stops > start], min(4 * self._span, _LONGEST_SPAN)

    def _with_echoes(self, jumps: Array) -> Array:
        found = latest = jumps
        for order in range(self._orders if len(self._lags) else 0):
            if order > 0 and len(latest) * len(self._lags) > MOST_ECHOES + 4 * len(jumps):
                break
            latest = _distinct((latest[:, None] + self._lags).ravel())
            found = np.append(found, latest)
        return _distinct(found)


def _distinct(times: Array) -> Array:
    """The positive ones, in order. The same sum in another order differs by rounding."""
    times = np.sort(times[times > 0])
    distinct: Array = times[np.diff(times, prepend=0) > 4 * EPS * times]
    return distinct

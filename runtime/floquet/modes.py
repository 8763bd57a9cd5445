"""Floquet modes from multipliers: pairs, repeated exponents, and where their curves come from."""

import cmath
import math
import sys
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ddehb.runtime.discretisation.basis import Approximation
from ddehb.runtime.floquet.eigenspace import Eigenspace
from ddehb.runtime.floquet.multipliers import Multipliers
from ddehb.runtime.orbit.resolved import ResolvedOrbit
from ddehb.runtime.support.arguments import whole_number
from ddehb.runtime.support.arrays import TINY
from ddehb.runtime.support.defaults import Default

MOST_COUNT = 2000
_LARGEST_LOG = math.log(sys.float_info.max)
_SAME = 4  # errors within which two multipliers are one


class ModeCurves(Protocol):
    """Where a mode's curves come from. Either method may raise PrecisionError."""

    def eigenfunction(self, index: int) -> Approximation: ...

    def response(self, index: int) -> Approximation: ...


class FloquetMode(NamedTuple):
    """`exponent` and `multiplier` are floats when they are real. `error` is relative."""

    exponent: complex
    multiplier: complex
    error: float
    curves: ModeCurves
    copy: int  # among the modes of a repeated exponent
    is_conjugate: bool  # whether this is the second of a pair, whose curves are the first's

    @property
    def is_pair(self) -> bool:
        """Whether it has a conjugate partner. A negative multiplier has none."""
        return isinstance(self.multiplier, complex)

    def eigenfunction(self) -> Approximation:
        return self._oriented(self.curves.eigenfunction(self.copy))

    def response(self) -> Approximation:
        return self._oriented(self.curves.response(self.copy))

    def _oriented(self, curve: Approximation) -> Approximation:
        return curve._replace(series=curve.series.conjugate()) if self.is_conjugate else curve


def read_count(count: object) -> int:
    """A user's `count`, which stays a `Default` if it is one."""
    return count if isinstance(count, Default) else whole_number(count, "count", MOST_COUNT)


def leading_modes(orbit: ResolvedOrbit, found: Multipliers, count: int) -> list[FloquetMode]:
    """The first `count` modes, and one more if that completes a pair."""
    modes: list[FloquetMode] = []
    for group in _groups(orbit, found):
        if len(modes) >= count:
            break
        modes += group
    return modes


def _groups(orbit: ResolvedOrbit, found: Multipliers) -> Iterator[list[FloquetMode]]:
    """Single modes and conjugate pairs, in order. Equal exponents share one eigenspace."""
    logs, errors = found.logs.tolist(), found.errors.tolist()
    logs = [_on_axis(log, error) for log, error in zip(logs, errors, strict=True)]
    waiting = [j for j, log in enumerate(logs) if log.imag >= 0]
    while waiting:
        head = waiting[0]
        equal = [j for j in waiting if _same(logs[j], logs[head], errors[j] + errors[head])]
        waiting = [j for j in waiting if j not in equal]
        log = sum(logs[j].real for j in equal) / len(equal) + 1j * logs[head].imag
        error = max(errors[j] + abs(logs[j] - log) for j in equal)
        mu, multiplier = _exponent_and_multiplier(log, orbit)
        space = Eigenspace(orbit, mu, error / orbit.cycle.period, len(equal), found.envelopes[head])
        relative = error / max(abs(log), TINY)
        for index in range(len(equal)):
            group = [FloquetMode(mu, multiplier, relative, space, index, False)]
            if isinstance(multiplier, complex):
                group.append(
                    FloquetMode(
                        mu.conjugate(), multiplier.conjugate(), relative, space, index, True
                    )
                )
            yield group


def _on_axis(log: complex, error: float) -> complex:
    """Rounding can split a repeated real multiplier into a complex pair; this rejoins it."""
    for angle in (0.0, np.pi):
        if abs(abs(log.imag) - angle) <= _SAME * error:
            return complex(log.real, angle)
    return log


def _same(first: complex, second: complex, error: float) -> bool:
    return abs(first - second) <= _SAME * error and (first.imag % np.pi == 0) == (
        second.imag % np.pi == 0
    )


def _exponent_and_multiplier(log: complex, orbit: ResolvedOrbit) -> tuple[complex, complex]:
    rate = log.real / orbit.cycle.period
    size = math.exp(log.real) if log.real < _LARGEST_LOG else math.inf
    if log.imag == 0:
        return rate, size
    if log.imag == np.pi:
        return complex(rate, orbit.cycle.omega / 2), -size
    return log / orbit.cycle.period, size * cmath.exp(1j * log.imag)

"""The averaged model of two oscillators, with its coupling delay, and the zeros of its drift."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ddehb.runtime.coupling.pair_averages import Averages
from ddehb.runtime.discretisation.fourier.series import evaluate
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError

_SHORT = 1e-5  # delay times rate: below this, one term in the delay is as good as collocation
_LEAST_NODES, _MOST_NODES = 20, 200
Drift = Callable[[Array], Array]

_POINTS_PER_HARMONIC = 8
_LOCATED = 1e-12  # radians, for a zero
_NEAR_ENDS = 0.5 ** np.arange(1, 16)  # of a cell: a pitchfork puts zeros this close to 0 and pi


class Balance(NamedTuple):
    """The pair held at phase differences (k,), with its amplitudes at rest."""

    arguments: Array  # (2, k): of each oscillator's averages
    amplitudes: Array  # (2, k, parts)
    shifts: Array  # (2, k): each oscillator's frequency less omega


class Pair:
    def __init__(self, averages: Averages, strength: float, delay: float) -> None:
        terms = strength * averages.terms
        terms[:, 1] += strength * terms[:, 0]
        self._terms, self._linear, self._delay = terms[:, 1:], averages.linear, delay
        self._parts = len(averages.linear)
        self.harmonics = terms.shape[-1] - 1
        self.size = float(2 * np.abs(self._terms[0]).sum())  # bounds the rate of either phase
        self.doubt = averages.error * self.size

    def drift(self, phi: Array) -> Array:
        """The rate of the phase difference, which vanishes at a locked state."""
        shifts = self.balance(phi).shifts
        drift: Array = shifts[1] - shifts[0]
        return drift

    def balance(self, phi: Array) -> Balance:
        """With a delay the common frequency enters the arguments: Newton's method finds it."""
        shift = np.zeros_like(phi)
        balance = self._at(phi, shift)
        if self._delay == 0 or self.size == 0:
            return balance
        offset = 1e-6 / max(self._delay, 1 / self.size)
        for _ in range(30):
            mean = balance.shifts.mean(axis=0)
            slope = (self._at(phi, shift + offset).shifts.mean(axis=0) - mean) / offset
            if (np.abs(mean - shift) <= 1e-12 * (self.size + np.abs(mean))).all():
                return balance
            shift = shift + (mean - shift) / (1 - slope)
            if not np.isfinite(shift).all():
                break
            balance = self._at(phi, shift)
        raise ConvergenceError(
            "The pair has no single frequency at this strength and coupling delay. Lower the "
            "strength, or write both oscillators into one model and use find_orbit."
        )

    def leading_exponent(self, balance: Balance) -> complex:
        """Of the one locked state in `balance`, without the trivial zero."""
        exponents = _exponents(*self._linearised(balance), self._delay)
        exponents = np.delete(exponents, np.abs(exponents).argmin())
        leading = complex(exponents[exponents.real.argmax()])
        return complex(leading.real, abs(leading.imag)) if leading.imag else leading.real

    def _at(self, phi: Array, shift: Array) -> Balance:
        arguments, parts = np.stack([phi, -phi]) - shift * self._delay, self._parts
        table = _evaluate(self._terms, arguments)
        drive, own, other = np.split(table[:, :, 1:], [1, 1 + parts], axis=-1)
        matrix = np.block([[own[0] + self._linear, other[0]], [other[1], own[1] + self._linear]])
        # Where the matrix is singular, an amplitude has no rest: the drift has a pole there.
        matrix += 1e-15 * np.abs(self._linear).max(initial=0) * np.eye(2 * parts)
        solved = np.linalg.solve(matrix, -np.concatenate(drive, axis=1))
        amplitudes = solved.reshape(len(phi), 2, parts).swapaxes(0, 1)
        return Balance(arguments, amplitudes, (table[:, :, 0] * _factors(amplitudes)).sum(axis=-1))

    def _linearised(self, balance: Balance) -> tuple[Array, Array]:
        """A and B in v' = A v(t) + B v(t - delay), for v = (theta_1, psi_1, theta_2, psi_2)."""
        width = 1 + self._parts
        table = _evaluate(self._terms, balance.arguments)[:, 0]
        slopes = _evaluate(1j * np.arange(self.harmonics + 1) * self._terms, balance.arguments)
        slopes = (slopes[:, 0] * _factors(balance.amplitudes)).sum(axis=-1, keepdims=True)
        now = np.concatenate([-slopes, table[..., 1:width]], axis=-1)
        now[:, 1:, 1:] += self._linear
        late, zero = np.concatenate([slopes, table[..., width:]], axis=-1), np.zeros((width, width))
        present = np.block([[now[0], zero], [zero, now[1]]])
        return present, np.block([[zero, late[0]], [late[1], zero]])


def _evaluate(terms: Array, arguments: Array) -> Array:
    """The table of averages at arguments (2, k): (2, k, rates, columns)."""
    values = evaluate(terms.reshape(-1, terms.shape[-1]), arguments.ravel())
    return values.T.reshape(*arguments.shape, *terms.shape[:2])


def _factors(amplitudes: Array) -> Array:
    """What multiplies the table's columns: 1, one's own amplitude, and the other's."""
    return np.concatenate([np.ones((*amplitudes.shape[:2], 1)), amplitudes, amplitudes[::-1]], -1)


def _exponents(now: Array, late: Array, delay: float) -> Array:
    """The rightmost roots of det(A + B exp(-s delay) - s), by Chebyshev collocation of the past."""
    size = len(now)
    if delay * max(np.abs(now).max(), np.abs(late).max()) < _SHORT:
        return np.linalg.eigvals(np.linalg.solve(np.eye(size) + delay * late, now + late))
    turning = np.abs(np.linalg.eigvals(now).imag).max() + np.abs(late).sum(axis=1).max()
    count = min(_LEAST_NODES + int(turning * delay), _MOST_NODES)
    nodes, unit = chebyshev.chebpts2(count)[::-1], np.eye(count)
    slopes = chebyshev.chebval(nodes, chebyshev.chebder(unit)).T
    derivative = slopes @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1)) * (2 / delay)
    generator = np.kron(derivative, np.eye(size))
    generator[:size] = np.kron(unit[0], now) + np.kron(unit[-1], late)
    return np.linalg.eigvals(generator)


class Zero(NamedTuple):
    """A zero, with the signs of the drift to either side."""

    phase: float
    before: int
    after: int


def zeros_of(drift: Drift, harmonics: int, doubt: float) -> list[Zero]:
    """The zeros on [0, pi] of an odd periodic drift.

    Values within `doubt` of zero count as zero. The list is empty if all of them are.
    """
    phases = _with_dips(drift, _grid(harmonics), doubt)
    signs = _signs(drift(phases), doubt)
    signs[[0, -1]] = 0
    if not signs.any():
        return []
    first, last = signs[signs != 0][[0, -1]].tolist()
    return [Zero(0.0, -first, first), *_inner_zeros(drift, phases, signs), Zero(np.pi, last, -last)]


def zeros_around(drift: Drift, harmonics: int, doubt: float) -> list[Zero] | None:
    """The zeros on [0, 2 pi) of any periodic drift, or None if it is zero to within `doubt`."""
    count = 2 * _POINTS_PER_HARMONIC * max(harmonics, 16)
    even = 2 * np.pi / count * np.arange(count + 1)
    start = even[np.abs(drift(even)).argmax()]  # so that no zero is near an end
    phases = _with_dips(drift, start + even, doubt)
    signs = _signs(drift(phases), doubt)
    if not (signs[0] and signs[-1]):
        return None
    zeros = _inner_zeros(drift, phases, signs)
    return sorted(zero._replace(phase=_within_a_turn(zero.phase)) for zero in zeros)


def _within_a_turn(phase: float) -> float:
    """A phase of -1e-15 is zero, and should not read as a full turn."""
    return max((phase + _LOCATED) % (2 * np.pi) - _LOCATED, 0.0)


def _signs(values: Array, doubt: float) -> Array:
    signs: Array = (np.sign(values) * (np.abs(values) > doubt)).astype(int)
    return signs


def _inner_zeros(drift: Drift, phases: Array, signs: Array) -> list[Zero]:
    """One between each two neighbouring phases at which the drift has a sign, if it has any."""
    signed, zeros = np.flatnonzero(signs), []
    lefts, rights = signed[:-1], signed[1:]
    has_zero = (signs[lefts] != signs[rights]) | (rights > lefts + 1)
    for left, right in zip(lefts[has_zero], rights[has_zero], strict=True):
        before, after = signs[[left, right]].tolist()
        if before == after:
            zeros.append(Zero(float(phases[left + 1 : right].mean()), before, after))
        else:
            zeros.append(Zero(_root(drift, phases[left], phases[right]), before, after))
    return zeros


def _grid(harmonics: int) -> Array:
    even = np.linspace(0, np.pi, _POINTS_PER_HARMONIC * max(harmonics, 16) + 1)
    return np.unique(np.concatenate([even, even[1] * _NEAR_ENDS, np.pi - even[1] * _NEAR_ENDS]))


def _with_dips(drift: Drift, phases: Array, doubt: float) -> Array:
    """Add the bottom of each dip towards zero, where a double zero or a close pair may hide."""
    from scipy.optimize import minimize_scalar

    values = drift(phases)
    left, middle, right = np.sign(values[1:-1]) * np.stack([values[:-2], values[1:-1], values[2:]])
    dips = (doubt < middle) & (middle <= np.minimum(left, right)) & (3 * middle < left + right)
    bottoms = [
        phases[j]
        + minimize_scalar(
            lambda offset, j=j: np.sign(values[j]) * drift(np.array([phases[j] + offset]))[0],
            bounds=phases[[j - 1, j + 1]] - phases[j],
            options={"xatol": 1e-10},
        ).x
        for j in np.flatnonzero(dips) + 1
    ]
    return np.union1d(phases, bottoms)


def _root(drift: Drift, left: float, right: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda phi: drift(np.array([phi]))[0], left, right, xtol=1e-14, disp=False))

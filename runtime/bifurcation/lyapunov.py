"""The first Lyapunov coefficient of a Hopf point, from the residual of a small wave.

On the centre manifold x = z q + conj(z q) + ..., and z' = i omega z + c z |z|^2. A wave of
amplitude a, with its second-order terms, leaves the first harmonic -c a^3 in the residual along the
left eigenvector. That quotient is even in a, and is extrapolated to zero. So no third derivative is
needed, and the kind of delay does not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.discretisation.fourier.basis import fourier_basis
from ddehb.runtime.equilibria.equilibrium import in_frame_at, rest_jacobian, state_at, unknowns_of
from ddehb.runtime.equilibria.hopf import Hopf
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.arrays import EPS, Array, norm

_CLEAR = (1e7, 1e4)  # times rounding error: residuals to extrapolate from, if need be the second
_AMPLIFIED = 4  # rounding error, by the extrapolation
_NOISY = 30  # times the estimate of rounding error: a residual that may be nothing else
_RATIO = 2.0  # of neighbouring amplitudes from there on
_DEPTH, _LEVELS = 5, 12  # amplitudes in one extrapolation, and in all
_ENOUGH = 2e-10  # a relative error that needs no further amplitude
_LEAST, _MOST = 1e-24, 1e30  # amplitudes, in the states' own units
_CONVERGED = 1e-3  # a larger relative error shows that the equations have no cubic expansion


class Lyapunov(NamedTuple):
    """Re c / omega, for |q| = 1. `amplitude` is the least that it was extrapolated from."""

    value: float
    error: float
    amplitude: float = 0.0
    relative_error: float = math.nan  # of the complex c

    @property
    def sign(self) -> int:
        """Zero if the error leaves it open."""
        return (self.value > self.error) - (self.value < -self.error)


UNDEFINED = Lyapunov(math.nan, math.nan)


def first_lyapunov(hopf: Hopf, amplitude: float = 0.0) -> Lyapunov:
    """At a multiple point it is that of the standing wave. It is NaN at a pole or on a kink."""
    try:
        wave = _Wave(hopf)
    except np.linalg.LinAlgError:
        return UNDEFINED
    if amplitude:
        return _extrapolated(wave, amplitude)
    for clear in _CLEAR:
        amplitude, noise = _first_clear(wave, clear)
        found = _extrapolated(wave, amplitude) if amplitude < _MOST else UNDEFINED
        if found is not UNDEFINED:
            return found
        if noise is not None:  # linear, at least as far as the nearest kink
            return Lyapunov(0.0, noise / hopf.omega)
    return UNDEFINED


def _first_clear(wave: "_Wave", clear: float) -> tuple[float, float | None]:
    """The amplitude at which the residual stands out, and the rounding error just before that.

    The second is None if the residual was more than rounding error there.
    """
    amplitude, floor = wave.least_amplitude, None
    while amplitude < _MOST:
        cubic, noise = wave.cubic(amplitude)
        if not abs(cubic) < clear * noise / _RATIO**3:
            break
        floor = _NOISY * noise if abs(cubic) < _NOISY * noise else None
        amplitude *= max(_RATIO, (clear * noise / max(abs(cubic), noise)) ** (1 / 3))
    return amplitude, floor


def _extrapolated(wave: "_Wave", first: float) -> Lyapunov:
    """From ever larger amplitudes, until the terms of higher order take over."""
    squares: list[float] = []
    noises: list[float] = []
    sizes: list[float] = []
    row: list[complex] = []
    best, least, found = 0j, math.inf, UNDEFINED
    for amplitude in (first * _RATIO ** np.arange(_LEVELS)).tolist():
        cubic, noise = wave.cubic(amplitude)
        squares, noises, sizes = [amplitude**2, *squares], [noise, *noises], [abs(cubic), *sizes]
        row, errors = _neville(cubic, row, squares, noises)
        if len(row) == 1:
            continue
        depth = 1 + int(np.argmin(errors[1:]))
        if not errors[depth] < least:
            if len(squares) > _DEPTH or not np.isfinite(cubic):  # a low order may agree by chance
                break
            continue
        best, least = row[depth], errors[depth]
        if least < _CONVERGED * sizes[depth]:
            value, start = best.real / wave.omega, math.sqrt(squares[depth])
            found = Lyapunov(value, least / wave.omega, start, least / (abs(best) or least))
        if least < _ENOUGH * abs(best):
            break
    return found


def _neville(
    value: complex, before: list[complex], squares: list[float], noises: list[float]
) -> tuple[list[complex], list[float]]:
    """The extrapolations to zero from the latest one, two or more amplitudes, and their errors."""
    row, errors = [value], [math.inf]
    for k, earlier in enumerate(before[: _DEPTH - 1], 1):
        change = (earlier - row[-1]) * squares[0] / (squares[0] - squares[k])
        row.append(row[-1] + change)
        errors.append(abs(row[-1] - earlier) + _AMPLIFIED * noises[k])
    return row, errors


class _Wave:
    def __init__(self, hopf: Hopf) -> None:
        self._system, self.omega, self._state = hopf.system, hopf.omega, hopf.state
        linear, count = hopf.system.delays.characteristic(hopf.state), hopf.multiplicity
        matrices, slopes = linear.at(1j * hopf.omega * np.arange(3))
        vector, units = linear.eigenvector(1j * hopf.omega, count), linear.units
        self._q = q = vector / norm(vector)
        left, _, right = np.linalg.svd(matrices[1])
        left, right = left[:, -count:].conj().T, right[-count:].conj().T
        projector = right @ np.linalg.solve(left @ slopes[1] @ right, left)
        self._p = (q / units).conj() @ projector / norm(q / units) ** 2 / units
        matrices = matrices * units[:, None] / units
        self._linear = complex(self._p @ matrices[1] @ q)  # what is left of zero
        self._mean_response = np.linalg.inv(rest_jacobian(hopf.system, hopf.state))
        self._second_response = np.linalg.inv(matrices[2])
        self._rest = hopf.system.rates_at_rest(hopf.state)
        gains = EPS * np.abs(self._p) @ (np.abs(matrices[:2]).sum(0) + hopf.omega * np.eye(len(q)))
        self._noise = float(gains @ np.abs(hopf.state)), float(gains @ np.abs(q))

    @property
    def least_amplitude(self) -> float:
        """Where the wave starts to stand out from the rounding of the equilibrium."""
        return max(1e3 * EPS * self._noise[0] / self._noise[1], _LEAST)

    def cubic(self, amplitude: float) -> tuple[complex, float]:
        """c, but for terms in the amplitude's square, and its rounding error."""
        system, basis = self._system, fourier_basis(3)
        terms = np.zeros((system.size, basis.size), complex)
        terms[:, 0], terms[:, 1] = self._state, amplitude * self._q
        residual = self._residual(Series(basis, terms))
        unknowns = unknowns_of(system, self._state)
        unknowns = unknowns + self._mean_response @ (residual[:, 0].real + self._rest)
        terms[:, 0], terms[:, 2] = (
            state_at(system, unknowns),
            -self._second_response @ residual[:, 2],
        )
        first = self._p @ self._residual(Series(basis, terms), unknowns)[:, 1]
        noise = self._noise[0] + amplitude * self._noise[1] + EPS * float(abs(first))
        return complex(amplitude * self._linear - first) / amplitude**3, noise / amplitude**3

    def _residual(self, series: Series, unknowns: Array | None = None) -> Array:
        system = self._system if unknowns is None else in_frame_at(self._system, unknowns)
        return Cycle(system, self.omega, series, np.ones(system.size)).residual()

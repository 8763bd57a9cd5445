"""M(mu) and its adjoint for delays that are no constant shifts, each read through a `Channel`.

The adjoint is the exact transpose. Its harmonic p pairs with harmonic -p, which reversing omega
accounts for, so both use the same factors. The values may be on more nodes than the basis has.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy.fft

from ddehb.runtime.discretisation import _loops
from ddehb.runtime.discretisation.basis import Basis, Linearisation
from ddehb.runtime.discretisation.coupling import Channel, Coupling, Taps
from ddehb.runtime.discretisation.fourier.grid import Grid
from ddehb.runtime.discretisation.fourier.operator import FourierOperator
from ddehb.runtime.discretisation.fourier.series import (
    evaluate,
    real_and_imaginary,
    transposed_evaluation,
    two_sided,
)
from ddehb.runtime.support.arrays import Array, Indices


class ChannelOperator(FourierOperator):
    def __init__(self, basis: Basis, grid: Grid, equation: Linearisation) -> None:
        n = equation.values.shape[1]
        super().__init__(basis, grid if n == grid.n else Grid(grid.M, grid.real, n), equation)
        assert equation.channels
        self._nodes = 2 * np.pi / n * np.arange(n)
        self._channels_at = equation.channels
        self._forward, self._values = equation.coupling, equation.values
        delays = equation.coupling.taps.delays
        self._members = {k: np.flatnonzero(delays == k) for k in sorted(set(delays.tolist()))}

    def taps(self, coefficients: Array, weights: Array | None) -> Array:
        tapped = self._read(coefficients, self._channels)
        return tapped if weights is None else tapped * weights[self._forward.taps.delays, None]

    def derivative(self, coefficients: Array) -> Array:
        return coefficients + self._through(coefficients, self._slopes)

    def _through(self, coefficients: Array, channels: Mapping[int, Channel]) -> Array:
        (_, rows, sources), tapped = self._forward, self._read(coefficients, channels)
        total = _loops.accumulate(rows, sources, self._values, tapped.view(float), len(self.scales))
        return self.grid.from_samples(total.view(tapped.dtype))

    @cached_property
    def _channels(self) -> Mapping[int, Channel]:
        return self._channels_at(self.rates, False)

    @cached_property
    def _slopes(self) -> Mapping[int, Channel]:
        """Minus their derivatives by mu."""
        return self._channels_at(self.rates, True)

    def _read(self, coefficients: Array, channels: Mapping[int, Channel]) -> Array:
        grid, states = self.grid, self._forward.taps.states
        tapped = np.empty((len(states), grid.n), float if grid.real else complex)
        for index, taps in self._members.items():
            before, lags, gains, after = channels[index]
            terms = coefficients[states[taps]] * before
            values = grid.samples(terms) if lags is None else self._at(terms, self._phases(lags))
            values = values if gains is None else values * gains
            tapped[taps] = (
                values if after is None else grid.samples(grid.from_samples(values) * after)
            )
        return tapped

    def _phases(self, lags: Array) -> Array:
        phases: Array = self._nodes - abs(self.omega) * lags
        return phases

    def _at(self, terms: Array, phases: Array) -> Array:
        if self.grid.real:
            return evaluate(terms, phases)
        parts = evaluate(real_and_imaginary(terms), phases)
        values: Array = parts[: len(terms)] + 1j * parts[len(terms) :]
        return values

    @cached_property
    def inverse_diagonal(self) -> Array:
        """With every term by which a state reads itself, since a delayed rate never fades."""
        diagonal = np.tile(self.rates, (len(self.scales), 1))
        taps, rows, sources = self._forward
        for entry in np.flatnonzero(rows == taps.states[sources]):
            before, lags, gains, _ = self._channels[taps.delays[sources[entry]]]
            if lags is None and gains is None:
                diagonal[rows[entry]] -= self._values[entry].mean() * before
        inverse: Array = abs(self.omega) / diagonal
        return inverse

    def lags_at(self, delay: int, shares: Array) -> Array:
        if (lags := self._channels[delay].lags) is None:
            return super().lags_at(delay, shares)
        return np.interp(2 * np.pi * shares, self._nodes, lags, period=2 * np.pi)

    def subtract_blocks(self, out: Array, corners: Indices, stride: int, low: Grid) -> None:
        blocks = self._blocks(low) * (self.balance / abs(self.omega))[:, None, None]
        if low.real:
            upper, lower = blocks[:, low.M :, low.M :], blocks[:, low.M :, low.M :: -1].copy()
            lower[..., 0] = 0
            parts = np.stack([upper + lower, 1j * (upper - lower)], axis=-1)
            parts[..., 0, 1] = 0
            blocks = np.stack([parts.real, parts.imag], axis=2).reshape(
                len(blocks), 2 * low.size, -1
            )
            blocks[:, 1] = 0
        places = (stride * np.arange(blocks.shape[1])[:, None] + np.arange(blocks.shape[1])).ravel()
        for corner, block in zip(corners.tolist(), blocks, strict=True):
            out[corner + places] -= block.ravel()

    def _blocks(self, low: Grid) -> Array:
        """Each entry's part of M(mu) on harmonics -M..M, on as few nodes as those need."""
        grid = self.grid
        skip = next(k for k in range(max(grid.M // (2 * low.M), 1), 0, -1) if grid.n % k == 0)
        harmonics, n = np.arange(-low.M, low.M + 1), grid.n // skip
        waves = {}
        for index in self._members:
            before, lags, gains, after = self._channels[index]
            phases = self._nodes if lags is None else self._phases(lags)
            wave = _waves(phases[::skip], low.M) * self._forward_factors(before, low.M)[:, None]
            wave = wave if gains is None else wave * gains[::skip]
            if after is not None:
                M, factors = min(grid.M, (n - 1) // 2), np.zeros(n, complex)
                factors[np.arange(-M, M + 1)] = self._forward_factors(after, M)
                wave = scipy.fft.ifft(scipy.fft.fft(wave) * factors)
            waves[index] = wave
        delays = self._forward.taps.delays[self._forward.sources].tolist()
        products = np.array([waves[k] for k in delays]).reshape(len(delays), -1, n)
        products *= self._values[:, None, ::skip]
        blocks: Array = scipy.fft.fft(products, norm="forward", overwrite_x=True)[..., harmonics]
        return blocks.swapaxes(1, 2)

    def _forward_factors(self, factors: Array, M: int) -> Array:
        whole = two_sided(factors[: M + 1]) if self.grid.real else factors
        middle = len(whole) // 2
        return whole[middle - M : middle + M + 1][:: 1 if self.omega > 0 else -1]


class ChannelAdjoint(ChannelOperator):
    """Its `coupling` and `values` are a stand-in, as if each channel were a shift by its lag."""

    def __init__(self, basis: Basis, grid: Grid, equation: Linearisation) -> None:
        super().__init__(basis, grid, equation)
        taps, rows, sources = equation.coupling
        own = Taps(rows, taps.delays[sources])
        self.coupling = Coupling(own, taps.states[sources], np.arange(len(rows)))
        self.values, grid = np.empty_like(equation.values), self.grid
        for index in self._members:
            later = self._nodes - self.omega * self.lags_at(index, np.arange(grid.n) / grid.n)
            stretch = np.diff(later, append=later[0] + 2 * np.pi) * (grid.n / (2 * np.pi))
            for entry in np.flatnonzero(own.delays == index):
                values = np.interp(later, self._nodes, equation.values[entry], period=2 * np.pi)
                self.values[entry] = values * stretch

    def lags_at(self, delay: int, shares: Array) -> Array:
        """To the time at which each is read, or the first such."""
        if (lags := self._channels[delay].lags) is None:
            return super().lags_at(delay, shares)
        read = np.maximum.accumulate(self._phases(lags))
        return np.interp(2 * np.pi * shares, read, lags, period=2 * np.pi)

    def coupled(self, coefficients: Array, weights: Array | None = None) -> Array:
        assert weights is None
        return self._through(coefficients, self._channels)

    def _through(self, coefficients: Array, channels: Mapping[int, Channel]) -> Array:
        (taps, rows, sources), grid = self._forward, self.grid
        own = grid.samples(coefficients)
        heard = _loops.accumulate(sources, rows, self._values, own.view(float), len(taps.states))
        total = np.zeros((len(self.scales), grid.size), complex)
        for index, members in self._members.items():
            before, lags, gains, after = channels[index]
            values = heard.view(own.dtype)[members]
            values = values if after is None else grid.samples(grid.from_samples(values) * after)
            values = values if gains is None else values * gains
            terms = grid.from_samples(values) if lags is None else self._spread(values, lags)
            total[taps.states[members]] += terms * before
        return total

    def _spread(self, values: Array, lags: Array) -> Array:
        phases, M = self._phases(lags), self.grid.M
        if self.grid.real:
            return transposed_evaluation(values, phases, M)
        parts = two_sided(transposed_evaluation(np.vstack([values.real, values.imag]), phases, M))
        terms: Array = parts[: len(values)] + 1j * parts[len(values) :]
        return terms

    def _blocks(self, low: Grid) -> Array:
        return super()._blocks(low)[:, ::-1, ::-1].swapaxes(1, 2)


def _waves(phases: Array, M: int) -> Array:
    """exp(i p phase) for p = -M..M, with shape (2M + 1, phases)."""
    upper = np.cumprod(np.broadcast_to(np.exp(1j * phases), (M, len(phases))), axis=0)
    return np.concatenate([upper[::-1].conj(), np.ones((1, len(phases))), upper])

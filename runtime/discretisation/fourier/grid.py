"""The transforms between Fourier terms and values at equally spaced phases."""

from functools import cached_property

import numpy as np
import scipy.fft

from ddehb.runtime.discretisation.fourier.series import fft_workers, to_samples, to_terms
from ddehb.runtime.support.arrays import Array, frozen

_MATRIX_HARMONICS = 40  # up to here a product with the Fourier matrix beats the FFT's overhead


class Grid:
    """M harmonics, and a grid of n >= 2M + 1 phases on which the FFT is fast."""

    def __init__(self, M: int, real: bool, n: int | None = None) -> None:
        self.M, self.real = M, real
        # A little padding is nearly free, and keeps products from aliasing at small M.
        self.n: int = n or scipy.fft.next_fast_len(2 * M + min(M, 64) + 8, real=True)
        self.size = M + 1 if real else 2 * M + 1

    @cached_property
    def harmonics(self) -> Array:
        return frozen(np.arange(0 if self.real else -self.M, self.M + 1.0))

    def samples(self, terms: Array) -> Array:
        """Values on the grid, (..., n), of a series with at most M harmonics."""
        if self.real and self.M <= _MATRIX_HARMONICS:
            parts = np.ascontiguousarray(terms).view(float)
            sums: Array = parts @ self._waves[0][: parts.shape[-1]]
            return sums
        if self.real:
            return to_samples(terms, self.n)
        M = terms.shape[-1] // 2
        spread = np.zeros((*terms.shape[:-1], self.n), complex)
        spread[..., : M + 1], spread[..., self.n - M :] = terms[..., M:], terms[..., :M]
        values: Array = scipy.fft.ifft(
            spread, norm="forward", overwrite_x=True, workers=fft_workers(self.n)
        )
        return values

    def from_samples(self, samples: Array) -> Array:
        """The first M harmonics of values on the grid."""
        if self.real and self.M <= _MATRIX_HARMONICS:
            parts: Array = samples @ self._waves[1]
            return parts.view(complex)
        if self.real:
            return to_terms(samples)[..., : self.M + 1]
        spread = scipy.fft.fft(samples, norm="forward", workers=fft_workers(self.n))
        return np.concatenate([spread[..., self.n - self.M :], spread[..., : self.M + 1]], axis=-1)

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        """The paper's S and its inverse, for the real and imaginary parts of the terms."""
        turns = np.outer(np.arange(self.n), np.arange(self.M + 1)) % self.n
        inverse = np.exp(-2j * np.pi * np.fft.fftfreq(self.n))[turns].view(float)
        forward = 2 * inverse.T
        forward[0] = 1
        return np.ascontiguousarray(forward), inverse / self.n

    def resized(self, terms: Array) -> Array:
        """A series of the same kind, cut or padded with zeros to M harmonics."""
        extra = terms.shape[-1] - self.size
        if extra >= 0:
            return terms[..., self.within(terms.shape[-1])]
        padded = np.zeros((*terms.shape[:-1], self.size), complex)
        start = 0 if self.real else -extra // 2
        padded[..., start : start + terms.shape[-1]] = terms
        return padded

    def within(self, length: int) -> slice:
        """Where this grid's harmonics sit in a longer series."""
        start = 0 if self.real else length // 2 - self.M
        return slice(start, start + self.size)

    def pairings(self, left: Array, right: Array) -> Array:
        """mean(left_i^T right_j) over a period, with no conjugate, for stacks (count, m, terms)."""
        if self.real:
            weighted = 2 * left.conj()
            weighted[..., 0] /= 2
        else:
            weighted = left[..., ::-1]
        products: Array = weighted.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        return products.real if self.real else products

    def magnitudes(self, terms: Array) -> Array:
        """The most that each of the harmonics 0..M adds to |u|."""
        sizes: Array = np.abs(terms)
        return 2 * sizes if self.real else sizes[..., self.M :] + sizes[..., self.M :: -1]

    def flat(self, terms: Array) -> Array:
        """Terms (..., m, size) as vectors: real ones for a real series, with Im c_0 a dummy."""
        terms = np.ascontiguousarray(terms)
        return (terms.view(float) if self.real else terms).reshape(*terms.shape[:-2], -1)

    def unflat(self, vector: Array) -> Array:
        return vector.view(complex).reshape(-1, self.size)

"""The linearised operator on Fourier terms, where a delay is a factor on each harmonic."""

from functools import cached_property

import numpy as np

from ddehb.runtime.discretisation import _loops
from ddehb.runtime.discretisation.basis import Basis, Linearisation, Operator
from ddehb.runtime.discretisation.fourier.grid import Grid
from ddehb.runtime.discretisation.fourier.series import (
    shift_factors,
    tap_terms,
    to_terms,
    two_sided,
)
from ddehb.runtime.support.arrays import Array, Indices


class FourierOperator(Operator):
    def __init__(self, basis: Basis, grid: Grid, equation: Linearisation) -> None:
        super().__init__(basis, equation)
        self.grid = grid
        self.rates: Array = self.mu + 1j * self.omega * grid.harmonics

    @cached_property
    def factors(self) -> Array:
        return shift_factors(self.lags, self.rates)

    def own_rate(self, coefficients: Array) -> Array:
        return self.rates * coefficients

    def taps(self, coefficients: Array, weights: Array | None) -> Array:
        factors = self.factors if weights is None else weights[:, None] * self.factors
        return self.grid.samples(tap_terms(coefficients, self.coupling.taps, factors))

    @cached_property
    def inverse_diagonal(self) -> Array:
        """Of M(mu) / |omega|, with each state's own undelayed entry at its mean."""
        own = (self.coupling.rows == self.columns) & (self.entry_delays == 0)
        means = np.bincount(self.coupling.rows, self.values.mean(axis=1) * own, len(self.scales))
        return abs(self.omega) / (self.rates - means[:, None])

    def lags_at(self, delay: int, shares: Array) -> Array:
        """One delay's lag at some shares of the period."""
        return np.full(len(shares), self.lags[delay])

    def subtract_blocks(self, out: Array, corners: Indices, stride: int, low: Grid) -> None:
        """Each entry's part of M(mu) / |omega| on the low harmonics, in units of the scales.

        The blocks lie in a flat array as for `_loops.subtract_toeplitz`.
        """
        spectra = _spectra(self.values, 2 * low.M) * (self.balance / abs(self.omega))[:, None]
        factors = np.ascontiguousarray(self.factors[:, low.within(len(self.rates))])
        parts = spectra.view(float), factors.view(float)
        _loops.subtract_toeplitz(
            out.view(float), corners, stride, *parts, self.entry_delays, low.real
        )


def _spectra(values: Array, reach: int) -> Array:
    """Harmonics -reach..reach of sampled entries, aliased just as the grid aliases them."""
    n, terms = values.shape[1], to_terms(values)
    if reach > n // 2:
        terms = np.concatenate([terms, terms[:, (n - 1) // 2 : n - reach - 1 : -1].conj()], axis=1)
    return two_sided(terms[:, : reach + 1])

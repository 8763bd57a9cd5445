"""The linearised operator on Fourier terms, where a delay is a factor on each harmonic."""

from functools import cached_property

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Linearisation, Operator
from ddehb.runtime.discretisation.fourier.grid import Grid
from ddehb.runtime.discretisation.fourier.series import shift_factors, tap_terms
from ddehb.runtime.support.arrays import Array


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

"""The second derivative of F along a cycle, applied to Floquet solutions exp(rate t) u(t)."""

from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Series
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import DomainError


class Wave(NamedTuple):
    """exp(rate t) u(t), for a periodic u."""

    series: Series
    rate: complex

    def conjugate(self) -> "Wave":
        return Wave(self.series.conjugate(), self.rate.conjugate())


class Curvature:
    """D2F at the nodes of a basis that resolves the cycle."""

    def __init__(self, cycle: Cycle, basis: Basis) -> None:
        self._system, self._basis = cycle.system, basis
        self._omega = cycle.omega
        values = self._system.evaluate("hessian", cycle.arguments_on(basis))
        if not np.isfinite(values).all():
            raise DomainError(
                "The model's second derivatives are not finite everywhere on the orbit, so it has "
                "no second-order reduction. Use order=1."
            )
        upper = list(zip(self._system.description.hessian, values, strict=True))
        self._entries = upper + [((row, b, a), value) for (row, a, b), value in upper if a != b]

    def taps(self, wave: Wave) -> Array:
        """exp(-rate tau) u(t - tau) for each tap, at the nodes: (taps, n)."""
        return self._system.delays.sample(wave.series, self._omega, self._basis, wave.rate)

    def forward(self, first: Array, second: Array) -> Array:
        """The coefficients of D2F[first, second], for two sets of taps."""
        total = np.zeros((self._system.size, first.shape[1]), first.dtype)
        for (row, a, b), value in self._entries:
            total[row] += value * first[a] * second[b]
        return self._basis.from_samples(total)

    def adjoint(self, response: Series, taps: Array, rate: complex) -> Array:
        """Those of sum_k exp(-rate tau_k) (B_k^T response)(t + tau_k), B_k = D_k DF[taps]."""
        basis, total = self._basis, np.zeros_like(taps)
        weights = basis.samples(basis.fit(response))
        for (row, a, b), value in self._entries:
            total[a] += value * weights[row] * taps[b]
        series = Series(basis, basis.from_samples(total))
        return self._system.delays.transposed(series, self._omega, rate)

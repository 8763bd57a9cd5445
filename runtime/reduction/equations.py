"""The linear equations of the second-order curves, each on a basis of the solver's choice."""

from collections.abc import Callable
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
    """D2F at the nodes of a basis that resolves the cycle, applied to Floquet solutions."""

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


class FirstOrder(NamedTuple):
    """What the equations are made of."""

    cycle: Cycle
    rho: Wave
    z: Series
    q: Series


class Equation(NamedTuple):
    """M(rate) u = source, or the same with the adjoint.

    If the operator is singular, u + excess(u) null is also a solution, and u - excess(u) null is
    the one that is wanted.
    """

    rate: complex
    source: Array
    null: Array | None = None
    excess: Callable[[Array], complex] | None = None


def state_squared(first: FirstOrder, basis: Basis) -> Equation:
    """M(2 mu) x_2 = D2F[rho, rho] / 2."""
    curvature = Curvature(first.cycle, basis)
    taps = curvature.taps(first.rho)
    return Equation(2 * first.rho.rate, curvature.forward(taps, taps) / 2)


def state_mixed(first: FirstOrder, basis: Basis) -> Equation:
    """M(mu + conj mu) x_mixed = D2F[rho, conj rho]."""
    curvature, mu = Curvature(first.cycle, basis), first.rho.rate
    taps = curvature.taps(first.rho)
    return Equation(mu + mu.conjugate(), curvature.forward(taps, taps.conj()))


def phase_linear(first: FirstOrder, basis: Basis) -> Equation:
    """adjoint(-mu) z_1 = B[rho]^T z_0."""
    return _response(first.cycle, basis, Wave(first.z, 0.0), first.rho)


def amplitude_mixed(first: FirstOrder, basis: Basis) -> Equation:
    """adjoint(mu - conj mu) q_mixed = B[conj rho]^T q_0."""
    return _response(first.cycle, basis, Wave(first.q, first.rho.rate), first.rho.conjugate())


def amplitude_linear(first: FirstOrder, basis: Basis) -> Equation:
    """adjoint(0) q_1 = B[rho]^T q_0, with the multiple of z_0 that makes psi' = mu psi."""
    cycle, mu = first.cycle, first.rho.rate
    velocity = Series(cycle.basis, cycle.velocity)
    curvature, operator = Curvature(cycle, basis), cycle.operator(mu, basis)
    lagged = cycle.system.delays.tap_lags[:, None] * curvature.taps(Wave(velocity, 0.0))
    image = operator.derivative(operator.own_rate(basis.fit(first.rho.series)))
    image += curvature.forward(curvature.taps(first.rho), lagged)
    target = mu - _mean(basis, basis.fit(first.q), image)
    flow = cycle.operator(0 * mu, basis).derivative(basis.fit(velocity))
    null = basis.fit(first.z)
    return _response(cycle, basis, Wave(first.q, mu), first.rho)._replace(
        null=null,
        excess=lambda terms: (_mean(basis, terms, flow) - target) / _mean(basis, null, flow),
    )


def _response(cycle: Cycle, basis: Basis, response: Wave, mode: Wave) -> Equation:
    curvature, rate = Curvature(cycle, basis), response.rate - mode.rate
    return Equation(rate, curvature.adjoint(response.series, curvature.taps(mode), rate))


def _mean(basis: Basis, left: Array, right: Array) -> complex:
    mean: complex = basis.pairings(left[None], right[None]).item()
    return mean

"""The linear equations of the second-order curves, each on a basis of the solver's choice."""

from collections.abc import Callable
from typing import NamedTuple

from ddehb.runtime.discretisation.basis import Basis, Series
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.reduction.curvature import Curvature, Wave
from ddehb.runtime.support.arrays import Array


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

"""A candidate periodic solution, with its residual and linearisation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Operator, Series
from ddehb.runtime.support.arrays import EPS, TINY, Array
from ddehb.runtime.support.errors import InputError
from ddehb.runtime.system.system import System

_RESOLVABLE = 1e-3  # errors of 1e-13 of a scale this far below its surroundings are rounding
_SILENT = 1e-5  # a state that Newton's method shrinks by this much is zero on the orbit


@dataclass(frozen=True, eq=False)
class Cycle:
    """x(t) = series(omega t), for one system."""

    system: System
    omega: float
    series: Series
    scales: Array  # (m,): the size against which each state's errors count

    @classmethod
    def guessed(cls, system: System, period: float, series: Series) -> "Cycle":
        """A guess, with scales measured from it."""
        basis, coefficients = series.basis, series.coefficients
        swings, means = basis.sizes(coefficients, centred=True), basis.means(coefficients)
        if not (swings > 16 * EPS * np.abs(means)).any():
            raise InputError(
                "The guess is constant. Give one period of an oscillation, or no guess."
            )
        return cls(system, 2 * np.pi / period, series, np.zeros(system.size)).rescaled()

    @property
    def basis(self) -> Basis:
        return self.series.basis

    @property
    def coefficients(self) -> Array:
        return self.series.coefficients

    @property
    def period(self) -> float:
        return 2 * np.pi / self.omega

    @cached_property
    def velocity(self) -> Array:
        """The coefficients of x'."""
        return self.omega * self.basis.derivative(self.coefficients)

    @cached_property
    def sizes(self) -> Array:
        """(m,): what each state's reported error is relative to, its scale or its mean."""
        return np.maximum(self.scales, np.abs(self.basis.means(self.coefficients)))

    @cached_property
    def swings(self) -> Array:
        """(m,): roughly each state's amplitude, in units of its scale."""
        return self.basis.sizes(self.coefficients, centred=True) / self.scales

    def arguments_on(self, basis: Basis) -> Array:
        return self.system.delays.sample(self.series, self.omega, basis.variant(real=True))

    def on(self, basis: Basis) -> "Cycle":
        return self if basis is self.basis else self.with_series(self.series.on(basis))

    def with_series(self, series: Series) -> "Cycle":
        return Cycle(self.system, self.omega, series, self.scales)

    def shifted(self, phase: float) -> "Cycle":
        return self.with_series(self.basis.shifted(self.coefficients, phase))

    def untiled(self, count: int) -> "Cycle":
        """The cycle of which this one is `count` repeats, or nearly so."""
        series = self.basis.untiled(self.coefficients, count)
        return Cycle(self.system, count * self.omega, series, self.scales)

    def residual(self, arguments: Array | None = None) -> Array:
        """The coefficients of x' - F: the paper's zero problem."""
        arguments = self.arguments_on(self.basis) if arguments is None else arguments
        rates = self.basis.from_samples(self.system.evaluate("rhs", arguments))
        return self.velocity - rates

    def operator(
        self, mu: complex = 0.0, basis: Basis | None = None, arguments: Array | None = None
    ) -> Operator:
        """M(mu) about this cycle. The basis is by default its own, and complex if mu is."""
        basis = basis or self.basis
        arguments = self.arguments_on(basis) if arguments is None else arguments
        return self.system.delays.linearised(arguments, self.omega, mu, basis, self.scales)

    def adjoint(self, mu: complex, basis: Basis) -> Operator:
        return self.system.delays.adjoint(self.series, self.omega, mu, basis, self.scales)

    def parameter_slopes(
        self, operator: Operator, arguments: Array, indices: Sequence[int]
    ) -> Iterator[Array]:
        """The residual's derivative in each parameter p, given M(0) and the cycle's arguments.

        That is -dF/dp + sum_k (d tau_k/dp) DF_k x'(t - tau_k).
        """
        explicit = self.system.parameter_slopes(arguments, indices)
        for index, slopes in zip(indices, explicit, strict=True):
            total, lags = -self.basis.from_samples(slopes), self.system.delays.slopes(index)
            yield total + operator.coupled(self.velocity, lags) if lags.any() else total

    def distance(self, finer: "Cycle") -> float:
        """The largest relative difference from another cycle, in any state or in the period."""
        gap = finer.basis.samples(finer.coefficients - finer.basis.fit(self.series))
        shape = (np.abs(gap).max(axis=1) / self.sizes).max()
        return float(np.maximum(shape, abs(finer.omega / self.omega - 1))) + 4 * EPS

    def rescaled(self) -> "Cycle":
        """The same cycle, with scales measured from it.

        A state's scale is its amplitude, but no less than what rounding in its mean, or in the
        states that drive it, lets us resolve.
        """
        values = self.basis.samples(self.coefficients)
        high, low = values.max(axis=1), values.min(axis=1)
        sizes = np.maximum((high - low) / 2, _RESOLVABLE * np.maximum(high, -low))
        if len(sizes) > 1:
            heard = sizes >= np.maximum(_SILENT * self.scales, TINY)
            operator = self.with_series(
                Series(self.basis, self.coefficients * heard[:, None])
            ).operator()
            sizes = _coupled_scales(operator, sizes * heard)
        unchanged = (np.abs(sizes - self.scales) < sizes / 4).all()  # so old factors still serve
        return self if unchanged else replace(self, scales=sizes)


def _coupled_scales(operator: Operator, sizes: Array) -> Array:
    """Raise each size to a share of what drives it, and give silent states a useful one."""
    rows, columns, m = operator.coupling.rows, operator.columns, len(sizes)
    gains = np.nan_to_num(np.abs(operator.values).mean(axis=1), posinf=0)
    own = rows == columns
    damping = operator.omega + np.bincount(rows, gains * own, m)
    gains = gains * ~own / damping[rows]
    scales: Array = np.maximum(sizes, _RESOLVABLE * np.bincount(rows, gains * sizes[columns], m))
    if sizes.any() and not sizes.all():
        typical = np.exp(np.log(sizes[sizes > 0]).mean())
        # What drives a silent state may be silent too, and then holds only rounding error.
        scales[(sizes == 0) & (scales < 1e-13 * typical)] = typical
    return scales

"""Distances and directions among the cycles of a branch.

Lengths are relative: each state in units of its own amplitude, the frequency by its logarithm,
and the parameter in units of its range.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Series
from ddehb.runtime.discretisation.fourier.basis import fourier_series
from ddehb.runtime.discretisation.fourier.series import best_shift
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.support.arrays import Array
from ddehb.runtime.system.span import Span


class Change(NamedTuple):
    """A difference between two cycles, or a direction in which a cycle moves."""

    shape: Series
    log_omega: float
    value: float

    def times(self, factor: float) -> "Change":
        shape = Series(self.shape.basis, self.shape.coefficients * factor)
        return Change(shape, self.log_omega * factor, self.value * factor)

    def plus(self, other: "Change", factor: float = 1.0) -> "Change":
        """On this change's basis."""
        basis = self.shape.basis
        shape = Series(basis, self.shape.coefficients + factor * basis.fit(other.shape))
        log_omega = self.log_omega + factor * other.log_omega
        return Change(shape, log_omega, self.value + factor * other.value)


class Metric(NamedTuple):
    """The neighbourhood of a cycle, with lengths measured in that cycle's scales."""

    span: Span
    cycle: Cycle

    @property
    def weight(self) -> float:
        """Makes a change of every amplitude by its own size about one long."""
        return 4 / len(self.cycle.scales)

    def change(self, coefficients: Array, log_omega: float = 0.0, value: float = 0.0) -> Change:
        return Change(Series(self.cycle.basis, coefficients), log_omega, value)

    def dot(self, first: Change, second: Change) -> float:
        basis = self.cycle.basis
        weighted = basis.fit(first.shape) / self.cycle.scales[:, None] ** 2
        shape = np.vdot(weighted, basis.fit(second.shape)).real * self.weight
        scalars = first.log_omega * second.log_omega
        return float(shape + scalars + first.value * second.value / self.span.unit**2)

    def length(self, change: Change) -> float:
        return math.sqrt(self.dot(change, change))

    def unit(self, change: Change) -> Change:
        return change.times(1 / self.length(change))

    def offset(self, other: Cycle) -> Change:
        """The change that leads from this cycle to another."""
        cycle, span = self.cycle, self.span
        return self.change(
            cycle.basis.fit(other.series) - cycle.coefficients,
            math.log(other.omega / cycle.omega),
            span.value(other.system) - span.value(cycle.system),
        )

    def distance(self, other: Cycle) -> float:
        return self.length(self.offset(other))

    def moved(self, change: Change) -> Cycle:
        cycle, span = self.cycle, self.span
        system = span.moved(cycle.system, span.value(cycle.system) + change.value)
        series = Series(cycle.basis, cycle.coefficients + cycle.basis.fit(change.shape))
        return Cycle(system, float(cycle.omega * np.exp(change.log_omega)), series, cycle.scales)

    def lead(self, other: Cycle) -> float:
        """The phase by which to shift another cycle, so that it lies nearest to this one."""
        own = self.cycle.basis.terms(self.cycle.coefficients) / self.cycle.scales[:, None] ** 2
        return best_shift(fourier_series(own).basis.fit(other.series), own)


def at_value(span: Span, cycle: Cycle, value: float) -> Cycle:
    """The same shape and frequency at another value of the parameter."""
    return replace(cycle, system=span.moved(cycle.system, value))

"""A function of the lag as Legendre series on panels, which gives its Laplace transform."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ddehb.runtime.discretisation import _loops
from ddehb.runtime.support.arrays import EPS, TINY, Array

NODES, WEIGHTS = legendre.leggauss(16)
_TO_TERMS = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1)).T
_ENDS = np.array([-1, 1]) * (1 - 1e-9)  # a kink can hide between these and the nodes
_TO_ENDS = _TO_TERMS @ legendre.legvander(_ENDS, len(NODES) - 1).T
_RELATIVE, _ABSOLUTE = 1e-12, 1e-14  # a panel's misfit, against its values or the whole mass
_HALVINGS = 2.0 ** -np.arange(8, 0, -1)
_MOST_PANELS = 2000


class Unfit(Exception):
    """What is wrong with a function, as the end of a sentence."""


class Panels:
    """`edges` are refined until the series hold, also where exp(-floor u) weighs them.

    A singular end at zero is followed down to the `least` width, and is a point mass below that.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, function: Callable[[Array], Array], edges: Array, least: float, floor: float
    ) -> None:
        self._function = function
        self.edges, self._values = self._fitted(edges, least, floor if floor > -math.inf else 0)
        self.is_lumped = bool(self.edges[1] <= least)
        if self.is_lumped:  # the masses of ever narrower panels form a geometric series
            doubled = self.edges[1] * np.array([1, 2, 4])
            inner, outer = self._sampled(doubled, NODES) @ WEIGHTS * np.diff(doubled) / 2
            if inner and not abs(inner) < (1 - math.sqrt(EPS)) * abs(outer):
                raise Unfit("has no finite integral at its lower limit")
            self._values[0] = inner and inner**2 / (outer - inner) / self.edges[1]
        self.masses: Array = np.abs(self._values) @ WEIGHTS * np.diff(self.edges) / 2

    @property
    def lump(self) -> float:
        return float(self.is_lumped * self._values[0, 0] * self.edges[1])

    def transform(self, rates: Array, by_age: bool = False) -> Array:
        """The integral of exp(-rate u) times the function, and times u if `by_age`."""
        rates, terms = np.ascontiguousarray(rates, complex), self._terms[by_age]
        growth = np.exp(min(rates.real.min(), 0) * self.edges[1:])
        kept = np.flatnonzero(self.masses > EPS / 16 * self.masses.sum() * growth)
        return _loops.laplace(self.edges[kept], self.edges[kept + 1], terms[kept], rates)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return self._values @ _TO_TERMS, self._values * _ages(self.edges, NODES) @ _TO_TERMS

    def _sampled(self, edges: Array, places: Array) -> Array:
        return self._function(_ages(edges, places).ravel()).reshape(-1, len(places))

    def _fitted(self, edges: Array, least: float, floor: float) -> tuple[Array, Array]:
        while len(edges) < _MOST_PANELS:
            widths = np.diff(edges)
            values, ends = np.split(self._sampled(edges, np.append(NODES, _ENDS)), [len(NODES)], 1)
            if not np.isfinite(values).all():
                raise Unfit("is not finite between its limits")
            misses = np.hstack([values @ _TO_TERMS[:, -2:], (values @ _TO_ENDS - ends) / 16])
            misses, mass = np.fmax.reduce(np.abs(misses), 1), np.abs(values) @ WEIGHTS @ widths / 2
            is_rough = misses > _RELATIVE * np.abs(values).max(axis=1) + TINY
            is_rough &= misses * widths * np.exp(-floor * edges[:-1]) > _ABSOLUTE * mass
            is_rough &= widths > np.maximum(least, 16 * EPS * edges[1:])
            if not is_rough.any():
                return edges, values
            cuts = edges[1] * _HALVINGS if is_rough[0] and len(edges) > 4 else edges[:0]
            edges = np.union1d(edges, np.append((edges[:-1] + widths / 2)[is_rough], cuts))
        raise Unfit("is too rough to integrate, or unbounded at its upper limit")


def _ages(edges: Array, places: Array) -> Array:
    ages: Array = edges[:-1, None] + np.diff(edges)[:, None] * (places + 1) / 2
    return ages

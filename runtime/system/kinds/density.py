"""The kernel of a distributed delay, as Legendre series on panels, and its Laplace transform."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ddehb.runtime.discretisation import _loops
from ddehb.runtime.model.compiled import Model
from ddehb.runtime.support.arrays import EPS, TINY, Array
from ddehb.runtime.support.errors import ModelError

NODES, WEIGHTS = legendre.leggauss(16)
_TO_TERMS = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1)).T
# Close enough to find a peak whose width is 1e-4 of its lag.
_WHOLE_LINE = 2.0 ** (np.arange(-40 * 256, 40 * 256) / 256)
_WINDOW = np.union1d(np.geomspace(1e-12, 0.5, 512), np.linspace(0, 1, 4097)[1:-1])
_TAIL = 1e-65  # of the peak, where an infinite kernel is cut: room for modes that grow with age
_FOLDS = -math.log(_TAIL / EPS)  # by which such a mode may grow over the whole kernel
_RELATIVE, _ABSOLUTE = 1e-12, 1e-14  # a panel's last terms, against its values or the whole mass
_LUMPED = 2.0**-52  # of the mean lag: below this, a singular end counts as a point mass
_HALVINGS = 2.0 ** -np.arange(8, 0, -1)
_MOST_PANELS = 2000
_SAME_RATE = 0.02  # by which two fits of an exponential tail may differ
_SLOWING = 0.9  # a tail whose rate of decay falls to this share as the lag doubles is too heavy


class Density:
    """g(u) on 0 < u < 1, or on u > 0 if it `is_infinite`, at fixed parameter values.

    Its transform G(z) converges only where Re z > `abscissa`, and holds where Re z > `floor`.
    """

    def __init__(self, model: Model, index: int, values: Array) -> None:
        length, self._text = model.description.densities[index]
        self._model, self._index, self._values = model, index, values
        self.is_infinite, self.abscissa, self.floor = length < 0, -math.inf, -math.inf
        with np.errstate(all="ignore"):
            self.edges = self._fitted(self._first_edges())
        self.terms = self._series(self._formula)
        self.masses = np.abs(self._at_nodes(self._formula)) @ WEIGHTS * np.diff(self.edges) / 2
        self.masses[0] = max(self.masses[0], abs(self.terms[0, 0]) * self.edges[1])
        self.size = float(self.masses.sum())

    def __call__(self, ages: Array) -> Array:
        """Values at positive ages (n,), with zero beyond its last edge."""
        values = np.where(ages < self.edges[-1], self._formula(ages), 0)
        return (
            np.where(ages < self.edges[1], self.terms[0, 0], values) if self._is_lumped else values
        )

    def transform(self, rates: Array, by_age: bool = False) -> Array:
        """G at complex rates (n,), or else -G', which is the transform of u g(u)."""
        return self._transform(self._aged_terms if by_age else self.terms, rates)

    def parameter_slope(self, rates: Array, parameter: int) -> Array:
        """The derivative of G by a parameter of its formula."""
        owners, movers = self._model.table("density_jacobian")
        for row in np.flatnonzero((owners == self._index) & (movers == parameter)):
            terms = self._series(lambda u: self._run("density_jacobian", u)[row])  # noqa: B023
            return self._transform(terms, rates)
        return np.zeros(len(rates), complex)

    def bound(self, level: float) -> float:
        """On |G| where the real part is `level` or more."""
        return float(
            self.masses @ np.exp(-level * (self.edges[1:] if level < 0 else self.edges[:-1]))
        )

    def reach(self, share: float = EPS) -> float:
        """The edge beyond which lies no more than this share of its mass."""
        left = np.cumsum(self.masses[::-1])[::-1]
        return float(self.edges[int(np.count_nonzero(left > share * self.size)) or 1])

    @cached_property
    def mean(self) -> float:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return float(self.masses @ middles / self.size if self.size else middles[0])

    def half_panels(self) -> tuple[Array, float]:
        """Edges for a rule of lower order, and the point mass that lies before the first."""
        edges = self.edges[self._is_lumped : self.edges.searchsorted(self.reach()) + 1]
        lump = self._is_lumped * self.terms[0, 0] * self.edges[1]
        return np.union1d(edges, (edges[1:] + edges[:-1]) / 2), float(lump)

    def _transform(self, terms: Array, rates: Array) -> Array:
        rates = np.ascontiguousarray(rates, complex)
        shares, growth = np.abs(terms).sum(axis=1) * np.diff(self.edges), -min(rates.real.min(), 0)
        kept = np.flatnonzero(shares > EPS / 16 * shares.sum() * np.exp(-growth * self.edges[1:]))
        return _loops.laplace(self.edges[kept], self.edges[kept + 1], terms[kept], rates)

    @cached_property
    def _aged_terms(self) -> Array:
        return self._series(lambda u: u * self._formula(u))

    @property
    def _is_lumped(self) -> bool:
        return bool(self.edges[1] <= self._least_width)

    def _series(self, function: Callable[[Array], Array]) -> Array:
        terms: Array = self._at_nodes(function) @ _TO_TERMS
        if self._is_lumped:  # the masses of ever narrower panels form a geometric series
            inner, outer = terms[1:3, 0] * np.diff(self.edges[1:4])
            terms[0] = 0
            terms[0, 0] = inner**2 / (outer - inner) / self.edges[1] if inner else 0
        return terms

    def _at_nodes(self, function: Callable[[Array], Array], edges: Array | None = None) -> Array:
        edges = self.edges if edges is None else edges
        ages = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
        return function(ages.ravel()).reshape(ages.shape)

    def _first_edges(self) -> Array:
        """Round all that matters of the kernel, and at its peak."""
        ages = _WHOLE_LINE if self.is_infinite else _WINDOW
        sizes = np.nan_to_num(np.abs(self._formula(ages)), posinf=np.inf)
        shares = sizes * ages
        self._least_width = _LUMPED * ages[shares.argmax()]
        if not shares.any():
            return np.array([0.0, 1.0])
        first, *_, last = np.flatnonzero(shares >= _TAIL * shares.max())[[0, -1]]
        if self.is_infinite:
            if last + 1 == len(ages) or shares.max() == np.inf:
                raise self._refusal("does not fall exponentially with the lag")
            self._read_tail(np.maximum.accumulate(sizes[::-1])[::-1], last)
        inner = ages[[first - 1, shares.argmax()]] if first > 0 else ages[:0]
        end = ages[last + 1] if last + 1 < len(ages) else 1.0
        return np.union1d([0, end], inner)

    def _read_tail(self, envelope: Array, last: int) -> None:
        """Fit c u^a exp(-b u) to lags in equal ratios, twice."""
        places = last - 128 * np.arange(3, -1, -1)
        ages, logs = _WHOLE_LINE[places], np.log(envelope[places])
        early, _, late = -np.diff(logs) / np.diff(ages)
        if late < _SLOWING * early:
            raise self._refusal("does not fall exponentially with the lag")
        if envelope[last + 1] > 0:  # or else it ends there
            first, second = np.diff(logs, 2) / np.diff(ages, 2)
            self.floor = -_FOLDS / ages[-1]
            self.abscissa = float(second) if abs(first / second - 1) < _SAME_RATE else -math.inf

    def _fitted(self, edges: Array) -> Array:
        while len(edges) < _MOST_PANELS:
            values, widths = self._at_nodes(self._formula, edges), np.diff(edges)
            if not np.isfinite(values).all():
                raise self._refusal("is not finite between its limits")
            misses = np.abs(values @ _TO_TERMS[:, -2:]).max(axis=1)
            growth = np.exp(-self.floor * edges[:-1]) if self.floor > -math.inf else 1
            mass = np.abs(values) @ WEIGHTS @ widths / 2
            is_rough = (misses > _RELATIVE * np.abs(values).max(axis=1) + TINY) & (
                misses * widths * growth > _ABSOLUTE * mass
            )
            is_rough[0] &= edges[1] > self._least_width
            if not is_rough.any():
                if edges[1] <= self._least_width and not self._is_integrable(values, widths):
                    raise self._refusal("has no finite integral at its lower limit")
                return edges
            cuts = edges[1] * _HALVINGS if is_rough[0] and len(edges) > 4 else edges[:0]
            edges = np.union1d(edges, np.append((edges[:-1] + widths / 2)[is_rough], cuts))
        raise self._refusal("is too rough to integrate, or unbounded at its upper limit")

    @staticmethod
    def _is_integrable(values: Array, widths: Array) -> bool:
        inner, outer = np.abs(values[1:3]) @ WEIGHTS * widths[1:3]
        return bool(inner < (1 - math.sqrt(EPS)) * outer)

    def _formula(self, ages: Array) -> Array:
        values: Array = self._run("densities", ages)[self._index]
        return values

    def _run(self, kernel: str, ages: Array) -> Array:
        return self._model.kernels[kernel](ages[None], self._values)

    def _refusal(self, fault: str) -> ModelError:
        return ModelError(
            f"At these parameters the kernel of {self._text} {fault}. Change them, or give the "
            "integral other limits."
        )

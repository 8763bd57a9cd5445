"""Periodic solutions of M(mu) u = 0 or of its adjoint, at an exponent that is already known."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ddehb.runtime.discretisation.basis import Basis, Series
from ddehb.runtime.discretisation.bordered import BorderedSystem, FactorStore
from ddehb.runtime.nonlinear.refinement import MARGIN, Checked, refine, safety, solve_on
from ddehb.runtime.orbit.cycle import Cycle
from ddehb.runtime.orbit.defining import CHECK_RTOL
from ddehb.runtime.orbit.resolved import ResolvedOrbit
from ddehb.runtime.support.arrays import EPS, Array, norm
from ddehb.runtime.support.errors import ConvergenceError

_ASTRAY = 1e-2  # an iteration that moves mu by this share has too small a basis for its mode
_GAPS = 30  # a neighbouring exponent may be this much nearer than omega
_STEPS = 6
_NEGLIGIBLE = 1e-3  # of the largest component, in units of the scales
_SEARCHED = 4096  # the resolution up to which a mode is sought, however smooth its orbit
_LEAST_SLACK, _MOST_SLACK = 1e-7, 1e-3  # by which two methods' exponents may differ, relatively


class Solutions(NamedTuple):
    """A basis of a null space, and the exponent at which this discretisation finds it."""

    coefficients: Array  # (multiplicity, m, size)
    basis: Basis
    mu: complex
    spread: float = 0.0  # how far M(mu) is from vanishing on the whole space, in units of mu

    def on(self, basis: Basis) -> Array:
        return basis.fit(Series(self.basis, self.coefficients))


class NullSpace:
    """Inverse iteration: solves M(mu) U + M'(mu) U_old S = 0, which moves mu by the mean of S."""

    def __init__(
        self, orbit: Checked[Cycle], mu: complex, adjoint: bool, tol: float, rtol: float = 1e-6
    ) -> None:
        cycle = orbit.value
        self.label = "response" if adjoint else "eigenfunction"
        self.limit = cycle.basis.limit(cycle.system.description)
        self._orbit, self._mu, self._adjoint, self._rtol = orbit, mu, adjoint, rtol
        self._goal, self._store = max(MARGIN * tol, 4 * EPS), FactorStore()
        self._scales = 1 / cycle.scales if adjoint else cycle.scales
        self._sizes = 1 / cycle.sizes if adjoint else cycle.sizes

    def from_noise(self, multiplicity: int, basis: Basis) -> Solutions:
        """At an exponent any start will do, though its first step says nothing of mu."""
        noise = basis.noise((multiplicity, len(self._scales))) * self._scales[:, None]
        value, left = self._step(self._orbit.value, self._orthonormal(noise, basis), self._rtol)
        if left <= self._goal:
            return self._orthonormal(value.coefficients, basis, value)
        self._store.factors = None  # they have the wrong borders
        return self.solve(value, basis)

    def solve(self, start: Solutions, basis: Basis) -> Solutions:
        value, previous = self._orthonormal(start.on(basis), basis), np.inf
        for _ in range(_STEPS):
            value, left = self._step(self._orbit.value, value, self._rtol)
            if not abs(value.mu - self._mu) < _ASTRAY * (abs(self._mu) + self._orbit.value.omega):
                raise ConvergenceError("the iteration leaves the exponent")
            value = self._orthonormal(value.coefficients, basis, value)
            if left <= self._goal or not left < previous / 2:
                break
            previous = left
        return value

    def check(self, value: Solutions) -> Checked[Solutions]:
        """One step on a finer basis about the refined orbit, so that its error counts too."""
        model = self._orbit.value.system.description
        basis = value.basis.finer(model)
        padded = value.on(basis)
        start = Solutions(padded, basis, value.mu)
        moved, _ = self._step(self._orbit.refined, start, CHECK_RTOL, borrow=True)
        change = safety(model) * (moved.coefficients - padded)
        error = relative_size(basis, change, padded, self._sizes)
        return Checked(value, moved._replace(coefficients=padded + change), error)

    def relative(self, value: Solutions) -> Series:
        sizes = component_sizes(value.basis.sizes(value.coefficients), self._sizes)
        return Series(value.basis, value.coefficients / sizes[..., None])

    def _step(
        self, cycle: Cycle, value: Solutions, rtol: float, borrow: bool = False
    ) -> tuple[Solutions, float]:
        """A Newton step for the basis and mu together, and the relative error that it leaves."""
        operator = (cycle.adjoint if self._adjoint else cycle.operator)(value.mu, value.basis)
        speed, old = abs(operator.omega), value.coefficients
        columns = np.array([operator.derivative(one) * speed for one in old])
        system = BorderedSystem(operator, columns, old, store=self._store, borrow=borrow)
        steps = [system.solve(-operator(one), rtol=rtol) for one in old]
        change, shifts = (np.array(parts) for parts in zip(*steps, strict=True))
        shift = shifts.trace().item() / len(shifts)
        if not np.isfinite(shift):
            raise ConvergenceError("the linearised equations are singular or not finite")
        spread = float(np.abs(shifts - shift * np.eye(len(shifts))).max())
        moved = Solutions(old + change, value.basis, value.mu + speed * shift, speed * spread)
        # The step is exact but for the product of its two parts, and the linear solve's own error.
        share = max(_GAPS * abs(shift), 0 if system.is_direct else rtol)
        return moved, share * min(1, norm(change / self._scales[:, None]))

    def _orthonormal(self, stack: Array, basis: Basis, like: Solutions | None = None) -> Solutions:
        """With the exponent and spread of `like`, or else at the expected exponent."""
        scaled = stack / self._scales[:, None]
        if len(stack) == 1:
            stack = stack / norm(scaled)
        else:
            rows = np.ascontiguousarray(np.linalg.qr(basis.flat(scaled).T)[0].T)
            stack = basis.unflat(rows).reshape(stack.shape) * self._scales[:, None]
        return Solutions(stack, basis, *(like[2:] if like else [self._mu]))


def null_space(
    orbit: ResolvedOrbit, mu: complex, doubt: float, multiplicity: int, adjoint: bool
) -> Checked[Solutions]:
    """The null space at `mu`, which is known to within `doubt`, at the orbit's M or more."""
    checked = _resolved_null_space(orbit, mu, doubt, multiplicity, adjoint)
    value, finest = checked.value, orbit.finest.value.basis
    if orbit.finest is orbit.checked or value.basis.resolution >= finest.resolution:
        return checked
    # What is left to correct is near rounding level, so two digits of each step are enough.
    problem = NullSpace(orbit.finest, value.mu, adjoint, orbit.tol, rtol=0.01)
    return solve_on(problem, value, finest.variant(real=value.basis.real))


def _resolved_null_space(
    orbit: ResolvedOrbit, mu: complex, doubt: float, multiplicity: int, adjoint: bool
) -> Checked[Solutions]:
    """The exponent must be found where it was expected.

    That checks the monodromy operator, and shows when too small a basis has led to another mode.
    """
    problem, scale = NullSpace(orbit.checked, mu, adjoint, orbit.tol), abs(mu) + orbit.cycle.omega
    basis = orbit.cycle.basis.variant(real=not isinstance(mu, complex))
    most = min(problem.limit, max(_SEARCHED, 3 * basis.resolution))
    while True:
        with suppress(ConvergenceError):
            start = problem.from_noise(multiplicity, basis)
            checked = refine(problem, start, orbit.tol, 10 * orbit.checked.error)
            value, basis = checked.value, checked.value.basis
            own = min(10 * abs(checked.refined.mu - value.mu), _MOST_SLACK * scale)
            if abs(value.mu - mu) + value.spread <= 10 * doubt + own + _LEAST_SLACK * scale:
                return checked
        if most <= basis.resolution:
            raise ConvergenceError("harmonic balance finds no periodic solution at that exponent")
        basis = basis.variant(resolution=min(3 * basis.resolution, most))


def component_sizes(sizes: Array, scales: Array) -> Array:
    """What each component's error is relative to: its own size (..., m), unless negligible."""
    floor = _NEGLIGIBLE * (sizes / scales).max(axis=-1, keepdims=True) * scales
    floored: Array = np.maximum(sizes, np.minimum(floor, sizes.max(axis=-1, keepdims=True)))
    return floored


def relative_size(basis: Basis, gap: Array, values: Array, scales: Array) -> float:
    """The largest relative size of a gap, for coefficients of shape (..., m, size)."""
    gaps, sizes = (np.abs(basis.samples(part)).max(axis=-1) for part in (gap, values))
    return float((gaps / component_sizes(sizes, scales)).max()) + 8 * EPS

"""The roots of det(lambda - sum_k A_k exp(-lambda tau_k)) = 0 at an equilibrium."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import eigvals
from scipy.linalg.lapack import dgebal

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError, LimitError
from ddehb.runtime.system.rightmost import rightmost_roots
from ddehb.runtime.system.roots import Roots

# Frequencies and rates below are in units of 1 / (the longest delay).
_WINDOW = 6.0  # the band of frequencies that one small eigenvalue problem covers
_DEGREE = 10  # which gives the roots in a window to nine digits or so
_DEEPEST = 3.0  # roots further left may be artefacts of collocation
_INSTANT = 1e-7  # a delay this far below the fastest time scale would only add rounding error
_MOST_WINDOWS = 5000
_FAINT = 1e-9  # of a unit vector: rounding has taken half the digits of such a component
_REPEATED = 1e-7  # roots this close, relative to their size, are one repeated root


@dataclass(frozen=True, eq=False)
class Characteristic:
    """Delta(lambda) = lambda - sum_k matrices[k] exp(-lambda delays[k]), in balanced units."""

    matrices: Array  # (delays, m, m)
    delays: Array
    units: Array  # (m,)

    @classmethod
    def balanced(cls, matrices: Array, delays: Array) -> "Characteristic":
        if not np.isfinite(matrices).all():
            raise ConvergenceError("the Jacobian is not finite there")
        units = dgebal(np.abs(matrices).sum(axis=0), scale=1, permute=0)[3]
        used = matrices.any(axis=(1, 2)) | (delays == 0)
        return cls(matrices[used] * (units / units[:, None]), delays[used], units)

    @cached_property
    def rate(self) -> float:
        """A bound on the size of every root that is not stable."""
        return float(np.abs(np.linalg.eigvals(np.abs(self.matrices).sum(axis=0))).max())

    @property
    def longest(self) -> float:
        return float(self.delays.max())

    @property
    def edge(self) -> float:
        """The real part at which isolated roots end."""
        return -math.inf

    def frequency_bound(self, level: float) -> float:
        """On the imaginary part of every root whose real part is `level` or more.

        A root needs a loop gain of one, and each state's own rate lowers the gain.
        """
        instant, is_late = self.matrices[self.delays == 0].sum(axis=0), self.delays > 0
        weights = np.exp(-level * self.delays[is_late])
        gains = np.abs(instant - np.diag(instant.diagonal()))
        gains += np.tensordot(weights, np.abs(self.matrices[is_late]), 1)
        if not np.isfinite(gains).all():
            return math.inf
        damping = np.maximum(level - instant.diagonal(), 0)
        top = float(np.abs(np.linalg.eigvals(gains)).max())
        while top * self.longest > 1:
            if np.abs(np.linalg.eigvals(gains / np.hypot(top / 1.5, damping)[:, None])).max() >= 1:
                break
            top /= 1.5
        return top

    @cached_property
    def top_frequency(self) -> float:
        """A bound on the frequency of every root that is unstable or nearly so.

        Such a root needs a loop gain of one, and damping lowers the gain. That spares stiff models.
        """
        instant = self.matrices[self.delays == 0].sum(axis=0)
        damping = np.minimum(instant.diagonal(), 0)
        gains = np.abs(instant - np.diag(damping)) + np.abs(self.matrices[self.delays > 0]).sum(0)
        top = 1.2 * self.rate
        while top * self.delays.max() > _WINDOW / 2:
            loop = gains / np.hypot(top / 1.5, damping)[:, None]
            if np.abs(np.linalg.eigvals(loop)).max() > 0.9:
                break
            top /= 1.5
        return top

    @cached_property
    def roots(self) -> Roots:
        """Every unstable root, and the stable ones near the axis, to about eight digits."""
        longest = self.longest
        if longest * self.rate < _INSTANT:
            values, error = np.linalg.eigvals(self.matrices.sum(axis=0)) + 0j, 1e-13 * self.rate
        else:
            values, error = self._collocated(longest), 1e-13 * (self.rate + 1 / longest)
        values = values[np.argsort(-values.real, kind="stable")]
        return Roots(values, error + 1e-9 * np.minimum(np.abs(values), 1 / max(longest, 1e-300)))

    def rightmost(self, count: int) -> Roots:
        """The first `count` roots however stable, and every unstable one, to rounding error."""
        near = self.roots
        if self.longest * self.rate < _INSTANT:
            return near
        guesses = near.values[: max(count, near.unstable) + 2]
        return rightmost_roots(self, count, guesses[guesses.imag >= 0].tolist())

    def refined(self, root: complex) -> tuple[complex, int]:
        """The root nearest to a guess, to rounding error, and its multiplicity."""
        for _ in range(30):
            matrix, slope = self.at(root)
            if not np.isfinite(matrix).all():
                break
            steps = eigvals(matrix, -slope, check_finite=False)
            step = complex(steps[np.nan_to_num(np.abs(steps), nan=np.inf).argmin()])
            root += step
            if abs(step) <= 1e-12 * abs(root) + 1e-14 * self.rate:
                return root, int(np.count_nonzero(np.abs(steps - step) <= _REPEATED * abs(root)))
        raise ConvergenceError("no characteristic root is near")

    def eigenvector(self, root: complex, multiplicity: int) -> Array:
        """A null vector of Delta(root), in the states' own units.

        Of a repeated root it is the projection of one state, which keeps every symmetry that
        fixes that state: such a standing wave is what a branch of orbits can start from.
        """
        matrix = self.at(root)[0]
        space = _polished(matrix, np.linalg.svd(matrix)[2][-multiplicity:].conj().T)
        space = space * self.units[:, None]
        silent = ~space.any(axis=1)
        space = np.linalg.qr(space)[0] if multiplicity > 1 else space
        vector: Array = space @ space[np.linalg.norm(space, axis=1).argmax()].conj()
        vector[silent] = 0
        return vector / np.abs(vector).max()  # type: ignore[no-any-return]

    def at(self, root: complex | Array) -> tuple[Array, Array]:
        """Delta and its derivative, at one point or at many: (..., m, m)."""
        points, identity = np.asarray(root)[..., None], np.eye(len(self.units))
        factors, flat = np.exp(-points * self.delays), self.matrices.reshape(len(self.delays), -1)
        shape = (*points.shape[:-1], *identity.shape)
        return (
            points[..., None] * identity - (factors @ flat).reshape(shape),
            identity + (factors * self.delays @ flat).reshape(shape),
        )

    def _collocated(self, longest: float) -> Array:
        """Roots from Chebyshev collocation of the history, a window of frequencies at a time.

        Each window factors out its own central frequency, so the cost grows only linearly with
        the delay.
        """
        top = self.top_frequency * longest
        count = math.ceil(top / _WINDOW + 0.5)
        if count > _MOST_WINDOWS:
            raise LimitError(
                f"With a delay of {longest:g}, about {top / np.pi:,.0f} characteristic roots could "
                "be unstable, which is too many to follow. Narrow the bounds."
            )
        degree = min(_DEGREE, 4 + math.ceil(3 * top))
        values = np.linalg.eigvals(self._generators(np.zeros(1), longest, degree).real[0]) + 0j
        values = values[np.abs(values.imag) <= _WINDOW / 2]
        if count > 1:
            centres = _WINDOW * np.arange(1, count)
            offsets = np.linalg.eigvals(self._generators(centres, longest, degree))
            upper = (offsets + 1j * centres[:, None])[np.abs(offsets.imag) <= _WINDOW / 2]
            values = np.concatenate([values, upper, upper.conj()])
        near = (values.real > -_DEEPEST) & (values.real <= 2 * self.rate * longest + 1e-9)
        return values[near] / longest

    def _generators(self, centres: Array, longest: float, degree: int) -> Array:
        """d/dt on the present states and on the past of the delayed ones, (centres, n, n)."""
        m, lags = len(self.units), self.delays / longest
        delayed = np.flatnonzero(self.matrices[lags > 0].any(axis=(0, 1)))
        slopes, to_series = _chebyshev(degree)
        weights = np.cos(np.arccos(1 - 2 * lags)[:, None] * np.arange(degree + 1)) @ to_series
        turns = np.exp(-1j * centres[:, None] * lags) * longest
        blocks = np.einsum("ck,kn,kij->cinj", turns, weights, self.matrices)
        size = m + degree * len(delayed)
        generators = np.zeros((len(centres), size, size), complex)
        generators[:, :m, :m] = blocks[:, :, 0] - 1j * centres[:, None, None] * np.eye(m)
        generators[:, :m, m:] = blocks[:, :, 1:, delayed].reshape(len(centres), m, -1)
        history = np.kron(slopes[1:], np.eye(len(delayed)))
        generators[:, m:, np.concatenate([delayed, np.arange(m, size)])] = history
        return generators


def _polished(matrix: Array, space: Array) -> Array:
    """A null space with its faint rows solved for again, so that a silent state is exactly zero."""
    faint = np.abs(space).max(axis=1) < _FAINT
    drive = matrix[np.ix_(faint, ~faint)] @ space[~faint]
    with suppress(np.linalg.LinAlgError):
        space[faint] = np.linalg.solve(matrix[np.ix_(faint, faint)], -drive)
    return space


@lru_cache(maxsize=_DEGREE)
def _chebyshev(degree: int) -> tuple[Array, Array]:
    """On Chebyshev points from 0 down to -1: differentiation, and values to coefficients."""
    series = np.polynomial.chebyshev
    nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
    to_series = np.linalg.inv(series.chebvander(nodes, degree))
    return 2 * series.chebvander(nodes, degree - 1) @ series.chebder(to_series), to_series

"""Means of f(own, other) = z(own)^T G(x(own), x(other)) along the diagonals of an n-by-n grid."""

import numpy as np

from ddehb.runtime.coupling.checked import CheckedCoupling
from ddehb.runtime.discretisation.fourier.series import to_terms
from ddehb.runtime.support.arrays import Array, Indices

_BATCH = 2**17  # numbers in one call of the user's function: about what a cache holds
_WHOLE = 1024  # grids up to this size are summed point by point
_MOST_POINTS = 2**25  # a second or so
_PROBES = 32  # diagonals on which a separated form is checked
_MOST_RANK = 48
_MOST_STORED = 2**25  # numbers in the factors


class Torus:
    """z and the two oscillators' states at n equally spaced phases, each (m, n)."""

    def __init__(self, coupling: CheckedCoupling, z: Array, own: Array, other: Array) -> None:
        self._coupling, self._z, self._own, self._other = coupling, z, own, other
        self._n = z.shape[1]
        self._all = np.arange(self._n)

    def means(self) -> tuple[Array, bool]:
        """The mean's terms as a series in other - own, and whether a finer grid is affordable."""
        separated = self._separated() if self._n > _WHOLE else None
        if separated is not None:
            return separated, True
        count = min(self._n, max(_MOST_POINTS // self._n, _PROBES))
        shifts = self._all[:: self._n // count]
        batches = np.array_split(shifts, min(count, 1 + count * self._z.size // _BATCH))
        means = np.concatenate([self._diagonals(batch).mean(axis=1) for batch in batches])
        return to_terms(means)[:-1], count == self._n

    def sizes(self) -> tuple[float, float]:
        """The means of sum_i max |z_i| |G_i|, and of the same with G's slope in the other's phase.

        An error in z changes H and H' by at most that share of these.
        """
        some = self._all[:: max(1, self._n // 64)]
        others = self._all[:: max(1, self._n // 4096)]
        forces = self._coupling(self._own[:, some, None], self._other[:, None, others])
        slopes = (forces - np.roll(forces, 1, axis=-1)) * (len(others) / (2 * np.pi))
        size, slope = np.abs([forces, slopes]).mean(axis=(2, 3)) @ np.abs(self._z).max(axis=1)
        return float(size), float(slope)

    def _values(self, own: Indices, other: Indices) -> Array:
        forces = self._coupling(self._own[:, own], self._other[:, other])
        values: Array = (self._z[:, own] * forces).sum(axis=0)
        return values

    def _diagonals(self, shifts: Indices) -> Array:
        return self._values(self._all[None], (self._all + shifts[:, None]) % self._n)

    def _separated(self) -> Array | None:
        """The terms by cross approximation, f = sum of u(own) v(other), if few products do.

        Most couplings are such sums. They then cost n log n, which spiky orbits and couplings
        with a threshold need.
        """
        n = self._n
        # Uneven, so that no symmetry of the orbit hides from all of them.
        shifts = (n * (np.arange(_PROBES) * (np.sqrt(5) - 1) / 2 % 1)).astype(int)
        residuals = np.concatenate([self._diagonals(shift[None]) for shift in shifts])
        goal = 1e-13 * _largest(residuals)[0]
        factors: list[tuple[Array, Array]] = []
        terms = np.zeros(n // 2 + 1, complex)
        for _ in range(min(_MOST_RANK, _MOST_STORED // (2 * n))):
            largest, probe, own = _largest(residuals)
            if largest <= goal:
                return terms[:-1] if factors else None
            u, v = self._cross((own + shifts[probe]) % n, factors)
            factors.append((u, v))
            terms += to_terms(u).conj() * to_terms(v)
            for residual, shift in zip(residuals, shifts, strict=True):
                residual -= u * np.roll(v, -shift)
        return None

    def _cross(self, other: int, factors: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """One column of the remainder, and the row through that column's largest entry."""
        column = self._values(self._all, np.array([other]))
        column -= sum(u * v[other] for u, v in factors)
        own = int(np.abs(column).argmax())
        row = self._values(np.array([own]), self._all) - sum(u[own] * v for u, v in factors)
        return column / (column[own] or 1), row


def _largest(values: Array) -> tuple[float, int, int]:
    flat = max(values.argmax(), values.argmin(), key=lambda index: abs(values.flat[index]))
    row, column = divmod(int(flat), values.shape[1])
    return abs(float(values[row, column])), row, column


def grid_size(harmonics: int, least: int) -> int:
    """The first power of two that holds a series of so many harmonics."""
    return max(least, 1 << (2 * harmonics + 1).bit_length())

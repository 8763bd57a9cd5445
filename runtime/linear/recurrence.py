"""A periodic linear recurrence with a border, solved stably whether it grows or decays."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ddehb.runtime.support.arrays import Array
from ddehb.runtime.support.errors import ConvergenceError


class Recurrence:
    """a[j + 1] = steps[j] a[j] - columns[j] s + f[j] and sum_j rows[j] a[j] + corner s = h.

    Here a[n] = a[0]. The shapes are (n, k, k), (n, k, g), (n, g, k) and (g, g).
    Each step also carries the running sum, s and a[0]. That makes the matrix banded and its end
    conditions separate, without which partial pivoting can fail.
    """

    def __init__(self, steps: Array, columns: Array, rows: Array, corner: Array) -> None:
        n, k, g = columns.shape
        size, self._ends = 2 * (k + g), k + g
        self._shape, self._widths = (n + 1, size), (2 * k + g, k + g)
        total, a, s, first = np.split(np.arange(size), [g, g + k, 2 * g + k])
        self._parts, starts = (a, s), size * np.arange(n)[:, None, None]
        band = np.zeros((5 * k + 3 * g + 1, (n + 1) * size), steps.dtype, order="F")

        def put(row: Array, column: Array, values: Array | float) -> None:
            band[sum(self._widths) + row - column, column] = values

        equations, kept = starts + self._ends, np.concatenate([total, s, first])
        put(equations + np.arange(size), starts + size + np.arange(size), 1)
        put(equations + kept, starts + kept, -1)
        put(equations + a[:, None], starts + a, -steps)
        put(equations + a[:, None], starts + s, columns)
        put(equations + total[:, None], starts + a, -rows)
        for row, column in (0, 0), (n * size + self._ends, n * size):
            put(row + np.arange(k + g), column + np.arange(k + g), 1)
            put(row + a, column + first, -1)
        put(n * size + self._ends + total[:, None], n * size + s, corner)
        if not np.isfinite(band).all():
            raise ConvergenceError("the equations or their derivatives are not finite there")
        factorise, self._substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._band, self._pivots, zero_pivot = factorise(band, *self._widths, overwrite_ab=True)
        if zero_pivot:
            raise ConvergenceError("the linearised equations are singular")

    def solve(self, f: Array, h: Array) -> tuple[Array, Array]:
        """a, of shape (n, k), and s."""
        (a, s), rhs = self._parts, np.zeros(self._band.shape[1], self._band.dtype)
        rhs[self._ends : -self._ends].reshape(len(f), -1)[:, a] = f
        rhs[-self._ends :][: len(h)] = h
        found = self._substitute(self._band, *self._widths, rhs, self._pivots)[0]
        found = found.reshape(self._shape)
        return found[:-1, a], found[0, s]

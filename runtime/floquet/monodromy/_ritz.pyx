# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Multipliers from one period of a block, as logarithms, so that none underflows."""

import numpy as np

from libc.math cimport M_PI, NAN, atan2, exp, fabs, hypot, isfinite, log, remainder, sqrt
from scipy.linalg.cython_lapack cimport dgeev

cdef double DECOUPLED = 1e-13  # leading solutions that mix with later ones this little stand apart
cdef double WIDE_GAP = 9, ROUNDING = 1e-9  # across such a gap in log size, such mixing is rounding
cdef double LEGIBLE = 1e-8  # a multiplier this far below its group's largest has lost its digits


def ritz_values(
    first, last, const double[::1] logs, const double[:, ::1] factor, Py_ssize_t count
):
    """Rayleigh-Ritz within each group of solutions that has separated from the others.

    Takes a period from `Sweeper.sweep`. Returns the logarithms of the multipliers, and the residual
    of each relative to its size. The logarithms are NaN if the solutions overflowed.
    A group in which one of the first `count` would be illegible is cut where it mixes least, and
    that mixing counts in the residuals.
    """
    mixed = first @ last.T
    escaped = last - mixed.T @ first
    cdef const double[:, ::1] overlaps = mixed, gram = escaped @ escaped.T
    cdef Py_ssize_t b = logs.shape[0], start = 0, end, least, j
    result = np.empty((3, b))
    cdef double[:, ::1] out = result
    out[:, :] = NAN
    cdef double[::1] work = np.empty(2 * b * b + 8 * b), mixing = mixing_at_cuts(overlaps)
    cdef double dropped = 0
    while start < b:
        end = least = start + 1
        while end < b and not stands_apart(mixing[end], logs[end - 1] - logs[end]):
            least = end if mixing[end] < mixing[least] else least
            if end < count and logs[end] - logs[start] < log(LEGIBLE) and mixing[least] < ROUNDING:
                end, dropped = least, dropped + mixing[least]
                break
            end += 1
        with nogil:  # a wide group takes seconds, in which progress must still be drawn
            solve_group(overlaps, gram, logs, factor, start, end - start, out, &work[0])
        for j in range(start, end):
            out[2, j] += dropped
        start = end
    return result[0] + 1j * result[1], result[2]


def distances(const double complex[:] logs, const double complex[:] others):
    """From each logarithm to the nearest of the others, modulo 2 pi i."""
    result = np.full(logs.shape[0], np.inf)
    cdef double[::1] least = result
    cdef double complex gap
    cdef Py_ssize_t i, j
    for i in range(logs.shape[0]):
        for j in range(others.shape[0]):
            gap = logs[i] - others[j]
            least[i] = min(least[i], hypot(gap.real, remainder(gap.imag, 2 * M_PI)))
    return result


cdef inline bint stands_apart(double mixing, double gap) noexcept:
    """Whether the solutions before a cut span an invariant space."""
    return mixing < (ROUNDING if gap > WIDE_GAP else DECOUPLED)


cdef mixing_at_cuts(const double[:, ::1] overlaps):
    """The most that a solution before each cut turns into one after it."""
    result = np.zeros(overlaps.shape[0])
    cdef double[::1] mixing = result
    cdef Py_ssize_t i, j
    cdef double most
    for i in range(overlaps.shape[0]):
        most = 0
        for j in range(i):
            most = max(most, fabs(overlaps[i, j])) if isfinite(overlaps[i, j]) else 1
            mixing[j + 1] = max(mixing[j + 1], most)
    return result


cdef void solve_group(
    const double[:, ::1] overlaps, const double[:, ::1] gram, const double[::1] logs,
    const double[:, ::1] factor, Py_ssize_t start, int n, double[:, ::1] out, double *work,
) noexcept nogil:
    """The eigenvalues of exp(logs) factor overlaps on one group, scaled by its largest."""
    cdef double *matrix = work  # in LAPACK's order, as are the vectors
    cdef double *vectors = work + n * n
    cdef double *re = vectors + n * n
    cdef double *im = re + n
    cdef double top = logs[start], total, size
    cdef int room = 6 * n, info, i, j, k
    for i in range(n):
        top = max(top, logs[start + i])
    for i in range(n):
        size = exp(logs[start + i] - top)
        for j in range(n):
            total = 0
            for k in range(i, n):
                total += factor[start + i, start + k] * overlaps[start + k, start + j]
            matrix[j * n + i] = size * total
            if not isfinite(size * total):
                return
    dgeev(b"N", b"V", &n, matrix, &n, re, im, NULL, &n, vectors, &n, im + n, &room, &info)
    for j in range(n if info == 0 else 0):
        # A complex pair shares two columns, its real and imaginary parts.
        total = leak(gram, start, n, vectors + j * n)
        if im[j] != 0:
            total += leak(gram, start, n, vectors + (j + 1 if im[j] > 0 else j - 1) * n)
        size = hypot(re[j], im[j])
        out[0, start + j] = top + log(size + 1e-300)
        out[1, start + j] = atan2(im[j] + 0.0, re[j])
        out[2, start + j] = sqrt(fabs(total)) if size > LEGIBLE else 1


cdef double leak(
    const double[:, ::1] gram, Py_ssize_t start, int n, double *vector
) noexcept nogil:
    """The squared size of the part of a combination of solutions that leaves the block."""
    cdef double total = 0
    cdef int i, j
    for i in range(n):
        for j in range(n):
            total += vector[i] * gram[start + i, start + j] * vector[j]
    return total

# The inverse of a small real matrix, on which LAPACK spends most of its time in calls.

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm

cdef enum:
    FEW_ROWS = 48


cdef void invert_small(double *matrix, int n) noexcept nogil:
    """In place and in either order, by Gauss-Jordan elimination with pivoting. n <= FEW_ROWS."""
    cdef int pivots[FEW_ROWS]
    cdef double column[FEW_ROWS]
    cdef double scaled[FEW_ROWS]
    cdef int one = 1, k, i, j, best
    cdef double unit = 1, inverse, largest
    cdef double *row
    for k in range(n):
        best, largest = k, fabs(matrix[k * n + k])
        for i in range(k + 1, n):
            if fabs(matrix[i * n + k]) > largest:
                best, largest = i, fabs(matrix[i * n + k])
        pivots[k], row, inverse = best, matrix + best * n, 1 / matrix[best * n + k]
        for j in range(n):
            scaled[j], row[j] = row[j] * inverse, matrix[k * n + j]
        for i in range(n):
            column[i], matrix[i * n + k] = -matrix[i * n + k], 0
        scaled[k] = inverse
        dgemm(b"N", b"N", &n, &n, &one, &unit, scaled, &n, column, &one, &unit, matrix, &n)
        for j in range(n):
            matrix[k * n + j] = scaled[j]
    for k in range(n - 1, -1, -1):
        for i in range(n if pivots[k] != k else 0):
            row = matrix + i * n
            row[k], row[pivots[k]] = row[pivots[k]], row[k]

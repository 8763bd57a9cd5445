# A real or complex polynomial, by its values at the P points of an interval.

cdef enum:
    P = 16

ctypedef fused scalar:
    double
    double complex


cdef inline scalar weighted(const double *weights, const scalar *values) noexcept nogil:
    cdef scalar even = 0, odd = 0
    cdef Py_ssize_t j
    for j in range(0, P, 2):
        even, odd = even + weights[j] * values[j], odd + weights[j + 1] * values[j + 1]
    return even + odd

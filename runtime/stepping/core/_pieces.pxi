# A solution is a table of polynomial pieces, one row per step:
#     start, length, then for each state the five coefficients in theta = (t - start) / length.

cdef enum:
    HEADER = 2
    TERMS = 5


cdef inline double rise(const double *c, double theta) noexcept nogil:
    return theta * (c[1] + theta * (c[2] + theta * (c[3] + theta * c[4])))


cdef inline double polynomial(const double *c, double theta) noexcept nogil:
    return c[0] + rise(c, theta)


cdef inline double slope(const double *c, double theta) noexcept nogil:
    return c[1] + theta * (2 * c[2] + theta * (3 * c[3] + theta * 4 * c[4]))


cdef inline double value_at(const double *piece, Py_ssize_t state, double t) noexcept nogil:
    return polynomial(piece + HEADER + TERMS * state, (t - piece[0]) / piece[1])


cdef inline Py_ssize_t locate(
    const double *table, Py_ssize_t width, Py_ssize_t last, double t, Py_ssize_t hint
) noexcept nogil:
    """The row in 0..last that holds t, or the nearest. Fast when that is close to `hint`."""
    cdef Py_ssize_t low = min(hint, last), high = low + 1, stride = 1, middle
    while low > 0 and table[low * width] > t:
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while high <= last and table[high * width] <= t:
        low, high, stride = high, min(high + stride, last + 1), 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle * width] <= t:
            low = middle
        else:
            high = middle
    return low


cdef Py_ssize_t count_states(const double[:, ::1] table) except -1:
    if table.shape[0] == 0 or table.shape[1] < HEADER + TERMS:
        raise ValueError("the table of pieces is empty")
    return (table.shape[1] - HEADER) // TERMS


def sample(const double[:, ::1] table, const double[::1] times):
    """The solution at the given times, with shape (m, len(times))."""
    cdef Py_ssize_t size = count_states(table), row = 0, i, j
    result = np.empty((size, times.shape[0]))
    cdef double[:, ::1] values = result
    with nogil:
        for j in range(times.shape[0]):
            row = locate(&table[0, 0], table.shape[1], table.shape[0] - 1, times[j], row)
            for i in range(size):
                values[i, j] = value_at(&table[row, 0], i, times[j])
    return result


def upward_crossings(const double[:, ::1] table, Py_ssize_t state, double level):
    """The times at which one state rises through a level."""
    if not 0 <= state < count_states(table):
        raise IndexError(state)
    result = np.empty(table.shape[0])
    cdef double[::1] times = result
    cdef Py_ssize_t column = HEADER + TERMS * state, found = 0, row
    with nogil:
        for row in range(table.shape[0] - 1):
            if table[row, column] < level <= table[row + 1, column]:
                times[found] = table[row, 0] + table[row, 1] * root(&table[row, column], level)
                found += 1
    return result[:found]


cdef double root(const double *c, double level) noexcept nogil:
    """Where in [0, 1] a piece rises through a level: Newton's method inside a bracket."""
    cdef double low = 0, high = 1, theta = 0.5, excess, change
    for _ in range(60):
        excess = polynomial(c, theta) - level
        if excess < 0:
            low = theta
        else:
            high = theta
        change = excess / slope(c, theta)
        if fabs(change) < 1e-8:  # the next change would be about its square
            return theta - change
        theta = theta - change if low < theta - change < high else (low + high) / 2
    return theta

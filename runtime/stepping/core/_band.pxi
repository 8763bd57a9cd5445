# LU factorisation of a matrix whose states are reordered to lie in a band, so that a stiff chain
# or ring costs time in proportion to its length. LAPACK's overhead would dominate for few states.


@cython.final
cdef class Band:
    cdef Py_ssize_t size, reach
    cdef const Py_ssize_t[::1] position
    cdef Py_ssize_t[::1] pivots
    cdef double[:, ::1] rows
    cdef double[::1] reordered

    def __init__(self, position, Py_ssize_t reach):
        """State i goes to `position[i]`, and no entry is then over `reach` from the diagonal."""
        self.position, self.size, self.reach = position, len(position), reach
        self.rows = np.empty((self.size, min(3 * reach + 1, self.size)))  # with room for pivoting
        self.pivots, self.reordered = np.empty(self.size, np.intp), np.empty(self.size)

    cdef inline double *row(self, Py_ssize_t i) noexcept nogil:
        """Row i, to be indexed by column."""
        return &self.rows[i, 0] - max(i - self.reach, 0)

    cdef inline Py_ssize_t below(self, Py_ssize_t k) noexcept nogil:
        return min(k + self.reach + 1, self.size)

    cdef inline Py_ssize_t beyond(self, Py_ssize_t k) noexcept nogil:
        return min(k + 2 * self.reach + 1, self.size)

    cdef void set_diagonal(self, double value) noexcept nogil:
        cdef Py_ssize_t i
        memset(&self.rows[0, 0], 0, self.size * self.rows.shape[1] * sizeof(double))
        for i in range(self.size):
            self.row(i)[i] = value

    cdef inline void add(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        cdef double *row = self.row(self.position[i])
        row[self.position[j]] += value

    cdef double factorise(self, const double *allowed) noexcept nogil:
        """Returns the work of this and of a step's solves.

        Pivots are chosen relative to each state's `allowed` error. Otherwise a state that is tiny
        or zero would take on the rounding errors of a large one, and no step would pass.
        """
        cdef double work = 8.0 * self.size * self.rows.shape[1]
        cdef Py_ssize_t k
        for k in range(self.size):
            self.reordered[self.position[k]] = allowed[k]
        for k in range(self.size):
            self.pivot(k)
            work += self.eliminate(k)
        return work

    cdef void pivot(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t best = k, i
        cdef double *units = &self.reordered[0]
        for i in range(k + 1, self.below(k)):
            if fabs(self.row(i)[k]) / units[i] > fabs(self.row(best)[k]) / units[best]:
                best = i
        self.pivots[k], units[best] = best, units[k]
        cdef double *upper = self.row(k)
        cdef double *lower = self.row(best)
        for i in range(k, self.beyond(k)):
            upper[i], lower[i] = lower[i], upper[i]

    cdef double eliminate(self, Py_ssize_t k) noexcept nogil:
        """Clear column k below the diagonal, and return the work done."""
        cdef Py_ssize_t i, j
        cdef double factor, work = 0
        cdef double *upper = self.row(k)
        cdef double *lower
        for i in range(k + 1, self.below(k)):
            lower = self.row(i)
            if lower[k] != 0:
                factor = lower[k] / upper[k]
                lower[k] = factor
                for j in range(k + 1, self.beyond(k)):
                    lower[j] -= factor * upper[j]
                work += (self.beyond(k) - k) / 2.0
        return work

    cdef void solve(self, double *values) noexcept nogil:
        cdef double *x = &self.reordered[0]
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(self.size):
            x[self.position[i]] = values[i]
        for k in range(self.size):
            x[k], x[self.pivots[k]] = x[self.pivots[k]], x[k]
            for i in range(k + 1, self.below(k)):
                x[i] -= self.row(i)[k] * x[k]
        for k in range(self.size - 1, -1, -1):
            total = x[k]
            for i in range(k + 1, self.beyond(k)):
                total -= self.row(k)[i] * x[i]
            x[k] = total / self.row(k)[k]
        for i in range(self.size):
            values[i] = x[self.position[i]]


cdef Py_ssize_t FEW_STATES = 16  # for these, reordering is not worth importing scipy.sparse
cdef Py_ssize_t MOST_BAND_ENTRIES = 2**24  # 128 MB


cdef Band band_for(Field field):
    """Storage for matrices with the Jacobian's pattern, or None if that would be too large."""
    rows, columns = np.array(field.entry_rows), np.array(field.tap_states)[field.entry_taps]
    position = np.arange(field.size, dtype=np.intp)
    if field.size > FEW_STATES:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern = csr_matrix((np.ones(len(rows)), (rows, columns)), (field.size, field.size))
        position = reverse_cuthill_mckee(pattern).argsort()
    reach = np.abs(position[rows] - position[columns]).max(initial=0)
    if field.size * min(3 * reach + 1, field.size) > MOST_BAND_ENTRIES:
        return None
    return Band(position, reach)

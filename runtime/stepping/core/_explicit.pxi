# The Dormand-Prince pair of orders 5 and 4, with its interpolant of order 4.

cdef double[7] DP_NODES = [0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1]
cdef double[7][6] DP_STAGES = [
    [0, 0, 0, 0, 0, 0],
    [1. / 5, 0, 0, 0, 0, 0],
    [3. / 40, 9. / 40, 0, 0, 0, 0],
    [44. / 45, -56. / 15, 32. / 9, 0, 0, 0],
    [19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729, 0, 0],
    [9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656, 0],
    [35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84],
]
cdef double[7] DP_ERROR = [
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40
]
cdef double[7] DP_QUARTIC = [
    -12715105075. / 11282082432., 0, 87487479700. / 32700410799., -10690763975. / 1880347072.,
    701980252875. / 199316789632., -1453857185. / 822651844., 69997945. / 29380423.,
]


@cython.final
cdef class Step:
    """The input and outcome of one attempt, by either method."""

    cdef Py_ssize_t size
    cdef double[::1] old, new, rates, new_rates, error, piece
    cdef double[:, ::1] stages

    def __init__(self, initial):
        self.size = len(initial)
        self.old, self.new = initial.copy(), initial.copy()
        self.rates, self.new_rates, self.error = np.zeros((3, self.size))
        self.piece = np.zeros(TERMS * self.size)
        self.stages = np.zeros((7, self.size))

    cdef inline double blend(self, const double *weights, int count, Py_ssize_t i) noexcept nogil:
        cdef double total = 0
        cdef int s
        for s in range(count):
            total += weights[s] * self.stages[s, i]
        return total


cdef int explicit_step(Field field, Step step) except -1 nogil:
    cdef double h = field.end - field.start
    cdef Py_ssize_t i
    cdef int s
    copy(&step.stages[0, 0], &step.rates[0], step.size)
    for s in range(1, 7):
        for i in range(step.size):
            step.new[i] = step.old[i] + h * step.blend(DP_STAGES[s], s, i)
        field.evaluate(field.start + DP_NODES[s] * h, &step.new[0], &step.stages[s, 0])
    copy(&step.new_rates[0], &step.stages[6, 0], step.size)
    for i in range(step.size):
        step.error[i] = h * step.blend(DP_ERROR, 7, i)
        fit_quartic(
            &step.piece[TERMS * i], step.old[i], step.new[i] - step.old[i],
            h * step.rates[i], h * step.new_rates[i], h * step.blend(DP_QUARTIC, 7, i),
        )
    return 0


cdef inline void fit_quartic(
    double *c, double value, double gain, double first_slope, double last_slope, double bulge
) noexcept nogil:
    """Hermite's cubic plus bulge * theta^2 (1 - theta)^2."""
    c[0], c[1] = value, first_slope
    c[2] = 3 * gain - 2 * first_slope - last_slope + bulge
    c[3] = first_slope + last_slope - 2 * gain - 2 * bulge
    c[4] = bulge

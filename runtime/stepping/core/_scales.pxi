# What error each state may have. Nothing here depends on the units of time or of a state.
#
# A state is measured against its recent range, so a ripple on a large offset is resolved. While it
# keeps one sign it is also measured against its own size, because the depth of a population's
# trough decides when the next peak comes.

# The range shrinks only for some steps after the state turns round. If it always did, short steps
# would see a small range, which would demand shorter steps still.
cdef double FORGETTING = 1.0 / 256, FORGETFUL_STEPS = 32
cdef double SMALLEST_RIPPLE = 1e-6  # of the state's size; a finer range is not resolved further
cdef double ROUNDING = 16 * DBL_EPSILON
cdef double UNDERFLOW = 1e-290
# A state that starts at zero may grow like a high power of t, which no step gets right in
# relative terms. Below this fraction of the largest state it is negligible.
cdef double NEGLIGIBLE = 1e-30
cdef double HALF_TURN = 3.141592653589793  # the scale of an angle, however far it has wound


@cython.final
cdef class Scales:
    cdef double tol, largest
    cdef Py_ssize_t size
    cdef double[::1] low, high, peak, noise, allowed, damping, began_at_zero, heading, since_turn
    cdef Py_ssize_t[::1] is_angle

    def __init__(self, initial, double tol, angles):
        self.is_angle = np.bincount(np.array(angles, dtype=np.intp), minlength=len(initial))
        self.tol, self.size = tol, len(initial)
        self.low, self.high, self.peak = initial.copy(), initial.copy(), np.abs(initial)
        self.noise, self.allowed, self.damping = np.zeros((3, self.size))
        self.heading, self.since_turn = np.zeros((2, self.size))
        self.began_at_zero = (initial == 0).astype(float)
        self.largest = np.abs(initial).max()

    cdef void allow(
        self, const double *old, const double *new, double blur, double gain
    ) noexcept nogil:
        """Set `allowed` for a step.

        `blur` is the rounding error of t over the step's length, and `gain` is by how much the
        method amplifies rounding errors.
        """
        cdef Py_ssize_t i
        cdef double low, high, size, scale
        for i in range(self.size):
            low, high = min(self.low[i], new[i]), max(self.high[i], new[i])
            size = max(fabs(old[i]), fabs(new[i]))
            scale = (high - low) / 2 if low < 0 < high else min(size, high - low)
            scale += SMALLEST_RIPPLE * size + NEGLIGIBLE * self.largest * self.began_at_zero[i]
            if self.is_angle[i]:
                scale = min(scale, HALF_TURN)
            self.allowed[i] = (
                self.tol * scale + ROUNDING * size + UNDERFLOW
                + gain * (self.noise[i] + blur * fabs(new[i] - old[i]))
            )

    cdef double turning(self, const double *old, const double *new) noexcept nogil:
        """The furthest that an angle moves in a step."""
        cdef Py_ssize_t i
        cdef double most = 0
        for i in range(self.size):
            if self.is_angle[i]:
                most = max(most, fabs(new[i] - old[i]))
        return most

    cdef double measure(self, const double *error) noexcept nogil:
        """The largest error as a multiple of what is allowed; infinite if any is NaN."""
        cdef Py_ssize_t i
        cdef double worst = 0, ratio
        for i in range(self.size):
            ratio = fabs(error[i]) / self.allowed[i]
            if not isfinite(ratio):
                return INFINITY
            worst = max(worst, ratio)
        return worst

    cdef void follow(self, const double *old, const double *x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double heading, share
        for i in range(self.size):
            heading = 1 if x[i] > old[i] else -1
            self.since_turn[i] = self.since_turn[i] + 1 if heading == self.heading[i] else 0
            self.heading[i] = heading
            share = FORGETTING if self.since_turn[i] < FORGETFUL_STEPS else 0
            self.low[i] = min(x[i], self.low[i] + share * (x[i] - self.low[i]))
            self.high[i] = max(x[i], self.high[i] + share * (x[i] - self.high[i]))
            self.peak[i] = max(self.peak[i], fabs(x[i]))
            self.largest = max(self.largest, self.peak[i])

    cdef void estimate_noise(self, Field field, double h) noexcept nogil:
        """What rounding in F adds to a state in a step; it matters where large terms cancel."""
        cdef Py_ssize_t i, e, tap
        for i in range(self.size):
            self.noise[i] = self.damping[i] = 0
        for e in range(field.entries):
            i, tap = field.entry_rows[e], field.entry_taps[e]
            self.noise[i] += fabs(field.jacobian[e] * field.taps[tap])
            if field.tap_states[tap] == i and field.is_instant(tap):
                self.damping[i] += field.jacobian[e]
        for i in range(self.size):
            self.noise[i] *= ROUNDING * h / (1 + h * fabs(self.damping[i]))

# The linearly implicit method RODASP (Steinebach's variant of Hairer and Wanner's RODAS) for stiff
# stretches. It keeps its order 4 when a fast state follows a delayed or forced signal.
#     (1 / (gamma h) - J) u_s = F(t + node_s h, x + sum_r a_sr u_r) + sum_r c_sr u_r / h + d_s h F_t

cdef double GAMMA = 0.25
cdef double[6] RODAS_NODES = [0, 0.75, 0.21, 0.63, 1, 1]
cdef double[6] RODAS_D = [0.25, -0.5, -0.023504, -0.0362, 0, 0]
cdef double[6][5] RODAS_A = [
    [0, 0, 0, 0, 0],
    [3, 0, 0, 0, 0],
    [1.831036793486759, 0.4955183967433795, 0, 0, 0],
    [2.304376582692669, -0.05249275245743001, -1.176798761832782, 0, 0],
    [-7.170454962423024, -4.741636671481785, -16.31002631330971, -1.062004044111401, 0],
    [-7.170454962423024, -4.741636671481785, -16.31002631330971, -1.062004044111401, 1],
]
cdef double[6][5] RODAS_C = [
    [0, 0, 0, 0, 0],
    [-12, 0, 0, 0, 0],
    [-8.791795173947035, -2.207865586973518, 0, 0, 0],
    [10.81793056857153, 6.780270611428266, 19.5348594464241, 0, 0],
    [34.19095006749676, 15.49671153725963, 54.7476087596413, 14.16005392148534, 0],
    [34.62605830930532, 15.30084976114473, 56.99955578662667, 18.40807009793095,
     -5.714285714285717],
]
cdef double[2][5] RODAS_DENSE = [
    [25.09876703708589, 11.62013104361867, 28.49148307714626, -5.664021568594133, 0],
    [1.638054557396973, -0.7373619806678748, 8.47791821923899, 15.9925314877952,
     -1.882352941176471],
]
cdef double PROBE = 1.0 / 256  # of the step: balances truncation and rounding in F_t
cdef double PROBE_GAIN = 32  # how much more rounding error a step has for that difference


@cython.final
cdef class Rosenbrock:
    cdef Py_ssize_t size
    cdef Band matrix
    cdef double[::1] trend, point, defect

    def __init__(self, Band matrix):
        self.matrix, self.size = matrix, matrix.size
        self.trend, self.point, self.defect = np.zeros((3, self.size))

    cdef int attempt(self, Field field, Step step) except -1 nogil:
        cdef double h = field.end - field.start
        cdef Py_ssize_t i
        cdef int s
        self.differentiate_in_time(field, step)
        copy(&step.stages[0, 0], &step.rates[0], self.size)
        for s in range(6):
            if s:
                for i in range(self.size):
                    step.new[i] = step.old[i] + step.blend(RODAS_A[s], s, i)
                field.evaluate(field.start + RODAS_NODES[s] * h, &step.new[0], &step.stages[s, 0])
            for i in range(self.size):
                step.stages[s, i] += step.blend(RODAS_C[s], s, i) / h + RODAS_D[s] * self.trend[i]
            self.matrix.solve(&step.stages[s, 0])
        self.finish(step)
        return 0

    cdef void finish(self, Step step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double bend, twist
        cdef double *c
        for i in range(self.size):
            step.error[i] = step.stages[5, i]
            step.new[i] += step.error[i]
            bend, twist = step.blend(RODAS_DENSE[0], 5, i), step.blend(RODAS_DENSE[1], 5, i)
            c = &step.piece[TERMS * i]
            c[0], c[1] = step.old[i], step.new[i] - step.old[i] + bend
            c[2], c[3], c[4] = twist - bend, -twist, 0

    cdef int differentiate_in_time(self, Field field, Step step) except -1 nogil:
        """Set `trend` to h F_t, which comes from the delayed states and the forcing."""
        cdef double probe = PROBE * (field.end - field.start)
        cdef Py_ssize_t i
        if field.is_autonomous:
            return 0
        field.evaluate(field.start + probe, &step.old[0], &self.trend[0])
        field.evaluate(field.start + 2 * probe, &step.old[0], &self.point[0])
        for i in range(self.size):
            self.trend[i] = (
                4 * (self.trend[i] - step.rates[i]) - (self.point[i] - step.rates[i])
            ) / (2 * PROBE)
        return 0

    cdef int estimate_defect(self, Field field, Step step) except -1 nogil:
        """The error at mid-step. A stiff state can be exact at both ends and far off between."""
        cdef double h = field.end - field.start
        cdef Py_ssize_t i
        for i in range(self.size):
            self.point[i] = polynomial(&step.piece[TERMS * i], 0.5)
        field.evaluate(field.start + h / 2, &self.point[0], &self.defect[0])
        for i in range(self.size):
            self.defect[i] -= slope(&step.piece[TERMS * i], 0.5) / h
        self.matrix.solve(&self.defect[0])
        return 0

    cdef void prepare(self, Field field, Scales scales) noexcept nogil:
        """Form and factorise 1 / (gamma h) - J from the field's latest Jacobian."""
        cdef Py_ssize_t e, tap
        self.matrix.set_diagonal(1 / (GAMMA * (field.end - field.start)))
        for e in range(field.entries):
            tap = field.entry_taps[e]
            if field.is_instant(tap):
                self.matrix.add(field.entry_rows[e], field.tap_states[tap], -field.jacobian[e])
        field.work += self.matrix.factorise(&scales.allowed[0])


cdef double fastest_rate(Field field, Scales scales, double *v, double *w) noexcept nogil:
    """The spectral radius of J, roughly, by power iteration. `v` and `w` are scratch space."""
    cdef Py_ssize_t i, e, tap
    cdef double growth, earlier = 0, latest = 0
    for i in range(field.size):
        v[i] = scales.allowed[i] * sin(1.0 + i * i)  # no symmetry that could hide a mode
    for _ in range(6):
        memset(w, 0, field.size * sizeof(double))
        for e in range(field.entries):
            tap = field.entry_taps[e]
            if field.is_instant(tap):
                w[field.entry_rows[e]] += field.jacobian[e] * v[field.tap_states[tap]]
        growth = scales.measure(w)
        if not 0 < growth < INFINITY:
            return growth
        for i in range(field.size):
            v[i] = w[i] / growth
        earlier, latest = latest, growth
    return sqrt(earlier * latest)  # two steps, as a complex pair makes the growth alternate

# Integrals over the past, by Gauss's rule between all edges of the steps and of a density's panels.

cdef enum:
    GAUSS = 6  # on half a panel, this integrates a density to about 1e-12

cdef double[GAUSS] GAUSS_NODES, GAUSS_WEIGHTS
for _k, (_node, _weight) in enumerate(zip(*np.polynomial.legendre.leggauss(GAUSS))):
    GAUSS_NODES[_k], GAUSS_WEIGHTS[_k] = (_node + 1) / 2, _weight / 2


@cython.final
cdef class Memory:
    """The integrals that share one density. Pieces below number 0 are those of the history."""

    cdef Kernel density_kernel, integrand_kernel
    cdef Py_ssize_t density, length_delay
    cdef const double[::1] edges
    cdef double lump  # the density's mass before the first edge
    cdef const double[:, ::1] early
    cdef const Py_ssize_t[::1] reads, read_states, read_delays, integrals, targets
    cdef Py_ssize_t[::1] cursors
    cdef double[::1] ages, weights
    cdef double[:, ::1] taps, densities, integrands
    cdef const double *table
    cdef Py_ssize_t width

    def __init__(self, system, early, Py_ssize_t density):
        model, delays = system.model, system.delays
        self.density_kernel = kernel_of(model, "densities")
        self.integrand_kernel = kernel_of(model, "integrands")
        self.density, self.early = density, early
        self.length_delay = model.description.densities[density][0]
        self.edges, self.lump = delays.densities[density].half_panels()
        self.integrals, self.targets, reads = delays.members(density)
        self.reads, self.cursors = reads, np.zeros(len(reads), np.intp)
        self.read_states, self.read_delays = delays.taps.states[reads], delays.taps.delays[reads]
        self.ages, self.weights = np.zeros((2, GAUSS))
        self.taps = np.zeros((len(delays.tap_lags), GAUSS))
        self.densities = np.zeros((len(delays.densities), GAUSS))
        self.integrands = np.zeros((len(model.description.integrals), GAUSS))

    cdef double integrate(
        self, double t, const double *table, Py_ssize_t last, const double *delays,
        const double *parameters, double *taps,
    ) noexcept nogil:
        """Write the integrals at time t into `taps`. Returns how many stretches that took."""
        cdef double length = delays[self.length_delay] if self.length_delay >= 0 else 1
        cdef double age = self.edges[0], end, count = 0
        cdef Py_ssize_t panel = 0, k, g
        self.table, self.width = table, self.early.shape[1]
        for k in range(self.targets.shape[0]):
            taps[self.targets[k]] = 0
        for k in range(self.reads.shape[0]):
            self.cursors[k] = locate(table, self.width, last, t - delays[self.read_delays[k]], last)
        while panel + 1 < self.edges.shape[0]:
            end = self.edges[panel + 1]
            for k in range(self.reads.shape[0]):
                end = min(end, self.piece_end(k, t - delays[self.read_delays[k]], age, length))
            for g in range(GAUSS):
                self.ages[g] = age + (end - age) * GAUSS_NODES[g]
            self.density_kernel(GAUSS, &self.ages[0], parameters, &self.densities[0, 0])
            for g in range(GAUSS):
                self.weights[g] = (end - age) * GAUSS_WEIGHTS[g] * self.densities[self.density, g]
            self.weights[0] += self.lump if count == 0 else 0
            self.add_stretch(t, length, delays, parameters, taps)
            age, panel, count = end, panel + (end == self.edges[panel + 1]), count + 1
        return count

    cdef inline const double *piece(self, Py_ssize_t number) noexcept nogil:
        if number >= 0:
            return self.table + number * self.width
        return &self.early[self.early.shape[0] + number, 0]

    cdef double piece_end(self, Py_ssize_t k, double now, double age, double length) noexcept nogil:
        """Move a tap's cursor to the piece that lies beyond an age, and give the age of its start."""
        cdef double end
        while self.cursors[k] > -self.early.shape[0]:
            end = now - self.piece(self.cursors[k])[0]
            if end > 0 and end / length > age:
                return end / length
            self.cursors[k] -= 1
        return INFINITY

    cdef void add_stretch(
        self, double t, double length, const double *delays, const double *parameters, double *taps
    ) noexcept nogil:
        cdef const double *piece
        cdef Py_ssize_t k, g
        for k in range(self.reads.shape[0]):
            piece = self.piece(self.cursors[k])
            for g in range(GAUSS):
                self.taps[self.reads[k], g] = value_at(
                    piece, self.read_states[k],
                    max(t - delays[self.read_delays[k]] - length * self.ages[g], piece[0]),
                )
        self.integrand_kernel(GAUSS, &self.taps[0, 0], parameters, &self.integrands[0, 0])
        for k in range(self.targets.shape[0]):
            for g in range(GAUSS):
                taps[self.targets[k]] += self.weights[g] * self.integrands[self.integrals[k], g]

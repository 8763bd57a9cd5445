# Integrals over the past, by Gauss's rule between all edges of the steps and of a density's panels.
#
# That costs as much as there are steps in reach. So time is also cut into fixed blocks, and where
# the density is smooth, a block of many steps acts through its moments, which are found once.

cdef enum:
    GAUSS = 6  # on half a panel, this integrates a density to about 1e-12
    MOMENTS = 12

cdef double LEAST_BLOCK = 1e-5  # of t: rounding would blur the ends of a shorter one
cdef double ROUNDED = 4 * DBL_EPSILON
cdef double[GAUSS] GAUSS_NODES, GAUSS_WEIGHTS
cdef double[MOMENTS] MOMENT_NODES, MOMENT_BARYCENTRIC
for _k, (_node, _weight) in enumerate(zip(*np.polynomial.legendre.leggauss(GAUSS))):
    GAUSS_NODES[_k], GAUSS_WEIGHTS[_k] = (_node + 1) / 2, _weight / 2
for _k in range(MOMENTS):  # Chebyshev's points
    MOMENT_NODES[_k] = (1 - np.cos(np.pi * (_k + 0.5) / MOMENTS)) / 2
    MOMENT_BARYCENTRIC[_k] = (-1) ** _k * np.sin(np.pi * (_k + 0.5) / MOMENTS)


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
    cdef double[:, ::1] taps, densities, block_densities, integrands
    # Blocks are this wide in age. `is_smooth` tells of one that starts in each such width.
    cdef double block
    cdef const unsigned char[::1] is_smooth
    cdef double[::1] numbers, stretches  # of the block in each slot
    cdef double[:, :, ::1] moments
    # Of the present call.
    cdef const double *table
    cdef const double *delays
    cdef const double *parameters
    cdef Py_ssize_t last
    cdef double length

    def __init__(self, system, early, Py_ssize_t density, bint is_steady):
        """Unless the parameters are steady, no moment holds for long."""
        model, delays = system.model, system.delays
        self.density_kernel = kernel_of(model, "densities")
        self.integrand_kernel = kernel_of(model, "integrands")
        self.density, self.early = density, early
        self.length_delay = model.description.densities[density][0]
        self.edges, self.lump = delays.densities[density].half_panels()
        self.integrals, self.targets, reads = delays.members(density)
        self.reads, self.cursors = reads, np.zeros(len(reads), np.intp)
        self.read_states, self.read_delays = delays.taps.states[reads], delays.taps.delays[reads]
        self.ages, self.weights = np.zeros((2, MOMENTS))
        self.taps = np.zeros((len(delays.tap_lags), GAUSS))
        self.densities = np.zeros((len(delays.densities), GAUSS))
        self.block_densities = np.zeros((len(delays.densities), MOMENTS))
        self.integrands = np.zeros((len(model.description.integrals), GAUSS))
        self.block, is_smooth = delays.densities[density].smooth_blocks(MOMENTS)
        self.is_smooth = (is_smooth & is_steady).view(np.uint8)
        self.numbers, self.stretches = np.full((2, len(is_smooth) + 2), np.nan)
        self.moments = np.zeros((len(is_smooth) + 2, len(self.targets), MOMENTS))

    cdef double integrate(
        self, double t, const double *table, Py_ssize_t last, const double *delays,
        const double *parameters, double *taps,
    ) noexcept nogil:
        """Write the integrals at time t into `taps`. Returns how many stretches that took."""
        cdef double age = self.edges[0], span, young, number, count = 0
        cdef Py_ssize_t k, slot
        self.table, self.last, self.delays, self.parameters = table, last, delays, parameters
        self.length = delays[self.length_delay] if self.length_delay >= 0 else 1
        span = self.block * self.length
        for k in range(self.targets.shape[0]):
            taps[self.targets[k]] = 0
        for k in range(self.is_smooth.shape[0] if span > LEAST_BLOCK * t else 0):
            number = floor(t / span) - k  # the block from (number - 1) span to number span
            young = (t - number * span) / self.length
            if self.is_smooth[k] and number * span <= self.piece(last)[0]:
                slot = <Py_ssize_t> (number % self.numbers.shape[0] + self.numbers.shape[0])
                slot %= self.numbers.shape[0]
                if self.numbers[slot] != number:
                    count += self.find_moments(slot, number)
                if self.stretches[slot] * GAUSS > MOMENTS:
                    count += self.add_stretches(t, age, young, taps) + MOMENTS / GAUSS
                    self.add_block(slot, young, taps)
                    age = young + self.block
        return count + self.add_stretches(t, age, self.edges[self.edges.shape[0] - 1], taps)

    cdef double add_stretches(self, double t, double age, double until, double *taps) noexcept nogil:
        cdef double end, count = 0
        cdef Py_ssize_t panel = 1, k, g
        if until - age <= ROUNDED * until:
            return 0
        self.place_cursors(t - self.length * age)
        while age < until:
            while self.edges[panel] <= age and panel + 1 < self.edges.shape[0]:
                panel += 1
            end = self.read_stretch(t, age, min(self.edges[panel], until))
            self.density_kernel(GAUSS, &self.ages[0], self.parameters, &self.densities[0, 0])
            for g in range(GAUSS):
                self.weights[g] *= self.densities[self.density, g]
            self.weights[0] += self.lump if age == self.edges[0] else 0
            for k in range(self.targets.shape[0]):
                for g in range(GAUSS):
                    taps[self.targets[k]] += self.weights[g] * self.integrands[self.integrals[k], g]
            age, count = end, count + 1
        return count

    cdef void add_block(self, Py_ssize_t slot, double young, double *taps) noexcept nogil:
        cdef Py_ssize_t k, j
        for j in range(MOMENTS):
            self.ages[j] = young + self.block * MOMENT_NODES[j]
        self.density_kernel(MOMENTS, &self.ages[0], self.parameters, &self.block_densities[0, 0])
        for k in range(self.targets.shape[0]):
            for j in range(MOMENTS):
                taps[self.targets[k]] += self.block_densities[self.density, j] * self.moments[slot, k, j]

    cdef double find_moments(self, Py_ssize_t slot, double number) noexcept nogil:
        """The integrals of each integrand times the Lagrange polynomials of a block's nodes."""
        cdef double t = number * self.block * self.length, age = 0, total
        cdef double[MOMENTS] shares
        cdef Py_ssize_t k, g, j
        self.numbers[slot], self.stretches[slot] = number, 0
        self.moments[slot] = 0
        self.place_cursors(t)
        while age < self.block:
            age = self.read_stretch(t, age, min(age + self.block / 2, self.block))
            self.stretches[slot] += 1
            for g in range(GAUSS):
                total = 0
                for j in range(MOMENTS):
                    shares[j] = MOMENT_BARYCENTRIC[j] / (
                        self.ages[g] / self.block - MOMENT_NODES[j] + UNDERFLOW
                    )
                    total += shares[j]
                for k in range(self.targets.shape[0]):
                    for j in range(MOMENTS):
                        self.moments[slot, k, j] += (
                            shares[j] / total * self.weights[g] * self.integrands[self.integrals[k], g]
                        )
        return self.stretches[slot]

    cdef void place_cursors(self, double t) noexcept nogil:
        cdef Py_ssize_t k, rows = self.early.shape[0], width = self.early.shape[1]
        cdef double time
        for k in range(self.reads.shape[0]):
            time = t - self.delays[self.read_delays[k]]
            if time >= 0:
                self.cursors[k] = locate(self.table, width, self.last, time, max(self.cursors[k], 0))
            else:
                self.cursors[k] = locate(&self.early[0, 0], width, rows - 1, time, rows - 1) - rows

    cdef double read_stretch(self, double t, double age, double end) noexcept nogil:
        """Set Gauss's ages, weights and integrands up to the next edge of a piece, which it returns."""
        cdef const double *piece
        cdef Py_ssize_t k, g
        for k in range(self.reads.shape[0]):
            end = min(end, self.piece_end(k, t - self.delays[self.read_delays[k]], age))
        for g in range(GAUSS):
            self.ages[g] = age + (end - age) * GAUSS_NODES[g]
            self.weights[g] = (end - age) * GAUSS_WEIGHTS[g]
        for k in range(self.reads.shape[0]):
            piece = self.piece(self.cursors[k])
            for g in range(GAUSS):
                self.taps[self.reads[k], g] = value_at(
                    piece, self.read_states[k],
                    max(t - self.delays[self.read_delays[k]] - self.length * self.ages[g], piece[0]),
                )
        self.integrand_kernel(GAUSS, &self.taps[0, 0], self.parameters, &self.integrands[0, 0])
        return end

    cdef double piece_end(self, Py_ssize_t k, double now, double age) noexcept nogil:
        """Move a tap's cursor to the piece that lies beyond an age, and give the age of its start."""
        cdef double end
        while self.cursors[k] > -self.early.shape[0]:
            end = now - self.piece(self.cursors[k])[0]
            if end > 0 and end / self.length > age:
                return end / self.length
            self.cursors[k] -= 1
        return INFINITY

    cdef inline const double *piece(self, Py_ssize_t number) noexcept nogil:
        if number >= 0:
            return self.table + number * self.early.shape[1]
        return &self.early[self.early.shape[0] + number, 0]

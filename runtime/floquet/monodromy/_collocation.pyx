# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Carry a block of solutions of y' = sum of a_e(t) y_j(t - lag) through a collocation mesh.

A solution is a polynomial on each interval, stored by its values at p + 1 nodes; neighbours share
an end. The `past` intervals before t = 0 come first. `propagator.py` prepares all the inputs.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, fabs, floor, fmax, fmin, log, sin, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, dscal
from scipy.linalg.cython_lapack cimport dgetrf, dgetri

include "../../linear/_inverse.pxi"

cdef double GROWTH = 1e3  # since the last orthonormalisation; more would cost digits
cdef double FAINTEST = exp(-250)  # of the weights by age
cdef int FEW_PERIODS = 20  # that are run on a forecast, with no look at the residuals
cdef int PASSES = 100  # of the iteration between blocks, which contracts by about five per pass


def lagrange_weights(
    const double[::1] nodes, const double[::1] barycentric, const double[::1] points
):
    """Row j interpolates from the nodes to points[j]."""
    result = np.empty((points.shape[0], nodes.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t j
    for j in range(points.shape[0]):
        lagrange(nodes, barycentric, points[j], &out[j, 0])
    return result


def stencils(
    const double[::1] edges, const double[::1] nodes, const double[::1] barycentric,
    const double[::1] times,
):
    """The first node of the interval that holds each time, and the weights of its nodes."""
    result = np.empty(times.shape[0], np.intp), np.empty((times.shape[0], nodes.shape[0]))
    cdef Py_ssize_t[::1] first = result[0]
    cdef double[:, ::1] weights = result[1]
    cdef Py_ssize_t j, i = 0
    cdef double place
    for j in range(times.shape[0]):
        i = interval_of(edges, times[j], i)
        first[j] = i * (nodes.shape[0] - 1)
        place = (times[j] - edges[i]) / (edges[i + 1] - edges[i])
        lagrange(nodes, barycentric, place, &weights[j, 0])
    return result


cdef inline Py_ssize_t interval_of(
    const double[::1] edges, double time, Py_ssize_t i
) noexcept nogil:
    """Sought from interval i. The first and the last also hold what lies beyond them."""
    while i > 0 and time < edges[i]:
        i -= 1
    while i + 2 < edges.shape[0] and time >= edges[i + 1]:
        i += 1
    return i


cdef inline void lagrange(
    const double[::1] nodes, const double[::1] barycentric, double place, double *out
) noexcept nogil:
    cdef Py_ssize_t l
    cdef double total = 0
    for l in range(nodes.shape[0]):
        out[l] = barycentric[l] / (place - nodes[l] + 1e-200)  # finite on a node too
    for l in range(nodes.shape[0]):
        total += out[l]
    for l in range(nodes.shape[0]):
        out[l] /= total


cdef inline void add_multiple(
    double *target, double factor, const double *source, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(n):
        target[c] += factor * source[c]


cdef inline void add_products(
    double *target, const double *factors, const double *source, Py_ssize_t p, Py_ssize_t b
) noexcept nogil:
    """Add factors[j] times row j, for p rows of length b."""
    cdef Py_ssize_t j
    if b == 3:  # Arnoldi's width: a loop this short is mostly overhead unless it is unrolled
        for j in range(p):
            add_multiple(target + 3 * j, factors[j], source + 3 * j, 3)
    else:
        for j in range(p):
            add_multiple(target + b * j, factors[j], source + b * j, b)


cdef class Sweeper:
    cdef readonly Py_ssize_t size, rank  # a history's length at t = 0, and the least at any edge
    cdef Py_ssize_t m, p, count, past, longest, b
    cdef Py_ssize_t origin  # nodes by which the present period lies ahead of the first
    cdef const double[::1] edges, nodes, barycentric, tail, fades
    cdef const double[:, ::1] slopes, influence
    cdef const double[:, :, ::1] weights, spreads
    cdef const double[:, :, ::1] values  # by interval, entry and point
    cdef unsigned char[:, ::1] reads_itself  # whether an interval does so at each lag
    cdef const Py_ssize_t[::1] spread_of  # for each lag, its weights on all nodes, or else -1
    cdef const Py_ssize_t[::1] rows, sources, tap_states, tap_lags, bounds, blocks, reach
    cdef const Py_ssize_t[:, ::1] first
    cdef Py_ssize_t[:, ::1] oldest  # for each reach and edge, the first node that the future reads
    cdef Py_ssize_t[::1] offsets
    cdef unsigned char[::1] iterates, is_read, restarts
    cdef double[:, ::1] inverses, packed, triangle, factor, roughness, levels
    cdef double[:, :, ::1] y, tapped, known, rhs, previous
    cdef double[::1] widths, logs, scratch, by_age

    def __init__(
        self, *, rule, layout, edges, past, lags, values, first, weights, restarts, weighting,
        spreads, spread_of,
    ):
        self.slopes, self.tail = rule.slopes, rule.tail
        self.edges, self.nodes, self.barycentric = edges, rule.nodes, rule.barycentric
        self.rows, self.sources, self.bounds = layout.rows, layout.sources, layout.bounds
        self.tap_states, self.tap_lags = layout.tap_states, layout.tap_lags
        self.blocks, self.reach = layout.blocks, layout.reach
        self.past, self.first, self.weights = past, first, weights
        self.spreads, self.spread_of = spreads, spread_of
        self.influence = None
        if weighting:
            self.influence, self.fades = weighting.influence, np.exp(-np.diff(weighting.ages))
            self.by_age = np.empty(len(weighting.ages))
        self.m, self.p = self.blocks.shape[0], self.slopes.shape[0]
        self.count = self.edges.shape[0] - 1 - self.past
        self.values = values[..., 1:].swapaxes(0, 1).copy()
        self.plan(lags, restarts)
        self.is_read = np.zeros(self.tap_states.shape[0], np.uint8)
        self.offsets = layout.squares * self.p**2
        self.inverses = np.zeros((self.count, self.offsets[self.offsets.shape[0] - 1]))
        self.iterates = np.zeros(self.count, np.uint8)
        cdef Py_ssize_t i, largest = layout.largest * self.p
        cdef int[::1] pivots = np.empty(largest, np.intc)
        cdef double[::1] work = np.empty(64 * largest)
        for i in range(self.count):
            with nogil:
                self.assemble(i)
                self.invert(i, &pivots[0], &work[0])
            PyErr_CheckSignals()

    def sweep(self, start, Py_ssize_t periods, Py_ssize_t stride, gain):
        """Carry the rows of `start` round the cycle `periods` times, and then once more on record.

        Returns (first, last, logs, factor, rates, roughness, levels). On the recorded period,
        monodromy @ first.T = last.T @ (exp(logs)[:, None] * factor). `rates` are the mean logs per
        period. For each interval and solution, `roughness` is the relative size of the highest
        Legendre term, and `levels` the logarithm of the solution's size. With a `stride` above
        one, the earlier periods are orthonormalised only that often; with 0, the recorded one is
        only at its end. With a `gain` (count, e-folds), the periods are instead as many as `count`
        solutions take to gain so much on the last, if those are few.
        """
        self.allocate(len(start))
        cdef Py_ssize_t size = start.shape[1], period = 0, planned = periods, every
        packed = np.asarray(self.packed)
        packed[:, :size] = start
        self.orthonormalise(size)
        self.logs = rates = np.zeros(self.b)
        while period < periods:
            # Digits lost on early periods come back, so those skip every other restart.
            every = (1 + (period + 2 < periods)) * (stride == 1)
            self.run(min(stride, periods - period), every, False)
            period = min(period + max(stride, 1), periods)
            if gain and period > 1:
                ranked = sorted(rates.tolist())
                gained = max(ranked[self.b - min(gain[0], self.b)] - ranked[0], 1e-9)
                needed = period * gain[1] / gained
                periods = max(period, int(needed) if needed < FEW_PERIODS else planned)
        self.orthonormalise(size)  # the Rayleigh quotients need orthogonality to rounding
        first, logs, factor = packed[:, :size].copy(), np.zeros(self.b), np.eye(self.b)
        self.logs, self.factor = logs, factor
        self.run(1, stride > 0, True)
        self.renew(size, True)
        rates = (rates + logs) / (periods + 1)
        measures = np.asarray(self.roughness), np.asarray(self.levels)
        return first, packed[:, :size].copy(), logs, factor, rates, *measures

    def apply(self, block):
        """The rows of `block` after one period, with no orthonormalisation on the way."""
        self.allocate(len(block))
        cdef Py_ssize_t i
        packed = np.asarray(self.packed)[:, : block.shape[1]]
        packed[:] = block
        self.transfer(0, False)
        for i in range(self.count):
            with nogil:
                self.step(i)
            PyErr_CheckSignals()
        self.transfer(self.count, True)
        return packed.copy()

    def adopt(self, block, Sweeper other):
        """Another sweeper's histories, interpolated to this one's nodes."""
        other.allocate(len(block))
        np.asarray(other.packed)[:, : block.shape[1]] = block
        other.transfer(0, False)
        self.allocate(len(block))
        cdef Py_ssize_t p = self.p, now = self.past * p, state, node, i, l, earliest, source
        cdef double[::1] weights = np.empty(other.p + 1)
        cdef const double[::1] own = self.edges, edges = other.edges
        cdef double time
        for state in range(self.m):
            source = earliest = other.oldest[self.reach[state], 0] // other.p
            for node in range(self.oldest[self.reach[state], 0], now):
                i = node // p
                time = max(own[i] + (own[i + 1] - own[i]) * self.nodes[node % p], edges[earliest])
                source = interval_of(edges, time, source)
                time = (time - edges[source]) / (edges[source + 1] - edges[source])
                lagrange(other.nodes, other.barycentric, time, &weights[0])
                memset(&self.y[state, node, 0], 0, self.b * sizeof(double))
                for l in range(other.p + 1):
                    add_multiple(&self.y[state, node, 0], weights[l],
                                 &other.y[state, source * other.p + l, 0], self.b)
            memcpy(&self.y[state, now, 0], &other.y[state, other.past * other.p, 0],
                   self.b * sizeof(double))
        return np.asarray(self.packed)[:, : self.transfer(0, True)].copy()

    def lengths(self):
        """Of each state's history at t = 0."""
        return self.past * self.p + 1 - np.asarray(self.oldest)[self.reach, 0]

    cdef plan(self, const double[::1] lags, double restarts):
        """How far back the lags reach, and where the `restarts` of a period come."""
        cdef Py_ssize_t p = self.p, i, j, lag, state, size, source
        cdef const double[::1] own = self.edges[self.past :]
        self.widths, self.restarts = np.empty(self.count), np.empty(self.count, np.uint8)
        self.oldest = np.empty((lags.shape[0] + 1, self.count + 1), np.intp)
        self.reads_itself = np.zeros((self.count, lags.shape[0]), np.uint8)
        for i in range(self.count):
            self.widths[i], self.oldest[0, i] = own[i + 1] - own[i], (self.past + i) * p
            self.restarts[i] = floor(own[i + 1] * restarts) > floor(own[i] * restarts)
        for lag in range(lags.shape[0]):
            source = 0
            for i in range(self.count):
                source = interval_of(self.edges, own[i] - lags[lag], source)
                self.oldest[lag + 1, i] = source * p
                for j in range(i * p, (i + 1) * p):
                    self.reads_itself[i, lag] |= self.first[lag, j] == self.oldest[0, i]
        for lag in range(lags.shape[0] + 1):  # periodic, whatever the rounding
            self.oldest[lag, self.count] = self.oldest[lag, 0] + self.count * p
        for i in range(self.count):
            size = 0
            for state in range(self.m):
                size += self.oldest[0, i] + 1 - self.oldest[self.reach[state], i]
            if i == 0:
                self.size = self.rank = size
            self.rank, self.longest = min(self.rank, size), max(self.longest, size)

    cdef allocate(self, Py_ssize_t b):
        self.origin = 0
        self.roughness, self.levels = np.empty((2, self.count, b))
        if b == self.b:
            return
        self.b = b
        # With room for several periods, a long history need not be moved back after each one.
        intervals = self.past + self.count * max(1, self.past // self.count)
        self.y = np.zeros((self.m, intervals * self.p + 1, b))
        self.tapped = np.empty((self.tap_states.shape[0], self.p, b))
        self.known, self.rhs, self.previous = np.empty((3, self.m, self.p, b))
        self.packed, self.triangle = np.empty((b, self.longest)), np.zeros((b, b))
        self.scratch = np.empty(3 * b)

    cdef void assemble(self, Py_ssize_t i) noexcept nogil:
        """The collocation matrix of interval i, for each block of states."""
        cdef Py_ssize_t p = self.p, left = (self.past + i) * p, state, block, base, size, e, j, lag
        cdef double *matrix
        for state in range(self.m):
            block = self.blocks[state]
            size = (self.bounds[block + 1] - self.bounds[block]) * p
            base = (state - self.bounds[block]) * p
            matrix = &self.inverses[i, self.offsets[block] + base * (size + 1)]
            for j in range(p):
                add_multiple(matrix + j * size, 1 / self.widths[i], &self.slopes[j, 1], p)
        for e in range(self.rows.shape[0]):
            state, lag = self.tap_states[self.sources[e]], self.tap_lags[self.sources[e]]
            if lag >= 0 and not self.reads_itself[i, lag]:
                continue
            block = self.blocks[state]
            if block != self.blocks[self.rows[e]]:
                self.iterates[i] = True
                continue
            base = self.bounds[block]
            size = (self.bounds[block + 1] - base) * p
            matrix = &self.inverses[i, self.offsets[block]]
            matrix += ((self.rows[e] - base) * size + state - base) * p
            for j in range(p):
                if lag < 0:
                    matrix[j * size + j] -= self.values[i, e, j]
                elif self.spread_of[lag] >= 0:
                    add_multiple(matrix + j * size, -self.values[i, e, j],
                                 &self.spreads[self.spread_of[lag], i * p + j, left + 1], p)
                elif self.first[lag, i * p + j] == left:
                    add_multiple(matrix + j * size, -self.values[i, e, j],
                                 &self.weights[lag, i * p + j, 1], p)

    cdef void invert(self, Py_ssize_t i, int *pivots, double *work) noexcept nogil:
        cdef Py_ssize_t block
        cdef int size, room, info
        for block in range(self.bounds.shape[0] - 1):
            size = (self.bounds[block + 1] - self.bounds[block]) * self.p
            if size <= FEW_ROWS:
                invert_small(&self.inverses[i, self.offsets[block]], size)
                continue
            room = 64 * size
            dgetrf(&size, &size, &self.inverses[i, self.offsets[block]], &size, pivots, &info)
            dgetri(&size, &self.inverses[i, self.offsets[block]], &size, pivots, work, &room, &info)

    cdef run(self, Py_ssize_t periods, Py_ssize_t every, bint recorded):
        """Periods from the orthonormal histories in `packed`, and back into them.

        They are orthonormalised at `every` so many of the planned restarts, or with 0 at none.
        """
        cdef Py_ssize_t period, i, nodes = self.count * self.p, due = 0
        self.origin = 0
        self.transfer(0, False)
        for period in range(periods):
            for i in range(self.count):
                with nogil:
                    self.step(i)
                    if recorded:
                        self.measure(i)
                    due += self.restarts[i]
                    if period + 1 == periods and i + 1 == self.count:
                        self.renew(self.transfer(i + 1, True), recorded)
                    elif 0 < every <= due or self.has_grown(i):
                        due = 0
                        self.renew(self.transfer(i + 1, True), recorded)
                        self.transfer(i + 1, False)
                PyErr_CheckSignals()
            if self.origin + 2 * nodes + self.past * self.p < self.y.shape[1]:
                self.origin += nodes
            elif period + 1 < periods:
                self.transfer(self.count, True)
                self.origin = 0
                self.transfer(0, False)

    cdef void step(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t left = self.origin + (self.past + i) * self.p, state, j, c
        cdef Py_ssize_t p = self.p, b = self.b
        cdef double weight, inverse = -1 / self.widths[i]
        cdef double *known = &self.known[0, 0, 0]
        cdef const double *start
        for state in range(self.m):
            start = &self.y[state, left, 0]
            for j in range(p):
                weight = self.slopes[j, 0] * inverse
                for c in range(b):
                    known[(state * p + j) * b + c] = weight * start[c]
        self.add_couplings(i, &self.known[0, 0, 0], False)
        self.solve(i, &self.known[0, 0, 0])
        if self.iterates[i]:
            self.couple_blocks(i)

    cdef bint has_grown(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t state, c
        for state in range(self.m):
            for c in range(self.b):
                if fabs(self.y[state, self.origin + (self.past + i + 1) * self.p, c]) > GROWTH:
                    return True
        return False

    cdef void read_tap(self, Py_ssize_t tap, Py_ssize_t i, bint present) noexcept nogil:
        """The part of a delayed tap that the past gives, or else that from interval i itself."""
        cdef Py_ssize_t state = self.tap_states[tap], lag = self.tap_lags[tap]
        cdef Py_ssize_t left = (self.past + i) * self.p, j = 0, start
        cdef int b = self.b, stride = self.p + 1, nodes, points
        cdef double one = 1, zero = 0
        if self.spread_of[lag] >= 0:
            start = left + 1 if present else self.oldest[lag + 1, i]
            nodes = self.p if present else left + 1 - start
            points, stride = self.p, self.spreads.shape[2]
            dgemm(b"N", b"N", &b, &points, &nodes, &one, &self.y[state, self.origin + start, 0], &b,
                  <double *>&self.spreads[self.spread_of[lag], i * self.p, start], &stride,
                  &zero, &self.tapped[tap, 0, 0], &b)
            return
        while j < self.p:  # the points that read one interval go in one product
            start, points = self.first[lag, i * self.p + j], 1
            while j + points < self.p and self.first[lag, i * self.p + j + points] == start:
                points += 1
            if present and start < left:
                memset(&self.tapped[tap, j, 0], 0, points * b * sizeof(double))
            else:
                nodes = self.p if present else self.p + 1 if start < left else 1
                dgemm(b"N", b"N", &b, &points, &nodes, &one,
                      &self.y[state, self.origin + start + present, 0], &b,
                      <double *>&self.weights[lag, i * self.p + j, <Py_ssize_t>present], &stride,
                      &zero, &self.tapped[tap, j, 0], &b)
            j += points

    cdef void add_couplings(self, Py_ssize_t i, double *out, bint present) noexcept nogil:
        """Add the terms that read the past, or else those that read other blocks' present."""
        cdef Py_ssize_t p = self.p, b = self.b, left = self.origin + (self.past + i) * p, tap, e
        cdef Py_ssize_t lag
        for tap in range(self.tap_states.shape[0]):
            lag = self.tap_lags[tap]
            self.is_read[tap] = (lag < 0 or self.reads_itself[i, lag]) if present else lag >= 0
            if self.is_read[tap] and lag >= 0:
                self.read_tap(tap, i, present)
            elif self.is_read[tap]:
                memcpy(&self.tapped[tap, 0, 0], &self.y[self.tap_states[tap], left + 1, 0],
                       p * b * sizeof(double))
        for e in range(self.rows.shape[0]):
            tap = self.sources[e]
            if not self.is_read[tap]:
                continue
            if not present or self.blocks[self.tap_states[tap]] != self.blocks[self.rows[e]]:
                add_products(out + self.rows[e] * p * b, &self.values[i, e, 0],
                             &self.tapped[tap, 0, 0], p, b)

    cdef void solve(self, Py_ssize_t i, double *rhs) noexcept nogil:
        cdef int p = self.p, b = self.b, size
        cdef double one = 1, zero = 0
        cdef Py_ssize_t state, block, base
        for state in range(self.m):
            block = self.blocks[state]
            base = self.bounds[block]
            size = (self.bounds[block + 1] - base) * p
            dgemm(b"N", b"N", &b, &p, &size, &one, rhs + base * p * b, &b,
                  &self.inverses[i, self.offsets[block] + (state - base) * p * size], &size,
                  &zero, &self.y[state, self.origin + (self.past + i) * p + 1, 0], &b)

    cdef void couple_blocks(self, Py_ssize_t i) noexcept nogil:
        """Block Jacobi iteration, until the terms between blocks stop changing."""
        cdef Py_ssize_t c, total = self.m * self.p * self.b, _
        cdef double *rhs = &self.rhs[0, 0, 0]
        cdef double *previous = &self.previous[0, 0, 0]
        cdef double change, size
        memcpy(previous, &self.known[0, 0, 0], total * sizeof(double))
        for _ in range(PASSES):
            memcpy(rhs, &self.known[0, 0, 0], total * sizeof(double))
            self.add_couplings(i, rhs, True)
            self.solve(i, rhs)
            change = size = 0
            for c in range(total):
                change, size = max(change, fabs(rhs[c] - previous[c])), max(size, fabs(rhs[c]))
                previous[c] = rhs[c]
            if change <= 1e-14 * size:
                return

    cdef void measure(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t left = (self.past + i) * self.p, state, l, c
        cdef double *highest = &self.scratch[0]
        cdef double *largest = &self.scratch[self.b]
        cdef double *term = &self.scratch[2 * self.b]
        memset(highest, 0, 2 * self.b * sizeof(double))
        for state in range(self.m):
            memset(term, 0, self.b * sizeof(double))
            for l in range(self.p + 1):
                add_multiple(term, self.tail[l], &self.y[state, left + l, 0], self.b)
                for c in range(self.b):
                    largest[c] = max(largest[c], fabs(self.y[state, left + l, c]))
            for c in range(self.b):
                highest[c] = max(highest[c], fabs(term[c]))
        for c in range(self.b):
            self.roughness[i, c] = highest[c] / (largest[c] + 1e-300)
            self.levels[i, c] = self.logs[c] + log(largest[c] + 1e-300)

    cdef Py_ssize_t transfer(self, Py_ssize_t i, bint inward) noexcept nogil:
        """Copy the histories before interval i into or out of `packed`. Returns their length."""
        cdef Py_ssize_t state, node, c, size = 0, now = (self.past + i) * self.p
        cdef Py_ssize_t b = self.b, stride = self.packed.shape[1]
        cdef bint is_weighted = self.influence is not None
        cdef double weight = 1
        cdef double *values
        cdef double *column
        if is_weighted:
            for node in range(now - 1, self.oldest[self.oldest.shape[0] - 1, i] - 1, -1):
                self.by_age[node] = weight = max(weight * self.fades[node], FAINTEST)
        for state in range(self.m):
            for node in range(self.oldest[self.reach[state], i], now + 1):
                weight = 1
                if is_weighted and node < now:
                    weight = min(self.by_age[node], self.influence[state, node])
                    weight = weight if inward else 1 / weight
                values, column = &self.y[state, self.origin + node, 0], &self.packed[0, size]
                if inward:
                    for c in range(b):
                        column[c * stride] = weight * values[c]
                else:
                    for c in range(b):
                        values[c] = weight * column[c * stride]
                size += 1
        return size

    cdef void orthonormalise(self, int size) noexcept nogil:
        """Modified Gram-Schmidt on the rows of `packed`: unlike Householder's method, it keeps
        the digits of small components, which may grow later."""
        cdef int one = 1, stride = self.packed.shape[1], later, c, k
        cdef double length, unit = 1, zero = 0, minus = -1, inverse
        for c in range(self.b):
            length = sqrt(ddot(&size, &self.packed[c, 0], &one, &self.packed[c, 0], &one))
            self.triangle[c, c] = fmax(length, 1e-150)
            if not length > 1e-150:  # the solution has died out exactly: any direction will do
                for k in range(size):
                    self.packed[c, k] = sin(1.0 + c + k * (c + 0.5) * k)
                length = sqrt(ddot(&size, &self.packed[c, 0], &one, &self.packed[c, 0], &one))
            inverse, later = 1 / length, self.b - c - 1
            dscal(&size, &inverse, &self.packed[c, 0], &one)
            if later:
                dgemv(b"T", &size, &later, &unit, &self.packed[c + 1, 0], &stride,
                      &self.packed[c, 0], &one, &zero, &self.triangle[c, c + 1], &one)
                dgemm(b"N", b"N", &size, &later, &one, &minus, &self.packed[c, 0], &stride,
                      &self.triangle[c, c + 1], &one, &unit, &self.packed[c + 1, 0], &stride)

    cdef void renew(self, int size, bint recorded) noexcept nogil:
        """Orthonormalise, and multiply exp(logs) * factor by what that takes out."""
        cdef Py_ssize_t row, k
        cdef double weight
        self.orthonormalise(size)
        for row in range(self.b):
            for k in range(row + 1, self.b if recorded else 0):
                weight = self.triangle[row, k] / self.triangle[row, row]
                weight *= exp(fmin(self.logs[k] - self.logs[row], 200))
                add_multiple(&self.factor[row, k], weight, &self.factor[k, k], self.b - k)
            self.logs[row] += log(self.triangle[row, row])

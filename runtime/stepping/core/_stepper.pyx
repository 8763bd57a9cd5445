# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""The compiled core of the time stepper. `stepper.Stepper` owns its memory and its messages."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from cpython.ref cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, floor, isfinite, pow, sin, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from ddehb.runtime.stepping.values import forced_delay_error

ctypedef void (*Kernel)(Py_ssize_t, const double *, const double *, double *) noexcept nogil


cdef Kernel kernel_of(model, name) except NULL:
    return <Kernel> PyCapsule_GetPointer(model.kernels[name].capsule, b"ddehb.kernel")


cdef inline void copy(double *target, const double *source, Py_ssize_t size) noexcept nogil:
    memcpy(target, source, size * sizeof(double))


include "_pieces.pxi"
include "_memory.pxi"
include "_field.pxi"
include "_scales.pxi"
include "_explicit.pxi"
include "_band.pxi"
include "_implicit.pxi"

cdef double SAFETY = 0.85, MOST_GROWTH = 5, MOST_SHRINKAGE = 0.1  # the usual step control
cdef double SHORTEST_STEP = 32 * DBL_EPSILON  # relative to t
cdef double OVERFLOW = 1e150  # products of two states still exist
cdef double AGREEMENT = 0.3  # of the allowed error, between sweeps of a step that reads itself
cdef int MOST_SWEEPS = 6
cdef double MOST_TURNING = 1  # radians in a step: a uniform rotation has no error to limit it
# Crossing a jump that nobody announced takes a few forced steps and some tens of tiny ones.
# Many more mean a singularity.
cdef int MOST_FORCED = 8, MOST_TINY = 2000
cdef double TINY_STEP = 100 * SHORTEST_STEP
cdef int REVIEW_INTERVAL = 24  # attempts between looks at the Jacobian
cdef Py_ssize_t MOST_PATIENCE = 64  # reviews between trials of the implicit method
# Stiffness is the step times the Jacobian's fastest rate. The explicit method is held back either
# near its limit of stability or, at a tight tolerance, by a rate far above that of the solution.
cdef double STABILITY_LIMIT = 3.3, UNSTABLE_SOON = 2, SEPARATION = 50
cdef double AWKWARD = 30  # below this, the implicit method's error peaks and can trap its step


def read_taps(system, history, const double[:, ::1] table, const double[::1] times):
    """All the taps of a stepped solution at times within it, with shape (taps, len(times))."""
    cdef Field field = Field(system, history, None)
    cdef const double[::1, :] states = np.asfortranarray(sample(table, times))
    if table.shape[1] != field.width:
        raise ValueError("the table of pieces has the wrong shape")
    field.table, field.last = <double *> &table[0, 0], table.shape[0] - 1
    result = np.empty((field.taps.shape[0], times.shape[0]))
    for j in range(times.shape[0]):
        field.start, field.end = times[j], max(times[j] * (1 + 2 * DBL_EPSILON), UNDERFLOW)
        field.read_taps(times[j], &states[0, j], True)
        result[:, j] = field.taps
    return result


@cython.final
cdef class Core:
    """Adaptive steps of x' = F + p from t = 0, written as rows of a table of pieces."""

    cdef Field field
    cdef Scales scales
    cdef Step step
    cdef Rosenbrock rosenbrock
    cdef const double[::1] breaks
    cdef Py_ssize_t next_break, attempts, postponed, patience
    cdef int forced, tiny
    cdef double h, max_step, reviewed_work, reviewed_time
    cdef double explicit_stiffness, explicit_work  # over the last interval before going implicit
    cdef bint is_smooth, knows_rates, must_stay_explicit
    cdef readonly double t
    cdef readonly bint is_stiff, has_failed

    def __init__(self, history, forcing, double tol, double max_step):
        system = history.system
        initial = np.array(history.initial, dtype=float).reshape(system.size)
        self.field = Field(system, history, forcing)
        self.scales, self.step = Scales(initial, tol, system.description.angles), Step(initial)
        self.breaks = np.array([np.inf])
        self.max_step, self.patience = max_step, 1

    def stop_at(self, breaks):
        """Set the later times, in order, on which steps end."""
        self.breaks, self.next_break = np.append(breaks, np.inf), 0

    @property
    def longest_varying_lag(self):
        return self.field.longest_lag

    @property
    def negative_delay(self):
        """The index of one that was negative in the latest attempt, or else None."""
        return self.field.negative_delay if self.field.negative_delay >= 0 else None

    @property
    def state(self):
        return np.array(self.step.old)

    @property
    def parameters(self):
        """Their values at the latest reading of the forcing."""
        return np.array(self.field.parameters)[: self.field.parameters.shape[0] - 1]

    @property
    def extremes(self):
        """The least and the greatest values that the forcing has given them, (2, parameters)."""
        return np.array(self.field.extremes)[:, : self.field.parameters.shape[0] - 1]

    @property
    def noise(self):
        """The rounding error that a step adds to each state."""
        return np.array(self.scales.noise)

    @property
    def work(self):
        return self.field.work

    @property
    def undefined(self):
        """(equation, value) if F was not finite in the latest attempt, or else None."""
        row = self.field.undefined_row
        return (row, self.field.undefined_value) if row >= 0 else None

    @property
    def tol(self):
        return self.scales.tol

    @tol.setter
    def tol(self, double value):
        self.scales.tol = value

    def run(self, double[:, ::1] table, Py_ssize_t filled, double until, double work):
        """Add rows until the table is full, or the time or work is used up. Returns the count."""
        if table.shape[1] != self.field.width or not 0 <= filled < table.shape[0]:
            raise ValueError("the table of pieces has the wrong shape")
        self.field.table, self.field.last = &table[0, 0], filled
        work += self.field.work
        with nogil:
            while self.field.last < table.shape[0] and self.t < until and not self.has_failed:
                self.try_step(until)
                if self.field.work > work:
                    break
        return self.field.last

    cdef int try_step(self, double until) except -1 nogil:
        if self.h == 0:
            self.choose_first_step(until)
        cdef double stop = min(self.breaks[self.next_break], until)
        cdef double shortest = max(SHORTEST_STEP * self.t, UNDERFLOW)
        cdef double h = max(min(self.h, self.max_step), shortest)
        if self.field.shortest_lag < h < 2 * self.field.shortest_lag:
            h = max(self.field.shortest_lag, shortest)  # cheaper than sweeping twice
        self.field.start = self.t
        self.field.end = stop if self.t + 1.01 * h >= stop else self.t + h
        cdef bint was_stiff = self.is_stiff
        cdef double error = self.sweep_until_consistent()
        self.adapt(error, self.field.end == stop)
        self.attempts += 1
        if self.attempts % REVIEW_INTERVAL == 0:
            if error > 1:
                self.predict()  # short delays read the trial piece, which now may hold anything
            self.review()
        if error <= 1:
            self.forced = 0
            self.accept(was_stiff)
        elif h <= shortest:
            self.forced += 1
            self.has_failed = self.forced > MOST_FORCED or self.field.undefined_row >= 0
            if not self.has_failed and error < INFINITY:
                self.accept(was_stiff)
        return 0

    cdef int choose_first_step(self, double until) except -1 nogil:
        """A hundredth of the shortest time scale in sight. Step control mends a poor choice."""
        cdef Py_ssize_t i
        cdef double h = min(min(self.breaks[0], until), self.max_step), rate = 1 / h
        self.field.start, self.field.end = 0, 1e-9 * h
        self.predict()
        self.field.evaluate(0, &self.step.old[0], &self.step.rates[0])
        self.field.linearise(0, &self.step.old[0])
        for i in range(self.step.size):
            if self.step.old[i] != 0 and isfinite(self.step.rates[i] / self.step.old[i]):
                rate = max(rate, fabs(self.step.rates[i] / self.step.old[i]))
        for i in range(self.field.entries):
            rate = max(rate, fabs(self.field.jacobian[i]))
        self.h = 0.01 / rate
        self.scales.estimate_noise(self.field, self.h)
        return 0

    cdef double sweep_until_consistent(self) except -1 nogil:
        """Try a step and return its error. One longer than a delay reads itself, so it repeats."""
        cdef double change, earlier = INFINITY
        self.field.undefined_row = self.field.negative_delay = -1
        self.predict()
        if self.is_stiff:
            self.field.linearise(self.t, &self.step.old[0])
            self.rosenbrock.prepare(self.field, self.scales)
        for _ in range(MOST_SWEEPS):
            self.sweep(self.field.overlaps())
            change = self.disagreement() if self.field.overlaps() else 0  # a lag may have shrunk
            copy(self.field.trial() + HEADER, &self.step.piece[0], TERMS * self.step.size)
            if change <= AGREEMENT:
                return self.error()
            if not change < earlier:
                break
            earlier = change
        return INFINITY if change == INFINITY else 32  # 32 halves the step

    cdef int sweep(self, bint overlaps) except -1 nogil:
        if overlaps or not self.knows_rates:
            self.field.evaluate(self.t, &self.step.old[0], &self.step.rates[0])
            self.knows_rates = not overlaps and first_non_finite(
                &self.step.rates[0], self.step.size
            ) < 0
        if self.is_stiff:
            self.rosenbrock.attempt(self.field, self.step)
        else:
            explicit_step(self.field, self.step)
        self.scales.allow(
            &self.step.old[0], &self.step.new[0],
            DBL_EPSILON * self.t / (self.field.end - self.field.start),
            PROBE_GAIN if self.is_stiff and not self.field.is_autonomous else 1,
        )
        return 0

    cdef void predict(self) noexcept nogil:
        """Start the trial piece as the continuation of the last one, or else as a constant."""
        cdef double *piece = self.field.trial()
        cdef double *c
        cdef const double *b
        cdef double h = self.field.end - self.field.start, r = 0
        cdef Py_ssize_t i
        piece[0], piece[1] = self.t, h
        if self.is_smooth and h > self.field.shortest_lag:
            r = h / (piece - self.field.width)[1]
        for i in range(self.step.size):
            c = piece + HEADER + TERMS * i
            c[0], c[1], c[2], c[3], c[4] = self.step.old[i], 0, 0, 0, 0
            if 0 < r <= 1.1 * MOST_GROWTH:
                b = c - self.field.width
                c[1], c[2] = r * slope(b, 1), r * r * (b[2] + 3 * b[3] + 6 * b[4])
                c[3], c[4] = r * r * r * (b[3] + 4 * b[4]), r * r * r * r * b[4]

    cdef double disagreement(self) noexcept nogil:
        """How far the new piece is from the one that the step read, at its middle and end."""
        cdef const double *read
        cdef const double *made
        cdef Py_ssize_t i
        for i in range(self.step.size):
            read, made = self.field.trial() + HEADER + TERMS * i, &self.step.piece[TERMS * i]
            self.step.stages[0, i] = fabs(polynomial(made, 1) - polynomial(read, 1)) + fabs(
                polynomial(made, 0.5) - polynomial(read, 0.5)
            )
        return self.scales.measure(&self.step.stages[0, 0])

    cdef double error(self) except -1 nogil:
        cdef double error = self.scales.measure(&self.step.error[0])
        if self.is_stiff and error <= 1:
            self.rosenbrock.estimate_defect(self.field, self.step)
            return max(error, self.scales.measure(&self.rosenbrock.defect[0]))
        return error

    cdef void adapt(self, double error, bint was_cut_short) noexcept nogil:
        cdef double factor = SAFETY * pow(error + 1e-30, -0.25 if self.is_stiff else -0.2)
        cdef double h = self.field.end - self.field.start
        cdef double turning = self.scales.turning(&self.step.old[0], &self.step.new[0])
        if factor * turning > MOST_TURNING:
            factor = MOST_TURNING / turning
        h *= min(max(factor, MOST_SHRINKAGE), MOST_GROWTH)
        self.h = max(h, self.h) if was_cut_short and error <= 1 else h

    cdef void accept(self, bint was_stiff) noexcept nogil:
        cdef Py_ssize_t i
        self.tiny = self.tiny + 1 if self.field.end - self.t < TINY_STEP * self.t else 0
        self.t, self.field.last = self.field.end, self.field.last + 1
        self.is_smooth = self.t < self.breaks[self.next_break]
        if not self.is_smooth:
            self.next_break += 1
        self.knows_rates = self.is_smooth and not was_stiff
        if self.field.forces_parameters or self.field.depths:
            self.field.measure_lags()
        self.scales.follow(&self.step.old[0], &self.step.new[0])
        copy(&self.step.old[0], &self.step.new[0], self.step.size)
        copy(&self.step.rates[0], &self.step.new_rates[0], self.step.size)
        for i in range(self.step.size):
            self.field.slack[i] = self.scales.tol * self.scales.peak[i] + self.scales.allowed[i]
        self.has_failed = self.tiny > MOST_TINY or self.scales.largest > OVERFLOW

    cdef int review(self) except -1 nogil:
        """Update the rounding noise, and change method if the other one would be cheaper."""
        cdef double h = self.field.end - self.field.start
        cdef double work = self.field.work - self.reviewed_work, cost
        self.reviewed_work = self.field.work
        self.field.linearise(self.t, &self.step.old[0])
        self.scales.estimate_noise(self.field, h)
        cdef double rate = fastest_rate(
            self.field, self.scales, &self.step.stages[0, 0], &self.step.stages[1, 0]
        )
        cdef double stiffness = rate * (self.t - self.reviewed_time) / REVIEW_INTERVAL
        cdef bint looks_stiff = stiffness > UNSTABLE_SOON or h * rate > SEPARATION * self.movement()
        self.reviewed_time = self.t
        if self.is_stiff:
            cost = max(work / self.explicit_work, 1)
            self.is_stiff = looks_stiff and stiffness > cost * self.explicit_stiffness
            # Each trial that does not pay at once doubles the wait for the next.
            self.patience = 1 if self.is_stiff else min(2 * self.patience, MOST_PATIENCE)
            self.postponed = 0
        elif looks_stiff and not self.must_stay_explicit:
            self.postponed += 1
            if self.postponed >= self.patience:
                self.explicit_stiffness = min(max(stiffness, 0.3), STABILITY_LIMIT)
                self.explicit_work = work
                self.turn_implicit()
        if self.is_stiff and stiffness < AWKWARD:  # try the step that the slow motion allows
            self.h *= min(max(pow(self.scales.tol, 0.25) / self.movement(), 1), 1000)
        return 0

    cdef double movement(self) noexcept nogil:
        """The largest change of a state in the latest attempt, as a fraction of its scale."""
        cdef Py_ssize_t i
        for i in range(self.step.size):
            self.step.stages[0, i] = self.step.new[i] - self.step.old[i]
        return self.scales.tol * self.scales.measure(&self.step.stages[0, 0])

    cdef int turn_implicit(self) except -1 nogil:
        if self.rosenbrock is None:
            with gil:
                matrix = band_for(self.field)
                self.must_stay_explicit = matrix is None
                self.rosenbrock = None if matrix is None else Rosenbrock(matrix)
        self.is_stiff = not self.must_stay_explicit
        return 0

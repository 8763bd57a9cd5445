# The right-hand side as a function of time and the present state, given the past.

# A delay below this fraction of the step is read as "present state plus a small difference".
# The step then tends to that of an ODE as the delay vanishes, and stays stable when stiff.
cdef double SHORT_LAG = 0.25
# Below this the trial piece is read even just before its start. The kink between two pieces would
# otherwise fall inside the implicit method's difference quotient.
cdef double TINY_LAG = 1.0 / 64
# Work is counted in units of very roughly a nanosecond, and is the same on every machine.
cdef double CALLBACK_WORK = 10000
cdef double STRETCH_WORK = 100  # a third of its true cost, as a search needs as many steps as ever
cdef double HISTORY_PROBE = 1e-4  # of a lag: balances truncation and rounding in a history's slope
cdef double[5] BACKWARD_SLOPE = [25. / 12, -4, 3, -4. / 3, 1. / 4]


cdef int call_back(object function, double t, double *values, Py_ssize_t size) except -1:
    cdef const double[:] result = function(t)
    if result.shape[0] != size:
        raise ValueError("a callback must give one value per state")
    for i in range(size):
        values[i] = result[i]
    return 0


@cython.final
cdef class Field:
    cdef Kernel rhs_kernel, jacobian_kernel, history_kernel, delays_kernel
    cdef object model, history, forcing
    cdef bint history_is_table, has_forcing, forcing_is_table, forces_parameters, is_autonomous
    cdef Py_ssize_t size, entries
    # `parameters`, `delays` and the taps' `lags` are those at the latest reading of the forcing.
    cdef double[::1] parameters, delays, lags
    cdef double[:, ::1] extremes
    cdef const double[::1] unforced_parameters, unforced_lags
    cdef const Py_ssize_t[::1] tap_states, tap_delays, delayed, entry_rows, entry_taps, forced
    cdef const double[:, ::1] history_table, forcing_table
    cdef Py_ssize_t[::1] hints
    cdef double[::1] taps, jacobian, early, push, slack
    cdef double early_time, push_time, work, work_per_call
    cdef double shortest_lag  # above zero; if lags vary, the least since the latest step ended
    # Explicit time, and the delays that are no constant shifts.
    cdef Kernel lags_kernel
    cdef Py_ssize_t time_tap, depths, negative_delay
    cdef bint is_general
    cdef const Py_ssize_t[::1] rate_taps
    cdef const Py_ssize_t[:, ::1] varying  # rows of (depth, row of `lags_kernel`, tap, its rate's)
    cdef double[::1] varying_lags
    cdef double epoch, longest_lag  # of those that vary, at the ends of steps
    cdef double shortest_other  # at which a rate or an integral reads
    cdef tuple memories
    cdef PyObject **memory_slots  # the same, for use without the GIL
    cdef Py_ssize_t memory_count
    # The table of pieces. Row `last` belongs to the step being tried, from `start` to `end`.
    cdef double *table
    cdef Py_ssize_t width, last
    cdef double start, end
    cdef Py_ssize_t undefined_row
    cdef double undefined_value

    def __init__(self, system, history, forcing):
        self.model, self.size = system.model, system.size
        self.parameters = np.append(system.values, 0.0)  # never empty, so it has an address
        self.unforced_parameters = np.array(self.parameters)
        self.extremes = np.array([self.parameters, self.parameters])
        self.width = HEADER + TERMS * self.size
        self.take_forcing(forcing)
        self.read_tables(system)
        self.read_history(history.past)
        self.read_kinds(system, history)
        self.measure_lags()
        self.is_autonomous = forcing is None and self.delayed.shape[0] == 0 and not (
            self.is_general or system.is_forced or (system.clock and not system.is_final)
        )
        self.slack = np.zeros(self.size)
        self.work_per_call = 30 + 10 * self.taps.shape[0] + 5 * self.entries
        self.work_per_call += system.description.rhs_work

    cdef take_forcing(self, forcing):
        self.has_forcing, self.push_time = forcing is not None, NAN
        if forcing is None:
            return
        self.forcing, self.forcing_is_table = forcing.signal, not callable(forcing.signal)
        self.forced = np.array(forcing.parameters, np.intp)
        self.forces_parameters = len(forcing.parameters) > 0
        self.push = np.zeros(self.size + len(forcing.parameters))
        if not all([0 <= index < len(self.model.parameters) for index in forcing.parameters]):
            raise ValueError("the forcing names a parameter that the model lacks")
        if self.forcing_is_table:
            self.forcing_table = forcing.signal
            if count_states(self.forcing_table) != self.push.shape[0]:
                raise ValueError("the forcing's table of pieces has the wrong shape")

    cdef read_tables(self, system):
        lags = np.array(system.delays.tap_lags)
        order = lags.argsort()  # taps of one delay then share a reading of the history
        self.lags, self.unforced_lags = lags, lags.copy()
        self.tap_delays = np.ascontiguousarray(system.delays.taps.delays)
        is_delayed = system.delays.taps.delays > 0 if self.forces_parameters else lags > 0
        self.delayed = order[(is_delayed & system.delays.is_shift)[order]]
        lags[~system.delays.is_shift] = INFINITY  # so that they never count as instant
        self.delays = np.array(system.delays.lags)
        self.delays_kernel = kernel_of(self.model, "delays")
        self.tap_states = np.ascontiguousarray(system.delays.taps.states)
        self.entry_rows = np.ascontiguousarray(system.delays.coupling.rows)
        self.entry_taps = np.ascontiguousarray(system.delays.coupling.sources)
        self.entries = self.entry_rows.shape[0]
        self.taps, self.jacobian = np.zeros(len(lags)), np.zeros(self.entries)
        self.hints = np.zeros(len(lags), np.intp)
        self.rhs_kernel = kernel_of(self.model, "rhs")
        if self.entries:
            self.jacobian_kernel = kernel_of(self.model, "jacobian")

    cdef read_kinds(self, system, history):
        delays = system.delays
        self.time_tap, self.epoch = np.append(np.flatnonzero(delays.is_time), -1)[0], history.epoch
        self.is_general, self.negative_delay, self.memories = not delays.are_constant, -1, ()
        self.shortest_other = INFINITY
        if not self.is_general:
            return
        self.shortest_other = max(delays.shortest_other, UNDERFLOW)
        self.rate_taps, self.varying = delays.rate_taps, delays.varying
        self.depths = delays.varying[:, 0].max(initial=-1) + 1
        self.lags_kernel = kernel_of(self.model, "lags")
        self.varying_lags = np.zeros(len(system.description.varying) + 1)
        if delays.densities:
            early = history.tabulated(delays.longest or 1.0)
            self.memories = tuple([
                Memory(system, early, k, not self.forces_parameters)
                for k in range(len(delays.densities))
            ])
            self.memory_slots = PySequence_Fast_ITEMS(self.memories)
            self.memory_count = len(self.memories)

    cdef read_history(self, history):
        self.history, self.early_time = history, NAN
        self.early = np.zeros(self.size)
        if history is None:
            self.history_kernel = kernel_of(self.model, "history")
        elif not callable(history):
            self.history_table, self.history_is_table = history, True
            if count_states(self.history_table) != self.size:
                raise ValueError("the history's table of pieces has the wrong shape")

    cdef int evaluate(self, double t, const double *x, double *rates) except -1 nogil:
        """F + p at a time within the step being tried."""
        cdef Py_ssize_t i
        if self.has_forcing:
            self.read_forcing(t)
        self.read_taps(t, x, False)
        self.rhs_kernel(1, &self.taps[0], &self.parameters[0], rates)
        self.work += self.work_per_call
        if self.negative_delay >= 0:
            rates[0], self.undefined_row = NAN, 0
            return 0
        if first_non_finite(rates, self.size) >= 0:
            self.retry_at_zero(rates)
        if self.has_forcing:
            for i in range(self.size):
                rates[i] += self.push[i]
        return 0

    cdef int linearise(self, double t, const double *x) except -1 nogil:
        cdef Py_ssize_t e
        if self.forces_parameters:
            self.read_forcing(t)
        self.read_taps(t, x, True)
        if self.entries:
            self.jacobian_kernel(1, &self.taps[0], &self.parameters[0], &self.jacobian[0])
        for e in range(self.entries):
            if not isfinite(self.jacobian[e]):  # such as the slope of a square root at zero
                self.jacobian[e] = 0
        self.work += self.work_per_call
        return 0

    cdef inline bint is_instant(self, Py_ssize_t tap) noexcept nogil:
        """Whether a tap moves with the present state during this step."""
        return self.lags[tap] < SHORT_LAG * (self.end - self.start)

    cdef int read_taps(self, double t, const double *x, bint for_slopes) except -1 nogil:
        """Only the Jacobian reads the rates at lags that vary, so they are left out otherwise."""
        cdef Py_ssize_t k, tap
        cdef double middle = (self.start + self.end) / 2, lag
        cdef double reach = (self.end - self.start) / 2 - 8 * DBL_EPSILON * self.end
        cdef bint is_stop
        for tap in range(self.taps.shape[0]):
            self.taps[tap] = x[self.tap_states[tap]]
        for k in range(self.delayed.shape[0]):
            tap = self.delayed[k]
            lag = self.lags[tap]
            # Where steps end on a delay, the middle tells the side of t = 0.
            is_stop = lag == self.unforced_lags[tap] and fabs(lag - middle) > reach
            if (middle if is_stop else self.just_inside(t, lag)) < lag:
                self.read_history_tap(tap, min(self.just_inside(t, lag) - lag, 0))
            elif self.is_instant(tap):
                self.taps[tap] += self.lag_difference(tap, t)
            else:
                self.taps[tap] = self.recall(tap, t - lag)
        if self.time_tap >= 0:
            self.taps[self.time_tap] = self.epoch + self.just_inside(t, 4 * (self.epoch + self.end))
        if self.is_general:
            self.read_general_taps(t, for_slopes)
        return 0

    cdef int read_general_taps(self, double t, bint for_slopes) except -1 nogil:
        cdef Py_ssize_t k, tap, depth = -1
        cdef double lag
        self.read_integrals(t)
        for k in range(self.rate_taps.shape[0]):
            tap = self.rate_taps[k]
            self.read_rate(tap, self.just_inside(t, 64 * self.end), self.delays[self.tap_delays[tap]])
        for k in range(self.varying.shape[0]):
            if self.varying[k, 0] > depth:
                depth = self.varying[k, 0]
                self.lags_kernel(1, &self.taps[0], &self.parameters[0], &self.varying_lags[0])
                self.work += self.work_per_call
            tap, lag = self.varying[k, 2], self.varying_lags[self.varying[k, 1]]
            if not 0 <= lag < INFINITY:
                self.negative_delay = self.tap_delays[tap] if lag < 0 else self.negative_delay
                self.taps[tap] = NAN
                continue
            self.lags[tap], self.shortest_lag = lag, min(self.shortest_lag, max(lag, UNDERFLOW))
            if t < lag:
                self.read_history_tap(tap, t - lag)
            elif self.is_instant(tap):
                self.taps[tap] += self.lag_difference(tap, t)
            else:
                self.taps[tap] = self.recall(tap, max(t - lag, self.table[0]))
            if for_slopes:
                self.read_rate(self.varying[k, 3], t, lag)
        return 0

    cdef int read_integrals(self, double t) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.memory_count):
            self.work += STRETCH_WORK * (<Memory> self.memory_slots[k]).integrate(
                t, self.table, self.last, &self.delays[0], &self.parameters[0], &self.taps[0]
            )
        return 0

    cdef int read_rate(self, Py_ssize_t tap, double t, double lag) except -1 nogil:
        """x'(t - lag). That of the history is a one-sided difference, unless it is a table."""
        cdef const double *piece
        cdef double probe = HISTORY_PROBE * lag, total = 0
        cdef int k
        if t >= lag:
            self.recall(tap, t - lag)
            if self.hints[tap] == self.last > 0 and self.trial()[0] == self.start:
                self.hints[tap] -= not self.overlaps()  # only rounding has reached into this step
            piece = self.table + self.hints[tap] * self.width
        elif self.history_is_table:
            self.read_history_tap(tap, t - lag)
            piece = &self.history_table[self.hints[tap], 0]
        else:
            for k in range(5):
                self.read_history_tap(tap, t - lag - k * probe)
                total += BACKWARD_SLOPE[k] * self.taps[tap]
            self.taps[tap] = total / probe
            return 0
        self.taps[tap] = slope(
            piece + HEADER + TERMS * self.tap_states[tap], max((t - lag - piece[0]) / piece[1], 0)
        ) / piece[1]
        return 0

    cdef inline double lag_difference(self, Py_ssize_t tap, double t) noexcept nogil:
        """x(t - lag) - x(t), by the trial piece."""
        cdef const double *piece = self.trial()
        cdef const double *c = piece + HEADER + TERMS * self.tap_states[tap]
        cdef double theta = (t - piece[0]) / piece[1], lag = self.lags[tap] / piece[1]
        if lag < TINY_LAG:
            return rise(c, theta - lag) - rise(c, theta)
        return self.recall(tap, t - self.lags[tap]) - polynomial(c, theta)

    cdef inline double *trial(self) noexcept nogil:
        return self.table + self.last * self.width

    cdef inline double recall(self, Py_ssize_t tap, double t) noexcept nogil:
        self.hints[tap] = locate(self.table, self.width, self.last, t, self.hints[tap])
        return value_at(self.table + self.hints[tap] * self.width, self.tap_states[tap], t)

    cdef int read_history_tap(self, Py_ssize_t tap, double t) except -1 nogil:
        cdef Py_ssize_t state = self.tap_states[tap]
        if self.history_is_table:
            self.hints[tap] = locate(
                &self.history_table[0, 0], self.history_table.shape[1],
                self.history_table.shape[0] - 1, t, self.hints[tap],
            )
            t = max(t, self.history_table[0, 0])  # a lag that varies may outgrow the table
            self.taps[tap] = value_at(&self.history_table[self.hints[tap], 0], state, t)
        else:
            if t != self.early_time:
                self.call_history(t)
            self.taps[tap] = self.early[state]
        return 0

    cdef int call_history(self, double t) except -1 nogil:
        if self.history_kernel != NULL:
            self.history_kernel(1, &t, &self.unforced_parameters[0], &self.early[0])
            self.work += self.size
        else:
            with gil:
                call_back(self.history, t, &self.early[0], self.size)
            self.work += CALLBACK_WORK
        self.early_time = t
        return 0

    cdef inline double just_inside(self, double t, double magnitude) noexcept nogil:
        """Keep clear of the step's ends, so that a jump there is seen from the proper side."""
        cdef double margin = min(4 * DBL_EPSILON * magnitude, (self.end - self.start) / 2)
        return t + margin * (1 - 2 * (t - self.start) / (self.end - self.start))

    cdef int read_forcing(self, double t) except -1 nogil:
        """Set `push`, and the parameters and lags that follow from it."""
        cdef Py_ssize_t i, row
        t = self.just_inside(t, self.end)
        if t == self.push_time:
            return 0
        if self.forcing_is_table:
            row = locate(
                &self.forcing_table[0, 0], self.forcing_table.shape[1],
                self.forcing_table.shape[0] - 1, t, 0,
            )
            for i in range(self.push.shape[0]):
                self.push[i] = value_at(&self.forcing_table[row, 0], i, t)
        else:
            with gil:
                call_back(self.forcing, t, &self.push[0], self.push.shape[0])
            self.work += CALLBACK_WORK
        self.push_time = t
        if self.forces_parameters:
            self.move_parameters(t)
        return 0

    cdef int move_parameters(self, double t) except -1 nogil:
        cdef Py_ssize_t k, index, tap
        for k in range(self.forced.shape[0]):
            index = self.forced[k]
            self.parameters[index] = self.unforced_parameters[index] + self.push[self.size + k]
            self.extremes[0, index] = min(self.extremes[0, index], self.parameters[index])
            self.extremes[1, index] = max(self.extremes[1, index], self.parameters[index])
        self.delays_kernel(1, &t, &self.parameters[0], &self.delays[0])
        for k in range(self.delayed.shape[0]):
            tap = self.delayed[k]
            self.lags[tap] = self.delays[self.tap_delays[tap]]
            if not 0 <= self.lags[tap] < INFINITY:
                with gil:
                    raise forced_delay_error(self.model, self.tap_delays[tap], self.lags[tap], t)
            if self.lags[tap] > 0:
                self.shortest_lag = min(self.shortest_lag, self.lags[tap])
        return 0

    cdef void measure_lags(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double lag
        self.shortest_lag = self.shortest_other
        for k in range(self.delayed.shape[0]):
            if self.lags[self.delayed[k]] > 0:
                self.shortest_lag = min(self.shortest_lag, self.lags[self.delayed[k]])
        for k in range(self.varying.shape[0] if self.depths else 0):
            lag = self.lags[self.varying[k, 2]]
            self.shortest_lag = min(self.shortest_lag, max(lag, UNDERFLOW))
            self.longest_lag = max(self.longest_lag, lag if lag < INFINITY else 0)

    cdef inline bint overlaps(self) noexcept nogil:
        """Whether the step being tried reads itself."""
        return self.end - self.start > self.shortest_lag * (1 + 1e-9)

    cdef void retry_at_zero(self, double *rates) noexcept nogil:
        """A concentration that is negative only by the stepping error must not end the run."""
        cdef Py_ssize_t tap, row
        for tap in range(self.taps.shape[0]):
            if -self.slack[self.tap_states[tap]] <= self.taps[tap] < 0:
                self.taps[tap] = 0
        self.rhs_kernel(1, &self.taps[0], &self.parameters[0], rates)
        row = first_non_finite(rates, self.size)
        if row >= 0 and self.undefined_row < 0:
            self.undefined_row, self.undefined_value = row, rates[row]


cdef inline Py_ssize_t first_non_finite(const double *values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if not isfinite(values[i]):
            return i
    return -1

# What the compiled solvers share: how they measure a correction against each field's scale.

cdef double WIDEST_RANGE = 1e-30  # a field that is smaller than this fraction of the largest is not measured on its own
cdef double TINY = 1e-260
cdef double UNKNOWN_SCALE = 1e-10  # the first guess at the scale of a state that is all zero
cdef double FINER_SCALE = 1e-40  # if single precision saw no residual, the next guess is this much smaller
cdef double HEADROOM = 2.0**40  # lifts the residuals of small fields clear of underflow in single precision

cdef enum:
    MOST_RESCALINGS = 3


cdef class ScaledNewton(Newton):
    """A subclass overrides `correct_once`."""

    cdef Equations equations
    cdef public object find_influence  # gives `RoundOff.influence`, which few runs need
    cdef double unit, side_scale
    cdef const double* scales
    cdef double* weights  # by retained field: a correction times this is its relative size
    cdef const Window* window
    cdef Py_ssize_t first, rows  # of the window, that are being solved
    cdef bint is_rescaled, is_unscaled
    cdef double guessed_scale
    cdef Py_ssize_t first_scaled  # the first iteration that had a scale

    cdef prepare(self, Stepper stepper, Equations equations, double unit):
        """The unknowns are rates, and `unit` turns one into a change of state."""
        self.equations, self.round_off, self.first, self.unit = equations, stepper.round_off, stepper.first, unit
        self.scales, self.weights = stepper.state.scale_data, self.doubles(equations.fields)

    cdef double correct_once(self, bint factors) noexcept nogil:
        """Give the largest weighted correction."""
        return NAN

    cdef bint solve_window(self, const Window* window, Py_ssize_t rows) except -1 nogil:
        self.window, self.rows, self.is_rescaled = window, rows, False
        self.guessed_scale, self.first_scaled = UNKNOWN_SCALE, 0
        self.set_weights(0, False)
        return self.iterate()

    cdef void set_weights(self, Py_ssize_t rows, bint is_noisy) noexcept nogil:
        """Measure corrections against the state, and against the step's change in the first `rows` rows."""
        cdef Py_ssize_t count = self.equations.retained_count, k
        cdef double largest = 0, change, noise
        for k in range(count):
            self.weights[k] = self.scales[self.equations.retained[k]]
        for k in range(self.equations.stages * count if rows else 0):
            find_largest(self.equations.retained_unknowns(self.window, k) + LANES * self.first, rows, &change)
            self.weights[k % count] = max(self.weights[k % count], change * self.unit)
        for k in range(self.equations.fields):
            largest = max(largest, self.scales[k], self.weights[k % count])
        self.is_unscaled = largest == 0
        largest = max(self.guessed_scale if self.is_unscaled else largest, TINY * self.unit)
        for k in range(count):
            noise = self.round_off.noise_scale(self.equations.retained[k], self.scales, largest) if is_noisy else 0
            self.weights[k] = self.unit / max(self.weights[k], noise, WIDEST_RANGE * largest)
        self.side_scale = HEADROOM * self.unit / largest

    cdef double correct(self, bint factors) except? -2 nogil:
        cdef double size = self.correct_once(factors)
        if self.is_unscaled and self.guessed_scale > TINY and not isnan(size):
            self.guessed_scale, self.first_scaled = self.guessed_scale * FINER_SCALE, self.iterations
            self.set_weights(self.rows, self.is_noisy)
            self.is_rescaled = True
            return RESCALED
        # A field that starts from zero has no scale, so its correction seems huge. Its new unknowns give it one.
        if self.iterations - self.first_scaled < MOST_RESCALINGS and size > (1e-3 if self.is_rescaled else 1):
            self.set_weights(self.rows, self.is_noisy)
            self.is_rescaled = True
            return RESCALED
        return size

    cdef bint allow_for_noise(self) except -1 nogil:
        if not self.round_off.has_noise:
            with gil:
                self.round_off.influence[...] = self.find_influence()
        self.set_weights(self.rows, True)
        return True

    cdef int finish(self) except -1 nogil:
        self.equations.recover(self.window, self.first, self.rows)
        return 0

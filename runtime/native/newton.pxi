# Newton's iteration and the rule that stops it. Every solver, compiled or written in Python, runs this one loop.
#
# The size of a correction is relative to each field's scale. The error that is left must lie below round-off, because
# it has the same sign at every step and so adds up in the invariants. A fixed tolerance would not do.

cdef double TOLERANCE = DBL_EPSILON / 8
cdef double SLOWEST_RATE = 0.75  # a correction that is more than this fraction of the last one is a stall
cdef double NO_PROGRESS = 0.95
cdef double SLOWEST_STALE_RATE = 0.3  # beyond this, factors from an earlier step are renewed
# Old factors can remove most of an error at once, and the rest far more slowly. So their first rate counts as no less.
cdef double BEST_STALE_RATE = 0.01
cdef double LOWEST_FLOOR = 512 * DBL_EPSILON  # round-off alone causes corrections of about 50 epsilon
cdef double HIGHEST_FLOOR = 1e-7  # Newton's method squares its error, so below this only round-off can stall it
cdef double RESCALED = -1  # in place of a size: the scales have changed, so the last size cannot be compared

cdef enum:
    MOST_ITERATIONS = 40
    MOST_STALLS = 3

cdef enum Progress:
    CONVERGED, CONTRACTING, STALLED


cdef Progress progress_of(double size, double last, double least_rate, double floor) noexcept nogil:
    """Compare a correction with the one before, which is 0 if there is none. No rate beats `least_rate`."""
    if size <= DBL_EPSILON:
        return CONVERGED
    if last == 0:
        return CONTRACTING
    cdef double rate = max(size / last, least_rate)
    if rate < SLOWEST_RATE:
        # The error left is about size × rate / (1 − rate). But a size is a maximum over the fields, so `last` may be
        # another field's, and the rate may flatter. So assume no better than Newton's method: if last² gave size, then
        # the rate was size / last = √size.
        return CONVERGED if size * max(rate / (1 - rate), sqrt(size)) <= TOLERANCE else CONTRACTING
    return CONVERGED if size <= floor else STALLED


cdef class RoundOff(Owner):
    """What a run knows of the round-off in its equations. All its solvers share this.

    One field may be no larger than the round-off that reaches it from the others. It can then never converge against
    its own size, so after a stall it is measured against that noise. Other fields keep their own scales.
    """

    cdef public double floor       # a stall below this size is due to round-off
    cdef public double seen_floor  # the highest floor that an actual stall has shown; `floor` may be an estimate
    cdef public bint has_noise     # some field has been seen to be only noise
    cdef readonly object influence  # [field, field]: the error in the first that a unit error in the second causes
    cdef const double* influence_data
    cdef Py_ssize_t fields

    def __init__(self, Py_ssize_t fields):
        self.fields, self.floor, self.influence = fields, LOWEST_FLOOR, np.zeros((fields, fields))
        self.influence_data = <double*>address(self.influence)

    cdef double noise_scale(self, Py_ssize_t field, const double* scales, double largest) noexcept nogil:
        cdef Py_ssize_t other
        cdef double most = 0
        for other in range(self.fields):
            most = max(most, (other != field) * self.influence_data[field * self.fields + other] * scales[other])
        return min(most, largest)

    def with_noise(self, scales):
        """The scales, each raised to that of the noise that reaches its field."""
        return np.maximum(
            scales, [self.noise_scale(k, <double*>address(scales), max(scales)) for k in range(self.fields)]
        )


cdef class Newton(Owner):
    """A subclass overrides the first four methods. One in Python puts an underscore before their names."""

    cdef public RoundOff round_off
    cdef public bint refactors       # it factors a new Jacobian at every iteration
    cdef public bint is_stale        # it starts from factors that were made in an earlier step
    cdef public bint is_pivoted      # its linear solves are accurate, so it can find out where round-off stalls it
    cdef public bint is_last_resort  # it goes on through stalls, as damped Newton must when far from the solution
    cdef public double least_rate    # the best contraction that its linear solves allow
    cdef public double own_floor     # round-off may stall this solver below this size, whatever the others have seen
    cdef readonly double last_size   # of the last solve's last correction
    cdef readonly bint is_noisy      # corrections are being measured against `RoundOff.noise_scale`
    cdef readonly bint is_unfinished  # `take_step` is running, or an exception ended it
    cdef readonly Py_ssize_t iterations, factorizations  # of the last solve
    cdef public Py_ssize_t failed_step  # counted from 1, so that 0 stands for none

    cdef double correct(self, bint factors) except? -2 nogil:
        """Correct the unknowns once, with new factors if asked. Gives the correction's size, or NaN if it failed."""
        with gil:
            return self._correct(factors)

    cdef bint allow_for_noise(self) except -1 nogil:
        """Make sure that `round_off.influence` is known. Gives False if noise cannot be the cause of the stall."""
        with gil:
            return self._allow_for_noise()

    cdef bint is_residual_round_off(self) except -1 nogil:
        with gil:
            return self._is_residual_round_off()

    cdef int finish(self) except -1 nogil:
        """Called once the iteration has converged."""
        with gil:
            self._finish()
        return 0

    cdef bint iterate(self) except -1 nogil:
        cdef double size, rate, last = 0, least = INFINITY
        cdef Py_ssize_t stalls = 0, patience = MOST_STALLS if self.refactors or self.is_pivoted else 0
        cdef bint factors = not self.is_stale, is_at_floor
        cdef Progress progress
        self.iterations, self.factorizations, self.is_noisy = 0, 0, False
        while self.iterations < MOST_ITERATIONS:
            size = self.last_size = self.correct(factors)
            self.iterations += 1
            self.factorizations += factors
            factors = self.refactors
            if isnan(size):
                return False
            if size == RESCALED:
                last = 0
                continue
            rate = max(self.least_rate, BEST_STALE_RATE if self.is_stale and self.iterations == 2 else 0)
            progress = progress_of(size, last, rate, self.round_off.floor)
            if progress == STALLED and size <= self.own_floor:  # that is only an estimate, so any progress goes on
                progress = CONTRACTING if size < NO_PROGRESS * last else CONVERGED
            # With an inexact Jacobian a stall may be just slow convergence, so there the residual must confirm it.
            is_at_floor = progress == STALLED and self.is_pivoted and size <= HIGHEST_FLOOR and (
                self.refactors or self.is_residual_round_off()
            )
            if progress == CONVERGED or is_at_floor or (self.is_pivoted and size <= self.round_off.seen_floor / 2):
                self.finish()
                self.learn(min(4 * size, HIGHEST_FLOOR) if is_at_floor else 0)
                return True
            stalls = 0 if size < least / 2 else stalls + (progress == STALLED)
            least = min(least, size)
            if self.suspects_noise(progress, stalls) and self.allow_for_noise():
                self.is_noisy, size, least = True, 0, INFINITY
            elif self.is_stale and last and size > max(SLOWEST_STALE_RATE * last, self.round_off.floor):
                self.is_stale, factors, size, least = False, True, 0, INFINITY
            elif stalls > patience and not self.is_last_resort:
                return False
            last = size
        return False

    cdef bint suspects_noise(self, Progress progress, Py_ssize_t stalls) noexcept nogil:
        """Until the run has seen noise, only repeated stalls of the full Newton's method are evidence of it.

        So is its slow progress, which comes of corrections that are too small to change a large field.
        """
        if self.is_noisy or self.round_off.fields == 1:
            return False
        if self.round_off.has_noise:
            return progress == STALLED or self.iterations > MOST_ITERATIONS // 4
        cdef bint is_slow = self.iterations > MOST_ITERATIONS // 2
        return self.refactors and (is_slow or (progress == STALLED and stalls > MOST_STALLS))

    cdef void learn(self, double floor) noexcept nogil:
        """Record a floor, or that there is noise.

        Tiles call this from several threads. They neither pivot nor refactor, so they find nothing new to write.
        """
        if floor > self.round_off.seen_floor:
            self.round_off.seen_floor, self.round_off.floor = floor, max(floor, self.round_off.floor)
        if self.is_noisy and not self.round_off.has_noise:
            self.round_off.has_noise = True

    def solve(self):
        return self.iterate()

    def take_step(self, Stepper stepper):
        """Solve for the stepper's unknowns, and accept them. Gives the number of steps taken, which is 1 or 0.

        No Python runs between the last iteration and the return, so Ctrl-C cannot leave a step half counted.
        """
        if self.failed_step == stepper.state.steps + 1:
            return 0
        self.is_unfinished = True
        cdef bint is_solved = self.iterate()
        self.is_unfinished = False
        stepper.iterations += self.iterations
        stepper.factorizations += self.factorizations
        if not is_solved:
            self.failed_step = stepper.state.steps + 1
            return 0
        stepper.direct_steps += 1
        with nogil:
            stepper.move_state()
        return 1


LARGEST_FLOOR = HIGHEST_FLOOR

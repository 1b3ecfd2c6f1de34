# What all solvers of a step share: its unknowns, their first guess, its residual, and the move to the next state.

cdef void residual_of_batch(void* stepper, ptrdiff_t batch, ptrdiff_t thread) noexcept nogil:
    (<Stepper>stepper).residual_of_batch(batch, <Equations>(<Stepper>stepper).by_thread[thread])


cdef class Stepper(Owner):
    """The step that leads on from a state. A solver changes `unknowns` until `residual` is zero, and calls `accept`."""

    cdef readonly State state
    cdef readonly RoundOff round_off
    cdef readonly Predictor predictor
    cdef readonly object unknowns, residual  # [stage, field or equation, position]
    cdef public Py_ssize_t iterations, factorizations, direct_steps


    cdef Equations equations
    cdef FixedNodes fixed
    cdef Recorder recorder
    cdef void** by_thread  # the equations of each thread
    cdef ThreadPool pool
    cdef Window grid
    cdef readonly Py_ssize_t threads
    cdef Py_ssize_t first, rows
    cdef double origin, dt
    cdef const double* update

    def __init__(self, State state, tableau, FixedNodes fixed, given):
        """`given` holds the coordinates and coefficients for each point of the tableau, or once for all."""
        cdef Py_ssize_t fields = state.evaluator.fields, size = state.evaluator.stride
        self.state, self.fixed, self.round_off = state, fixed, RoundOff(fields)
        self.first, self.rows = state.copies.first, state.copies.rows
        self.dt, self.origin = tableau.dt, state.time - state.steps * tableau.dt
        self.update = <double*>self.hold(tableau.update)
        self.unknowns = aligned_zeros(tableau.stages, fields, size)
        self.residual = aligned_zeros(tableau.stages, fields, size)
        self.grid = Window(
            <double*>self.hold(given), (len(given) > 1) * given[0].size, state.data, 0, size,
            <double*>address(self.unknowns), <double*>address(self.residual), size,
        )

    def use(self, list equations):
        """Call before the first step, with equations for each thread. Only their retained fields are predicted."""
        self.equations, self.threads, self.by_thread = equations[0], len(equations), self.objects(equations)
        self.predictor = Predictor(self.equations, self.grid.stride)
        self.predictor.rescale(max(self.state.scales.tolist()) / fabs(self.dt))

    def record_with(self, Recorder recorder):
        """Record the present state, and then every step."""
        cdef Sums sums = self.state.evaluator.empty(self.state.sums_memory, False)
        self.state.add_up(self.state.data, self.state.time, &sums)
        recorder.record(self.state, self.grid.unknowns, &sums)
        self.recorder = recorder

    def guess(self, bint extrapolate):
        """Extrapolate the unknowns from the last few steps, or else set them so that the state stays as it is."""
        if self.equations.retained_count < self.equations.fields:
            self.unknowns[...] = 0
        self.guess_everywhere(extrapolate)

    def evaluate_residual(self):
        with nogil:
            self.set_clocks()
            pool_start(&self.pool, self.threads)
            self.find_residual()
            pool_stop(&self.pool)

    def accept(self):
        """Move the state on by the step that `unknowns` describe."""
        with nogil:
            self.move_state()

    cdef void find_residual(self) noexcept nogil:
        self.refresh_unknowns()
        pool_run(&self.pool, residual_of_batch, <void*>self, (self.rows - 1) // self.equations.batch + 1)

    cdef void residual_of_batch(self, Py_ssize_t batch, Equations equations) noexcept nogil:
        cdef Py_ssize_t row = batch * equations.batch
        equations.residual(&self.grid, self.first + row, self.first + min(row + equations.batch, self.rows))

    cdef double next_time(self) noexcept nogil:
        return self.origin + (self.state.steps + 1) * self.dt  # adding dt at each step would add up rounding errors

    cdef void set_clocks(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.threads):
            (<Equations>self.by_thread[k]).start = self.state.time

    cdef void guess_everywhere(self, bint extrapolate) noexcept nogil:
        self.predictor.guess(&self.grid, 0, self.grid.stride // LANES, extrapolate)
        cdef Py_ssize_t fields = self.equations.fields, k
        for k in range(0 if self.fixed is None or self.fixed.are_images else self.equations.stages * fields):
            self.fixed.impose(self.grid.unknowns + k * self.grid.stride, k // fields, k % fields)
            self.fixed.impose_on_copies(self.grid.unknowns + k * self.grid.stride, k % fields)

    cdef void refresh_unknowns(self) noexcept nogil:
        cdef Py_ssize_t fields = self.equations.fields, k
        for k in range(self.equations.stages * fields):
            self.refresh(k // fields, k % fields, False)

    cdef void refresh_retained(self, bint has_lost_data) noexcept nogil:
        cdef Py_ssize_t count = self.equations.retained_count, k
        for k in range(self.equations.stages * count):
            self.refresh(k // count, self.equations.retained[k % count], has_lost_data)

    cdef void refresh_eliminated(self, const Py_ssize_t* unused, Py_ssize_t unused_count) noexcept nogil:
        """Their recovery writes whole rows, so it has also overwritten the ghosts and the unused positions."""
        cdef Py_ssize_t count = self.equations.fields - self.equations.retained_count, k, place
        cdef double* values
        for k in range(self.equations.stages * count):
            values = self.refresh(k // count, self.equations.eliminated[k % count], True)
            for place in range(unused_count):
                values[unused[place]] = 0

    cdef double* refresh(self, Py_ssize_t stage, Py_ssize_t field, bint has_lost_data) noexcept nogil:
        cdef double* values = self.grid.unknowns + (stage * self.equations.fields + field) * self.grid.stride
        if self.fixed is not None and (self.fixed.has_terms or has_lost_data):
            self.fixed.impose(values, stage, field)
        self.state.copies.refresh(values, self.first)
        return values

    cdef Sums empty_sums(self) noexcept nogil:
        return self.state.evaluator.empty(self.state.sums_memory, self.predictor.is_fitting())

    cdef void move_state(self) noexcept nogil:
        cdef Sums sums = self.empty_sums()
        cdef Py_ssize_t every = self.grid.stride // LANES
        self.refresh_unknowns()
        self.predictor.store(&self.grid, 0, 0, every)
        self.predictor.add_products(self.first, self.rows, sums.gram)
        self.equations.write_next_state(&self.grid, self.update, self.grid.state, 0, every)
        self.renew_ghosts()
        self.state.add_up(self.grid.state, self.next_time(), &sums)
        self.count_step(&sums)

    cdef void renew_ghosts(self) noexcept nogil:
        """Ghosts that only followed their rates would gather rounding errors, which act as a flux through the wall."""
        cdef Py_ssize_t fields = self.equations.fields, stages = self.equations.stages, field
        cdef double* values
        for field in range(fields if self.fixed is not None and self.fixed.rate_rows > stages else 0):
            values = self.grid.state + ((self.equations.levels - 1) * fields + field) * self.grid.stride
            self.fixed.impose(values, stages, field)
            self.fixed.impose_on_copies(values, field)

    cdef void count_step(self, Sums* sums) noexcept nogil:
        """The state's values have been moved on, and `sums` has been taken over them."""
        self.predictor.finish_step(sums.gram)
        self.predictor.rescale(self.state.update_scales(sums) / fabs(self.dt))
        self.state.time = self.next_time()
        self.state.steps = self.state.steps + 1  # Cython 3.0 would want the GIL for += on a member of a member
        if self.recorder is not None:
            self.recorder.record(self.state, self.grid.unknowns, sums)
        self.state.update_invariants(sums)

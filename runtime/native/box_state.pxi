# What `Stepper` does before and after a step's iteration, shared out among the threads of a plane or a box.

cdef enum:
    ROWS_PER_SHARE = 2048
    ROWS_AT_ONCE = 64
    MOST_SKIPPED = 15  # the predictor has few weights to fit, so one batch of rows in so many is enough
    FEWEST_FITTED = 512  # rows


cdef void guess_task(void* state, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxState>state).guess_rows(task)


cdef void recovery_task(void* state, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxState>state).recover_rows(task, <Equations>(<BoxState>state).stepper.by_thread[thread])


cdef void move_task(void* state, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxState>state).move_rows(task, <Equations>(<BoxState>state).stepper.by_thread[thread])


cdef void sum_task(void* state, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxState>state).add_rows(task, <InvariantEvaluator>(<BoxState>state).evaluators[thread])


cdef class BoxState(Owner):
    """Each task has sums of its own, which are added in order."""

    cdef Stepper stepper
    cdef void** evaluators  # by thread
    cdef Py_ssize_t tasks, skipped, unused_count
    cdef const Py_ssize_t* unused
    cdef double* sums_memory
    cdef Sums* sums

    def __init__(self, Stepper stepper):
        domain = stepper.state.domain
        self.stepper, self.tasks = stepper, (stepper.rows - 1) // ROWS_PER_SHARE + 1
        self.unused, self.unused_count = <Py_ssize_t*>self.hold(domain.layout.unused), len(domain.layout.unused)
        self.evaluators = self.objects(
            [InvariantEvaluator(domain.discretization, domain.layout, stepper.state.given) for _ in range(stepper.threads)]
        )
        self.skipped = min(stepper.rows // FEWEST_FITTED, MOST_SKIPPED) | 1
        self.sums_memory = self.doubles(self.tasks * stepper.state.evaluator.size)
        self.sums = <Sums*>self.zeros(self.tasks * sizeof(Sums))

    cdef Py_ssize_t start_of(self, Py_ssize_t task) noexcept nogil:
        return self.stepper.first + min(task * ROWS_PER_SHARE, self.stepper.rows)

    cdef void guess(self) noexcept nogil:
        pool_run(&self.stepper.pool, guess_task, <void*>self, self.tasks)

    cdef void move(self) noexcept nogil:
        cdef Sums sums = self.stepper.empty_sums()
        cdef Py_ssize_t task
        self.stepper.refresh_retained(False)
        if self.stepper.equations.retained_count < self.stepper.equations.fields:
            pool_run(&self.stepper.pool, recovery_task, <void*>self, self.tasks)
            self.stepper.refresh_eliminated(self.unused, self.unused_count)
        pool_run(&self.stepper.pool, move_task, <void*>self, self.tasks)
        self.stepper.renew_ghosts()
        pool_run(&self.stepper.pool, sum_task, <void*>self, self.tasks)
        for task in range(self.tasks):
            self.stepper.state.evaluator.merge(&sums, self.sums + task)
        self.stepper.count_step(&sums)

    cdef void guess_rows(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t row = self.start_of(task)
        cdef Window window = self.stepper.grid
        window.unknowns += LANES * row
        self.stepper.predictor.guess(&window, row, self.start_of(task + 1) - row, True)

    cdef void recover_rows(self, Py_ssize_t task, Equations equations) noexcept nogil:
        equations.recover(&self.stepper.grid, self.start_of(task), self.start_of(task + 1) - self.start_of(task))

    cdef void move_rows(self, Py_ssize_t task, Equations equations) noexcept nogil:
        cdef Py_ssize_t row = self.start_of(task), end = self.start_of(task + 1), rows
        cdef Window* grid = &self.stepper.grid
        self.sums[task] = self.stepper.state.evaluator.empty(
            self.sums_memory + task * self.stepper.state.evaluator.size, self.stepper.predictor.is_fitting()
        )
        while row < end:
            rows = min(ROWS_AT_ONCE, end - row)
            self.stepper.predictor.store(grid, 0, row, rows)
            if row // ROWS_AT_ONCE % self.skipped == 0:
                self.stepper.predictor.add_products(row, rows, self.sums[task].gram)
            equations.write_next_state(grid, self.stepper.update, grid.state, row, rows)
            row += rows

    cdef void add_rows(self, Py_ssize_t task, InvariantEvaluator evaluator) noexcept nogil:
        cdef double time = self.stepper.next_time()
        evaluator.add_rows(self.stepper.grid.state, time, self.start_of(task), self.start_of(task + 1), self.sums + task)

# The time loop of a line. It runs without the GIL for as many steps as it can solve.

cpdef enum Tier:  # the ways to solve a step, the quickest first
    TILED        # one factorization and an extrapolated guess, one tile at a time
    FROZEN       # the same on the whole grid
    REFACTORING  # Newton's method from the previous state, with a factorization at every iteration
    DECLINED     # the step is left to the next solver

cdef enum:
    LONGEST_WAIT = 63


cdef class LaneLoop(Owner):
    cdef Stepper stepper
    cdef LaneNewton newton
    cdef Tiles tiles
    cdef ThreadPool pool
    cdef Py_ssize_t overlap
    cdef double least_rate
    cdef readonly int best_tier
    cdef public int tier  # where the next step starts
    cdef public Py_ssize_t wait, patience  # the steps until `best_tier` is tried again, and the length of that wait
    cdef public Py_ssize_t failed_step  # counted from 1, so that 0 stands for none
    cdef readonly Py_ssize_t steps_by_tier[4]

    def __init__(self, Stepper stepper, list equations, discretization, tableau, layout, plan, ends):
        """There is one of `equations` for each thread. `ends` are as `LaneNewton` takes them."""
        stepper.use(equations)
        stepper.round_off.floor = max(stepper.round_off.floor, plan.floor)
        self.stepper, self.overlap, self.least_rate = stepper, plan.overlap, plan.least_rate
        self.tier = self.best_tier = TILED if plan.tiles > 1 else FROZEN
        # The first thread also solves the whole grid. The others need room for one tile only.
        rows = [stepper.rows] + [stepper.rows // plan.tiles + 1] * (len(equations) - 1)
        extra = 2 * max(plan.overlap, plan.margin)
        newtons = [
            LaneNewton(stepper, own, layout, tableau, plan, n + extra, ends) for own, n in zip(equations, rows)
        ]
        self.newton = newtons[0]
        if plan.tiles > 1:
            self.tiles = Tiles(stepper, newtons, discretization, layout, plan)

    def advance(self, Py_ssize_t steps):
        """Take up to that many steps, and give their number."""
        cdef Py_ssize_t taken = 0
        cdef uint64_t mode = flush_subnormals()
        pool_start(&self.pool, self.stepper.threads if steps > 0 else 1)
        try:
            with nogil:
                while taken < steps and self.take_step():
                    taken += 1
        finally:
            pool_stop(&self.pool)
            restore_subnormals(mode)
            if self.tiles is not None:
                self.tiles.show_state()
        return taken

    cdef bint take_step(self) except -1 nogil:
        cdef int tier = self.tier
        if self.failed_step == self.stepper.state.steps + 1:
            return False
        self.stepper.set_clocks()
        while tier < DECLINED and not self.attempt(tier):
            tier += 1
        self.choose_next_tier(tier)
        self.steps_by_tier[tier] += 1
        if tier == DECLINED:
            self.failed_step = self.stepper.state.steps + 1
        elif tier == TILED:
            self.tiles.accept()
        else:
            self.stepper.move_state()
        return tier != DECLINED

    cdef bint attempt(self, int tier) except -1 nogil:
        if tier == TILED:
            return self.tiles.attempt(&self.pool)
        self.stepper.guess_everywhere(tier == FROZEN)
        self.newton.refactors, self.newton.least_rate = tier == REFACTORING, self.least_rate
        cdef bint is_solved = self.newton.solve_rows(&self.stepper.grid, self.stepper.rows, self.overlap, False)
        self.stepper.iterations = self.stepper.iterations + self.newton.iterations
        self.stepper.factorizations = self.stepper.factorizations + self.newton.factorizations
        return is_solved

    cdef void choose_next_tier(self, int reached) noexcept nogil:
        """After a failure, skip the tiers that failed for some steps, and for twice as many each time."""
        if reached > self.tier:
            self.patience = min(2 * self.patience + 1, LONGEST_WAIT)
            self.tier, self.wait = reached, self.patience
        elif reached == self.best_tier:
            self.patience = 0
        self.wait -= 1
        if self.wait < 0:
            self.tier, self.wait = self.best_tier, 0

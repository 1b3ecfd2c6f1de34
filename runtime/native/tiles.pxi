# A step of a long line, one cache-sized tile at a time. Tiles are also what threads share out.

cdef class Worker(Owner):
    """What one thread works with."""

    cdef LaneNewton newton
    cdef InvariantEvaluator evaluator
    cdef double* memory  # for the unknowns and the residual of a tile


cdef void solve_tile(void* tiles, ptrdiff_t tile, ptrdiff_t thread) noexcept nogil:
    (<Tiles>tiles).solve(tile, <Worker>(<Tiles>tiles).workers[thread])


cdef class Tiles(Owner):
    """Each tile is iterated to the end with a margin of extra rows, and writes its part of the next state.

    No tile sees another's results, and their sums are added in order, so the number of threads changes nothing.
    """

    cdef Stepper stepper
    cdef Equations equations
    cdef void** workers
    cdef object spare  # the array that is not the state's, and that the tiles write
    cdef double* next_state
    cdef double least_rate
    cdef Py_ssize_t count, first, margin, edge, stride, arrays
    cdef double* beyond_edges  # [tile, array, side, row]: the unknowns that each tile found just beyond its own rows
    cdef double* weights       # [tile, retained field]: by which each tile measured its corrections
    cdef double* sums_memory
    cdef Sums* sums
    cdef Py_ssize_t* iterations  # by tile; 0 for one that failed

    def __init__(self, Stepper stepper, list newtons, discretization, layout, plan):
        cdef Worker worker
        self.stepper, self.equations, self.first = stepper, stepper.equations, stepper.first
        self.count, self.margin, self.least_rate = plan.tiles, plan.margin, plan.left_out
        self.arrays = self.equations.stages * self.equations.retained_count
        self.edge = self.equations.halo + 1  # one more, since a short lane ends a row early
        self.stride = LANES * ((stepper.rows // self.count + 1 + 2 * self.first) | 1)
        workers = [Worker() for _ in newtons]
        for worker, newton in zip(workers, newtons):
            worker.newton, worker.evaluator = newton, InvariantEvaluator(
                discretization, layout, stepper.state.given
            )
            worker.memory = worker.doubles(2 * self.equations.stages * self.equations.fields * self.stride)
        self.workers = self.objects(workers)
        self.spare = aligned_zeros(*stepper.state.values.shape)
        self.next_state = <double*>address(self.spare)
        self.beyond_edges = self.doubles(self.count * self.arrays * 2 * LANES * self.equations.halo)
        self.weights = self.doubles(self.count * self.equations.retained_count)
        self.sums_memory = self.doubles(self.count * worker.evaluator.size)
        self.sums = <Sums*>self.zeros(self.count * sizeof(Sums))
        self.iterations = <Py_ssize_t*>self.pointers(self.count)

    cdef Py_ssize_t start_of(self, Py_ssize_t tile) noexcept nogil:
        return tile * self.stepper.rows // self.count

    cdef bint attempt(self, ThreadPool* pool) noexcept nogil:
        """Solve the step, and say whether that worked. The state is not changed yet."""
        cdef Py_ssize_t most = 0, tile
        cdef bint are_solved = True
        pool_run(pool, solve_tile, <void*>self, self.count)
        for tile in range(self.count):
            most, are_solved = max(most, self.iterations[tile]), are_solved and self.iterations[tile] > 0
        self.stepper.factorizations = self.stepper.factorizations + 1
        self.stepper.iterations = self.stepper.iterations + most
        return are_solved and self.edges_agree(self.stepper.round_off.floor / 8)

    cdef void solve(self, Py_ssize_t tile, Worker worker) noexcept nogil:
        cdef Py_ssize_t start = self.start_of(tile), rows = self.start_of(tile + 1) - start, first = self.first
        cdef Py_ssize_t fields = self.equations.retained_count
        cdef Sums* sums = self.sums + tile
        cdef Window window = self.stepper.grid
        window.state += LANES * start
        window.given += LANES * start
        window.start = start
        window.unknowns, window.unknown_stride = worker.memory, self.stride
        window.residual = worker.memory + self.equations.stages * self.equations.fields * self.stride
        self.stepper.predictor.guess(&window, start, rows + 2 * first, True)
        self.impose_ghosts(&window, rows)
        self.iterations[tile], worker.newton.refactors, worker.newton.least_rate = 0, False, self.least_rate
        if not worker.newton.solve_rows(&window, rows, self.margin, True):
            return
        self.impose_ghosts(&window, rows)  # those of the eliminated fields
        self.iterations[tile] = worker.newton.iterations
        memcpy(self.weights + tile * fields, worker.newton.weights, fields * sizeof(double))
        self.store_edges(tile, &window, start, rows)
        sums[0] = worker.evaluator.empty(
            self.sums_memory + tile * worker.evaluator.size, self.stepper.predictor.is_fitting()
        )
        self.stepper.predictor.store(&window, start, first, rows)
        self.stepper.predictor.add_products(first + start, rows, sums.gram)
        worker.newton.equations.write_next_state(
            &window, self.stepper.update, self.next_state + LANES * start, first, rows
        )
        worker.evaluator.add_rows(
            self.next_state, self.stepper.next_time(), first + start + self.edge, first + start + rows - self.edge, sums
        )

    cdef void impose_ghosts(self, const Window* window, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t fields = self.equations.fields, k
        for k in range(self.equations.stages * fields if self.stepper.fixed is not None else 0):
            self.stepper.fixed.impose_in_tile(
                window.unknowns + k * self.stride, k // fields, k % fields, window.start, rows + 2 * self.first
            )

    cdef void store_edges(
        self, Py_ssize_t tile, const Window* window, Py_ssize_t start, Py_ssize_t rows
    ) noexcept nogil:
        """Copy the tile's first and last rows to the grid's unknowns, and the rows just beyond to `beyond_edges`."""
        cdef Py_ssize_t beyond = LANES * self.equations.halo, array
        cdef Py_ssize_t end = LANES * (self.edge if self.stepper.recorder is None else rows), last = LANES * rows - end
        cdef double* own
        cdef double* stored
        for array in range(self.equations.stages * self.equations.fields):
            own = window.unknowns + array * self.stride + LANES * self.first
            stored = self.stepper.grid.unknowns + array * self.stepper.grid.stride + LANES * (self.first + start)
            memcpy(stored, own, sizeof(double) * end)
            memcpy(stored + last, own + last, sizeof(double) * end)
        for array in range(self.arrays):
            own = self.equations.retained_unknowns(window, array) + LANES * self.first
            stored = self.beyond_edges + (tile * self.arrays + array) * 2 * beyond
            memcpy(stored, own - beyond, sizeof(double) * beyond)
            memcpy(stored + beyond, own + LANES * rows, sizeof(double) * beyond)

    cdef bint edges_agree(self, double limit) noexcept nogil:
        """Whether each tile saw, just beyond its edges, the values that its neighbours found there."""
        cdef Py_ssize_t halo = self.equations.halo, fields = self.equations.retained_count, tile, array, side, k
        cdef const double* seen
        cdef const double* is_free = (<Worker>self.workers[0]).newton.is_free
        cdef Py_ssize_t at
        cdef double* unknowns
        cdef double weight
        for array in range(self.arrays):
            unknowns = self.equations.retained_unknowns(&self.stepper.grid, array)
            self.stepper.state.copies.refresh(unknowns, halo)
            weight = self.weights[array % fields]
            for tile in range(self.count):
                weight = min(weight, self.weights[tile * fields + array % fields])
            for tile in range(self.count):
                for side in range(2):
                    seen = self.beyond_edges + ((tile * self.arrays + array) * 2 + side) * LANES * halo
                    at = LANES * (self.first + self.start_of(tile + side) - halo * (1 - side))
                    for k in range(LANES * halo):
                        if is_free and not is_free[array % fields * self.stepper.grid.stride + at + k]:
                            continue
                        if not fabs(seen[k] - unknowns[at + k]) * weight <= limit:
                            return False
        return True

    cdef void accept(self) noexcept nogil:
        """Swap the array that the tiles wrote into the state, and finish the sums.

        A density near a tile's edge reads the next tile's values, so those rows are summed only now.
        """
        cdef Sums sums = self.stepper.empty_sums()
        cdef double* values = self.next_state
        cdef double time = self.stepper.next_time()
        cdef Py_ssize_t tile, start, end, k
        self.next_state = self.stepper.state.data
        self.stepper.state.data = self.stepper.grid.state = values
        self.stepper.renew_ghosts()
        for k in range(self.equations.levels * self.equations.fields):
            self.stepper.state.copies.refresh(values + k * self.stepper.grid.stride, self.first)
        self.stepper.predictor.refresh(self.stepper.state.copies)
        for tile in range(self.count):
            start, end = self.first + self.start_of(tile), self.first + self.start_of(tile + 1)
            self.stepper.state.evaluator.merge(&sums, self.sums + tile)
            self.stepper.state.evaluator.add_rows(values, time, start, start + self.edge, &sums)
            self.stepper.state.evaluator.add_rows(values, time, end - self.edge, end, &sums)
        self.stepper.count_step(&sums)

    cdef show_state(self):
        """`accept` runs without the GIL and swaps only pointers, so the arrays must follow before Python looks."""
        if self.stepper.state.data == address(self.spare):
            self.stepper.state.values, self.spare = self.spare, self.stepper.state.values

# The steps of a plane or a box. The residual is exact, and a corrector nearly inverts one constant stencil.

include "pieces.pxi"
include "transforms.pxi"
include "sweeps.pxi"
include "box_state.pxi"
include "weak_spots.pxi"

# Corrections could also vanish because the inverse is singular. So the last residual must be this small beside its terms.
cdef double LARGEST_RESIDUAL = 1e-8
cdef double MOST_HIDDEN = 1e-13  # if a weak spot could hide a larger error, the step looks for one
cdef double LEAST_SIDE = 1e-35  # a smaller side may be lost to underflow
cdef double BEST_BOX_RATE = 0.03  # a quick wave may die first, and hide how slowly the others do


cdef void residual_task(void* newton, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxNewton>newton).find_residual(task, <Equations>(<BoxNewton>newton).stepper.by_thread[thread], thread)


cdef void correction_task(void* newton, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxNewton>newton).apply_correction(task, thread)


cdef class BoxNewton(ScaledNewton):
    """No task reads what another of its kind writes, so the number of threads changes nothing."""

    cdef Stepper stepper
    cdef readonly Pieces pieces
    cdef readonly WeakSpots weak_spots
    cdef public double stiffness  # the most by which the frozen stencil could exceed the Jacobian at a node
    cdef Corrector corrector
    cdef BoxState box_state
    cdef double*** residuals       # [thread, array]: of one piece
    cdef double* residual_sizes    # [task, array]
    cdef double* correction_sizes  # the same
    cdef object tables
    cdef const double* row_scales  # by equation: the corrector takes the residual times this
    cdef const double* couplings   # [equation, field]: the most that a unit change of a rate changes that
    cdef const double* gains       # by field: about the most that a unit side changes its rate
    cdef const Py_ssize_t* floating  # the retained fields that the equations fix only up to a constant
    cdef Py_ssize_t floating_count
    cdef public Py_ssize_t fewest, wasted  # iterations: in one step with this inverse, and beyond that in all since

    def __init__(self, Stepper stepper, boxes, strides, origin, double unit, floating):
        """`Pieces` explains the second, third and fourth arguments, which are for the retained fields."""
        cdef Py_ssize_t k
        cdef Equations equations = stepper.equations
        self.prepare(stepper, equations, unit)
        self.stepper, self.least_rate, self.box_state = stepper, BEST_BOX_RATE, BoxState(stepper)
        self.pieces = Pieces(boxes, strides, origin, equations.stages, LANES * (equations.piece - 2))
        self.weak_spots = WeakSpots(stepper, self.pieces)
        self.residuals = <double***>self.pointers(stepper.threads)
        for k in range(stepper.threads):
            self.residuals[k] = self.scratch(self.pieces.arrays, self.pieces.most_rows)
        self.residual_sizes = self.doubles(self.pieces.tasks * self.pieces.arrays)
        self.correction_sizes = self.doubles(self.pieces.tasks * self.pieces.arrays)
        self.floating, self.floating_count = self.integers(floating), len(floating)

    def invert_with(self, Corrector corrector, row_scales, couplings, gains):
        self.corrector, self.tables = corrector, (row_scales, couplings, gains)
        self.row_scales, self.couplings = <double*>address(row_scales), <double*>address(couplings)
        self.gains = <double*>address(gains)

    def advance(self, Py_ssize_t steps, Py_ssize_t most_wasted):
        """Take up to that many steps, and give their number. It also stops once the inverse has grown stale."""
        cdef Py_ssize_t taken = 0
        cdef uint64_t mode = flush_subnormals()
        pool_start(&self.stepper.pool, self.stepper.threads)
        try:
            with nogil:
                while taken < steps and self.wasted <= most_wasted and self.take_own_step():
                    taken += 1
        finally:
            pool_stop(&self.stepper.pool)
            restore_subnormals(mode)
        return taken

    cdef bint take_own_step(self) except -1 nogil:
        self.stepper.set_clocks()
        self.box_state.guess()
        cdef bint is_solved = self.solve_window(&self.stepper.grid, self.stepper.rows) and self.is_trustworthy()
        self.stepper.iterations = self.stepper.iterations + self.iterations
        if not is_solved:
            self.failed_step = self.stepper.state.steps + 1
            return False
        self.fewest = min(self.fewest, self.iterations) if self.fewest else self.iterations
        self.wasted += max(self.iterations - self.fewest - 1, 0)
        self.box_state.move()
        return True

    cdef int finish(self) except -1 nogil:
        """The eliminated fields are recovered as the state moves."""
        return 0

    cdef double correct_once(self, bint factors) noexcept nogil:
        cdef Py_ssize_t fields = self.pieces.fields, k
        cdef double size = 0, part
        self.stepper.refresh_retained(self.iterations == 0)  # the guess has overwritten the ghosts
        pool_run(&self.stepper.pool, residual_task, <void*>self, self.pieces.tasks)
        self.corrector.solve(&self.stepper.pool)
        pool_run(&self.stepper.pool, correction_task, <void*>self, self.pieces.tasks)
        for k in range(self.equations.stages * self.floating_count):
            self.remove_mean(k // self.floating_count * fields + self.floating[k % self.floating_count])
        for k in range(self.pieces.tasks * self.pieces.arrays):
            part = self.correction_sizes[k] * self.weights[k % fields]
            size = size if isnan(size) or part <= size else part
        return size if size < INFINITY else NAN

    cdef double* cleared(self, double* sizes, Py_ssize_t task) noexcept nogil:
        return <double*>memset(sizes + task * self.pieces.arrays, 0, self.pieces.arrays * sizeof(double))

    cdef void find_residual(self, Py_ssize_t task, Equations equations, Py_ssize_t thread) noexcept nogil:
        cdef double* sizes = self.cleared(self.residual_sizes, task)
        cdef double** residuals = self.residuals[thread]
        cdef Py_ssize_t piece, row, array
        cdef Part part
        for piece in range(self.pieces.first_of(task), self.pieces.first_of(task + 1)):
            part = self.pieces.within(piece, self.pieces.outer)
            if not part.span:
                continue
            row = part.position // LANES
            equations.retained_residual(self.window, row, rows_of(&part), residuals)
            for array in range(self.pieces.arrays):
                part = self.pieces.part_of(piece, IMPOSED, array)
                if part.span:
                    narrow_nodes(
                        self.corrector.side(array, &part), self.corrector.strides,
                        residuals[array] + (part.position - LANES * row), self.pieces.strides,
                        part.extent, self.side_scale * self.row_scales[array % self.pieces.fields], sizes + array,
                    )

    cdef void apply_correction(self, Py_ssize_t task, Py_ssize_t thread) noexcept nogil:
        cdef double* sizes = self.cleared(self.correction_sizes, task)
        cdef Py_ssize_t piece, array
        cdef Part part
        for piece in range(self.pieces.first_of(task), self.pieces.first_of(task + 1)):
            for array in range(self.pieces.arrays):
                part = self.pieces.part_of(piece, FREE, array)
                if part.span:
                    subtract_nodes(
                        self.equations.retained_unknowns(self.window, array) + part.position, self.pieces.strides,
                        self.corrector.correction(array, &part, thread), self.corrector.strides,
                        part.extent, self.side_scale, sizes + array,
                    )

    cdef void remove_mean(self, Py_ssize_t array) noexcept nogil:
        """No residual sees this mean, so no later iteration would take the correction's round-off out of it."""
        cdef double* rates = self.equations.retained_unknowns(self.window, array)
        cdef double total = 0
        cdef Py_ssize_t count = 0, piece
        cdef Part part
        for piece in range(self.pieces.count):
            part = self.pieces.part_of(piece, FREE, array)
            if part.span:
                add_up_nodes(rates + part.position, self.pieces.strides, part.extent, &total)
                count += part.extent.planes * part.extent.lines * part.extent.length
        for piece in range(self.pieces.count):
            part = self.pieces.part_of(piece, FREE, array)
            if part.span:
                lower_nodes(rates + part.position, self.pieces.strides, part.extent, total / count)

    cdef bint is_trustworthy(self) noexcept nogil:
        """Small corrections do not prove that the error is small."""
        cdef Py_ssize_t k
        for k in range(self.pieces.fields):
            # The cap spares a field that is all zero, whose weight is huge.
            if not LEAST_SIDE * self.gains[k] * min(self.weights[k] / self.side_scale, 1e26 / HEADROOM) <= DBL_EPSILON:
                return False
        cdef bint may_hide = max(self.last_size, DBL_EPSILON) * self.stiffness > MOST_HIDDEN
        return self.is_residual_small() and (not may_hide or self.weak_spots.are_within_bounds())

    cdef bint is_residual_small(self) noexcept nogil:
        cdef Py_ssize_t fields = self.pieces.fields, array, k
        cdef double limit
        for array in range(self.pieces.arrays):
            limit = 0
            for k in range(fields):
                limit += LARGEST_RESIDUAL * self.couplings[array % fields * fields + k] / self.weights[k]
            for k in range(self.pieces.tasks):
                if not self.residual_sizes[k * self.pieces.arrays + array] * self.row_scales[array % fields] <= limit:
                    return False
        return True

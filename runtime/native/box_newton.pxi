# The steps of a plane or a box. The residual is exact, and each correction inverts a constant stencil by transforms.

cdef extern from "box.h" nogil:
    enum: STRIP
    enum: LARGEST_RADIX

    ctypedef struct Waves:
        pass

    ctypedef struct Transform:
        ptrdiff_t length, passes
        const ptrdiff_t* radices
        const float* roots

    ctypedef struct Axis:
        Transform transform
        const ptrdiff_t* places
        const ptrdiff_t* sources
        const float* signs
        const ptrdiff_t* counts
        ptrdiff_t stride

    ctypedef struct Box:
        Axis first, middle, last
        ptrdiff_t arrays, columns, array_size, row_size
        Waves* waves
        double** residuals
        double** unknowns
        double scale
        ptrdiff_t term_count, tables
        const ptrdiff_t* terms
        const Waves* inverse

    ptrdiff_t LINE_ROOM(const Box* b)
    void forward_strip(const Box* b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves* line, double* largest)
    void backward_strip(const Box* b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves* line, double* largest)
    void solve_lines(const Box* b, ptrdiff_t group, Waves* lines, ptrdiff_t array_size, ptrdiff_t apart, Waves* scratch)
    void middle_axis(const Box* b, int way, Waves* row, Waves* slab, ptrdiff_t slab_size, Waves* line)

LARGEST_PRIME = LARGEST_RADIX
# Corrections could also vanish because the inverse is singular. So the last residual must be this small beside its terms.
cdef double LARGEST_RESIDUAL = 1e-8
cdef double BEST_BOX_RATE = 0.03  # a quick wave may die first, and hide how slowly the others do

cdef enum:
    STRIPS_PER_TASK = 8


cdef void forward_strips(void* newton, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxNewton>newton).transform_strips(task, thread, True)


cdef void backward_strips(void* newton, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxNewton>newton).transform_strips(task, thread, False)


cdef void solve_slab(void* newton, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<BoxNewton>newton).solve_slab(task, thread)


cdef class BoxNewton(ScaledNewton):
    """No task reads what another of its kind writes, so the number of threads changes nothing."""

    cdef Stepper stepper
    cdef Box box
    cdef Py_ssize_t strips, slabs, groups, slab_size  # strips of each array; groups of eight lines in a slab
    cdef double* residual_sizes    # [array, strip]
    cdef double* correction_sizes  # the same
    cdef Waves** lines  # by thread
    cdef Waves** slab_memory
    cdef object inverse  # keeps the present tables alive
    cdef const double* couplings  # [equation, field]
    cdef const Py_ssize_t* floating  # the fields that the equations fix only up to a constant
    cdef const Py_ssize_t* nodes     # the positions over which those keep their mean
    cdef Py_ssize_t floating_count, node_count
    cdef public Py_ssize_t fewest, wasted  # iterations: in one step with this inverse, and beyond that in all since

    def __init__(self, Stepper stepper, axes, residual_starts, unknown_starts):
        """`axes` are three `AxisPlan`s. The starts are the first position of each equation and of each field."""
        cdef Py_ssize_t fields = stepper.equations.fields, arrays = stepper.equations.stages * fields, k
        self.prepare(stepper, stepper.equations, fabs(stepper.dt))
        self.stepper, self.box.arrays, self.least_rate = stepper, arrays, BEST_BOX_RATE
        self.read_axis(&self.box.first, axes[0]), self.read_axis(&self.box.middle, axes[1])
        self.read_axis(&self.box.last, axes[2])
        middles, self.box.columns = axes[1].counts[:, ::2].max(), 2 * -(-axes[2].counts[:, ::2].max() // STRIP)
        rows = axes[0].length // 2 + 1
        self.strips, self.groups = middles * self.box.columns // 2, -(-axes[1].length // LANES)
        self.slabs = rows if axes[1].length > 1 else -(-rows // LANES)
        # Odd sizes keep the rows and the arrays out of each other's cache sets.
        self.box.row_size = middles * self.box.columns + 1
        self.box.array_size, self.slab_size = (rows + LANES) * self.box.row_size, LANES * self.groups * self.box.columns + 1
        self.box.waves = <Waves*>self.zeros(arrays * self.box.array_size * sizeof(Waves))
        self.box.residuals, self.box.unknowns = self.pointers(arrays), self.pointers(arrays)
        for k in range(arrays):
            self.box.residuals[k] = stepper.grid.residual + <Py_ssize_t>(k * stepper.grid.stride + residual_starts[k % fields])
            self.box.unknowns[k] = stepper.grid.unknowns + <Py_ssize_t>(k * stepper.grid.stride + unknown_starts[k % fields])
        self.residual_sizes, self.correction_sizes = self.doubles(arrays * self.strips), self.doubles(arrays * self.strips)
        self.lines, self.slab_memory = <Waves**>self.pointers(stepper.threads), <Waves**>self.pointers(stepper.threads)
        room = max((arrays + 1) * LINE_ROOM(&self.box), axes[0].length, axes[1].length)
        for k in range(stepper.threads):
            self.lines[k] = <Waves*>self.zeros(room * sizeof(Waves))
            self.slab_memory[k] = <Waves*>self.zeros(arrays * self.slab_size * sizeof(Waves))

    cdef read_axis(self, Axis* axis, plan):
        axis.transform.length, axis.transform.passes, axis.stride = plan.length, len(plan.radices), plan.stride
        axis.transform.radices, axis.transform.roots = <ptrdiff_t*>self.integers(plan.radices), <float*>self.hold(plan.roots)
        axis.places, axis.sources = <ptrdiff_t*>self.hold(plan.places), <ptrdiff_t*>self.hold(plan.sources)
        axis.signs, axis.counts = <float*>self.hold(plan.signs), <ptrdiff_t*>self.hold(plan.counts)

    def invert_with(self, terms, tables, couplings):
        """`tables` is [group of eight lines, table, place along the last axis, real or imaginary, line]."""
        self.inverse = terms, tables, couplings
        self.box.terms, self.box.term_count = <ptrdiff_t*>address(terms), len(terms)
        self.box.inverse, self.box.tables = <Waves*>address(tables), tables.shape[1]
        self.couplings = <double*>address(couplings)

    def keep_means(self, fields, nodes):
        self.floating, self.floating_count = <Py_ssize_t*>self.integers(fields), len(fields)
        self.nodes, self.node_count = <Py_ssize_t*>self.integers(nodes), len(nodes)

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
        self.stepper.guess_everywhere(True)
        cdef bint is_solved = self.solve_window(&self.stepper.grid, self.stepper.rows) and self.is_residual_small()
        self.stepper.iterations = self.stepper.iterations + self.iterations
        if not is_solved:
            self.failed_step = self.stepper.state.steps + 1
            return False
        self.fewest = min(self.fewest, self.iterations) if self.fewest else self.iterations
        self.wasted += max(self.iterations - self.fewest - 1, 0)
        self.stepper.move_state()
        return True

    cdef double correct_once(self, bint factors) noexcept nogil:
        cdef Py_ssize_t tasks = (self.box.arrays * self.strips - 1) // STRIPS_PER_TASK + 1, k
        cdef double size = 0, part
        self.stepper.find_residual()
        self.box.scale = self.side_scale
        pool_run(&self.stepper.pool, forward_strips, <void*>self, tasks)
        pool_run(&self.stepper.pool, solve_slab, <void*>self, self.slabs)
        pool_run(&self.stepper.pool, backward_strips, <void*>self, tasks)
        for k in range(self.equations.stages * self.floating_count):
            self.remove_mean(k // self.floating_count * self.equations.fields + self.floating[k % self.floating_count])
        for k in range(self.box.arrays * self.strips):
            part = self.correction_sizes[k] * self.weights[k // self.strips % self.equations.fields]
            size = size if isnan(size) or part <= size else part
        return size if size < INFINITY else NAN

    cdef void remove_mean(self, Py_ssize_t array) noexcept nogil:
        """No residual sees this mean, so no later iteration would take the correction's round-off out of it."""
        cdef double* rates = self.stepper.grid.unknowns + array * self.stepper.grid.stride
        cdef double mean = 0
        cdef Py_ssize_t k
        for k in range(self.node_count):
            mean += rates[self.nodes[k]]
        mean /= self.node_count
        for k in range(self.node_count):
            rates[self.nodes[k]] -= mean

    cdef bint is_residual_small(self) noexcept nogil:
        cdef Py_ssize_t fields = self.equations.fields, array, k
        cdef double limit
        for array in range(self.box.arrays):
            limit = 0
            for k in range(fields):
                limit += LARGEST_RESIDUAL * self.couplings[array % fields * fields + k] * self.unit / self.weights[k]
            for k in range(self.strips):
                if not self.residual_sizes[array * self.strips + k] <= limit:
                    return False
        return True

    cdef void transform_strips(self, Py_ssize_t task, Py_ssize_t thread, bint is_forward) noexcept nogil:
        cdef Py_ssize_t across = self.box.columns // 2, k, array, strip
        for k in range(task * STRIPS_PER_TASK, min((task + 1) * STRIPS_PER_TASK, self.box.arrays * self.strips)):
            array, strip = k // self.strips, k % self.strips
            if is_forward:
                forward_strip(&self.box, array, strip // across, strip % across, self.lines[thread], self.residual_sizes + k)
            else:
                backward_strip(&self.box, array, strip // across, strip % across, self.lines[thread], self.correction_sizes + k)

    cdef void solve_slab(self, Py_ssize_t slab, Py_ssize_t thread) noexcept nogil:
        """A slab is one wave of the first axis in a box, and eight of them on a plane."""
        cdef Box* box = &self.box
        cdef Waves* lines = self.lines[thread]
        cdef Waves* own = self.slab_memory[thread]
        cdef Py_ssize_t group
        if box.middle.transform.length == 1:
            solve_lines(box, slab, box.waves + LANES * slab * box.row_size, box.array_size, box.row_size, lines)
            return
        middle_axis(box, 1, box.waves + slab * box.row_size, own, self.slab_size, lines)
        for group in range(self.groups):
            solve_lines(box, slab * self.groups + group, own + LANES * group * box.columns, self.slab_size, box.columns, lines)
        middle_axis(box, -1, box.waves + slab * box.row_size, own, self.slab_size, lines)

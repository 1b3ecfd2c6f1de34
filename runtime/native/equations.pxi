# The equations of one step: a scheme's kernels, evaluated at the points of a tableau.

# A view of the arrays from some row on. Arrays of one kind lie a stride apart, by level or stage and then by field.
cdef struct Window:
    double* given  # the coordinates and the coefficients
    Py_ssize_t point_stride  # between those for successive points of the tableau; 0 unless some depend on time
    double* state
    Py_ssize_t start  # the row of the layout at which the view begins
    Py_ssize_t stride
    double* unknowns
    double* residual
    Py_ssize_t unknown_stride


cdef class Equations(Owner):
    """Each thread needs one of its own.

    `retained` lists the fields that Newton's iteration solves for. Here that is all of them. `FusedEquations` may
    eliminate some by algebra, and computes those afterwards in `recover`.
    """

    cdef Kernel residual_kernel, jacobian_kernel, tangent_kernel
    cdef Py_ssize_t retained_count, entry_count
    cdef const Py_ssize_t* retained
    cdef const Py_ssize_t* eliminated
    cdef Py_ssize_t fields, given_count, levels, stages, points, slots, halo, batch
    cdef Py_ssize_t piece  # the rows to give `retained_residual` at a time
    cdef double start, dt  # the time at the start of the step, and its length
    cdef double first_weights[2]
    cdef double* scalars
    cdef const Py_ssize_t* strides
    # The tables of the tableau. `mixes` is its `slots`.
    cdef const double* mixes
    cdef const double* times
    cdef const double* time_changes
    cdef const double* weights
    cdef const double* block_weights
    cdef const Py_ssize_t* is_tangent
    cdef double** slot_scratch   # [slot, field]
    cdef double** value_scratch  # [point, equation]
    cdef double** inputs
    cdef double** outputs
    cdef double** terms

    def __init__(self, discretization, tableau, layout):
        kernels, fields = discretization.kernels, len(discretization.manifest.fields)
        self.retained, self.retained_count = self.integers(range(fields)), fields
        self.entry_count = len(discretization.manifest.entries)
        self.residual_kernel = <Kernel><size_t>kernels["residual"]
        self.jacobian_kernel = <Kernel><size_t>kernels["jacobian"]
        self.tangent_kernel = <Kernel><size_t>kernels["tangent"]
        self.fields, self.given_count = fields, given_count(discretization)
        self.stages, self.points = tableau.weights.shape
        self.slots = tableau.slots.shape[1]
        self.levels = tableau.slots.shape[2] - self.stages
        self.halo, self.batch, self.dt = layout.halo, batch_rows(layout), tableau.dt
        self.piece, self.scalars = self.batch, <double*>self.hold(discretization.scalars())
        self.first_weights = tableau.first_weights
        self.strides = <Py_ssize_t*>self.hold(layout.strides)
        self.mixes = <double*>self.hold(tableau.slots)
        self.times = <double*>self.hold(tableau.times)
        self.time_changes = <double*>self.hold(tableau.time_changes)
        self.weights = <double*>self.hold(tableau.weights)
        self.block_weights = <double*>self.hold(tableau.tables["block_weights"])
        self.is_tangent = <Py_ssize_t*>self.hold(tableau.is_tangent)
        self.slot_scratch = self.scratch(self.slots * fields, self.batch + 2 * self.halo)
        self.value_scratch = self.scratch(self.points * fields, self.batch)
        self.inputs = self.pointers(self.given_count + (self.slots + self.stages) * fields)
        self.outputs = self.pointers(self.stages * fields)
        self.terms = self.pointers(self.points + self.levels + self.stages)

    cdef void point_at_sources(self, const Window* window, Py_ssize_t field, Py_ssize_t row) noexcept nogil:
        """Point `terms` at a field's levels, and then at its unknowns."""
        point_at_rows(self.terms, window.state + field * window.stride, self.levels, self.fields * window.stride, row)
        point_at_rows(
            self.terms + self.levels, window.unknowns + field * window.unknown_stride, self.stages,
            self.fields * window.unknown_stride, row,
        )

    cdef void fill_slots(self, const Window* window, Py_ssize_t point, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        """Set the kernel's inputs for up to `batch` rows. A slot that equals one source is not copied."""
        cdef Py_ssize_t sources = self.levels + self.stages
        cdef Py_ssize_t slot, field, k, used, last = 0
        cdef const double* mix
        cdef double* values
        self.scalars[TIME_SCALAR] = self.start + self.times[point] * self.dt
        point_at_rows(self.inputs, window.given + point * window.point_stride, self.given_count, window.stride, row)
        for field in range(self.fields):
            self.point_at_sources(window, field, row - self.halo)
            for slot in range(self.slots):
                mix = self.mixes + (point * self.slots + slot) * sources
                used = 0
                for k in range(sources):
                    if mix[k] != 0:
                        used, last = used + 1, k
                if used == 0:  # this point's kernel does not read the slot
                    continue
                if used == 1 and mix[last] == 1:
                    values = self.terms[last]
                else:
                    values = self.slot_scratch[slot * self.fields + field]
                    combine(values, rows + 2 * self.halo, sources, self.terms, mix)
                self.inputs[self.given_count + slot * self.fields + field] = values + LANES * self.halo

    cdef void residual(self, const Window* window, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t row = first
        while row < end:
            point_at_rows(self.outputs, window.residual, self.stages * self.fields, window.unknown_stride, row)
            self.batch_residual(window, row, min(self.batch, end - row), self.outputs)
            row += self.batch

    cdef void batch_residual(
        self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** outputs
    ) noexcept nogil:
        cdef Py_ssize_t point, field, stage
        cdef bint is_direct = self.points == 1 and self.weights[0] == 1
        cdef Kernel kernel
        for point in range(self.points):
            self.fill_slots(window, point, row, rows)
            self.scalars[WEIGHT_SCALARS] = self.time_changes[point]
            kernel = self.tangent_kernel if self.is_tangent[point] else self.residual_kernel
            kernel(
                self.scalars, self.strides, rows, self.inputs,
                outputs if is_direct else self.value_scratch + point * self.fields,
            )
        for field in range(0 if is_direct else self.fields):
            for point in range(self.points):
                self.terms[point] = self.value_scratch[point * self.fields + field]
            for stage in range(self.stages):
                combine(
                    outputs[stage * self.fields + field], rows, self.points, self.terms,
                    self.weights + stage * self.points,
                )

    cdef void retained_residual(
        self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** outputs
    ) noexcept nogil:
        """The residual of the equations for the retained fields. `outputs` go by stage, and then by equation."""
        self.batch_residual(window, row, rows, outputs)

    cdef void lane_residual(self, const Window* window, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """The same for any number of rows, into the window."""
        self.residual(window, first, end)

    cdef void lane_jacobian(
        self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** entries
    ) noexcept nogil:
        """Up to `batch` rows of the blocks of Newton's matrix. `entries` goes by stage, and then by entry."""
        cdef Py_ssize_t stage
        self.fill_slots(window, self.points, row, rows)
        for stage in range(self.stages):
            memcpy(self.scalars + WEIGHT_SCALARS, self.block_weights + 2 * stage, 2 * sizeof(double))
            self.jacobian_kernel(self.scalars, self.strides, rows, self.inputs, entries + stage * self.entry_count)

    cdef void first_jacobian(self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** entries) noexcept nogil:
        """Up to `batch` rows of the manifest's entries, with the tableau's `first_weights`."""
        self.fill_slots(window, self.points, row, rows)
        memcpy(self.scalars + WEIGHT_SCALARS, self.first_weights, sizeof(self.first_weights))
        self.jacobian_kernel(self.scalars, self.strides, rows, self.inputs, entries)

    cdef void recover(self, const Window* window, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        """Find the unknowns of the eliminated fields."""

    cdef double* retained_unknowns(self, const Window* window, Py_ssize_t number) noexcept nogil:
        """An array of unknowns, by a number that counts the retained fields of each stage in turn."""
        cdef Py_ssize_t stage = number // self.retained_count, field = self.retained[number % self.retained_count]
        return window.unknowns + (stage * self.fields + field) * window.unknown_stride

    cdef void write_next_state(
        self, const Window* window, const double* update, double* out, Py_ssize_t row, Py_ssize_t rows
    ) noexcept nogil:
        """`out` is laid out as the window's state is, and may be that state."""
        cdef Py_ssize_t newest = self.levels - 1, field, level
        cdef double* target
        for field in range(self.fields):
            self.point_at_sources(window, field, row)
            for level in range(self.levels):
                target = out + (level * self.fields + field) * window.stride + LANES * row
                if level < newest:
                    memcpy(target, self.terms[level + 1], LANES * rows * sizeof(double))
                else:
                    combine(target, rows, 1 + self.stages, self.terms + newest, update + newest)

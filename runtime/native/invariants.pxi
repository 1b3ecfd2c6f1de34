# What is summed over each new state: its invariants, and the size of each field.

cdef struct Sums:
    double* totals       # by invariant
    double* corrections  # what rounding has taken from the totals
    double* largest      # by field
    double* gram         # the predictor's inner products, or NULL if it needs none in this step


cdef inline void add_exactly(Sums* sums, Py_ssize_t k, double value) noexcept nogil:
    """Knuth's two-sum, so that a long grid loses no digits."""
    cdef double before = sums.totals[k], total = before + value
    sums.corrections[k] += (before - (total - (total - before))) + (value - (total - before))
    sums.totals[k] = total


cdef class InvariantEvaluator(Owner):
    """Sums the density kernel over rows of a state. Each thread needs one of its own."""

    cdef Kernel kernel
    cdef Py_ssize_t count, fields, levels, given_count, stride, batch, hole_count, size
    cdef const Py_ssize_t* holes  # the positions that are no node of the grid, in order
    cdef const Py_ssize_t* strides
    cdef const double* given
    cdef double* scalars
    cdef double** inputs
    cdef double** densities

    def __init__(self, discretization, layout, given):
        manifest = discretization.manifest
        self.kernel = <Kernel><size_t>discretization.kernels["densities"]
        self.scalars = <double*>self.hold(discretization.scalars())
        self.count, self.fields, self.levels = len(manifest.invariants), len(manifest.fields), manifest.levels
        self.given_count, self.stride, self.batch = len(given), layout.size, min(batch_rows(layout), 128)
        self.size = 2 * self.count + self.fields + GRAM_SIZE
        self.holes, self.hole_count = <Py_ssize_t*>self.hold(layout.uncounted), len(layout.uncounted)
        self.strides, self.given = <Py_ssize_t*>self.hold(layout.strides), <double*>self.hold(given)
        self.inputs = self.pointers(self.given_count + self.levels * self.fields)
        self.densities = self.scratch(self.count, self.batch)

    cdef Sums empty(self, double* memory, bint has_gram) noexcept nogil:
        """Sums that start from zero, in `size` doubles of memory."""
        memset(memory, 0, (self.size - GRAM_SIZE * (not has_gram)) * sizeof(double))
        cdef double* gram = memory + self.size - GRAM_SIZE if has_gram else NULL
        return Sums(memory, memory + self.count, memory + 2 * self.count, gram)

    cdef void merge(self, Sums* total, const Sums* part) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            add_exactly(total, k, part.totals[k])
            total.corrections[k] += part.corrections[k]
        for k in range(self.fields):
            total.largest[k] = max(total.largest[k], part.largest[k])
        for k in range(GRAM_SIZE if total.gram else 0):
            total.gram[k] += part.gram[k]

    cdef void add_rows(self, double* values, double time, Py_ssize_t row, Py_ssize_t end, Sums* sums) noexcept nogil:
        cdef double** newest = self.inputs + self.given_count + (self.levels - 1) * self.fields
        cdef Py_ssize_t first_hole = 0, end_hole = self.hole_count, hole, rows, k
        cdef const Py_ssize_t* holes = self.holes
        cdef double* density
        cdef double value
        self.scalars[TIME_SCALAR] = time
        while end_hole - first_hole > 1:  # bisection brings it near the first hole in these rows
            hole = (first_hole + end_hole) // 2
            first_hole, end_hole = (hole, end_hole) if holes[hole] < LANES * row else (first_hole, hole)
        while row < end:
            rows = min(self.batch, end - row)
            point_at_rows(self.inputs, <double*>self.given, self.given_count, self.stride, row)
            point_at_rows(self.inputs + self.given_count, values, self.levels * self.fields, self.stride, row)
            for k in range(self.fields):
                find_largest(newest[k], rows, &value)
                sums.largest[k] = max(sums.largest[k], value)
            self.kernel(self.scalars, self.strides, rows, self.inputs, self.densities)
            while first_hole < self.hole_count and holes[first_hole] < LANES * row:
                first_hole += 1
            end_hole = first_hole
            while end_hole < self.hole_count and holes[end_hole] < LANES * (row + rows):
                end_hole += 1
            for k in range(self.count):
                density = self.densities[k]
                for hole in range(first_hole, end_hole):
                    density[holes[hole] - LANES * row] = 0
                find_sum(self.densities[k], rows, &value)
                add_exactly(sums, k, value)
            row += rows

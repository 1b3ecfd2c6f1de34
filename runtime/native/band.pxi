# One block of Newton's matrix, factored in lanes.

cdef class Band(Owner):
    """`alignment` says which equation, at which shift, makes each matrix row; `capacity` is in rows."""

    cdef Factors factors
    cdef Py_ssize_t first_stage, entry_count, least_shift, most_shift, value_stride
    cdef double weights[2][2]
    cdef const Py_ssize_t* equations
    cdef const Py_ssize_t* shifts
    cdef double** values  # [part][entry]: where the Jacobian kernel writes a block of rows
    cdef double** arrays

    def __init__(self, block, alignment, bint is_single, varies, Py_ssize_t capacity, Py_ssize_t block_rows):
        cdef Py_ssize_t fields = len(alignment.equations), parts = block.parts
        cdef Py_ssize_t lower = alignment.lower, upper = alignment.upper, width = lower + upper + 1
        cdef Py_ssize_t element = parts * LANES * (sizeof(float) if is_single else sizeof(double))
        cdef Py_ssize_t rows = capacity * fields, k, part, entry, shift
        self.first_stage, self.entry_count = block.first, len(varies)
        for k in range(2):
            self.weights[0][k], self.weights[1][k] = block.weights[k].real, block.weights[k].imag
        self.equations = self.integers(alignment.equations)
        self.shifts = self.integers(alignment.shifts)
        self.least_shift, self.most_shift = min(alignment.shifts), max(alignment.shifts)
        self.arrays = self.pointers(fields * parts)

        self.value_stride = LANES * (block_rows | 1)
        cdef double* zeros = self.doubles(LANES + parts * self.entry_count * self.value_stride)
        cdef double* unused = zeros + LANES
        self.values = self.pointers(parts * self.entry_count)
        for k in range(parts * self.entry_count):
            self.values[k] = unused
            unused += self.value_stride if varies[k % self.entry_count] else LANES

        cdef ptrdiff_t* moving = <ptrdiff_t*>self.pointers(fields * width)
        self.factors.entries = self.pointers(fields * width * parts)
        for k, entry in enumerate(alignment.entries):
            moving[k] = -1 if entry >= 0 and varies[entry] else 0
            shift = LANES * (self.shifts[k // width] - self.least_shift) & moving[k]
            for part in range(parts):
                self.factors.entries[k * parts + part] = (
                    self.values[part * self.entry_count + entry] + shift if entry >= 0 else zeros
                )
        self.factors.moving = moving
        self.factors.fields, self.factors.parts = fields, parts
        self.factors.lower, self.factors.upper = lower, upper
        self.factors.is_single, self.factors.scale = is_single, 1
        self.factors.l = self.zeros(rows * (lower + 1) * element)
        self.factors.u = self.zeros((lower + rows) * upper * element) + lower * upper * element
        self.factors.x = self.zeros((lower + rows + upper) * element) + lower * element

    cdef void refactor(self, Equations equations, const Window* window, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t spread = self.most_shift - self.least_shift, row = first, rows, part
        while row < end:
            rows = min(equations.block - spread, end - row)
            equations.fill_slots(window, equations.points, row + self.least_shift, rows + spread)
            for part in range(self.factors.parts):
                equations.jacobian(self.weights[part], rows + spread, self.values + part * self.entry_count)
            factor(&self.factors, row - first, rows)
            row += rows

    cdef void forward(self, const Window* window, Py_ssize_t first, Py_ssize_t end, double scale) noexcept nogil:
        cdef Py_ssize_t fields = self.factors.fields, parts = self.factors.parts, r, part, array
        for r in range(fields):
            for part in range(parts):
                array = (self.first_stage + part) * fields + self.equations[r]
                self.arrays[r * parts + part] = window.residual + array * window.stride + LANES * (first + self.shifts[r])
        self.factors.scale = scale
        sweep_forward(&self.factors, self.arrays, end - first)
        for r in range(fields):
            for part in range(parts):
                array = (self.first_stage + part) * fields + r
                self.arrays[r * parts + part] = window.unknowns + array * window.unknown_stride + LANES * first

    cdef double backward(self, Py_ssize_t first, Py_ssize_t end, const double* weights) noexcept nogil:
        """Rows count from where `forward` began. With weights, it corrects the unknowns and says by how much."""
        cdef double largest
        sweep_backward(&self.factors, first, end, self.arrays if weights else NULL, weights, &largest)
        return largest

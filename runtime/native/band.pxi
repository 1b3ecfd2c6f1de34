# One block of Newton's matrix, factored in lanes.

cdef extern from "lanes.h" nogil:
    enum: WIDEST
    enum: WIDEST_PLAIN

    ctypedef struct Factors:
        ptrdiff_t fields, lower, upper, parts, free_stride
        bint is_single, is_plain
        double scale
        double** entries
        const ptrdiff_t* moving
        void* l
        void* u
        void* x

    void factor(const Factors* f, double** sides, const double* is_free, ptrdiff_t first, ptrdiff_t nodes)
    void sweep_forward(const Factors* f, double** sides, ptrdiff_t nodes)
    void sweep_backward(
        const Factors* f, ptrdiff_t first, ptrdiff_t end, double** targets, const double* weights, double* largest
    )

WIDEST_BAND, WIDEST_UNROLLED = WIDEST, WIDEST_PLAIN


cdef void copy_from_next_lane(
    real* values, Py_ssize_t per_node, Copies copies, Py_ssize_t overlap, Py_ssize_t zeros
) noexcept nogil:
    """Fill the overlap after each lane, and put some zeros after that. A node has `per_node` values in each lane."""
    values += overlap * per_node * LANES
    cdef real* out = values + copies.rows * per_node * LANES
    cdef Py_ssize_t sources[LANES]
    cdef Py_ssize_t k, lane
    for lane in range(LANES):
        sources[lane] = (lane + 1) % LANES + (per_node * LANES & copies.is_short[1 + lane])
    for k in range(overlap * per_node):
        for lane in range(LANES):
            out[LANES * k + lane] = values[LANES * k + sources[lane]]
    memset(out + overlap * per_node * LANES, 0, zeros * LANES * sizeof(real))


cdef class Band(Owner):
    """`alignment` says which equation, at which shift, makes each row of the matrix.

    `capacity` is the most nodes that a lane will have. A complex block has two *parts*, the real and the imaginary.
    """

    cdef Factors factors
    cdef object alignment
    cdef Py_ssize_t first_stage
    cdef const Py_ssize_t* equations
    cdef const Py_ssize_t* shifts
    cdef double** sides
    cdef double** targets
    # The folds of solvers/line/folding.py, by position. Their diagonals are numbered as `factors.entries` are.
    cdef Py_ssize_t fold_count
    cdef const Py_ssize_t* fold_positions
    cdef const Py_ssize_t* fold_sources
    cdef const Py_ssize_t* fold_targets
    cdef const Py_ssize_t* fold_offsets
    cdef const double* fold_weights
    cdef double** later   # the entries from some node of a batch on
    cdef double** folded  # a copy of one node's entries

    def __init__(self, block, alignment, bint is_single, Py_ssize_t capacity, bint all_vary=False):
        cdef Py_ssize_t fields = len(alignment.equations), parts = block.parts, rows = capacity * fields
        cdef Py_ssize_t lower = alignment.lower, upper = alignment.upper
        cdef Py_ssize_t element = parts * LANES * (sizeof(float) if is_single else sizeof(double))
        self.alignment, self.first_stage = alignment, block.first
        self.equations = self.integers(alignment.equations)
        self.shifts = self.integers(alignment.shifts)
        self.sides, self.targets = self.pointers(fields * parts), self.pointers(fields * parts)
        self.factors.is_plain = all_vary and is_single and fields == 1 and max(lower, upper) <= WIDEST_PLAIN
        if self.factors.is_plain:
            lower = upper = max(lower, upper)
        self.factors.fields, self.factors.parts = fields, parts
        self.factors.lower, self.factors.upper = lower, upper
        self.factors.is_single, self.factors.scale = is_single, 1
        self.factors.l = self.zeros(rows * (lower + 1) * element)
        self.factors.u = self.zeros((lower + rows) * upper * element) + lower * upper * element
        self.factors.x = self.zeros((lower + rows + upper) * element) + lower * element

    cdef read_from(self, double** values, varies, Py_ssize_t least_shift, Py_ssize_t batch_rows):
        """Say where the Jacobian kernel writes each diagonal, once and for all.

        `values` is [part][entry]. Each array holds a batch of nodes, moved on by `least_shift` nodes.
        """
        cdef Py_ssize_t parts = self.factors.parts, width = self.factors.lower + self.factors.upper + 1
        cdef Py_ssize_t own_width = self.alignment.lower + self.alignment.upper + 1
        cdef Py_ssize_t padding = self.factors.lower - self.alignment.lower, count = len(varies), k, column, part, entry
        cdef double* zeros = self.doubles(LANES * batch_rows)
        cdef ptrdiff_t* moving = <ptrdiff_t*>self.pointers(self.factors.fields * width)
        self.factors.entries, self.factors.moving = self.pointers(self.factors.fields * width * parts), moving
        entries = self.alignment.entries
        for k in range(self.factors.fields * width):
            column = k % width - padding
            entry = entries[k // width * own_width + column] if 0 <= column < own_width else -1
            moving[k] = -1 if entry >= 0 and varies[entry] else 0
            for part in range(parts):
                self.factors.entries[k * parts + part] = (
                    values[part * count + entry] + (LANES * (self.shifts[k // width] - least_shift) & moving[k])
                    if entry >= 0 else zeros
                )

    def fold(self, positions, rows, targets, source_rows, sources, offsets, weights):
        cdef Py_ssize_t width = self.factors.lower + self.factors.upper + 1
        self.fold_count, self.fold_positions = len(positions), <Py_ssize_t*>self.hold(positions)
        self.fold_sources = <Py_ssize_t*>self.hold(source_rows * width + self.factors.lower + sources)
        self.fold_targets = <Py_ssize_t*>self.hold(rows * width + self.factors.lower + targets)
        self.fold_offsets, self.fold_weights = <Py_ssize_t*>self.hold(LANES * offsets), <double*>self.hold(weights)
        self.later = self.pointers(self.factors.fields * width * self.factors.parts)
        self.folded = self.scratch(self.factors.fields * width * self.factors.parts, 1)

    cdef void move_sides(self, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        """Give the rows that others stand in for their right-hand sides. `sides` start at this row of the layout."""
        cdef Py_ssize_t parts = self.factors.parts, width = self.factors.lower + self.factors.upper + 1, fold, at, k
        for fold in range(self.fold_count):
            at = self.fold_positions[fold] - LANES * row
            for k in range(parts if isnan(self.fold_weights[fold]) and 0 <= at < LANES * rows else 0):
                self.sides[self.fold_targets[fold] // width * parts + k][at] = (
                    self.sides[self.fold_sources[fold] // width * parts + k][at + self.fold_offsets[fold]]
                )

    cdef void factor_batch(
        self, const double* is_free, Py_ssize_t row, Py_ssize_t first, Py_ssize_t rows
    ) noexcept nogil:
        """Factor the batch that the kernel has written. It starts at this row of the layout, after `first` nodes."""
        cdef Factors part = self.factors
        cdef Py_ssize_t count = part.fields * (part.lower + part.upper + 1) * part.parts, done = 0, fold = 0, nodes, k
        while fold < self.fold_count and self.fold_positions[fold] < LANES * row:
            fold += 1
        while done < rows:
            nodes = (min(self.fold_positions[fold] // LANES - row, rows) if fold < self.fold_count else rows) - done
            for k in range(count if done or not nodes else 0):
                self.later[k] = self.factors.entries[k]
                self.later[k] += LANES * done if part.is_plain or part.moving[k // part.parts] else 0
            part.entries = self.later if done else self.factors.entries
            if not nodes:
                fold, part.entries, nodes = self.fold_node(fold, count), self.folded, 1
            factor(&part, self.sides, is_free + LANES * (row + done) if is_free else NULL, first + done, nodes)
            done += nodes

    cdef Py_ssize_t fold_node(self, Py_ssize_t fold, Py_ssize_t count) noexcept nogil:
        """Copy a row of `later` to `folded`, and apply its folds, which start at this one. Gives the next."""
        cdef Py_ssize_t parts = self.factors.parts, row = self.fold_positions[fold] // LANES, lane, source, at, k
        for k in range(count):
            memcpy(self.folded[k], self.later[k], LANES * sizeof(double))
        while fold < self.fold_count and self.fold_positions[fold] // LANES == row:
            lane, source = self.fold_positions[fold] % LANES, self.fold_sources[fold]
            at = lane + (self.fold_offsets[fold] if self.factors.is_plain or self.factors.moving[source] else 0)
            for k in range(0 if isnan(self.fold_weights[fold]) else parts):
                self.folded[self.fold_targets[fold] * parts + k][lane] += (
                    self.fold_weights[fold] * self.later[source * parts + k][at]
                )
            fold += 1
        return fold

    cdef void point_at(self, Equations equations, const Window* window, Py_ssize_t first, double scale) noexcept nogil:
        """The next solve will read this window's residual and correct its unknowns, both from row `first` on."""
        cdef Py_ssize_t parts = self.factors.parts, r, part, stage_start
        self.factors.scale = scale
        for r in range(self.factors.fields):
            for part in range(parts):
                stage_start = (self.first_stage + part) * equations.fields * window.unknown_stride + LANES * first
                self.sides[r * parts + part] = (
                    window.residual + stage_start + self.equations[r] * window.unknown_stride + LANES * self.shifts[r]
                )
                self.targets[r * parts + part] = (
                    window.unknowns + stage_start + equations.retained[r] * window.unknown_stride
                )

    cdef void borrow(self, Copies copies, Py_ssize_t overlap, bint factors) noexcept nogil:
        """Take the overlap after each lane from the next lane, which has factored those rows and swept them forward."""
        cdef Factors* f = &self.factors
        cdef Py_ssize_t per_node = f.fields * f.parts
        if f.is_single:
            copy_from_next_lane(<float*>f.x, per_node, copies, overlap, f.upper * f.parts)
            copy_from_next_lane(<float*>f.u, per_node * f.upper * factors, copies, overlap, 0)
        else:
            copy_from_next_lane(<double*>f.x, per_node, copies, overlap, f.upper * f.parts)
            copy_from_next_lane(<double*>f.u, per_node * f.upper * factors, copies, overlap, 0)

    cdef double backward(self, Py_ssize_t first, Py_ssize_t end, const double* weights) noexcept nogil:
        """Back-substitute over these rows, which are counted from the first that was factored.

        With `weights`, it also subtracts the solution from the unknowns, and gives its largest weighted entry.
        """
        cdef double largest
        sweep_backward(&self.factors, first, end, self.targets if weights else NULL, weights, &largest)
        return largest

# Newton's corrections on a line that is cut into eight lanes.


cdef class LaneNewton(ScaledNewton):
    """Each lane is solved together with some rows of its neighbours, in place of the matrix's periodic corners.

    The residual is exact, so iterating removes the error that this overlap makes. Where it would have to be too long,
    a `SpikeCoupling` joins the lanes exactly.
    """

    cdef Copies copies
    cdef FixedNodes fixed  # None unless some ghosts follow the unknowns
    cdef const double* is_free  # [retained field, position]: 0 where the solve must change nothing; or else NULL
    cdef void** bands      # by block of Newton's matrix
    cdef void** couplings  # the same; NULL if the lanes overlap
    cdef double** entries  # where the Jacobian kernel writes a batch of rows
    cdef Py_ssize_t band_count, least_shift, most_shift, spread

    # A tile corrects the unknowns in its overlap as well. On the whole grid, the overlap's unknowns are just copies of
    # those in the neighbouring lanes.
    cdef Py_ssize_t overlap
    cdef bint is_tile

    def __init__(self, Stepper stepper, Equations equations, layout, tableau, plan, Py_ssize_t capacity, ends):
        """On a bounded line, `ends` holds the array `is_free`, and then the folds of each block if there are any."""
        cdef Py_ssize_t count = equations.entry_count, stride = LANES * (equations.batch | 1), k
        cdef Band band
        self.prepare(stepper, equations, plan.unit)
        self.copies, self.spread, self.find_influence = stepper.state.copies, plan.spread, plan.influence
        shifts = [shift for choice in plan.choices for shift in choice.alignment.shifts]
        self.least_shift, self.most_shift, varies = min(shifts) - plan.slack, max(shifts) + plan.slack, plan.varies
        self.entries = self.pointers(equations.stages * count)
        cdef double* unused = self.doubles(equations.stages * count * stride)
        for k in range(equations.stages * count):
            self.entries[k] = unused
            unused += stride if varies[k % count] else LANES
        bands = []
        for block, choice in zip(tableau.blocks, plan.choices):
            band = Band(block, choice.alignment, choice.is_single, capacity, all(varies))
            band.read_from(self.entries + band.first_stage * count, varies, self.least_shift, equations.batch)
            bands.append(band)
        self.bands, self.band_count = self.objects(bands), len(bands)
        if ends:
            self.is_free, self.fixed = <double*>self.hold(ends[0]), stepper.fixed if stepper.fixed.has_terms else None
            for band in bands:
                band.factors.free_stride = layout.size
            for band, folds in zip(bands, ends[1:]):
                band.fold(*folds)
        if plan.is_joined:
            self.couplings = self.objects([SpikeCoupling(band, layout) for band in bands])

    cdef bint solve_rows(self, const Window* window, Py_ssize_t rows, Py_ssize_t overlap, bint is_tile) except -1 nogil:
        self.overlap, self.is_tile = overlap, is_tile
        return self.solve_window(window, rows)

    cdef double correct_once(self, bint factors) noexcept nogil:
        self.find_residual()
        cdef double size = self.solve_bands(factors)
        self.refresh_unknowns()
        return size

    cdef void refresh_unknowns(self) noexcept nogil:
        cdef Py_ssize_t count = self.equations.retained_count, field, k
        cdef double* unknowns
        for k in range(self.equations.stages * count):
            unknowns, field = self.equations.retained_unknowns(self.window, k), self.equations.retained[k % count]
            if self.fixed is not None and self.is_tile:
                self.fixed.impose_in_tile(unknowns, k // count, field, self.window.start, self.rows + 2 * self.first)
            elif self.fixed is not None:
                self.fixed.impose(unknowns, k // count, field)
            if not self.is_tile:
                self.copies.refresh(unknowns, self.first if self.refactors else self.equations.halo)

    cdef void find_residual(self) noexcept nogil:
        cdef Py_ssize_t count = self.equations.retained_count, extra = self.overlap + self.spread, k
        if self.is_tile:
            self.equations.lane_residual(self.window, self.first - extra, self.first + self.rows + extra)
            return
        self.equations.lane_residual(self.window, self.first, self.first + self.rows)
        for k in range(self.equations.stages * count):
            self.copies.refresh(
                self.window.residual + (k // count * self.equations.fields + k % count) * self.window.stride, extra
            )

    cdef double solve_bands(self, bint factors) noexcept nogil:
        """Subtract the solution of each block from the unknowns, and give the size of that correction."""
        cdef Py_ssize_t overlap = self.overlap, rows = self.rows, k
        cdef bint borrows = not self.is_tile and self.copies.is_short != NULL
        cdef Py_ssize_t after = 0 if borrows else overlap
        cdef double size = 0, part
        for k in range(self.band_count):
            (<Band>self.bands[k]).point_at(self.equations, self.window, self.first - overlap, self.side_scale)
            (<Band>self.bands[k]).move_sides(self.window.start + self.first - overlap, rows + 2 * overlap)
        if factors:
            self.factor_and_sweep(self.first - overlap, self.first + rows + after)
        for k in range(self.band_count):
            if not factors:
                sweep_forward(&(<Band>self.bands[k]).factors, (<Band>self.bands[k]).sides, overlap + rows + after)
            if borrows:
                (<Band>self.bands[k]).borrow(self.copies, overlap, factors)
            if self.couplings:
                part = (<SpikeCoupling>self.couplings[k]).backward(factors, self.weights)
            else:
                (<Band>self.bands[k]).backward(
                    overlap + rows, rows + 2 * overlap, self.weights if self.is_tile else NULL
                )
                part = (<Band>self.bands[k]).backward(overlap, overlap + rows, self.weights)
            size = size if isnan(size) or part <= size else part
            if self.is_tile:
                (<Band>self.bands[k]).backward(0, overlap, self.weights)
        return size

    cdef void factor_and_sweep(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        """Take the Jacobian a batch of rows at a time, so that the matrix never leaves the first-level cache."""
        cdef Py_ssize_t extra = self.most_shift - self.least_shift, row = begin, rows, k
        while row < end:
            rows = min(self.equations.batch - extra, end - row)
            self.equations.lane_jacobian(self.window, row + self.least_shift, rows + extra, self.entries)
            for k in range(self.band_count):
                (<Band>self.bands[k]).factor_batch(self.is_free, self.window.start + row, row - begin, rows)
            row += rows

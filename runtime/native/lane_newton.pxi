# Newton's corrections on a line that is cut into eight lanes.

cdef double WIDEST_RANGE = 1e-30  # a field that is smaller than this fraction of the largest is not measured on its own
cdef double TINY = 1e-260
cdef double UNKNOWN_SCALE = 1e-10  # the scale of a state that is all zero
cdef double HEADROOM = 2.0**40  # lifts the residuals of small fields clear of underflow in single precision

cdef enum:
    MOST_RESCALINGS = 3


cdef class LaneNewton(Newton):
    """Each lane is solved together with some rows of its neighbours, in place of the matrix's periodic corners.

    The residual is exact, so iterating removes the error that this overlap makes. Where it would have to be too long,
    a `SpikeCoupling` joins the lanes exactly.
    """

    cdef Equations equations
    cdef Copies copies
    cdef FixedNodes fixed  # None unless some ghosts follow the unknowns
    cdef const double* is_free  # [retained field, position]: 0 where the solve must change nothing; or else NULL
    cdef object find_influence
    cdef void** bands      # by block of Newton's matrix
    cdef void** couplings  # the same; NULL if the lanes overlap
    cdef double** entries  # where the Jacobian kernel writes a batch of rows
    cdef Py_ssize_t band_count, least_shift, most_shift, spread
    cdef double unit, side_scale
    cdef const double* scales
    cdef double* weights  # by retained field: a correction times this is its relative size

    # The rows that are being solved. A tile corrects the unknowns in its overlap as well. On the whole grid, the
    # overlap's unknowns are just copies of those in the neighbouring lanes.
    cdef const Window* window
    cdef Py_ssize_t first, rows, overlap
    cdef bint is_tile, is_rescaled

    def __init__(self, Stepper stepper, Equations equations, layout, tableau, plan, Py_ssize_t capacity, ends):
        """On a bounded line, `ends` holds the array `is_free`, and then the folds of each block if there are any."""
        cdef Py_ssize_t count = equations.entry_count, stride = LANES * (equations.batch | 1), k
        cdef Band band
        self.equations, self.copies, self.round_off = equations, stepper.state.copies, stepper.round_off
        self.scales, self.weights = stepper.state.scale_data, self.doubles(equations.fields)
        self.first, self.unit, self.spread, self.find_influence = stepper.first, plan.unit, plan.spread, plan.influence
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
        self.window, self.rows, self.overlap, self.is_tile, self.is_rescaled = window, rows, overlap, is_tile, False
        self.set_weights(0, False)
        return self.iterate()

    cdef void set_weights(self, Py_ssize_t rows, bint is_noisy) noexcept nogil:
        """Measure corrections against the state, and against the step's change in the first `rows` rows."""
        cdef Py_ssize_t count = self.equations.retained_count, k
        cdef double largest = 0, change, noise
        for k in range(count):
            self.weights[k] = self.scales[self.equations.retained[k]]
        for k in range(self.equations.stages * count if rows else 0):
            find_largest(self.equations.retained_unknowns(self.window, k) + LANES * self.first, rows, &change)
            self.weights[k % count] = max(self.weights[k % count], change * self.unit)
        for k in range(self.equations.fields):
            largest = max(largest, self.scales[k], self.weights[k % count])
        largest = max(largest, TINY * self.unit) if largest > 0 else UNKNOWN_SCALE
        for k in range(count):
            noise = self.round_off.noise_scale(self.equations.retained[k], self.scales, largest) if is_noisy else 0
            self.weights[k] = self.unit / max(self.weights[k], noise, WIDEST_RANGE * largest)
        self.side_scale = HEADROOM * self.unit / largest

    cdef double correct(self, bint factors) except? -2 nogil:
        self.find_residual()
        cdef double size = self.solve_bands(factors)
        self.refresh_unknowns()
        # A field that starts from zero has no scale, so its correction seems huge. Its new unknowns give it one.
        if self.iterations < MOST_RESCALINGS and size > (1e-3 if self.is_rescaled else 1):
            self.set_weights(self.rows, self.is_noisy)
            self.is_rescaled = True
            return RESCALED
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

    cdef bint allow_for_noise(self) except -1 nogil:
        if not self.round_off.has_noise:
            with gil:
                self.round_off.influence[...] = self.find_influence()
        self.set_weights(self.rows, True)
        return True

    cdef int finish(self) except -1 nogil:
        self.equations.recover(self.window, self.first, self.rows)
        return 0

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
        cdef double size = 0, part
        for k in range(self.band_count):
            (<Band>self.bands[k]).point_at(self.equations, self.window, self.first - overlap, self.side_scale)
            (<Band>self.bands[k]).move_sides(self.window.start + self.first - overlap, rows + 2 * overlap)
        if factors:
            self.factor_and_sweep(self.first - overlap, self.first + rows + overlap)
        for k in range(self.band_count):
            if not factors:
                sweep_forward(&(<Band>self.bands[k]).factors, (<Band>self.bands[k]).sides, rows + 2 * overlap)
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

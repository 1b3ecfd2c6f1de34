# The time loop: guess, solve by the quickest way that works, update, and track the invariants.

cpdef enum Tier:
    TILED        # frozen Newton from a guess, one cache-sized tile at a time
    FROZEN       # the same on the whole grid
    REFACTORING  # Newton from the previous state, factoring at every iteration
    DIRECT       # left to the caller

cdef enum:
    LONGEST_WAIT = 63


cdef class Stepper(Owner):
    """`plan` is None where lanes cannot be used: every step is then left to the caller."""

    cdef Equations equations
    cdef LaneNewton newton
    cdef History history
    cdef Window window
    cdef Ghosts ghosts
    cdef Py_ssize_t first, rows, overlap, margin, spread, tiles, tile_stride, invariant_count, hole_count
    cdef Py_ssize_t wait, patience
    cdef int best_tier, tier
    cdef double origin, volume, least_rate
    cdef const double* update
    cdef const Py_ssize_t* holes
    cdef double* tile
    cdef double* seams
    cdef double* sums
    cdef double* scale_values
    cdef double* totals
    cdef double** densities
    cdef readonly object state, coordinates, residual, scales, invariants
    cdef readonly Py_ssize_t steps, iterations, factorizations
    cdef public double floor

    def __init__(self, Equations equations, tableau, layout, plan, invariant_count, volume):
        cdef Py_ssize_t fields = equations.fields, k
        self.equations, self.volume = equations, volume
        self.first, self.rows = layout.first, layout.rows
        self.update = <double*>self.hold(tableau.update)
        self.history = History(equations.stages, fields, layout.size)
        self.state = aligned_zeros(equations.levels, fields, layout.size)
        self.coordinates = aligned_zeros(equations.dimensions, layout.size)
        self.residual = aligned_zeros(equations.stages, fields, layout.size)
        self.window = Window(
            <double*>address(self.coordinates), <double*>address(self.state), self.history.back(0),
            <double*>address(self.residual), layout.size, layout.size,
        )
        self.scales = np.zeros(fields)
        self.scale_values = <double*>address(self.scales)

        self.invariant_count, self.hole_count = invariant_count, len(layout.uncounted)
        self.holes = <Py_ssize_t*>self.hold(layout.uncounted)
        self.invariants = np.zeros((3, invariant_count + 1))  # now, at the start, and the largest change
        self.totals = <double*>address(self.invariants)
        self.sums = self.doubles(2 * invariant_count)
        self.densities = self.pointers(invariant_count)
        cdef double* scratch = self.doubles(invariant_count * equations.scratch_stride)
        for k in range(invariant_count):
            self.densities[k] = scratch + k * equations.scratch_stride

        self.ghosts.positions = <Py_ssize_t*>self.hold(layout.ghosts)
        self.ghosts.sources = <Py_ssize_t*>self.hold(layout.ghost_sources)
        self.ghosts.count = len(layout.ghosts)
        self.tier = self.best_tier = DIRECT
        self.floor = LOWEST_FLOOR
        if plan is not None:
            self.use_lanes(plan, tableau, layout)

    cdef use_lanes(self, plan, tableau, layout):
        cdef Py_ssize_t arrays = self.history.arrays
        self.overlap, self.margin, self.spread, self.tiles = plan.overlap, plan.margin, plan.spread, plan.tiles
        self.least_rate, self.floor = plan.least_rate, max(self.floor, plan.floor)
        capacity = self.rows + 2 * max(self.overlap, self.margin)
        bands = [
            Band(block, choice.alignment, choice.is_single, plan.varies, capacity, self.equations.block)
            for block, choice in zip(tableau.blocks, plan.choices)
        ]
        self.newton = LaneNewton(self.equations, bands, tableau.unit)
        self.ghosts.within_halo = layout.ghosts_within(layout.halo)
        self.ghosts.within_overlap = layout.ghosts_within(self.overlap + self.spread)
        self.newton.ghosts, self.newton.scales = self.ghosts, self.scale_values
        self.tier = self.best_tier = TILED if self.tiles > 1 else FROZEN
        if self.tiles > 1:
            self.tile_stride = LANES * ((self.rows // self.tiles + 1 + 2 * self.first) | 1)
            self.tile = self.doubles(arrays * self.tile_stride)
            self.seams = self.doubles(self.tiles * arrays * 2 * LANES * layout.halo)

    @property
    def unknowns(self):
        """[stage, field, position], for the step being solved."""
        return self.history.values[self.history.kept % RING]

    @property
    def time(self):
        return self.equations.start

    def begin(self, double time):
        """Call once `state` and `coordinates` are set. The time is that of the newest level."""
        self.origin = time
        self.measure()
        self.invariants[1] = self.invariants[0]
        self.invariants[2] = 0

    def advance(self, Py_ssize_t steps):
        """Take that many steps. False if one is left for the caller to solve and `accept`."""
        cdef int tier = TILED
        cdef uint64_t mode
        with nogil:
            mode = flush_subnormals()
            while steps > 0:
                tier = self.tier
                while tier != DIRECT and not self.attempt(tier):
                    tier += 1
                self.learn(tier)
                if tier == DIRECT:
                    break
                self.finish_step()
                steps -= 1
            restore_subnormals(mode)
        return steps == 0

    def guess(self, bint extrapolate):
        self.guess_everywhere(self.history.order if extrapolate else 0)

    def evaluate_residual(self):
        with nogil:
            refresh(&self.ghosts, self.ghosts.count, self.window.unknowns, self.history.arrays, self.window.stride)
            self.equations.residual(&self.window, self.first, self.first + self.rows)

    def accept(self):
        with nogil:
            self.finish_step()

    cdef void learn(self, int tier) noexcept nogil:
        """After a failure, skip the ways that failed for a while, and for longer each time."""
        if tier > self.tier:
            self.patience = min(2 * self.patience + 1, LONGEST_WAIT)
            self.tier, self.wait = tier, self.patience
        elif tier == self.best_tier:
            self.patience = 0
        self.wait -= 1
        if self.wait < 0:
            self.tier, self.wait = self.best_tier, 0

    cdef void guess_everywhere(self, Py_ssize_t order) noexcept nogil:
        self.history.guess(self.window.unknowns, self.window.stride, 0, self.window.stride // LANES, order)

    cdef bint attempt(self, int tier) noexcept nogil:
        self.newton.floor = self.floor
        if tier == TILED:
            return self.solve_tiles() and self.seams_agree()
        self.guess_everywhere(self.history.order if tier == FROZEN else 0)
        self.newton.iterations = self.newton.factorizations = 0
        cdef bint solved = self.newton.solve(
            &self.window, self.first, self.rows, self.overlap, self.spread, False, tier == REFACTORING, self.least_rate
        )
        self.iterations += self.newton.iterations
        self.factorizations += self.newton.factorizations
        return solved

    cdef bint solve_tiles(self) noexcept nogil:
        cdef Py_ssize_t seam = LANES * self.equations.halo, most = 0, tile, start, rows, array
        cdef double* own
        cdef double* kept = self.seams
        cdef Window window = self.window
        window.unknowns, window.unknown_stride = self.tile, self.tile_stride
        self.factorizations += 1
        for tile in range(self.tiles):
            start = tile * self.rows // self.tiles
            rows = (tile + 1) * self.rows // self.tiles - start
            window.state = self.window.state + LANES * start
            window.coordinates = self.window.coordinates + LANES * start
            self.history.guess(self.tile, self.tile_stride, start, rows + 2 * self.first, self.history.order)
            self.newton.iterations = 0
            if not self.newton.solve(&window, self.first, rows, self.margin, self.spread, True, False, 0):
                return False
            most = max(most, self.newton.iterations)
            for array in range(self.history.arrays):
                own = self.tile + array * self.tile_stride + LANES * self.first
                memcpy(
                    self.window.unknowns + array * self.window.stride + LANES * (self.first + start),
                    own, sizeof(double) * LANES * rows,
                )
                memcpy(kept, own - seam, sizeof(double) * seam)
                memcpy(kept + seam, own + LANES * rows, sizeof(double) * seam)
                kept += 2 * seam
        self.iterations += most
        return True

    cdef bint seams_agree(self) noexcept nogil:
        """Whether each tile saw, just beyond its ends, the values that its neighbours found."""
        cdef Py_ssize_t seam = LANES * self.equations.halo, tile, array, side, k
        cdef const double* kept = self.seams
        cdef const double* found
        cdef double limit
        refresh(&self.ghosts, self.ghosts.within_halo, self.window.unknowns, self.history.arrays, self.window.stride)
        self.newton.weigh(&self.window, self.first, self.first + (self.rows if self.steps == 0 else 0), self.newton.has_noise)
        for tile in range(self.tiles):
            for array in range(self.history.arrays):
                limit = self.floor / 8 / self.newton.weights[array % self.equations.fields]
                for side in range(2):
                    found = self.window.unknowns + array * self.window.stride - seam * (1 - side)
                    found += LANES * (self.first + (tile + side) * self.rows // self.tiles)
                    for k in range(seam):
                        if not fabs(kept[k] - found[k]) <= limit:
                            return False
                    kept += seam
        return True

    cdef void finish_step(self) noexcept nogil:
        cdef Py_ssize_t stride = self.window.stride, newest = self.equations.levels - 1, field, level
        refresh(&self.ghosts, self.ghosts.count, self.window.unknowns, self.history.arrays, stride)
        for field in range(self.equations.fields):
            self.equations.point_at_sources(&self.window, field, 0)
            for level in range(newest):
                memcpy(self.equations.terms[level], self.equations.terms[level + 1], stride * sizeof(double))
            combine(
                self.equations.terms[newest], stride // LANES, 1 + self.equations.stages,
                self.equations.terms + newest, self.update + newest,
            )
        self.history.keep(self.first, self.rows)
        self.window.unknowns = self.history.back(0)
        self.steps += 1
        self.measure()

    cdef void measure(self) noexcept nogil:
        """The scale of each field, and the invariants."""
        cdef Py_ssize_t count = self.invariant_count, end = self.first + self.rows, row = self.first, hole = 0, rows, k
        cdef double value, total
        cdef const double* newest = self.window.state + (self.equations.levels - 1) * self.equations.fields * self.window.stride
        cdef double* corrections = self.sums + count
        self.equations.start = self.origin + self.steps * self.equations.dt
        memset(self.sums, 0, 2 * count * sizeof(double))
        for k in range(self.equations.fields):
            self.scale_values[k] /= 2  # a field that passes through zero keeps some of its scale
        while row < end:
            rows = min(self.equations.block, end - row)
            for k in range(self.equations.fields):
                find_largest(newest + k * self.window.stride + LANES * row, rows, &value)
                self.scale_values[k] = max(self.scale_values[k], value)
            self.equations.densities(&self.window, row, rows, self.densities)
            while hole < self.hole_count and self.holes[hole] < LANES * (row + rows):
                for k in range(count):
                    self.densities[k][self.holes[hole] - LANES * row] = 0
                hole += 1
            for k in range(count):  # Knuth's two-sum, so that long grids lose nothing
                find_sum(self.densities[k], rows, &value)
                total = self.sums[k] + value
                corrections[k] += (self.sums[k] - (total - (total - self.sums[k]))) + (value - (total - self.sums[k]))
                self.sums[k] = total
            row += rows
        cdef double* drifts = self.totals + 2 * (count + 1)
        for k in range(count):
            self.totals[k] = self.volume * (self.sums[k] + corrections[k])
            value = fabs(self.totals[k] - self.totals[count + 1 + k])
            drifts[k] = drifts[k] if isnan(drifts[k]) or value <= drifts[k] else value

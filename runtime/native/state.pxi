# The fields at one time, with their invariants.

cdef class State(Owner):
    cdef readonly object values       # [level, field, position]; a step may put another array here
    cdef readonly object given        # [coordinate or coefficient, position], as the densities read them
    cdef readonly object scales       # by field: the size against which corrections are measured
    cdef readonly object invariants   # three rows: now, at the start, and the largest change so far
    cdef public double time           # of the newest level
    cdef public Py_ssize_t steps      # that have been solved for
    cdef public bint tracks_invariants  # if False, steps leave `invariants` for the caller to update

    cdef Copies copies
    cdef InvariantEvaluator evaluator
    cdef void** wall_sums
    cdef Py_ssize_t wall_sum_count
    cdef double volume
    cdef double* data
    cdef double* scale_data
    cdef double* invariant_data
    cdef double* sums_memory

    def __init__(self, discretization, layout, wall_tables):
        manifest = discretization.manifest
        self.values = aligned_zeros(manifest.levels, len(manifest.fields), layout.size)
        self.given = aligned_zeros(given_count(discretization), layout.size)
        self.scales, self.invariants = np.zeros(len(manifest.fields)), np.zeros((3, len(manifest.invariants)))
        self.data, self.scale_data = <double*>address(self.values), <double*>address(self.scales)
        self.invariant_data = <double*>address(self.invariants)
        self.copies, self.evaluator = Copies(layout), InvariantEvaluator(discretization, layout, self.given)
        self.wall_sums, self.wall_sum_count = self.objects([WallSum(*each) for each in wall_tables]), len(wall_tables)
        self.sums_memory = self.doubles(self.evaluator.size)
        self.volume, self.tracks_invariants = discretization.cell_volume, True

    def invariants_of(self, values, double time, bint sets_scales=False):
        """The invariants of any values in this layout, whose newest level is at that time."""
        cdef Sums sums = self.evaluator.empty(self.sums_memory, False)
        if values.shape != self.values.shape or values.dtype != float:
            raise ValueError("the values have another layout")
        self.add_up(<double*>address(values), time, &sums)
        self.add_wall_terms(<double*>address(values), time, &sums)
        if sets_scales:
            self.update_scales(&sums)
        return np.array([self.volume * (sums.totals[k] + sums.corrections[k]) for k in range(self.evaluator.count)])

    cdef void add_up(self, double* values, double time, Sums* sums) noexcept nogil:
        self.evaluator.add_rows(values, time, self.copies.first, self.copies.first + self.copies.rows, sums)

    cdef void add_wall_terms(self, const double* values, double time, Sums* sums) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.wall_sum_count):
            add_exactly(
                sums, (<WallSum>self.wall_sums[k]).invariant,
                (<WallSum>self.wall_sums[k]).total(values, self.evaluator.given, time),
            )

    cdef double update_scales(self, const Sums* sums) noexcept nogil:
        """Gives the largest scale. A scale shrinks by at most half in a step, since a field may pass through zero."""
        cdef double largest = 0
        cdef Py_ssize_t k
        for k in range(self.evaluator.fields):
            self.scale_data[k] = max(self.scale_data[k] / 2, sums.largest[k])
            largest = max(largest, self.scale_data[k])
        return largest

    cdef void update_invariants(self, Sums* sums) noexcept nogil:
        cdef Py_ssize_t count = self.evaluator.count, k
        cdef double* drifts = self.invariant_data + 2 * count
        cdef double change
        self.add_wall_terms(self.data, self.time, sums)
        for k in range(count if self.tracks_invariants else 0):
            self.invariant_data[k] = self.volume * (sums.totals[k] + sums.corrections[k])
            change = fabs(self.invariant_data[k] - self.invariant_data[count + k])
            drifts[k] = drifts[k] if isnan(drifts[k]) or change <= drifts[k] else change

# Newton's iteration in lanes, and the rule that stops every iteration.

cpdef enum Verdict:
    CONVERGED, CONTRACTING, STALLED, BROKEN

# Sizes are relative to each field's scale. What is left must lie below round-off, because it has the same
# sign at every step and so adds up in the invariants.
cdef double NEGLIGIBLE = DBL_EPSILON
cdef double TOLERANCE = DBL_EPSILON / 8
cdef double SLOWEST_RATE = 0.75
# Round-off alone makes corrections of up to about 50 epsilon on the paper's problems.
cdef double LOWEST_FLOOR = 512 * DBL_EPSILON
cdef double WIDEST_RANGE = 1e-30  # of the fields' scales
cdef double TINY = 1e-260
cdef double UNKNOWN_SCALE = 1e-10  # of a state that is all zero
cdef double HEADROOM = 2.0**40  # lifts small fields' residuals clear of underflow in single precision

cdef enum:
    MOST_BANDS = 4
    MOST_ITERATIONS = 32
    MOST_STALLS = 3
    MOST_RESCALINGS = 3


cpdef Verdict judge(double size, double last, double least_rate, double floor) noexcept nogil:
    """Of a correction, given the one before (or 0), the best rate to count on and the size of round-off."""
    if isnan(size):
        return BROKEN
    if size <= NEGLIGIBLE:
        return CONVERGED
    if last == 0:
        return CONTRACTING
    cdef double rate = max(size / last, least_rate)
    if rate < SLOWEST_RATE:
        return CONVERGED if size * rate / (1 - rate) <= TOLERANCE else CONTRACTING
    return CONVERGED if size <= floor else STALLED


cdef struct Ghosts:
    const Py_ssize_t* positions
    const Py_ssize_t* sources
    Py_ssize_t within_halo
    Py_ssize_t within_overlap
    Py_ssize_t count


cdef void refresh(const Ghosts* ghosts, Py_ssize_t count, double* start, Py_ssize_t arrays, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t k
    for _ in range(arrays):
        for k in range(count):
            start[ghosts.positions[k]] = start[ghosts.sources[k]]
        start += stride


cdef class LaneNewton(Owner):
    """Each lane is solved with rows of its neighbours on both sides, in place of periodic corners.

    The residual is exact, so the iteration removes the error that this makes.
    """

    cdef Equations equations
    cdef void* bands[MOST_BANDS]
    cdef Py_ssize_t band_count, iterations, factorizations
    cdef double unit, floor, least_weight
    cdef const double* scales
    cdef double* weights
    cdef Ghosts ghosts
    cdef bint has_noise  # some field has been seen to be no larger than the round-off of another

    def __init__(self, Equations equations, bands, unit):
        self.equations, self.unit, self.band_count = equations, unit, len(bands)
        self.owned += bands
        for k, band in enumerate(bands):
            self.bands[k] = <void*><Band?>band
        self.weights = self.doubles(equations.fields)

    cdef void weigh(self, const Window* window, Py_ssize_t first, Py_ssize_t end, bint alike) noexcept nogil:
        """Measure corrections against the state, and against the step's change over the given rows.

        `alike` measures every field against the largest.
        """
        cdef Py_ssize_t fields = self.equations.fields, field, stage
        cdef double largest = 0, change
        for field in range(fields):
            self.weights[field] = self.scales[field]
            for stage in range(self.equations.stages if end > first else 0):
                find_largest(
                    window.unknowns + (stage * fields + field) * window.unknown_stride + LANES * first, end - first, &change
                )
                self.weights[field] = max(self.weights[field], change * self.unit)
            largest = max(largest, self.weights[field])
        largest = max(largest, TINY * self.unit) if largest > 0 else UNKNOWN_SCALE
        for field in range(fields):
            self.weights[field] = self.unit / (largest if alike else max(self.weights[field], WIDEST_RANGE * largest))
        self.least_weight = HEADROOM * self.unit / largest

    cdef bint solve(
        self, const Window* window, Py_ssize_t first, Py_ssize_t rows, Py_ssize_t overlap, Py_ssize_t spread,
        bint is_tile, bint refactors, double least_rate,
    ) noexcept nogil:
        """Iterate on `rows` rows. A tile iterates its overlap too; the whole grid copies it from the own rows."""
        cdef Py_ssize_t arrays = self.equations.stages * self.equations.fields
        cdef Py_ssize_t begin = first - overlap, end = first + rows + overlap, iteration, k, stalls = 0
        cdef double size, last = 0, part
        cdef bint is_rescaled = False, is_alike = False
        cdef Verdict verdict
        self.weigh(window, 0, 0, False)
        for iteration in range(MOST_ITERATIONS):
            if is_tile:
                self.equations.residual(window, begin - spread, end + spread)
            else:
                self.equations.residual(window, first, first + rows)
                refresh(&self.ghosts, self.ghosts.within_overlap, window.residual, arrays, window.stride)
            if iteration == 0 or refactors:
                self.factorizations += 1
                for k in range(self.band_count):
                    (<Band>self.bands[k]).refactor(self.equations, window, begin, end)
            size = 0
            for k in range(self.band_count):
                (<Band>self.bands[k]).forward(window, begin, end, self.least_weight)
                (<Band>self.bands[k]).backward(overlap + rows, end - begin, self.weights if is_tile else NULL)
                part = (<Band>self.bands[k]).backward(overlap, overlap + rows, self.weights)
                size = size if isnan(size) or part <= size else part
                if is_tile:
                    (<Band>self.bands[k]).backward(0, overlap, self.weights)
            if not is_tile:
                k = self.ghosts.count if refactors else self.ghosts.within_halo
                refresh(&self.ghosts, k, window.unknowns, arrays, window.unknown_stride)
            self.iterations += 1

            if iteration < MOST_RESCALINGS and size > (1e-3 if is_rescaled else 1):  # a field may start from zero
                self.weigh(window, first, first + rows, is_alike)
                is_rescaled, last = True, 0
                continue
            verdict = judge(size, last, least_rate, self.floor)
            stalls += verdict == STALLED
            if verdict == CONVERGED:
                self.has_noise |= is_alike
                return True
            last = size
            if verdict == BROKEN or stalls > (MOST_STALLS if refactors else 0):
                # Only full Newton may conclude that it is round-off from another field that stalls it.
                if verdict == BROKEN or is_alike or self.equations.fields == 1 or not (refactors or self.has_noise):
                    return False
                self.weigh(window, first, first + rows, True)
                is_alike, last, stalls = True, 0, 0
        return False

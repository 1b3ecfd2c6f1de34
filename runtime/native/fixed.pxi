# A boundary condition, applied to the unknowns of a step.

cdef class FixedNodes(Owner):
    """The unknowns at the ghost nodes, which no solver may change: the data's part, plus a sum of terms.

    Field f has the ghosts from `bounds[f]` up to `bounds[f + 1]`. Ghost g has the terms from `starts[g]` up to
    `starts[g + 1]`. On a line, the source of a term lies `distances` nodes after its ghost. `rates` is the data's part,
    [stage, ghost], which the caller updates. It may have one more row, which holds data that are constant.
    """

    cdef Py_ssize_t ghosts, rate_rows
    cdef bint has_terms
    cdef bint are_images  # each ghost is a multiple of one node, so a combination of past steps needs no correcting
    cdef const Py_ssize_t* bounds
    cdef const Py_ssize_t* positions
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* sources
    cdef const Py_ssize_t* distances
    cdef const double* weights
    cdef const double* rates
    # The layout's copies of ghosts, field after field: where each lies, and the ghost's number.
    cdef Py_ssize_t* copy_bounds
    cdef Py_ssize_t* copies
    cdef Py_ssize_t* originals

    def __init__(self, layout, rates, bounds, positions, starts, sources, distances, weights, are_images):
        cdef Py_ssize_t fields = len(bounds) - 1, count = len(layout.copies), found = 0, field, k
        cdef const Py_ssize_t* copies = <Py_ssize_t*>address(layout.copies)
        cdef const Py_ssize_t* copy_sources = <Py_ssize_t*>address(layout.copy_sources)
        self.ghosts, self.has_terms, self.rates = len(positions), len(weights) > 0, <double*>self.hold(rates)
        self.bounds, self.positions = <Py_ssize_t*>self.hold(bounds), <Py_ssize_t*>self.hold(positions)
        self.starts, self.sources = <Py_ssize_t*>self.hold(starts), <Py_ssize_t*>self.hold(sources)
        self.distances, self.weights = <Py_ssize_t*>self.hold(distances), <double*>self.hold(weights)
        self.are_images, self.rate_rows = are_images, len(rates)
        self.copy_bounds = <Py_ssize_t*>self.pointers(fields + 1)
        self.copies = <Py_ssize_t*>self.pointers(fields * count)
        self.originals = <Py_ssize_t*>self.pointers(fields * count)
        numbers = np.zeros(layout.size, np.intp)
        cdef Py_ssize_t* number_at = <Py_ssize_t*>address(numbers)  # counted from 1
        for field in range(fields):
            for k in range(self.bounds[field], self.bounds[field + 1]):
                number_at[self.positions[k]] = k + 1
            for k in range(count):
                if number_at[copy_sources[k]] > self.bounds[field]:
                    self.copies[found], self.originals[found] = copies[k], number_at[copy_sources[k]] - 1
                    found += 1
            self.copy_bounds[field + 1] = found

    cdef void impose(self, double* unknowns, Py_ssize_t stage, Py_ssize_t field) noexcept nogil:
        """Set the ghosts of one array of the whole grid's unknowns, but not their copies."""
        cdef const double* rates = self.rates + stage * self.ghosts
        cdef const double* weights = self.weights
        cdef const Py_ssize_t* starts = self.starts
        cdef const Py_ssize_t* sources = self.sources
        cdef const Py_ssize_t* positions = self.positions
        cdef Py_ssize_t ghost, k
        cdef double value
        if self.are_images:
            for ghost in range(self.bounds[field], self.bounds[field + 1]):
                unknowns[positions[ghost]] = weights[ghost] * unknowns[sources[ghost]]
            return
        if not self.has_terms:
            for ghost in range(self.bounds[field], self.bounds[field + 1]):
                unknowns[positions[ghost]] = rates[ghost]
            return
        for ghost in range(self.bounds[field], self.bounds[field + 1]):
            value = rates[ghost]
            for k in range(starts[ghost], starts[ghost + 1]):
                value += weights[k] * unknowns[sources[k]]
            unknowns[positions[ghost]] = value

    cdef void impose_without_data(self, float* correction, Py_ssize_t field) noexcept nogil:
        cdef Py_ssize_t ghost, k
        cdef double value
        for ghost in range(self.bounds[field], self.bounds[field + 1]):
            value = 0
            for k in range(self.starts[ghost], self.starts[ghost + 1]):
                value += self.weights[k] * correction[self.sources[k]]
            correction[self.positions[ghost]] = <float>value

    cdef void impose_on_copies(self, double* unknowns, Py_ssize_t field) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.copy_bounds[field], self.copy_bounds[field + 1]):
            unknowns[self.copies[k]] = unknowns[self.positions[self.originals[k]]]

    cdef void impose_in_tile(
        self, double* unknowns, Py_ssize_t stage, Py_ssize_t field, Py_ssize_t start, Py_ssize_t rows
    ) noexcept nogil:
        """`unknowns` cover `rows` rows of a line, from row `start` on."""
        cdef Py_ssize_t k
        for k in range(self.bounds[field], self.bounds[field + 1]):
            self.impose_in_lane(unknowns, stage, k, self.positions[k] - LANES * start, LANES * rows)
        for k in range(self.copy_bounds[field], self.copy_bounds[field + 1]):
            self.impose_in_lane(unknowns, stage, self.originals[k], self.copies[k] - LANES * start, LANES * rows)

    cdef inline void impose_in_lane(
        self, double* unknowns, Py_ssize_t stage, Py_ssize_t ghost, Py_ssize_t at, Py_ssize_t size
    ) noexcept nogil:
        """A ghost whose sources lie outside the tile is far out in its margin, and keeps its guess."""
        cdef double value = self.rates[stage * self.ghosts + ghost]
        cdef Py_ssize_t source, k
        if not 0 <= at < size:
            return
        for k in range(self.starts[ghost], self.starts[ghost + 1]):
            source = at + LANES * self.distances[k]
            if not 0 <= source < size:
                return
            value += self.weights[k] * unknowns[source]
        unknowns[at] = value

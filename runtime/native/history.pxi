# The unknowns of past steps, and the guess that they give for the next.

cdef enum:
    HIGHEST_ORDER = 5
    RING = HIGHEST_ORDER + 1
    SAMPLED_ROWS = 8  # one row in this many decides the order
    STEPS_BETWEEN_CHOICES = 8


cdef class History(Owner):
    cdef Py_ssize_t arrays, stride, order, kept
    cdef double* ring
    cdef readonly object values

    def __init__(self, stages, fields, stride):
        self.arrays, self.stride = stages * fields, stride
        self.values = aligned_zeros(RING, stages, fields, stride)
        self.ring = <double*>address(self.values)

    cdef double* back(self, Py_ssize_t steps) noexcept nogil:
        """The unknowns of that many steps ago; 0 gives those being solved for."""
        return self.ring + (self.kept + RING - steps) % RING * self.arrays * self.stride

    cdef void guess(self, double* out, Py_ssize_t out_stride, Py_ssize_t first, Py_ssize_t rows, Py_ssize_t order) noexcept nogil:
        """Polynomial extrapolation over `order` steps. Order 0 leaves the state as it is."""
        cdef double* past[HIGHEST_ORDER]
        cdef double weights[HIGHEST_ORDER]
        cdef Py_ssize_t k, array
        for k in range(order):
            weights[k] = order if k == 0 else -weights[k - 1] * (order - k) / (k + 1)
        for array in range(self.arrays):
            for k in range(order):
                past[k] = self.back(k + 1) + array * self.stride + LANES * first
            combine(out + array * out_stride, rows, order, past, weights)

    cdef void keep(self, Py_ssize_t first, Py_ssize_t rows) noexcept nogil:
        if self.kept < RING or self.kept % STEPS_BETWEEN_CHOICES == 0:
            self.order = self.best_order(first, rows)
        self.kept += 1

    cdef Py_ssize_t best_order(self, Py_ssize_t first, Py_ssize_t rows) noexcept nogil:
        """The order that would have guessed this step best: high for smooth motion, low for rough."""
        cdef Py_ssize_t known = min(self.kept + 1, RING), best = 0, at, array, row, order, k, lane
        cdef double differences[RING][LANES]
        cdef double errors[RING]
        memset(errors, 0, sizeof(errors))
        for array in range(self.arrays):
            for row in range(1 + (rows - 1) // SAMPLED_ROWS):
                at = array * self.stride + LANES * (first + SAMPLED_ROWS * row)
                for k in range(known):
                    memcpy(differences[k], self.back(k) + at, sizeof(differences[k]))
                for order in range(known):
                    for lane in range(LANES):
                        errors[order] += differences[0][lane] * differences[0][lane]
                    for k in range(known - order - 1):
                        for lane in range(LANES):
                            differences[k][lane] -= differences[k + 1][lane]
        for order in range(known):
            best = order if errors[order] < errors[best] else best
        return best + 1 if best == known - 1 and known < RING else best

# Keeps some nodes of the last few steps, so that the conservation monitor can check many steps in one go.

cdef class Recorder(Owner):
    """Step s goes in place s % len(values), where `values` is [place, level or stage, field, watched node].

    It holds the state after the step, and then the step's unknowns. `totals` is [place, invariant]: the plain sum of
    each density, and lastly the time.
    """

    cdef Py_ssize_t places, count, arrays, invariants
    cdef const Py_ssize_t* watched
    cdef double* values
    cdef double* totals

    def __init__(self, watched, values, totals):
        self.places, self.count, self.invariants = len(values), len(watched), totals.shape[1] - 1
        self.arrays, self.watched = values.shape[1] * values.shape[2], <Py_ssize_t*>self.hold(watched)
        self.values, self.totals = <double*>self.hold(values), <double*>self.hold(totals)

    cdef void record(self, State state, double* unknowns, const Sums* sums) noexcept nogil:
        cdef Py_ssize_t place = state.steps % self.places, known = state.evaluator.levels * state.evaluator.fields
        cdef Py_ssize_t stride = state.evaluator.stride, array, k
        cdef double* out = self.values + place * self.arrays * self.count
        cdef const double* source
        for array in range(self.arrays):
            source = state.data + array * stride if array < known else unknowns + (array - known) * stride
            for k in range(self.count):
                out[array * self.count + k] = source[self.watched[k]]
        out = self.totals + place * (self.invariants + 1)
        for k in range(self.invariants):
            out[k] = state.volume * (sums.totals[k] + sums.corrections[k])
        out[self.invariants] = state.time

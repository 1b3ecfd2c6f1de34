# Keeps some nodes of the last few steps, so that the conservation monitor can check many steps in one go.

cdef class Recorder(Owner):
    """Step s goes in place s % len(values), where `values` is [place, watched value].

    A row of `runs` is an array, and the end of the part of `watched` that lists its positions. The arrays are the state
    after the step, by level and field, and then the step's unknowns. `totals` is [place, invariant]: the plain sum of
    each density, and lastly the time.
    """

    cdef Py_ssize_t places, count, run_count, invariants
    cdef const Py_ssize_t* runs
    cdef const Py_ssize_t* watched
    cdef double* values
    cdef double* totals

    def __init__(self, runs, watched, values, totals):
        self.places, self.count, self.invariants = len(values), len(watched), totals.shape[1] - 1
        self.runs, self.run_count = <Py_ssize_t*>self.hold(runs), len(runs)
        self.watched = <Py_ssize_t*>self.hold(watched)
        self.values, self.totals = <double*>self.hold(values), <double*>self.hold(totals)

    cdef void record(self, State state, double* unknowns, const Sums* sums) noexcept nogil:
        cdef Py_ssize_t place = state.steps % self.places, known = state.evaluator.levels * state.evaluator.fields
        cdef Py_ssize_t stride = state.evaluator.stride, run, array, k
        cdef const Py_ssize_t* watched = self.watched
        cdef double* out = self.values + place * self.count
        cdef const double* source
        for run in range(self.run_count):
            array = self.runs[2 * run]
            source = state.data + array * stride if array < known else unknowns + (array - known) * stride
            for k in range(self.runs[2 * run - 1] if run else 0, self.runs[2 * run + 1]):
                out[k] = source[watched[k]]
        out = self.totals + place * (self.invariants + 1)
        for k in range(self.invariants):
            out[k] = state.volume * (sums.totals[k] + sums.corrections[k])
        out[self.invariants] = state.time

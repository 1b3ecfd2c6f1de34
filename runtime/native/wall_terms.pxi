# What walls add to the invariants. space/boundaries/wall_terms.py makes the tables.

cdef class WallSum(Owner):
    """A weighted sum of one polynomial over some sites. Its terms cancel heavily, so it has extended precision.

    Register 0 holds the time, and the next ones the values that `reads` lists for a site: a place in the state, or ~k
    for place k in the given arrays. Each row of `steps` is an operation, its result's register, and three operands.
    `terms` lists, for one term after the other, its number of factors and their registers.
    """

    cdef Py_ssize_t invariant, sites, read_count, step_count, term_count
    cdef const Py_ssize_t* reads
    cdef const Py_ssize_t* steps
    cdef const Py_ssize_t* terms
    cdef const double* weights
    cdef const long double* coefficients
    cdef double* registers

    def __init__(self, invariant, reads, weights, registers, steps, terms, coefficients):
        self.invariant, (self.sites, self.read_count) = invariant, reads.shape
        self.step_count, self.term_count = len(steps), len(coefficients)
        self.reads, self.weights = <Py_ssize_t*>self.hold(reads), <double*>self.hold(weights)
        self.steps, self.terms = <Py_ssize_t*>self.hold(steps), <Py_ssize_t*>self.hold(terms)
        self.registers, self.coefficients = <double*>self.hold(registers.copy()), <long double*>self.hold(coefficients)

    cdef double total(self, const double* values, const double* given, double time) noexcept nogil:
        cdef double* registers = self.registers
        cdef const Py_ssize_t* at
        cdef long double total = 0, own, term
        cdef Py_ssize_t site, k, factor
        registers[0] = time
        for site in range(self.sites):
            at = self.reads + site * self.read_count
            for k in range(self.read_count):
                registers[1 + k] = values[at[k]] if at[k] >= 0 else given[~at[k]]
            for k in range(self.step_count):
                at = self.steps + 5 * k
                registers[at[1]] = operate(at[0], registers[at[2]], registers[at[3]], registers[at[4]])
            own, at = 0, self.terms
            for k in range(self.term_count):
                term = self.coefficients[k]
                for factor in range(1, 1 + at[0]):
                    term *= registers[at[factor]]
                own, at = own + term, at + 1 + at[0]
            total += self.weights[site] * own
        return total

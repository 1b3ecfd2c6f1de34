# The corrector for a step that is not stiff: a few sweeps, each of which applies short stencils.

cdef void sweep_task(void* sweeps, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<Sweeps>sweeps).store(task, thread)


cdef class Sweeps(Corrector):
    """Its buffers are laid out as the unknowns are. Buffer 0 holds the residual, and the last sweep is not stored.

    Each buffer's ghosts obey the walls with zero data, so the sweeps invert the matrix near the walls too.
    """

    cdef Stepper stepper
    cdef Pieces pieces
    cdef Py_ssize_t count, present
    cdef float** buffers  # [buffer, array]
    cdef float** scratches  # by thread
    cdef const Py_ssize_t* targets  # by sweep: the buffer whose ghosts it reads, which the sweep before has filled
    cdef const Py_ssize_t* starts   # [sweep, array]: its first term
    cdef float** sources  # by term
    cdef const float* weights

    def __init__(self, Stepper stepper, Pieces pieces, targets, starts, sources, weights):
        """Each of `sources` is a buffer, an array, and a distance in the layout."""
        cdef Py_ssize_t k, distance, arrays = pieces.arrays, size = stepper.grid.stride
        self.stepper, self.pieces, self.strides, self.count = stepper, pieces, pieces.strides, len(targets)
        self.targets, self.starts = self.integers(targets), self.integers(starts)
        self.buffers, self.sides = <float**>self.pointers((max(targets) + 1) * arrays), <float**>self.pointers(arrays)
        cdef float* memory = <float*>self.zeros((max(targets) + 1) * arrays * size * sizeof(float))
        for k in range((max(targets) + 1) * arrays):
            self.buffers[k] = memory + k * size
        for k in range(arrays):
            part = pieces.part_of(0, FREE, k)
            distance = part.plane * self.strides.plane + part.line * self.strides.line
            self.sides[k] = self.buffers[k] + (part.position - distance)
        self.sources, self.weights = <float**>self.pointers(len(sources)), <float*>self.hold(weights)
        for k, (buffer, array, distance) in enumerate(sources):
            self.sources[k] = self.buffers[buffer * arrays + array] + distance
        self.scratches = <float**>self.pointers(stepper.threads)
        for k in range(stepper.threads):
            self.scratches[k] = <float*>self.zeros(LANES * pieces.most_rows * sizeof(float))

    cdef void solve(self, ThreadPool* pool) noexcept nogil:
        cdef Py_ssize_t number, array
        cdef const Py_ssize_t* retained = self.stepper.equations.retained
        cdef float* values
        for number in range(self.count):
            for array in range(self.pieces.arrays):
                values = self.buffers[self.targets[number] * self.pieces.arrays + array]
                if self.stepper.fixed is not None and self.stepper.fixed.has_terms:
                    self.stepper.fixed.impose_without_data(values, retained[array % self.pieces.fields])
                copy_each(self.stepper.state.copies, values)
            self.present = number
            if number + 1 < self.count:
                pool_run(pool, sweep_task, <void*>self, self.pieces.tasks)

    cdef void store(self, Py_ssize_t task, Py_ssize_t thread) noexcept nogil:
        cdef float** targets = self.buffers + self.targets[self.present + 1] * self.pieces.arrays
        cdef Py_ssize_t piece, array
        cdef const float* values
        cdef Part part
        for piece in range(self.pieces.first_of(task), self.pieces.first_of(task + 1)):
            for array in range(self.pieces.arrays):
                part = self.pieces.part_of(piece, FREE, array)
                if part.span:
                    values = self.correction(array, &part, thread)
                    copy_nodes(targets[array] + part.position, values, self.strides, part.extent)

    cdef const float* correction(self, Py_ssize_t array, const Part* part, Py_ssize_t thread) noexcept nogil:
        cdef const Py_ssize_t* terms = self.starts + self.present * self.pieces.arrays + array
        cdef float* out = self.scratches[thread]
        sweep(out, part.position, part.span, terms[1] - terms[0], self.sources + terms[0], self.weights + terms[0])
        return out

# Where the Jacobian of a plane or a box is weakest. There a frozen stencil corrects too little, and can hide an error.

cdef void scan_task(void* spots, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<WeakSpots>spots).scan_pieces(task, <Equations>(<WeakSpots>spots).stepper.by_thread[thread], thread)


cdef class WeakSpots(Owner):
    """For each entry that may vary in space or time, the least size over the nodes at which all equations are imposed."""

    cdef Stepper stepper
    cdef Pieces pieces
    cdef Py_ssize_t count
    cdef const Py_ssize_t* varying  # the numbers of those entries
    cdef const Py_ssize_t* is_uniform  # the kernel writes such an entry only once
    cdef const Py_ssize_t* box
    cdef double*** entries  # [thread, entry]
    cdef object sizes, positions  # [task, varying entry]
    cdef double* size_data
    cdef Py_ssize_t* position_data
    cdef readonly object bounds  # by varying entry: the least size at which the frozen stencil is known to do
    cdef const double* bound_data

    def __init__(self, Stepper stepper, Pieces pieces):
        domain = stepper.state.domain
        manifest, box = domain.discretization.manifest, [range(1), *domain.conserving][-3:]
        entries, varying = manifest.entries, manifest.varying_entries
        self.is_uniform = self.integers([entries[k].uniform for k in varying])
        self.stepper, self.pieces, self.varying, self.count = stepper, pieces, self.integers(varying), len(varying)
        self.box = self.integers([end for along in box for end in (along.start, along.stop)])
        self.entries = <double***>self.pointers(stepper.threads)
        for thread in range(stepper.threads):
            self.entries[thread] = self.scratch(len(entries), pieces.most_rows)
        self.sizes, self.bounds = np.zeros((pieces.tasks, self.count)), np.zeros(self.count)
        self.positions = np.zeros(self.sizes.shape, np.intp)
        self.size_data, self.position_data = <double*>address(self.sizes), <Py_ssize_t*>address(self.positions)
        self.bound_data = <double*>address(self.bounds)

    def find(self):
        """The least sizes and their positions, for the state as it is."""
        self.stepper.guess(False)
        self.stepper.set_clocks()
        self.scan()
        tasks = self.sizes.argmin(axis=0), np.arange(self.count)
        return self.sizes[tasks], self.positions[tasks]

    cdef bint are_within_bounds(self) noexcept nogil:
        """For the step that has just been solved."""
        cdef Py_ssize_t k
        self.stepper.refresh_retained(False)
        self.scan()
        for k in range(self.pieces.tasks * self.count):
            if self.size_data[k] < self.bound_data[k % self.count]:
                return False
        return True

    cdef void scan(self) noexcept nogil:
        pool_run(&self.stepper.pool, scan_task, <void*>self, self.pieces.tasks if self.count else 0)

    cdef void scan_pieces(self, Py_ssize_t task, Equations equations, Py_ssize_t thread) noexcept nogil:
        cdef double* sizes = self.size_data + task * self.count
        cdef double** entries = self.entries[thread]
        cdef Py_ssize_t piece, k
        cdef ptrdiff_t distance
        cdef double* values
        cdef Extent extent
        cdef Part part
        for k in range(self.count):
            sizes[k] = INFINITY
        for piece in range(self.pieces.first_of(task), self.pieces.first_of(task + 1)):
            part = self.pieces.within(piece, self.box)
            if not part.span:
                continue
            equations.first_jacobian(&self.stepper.grid, part.position // LANES, rows_of(&part), entries)
            for k in range(self.count):
                distance, values = -1, entries[self.varying[k]] + part.position % LANES
                extent = Extent(1, 1, 1) if self.is_uniform[k] else part.extent
                find_least(values, self.pieces.strides, extent, sizes + k, &distance)
                if distance >= 0:
                    self.position_data[task * self.count + k] = part.position + distance

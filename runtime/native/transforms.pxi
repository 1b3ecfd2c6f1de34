# The corrector for a stiff step: Fourier transforms, and along the last axis recurrences if those will do.

cdef extern from "transforms.h" nogil:
    enum: STRIP
    enum: MOST_RECURRING

    ctypedef struct eight_floats:
        pass

    ctypedef struct Waves:
        eight_floats re

    ctypedef struct Pass:
        pass

    ctypedef struct Transform:
        ptrdiff_t length, room, count
        const Pass* passes
        const float* roots

    ctypedef struct Axis:
        Transform transform
        const ptrdiff_t* places
        const ptrdiff_t* sources
        const float* signs
        const ptrdiff_t* counts
        bint is_plain

    ctypedef struct Box:
        Axis first, middle, last
        ptrdiff_t arrays, columns, array_size, row_size
        eight_floats* values
        ptrdiff_t term_count, tables, slots
        const ptrdiff_t* terms
        const ptrdiff_t* slot_of
        const eight_floats* inverse
        bint is_complex
        ptrdiff_t run_in

    ctypedef struct Group:
        eight_floats* values
        ptrdiff_t array, column, line

    ptrdiff_t LINE_ROOM(const Box* b)
    void forward_strip(const Box* b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves* line)
    void backward_strip(const Box* b, ptrdiff_t array, ptrdiff_t middle, ptrdiff_t strip, Waves* line)
    void solve_lines(const Box* b, ptrdiff_t group, Group lines, Waves* scratch)
    void middle_axis(const Box* b, int way, eight_floats* row, Waves* slab, ptrdiff_t column_size)

MOST_RECURRING_ARRAYS = MOST_RECURRING

cdef enum:
    STRIPS_PER_TASK = 8


cdef void forward_strips(void* transforms, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<Transforms>transforms).transform_strips(task, thread, True)


cdef void backward_strips(void* transforms, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<Transforms>transforms).transform_strips(task, thread, False)


cdef void solve_slab(void* transforms, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    (<Transforms>transforms).solve_slab(task, thread)


cdef class Transforms(Corrector):
    cdef Box box
    cdef Py_ssize_t strips, slabs, groups  # strips of each array; groups of eight lines in a slab
    cdef Py_ssize_t threads, column_size   # the latter of a slab
    cdef readonly object values  # [array, index along each axis], counted from the first node
    cdef Waves** lines  # by thread
    cdef Waves** slab_memory

    def __init__(self, axes, Py_ssize_t threads, tables, terms=(), slots=(), Py_ssize_t run_in=0):
        """`axes` are three `AxisPlan`s. `tables` is [group of eight lines, table, slot, real or imaginary, line]."""
        cdef Box* box = &self.box
        cdef Py_ssize_t arrays = len(axes[0].counts), k
        self.read_axis(&box.first, axes[0]), self.read_axis(&box.middle, axes[1]), self.read_axis(&box.last, axes[2])
        rows, middles, nodes = (int(axis.counts[:, ::2].max()) for axis in axes)
        box.arrays, box.columns, waves = arrays, 2 * -(-nodes // STRIP), axes[0].length // 2 + 1
        self.strips, self.groups = middles * box.columns // 2, -(-axes[1].length // LANES)
        self.slabs = waves if axes[1].length > 1 else -(-waves // LANES)
        box.row_size = 2 * (self.strips | 1)  # an odd number of cache lines keeps the rows out of each other's sets
        box.array_size = max(rows, 2 * (self.slabs if axes[1].length > 1 else LANES * self.slabs)) * box.row_size + 2
        memory = aligned_zeros(arrays * box.array_size * LANES // 2)
        box.values, strides = <eight_floats*>self.hold(memory), (box.array_size, box.row_size, box.columns)
        self.values = np.ndarray(
            (arrays, rows, middles, nodes), np.float32, memory, 0, (*[k * sizeof(eight_floats) for k in strides], 4)
        )
        box.terms, box.term_count = <ptrdiff_t*>self.integers(np.ravel(terms)), len(terms)
        box.slot_of = <ptrdiff_t*>self.integers(slots)
        box.inverse, box.tables, box.slots = <eight_floats*>self.hold(tables), tables.shape[1], tables.shape[2]
        box.is_complex, box.run_in = tables.shape[3] == 2, run_in
        self.sides = <float**>self.pointers(arrays)
        for k in range(arrays):
            self.sides[k] = <float*>(box.values + k * box.array_size)
        self.strides = Strides(LANES * box.row_size, LANES * (box.columns if axes[1].length > 1 else box.row_size))
        self.threads, self.column_size = threads, max(LANES * self.groups, box.middle.transform.room) | 1
        self.lines, self.slab_memory = <Waves**>self.pointers(threads), <Waves**>self.pointers(threads)
        room = max((arrays + 1) * LINE_ROOM(box), box.first.transform.room)
        for k in range(threads):
            self.lines[k] = <Waves*>self.zeros(room * sizeof(Waves))
            self.slab_memory[k] = <Waves*>self.zeros(arrays * box.columns * self.column_size * sizeof(Waves))

    cdef read_axis(self, Axis* axis, plan):
        axis.transform.length, axis.transform.count, axis.is_plain = plan.length, len(plan.passes), plan.is_plain
        axis.transform.room = plan.room
        axis.transform.passes, axis.transform.roots = <Pass*>self.hold(plan.passes), <float*>self.hold(plan.roots)
        axis.places, axis.sources = <ptrdiff_t*>self.hold(plan.places), <ptrdiff_t*>self.hold(plan.sources)
        axis.signs, axis.counts = <float*>self.hold(plan.signs), <ptrdiff_t*>self.hold(plan.counts)

    def multiply(self):
        """Replace the residual in `values` by its correction."""
        cdef ThreadPool pool
        with nogil:
            pool_start(&pool, self.threads)
            self.solve(&pool)
            pool_stop(&pool)

    cdef void solve(self, ThreadPool* pool) noexcept nogil:
        cdef Py_ssize_t tasks = (self.box.arrays * self.strips - 1) // STRIPS_PER_TASK + 1
        pool_run(pool, forward_strips, <void*>self, tasks)
        pool_run(pool, solve_slab, <void*>self, self.slabs)
        pool_run(pool, backward_strips, <void*>self, tasks)

    cdef void transform_strips(self, Py_ssize_t task, Py_ssize_t thread, bint is_forward) noexcept nogil:
        cdef Py_ssize_t across = self.box.columns // 2, k, array, strip
        for k in range(task * STRIPS_PER_TASK, min((task + 1) * STRIPS_PER_TASK, self.box.arrays * self.strips)):
            array, strip = k // self.strips, k % self.strips
            if is_forward:
                forward_strip(&self.box, array, strip // across, strip % across, self.lines[thread])
            else:
                backward_strip(&self.box, array, strip // across, strip % across, self.lines[thread])

    cdef void solve_slab(self, Py_ssize_t slab, Py_ssize_t thread) noexcept nogil:
        """A slab is one wave of the first axis in a box, and eight of them on a plane."""
        cdef Box* box = &self.box
        cdef Waves* own = self.slab_memory[thread]
        cdef Py_ssize_t rows = 2 * box.row_size, size = self.column_size, group
        if box.middle.transform.length == 1:
            solve_lines(box, slab, Group(box.values + LANES * slab * rows, box.array_size, 1, rows), self.lines[thread])
            return
        middle_axis(box, 1, box.values + slab * rows, own, size)
        for group in range(self.groups):
            solve_lines(
                box, slab * self.groups + group, Group(&own[LANES * group].re, 2 * size * box.columns, 2 * size, 2),
                self.lines[thread],
            )
        middle_axis(box, -1, box.values + slab * rows, own, size)

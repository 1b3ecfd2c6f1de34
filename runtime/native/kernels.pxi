# Calling kernels. core/kernels.py describes their interface.

cdef enum:
    ROWS_PER_TASK = 4096

ctypedef void (*Kernel)(const double*, const Py_ssize_t*, Py_ssize_t, double**, double**) noexcept nogil

cdef Py_ssize_t TIME_SCALAR = kernels.TIME_SCALAR, WEIGHT_SCALARS = kernels.WEIGHT_SCALARS
assert LANES == kernels.LANES


cdef Py_ssize_t batch_rows(layout):
    """The rows that a kernel is given at a time: so few that their slots and values stay in the first-level cache."""
    return max(64, 8 * layout.halo)


cdef Py_ssize_t given_count(discretization):
    return len(discretization.manifest.space) + len(discretization.manifest.coefficients)


cdef inline void point_at_rows(
    double** pointers, double* arrays, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t row
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        pointers[k] = arrays + k * stride + LANES * row


cdef struct Call:
    Kernel kernel
    const double* scalars
    const Py_ssize_t* strides
    Py_ssize_t rows, input_count, count
    double** arrays  # the inputs and the outputs, and then room for each thread's copy


cdef void run_rows(void* context, ptrdiff_t task, ptrdiff_t thread) noexcept nogil:
    cdef Call* call = <Call*>context
    cdef double** own = call.arrays + (1 + thread) * call.count
    cdef Py_ssize_t row = task * ROWS_PER_TASK, k
    for k in range(call.count):
        own[k] = call.arrays[k] + LANES * row
    call.kernel(call.scalars, call.strides, min(ROWS_PER_TASK, call.rows - row), own, own + call.input_count)


def evaluate(size_t kernel, scalars, strides, inputs, outputs, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t threads=0):
    """Run a kernel on laid-out arrays, from `row` on. Outputs start at their first element.

    Give `threads` only if every output has a value at each node, since the rows are then shared out.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t count = len(inputs) + len(outputs), tasks = (rows - 1) // ROWS_PER_TASK + 1, k
    cdef Call call = Call(
        <Kernel>kernel, <double*>address(scalars), <Py_ssize_t*>address(strides), rows, len(inputs), count,
        owner.pointers((1 + threads) * count),
    )
    cdef ThreadPool pool
    for k, array in enumerate(inputs):
        call.arrays[k] = <double*>owner.hold(array) + LANES * row
    for k, array in enumerate(outputs, call.input_count):
        call.arrays[k] = <double*>owner.hold(array)
    with nogil:
        if threads:
            pool_start(&pool, min(threads, tasks))
            pool_run(&pool, run_rows, &call, tasks)
            pool_stop(&pool)
        else:
            call.kernel(call.scalars, call.strides, rows, call.arrays, call.arrays + call.input_count)


def sample(size_t kernel, scalars, samples, Py_ssize_t fields, Py_ssize_t copies, Py_ssize_t zeros, Py_ssize_t count):
    """A kernel's `count` outputs in the middle row of some samples, for each row of `scalars`: [row, output, lane].

    `samples` is [given array or field, row × lane], and its next row stands for the neighbour along every axis.
    The kernel's first `copies` slots all hold the sampled fields, and the next `zeros` slots hold zero.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t axes = len(samples) - fields, length = samples.shape[1], middle = length // (2 * LANES), k
    cdef Py_ssize_t inputs = axes + (copies + zeros) * fields, width = scalars.shape[1]
    cdef Py_ssize_t* strides = owner.integers([LANES] * axes)
    cdef double** pointers = owner.pointers(inputs + count)
    cdef double* given = <double*>address(samples)
    point_at_rows(pointers, given, axes, length, middle)
    for k in range(copies):
        point_at_rows(pointers + axes + k * fields, given + axes * length, fields, length, middle)
    point_at_rows(pointers + axes + copies * fields, owner.doubles(length), zeros * fields, 0, middle)
    values = np.empty((len(scalars), count, LANES))
    for k in range(len(scalars)):
        point_at_rows(pointers + inputs, <double*>address(values), count, LANES, k * count)
        (<Kernel>kernel)(<double*>address(scalars) + k * width, strides, 1, pointers, pointers + inputs)
    return values

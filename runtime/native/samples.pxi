# What the plan of a line is made from. NumPy's overhead on arrays this short would be a large part of a short run.

def pieces_of(list given, state, Py_ssize_t reach, bint is_bounded):
    """Eight short pieces of a line, one in each lane, as [array, row × lane]. The first array numbers their nodes.

    The coefficients and then the fields follow. The pieces lie around the extremes of the first and the last field and
    coefficient, and around evenly spaced nodes.
    """
    cdef Owner owner = Owner()
    cdef Py_ssize_t nodes = state.shape[1], count = len(given), arrays = count + len(state), found = 0, node, k, lane
    cdef Py_ssize_t length = LANES * (2 * reach + 1)
    cdef Py_ssize_t centres[LANES]
    cdef double** values = owner.pointers(arrays)
    for k in range(count):
        values[k] = <double*>owner.hold(np.ascontiguousarray(given[k], float))
    point_at_rows(values + count, <double*>owner.hold(np.ascontiguousarray(state, float)), arrays - count, nodes, 0)
    for k in [count, arrays - 1, 0, count - 1][: 2 + min(count, 2)]:
        find_extremes(values[k], nodes, centres + found)
        found += 2
    for lane in range(LANES):
        centres[lane] = centres[lane] if lane < found else (lane - found) * nodes // 4
        if is_bounded:  # no piece may join the two ends
            centres[lane] = min(max(centres[lane], min(reach, nodes // 2)), max(nodes - 1 - reach, nodes // 2))
    pieces = np.empty((1 + arrays, length))
    cdef double* out = <double*>address(pieces)
    for lane in range(length):
        node = (centres[lane % LANES] + lane // LANES + reach * (nodes - 1)) % nodes
        out[lane] = node
        for k in range(arrays):
            out[(1 + k) * length + lane] = values[k][node]
    return pieces


cdef void find_extremes(const double* values, Py_ssize_t count, Py_ssize_t* places) noexcept nogil:
    """Where the least value first occurs, and where the greatest does."""
    cdef double least = values[0], greatest = values[0]
    cdef Py_ssize_t k
    places[0] = places[1] = 0
    for k in range(count):
        if values[k] < least:
            least, places[0] = values[k], k
        if values[k] > greatest:
            greatest, places[1] = values[k], k


def largest_in_rows(array):
    """The largest absolute value along the last axis, with the sign of the first value there, in a flat list."""
    array = np.ascontiguousarray(array, float)
    cdef const double* values = <double*>address(array)
    cdef Py_ssize_t length = array.shape[array.ndim - 1], rows = array.size // length, row, k
    cdef uint64_t most, bits  # sizes are in the order of their bits, with NaN last, and integers compare sooner
    cdef double largest
    found = []
    for row in range(rows):
        most = 0
        for k in range(row * length, (row + 1) * length):
            memcpy(&bits, values + k, sizeof(bits))
            most = max(most, bits << 1)
        most >>= 1
        memcpy(&largest, &most, sizeof(most))
        found.append(copysign(largest, values[row * length]))
    return found

# A plane or a box, cut into pieces that stay in the cache. A plane counts as a box of one plane.

cdef extern from "pieces.h" nogil:
    ctypedef struct Extent:
        ptrdiff_t planes, lines, length

    ctypedef struct Strides:
        ptrdiff_t plane, line

    void narrow_nodes(float*, Strides, const double*, Strides, Extent, double scale, double* largest)
    void subtract_nodes(double*, Strides, const float*, Strides, Extent, double scale, double* largest)
    void copy_nodes(float* out, const float* values, Strides strides, Extent extent)
    void find_least(const double* values, Strides strides, Extent extent, double* least, ptrdiff_t* distance)
    void add_up_nodes(const double* values, Strides strides, Extent extent, double* total)
    void lower_nodes(double* out, Strides strides, Extent extent, double amount)
    void sweep(float* out, ptrdiff_t start, ptrdiff_t length, ptrdiff_t count, float** sources, const float* weights)

cdef enum:
    NODES_PER_TASK = 16384

cdef enum Where:
    IMPOSED, FREE

# The nodes of one piece that lie in a box.
cdef struct Part:
    Extent extent
    Py_ssize_t position, span  # of its first node in the layout, and from there to just beyond its last
    Py_ssize_t plane, line     # of its first node, counted from the start of the box


cdef inline Py_ssize_t rows_of(const Part* part) noexcept nogil:
    return (part.position % LANES + part.span - 1) // LANES + 1


cdef class Pieces(Owner):
    """Threads share them out by tasks of several pieces. An *array* is one field, or one equation, of one stage."""

    cdef Py_ssize_t count, tasks, per_task, arrays, fields, origin, most_rows
    cdef Py_ssize_t planes, lines  # in a piece
    cdef Py_ssize_t deep  # so many pieces in turn lie behind each other, and find their neighbours in the cache
    cdef Strides strides
    cdef const Py_ssize_t* outer  # [axis, start or stop]: a box that holds all the others
    cdef const Py_ssize_t* boxes  # [where, field or equation, axis, start or stop]

    def __init__(self, boxes, strides, origin, stages, nodes):
        """`origin` is the position of the node with indices zero. A piece has at most so many nodes, or one line."""
        starts, stops = boxes[..., 0].min(axis=(0, 1)), boxes[..., 1].max(axis=(0, 1))
        planes, lines, _ = (stops - starts).tolist()
        self.boxes, self.outer = <Py_ssize_t*>self.hold(boxes), self.integers(np.transpose([starts, stops]).ravel())
        self.strides, self.origin = Strides(strides[0], strides[1]), origin
        self.fields, self.arrays = boxes.shape[1], stages * boxes.shape[1]
        across = -(-lines // max(nodes // strides[1], 1))
        self.planes, self.lines = min(max(nodes // strides[0], 1), planes), -(-lines // across)
        self.deep = -(-planes // self.planes)
        self.count = self.deep * across
        span = (self.planes - 1) * strides[0] + self.lines * strides[1]
        self.most_rows, self.per_task = span // LANES + 2, max(NODES_PER_TASK // span, 1)
        self.tasks = (self.count - 1) // self.per_task + 1

    cdef Py_ssize_t first_of(self, Py_ssize_t task) noexcept nogil:
        return min(task * self.per_task, self.count)

    cdef Part part_of(self, Py_ssize_t piece, Where where, Py_ssize_t array) noexcept nogil:
        return self.within(piece, self.boxes + 6 * (where * self.fields + array % self.fields))

    cdef Part within(self, Py_ssize_t piece, const Py_ssize_t* box) noexcept nogil:
        """Its span is zero if it has no nodes."""
        cdef Py_ssize_t plane = self.outer[0] + piece % self.deep * self.planes
        cdef Py_ssize_t line = self.outer[2] + piece // self.deep * self.lines
        cdef Py_ssize_t planes = min(plane + self.planes, box[1]), lines = min(line + self.lines, box[3])
        cdef Part part
        plane, line = max(plane, box[0]), max(line, box[2])
        part.extent = Extent(planes - plane, lines - line, box[5] - box[4])
        part.position = self.origin + plane * self.strides.plane + line * self.strides.line + box[4]
        part.plane, part.line = plane - box[0], line - box[2]
        part.span = (planes - plane - 1) * self.strides.plane + (lines - line - 1) * self.strides.line + box[5] - box[4]
        if planes <= plane or lines <= line or box[5] <= box[4]:
            part.span = 0
        return part


cdef class Corrector(Owner):
    """Turns a residual into a correction, in single precision. It nearly inverts one constant stencil."""

    cdef float** sides  # by array: where the residual goes, from its first node on
    cdef Strides strides  # of the sides and of the corrections

    cdef void solve(self, ThreadPool* pool) noexcept nogil:
        pass

    cdef float* side(self, Py_ssize_t array, const Part* part) noexcept nogil:
        return self.sides[array] + part.plane * self.strides.plane + part.line * self.strides.line

    cdef const float* correction(self, Py_ssize_t array, const Part* part, Py_ssize_t thread) noexcept nogil:
        """After `solve`. Unless a subclass says otherwise, it has replaced the residual."""
        return self.side(array, part)

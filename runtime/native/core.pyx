# cython: language_level=3, cdivision=True, auto_pickle=False
"""The compiled part of the runtime. It is one module, so that its parts call each other directly."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, frexp, isfinite, isnan, ldexp, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from posix.stdlib cimport posix_memalign

import numpy as np

from conslaw.runtime.core import kernels


cdef extern from "vectors.h" nogil:
    enum: LANES

    void combine(double* out, ptrdiff_t rows, ptrdiff_t count, double** sources, const double* weights)
    void find_largest(const double* values, ptrdiff_t rows, double* largest)
    void find_sum(const double* values, ptrdiff_t rows, double* total)
    void wrap_lanes(double* own, ptrdiff_t rows, ptrdiff_t depth, const int64_t* is_short)
    uint64_t flush_subnormals()
    void restore_subnormals(uint64_t before)


cdef extern from "thread_pool.h" nogil:
    ctypedef struct ThreadPool:
        pass
    ctypedef void (*Task)(void* context, ptrdiff_t number, ptrdiff_t thread) noexcept

    void pool_start(ThreadPool* pool, ptrdiff_t threads)
    void pool_run(ThreadPool* pool, Task task, void* context, ptrdiff_t count)
    void pool_stop(ThreadPool* pool)


cdef void* address(array) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef enum:
    CACHE_LINE = 64
    LARGE = 1 << 18  # bytes


def aligned_zeros(*shape):
    """An array that starts on a cache line. Pages that are never written take no memory."""
    cdef Py_ssize_t count = 1
    for length in shape:
        count *= length
    raw = np.zeros(count + LANES)
    cdef Py_ssize_t start = -<size_t>address(raw) % CACHE_LINE // sizeof(double)
    return raw[start : start + count].reshape(shape)


cdef class Owner:
    """Keeps alive the memory whose raw pointers an object holds."""

    cdef list owned
    cdef void** blocks  # a linked list: each block starts with a pointer to the one before

    def __cinit__(self):
        self.owned = []

    def __dealloc__(self):
        cdef void** block
        while self.blocks:
            block, self.blocks = self.blocks, <void**>self.blocks[0]
            free(block)

    cdef void* hold(self, array) except NULL:
        self.owned.append(array)
        return address(array)

    cdef char* zeros(self, Py_ssize_t size) except NULL:
        if size >= LARGE:  # NumPy leaves unused pages alone, and asks the system for huge ones
            return <char*>self.hold(aligned_zeros(size // sizeof(double) + 1))
        cdef void** block
        if posix_memalign(<void**>&block, CACHE_LINE, CACHE_LINE + size):  # an exact size lets sanitizers see overruns
            raise MemoryError
        block[0], self.blocks = <void*>self.blocks, block
        return <char*>memset(<char*>block + CACHE_LINE, 0, size)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.zeros(count * sizeof(double))

    cdef double** pointers(self, Py_ssize_t count) except NULL:
        return <double**>self.zeros(count * sizeof(double*))

    cdef Py_ssize_t* integers(self, values) except NULL:
        cdef Py_ssize_t* copy = <Py_ssize_t*>self.zeros(len(values) * sizeof(Py_ssize_t))
        for k, value in enumerate(values):
            copy[k] = value
        return copy

    cdef double** scratch(self, Py_ssize_t count, Py_ssize_t rows) except NULL:
        cdef double** each = self.pointers(count)
        rows |= 1  # an odd length keeps the arrays out of each other's cache sets
        point_at_rows(each, self.doubles(count * LANES * rows), count, LANES * rows, 0)
        return each

    cdef void** objects(self, list values) except NULL:
        """Pointers to the objects, for code that runs without the GIL."""
        cdef void** each = <void**>self.pointers(len(values))
        self.owned += values
        for k, value in enumerate(values):
            each[k] = <void*>value
        return each


# For every solver
include "kernels.pxi"
include "copies.pxi"
include "equations.pxi"
include "fused.pxi"
include "predictor.pxi"
include "invariants.pxi"
include "operations.pxi"
include "wall_terms.pxi"
include "state.pxi"
include "recorder.pxi"
include "programs.pxi"
include "fixed.pxi"
include "newton.pxi"
include "stepper.pxi"
include "scaled_newton.pxi"

# For the solver of a line
include "samples.pxi"
include "band.pxi"
include "probe.pxi"
include "spike.pxi"
include "lane_newton.pxi"
include "tiles.pxi"
include "lane_loop.pxi"

# For the solver of a plane or a box
include "box_newton.pxi"

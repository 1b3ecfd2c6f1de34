# cython: language_level=3, cdivision=True, auto_pickle=False
"""The compiled time loop. It is one module, so that its parts call each other directly."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "lanes.h" nogil:
    enum: LANES
    enum: WIDEST

    ctypedef struct Factors:
        ptrdiff_t fields, lower, upper, parts
        bint is_single
        double scale
        double** entries
        const ptrdiff_t* moving
        void* l
        void* u
        void* x

    void combine(double* out, ptrdiff_t rows, ptrdiff_t count, double** sources, const double* weights)
    void find_largest(const double* values, ptrdiff_t rows, double* largest)
    void find_sum(const double* values, ptrdiff_t rows, double* total)
    void factor(const Factors* f, ptrdiff_t first, ptrdiff_t nodes)
    void sweep_forward(const Factors* f, double** sides, ptrdiff_t nodes)
    void sweep_backward(
        const Factors* f, ptrdiff_t first, ptrdiff_t end, double** targets, const double* weights, double* largest
    )
    uint64_t flush_subnormals()
    void restore_subnormals(uint64_t before)


ctypedef void (*Kernel)(const double*, const Py_ssize_t*, Py_ssize_t, double**, double**) noexcept nogil

WIDEST_BAND = WIDEST


cdef void* address(array) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef enum:
    CACHE_LINE = 64
    LARGE = 1 << 20  # bytes


def aligned_zeros(*shape):
    """Starts on a cache line. Pages that are never written take no memory."""
    cdef Py_ssize_t count = 1
    for length in shape:
        count *= length
    raw = np.zeros(count + LANES)
    cdef Py_ssize_t start = -<size_t>address(raw) % CACHE_LINE // sizeof(double)
    return raw[start : start + count].reshape(shape)


cdef class Owner:
    """Keeps alive the memory whose raw pointers an object holds."""

    cdef list owned
    cdef void** blocks  # each starts with a pointer to the one before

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
        if size >= LARGE:  # NumPy asks the system for huge pages
            return <char*>self.hold(aligned_zeros(size // sizeof(double) + 1))
        cdef void** block = <void**>calloc(size + 2 * CACHE_LINE, 1)
        if not block:
            raise MemoryError
        block[0], self.blocks = <void*>self.blocks, block
        return <char*>block + CACHE_LINE - <size_t>block % CACHE_LINE

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.zeros(count * sizeof(double))

    cdef double** pointers(self, Py_ssize_t count) except NULL:
        return <double**>self.zeros(count * sizeof(double*))

    cdef Py_ssize_t* integers(self, values) except NULL:
        cdef Py_ssize_t* copy = <Py_ssize_t*>self.zeros(len(values) * sizeof(Py_ssize_t))
        for k, value in enumerate(values):
            copy[k] = value
        return copy


include "equations.pxi"
include "band.pxi"
include "probe.pxi"
include "newton.pxi"
include "history.pxi"
include "stepper.pxi"

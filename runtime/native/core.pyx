# cython: language_level=3, cdivision=True, auto_pickle=False
"""The compiled time loop. It is one module, so that its parts call each other directly."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

from conslaw.runtime.layout import aligned_zeros


cdef extern from "lanes.h" nogil:
    enum: LANES
    enum: WIDEST

    ctypedef struct Factors:
        ptrdiff_t fields, lower, upper, parts
        double** entries
        const ptrdiff_t* moving
        double* l
        double* u
        double* x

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


cdef class Owner:
    """Keeps alive the arrays whose raw pointers an object holds."""

    cdef list owned

    def __cinit__(self):
        self.owned = []

    cdef void* hold(self, array) except NULL:
        self.owned.append(array)
        return address(array)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*>self.hold(aligned_zeros(count + 1))

    cdef double** pointers(self, Py_ssize_t count) except NULL:
        return <double**>self.hold(bytearray(sizeof(double*) * (count + 1)))


include "equations.pxi"
include "band.pxi"
include "newton.pxi"
include "history.pxi"
include "stepper.pxi"

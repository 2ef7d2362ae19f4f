"""The kernels for real matrices. portable.py and bases.py say what each computes, in NumPy."""

import numpy as np

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dstein, dsyev, dsyevd, dsytrd

cdef extern from "simd.h" nogil:
    void small_product(long m, long n, long k, double alpha, double *a, long a_row, long a_column,
                       double *b, long ldb, int add, double *c, long ldc)
    long small_product_limit()
    double dot(long n, double *x, double *y)
    void axpy(long n, double alpha, double *x, double *y)
    void scale_rows(long n, long width, double *diagonal, double shift, double factor, double *x,
                    double *minus, double *y)

cdef object empty = np.empty, zeros = np.zeros


cdef void *address(object array, char kind, long count) except? NULL:
    """The data of a C-contiguous array of `count` items. The caller keeps the array alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint right = view.format[0] == kind and view.len == count * view.itemsize
    cdef void *data = view.buf
    PyBuffer_Release(&view)
    if not right:
        raise ValueError(f"expected {count} items of type {chr(kind)}, got {array!r}")
    return data


cdef inline double *doubles(object array, long count) except? NULL:
    return <double *> address(array, b"d", count)


cdef enum:
    CHUNK = 960  # bytes: small requests share one, and glibc still serves that from its fast cache


cdef class Arena:
    """Uninitialised memory that lives as long as this object."""

    cdef void **last  # each allocation starts with a link to the one before

    cdef size_t cursor, end  # of the room left in the last one

    cdef void *take(self, size_t size) except NULL:
        # BLAS may round differently at another alignment, and results must repeat bit for bit.
        size = (size + 64) & ~<size_t> 63
        cdef size_t room = max(size, <size_t> CHUNK)
        cdef void **fresh
        if size > self.end - self.cursor:
            fresh = <void **> malloc(room + 64)
            if fresh == NULL:
                raise MemoryError()
            fresh[0] = self.last
            self.last = fresh
            self.cursor = (<size_t> fresh + 64) & ~<size_t> 63
            self.end = self.cursor + room
        self.cursor += size
        return <void *> (self.cursor - size)

    cdef double *doubles(self, size_t count) except NULL:
        return <double *> self.take(count * sizeof(double))

    cdef long *longs(self, size_t count) except NULL:
        return <long *> self.take(count * sizeof(long))

    def __dealloc__(self):
        cdef void **before
        while self.last != NULL:
            before = <void **> self.last[0]
            free(self.last)
            self.last = before


cdef void product(long m, long n, long k, double alpha, double *a, long lda, bint transposed,
                  double *b, long ldb, bint add, double *c, long ldc) noexcept nogil:
    """c (m x n) = alpha a b, or alpha a^T b, plus c if `add`. All are stored row by row."""
    cdef int sizes[6]
    cdef double beta = add
    if m * n * k < small_product_limit():
        small_product(m, n, k, alpha, a, 1 if transposed else lda, lda if transposed else 1,
                      b, ldb, add, c, ldc)
    else:
        sizes[:] = [n, m, k, ldb, lda, ldc]
        dgemm(b"N", <char *> b"T" if transposed else <char *> b"N", &sizes[0], &sizes[1],
              &sizes[2], &alpha, b, &sizes[3], a, &sizes[4], &beta, c, &sizes[5])


cdef void act_on_axis(long before, long m, long n, long after, double alpha, double *matrix,
                      long ld, double *x, bint add, double *y) noexcept nogil:
    """y (before, m, after) = alpha matrix (m x n) x (before, n, after), plus y if `add`."""
    cdef long i
    for i in range(before):
        product(m, after, n, alpha, matrix, ld, False, x + i * n * after, after, add,
                y + i * m * after, after)


cdef inline void scaled(long n, double alpha, double *x, bint add, double *y) noexcept nogil:
    """y = alpha x, plus y if `add`."""
    if not add:
        memset(y, 0, n * sizeof(double))
    axpy(n, alpha, x, y)


cdef struct Axis:
    long count  # of sectors
    long size  # of the whole leg
    long *sizes
    long *starts


cdef int read_axis(Axis *axis, tuple sizes, Arena arena) except -1:
    cdef long i
    axis.count = len(sizes)
    axis.sizes = arena.longs(2 * axis.count)
    axis.starts = axis.sizes + axis.count
    axis.size = 0
    for i in range(axis.count):
        axis.starts[i] = axis.size
        axis.sizes[i] = sizes[i]
        axis.size += axis.sizes[i]
    return 0


cdef inline double *corner(double *matrix, Axis *axis, long row, long column) noexcept nogil:
    """Where the block of an operator that leads from sector `column` to sector `row` starts."""
    return matrix + axis.starts[row] * axis.size + axis.starts[column]


cdef bint occupied(double *matrix, Axis *axis, long row, long column) noexcept nogil:
    cdef double *block = corner(matrix, axis, row, column)
    cdef long i, j
    for i in range(axis.sizes[row]):
        for j in range(axis.sizes[column]):
            if block[i * axis.size + j] != 0:
                return True
    return False


include "hamiltonian.pxi"
include "davidson.pxi"
include "relax.pxi"
include "spectrum.pxi"
include "projector.pxi"
include "bases.pxi"
include "window.pxi"
include "responses.pxi"

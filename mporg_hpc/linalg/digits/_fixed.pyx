"""The kernels of fixed-point arithmetic. fixed.py says what each computes, in Python's integers."""

import numpy as np

from libc.math cimport copysign, fabs, hypot
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc

cdef extern from "fixed.h" nogil:
    enum: MAX_DIGITS
    ctypedef long long wide
    ctypedef struct number:
        int high
    number view(int n, const int64_t *x)
    void accumulate(int n, wide *sum, number a, number b)
    void settle(int n, wide *sum, int64_t *out)
    double to_double(int n, const int64_t *x)
    void from_double(int n, double value, int64_t *out)
    void scale(int n, long count, double factor, const int64_t *x, int64_t *out)
    void rotation(int n, double tangent, int64_t *cosine, int64_t *sine)
    void rotate(int n, long count, long stride, int64_t *x, int64_t *y, const int64_t *cosine,
                const int64_t *sine)

cdef object zeros = np.zeros, empty = np.empty, DIGIT = np.int64


cdef struct Entry:
    number value
    long column


def from_float(values, int n):
    result = empty((*values.shape, n), DIGIT)
    cdef const double[::1] source = values.ravel()
    cdef int64_t[::1] target = result.ravel()
    cdef long i
    for i in range(source.shape[0]):
        from_double(n, source[i], &target[i * n])
    return result


def to_float(x):
    cdef int n = x.shape[x.ndim - 1]
    result = empty(x.shape[: x.ndim - 1])
    cdef const int64_t[::1] source = x.ravel()
    cdef double[::1] target = result.ravel()
    cdef long i
    for i in range(target.shape[0]):
        target[i] = to_double(n, &source[i * n])
    return result


def product(a, b):
    """Zero entries and zero digits cost nothing, so sectors and small corrections are cheap."""
    cdef long rows, inner, columns, batch, i, j, k, e, count
    cdef int n
    rows, inner, n = a.shape
    *stack, k, columns, j = b.shape
    if k != inner or j != n:
        raise ValueError(f"cannot multiply {a.shape} by {b.shape}")
    result = zeros((*stack, rows, columns, n), DIGIT)
    cdef const int64_t[::1] left = a.ravel()
    cdef const int64_t[::1] right = b.ravel()
    cdef int64_t[::1] out = result.ravel()
    if not out.shape[0] or not inner:
        return result
    cdef wide *sums = <wide *> calloc(columns * n, sizeof(wide))
    cdef char *touched = <char *> calloc(columns, 1)
    cdef Entry *entries = <Entry *> malloc(inner * columns * sizeof(Entry))
    cdef long *starts = <long *> malloc((inner + 1) * sizeof(long))
    cdef number factor
    try:
        if not (sums and touched and entries and starts):
            raise MemoryError()
        for batch in range(out.shape[0] // (rows * columns * n)):
            count = starts[0] = 0
            for k in range(inner):
                for j in range(columns):
                    factor = view(n, &right[((batch * inner + k) * columns + j) * n])
                    if factor.high:
                        entries[count].value, entries[count].column = factor, j
                        count += 1
                starts[k + 1] = count
            for i in range(rows):
                for k in range(inner):
                    factor = view(n, &left[(i * inner + k) * n])
                    if factor.high:
                        for e in range(starts[k], starts[k + 1]):
                            j = entries[e].column
                            accumulate(n, sums + j * n, factor, entries[e].value)
                            touched[j] = True
                for j in range(columns):
                    if touched[j]:
                        settle(n, sums + j * n, &out[((batch * rows + i) * columns + j) * n])
                        touched[j] = False
    finally:
        free(sums)
        free(touched)
        free(entries)
        free(starts)
    return result


def scaled(const double[::1] factors, x):
    cdef long rows, count, i
    cdef int n
    rows, count, n = x.shape
    if rows != factors.shape[0] or n > MAX_DIGITS:
        raise ValueError(f"cannot scale {x.shape} by {factors.shape[0]} factors")
    result = zeros(x.shape, DIGIT)
    cdef const int64_t[::1] source = x.ravel()
    cdef int64_t[::1] target = result.ravel()
    for i in range(rows if count else 0):
        scale(n, count, factors[i], &source[i * count * n], &target[i * count * n])
    return result


def jacobi_sweep(int64_t[:, :, ::1] matrix, int64_t[:, :, ::1] vectors, double floor):
    cdef long size = matrix.shape[0], p, q
    cdef int n = matrix.shape[2], k
    cdef int64_t difference[MAX_DIGITS]
    cdef int64_t cosine[MAX_DIGITS]
    cdef int64_t sine[MAX_DIGITS]
    cdef double off, half
    cdef bint rotated = False
    if n > MAX_DIGITS:
        raise ValueError(f"{n} digits are too many")
    for p in range(size):
        for q in range(p + 1, size):
            off = to_double(n, &matrix[p, q, 0])
            if fabs(off) <= floor:
                continue
            for k in range(n):
                difference[k] = matrix[q, q, k] - matrix[p, p, k]
            half = to_double(n, difference) / 2
            rotation(n, off / (half + copysign(hypot(half, off), half)), cosine, sine)
            rotate(n, size, 1, &matrix[p, 0, 0], &matrix[q, 0, 0], cosine, sine)
            rotate(n, size, size, &matrix[0, p, 0], &matrix[0, q, 0], cosine, sine)
            rotate(n, size, size, &vectors[0, p, 0], &vectors[0, q, 0], cosine, sine)
            rotated = True
    return rotated

"""The loops behind the built-in statistics. Each takes a stack of tables, and gives one number for each."""

from libc.math cimport log, log1p
from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from "base/special.h" nogil:
    const double CT_PI
    double ct_log_factorial(double x)
    double ct_stirling_error(double x)


ctypedef fused cell_t:
    int64_t
    double


def pearson(const cell_t[:, ::1] tables, const double[::1] expected, const double[::1] inverse):
    """The sum of (cell - expected)^2 * inverse, for flattened tables."""
    cdef double[::1] out = np.empty(tables.shape[0])
    cdef Py_ssize_t k, c
    cdef double total, gap
    with nogil:
        for k in range(tables.shape[0]):
            total = 0
            for c in range(tables.shape[1]):
                gap = tables[k, c] - expected[c]
                total += gap * gap * inverse[c]
            out[k] = total
    return out.base


def lookup_sum(const int64_t[:, ::1] tables, const double[::1] terms):
    """The sum of terms[cell]. Every cell must be an index of `terms`."""
    cdef double[::1] out = np.empty(tables.shape[0])
    cdef Py_ssize_t k, c
    cdef double total
    with nogil:
        for k in range(tables.shape[0]):
            total = 0
            for c in range(tables.shape[1]):
                total += terms[tables[k, c]]
            out[k] = total
    return out.base


cpdef double stirling_rest(double x) noexcept nogil:
    """log x! - (x log x - x)."""
    if x >= 15:
        return 0.5 * log(2 * CT_PI * x) + ct_stirling_error(x)
    return ct_log_factorial(x) - x * log(x) + x if x > 0 else 0


def half_deviance(const cell_t[:, ::1] tables, const double[::1] expected, bint add_rest):
    """The sum of x log(x / e) - (x - e), which stays accurate for huge x, plus stirling_rest(x) if asked."""
    cdef double[::1] out = np.empty(tables.shape[0])
    cdef Py_ssize_t k, c
    cdef double total, x, e
    with nogil:
        for k in range(tables.shape[0]):
            total = 0
            for c in range(tables.shape[1]):
                x, e = tables[k, c], expected[c]
                if x == 0:
                    total += e
                    continue
                total += x * (log1p((x - e) / e) if 2 * x > e else log(x / e)) - (x - e)
                if add_rest:
                    total += stirling_rest(x)
            out[k] = total
    return out.base


cdef inline int64_t ones(uint64_t word) noexcept nogil:
    word -= (word >> 1) & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL)
    return <int64_t>((((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56)


def squared_overlaps(const int64_t[:, :, :] tables):
    """For binary tables A, the sum of the squares of the entries of A A^T."""
    cdef Py_ssize_t m = tables.shape[1], n = tables.shape[2], words = (n + 63) // 64
    cdef int64_t[::1] out = np.empty(tables.shape[0], np.int64)
    cdef uint64_t[:, ::1] bits = np.empty((m, words), np.uint64)
    cdef Py_ssize_t k, i, j, w
    cdef uint64_t word
    cdef int64_t total, shared
    with nogil:
        for k in range(tables.shape[0]):
            total = 0
            for i in range(m):
                for w in range(words):
                    word = 0
                    for j in range(64 * w, min(n, 64 * w + 64)):
                        word = word << 1 | <uint64_t>tables[k, i, j]
                    bits[i, w] = word
                for j in range(i + 1):
                    shared = 0
                    for w in range(words):
                        shared += ones(bits[i, w] & bits[j, w])
                    total += shared * shared * (1 + (j < i))
            out[k] = total
    return out.base

# cython: language_level=3, boundscheck=False, wraparound=False
"""Draws tables without the GIL. Build it with `cythonize -i mean_trace.pyx`."""

from libc.stdint cimport int64_t

from ctables.capi cimport Stream

import numpy as np


def mean_trace(sampler, size_t size, rng=None):
    """The mean sum of the diagonal of `size` tables."""
    cdef Stream stream = Stream(sampler, rng)
    cdef int64_t[:, :, ::1] tables = np.empty((256, stream.m, stream.n), np.int64)
    cdef size_t done = 0, count, k
    cdef Py_ssize_t i
    cdef double total = 0
    with nogil:
        while done < size:
            count = min(size - done, <size_t>tables.shape[0])
            stream.draw(count, &tables[0, 0, 0])
            for k in range(count):
                for i in range(min(stream.m, stream.n)):
                    total += tables[k, i, i]
            done += count
    return total / size

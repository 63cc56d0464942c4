# The public Cython interface: `from ctables.capi cimport Stream`. It needs no C header and no linking.
from libc.stdint cimport int64_t


# Stream(sampler, rng=None) draws from a ctables.Sampler of integer tables. It serves one thread at a time.
cdef class Stream:
    cdef readonly Py_ssize_t m, n
    cdef object _private

    # Writes `count` tables to `out`, which holds count * m * n cells in row-major order. It takes the GIL
    # only to raise, and in a long call to look for Ctrl-C.
    cdef int draw(self, size_t count, int64_t *out) except -1 nogil

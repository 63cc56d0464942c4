# Private: lets the package's other compiled modules use a BitSource.
from libc.stdint cimport int64_t, uint64_t


cdef extern from "base/random.h" nogil:
    ctypedef struct ct_random:
        uint64_t bits
    void ct_random_seed(ct_random *random, const uint64_t *key, uint64_t stream)
    uint64_t ct_word(ct_random *random)
    int ct_bit(ct_random *random)
    uint64_t ct_below(ct_random *random, uint64_t bound)
    double ct_uniform(ct_random *random)


cdef extern from "ctables.h" nogil:
    ctypedef struct ctables_sampler:
        pass


cdef class BitSource:
    cdef ct_random random
    cdef object stop, interruption
    cdef readonly uint64_t attempts, refinements, aliases
    cpdef int check(self) except -1


cdef class Kernel:
    cdef ctables_sampler *sampler
    cdef double excess, tables  # of all that it has drawn, as in ct_excess_warning
    cdef int draw(self, BitSource source, size_t count, int64_t *out) except -1 nogil

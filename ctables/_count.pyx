"""Binds the counting kernels, joins their residues into gmpy2 integers, and decides bits by exact ratios.

The callers, in _counting/, meet the preconditions in src/extensions/counting/count.h. `check` is None, or a
function that raises to cancel the work.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint8_t, uint64_t

from ._core cimport BitSource, ct_bit

from functools import lru_cache

import gmpy2
import numpy as np


cdef extern from "extensions/counting/count.h" nogil:
    ctypedef enum count_status:
        COUNT_DONE
        COUNT_CANCELLED
        COUNT_NO_MEMORY
        COUNT_TOO_LARGE
        COUNT_UNLUCKY
    enum:
        COUNT_SORTED_LANES
        COUNT_MAX_NODES
    ctypedef struct count_job:
        int lanes
        const uint64_t *primes
        uint64_t *residues
        int (*cancel)(void *) noexcept nogil
        void *cancel_state
        double work
        double next_poll
    ctypedef struct count_cell:
        pass
    ctypedef struct count_network:
        int rows
        int nodes
        int edges
        int limbs
        const int64_t *ends
        const uint64_t *sizes
        const uint8_t *capped
        const uint8_t *even
        const uint8_t *start
    count_status count_dense(
        count_job *job, int m, int n, const int64_t *rows, const int64_t *cols, const count_cell *cells,
        int64_t depth
    )
    count_status count_sorted(
        count_job *job, int classes, const int64_t *ends, const int64_t *tallies, int64_t n,
        const int64_t *cols, const count_cell *cells
    )
    count_status count_binary(
        count_job *job, int length, const int64_t *tallies, int64_t n, const int64_t *cols, double max_work,
        double max_memory
    )
    count_status count_vertices(
        count_job *job, const count_network *network, const uint64_t *sizes, int volume, uint64_t seed,
        uint64_t max_vertices
    )
    count_status count_vertex_share(const count_network *network, int trials, double *share)


SORTED_LANES = COUNT_SORTED_LANES
MAX_NODES = COUNT_MAX_NODES


@lru_cache(maxsize=128)
def _primes(int width, int number):
    primes = [gmpy2.next_prime(255 * gmpy2.mpz(2) ** (width - 8))]
    while len(primes) < number:
        primes.append(gmpy2.next_prime(primes[len(primes) - 1]))
        PyErr_CheckSignals()
    return tuple([int(prime) for prime in primes])


def prime_count(double bits, int width=62):
    """How many of the primes just below 2**width have a product above 2**bits."""
    return int(bits / (width - 0.01)) + 1


def primes_for(double bits, int width=62):
    """Distinct primes just below 2**width, for a width of at least 32, with a product above 2**bits."""
    return _primes(width, prime_count(bits, width))


def combine(residues, primes):
    """The least non-negative integer with these residues."""
    value, product = gmpy2.mpz(0), gmpy2.mpz(1)
    for residue, prime in zip(residues, primes):
        value += product * ((residue - value % prime) * gmpy2.invert(product % prime, prime) % prime)
        product *= prime
        PyErr_CheckSignals()
    return value


@cython.final
cdef class _Job:
    cdef count_job job
    cdef uint64_t[:, ::1] numbers
    cdef object check
    cdef object error

    def __init__(self, primes, check):
        self.numbers = np.array([primes, primes], dtype=np.uint64)
        self.check = check
        self.job.lanes = len(primes)
        self.job.primes = &self.numbers[0, 0]
        self.job.residues = &self.numbers[1, 0]
        self.job.cancel = _cancelled
        self.job.cancel_state = <void *>self
        self.job.next_poll = 1e6

    cdef object result(self, count_status status):
        """The residues, or None if the kernel met a limit."""
        if status == COUNT_CANCELLED:
            raise self.error
        if status == COUNT_NO_MEMORY:
            raise MemoryError
        if status == COUNT_TOO_LARGE:
            return None
        return [self.numbers[1, lane] for lane in range(self.job.lanes)]


cdef int _cancelled(void *state) noexcept nogil:
    with gil:
        try:
            PyErr_CheckSignals()
            if (<_Job>state).check is not None:
                (<_Job>state).check()
        except BaseException as error:
            (<_Job>state).error = error
            return 1
    return 0


def dense_residues(
    const int64_t[::1] rows, const int64_t[::1] cols, const int64_t[:, :, ::1] cells, int64_t depth, primes,
    check
):
    """`cells[j, i]` is the step and the cap of the cell in row i and column j."""
    cdef _Job job = _Job(primes, check)
    cdef count_status status
    with nogil:
        status = count_dense(
            &job.job, <int>rows.shape[0], <int>cols.shape[0], &rows[0], &cols[0],
            <const count_cell *>&cells[0, 0, 0], depth
        )
    return job.result(status)


def sorted_residues(
    const int64_t[::1] ends, const int64_t[::1] tallies, const int64_t[::1] cols,
    const int64_t[:, :, ::1] cells, primes, check
):
    """`cells[j, g]` is the step and the cap of the cells of class g in column j."""
    cdef _Job job = _Job(primes, check)
    cdef count_status status
    with nogil:
        status = count_sorted(
            &job.job, <int>ends.shape[0], &ends[0], &tallies[0], cols.shape[0], &cols[0],
            <const count_cell *>&cells[0, 0, 0]
        )
    return job.result(status)


def binary_residues(
    const int64_t[::1] tallies, const int64_t[::1] cols, double max_work, double max_memory, primes, check
):
    """None if the work or the memory would pass its limit."""
    cdef _Job job = _Job(primes, check)
    cdef count_status status
    with nogil:
        status = count_binary(
            &job.job, <int>tallies.shape[0], &tallies[0], cols.shape[0], &cols[0], max_work, max_memory
        )
    return job.result(status)


@cython.final
cdef class Network:
    """A simple transportation polytope. `sizes` lists its margins and then its caps, as Python integers.

    The rows of `flags` are the arrays `capped`, `even` and `start` of count.h.
    """

    cdef count_network network
    cdef object owners

    def __init__(self, int rows, const int64_t[:, ::1] ends, sizes, const uint8_t[:, ::1] flags):
        cdef int limbs = (sum(sizes).bit_length() + 64) // 64
        packed = b"".join([size.to_bytes(8 * limbs, "little") for size in sizes])
        cdef const uint64_t[::1] words = np.frombuffer(packed, "<u8").astype(np.uint64)
        self.owners = ends, words, flags
        self.network.rows = rows
        self.network.edges = <int>ends.shape[0]
        self.network.nodes = len(sizes) - self.network.edges
        self.network.limbs = limbs
        self.network.ends = &ends[0, 0]
        self.network.sizes = &words[0]
        self.network.capped = &flags[0, 0]
        self.network.even = &flags[1, 0]
        self.network.start = &flags[2, 0]

    def vertex_share(self, int trials):
        """An estimate of the number of vertices over that of spanning trees; 0 if no trial met a vertex."""
        cdef double share = 0
        cdef count_status status
        with nogil:
            status = count_vertex_share(&self.network, trials, &share)
        if status != COUNT_DONE:
            raise MemoryError
        return share

    def residues(self, sizes, bint volume, uint64_t max_vertices, primes, check):
        """The vertex formula at the unperturbed `sizes`, or None if there are too many vertices."""
        cdef _Job job = _Job(primes, check)
        cdef const uint64_t[:, ::1] reduced = np.array(
            [[size % prime for size in sizes] for prime in (*primes, 2)], dtype=np.uint64
        )
        cdef count_status status = COUNT_UNLUCKY
        cdef uint64_t seed = 0
        with nogil:
            while status == COUNT_UNLUCKY:
                status = count_vertices(&job.job, &self.network, &reduced[0, 0], volume, seed, max_vertices)
                seed += 1
        return job.result(status)


def is_below(part, whole, BitSource source):
    """True with probability exactly part / whole, for 0 <= part <= whole.

    The bits of a uniform number are drawn until one differs from the ratio's: two on average, and none if the
    ratio is 0 or 1.
    """
    cdef bint leading
    if part == whole:
        return True
    rest = gmpy2.mpz(part)
    while rest:
        rest = rest << 1
        leading = rest >= whole
        if leading:
            rest = rest - whole
        if ct_bit(&source.random) != leading:
            return leading
    return False

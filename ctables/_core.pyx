"""Binds the C library: the random-bit source and the sampling kernels."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint64_t

from concurrent.futures import CancelledError

import numpy as np


@cython.final
cdef class BitSource:
    """Stream number `stream` of a 256-bit key. `stop` is an event that cancels the work, or None."""

    def __init__(self, key, uint64_t stream, stop=None):
        cdef uint64_t words[4]
        words[0], words[1], words[2], words[3] = key
        ct_random_seed(&self.random, words, stream)
        self.stop = stop

    cpdef int check(self) except -1:
        """Raise if Ctrl-C was pressed, or if the work is no longer wanted."""
        PyErr_CheckSignals()
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        return 0

    @property
    def bits(self):
        """How many bits it has handed out."""
        return self.random.bits

    def charge(self, uint64_t bits):
        """Count bits that were drawn from `generator()`."""
        self.random.bits += bits

    def bit(self):
        return ct_bit(&self.random)

    def below(self, uint64_t bound):
        """A uniform integer in [0, bound)."""
        if bound == 0:
            raise ValueError("bound must be positive")
        return ct_below(&self.random, bound)

    def uniform(self):
        return ct_uniform(&self.random)

    def generator(self):
        """A NumPy generator seeded from this stream, for SciPy's distributions."""
        return np.random.default_rng([ct_word(&self.random) for _ in range(4)])


class Kernel:
    pass

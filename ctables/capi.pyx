"""Lets other Cython extensions draw tables without the GIL. See capi.pxd."""

cimport cython
from libc.stdint cimport int64_t

from ._core cimport BitSource, Kernel

from ._sampling.methods.compiled import Compiled
from ._sampling.sampler import Sampler
from ._base.streams import draw_key


@cython.final
@cython.internal
cdef class State:
    """Kept out of capi.pxd, so that it can change without breaking compiled users."""

    cdef Kernel kernel
    cdef BitSource source


@cython.auto_pickle(False)
cdef class Stream:
    """A random stream of the tables of `sampler`. `rng` is whatever `numpy.random.default_rng` takes."""

    def __cinit__(self, sampler, rng=None):
        cdef State state = State()
        if not isinstance(sampler, Sampler):
            raise TypeError(f"sampler must be a ctables.Sampler, not {sampler!r}")
        if type(sampler._drawer.method).fill is not Compiled.fill:
            raise ValueError(f"a Stream needs integer tables from a compiled method, but has {sampler!r}")
        state.kernel = sampler._drawer.method.plain
        state.source = BitSource(draw_key(rng), 0)
        self.m, self.n = sampler._drawer.problem.shape
        self._private = state

    cdef int draw(self, size_t count, int64_t *out) except -1 nogil:
        return (<State>self._private).kernel.draw((<State>self._private).source, count, out)

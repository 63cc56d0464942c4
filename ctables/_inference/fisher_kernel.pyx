"""Binds the exact p-values of Fisher's test. The caller meets the preconditions in fisher.h."""

from libc.stdint cimport int64_t

from .._calls cimport begin_call, ctables_context, end_call
from .._core cimport BitSource


cdef extern from "extensions/fisher/fisher.h" nogil:
    enum:
        FISHER_MAX_CELLS
    ctypedef struct fisher_limits:
        double work
        size_t items
    double fisher_two_by_two(const int64_t *cells, int side)
    double fisher_network(ctables_context *context, int m, int n, const int64_t *table, fisher_limits limits)


MAX_CELLS = FISHER_MAX_CELLS


def two_by_two(const int64_t[:, ::1] table, int side):
    cdef double pvalue
    with nogil:
        pvalue = fisher_two_by_two(&table[0, 0], side)
    return pvalue


def network(const int64_t[:, ::1] table, double work, size_t items):
    """The two-sided p-value, or None if it would pass a limit."""
    cdef ctables_context context
    cdef double pvalue
    cdef fisher_limits limits = fisher_limits(work, items)
    call = begin_call(&context, BitSource((0, 0, 0, 0), 0, None))
    with nogil:
        pvalue = fisher_network(&context, <int>table.shape[0], <int>table.shape[1], &table[0, 0], limits)
    end_call(&context, call)
    return pvalue if pvalue >= 0 else None

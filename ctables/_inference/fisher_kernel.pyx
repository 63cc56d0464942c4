"""Binds the exact p-values of Fisher's test. The caller meets the preconditions in fisher.h."""

from libc.stdint cimport int64_t

from .._calls cimport begin_call, ctables_context, end_call
from .._core cimport BitSource

import numpy as np


cdef extern from "extensions/fisher/fisher.h" nogil:
    enum:
        FISHER_MAX_CELLS
    ctypedef struct fisher_limits:
        double work
        size_t items
    double fisher_log_pvalue(ctables_context *context, const int64_t *cells, int side)
    void fisher_odds_ratio(ctables_context *context, const int64_t *cells, int side, double *out)
    double fisher_network(ctables_context *context, int m, int n, const int64_t *table, fisher_limits limits)
    double fisher_wide_network(ctables_context *context, int m, int n, const int64_t *table,
                               fisher_limits limits)


MAX_CELLS = FISHER_MAX_CELLS


def two_by_two(const int64_t[:, ::1] tables, int side):
    """For each row of four cells: the log of the p-value, the odds ratio, and the ends of its interval."""
    cdef ctables_context context
    cdef double[:, ::1] out = np.empty((tables.shape[0], 4))
    cdef Py_ssize_t k
    call = begin_call(&context, BitSource((0, 0, 0, 0), 0, None))
    with nogil:
        for k in range(tables.shape[0]):
            out[k, 0] = fisher_log_pvalue(&context, &tables[k, 0], side)
            fisher_odds_ratio(&context, &tables[k, 0], side, &out[k, 1])
            if context.status:
                break
    end_call(&context, call)
    return out.base


def network(const int64_t[:, ::1] table, double work, size_t items, bint wide):
    cdef ctables_context context
    cdef double log_pvalue
    cdef fisher_limits limits = fisher_limits(work, items)
    cdef int m = <int>table.shape[0], n = <int>table.shape[1]
    call = begin_call(&context, BitSource((0, 0, 0, 0), 0, None))
    with nogil:
        log_pvalue = (fisher_wide_network if wide else fisher_network)(&context, m, n, &table[0, 0], limits)
    end_call(&context, call)
    return log_pvalue

"""Binds what the null tables of a test need beyond a sampler: the chain, and the weight of a given table."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from .._calls cimport begin_call, ctables_context, end_call
from .._core cimport BitSource, Kernel

import numpy as np


cdef extern from "chain/chain.h" nogil:
    enum:
        CTABLES_HYPERGEOMETRIC
    ctypedef struct ctables_options:
        int law
        const int64_t *lower
        const int64_t *upper
        int64_t scalar_lower, scalar_upper
        int has_scalar_upper, zero_diagonal, symmetric
    ctypedef struct ct_request:
        size_t m, n
        const int64_t *rows
        const int64_t *cols
        ctables_options options
    ctypedef struct ct_compressed:
        int64_t *starts
        int32_t *columns
        int64_t *values
    ctypedef struct ct_chain_costs:
        size_t entries
        double round
    ct_chain_costs ct_chain_forecast(const ct_request *request)
    void ct_chain_run(ctables_context *context, const ct_request *request, size_t rounds, ct_compressed start,
                      size_t count, ct_compressed out)


cdef extern from "sampler/weigh_table.h" nogil:
    double ct_weigh_table(const void *sampler, ctables_context *context, const int64_t *starts,
                          const int32_t *columns, const int64_t *values)


cdef ct_compressed compressed(int64_t[::1] starts, int32_t[::1] columns, int64_t[::1] values) except *:
    return ct_compressed(&starts[0], &columns[0], &values[0])


cdef const int64_t *first_of(const int64_t[::1] array) except NULL:
    return &array[0]


cdef ct_request request_of(problem) except *:
    cdef ct_request request
    memset(&request, 0, sizeof(request))
    request.m, request.n = problem.shape
    request.rows, request.cols = first_of(problem.rows), first_of(problem.cols)
    if problem.law == "hypergeometric":
        request.options.law = CTABLES_HYPERGEOMETRIC
    lower, upper = problem.bounds.lower, problem.bounds.upper
    if lower is not None and lower.ndim:
        request.options.lower = first_cell(lower)
    elif lower is not None:
        request.options.scalar_lower = int(lower)
    if upper is not None and upper.ndim:
        request.options.upper = first_cell(upper)
    elif upper is not None:
        request.options.scalar_upper, request.options.has_scalar_upper = int(upper), True
    request.options.zero_diagonal = problem.bounds.zero_diagonal
    request.options.symmetric = problem.symmetric
    return request


cdef const int64_t *first_cell(const int64_t[:, ::1] array) except NULL:
    return &array[0, 0]


def forecast(problem):
    """The most entries of a table, and the nominal nanoseconds of a round."""
    cdef ct_request request = request_of(problem)
    cdef ct_chain_costs costs = ct_chain_forecast(&request)
    return costs.entries, costs.round


def advance(problem, size_t rounds, table, size_t count, size_t room, BitSource source):
    """The starts, columns and values of the `count` tables after `table`, which is not all zeros.

    A table has at most `room` entries.
    """
    cdef ctables_context context
    cdef ct_request request = request_of(problem)
    starts = np.empty(count * request.m + 1, np.int64)
    columns, values = np.empty(count * room, np.int32), np.empty(count * room, np.int64)
    cdef ct_compressed start = compressed(table.starts, table.columns, table.values)
    cdef ct_compressed out = compressed(starts, columns, values)
    call = begin_call(&context, source)
    with nogil:
        ct_chain_run(&context, &request, rounds, start, count, out)
    end_call(&context, call)
    used = starts[count * request.m]
    return starts, columns[:used], values[:used]


def log_weight(Kernel kernel not None, table, BitSource source):
    """What a weighted draw of `table` reports, or NaN. It is one of the kernel's, and not all zeros."""
    cdef ctables_context context
    cdef ct_compressed cells = compressed(table.starts, table.columns, table.values)
    cdef double result
    call = begin_call(&context, source)
    with nogil:
        result = ct_weigh_table(kernel.sampler, &context, cells.starts, cells.columns, cells.values)
    end_call(&context, call)
    return result

"""Binds the loops of the built-in statistics. Arguments are as extensions/statistics/statistics.h says."""

from libc.stdint cimport int32_t, int64_t

from .._calls cimport begin_call, ctables_context, end_call
from .._core cimport BitSource

from contextvars import ContextVar

import numpy as np


cdef extern from "extensions/statistics/statistics.h" nogil:
    ctypedef struct ct_stack:
        size_t count, m, n
        const int64_t *starts
        const int32_t *columns
        const int64_t *whole
        const double *real
    ctypedef struct ct_line_numbers:
        size_t strata
        const double *rows
        const double *cols
    ctypedef enum ct_divergence:
        CT_PEARSON, CT_DEVIANCE, CT_FACTORIAL
    ctypedef struct ct_tails:
        double centre, low, high, seen, sum, squares, at_least, at_most
    double ct_stirling_rest(double x)
    void ct_sum_divergence(const ct_stack *stack, ct_divergence kind, ct_line_numbers margins,
                           const double *totals, double *out)
    void ct_sum_terms(const ct_stack *stack, const double *terms, double *out)
    void ct_sum_bilinear(const ct_stack *stack, ct_line_numbers factors, double *out)
    void ct_squared_overlaps(ctables_context *context, const ct_stack *stack, int transposed, int by_bits,
                             double *out)
    void ct_nested_overlaps(ctables_context *context, const ct_stack *stack, size_t strata,
                            const int64_t *orders, double *out)
    void ct_triangles(ctables_context *context, const ct_stack *stack, const int32_t *ranks, int symmetric,
                      double *out)
    void ct_reciprocity(ctables_context *context, const ct_stack *stack, double *out)
    double ct_add_to_tails(const ct_stack *stack, const double *weights, double total, int moments,
                           ct_tails *tails)


PEARSON, DEVIANCE, FACTORIAL = CT_PEARSON, CT_DEVIANCE, CT_FACTORIAL
TAILS = np.dtype([(name, float) for name in "centre low high seen sum squares at_least at_most".split()])
STOP = ContextVar("stop", default=None)  # the event of the task that is being run, as in `ordered_map`


def source():
    """Its `check` raises once the task's result is no longer wanted."""
    return BitSource((0, 0, 0, 0), 0, STOP.get())


cdef ct_stack stack_of(tables) except *:
    """Points into a SparseStack or a contiguous array, which the caller keeps alive. Neither is empty."""
    cdef ct_stack stack = ct_stack(tables.shape[0], tables.shape[1], tables.shape[2], NULL, NULL, NULL, NULL)
    cdef const int64_t[::1] starts, whole
    cdef const int32_t[::1] columns
    cdef const double[::1] real
    if isinstance(tables, np.ndarray):
        if not tables.flags.c_contiguous:
            raise ValueError("expected a contiguous stack")
        values = tables.reshape(-1)
    else:
        starts, columns, values = tables.starts, tables.columns, tables.values
        stack.starts = &starts[0]
        if not len(values):
            return stack
        stack.columns = &columns[0]
    if values.dtype.kind == "f":
        real = values
        stack.real = &real[0]
    else:
        whole = values
        stack.whole = &whole[0]
    return stack


cdef ct_line_numbers numbers_of(const double[:, ::1] rows, const double[:, ::1] cols) except *:
    return ct_line_numbers(rows.shape[0], &rows[0, 0], &cols[0, 0])


def stirling_rest(double x):
    return ct_stirling_rest(x)


def divergence(tables, ct_divergence kind, rows, cols, const double[::1] totals):
    cdef ct_stack stack = stack_of(tables)
    cdef ct_line_numbers margins = numbers_of(rows, cols)
    cdef double[::1] out = np.empty(stack.count)
    with nogil:
        ct_sum_divergence(&stack, kind, margins, &totals[0], &out[0])
    return out.base


def sum_terms(tables, const double[::1] terms):
    cdef ct_stack stack = stack_of(tables)
    cdef double[::1] out = np.empty(stack.count)
    with nogil:
        ct_sum_terms(&stack, &terms[0], &out[0])
    return out.base


def bilinear(tables, rows, cols):
    cdef ct_stack stack = stack_of(tables)
    cdef ct_line_numbers factors = numbers_of(rows, cols)
    cdef double[::1] out = np.empty(stack.count)
    with nogil:
        ct_sum_bilinear(&stack, factors, &out[0])
    return out.base


def squared_overlaps(tables, bint transposed, bint by_bits):
    cdef ctables_context context
    cdef ct_stack stack = stack_of(tables)
    cdef double[::1] out = np.empty(stack.count)
    call = begin_call(&context, source())
    with nogil:
        ct_squared_overlaps(&context, &stack, transposed, by_bits, &out[0])
    end_call(&context, call)
    return out.base


def nested_overlaps(tables, const int64_t[:, ::1] orders):
    cdef ctables_context context
    cdef ct_stack stack = stack_of(tables)
    cdef double[::1] out = np.empty(stack.count)
    call = begin_call(&context, source())
    with nogil:
        ct_nested_overlaps(&context, &stack, orders.shape[0], &orders[0, 0], &out[0])
    end_call(&context, call)
    return out.base


def triangles(tables, const int32_t[::1] ranks, bint symmetric):
    cdef ctables_context context
    cdef ct_stack stack = stack_of(tables)
    cdef double[::1] out = np.empty(stack.count)
    call = begin_call(&context, source())
    with nogil:
        ct_triangles(&context, &stack, &ranks[0], symmetric, &out[0])
    end_call(&context, call)
    return out.base


def reciprocity(tables):
    cdef ctables_context context
    cdef ct_stack stack = stack_of(tables)
    cdef double[::1] out = np.empty(stack.count)
    call = begin_call(&context, source())
    with nogil:
        ct_reciprocity(&context, &stack, &out[0])
    end_call(&context, call)
    return out.base


def add_to_tails(arrays, const double[::1] weights, double total, bint moments, ct_tails[::1] tails):
    cdef ct_stack stack = stack_of(arrays)
    if <size_t>weights.shape[0] != stack.count or <size_t>tails.shape[0] != stack.m * stack.n:
        raise ValueError("expected a weight for each array, and tails for each entry")
    with nogil:
        total = ct_add_to_tails(&stack, &weights[0], total, moments, &tails[0])
    return total

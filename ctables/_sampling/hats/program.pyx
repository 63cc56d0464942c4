"""Binds the kernel of Algorithms 7, 8 and 9. The records are those of src/extensions/cellwise/cellwise.h."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from ..._calls cimport begin_call, ctables_context, end_call
from ..._core cimport BitSource

import numpy as np


cdef extern from "extensions/cellwise/cellwise.h" nogil:
    enum:
        CT_HALVES, CT_ANY_PIVOT, CT_FREE, CT_FORCED
    ctypedef struct ct_piece:
        double low, high, top, slope, drop, cumulative
    ctypedef struct ct_step:
        int64_t density, row, col, rest, line
        double ceiling, lean, anchor, share, threshold
    ctypedef struct ct_group:
        int64_t kind, length
    ctypedef struct ct_plan:
        const ct_piece *pieces
        const int64_t *starts
        const int64_t *guide
        const ct_step *steps
        const ct_group *groups
        const double *totals
        size_t group_count, line_count
        uint64_t max_attempts, max_tries
        int discrete
    void ct_fill_guide(const ct_piece *pieces, const int64_t *starts, size_t densities, int64_t *guide)
    int ct_run_plan(const ct_plan *plan, ctables_context *context, double *left, double *values,
                    double *log_densities)


HALVES, ANY_PIVOT, FREE, FORCED = CT_HALVES, CT_ANY_PIVOT, CT_FREE, CT_FORCED
PIECE = np.dtype([(name, np.float64) for name in ("low", "high", "top", "slope", "drop", "cumulative")])
STEP = np.dtype(
    [(name, np.int64) for name in ("density", "row", "col", "rest", "line")]
    + [(name, np.float64) for name in ("ceiling", "lean", "anchor", "share", "threshold")]
)


@cython.final
cdef class Program:
    """A plan that threads can share. It keeps its arrays, which must not change."""

    cdef ct_plan plan
    cdef tuple arrays

    def __init__(
        self, ct_piece[::1] pieces, int64_t[::1] starts, ct_step[::1] steps, int64_t[:, ::1] groups,
        double[::1] totals, bint discrete, uint64_t max_attempts, uint64_t max_tries
    ):
        cdef int64_t[::1] guide = np.empty(pieces.shape[0], np.int64)
        ct_fill_guide(&pieces[0], &starts[0], starts.shape[0] - 1, &guide[0])
        self.arrays = (pieces, starts, guide, steps, groups, totals)
        self.plan = ct_plan(
            &pieces[0], &starts[0], &guide[0], &steps[0], <ct_group *>&groups[0, 0], &totals[0],
            groups.shape[0], totals.shape[0], max_attempts, max_tries, discrete,
        )

    def run(self, double[:, ::1] values, double[:, ::1] log_densities, BitSource source):
        """Fills one row of each array for each draw. Returns the attempts, or None at a limit."""
        cdef ctables_context context
        cdef double[::1] left = np.empty(self.plan.line_count)
        cdef Py_ssize_t k = 0
        call = begin_call(&context, source)
        with nogil:
            while k < values.shape[0] and ct_run_plan(
                &self.plan, &context, &left[0], &values[k, 0], &log_densities[k, 0]
            ):
                k += 1
        end_call(&context, call)
        return context.attempts if k == values.shape[0] else None

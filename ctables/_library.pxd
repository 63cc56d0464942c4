# Private: raw declarations of the C library, for _core.pyx.
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from ._core cimport ct_random, ctables_sampler


cdef extern from "sampler/sampler.h" nogil:
    ctypedef enum ctables_status:
        CTABLES_OK
        CTABLES_INVALID
        CTABLES_INFEASIBLE
        CTABLES_BUDGET
        CTABLES_NO_MEMORY
        CTABLES_CANCELLED

    ctypedef enum ctables_law:
        CTABLES_HYPERGEOMETRIC

    enum:
        CT_USE_AUTO, CT_USE_WEIGHTS, CT_MORE_MEMORY, CT_MORE_ATTEMPTS, CT_MERGE_LINES, CT_LARGER_UNITS

    ctypedef struct ct_remedies:
        unsigned kinds
        double memory, attempts

    ctypedef struct ctables_context:
        ct_random random
        int (*cancel)(void *) noexcept nogil
        void *cancel_state
        double excess
        uint64_t attempts, refinements, aliases
        ctables_status status
        char message[480]
        size_t cause_length
        ct_remedies remedies

    ctypedef struct ct_tuning:
        int nested, orientation
        double period_sigmas, class_width
        int64_t grid
        int peeled, low_first, pooled
        double window_tail, ceiling
        int general, order, bound, closing, pooling

    ctypedef enum ct_goal:
        CT_EXACT_TABLES, CT_WEIGHTED_TABLES

    ctypedef struct ctables_options:
        ctables_law law
        const int64_t *lower
        const int64_t *upper
        int64_t scalar_lower, scalar_upper
        int has_scalar_upper, zero_diagonal, symmetric, inexact
        const char *method
        uint64_t draws, max_attempts, max_memory
        const double *log_weights
        const int64_t *start
        const int64_t *length
        const double *log_means
        double unit
        ct_goal goal
        ct_tuning tuning

    ctypedef struct ct_method:
        const char *name
        double log_bound, log_attempts
        const void *draw
        int is_inexact

    ctypedef struct ct_view:
        int64_t *cells
        const size_t *row
        const size_t *col

    ctypedef struct ct_part:
        const size_t *row
        const size_t *col
        ct_method *method

    ctypedef struct ct_reduction:
        ct_part *parts
        size_t part_count

    ctypedef struct ct_assembly:
        ct_method base
        size_t m, n
        ct_reduction reduction
        double table_cost

    ctypedef struct ct_sampler_fields "ctables_sampler":
        ct_assembly *whole
        size_t max_entries

    ctypedef struct ct_output:
        int64_t *cells
        int64_t *starts
        int32_t *columns
        int64_t *values
        double *log_weights

    void ct_context_init(ctables_context *context, uint64_t seed)
    double ct_limit_work(ctables_context *context, double limit)
    ctables_status ctables_sampler_new(
        ctables_context *context,
        size_t m,
        const int64_t *rows,
        size_t n,
        const int64_t *cols,
        const ctables_options *options,
        ctables_sampler **sampler,
    )
    const char *ctables_sampler_warning(const ctables_sampler *sampler)
    void ctables_sampler_free(ctables_sampler *sampler)
    ctables_status ct_sampler_run(
        const ctables_sampler *sampler, ctables_context *context, size_t count, ct_output output
    )
    ctables_status ct_find_table(
        ctables_context *context,
        size_t m,
        const int64_t *rows,
        size_t n,
        const int64_t *cols,
        const ctables_options *options,
        int64_t *table,
        int64_t *blocks,
    )


cdef extern from "extensions/probes/probes.h" nogil:
    size_t ct_envelope_probe(
        const ct_method *method,
        ctables_context *context,
        ct_view view,
        size_t width,
        double *chances,
        int64_t *periods,
        int64_t *values,
        double *laws,
    )


cdef extern from "symmetric/symmetric.h" nogil:
    void ct_counted_total(ctables_context *context, const ct_assembly *whole, size_t limbs, uint32_t *total)
    double ct_counted_log_weight(const ct_assembly *whole, bint paired)


cdef extern from "binary/binary.h" nogil:
    size_t ct_binary_probe(
        const ct_method *method,
        ctables_context *context,
        ct_view view,
        size_t width,
        double *chances,
        int64_t *periods,
        int64_t *values,
        double *laws,
    )


cdef extern from "plan/near_exact.h" nogil:
    const char *ct_excess_warning(double excess, double tables)

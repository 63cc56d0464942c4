# Private: raw declarations of the C library, for _core.pyx.
from libc.stdint cimport int64_t, uint64_t

from ._core cimport ct_random, ctables_sampler


cdef extern from "sampler.h" nogil:
    ctypedef enum ctables_status:
        CTABLES_OK
        CTABLES_INVALID
        CTABLES_INFEASIBLE
        CTABLES_BUDGET
        CTABLES_NO_MEMORY
        CTABLES_CANCELLED

    ctypedef enum ctables_law:
        CTABLES_HYPERGEOMETRIC

    ctypedef struct ctables_context:
        ct_random random
        int (*cancel)(void *) noexcept nogil
        void *cancel_state
        uint64_t attempts, refinements, aliases
        ctables_status status
        char message[480]

    ctypedef struct ct_tuning:
        int steps, nested, orientation
        double period_sigmas, class_width
        int64_t grid
        int peeled, low_first

    ctypedef struct ctables_options:
        ctables_law law
        const int64_t *lower
        const int64_t *upper
        const char *method
        uint64_t draws, max_attempts, max_memory
        const double *log_weights
        const int64_t *start
        const int64_t *length
        double unit
        ct_tuning tuning

    ctypedef struct ct_method:
        pass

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

    ctypedef struct ct_sampler_fields "ctables_sampler":
        size_t m, n
        ct_reduction reduction
        const char *method
        double log_bound, log_attempts, table_cost

    void ct_context_init(ctables_context *context, uint64_t seed)
    ctables_status ctables_sampler_new(
        ctables_context *context,
        size_t m,
        const int64_t *rows,
        size_t n,
        const int64_t *cols,
        const ctables_options *options,
        ctables_sampler **sampler,
    )
    void ctables_sampler_free(ctables_sampler *sampler)
    ctables_status ctables_sampler_draw(
        const ctables_sampler *sampler, ctables_context *context, size_t count, int64_t *out
    )
    ctables_status ct_sampler_draw_weighted(
        const ctables_sampler *sampler,
        ctables_context *context,
        size_t count,
        int64_t *out,
        double *log_weights,
    )
    ctables_status ct_sampler_trials(
        const ctables_sampler *sampler, ctables_context *context, size_t count, double *log_weights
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


cdef extern from "envelope.h" nogil:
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

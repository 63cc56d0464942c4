/* The sampler's layout, and the calls that only the Python package uses. */
#ifndef CT_SAMPLER_H
#define CT_SAMPLER_H

#include "reduce.h"

struct ctables_sampler {
    size_t m, n;
    ct_reduction reduction;
    const char *method;
    size_t scratch_size;
    double log_bound;    /* of all parts together */
    double log_attempts; /* predicted for one attempt at all parts together */
    double table_cost;   /* predicted nominal nanoseconds */
    double memory;       /* bytes of set-up */
    char refusal[400];   /* why exact tables cost too much, or "" */
    int has_weights;     /* whether weighted tables are affordable even so */
    ct_arena arena;
};

/* A sampler for a request that is known to be well formed, or NULL. */
ctables_sampler *ct_sampler_build(ctables_context *context, const ct_request *request,
                                  const ct_budget *budget);

/* One attempt at each part. Returns whether that gave a table. */
int ct_sampler_attempt(const ctables_sampler *sampler, ctables_context *context, void *scratch,
                       int64_t *table);

/* Like ctables_sampler_draw, with one importance weight in (0, 1] for each table. */
ctables_status ct_sampler_draw_weighted(const ctables_sampler *sampler, ctables_context *context,
                                        size_t count, int64_t *out, double *log_weights);

/* The weights of `count` single attempts, 0 for one that fails. Their mean is the count of tables over U. */
ctables_status ct_sampler_trials(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                 double *log_weights);

/* Writes one table, and for each cell the number of its independent block, or -1 if it is forced. */
ctables_status ct_find_table(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                             const int64_t *cols, const ctables_options *options, int64_t *table,
                             int64_t *blocks);

#endif

/* The sampler's layout, and the calls that only the Python package uses. */
#ifndef CT_SAMPLER_H
#define CT_SAMPLER_H

#include "sparse.h"

struct ctables_sampler {
    ct_assembly *whole; /* its arena holds this struct too */
    size_t max_entries;
    ct_row_layout layout;
    char refusal[CT_CAUSE_SIZE]; /* why exact tables cost too much, or "" */
    ct_remedies remedies;
    int has_weights; /* whether weighted tables are affordable even so */
};

/* What a call draws. Tables go to `cells`, or to the next three as in ctables_sampler_draw_sparse, and are
 * exact unless there are `log_weights`, each in (0, 1]. With weights alone, each is of a single attempt, and
 * is 0 if that fails: their mean is the count of tables over U. */
typedef struct {
    int64_t *cells;
    int64_t *starts;
    int32_t *columns;
    int64_t *values;
    double *log_weights;
} ct_output;

ctables_status ct_sampler_run(const ctables_sampler *sampler, ctables_context *context, size_t count,
                              ct_output output);

/* Writes one table, and for each cell the number of its independent block, or -1 if it is forced. */
ctables_status ct_find_table(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                             const int64_t *cols, const ctables_options *options, int64_t *table,
                             int64_t *blocks);

#endif

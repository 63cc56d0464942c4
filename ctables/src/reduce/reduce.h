/* Splits a request into fixed cells and independent problems, in the form that the methods expect. */
#ifndef CT_REDUCE_H
#define CT_REDUCE_H

#include "method.h"
#include "request.h"

typedef struct {
    ct_problem problem;
    const size_t *row, *col; /* as in ct_view */
    ct_method *method;
    uint64_t max_attempts;
} ct_part;

typedef struct {
    size_t at;
    int64_t value;
} ct_entry;

/* A table is the sum of its parts, negated if `complemented`, plus the fixed cells. */
typedef struct {
    ct_part *parts;
    size_t part_count;
    ct_entry *fixed;
    size_t fixed_count;
    int complemented;
} ct_reduction;

/* Two-row problems of more columns than this keep their order when only the linear method will see them,
 * so that it writes its output in sequence. */
#define CT_LONG_TWO_ROW 512

/* Returns 0 on failure. An unbounded hypergeometric problem comes back with no log_weights. */
int ct_reduce(ctables_context *context, ct_arena *arena, const ct_request *request, const ct_budget *budget,
              ct_reduction *reduction);

#endif

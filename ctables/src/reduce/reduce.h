/* Splits a request into fixed cells and independent problems, in the form that the methods expect. */
#ifndef CT_REDUCE_H
#define CT_REDUCE_H

#include "../base/method.h"
#include "../base/request.h"

typedef struct {
    ct_problem problem;
    const size_t *row, *col; /* as in ct_view */
    int complemented;        /* whether its cells are gaps, to be taken from the fixed ones */
    int is_sorted;           /* whether its sums rise, as all methods but "two_row_linear" need */
    ct_method *method;
    uint64_t max_attempts;
} ct_part;

/* A table is the sum of its parts and its fixed cells. */
typedef struct {
    ct_part *parts;
    size_t part_count;
    ct_list fixed;
    size_t fixed_capacity;
} ct_reduction;

/* Returns 0 on failure. A hypergeometric problem has no log_weights. */
int ct_reduce(ctables_context *context, ct_arena *arena, const ct_request *request, const ct_budget *budget,
              ct_reduction *reduction);

/* Fails unless a table exists. */
int ct_check_feasible(ctables_context *context, const ct_request *request, const ct_budget *budget);

/* ---- What the ways to reduce share ---- */

#define CT_FREE_MEMORY 64e6 /* bytes that a reduction may always take */

CT_INLINE int ct_is_uniform(const ct_request *request)
{
    return request->options.law == CTABLES_UNIFORM && !request->options.log_weights &&
           !request->options.log_means;
}

void ct_reduce_plain(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                     const ct_request *request, const ct_budget *budget, ct_reduction *reduction);

/* Makes a part of these lines, each given as its offset in the table and its sum. */
void ct_make_part(ctables_context *context, ct_arena *arena, const ct_request *request, ct_entry *rows,
                  size_t m, ct_entry *cols, size_t n, ct_part *part);

void ct_fix(ctables_context *context, ct_arena *arena, ct_reduction *reduction, size_t at, int64_t value);

/* Like ct_afford, but a small reduction is allowed under any limit. */
int ct_afford_reduction(ctables_context *context, const ct_budget *budget, double bytes);

#endif

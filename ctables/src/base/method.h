/* The one shape that every compiled method has. */
#ifndef CT_METHOD_H
#define CT_METHOD_H

#include "request.h"

/* A problem as the methods see it: m, n >= 2, sums positive and in increasing order, no lower bounds, no
 * forced lines, and at least one table. Per-cell arrays are m by n, row-major. */
typedef struct {
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t total;
    const int64_t *upper;             /* NULL if no bound restricts a cell; a forced cell has 0 */
    const double *const *log_weights; /* NULL for the uniform law; else each cell's, for 0 .. upper */
    const int64_t *reach; /* NULL; or the margins are only typical, and row i may sum to this much */
} ct_problem;

/* Where a table goes: cell (i, j) is cells[row[i] + col[j]]. Swapping row and col transposes it. */
typedef struct {
    int64_t *cells;
    const size_t *row, *col;
} ct_view;

typedef struct {
    double draws;      /* how many tables the set-up is for */
    double max_memory; /* bytes */
    ct_tuning tuning;
} ct_budget;

/* The first member of every method's own struct, which lives in `arena`. A constructor returns NULL and
 * leaves an error in the context if it fails. It may keep pointers into the problem's arrays, but not to
 * the problem itself. */
typedef struct ct_method ct_method;
struct ct_method {
    const char *name;

    /* Makes attempts until one gives a table or `limit` have failed, and adds them to context->attempts.
     * Returns 1 with the table added to `view`, or 0 with `view` untouched; its cells start at zero.
     * It reports its work to ct_spend, and returns 0 when that does. */
    int (*draw)(const ct_method *self, ctables_context *context, void *scratch, ct_view view, uint64_t limit);

    void (*release)(ct_method *self); /* frees what is not in the arena; may be NULL */

    size_t scratch_size; /* bytes; zeroed once, then kept from one table to the next */
    double log_bound;    /* log U: an attempt gives table x with probability weight(x) / U */
    double attempt_cost; /* nominal nanoseconds */
    double log_attempts; /* expected for one table, as far as it is known */
    double memory;       /* bytes of set-up, where they are worth counting */
    int is_guess;        /* whether log_attempts comes from a formula that can be far off */
    int has_weights;     /* whether it honours context->weighted */
    ct_arena arena;
};

/* A zeroed method struct of `size` bytes, with its name and its draw function. */
void *ct_method_new(ctables_context *context, size_t size, const char *name,
                    int (*draw)(const ct_method *, ctables_context *, void *, ct_view, uint64_t));

/* The method itself, which may be NULL; or NULL (and the method is freed) if the context holds an error. */
ct_method *ct_method_finish(ctables_context *context, ct_method *method);

void ct_method_free(ct_method *method);

/* Fails with CTABLES_BUDGET if a set-up of `bytes` is not allowed. Returns whether it is. */
int ct_afford(ctables_context *context, const ct_budget *budget, const char *what, double bytes);

/* The bound on cell (i, j) of the problem, or of its transpose. */
CT_INLINE int64_t ct_upper(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    if (!problem->upper)
        return CTABLES_NO_BOUND;
    return problem->upper[transposed ? j * problem->n + i : i * problem->n + j];
}

CT_INLINE const double *ct_log_weights(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    if (!problem->log_weights)
        return NULL;
    return problem->log_weights[transposed ? j * problem->n + i : i * problem->n + j];
}

CT_INLINE ct_view ct_view_transposed(ct_view view, int transposed)
{
    ct_view swapped = {view.cells, view.col, view.row};
    return transposed ? swapped : view;
}

#endif

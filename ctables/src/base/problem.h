/* A problem as the methods see it. */
#ifndef CT_PROBLEM_H
#define CT_PROBLEM_H

#include "context.h"

#define CT_NO_HOLE SIZE_MAX

/* m, n >= 2, sums positive and in increasing order, no lower bounds, no forced lines, and at least one table.
 * Per-cell arrays are m by n, row-major. Bounds are plain (a cap, holes or both), or else in `upper`. */
typedef struct {
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t total;
    int64_t cap;        /* the bound on every cell; 0 if there is none */
    const size_t *hole; /* NULL; or the column of each row's structural zero, if any: at most one a column */
    const int64_t *upper;             /* NULL; or the bound on each cell, which is 0 for a forced one */
    const double *const *log_weights; /* NULL for the uniform law; else each cell's, for 0 .. upper */
    const int64_t *shift; /* under the hypergeometric law: NULL, or what each cell holds besides its value */
    const double *log_means; /* NULL; or each cell is Poisson with this log mean, and has no other bound */
    int symmetric; /* whether cell (j, i) equals cell (i, j). Then cols is rows, and holes are on the diagonal
                    */
} ct_problem;

CT_INLINE int ct_is_bounded(const ct_problem *problem)
{
    return problem->cap || problem->hole || problem->upper;
}

/* The bound on cell (i, j) of the problem, or of its transpose. */
CT_INLINE int64_t ct_upper(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    size_t row = transposed ? j : i, col = transposed ? i : j;
    if (problem->upper)
        return problem->upper[row * problem->n + col];
    if (problem->hole && problem->hole[row] == col)
        return 0;
    return problem->cap ? problem->cap : CTABLES_NO_BOUND;
}

CT_INLINE const double *ct_log_weights(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    if (!problem->log_weights)
        return NULL;
    return problem->log_weights[transposed ? j * problem->n + i : i * problem->n + j];
}

/* Whether every bound that binds is a structural zero. */
static inline int ct_has_only_zeros(const ct_problem *problem)
{
    for (size_t i = 0; problem->upper && i < problem->m; i++)
        for (size_t j = 0; j < problem->n; j++) {
            int64_t upper = ct_upper(problem, 0, i, j);
            if (upper > 0 && upper < CT_MIN(problem->rows[i], problem->cols[j]))
                return 0;
        }
    return !problem->cap;
}

/* Whether the bounds and the margins keep every cell at 0 or 1. */
static inline int ct_is_binary(const ct_problem *problem)
{
    if (!problem->upper)
        return problem->cap == 1 || CT_MIN(problem->rows[problem->m - 1], problem->cols[problem->n - 1]) == 1;
    for (size_t i = 0; i < problem->m; i++)
        for (size_t j = 0; problem->rows[i] > 1 && j < problem->n; j++)
            if (problem->cols[j] > 1 && ct_upper(problem, 0, i, j) > 1)
                return 0;
    return 1;
}

#endif

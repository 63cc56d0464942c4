/* The loops behind the built-in statistics, on stacks of dense or sparse tables. */
#ifndef CT_STATISTICS_H
#define CT_STATISTICS_H

#include "../../base/context.h"

/* `count` tables of m by n cells. Their rows are numbered through the whole stack, and a row is a run of
 * entries: all n cells if the stack is dense, or else those that are not zero. */
typedef struct {
    size_t count, m, n;
    const int64_t *starts;  /* of each row's entries, and then their end; NULL if dense */
    const int32_t *columns; /* of each entry; NULL if dense */
    const int64_t *whole;   /* the entries' values, or NULL if they are real */
    const double *real;
} ct_stack;

CT_INLINE size_t ct_row_start(const ct_stack *stack, size_t row)
{
    return stack->starts ? (size_t)stack->starts[row] : row * stack->n;
}

/* `start` is that of the entry's row. */
CT_INLINE size_t ct_entry_column(const ct_stack *stack, size_t start, size_t entry)
{
    return stack->starts ? (size_t)stack->columns[entry] : entry - start;
}

CT_INLINE double ct_entry_value(const ct_stack *stack, size_t entry)
{
    return stack->whole ? (double)stack->whole[entry] : stack->real[entry];
}

/* Of one table. */
CT_INLINE size_t ct_most_entries(const ct_stack *stack)
{
    size_t most = 0;
    for (size_t t = 0; t < stack->count; t++)
        most = CT_MAX(most, ct_row_start(stack, (t + 1) * stack->m) - ct_row_start(stack, t * stack->m));
    return most;
}

#define CT_WORD_BITS 64

CT_INLINE int64_t ct_count_bits(uint64_t word)
{
    word -= (word >> 1) & 0x5555555555555555u;
    word = (word & 0x3333333333333333u) + ((word >> 2) & 0x3333333333333333u);
    return (int64_t)((((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0fu) * 0x0101010101010101u) >> 56);
}

/* Numbers for the lines of each stratum: strata by m, and strata by n. Table t is of stratum t % strata. */
typedef struct {
    size_t strata;
    const double *rows, *cols;
} ct_line_numbers;

/* ---- sums.c: each function writes one number for each table ---- */

/* The term of a cell x whose expected count is e. */
typedef enum {
    CT_PEARSON,  /* (x - e)^2 / e */
    CT_DEVIANCE, /* x log(x / e) - (x - e), which stays accurate for huge x */
    CT_FACTORIAL /* that, plus ct_stirling_rest(x) */
} ct_divergence;

/* log x! - (x log x - x). */
double ct_stirling_rest(double x);

/* `totals` has one for each stratum. */
void ct_sum_divergence(const ct_stack *stack, ct_divergence kind, ct_line_numbers margins,
                       const double *totals, double *out);

/* The sum of terms[x], for whole cells that are all indices of `terms`. terms[0] is 0. */
void ct_sum_terms(const ct_stack *stack, const double *terms, double *out);

/* The sum of x_ij times the factors of row i and column j. */
void ct_sum_bilinear(const ct_stack *stack, ct_line_numbers factors, double *out);

/* ---- overlaps.c: likewise, for binary tables A ---- */

/* The sum of the squares of the entries of A A^T, which is also that of A^T A. It is found from the pairs of
 * rows, or of columns if `transposed`, and by sets of bits or else by lists. */
void ct_squared_overlaps(ctables_context *context, const ct_stack *stack, int transposed, int by_bits,
                         double *out);

/* Over the pairs of rows and the pairs of columns whose sums differ, the sum of the share of the smaller
 * line's ones that the larger has too. `orders` has, for each stratum, the m rows and then the n columns in
 * order of falling sums. */
void ct_nested_overlaps(ctables_context *context, const ct_stack *stack, size_t strata, const int64_t *orders,
                        double *out);

/* ---- networks.c: likewise, for square tables ---- */

/* The triples of lines in which each pair has a cell that is not zero, in either direction. `ranks` numbers
 * the lines from 0; any order is right, and falling sums are quick. */
void ct_triangles(ctables_context *context, const ct_stack *stack, const int32_t *ranks, int symmetric,
                  double *out);

/* The sum of min(x_ij, x_ji) over that of x_ij, off the diagonal; 0 if there is nothing there. */
void ct_reciprocity(ctables_context *context, const ct_stack *stack, double *out);

/* ---- tails.c ---- */

/* Weighted sums over the null values x of one entry of an array statistic. The zeros that a sparse stack
 * leaves out are not in them. */
typedef struct {
    double centre, low, high; /* given: values from low to high tie with the observed one */
    double seen;              /* of 1 */
    double sum, squares;      /* of x - centre, and of its square */
    double at_least, at_most; /* of x >= low, and of x <= high, less what a zero would add */
} ct_tails;

/* Adds each array of the stack to the m by n `tails`, and to their first three sums only if `moments`.
 * Returns `total` plus the weights, added in the order in which `seen` adds them. */
double ct_add_to_tails(const ct_stack *stack, const double *weights, double total, int moments,
                       ct_tails *tails);

#endif

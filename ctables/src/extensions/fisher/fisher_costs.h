/* The cost of a table as a sum over its cells, and bounds on the cost of the columns that are still to fill.
 *
 * A table's probability is proportional to 1 / prod x!. The cost of x in column k is log x! - x b_k, less a
 * constant: the terms in b_k have the same sum for every table, so a higher cost means a lower probability.
 *
 * A state is what is left of the row sums before some column, in ascending order. Its i-th entry, and the
 * cell that is taken from it, lie in the ranges that the i-th row of the table itself allows. Only those
 * ranges are tabulated, so a huge line beside small ones takes neither room nor precision. */
#ifndef CT_FISHER_COSTS_H
#define CT_FISHER_COSTS_H

#include "fisher.h"

typedef struct {
    int64_t least, most;     /* the range of the cell, x */
    int64_t low, high;       /* the range of what is left of its row, s, with this cell included */
    double *cost;            /* by x - least; convex */
    double *floor, *ceiling; /* by s - low: this row's terms in the bounds; the floor is convex */
} fisher_cell;

typedef struct {
    int m, n;
    int64_t *rows, *cols;
    int *next_larger;   /* for each column, the first with a larger sum, or n */
    fisher_cell *cells; /* column by column, with an empty column after the last */
    double tie;         /* rounding moves two equal costs apart by much less than this */
    double threshold;   /* a table is extreme if it costs at least this */
} fisher_costs;

typedef struct {
    double floor, ceiling;
} fisher_bounds;

/* Returns 0 if the ranges have more than `items` entries, or if the context holds an error. */
int fisher_tabulate(ctables_context *context, ct_arena *arena, fisher_costs *costs, int m, int n,
                    const int64_t *table, size_t items);

/* Bounds on the cost of the columns from k on. */
fisher_bounds fisher_bound(ctables_context *context, const fisher_costs *costs, int k, const int64_t *state);

CT_INLINE const fisher_cell *fisher_column(const fisher_costs *costs, int k)
{
    return costs->cells + (size_t)k * (size_t)costs->m;
}

CT_INLINE double fisher_cost(const fisher_cell *cell, int64_t x) { return cell->cost[x - cell->least]; }
CT_INLINE double fisher_floor(const fisher_cell *cell, int64_t s) { return cell->floor[s - cell->low]; }

#endif

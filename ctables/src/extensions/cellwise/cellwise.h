/* The inner loops of Algorithms 7, 8 and 9, for cells whose densities are piecewise exponential.
 * Python builds the densities and the plan; docs/proofs/laws.md has the method. Discrete values are whole
 * doubles.
 */
#ifndef CT_CELLWISE_H
#define CT_CELLWISE_H

#include "../../base/context.h"

typedef struct {
    double low, high;  /* both ends belong to the piece */
    double top, slope; /* the log density at its higher end, and its slope */
    double drop;       /* expm1(-|slope| width) */
    double cumulative; /* the mass up to here; 1 in a density's last piece */
} ct_piece;

/* One cell of the plan. A cell that takes a remainder x is kept with probability
 * exp(log density(x) + lean * (x - anchor) - ceiling). */
typedef struct {
    int64_t density, row, col; /* rows and columns are numbered together, as lines */
    int64_t rest; /* in a HALVES group: the density of the sum from here on if a stage ends here, or -1 */
    int64_t line; /* in a FORCED group: the line whose remainder it takes */
    double ceiling, lean, anchor;
    double share;     /* in an ANY_PIVOT group: the chance that the pivot is this cell or an earlier one */
    double threshold; /* and the value that it must then be the first to reach, in the direction `lean` */
} ct_step;

enum { CT_HALVES, CT_ANY_PIVOT, CT_FREE, CT_FORCED };

/* A run of steps. The first two kinds are a column given its sum, and retry on their own. */
typedef struct {
    int64_t kind, length;
} ct_group;

typedef struct {
    const ct_piece *pieces;
    const int64_t *starts; /* density d has the pieces from starts[d] to starts[d + 1] */
    const int64_t *guide;  /* where to start searching, for as many equal shares of the mass */
    const ct_step *steps;
    const ct_group *groups;
    const double *totals; /* of each line; an attempt ends early if a row's runs out */
    size_t group_count, line_count;
    uint64_t max_attempts, max_tries; /* for one table, and for one stage of a column */
    int discrete;
} ct_plan;

void ct_fill_guide(const ct_piece *pieces, const int64_t *starts, size_t densities, int64_t *guide);

/* Writes each step's value and its log density there. `left` is scratch for the lines.
 * Returns 0 if a limit was reached or the call was cancelled. */
int ct_run_plan(const ct_plan *plan, ctables_context *context, double *left, double *values,
                double *log_densities);

#endif

/* A rough picture of a uniform table, for planning: independent geometric cells with the right expected
 * margins. Lines of similar sums are lumped into bins, so it is quick at any size. */
#ifndef CT_MEAN_FIELD_H
#define CT_MEAN_FIELD_H

#include "../base/geometric.h"
#include "../base/problem.h"

typedef struct {
    size_t first;      /* its first line */
    double lines, sum; /* how many, and their mean sum */
    double tilt;       /* a cell's mass is in proportion to exp(-(the sum of its two tilts) x) */
} ct_bin;

/* Side 0 has the rows, and side 1 the columns. Bins come by rising sum, and all in one array. */
typedef struct {
    size_t bins[2];
    ct_bin *bin[2];
    const ct_problem *problem;
    int is_by_line; /* whether each line is a bin, so that each cell has its own bound. If not, only a cap
                       counts */
} ct_mean_field;

/* How many values a cell has, between a bin of this side and one across it; INFINITY if its sums limit it. */
CT_INLINE double ct_field_size(const ct_mean_field *field, int side, const ct_bin *bin, const ct_bin *across)
{
    int64_t cap = field->problem->cap ? field->problem->cap : CTABLES_NO_BOUND;
    cap = field->is_by_line ? ct_upper(field->problem, side, bin->first, across->first) : cap;
    return (double)cap < CT_MIN(bin->sum, across->sum) ? (double)cap + 1 : INFINITY;
}

#define CT_ROUGH_BINS 1.15
#define CT_FINE_BINS 1.002

/* The sums in a bin differ by at most the factor `ratio`. */
int ct_mean_field_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, double ratio,
                       ct_mean_field *field);

/* Moves the tilts on, as after a change to the bins' sums. */
int ct_mean_field_fit(ctables_context *context, ct_mean_field *field);

#define CT_LOSS_PER_SKEW 0.1 /* of a step that drops the phase, for each unit of its squared skewness */

/* The log of the attempts that an envelope loses to the skew of its steps, if those are the lines of `side`.
 * Only the bins from first[0] and first[1] on count. */
double ct_skew_loss(const ct_mean_field *field, int side, const size_t first[2]);

#endif

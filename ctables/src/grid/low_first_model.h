/* What the files of the low-first method share. Lines are numbered with the envelope's rows first, and each
 * side by rising sum, so that its light lines come before its heavy ones. */
#ifndef CT_LOW_FIRST_MODEL_H
#define CT_LOW_FIRST_MODEL_H

#include "light_line.h"
#include "light_table.h"
#include "low_first.h"

#define CT_LOW_PART_COST 6.0 /* nominal nanoseconds */

/* A light line has the cells in all the lines across it that are drawn later. Those are the last ones of
 * their side, from `across` on. */
typedef struct {
    size_t line, across;
    size_t at; /* of its cells, among all light ones */
    ct_line cells;
    int varies; /* whether earlier lines take some of its sum; if not, `draw` is prepared */
    ct_line_draw draw;
    double intercept; /* if so: log total(sum) <= intercept + slope * sum */
} ct_light_turn;

/* A low part has a mass in proportion to exp(-decay v). */
typedef struct {
    double decay;
    double peak; /* its largest mass, times the step; 0 for a structural zero */
} ct_low_law;

/* A heavy line, with the lines across it that are drawn later. The cell in the last of them is open, and is
 * its pivot. */
typedef struct {
    size_t line, count;
    const size_t *across;
} ct_low_turn;

typedef struct {
    ct_method base;
    size_t m, n;
    size_t light_m, light_n, heavy_m, heavy_n;
    int transposed;
    int64_t step, *sums;
    double *slopes;     /* for each line: of the log of its bound, in what the line has left */
    double *intercepts; /* for each heavy row: its log factor is at most intercept + slope * step * R */
    ct_light_turn *light_turns;
    ct_light_table table;   /* of the first turns */
    size_t light_cells;     /* of the others */
    ct_low_turn *low_turns; /* one for each heavy line but the last */
    ct_low_law *laws;       /* heavy_m by heavy_n */
    ct_method *inner;
} ct_low_first;

/* The place among the heavy cells of the one where two heavy lines cross. */
CT_INLINE size_t ct_heavy_cell(const ct_low_first *self, size_t a, size_t b)
{
    return (CT_MIN(a, b) - self->light_m) * self->heavy_n + (CT_MAX(a, b) - self->m - self->light_n);
}

/* NULL for a structural zero. */
CT_INLINE const ct_low_law *ct_law_at(const ct_low_first *self, const ct_low_turn *turn, size_t at)
{
    const ct_low_law *law = self->laws + ct_heavy_cell(self, turn->line, turn->across[at]);
    return law->peak > 0 ? law : NULL;
}

/* How far the log of the mass of v is below its peak. */
CT_INLINE double ct_low_drop(const ct_low_first *self, const ct_low_law *law, int64_t v)
{
    return law->decay * (double)(v - (law->decay < 0 ? self->step - 1 : 0));
}

CT_INLINE double ct_largest_drop(const ct_low_first *self, const ct_low_law *law)
{
    return ct_low_drop(self, law, law->decay < 0 ? 0 : self->step - 1);
}

/* A geometric cell of this decay for each step, split at the step. All in steps. */
typedef struct {
    double low_mean, low_variance, high_variance;
} ct_split_cell;

ct_split_cell ct_split_moments(double decay, double step);

/* The coarse problem of the heavy lines, whose arrays the caller fills, with its structural zeros. */
ct_problem ct_heavy_problem(ctables_context *context, ct_arena *arena, const ct_problem *problem,
                            const ct_low_plan *plan);

int ct_low_first_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit);
double ct_low_first_weigh(const ct_method *method, ctables_context *context, void *scratch,
                          const ct_list *table);
size_t ct_low_first_scratch(const ct_low_first *self);

#endif

/* What the files of the low-first method share. Lines are numbered with the envelope's rows first, and each
 * side by rising sum, so that its light lines come before its heavy ones. */
#ifndef CT_LOW_FIRST_MODEL_H
#define CT_LOW_FIRST_MODEL_H

#include "../envelope/envelope.h"
#include "../fit/mean_field.h"
#include "../methods/lines.h"
#include "light_line.h"
#include "light_table.h"
#include "low_first.h"

#define CT_LOW_PART_COST 6.0 /* nominal nanoseconds */

typedef struct {
    int64_t step;        /* 0 if there is no plan */
    size_t light[2];     /* how many of the smallest rows, and columns, stay off the grid */
    size_t tabulated[2]; /* how many of those go before all others, and share a table: of one side at most */
    int transposed;      /* whether the envelope steps over the rows */
    double loss;         /* predicted log of the attempts that all this adds */
    ct_forecast forecast;
} ct_low_plan;

/* The cheapest plan by ct_forecast_cost, among those with at most this set-up and this step. */
ct_low_plan ct_plan_low_first(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              double most_set_up, double most_step);

ct_method *ct_low_first_build(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              const ct_low_plan *plan);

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

/* A heavy cell is step * y + v - padding. Its low part v has a mass in proportion to exp(-decay v). */
typedef struct {
    double decay;
    double peak;     /* its largest mass, times the step */
    int64_t size;    /* its values: the step, or fewer if the cell has fewer; 1 for a structural zero */
    int64_t padding; /* makes a cap the last value of a step, for a cell that lies nearer to that than to 0 */
} ct_low_law;

/* A heavy line, with the lines across it that are drawn later. The cell in the last of them spans a step, and
 * is its pivot. */
typedef struct {
    size_t line, count;
    const size_t *across;
} ct_low_turn;

typedef struct {
    ct_method base;
    ct_problem problem;
    size_t m, n;
    size_t light_m, light_n, heavy_m, heavy_n;
    int transposed, has_caps;
    int64_t step, *sums; /* with the padding */
    double *slopes;      /* for each line: of the log of its bound, in what the line has left */
    double *intercepts;  /* for each heavy row: its log factor is at most intercept + slope * step * R */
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
    return law->size > 1 ? law : NULL;
}

/* How far the log of the mass of v is below its peak. */
CT_INLINE double ct_low_drop(const ct_low_law *law, int64_t v)
{
    return law->decay * (double)(v - (law->decay < 0 ? law->size - 1 : 0));
}

/* The most that it is so anywhere in a step. */
CT_INLINE double ct_largest_drop(const ct_low_first *self, const ct_low_law *law)
{
    return law->size < self->step ? INFINITY : fabs(law->decay) * (double)(self->step - 1);
}

/* The bound on cell (i, j), or CTABLES_NO_BOUND if the margins imply it. */
CT_INLINE int64_t ct_low_upper(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    return ct_crossing_upper(problem, transposed ? j : i, problem->m + (transposed ? i : j));
}

/* Likewise, where two lines cross. */
CT_INLINE int64_t ct_upper_between(const ct_low_first *self, size_t a, size_t b)
{
    return ct_low_upper(&self->problem, self->transposed, CT_MIN(a, b), CT_MAX(a, b) - self->m);
}

/* A geometric cell of this decay and size, split at the step. The results are in steps. */
typedef struct {
    double low_mean, low_variance, high_variance;
} ct_split_cell;

ct_split_cell ct_split_moments(double decay, double size, double step);

/* The coarse problem of the heavy lines, whose arrays the caller fills, with its bounds. */
ct_problem ct_heavy_problem(ctables_context *context, ct_arena *arena, const ct_problem *problem,
                            const ct_low_plan *plan);

typedef struct {
    ctables_context *context;
    ct_arena *arena; /* for what the set-up alone needs */
    ct_low_first *self;
    double *tilts;     /* by line, in the mean field */
    double *typical;   /* what each line has left at its turn; for a heavy one, after the low parts too */
    double *variances; /* of that */
    double *means;     /* of the cells of one line */
    double light_total[2];
} ct_low_builder;

/* Once the inner envelope is built for these typical rows, finds the slopes, the laws and log U. */
void ct_bound_low_first(ct_low_builder *build, const int64_t *typical_rows);

int ct_low_first_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit);
double ct_low_first_weigh(const ct_method *method, ctables_context *context, void *scratch,
                          const ct_list *table);
size_t ct_low_first_scratch(const ct_low_first *self);

#endif

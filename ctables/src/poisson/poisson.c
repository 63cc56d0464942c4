/* Sets up the envelope for Poisson cells. With g(s) = theta^s / s!, a cell is binomial; and since u is
 * exponential in s, g keeps that form from step to step. */
#include "poisson.h"

#include "../base/special.h"
#include "poisson_steps.h"

#define SCALING_TOLERANCE 0.02 /* in standard deviations of a column */
#define MOST_SCALINGS 5000
#define MOST_WORK 1e8 /* nominal nanoseconds, for the scaling and for the order each */
#define SCALING_COST 2.0
#define ORDERING_COST 3.0
#define CELL_COST 40.0
#define BISECTIONS 60

/* With V' = V + VARIANCE_FLOOR, the log of exp(-V) I_0(V) sqrt(2 pi V') is at most both MOST_EXCESS and
 * EXCESS_DECAY / V'. */
#define VARIANCE_FLOOR 0.16
#define MOST_EXCESS 0.28
#define EXCESS_DECAY 0.3
#define LARGE_MEAN 8 /* from which the second bound is used */

typedef struct {
    ctables_context *context;
    ct_poisson *self;
    const int64_t *cols;
    double *means;                 /* n by m, scaled to the margins */
    double *row_tilts, *col_tilts; /* the logs of that scaling */
    double *sums;                  /* one number for each row */
} builder;

/* Starts with a largest mean of 1 in every line, so that none underflows as a whole. */
static void take_means(builder *build, const double *log_means)
{
    const ct_poisson *self = build->self;
    size_t m = self->m, n = self->n, row_stride = self->transposed ? 1 : n,
           col_stride = self->transposed ? m : 1;
    for (size_t i = 0; i < m; i++) {
        double high = -INFINITY;
        for (size_t j = 0; j < n; j++)
            high = CT_MAX(high, log_means[i * row_stride + j * col_stride]);
        build->row_tilts[i] = -high;
    }
    for (size_t j = 0; j < n && ct_spend(build->context, CELL_COST * (double)m); j++) {
        double high = -INFINITY;
        for (size_t i = 0; i < m; i++)
            high = CT_MAX(high, log_means[i * row_stride + j * col_stride] + build->row_tilts[i]);
        build->col_tilts[j] = -high;
        for (size_t i = 0; i < m; i++)
            build->means[j * m + i] =
                exp(log_means[i * row_stride + j * col_stride] + build->row_tilts[i] - high);
    }
}

/* Scales the rows and then the columns to their sums. Returns the largest error that a column had. */
static double scale_once(builder *build)
{
    size_t m = build->self->m, n = build->self->n;
    double *factors = build->sums, error = 0;
    memset(factors, 0, m * sizeof *factors);
    for (size_t j = 0; j < n; j++)
        for (size_t i = 0; i < m; i++)
            factors[i] += build->means[j * m + i];
    for (size_t i = 0; i < m; i++) {
        factors[i] = (double)build->self->rows[i] / factors[i];
        build->row_tilts[i] += log(factors[i]);
    }
    for (size_t j = 0; j < n; j++) {
        double *column = build->means + j * m, sum = 0, wanted = (double)build->cols[j];
        for (size_t i = 0; i < m; i++)
            sum += column[i] * factors[i];
        double factor = wanted / sum;
        for (size_t i = 0; i < m; i++)
            column[i] *= factors[i] * factor;
        build->col_tilts[j] += log(factor);
        error = CT_MAX(error, fabs(sum - wanted) / sqrt(wanted));
    }
    return error;
}

static void scale_to_margins(builder *build)
{
    double cost = SCALING_COST * (double)(build->self->m * build->self->n);
    double rounds = CT_MIN(MOST_SCALINGS, 20 + MOST_WORK / cost);
    for (int round = 0; round < rounds && ct_spend(build->context, cost); round++)
        if (scale_once(build) < SCALING_TOLERANCE / (round + 1)) /* slow progress hides a larger error */
            break;
}

/* The variance of a column's sum, if the rows have the means `later` in the steps after it. */
static double column_variance(const double *column, const double *later, size_t m)
{
    double variance = 0;
    for (size_t i = 0; i < m; i++)
        variance += column[i] > 0 ? column[i] * later[i] / (column[i] + later[i]) : 0;
    return variance;
}

/* From the end, each step takes the column that keeps the most variance. Else they stay in order of size. */
static void order_columns(builder *build)
{
    size_t m = build->self->m, n = build->self->n;
    ct_poisson_step *steps = build->self->steps;
    double *later = build->sums, cost = ORDERING_COST * (double)(m * n) / 2;
    for (size_t j = 0; j < n; j++)
        steps[j].column = j;
    for (size_t i = 0; i < m; i++)
        later[i] = (double)build->self->rows[i] / (double)n; /* for the last step, an even spread counts */
    for (size_t j = n; cost * (double)n <= MOST_WORK && j-- > 0 && ct_spend(build->context, cost);) {
        size_t best = 0;
        double most = -1;
        for (size_t k = 0; k <= j; k++) {
            double variance = column_variance(build->means + steps[k].column * m, later, m);
            best = variance > most ? k : best;
            most = CT_MAX(most, variance);
        }
        size_t column = steps[best].column;
        steps[best].column = steps[j].column;
        steps[j].column = column;
        for (size_t i = 0; i < m; i++)
            later[i] = (j + 1 < n ? later[i] : 0) + build->means[column * m + i];
    }
}

/* Binomials whose means add up to `mean` have the sum c with a chance of at most exp(-this). */
static double deviance(double c, double mean) { return (mean - c) - c * log1p((mean - c) / c); }

static double log_normal_peak(double variance) { return -0.5 * log(2 * CT_PI * variance); }

/* For a column's mean M from low to high, and chances p_i that give the parts M_i of it,
 *     log P <= intercept - slope M + power sum_i M_i log(1 / (1 - p_i)) / low.
 * For any other M, that is above the bound from the deviance. */
typedef struct {
    double low, high, intercept, slope, power;
} column_bound;

static column_bound bound_column(double c)
{
    double low = 0, too_high = c, reach = sqrt(c), slope;
    for (int round = 0; round < BISECTIONS; round++) {
        double middle = (low + too_high) / 2;
        if (deviance(c, middle) >= -log_normal_peak(c))
            low = middle;
        else
            too_high = middle;
    }
    do {
        reach *= 1.05;
        slope = (log_normal_peak(low) - log_normal_peak(c + reach)) / (c + reach - low);
    } while (deviance(c, c + reach) < -log_normal_peak(c + reach) || reach / (c + reach) < slope);
    double excess = low < LARGE_MEAN ? MOST_EXCESS : EXCESS_DECAY / low;
    double power = 0.5 + (low < LARGE_MEAN ? 0 : MOST_EXCESS / log(MOST_EXCESS * low / EXCESS_DECAY));
    return (column_bound){low, c + reach, log_normal_peak(low) + excess + slope * low, slope, power};
}

/* Returns the step's own log factor. If the column is nearly forced, u = 1 is the better bound. */
static double fill_cells(const double *means, const double *theta, size_t m, double sum,
                         ct_poisson_cell *cells)
{
    column_bound bound = bound_column(sum);
    double expected = bound.intercept;
    for (size_t i = 0; i < m; i++) {
        double chance = means[i] > 0 ? means[i] / (means[i] + theta[i]) : 0;
        double narrowing = -log(CT_MAX(1 - chance, VARIANCE_FLOOR / bound.high));
        double per_unit = bound.power * narrowing / bound.low - bound.slope;
        cells[i] = (ct_poisson_cell){chance, chance * per_unit};
        expected += means[i] * per_unit;
    }
    for (size_t i = 0; expected > 0 && i < m; i++)
        cells[i].log_factor = 0;
    return expected > 0 ? 0 : bound.intercept;
}

/* From the last step backwards. Returns log U. */
static double fill_steps(builder *build, ct_poisson_cell *cells)
{
    const ct_poisson *self = build->self;
    size_t m = self->m, n = self->n;
    double *theta = build->sums, log_bound = 0;
    memcpy(theta, build->means + self->steps[n - 1].column * m, m * sizeof *theta);
    for (size_t j = n - 1; j-- > 0 && ct_spend(build->context, CELL_COST * (double)m); cells += m) {
        ct_poisson_step *step = self->steps + j;
        const double *means = build->means + step->column * m;
        step->sum = build->cols[step->column];
        step->cells = cells;
        step->log_factor = fill_cells(means, theta, m, (double)step->sum, cells);
        log_bound += step->log_factor;
        for (size_t i = 0; i < m; i++)
            theta[i] = (means[i] + theta[i]) * exp(cells[i].log_factor);
    }
    for (size_t i = 0; i < m; i++)
        log_bound += (double)self->rows[i] * (log(theta[i]) - build->row_tilts[i]) -
                     ct_log_factorial((double)self->rows[i]);
    for (size_t j = 0; j < n; j++)
        log_bound -= (double)build->cols[j] * build->col_tilts[j];
    return log_bound;
}

ct_method *ct_poisson_new(ctables_context *context, const ct_problem *problem, const double *log_means)
{
    ct_poisson *self = ct_method_new(context, sizeof *self, "envelope", ct_poisson_draw);
    if (!self)
        return NULL;
    ct_arena temporary = {0};
    size_t m = self->m = CT_MAX(problem->m, problem->n), n = self->n = CT_MIN(problem->m, problem->n);
    self->transposed = problem->m < problem->n;
    self->rows = self->transposed ? problem->cols : problem->rows;
    self->steps = CT_NEW(context, &self->base.arena, ct_poisson_step, n);
    ct_poisson_cell *cells = CT_NEW(context, &self->base.arena, ct_poisson_cell, (n - 1) * m);
    builder build = {
        .context = context, .self = self, .cols = self->transposed ? problem->rows : problem->cols};
    build.means = CT_NEW(context, &temporary, double, n *m);
    build.row_tilts = CT_NEW(context, &temporary, double, m);
    build.col_tilts = CT_NEW(context, &temporary, double, n);
    build.sums = CT_NEW(context, &temporary, double, m);
    if (context->status == CTABLES_OK) {
        take_means(&build, log_means);
        scale_to_margins(&build);
        order_columns(&build);
        self->base.log_bound = fill_steps(&build, cells);
    }
    if (!isfinite(self->base.log_bound))
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES},
                  "the envelope method found no bound for these means within the range of a double");
    self->base.attempt_cost = CT_POISSON_CELL_COST * (double)(m * n);
    self->base.memory = (double)(m * n * sizeof *cells);
    self->base.scratch_size = ct_poisson_scratch(self);
    self->base.has_weights = 1;
    self->base.weigh = ct_poisson_weigh;
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

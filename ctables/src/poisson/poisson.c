/* The bound of the envelope for Poisson cells. With g(s) = theta^s / s!, a cell is binomial; and since u is
 * exponential in s, g keeps that form from step to step. */
#include "../base/special.h"
#include "../methods/binomial.h"
#include "poisson_model.h"

/* Exactness needs these. With V' = V + VARIANCE_FLOOR, the log of exp(-V) I_0(V) sqrt(2 pi V') is at most
 * both MOST_EXCESS and EXCESS_DECAY / V'. */
#define VARIANCE_FLOOR 0.16
#define MOST_EXCESS 0.28
#define EXCESS_DECAY 0.3
#define LARGE_MEAN 8   /* from which the second bound is used */
#define ROUNDING 1e-14 /* relative, of a row's theta */

#define BISECTIONS 60
#define MOST_ORDERING 1e8 /* nominal nanoseconds, as are the next two */
#define ORDERING_COST 3.0
#define CELL_COST 40.0

/* The variance of a column's sum, if the rows have the means `later` in the steps after it. */
static double column_variance(const double *column, const double *later, size_t m)
{
    double variance = 0;
    for (size_t i = 0; i < m; i++)
        variance += column[i] > 0 ? column[i] * later[i] / (column[i] + later[i]) : 0;
    return variance;
}

/* From the end, each step takes the column that keeps the most variance. Else they stay in order of size. */
static void order_columns(ct_poisson_draft *draft)
{
    size_t m = draft->self->m, n = draft->self->n;
    ct_poisson_step *steps = draft->self->steps;
    double *later = draft->fit.spare, cost = ORDERING_COST * (double)(m * n) / 2;
    for (size_t j = 0; j < n; j++)
        steps[j].column = j;
    for (size_t i = 0; i < m; i++)
        later[i] = (double)draft->self->sums[i] / (double)n; /* for the last step, an even spread counts */
    for (size_t j = n; cost * (double)n <= MOST_ORDERING && j-- > 0 && ct_spend(draft->context, cost);) {
        size_t best = 0;
        double most = -1;
        for (size_t k = 0; k <= j; k++) {
            double variance = column_variance(draft->means + steps[k].column * m, later, m);
            best = variance > most ? k : best;
            most = CT_MAX(most, variance);
        }
        size_t column = steps[best].column;
        steps[best].column = steps[j].column;
        steps[j].column = column;
        for (size_t i = 0; i < m; i++)
            later[i] = (j + 1 < n ? later[i] : 0) + draft->means[column * m + i];
    }
}

static double log_normal_peak(double variance) { return -0.5 * log(2 * CT_PI * variance); }

/* For a column's mean M from low to high, and chances p_i that give the parts M_i of it,
 *     log P <= intercept - slope M + power sum_i M_i log(1 / (1 - p_i)) / low.
 * For any other M, that is above Chernoff's bound, which is minus the deviance. */
typedef struct {
    double low, high, intercept, slope, power;
} column_bound;

static column_bound bound_column(double c)
{
    double low = 0, too_high = c, reach = sqrt(c), slope;
    for (int round = 0; round < BISECTIONS; round++) {
        double middle = (low + too_high) / 2;
        if (ct_deviance(c, middle, c - middle) >= -log_normal_peak(c))
            low = middle;
        else
            too_high = middle;
    }
    do {
        reach *= 1.05;
        slope = (log_normal_peak(low) - log_normal_peak(c + reach)) / (c + reach - low);
    } while (ct_deviance(c, c + reach, -reach) < -log_normal_peak(c + reach) || reach / (c + reach) < slope);
    double excess = low < LARGE_MEAN ? MOST_EXCESS : EXCESS_DECAY / low;
    double power = 0.5 + (low < LARGE_MEAN ? 0 : MOST_EXCESS / log(MOST_EXCESS * low / EXCESS_DECAY));
    return (column_bound){low, c + reach, log_normal_peak(low) + excess + slope * low, slope, power};
}

/* The rows before a step, as the set-up goes backwards. */
typedef struct {
    double *theta;
    double *later;   /* the sum of the row's means from this step on */
    double log_odds; /* against a variance outside its range, if all cells were independent */
} rows_ahead;

/* P is at most exp(-V) I_0(V), whose log is convex. So on a range of V, a chord bounds log P, whatever the
 * column's sum. Bernstein's inequality gives the range. Returns the bound for the typical rows. */
static double bound_by_variance(const rows_ahead *rows, size_t m, ct_poisson_step *step, double *log_factors)
{
    double mean = 0, spread = 0, largest = 0, ends[2];
    for (size_t i = 0; i < m; i++) {
        double each = log_factors[i] = step->laws[i].success * step->laws[i].failure;
        mean += rows->later[i] * each;
        spread += rows->later[i] * each * each;
        largest = CT_MAX(largest, each);
    }
    double third = largest * rows->log_odds / 3, square = 2 * rows->log_odds * spread;
    step->least_variance = CT_MAX(0, mean - sqrt(square) - 1);
    step->most_variance = mean + third + sqrt(third * third + square) + 1;
    for (int end = 0; end < 2; end++) {
        double raised = (end ? step->most_variance : step->least_variance) + VARIANCE_FLOOR;
        ends[end] = CT_MIN(0, log_normal_peak(raised) + CT_MIN(MOST_EXCESS, EXCESS_DECAY / raised));
    }
    double slope = (ends[1] - ends[0]) / (step->most_variance - step->least_variance);
    for (size_t i = 0; i < m; i++)
        log_factors[i] *= slope;
    step->log_factor = ends[0] - slope * step->least_variance;
    return step->log_factor + slope * mean;
}

/* Takes the bound that goes by the column's mean instead, if it is below `rival` for the typical rows. It
 * holds in every state, but only for this sum. */
static void bound_by_mean(const rows_ahead *rows, size_t m, double sum, double rival, ct_poisson_step *step,
                          double *log_factors)
{
    column_bound bound = bound_column(sum);
    double typical = bound.intercept;
    for (int takes = 0; takes < 2 && (!takes || typical < rival); takes++)
        for (size_t i = 0; i < m; i++) {
            double narrowing = -log(CT_MAX(step->laws[i].failure, VARIANCE_FLOOR / bound.high));
            double each = step->laws[i].success * (bound.power * narrowing / bound.low - bound.slope);
            if (takes)
                log_factors[i] = each;
            else
                typical += rows->later[i] * each;
        }
    if (typical < rival)
        *step = (ct_poisson_step){step->column, step->laws, log_factors, bound.intercept, 0, INFINITY};
}

/* From the last step backwards. Returns the part of log U that is no row's. */
static double fill_steps(ct_poisson_draft *draft, const rows_ahead *rows, ct_trial_law *laws,
                         double *log_factors)
{
    const ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    double *theta = rows->theta, log_bound = 0;
    memcpy(theta, draft->means + self->steps[n - 1].column * m, m * sizeof *theta);
    memcpy(rows->later, theta, m * sizeof *theta);
    for (size_t j = n - 1; j-- > 0 && ct_spend(draft->context, CELL_COST * (double)m);
         laws += m, log_factors += m) {
        ct_poisson_step *step = self->steps + j;
        const double *means = draft->means + step->column * m;
        for (size_t i = 0; i < m; i++) {
            double both = means[i] + theta[i];
            laws[i] = both > 0 ? (ct_trial_law){means[i] / both, theta[i] / both} : (ct_trial_law){0, 1};
            rows->later[i] += means[i];
        }
        step->laws = laws;
        step->log_factors = log_factors;
        double typical = bound_by_variance(rows, m, step, log_factors);
        if (!draft->has_early[m + step->column])
            bound_by_mean(rows, m, (double)self->sums[m + step->column], typical, step, log_factors);
        log_bound += step->log_factor;
        for (size_t i = 0; i < m; i++)
            theta[i] = (means[i] + theta[i]) * exp(log_factors[i]);
    }
    return log_bound;
}

/* A row with early cells has its factor at its largest. The tables that a range of variances leaves out weigh
 * at most exp(-log_odds) of all independent cells, so that grows until it is negligible beside U. Returns log
 * U. */
static double bound_steps(ct_poisson_draft *draft, ct_trial_law *laws, double *log_factors)
{
    const ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    double needed = 0, least = CT_LOG_NEGLIGIBLE + log(2 * (double)n), log_total = 0;
    rows_ahead rows = {draft->fit.spare, draft->fit.spare + m, 0};
    for (size_t k = 0; k < m + n; k++)
        needed -= log_normal_peak((double)self->sums[k]);
    while (rows.log_odds < least + needed && isfinite(needed) && draft->context->status == CTABLES_OK) {
        rows.log_odds = 1.1 * (least + needed);
        log_total = fill_steps(draft, &rows, laws, log_factors);
        needed = -log_total;
        for (size_t i = 0; i < m; i++) {
            double theta = rows.theta[i];
            double log_mass =
                ct_poisson_log_mass(theta, draft->has_early[i] ? floor(theta) : (double)self->sums[i]);
            log_total += theta + log_mass;
            needed += (rows.later[i] - theta) - log_mass + ROUNDING * theta;
        }
    }
    for (ct_early_cell *cell = self->early; cell < self->early + self->early_count && !draft->context->status;
         cell++)
        cell->mean = cell + 1 == self->early + self->early_count || cell[1].row != cell->row
                         ? rows.theta[cell->row]
                         : 0;
    return log_total + draft->log_early + draft->log_untilt;
}

ct_method *ct_poisson_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    ct_poisson *self = ct_method_new(context, sizeof *self, "envelope", ct_poisson_draw);
    if (!self)
        return NULL;
    ct_arena temporary = {0};
    ct_poisson_draft draft = {.context = context, .arena = &temporary, .self = self};
    size_t m = self->m = CT_MAX(problem->m, problem->n), n = self->n = CT_MIN(problem->m, problem->n);
    self->transposed = problem->m < problem->n;
    self->steps = CT_NEW(context, &self->base.arena, ct_poisson_step, n);
    ct_trial_law *laws = CT_NEW(context, &self->base.arena, ct_trial_law, (n - 1) * m);
    double *log_factors = CT_NEW(context, &self->base.arena, double, (n - 1) * m);
    self->base.memory = (double)(m * n * (sizeof *laws + sizeof *log_factors));
    ct_fit_poisson_means(&draft, problem, budget);
    if (context->status == CTABLES_OK) {
        order_columns(&draft);
        self->base.log_bound = bound_steps(&draft, laws, log_factors);
    }
    if (!isfinite(self->base.log_bound))
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES},
                  "the envelope method found no bound for these means within the range of a double");
    self->base.attempt_cost = CT_POISSON_CELL_COST * (double)(m * n);
    self->base.scratch_size = ct_poisson_scratch(self);
    self->base.has_weights = 1;
    self->base.weigh = ct_poisson_weigh;
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

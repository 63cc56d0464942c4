/* Tilts the Poisson means to the margins, and gives each cell that presses against a bound a table. */
#include "../base/special.h"
#include "../methods/hypergeometric.h"
#include "../methods/lines.h"
#include "../methods/tilted_cell.h"
#include "poisson_model.h"

#define FAR_SIGMAS 7     /* from which a bound does not show in a cell's moments */
#define ROUGH_TRIES 60   /* for the tilts: the moments of a bounded cell are too rough for them to settle */
#define WIDEST_EARLY 3e4 /* standard deviation, past which a table takes too long */

/* Nominal nanoseconds. */
#define CELL_COST 15.0
#define BOUNDED_COST 150.0
#define VALUE_COST 5.0

static double log_mean_of(const ct_problem *problem, int transposed, size_t i, size_t j)
{
    if (problem->log_means)
        return problem->log_means[transposed ? j * problem->n + i : i * problem->n + j];
    return ct_upper(problem, transposed, i, j) ? 0 : -INFINITY;
}

static void take_sums_and_ranges(ct_poisson_draft *draft, const ct_problem *problem)
{
    ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    int64_t total = problem->total;
    memcpy(self->sums, self->transposed ? problem->cols : problem->rows, m * sizeof *self->sums);
    memcpy(self->sums + m, self->transposed ? problem->rows : problem->cols, n * sizeof *self->sums);
    for (size_t j = 0; self->ranges && j < n && ct_spend(draft->context, CELL_COST * (double)m); j++)
        for (size_t i = 0; i < m; i++) {
            size_t row = self->transposed ? j : i, col = problem->m + (self->transposed ? i : j);
            int64_t room = ct_crossing_upper(problem, row, col);
            int64_t low = room && problem->shift ? problem->shift[ct_crossing(problem, row, col)] : 0;
            self->ranges[j * m + i] = (ct_range){low, room == CTABLES_NO_BOUND ? room : low + room};
            self->sums[i] += low;
            self->sums[m + j] += low;
            total += low;
        }
    ct_check_fisher_total(draft->context, total);
}

/* Starts with a largest mean of 1 in every line, so that none underflows as a whole. */
static void take_means(ct_poisson_draft *draft, const ct_problem *problem)
{
    const ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    double *highs = draft->fit.spare;
    for (size_t i = 0; i < m && ct_spend(draft->context, CELL_COST * (double)n); i++) {
        highs[i] = -INFINITY;
        for (size_t j = 0; j < n; j++)
            highs[i] = CT_MAX(highs[i], log_mean_of(problem, self->transposed, i, j));
        draft->log_untilt += (double)self->sums[i] * highs[i];
    }
    for (size_t j = 0; j < n && ct_spend(draft->context, CELL_COST * (double)m); j++) {
        double high = -INFINITY;
        for (size_t i = 0; i < m; i++)
            high = CT_MAX(high, log_mean_of(problem, self->transposed, i, j) - highs[i]);
        draft->log_untilt += (double)self->sums[m + j] * high;
        for (size_t i = 0; i < m; i++)
            draft->means[j * m + i] = exp(log_mean_of(problem, self->transposed, i, j) - highs[i] - high);
    }
}

/* Moves the tilts into the means: as factors, which keep more digits than a sum of their logs. */
static void fold_tilts(ct_poisson_draft *draft)
{
    ct_tilts *fit = &draft->fit;
    for (size_t k = 0; k < fit->m + fit->n; k++) {
        draft->log_untilt -= fit->sums[k] * fit->tilts[k];
        fit->spare[k] = exp(fit->tilts[k]);
        fit->tilts[k] = 0;
    }
    for (size_t j = 0; j < fit->n; j++)
        for (size_t i = 0; i < fit->m; i++)
            draft->means[j * fit->m + i] *= fit->spare[i] * fit->spare[fit->m + j];
}

/* Scales the rows and then the columns to their sums, as if there were no bounds. */
static void scale_lines(ct_poisson_draft *draft)
{
    ct_tilts *fit = &draft->fit;
    for (size_t side = 0; side < 2; side++) {
        memset(fit->excess, 0, (fit->m + fit->n) * sizeof *fit->excess);
        for (size_t j = 0; j < fit->n; j++)
            for (size_t i = 0; i < fit->m; i++)
                fit->excess[side ? fit->m + j : i] += draft->means[j * fit->m + i];
        for (size_t k = side * fit->m; k < fit->m + side * fit->n; k++)
            fit->tilts[k] = log(fit->sums[k] / fit->excess[k]);
        fold_tilts(draft);
    }
}

static int is_near_bound(ct_range range, double mean)
{
    double reach = FAR_SIGMAS * (sqrt(mean) + 1);
    return mean > 0 &&
           ((double)range.high < mean + reach || (range.low > 0 && (double)range.low > mean - reach));
}

/* Only a cell that is or may be early is held to its range. */
static ct_moments cell_moments(const void *state, size_t i, size_t j, double tilt)
{
    const ct_poisson_draft *draft = state;
    size_t k = j * draft->self->m + i;
    double mean = draft->means[k] * (tilt == 0 ? 1 : exp(tilt));
    if (!draft->self->is_early[k] || !is_near_bound(draft->self->ranges[k], mean))
        return (ct_moments){mean, mean};
    ct_range range = draft->self->ranges[k];
    ct_tilted_cell cell = {
        .room = range.high - range.low, .is_factorial = 1, .shift = range.low, .tilt = log(mean)};
    ct_cell_summarise(&cell, 1);
    ct_spend(draft->context, BOUNDED_COST);
    return (ct_moments){(double)(cell.shift + cell.mode) + cell.offset, cell.variance};
}

/* In log attempts. A cell in the steps loses the chance that it breaks a bound. An early one loses half its
 * share of the variance of each of its lines. */
static int pays_to_be_early(ct_range range, double mean, double variance, double in_row, double in_column)
{
    double scale = 1 / sqrt(2 * mean), above = erfc(((double)range.high + 0.5 - mean) * scale) / 2;
    double below = range.low ? erfc((mean - (double)range.low + 0.5) * scale) / 2 : 0;
    double outside = 1 - sqrt((1 - variance / in_row) * (1 - variance / in_column));
    return above + below > outside && variance < WIDEST_EARLY * WIDEST_EARLY;
}

/* The widest cell of each line stays in the steps, to take up what the early ones leave. */
static void choose_early_cells(ct_poisson_draft *draft)
{
    ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    double *totals = draft->fit.spare, *widest = totals + m + n;
    const double *variances = draft->fit.variances;
    memset(totals, 0, 2 * (m + n) * sizeof *totals);
    for (size_t k = 0; k < m * n; k++)
        for (size_t side = 0; side < 2; side++) {
            size_t line = side ? m + k / m : k % m;
            totals[line] += variances[k];
            widest[line] = CT_MAX(widest[line], variances[k]);
        }
    for (size_t j = 0, k = 0; j < n && ct_spend(draft->context, CELL_COST * (double)m); j++)
        for (size_t i = 0; i < m; i++, k++) {
            int is_widest = variances[k] == widest[i] || variances[k] == widest[m + j];
            self->is_early[k] =
                !is_widest && is_near_bound(self->ranges[k], draft->means[k]) &&
                pays_to_be_early(self->ranges[k], draft->means[k], variances[k], totals[i], totals[m + j]);
            widest[i] = variances[k] == widest[i] ? -1 : widest[i]; /* one of equals is enough */
            widest[m + j] = variances[k] == widest[m + j] ? -1 : widest[m + j];
            self->early_count += (size_t)self->is_early[k];
        }
}

/* Tabulates all values but a negligible tail on each side. The masses are log-concave. */
static void tabulate(ct_poisson_draft *draft, const ct_budget *budget, ct_range range, double mean,
                     ct_early_cell *cell)
{
    ct_method *method = &draft->self->base;
    int64_t mode = (int64_t)CT_MAX((double)range.low, CT_MIN(mean, (double)range.high)), last = mode;
    double least = exp(-CT_LOG_NEGLIGIBLE), mass = 1, total = 0;
    for (double top = 1; last < range.high && top > least && ct_spend(draft->context, VALUE_COST);)
        top *= mean / (double)++last;
    for (cell->first = mode; cell->first > range.low && mass > least && ct_spend(draft->context, VALUE_COST);)
        mass *= (double)cell->first-- / mean;
    cell->count = (size_t)(last - cell->first) + 1;
    method->memory += (double)(cell->count * sizeof(double));
    ct_afford(draft->context, budget, "the envelope method", method->memory);
    cell->cumulative = CT_NEW(draft->context, &method->arena, double, cell->count);
    for (size_t k = 0; cell->cumulative && k < cell->count; k++) {
        cell->cumulative[k] = total += mass;
        mass *= mean / (double)(cell->first + (int64_t)k + 1);
    }
    draft->log_early += log(total) + (double)mode * log(mean) - ct_log_factorial((double)mode);
}

static void list_early_cells(ct_poisson_draft *draft, const ct_budget *budget)
{
    ct_poisson *self = draft->self;
    ct_early_cell *cell = self->early =
        CT_NEW(draft->context, &self->base.arena, ct_early_cell, self->early_count);
    for (size_t i = 0; i < self->m; i++)
        for (size_t j = 0, k = i; j < self->n && draft->context->status == CTABLES_OK; j++, k += self->m)
            if (self->is_early[k]) {
                *cell = (ct_early_cell){.row = i, .column = j};
                tabulate(draft, budget, self->ranges[k], draft->means[k], cell++);
                draft->has_early[i] = draft->has_early[self->m + j] = 1;
                draft->means[k] = 0;
            }
}

void ct_fit_poisson_means(ct_poisson_draft *draft, const ct_problem *problem, const ct_budget *budget)
{
    ctables_context *context = draft->context;
    ct_poisson *self = draft->self;
    size_t m = self->m, n = self->n;
    int has_ranges = problem->shift || !ct_has_only_zeros(problem);
    self->sums = CT_NEW(context, &self->base.arena, int64_t, m + n);
    self->ranges = has_ranges ? CT_NEW(context, &self->base.arena, ct_range, m * n) : NULL;
    draft->means = CT_NEW(context, draft->arena, double, m *n);
    self->is_early = CT_NEW(context, &self->base.arena, char, m *n);
    draft->has_early = CT_NEW(context, draft->arena, char, m + n);
    draft->fit = (ct_tilts){
        .context = context, .m = m, .n = n, .cell = cell_moments, .state = draft, .cell_cost = CELL_COST};
    ct_lay_out_tilts(&draft->fit, draft->arena);
    if (context->status)
        return;
    take_sums_and_ranges(draft, problem);
    for (size_t k = 0; k < m + n; k++)
        draft->fit.sums[k] = (double)self->sums[k];
    take_means(draft, problem);
    scale_lines(draft);
    if (has_ranges) {
        memset(self->is_early, 1, m * n);
        ct_fit_tilts(&draft->fit, ROUGH_TRIES);
        fold_tilts(draft);
        choose_early_cells(draft);
    }
    ct_fit_tilts(&draft->fit, self->early_count ? ROUGH_TRIES : CT_MANY_TRIES);
    fold_tilts(draft);
    list_early_cells(draft, budget);
}

/* Most of these forecast no loss: they are quick to build, and their bounds then tell. */
#include "method_candidates.h"

#include <math.h>

#include "columnwise.h"
#include "cycles.h"
#include "filter.h"
#include "hypergeometric.h"
#include "peeling.h"
#include "tilted.h"
#include "two_row.h"

#define SLIGHT_MEMORY 1e6     /* bytes that are allowed under any limit */
#define COLUMNWISE_BYTES 24.0 /* for each cell */
#define TILTED_BYTES 2800.0
#define COLUMNWISE_CELLS 100 /* from which its attempts grow at least as the cells do */
#define PEELED_LINES 64      /* rows and columns, up to which peeling may pay */
#define FORMULA_LINES 24     /* and from which the formula for the attempts of a pairing is good */
#define CACHED_UNITS 3e4     /* up to which a pairing stays in the cache */
#define TILTED_POWER 0.2     /* uneven tables need about this power of the attempts of an even one, */
#define TILTED_MOST_LOSS 16  /* and some far fewer */

/* Nominal nanoseconds. */
#define LEAST_SET_UP 500.0
#define LINE_SET_UP 150.0
#define CELL_SET_UP 5.0
#define CELL_ATTEMPT 0.5
#define PEELING_SET_UP 100.0 /* for each cell */
#define PEELING_ATTEMPT 2.0
#define TILTED_SET_UP 600.0 /* for each cell and line */
#define TILTED_ATTEMPT 14.0 /* to draw one cell once */
#define CYCLES_SET_UP 300.0 /* for each unit */
#define CYCLES_ATTEMPT 6.0
#define PAIRING_SET_UP 60.0
#define PAIRING_ATTEMPT 4.5
#define PAIRING_UNCACHED 15.0

static double cells_of(const ct_problem *problem) { return (double)problem->m * (double)problem->n; }

static double beyond_slight(double bytes) { return bytes > SLIGHT_MEMORY ? bytes : 0; }

static ct_method *priced(ct_method *method)
{
    if (method)
        method->is_priced = 1;
    return method;
}

static ct_method *take_columnwise(ct_task *task, const ct_offer *offer)
{
    (void)offer;
    return ct_columnwise_new(task->context, task->problem);
}

void ct_offer_columnwise(ct_task *task)
{
    double cells = cells_of(task->problem);
    ct_forecast forecast = {LEAST_SET_UP + CELL_SET_UP * cells, CELL_ATTEMPT * cells,
                            beyond_slight(COLUMNWISE_BYTES * cells)};
    double loss =
        CT_MIN(log(CT_MAX(1, cells / COLUMNWISE_CELLS)), CT_MIN(task->problem->m, task->problem->n) - 2.);
    task->offer(task, (ct_offer){.take = take_columnwise, .forecast = forecast, .loss = loss});
}

static ct_method *take_peeling(ct_task *task, const ct_offer *offer)
{
    (void)offer;
    return ct_peeling_new(task->context, task->problem);
}

void ct_offer_peeling(ct_task *task)
{
    double cells = cells_of(task->problem);
    ct_forecast forecast = {LEAST_SET_UP + PEELING_SET_UP * cells, PEELING_ATTEMPT * cells, 0};
    if (task->is_named || task->problem->m + task->problem->n <= PEELED_LINES)
        task->offer(task, (ct_offer){.take = take_peeling, .forecast = forecast});
}

/* The expected numbers of repeated cells and of loops in a random pairing, which make its log attempts. */
static double pairing_loss(const ct_problem *problem)
{
    double total = (double)problem->total, rows = 0, cols = 0, loops = 0;
    for (size_t i = 0; i < problem->m; i++) {
        double sum = (double)problem->rows[i];
        rows += sum * (sum - 1) / total;
        if (problem->hole && problem->hole[i] != CT_NO_HOLE)
            loops += sum * (double)problem->cols[problem->hole[i]] / total;
    }
    for (size_t j = 0; j < problem->n; j++)
        cols += (double)problem->cols[j] * (double)(problem->cols[j] - 1) / total;
    return rows * cols / 2 + loops;
}

static ct_method *take_cycles(ct_task *task, const ct_offer *offer)
{
    ct_method *method = ct_cycles_new(task->context, task->problem, task->budget);
    if (method && offer->is_sure) {
        method->log_attempts = offer->loss;
        method->is_priced = 1;
    }
    return method;
}

void ct_offer_cycles(ct_task *task)
{
    const ct_problem *problem = task->problem;
    double total = (double)problem->total;
    ct_offer offer = {.take = take_cycles,
                      .forecast = {LEAST_SET_UP + CYCLES_SET_UP * total, CYCLES_ATTEMPT * total, 0}};
    if (!problem->upper && ct_is_binary(problem) && problem->m + problem->n > FORMULA_LINES) {
        double unit = total <= CACHED_UNITS ? PAIRING_ATTEMPT : PAIRING_UNCACHED;
        offer.forecast = (ct_forecast){PAIRING_SET_UP * total, unit * total, 0};
        offer.loss = pairing_loss(problem);
        offer.is_apart = offer.is_sure = 1;
    } else if (!ct_cycles_promising(problem)) {
        if (!task->is_named)
            return;
        offer.forecast.set_up = LEAST_SET_UP; /* it says itself what is too much */
    } else if (problem->m + problem->n > PEELED_LINES) {
        offer.loss = ct_filter_loss(problem); /* its cells are about Poisson too */
    }
    task->offer(task, offer);
}

static ct_method *take_tilted(ct_task *task, const ct_offer *offer)
{
    const ct_problem *problem = task->problem;
    const int64_t *shift = problem->shift;
    int64_t total = problem->total;
    (void)offer;
    for (size_t k = 0; shift && k < problem->m * problem->n; k++)
        total += shift[k];
    if (task->kind == CT_FISHER && ct_check_fisher_total(task->context, total) && !shift)
        shift = CT_NEW(task->context, task->kept, int64_t, problem->m * problem->n);
    return task->context->status ? NULL : ct_tilted_new(task->context, problem, shift);
}

/* An even table of k by l cells, k <= l, takes about l^((k - 1) / 2) attempts of sqrt(k) tries. */
void ct_offer_tilted(ct_task *task)
{
    const ct_problem *problem = task->problem;
    double shorter = (double)CT_MIN(problem->m, problem->n), longer = (double)CT_MAX(problem->m, problem->n);
    double cells = shorter * longer, loss = TILTED_POWER * (shorter - 1) * log(longer);
    ct_offer offer = {.take = take_tilted, .is_apart = 1};
    if (shorter + longer <= CT_TILTED_LINES) {
        offer.forecast =
            (ct_forecast){TILTED_SET_UP * cells * (shorter + longer), TILTED_ATTEMPT * cells * sqrt(shorter),
                          beyond_slight(TILTED_BYTES * cells)};
        offer.loss = CT_MIN(loss, TILTED_MOST_LOSS);
    } else if (!task->is_named) {
        return;
    }
    task->offer(task, offer);
}

static ct_method *take_two_row_linear(ct_task *task, const ct_offer *offer)
{
    (void)offer;
    return priced(ct_two_row_linear_new(task->context, task->problem));
}

/* Algorithm 3 is too slow for a trial at the sizes where it matters, but the linear method knows the count.
 */
static ct_method *take_two_row(ct_task *task, const ct_offer *offer)
{
    ct_method *method = ct_two_row_new(task->context, task->problem);
    ct_method *linear = take_two_row_linear(task, offer);
    if (linear)
        method->log_attempts = CT_MAX(0, method->log_bound - linear->log_bound + linear->log_attempts);
    ct_method_free(linear);
    return priced(ct_method_finish(task->context, method));
}

static void offer_for_two_rows(ct_task *task, ct_method *(*take)(ct_task *, const ct_offer *))
{
    double length = (double)CT_MAX(task->problem->m, task->problem->n);
    if (task->is_named || CT_MIN(task->problem->m, task->problem->n) == 2)
        task->offer(task,
                    (ct_offer){.take = take, .forecast = {LEAST_SET_UP + LINE_SET_UP * length, length, 0}});
}

void ct_offer_two_row(ct_task *task) { offer_for_two_rows(task, take_two_row); }

void ct_offer_two_row_linear(ct_task *task) { offer_for_two_rows(task, take_two_row_linear); }

static ct_method *take_hypergeometric(ct_task *task, const ct_offer *offer)
{
    (void)offer;
    if (task->is_named || !ct_is_bounded(task->problem))
        return priced(ct_hypergeometric_new(task->context, task->problem));
    return ct_filter_new(task->context, task->problem);
}

void ct_offer_hypergeometric(ct_task *task)
{
    double entries = CT_MIN(cells_of(task->problem), (double)task->problem->total);
    task->offer(task, (ct_offer){.take = take_hypergeometric,
                                 .forecast = {LEAST_SET_UP, CELL_ATTEMPT * entries, 0},
                                 .loss = task->is_named ? 0 : ct_filter_loss(task->problem),
                                 .is_apart = 1});
}

/* Offers the envelope with no grid, in each orientation. */
#include <math.h>

#include "../base/special.h"
#include "../fit/mean_field.h"
#include "../methods/lines.h"
#include "envelope.h"

/* Floors, in nominal nanoseconds. */
#define LEAST_SET_UP 5e4
#define CELL_SET_UP 100.0
#define UNIT_SET_UP 20.0  /* for each unit, */
#define GRIDDED_UNITS 3e4 /* up to so many */
#define LEAST_TABLE 100.0
#define CELL_TABLE 10.0
#define WEIGHT_SET_UP 100.0 /* for each value of a cell with a weight, in each step */

#define SLIGHT_SET_UP 1e7 /* below this, the skew is not worth working out */
#define CELL_BYTES 16.0
#define MORE_STEPS_LOSS 0.2 /* of steps over the longer side, besides the log of how much longer, */
#define MOST_STEPS_LOSS 1.5 /* up to this */

ct_offer ct_envelope_floor(const ct_problem *problem)
{
    double total = (double)problem->total, cells = CT_MIN((double)problem->m * (double)problem->n, total);
    double set_up = LEAST_SET_UP + CELL_SET_UP * cells + UNIT_SET_UP * CT_MIN(total, GRIDDED_UNITS);
    return (ct_offer){.forecast = {set_up, LEAST_TABLE + CELL_TABLE * cells, 0}, .has_weights = 1};
}

typedef struct {
    ct_problem problem;
    int transposed;
} side;

static ct_method *take_side(ct_task *task, const ct_offer *offer)
{
    const side *own = offer->details;
    return ct_envelope_new(task->context, &own->problem, own->transposed, NULL, task->budget);
}

/* Steps over the more skewed side need fewer attempts, often by more than their number costs. */
static void find_skew_losses(ct_task *task, double losses[2])
{
    static const size_t every_line[2] = {0, 0};
    ct_mean_field field;
    if (ct_mean_field_init(task->context, task->arena, task->problem, CT_ROUGH_BINS, &field))
        for (int transposed = 0; transposed < 2; transposed++)
            losses[transposed] += ct_skew_loss(&field, !transposed, every_line);
}

static int64_t largest_value(const ct_problem *problem)
{
    int64_t most = CT_MIN(problem->rows[problem->m - 1], problem->cols[problem->n - 1]), shifted = 0;
    if (!problem->upper)
        return problem->cap ? CT_MIN(problem->cap, most) : most;
    for (size_t i = 0, k = 0; i < problem->m; i++)
        for (size_t j = 0; j < problem->n; j++, k++)
            if (problem->upper[k])
                shifted = CT_MAX(shifted, ct_crossing_room(problem, i, problem->m + j) +
                                              (problem->shift ? problem->shift[k] : 0));
    return shifted;
}

/* The hypergeometric law as one with weights: 1 / x! for every value that a free cell can take. */
static ct_problem with_factorials(ct_task *task)
{
    static const double forced_weight = 0;
    ctables_context *context = task->context;
    ct_problem problem = *task->problem;
    size_t m = problem.m, n = problem.n;
    int64_t most = largest_value(&problem), *upper = CT_NEW(context, task->kept, int64_t, m * n);
    double *weights = CT_NEW(context, task->kept, double, most + 1);
    const double **own = CT_NEW(context, task->kept, const double *, m *n);
    for (int64_t x = 0; own && x <= most && ct_spend(context, 20); x++)
        weights[x] = -ct_log_factorial((double)x);
    for (size_t k = 0; own && k < m * n; k++) {
        upper[k] = ct_crossing_room(&problem, k / n, m + k % n);
        own[k] = !upper[k] ? &forced_weight : weights + (problem.shift ? problem.shift[k] : 0);
    }
    return (ct_problem){.m = m,
                        .n = n,
                        .rows = problem.rows,
                        .cols = problem.cols,
                        .total = problem.total,
                        .upper = upper,
                        .log_weights = own};
}

static ct_method *offer_sides(ct_task *task, const ct_offer *floor)
{
    ct_problem problem = task->kind == CT_FISHER ? with_factorials(task) : *task->problem;
    int orientation = task->budget->tuning.orientation, usual = problem.m < problem.n;
    double squareness = (double)CT_MIN(problem.m, problem.n) / (double)CT_MAX(problem.m, problem.n);
    double losses[2] = {0, 0};
    for (int k = 0; k < 2 && task->context->status == CTABLES_OK; k++) {
        side own = {problem, k ? !usual : usual};
        ct_offer offer = *floor;
        if (orientation && orientation != 1 + own.transposed)
            continue;
        offer.take = take_side;
        offer.details = ct_details(task, &own, sizeof own);
        offer.forecast = ct_envelope_forecast(task->context, &problem, own.transposed, NULL, task->budget,
                                              losses + own.transposed);
        if (!k && offer.forecast.set_up > SLIGHT_SET_UP && !problem.log_weights)
            find_skew_losses(task, losses);
        offer.loss =
            ct_goal_loss(task, losses[own.transposed]) + log1p((CT_TYPICAL_ATTEMPTS - 1) * squareness);
        offer.loss = CT_MIN(offer.loss, task->budget->goal == CT_WEIGHTED_TABLES ? CT_HARD_LOSS : INFINITY);
        offer.loss += k ? CT_MIN(MORE_STEPS_LOSS - log(squareness), MOST_STEPS_LOSS) : 0;
        task->offer(task, offer);
    }
    return NULL;
}

void ct_offer_envelope(ct_task *task)
{
    const ct_problem *problem = task->problem;
    ct_offer floor = ct_envelope_floor(problem);
    floor.take = offer_sides;
    if (task->kind == CT_FISHER) {
        double values = (double)largest_value(problem);
        floor.forecast.set_up += WEIGHT_SET_UP * values * (double)CT_MIN(problem->m, problem->n);
        floor.forecast.memory = 8 * values + CELL_BYTES * (double)problem->m * (double)problem->n;
    }
    /* Its bound loses a little at each small column, which is too much for cells of 0 and 1. */
    int is_poor = task->kind == CT_WEIGHTED && CT_MIN(problem->m, problem->n) > 2 && ct_is_binary(problem);
    if (task->budget->tuning.grid <= 1 && (!is_poor || task->budget->tuning.general))
        task->offer(task, floor);
}

#include "grid_candidates.h"

#include <math.h>

#include "../methods/columnwise.h"
#include "coarsen.h"
#include "low_first.h"

#define DOUBT 6    /* the factor on a predicted loss, each time that a grid is planned again */
#define ROUNDS 4   /* of that */
#define SURPRISE 4 /* the log attempts beyond its forecast, from which a grid is doubted */

#define LANE_LINES 64   /* rows and columns, up to which the vector kernel may pay */
#define LANE_GAIN 20    /* the most by which it is quicker */
#define LANE_STEPS 1000 /* that every line must span on its grid */

#define LEAST_STATES 5e4 /* of an envelope with no grid, from which low parts first may pay */
#define HARD_LOSS 3      /* about the most of their loss that a weighted table pays too */

/* Nominal nanoseconds. */
#define LANE_SET_UP 3e5
#define WEIGHTS_SET_UP 5e7  /* enough for weighted tables, as a rule */
#define SLOW_CROSSED 5e7    /* with light lines on both sides, a table that takes this is slow, */
#define FIRST_CROSSED 1.5e9 /* if the first one takes this */

/* ---- High parts first ---- */

static ct_method *on_grid(ct_task *task, const ct_grid *grid, const char *name)
{
    ct_request request;
    ct_method *coarse = ct_coarse_new(task->context, task->problem, grid, name, &request);
    ct_budget inner = *task->budget;
    inner.tuning.grid = 1;
    return coarse ? ct_coarse_wrap(task->context, coarse, task->plan(task->context, &request, &inner)) : NULL;
}

typedef struct {
    ct_grid grid; /* that of the last round, until this one is planned */
    ct_doubts doubts;
    int round;
} high_plan;

static ct_method *offer_grid(ct_task *task, const ct_offer *floor);

/* Cell means can be far off under tight caps. So each grid makes way for one that is planned with one kind of
 * loss taken as larger, which is worth having only if this one turns out far worse than its forecast. */
static ct_method *take_grid(ct_task *task, const ct_offer *offer)
{
    const high_plan *plan = offer->details;
    ct_method *method = on_grid(task, &plan->grid, "envelope");
    for (int peeling = 0; method && plan->round < ROUNDS && peeling <= (plan->grid.peeled > 0); peeling++) {
        high_plan next = {plan->grid, plan->doubts, plan->round + 1};
        ct_offer again = *offer;
        *(peeling ? &next.doubts.peeling : &next.doubts.rounding) *= DOUBT;
        again.take = offer_grid;
        again.details = ct_details(task, &next, sizeof next);
        again.loss += SURPRISE;
        if (!plan->round || (peeling ? plan->doubts.rounding : plan->doubts.peeling) == 1)
            task->offer(task, again);
    }
    return ct_method_finish(task->context, method);
}

static ct_method *offer_grid(ct_task *task, const ct_offer *floor)
{
    const ct_tuning *tuning = &task->budget->tuning;
    const high_plan *last = floor->details;
    high_plan plan = *last;
    if (tuning->grid) {
        plan.grid =
            (ct_grid){.step = tuning->grid, .peeled = (size_t)tuning->peeled, .forecast = floor->forecast};
        plan.round = ROUNDS;
    } else {
        plan.grid = ct_choose_grid(task->context, task->problem, task->budget, plan.doubts);
    }
    if (plan.grid.step == 1 || (plan.grid.step == last->grid.step && plan.grid.peeled == last->grid.peeled))
        return NULL;
    double skews[2] = {0, 0};
    ct_skew_losses(task, skews);
    task->offer(task,
                (ct_offer){.take = take_grid,
                           .details = ct_details(task, &plan, sizeof plan),
                           .forecast = plan.grid.forecast,
                           .loss = plan.grid.loss + CT_MIN(skews[0], skews[1]) + log(CT_TYPICAL_ATTEMPTS),
                           .has_weights = 1});
    return NULL;
}

void ct_offer_high_first(ct_task *task)
{
    static const high_plan first = {.doubts = {1, 1}};
    ct_offer floor = ct_envelope_floor(task->problem);
    floor.take = offer_grid;
    floor.details = &first;
    if (task->budget->tuning.grid != 1 && !task->budget->tuning.low_first)
        task->offer(task, floor);
}

static ct_method *take_lanes(ct_task *task, const ct_offer *offer)
{
    return on_grid(task, offer->details, "columnwise");
}

/* Hardly anything is lost on this grid unless some line is tiny, so it has the bound of the whole. */
static ct_method *offer_lanes(ct_task *task, const ct_offer *floor)
{
    ct_method *whole = ct_columnwise_new(task->context, task->problem);
    ct_offer offer = *floor;
    offer.take = take_lanes;
    if (whole) {
        offer.log_bound = whole->log_bound;
        offer.forecast.attempt = whole->attempt_cost / LANE_GAIN;
        task->offer(task, offer);
    }
    ct_method_free(whole);
    return NULL;
}

void ct_offer_lanes(ct_task *task)
{
    const ct_problem *problem = task->problem;
    ct_grid grid = {.step = problem->total / (CT_LANE_TOTAL / 2)};
    if (!task->is_named && problem->total >= CT_LANE_TOTAL && problem->m + problem->n <= LANE_LINES &&
        !ct_is_bounded(problem) && CT_MIN(problem->rows[0], problem->cols[0]) / grid.step > LANE_STEPS)
        task->offer(task, (ct_offer){.take = offer_lanes,
                                     .details = ct_details(task, &grid, sizeof grid),
                                     .forecast = {LANE_SET_UP,
                                                  CT_REFINING_COST * (double)(problem->m * problem->n), 0}});
}

/* ---- Low parts first ---- */

static ct_method *take_low(ct_task *task, const ct_offer *offer)
{
    return ct_low_first_build(task->context, task->problem, task->budget, offer->details);
}

/* The plan that a test asks for. Its light lines are rows and columns in turn. */
static ct_low_plan forced_plan(const ct_task *task, ct_forecast forecast)
{
    const ct_tuning *tuning = &task->budget->tuning;
    size_t peeled = (size_t)tuning->peeled;
    ct_low_plan plan = {.step = tuning->grid, .light = {(peeled + 1) / 2, peeled / 2}, .forecast = forecast};
    plan.transposed = tuning->orientation ? tuning->orientation == 2 : task->problem->m < task->problem->n;
    if (tuning->low_first > 1)
        plan.tabulated[tuning->low_first - 2] = plan.light[tuning->low_first - 2];
    return plan;
}

static ct_method *offer_low(ct_task *task, const ct_offer *floor)
{
    int for_weights = task->budget->goal == CT_WEIGHTED_TABLES;
    ct_low_plan plan = task->budget->tuning.grid ? forced_plan(task, floor->forecast) : (ct_low_plan){0};
    for (double most = WEIGHTS_SET_UP; for_weights && !plan.step && most < CT_MOST_SET_UP; most *= DOUBT)
        plan = ct_plan_low_first(task->context, task->problem, task->budget, most);
    if (!plan.step && !for_weights)
        plan = ct_plan_low_first(task->context, task->problem, task->budget, CT_MOST_SET_UP);
    double slow = CT_MAX(SLOW_CROSSED, FIRST_CROSSED - plan.forecast.set_up);
    ct_offer offer = {.take = take_low,
                      .details = ct_details(task, &plan, sizeof plan),
                      .forecast = plan.forecast,
                      .loss =
                          for_weights ? CT_MIN(plan.loss, HARD_LOSS) : plan.loss + log(CT_TYPICAL_ATTEMPTS),
                      .has_weights = 1};
    offer.needs_patience =
        !for_weights && plan.light[0] && plan.light[1] && plan.loss > log(slow / plan.forecast.attempt);
    if (plan.step)
        task->offer(task, offer);
    return NULL;
}

void ct_offer_low_first(ct_task *task)
{
    const ct_problem *problem = task->problem;
    const ct_tuning *tuning = &task->budget->tuning;
    double states = (double)problem->total * (double)CT_MAX(problem->m, problem->n);
    ct_offer floor = ct_envelope_floor(problem);
    floor.take = offer_low;
    if (tuning->grid ? tuning->grid > 1 && tuning->low_first
                     : states > LEAST_STATES && ct_has_only_zeros(problem))
        task->offer(task, floor);
}

/* Offers the envelope on a grid, for huge margins. */
#include "low_first_model.h"

#define SURPRISE 4       /* the log attempts beyond its forecast, from which a plan is doubted */
#define FINER 3          /* the factor on the step, each time that it is */
#define LEAST_STATES 5e4 /* of an envelope with no grid, from which one may pay */
#define LONGER 6         /* the factor on the set-up that is allowed for weighted tables, until one fits */

/* Nominal nanoseconds. */
#define WEIGHTS_SET_UP 5e7  /* enough for weighted tables, as a rule */
#define SLOW_CROSSED 5e7    /* with light lines on both sides, a table that takes this is slow, */
#define FIRST_CROSSED 1.5e9 /* if the first one takes this */

static ct_method *offer_low(ct_task *task, const ct_offer *floor);

/* The mean field misses lines that can only move together. So each plan makes way for a finer one, which is
 * worth having only if this one turns out far worse than its forecast. */
static ct_method *take_low(ct_task *task, const ct_offer *offer)
{
    ct_offer again = *offer;
    again.take = offer_low;
    again.loss += SURPRISE;
    if (!task->budget->tuning.grid)
        task->offer(task, again);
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
    const ct_low_plan *last = floor->details;
    double most_step = last ? (double)last->step / FINER : INFINITY;
    int for_weights = task->budget->goal == CT_WEIGHTED_TABLES;
    ct_low_plan plan = task->budget->tuning.grid ? forced_plan(task, floor->forecast) : (ct_low_plan){0};
    for (double most = WEIGHTS_SET_UP; for_weights && !plan.step && most < CT_MOST_SET_UP; most *= LONGER)
        plan = ct_plan_low_first(task->context, task->problem, task->budget, most, most_step);
    if (!plan.step && !for_weights)
        plan = ct_plan_low_first(task->context, task->problem, task->budget, CT_MOST_SET_UP, most_step);
    double slow = CT_MAX(SLOW_CROSSED, FIRST_CROSSED - plan.forecast.set_up);
    ct_offer offer = {.take = take_low,
                      .details = ct_details(task, &plan, sizeof plan),
                      .forecast = plan.forecast,
                      .loss = for_weights ? CT_MIN(plan.loss, CT_HARD_LOSS)
                                          : plan.loss + log(CT_TYPICAL_ATTEMPTS),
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
    if (tuning->grid ? tuning->grid > 1 : states > LEAST_STATES || !ct_has_only_zeros(problem))
        task->offer(task, floor);
}

/* Offers the binary envelope's plans: steps over either side, in either order. */
#include <math.h>

#include "binary.h"

#define PLANS 4
#define HORIZON 1000      /* no more tables than this count towards a dearer set-up */
#define MOST_WORTH 1e9    /* nominal nanoseconds of fitting, for a fall of 1 in log U */
#define WEIGHTS_WORTH 0.1 /* times that, if only weights are wanted */
#define LONG_ATTEMPT 1e8  /* nominal nanoseconds, from which a trial makes too few to judge the weights */
#define UNEVEN_LOSS 1.5   /* log trials for one effective table, from which weights count as uneven */
#define RISING_LOSS 1.2   /* log attempts that rising sums usually lose besides the guess */
#define COST_DOUBT 0.4    /* as a log: how much too high the forecast for an attempt may be */
#define ALIKE 0.01        /* guesses closer than this come from symmetric margins, or from one order */

/* Floors, in nominal nanoseconds. */
#define LEAST_SET_UP 2e4
#define UNIT_SET_UP 50.0
#define MASKED_SET_UP 150.0 /* for each cell */
#define LEAST_TABLE 100.0
#define UNIT_TABLE 10.0

static int applies(const ct_task *task)
{
    const ct_problem *problem = task->problem;
    return CT_MIN(problem->m, problem->n) > 2 && !task->budget->tuning.general && ct_is_binary(problem);
}

int ct_suits_binary(const ct_task *task) { return task->kind == CT_UNIFORM && applies(task); }

/* A build stops as soon as it has lost too much to beat the method in hand. */
static ct_method *take(ct_task *task, const ct_offer *offer)
{
    ct_binary_plan plan = *(const ct_binary_plan *)offer->details;
    double draws = CT_MIN(task->budget->draws, HORIZON), attempt = offer->forecast.attempt;
    double own = offer->forecast.set_up / draws + attempt * exp(offer->loss);
    plan.worth = CT_MIN(draws * (isfinite(task->in_hand) ? task->in_hand : own), MOST_WORTH);
    if (plan.for_weights)
        plan.worth *= WEIGHTS_WORTH;
    else
        plan.most_loss = log(task->in_hand / attempt) + COST_DOUBT;
    ct_method *method = ct_binary_new(task->context, task->problem, &plan, task->budget);
    if (method)
        method->is_priced = plan.for_weights && !task->problem->upper && attempt > LONG_ATTEMPT;
    return method;
}

static int differ(const ct_offer *a, const ct_offer *b)
{
    return a->forecast.attempt != b->forecast.attempt || fabs(a->loss - b->loss) > ALIKE;
}

static ct_method *offer_plans(ct_task *task, const ct_offer *floor)
{
    const ct_tuning *tuning = &task->budget->tuning;
    const ct_survey *survey = ct_binary_survey(task->context, task->arena, task->problem);
    ct_offer last = {0}, falling[2] = {{0}};
    for (int k = 0; k < PLANS && task->context->status == CTABLES_OK; k++) {
        ct_binary_plan plan = {.transposed = k % 2, .rising = k / 2, .most_loss = INFINITY, .survey = survey};
        ct_offer offer = *floor;
        plan.for_weights = task->budget->goal == CT_WEIGHTED_TABLES;
        if ((tuning->orientation && tuning->orientation != 1 + plan.transposed) ||
            (tuning->order && tuning->order != 1 + plan.rising))
            continue;
        offer.take = take;
        offer.details = ct_details(task, &plan, sizeof plan);
        offer.forecast = ct_binary_forecast(task->context, task->problem, &plan, task->budget, &offer.loss);
        offer.loss += RISING_LOSS * (plan.rising && !task->problem->upper);
        offer.is_uneven = plan.for_weights && offer.loss > UNEVEN_LOSS;
        if (differ(&offer, &last) && differ(&offer, falling + plan.transposed))
            task->offer(task, offer);
        falling[plan.transposed] = offer;
        last = offer;
    }
    return NULL;
}

void ct_offer_binary(ct_task *task)
{
    double total = (double)task->problem->total;
    double cells = task->problem->upper ? (double)task->problem->m * (double)task->problem->n : 0;
    ct_forecast floor = {LEAST_SET_UP + UNIT_SET_UP * total + MASKED_SET_UP * cells,
                         LEAST_TABLE + UNIT_TABLE * total, 0};
    if (task->kind == CT_BINARY || applies(task))
        task->offer(task,
                    (ct_offer){.take = offer_plans, .forecast = floor, .horizon = HORIZON, .has_weights = 1});
}

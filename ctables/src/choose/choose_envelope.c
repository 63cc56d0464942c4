#include "choose_envelope.h"

#include <math.h>

#include "../fit/mean_field.h"
#include "choose.h"
#include "choose_grid.h"
#include "pilot.h"

/* Nominal nanoseconds. */
#define SLIGHT_SET_UP 1e7  /* below this, planning a grid is not worth its time */
#define WEIGHTS_SET_UP 5e7 /* enough for weighted tables, as a rule */
#define QUICK_SET_UP 3e8
#define MOST_SET_UP 60e9
#define SLOW_CROSSED 5e7    /* a plan with light lines on both sides is given up if a table takes this, */
#define FIRST_CROSSED 1.5e9 /* and the first one this */

/* Logs of attempts. */
#define POOR_ATTEMPTS 4
#define BEYOND_DOUBT 20 /* past the limit, from which a forecast needs no trial */
#define CLEAR_GAIN 1    /* between forecasts */
#define CLEAR_LOSS 3    /* between bounds */

/* What a pilot may cost. */
#define SET_UP_SHARE 0.1
#define DRAWS_SHARE 0.01

static void take_low_plan(ct_envelope_plan *plan, ct_low_plan low)
{
    plan->low = low;
    plan->grid = (ct_grid){.step = 1, .loss = low.loss, .forecast = low.forecast};
}

/* The plan that a test asks for. Its light lines are rows and columns in turn. */
static void force_grid(const ct_tuning *tuning, ct_envelope_plan *plan)
{
    size_t peeled = (size_t)tuning->peeled;
    ct_low_plan low = {
        .step = tuning->grid, .light = {(peeled + 1) / 2, peeled / 2}, .transposed = plan->transposed};
    if (tuning->low_first > 1)
        low.tabulated[tuning->low_first - 2] = low.light[tuning->low_first - 2];
    if (tuning->low_first)
        take_low_plan(plan, low);
    else /* the coarse table's own set-up is checked when it is made */
        plan->grid = (ct_grid){
            .step = tuning->grid, .peeled = peeled, .forecast.attempt = plan->grid.forecast.attempt};
}

static int is_hopeless(const ct_forecast *forecast, double loss)
{
    return log(forecast->attempt) + loss > log(CT_TABLE_LIMIT);
}

/* Steps over the more skewed side need fewer attempts, often by more than their number costs. */
static void weigh_sides(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                        ct_envelope_plan *plan)
{
    static const size_t every_line[2] = {0, 0};
    ct_arena arena = {0};
    ct_mean_field field;
    if (ct_mean_field_init(context, &arena, problem, CT_ROUGH_BINS, &field)) {
        int usual = plan->transposed;
        for (int transposed = 0; transposed < 2; transposed++)
            plan->skew[transposed] = ct_skew_loss(&field, !transposed, every_line);
        if (!budget->tuning.orientation &&
            ct_plan_cost(plan->sides + !usual, plan->skew[!usual] + CLEAR_GAIN, budget) <
                ct_plan_cost(plan->sides + usual, plan->skew[usual], budget))
            plan->transposed = !usual;
    }
    ct_arena_free(&arena);
}

/* Takes the low parts first if that is cheaper than the plan so far. Where exact tables are out of reach, a
 * quick set-up for weighted ones is all that is worth having. */
static void consider_low_first(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                               ct_envelope_plan *plan)
{
    ct_low_plan low = ct_plan_low_first(context, problem, budget, MOST_SET_UP);
    double loss = plan->grid.loss + plan->skew[plan->transposed];
    if (!low.step)
        return;
    if (ct_plan_cost(&low.forecast, low.loss, budget) < ct_plan_cost(&plan->grid.forecast, loss, budget)) {
        take_low_plan(plan, low);
        loss = low.loss;
    }
    double log_cost = log(plan->grid.forecast.attempt) + loss;
    int is_crossed = plan->low.light[0] && plan->low.light[1];
    int is_slow = log_cost > log(CT_MAX(SLOW_CROSSED, FIRST_CROSSED - plan->grid.forecast.set_up));
    if (budget->is_patient ? log_cost < log(CT_PATIENT_LIMIT)
        : is_crossed       ? !is_slow
                           : log_cost < log(CT_TABLE_LIMIT))
        return;
    plan->forgone = is_crossed ? log_cost : 0;
    if (is_crossed && budget->defers_weights)
        return;
    ct_low_plan quick = ct_plan_low_first(context, problem, budget, WEIGHTS_SET_UP);
    if (!quick.step)
        quick = ct_plan_low_first(context, problem, budget, QUICK_SET_UP);
    take_low_plan(plan, quick.step ? quick : low);
}

ct_envelope_plan ct_plan_envelope(ctables_context *context, const ct_problem *problem,
                                  const ct_budget *budget)
{
    const ct_tuning *tuning = &budget->tuning;
    ct_envelope_plan plan = {.transposed =
                                 tuning->orientation ? tuning->orientation == 2 : problem->m < problem->n};
    for (int side = 0; side < 2; side++)
        plan.sides[side] = ct_envelope_forecast(context, problem, side, budget);
    int fits = plan.sides[plan.transposed].memory <= budget->max_memory;
    int is_large = !fits || plan.sides[plan.transposed].set_up > SLIGHT_SET_UP;
    if (!tuning->low_first && !fits && plan.sides[!plan.transposed].memory <= budget->max_memory)
        plan.transposed = !plan.transposed;
    if (is_large && !tuning->low_first && !problem->log_weights && ct_has_only_zeros(problem))
        weigh_sides(context, problem, budget, &plan);
    plan.grid = (ct_grid){.step = 1, .forecast = plan.sides[plan.transposed]};
    if (tuning->grid > 1)
        force_grid(tuning, &plan);
    if (tuning->grid || problem->log_weights)
        return plan;
    plan.grid = ct_choose_grid(context, problem, budget, plan.grid.forecast);
    if (is_large)
        consider_low_first(context, problem, budget, &plan);
    return plan;
}

/* Whether one weighted trial bears out a hopeless forecast. If so, the method has its attempts and needs no
 * pilot. */
static int proves_hopeless(ctables_context *context, const ct_problem *problem, const ct_envelope_plan *plan,
                           ct_method *method)
{
    if (method && plan->forgone) {
        method->log_attempts = plan->forgone - log(method->attempt_cost);
        return method->is_for_weights = method->is_guess = 1;
    }
    if (!method || !is_hopeless(&plan->grid.forecast, plan->grid.loss))
        return 0;
    method->log_attempts = INFINITY;
    method->is_guess = 1;
    if (!is_hopeless(&plan->grid.forecast, plan->grid.loss - BEYOND_DOUBT))
        ct_pilot_weighted(context, problem, method, method->attempt_cost / 16);
    if (!isfinite(method->log_attempts))
        method->log_attempts = plan->grid.loss + log(plan->grid.forecast.attempt / method->attempt_cost);
    return ct_table_cost(method) > CT_TABLE_LIMIT;
}

/* Stands in for a set-up that could give only weighted tables, or is NULL if the plan is not such. */
static ct_method *defer(ctables_context *context, const ct_envelope_plan *plan)
{
    const ct_forecast *forecast = &plan->grid.forecast;
    if (!plan->forgone && (forecast->set_up < SLIGHT_SET_UP || plan->grid.step > 1 ||
                           !is_hopeless(forecast, plan->grid.loss - BEYOND_DOUBT)))
        return NULL;
    ct_method *method = ct_method_new(context, sizeof *method, "envelope", NULL);
    if (method) {
        method->attempt_cost = CT_MIN(forecast->attempt, forecast->set_up);
        method->log_attempts = (plan->forgone ? plan->forgone : log(forecast->attempt) + plan->grid.loss) -
                               log(method->attempt_cost);
        method->log_bound = -INFINITY;
        method->has_weights = method->is_for_weights = method->is_deferred = method->is_guess = 1;
    }
    return method;
}

/* Whether to build the other orientation too, after `first`, which is NULL if it failed. */
static int worth_transposing(const ct_problem *problem, const ct_budget *budget, const ct_method *first,
                             const ct_forecast *forecast, const ct_forecast *other)
{
    double lopsided = (double)CT_MAX(problem->m, problem->n) / (double)CT_MIN(problem->m, problem->n);
    if (other->set_up > 3 * forecast->set_up + 1e8)
        return 0;
    if (!first)
        return 1;
    if (other->set_up > QUICK_SET_UP && first->log_attempts < POOR_ATTEMPTS)
        return 0;
    return budget->draws * (ct_table_cost(first) - CT_TYPICAL_ATTEMPTS * other->attempt) >
           2 * lopsided * other->set_up;
}

ct_method *ct_build_envelope(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                             const ct_envelope_plan *plan)
{
    const ct_forecast *forecast = &plan->grid.forecast, *other = plan->sides + !plan->transposed;
    double work = SET_UP_SHARE * forecast->set_up + DRAWS_SHARE * budget->draws * forecast->attempt;
    if (context->status || !ct_afford(context, budget, "the envelope method", forecast->memory))
        return NULL;
    if (forecast->set_up > MOST_SET_UP) {
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES | CT_LARGER_UNITS},
                  "the envelope method's set-up would take about %.2g seconds for these margins and cells",
                  forecast->set_up / 1e9);
        return NULL;
    }
    ct_method *first = budget->defers_weights ? defer(context, plan) : NULL;
    if (first)
        return first;
    if (plan->grid.step > 1)
        return ct_build_on_grid(context, problem, budget, &plan->grid, work);
    first = plan->low.step ? ct_low_first_build(context, problem, budget, &plan->low)
                           : ct_envelope_new(context, problem, plan->transposed, budget);
    if (proves_hopeless(context, problem, plan, first))
        return ct_method_finish(context, first);
    first = ct_piloted(context, problem, first, work);
    if (plan->low.step)
        return ct_plan_again(context, problem, budget, first, plan->low.loss, work);

    int is_worse = first && plan->skew[!plan->transposed] > plan->skew[plan->transposed] + CLEAR_GAIN;
    if (budget->tuning.orientation || is_worse ||
        !worth_transposing(problem, budget, first, forecast, other) || !ct_forgive(context))
        return first;
    ct_budget rest = *budget;
    rest.max_memory -= first ? first->memory : 0;
    ct_method *second = ct_envelope_new(context, problem, !plan->transposed, &rest);
    if (first && second && second->log_bound > first->log_bound + CLEAR_LOSS) {
        ct_method_free(second);
        return first;
    }
    second = ct_piloted(context, problem, second, work);
    if (first)
        ct_forgive(context);
    return ct_method_finish(context, ct_cheaper(first, second));
}

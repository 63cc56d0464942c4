#include "choose_envelope.h"

#include <math.h>

#include "choose.h"
#include "choose_grid.h"

/* Nominal nanoseconds. */
#define SLIGHT_SET_UP 1e7 /* below this, planning a grid is not worth its time */
#define QUICK_SET_UP 3e8
#define MOST_SET_UP 60e9
#define POOR_ATTEMPTS 4 /* as a log */

static void take_low_plan(ct_envelope_plan *plan, ct_low_plan low)
{
    plan->low = low;
    plan->grid = (ct_grid){.step = 1, .loss = low.loss, .forecast = low.forecast};
}

/* The plan that a test asks for. Its light lines are rows and columns in turn. */
static void force_grid(const ct_tuning *tuning, ct_envelope_plan *plan)
{
    size_t peeled = (size_t)tuning->peeled;
    if (tuning->low_first)
        take_low_plan(
            plan,
            (ct_low_plan){tuning->grid, {(peeled + 1) / 2, peeled / 2}, plan->transposed, 0, {0, 0, 0}});
    else /* the coarse table's own set-up is checked when it is made */
        plan->grid = (ct_grid){
            .step = tuning->grid, .peeled = peeled, .forecast.attempt = plan->grid.forecast.attempt};
}

static int is_hopeless(const ct_grid *grid)
{
    return log(grid->forecast.attempt) + grid->loss > log(CT_TABLE_LIMIT);
}

/* Takes the cheapest of no grid, the high parts first and the low parts first. Where exact tables are out of
 * reach, a quick set-up for weighted ones is all that is worth having. */
static void choose_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                        ct_envelope_plan *plan)
{
    plan->grid = ct_choose_grid(context, problem, budget, plan->grid.forecast);
    if (plan->sides[plan->transposed].set_up < SLIGHT_SET_UP &&
        plan->sides[plan->transposed].memory <= budget->max_memory)
        return;
    ct_low_plan low = ct_plan_low_first(context, problem, budget, MOST_SET_UP);
    if (!low.step)
        return;
    if (ct_plan_cost(&low.forecast, low.loss, budget) <
        ct_plan_cost(&plan->grid.forecast, plan->grid.loss, budget))
        take_low_plan(plan, low);
    if (is_hopeless(&plan->grid)) {
        ct_low_plan quick = ct_plan_low_first(context, problem, budget, QUICK_SET_UP);
        take_low_plan(plan, quick.step ? quick : low);
    }
}

ct_envelope_plan ct_plan_envelope(ctables_context *context, const ct_problem *problem,
                                  const ct_budget *budget)
{
    const ct_tuning *tuning = &budget->tuning;
    ct_envelope_plan plan = {.transposed =
                                 tuning->orientation ? tuning->orientation == 2 : problem->m < problem->n};
    for (int side = 0; side < 2; side++)
        plan.sides[side] = ct_envelope_forecast(context, problem, side, budget);
    if (!tuning->low_first && plan.sides[plan.transposed].memory > budget->max_memory &&
        plan.sides[!plan.transposed].memory <= budget->max_memory)
        plan.transposed = !plan.transposed;
    plan.grid = (ct_grid){.step = 1, .forecast = plan.sides[plan.transposed]};
    if (tuning->grid > 1)
        force_grid(tuning, &plan);
    else if (!tuning->grid && !problem->log_weights)
        choose_grid(context, problem, budget, &plan);
    return plan;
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
    double work = 0.1 * forecast->set_up + 0.01 * budget->draws * forecast->attempt;
    if (context->status || !ct_afford(context, budget, "the envelope method", forecast->memory))
        return NULL;
    if (forecast->set_up > MOST_SET_UP) {
        ct_refuse(context, (ct_remedies){.kinds = CT_MERGE_LINES | CT_LARGER_UNITS},
                  "the envelope method's set-up would take about %.2g seconds for these margins and cells",
                  forecast->set_up / 1e9);
        return NULL;
    }
    if (plan->low.step)
        return ct_piloted(context, problem, ct_low_first_build(context, problem, budget, &plan->low), work);
    if (plan->grid.step > 1)
        return ct_build_on_grid(context, problem, budget, &plan->grid, work);

    ct_method *first =
        ct_piloted(context, problem, ct_envelope_new(context, problem, plan->transposed, budget), work);
    if (budget->tuning.orientation || !worth_transposing(problem, budget, first, forecast, other) ||
        !ct_forgive(context))
        return first;
    ct_budget rest = *budget;
    rest.max_memory -= first ? first->memory : 0;
    ct_method *second = ct_envelope_new(context, problem, !plan->transposed, &rest);
    if (first && second && second->log_bound > first->log_bound + 3) {
        ct_method_free(second);
        return first;
    }
    second = ct_piloted(context, problem, second, work);
    if (first)
        ct_forgive(context);
    return ct_method_finish(context, ct_cheaper(first, second));
}

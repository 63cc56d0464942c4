#include "choose_envelope.h"

#include "choose.h"

#define QUICK_SET_UP 3e8 /* nominal nanoseconds */
#define MOST_SET_UP 60e9
#define POOR_ATTEMPTS 4 /* as a log */

ct_envelope_plan ct_plan_envelope(ctables_context *context, const ct_problem *problem,
                                  const ct_budget *budget)
{
    const ct_tuning *tuning = &budget->tuning;
    ct_envelope_plan plan;
    for (int side = 0; side < 2; side++)
        plan.sides[side] = ct_envelope_forecast(context, problem, side, budget);
    plan.transposed = tuning->orientation ? tuning->orientation == 2 : problem->m < problem->n;
    if (plan.sides[plan.transposed].memory > budget->max_memory &&
        plan.sides[!plan.transposed].memory <= budget->max_memory)
        plan.transposed = !plan.transposed;
    plan.grid = (ct_grid){CT_MAX(tuning->grid, 1), (size_t)tuning->peeled, tuning->low_first, 0,
                          plan.sides[plan.transposed]};
    if (tuning->grid > 1) /* the coarse table's own set-up is checked when it is made */
        plan.grid.forecast.set_up = plan.grid.forecast.memory = 0;
    if (!tuning->grid && !problem->log_weights)
        plan.grid = ct_choose_grid(context, problem, budget, plan.grid.forecast);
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
    if (plan->grid.low_first)
        return ct_piloted(context, problem, ct_low_first_new(context, problem, budget, &plan->grid), work);
    if (plan->grid.step > 1)
        return ct_piloted(context, problem,
                          ct_choose_coarse(context, problem, budget, &plan->grid, "envelope"), work);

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

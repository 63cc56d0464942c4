#include "choose_grid.h"

#include <math.h>

#include "choose.h"
#include "pilot.h"

#define WANTED 30    /* tables that a pilot looks for */
#define SURPRISE 2.5 /* the log of the attempts beyond the forecast, from which the plan is doubted */
#define DOUBT 6      /* the factor on a predicted loss, in each round */
#define ROUNDS 4
#define LEAST_GAIN 4       /* times its set-up, that the tables must cost for another grid to be built */
#define MOST_SET_UPS 1.5e9 /* nominal nanoseconds, for all those grids together */

/* Builds grids under growing doubts about one kind of loss, for as long as each is better than the last.
 * The count is the same for all, so their bounds compare them with no further pilot. */
static ct_method *doubt(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                        ct_grid last, ct_doubts growth, double *allowance, ct_method *best)
{
    ct_doubts doubts = {1, 1};
    for (int round = 0; round < ROUNDS; round++) {
        doubts = (ct_doubts){doubts.rounding * growth.rounding, doubts.peeling * growth.peeling};
        ct_budget rest = *budget;
        rest.max_memory -= best->memory;
        ct_grid grid = ct_choose_grid_again(context, problem, &rest, doubts);
        if (grid.step == 1 || grid.forecast.set_up > *allowance ||
            LEAST_GAIN * grid.forecast.set_up > budget->draws * ct_table_cost(best))
            break;
        if (grid.step == last.step && grid.peeled == last.peeled)
            continue;
        *allowance -= grid.forecast.set_up;
        last = grid;
        ct_method *other = ct_choose_coarse(context, problem, &rest, &grid, "envelope");
        ct_forgive(context);
        if (!other)
            break;
        other->log_attempts = CT_MAX(0, best->log_attempts + other->log_bound - best->log_bound);
        best = ct_cheaper(best, other);
        if (best != other)
            break;
    }
    return best;
}

ct_method *ct_build_on_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid, double work)
{
    ct_method *method = ct_choose_coarse(context, problem, budget, grid, "envelope");
    if (!method)
        return NULL;
    double predicted = method->log_attempts, allowance = MOST_SET_UPS;
    double telling_work = exp(predicted + SURPRISE) * method->attempt_cost;
    double found = ct_pilot(context, problem, method, WANTED, CT_MIN(work, CT_LONG_PILOT / 10));
    if (found == 0 && telling_work > work)
        found = ct_pilot(context, problem, method, 1, CT_MIN(telling_work, CT_LONG_PILOT / 10));
    if (!budget->tuning.grid && (found == 0 || method->log_attempts > predicted + SURPRISE)) {
        method->log_attempts = found ? method->log_attempts : INFINITY;
        method = doubt(context, problem, budget, *grid, (ct_doubts){DOUBT, 1}, &allowance, method);
        if (grid->peeled)
            method = doubt(context, problem, budget, *grid, (ct_doubts){1, DOUBT}, &allowance, method);
    }
    if (found > 0)
        return ct_method_finish(context, method);
    method->log_attempts = predicted;
    return ct_piloted(context, problem, method, work);
}

ct_method *ct_plan_again(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                         ct_method *first, double loss, double work)
{
    if (!first || problem->log_weights || budget->tuning.grid || first->log_attempts < loss + 2 * SURPRISE)
        return first;
    ct_budget rest = *budget;
    rest.max_memory -= first->memory;
    ct_grid grid = ct_choose_grid_again(context, problem, &rest, (ct_doubts){1, 1});
    double cost = grid.forecast.set_up + budget->draws * grid.forecast.attempt * exp(grid.loss);
    if (grid.step > 1 && grid.forecast.set_up <= MOST_SET_UPS &&
        LEAST_GAIN * cost < budget->draws * ct_table_cost(first))
        first = ct_cheaper(first, ct_build_on_grid(context, problem, &rest, &grid, work));
    ct_forgive(context);
    return ct_method_finish(context, first);
}

/* Weighs the uniform methods that need little set-up against the envelope. */
#include <math.h>

#include "../methods/columnwise.h"
#include "../methods/cycles.h"
#include "../methods/two_row.h"
#include "choose.h"
#include "choose_envelope.h"

#define PILOT_SHARE 0.3 /* of what the envelope would cost, which a pilot may spend on avoiding it */
#define VERY_SPARSE                                                                                          \
    64 /* cells for each unit, from which no method that visits every cell can match cycles                  \
        */

/* The best of the methods that need little or no set-up. */
static ct_method *cheap_method(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    if (problem->m * problem->n / VERY_SPARSE > (uint64_t)problem->total && ct_cycles_promising(problem)) {
        ct_method *cycles = ct_cycles_new(context, problem, budget);
        if (cycles || !ct_forgive(context))
            return cycles;
    }
    if (!ct_afford_reduction(context, budget, 24 * (double)(problem->m * problem->n)))
        return NULL;
    ct_method *best = ct_columnwise_new(context, problem);
    if (!best)
        return NULL;
    double attempts = exp(CT_MIN(best->log_bound - ct_guess_log_count(problem), 100));
    double work = budget->draws * attempts * best->attempt_cost;
    if (ct_cycles_promising(problem) && (ct_is_bounded(problem) || work > 300 * (double)problem->total))
        best = ct_cheaper(best, ct_cycles_new(context, problem, budget));
    else if (problem->total >= CT_LANE_TOTAL && !ct_is_bounded(problem) && work > 1e6 && attempts < 1e4 &&
             problem->m + problem->n <= 64) {
        /* On a grid that fits the vector kernel, hardly anything is lost unless some line is tiny. */
        ct_grid grid = {.step = problem->total / (CT_LANE_TOTAL / 2)};
        if (CT_MIN(problem->rows[0], problem->cols[0]) / grid.step > 1000)
            best = ct_cheaper(best, ct_choose_coarse(context, problem, budget, &grid, "columnwise"));
    }
    ct_forgive(context);
    return ct_method_finish(context, best);
}

/* These need no pilot, since the linear method knows the count. */
static ct_method *two_row_method(ctables_context *context, const ct_problem *problem)
{
    ct_method *linear = ct_two_row_linear_new(context, problem);
    if (!linear || CT_MAX(problem->m, problem->n) > CT_LONG_TWO_ROW)
        return linear;
    double log_count = linear->log_bound - linear->log_attempts;
    ct_method *best =
        ct_cheaper(ct_cheaper(linear, ct_two_row_new(context, problem)), ct_columnwise_new(context, problem));
    best->log_attempts = CT_MAX(0, best->log_bound - log_count);
    return ct_method_finish(context, best);
}

/* Whether a table costs less than `even`, after a pilot if that is not known. */
static int beats(ctables_context *context, const ct_problem *problem, ct_method *cheap, double even,
                 double draws)
{
    if (cheap->is_guess)
        ct_predict(context, problem, cheap,
                   CT_MIN(PILOT_SHARE * CT_MIN(draws, 50) * even, CT_LONG_PILOT / 10), draws);
    return context->status || (!cheap->is_guess && ct_table_cost(cheap) < even);
}

ct_method *ct_choose_uniform(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    int two_rows = CT_MIN(problem->m, problem->n) == 2;
    ct_method *cheap = two_rows ? two_row_method(context, problem) : cheap_method(context, problem, budget);
    if (!cheap || (two_rows && CT_MAX(problem->m, problem->n) > CT_LONG_TWO_ROW))
        return cheap;
    cheap->is_guess = !two_rows;

    /* No envelope takes less than this for each table, so most small problems end here. */
    double cells = (double)(problem->m * problem->n), draws = budget->draws;
    double least_set_up = 5e4 + 100 * cells + 20 * CT_MIN((double)problem->total, 3e4);
    if (beats(context, problem, cheap, 100 + 10 * cells + least_set_up / draws, draws))
        return ct_method_finish(context, cheap);
    ct_envelope_plan plan = ct_plan_envelope(context, problem, budget);
    double squareness = (double)CT_MIN(problem->m, problem->n) / (double)CT_MAX(problem->m, problem->n);
    double attempts = (1 + (CT_TYPICAL_ATTEMPTS - 1) * squareness) * exp(plan.grid.loss);
    if (beats(context, problem, cheap,
              plan.grid.forecast.set_up / draws + attempts * plan.grid.forecast.attempt, draws))
        return ct_method_finish(context, cheap);

    ct_method *envelope = ct_build_envelope(context, problem, budget, &plan);
    if (envelope) {
        cheap->log_attempts = CT_MAX(0, cheap->log_bound - envelope->log_bound + envelope->log_attempts);
        cheap->is_guess = envelope->is_guess;
        if (ct_table_cost(cheap) < CT_TABLE_LIMIT)
            return ct_cheaper(envelope, cheap);
        ct_method_free(cheap); /* where both are too dear, only the envelope can give weighted tables */
        return envelope;
    }
    if (ct_forgive(context) && cheap->is_guess)
        ct_predict(context, problem, cheap, CT_LONG_PILOT, 1);
    if (context->status == CTABLES_OK && cheap->is_guess && ct_table_cost(cheap) > CT_TABLE_LIMIT)
        context->status = CTABLES_BUDGET; /* with the envelope's reason, which is the one to act on */
    return ct_method_finish(context, cheap);
}

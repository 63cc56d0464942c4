/* Weighs the uniform methods that need little set-up against the envelope and the tilted method. */
#include <math.h>

#include "../methods/columnwise.h"
#include "../methods/cycles.h"
#include "../methods/peeling.h"
#include "../methods/two_row.h"
#include "choose.h"
#include "choose_envelope.h"
#include "choose_tilted.h"

#define PILOT_SHARE 0.3  /* of what its rival would cost, which a pilot may spend on avoiding that */
#define PILOTED_DRAWS 50 /* the most tables that count towards that share */
#define VERY_SPARSE 64   /* cells for each unit, from which no method that visits them all matches cycles */
#define COLUMNWISE_BYTES 24.0 /* for each cell */
#define SMALL_LINES 64    /* rows and columns, up to which peeling and a grid for the vector kernel may pay */
#define DOUBT 1.5         /* the factor on a doubtful forecast */
#define HOPE 0.5          /* and where it is worth a set-up to find out */
#define LOW_LOSS 0.7      /* the usual share of its loss that a low-first plan has in all */
#define LANE_ATTEMPTS 1e4 /* from here, such a grid is not enough */
#define LANE_GAIN 3       /* the log of the most by which that kernel is quicker */
#define LANE_STEPS 1000   /* that every line must span on it */

/* Nominal nanoseconds. */
#define CYCLES_SET_UP 300.0  /* for each unit */
#define PEELING_SET_UP 100.0 /* for each cell */
#define LANE_GRID_SET_UP 1e6
#define ENVELOPE_SET_UP 5e4        /* the least for any envelope, */
#define ENVELOPE_SET_UP_CELL 100.0 /* and for each cell, */
#define ENVELOPE_SET_UP_UNIT 20.0  /* and for each unit, */
#define GRIDDED_UNITS 3e4          /* up to so many */
#define ENVELOPE_TABLE 100.0       /* the least for one of its tables, */
#define ENVELOPE_TABLE_CELL 10.0   /* and for each cell */

/* Huge margins on a grid that fits the vector kernel of "columnwise", or NULL. Hardly anything is lost unless
 * some line is tiny. */
static ct_method *in_lanes(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    ct_grid grid = {.step = problem->total / (CT_LANE_TOTAL / 2)};
    if (problem->total < CT_LANE_TOTAL ||
        CT_MIN(problem->rows[0], problem->cols[0]) / grid.step <= LANE_STEPS)
        return NULL;
    context->deadline = ct_rival_deadline(context, budget, LANE_GRID_SET_UP, 0);
    ct_method *method = ct_choose_coarse(context, problem, budget, &grid, "columnwise");
    context->deadline = 0;
    return method;
}

/* The best of the methods that need little or no set-up. */
static ct_method *cheap_method(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    double cells = (double)(problem->m * problem->n);
    int is_bounded = ct_is_bounded(problem), is_small = problem->m + problem->n <= SMALL_LINES;
    if (problem->m * problem->n / VERY_SPARSE > (uint64_t)problem->total && ct_cycles_promising(problem)) {
        ct_method *cycles = ct_cycles_new(context, problem, budget);
        if (cycles || !ct_forgive(context))
            return cycles;
    }
    if (!ct_afford_reduction(context, budget, COLUMNWISE_BYTES * cells))
        return NULL;
    ct_method *best = ct_columnwise_new(context, problem);
    if (!best)
        return NULL;
    double columnwise_bound = best->log_bound;
    double attempts = exp(CT_MIN(columnwise_bound - ct_guess_log_count(problem), CT_MOST_LOG_ATTEMPTS));
    double work = budget->draws * attempts * best->attempt_cost;
    if (is_small && (is_bounded || work > PEELING_SET_UP * cells))
        best = ct_cheaper(best, ct_peeling_new(context, problem));
    if (ct_cycles_promising(problem) && (is_bounded || work > CYCLES_SET_UP * (double)problem->total))
        best = ct_cheaper(best, ct_cycles_new(context, problem, budget));
    else if (is_small && !is_bounded && work > LANE_GRID_SET_UP && attempts < LANE_ATTEMPTS &&
             columnwise_bound < best->log_bound + LANE_GAIN)
        best = ct_cheaper(best, in_lanes(context, problem, budget));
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
                   CT_MIN(PILOT_SHARE * CT_MIN(draws, PILOTED_DRAWS) * even, CT_LONG_PILOT / 10), draws);
    return context->status || (!cheap->is_guess && ct_table_cost(cheap) < even);
}

/* Builds the envelope, and keeps the better of it and `cheap`. */
static ct_method *envelope_or(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              const ct_envelope_plan *plan, ct_method *cheap)
{
    ct_method *envelope = ct_build_envelope(context, problem, budget, plan);
    if (envelope) {
        cheap->log_attempts = CT_MAX(0, cheap->log_bound - envelope->log_bound + envelope->log_attempts);
        cheap->is_guess = envelope->is_guess;
        if (ct_table_cost(cheap) < CT_TABLE_LIMIT)
            return ct_cheaper(envelope, cheap);
        ct_method_free(cheap); /* where both are too dear, only the envelope can give weighted tables */
        return envelope;
    }
    if (ct_forgive(context) && cheap->is_guess && !context->deadline)
        ct_predict(context, problem, cheap, CT_LONG_PILOT, 1);
    if (context->status == CTABLES_OK && cheap->is_guess && ct_table_cost(cheap) > CT_TABLE_LIMIT)
        context->status = CTABLES_BUDGET; /* with the envelope's reason, which is the one to act on */
    return ct_method_finish(context, cheap);
}

/* The forecast for one table, after the set-up. */
static double envelope_cost(const ct_problem *problem, const ct_envelope_plan *plan)
{
    double squareness = (double)CT_MIN(problem->m, problem->n) / (double)CT_MAX(problem->m, problem->n);
    double attempts = (1 + (CT_TYPICAL_ATTEMPTS - 1) * squareness) * exp(plan->grid.loss);
    return (plan->low.step ? exp(LOW_LOSS * plan->low.loss) : attempts) * plan->grid.forecast.attempt;
}

static double measured_cost(const ct_method *method)
{
    return method && !method->is_guess ? ct_table_cost(method) : INFINITY;
}

/* Weighs `cheap` against the methods that have a set-up, and frees it if it loses. The envelope's forecast
 * can be far off under bounds or on a grid, so it is built only against a measured method where one is at
 * hand. */
static ct_method *with_set_up(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              ct_method *cheap)
{
    ct_envelope_plan plan = ct_plan_envelope(context, problem, budget);
    double draws = budget->draws, set_up = plan.grid.forecast.set_up;
    double table = envelope_cost(problem, &plan), forecast = set_up / draws + table;
    int is_tiny = problem->m * problem->n <= CT_TINY_CELLS;
    int is_doubtful = is_tiny && cheap->is_guess &&
                      (plan.grid.step > 1 || plan.low.step || problem->upper || set_up > CT_SLIGHT_SET_UP);
    double rival = CT_MIN(forecast, measured_cost(cheap));
    ct_method *tilted = ct_try_tilted(context, problem, NULL, budget, rival, is_doubtful);
    int is_settled =
        tilted && !ct_worth_waiting(budget, set_up, (is_doubtful ? HOPE : 1) * table, ct_table_cost(tilted));
    if (beats(context, problem, cheap, CT_MIN(measured_cost(tilted), is_settled ? INFINITY : forecast),
              draws)) {
        ct_method_free(tilted);
        return ct_method_finish(context, cheap);
    }
    if (is_settled) {
        ct_method_free(cheap);
        return ct_method_finish(context, tilted);
    }

    double in_hand = CT_MIN(measured_cost(tilted), measured_cost(cheap));
    in_hand = is_tiny ? CT_MIN(in_hand, CT_TINY_TABLE) : in_hand;
    context->deadline = isfinite(in_hand) ? ct_rival_deadline(context, budget, set_up, in_hand) : 0;
    ct_method *best = envelope_or(context, problem, budget, &plan, cheap);
    context->deadline = 0;
    ctables_status outcome = context->status;
    double measured = !best ? INFINITY : ct_table_cost(best) * (best->is_guess ? DOUBT : 1);
    int is_unserved = is_tiny && isinf(measured_cost(best));
    if (ct_forgive(context) && !tilted && (is_unserved || measured > CT_FAR_DEARER * rival))
        tilted = ct_try_tilted(context, problem, NULL, budget, measured, is_unserved);
    if (measured_cost(tilted) < measured) {
        ct_method_free(best);
        return ct_method_finish(context, tilted);
    }
    ct_method_free(tilted);
    if (context->status == CTABLES_OK)
        context->status = outcome;
    return ct_method_finish(context, best);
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
    double least_set_up = ENVELOPE_SET_UP + ENVELOPE_SET_UP_CELL * cells +
                          ENVELOPE_SET_UP_UNIT * CT_MIN((double)problem->total, GRIDDED_UNITS);
    if (beats(context, problem, cheap, ENVELOPE_TABLE + ENVELOPE_TABLE_CELL * cells + least_set_up / draws,
              draws))
        return ct_method_finish(context, cheap);
    return with_set_up(context, problem, budget, cheap);
}

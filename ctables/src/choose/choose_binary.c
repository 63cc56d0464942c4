/* Chooses among the methods for uniform binary tables: the envelope's plans, and those with no set-up. */
#include <math.h>

#include "../binary/binary.h"
#include "../methods/columnwise.h"
#include "../methods/cycles.h"
#include "../methods/peeling.h"
#include "choose.h"
#include "choose_envelope.h"
#include "pilot.h"

#define PLANS 4
#define AMORTISED_DRAWS 1000 /* no more tables than this count towards a dearer set-up */
#define MOST_WORTH 1e9       /* nominal nanoseconds of fitting, for a fall of 1 in log U */
#define SMALL_LINES 24       /* rows and columns, up to which plain rejection may do */
#define SMALL_DOUBT 3        /* how much too low the predicted cost of pairing may be there */
#define RISING_LOSS 1.2      /* log attempts that rising sums usually lose besides the guess */
#define HOPE 0.5       /* the part of its guessed loss that a plan may get away with, and how often it does */
#define COST_DOUBT 0.4 /* as a log: how much too high the forecast for an attempt may be */
#define ALIKE 0.01     /* guesses closer than this come from symmetric margins */
#define PILOT_TABLES 2
#define PATIENCE 8           /* times the predicted work, after which a pilot doubts the prediction */
#define CYCLES_SET_UP 60.0   /* nominal nanoseconds for each 1, */
#define CYCLES_ATTEMPT 4.5   /* and in each attempt, */
#define CYCLES_CACHED 3e4    /* up to so many; */
#define CYCLES_UNCACHED 15.0 /* and beyond */

typedef struct {
    ct_binary_plan plan;
    ct_forecast forecast;
    double loss; /* a guess at the log attempts */
} candidate;

/* For one table, with its share of the set-up. */
static double cost_of(const candidate *option, double loss, double draws)
{
    return option->forecast.set_up / draws + option->forecast.attempt * exp(loss);
}

/* Lists the plans that the tuning allows: the most promising first, and those that fit before the others. */
static size_t list_candidates(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              const ct_survey *survey, double draws, candidate *list)
{
    const ct_tuning *tuning = &budget->tuning;
    double ranks[PLANS];
    size_t count = 0;
    for (int k = 0; k < PLANS; k++) {
        candidate next = {
            .plan = {.transposed = k % 2, .rising = k / 2, .most_loss = INFINITY, .survey = survey}};
        if ((tuning->orientation && tuning->orientation != 1 + next.plan.transposed) ||
            (tuning->order && tuning->order != 1 + next.plan.rising))
            continue;
        next.forecast = ct_binary_forecast(context, problem, &next.plan, budget, &next.loss);
        next.loss += RISING_LOSS * next.plan.rising;
        double rank = next.forecast.memory > budget->max_memory ? 1e100 * next.forecast.memory
                                                                : cost_of(&next, next.loss, draws);
        size_t at = count++;
        for (; at > 0 && rank < ranks[at - 1]; at--) {
            list[at] = list[at - 1];
            ranks[at] = ranks[at - 1];
        }
        list[at] = next;
        ranks[at] = rank;
    }
    return count;
}

/* The fit predicts the attempts better than a short pilot can. This one measures their cost, and makes sure.
 */
static ct_method *checked(ctables_context *context, const ct_problem *problem, ct_method *method)
{
    if (!method)
        return NULL;
    double predicted = method->log_attempts, work = PATIENCE * PILOT_TABLES * ct_table_cost(method);
    if (work > CT_LONG_PILOT / 10 + PATIENCE * PILOT_TABLES * 4 * method->attempt_cost ||
        ct_pilot(context, problem, method, PILOT_TABLES, work) < PILOT_TABLES)
        ct_pilot_weighted(context, problem, method, 10 * method->attempt_cost);
    else
        method->log_attempts = predicted;
    if (!isfinite(method->log_attempts)) /* a large closing block may well fail in every trial */
        method->log_attempts = CT_MAX(predicted, log(PATIENCE * PILOT_TABLES));
    return ct_method_finish(context, method);
}

/* Builds the first plan, and each other one that could repay its set-up. A build stops as soon as it has lost
 * too much to win. */
static ct_method *best_envelope(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                                double draws, candidate *list, size_t count)
{
    list->plan.worth = CT_MIN(draws * cost_of(list, list->loss, draws), MOST_WORTH);
    ct_method *best = checked(context, problem, ct_binary_new(context, problem, &list->plan, budget));
    for (candidate *option = list + 1; best && option < list + count && ct_forgive(context); option++) {
        ct_budget rest = *budget;
        double cost = ct_table_cost(best);
        rest.max_memory -= best->memory;
        double difference =
            option->loss - RISING_LOSS * (option->plan.rising - list->plan.rising) - list->loss;
        int is_alike = option->forecast.attempt == list->forecast.attempt && fabs(difference) < ALIKE;
        if (is_alike || cost_of(option, HOPE * option->loss, HOPE * draws) > cost ||
            option->forecast.memory > rest.max_memory)
            continue;
        option->plan.worth = CT_MIN(draws * cost, MOST_WORTH);
        option->plan.most_loss = log(cost / option->forecast.attempt) + COST_DOUBT;
        best = ct_cheaper(best,
                          checked(context, problem, ct_binary_new(context, problem, &option->plan, &rest)));
    }
    if (best)
        ct_forgive(context);
    return ct_method_finish(context, best);
}

/* The expected numbers of repeated cells and of loops in a random pairing, which make its log attempts. */
static double pairing_loss(const ct_problem *problem)
{
    double total = (double)problem->total, rows = 0, cols = 0, loops = 0;
    for (size_t i = 0; i < problem->m; i++) {
        double sum = (double)problem->rows[i];
        rows += sum * (sum - 1) / total;
        if (problem->hole && problem->hole[i] != CT_NO_HOLE)
            loops += sum * (double)problem->cols[problem->hole[i]] / total;
    }
    for (size_t j = 0; j < problem->n; j++)
        cols += (double)problem->cols[j] * (double)(problem->cols[j] - 1) / total;
    return rows * cols / 2 + loops;
}

/* Keeps the cheaper one. The envelope knows the count, and with it the rival's attempts. */
static ct_method *challenge(ctables_context *context, ct_method *best, ct_method *rival)
{
    if (rival)
        rival->log_attempts = CT_MAX(0, rival->log_bound - best->log_bound + best->log_attempts);
    ct_forgive(context);
    return ct_cheaper(best, rival);
}

static ct_method *choose(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                         const ct_survey *survey, int automatic)
{
    candidate list[PLANS];
    double draws = CT_MIN(budget->draws, AMORTISED_DRAWS), loss = pairing_loss(problem);
    size_t count = list_candidates(context, problem, budget, survey, draws, list);
    double unit = (double)problem->total <= CYCLES_CACHED ? CYCLES_ATTEMPT : CYCLES_UNCACHED;
    double pairing = (double)problem->total * (CYCLES_SET_UP / draws + unit * exp(CT_MIN(loss, 100)));
    int fits = list->forecast.memory <= budget->max_memory;
    int is_small = problem->m + problem->n <= SMALL_LINES;
    if (automatic &&
        pairing * (is_small ? SMALL_DOUBT : 1) < (fits ? cost_of(list, list->loss, draws) : CT_TABLE_LIMIT)) {
        ct_method *cycles = ct_cycles_new(context, problem, budget);
        if (cycles)
            cycles->log_attempts = loss;
        if (cycles || !ct_forgive(context))
            return cycles;
    }
    ct_method *best = context->status ? NULL : best_envelope(context, problem, budget, draws, list, count);
    if (best && automatic && is_small) {
        best = challenge(context, best, ct_cycles_new(context, problem, budget));
        best = challenge(context, best, ct_columnwise_new(context, problem));
        best = challenge(context, best, ct_peeling_new(context, problem));
    }
    return ct_method_finish(context, best);
}

ct_method *ct_choose_binary(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            int automatic)
{
    if (problem->upper ||
        budget->tuning.general) { /* the general envelope gives each kind of row its tables */
        if (automatic)
            return ct_choose_uniform(context, problem, budget);
        ct_envelope_plan plan = ct_plan_envelope(context, problem, budget);
        return ct_build_envelope(context, problem, budget, &plan);
    }
    ct_arena arena = {0};
    const ct_survey *survey = ct_binary_survey(context, &arena, problem);
    ct_method *method = survey ? choose(context, problem, budget, survey, automatic) : NULL;
    ct_arena_free(&arena);
    return method;
}

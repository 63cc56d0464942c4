/* A rejection method makes U / count attempts, so U times the cost of an attempt ranks methods without
 * knowing the count. The count is needed only to weigh a set-up against the draws, and to refuse a hopeless
 * request. */
#include "choose.h"

#include "coarsen.h"
#include "columnwise.h"
#include "cycles.h"
#include "hypergeometric.h"
#include "pilot.h"
#include "reduce.h"
#include "special.h"
#include "two_row.h"

#define TYPICAL_ATTEMPTS 3 /* of the envelope on a square table, before it is set up */
#define LONG_PILOT 1.5e9   /* nominal nanoseconds */
#define PILOT_SHARE 0.3    /* of what the envelope would cost, which a pilot may spend on avoiding it */
#define QUICK_SET_UP 3e8
#define POOR_ATTEMPTS 4 /* as a log */
#define MOST_SET_UP 60e9
#define HOPELESS                                                                                             \
    4 /* log of the factor by which a guessed cost must be too high for the pilot to be cut short */

const char *ct_method_name(ctables_context *context, const char *name, ct_law law)
{
    static const char *const names[] = {"columnwise", "hypergeometric", "envelope",
                                        "two_row",    "two_row_linear", "cycles"};
    static const char *const laws[] = {"the uniform law", "the hypergeometric law",
                                       "a law given cell by cell"};
    if (!strcmp(name, "auto"))
        return names[law];
    for (size_t k = 0; k < sizeof names / sizeof *names; k++)
        if (!strcmp(name, names[k])) {
            if (k == CT_WEIGHTED || law == (k == CT_FISHER ? CT_FISHER : CT_UNIFORM))
                return names[k];
            ct_fail(context, CTABLES_INVALID, "method \"%s\" does not apply to %s", name, laws[law]);
            return NULL;
        }
    ct_fail(context, CTABLES_INVALID, "method \"%.60s\" is not known", name);
    return NULL;
}

static double effort(const ct_method *method)
{
    return method ? method->log_bound + log(method->attempt_cost) : INFINITY;
}

static double table_cost(const ct_method *method)
{
    return method->attempt_cost * exp(CT_MIN(method->log_attempts, 200));
}

/* Keeps the cheaper of two methods, either of which may be missing, and frees the other. */
static ct_method *cheaper(ct_method *a, ct_method *b)
{
    ct_method *best = effort(b) < effort(a) || !a ? b : a;
    ct_method_free(best == a ? b : a);
    return best;
}

/* The effective-columns estimate of the log count (Jerdee, Kirkley and Newman 2024), for no bounds: the
 * tables with the right column sums, which go to *free_rows, times the chance that the row sums are right
 * too. */
static double guess_one_way(const int64_t *rows, size_t m, const int64_t *cols, size_t n, double total,
                            double *free_rows)
{
    double pairs = 0, chance = 0, size = (double)m;
    *free_rows = 0;
    for (size_t j = 0; j < n; j++) {
        pairs += (double)cols[j] * (double)(cols[j] - 1);
        *free_rows += ct_log_compositions((double)cols[j], size);
    }
    double alpha = (total * (total - 1) + (total * (total - 1) - pairs) / size) / CT_MAX(pairs, 1);
    for (size_t i = 0; i < m; i++)
        chance += ct_log_compositions((double)rows[i], alpha);
    return *free_rows + chance - ct_log_compositions(total, size * alpha);
}

/* From the orientation that leaves less to estimate. With bounds it is too high, if anything. */
static double guess_log_count(const ct_problem *problem)
{
    double total = (double)problem->total, free_rows, free_cols;
    double by_cols = guess_one_way(problem->rows, problem->m, problem->cols, problem->n, total, &free_rows);
    double by_rows = guess_one_way(problem->cols, problem->n, problem->rows, problem->m, total, &free_cols);
    return free_rows < free_cols ? by_cols : by_rows;
}

/* Predicts the attempts of a method that has no weights, spending at most about `work`. */
static void predict(ctables_context *context, const ct_problem *problem, ct_method *method, double work,
                    double draws)
{
    double guess = CT_MAX(0, method->log_bound - guess_log_count(problem));
    work /= guess + log(method->attempt_cost / work) > HOPELESS ? 20 : 1;
    method->is_guess = ct_pilot(context, problem, method, CT_MIN(1 + floor(draws / 4), 24), work) == 0;
    if (method->is_guess) /* with bounds the guess says little, and the pilot gives only a floor */
        method->log_attempts = CT_MAX(guess, method->log_attempts + (problem->upper ? 5 : 1));
}

static ct_method *piloted(ctables_context *context, const ct_problem *problem, ct_method *method, double work)
{
    if (!method)
        return NULL;
    double guess = method->log_attempts;
    work = CT_MIN(work, LONG_PILOT / 10);
    if (ct_pilot(context, problem, method, 30, work) < 3) {
        if (method->has_weights)
            ct_pilot_weighted(context, problem, method, CT_MAX(work, 6 * method->attempt_cost));
        if (method->has_weights && table_cost(method) > LONG_PILOT && method->is_guess)
            ct_pilot_weighted(context, problem, method, LONG_PILOT);
        if (!method->has_weights)
            method->log_attempts = CT_MAX(guess, method->log_attempts);
    }
    return ct_method_finish(context, method);
}

typedef struct {
    ct_forecast sides[2]; /* with steps over the columns, and over the rows */
    int transposed;
    ct_grid grid;
} envelope_plan;

static envelope_plan plan_envelope(ctables_context *context, const ct_problem *problem,
                                   const ct_budget *budget)
{
    const ct_tuning *tuning = &budget->tuning;
    envelope_plan plan;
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
    return budget->draws * (table_cost(first) - TYPICAL_ATTEMPTS * other->attempt) >
           2 * lopsided * other->set_up;
}

static ct_method *build_envelope(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                                 const envelope_plan *plan)
{
    const ct_forecast *forecast = &plan->grid.forecast, *other = plan->sides + !plan->transposed;
    double work = 0.1 * forecast->set_up + 0.01 * budget->draws * forecast->attempt;
    if (context->status || !ct_afford(context, budget, "the envelope method", forecast->memory))
        return NULL;
    if (forecast->set_up > MOST_SET_UP) {
        ct_fail(context, CTABLES_BUDGET,
                "the envelope method's set-up would take about %.2g seconds for these margins and cells; "
                "merge rows or columns, or count in larger units",
                forecast->set_up / 1e9);
        return NULL;
    }
    if (plan->grid.low_first)
        return piloted(context, problem, ct_low_first_new(context, problem, budget, &plan->grid), work);
    if (plan->grid.step > 1)
        return piloted(context, problem, ct_coarse_new(context, problem, budget, &plan->grid, "envelope"),
                       work);

    ct_method *first =
        piloted(context, problem, ct_envelope_new(context, problem, plan->transposed, budget), work);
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
    second = piloted(context, problem, second, work);
    if (first)
        ct_forgive(context);
    return ct_method_finish(context, cheaper(first, second));
}

/* The best of the methods that need little or no set-up. */
static ct_method *cheap_method(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
{
    ct_method *best = ct_columnwise_new(context, problem);
    if (!best)
        return NULL;
    double attempts = exp(CT_MIN(best->log_bound - guess_log_count(problem), 100));
    double work = budget->draws * attempts * best->attempt_cost;
    if (ct_cycles_promising(problem) && (problem->upper || work > 300 * (double)problem->total))
        best = cheaper(best, ct_cycles_new(context, problem, budget));
    else if (problem->total >= CT_LANE_TOTAL && !problem->upper && work > 1e6 && attempts < 1e4 &&
             problem->m + problem->n <= 64) {
        /* On a grid that fits the vector kernel, hardly anything is lost unless some line is tiny. */
        ct_grid grid = {.step = problem->total / (CT_LANE_TOTAL / 2)};
        if (CT_MIN(problem->rows[0], problem->cols[0]) / grid.step > 1000)
            best = cheaper(best, ct_coarse_new(context, problem, budget, &grid, "columnwise"));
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
        cheaper(cheaper(linear, ct_two_row_new(context, problem)), ct_columnwise_new(context, problem));
    best->log_attempts = CT_MAX(0, best->log_bound - log_count);
    return ct_method_finish(context, best);
}

/* Whether a table costs less than `even`, after a pilot if that is not known. */
static int beats(ctables_context *context, const ct_problem *problem, ct_method *cheap, double even,
                 double draws)
{
    if (cheap->is_guess)
        predict(context, problem, cheap, CT_MIN(PILOT_SHARE * CT_MIN(draws, 50) * even, LONG_PILOT / 10),
                draws);
    return context->status || (!cheap->is_guess && table_cost(cheap) < even);
}

static ct_method *choose_uniform(ctables_context *context, const ct_problem *problem, const ct_budget *budget)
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
    envelope_plan plan = plan_envelope(context, problem, budget);
    double squareness = (double)CT_MIN(problem->m, problem->n) / (double)CT_MAX(problem->m, problem->n);
    double attempts = (1 + (TYPICAL_ATTEMPTS - 1) * squareness) * exp(plan.grid.loss);
    if (beats(context, problem, cheap,
              plan.grid.forecast.set_up / draws + attempts * plan.grid.forecast.attempt, draws))
        return ct_method_finish(context, cheap);

    ct_method *envelope = build_envelope(context, problem, budget, &plan);
    if (envelope) {
        cheap->log_attempts = CT_MAX(0, cheap->log_bound - envelope->log_bound + envelope->log_attempts);
        cheap->is_guess = envelope->is_guess;
        if (table_cost(cheap) < LONG_PILOT * 40)
            return cheaper(envelope, cheap);
        ct_method_free(cheap); /* where both are too dear, only the envelope can give weighted tables */
        return envelope;
    }
    if (ct_forgive(context) && cheap->is_guess)
        predict(context, problem, cheap, LONG_PILOT, 1);
    if (context->status == CTABLES_OK && cheap->is_guess && table_cost(cheap) > LONG_PILOT * 40)
        context->status = CTABLES_BUDGET; /* with the envelope's reason, which is the one to act on */
    return ct_method_finish(context, cheap);
}

/* Algorithm 3 is too slow for a pilot at the sizes where it matters, but the linear method knows the count.
 */
static ct_method *paper_two_row(ctables_context *context, const ct_problem *problem)
{
    ct_method *method = ct_two_row_new(context, problem), *linear = ct_two_row_linear_new(context, problem);
    if (linear)
        method->log_attempts = CT_MAX(0, method->log_bound - linear->log_bound + linear->log_attempts);
    ct_method_free(linear);
    return ct_method_finish(context, method);
}

ct_method *ct_choose(ctables_context *context, const ct_problem *problem, const char *name, ct_law law,
                     const ct_budget *budget)
{
    int automatic = !strcmp(name, "auto");
    if (!strcmp(name, "envelope") || (automatic && problem->log_weights)) {
        envelope_plan plan = plan_envelope(context, problem, budget);
        return build_envelope(context, problem, budget, &plan);
    }
    if (problem->log_weights) {
        ct_fail(context, CTABLES_INVALID, "method \"%s\" takes no bounds; use \"auto\" or \"envelope\"",
                name);
        return NULL;
    }
    if (law == CT_FISHER)
        return ct_hypergeometric_new(context, problem);
    if (automatic)
        return choose_uniform(context, problem, budget);
    if (!strcmp(name, "two_row"))
        return paper_two_row(context, problem);
    if (!strcmp(name, "two_row_linear"))
        return ct_two_row_linear_new(context, problem);
    ct_method *method = strcmp(name, "cycles") ? ct_columnwise_new(context, problem)
                                               : ct_cycles_new(context, problem, budget);
    if (method)
        predict(context, problem, method, LONG_PILOT, CT_MIN(budget->draws, 12));
    return ct_method_finish(context, method);
}

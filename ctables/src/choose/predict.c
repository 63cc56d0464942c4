#include "predict.h"

#include "../base/special.h"
#include "pilot.h"

/* The log of the factor by which a guessed cost must be too high for the pilot to be cut short. */
#define HOPELESS 4

static double effort(const ct_method *method)
{
    return method ? method->log_bound + log(method->attempt_cost) : INFINITY;
}

ct_method *ct_cheaper(ct_method *a, ct_method *b)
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

/* From the orientation that leaves less to estimate. */
double ct_guess_log_count(const ct_problem *problem)
{
    double total = (double)problem->total, free_rows, free_cols;
    double by_cols = guess_one_way(problem->rows, problem->m, problem->cols, problem->n, total, &free_rows);
    double by_rows = guess_one_way(problem->cols, problem->n, problem->rows, problem->m, total, &free_cols);
    return free_rows < free_cols ? by_cols : by_rows;
}

void ct_predict(ctables_context *context, const ct_problem *problem, ct_method *method, double work,
                double draws)
{
    double guess = CT_MAX(0, method->log_bound - ct_guess_log_count(problem));
    work /= guess + log(method->attempt_cost / work) > HOPELESS ? 20 : 1;
    double found = ct_pilot(context, problem, method, CT_MIN(2 + floor(draws / 4), 24), work);
    method->is_guess = found < 2; /* one table may be a fluke, of any size */
    if (found == 0)               /* with bounds the guess says little, and the pilot gives only a floor */
        method->log_attempts = CT_MAX(guess, method->log_attempts + (ct_is_bounded(problem) ? 5 : 1));
}

ct_method *ct_piloted(ctables_context *context, const ct_problem *problem, ct_method *method, double work)
{
    if (!method)
        return NULL;
    double guess = method->log_attempts;
    work = CT_MIN(work, CT_LONG_PILOT / 10);
    if (ct_pilot(context, problem, method, 30, work) < 3) {
        if (method->has_weights)
            ct_pilot_weighted(context, problem, method, CT_MAX(work, 6 * method->attempt_cost));
        if (method->has_weights && ct_table_cost(method) > CT_LONG_PILOT && method->is_guess)
            ct_pilot_weighted(context, problem, method, CT_LONG_PILOT);
        if (!method->has_weights)
            method->log_attempts = CT_MAX(guess, method->log_attempts);
    }
    return ct_method_finish(context, method);
}

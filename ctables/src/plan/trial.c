#include "trial.h"

#include <math.h>

#define STRIDES 16      /* of attempts, between which a plain run looks at its work */
#define LONG_ATTEMPT 20 /* times its forecast, after which an attempt is cut short; */
#define SLACK 5e6       /* and so many nominal nanoseconds */

double ct_effective_tables(const ct_findings *findings)
{
    return findings->sum > 0 ? findings->sum * findings->sum / findings->squares : 0;
}

static void add_table(ct_findings *findings, double log_weight)
{
    double top = findings->sum > 0 ? CT_MAX(findings->top, log_weight) : log_weight;
    double scale = findings->sum > 0 ? exp(findings->top - top) : 0, weight = exp(log_weight - top);
    double step = log_weight - findings->mean;
    findings->tables++;
    findings->top = top;
    findings->sum = findings->sum * scale + weight;
    findings->squares = findings->squares * scale * scale + weight * weight;
    findings->mean += step * weight / findings->sum;
    findings->scatter = findings->scatter * scale + weight * step * (log_weight - findings->mean);
}

void ct_run_trial(ctables_context *context, const ct_problem *problem, const ct_method *method,
                  ct_trial trial, ct_findings *findings)
{
    const uint64_t key[4] = {1, 2, 3, (uint64_t)findings->attempts};
    const ct_random callers = context->random;
    const uint64_t earlier = context->attempts;
    ct_arena arena = {0};
    size_t m = problem->m, n = problem->n, entries = ct_entries_if_sparse(problem, method);
    void *memory = CT_NEW(context, &arena, char, ct_spare_size(m, n, entries));
    void *scratch = CT_NEW(context, &arena, char, method->scratch_size);
    ct_view view = memory ? ct_spare_view(memory, m, n, entries) : (ct_view){0};
    uint64_t stride = trial.weighted ? 1 : 1 + (uint64_t)(trial.most / STRIDES / method->attempt_cost);
    double started = context->work, work = 0, found = 0, calls = 0;
    double longest = 2 * trial.most + SLACK + LONG_ATTEMPT * method->attempt_cost;
    double outer = ct_limit_work(context, CT_MIN(context->limit, started + longest));
    ct_random_seed(&context->random, key, (uint64_t)trial.weighted);
    context->weighted = view.unwanted = trial.weighted;
    while (context->status == CTABLES_OK && work <= trial.most &&
           found < (work > trial.enough ? CT_CREDIBLE : trial.wanted)) {
        context->log_weight = 0;
        if (method->draw(method, context, scratch, view, stride) && context->log_weight > -INFINITY) {
            add_table(findings, context->log_weight);
            ct_spare_clear(view, m, n);
        }
        found = ct_effective_tables(findings);
        ct_spend(context, 1);
        work = context->work - started;
        calls++;
    }
    findings->attempts += CT_MAX(calls, trial.weighted ? 0 : (double)(context->attempts - earlier));
    findings->work += work;
    ct_limit_work(context, outer);
    ct_forgive(context);
    context->random = callers;
    context->attempts = earlier;
    context->weighted = 0;
    ct_arena_free(&arena);
}

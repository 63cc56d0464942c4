#include "fallback.h"

#include <math.h>

#include "../chain/chain.h"
#include "../methods/tilted.h"
#include "../symmetric/symmetric.h"
#include "plan.h"

#define BAD_LUCK 20 /* times the expected attempts, that a table may take */

/* Nominal nanoseconds. */
#define PATIENCE 1.5e9  /* for a search that finds nothing, */
#define SAFE_TABLE 6e9  /* but for one set-up that is forecast to give tables within this */
#define BRIEF 1e8       /* for a search that has a way on */
#define GRACE 1e8       /* that exact tables may always take, where the chain could serve */
#define LONG_WAIT 2.5e9 /* and the most that their set-up may, unless the tables asked for repay it */

static ct_assembly *plan_chain(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    size_t m = request->m, n = request->n;
    ct_assembly *whole = ct_assembly_new(context, request, "chain");
    ct_part *part = whole ? CT_NEW(context, &whole->base.arena, ct_part, 1) : NULL;
    size_t *offsets = whole ? CT_NEW(context, &whole->base.arena, size_t, m + n) : NULL;
    ct_method *chain = offsets ? ct_chain_new(context, request, budget) : NULL;
    if (chain) {
        for (size_t k = 0; k < m + n; k++)
            offsets[k] = k < m ? k * n : k - m;
        chain->is_inexact = 1;
        *part = (ct_part){{.m = m, .n = n, .total = request->total}, offsets, offsets + m, .method = chain};
        whole->reduction = (ct_reduction){.parts = part, .part_count = 1};
        whole->is_unsettled = !ct_chain_is_settled(chain);
    }
    return ct_assembly_finish(context, whole);
}

/* Any other method must come within a few times the chain's forecast. */
static ct_terms beside_chain(const ct_request *request, const ct_budget *budget)
{
    ct_chain_costs chain = ct_chain_forecast(request);
    double draws = budget->is_open_ended ? CT_SURE_DRAWS : budget->draws;
    double tables = CT_EXACT_WORTH * draws * chain.table,
           all = GRACE + CT_EXACT_WORTH * chain.set_up + tables;
    uint64_t max_attempts = request->options.max_attempts;
    return (ct_terms){.exact = 1,
                      .thinned = 1,
                      .patience = CT_MIN(all, PATIENCE),
                      .most_set_up = CT_MIN(all, CT_MAX(LONG_WAIT, budget->is_open_ended ? 0 : tables)),
                      .most_table = all / draws,
                      .safe_table = all / draws,
                      .most_attempts = max_attempts ? CT_MAX(1, (double)max_attempts / BAD_LUCK) : INFINITY};
}

/* NULL, with no error, unless the search gives tables. */
static ct_assembly *plan_if_served(ctables_context *context, const ct_request *request,
                                   const ct_budget *budget, ct_terms terms)
{
    ct_assembly *whole = ct_plan_parts(context, request, budget, terms);
    if (whole && whole->base.draw)
        return whole;
    ct_method_free((ct_method *)whole);
    ct_forgive(context);
    return NULL;
}

/* Callers of "envelope" are owed small bounded tables with lines of very different sizes, which no grid
 * suits. They get them from "tilted", if the envelope has none soon. */
static ct_assembly *plan_small_envelope(ctables_context *context, ct_request request, const ct_budget *budget)
{
    const ctables_options *options = &request.options;
    const ct_terms brief = {1, 0, BRIEF, 0, BRIEF, BRIEF / 10, INFINITY};
    if (request.m + request.n > CT_TILTED_LINES || options->law != CTABLES_UNIFORM || options->log_weights ||
        options->max_attempts || options->max_memory || options->goal != CT_EXACT_TABLES)
        return NULL;
    double outer = ct_limit_work(context, CT_MIN(context->limit, context->work + 1.5 * BRIEF));
    ct_assembly *whole = plan_if_served(context, &request, budget, brief);
    ct_limit_work(context, outer);
    request.options.method = "tilted";
    return whole || context->status ? whole : plan_if_served(context, &request, budget, brief);
}

ct_assembly *ct_plan(ctables_context *context, const ct_request *given, const ct_budget *budget)
{
    ct_request request = *given;
    const ctables_options *options = &request.options;
    int is_patient = budget->is_patient;
    ct_terms terms = {.exact = 1,
                      .patience = PATIENCE,
                      .most_set_up = CT_MOST_SET_UP,
                      .most_table = is_patient ? INFINITY : CT_TABLE_LIMIT,
                      .safe_table = is_patient ? CT_PATIENT_LIMIT : SAFE_TABLE,
                      .most_attempts = INFINITY};
    if (!strcmp(options->method, "chain")) {
        ct_arena arena = {0};
        if (options->symmetric) /* this says best why no table exists */
            ct_reduce_symmetric(context, &arena, &request, budget, &(ct_reduction){0});
        ct_arena_free(&arena);
        return ct_forgive(context) ? plan_chain(context, &request, budget) : NULL;
    }
    if (!strcmp(options->method, "near_exact")) {
        request.options.method = "auto";
        terms.exact = 0;
        terms.thinned = 1;
    } else if (options->inexact && !strcmp(options->method, "auto")) {
        ct_assembly *whole = plan_if_served(context, &request, budget, beside_chain(&request, budget));
        return whole || context->status ? whole : plan_chain(context, &request, budget);
    } else if (!strcmp(options->method, "envelope")) {
        ct_assembly *whole = plan_small_envelope(context, request, budget);
        if (whole || context->status)
            return whole;
    }
    return ct_plan_parts(context, &request, budget, terms);
}

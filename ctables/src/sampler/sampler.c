/* Checks a request, sets up a method for each of its parts, and assembles tables from them. */
#include "sampler.h"

#include <math.h>
#include <stdio.h>

#include "choose.h"
#include "filter.h"
#include "flow.h"

#define MAX_TOTAL ((int64_t)1 << 62)
#define MAX_FISHER_TOTAL ((int64_t)1 << 53)
#define FEW_ATTEMPTS 20
#define MANY_DRAWS 1e5
#define DEFAULT_MEMORY 2147483648.0
#define DEFAULT_TABLE_COST 60e9 /* nominal nanoseconds */
#define PATIENCE 50             /* how many times the expected attempts still count as bad luck */

static int64_t checked_total(ctables_context *context, const char *name, const int64_t *sums, size_t count)
{
    int64_t total = 0;
    if (!sums || count == 0)
        return ct_fail(context, CTABLES_INVALID, "%s must have at least one entry", name);
    for (size_t k = 0; k < count; k++) {
        if (sums[k] < 0)
            return ct_fail(context, CTABLES_INVALID, "%s must be non-negative, but %s[%zu] is %lld", name,
                           name, k, (long long)sums[k]);
        if (sums[k] > MAX_TOTAL - total)
            return ct_fail(context, CTABLES_INVALID, "the total of %s must be at most 2^62", name);
        total += sums[k];
    }
    return total;
}

static int make_request(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                        const int64_t *cols, const ctables_options *options, ct_request *request)
{
    ct_context_clear(context);
    if (m && n > SIZE_MAX / 64 / m)
        return ct_fail(context, CTABLES_INVALID, "a table of %zu by %zu cells does not fit in memory", m, n);
    int64_t total = checked_total(context, "rows", rows, m), other = checked_total(context, "cols", cols, n);
    *request = (ct_request){.m = m, .n = n, .rows = rows, .cols = cols, .total = total};
    if (options)
        request->options = *options;
    if (!request->options.method)
        request->options.method = "auto";
    if (total != other)
        ct_fail(context, CTABLES_INVALID,
                "rows and cols must have the same total, but rows sum to %lld and cols to %lld",
                (long long)total, (long long)other);
    if (request->options.law != CTABLES_UNIFORM && request->options.law != CTABLES_HYPERGEOMETRIC)
        ct_fail(context, CTABLES_INVALID, "law %d is not known", (int)request->options.law);
    return context->status == CTABLES_OK;
}

/* Sets the part's limit on attempts, and notes a refusal if exact tables are foreseeably past it. */
static void set_limit(ctables_sampler *sampler, ct_part *part, uint64_t max_attempts)
{
    const ct_method *method = part->method;
    double attempts = exp(method->log_attempts), affordable = DEFAULT_TABLE_COST / method->attempt_cost;
    double limit = CT_MAX(PATIENCE * attempts, affordable);
    part->max_attempts = max_attempts ? max_attempts : (uint64_t)CT_MIN(limit, 1e18);
    if (attempts <= (max_attempts ? PATIENCE * (double)max_attempts : CT_MAX(affordable, 1)))
        return;
    double digits = method->log_attempts / log(10), seconds = digits + log10(method->attempt_cost) - 9;
    sampler->has_weights &= method->has_weights && isfinite(digits);
    const char *advice = "try method=\"auto\", and then Sampler.weighted";
    if (method->has_weights)
        advice = "use importance sampling (Sampler.weighted, or method=\"weighted\" in a test)";
    else if (!strcmp(method->name, "envelope"))
        advice = "merge the smallest rows and columns, allow a finer grid with max_memory";
    if (!isfinite(digits)) {
        snprintf(
            sampler->refusal, sizeof sampler->refusal,
            "the %s method found no table in its trial runs: the margins, bounds or law leave it too little "
            "freedom",
            method->name);
        return;
    }
    snprintf(
        sampler->refusal, sizeof sampler->refusal,
        "one exact table by the %s method would take %s 10^%.1f attempts (10^%.1f seconds), which is more "
        "than %s; %s, or raise max_attempts",
        method->name, method->is_guess ? "roughly" : "about", digits, seconds,
        max_attempts ? "max_attempts" : "the default allows", advice);
}

static void free_methods(ct_reduction *reduction)
{
    for (size_t k = 0; k < reduction->part_count; k++)
        ct_method_free(reduction->parts[k].method);
    memset(reduction, 0, sizeof *reduction);
}

static void choose_methods(ctables_context *context, const ct_request *request, ct_law law, ct_budget budget,
                           ctables_sampler *sampler)
{
    ct_reduce(context, &sampler->arena, request, &budget, &sampler->reduction);
    for (size_t k = 0; k < sampler->reduction.part_count && context->status == CTABLES_OK; k++) {
        ct_part *part = sampler->reduction.parts + k;
        part->method = ct_choose(context, &part->problem, request->options.method, law, &budget);
        budget.max_memory -= part->method ? part->method->memory : 0;
    }
}

/* Rejection comes first if it is cheap, and last if the envelope is refused. */
static void choose_for_bounded_fisher(ctables_context *context, const ct_request *request,
                                      const ct_budget *budget, ctables_sampler *sampler)
{
    if (ct_try_filter(context, &sampler->arena, request, budget, FEW_ATTEMPTS, &sampler->reduction))
        return;
    if (context->status == CTABLES_OK)
        choose_methods(context, request, CT_FISHER, *budget, sampler);
    if (context->status != CTABLES_BUDGET)
        return;
    free_methods(&sampler->reduction);
    ct_forgive(context);
    if (!ct_try_filter(context, &sampler->arena, request, budget, INFINITY, &sampler->reduction) &&
        ct_forgive(context))
        context->status = CTABLES_BUDGET; /* with the message that it had */
}

static void set_up(ctables_context *context, const ct_request *request, const ct_budget *budget,
                   ctables_sampler *sampler)
{
    const ctables_options *options = &request->options;
    ct_law law = options->log_weights              ? CT_WEIGHTED
                 : options->law == CTABLES_UNIFORM ? CT_UNIFORM
                                                   : CT_FISHER;
    double dearest = 0;
    sampler->m = request->m;
    sampler->n = request->n;
    sampler->has_weights = 1;
    sampler->table_cost = 5 + 0.5 * (double)(request->m * request->n);
    if (!(sampler->method = ct_method_name(context, options->method, law)))
        return;
    if (law == CT_FISHER && (options->lower || options->upper) && !strcmp(options->method, "auto") &&
        request->total <= MAX_FISHER_TOTAL)
        choose_for_bounded_fisher(context, request, budget, sampler);
    else
        choose_methods(context, request, law, *budget, sampler);
    for (size_t k = 0; k < sampler->reduction.part_count && context->status == CTABLES_OK; k++) {
        ct_part *part = sampler->reduction.parts + k;
        const ct_method *method = part->method;
        double cost = method->attempt_cost * exp(CT_MIN(method->log_attempts, 100));
        if (cost > dearest) {
            dearest = cost;
            sampler->method = method->name;
        }
        sampler->memory += method->memory;
        sampler->table_cost += cost;
        sampler->log_bound += method->log_bound;
        sampler->log_attempts += method->log_attempts;
        sampler->scratch_size += CT_ALIGNED(method->scratch_size);
        set_limit(sampler, part, options->max_attempts);
    }
}

ctables_sampler *ct_sampler_build(ctables_context *context, const ct_request *request,
                                  const ct_budget *budget)
{
    ct_arena arena = {0};
    ctables_sampler *sampler = CT_NEW(context, &arena, ctables_sampler, 1);
    if (!sampler)
        return NULL;
    sampler->arena = arena;
    set_up(context, request, budget, sampler);
    if (context->status == CTABLES_OK)
        return sampler;
    ctables_sampler_free(sampler);
    return NULL;
}

ctables_status ctables_sampler_new(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                                   const int64_t *cols, const ctables_options *options,
                                   ctables_sampler **result)
{
    ct_request request;
    if (result)
        *result = NULL;
    if (!context)
        return CTABLES_INVALID;
    if (!make_request(context, m, rows, n, cols, options, &request))
        return context->status;
    options = &request.options;
    ct_budget budget = {options->draws ? (double)options->draws : MANY_DRAWS,
                        options->max_memory ? (double)options->max_memory : DEFAULT_MEMORY, options->tuning};
    if (!result)
        ct_fail(context, CTABLES_INVALID, "the place for the sampler is NULL");
    else if ((*result = ct_sampler_build(context, &request, &budget)))
        ct_context_clear(context);
    return context->status;
}

void ctables_sampler_free(ctables_sampler *sampler)
{
    if (sampler) {
        ct_arena arena = sampler->arena;
        free_methods(&sampler->reduction);
        ct_arena_free(&arena);
    }
}

const char *ctables_sampler_method(const ctables_sampler *sampler) { return sampler ? sampler->method : ""; }

/* Draws one table, with one attempt for each part if `once`. Returns whether it gave one. */
static int draw_table(const ctables_sampler *sampler, ctables_context *context, char *scratch, int64_t *table,
                      int once)
{
    const ct_reduction *reduction = &sampler->reduction;
    size_t cells = sampler->m * sampler->n;
    double log_weight = 0;
    memset(table, 0, cells * sizeof *table);
    context->attempts += reduction->part_count == 0;
    for (size_t k = 0; k < reduction->part_count; k++) {
        const ct_part *part = reduction->parts + k;
        const ct_method *method = part->method;
        context->log_weight = 0;
        if (!method->draw(method, context, scratch, (ct_view){table, part->row, part->col},
                          once ? 1 : part->max_attempts))
            return once ? 0
                        : ct_fail(context, CTABLES_BUDGET,
                                  "the %s method gave no table in %llu attempts; raise max_attempts, or use "
                                  "importance sampling (Sampler.weighted)",
                                  method->name, (unsigned long long)part->max_attempts);
        log_weight += context->log_weight;
        scratch += CT_ALIGNED(method->scratch_size);
    }
    for (size_t k = 0; reduction->complemented && k < cells; k++)
        table[k] = -table[k];
    for (size_t k = 0; k < reduction->fixed_count; k++)
        table[reduction->fixed[k].at] += reduction->fixed[k].value;
    context->log_weight = log_weight;
    return 1;
}

int ct_sampler_attempt(const ctables_sampler *sampler, ctables_context *context, void *scratch,
                       int64_t *table)
{
    return draw_table(sampler, context, scratch, table, 1);
}

/* Exact tables if there are no log_weights; single attempts if there is no `out`; or else weighted tables. */
static ctables_status run(const ctables_sampler *sampler, ctables_context *context, size_t count,
                          int64_t *out, double *log_weights)
{
    size_t cells = sampler->m * sampler->n;
    ct_arena arena = {0};
    ct_context_clear(context);
    if (count && out && *sampler->refusal && !(log_weights && sampler->has_weights))
        ct_fail(context, CTABLES_BUDGET, "%s", sampler->refusal);
    char *scratch = CT_NEW(context, &arena, char, sampler->scratch_size);
    int64_t *spare = out ? NULL : CT_NEW(context, &arena, int64_t, cells);
    context->weighted = log_weights != NULL;
    for (size_t k = 0; k < count && ct_spend(context, 5 + 0.5 * (double)cells); k++) {
        int drawn = draw_table(sampler, context, scratch, out ? out + k * cells : spare, !out);
        if (log_weights)
            log_weights[k] = drawn ? context->log_weight : -INFINITY;
    }
    context->weighted = 0;
    ct_arena_free(&arena);
    return context->status;
}

ctables_status ctables_sampler_draw(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                    int64_t *out)
{
    if (!context)
        return CTABLES_INVALID;
    if (!sampler || (count && !out)) {
        ct_context_clear(context);
        ct_fail(context, CTABLES_INVALID, "%s is NULL", sampler ? "the output buffer" : "the sampler");
        return context->status;
    }
    if (context->next) {
        uint64_t key[4];
        for (int k = 0; k < 4; k++)
            key[k] = context->next(context->next_state);
        ct_random_seed(&context->random, key, 0);
    }
    return run(sampler, context, count, out, NULL);
}

ctables_status ct_sampler_draw_weighted(const ctables_sampler *sampler, ctables_context *context,
                                        size_t count, int64_t *out, double *log_weights)
{
    return run(sampler, context, count, out, log_weights);
}

ctables_status ct_sampler_trials(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                 double *log_weights)
{
    return run(sampler, context, count, NULL, log_weights);
}

ctables_status ct_find_table(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                             const int64_t *cols, const ctables_options *options, int64_t *table,
                             int64_t *blocks)
{
    ct_request request;
    ct_arena arena = {0};
    ct_flow flow;
    if (make_request(context, m, rows, n, cols, options, &request) &&
        ct_flow_solve(context, &arena, &request, &flow))
        for (size_t i = 0, k = 0; i < m; i++)
            for (size_t j = 0; j < n; j++, k++) {
                table[k] = flow.lower[k] + flow.cells[k];
                blocks[k] = ct_flow_is_free(&flow, i, j) ? (int64_t)flow.block[i] : -1;
            }
    ct_arena_free(&arena);
    return context->status;
}

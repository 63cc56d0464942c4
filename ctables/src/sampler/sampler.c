/* Checks a request, and sets up its sampler. */
#include "sampler.h"

#include <math.h>
#include <stdio.h>

#include "../plan/fallback.h"
#include "../plan/near_exact.h"
#include "../reduce/flow.h"

#define MAX_TOTAL ((int64_t)1 << 62)
#define MANY_DRAWS 1e5
#define DEFAULT_MEMORY 2147483648.0
#define PATIENCE 50 /* how many times the expected attempts still count as bad luck */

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

static void check_symmetry(ctables_context *context, const ct_request *request)
{
    const ctables_options *options = &request->options;
    size_t n = request->n;
    if (request->m != n || memcmp(request->rows, request->cols, n * sizeof *request->rows))
        ct_fail(context, CTABLES_INVALID, "a symmetric table needs the same sums in rows and cols");
    for (size_t i = 0; (options->lower || options->upper) && i < n && ct_spend(context, (double)i); i++)
        for (size_t j = 0; j < i; j++)
            if (ct_request_lower(request, i, j) != ct_request_lower(request, j, i) ||
                ct_request_upper(request, i, j) != ct_request_upper(request, j, i))
                ct_fail(context, CTABLES_INVALID,
                        "a symmetric table needs symmetric bounds, but those of cells (%zu, %zu) and (%zu, "
                        "%zu) differ",
                        j, i, i, j);
}

static int make_request(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                        const int64_t *cols, const ctables_options *options, ct_request *request)
{
    ct_context_clear(context);
    if (CT_MAX(m, n) > INT32_MAX || (m && n > SIZE_MAX / 64 / m))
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
    if (request->options.zero_diagonal && m != n)
        ct_fail(context, CTABLES_INVALID, "a zero diagonal needs a square table, but this one is %zux%zu", m,
                n);
    if (request->options.scalar_lower < 0 || ct_scalar_upper(request) < 0)
        ct_fail(context, CTABLES_INVALID, "scalar bounds must be non-negative, but one is %lld",
                (long long)CT_MIN(request->options.scalar_lower, ct_scalar_upper(request)));
    if (request->options.symmetric && context->status == CTABLES_OK)
        check_symmetry(context, request);
    return context->status == CTABLES_OK;
}

/* Fits the remedies to the request: the lines of a network cannot be merged. */
static ct_remedies advised(ct_remedies remedies, const ctables_options *options)
{
    if (strcmp(options->method, "chain") && (!options->inexact || strcmp(options->method, "auto")))
        remedies.kinds |= CT_USE_INEXACT;
    if (options->zero_diagonal || options->symmetric ||
        (options->has_scalar_upper && options->scalar_upper == 1))
        remedies.kinds &= ~(unsigned)CT_MERGE_LINES;
    return remedies;
}

/* Sets the part's limit on attempts, and notes a refusal if exact tables are foreseeably past it. */
static void set_limit(ctables_sampler *sampler, ct_part *part, const ctables_options *options)
{
    int may_fall_back = options->inexact && !strcmp(options->method, "auto");
    uint64_t max_attempts = may_fall_back ? 0 : options->max_attempts; /* it has then guided the choice */
    const ct_method *method = part->method;
    double attempts = exp(method->log_attempts), affordable = CT_TABLE_LIMIT / method->attempt_cost;
    double limit = CT_MAX(PATIENCE * attempts, affordable);
    part->max_attempts = max_attempts ? max_attempts : (uint64_t)CT_MIN(limit, 1e18);
    if (method->draw && (!max_attempts || attempts <= PATIENCE * (double)max_attempts))
        return;
    if (*sampler->refusal && !sampler->whole->base.draw) /* the parts after a refused one were not planned */
        return;
    double digits = method->log_attempts / log(10), seconds = digits + log10(method->attempt_cost) - 9;
    int has_weights = method->has_weights;
    int may_improve = !has_weights && strcmp(options->method, "auto");
    sampler->has_weights &= has_weights;
    sampler->remedies = (ct_remedies){.kinds = may_improve   ? CT_USE_AUTO
                                               : has_weights ? CT_USE_WEIGHTS
                                                             : CT_MERGE_LINES};
    sampler->remedies = advised(sampler->remedies, options);
    if (ct_table_cost(method) <= CT_PATIENT_LIMIT) {
        sampler->remedies.kinds |= CT_MORE_ATTEMPTS;
        sampler->remedies.attempts =
            PATIENCE * attempts * (method->draw ? 1 : PATIENCE); /* a forecast may be low */
    }
    if (isinf(digits)) {
        snprintf(sampler->refusal, sizeof sampler->refusal, "the %s method gives no exact tables",
                 method->name);
        return;
    }
    int is_doubtful = !method->draw && ct_table_cost(method) < CT_TABLE_LIMIT;
    snprintf(sampler->refusal, sizeof sampler->refusal,
             "one %stable by the %s method would take %s 10^%.1f attempts (10^%.1f seconds)%s than %s",
             method->is_inexact ? "" : "exact ", method->name, method->draw ? "about" : "roughly", digits,
             seconds, is_doubtful ? " by a forecast, and finding out would take more" : ", which is more",
             max_attempts ? "max_attempts" : "the default allows");
}

static ctables_sampler *build(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    ct_assembly *whole = ct_plan(context, request, budget);
    ctables_sampler *sampler = whole ? CT_NEW(context, &whole->base.arena, ctables_sampler, 1) : NULL;
    if (!sampler) {
        ct_method_free((ct_method *)whole);
        return NULL;
    }
    sampler->whole = whole;
    sampler->max_entries = (size_t)CT_MIN((uint64_t)request->total, request->m * request->n);
    sampler->layout = ct_lay_out_rows(context, request, whole);
    sampler->has_weights = 1;
    for (size_t k = 0; k < whole->reduction.part_count; k++)
        set_limit(sampler, whole->reduction.parts + k, &request->options);
    return ct_method_finish(context, &whole->base) ? sampler : NULL;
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
    ct_budget budget = {.draws = options->draws ? (double)options->draws : MANY_DRAWS,
                        .max_memory = options->max_memory ? (double)options->max_memory : DEFAULT_MEMORY,
                        .is_open_ended = !options->draws,
                        .is_patient = options->max_attempts > 0 && !options->inexact,
                        .goal = options->goal,
                        .tuning = options->tuning};
    if (!result)
        ct_fail(context, CTABLES_INVALID, "the place for the sampler is NULL");
    else
        *result = build(context, &request, &budget);
    if (context->status == CTABLES_BUDGET) {
        ct_error error = ct_error_of(context);
        ct_context_clear(context);
        ct_refuse(context, advised(error.remedies, options), "%.*s", (int)error.cause_length, error.message);
    }
    if (context->status == CTABLES_OK)
        ct_context_clear(context);
    return context->status;
}

void ctables_sampler_free(ctables_sampler *sampler)
{
    if (sampler)
        ct_method_free(&sampler->whole->base);
}

const char *ctables_sampler_method(const ctables_sampler *sampler)
{
    return sampler ? sampler->whole->base.name : "";
}

int ctables_sampler_exact(const ctables_sampler *sampler)
{
    return sampler && !sampler->whole->base.is_inexact;
}

const char *ctables_sampler_warning(const ctables_sampler *sampler)
{
    return sampler && sampler->whole->is_unsettled
               ? "the chain did not settle in its trial run, so its tables may be biased and alike"
               : "";
}

const char *ctables_context_warning(const ctables_context *context)
{
    return context ? ct_excess_warning(context->excess, (double)context->tables) : "";
}

size_t ctables_sampler_max_entries(const ctables_sampler *sampler)
{
    return sampler ? sampler->max_entries : 0;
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

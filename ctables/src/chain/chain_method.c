/* The chain as a method. Each call's tables start from the pilot's last one. */
#include <math.h>

#include "../methods/hypergeometric.h"
#include "../reduce/flow.h"
#include "../reduce/reduce.h"
#include "chain_state.h"

#define DENSE 8 /* up to so many cells for each entry, a flow takes little more memory than the chain */
#define FLOW_BYTES 48.0 /* for each cell, with the bounds and the cycles that come of it */

typedef struct {
    ct_method base;
    ct_request request;
    ct_cycle_graph graph;
    ct_compressed start;
    ct_chain_pace pace;
} chain_method;

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const chain_method *self = (const chain_method *)method;
    ct_chain *chain = scratch;
    const ct_chain_side *rows = &chain->rows;
    (void)limit;
    if (!chain->context) { /* all calls share this table, so they go twice as far from it */
        ct_chain_lay_out(context, &self->request, self->graph, (char *)scratch + CT_ALIGNED(sizeof *chain),
                         chain);
        ct_chain_load(&chain->rows, self->start);
        ct_chain_advance(chain, self->pace.rounds);
    }
    chain->context = context;
    ct_chain_advance(chain, self->pace.rounds);
    context->attempts++;
    for (size_t i = 0; i < rows->count && context->status == CTABLES_OK; i++)
        for (size_t at = rows->start[i]; rows->across[at] != CT_LINE_END; at++)
            ct_put(view, i, (size_t)rows->across[at], rows->value[at]);
    return context->status == CTABLES_OK;
}

static void *copy(ctables_context *context, ct_arena *arena, const void *array, size_t count)
{
    void *own = array ? ct_allocate(context, arena, count, 8) : NULL;
    return own ? memcpy(own, array, 8 * count) : NULL;
}

/* Gives the request arrays of its own, with the zeros of Poisson cells among the bounds. */
static void own_arrays(ctables_context *context, ct_arena *arena, ct_request *request)
{
    ctables_options *options = &request->options;
    size_t cells = request->m * request->n, weights = 0;
    for (size_t k = 0; options->log_weights && k < cells; k++)
        weights = CT_MAX(weights, (size_t)(options->start[k] + options->length[k]));
    request->rows = copy(context, arena, request->rows, request->m);
    request->cols = copy(context, arena, request->cols, request->n);
    if (options->symmetric) { /* otherwise the flow makes them */
        options->lower = copy(context, arena, options->lower, cells);
        options->upper = copy(context, arena, options->upper, cells);
    }
    options->log_weights = copy(context, arena, options->log_weights, weights);
    options->start = copy(context, arena, options->start, cells);
    options->log_means = copy(context, arena, options->log_means, cells);
    if (options->log_means) {
        int64_t *upper = CT_NEW(context, arena, int64_t, cells);
        for (size_t k = 0; upper && k < cells; k++)
            upper[k] = options->log_means[k] == -INFINITY
                           ? 0
                           : ct_request_upper(request, k / request->n, k % request->n);
        options->upper = upper;
    }
}

/* Makes the chain with the table of a flow, whose sums may miss real margins by a rounding. Bounds for each
 * cell become the flow's, and fix the cells that it found forced. Returns whether any cell is free. */
static int start_from_flow(ctables_context *context, ct_arena *arena, ct_arena *temporary,
                           ct_request *request, ct_chain *chain)
{
    ctables_options *options = &request->options;
    size_t m = request->m, n = request->n;
    int is_free = 0;
    int64_t *sums = CT_NEW(context, arena, int64_t, m + n);
    int64_t *lower = options->lower || options->log_weights ? CT_NEW(context, arena, int64_t, m * n) : NULL;
    int64_t *upper = lower || options->upper ? CT_NEW(context, arena, int64_t, m * n) : NULL;
    ct_flow flow;
    if (!ct_flow_solve(context, temporary, request, &flow))
        return 0;
    for (size_t k = 0; k < m * n; k++) {
        int64_t value = flow.cells[k] += flow.lower[k];
        int varies = ct_flow_is_free(&flow, k / n, k % n);
        sums[k / n] += value;
        sums[m + k % n] += value;
        if (lower)
            lower[k] = varies ? flow.lower[k] : value;
        if (upper)
            upper[k] = varies ? flow.lower[k] + CT_MIN(flow.room[k], INT64_MAX - flow.lower[k]) : value;
        is_free |= varies;
    }
    request->rows = sums;
    request->cols = sums + m;
    options->lower = lower;
    options->upper = upper;
    if (!ct_chain_make(context, temporary, request, (ct_cycle_graph){0}, chain))
        return 0;
    for (size_t k = 0; k < m * n; k++)
        if (flow.cells[k])
            ct_chain_append(&chain->rows, k / n, k % n, flow.cells[k]);
    ct_chain_end_lines(&chain->rows);
    return is_free;
}

/* Whether a cell's law has a gap within its bounds, so that the moves may not join all tables. Fails if the
 * table is still in one. */
static int has_gaps(const ct_chain *chain)
{
    const ctables_options *options = &chain->request.options;
    size_t n = chain->request.n, cells = options->log_weights ? chain->request.m * n : 0;
    int found = 0;
    for (size_t k = 0; k < cells && ct_spend(chain->context, (double)(options->upper[k] - options->lower[k]));
         k++) {
        const double *weights = options->log_weights + options->start[k];
        for (int64_t x = options->lower[k]; x < options->upper[k]; x++)
            found |= weights[x] == -INFINITY;
        if (weights[ct_chain_get(chain, k / n, k % n)] == -INFINITY)
            ct_refuse(
                chain->context, (ct_remedies){0, 0, 0},
                "the chain found no table that avoids the gaps in the cells' laws, and there may be none");
    }
    return found;
}

static void set_up(ctables_context *context, ct_arena *temporary, const ct_budget *budget, chain_method *self)
{
    ct_request *request = &self->request;
    const ctables_options *options = &request->options;
    ct_arena *arena = &self->base.arena;
    ct_chain_costs costs = ct_chain_forecast(request);
    size_t cells = request->m * request->n, entries = 0;
    int is_capped = options->has_scalar_upper && options->scalar_upper > 1;
    int by_flow =
        !options->symmetric &&
        (!ct_has_plain_bounds(request) || options->log_weights || options->log_means ||
         (options->unit > 0 && ct_has_bounds(request)) || (is_capped && cells / DENSE < costs.entries));
    ct_chain chain = {0};
    self->base.memory = costs.memory + (by_flow ? FLOW_BYTES * (double)cells : 0);
    if (!ct_afford(context, budget, "the chain", self->base.memory))
        return;
    own_arrays(context, arena, request);
    int is_free = by_flow && !context->status && start_from_flow(context, arena, temporary, request, &chain);
    if (!by_flow && !context->status && ct_chain_make(context, temporary, request, self->graph, &chain))
        ct_chain_start(&chain, budget);
    if (context->status || (chain.hypergeometric && !ct_check_fisher_total(context, request->total)))
        return;
    self->graph = chain.graph = ct_chain_graph(context, arena, request);
    self->pace = ct_chain_pilot(&chain, &costs);
    if (is_free && !chain.hypergeometric && !chain.has_own_weights) /* other laws may all but fix a table */
        self->pace.is_settled &= self->pace.has_moved;
    self->pace.is_settled &= !has_gaps(&chain);
    for (size_t i = 0; i < request->m; i++)
        entries += chain.rows.length[i];
    self->start.starts = CT_NEW(context, arena, int64_t, request->m + 1);
    self->start.columns = CT_NEW(context, arena, int32_t, entries);
    self->start.values = CT_NEW(context, arena, int64_t, entries);
    if (context->status)
        return;
    ct_chain_store(&chain.rows, 0, self->start);
    self->base.attempt_cost = (double)self->pace.rounds * self->pace.round_cost;
    self->base.max_entries = CT_MAX(ct_chain_forecast(request).entries, 1);
    self->base.scratch_size =
        CT_ALIGNED(sizeof chain) + ct_chain_lay_out(context, request, self->graph, NULL, &chain);
}

ct_method *ct_chain_new(ctables_context *context, const ct_request *request, const ct_budget *budget)
{
    static const uint64_t key[4] = {1, 2, 3, 4};
    chain_method *self = ct_method_new(context, sizeof *self, "chain", draw);
    ct_random callers = context->random;
    ct_arena temporary = {0};
    if (!self)
        return NULL;
    self->request = *request;
    ct_random_seed(&context->random, key, 0);
    set_up(context, &temporary, budget, self);
    context->random = callers;
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

int ct_chain_is_settled(const ct_method *method) { return ((const chain_method *)method)->pace.is_settled; }

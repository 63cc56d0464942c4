/* Runs the chain's rounds, and forecasts their cost. */
#include "chain_state.h"

#define SYMMETRIC_SWEEPS 3 /* in half a round */

/* Nominal nanoseconds of a round: for each entry, by the law and more with bounds for each cell; and for each
 * line, without and with cycles through such bounds. */
#define BINARY_COST 50.0
#define UNIFORM_COST 100.0
#define WEIGHTED_COST 250.0
#define MASKED_COST 40.0
#define LINE_COST 200.0
#define CYCLES_COST 800.0

/* The pilot may take this many rounds, within these nominal nanoseconds. */
#define PILOT_ROUNDS 8000.0
#define LEAST_PILOT 1e9
#define MOST_PILOT 15e9
#define MOST_BINARY_PILOT 4.5e9

#define USUAL_PILOT_SHARE 0.1
#define LEAST_PILOT_ROUNDS 12.0
#define USUAL_ROUNDS 16.0 /* for a table */
#define USUAL_BINARY_ROUNDS 8.0
#define ENTRY_BYTES 36.0 /* by rows, by columns, and in the table that draws start from */
#define LINE_BYTES 150.0

static size_t most_entries(const int64_t *sums, size_t count, size_t others)
{
    size_t entries = 0;
    for (size_t a = 0; a < count; a++)
        entries += (size_t)CT_MIN((uint64_t)sums[a], others);
    return entries;
}

ct_chain_costs ct_chain_forecast(const ct_request *request)
{
    const ctables_options *options = &request->options;
    size_t m = request->m, n = request->n;
    size_t by_rows = most_entries(request->rows, m, n), by_cols = most_entries(request->cols, n, m);
    ct_chain_costs costs = {.entries = CT_MIN(by_rows, by_cols)};
    int is_weighted = options->law != CTABLES_UNIFORM || options->log_weights || options->log_means;
    int is_binary = ct_chain_is_binary(request), has_arrays = options->lower || options->upper;
    double entry_cost = is_binary ? BINARY_COST : is_weighted ? WEIGHTED_COST : UNIFORM_COST;
    costs.round = (entry_cost + (has_arrays ? MASKED_COST : 0)) * (double)costs.entries +
                  (has_arrays ? CYCLES_COST : LINE_COST) * (double)(m + n);
    costs.pilot =
        CT_MIN(CT_MAX(PILOT_ROUNDS * costs.round, LEAST_PILOT), is_binary ? MOST_BINARY_PILOT : MOST_PILOT);
    costs.set_up = CT_MAX(USUAL_PILOT_SHARE * CT_MIN(costs.pilot, PILOT_ROUNDS * costs.round),
                          LEAST_PILOT_ROUNDS * costs.round);
    costs.table = (is_binary ? USUAL_BINARY_ROUNDS : USUAL_ROUNDS) * costs.round;
    costs.memory =
        ENTRY_BYTES / 3 * (double)(by_rows + by_cols + costs.entries) + LINE_BYTES * (double)(m + n);
    return costs;
}

int ct_chain_make(ctables_context *context, ct_arena *arena, const ct_request *request, ct_cycle_graph graph,
                  ct_chain *chain)
{
    void *memory = CT_NEW(context, arena, char, ct_chain_lay_out(context, request, graph, NULL, chain));
    return memory && ct_chain_lay_out(context, request, graph, memory, chain);
}

/* Rows and columns both trade, since a line that is far the largest of its side changes little in trades of
 * its own. */
static void run_trades(ct_chain *chain)
{
    ct_chain_sweep(chain, &chain->rows);
    ct_chain_transpose(&chain->rows, &chain->cols);
    ct_chain_sweep(chain, &chain->cols);
    ct_chain_sweep(chain, &chain->cols);
    ct_chain_transpose(&chain->cols, &chain->rows);
    ct_chain_sweep(chain, &chain->rows);
}

static void run_symmetric_trades(ct_chain *chain)
{
    for (int sweep = 0; sweep < 2 * SYMMETRIC_SWEEPS; sweep++) {
        if (sweep == SYMMETRIC_SWEEPS && !chain->request.options.zero_diagonal)
            ct_chain_diagonal_sweep(chain);
        ct_chain_symmetric_sweep(chain);
    }
}

void ct_chain_advance(ct_chain *chain, size_t rounds)
{
    for (; rounds > 0 && ct_spend(chain->context, 200 + (double)(chain->request.m + chain->request.n));
         rounds--) {
        ct_chain_cycles(chain);
        (chain->request.options.symmetric ? run_symmetric_trades : run_trades)(chain);
        ct_chain_cycles(chain);
    }
}

void ct_chain_run(ctables_context *context, const ct_request *request, size_t rounds, ct_compressed from,
                  size_t count, ct_compressed out)
{
    ct_arena arena = {0};
    ct_chain chain;
    ct_cycle_graph graph = ct_chain_graph(context, &arena, request);
    if (ct_chain_make(context, &arena, request, graph, &chain))
        ct_chain_load(&chain.rows, from);
    out.starts[0] = 0;
    for (size_t t = 0; t < count && context->status == CTABLES_OK; t++) {
        ct_chain_advance(&chain, rounds);
        ct_chain_store(&chain.rows, t, out);
    }
    ct_arena_free(&arena);
}

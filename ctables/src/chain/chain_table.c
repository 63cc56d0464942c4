/* Keeps the chain's table. */
#include "../base/carve.h"
#include "chain_state.h"

int ct_chain_is_binary(const ct_request *request)
{
    const ctables_options *options = &request->options;
    size_t k = 0, cells = options->upper ? request->m * request->n : 0;
    if (options->lower || options->scalar_lower || options->log_weights || options->log_means)
        return 0;
    while (k < cells && options->upper[k] <= 1)
        k++;
    return ct_scalar_upper(request) <= 1 || (cells && k == cells);
}

static void lay_out_side(ct_carver *carver, const ct_request *request, int transposed, ct_chain_side *side)
{
    size_t count = transposed ? request->n : request->m, others = transposed ? request->m : request->n;
    const int64_t *sums = transposed ? request->cols : request->rows;
    size_t room = 0;
    *side =
        (ct_chain_side){.count = count, .is_binary = ct_chain_is_binary(request), .transposed = transposed};
    side->start = CT_CARVE(carver, size_t, count);
    side->length = CT_CARVE(carver, size_t, count);
    side->filled = CT_CARVE(carver, uint32_t, count);
    side->level = CT_CARVE(carver, uint8_t, count);
    for (size_t a = 0; a < count; a++) {
        if (carver->memory)
            side->start[a] = room;
        room += (size_t)CT_MIN((uint64_t)sums[a], others) + 1;
        if (carver->memory && sums[a] > 0) {
            side->level[a] = ct_level(sums[a]);
            side->filled[side->filled_count++] = (uint32_t)a;
        }
    }
    side->across = CT_CARVE(carver, int32_t, room);
    side->value = CT_CARVE(carver, int64_t, room);
    for (size_t k = 0; carver->memory && side->is_binary && k < room; k++)
        side->value[k] = 1;
    if (side->is_binary && request->options.upper)
        side->is_open = CT_CARVE(carver, uint8_t, count * others);
    for (size_t i = 0; side->is_open && i < request->m; i++)
        for (size_t j = 0; j < request->n; j++)
            side->is_open[transposed ? j * others + i : i * others + j] =
                request->options.upper[i * request->n + j] > 0;
}

size_t ct_chain_lay_out(ctables_context *context, const ct_request *request, ct_cycle_graph graph,
                        void *memory, ct_chain *chain)
{
    const ctables_options *options = &request->options;
    size_t longest = CT_MAX(request->m, request->n) + 1, lines = request->m + request->n + 3;
    ct_carver carver = {memory, 0};
    *chain = (ct_chain){.context = context, .request = *request, .graph = graph};
    chain->has_own_weights = options->log_weights || options->log_means;
    chain->hypergeometric = options->law == CTABLES_HYPERGEOMETRIC && !chain->has_own_weights;
    chain->has_half_edges = options->symmetric && !options->zero_diagonal && !chain->hypergeometric;
    lay_out_side(&carver, request, 0, &chain->rows);
    lay_out_side(&carver, request, !options->symmetric, &chain->cols);
    chain->matching = CT_CARVE(&carver, uint32_t, longest);
    chain->is_trading = options->symmetric ? CT_CARVE(&carver, uint8_t, longest) : NULL;
    chain->crossings = CT_CARVE(&carver, ct_trade_crossing, longest);
    chain->crossing_level = CT_CARVE(&carver, uint8_t, longest);
    chain->narrow = CT_CARVE(&carver, uint32_t, longest);
    chain->wide = CT_CARVE(&carver, uint32_t, longest);
    chain->sorted = CT_CARVE(&carver, uint32_t, longest);
    chain->path = CT_CARVE(&carver, uint32_t, lines);
    chain->place = CT_CARVE(&carver, uint32_t, lines);
    chain->move = CT_CARVE(&carver, ct_move_cell, lines);
    return carver.used;
}

void ct_chain_end_lines(ct_chain_side *side)
{
    for (size_t a = 0; a < side->count; a++)
        side->across[side->start[a] + side->length[a]] = CT_LINE_END;
}

void ct_chain_transpose(const ct_chain_side *from, ct_chain_side *to)
{
    memset(to->length, 0, to->count * sizeof *to->length);
    for (size_t a = 0; a < from->count; a++)
        for (size_t at = from->start[a], end = at + from->length[a]; at < end; at++)
            ct_chain_append(to, (size_t)from->across[at], a, from->value[at]);
    ct_chain_end_lines(to);
}

void ct_chain_load(ct_chain_side *rows, ct_compressed table)
{
    for (size_t i = 0; i < rows->count; i++) {
        size_t first = (size_t)table.starts[i], length = (size_t)table.starts[i + 1] - first;
        memcpy(rows->across + rows->start[i], table.columns + first, length * sizeof *table.columns);
        memcpy(rows->value + rows->start[i], table.values + first, length * sizeof *table.values);
        rows->length[i] = length;
    }
    ct_chain_end_lines(rows);
}

void ct_chain_store(const ct_chain_side *rows, size_t t, ct_compressed out)
{
    int64_t *starts = out.starts + t * rows->count;
    for (size_t i = 0; i < rows->count; i++) {
        size_t length = rows->length[i];
        memcpy(out.columns + starts[i], rows->across + rows->start[i], length * sizeof *out.columns);
        memcpy(out.values + starts[i], rows->value + rows->start[i], length * sizeof *out.values);
        starts[i + 1] = starts[i] + (int64_t)length;
    }
}

/* Where the cell's entry is or would go. */
static size_t find(const ct_chain_side *rows, size_t i, size_t j)
{
    size_t low = rows->start[i];
    for (size_t span = rows->length[i] + 1; span > 1; span -= span / 2)
        low += (size_t)rows->across[low + span / 2 - 1] < j ? span / 2 : 0;
    return low;
}

int64_t ct_chain_get(const ct_chain *chain, size_t i, size_t j)
{
    size_t place = find(&chain->rows, i, j);
    return (size_t)chain->rows.across[place] == j ? chain->rows.value[place] : 0;
}

static void set(ct_chain_side *rows, size_t i, size_t j, int64_t value)
{
    size_t place = find(rows, i, j), end = rows->start[i] + rows->length[i] + 1;
    size_t from = place + ((size_t)rows->across[place] == j), to = place + (value != 0);
    if (from != to) {
        memmove(rows->across + to, rows->across + from, (end - from) * sizeof *rows->across);
        memmove(rows->value + to, rows->value + from, (end - from) * sizeof *rows->value);
        rows->length[i] += to - from;
    }
    if (value) {
        rows->across[place] = (int32_t)j;
        rows->value[place] = value;
    }
}

void ct_chain_set(ct_chain *chain, size_t i, size_t j, int64_t value)
{
    set(&chain->rows, i, j, value);
    if (chain->request.options.symmetric)
        set(&chain->rows, j, i, value);
}

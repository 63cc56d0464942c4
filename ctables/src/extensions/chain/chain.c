/* Sets up the chain's table, and runs its rounds. */
#include "chain_state.h"

static void make_side(ctables_context *context, ct_arena *arena, const ct_request *request, int transposed,
                      ct_chain_side *side)
{
    size_t count = transposed ? request->n : request->m, others = transposed ? request->m : request->n;
    const int64_t *sums = transposed ? request->cols : request->rows;
    size_t room = 0;
    *side = (ct_chain_side){.count = count, .transposed = transposed};
    side->start = CT_NEW(context, arena, size_t, count);
    side->length = CT_NEW(context, arena, size_t, count);
    side->filled = CT_NEW(context, arena, uint32_t, count);
    side->level = CT_NEW(context, arena, uint8_t, count);
    for (size_t a = 0; a < count && context->status == CTABLES_OK; a++) {
        side->start[a] = room;
        room += (size_t)CT_MIN((uint64_t)sums[a], others) + 1;
        if (sums[a] > 0) {
            side->level[a] = ct_level(sums[a]);
            side->filled[side->filled_count] = (uint32_t)a;
            side->filled_count++;
        }
    }
    side->across = CT_NEW(context, arena, int32_t, room);
    side->value = CT_NEW(context, arena, int64_t, room);
}

static void make_chain(ctables_context *context, ct_arena *arena, const ct_request *request,
                       const ct_cycle_graph *graph, ct_chain *chain)
{
    size_t longest = CT_MAX(request->m, request->n) + 1, lines = request->m + request->n;
    *chain = (ct_chain){.context = context, .request = *request, .graph = graph};
    chain->hypergeometric = request->options.law == CTABLES_HYPERGEOMETRIC;
    make_side(context, arena, request, 0, &chain->rows);
    make_side(context, arena, request, 1, &chain->cols);
    chain->matching = CT_NEW(context, arena, uint32_t, longest);
    chain->crossings = CT_NEW(context, arena, ct_crossing, longest);
    chain->crossing_level = CT_NEW(context, arena, uint8_t, longest);
    chain->narrow = CT_NEW(context, arena, uint32_t, longest);
    chain->wide = CT_NEW(context, arena, uint32_t, longest);
    chain->sorted = CT_NEW(context, arena, uint32_t, longest);
    chain->path = CT_NEW(context, arena, uint32_t, lines);
    chain->place = CT_NEW(context, arena, uint32_t, lines);
    chain->cycle = CT_NEW(context, arena, int64_t, lines);
}

static void end_lines(ct_chain_side *side)
{
    for (size_t a = 0; a < side->count; a++)
        side->across[side->start[a] + side->length[a]] = CT_LINE_END;
}

static void transpose(const ct_chain_side *from, ct_chain_side *to)
{
    memset(to->length, 0, to->count * sizeof *to->length);
    for (size_t a = 0; a < from->count; a++)
        for (size_t at = from->start[a]; from->across[at] != CT_LINE_END; at++) {
            size_t b = (size_t)from->across[at], place = to->start[b] + to->length[b];
            to->across[place] = (int32_t)a;
            to->value[place] = from->value[at];
            to->length[b]++;
        }
    end_lines(to);
}

static void load(ct_chain_side *rows, ct_compressed table)
{
    for (size_t i = 0; i < rows->count; i++) {
        size_t first = (size_t)table.starts[i], length = (size_t)table.starts[i + 1] - first;
        memcpy(rows->across + rows->start[i], table.columns + first, length * sizeof *table.columns);
        memcpy(rows->value + rows->start[i], table.values + first, length * sizeof *table.values);
        rows->length[i] = length;
    }
    end_lines(rows);
}

/* Appends the table as number t. */
static void store(const ct_chain_side *rows, size_t t, ct_compressed out)
{
    int64_t *starts = out.starts + t * rows->count;
    for (size_t i = 0; i < rows->count; i++) {
        size_t length = rows->length[i];
        memcpy(out.columns + starts[i], rows->across + rows->start[i], length * sizeof *out.columns);
        memcpy(out.values + starts[i], rows->value + rows->start[i], length * sizeof *out.values);
        starts[i + 1] = starts[i] + (int64_t)length;
    }
}

/* Rows and columns both trade, since a line that is far the largest of its side changes little in trades of
 * its own. */
static void run_round(ct_chain *chain)
{
    ct_chain_cycles(chain);
    ct_chain_sweep(chain, &chain->rows);
    transpose(&chain->rows, &chain->cols);
    ct_chain_sweep(chain, &chain->cols);
    ct_chain_sweep(chain, &chain->cols);
    transpose(&chain->cols, &chain->rows);
    ct_chain_sweep(chain, &chain->rows);
    ct_chain_cycles(chain);
}

void ct_chain_run(ctables_context *context, const ct_request *request, const ct_cycle_graph *graph,
                  size_t rounds, ct_compressed from, size_t count, ct_compressed out)
{
    ct_arena arena = {0};
    ct_chain chain;
    make_chain(context, &arena, request, graph, &chain);
    if (context->status == CTABLES_OK)
        load(&chain.rows, from);
    out.starts[0] = 0;
    for (size_t t = 0; t < count && context->status == CTABLES_OK; t++) {
        for (size_t round = 0; round < rounds && ct_spend(context, (double)(request->m + request->n));
             round++)
            run_round(&chain);
        store(&chain.rows, t, out);
    }
    ct_arena_free(&arena);
}

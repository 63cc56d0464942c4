/* Statistics of square tables that are read as networks. The diagonal plays no part. */
#include <math.h>

#include "statistics.h"

#define ENTRY_COST 5.0   /* nominal nanoseconds */
#define ENTRIES_A_WORD 4 /* of an average row, for each word of a node's set of hubs */

/* ---- Triangles ----
 * Nodes go by their ranks, hubs first. Each lists only its earlier neighbours, so that no list is long, and a
 * triangle is a node that is earlier than both ends of an edge. The first nodes are kept as sets of bits. */

typedef struct {
    size_t nodes, words;
    size_t *start, *kept; /* of each node's list: as given, and once it has lost its hubs and its repeats */
    uint32_t *earlier;
    uint32_t *listed_by; /* 1 + the last node that has listed this one */
    uint64_t *hubs;
} network;

/* A pass of a counting sort. While it fills the list of u, start[u + 1] moves from its start to its end. */
CT_INLINE void pass_edges(const ct_stack *stack, size_t t, const int32_t *ranks, int symmetric, network *net,
                          int filling)
{
    for (size_t i = 0; i < stack->m; i++) {
        size_t start = ct_row_start(stack, t * stack->m + i), end = ct_row_start(stack, t * stack->m + i + 1);
        for (size_t entry = start; entry < end; entry++) {
            size_t j = ct_entry_column(stack, start, entry);
            if (symmetric && j >= i)
                break;
            if (j == i || ct_entry_value(stack, entry) == 0)
                continue;
            size_t *place = net->start + CT_MAX(ranks[i], ranks[j]);
            if (filling)
                net->earlier[place[1]++] = (uint32_t)CT_MIN(ranks[i], ranks[j]);
            else
                place[2]++;
        }
    }
}

CT_KERNEL(int64_t, count_triangles, (ctables_context * context, const network *net), (context, net))
{
    const size_t words = net->words;
    uint32_t *earlier = net->earlier, *listed_by = net->listed_by;
    int64_t triangles = 0;
    for (uint32_t u = 0; u < net->nodes; u++) {
        uint64_t *hubs = net->hubs + u * words;
        size_t end = net->start[u], kept = net->kept[u], work = 0;
        for (size_t at = end; at < net->start[u + 1]; at++) {
            const uint32_t v = earlier[at];
            earlier[end] = v;
            end += listed_by[v] != u + 1;
            listed_by[v] = u + 1;
            if (v / CT_WORD_BITS < words)
                hubs[v / CT_WORD_BITS] |= (uint64_t)1 << v % CT_WORD_BITS;
        }
        for (size_t at = net->start[u]; at < end; at++) {
            const uint32_t v = earlier[at];
            for (size_t w = 0; w < words; w++)
                triangles += ct_count_bits(hubs[w] & net->hubs[v * words + w]);
            for (size_t third = net->kept[v]; third < net->kept[v + 1]; third++)
                triangles += listed_by[earlier[third]] == u + 1;
            work += words + net->kept[v + 1] - net->kept[v];
            earlier[kept] = v;
            kept += v / CT_WORD_BITS >= words;
        }
        net->kept[u + 1] = kept;
        if (!ct_spend(context, ENTRY_COST + (double)work))
            break;
    }
    return triangles;
}

void ct_triangles(ctables_context *context, const ct_stack *stack, const int32_t *ranks, int symmetric,
                  double *out)
{
    ct_arena arena = {0};
    const size_t n = stack->n, entries = ct_most_entries(stack);
    const size_t words = 1 + CT_MIN((n - 1) / CT_WORD_BITS, entries / n / ENTRIES_A_WORD);
    network net = {.nodes = n, .words = words};
    net.start = CT_NEW(context, &arena, size_t, n + 2);
    net.kept = CT_NEW(context, &arena, size_t, n + 1);
    net.earlier = CT_NEW(context, &arena, uint32_t, entries + 1);
    net.listed_by = CT_NEW(context, &arena, uint32_t, n);
    net.hubs = CT_NEW(context, &arena, uint64_t, n * words);
    for (size_t t = 0; t < stack->count && ct_spend(context, ENTRY_COST * (double)entries); t++) {
        memset(net.start, 0, (n + 2) * sizeof *net.start);
        memset(net.listed_by, 0, n * sizeof *net.listed_by);
        memset(net.hubs, 0, n * words * sizeof *net.hubs);
        pass_edges(stack, t, ranks, symmetric, &net, 0);
        for (size_t u = 2; u <= n; u++)
            net.start[u] += net.start[u - 1];
        pass_edges(stack, t, ranks, symmetric, &net, 1);
        out[t] = (double)count_triangles(context, &net);
    }
    ct_arena_free(&arena);
}

/* ---- Reciprocity ---- */

/* The cell of a row in `column`. *entry is one of the row's that is not past it, and moves up to it. */
static double seek(const ct_stack *stack, size_t row, size_t *entry, size_t column)
{
    if (!stack->starts)
        return ct_entry_value(stack, row * stack->n + column);
    for (; *entry < ct_row_start(stack, row + 1) && (size_t)stack->columns[*entry] <= column; ++*entry)
        if ((size_t)stack->columns[*entry] == column)
            return ct_entry_value(stack, *entry);
    return 0;
}

/* As i rises, next[j] moves along row j to its entry in column i. */
static double returned_share(const ct_stack *stack, size_t first, size_t *next)
{
    double sent = 0, returned = 0;
    for (size_t i = 0; i < stack->m; i++) {
        size_t start = ct_row_start(stack, first + i), end = ct_row_start(stack, first + i + 1);
        next[i] = start;
        for (size_t entry = start; entry < end; entry++) {
            const size_t j = ct_entry_column(stack, start, entry);
            sent += j == i ? 0 : ct_entry_value(stack, entry);
            if (j < i)
                returned += fmin(ct_entry_value(stack, entry), seek(stack, first + j, next + j, i));
        }
    }
    return sent > 0 ? 2 * returned / sent : 0;
}

void ct_reciprocity(ctables_context *context, const ct_stack *stack, double *out)
{
    ct_arena arena = {0};
    const double cost = ENTRY_COST * (double)ct_most_entries(stack);
    size_t *next = CT_NEW(context, &arena, size_t, stack->m);
    for (size_t t = 0; t < stack->count && ct_spend(context, cost); t++)
        out[t] = returned_share(stack, t * stack->m, next);
    ct_arena_free(&arena);
}

/* Moves round cycles of cells, which join the tables that fixed cells keep trades from joining.
 *
 * Two tables differ by a sum of simple cycles of free cells, each of which can be applied in turn. For
 * symmetric tables a cycle goes with its mirror image, and a path between two diagonal cells will do too. A
 * walk may find any of these, and never looks at the table. */
#include "chain_state.h"

#define TRIES 4        /* at the next line of a walk */
#define STEP_COST 80.0 /* nominal nanoseconds */

/* Counts each line's free cells in `next`, and lists them there in `across` if it is given. Returns how many
 * cells are fixed. Empty lines are left out. */
static size_t list_free(ctables_context *context, const ct_request *request, size_t *next, uint32_t *across)
{
    size_t m = request->m, n = request->n, fixed = 0;
    for (size_t a = 0; a < m && ct_spend(context, 4 * (double)n); a++)
        for (size_t b = m; request->rows[a] && b < m + n; b++) {
            if (!request->cols[b - m] || !ct_chain_is_free(request, a, b)) {
                fixed += request->cols[b - m] > 0;
                continue;
            }
            if (across) {
                across[next[a]] = (uint32_t)b;
                across[next[b]] = (uint32_t)a;
            }
            next[a]++;
            next[b]++;
        }
    return fixed;
}

/* Trades suffice where no cell is fixed; or in a symmetric table, where just the diagonal is. */
ct_cycle_graph ct_chain_graph(ctables_context *context, ct_arena *arena, const ct_request *request)
{
    const ctables_options *options = &request->options;
    size_t lines = request->m + request->n;
    if (!options->lower && !options->upper) {
        int is_needed = !options->zero_diagonal != !options->symmetric;
        return (ct_cycle_graph){NULL, NULL, is_needed ? CT_MIN(lines, 64) + lines / 2 : 0};
    }
    size_t *first = CT_NEW(context, arena, size_t, lines + 2);
    if (!first || (!list_free(context, request, first + 2, NULL) && !options->symmetric))
        return (ct_cycle_graph){0};
    for (size_t a = 0; a < lines; a++)
        first[a + 2] += first[a + 1];
    uint32_t *across = CT_NEW(context, arena, uint32_t, first[lines + 1]);
    list_free(context, request, first + 1, across);
    return (ct_cycle_graph){first, across, 3 * lines};
}

/* A random line that shares a free cell with `line`, other than `previous`; or SIZE_MAX. */
static size_t next_line(const ct_chain *chain, size_t line, size_t previous)
{
    const ct_cycle_graph *graph = &chain->graph;
    const ct_chain_side *other = line < chain->request.m ? &chain->cols : &chain->rows;
    const uint32_t *choices = graph->first ? graph->across + graph->first[line] : other->filled;
    size_t count = graph->first ? graph->first[line + 1] - graph->first[line] : other->filled_count;
    size_t offset = !graph->first && line < chain->request.m ? chain->request.m : 0;
    count -= previous != SIZE_MAX;
    for (int tried = 0; tried < TRIES && count; tried++) {
        size_t next = offset + choices[ct_below(&chain->context->random, count)];
        if (next == previous) /* it stands for the line that the draw left out */
            next = offset + choices[count];
        if (graph->first || ct_chain_is_free(&chain->request, line, next))
            return next;
    }
    return SIZE_MAX;
}

static int has_free_diagonal(const ct_chain *chain, size_t line)
{
    size_t m = chain->request.m;
    return ct_chain_is_free(&chain->request, line % m, m + line % m);
}

/* Walks until it meets itself, closes on its first line or on the diagonal, or is stuck. Leaves the move that
 * it found in the chain, and returns how many lines it passed. */
static size_t walk(ct_chain *chain)
{
    ct_random *random = &chain->context->random;
    uint32_t *path = chain->path, *place = chain->place;
    size_t length = 0, line = chain->rows.filled[ct_below(random, chain->rows.filled_count)];
    int is_open = chain->has_half_edges && ct_bit(random) && has_free_diagonal(chain, line), ends = 0;
    while (line != SIZE_MAX && !place[line]) {
        path[length] = (uint32_t)line;
        length++;
        place[line] = (uint32_t)length;
        ends = is_open ? length >= 2 && ct_bit(random) && has_free_diagonal(chain, line)
                       : length >= 4 && length % 2 == 0 && ct_bit(random) &&
                             ct_chain_is_free(&chain->request, line, path[0]);
        line = ends ? path[0] : next_line(chain, line, length > 1 ? path[length - 2] : SIZE_MAX);
    }
    size_t first = line == SIZE_MAX ? length : place[line] - 1;
    is_open &= ends;
    path[length] = (uint32_t)line;
    ct_chain_trace(chain, path + first, length - first + !is_open, is_open, is_open);
    for (size_t k = 0; k < length; k++)
        place[path[k]] = 0;
    return length;
}

/* The walk that would pass the allowance is dropped. A sequence of cycles is then as likely as its reverse.
 */
void ct_chain_cycles(ct_chain *chain)
{
    for (size_t left = chain->rows.filled_count ? chain->graph.cells : 0; left > 0;) {
        size_t length = walk(chain);
        if (length > left || !ct_spend(chain->context, STEP_COST * (double)length))
            return;
        left -= length;
        ct_chain_shift(chain);
    }
}

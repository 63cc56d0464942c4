/* Finds a first table with nothing m by n: a greedy fill, and augmenting paths for what that leaves.
 *
 * If a table exists, its difference from a partial one holds such a path from each line that is short. In a
 * symmetric table a path may need one cell twice and find room for once: then a part of it is taken, and the
 * search goes on from elsewhere. */
#include "../reduce/reduce.h"
#include "chain_state.h"

#define NONE UINT32_MAX
#define POP_COST 100.0   /* nominal nanoseconds */
#define CELL_COST 20.0   /* to look at a cell */
#define MOST_DETOURS 1e9 /* nominal nanoseconds on paths that were blocked */

typedef struct {
    ct_chain *chain;
    size_t m;
    int64_t *row_left, *col_left; /* one array, if the table is symmetric */
    ct_entry *heap;               /* of columns, by what is left to them */
    size_t heap_count;
    uint8_t *is_done; /* per row: whether it has had its turn */
    uint32_t *parent, *queue, *unseen;
} starter;

static void push(starter *self, size_t col)
{
    ct_entry entry = {col, self->col_left[col]};
    size_t at = self->heap_count++;
    for (; at > 0 && self->heap[(at - 1) / 2].value < entry.value; at = (at - 1) / 2)
        self->heap[at] = self->heap[(at - 1) / 2];
    self->heap[at] = entry;
}

static size_t pop(starter *self)
{
    ct_entry *heap = self->heap, last = heap[--self->heap_count];
    size_t top = heap[0].at, at = 0;
    for (size_t child = 1; child < self->heap_count; at = child, child = 2 * child + 1) {
        child += heap[child + 1].value > heap[child].value;
        if (heap[child].value <= last.value)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return top;
}

/* The least value of a cell. Under the pairing law a diagonal cell is even. */
static int64_t least(const ct_chain *chain, size_t i, size_t j)
{
    int64_t lower = ct_request_lower(&chain->request, i, j);
    return lower + (chain->request.options.symmetric && chain->hypergeometric && i == j && lower % 2);
}

/* Row i gives to the columns with most left, until it runs out. For binary tables that is the rule of Ryser,
 * and of Havel and Hakimi. Uniform tables heap their surplus where heavy lines cross, so without bounds a
 * column takes all that it can; otherwise its share of `pool`, which is what the columns have left in all. */
static void fill_row(starter *self, size_t i, int64_t pool)
{
    ct_chain *chain = self->chain;
    const ct_request *request = &chain->request;
    int symmetric = request->options.symmetric, skips_own = symmetric || request->options.zero_diagonal;
    int is_even =
        chain->hypergeometric || ct_scalar_upper(request) < request->total || request->options.upper;
    int64_t *left = self->row_left + i;
    size_t popped = 0;
    self->is_done[i] = 1;
    pool -= skips_own ? self->col_left[i] : 0;
    while (*left > 0 && self->heap_count && ct_spend(chain->context, POP_COST)) {
        size_t j = pop(self);
        if (symmetric && self->is_done[j])
            continue;
        self->queue[popped++] = (uint32_t)j;
        if (skips_own && j == i)
            continue;
        int64_t most = CT_MIN(*left, self->col_left[j]);
        double share = 0.5 + (double)*left * ((double)self->col_left[j] / (double)CT_MAX(pool, 1));
        int64_t value = is_even && share < (double)most ? CT_MAX((int64_t)share, 1) : most;
        value = CT_MIN(value, ct_request_upper(request, i, j) - ct_request_lower(request, i, j));
        pool -= self->col_left[j];
        *left -= value;
        self->col_left[j] -= value;
        if (value)
            ct_chain_append(&chain->rows, i, j, value);
        if (value && symmetric)
            ct_chain_append(&chain->rows, j, i, value);
    }
    for (size_t k = 0; k < popped; k++)
        if (self->col_left[self->queue[k]] > 0)
            push(self, self->queue[k]);
}

static void fill(starter *self)
{
    ct_chain *chain = self->chain;
    const ct_request *request = &chain->request;
    int has_lower = request->options.lower || request->options.scalar_lower;
    int64_t pool = 0;
    for (size_t i = 0; has_lower && i < self->m; i++)
        for (size_t j = 0; j < request->n; j++) {
            self->row_left[i] -= least(chain, i, j);
            if (self->row_left[i] < 0 || least(chain, i, j) > ct_request_upper(request, i, j)) {
                ct_fail(chain->context, CTABLES_INFEASIBLE,
                        "no table exists: row %zu cannot meet its lower bounds with an even diagonal cell",
                        i);
                return;
            }
        }
    for (size_t j = 0; j < request->n; j++)
        if (self->col_left[j] > 0) {
            push(self, j);
            pool += self->col_left[j];
        }
    for (int level = CT_LEVELS - 1; level >= 0; level--)
        for (size_t i = 0; i < self->m; i++)
            if (chain->rows.level[i] == level && self->row_left[i] > 0) {
                int64_t before = self->row_left[i];
                fill_row(self, i, pool);
                pool -= before - self->row_left[i] + (request->options.symmetric ? before : 0);
            }
    ct_chain_transpose(&chain->rows, &chain->cols);
    ct_chain_transpose(&chain->cols, &chain->rows);
    for (size_t i = 0; has_lower && i < self->m && ct_spend(chain->context, POP_COST * (double)self->m); i++)
        for (size_t j = i; j < request->n; j++)
            ct_chain_set(chain, i, j, ct_chain_get(chain, i, j) + least(chain, i, j));
}

static int has_room(const ct_chain *chain, size_t i, size_t j, int64_t change)
{
    int64_t value = ct_chain_get(chain, i, j) + change;
    ct_spend(chain->context, CELL_COST);
    return ct_request_lower(&chain->request, i, j) <= value &&
           value <= ct_request_upper(&chain->request, i, j);
}

/* Whether a path may go on through this cell. */
static int passes(const ct_chain *chain, size_t i, size_t j, int64_t sign)
{
    return has_room(chain, i, j, chain->request.options.symmetric && i == j ? 2 * sign : sign);
}

/* Whether a path may end on the line's diagonal cell. */
static int ends_within(const ct_chain *chain, size_t a, int64_t sign)
{
    return chain->has_half_edges && has_room(chain, a, a, sign);
}

/* How much row i can take from a path that starts at column `start`. */
static int64_t wanted(const starter *self, size_t i, size_t start)
{
    return self->row_left[i] >> (self->chain->request.options.symmetric && i == start);
}

/* Searches by breadth from a column that is short, and returns the line at which a path ends, or NONE. Each
 * column tries the row `likely` first, which mostly saves the search. */
static uint32_t search(starter *self, size_t start, size_t likely)
{
    const ct_chain *chain = self->chain;
    const ct_chain_side *rows = &chain->rows;
    uint32_t m = (uint32_t)self->m, *parent = self->parent, *unseen = self->unseen;
    size_t open = rows->filled_count, tail = 1;
    memset(parent, 0xff, (m + chain->request.n) * sizeof *parent);
    self->queue[0] = parent[m + start] = m + (uint32_t)start;
    if (ends_within(chain, start, 1))
        return self->queue[0];
    for (size_t head = 0; head < tail && ct_spend(chain->context, head ? 0 : m); head++)
        for (size_t k = open; k-- > 0;) {
            uint32_t i = unseen[k];
            if (!passes(chain, i, self->queue[head] - m, 1))
                continue;
            unseen[k] = unseen[--open];
            unseen[open] = i;
            parent[i] = self->queue[head];
            if (wanted(self, i, start) || ends_within(chain, i, -1))
                return i;
            for (const int32_t *at = rows->across + rows->start[i]; *at != CT_LINE_END; at++) {
                uint32_t j = (uint32_t)*at;
                if (parent[m + j] != NONE || !passes(chain, i, j, -1))
                    continue;
                parent[m + j] = i;
                self->queue[tail++] = m + j;
                if (ends_within(chain, j, 1))
                    return m + j;
                if (wanted(self, likely, start) && passes(chain, likely, j, 1)) {
                    parent[likely] = m + j;
                    return (uint32_t)likely;
                }
            }
        }
    return NONE;
}

/* Sends what it can along the path to `end`, and returns how much. */
static int64_t send(starter *self, size_t start, uint32_t end, int is_open, int64_t most)
{
    ct_chain *chain = self->chain;
    uint32_t *last = chain->path + self->m + chain->request.n, *first = last;
    int64_t low, high;
    for (*first = end; *first != self->m + start; first--)
        first[-1] = self->parent[*first];
    ct_chain_trace(chain, first, (size_t)(last - first) + 1, 0, is_open);
    ct_chain_range(chain, &low, &high);
    high = CT_MIN(high, CT_MIN(most, self->col_left[start]));
    ct_chain_apply(chain, high);
    self->col_left[start] -= high;
    if (!is_open && end < self->m)
        self->row_left[end] -= high;
    else if (!is_open) /* that column is now short instead */
        self->col_left[end - self->m] += high;
    return high;
}

static void repair(starter *self)
{
    ct_chain *chain = self->chain;
    ctables_context *context = chain->context;
    size_t m = self->m, n = chain->request.n, start = 0, likely = 0;
    double detours = 0;
    for (size_t full = 0; full < n && context->status == CTABLES_OK;) {
        if (!self->col_left[start]) {
            start = (start + 1) % n;
            full++;
            continue;
        }
        double before = context->work;
        for (size_t k = 0; k < m && !wanted(self, likely, start); k++)
            likely = likely + 1 < m ? likely + 1 : 0;
        uint32_t end = search(self, start, likely);
        if (end == NONE) {
            ct_fail(context, CTABLES_INFEASIBLE,
                    "no table exists: no symmetric one within the bounds gives every row its sum");
            return;
        }
        int64_t most = end < m ? wanted(self, end, start) : 0;
        if (send(self, start, end, !most, most ? most : INT64_MAX))
            continue;
        while (end != m + start && (end < m || ct_bit(&context->random) || !send(self, start, end, 0, 1)))
            end = self->parent[end];
        ct_chain_shuffle(&context->random, self->unseen, chain->rows.filled_count);
        start = (size_t)ct_below(&context->random, n);
        full = 0;
        detours += context->work - before + CELL_COST * (double)m;
        if (detours > MOST_DETOURS)
            ct_refuse(context, (ct_remedies){0, 0, 0},
                      "a search found no symmetric table within these bounds, and there may be none");
    }
}

void ct_chain_start(ct_chain *chain, const ct_budget *budget)
{
    ctables_context *context = chain->context;
    ct_request plain = chain->request;
    size_t m = plain.m, n = plain.n;
    ct_arena arena = {0};
    starter self = {.chain = chain, .m = m};
    plain.options.symmetric = 0;
    ct_check_feasible(context, &plain, budget);
    self.row_left = CT_NEW(context, &arena, int64_t, m + n);
    self.heap = CT_NEW(context, &arena, ct_entry, n + 1);
    self.is_done = CT_NEW(context, &arena, uint8_t, m);
    self.parent = CT_NEW(context, &arena, uint32_t, m + n);
    self.queue = CT_NEW(context, &arena, uint32_t, n + 1);
    self.unseen = CT_NEW(context, &arena, uint32_t, m);
    if (chain->request.options.symmetric && !chain->has_half_edges && plain.total % 2)
        ct_fail(context, CTABLES_INFEASIBLE, "no table exists: a symmetric one would have an even total");
    if (context->status == CTABLES_OK) {
        self.col_left = self.row_left + (chain->request.options.symmetric ? 0 : m);
        memcpy(self.row_left, plain.rows, m * sizeof *plain.rows);
        memcpy(self.col_left, plain.cols, n * sizeof *plain.cols);
        memcpy(self.unseen, chain->rows.filled, chain->rows.filled_count * sizeof *self.unseen);
        fill(&self);
        repair(&self);
    }
    ct_arena_free(&arena);
}

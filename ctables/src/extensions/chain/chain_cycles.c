/* Moves round cycles of cells, which join the tables that fixed cells keep trades from joining.
 *
 * Two tables differ by a sum of simple cycles of free cells, each of which can be applied in turn. A walk may
 * find any simple cycle, and never looks at the table. */
#include "../../base/special.h"
#include "chain_state.h"

#define TRIES 4        /* at the next line of a walk */
#define CELL_COST 40.0 /* nominal nanoseconds */

typedef struct {
    size_t i, j;
} cell;

CT_INLINE cell cell_of(const ct_chain *chain, size_t a, size_t b)
{
    return (cell){CT_MIN(a, b), CT_MAX(a, b) - chain->request.m};
}

static int is_free(const ct_chain *chain, size_t a, size_t b)
{
    cell at = cell_of(chain, a, b);
    return ct_request_lower(&chain->request, at.i, at.j) < ct_request_upper(&chain->request, at.i, at.j);
}

/* Where the cell's entry is or would go. */
static size_t find(const ct_chain_side *rows, cell at)
{
    size_t low = rows->start[at.i], high = low + rows->length[at.i];
    while (low < high) {
        size_t middle = (low + high) / 2;
        if ((size_t)rows->across[middle] < at.j)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int64_t get(const ct_chain_side *rows, cell at)
{
    size_t place = find(rows, at);
    return (size_t)rows->across[place] == at.j ? rows->value[place] : 0;
}

/* The cell must change. */
static void set(ct_chain_side *rows, cell at, int64_t value)
{
    size_t place = find(rows, at), end = rows->start[at.i] + rows->length[at.i] + 1;
    size_t from = place + ((size_t)rows->across[place] == at.j), to = place + (value != 0);
    if (from != to) {
        memmove(rows->across + to, rows->across + from, (end - from) * sizeof *rows->across);
        memmove(rows->value + to, rows->value + from, (end - from) * sizeof *rows->value);
        rows->length[at.i] += to - from;
    }
    if (value) {
        rows->across[place] = (int32_t)at.j;
        rows->value[place] = value;
    }
}

/* log((x + k)! / x!). */
static double log_ratio(int64_t x, int64_t k)
{
    return k >= 0 ? ct_log_rising((double)x, (double)k) : -ct_log_rising((double)(x + k), (double)-k);
}

/* A shift from low <= 0 to high >= 0, to add to the even cells and take from the odd ones. It is a step of
 * Neal's slice sampler with shrinkage, which is reversible under the weights 1 / prod x!. */
static int64_t factorial_shift(ct_random *random, const int64_t *cells, size_t count, int64_t low,
                               int64_t high)
{
    double depth = -log1p(-ct_uniform(random));
    for (;;) {
        int64_t shift = ct_between(random, low, high);
        double fall = 0;
        for (size_t k = 0; shift && k < count; k++)
            fall += log_ratio(cells[k], k % 2 ? -shift : shift);
        if (fall <= depth)
            return shift;
        if (shift < 0)
            low = shift + 1;
        else
            high = shift - 1;
    }
}

/* Cell k of the cycle joins lines[k] to the next line. */
static void move(ct_chain *chain, const uint32_t *lines, size_t count)
{
    ct_random *random = &chain->context->random;
    int64_t low = -INT64_MAX, high = INT64_MAX, *cells = chain->cycle;
    for (size_t k = 0; k < count && low < high; k++) {
        cell at = cell_of(chain, lines[k], lines[(k + 1) % count]);
        cells[k] = get(&chain->rows, at);
        int64_t down = cells[k] - ct_request_lower(&chain->request, at.i, at.j);
        int64_t up = ct_request_upper(&chain->request, at.i, at.j) - cells[k];
        low = CT_MAX(low, k % 2 ? -up : -down);
        high = CT_MIN(high, k % 2 ? down : up);
    }
    if (low == high)
        return;
    int64_t shift = chain->hypergeometric ? factorial_shift(random, cells, count, low, high)
                                          : ct_between(random, low, high);
    for (int rising = 0; shift && rising < 2;
         rising++) /* falls come first, so that no row runs out of room */
        for (size_t k = 0; k < count; k++) {
            int64_t change = k % 2 ? -shift : shift;
            if ((change > 0) == rising)
                set(&chain->rows, cell_of(chain, lines[k], lines[(k + 1) % count]), cells[k] + change);
        }
}

/* A random line that shares a free cell with `line`, other than `previous`; or SIZE_MAX. */
static size_t next_line(const ct_chain *chain, size_t line, size_t previous)
{
    const ct_cycle_graph *graph = chain->graph;
    int64_t first = graph->first[line], last = graph->end[line] - 1 - (previous != SIZE_MAX);
    for (int tried = 0; tried < TRIES && first <= last; tried++) {
        size_t next = (size_t)graph->across[ct_between(&chain->context->random, first, last)];
        if (next == previous) /* it stands for the line that the draw left out */
            next = (size_t)graph->across[last + 1];
        if (is_free(chain, line, next))
            return next;
    }
    return SIZE_MAX;
}

/* Walks until it meets itself, closes on its first line, or is stuck. Returns the length of the path, whose
 * lines from *first on are the cycle. They are none if it is stuck. */
static size_t walk(ct_chain *chain, size_t *first)
{
    ct_random *random = &chain->context->random;
    uint32_t *path = chain->path, *place = chain->place;
    size_t length = 0, line = chain->rows.filled[ct_below(random, chain->rows.filled_count)];
    while (line != SIZE_MAX && !place[line]) {
        path[length] = (uint32_t)line;
        length++;
        place[line] = (uint32_t)length;
        int closes = length >= 4 && length % 2 == 0 && ct_bit(random) && is_free(chain, line, path[0]);
        line = closes ? path[0] : next_line(chain, line, length > 1 ? path[length - 2] : SIZE_MAX);
    }
    *first = line == SIZE_MAX ? length : place[line] - 1;
    for (size_t k = 0; k < length; k++)
        place[path[k]] = 0;
    return length;
}

/* The walk that would pass the allowance is dropped. A sequence of cycles is then as likely as its reverse.
 */
void ct_chain_cycles(ct_chain *chain)
{
    for (size_t left = chain->rows.filled_count ? chain->graph->cells : 0; left > 0;) {
        size_t first, length = walk(chain, &first);
        if (length > left || !ct_spend(chain->context, CELL_COST * (double)length))
            return;
        left -= length;
        if (first < length)
            move(chain, chain->path + first, length - first);
    }
}

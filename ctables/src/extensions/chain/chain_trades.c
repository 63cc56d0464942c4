/* Trades between two lines. A trade keeps the sum at each crossing, so whatever it chooses by those sums is
 * chosen alike from every table that it can reach. */
#include "../../methods/hypergeometric.h"
#include "chain_state.h"

#define CROSSING_COST 15.0 /* nominal nanoseconds */
#define BLIND_ODDS 4       /* one sweep or trade in this many pairs up with no regard to size */

static void shuffle(ct_random *random, uint32_t *items, size_t count)
{
    for (; count > 1; count--) {
        size_t other = (size_t)ct_below(random, count);
        uint32_t item = items[other];
        items[other] = items[count - 1];
        items[count - 1] = item;
    }
}

/* Orders the items so that 0 and 1, 2 and 3, ... are random pairs; an odd one is left over at the end. With
 * `levels`, items of like size come together, since the smaller of a pair limits what it can exchange. Every
 * second item of the shuffle is taken one level up, so that neighbouring levels meet. */
static void pair_up(ct_random *random, uint32_t *items, size_t count, const uint8_t *levels, uint32_t *sorted)
{
    uint32_t next[CT_LEVELS + 2];
    size_t paired = count - count % 2, top = 0;
    shuffle(random, items, count);
    if (!levels || paired <= 2)
        return;
    for (size_t k = 0; k < paired; k++)
        top = CT_MAX(top, (size_t)levels[items[k]] + 1);
    memset(next, 0, (top + 2) * sizeof *next);
    for (size_t k = 0; k < paired; k++)
        next[levels[items[k]] + k % 2 + 1]++;
    for (size_t level = 1; level <= top; level++)
        next[level] += next[level - 1];
    for (size_t k = 0; k < paired; k++) {
        uint32_t *place = next + levels[items[k]] + k % 2;
        sorted[*place] = items[k];
        ++*place;
    }
    memcpy(items, sorted, paired * sizeof *items);
}

/* Lists the crossings at which line a or b is not zero, and returns how many there are. */
static size_t merge(const ct_chain_side *side, size_t a, size_t b, ct_crossing *crossings)
{
    const int32_t *across = side->across;
    const int64_t *value = side->value;
    size_t p = side->start[a], q = side->start[b];
    for (size_t count = 0;; count++) {
        int32_t line = CT_MIN(across[p], across[q]);
        if (line == CT_LINE_END)
            return count;
        size_t in_a = across[p] == line, in_b = across[q] == line;
        crossings[count].across = line;
        crossings[count].x = value[p] * (int64_t)in_a;
        crossings[count].sum = crossings[count].x + value[q] * (int64_t)in_b;
        p += in_a;
        q += in_b;
    }
}

static void set_ranges(const ct_request *request, int transposed, size_t a, size_t b, ct_crossing *crossings,
                       size_t count)
{
    const ct_request own = *request; /* which the stores cannot alias */
    for (ct_crossing *at = crossings; at < crossings + count; at++) {
        size_t line = (size_t)at->across;
        size_t i_a = transposed ? line : a, j_a = transposed ? a : line;
        size_t i_b = transposed ? line : b, j_b = transposed ? b : line;
        at->low = CT_MAX(ct_request_lower(&own, i_a, j_a), at->sum - ct_request_upper(&own, i_b, j_b));
        at->high = CT_MIN(ct_request_upper(&own, i_a, j_a), at->sum - ct_request_lower(&own, i_b, j_b));
    }
}

/* Writes the crossings back. A zero is written too, and then overwritten. */
static void split(ct_chain_side *side, size_t a, size_t b, const ct_crossing *crossings, size_t count)
{
    int32_t *across = side->across;
    int64_t *value = side->value;
    size_t p = side->start[a], q = side->start[b];
    for (const ct_crossing *at = crossings; at < crossings + count; at++) {
        int64_t x = at->x, y = at->sum - x;
        across[p] = across[q] = at->across;
        value[p] = x;
        value[q] = y;
        p += x != 0;
        q += y != 0;
    }
    across[p] = across[q] = CT_LINE_END;
    side->length[a] = p - side->start[a];
    side->length[b] = q - side->start[b];
}

/* The curveball trade: each of these crossings has two values of equal weight, so the high ones are dealt
 * afresh. */
static void deal(ct_random *random, ct_crossing *crossings, const uint32_t *narrow, size_t count)
{
    uint64_t highs = 0;
    for (size_t k = 0; k < count; k++)
        highs += (uint64_t)(crossings[narrow[k]].x - crossings[narrow[k]].low);
    for (size_t k = 0; k < count; k++) {
        uint64_t is_high = ct_below(random, count - k) < highs;
        crossings[narrow[k]].x = crossings[narrow[k]].low + (int64_t)is_high;
        highs -= is_high;
    }
}

/* Redraws the 2x2 minor that two crossings make, given its margins. */
CT_INLINE void redraw(ct_random *random, int hypergeometric, ct_crossing *first, ct_crossing *second)
{
    int64_t both = first->x + second->x;
    int64_t low = CT_MAX(first->low, both - second->high), high = CT_MIN(first->high, both - second->low);
    if (!hypergeometric) {
        first->x = ct_between(random, low, high);
    } else if (low < high) {
        first->x = ct_hypergeometric_between(random, both, first->sum, first->sum + second->sum, low, high);
    }
    second->x = both - first->x;
}

/* Either the narrow crossings are dealt and the wide ones make minors by size, or all make minors blindly. A
 * binary table has only narrow ones. */
static void trade(ct_chain *chain, ct_chain_side *side, size_t a, size_t b)
{
    ct_random random = chain->context->random;
    ct_crossing *crossings = chain->crossings;
    uint32_t *narrow = chain->narrow, *wide = chain->wide;
    size_t count = merge(side, a, b, crossings), narrow_count = 0, wide_count = 0;
    int hypergeometric = chain->hypergeometric;
    set_ranges(&chain->request, side->transposed, a, b, crossings, count);
    for (size_t k = 0; k < count; k++) {
        int64_t range = crossings[k].high - crossings[k].low;
        int even = !hypergeometric || crossings[k].low + crossings[k].high == crossings[k].sum;
        size_t is_narrow = (range == 1) & even;
        narrow[narrow_count] = wide[wide_count] = (uint32_t)k;
        narrow_count += is_narrow;
        wide_count += (size_t)(range > 0) - is_narrow;
    }
    int blind = wide_count > 0 && ct_below(&random, BLIND_ODDS) == 0;
    if (blind) {
        memcpy(wide + wide_count, narrow, narrow_count * sizeof *wide);
        wide_count += narrow_count;
    } else {
        deal(&random, crossings, narrow, narrow_count);
        for (size_t k = 0; k < wide_count; k++)
            chain->crossing_level[wide[k]] = ct_level(crossings[wide[k]].high - crossings[wide[k]].low);
    }
    pair_up(&random, wide, wide_count, blind ? NULL : chain->crossing_level, chain->sorted);
    for (size_t k = 0; k + 1 < wide_count; k += 2)
        redraw(&random, hypergeometric, crossings + wide[k], crossings + wide[k + 1]);
    split(side, a, b, crossings, count);
    chain->context->random = random;
}

void ct_chain_sweep(ct_chain *chain, ct_chain_side *side)
{
    ctables_context *context = chain->context;
    uint32_t *lines = chain->matching;
    int blind = ct_below(&context->random, BLIND_ODDS) == 0;
    memcpy(lines, side->filled, side->filled_count * sizeof *lines);
    pair_up(&context->random, lines, side->filled_count, blind ? NULL : side->level, chain->sorted);
    for (size_t k = 0; k + 1 < side->filled_count; k += 2) {
        size_t a = lines[k], b = lines[k + 1];
        if (!ct_spend(context, CROSSING_COST * (double)(side->length[a] + side->length[b])))
            return;
        trade(chain, side, a, b);
    }
}

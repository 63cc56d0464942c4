/* Trades between two lines. A trade keeps the sum at each crossing, so whatever it chooses by those sums is
 * chosen alike from every table that it can reach. */
#include "../methods/hypergeometric.h"
#include "chain_state.h"

#define VARIATE_COST 80.0 /* nominal nanoseconds for a hypergeometric minor */

void ct_chain_shuffle(ct_random *random, uint32_t *items, size_t count)
{
    for (; count > 1; count--) {
        size_t other = (size_t)ct_below(random, count);
        uint32_t item = items[other];
        items[other] = items[count - 1];
        items[count - 1] = item;
    }
}

void ct_chain_pair_up(ct_random *random, uint32_t *items, size_t count, const uint8_t *levels, size_t blur,
                      uint32_t *sorted)
{
    uint32_t next[CT_LEVELS + CT_WIDEST_BLUR + 1];
    size_t paired = count - count % 2, top = 0;
    ct_chain_shuffle(random, items, count);
    if (!levels || paired <= 2)
        return;
    for (size_t k = 0; k < paired; k++)
        top = CT_MAX(top, levels[items[k]] + blur);
    memset(next, 0, (top + 1) * sizeof *next);
    for (size_t k = 0; k < paired; k++)
        next[levels[items[k]] + (k & (blur - 1)) + 1]++;
    for (size_t level = 1; level < top; level++)
        next[level] += next[level - 1];
    for (size_t k = 0; k < paired; k++)
        sorted[next[levels[items[k]] + (k & (blur - 1))]++] = items[k];
    memcpy(items, sorted, paired * sizeof *items);
}

size_t ct_chain_merge(const ct_chain_side *side, size_t a, size_t b, ct_trade_crossing *crossings)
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

static void set_ranges(const ct_request *request, int transposed, size_t a, size_t b,
                       ct_trade_crossing *crossings, size_t count)
{
    const ct_request own = *request; /* which the stores cannot alias */
    for (ct_trade_crossing *at = crossings; at < crossings + count; at++) {
        size_t line = (size_t)at->across;
        size_t i_a = transposed ? line : a, j_a = transposed ? a : line;
        size_t i_b = transposed ? line : b, j_b = transposed ? b : line;
        at->low = CT_MAX(ct_request_lower(&own, i_a, j_a), at->sum - ct_request_upper(&own, i_b, j_b));
        at->high = CT_MIN(ct_request_upper(&own, i_a, j_a), at->sum - ct_request_lower(&own, i_b, j_b));
    }
}

static void end_pair(ct_chain_side *side, size_t a, size_t b, size_t end_a, size_t end_b)
{
    side->across[end_a] = side->across[end_b] = CT_LINE_END;
    side->length[a] = end_a - side->start[a];
    side->length[b] = end_b - side->start[b];
}

/* Writes the crossings back. A zero is written too, and then overwritten. */
static void split(ct_chain_side *side, size_t a, size_t b, const ct_trade_crossing *crossings, size_t count)
{
    int32_t *across = side->across;
    int64_t *value = side->value;
    size_t p = side->start[a], q = side->start[b];
    for (const ct_trade_crossing *at = crossings; at < crossings + count; at++) {
        int64_t x = at->x, y = at->sum - x;
        across[p] = across[q] = at->across;
        value[p] = x;
        value[q] = y;
        p += x != 0;
        q += y != 0;
    }
    end_pair(side, a, b, p, q);
}

/* The curveball trade: each of these crossings has two values of equal weight, so the high ones are dealt
 * afresh. */
static void deal(ct_random *random, ct_trade_crossing *crossings, const uint32_t *narrow, size_t count)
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

/* A shift of the 2x2 minor that lines a and b make with two crossings, under weights of the cells' own. */
static int64_t own_shift(const ct_chain *chain, ct_random *random, int transposed, const size_t lines[2],
                         const ct_trade_crossing *const pair[2], int64_t low, int64_t high)
{
    ct_move_cell cells[4];
    for (size_t k = 0; k < 4; k++) {
        const ct_trade_crossing *at = pair[k / 2];
        size_t line = lines[k % 2], across = (size_t)at->across;
        cells[k] = (ct_move_cell){transposed ? across : line, transposed ? line : across,
                                  k % 2 ? at->sum - at->x : at->x, k % 2 == k / 2 ? 1 : -1};
    }
    return ct_chain_slice(chain, random, cells, 4, low, high);
}

/* Redraws that minor, given its margins. */
CT_INLINE void redraw(const ct_chain *chain, ct_random *random, int transposed, size_t a, size_t b,
                      ct_trade_crossing *first, ct_trade_crossing *second)
{
    int64_t both = first->x + second->x;
    int64_t low = CT_MAX(first->low, both - second->high), high = CT_MIN(first->high, both - second->low);
    if (!chain->hypergeometric && !chain->has_own_weights) {
        first->x = ct_between(random, low, high);
    } else if (low < high && chain->hypergeometric) {
        first->x = ct_hypergeometric_between(random, both, first->sum, first->sum + second->sum, low, high);
        chain->context->work += VARIATE_COST;
    } else if (low < high) {
        first->x += own_shift(chain, random, transposed, (size_t[]){a, b},
                              (const ct_trade_crossing *[]){first, second}, low - first->x, high - first->x);
    }
    second->x = both - first->x;
}

/* Each of the `wide` crossings makes a minor with one that is picked in proportion to its range. So a large
 * cell takes up the changes of many small ones. */
static void absorb(const ct_chain *chain, ct_random *random, int transposed, size_t a, size_t b, size_t count)
{
    ct_trade_crossing *crossings = chain->crossings;
    const uint32_t *order = chain->wide;
    double step = 0, reached = 0;
    ct_chain_shuffle(random, chain->wide, count);
    for (size_t k = 0; k < count; k++)
        step += (double)(crossings[order[k]].high - crossings[order[k]].low);
    step /= (double)count;
    double point = step * ct_uniform(random);
    for (size_t k = count, next = 0; k-- > 0; point += step) {
        for (; reached <= point && next < count; next++)
            reached += (double)(crossings[order[next]].high - crossings[order[next]].low);
        if (next - 1 != k)
            redraw(chain, random, transposed, a, b, crossings + order[k], crossings + order[next - 1]);
    }
}

/* Either the narrow crossings are dealt and the wide ones make minors by size, since the smaller of a pair
 * limits what it can exchange; or all are absorbed. */
static void trade_counts(ct_chain *chain, ct_chain_side *side, size_t a, size_t b)
{
    ct_random random = chain->context->random;
    ct_trade_crossing *crossings = chain->crossings;
    uint32_t *narrow = chain->narrow, *wide = chain->wide;
    size_t count = ct_chain_merge(side, a, b, crossings), narrow_count = 0, wide_count = 0;
    int hypergeometric = chain->hypergeometric, may_be_even = !chain->has_own_weights;
    set_ranges(&chain->request, side->transposed, a, b, crossings, count);
    for (size_t k = 0; chain->is_trading && k < count; k++) {
        int is_held = chain->is_trading[crossings[k].across];
        crossings[k].low = is_held ? crossings[k].x : crossings[k].low;
        crossings[k].high = is_held ? crossings[k].x : crossings[k].high;
    }
    for (size_t k = 0; k < count; k++) {
        int64_t range = crossings[k].high - crossings[k].low;
        int even = !hypergeometric || crossings[k].low + crossings[k].high == crossings[k].sum;
        size_t is_narrow = (range == 1) & even & may_be_even;
        narrow[narrow_count] = wide[wide_count] = (uint32_t)k;
        narrow_count += is_narrow;
        wide_count += (size_t)(range > 0) - is_narrow;
    }
    if (wide_count > 0 && ct_bit(&random)) {
        memcpy(wide + wide_count, narrow, narrow_count * sizeof *wide);
        absorb(chain, &random, side->transposed, a, b, wide_count + narrow_count);
    } else {
        deal(&random, crossings, narrow, narrow_count);
        for (size_t k = 0; k < wide_count; k++)
            chain->crossing_level[wide[k]] = ct_level(crossings[wide[k]].high - crossings[wide[k]].low);
        ct_chain_pair_up(&random, wide, wide_count, chain->crossing_level, 2, chain->sorted);
        for (size_t k = 0; k + 1 < wide_count; k += 2)
            redraw(chain, &random, side->transposed, a, b, crossings + wide[k], crossings + wide[k + 1]);
    }
    split(side, a, b, crossings, count);
    chain->context->random = random;
}

/* The same for a binary table, in two passes. A crossing's `holders` has bit 0 set for line a, and bit 1 for
 * b; it is 0 for one that is dealt. */
static void trade_ones(ct_chain *chain, ct_chain_side *side, size_t a, size_t b)
{
    const ct_request request = chain->request;
    const uint8_t *is_trading = chain->is_trading;
    const uint8_t *mask = side->is_open;
    size_t others = side->transposed ? request.m : request.n;
    size_t p = side->start[a], q = side->start[b], count = 0;
    size_t hole_a = request.options.zero_diagonal ? a : SIZE_MAX,
           hole_b = request.options.zero_diagonal ? b : SIZE_MAX;
    uint64_t dealt = 0, to_a = 0;
    uint32_t *lines = chain->wide, *holders = chain->narrow;
    int32_t *across = side->across;
    for (size_t line; (line = (size_t)CT_MIN(across[p], across[q])) != CT_LINE_END; count++) {
        uint32_t in_a = (size_t)across[p] == line, in_b = (size_t)across[q] == line;
        uint32_t moves = (in_a ^ in_b) & (line != hole_a) & (line != hole_b);
        if (mask)
            moves &= mask[(in_a ? b : a) * others + line];
        if (is_trading)
            moves &= !is_trading[line];
        lines[count] = (uint32_t)line;
        holders[count] = (in_a | in_b << 1) & (moves - 1);
        dealt += moves;
        to_a += moves & in_a;
        p += in_a;
        q += in_b;
    }
    ct_random random = chain->context->random;
    p = side->start[a];
    q = side->start[b];
    for (size_t k = 0; k < count; k++) {
        uint32_t moves = !holders[k], goes_to_a = moves & (ct_below(&random, dealt + !moves) < to_a);
        across[p] = across[q] = (int32_t)lines[k];
        p += (holders[k] & 1) | goes_to_a;
        q += (holders[k] >> 1) | (moves ^ goes_to_a);
        dealt -= moves;
        to_a -= goes_to_a;
    }
    end_pair(side, a, b, p, q);
    chain->context->random = random;
}

void ct_chain_trade(ct_chain *chain, ct_chain_side *side, size_t a, size_t b)
{
    (side->is_binary ? trade_ones : trade_counts)(chain, side, a, b);
}

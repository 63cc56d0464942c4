/* Pairs up all the lines of a side, and lets each pair move. */
#include "chain_state.h"

/* Nominal nanoseconds of a trade, with its share of the transposing: for the pair; for an entry, of counts or
 * of a binary table; and more for an entry whose bounds must be fetched. */
#define PAIR_COST 200.0
#define CROSSING_COST 25.0
#define ONE_COST 12.0
#define MASKED_COST 10.0

#define DIAGONAL_SHARE 8 /* two lines try a move on their diagonal cells for every so many crossings */

/* For each line, how far its next free cell is from a random place: lines with like masks get like levels. */
static const uint8_t *mask_levels(ct_chain *chain, const ct_chain_side *side)
{
    size_t m = chain->request.m, others = side->transposed ? m : chain->request.n;
    size_t from = (size_t)ct_below(&chain->context->random, others), most = CT_MIN(others, CT_LEVELS - 1);
    for (size_t a = 0; a < side->count; a++) {
        size_t far = 0, b = from;
        for (; far < most &&
               !ct_chain_is_free(&chain->request, side->transposed ? b : a, m + (side->transposed ? a : b));
             far++)
            b = b + 1 < others ? b + 1 : 0;
        chain->crossing_level[a] = (uint8_t)far;
        ct_spend(chain->context, 3 * (double)far);
    }
    return chain->crossing_level;
}

/* Pairs lines by size, more or less closely; or by their masks; or blindly. Returns how many pairs there are.
 */
static size_t match_lines(ct_chain *chain, const ct_chain_side *side)
{
    static const size_t blurs[] = {0, CT_WIDEST_BLUR / 2, CT_WIDEST_BLUR / 2, CT_WIDEST_BLUR, 1, 1};
    ct_random *random = &chain->context->random;
    size_t blur = blurs[ct_below(random, chain->graph.first ? 6 : 4)];
    const uint8_t *levels = blur == 1 ? mask_levels(chain, side) : blur ? side->level : NULL;
    memcpy(chain->matching, side->filled, side->filled_count * sizeof *side->filled);
    ct_chain_pair_up(random, chain->matching, side->filled_count, levels, blur, chain->sorted);
    return side->filled_count / 2;
}

/* Charges a pair's trade, and fetches the lines of later pairs. */
static int prepare(ct_chain *chain, const ct_chain_side *side, const uint32_t *pair, const uint32_t *end)
{
    for (int k = 0; k < 2 && end - pair > 4; k++) {
        CT_PREFETCH(side->start + pair[4 + k]);
        CT_PREFETCH(side->length + pair[4 + k]);
        CT_PREFETCH(side->across + side->start[pair[2 + k]]);
        CT_PREFETCH(side->value + side->start[pair[2 + k]]);
    }
    double cost =
        (side->is_binary ? ONE_COST : CROSSING_COST) + (chain->request.options.upper ? MASKED_COST : 0);
    return ct_spend(chain->context,
                    PAIR_COST + cost * (double)(side->length[pair[0]] + side->length[pair[1]]));
}

void ct_chain_sweep(ct_chain *chain, ct_chain_side *side)
{
    const uint32_t *pair = chain->matching, *end = pair + 2 * match_lines(chain, side);
    for (; pair < end && prepare(chain, side, pair, end); pair += 2)
        ct_chain_trade(chain, side, pair[0], pair[1]);
}

/* Half of the pairs trade, in the columns of the other lines alone: that block is an ordinary table. The
 * other lines then take its transpose. */
void ct_chain_symmetric_sweep(ct_chain *chain)
{
    const uint32_t *lines = chain->matching, *end = lines + 2 * match_lines(chain, &chain->rows);
    ct_chain_side traded = chain->rows, *rows = &chain->rows;
    memset(chain->is_trading, 0, traded.count);
    for (const uint32_t *pair = lines; pair < end; pair += 2)
        chain->is_trading[pair[0]] = chain->is_trading[pair[1]] = (uint8_t)ct_bit(&chain->context->random);
    for (const uint32_t *pair = lines; pair < end && prepare(chain, &traded, pair, end); pair += 2)
        if (chain->is_trading[pair[0]])
            ct_chain_trade(chain, &traded, pair[0], pair[1]);
    *rows = chain->cols;
    chain->cols = traded;
    ct_chain_transpose(&traded, rows);
    for (size_t a = 0; a < traded.count; a++)
        if (chain->is_trading[a]) {
            size_t first = traded.start[a], count = (rows->length[a] = traded.length[a]) + 1;
            memcpy(rows->across + first, traded.across + first, count * sizeof *rows->across);
            memcpy(rows->value + first, traded.value + first, count * sizeof *rows->value);
        }
}

/* Each pair makes moves on its diagonal cells, its common cell and one crossing. Those leave the same
 * crossings filled, but may change another pair's: so the pairs go in either order. */
void ct_chain_diagonal_sweep(ct_chain *chain)
{
    ct_random *random = &chain->context->random;
    size_t pairs = match_lines(chain, &chain->rows), backwards = (size_t)ct_bit(random);
    uint32_t m = (uint32_t)chain->request.m, *others = chain->wide;
    for (size_t k = 0; k < pairs && chain->context->status == CTABLES_OK; k++) {
        const uint32_t *pair = chain->matching + 2 * (backwards ? pairs - 1 - k : k);
        size_t count = ct_chain_merge(&chain->rows, pair[0], pair[1], chain->crossings), kept = 0;
        for (size_t c = 0; c < count; c++) {
            others[kept] = (uint32_t)chain->crossings[c].across;
            kept += others[kept] != pair[0] && others[kept] != pair[1];
        }
        for (size_t tries = 2 + kept / DIAGONAL_SHARE; tries > 0; tries--) {
            int side = ct_bit(random), is_open = chain->has_half_edges && ct_bit(random);
            uint32_t a = pair[side], b = pair[!side];
            uint32_t l = kept && ct_bit(random) ? others[ct_below(random, kept)] : b;
            if (is_open)
                ct_chain_trace(chain, (uint32_t[]){a, m + l, b}, l == b ? 2 : 3, 1, 1);
            else
                ct_chain_trace(chain, (uint32_t[]){a, m + a, b, m + l, a}, 5, 0, 0);
            ct_chain_shift(chain);
        }
    }
}

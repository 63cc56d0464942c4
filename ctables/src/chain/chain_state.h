/* The chain's table, and the moves on it. Rows are lines 0 to m - 1, and the columns follow. */
#ifndef CT_CHAIN_STATE_H
#define CT_CHAIN_STATE_H

#include "chain.h"

#define CT_LINE_END INT32_MAX
#define CT_LEVELS 64
#define CT_WIDEST_BLUR 8

/* The non-zero cells, by rows or by columns. Line a has length[a] of them from start[a], in rising order of
 * `across`, and then CT_LINE_END. It has room for as many as its sum allows. */
typedef struct {
    size_t count;
    int is_binary;  /* whether every value is 1, and is filled in once and for all */
    int transposed; /* whether the lines are columns */
    size_t *start, *length;
    int32_t *across;
    int64_t *value;
    uint32_t *filled; /* the lines whose sum is not 0 */
    size_t filled_count;
    uint8_t *is_open; /* of a binary table with a mask, line by line, so that a trade reads it in order */
    uint8_t *level;   /* ct_level of each line's sum */
} ct_chain_side;

/* Where a trade's two lines cross another: they hold x and sum - x, and x may be from low to high. */
typedef struct {
    int64_t x, sum, low, high;
    int32_t across;
} ct_trade_crossing;

/* A cell of a move: it holds x, and a shift adds `by` times itself. */
typedef struct {
    size_t i, j;
    int64_t x, by;
} ct_move_cell;

/* Where cycles may go: line a shares a free cell with across[first[a] .. first[a + 1]), or if `first` is NULL
 * with any line that is not empty. */
typedef struct {
    const size_t *first;
    const uint32_t *across;
    size_t cells; /* how many a round's cycles visit; 0 if none are needed */
} ct_cycle_graph;

typedef struct {
    ctables_context *context;
    ct_request request;
    ct_cycle_graph graph;
    int has_own_weights;      /* whether the law is given cell by cell */
    int hypergeometric;       /* whether it is that law, and none of its own */
    int has_half_edges;       /* whether the table is symmetric, and a diagonal cell may change by 1 */
    ct_chain_side rows, cols; /* only one of them is up to date; between rounds, `rows` */

    uint32_t *matching;           /* of a sweep: lines, two by two */
    uint8_t *is_trading;          /* per line, in a sweep of a symmetric table */
    ct_trade_crossing *crossings; /* of a trade */
    uint8_t *crossing_level;      /* ct_level of each one's range */
    uint32_t *narrow, *wide;      /* those of them that can move */
    uint32_t *sorted;             /* room for pairing up either */

    uint32_t *path;     /* the lines of a walk */
    uint32_t *place;    /* for each line, 1 + its place in the path, or 0 */
    ct_move_cell *move; /* in a symmetric table, a cell stands for its mirror image too */
    size_t move_length;
} ct_chain;

/* The position of the highest set bit of a positive number, or one more if it rounds up as a double. */
CT_INLINE uint8_t ct_level(int64_t size)
{
    double real = (double)size;
    uint64_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (uint8_t)((bits >> 52) - 1023);
}

/* Uniform from low to high. */
CT_INLINE int64_t ct_between(ct_random *random, int64_t low, int64_t high)
{
    return low + (int64_t)ct_below(random, (uint64_t)(high - low) + 1);
}

/* Whether the bounds let the cell in which two lines cross vary. */
CT_INLINE int ct_chain_is_free(const ct_request *request, size_t a, size_t b)
{
    size_t i = CT_MIN(a, b), j = CT_MAX(a, b) - request->m;
    return ct_request_lower(request, i, j) < ct_request_upper(request, i, j);
}

/* Adds an entry at the end of a line, which ct_chain_end_lines must then close. */
CT_INLINE void ct_chain_append(ct_chain_side *side, size_t a, size_t across, int64_t value)
{
    size_t place = side->start[a] + side->length[a]++;
    side->across[place] = (int32_t)across;
    if (!side->is_binary)
        side->value[place] = value;
}

/* ---- chain_table.c ---- */

/* Whether the bounds make every cell 0 or 1, and both weigh the same. */
int ct_chain_is_binary(const ct_request *request);

/* Makes an empty table in zeroed `memory`, and returns the bytes that it takes. Without memory, just that. */
size_t ct_chain_lay_out(ctables_context *context, const ct_request *request, ct_cycle_graph graph,
                        void *memory, ct_chain *chain);

void ct_chain_end_lines(ct_chain_side *side);
void ct_chain_transpose(const ct_chain_side *from, ct_chain_side *to); /* `from` need not be in order */
void ct_chain_load(ct_chain_side *rows, ct_compressed table);
void ct_chain_store(const ct_chain_side *rows, size_t t, ct_compressed out); /* as table number t */
int64_t ct_chain_get(const ct_chain *chain, size_t i, size_t j);
void ct_chain_set(ct_chain *chain, size_t i, size_t j,
                  int64_t value); /* and its mirror image, if symmetric */

/* ---- chain_moves.c ---- */

/* Makes the move that raises and lowers in turn the cells between successive lines. The diagonal cell of the
 * first line goes before those if `open_start`, and that of the last one after them if `open_end`. */
void ct_chain_trace(ct_chain *chain, const uint32_t *lines, size_t count, int open_start, int open_end);

/* The shifts of that move that the bounds allow. */
void ct_chain_range(ct_chain *chain, int64_t *low, int64_t *high);

void ct_chain_apply(ct_chain *chain, int64_t shift);

/* Applies a random one of those shifts, reversibly under the law. */
void ct_chain_shift(ct_chain *chain);

/* Such a shift for these cells, under any law but the uniform one. */
int64_t ct_chain_slice(const ct_chain *chain, ct_random *random, const ct_move_cell *cells, size_t count,
                       int64_t low, int64_t high);

/* ---- chain_trades.c ---- */

void ct_chain_shuffle(ct_random *random, uint32_t *items, size_t count);

/* Orders the items so that 0 and 1, 2 and 3, ... are random pairs; an odd one is left over at the end. Items
 * of like level come together. Each is taken up to `blur` - 1 levels up, so that near levels meet; `blur` is
 * a power of 2. */
void ct_chain_pair_up(ct_random *random, uint32_t *items, size_t count, const uint8_t *levels, size_t blur,
                      uint32_t *sorted);

/* Lists the crossings at which line a or b is not zero, and returns how many there are. */
size_t ct_chain_merge(const ct_chain_side *side, size_t a, size_t b, ct_trade_crossing *crossings);

void ct_chain_trade(ct_chain *chain, ct_chain_side *side, size_t a, size_t b);

/* ---- chain_sweeps.c ---- */

/* Pairs up the side's lines at random, and lets each pair trade. */
void ct_chain_sweep(ct_chain *chain, ct_chain_side *side);

/* For a symmetric table: the same, and moves between the diagonal and the rest. */
void ct_chain_symmetric_sweep(ct_chain *chain);
void ct_chain_diagonal_sweep(ct_chain *chain);

/* ---- chain_cycles.c ---- */

ct_cycle_graph ct_chain_graph(ctables_context *context, ct_arena *arena, const ct_request *request);

/* Moves round random cycles, on `rows`. */
void ct_chain_cycles(ct_chain *chain);

/* ---- chain.c ---- */

/* An empty table in the arena. Returns 0 on failure. */
int ct_chain_make(ctables_context *context, ct_arena *arena, const ct_request *request, ct_cycle_graph graph,
                  ct_chain *chain);

void ct_chain_advance(ct_chain *chain, size_t rounds);

/* ---- chain_start.c ---- */

/* Fills an empty table, or fails. Unless it is symmetric, its bounds must be plain. */
void ct_chain_start(ct_chain *chain, const ct_budget *budget);

/* ---- chain_pilot.c ---- */

typedef struct {
    size_t rounds; /* from one table to the next */
    double round_cost;
    int is_settled, has_moved;
} ct_chain_pace;

/* Burns the table in, and measures how soon the chain forgets. */
ct_chain_pace ct_chain_pilot(ct_chain *chain, const ct_chain_costs *costs);

#endif

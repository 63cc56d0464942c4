/* The chain's table, and the moves on it. */
#ifndef CT_CHAIN_STATE_H
#define CT_CHAIN_STATE_H

#include "chain.h"

#define CT_LINE_END INT32_MAX

/* The non-zero cells, by rows or by columns. Line a has length[a] of them from start[a], in rising order of
 * `across`, and then CT_LINE_END. It has room for as many as its sum allows. */
typedef struct {
    size_t count;
    int transposed; /* whether the lines are columns */
    size_t *start, *length;
    int32_t *across;
    int64_t *value;
    uint32_t *filled; /* the lines whose sum is not 0 */
    size_t filled_count;
    uint8_t *level; /* ct_level of each line's sum */
} ct_chain_side;

/* Where a trade's two lines cross another: they hold x and sum - x, and x may be from low to high. */
typedef struct {
    int64_t x, sum, low, high;
    int32_t across;
} ct_crossing;

typedef struct {
    ctables_context *context;
    ct_request request;
    int hypergeometric;
    ct_chain_side rows, cols; /* only one of them is up to date; between rounds, `rows` */

    uint32_t *matching;      /* of a sweep: lines, two by two */
    ct_crossing *crossings;  /* of a trade */
    uint8_t *crossing_level; /* ct_level of each one's range */
    uint32_t *narrow, *wide; /* those of them that can move */
    uint32_t *sorted;        /* room for pairing up either */

    const ct_cycle_graph *graph;
    uint32_t *path;  /* the lines of a walk */
    uint32_t *place; /* for each line, 1 + its place in the path, or 0 */
    int64_t *cycle;  /* the cells of a cycle */
} ct_chain;

#define CT_LEVELS 64

/* The position of the highest set bit of a positive number, or one more if it rounds up as a double. */
CT_INLINE uint8_t ct_level(int64_t size)
{
    double real = (double)size;
    uint64_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (uint8_t)((bits >> 52) - 1023);
}

/* Pairs up the side's lines at random, and lets each pair trade. */
void ct_chain_sweep(ct_chain *chain, ct_chain_side *side);

/* Moves round random cycles, on `rows`. */
void ct_chain_cycles(ct_chain *chain);

/* Uniform from low to high. */
CT_INLINE int64_t ct_between(ct_random *random, int64_t low, int64_t high)
{
    return low + (int64_t)ct_below(random, (uint64_t)(high - low) + 1);
}

#endif

/* Shifts along a path or a cycle of cells, which rise and fall in turn. */
#include "../base/special.h"
#include "chain_state.h"

#define CELL_COST 25.0    /* nominal nanoseconds to find a cell, */
#define WEIGHT_COST 30.0  /* and to weigh one of its values */
#define IMPOSSIBLE (-1e9) /* stands for a log weight of -inf, so that a first table can shed such values */

static void add(ct_chain *chain, size_t i, size_t j, int64_t by)
{
    ct_move_cell *cell = chain->move, *end = cell + chain->move_length;
    if (chain->request.options.symmetric) { /* a path may pass a cell and its mirror image */
        for (; cell < end; cell++)
            if ((cell->i == i && cell->j == j) || (cell->i == j && cell->j == i)) {
                cell->by += by;
                if (!cell->by)
                    *cell = chain->move[--chain->move_length];
                return;
            }
        ct_spend(chain->context, (double)chain->move_length);
    }
    *end = (ct_move_cell){i, j, ct_chain_get(chain, i, j), by};
    chain->move_length++;
}

void ct_chain_trace(ct_chain *chain, const uint32_t *lines, size_t count, int open_start, int open_end)
{
    size_t m = chain->request.m;
    int64_t sign = 1;
    chain->move_length = 0;
    if (open_start)
        add(chain, lines[0] % m, lines[0] % m, -sign);
    for (size_t k = 1; k < count; k++, sign = -sign) {
        size_t i = CT_MIN(lines[k - 1], lines[k]), j = CT_MAX(lines[k - 1], lines[k]) - m;
        add(chain, i, j, chain->request.options.symmetric && i == j ? 2 * sign : sign);
    }
    if (open_end)
        add(chain, lines[count - 1] % m, lines[count - 1] % m, sign);
    ct_spend(chain->context, CELL_COST * (double)count);
}

void ct_chain_range(ct_chain *chain, int64_t *low, int64_t *high)
{
    *high = chain->move_length ? INT64_MAX : 0;
    *low = -*high;
    for (const ct_move_cell *cell = chain->move; cell < chain->move + chain->move_length; cell++) {
        int64_t down = cell->x - ct_request_lower(&chain->request, cell->i, cell->j);
        int64_t up = ct_request_upper(&chain->request, cell->i, cell->j) - cell->x;
        int64_t size = cell->by < 0 ? -cell->by : cell->by;
        if (size > 1) {
            down /= size;
            up /= size;
        }
        *low = CT_MAX(*low, cell->by < 0 ? -up : -down);
        *high = CT_MIN(*high, cell->by < 0 ? down : up);
    }
}

/* Falls come first, so that no row runs out of room. */
void ct_chain_apply(ct_chain *chain, int64_t shift)
{
    for (int rising = 0; rising < 2; rising++)
        for (const ct_move_cell *cell = chain->move; cell < chain->move + chain->move_length; cell++)
            if (rising ? cell->by * shift > 0 : cell->by * shift < 0) {
                ct_chain_set(chain, cell->i, cell->j, cell->x + cell->by * shift);
                ct_spend(chain->context, CELL_COST + 0.1 * (double)chain->rows.length[cell->i]);
            }
}

/* log((x + k)! / x!). */
static double log_ratio(int64_t x, int64_t k)
{
    return k >= 0 ? ct_log_rising((double)x, (double)k) : -ct_log_rising((double)(x + k), (double)-k);
}

/* How far the cell's log weight falls when it changes by k. */
static double log_fall(const ct_request *request, const ct_move_cell *cell, int64_t k)
{
    const ctables_options *options = &request->options;
    size_t at = cell->i * request->n + cell->j;
    if (options->log_weights) {
        const double *weight = options->log_weights + options->start[at] + cell->x;
        return (weight[0] == -INFINITY ? IMPOSSIBLE : weight[0]) -
               (weight[k] == -INFINITY ? IMPOSSIBLE : weight[k]);
    }
    if (options->symmetric && cell->i == cell->j) /* h pairs within a line weigh 1 / (2^h h!) */
        return log_ratio(cell->x / 2, k / 2) + CT_LN2 * (double)(k / 2);
    return log_ratio(cell->x, k) - (options->log_means ? (double)k * options->log_means[at] : 0);
}

/* A step of Neal's slice sampler with shrinkage. */
int64_t ct_chain_slice(const ct_chain *chain, ct_random *random, const ct_move_cell *cells, size_t count,
                       int64_t low, int64_t high)
{
    double depth = -log1p(-ct_uniform(random));
    for (;;) {
        int64_t shift = ct_between(random, low, high);
        double fall = 0;
        if (!shift || !ct_spend(chain->context, WEIGHT_COST * (double)count))
            return 0;
        for (size_t k = 0; k < count; k++)
            fall += log_fall(&chain->request, cells + k, cells[k].by * shift);
        if (fall <= depth)
            return shift;
        if (shift < 0)
            low = shift + 1;
        else
            high = shift - 1;
    }
}

void ct_chain_shift(ct_chain *chain)
{
    ct_random *random = &chain->context->random;
    int64_t low, high;
    ct_chain_range(chain, &low, &high);
    if (low == high)
        return;
    ct_chain_apply(chain, chain->hypergeometric || chain->has_own_weights
                              ? ct_chain_slice(chain, random, chain->move, chain->move_length, low, high)
                              : ct_between(random, low, high));
}

/* A step for a column that sums to 1. The chance of going on is the product of the rows' q(0) / u, times the
 * sum of their odds, and the row that takes the unit is drawn by its odds. */
#include "steps.h"

/* Exactness needs these. */
#define LEAST_ZERO 1e-100  /* stands for a q(0) / u of 0 */
#define LEAST_CHANCE 1e-60 /* counts as 0, and is far above what two such rows give */

ct_unit ct_unit_of(const ct_cell *cell, size_t s)
{
    double norm = cell->now[s] > 0 ? cell->scale / cell->now[s] : 0;
    double zero = CT_MAX(cell->weight[0] * cell->later[s] * norm, LEAST_ZERO);
    return (ct_unit){log(zero), s && cell->last ? cell->weight[1] * cell->later[s - 1] * norm / zero : 0};
}

size_t ct_unit_scratch(const ct_step *step, const ct_pool *pool)
{
    return (step->rows + pool->states) * sizeof(double);
}

CT_INLINE ct_unit unit_at(const ct_cell *cell, uint32_t s)
{
    return CT_UNLIKELY(s - cell->low >= cell->width) ? ct_unit_of(cell, s) : cell->units[s - cell->low];
}

/* Leaves the running sums of the odds in the scratch: of the single rows, and then of the pool's states. */
double ct_unit_weight(const ct_step *step, const ct_walk *walk)
{
    double *restrict running = walk->scratch, log_zeros = 0, odds = 0;
    for (size_t k = 0; k < step->rows; k++) {
        ct_unit unit = unit_at(step->cell[k], walk->left[step->order[k]]);
        log_zeros += unit.log_zero;
        *running++ = odds += unit.odds;
    }
    for (size_t k = 0; k < walk->pool->states; k++) {
        log_zeros += (int32_t)walk->counts[k] * step->units[k].log_zero;
        *running++ = odds += (int32_t)walk->counts[k] * step->units[k].odds;
    }
    double chance = ct_exp(CT_MIN(log_zeros, 700)) * odds;
    return chance < LEAST_CHANCE ? 0 : chance;
}

size_t ct_unit_taker(const ct_step *step, const ct_walk *walk, double u)
{
    const double *running = walk->scratch;
    size_t count = step->rows + walk->pool->states, at = 0;
    for (double target = u * running[count - 1]; count > 1; count -= count / 2)
        at += running[at + count / 2 - 1] < target ? count / 2 : 0;
    return at;
}

int ct_unit_step(const ct_step *step, ct_walk *walk)
{
    double chance = ct_unit_weight(step, walk);
    if (!(chance <= CT_MOST_CHANCE))
        return ct_envelope_broken(walk->context, chance);
    if (chance == 0 || (!walk->context->weighted && ct_uniform(&walk->random) >= chance))
        return 0;
    if (walk->context->weighted)
        walk->log_weight += log(CT_MIN(chance, 1));
    size_t at = ct_unit_taker(step, walk, 1 - ct_uniform(&walk->random));
    if (at < step->rows)
        walk->left[step->order[at]]--;
    else
        walk->moves[walk->move_count++] = (ct_pool_move){(uint32_t)(at - step->rows), 1, 1};
    return 1;
}

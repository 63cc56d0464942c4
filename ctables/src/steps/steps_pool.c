/* Rows in one state are interchangeable. So an attempt draws only how many pooled rows take each value, and
 * which rows they are is decided once it has succeeded. */
#include <math.h>

#include "../methods/binomial.h"
#include "steps.h"

#define MANY_HITS 6.0 /* from which one binomial variate is quicker than finding each */

/* How many of `rows` pass the gate. One exponential clock runs through all the hazards, and is wound up again
 * whenever it runs out: the row that it then points to has passed. */
CT_INLINE uint32_t pass_gate(ct_walk *walk, ct_gate gate, uint32_t rows, double *clock, double *work)
{
    double ahead = gate.hazard * rows;
    uint32_t passed = 0;
    if (CT_UNLIKELY(ahead > MANY_HITS)) {
        *work += CT_BINOMIAL_COST;
        return (uint32_t)ct_binomial_variate(&walk->random, rows, gate.chance);
    }
    while (ahead > *clock) {
        uint32_t missed = (uint32_t)(*clock / gate.hazard);
        rows -= CT_MIN(missed + 1, rows);
        ahead = gate.hazard * rows;
        passed++;
        *clock = -*ct_take_logs(&walk->logs, &walk->random, 1);
        *work += CT_HIT_COST;
    }
    *clock -= ahead;
    return passed;
}

int64_t ct_draw_pool(const ct_step *step, ct_walk *walk)
{
    const ct_pool *pool = walk->pool;
    double clock = -*ct_take_logs(&walk->logs, &walk->random, 1);
    double work = CT_GATE_COST * (double)pool->states;
    ct_pool_move *move = walk->moves;
    int64_t sum = 0;
    const uint32_t *counts = walk->counts;
    const double *hazards = step->hazards;
    for (uint32_t k = 0, states = (uint32_t)pool->states; k < states; k++) {
        double ahead = hazards[k] * (int32_t)counts[k];
        if (ahead <= CT_MIN(clock, MANY_HITS)) {
            clock -= ahead;
            continue;
        }
        const ct_gate *gates = step->gates + pool->state[k].first_gate;
        uint32_t rows = pass_gate(walk, gates[0], counts[k], &clock, &work); /* those with at least x */
        for (uint32_t x = 1; rows > 0; x++) {
            uint32_t more = pass_gate(walk, gates[x], rows, &clock, &work);
            *move = (ct_pool_move){k, x, rows - more};
            move += rows > more;
            sum += rows;
            rows = more;
        }
    }
    walk->move_count = (size_t)(move - walk->moves);
    ct_spend(walk->context, work);
    return sum;
}

CT_INLINE void enrol(const ct_pool *pool, ct_roster roster, size_t state, uint32_t row)
{
    roster.places[pool->state[state].first_place + roster.counts[state]] = row;
    roster.counts[state]++;
    roster.state_of[row] = (uint32_t)state;
}

/* Returns the chance that a free pick would not be the row with the hole. */
CT_INLINE double name_mover(const ct_pool *pool, ct_roster roster, const ct_step *step, ct_pool_move move,
                            ct_random *random, ct_view view)
{
    uint32_t *places = roster.places + pool->state[move.state].first_place,
             present = roster.counts[move.state];
    int has_hole = step->hole < pool->rows && roster.state_of[step->hole] == move.state;
    size_t pick;
    if (has_hole && present == 1)
        return 0;
    do
        pick = (size_t)ct_below(random, present);
    while (places[pick] == step->hole);
    uint32_t row = places[pick];
    places[pick] = places[--roster.counts[move.state]];
    enrol(pool, roster, move.state - move.x, row);
    if (!view.unwanted)
        ct_put(view, row, step->column, move.x);
    return has_hole ? (present - 1.) / present : 1;
}

/* Moves come by rising state and lead downwards, so no row is picked twice in a step. */
double ct_name_movers(const ct_envelope *envelope, ct_roster roster, const ct_pool_move *moves,
                      const size_t *move_counts, ct_random *source, ct_view view)
{
    const ct_pool *pool = &envelope->pool;
    const ct_step *step = envelope->steps;
    ct_random random = *source;
    double log_chance = 0;
    memset(roster.counts, 0, pool->states * sizeof *roster.counts);
    for (uint32_t i = 0; i < pool->rows; i++)
        enrol(pool, roster, pool->start[i], i);
    for (; step + 1 < envelope->steps + envelope->n; step++)
        for (const ct_pool_move *end = moves + *move_counts++; moves < end; moves++)
            for (uint32_t k = 0; k < moves->rows; k++) {
                double chance = name_mover(pool, roster, step, *moves, &random, view);
                if (chance == 0)
                    return -INFINITY;
                log_chance += chance < 1 ? log(chance) : 0;
            }
    *source = random;
    for (size_t i = 0; i < pool->rows && !view.unwanted; i++)
        ct_put(view, i, step->column, pool->state[roster.state_of[i]].s);
    return step->hole < pool->rows && pool->state[roster.state_of[step->hole]].s ? -INFINITY : log_chance;
}

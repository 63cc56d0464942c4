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
}

void ct_start_roster(const ct_pool *pool, ct_roster roster)
{
    memset(roster.counts, 0, pool->states * sizeof *roster.counts);
    for (uint32_t i = 0; i < pool->rows; i++)
        enrol(pool, roster, pool->start[i], i);
}

/* Moves come by rising state and lead downwards, so no row is picked twice in a step. */
void ct_name_movers(const ct_pool *pool, ct_roster roster, const ct_pool_move *moves, size_t count,
                    ct_random *source, ct_view view, size_t column)
{
    ct_random random = *source;
    for (const ct_pool_move *move = moves; move < moves + count; move++) {
        uint32_t *places = roster.places + pool->state[move->state].first_place;
        uint32_t present = roster.counts[move->state];
        for (uint32_t k = 0; k < move->rows; k++) {
            size_t pick = (size_t)ct_below(&random, present);
            uint32_t row = places[pick];
            present--;
            places[pick] = places[present];
            enrol(pool, roster, move->state - move->x, row);
            ct_put(view, row, column, move->x);
        }
        roster.counts[move->state] = present;
    }
    *source = random;
}

void ct_empty_roster(const ct_pool *pool, ct_roster roster, ct_view view, size_t column)
{
    for (size_t k = 0; k < pool->states; k++) {
        const ct_pool_state *state = pool->state + k;
        for (size_t at = 0; state->s > 0 && at < roster.counts[k]; at++)
            ct_put(view, roster.places[state->first_place + at], column, state->s);
    }
}

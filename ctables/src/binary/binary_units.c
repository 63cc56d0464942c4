/* Draws a small column unit by unit. Each unit picks a row in proportion to its odds, and all start again if
 * a row is picked twice. So each set of rows comes with the product of its odds, as it should. */
#include "../base/vector_math.h"
#include "binary_tables.h"

#define MOST_REPEATS 1.3 /* expected in one try */

/* Nominal nanoseconds. */
#define GROUP_COST 0.6
#define UNIT_COST 3.0

/* Fills the odds and their running sums, and returns the expected repeats in one try. It is infinite if some
 * row is more likely to take a 1 than not. */
CT_INLINE double weigh_groups(const ct_crowd *crowd, uint32_t sum, double *restrict odds,
                              double *restrict running)
{
    size_t groups = ct_whole_blocks(crowd->groups);
    double total = 0, squares[4] = {0};
    uint64_t signs = 0;
    for (size_t e = 0; e < groups; e += 4)
        CT_LANES(l, 4) {
            odds[e + l] = crowd->rare[e + l] / (1 - crowd->rare[e + l]);
            running[e + l + 1] = (int32_t)crowd->count[e + l] * odds[e + l];
            squares[l] += running[e + l + 1] * odds[e + l];
        }
    for (size_t e = 0; e < groups; e++)
        signs |= ct_bits_of(odds[e]);
    running[0] = 0;
    for (size_t e = 1; e <= groups; e += 2) { /* in pairs, which halves the wait for each sum */
        double first = running[e], both = first + running[e + 1];
        running[e] = total + first;
        running[e + 1] = total += both;
    }
    double square = (squares[0] + squares[1]) + (squares[2] + squares[3]);
    return signs >> 63 ? INFINITY : sum * (sum - 1.0) / 2 * square / (total * total);
}

/* Where each unit falls among the running sums, and its group: the last that starts at or below that. */
CT_INLINE void place_units(ct_streams *streams, const double *restrict running, size_t groups, size_t units,
                           double *restrict place, uint32_t *restrict group)
{
    uint64_t words[CT_MOST_UNITS];
    size_t slots = (units + CT_STREAMS - 1) / CT_STREAMS;
    ct_fill_slots(streams, words, slots);
    for (size_t k = 0; k < slots * CT_STREAMS; k += CT_STREAMS) {
        const double *at[CT_STREAMS];
        CT_LANES(l, CT_STREAMS)
            place[k + l] = (ct_one_to_two(words[k + l]) - 1) * running[groups];
        for (int l = 0; l < CT_STREAMS; l++)
            at[l] = running;
        for (size_t span = groups; span > 1; span -= span / 2)
            for (int l = 0; l < CT_STREAMS; l++) /* these are not negative, so their bits are in order */
                at[l] = ct_bits_of(at[l][span / 2]) <= ct_bits_of(place[k + l]) ? at[l] + span / 2 : at[l];
        for (int l = 0; l < CT_STREAMS; l++)
            group[k + l] = (uint32_t)(at[l] - running);
    }
}

/* The rows of a group that are picked already stand first in its span. */
CT_KERNEL(int, draw_units, (ctables_context * context, ct_counter *counter, ct_crowd *crowd, uint32_t sum),
          (context, counter, crowd, sum))
{
    size_t groups = ct_whole_blocks(crowd->groups);
    const double *odds = counter->odds, *running = counter->running;
    const uint32_t *count = crowd->count;
    uint32_t *restrict ones = crowd->ones, group[CT_MOST_UNITS];
    double place[CT_MOST_UNITS];
    ct_spend(context, GROUP_COST * (double)groups);
    if (!(weigh_groups(crowd, sum, counter->odds, counter->running) <= MOST_REPEATS))
        return 0;
    for (int repeated = 1; repeated && ct_spend(context, UNIT_COST * sum);) {
        for (size_t e = 0; e < groups; e += CT_BLOCK)
            CT_LANES(l, CT_BLOCK)
                ones[e + (size_t)l] = 0;
        place_units(&counter->streams, running, groups, sum, place, group);
        context->random.bits += 52 * sum;
        repeated = 0;
        for (uint32_t k = 0; k < sum; k++) {
            uint32_t e = group[k], picked = ones[e]++;
            repeated |= (place[k] - running[e] < (int32_t)picked * odds[e]) | (picked >= count[e]);
        }
    }
    return 1;
}

int ct_draw_units(ctables_context *context, ct_counter *counter, ct_crowd *crowd, uint32_t sum)
{
    return draw_units(context, counter, crowd, sum);
}

/* Draws the cells of a spectral step freely. Each function gives what a row has left after its cell.
 *
 * A wide cell is found by inversion. Narrow ones are drawn many at a time, by comparing 16 random bits with
 * their rounded tails. Where that is too close to call, or goes past the last tail, more bits decide. */
#ifndef CT_STEPS_CELLS_H
#define CT_STEPS_CELLS_H

#include "steps.h"

/* ---- Wide cells ---- */

/* Searches q outwards from its mode. */
static inline uint32_t ct_search_weights(const ct_cell *cell, size_t s, double u)
{
    size_t mode = cell->mode[s], most = CT_MIN(s, cell->last), up = mode, down = mode;
    u /= cell->norm[s];
    for (; up <= most || down > cell->first; up++) {
        if (up <= most) {
            u -= cell->weight[up] * cell->later[s - up];
            if (u < 0)
                return (uint32_t)(s - up);
        }
        if (down > cell->first) {
            down--;
            u -= cell->weight[down] * cell->later[s - down];
            if (u < 0)
                return (uint32_t)(s - down);
        }
    }
    return (uint32_t)(s - mode);
}

/* Given the log of a uniform variable on (0, 1]. */
CT_INLINE uint32_t ct_draw_wide(const ct_cell *cell, size_t s, double log_uniform)
{
    const double *level = cell->level;
    if (!level)
        return ct_search_weights(cell, s, 1 - ct_exp(log_uniform));
    double target = level[s] + log_uniform, bucket = (target - cell->guide_low) * cell->guide_scale;
    bucket = bucket > 0 ? bucket : 0;
    uint32_t at = cell->guide[(int32_t)(bucket < cell->guide_last ? bucket : cell->guide_last)];
    if (CT_UNLIKELY(level[at + 3] < target))
        return ct_search_levels(cell, at + 4, s, target);
    return at + (level[at] < target) + (level[at + 1] < target) + (level[at + 2] < target);
}

/* ---- Narrow cells ---- */

typedef uint32_t ct_marks[CT_TAILS];

/* The tails of CT_NARROW_LANES rows. Lane l has row l in its low half, and row l + CT_FLOATS in its high one.
 */
typedef struct {
    uint32_t above[CT_TAILS][CT_FLOATS];
} ct_lanes;

CT_INLINE void ct_fill_lanes(ct_marks *marks, ct_lanes *lanes)
{
    ct_uints pairs[CT_FLOATS][CT_PARTS];
    for (int l = 0; l < CT_FLOATS; l++)
        CT_EACH_PART(p)
            pairs[l][p] =
                (CT_PART(ct_uints, marks[l], p) & 0xffff) | CT_PART(ct_uints, marks[l + CT_FLOATS], p) << 16;
    ct_transpose(pairs, lanes->above);
}

/* Row k's half of some lanes, as a signed number. */
CT_INLINE int32_t ct_half_at(const uint32_t *lanes, size_t k)
{
    return (int32_t)((lanes[k % CT_FLOATS] >> k / CT_FLOATS * 16 & 0xffff) ^ 0x8000) - 0x8000;
}

/* Gives each half of `values` the number of its tails that are above its bits. Returns whether any is in
 * doubt; those have a half of `doubts` that is not 0. */
CT_INLINE int ct_compare_lanes(const ct_lanes *lanes, const uint32_t *bits, ct_uints *values,
                               uint32_t *doubts)
{
#ifdef CT_HAS_VECTORS
    typedef int16_t halves CT_VECTOR;
    typedef uint64_t words CT_VECTOR;
    CT_EACH_PART(p) {
        halves random = CT_PART(const halves, bits, p), value = {0};
        halves doubt = ~(random > CT_PART(const halves, lanes->above[CT_TAILS - 1], p));
        for (int x = 0; x < CT_TAILS - 1; x++) {
            value -= CT_PART(const halves, lanes->above[x], p) > random;
            doubt |= CT_PART(const halves, lanes->above[x], p) == random;
        }
        values[p] = (ct_uints)value;
        CT_PART(halves, doubts, p) = doubt;
    }
    words any = (words)(*(ct_uints *)doubts | CT_HIGH_HALF((ct_uints *)doubts));
    return (any[0] | any[1]) != 0;
#else
    uint32_t any = 0;
    for (size_t k = 0; k < CT_NARROW_LANES; k++) {
        int32_t random = ct_half_at(bits, k);
        uint32_t value = 0, doubt = ct_half_at(lanes->above[CT_TAILS - 1], k) >= random;
        for (int x = 0; x < CT_TAILS - 1; x++) {
            value += ct_half_at(lanes->above[x], k) > random;
            doubt |= ct_half_at(lanes->above[x], k) == random;
        }
        values[k % CT_FLOATS] = k < CT_FLOATS ? value : values[k - CT_FLOATS] | value << 16;
        doubts[k % CT_FLOATS] = k < CT_FLOATS ? doubt : doubts[k - CT_FLOATS] | doubt << 16;
        any |= doubt;
    }
    return any != 0;
#endif
}

/* For a lane in doubt. The cell exceeds x if a uniform variable is below its tail; `bits` lead that variable,
 * and `rest` in [0, 1) follows them. If rounding leaves some mass over, the last possible value has it. */
static inline uint32_t ct_settle_narrow(const ct_cell *cell, size_t s, int32_t bits, double rest)
{
    double u = (CT_TAIL_RANGE / 2 - bits - rest) / CT_TAIL_RANGE, power = cell->norm[s];
    double ratio = ct_power_ratio(cell);
    size_t value = 0;
    for (size_t x = 0, most = CT_MIN(s, cell->last); x <= most && u > 0; x++, power *= ratio) {
        double mass = ct_mass_by_power(cell, s, x, power);
        value = mass > 0 ? x : value;
        u -= mass;
    }
    return (uint32_t)(s - value);
}

#endif

/* Draws how many rows of each group take a 1: binomials, given their sum. All groups but one, the pivot, are
 * drawn freely, and kept in proportion to the chance that the pivot makes up the rest.
 *
 * A group counts its rarer outcome. Light groups are drawn a block at a time, by comparing 15 random bits
 * with rounded tail probabilities. Where that is too close to call, more bits and exact tails decide. */
#include "../base/float_math.h"
#include "../methods/binomial.h"
#include "binary_tables.h"

#define RANGE 32768   /* of the 15 bits */
#define MOST_DEPTH 40 /* thresholds for a mean of CT_HEAVY_MEAN */
#define NO_LIMIT 20000
#define INDEX_MASK 0xfffff /* a group's number fits beside the leading bits of its variance */

#define TRY_COST 20.0 /* nominal nanoseconds for a try, and for each of its groups */
#define SINGLE_COST 0.3
#define LIGHT_COST 0.9

/* A group that is drawn by itself. */
typedef struct ct_heavy {
    size_t group;
    double count, odds, mode;
    int64_t sign, drawn;
} heavy;

void ct_counter_carve(ct_counter *counter, const ct_binary *self, ct_carver *carver)
{
    size_t groups = self->most_groups, pooled = groups - self->apart;
    counter->words = CT_CARVE(carver, uint64_t, groups / 4);
    counter->thresholds = CT_CARVE(carver, int16_t, self->apart + MOST_DEPTH * pooled);
    counter->sign = CT_CARVE(carver, int16_t, groups);
    counter->drawn = CT_CARVE(carver, int16_t, groups);
    counter->limit = CT_CARVE(carver, int16_t, groups);
    counter->gap = CT_CARVE(carver, uint16_t, groups);
    counter->depth = CT_CARVE(carver, uint8_t, groups / CT_BLOCK);
    counter->odds = CT_CARVE(carver, double, groups);
    counter->running = CT_CARVE(carver, double, groups + 1);
    counter->heavy = CT_CARVE(carver, heavy, pooled + 1);
}

static heavy heavy_of(const ct_crowd *crowd, size_t group)
{
    double q = fabs(crowd->rare[group]), count = crowd->count[group];
    return (heavy){.group = group,
                   .count = count,
                   .odds = q / (1 - q),
                   .mode = (double)(int64_t)((count + 1) * q),
                   .sign = signbit(crowd->rare[group]) ? -1 : 1};
}

/* True with the chance of this value over that of the mode. */
CT_INLINE int pivot_takes(const heavy *pivot, int64_t value, ct_random *random)
{
    double level = ct_uniform(random), ratio = 1;
    if (pivot->count == 1 && pivot->mode == 0) /* the same without branches, which would be hard to predict */
        return (value == 0) | ((value == 1) & (level < pivot->odds));
    if (value < 0 || (double)value > pivot->count)
        return 0;
    for (double y = pivot->mode; y < (double)value && level < ratio; y++)
        ratio *= pivot->odds * (pivot->count - y) / (y + 1);
    for (double y = pivot->mode; y > (double)value && level < ratio; y--)
        ratio *= y / (pivot->odds * (pivot->count - y + 1));
    return level < ratio;
}

/* The number of d for which the uniform variable that starts with `bits` is below P(Y > d). */
static int16_t settle(const ct_crowd *crowd, size_t group, int bits, ct_random *random)
{
    double q = fabs(crowd->rare[group]), count = crowd->count[group], log_none = count * log1p(-q);
    double uniform = (bits + ct_uniform(random)) / RANGE, mass = exp(log_none), tail = -expm1(log_none);
    int16_t value = 0;
    for (; uniform < tail && value < count && mass > 1e-30; value++) {
        mass *= q / (1 - q) * (count - value) / (value + 1);
        tail -= mass;
    }
    return value;
}

/* One less than the rounded tail: bits below it, or CT_TIE_WIDTH above it, are on that side for certain. */
CT_INLINE int16_t threshold_of(float tail) { return (int16_t)((int32_t)(tail * RANGE) - 1); }

/* Returns the group of nearly the largest variance, and sets the signs. */
CT_INLINE size_t find_pivot(const ct_crowd *crowd, size_t groups, int16_t *restrict sign)
{
    int32_t best = 0;
    for (size_t e = 0; e < groups; e++) {
        float q = fabsf(crowd->rounded[e]), variance = (float)(int32_t)crowd->count[e] * q * (1 - q);
        int32_t key = ((int32_t)ct_float_bits(variance) & ~INDEX_MASK) | (int32_t)((uint32_t)e & INDEX_MASK);
        best = CT_MAX(best, key);
        sign[e] = ct_float_bits(crowd->rounded[e]) >> 31 ? -1 : 1;
    }
    return (size_t)(best & INDEX_MASK);
}

/* Fills a block's thresholds, as deep as its groups are likely to need. Returns that depth. */
CT_INLINE int fill_block(const float *restrict rounded, const uint32_t *restrict counts, float heavy_mean,
                         int16_t *restrict thresholds, int16_t *restrict limit, int *has_heavy)
{
    float count[CT_BLOCK], odds[CT_BLOCK], mass[CT_BLOCK], tail[CT_BLOCK];
    int32_t depth = 0, heavies = 0;
    CT_LANES(l, CT_BLOCK) {
        float q = fabsf(rounded[l]), all = (float)(int32_t)counts[l];
        int32_t is_heavy = all * q > heavy_mean;
        heavies |= is_heavy;
        q = (is_heavy | (q < 1e-18f)) ? 0 : q;
        float mean = all * q, f = q / (2 - q), g = q < 1e-4f ? 0 : f * f;
        float series =
            1 +
            g * (1.f / 3 + g * (1.f / 5 + g * (1.f / 7 + g * (1.f / 9 + g * (1.f / 11 + g * (1.f / 13))))));
        int32_t needed = (int32_t)CT_MIN(all, mean + 3.3f * sqrtf(mean) + 1.9f);
        depth = CT_MAX(depth, needed);
        count[l] = all;
        odds[l] = q / (1 - q);
        mass[l] = ct_exp_float(-2 * all * f * series);
        tail[l] = 1;
    }
    for (int d = 0; d < depth; d++, thresholds += CT_BLOCK) {
        float inverse = 1 / (float)(d + 1);
        CT_LANES(l, CT_BLOCK) {
            tail[l] -= mass[l];
            thresholds[l] = threshold_of(tail[l]);
            float next = mass[l] * (odds[l] * (count[l] - (float)d) * inverse);
            mass[l] = next < 1e-15f ? 0 : next;
        }
    }
    CT_LANES(l, CT_BLOCK)
        limit[l] = (int16_t)(count[l] > (float)depth ? depth : NO_LIMIT);
    *has_heavy = heavies;
    return depth;
}

/* Returns the number of heavy groups. They and the pivot get the sign 0, so that their lanes do not count. */
CT_INLINE size_t prepare(const ct_binary *self, ct_counter *counter, const ct_crowd *crowd, size_t pivot)
{
    size_t heavies = 0, apart = ct_whole_blocks(self->apart);
    int16_t *restrict thresholds = counter->thresholds;
    for (size_t e = 0; e < apart; e++)
        thresholds[e] = threshold_of((float)(int32_t)crowd->count[e] * fabsf(crowd->rounded[e]));
    thresholds += apart;
    for (size_t first = apart; first < crowd->groups; first += CT_BLOCK) {
        int has_heavy, depth = fill_block(crowd->rounded + first, crowd->count + first, self->heavy_mean,
                                          thresholds, counter->limit + first, &has_heavy);
        counter->depth[first / CT_BLOCK] = (uint8_t)depth;
        thresholds += depth * CT_BLOCK;
        for (size_t e = first; has_heavy && e < first + CT_BLOCK; e++)
            if ((float)(int32_t)crowd->count[e] * fabsf(crowd->rounded[e]) > self->heavy_mean && e != pivot) {
                counter->sign[e] = 0;
                counter->heavy[heavies++] = heavy_of(crowd, e);
            }
    }
    counter->sign[pivot] = 0;
    return heavies;
}

CT_INLINE int16_t bits_at(const uint64_t *words, size_t group)
{
    int16_t bits;
    memcpy(&bits, (const char *)words + sizeof bits * group, sizeof bits);
    return bits & (RANGE - 1);
}

/* Draws every lane. Leaves in `gap` how close each call was, and returns the closest. */
CT_INLINE uint16_t compare(const uint64_t *restrict words, const int16_t *restrict thresholds,
                           const int16_t *restrict limit, const uint8_t *restrict depth, size_t apart,
                           size_t groups, int16_t *restrict drawn, uint16_t *restrict gap)
{
    uint16_t closest = UINT16_MAX;
    for (size_t e = 0; e < apart; e++) {
        drawn[e] = bits_at(words, e) < thresholds[e];
        gap[e] = (uint16_t)(bits_at(words, e) - thresholds[e]);
    }
    thresholds += apart;
    for (size_t first = apart; first < groups; first += CT_BLOCK) {
        int16_t bits[CT_BLOCK], value[CT_BLOCK];
        uint16_t least[CT_BLOCK];
        CT_LANES(l, CT_BLOCK) {
            bits[l] = bits_at(words, first + l);
            value[l] = 0;
            least[l] = UINT16_MAX;
        }
        for (int d = depth[first / CT_BLOCK]; d > 0; d--, thresholds += CT_BLOCK)
            CT_LANES(l, CT_BLOCK) {
                uint16_t distance = (uint16_t)(bits[l] - thresholds[l]);
                value[l] += bits[l] < thresholds[l];
                least[l] = CT_MIN(least[l], distance);
            }
        CT_LANES(l, CT_BLOCK) {
            drawn[first + l] = value[l];
            gap[first + l] = value[l] == limit[first + l] ? 0 : least[l];
        }
    }
    for (size_t e = 0; e < groups; e++)
        closest = CT_MIN(closest, gap[e]);
    return closest;
}

CT_KERNEL(int, draw_counts,
          (const ct_binary *self, ctables_context *context, ct_counter *counter, ct_crowd *crowd),
          (self, context, counter, crowd))
{
    size_t groups = ct_whole_blocks(crowd->groups), apart = ct_whole_blocks(self->apart);
    int16_t *drawn = counter->drawn, *sign = counter->sign;
    heavy pivot = heavy_of(crowd, find_pivot(crowd, groups, sign));
    heavy *end = counter->heavy + prepare(self, counter, crowd, pivot.group);
    double cost = TRY_COST + SINGLE_COST * (double)apart + LIGHT_COST * (double)(groups - apart) +
                  CT_BINOMIAL_COST * (double)(end - counter->heavy);
    do {
        if (!ct_spend(context, cost))
            return 0;
        ct_fill_slots(&counter->streams, counter->words, groups / CT_BLOCK);
        context->random.bits += 15 * crowd->groups;
        if (compare(counter->words, counter->thresholds, counter->limit, counter->depth, apart, groups, drawn,
                    counter->gap) < self->tie_width)
            for (size_t e = 0; e < groups; e++)
                if (counter->gap[e] < self->tie_width && sign[e])
                    drawn[e] = settle(crowd, e, bits_at(counter->words, e), &context->random);
        int32_t light = 0;
        for (size_t e = 0; e < groups; e++)
            light += sign[e] * drawn[e];
        int64_t rest = crowd->goal - light;
        for (heavy *group = counter->heavy; group < end; group++) {
            group->drawn = ct_binomial_variate(&context->random, crowd->count[group->group],
                                               fabs(crowd->rare[group->group]));
            rest -= group->sign * group->drawn;
        }
        pivot.drawn = pivot.sign * rest;
    } while (!pivot_takes(&pivot, pivot.drawn, &context->random));

    uint32_t *restrict ones = crowd->ones;
    const uint32_t *count = crowd->count;
    for (size_t e = 0; e < groups; e++)
        ones[e] = (count[e] & -(uint32_t)(sign[e] < 0)) + (uint32_t)(sign[e] * drawn[e]);
    *end++ = pivot;
    for (const heavy *group = counter->heavy; group < end; group++)
        ones[group->group] =
            (uint32_t)(group->sign < 0 ? crowd->count[group->group] - group->drawn : group->drawn);
    return 1;
}

int ct_draw_counts(const ct_binary *self, ctables_context *context, ct_counter *counter, ct_crowd *crowd)
{
    return draw_counts(self, context, counter, crowd);
}

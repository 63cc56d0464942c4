/* Eight lanes of 32 bits, for kernels that a compiler does not vectorise reliably by itself.
 *
 * The lanes lie in CT_PARTS values, which are vectors or else scalars. So code loops over the parts and uses
 * plain operators, and every form gives the same bits. Nothing here takes or returns a part by value, since a
 * function may not pass a vector that is wider than its target's. */
#ifndef CT_LANES_H
#define CT_LANES_H

#include "float_math.h"

#ifdef CT_HAS_VECTORS

#define CT_BITS(floats) ((ct_uints)(floats))
#define CT_OF_BITS(uints) ((ct_floats)(uints))
#define CT_OF_SIGNED(uints) __builtin_convertvector((ct_ints)(uints), ct_floats)
#define CT_MASK(condition) ((ct_uints)(condition))
#define CT_FIRST_LANE(parts) ((parts)[0][0])
#ifdef __clang__
#define CT_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define CT_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ct_uints){__VA_ARGS__})
#endif
/* CT_WEAVE works on each half of the lanes by itself: 0 to 3 pick from a's half, and 4 to 7 from b's. */
#if CT_PARTS == 1
#define CT_PICK(i) ((i) + (i) / 4 * 4)
#define CT_WEAVE(a, b, i, j, k, l)                                                                           \
    CT_SHUFFLE(a, b, CT_PICK(i), CT_PICK(j), CT_PICK(k), CT_PICK(l), CT_PICK(i) + 4, CT_PICK(j) + 4,         \
               CT_PICK(k) + 4, CT_PICK(l) + 4)
#define CT_HIGH_HALF(parts) CT_SHUFFLE(*(parts), *(parts), 4, 5, 6, 7, 0, 1, 2, 3)
#else
#define CT_WEAVE CT_SHUFFLE
#define CT_HIGH_HALF(parts) ((parts)[1])
#endif
/* Leaves the sum of the lanes in the first of `sums`. */
#define CT_FOLD(sums, parts)                                                                                 \
    ((sums) = *(parts) + CT_HIGH_HALF(parts), (sums) += CT_WEAVE(sums, sums, 2, 3, 0, 1),                    \
     (sums) += CT_WEAVE(sums, sums, 1, 0, 3, 2))

#else

#define CT_BITS(floats) ct_float_bits(floats)
#define CT_OF_BITS(uints) ct_float_of_bits(uints)
#define CT_OF_SIGNED(uints) ((float)(int32_t)(uints))
#define CT_MASK(condition) (0 - (uint32_t)(condition))
#define CT_FIRST_LANE(parts) ((parts)[0])

#endif

typedef float ct_floats CT_VECTOR;
typedef uint32_t ct_uints CT_VECTOR;
typedef int32_t ct_ints CT_VECTOR;

#define CT_EACH_PART(p) for (int p = 0; p < CT_PARTS; p++)
#define CT_PART(type, array, p) (((type *)(array))[p])
#define CT_ABS(floats) CT_OF_BITS(CT_BITS(floats) & 0x7fffffffu)

static const uint32_t ct_lane_numbers[CT_FLOATS] = {0, 1, 2, 3, 4, 5, 6, 7};

/* In the order of ct_add_lanes. */
CT_INLINE float ct_add_parts(const ct_floats *parts)
{
#ifdef CT_HAS_VECTORS
    ct_floats sums;
    CT_FOLD(sums, parts);
    return sums[0];
#else
    return ct_add_lanes(parts);
#endif
}

CT_INLINE uint32_t ct_add_whole_parts(const ct_uints *parts)
{
#ifdef CT_HAS_VECTORS
    ct_uints sums;
    CT_FOLD(sums, parts);
    return sums[0];
#else
    return parts[0] + parts[1] + parts[2] + parts[3] + parts[4] + parts[5] + parts[6] + parts[7];
#endif
}

/* Replaces x <= 80 by exp(x), to a relative 4e-6 + 1.2e-7 |x|; or by 0 below -60. */
CT_INLINE void ct_exp_part(ct_floats *x)
{
    ct_floats scaled = *x * (float)(1 / CT_LN2), rounded = scaled + 0x1.8p23f,
              r = scaled - (rounded - 0x1.8p23f);
    ct_floats square = r * r, high = (0.05550411f + 0.009618129f * r) + square * 0.001333356f;
    ct_floats power = (1 + 0.6931472f * r) + square * (0.2402265f + r * high);
    *x = CT_OF_BITS((CT_BITS(power) + (CT_BITS(rounded) << 23)) & CT_MASK(*x > -60));
}

/* Swaps the rows and columns of eight sets of lanes. */
CT_INLINE void ct_transpose(ct_uints (*restrict from)[CT_PARTS], uint32_t (*restrict to)[CT_FLOATS])
{
#ifdef CT_HAS_VECTORS
    CT_EACH_PART(p) {
        ct_uints pairs[8], fours[8];
        for (int k = 0; k < 8; k += 2) {
            pairs[k] = CT_WEAVE(from[k][p], from[k + 1][p], 0, 4, 1, 5);
            pairs[k + 1] = CT_WEAVE(from[k][p], from[k + 1][p], 2, 6, 3, 7);
        }
        for (int k = 0; k < 8; k += 2) {
            const ct_uints *pair = pairs + k / 4 * 4 + k % 4 / 2;
            fours[k] = CT_WEAVE(pair[0], pair[2], 0, 1, 4, 5);
            fours[k + 1] = CT_WEAVE(pair[0], pair[2], 2, 3, 6, 7);
        }
        for (int k = 0; k < 4; k++) {
#if CT_PARTS == 1
            *(ct_uints *)to[k] = CT_SHUFFLE(fours[k], fours[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
            *(ct_uints *)to[k + 4] = CT_SHUFFLE(fours[k], fours[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
#else
            CT_PART(ct_uints, to[k + 4 * p], 0) = fours[k];
            CT_PART(ct_uints, to[k + 4 * p], 1) = fours[k + 4];
#endif
        }
    }
#else
    for (int k = 0; k < CT_FLOATS * CT_FLOATS; k++)
        to[k / CT_FLOATS][k % CT_FLOATS] = from[k % CT_FLOATS][k / CT_FLOATS];
#endif
}

#endif

/* Single precision, for estimates whose error is allowed for. Branch-free, like vector_math.h. */
#ifndef CT_FLOAT_MATH_H
#define CT_FLOAT_MATH_H

#include "portable.h"

#define CT_FLOATS 8 /* lanes */

CT_INLINE float ct_add_lanes(const float *lanes)
{
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

CT_INLINE uint32_t ct_float_bits(float x)
{
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

CT_INLINE float ct_float_of_bits(uint32_t bits)
{
    float x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* An integer that rises with x: a compiler vectorises the maximum of those, but not of floats. */
CT_INLINE int32_t ct_float_rank(float x)
{
    uint32_t bits = ct_float_bits(x);
    return (int32_t)(bits ^ (-(bits >> 31) >> 1));
}

CT_INLINE float ct_float_of_rank(int32_t rank)
{
    return ct_float_of_bits((uint32_t)rank ^ (-((uint32_t)rank >> 31) >> 1));
}

/* To a relative 3e-7, for x <= 80. Anything below -60 counts as -60. */
CT_INLINE float ct_exp_float(float x)
{
    x = x < -60 ? -60 : x;
    float rounded = x * (float)(1 / CT_LN2) + 0x1.8p23f, k = rounded - 0x1.8p23f;
    float r = (x - k * 0x1.62e4p-1f) - k * 0x1.7f7d1cp-20f, r2 = r * r;
    float high = (1.f / 24 + 1.f / 120 * r) + r2 * (1.f / 720);
    float power = ct_float_of_bits((ct_float_bits(rounded) + 127) << 23);
    return ((1 + r) + r2 * ((1.f / 2 + 1.f / 6 * r) + r2 * high)) * power;
}

#endif

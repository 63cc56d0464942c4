/* Branch-free log and exp that a compiler can vectorise inside a loop. Both are accurate to about 1e-15,
 * and give the same bits on every processor. */
#ifndef CT_VECTOR_MATH_H
#define CT_VECTOR_MATH_H

#include "portable.h"

CT_INLINE uint64_t ct_bits_of(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

CT_INLINE double ct_from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* In [1, 2), from the leading 52 bits. */
CT_INLINE double ct_one_to_two(uint64_t word) { return ct_from_bits(0x3ff0000000000000u | word >> 12); }

/* For positive normal x. */
CT_INLINE double ct_log(double x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdu, one = 0x3ff0000000000000u;
    uint64_t shifted = ct_bits_of(x) + (one - root_half);
    double exponent = ct_from_bits(0x4330000000000000u | shifted >> 52) - (0x1p52 + 1023);
    double mantissa = ct_from_bits((shifted & 0xfffffffffffffu) + root_half);
    double f = (mantissa - 1) / (mantissa + 1), f2 = f * f, f4 = f2 * f2, f8 = f4 * f4;
    double low = (2. / 3 + 2. / 5 * f2) + f4 * (2. / 7 + 2. / 9 * f2);
    double high = (2. / 11 + 2. / 13 * f2) + f4 * (2. / 15 + 2. / 17 * f2);
    return exponent * CT_LN2 + f * (2 + f2 * (low + f8 * high));
}

/* For x <= 700. Anything below -700 counts as -700. */
CT_INLINE double ct_exp(double x)
{
    x = x < -700 ? -700 : x;
    double rounded = x * (1 / CT_LN2) + 0x1.8p52, k = rounded - 0x1.8p52;
    double r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, r2 = r * r, r4 = r2 * r2;
    double low = (1 + r) + r2 * (1. / 2 + 1. / 6 * r);
    double middle = (1. / 24 + 1. / 120 * r) + r2 * (1. / 720 + 1. / 5040 * r);
    double high =
        (1. / 40320 + 1. / 362880 * r) + r2 * (1. / 3628800 + 1. / 39916800 * r) + r4 * (1. / 479001600);
    return (low + r4 * (middle + r4 * high)) * ct_from_bits((ct_bits_of(rounded) + 1023) << 52);
}

#endif

/* Arithmetic modulo an odd prime below 2^62. The Montgomery form of x is x 2^64; `mod_multiply` of a number
 * in that form and one in either form gives a result in the form of the second. */
#ifndef CT_MODULAR_H
#define CT_MODULAR_H

#include "../../base/portable.h"

typedef struct {
    uint64_t prime;
    uint64_t inverse; /* of the prime, modulo 2^64 */
    uint64_t one;     /* 2^64 */
    uint64_t square;  /* 2^128 */
} modulus;

/* Brings a number in [-prime, prime), in two's complement, to [0, prime). */
CT_INLINE uint64_t mod_lift(uint64_t a, modulus p) { return a + (p.prime & (0 - (a >> 63))); }

CT_INLINE uint64_t mod_add(uint64_t a, uint64_t b, modulus p) { return mod_lift(a + b - p.prime, p); }

CT_INLINE uint64_t mod_subtract(uint64_t a, uint64_t b, modulus p) { return mod_lift(a - b, p); }

/* a b / 2^64. One of the factors need not be reduced. */
CT_INLINE uint64_t mod_multiply(uint64_t a, uint64_t b, modulus p)
{
    uint64_t low, high = ct_multiply_wide(a, b, &low);
    return mod_lift(high - ct_multiply_wide(low * p.inverse, p.prime, &low), p);
}

CT_INLINE uint64_t mod_form(uint64_t a, modulus p) { return mod_multiply(a, p.square, p); }

static inline modulus mod_new(uint64_t prime)
{
    modulus p = {prime, prime, (0 - prime) % prime, 0};
    for (int k = 0; k < 5; k++) /* Newton's method doubles the correct bits, from three */
        p.inverse *= 2 - prime * p.inverse;
    p.square = p.one;
    for (int k = 0; k < 64; k++)
        p.square = mod_add(p.square, p.square, p);
    return p;
}

/* 1 / a, both in Montgomery form. */
static inline uint64_t mod_invert(uint64_t a, modulus p)
{
    uint64_t result = p.one;
    for (uint64_t exponent = p.prime - 2; exponent; exponent >>= 1, a = mod_multiply(a, a, p))
        if (exponent & 1)
            result = mod_multiply(result, a, p);
    return result;
}

/* out[k * stride] = 1 / k in Montgomery form, for k = 1 .. last. out[0] is 1. */
static inline void mod_reciprocals(uint64_t *out, size_t stride, size_t last, modulus p)
{
    out[0] = p.one;
    for (size_t k = 1; k <= last; k++)
        out[k * stride] = mod_multiply(out[(k - 1) * stride], mod_form(k, p), p);
    uint64_t inverse = mod_invert(out[last * stride], p);
    for (size_t k = last; k >= 1; k--) {
        out[k * stride] = mod_multiply(inverse, out[(k - 1) * stride], p);
        inverse = mod_multiply(inverse, mod_form(k, p), p);
    }
}

#endif

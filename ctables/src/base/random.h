/* The random-bit source: xoshiro256++ (Blackman and Vigna), with a count of the bits handed out.
 * Header only, so that every kernel inlines it. In a hot loop, work on a local copy and store it back. */
#ifndef CT_RANDOM_H
#define CT_RANDOM_H

#include "portable.h"

typedef struct {
    uint64_t state[4];
    uint64_t bits;  /* handed out so far */
    uint64_t spare; /* what ct_bit has left of a word */
    int spare_count;
} ct_random;

/* The SplitMix64 output function: a bijection that spreads every input bit. */
CT_INLINE uint64_t ct_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

/* Starts stream number `stream` of a 256-bit key. */
CT_INLINE void ct_random_seed(ct_random *random, const uint64_t key[4], uint64_t stream)
{
    uint64_t chain = ct_mix(stream + 0x9e3779b97f4a7c15u);
    for (int k = 0; k < 8; k++) /* twice round, so that each word depends on the whole key */
        random->state[k % 4] = chain = ct_mix((chain ^ key[k % 4]) + 0x9e3779b97f4a7c15u);
    if (!(random->state[0] | random->state[1] | random->state[2] | random->state[3]))
        random->state[0] = 1;
    random->bits = random->spare = 0;
    random->spare_count = 0;
}

CT_INLINE uint64_t ct_rotate(uint64_t x, int by) { return (x << by) | (x >> (64 - by)); }

CT_INLINE uint64_t ct_advance(uint64_t *a, uint64_t *b, uint64_t *c, uint64_t *d)
{
    uint64_t word = ct_rotate(*a + *d, 23) + *a, shifted = *b << 17;
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= shifted;
    *d = ct_rotate(*d, 45);
    return word;
}

/* A word of which the caller uses `bits` bits. */
CT_INLINE uint64_t ct_take(ct_random *random, unsigned bits)
{
    random->bits += bits;
    return ct_advance(random->state, random->state + 1, random->state + 2, random->state + 3);
}

CT_INLINE uint64_t ct_word(ct_random *random) { return ct_take(random, 64); }

CT_INLINE int ct_bit(ct_random *random)
{
    if (random->spare_count == 0) {
        random->spare = ct_take(random, 0);
        random->spare_count = 64;
    }
    random->bits++;
    return (int)(random->spare >> --random->spare_count & 1);
}

/* Uniform on 0 .. bound - 1, for bound >= 1, with no modulo bias (Lemire's method). */
CT_INLINE uint64_t ct_below(ct_random *random, uint64_t bound)
{
    uint64_t low, high = ct_multiply_wide(ct_word(random), bound, &low);
    if (CT_UNLIKELY(low < bound)) {
        uint64_t unfair = (0 - bound) % bound;
        while (low < unfair)
            high = ct_multiply_wide(ct_word(random), bound, &low);
    }
    return high;
}

/* Uniform on the multiples of 2^-53 in [0, 1). */
CT_INLINE double ct_uniform(ct_random *random)
{
    return (double)(int64_t)(ct_take(random, 53) >> 11) * 0x1p-53;
}

#endif

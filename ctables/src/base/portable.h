/* Everything that depends on the compiler. Define CTABLES_PORTABLE to use plain C99 only. */
#ifndef CT_PORTABLE_H
#define CT_PORTABLE_H

#include <limits.h> /* defines __GLIBC__, if anything does */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(CTABLES_PORTABLE)
#define CT_INLINE static inline __attribute__((always_inline))
#define CT_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define CT_PREFETCH(address) __builtin_prefetch(address)
#define CT_PRINTF(format_at) __attribute__((format(printf, format_at, format_at + 1)))
#else
#define CT_INLINE static inline
#define CT_UNLIKELY(condition) (condition)
#define CT_PREFETCH(address) ((void)(address))
#define CT_PRINTF(format_at)
#endif

/* Compiles a static function for AVX2 as well, and picks a version when the library loads. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__) &&                 \
    !defined(__SANITIZE_THREAD__) && !defined(CTABLES_PORTABLE)
#define CT_DISPATCH __attribute__((target_clones("avx2", "default")))
#if __GNUC__ >= 9
#define CT_HAS_VECTORS
#endif
#else
#define CT_DISPATCH
#endif

/* A short loop that should become vector instructions. GCC does that reliably only if it is not unrolled
 * first. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__) && !defined(CTABLES_PORTABLE)
#define CT_LANES(l, count) _Pragma("GCC unroll 3") for (int l = 0; l < (count); l++)
#else
#define CT_LANES(l, count) for (int l = 0; l < (count); l++)
#endif

#define CT_PI 3.14159265358979323846
#define CT_LN2 0.69314718055994530942
#define CT_MIN(a, b) ((a) < (b) ? (a) : (b))
#define CT_MAX(a, b) ((a) > (b) ? (a) : (b))

/* The position of the lowest set bit of a non-zero word. */
CT_INLINE int ct_trailing_zeros(uint64_t word)
{
#if defined(__GNUC__) && !defined(CTABLES_PORTABLE)
    return __builtin_ctzll(word);
#else
    int count = 0;
    for (; !(word & 1); word >>= 1)
        count++;
    return count;
#endif
}

/* The high word of a * b; the low word goes to *low. */
CT_INLINE uint64_t ct_multiply_wide(uint64_t a, uint64_t b, uint64_t *low)
{
#if defined(__SIZEOF_INT128__) && !defined(CTABLES_PORTABLE)
    __extension__ unsigned __int128 product = (unsigned __int128)a * b;
    *low = (uint64_t)product;
    return (uint64_t)(product >> 64);
#else
    uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
    uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
    *low = a * b;
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (uint32_t)middle) >> 32);
#endif
}

#endif

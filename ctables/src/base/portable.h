/* Everything that depends on the compiler. Define CTABLES_PORTABLE to use plain C99 only. */
#ifndef CT_PORTABLE_H
#define CT_PORTABLE_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h> /* defines __MINGW_PRINTF_FORMAT, if anything does */
#include <string.h>

#if defined(__GNUC__) && !defined(CTABLES_PORTABLE)
#define CT_GNU
#define CT_INLINE static inline __attribute__((always_inline))
#define CT_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define CT_PREFETCH(address) __builtin_prefetch(address)
#else
#define CT_INLINE static inline
#define CT_UNLIKELY(condition) (condition)
#define CT_PREFETCH(address) ((void)(address))
#endif

#ifndef CT_GNU
#define CT_PRINTF(format_at)
#elif defined(__MINGW_PRINTF_FORMAT)
#define CT_PRINTF(format_at) __attribute__((format(__MINGW_PRINTF_FORMAT, format_at, format_at + 1)))
#else
#define CT_PRINTF(format_at) __attribute__((format(printf, format_at, format_at + 1)))
#endif

/* 256 bits lie in CT_PARTS values: one AVX2 vector, two NEON vectors, or eight scalars. See lanes.h. */
#if defined(CT_GNU) && (__GNUC__ >= 9 || defined(__clang__)) &&                                              \
    (defined(__x86_64__) || defined(__AARCH64EL__))
#define CT_HAS_VECTORS
#ifdef __x86_64__
#define CT_PARTS 1
#else
#define CT_PARTS 2
#endif
#define CT_VECTOR __attribute__((vector_size(32 / CT_PARTS), aligned(4), may_alias))
#else
#define CT_PARTS 8
#define CT_VECTOR
#endif

/* Heads a static function that is compiled for AVX2 as well; each call picks a version. What it calls must be
 * CT_INLINE to share in that. For example: CT_KERNEL(void, scale, (double *x, size_t n), (x, n)) { ... } */
#if CT_PARTS == 1 && !defined(__AVX2__)
#define CT_KERNEL(type, name, parameters, arguments)                                                         \
    CT_INLINE type name##_body parameters;                                                                   \
    CT_CALLER(__attribute__((target("avx2"))) static type name##_avx2 parameters, name##_body arguments)     \
    CT_CALLER(__attribute__((noinline)) static type name##_sse2 parameters, name##_body arguments)           \
    CT_CALLER(static type name parameters,                                                                   \
              __builtin_cpu_supports("avx2") ? name##_avx2 arguments : name##_sse2 arguments)                \
    CT_INLINE type name##_body parameters
#define CT_CALLER(head, call)                                                                                \
    __extension__ head { return call; } /* which may be void */
#else
#define CT_KERNEL(type, name, parameters, arguments) static type name parameters
#endif

/* GCC on Windows spills AVX registers by aligned moves to a stack that it has not aligned: its bug 54412. */
#if CT_PARTS == 1 && defined(_WIN64) && !defined(__clang__)
#define CT_RENAME(from, to) ".macro " from " operands:vararg\n" to " \\operands\n.endm\n"
__asm__(".ifndef .Lct_unaligned\n.set .Lct_unaligned, 1\n" CT_RENAME("vmovaps", "vmovups")
            CT_RENAME("vmovapd", "vmovupd") CT_RENAME("vmovdqa", "vmovdqu") ".endif");
#endif

/* A short loop that should become vector instructions. Compilers do that reliably only if it is not unrolled
 * first. */
#if defined(CT_HAS_VECTORS) && !defined(__clang__)
#define CT_LANES(l, count) _Pragma("GCC unroll 3") for (int l = 0; l < (count); l++)
#elif defined(CT_HAS_VECTORS)
#pragma clang diagnostic ignored "-Wpass-failed" /* a loop that stays scalar is still right */
#define CT_LANES(l, count)                                                                                   \
    _Pragma("clang loop vectorize(enable) unroll(disable)") for (int l = 0; l < (count); l++)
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
#ifdef CT_GNU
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

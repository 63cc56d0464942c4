/* Non-negative numbers with a wide exponent, and their convolution. The chance that a row far from the
 * average has its sum is well below the smallest double. */
#ifndef CT_WIDE_H
#define CT_WIDE_H

#include "../../base/context.h"

/* value * 2^(256 level), with value in [2^-128, 2^128) or zero. */
typedef struct {
    double value;
    int level;
} ct_wide;

#define CT_ZERO_LEVEL (-(1 << 28))

/* For a finite value. */
CT_INLINE ct_wide ct_wide_make(double value, int level)
{
    if (value <= 0)
        return (ct_wide){0, CT_ZERO_LEVEL};
    for (; value >= 0x1p128; level++)
        value *= 0x1p-256;
    for (; value < 0x1p-128; level--)
        value *= 0x1p256;
    return (ct_wide){value, level};
}

/* x as a multiple of 2^(256 level), for a level of at least its own. */
CT_INLINE double ct_wide_at(ct_wide x, int level)
{
    return x.level == level ? x.value : x.level == level - 1 ? x.value * 0x1p-256 : 0;
}

CT_INLINE ct_wide ct_wide_add(ct_wide a, ct_wide b)
{
    int level = CT_MAX(a.level, b.level);
    return ct_wide_make(ct_wide_at(a, level) + ct_wide_at(b, level), level);
}

CT_INLINE ct_wide ct_wide_times(ct_wide a, ct_wide b)
{
    return ct_wide_make(a.value * b.value, a.level + b.level);
}

CT_INLINE ct_wide ct_wide_scale(ct_wide a, double by) { return ct_wide_times(a, ct_wide_make(by, 0)); }

/* A sequence that is zero from `length` on. */
typedef struct {
    ct_wide *terms;
    size_t length;
} ct_series;

/* The law of one row's cells outside the current column, for sums below `size`, in steps of a lattice.
 * The cells of finished columns are multiples of `stride` steps. All rows have the same law. */
typedef struct {
    size_t size, stride;
    ct_series *later; /* [j]: the sum over the columns after j */
    ct_series finished, cell, spare;
    ct_series others;      /* finished and later columns together */
    double *values, *sums; /* scratch of a convolution: a run of one factor, and that of the product */
} ct_row_law;

/* Allocates the law for n columns, with none finished. Returns 0 on failure. */
int ct_row_law_init(ctables_context *context, ct_arena *arena, ct_row_law *law, size_t n, size_t size,
                    size_t stride);

/* Sets law->cell to the masses below `size` of one cell of a uniform composition of `total` into m >= 2. */
void ct_row_law_composition(ct_row_law *law, size_t m, int64_t total, size_t size);

/* With law->cell as the law of a cell of column j >= 1, sets later[j - 1]. Start from the last column. */
void ct_row_law_prepend(ctables_context *context, ct_row_law *law, size_t j);

/* Sets law->others for column j. */
void ct_row_law_enter(ctables_context *context, ct_row_law *law, size_t j);

/* Adds a finished column of m cells that has `total` strides left. */
void ct_row_law_finish(ctables_context *context, ct_row_law *law, size_t m, int64_t total);

CT_INLINE ct_wide ct_series_term(ct_series series, size_t k)
{
    return k < series.length ? series.terms[k] : ct_wide_make(0, 0);
}

#endif

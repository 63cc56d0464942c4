/* How a state's law is stored: phi in logs, so that rows add up, and its first tail probabilities. */
#ifndef CT_STEPS_SPECTRA_H
#define CT_STEPS_SPECTRA_H

#include <math.h>

#include "../base/lanes.h"
#include "../base/vector_math.h"

/* Exactness needs these. */
#define CT_ROUNDING 1e-11       /* at least the absolute error of a computed phi */
#define CT_CHUNK_ERROR 7e-7f    /* and the relative error that storing it adds */
#define CT_FACTOR_GRAIN 0x1p-28 /* log u is a multiple of this, so that its sums are exact */

#define CT_CHUNK CT_FLOATS /* frequencies that are stored and added together */
#define CT_MAX_CHUNKS 8
#define CT_BANDS CT_FLOATS /* ranges of the later frequencies, each with one bound on |phi| */
#define CT_TERMS (CT_CHUNK + CT_BANDS)
#define CT_TAILS CT_FLOATS
#define CT_TAIL_RANGE 65536

/* phi at CT_CHUNK frequencies. In the first chunk, where phi(0) = 1 says nothing, lane 0 holds log u: roughly
 * in `size`, and in grains modulo 2^32 in `phase`. */
typedef struct {
    float size[CT_CHUNK];     /* log |phi| */
    uint32_t phase[CT_CHUNK]; /* in units of 2^-32 turns, so that sums are exact */
} ct_chunk;

/* All that most steps need of a state. Each mark has two halves. As a float, it is at most -log |phi| on a
 * band. For a narrow cell, the low half of mark x is P(cell > x) times CT_TAIL_RANGE, rounded down and
 * centred on 0. */
typedef struct {
    ct_chunk chunk;
    uint32_t marks[CT_BANDS];
} ct_record;

/* The arctangent's series is taken about pi / 8, in the first octant. */
CT_INLINE uint32_t ct_phase_of(float re, float im)
{
    const float tangent = 0.41421356f, unit = (float)(0x1p31 / CT_PI);
    float across = fabsf(re), up = fabsf(im), low = CT_MIN(across, up), high = CT_MAX(across, up) + 1e-30f;
    float t = (low - tangent * high) / (high + tangent * low), x = t * t, y = x * x;
    float series = ((1 - x * (1.f / 3)) + y * (1.f / 5 - x * (1.f / 7))) +
                   y * y * ((1.f / 9 - x * (1.f / 11)) + y * (1.f / 13 - x * (1.f / 15)));
    uint32_t phase = (1u << 28) + (uint32_t)(int32_t)(t * series * unit);
    phase = up > across ? (1u << 30) - phase : phase;
    phase = re < 0 ? (1u << 31) - phase : phase;
    return im < 0 ? 0 - phase : phase;
}

/* In radians, from -pi to pi. */
CT_INLINE float ct_angle_of(uint32_t phase) { return (float)(int32_t)phase * (float)(CT_PI / 0x1p31); }

/* To within 2e-6, by a polynomial for the sine of the angle to a quarter turn. */
CT_INLINE void ct_cos_part(const ct_uints *phase, ct_floats *cosine)
{
    ct_floats t = (float)(CT_PI / 2) - CT_ABS(CT_OF_SIGNED(*phase)) * (float)(CT_PI / 0x1p31), x = t * t;
    *cosine = t * ((0.9999966f - 0.16664824f * x) + x * x * (0.00830629f - 0.00018363f * x));
}

CT_INLINE void ct_fill_chunk(const double *restrict re, const double *restrict im, ct_chunk *restrict chunk)
{
    CT_LANES(l, CT_CHUNK) {
        chunk->size[l] = (float)(ct_log(re[l] * re[l] + im[l] * im[l] + CT_ROUNDING * CT_ROUNDING) / 2);
        chunk->phase[l] = ct_phase_of((float)re[l], (float)im[l]);
    }
}

/* From bounds on |phi|^2. A band's fall is rounded down so far that no tail can raise it past its value. */
CT_INLINE void ct_mark_bands(const double *restrict squares, uint32_t *restrict marks)
{
    CT_LANES(b, CT_BANDS) {
        float fall = (float)(ct_log(squares[b] + 3 * CT_ROUNDING) / -2);
        marks[b] = (ct_float_bits(CT_MAX(fall, 1e-20f)) - 0xffffu) & 0xffff0000u;
    }
}

#endif

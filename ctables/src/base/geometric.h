/* Truncated geometric variables, at any scale: x in 0 .. size - 1, with a mass in proportion to exp(-rate x).
 */
#ifndef CT_GEOMETRIC_H
#define CT_GEOMETRIC_H

#include <math.h>

#include "random.h"

/* Exactness needs this. */
#define CT_FINE_RATE 0x1p-24 /* below this, a double does not resolve the low digits of a draw */

/* The sum of exp(-rate x). */
CT_INLINE double ct_geometric_mass(double rate, int64_t size)
{
    return rate == 0 ? (double)size : expm1(-rate * (double)size) / expm1(-rate);
}

typedef struct {
    double mean, variance;
} ct_moments;

/* Those of a variable with no bound, less their poles 1 / rate and 1 / rate^2. */
static inline ct_moments ct_regular_moments(double rate)
{
    if (rate < 0.02)
        return (ct_moments){-0.5 + rate / 12 - rate * rate * rate / 720, -1. / 12 + rate * rate / 240};
    double mean = 1 / expm1(rate);
    return (ct_moments){mean - 1 / rate, mean * (1 + mean) - 1 / (rate * rate)};
}

/* For a rate of either sign; or a positive one, if the size is infinite. */
static inline ct_moments ct_geometric_moments(double rate, double size)
{
    double steepness = fabs(rate);
    ct_moments law;
    if (size == 1)
        return (ct_moments){0, 0};
    if (steepness * size > 1) {
        double endless = 1 / expm1(steepness),
               beyond = steepness * size < 50 ? size / expm1(steepness * size) : 0;
        law = (ct_moments){endless - beyond,
                           endless * (1 + endless) - (beyond > 0 ? beyond * (size + beyond) : 0)};
    } else {
        ct_moments unit = ct_regular_moments(steepness), whole = ct_regular_moments(steepness * size);
        law = (ct_moments){unit.mean - size * whole.mean, unit.variance - size * size * whole.variance};
    }
    return (ct_moments){rate < 0 ? size - 1 - law.mean : law.mean, CT_MAX(law.variance, 0)};
}

/* Its tail goes on past what one uniform variable can give. */
static inline double ct_draw_exponential(ct_random *random)
{
    double shift = 0, u;
    while (CT_UNLIKELY((u = ct_uniform(random)) < 0x1p-10))
        shift += 10 * CT_LN2;
    return shift - log(u);
}

/* For rate * size up to about 2. */
CT_INLINE int64_t ct_draw_flat(ct_random *random, double rate, int64_t size)
{
    for (;;) {
        int64_t x = (int64_t)ct_below(random, (uint64_t)size);
        if (rate == 0)
            return x;
        double u = ct_uniform(random), fall = rate * (double)x;
        if (u < 1 - fall * (1 - fall * (0.5 - fall * (1. / 6))) || u < exp(-fall))
            return x;
    }
}

/* For rate * size from about 1 / 4 on. A fine rate gives a number of chunks, and a nearly flat remainder. */
CT_INLINE int64_t ct_draw_steep(ct_random *random, double rate, int64_t size)
{
    if (rate >= CT_FINE_RATE) { /* a geometric variable modulo a size is a truncated one */
        int64_t x = (int64_t)(ct_draw_exponential(random) / rate);
        return (double)size * rate > 3 && x < size ? x : x % size;
    }
    for (int64_t chunk = (int64_t)CT_MIN(0x1p-8 / rate, 0x1p60);;) {
        double chunks = floor(ct_draw_exponential(random) / (rate * (double)chunk));
        if (chunks > (double)((size - 1) / chunk))
            continue;
        int64_t x = (int64_t)chunks * chunk + ct_draw_flat(random, rate, chunk);
        if (x < size)
            return x;
    }
}

#endif

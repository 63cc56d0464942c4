/* Special functions. The C library's lgamma is avoided: it writes to a global. */
#ifndef CT_SPECIAL_H
#define CT_SPECIAL_H

#include <math.h>

#include "portable.h"

/* log Gamma(x + 1) - ((x + 1/2) log x - x + log(2 pi) / 2), for x >= 15. */
static inline double ct_stirling_error(double x)
{
    double r = 1 / (x * x);
    return (1. / 12 - r * (1. / 360 - r * (1. / 1260 - r * (1. / 1680 - r / 1188)))) / x;
}

/* log x!, for real x > -1. */
static inline double ct_log_factorial(double x)
{
    double shifted = 1;
    if (x == 0 || x == 1)
        return 0;
    while (x < 15)
        shifted *= ++x;
    return (x + 0.5) * log(x) - x + 0.91893853320467274178 + ct_stirling_error(x) - log(shifted);
}

/* log((x + k)! / x!), for k >= 0, without cancellation when x is huge. */
static inline double ct_log_rising(double x, double k)
{
    if (x < 15)
        return ct_log_factorial(x + k) - ct_log_factorial(x);
    return (x + 0.5) * log1p(k / x) + k * (log(x + k) - 1) + ct_stirling_error(x + k) - ct_stirling_error(x);
}

/* The log of the number of ways to write `total` as an ordered sum of `parts` non-negative integers. */
static inline double ct_log_compositions(double total, double parts)
{
    double low = CT_MIN(total, parts - 1), high = CT_MAX(total, parts - 1);
    return ct_log_rising(high, low) - ct_log_factorial(low);
}

static inline double ct_log_add(double a, double b)
{
    double high = CT_MAX(a, b), low = CT_MIN(a, b);
    return low == -INFINITY ? high : high + log1p(exp(low - high));
}

#endif

/* Binomial variates, and those from a table. */
#ifndef CT_BINOMIAL_H
#define CT_BINOMIAL_H

#include "../base/random.h"

#define CT_BINOMIAL_COST 25.0 /* nominal nanoseconds */

/* The successes in `trials` <= 2^53 of this chance each. */
int64_t ct_binomial_variate(ct_random *random, int64_t trials, double chance);

/* The log of the chance of so many successes, in 0 .. trials. It is accurate however many those are. */
double ct_binomial_log_mass(double trials, double chance, double successes);
double ct_poisson_log_mass(double mean, double x); /* likewise */

/* x log(x / mean) - (x - mean), where `excess` is x - mean. */
double ct_deviance(double x, double mean, double excess);

/* The first place whose running sum passes a uniform draw. */
static inline size_t ct_pick(ct_random *random, const double *cumulative, size_t count)
{
    double u = ct_uniform(random) * cumulative[count - 1];
    size_t low = 0;
    for (size_t span = count; span > 1; span -= span / 2)
        low += cumulative[low + span / 2 - 1] <= u ? span / 2 : 0;
    return low;
}

#endif

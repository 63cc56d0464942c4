/* Binomial variates. */
#ifndef CT_BINOMIAL_H
#define CT_BINOMIAL_H

#include "../base/random.h"

#define CT_BINOMIAL_COST 25.0 /* nominal nanoseconds */

/* The successes in `trials` <= 2^53 of this chance each. */
int64_t ct_binomial_variate(ct_random *random, int64_t trials, double chance);

/* The log of the chance of so many successes, in 0 .. trials. It is accurate however many those are. */
double ct_binomial_log_mass(double trials, double chance, double successes);

#endif

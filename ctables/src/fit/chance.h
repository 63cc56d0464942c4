/* What every method with a bound checks as it draws: that no chance of going on is above 1. */
#ifndef CT_CHANCE_H
#define CT_CHANCE_H

#include "../base/context.h"

#define CT_MOST_CHANCE (1 + 1e-9) /* a chance above this is a bug, and not rounding */

/* Fails with CTABLES_INTERNAL, and returns 0. */
static inline int ct_envelope_broken(ctables_context *context, double chance)
{
    return ct_fail(context, CTABLES_INTERNAL,
                   "the envelope method met an acceptance probability of %.12g; please report these margins",
                   chance);
}

#endif

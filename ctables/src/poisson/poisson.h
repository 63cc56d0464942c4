/* The envelope for Poisson cells with structural zeros, in closed form: it has no tables, so its cost does
 * not grow with the total. docs/envelope.md has the proof. */
#ifndef CT_POISSON_H
#define CT_POISSON_H

#include "../base/candidate.h"

ct_candidate ct_offer_poisson;

#define CT_POISSON_CELL_COST 120.0 /* nominal nanoseconds */

/* Value x of cell k has the weight exp(log_means[k] x) / x!, and -INFINITY is a structural zero. The problem
 * has no bounds of its own, its total is at most 2^53, and a table must exist. */
ct_method *ct_poisson_new(ctables_context *context, const ct_problem *problem, const double *log_means);

#endif

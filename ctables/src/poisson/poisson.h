/* The envelope for Poisson cells, in closed form: it has no tables of states, so its cost does not grow with
 * the total. docs/proofs/envelope.md has the proof. */
#ifndef CT_POISSON_H
#define CT_POISSON_H

#include "../base/candidate.h"

ct_candidate ct_offer_poisson;

#define CT_POISSON_CELL_COST 120.0 /* nominal nanoseconds */

/* Value y of a cell has the weight mean^x / x!, where x = shift + y. The means are 1 unless the problem has
 * its own, and a mean of 0 is a structural zero. */
ct_method *ct_poisson_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget);

#endif

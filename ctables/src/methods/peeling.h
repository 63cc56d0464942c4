/* Peeling, for the uniform law: the lightest line is a uniform composition of what it has left, over its open
 * cells, and is kept in proportion to the number of such compositions. docs/proofs/methods.md has the proof.
 */
#ifndef CT_PEELING_H
#define CT_PEELING_H

#include "../base/method.h"

ct_method *ct_peeling_new(ctables_context *context, const ct_problem *problem);

#endif

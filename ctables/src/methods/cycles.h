/* Sparse tables, as cycles that are given rows and columns independently. Where no cell may exceed 1 there
 * are no cycles longer than 1, and the method is random pairing. docs/proofs/methods.md has the proof. */
#ifndef CT_CYCLES_H
#define CT_CYCLES_H

#include "../base/method.h"

/* Whether the margins are sparse enough for a set-up to be worth trying. */
int ct_cycles_promising(const ct_problem *problem);

ct_method *ct_cycles_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget);

#endif

/* Nearly exact tables from any method with weights: a table of weight w is kept with probability
 * min(1, w / M). Only the tables above the ceiling M are then too rare. docs/proofs/methods.md has the
 * details. */
#ifndef CT_NEAR_EXACT_H
#define CT_NEAR_EXACT_H

#include "../base/candidate.h"

/* The nominal nanoseconds that are worth spending on the ceiling, where a table costs `table`. */
double ct_pilot_work(const ct_budget *budget, double table);

/* Owns `inner` from here on. The pilot takes about `work`. Refuses if the weights are not level enough. */
ct_method *ct_near_exact_new(const ct_task *task, ct_method *inner, double work);

/* A warning, or "": whether so many tables, which passed the ceiling by `excess` times it in all, show that
 * it is too low. */
const char *ct_excess_warning(double excess, double tables);

#endif

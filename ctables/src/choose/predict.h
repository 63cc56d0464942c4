/* Ranks methods and predicts their cost.
 *
 * A rejection method makes U / count attempts, so U times the cost of an attempt ranks methods without
 * knowing the count. The count is needed only to weigh a set-up against the draws, and to refuse a hopeless
 * request. */
#ifndef CT_PREDICT_H
#define CT_PREDICT_H

#include "../base/method.h"

#define CT_LONG_PILOT 1.5e9   /* nominal nanoseconds */
#define CT_TABLE_LIMIT 60e9   /* the most for one table, unless max_attempts allows more */
#define CT_PATIENT_LIMIT 4e12 /* the most for which it is worth raising: about an hour */

/* Keeps the cheaper of two methods, either of which may be missing, and frees the other. */
ct_method *ct_cheaper(ct_method *a, ct_method *b);

/* With bounds it is too high, if anything. */
double ct_guess_log_count(const ct_problem *problem);

/* Predicts the attempts of a method that has no weights, spending at most about `work`. */
void ct_predict(ctables_context *context, const ct_problem *problem, ct_method *method, double work,
                double draws);

/* The method, which may be NULL, with its attempts from a pilot; or NULL after an error. */
ct_method *ct_piloted(ctables_context *context, const ct_problem *problem, ct_method *method, double work);

#endif

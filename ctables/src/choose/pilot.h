/* Trial runs on a fixed stream, so that a prediction depends on the problem alone. */
#ifndef CT_PILOT_H
#define CT_PILOT_H

#include "../base/method.h"

/* Makes attempts until `wanted` have succeeded or `work` is spent, and returns how many succeeded. Sets the
 * method's attempt_cost, and its log_attempts: an estimate, or if none succeeded a floor. */
double ct_pilot(ctables_context *context, const ct_problem *problem, ct_method *method, double wanted,
                double work);

/* Sets log_attempts from importance weights, which works however rare successes are. */
void ct_pilot_weighted(ctables_context *context, const ct_problem *problem, ct_method *method, double work);

#endif

/* Trial runs on fixed streams, so that a price depends on the problem alone. */
#ifndef CT_TRIAL_H
#define CT_TRIAL_H

#include "../base/method.h"

#define CT_SURE_DRAWS 1000 /* that a sampler is taken to draw at least */

/* What the runs of one kind have found so far. A plain attempt has the weight 0 or 1. */
typedef struct {
    double attempts, tables, work;
    double top;           /* the largest log weight */
    double sum, squares;  /* of the weights, over the largest */
    double mean, scatter; /* of their logs, which they weight: the second is the variance times `sum` */
} ct_findings;

/* A run ends with `wanted` effective tables; with CT_CREDIBLE of them after `enough` work; or after `most`.
 */
typedef struct {
    int weighted;
    double wanted, enough, most;
} ct_trial;

#define CT_CREDIBLE 1.9 /* effective tables; a single one may be a fluke, of any size */

/* Adds a run to the findings, on a stream that they have not seen. */
void ct_run_trial(ctables_context *context, const ct_problem *problem, const ct_method *method,
                  ct_trial trial, ct_findings *findings);

double ct_effective_tables(const ct_findings *findings);

#endif

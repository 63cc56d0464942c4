/* The envelope method: columns are drawn one by one under a bound that is a product over the rows.
 * docs/envelope.md has the proof. */
#ifndef CT_ENVELOPE_H
#define CT_ENVELOPE_H

#include "../base/candidate.h"
#include "../steps/steps_open.h"

#define CT_TYPICAL_ATTEMPTS 2 /* of the envelope on a square table, before it is set up */

ct_candidate ct_offer_envelope;

/* An offer with no `take`, whose costs no envelope goes below. */
ct_offer ct_envelope_floor(const ct_problem *problem);

/* The log attempts that skew costs steps over the columns, and over the rows; or untouched, if that is not
 * known. Steps over the more skewed side need fewer, often by more than their number costs. */
void ct_skew_losses(ct_task *task, double losses[2]);

/* Steps go over the problem's columns, or over its rows if `transposed`. */
ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_budget *budget);

/* ct_forecast_cost, where `loss` is the log of the attempts beyond the usual few. */
double ct_plan_cost(const ct_forecast *forecast, double loss, const ct_budget *budget);

ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_budget *budget);

/* ---- An open envelope serves a range of margins, of which the problem's are only typical. They need not be
 * sorted. Its steps go over the columns, and its only bounds are structural zeros. ---- */

typedef struct {
    const int64_t *most_rows; /* the largest sum of each row */
    const double *deviations; /* the standard deviation of that sum */
    const double *shortfall;  /* how far below its typical sum each column may be, at most */
    double shared_shortfall;  /* how much further any set of columns may be, together */
} ct_leeway;

ct_forecast ct_open_envelope_forecast(ctables_context *context, const ct_problem *problem,
                                      const ct_leeway *leeway, const ct_budget *budget);
ct_method *ct_open_envelope_new(ctables_context *context, const ct_problem *problem, const ct_leeway *leeway,
                                const ct_budget *budget);

#endif

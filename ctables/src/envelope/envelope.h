/* The envelope method: columns are drawn one by one under a bound that is a product over the rows.
 * docs/proofs/envelope.md has the proof. */
#ifndef CT_ENVELOPE_H
#define CT_ENVELOPE_H

#include "../base/candidate.h"
#include "../steps/steps_open.h"

#define CT_TYPICAL_ATTEMPTS 2 /* of the envelope on a square table, before it is set up */
#define CT_HARD_LOSS 3        /* about the most of a loss that a weighted table pays too */

ct_candidate ct_offer_envelope;

/* An offer with a floor under the costs of any envelope, and no `take`. */
ct_offer ct_envelope_floor(const ct_problem *problem);

/* Makes an envelope *open*: it then serves a range of margins, of which the problem's are only typical, and
 * those need not be sorted. */
typedef struct {
    const int64_t *most_rows; /* the largest sum of each row */
    const double *deviations; /* the standard deviation of that sum */
    const double *shortfall;  /* how far below its typical sum each column may be, at most */
    double shared_shortfall;  /* how much further any set of columns may be, together */
} ct_leeway;

/* Steps go over the problem's columns, or over its rows if `transposed`. `leeway` may be NULL. The forecast
 * adds to `loss` the log of the attempts that a shortage of memory costs. */
ct_forecast ct_envelope_forecast(ctables_context *context, const ct_problem *problem, int transposed,
                                 const ct_leeway *leeway, const ct_budget *budget, double *loss);
ct_method *ct_envelope_new(ctables_context *context, const ct_problem *problem, int transposed,
                           const ct_leeway *leeway, const ct_budget *budget);

#endif

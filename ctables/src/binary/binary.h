/* The envelope for binary tables, with any mask and any weights on the cells. It follows how many rows are in
 * each state, and picks the rows only for an accepted attempt. docs/proofs/binary.md has the proof. */
#ifndef CT_BINARY_H
#define CT_BINARY_H

#include "../envelope/envelope.h"

/* Whether a uniform problem is of the kind CT_BINARY. */
int ct_suits_binary(const ct_task *task);

ct_candidate ct_offer_binary;

/* A rough model of the problem, which all plans share. It lives in the arena. NULL on failure. */
typedef struct ct_survey ct_survey;
const ct_survey *ct_binary_survey(ctables_context *context, ct_arena *arena, const ct_problem *problem);

/* Any plan gives exact tables. */
typedef struct {
    int transposed;   /* whether the steps go over the problem's rows */
    int rising;       /* whether the small columns go first, after any hubs; under a mask, the least open */
    int for_weights;  /* whether only the spread of the weights matters, and not the attempts */
    double worth;     /* the nominal nanoseconds of set-up that it is worth to lower log U by 1 */
    double most_loss; /* the log attempts past which the set-up is refused */
    const ct_survey *survey;
} ct_binary_plan;

/* *loss gets a guess at the log attempts for one table, or for one effective weighted table. */
ct_forecast ct_binary_forecast(ctables_context *context, const ct_problem *problem,
                               const ct_binary_plan *plan, const ct_budget *budget, double *loss);

/* Its log_attempts is what the fit predicts. */
ct_method *ct_binary_new(ctables_context *context, const ct_problem *problem, const ct_binary_plan *plan,
                         const ct_budget *budget);

/* As ct_envelope_probe. A chance includes that of picking the row with the step's hole. The closing block is
 * one more step with empty cells, whose chance is that of pairing it as in the table. */
size_t ct_binary_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                       double *chances, int64_t *periods, int64_t *values, double *laws);

#endif

/* Chooses the envelope's orientation and grid, and builds it. */
#ifndef CT_CHOOSE_ENVELOPE_H
#define CT_CHOOSE_ENVELOPE_H

#include "../grid/coarsen.h"
#include "../grid/low_first.h"

typedef struct {
    ct_forecast sides[2]; /* with steps over the columns, and over the rows */
    double skew[2]; /* the log of the attempts that each loses to skew; 0 where that was not worked out */
    int transposed;
    ct_grid grid;    /* its loss and its forecast are those of the plan, whichever kind that is */
    ct_low_plan low; /* if it has a step, the low parts come first */
    double forgone;  /* if it is a quick one for weighted tables: the log cost of a table by the best; or 0 */
} ct_envelope_plan;

ct_envelope_plan ct_plan_envelope(ctables_context *context, const ct_problem *problem,
                                  const ct_budget *budget);

ct_method *ct_build_envelope(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                             const ct_envelope_plan *plan);

#endif

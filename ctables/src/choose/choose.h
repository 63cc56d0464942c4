/* Picks the methods for a request by predicted cost. Every method that it can pick is exact. */
#ifndef CT_CHOOSE_H
#define CT_CHOOSE_H

#include "../grid/coarsen.h"
#include "../reduce/assemble.h"
#include "predict.h"

/* For a request that is known to be well formed. Costs and attempts come back as predictions. */
ct_assembly *ct_choose(ctables_context *context, const ct_request *request, const ct_budget *budget);

/* ---- What the files of this folder share ---- */

/* Reduces the request into the assembly, and picks a method for each part. */
void ct_choose_parts(ctables_context *context, const ct_request *request, const ct_budget *budget,
                     ct_assembly *assembly);

/* The problem on a coarse grid, whose table the method of this name draws. */
ct_method *ct_choose_coarse(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid, const char *name);

ct_method *ct_choose_uniform(ctables_context *context, const ct_problem *problem, const ct_budget *budget);

/* For the uniform law with m, n > 2, where ct_is_binary. Unless `automatic`, the method must be an envelope.
 */
ct_method *ct_choose_binary(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            int automatic);

void ct_choose_bounded_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                              ct_assembly *assembly);

#endif

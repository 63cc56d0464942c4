/* Gives each part of a request its method. */
#ifndef CT_PLAN_H
#define CT_PLAN_H

#include "../reduce/assemble.h"
#include "search.h"

/* For a request that is known to be well formed. Costs and attempts come back as predictions. It cannot draw
 * if its tables cost too much. */
ct_assembly *ct_plan(ctables_context *context, const ct_request *request, const ct_budget *budget);

#endif

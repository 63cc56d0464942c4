/* The way in to the planner. It sets the terms of the search, and takes the chain where that is allowed. */
#ifndef CT_FALLBACK_H
#define CT_FALLBACK_H

#include "../reduce/assemble.h"

/* Nominal nanoseconds. */
#define CT_TABLE_LIMIT 60e9   /* the most for one table, unless max_attempts allows more */
#define CT_PATIENT_LIMIT 4e12 /* the most for which it is worth raising: about an hour */

/* For a request that is known to be well formed. Costs and attempts come back as predictions. It is a
 * stand-in if its tables cost too much. */
ct_assembly *ct_plan(ctables_context *context, const ct_request *request, const ct_budget *budget);

#endif

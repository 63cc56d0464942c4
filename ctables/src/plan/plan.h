/* Gives each part of a request its method. */
#ifndef CT_PLAN_H
#define CT_PLAN_H

#include "../reduce/assemble.h"
#include "search.h"

/* A search for each part, on these terms. */
ct_assembly *ct_plan_parts(ctables_context *context, const ct_request *request, const ct_budget *budget,
                           ct_terms terms);

#endif

/* Picks the method for a problem by predicted cost. Every method that it can pick is exact. */
#ifndef CT_CHOOSE_H
#define CT_CHOOSE_H

#include "method.h"

typedef enum { CT_UNIFORM, CT_FISHER, CT_WEIGHTED } ct_law;

/* Checks that the method is known and suits the law. Returns the name to report if no cell is free. */
const char *ct_method_name(ctables_context *context, const char *name, ct_law law);

/* The method's log_attempts and attempt_cost come back as predictions. */
ct_method *ct_choose(ctables_context *context, const ct_problem *problem, const char *name, ct_law law,
                     const ct_budget *budget);

#endif

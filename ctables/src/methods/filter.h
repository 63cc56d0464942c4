/* The hypergeometric law under bounds that rarely bind: drawn without them, and kept if it meets them. */
#ifndef CT_FILTER_H
#define CT_FILTER_H

#include "../base/method.h"

/* A guess at the log attempts, from independent Poisson cells. */
double ct_filter_loss(const ct_problem *problem);

ct_method *ct_filter_new(ctables_context *context, const ct_problem *problem);

#endif

/* The hypergeometric law under bounds that rarely bind: drawn without them, and kept if it meets them. */
#ifndef CT_FILTER_H
#define CT_FILTER_H

#include "../base/method.h"

ct_method *ct_filter_new(ctables_context *context, const ct_problem *problem);

#endif

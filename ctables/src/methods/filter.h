/* Tables under bounds that rarely bind: drawn without the bounds, and kept if they meet them. */
#ifndef CT_FILTER_H
#define CT_FILTER_H

#include "../base/method.h"

/* `inner` draws the problem without its bounds. The filter owns it from here on, even if it fails.
 * `lower` is NULL, or has a bound for each cell. */
ct_method *ct_filter_new(ctables_context *context, const ct_problem *problem, const int64_t *lower,
                         ct_method *inner);

#endif

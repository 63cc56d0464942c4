/* Hypergeometric tables under bounds that rarely bind: drawn without the bounds, and kept if they meet them.
 */
#ifndef CT_FILTER_H
#define CT_FILTER_H

#include "reduce.h"

/* Makes the whole request the one part of `reduction`, with its method, if a pilot of at most `attempts`
 * finds a few tables within the bounds. Returns whether it did; otherwise check the context. */
int ct_try_filter(ctables_context *context, ct_arena *arena, const ct_request *request,
                  const ct_budget *budget, double attempts, ct_reduction *reduction);

#endif

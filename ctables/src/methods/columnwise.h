/* Algorithm 8 for the uniform law: each column but the largest is a uniform composition of its sum, and the
 * attempt succeeds if the largest column is left with cells that are in range. */
#ifndef CT_COLUMNWISE_H
#define CT_COLUMNWISE_H

#include "../base/method.h"

/* In the cheaper orientation. */
ct_method *ct_columnwise_new(ctables_context *context, const ct_problem *problem);

/* Writes a uniform composition of `total` to parts[0 .. count - 1]. `scratch` holds 4 * count numbers. */
void ct_compose(ct_random *random, int64_t total, size_t count, int64_t *parts, int64_t *scratch);

/* Its cost in nominal nanoseconds. */
double ct_compose_cost(int64_t total, size_t count);

#endif

/* Tables under Fisher's null of independence: table x has weight 1 / prod x_ij!. See docs/proofs/laws.md. */
#ifndef CT_HYPERGEOMETRIC_H
#define CT_HYPERGEOMETRIC_H

#include "../base/method.h"

/* Fails with CTABLES_INVALID if the total is above 2^53. Returns whether it is not. */
int ct_check_fisher_total(ctables_context *context, int64_t total);

/* Fails with CTABLES_INVALID if the problem has bounds, or a total above 2^53. */
ct_method *ct_hypergeometric_new(ctables_context *context, const ct_problem *problem);

/* How many of `drawn` balls are marked, from an urn of `total` <= 2^53 with `marked` such. This is the first
 * cell of a 2x2 table whose first row sums to `drawn`, and first column to `marked`. */
int64_t ct_hypergeometric_variate(ct_random *random, int64_t drawn, int64_t marked, int64_t total);

/* The same, given that it lies in low .. high, which must hold a possible value. It takes a few tries however
 * unlikely that range is. */
int64_t ct_hypergeometric_between(ct_random *random, int64_t drawn, int64_t marked, int64_t total,
                                  int64_t low, int64_t high);

/* log((x + k)! / (x! max(x, 1)^k)) for x, x + k >= 0, without cancellation when x is huge. */
double ct_log_excess(double x, double k);

#endif

/* Exact p-values of Fisher's test. docs/proofs/tests.md describes the methods. */
#ifndef CT_FISHER_H
#define CT_FISHER_H

#include "../../base/context.h"

/* Of a 2 by 2 table. The cells are a, b, c, d by rows, with a total of at most 2^62. `side` is -1 for the
 * alternative "less", 1 for "greater" and 0 for "two-sided". */
double fisher_log_pvalue(ctables_context *context, const int64_t cells[4], int side);

/* Writes the conditional estimate of the odds ratio, and the two ends of its exact 95% interval. */
void fisher_odds_ratio(ctables_context *context, const int64_t cells[4], int side, double out[3]);

/* The most cells that fisher_network can take. */
enum { FISHER_MAX_CELLS = 1 << 20 };

/* What the network may use before it gives up. */
typedef struct {
    double work;  /* nominal nanoseconds */
    size_t items; /* entries in any one of its arrays; less than 2^31 */
} fisher_limits;

/* The log of the two-sided p-value of an m by n table, stored by rows, with m, n >= 2 and both margins
 * positive and ascending. It is -inf where the p-value nearly underflows. It is NaN if it would pass a limit,
 * if memory fails, or if the call is cancelled. */
double fisher_network(ctables_context *context, int m, int n, const int64_t *table, fisher_limits limits);

/* The same with probabilities in long double: slower, and on most machines down to 10^-4900. */
double fisher_wide_network(ctables_context *context, int m, int n, const int64_t *table,
                           fisher_limits limits);

#endif

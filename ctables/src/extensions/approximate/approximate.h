/* Algorithms 2 and 5 of DeSalvo and Zhao, with the departures that docs/proofs/paper.md lists.
 * Errors are left in the context. Tables are m by n, row-major. */
#ifndef CT_APPROXIMATE_H
#define CT_APPROXIMATE_H

#include "../../base/context.h"

typedef struct {
    double nanoseconds, bytes;
} ct_price;

/* Algorithm 2. Draws `table`, or with `replay` reads it. Returns the log of its probability if `replay`. */
double ct_planes(ctables_context *context, size_t m, const int64_t *rows, size_t n, const int64_t *cols,
                 int64_t *table, int replay);

/* About what ct_planes takes. */
ct_price ct_planes_price(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                         const int64_t *cols);

/* Algorithm 5, for m, n >= 2 and positive margins in increasing order, the last row sum at least 2 n and the
 * last column sum at least 2 m. Writes the fractional parts, and to `whole` the m + n margins they leave. */
void ct_fractions(ctables_context *context, size_t m, const double *rows, size_t n, const double *cols,
                  double *fractions, int64_t *whole);

ct_price ct_fractions_price(size_t m, const double *rows, size_t n, const double *cols);

#endif

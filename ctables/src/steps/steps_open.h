/* The attempts of an open envelope, for margins that the caller gives. envelope/envelope.h sets one up. */
#ifndef CT_STEPS_OPEN_H
#define CT_STEPS_OPEN_H

#include "../base/method.h"

/* One attempt for these margins. Its bound changes from the method's by the change in the rows' log factors,
 * plus each column's slope times its change. */
int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view);
double ct_envelope_row_factor(const ct_method *method, size_t i, int64_t sum);
double ct_envelope_column_slope(const ct_method *method, size_t j);

/* The log weight of such an attempt that gives this table, which is listed as for a method's `weigh`. */
double ct_envelope_weigh_at(const ct_method *method, ctables_context *context, const int64_t *rows,
                            const int64_t *cols, const ct_list *table);

#endif

/* The importance weight of a table that a sampler is given. */
#ifndef CT_WEIGH_TABLE_H
#define CT_WEIGH_TABLE_H

#include "sampler.h"

/* The log weight that a weighted draw reports with this table, or NAN if its method cannot tell. The table is
 * in compressed rows, and must be one of the sampler's. */
double ct_weigh_table(const ctables_sampler *sampler, ctables_context *context, const int64_t *starts,
                      const int32_t *columns, const int64_t *values);

#endif

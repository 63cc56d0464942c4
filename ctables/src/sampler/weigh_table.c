#include "weigh_table.h"

#include <math.h>

#include "../reduce/weigh.h"

double ct_weigh_table(const ctables_sampler *sampler, ctables_context *context, const int64_t *starts,
                      const int32_t *columns, const int64_t *values)
{
    const ct_assembly *whole = sampler->whole;
    ct_arena arena = {0};
    ct_list table = {CT_NEW(context, &arena, ct_entry, starts[whole->m]), (size_t)starts[whole->m]};
    void *scratch = CT_NEW(context, &arena, char, whole->parts_scratch);
    for (size_t i = 0; scratch && i < whole->m; i++)
        for (int64_t k = starts[i]; k < starts[i + 1]; k++)
            table.entries[k] = (ct_entry){i * whole->n + (size_t)columns[k], values[k]};
    double log_weight = scratch ? ct_weigh_assembly(&whole->base, context, scratch, &table) : NAN;
    ct_arena_free(&arena);
    return log_weight;
}

#include "candidate.h"

#include <math.h>

#define COLD 0.7        /* more for an attempt whose tables are in no cache, */
#define HALF_COLD 3e7   /* which is half so at so many bytes */
#define SOFT_MEMORY 2e8 /* bytes; past this, tables take long to fill */
#define SOFT_SET_UP 1e9 /* nominal nanoseconds; past this, the wait for the first table counts extra */
#define SLOW_TABLE 1e7  /* likewise; past this, the wait for the tables counts for more than either */

const void *ct_details(ct_task *task, const void *details, size_t size)
{
    void *copy = ct_allocate(task->context, task->arena, 1, size);
    return copy ? memcpy(copy, details, size) : NULL;
}

double ct_forecast_cost(const ct_forecast *forecast, double log_attempts, const ct_budget *budget)
{
    double size = CT_MAX(forecast->memory / SOFT_MEMORY, forecast->set_up / SOFT_SET_UP);
    double attempts = exp(CT_MIN(log_attempts, CT_MOST_LOG_ATTEMPTS + log1p(log_attempts)));
    if (forecast->memory > budget->max_memory)
        return INFINITY;
    double table =
        attempts * forecast->attempt * (1 + COLD * forecast->memory / (forecast->memory + HALF_COLD));
    double waits = forecast->set_up + budget->draws * table / (1 + table / SLOW_TABLE);
    return forecast->set_up + budget->draws * table + size * size * waits;
}

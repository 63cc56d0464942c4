/* Offers the envelope for Poisson cells, which the hypergeometric law has too. */
#include <math.h>

#include "poisson.h"

/* Nominal nanoseconds for a cell. */
#define CELL_SET_UP 500.0
#define BOUNDED_SET_UP 6000.0
#define SMALL_ATTEMPT 400.0 /* more, at a step whose sum is too small for the normal density: */
#define SMALL_SUM 40

#define CAP_LOSS 0.03 /* for each cell, times its standard deviation: that of those near a cap */
#define CELL_BYTES 64.0

static ct_method *take(ct_task *task, const ct_offer *offer)
{
    (void)offer;
    return ct_poisson_new(task->context, task->problem, task->budget);
}

/* Its bound is loose at a step with a small sum. */
void ct_offer_poisson(ct_task *task)
{
    const ct_problem *problem = task->problem;
    const int64_t *steps = problem->m < problem->n ? problem->rows : problem->cols;
    double cells = (double)problem->m * (double)problem->n, loss = 0;
    double attempt = CT_POISSON_CELL_COST * cells, set_up = CELL_SET_UP;
    if (!ct_has_only_zeros(problem)) {
        set_up = BOUNDED_SET_UP;
        loss = CAP_LOSS * cells / sqrt((double)problem->total / cells);
    }
    for (size_t j = 0; j + 1 < CT_MIN(problem->m, problem->n); j++) {
        loss += 1 / sqrt((double)steps[j]);
        attempt += steps[j] < SMALL_SUM ? SMALL_ATTEMPT * (double)CT_MAX(problem->m, problem->n) : 0;
    }
    task->offer(task, (ct_offer){.take = take,
                                 .forecast = {set_up * cells, attempt, CELL_BYTES * cells},
                                 .loss = ct_goal_loss(task, loss),
                                 .has_weights = 1,
                                 .is_apart = 1});
}

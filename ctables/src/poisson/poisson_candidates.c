/* Offers the envelope for Poisson cells, which the hypergeometric law has too. */
#include <math.h>

#include "poisson.h"

#define CELL_SET_UP 500.0     /* nominal nanoseconds; */
#define BOUNDED_SET_UP 3000.0 /* and if cells have bounds */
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
    double set_up = ct_has_only_zeros(problem) ? CELL_SET_UP : BOUNDED_SET_UP;
    for (size_t j = 0; j + 1 < CT_MIN(problem->m, problem->n); j++)
        loss += 1 / sqrt((double)steps[j]);
    task->offer(task,
                (ct_offer){.take = take,
                           .forecast = {set_up * cells, CT_POISSON_CELL_COST * cells, CELL_BYTES * cells},
                           .loss = ct_goal_loss(task, loss),
                           .has_weights = 1,
                           .is_apart = 1});
}

/* Offers the envelope for Poisson cells, which the hypergeometric law has too. */
#include <math.h>

#include "../methods/hypergeometric.h"
#include "poisson.h"

#define CELL_SET_UP 500.0 /* nominal nanoseconds */
#define CELL_BYTES 32.0

static ct_method *take(ct_task *task, const ct_offer *offer)
{
    const ct_problem *problem = task->problem;
    size_t m = problem->m, n = problem->n;
    ct_problem open = {.m = m, .n = n, .rows = problem->rows, .cols = problem->cols, .total = problem->total};
    double *log_means = problem->log_means ? NULL : CT_NEW(task->context, task->arena, double, m *n);
    (void)offer;
    for (size_t k = 0; log_means && k < m * n; k++)
        log_means[k] = ct_upper(problem, 0, k / n, k % n) ? 0 : -INFINITY;
    if (!ct_check_fisher_total(task->context, problem->total) || task->context->status)
        return NULL;
    return ct_poisson_new(task->context, &open, log_means ? log_means : problem->log_means);
}

/* Its bound is loose at a step with a small sum. */
void ct_offer_poisson(ct_task *task)
{
    const ct_problem *problem = task->problem;
    const int64_t *steps = problem->m < problem->n ? problem->rows : problem->cols;
    double cells = (double)problem->m * (double)problem->n, loss = 0;
    for (size_t k = 0; problem->shift && k < problem->m * problem->n; k++)
        if (problem->shift[k] && problem->upper[k])
            return;
    for (size_t j = 0; j + 1 < CT_MIN(problem->m, problem->n); j++)
        loss += 1 / sqrt((double)steps[j]);
    if (ct_has_only_zeros(problem))
        task->offer(task, (ct_offer){.take = take,
                                     .forecast = {CELL_SET_UP * cells, CT_POISSON_CELL_COST * cells,
                                                  CELL_BYTES * cells},
                                     .loss = ct_goal_loss(task, loss),
                                     .has_weights = 1,
                                     .is_apart = 1});
}

/* Chooses how to draw the hypergeometric law under bounds. */
#include <math.h>

#include "../methods/filter.h"
#include "../methods/hypergeometric.h"
#include "choose.h"
#include "pilot.h"

#define FEW_ATTEMPTS 20
#define WANTED 3      /* tables that the filter's pilot must find */
#define MOST_WORK 1e9 /* of that pilot, in nominal nanoseconds */

/* Gives the part the request's upper bounds, and returns its lower bounds or NULL. */
static const int64_t *restore_bounds(ctables_context *context, ct_arena *arena, const ct_request *request,
                                     ct_part *part)
{
    ct_problem *problem = &part->problem;
    size_t m = problem->m, n = problem->n;
    if (ct_has_plain_bounds(request)) {
        problem->cap = request->options.has_scalar_upper ? request->options.scalar_upper : 0;
        if (request->options.zero_diagonal)
            ct_find_holes(context, arena, request, part);
        return NULL;
    }
    int64_t *lower = CT_NEW(context, arena, int64_t, m * n), *upper = CT_NEW(context, arena, int64_t, m * n);
    for (size_t i = 0; upper && i < m; i++)
        for (size_t j = 0; j < n; j++) {
            lower[i * n + j] = ct_request_lower(request, part->row[i] / request->n, part->col[j]);
            upper[i * n + j] = ct_request_upper(request, part->row[i] / request->n, part->col[j]);
        }
    problem->upper = upper;
    return lower;
}

/* Fills the reduction if a pilot of at most `attempts` unbounded tables finds a few within the bounds.
 * Returns whether it did; otherwise check the context. */
static int try_filter(ctables_context *context, const ct_request *request, const ct_budget *budget,
                      double attempts, ct_assembly *assembly)
{
    ct_reduction *reduction = &assembly->reduction;
    ct_request unbounded = *request;
    unbounded.options = (ctables_options){.law = CTABLES_HYPERGEOMETRIC, .method = "auto"};
    if (!ct_reduce(context, &assembly->base.arena, &unbounded, budget, reduction) || !reduction->part_count)
        return context->status == CTABLES_OK;
    ct_part *part = reduction->parts;
    ct_method *inner = ct_hypergeometric_new(context, &part->problem);
    const int64_t *lower = restore_bounds(context, &assembly->base.arena, request, part);
    part->method = ct_filter_new(context, &part->problem, lower, inner);
    if (part->method && ct_pilot(context, &part->problem, part->method, WANTED,
                                 CT_MIN(attempts * part->method->attempt_cost, MOST_WORK)) >= WANTED)
        return 1;
    ct_reduction_clear(reduction);
    return 0;
}

/* Rejection comes first if it is cheap, and last if the envelope is refused. */
void ct_choose_bounded_fisher(ctables_context *context, const ct_request *request, const ct_budget *budget,
                              ct_assembly *assembly)
{
    if (!ct_check_feasible(context, request, budget) ||
        try_filter(context, request, budget, FEW_ATTEMPTS, assembly))
        return;
    if (context->status == CTABLES_OK)
        ct_choose_parts(context, request, budget, assembly);
    if (context->status != CTABLES_BUDGET)
        return;
    ct_reduction_clear(&assembly->reduction);
    ct_forgive(context);
    if (!try_filter(context, request, budget, INFINITY, assembly) && ct_forgive(context))
        context->status = CTABLES_BUDGET; /* with the message that it had */
}

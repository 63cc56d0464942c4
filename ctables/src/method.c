#include "method.h"

void *ct_method_new(ctables_context *context, size_t size, const char *name,
                    int (*draw)(const ct_method *, ctables_context *, void *, ct_view, uint64_t))
{
    ct_arena arena = {0};
    ct_method *method = ct_allocate(context, &arena, 1, size);
    if (method) {
        method->name = name;
        method->draw = draw;
        method->arena = arena;
    }
    return method;
}

ct_method *ct_method_finish(ctables_context *context, ct_method *method)
{
    if (context->status == CTABLES_OK)
        return method;
    ct_method_free(method);
    return NULL;
}

void ct_method_free(ct_method *method)
{
    if (method) {
        ct_arena arena = method->arena;
        ct_arena_free(&arena);
    }
}

int ct_afford(ctables_context *context, const ct_budget *budget, const char *what, double bytes)
{
    if (bytes <= budget->max_memory)
        return 1;
    return ct_fail(context, CTABLES_BUDGET,
                   "%s needs about %.3g MB for these margins, but max_memory is %.3g MB; raise max_memory, "
                   "or merge rows or columns",
                   what, bytes / 1e6, budget->max_memory / 1e6);
}

ct_problem ct_transpose(ctables_context *context, ct_arena *arena, const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    int64_t *upper = problem->upper ? CT_NEW(context, arena, int64_t, m * n) : NULL;
    const double **weights = problem->log_weights ? CT_NEW(context, arena, const double *, m * n) : NULL;
    ct_problem result = {n, m, problem->cols, problem->rows, problem->total, upper, weights};
    for (size_t i = 0; upper && i < m; i++)
        for (size_t j = 0; j < n; j++) {
            upper[j * m + i] = problem->upper[i * n + j];
            if (weights)
                weights[j * m + i] = problem->log_weights[i * n + j];
        }
    return result;
}

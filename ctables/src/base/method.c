#include "method.h"

#include <math.h>

#define MOST_ADVISED_MEMORY 16e9 /* bytes; a larger set-up would be refused for its time */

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
        if (method->release)
            method->release(method);
        ct_arena_free(&arena);
    }
}

int ct_afford(ctables_context *context, const ct_budget *budget, const char *what, double bytes)
{
    if (bytes <= budget->max_memory)
        return 1;
    ct_remedies remedies = {.kinds = CT_MERGE_LINES | (bytes <= MOST_ADVISED_MEMORY ? CT_MORE_MEMORY : 0),
                            .memory = bytes};
    return ct_refuse(context, remedies, "%s needs about %.3g MB for these margins, but max_memory is %.3g MB",
                     what, bytes / 1e6, budget->max_memory / 1e6);
}

double ct_table_cost(const ct_method *method)
{
    return method->attempt_cost * exp(CT_MIN(method->log_attempts, CT_MOST_LOG_ATTEMPTS));
}

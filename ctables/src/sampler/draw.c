/* Draws from a sampler: dense tables, sparse ones, or weights alone. */
#include <math.h>

#include "sampler.h"

/* Room for the table of each part that does not go straight onto a list. */
static const ct_view *make_spares(ctables_context *context, ct_arena *arena, const ct_reduction *reduction,
                                  int unwanted)
{
    ct_view *spares = CT_NEW(context, arena, ct_view, reduction->part_count);
    for (size_t k = 0; k < reduction->part_count; k++) {
        const ct_part *part = reduction->parts + k;
        size_t m = part->problem.m, n = part->problem.n;
        size_t entries = ct_entries_if_sparse(&part->problem, part->method);
        if (part->method->max_entries && !unwanted)
            continue;
        void *memory = CT_NEW(context, arena, char, ct_spare_size(m, n, entries));
        if (!memory)
            return NULL;
        spares[k] = ct_spare_view(memory, m, n, entries);
        spares[k].unwanted = unwanted;
    }
    return spares;
}

ctables_status ct_sampler_run(const ctables_sampler *sampler, ctables_context *context, size_t count,
                              ct_output output)
{
    const ct_assembly *whole = sampler->whole;
    size_t m = whole->m, n = whole->n;
    int trials = !output.cells && !output.starts, laid_out = output.starts && sampler->layout.ends;
    ct_arena arena = {0};
    ct_sorter sorter;
    ct_context_clear(context);
    int is_refused = !trials && *sampler->refusal && !(output.log_weights && sampler->has_weights);
    if (count && (!whole->base.draw || is_refused))
        ct_refuse(context, sampler->remedies, "%s", sampler->refusal);
    char *scratch = CT_NEW(context, &arena, char, whole->parts_scratch);
    const ct_view *spares = output.cells ? NULL : make_spares(context, &arena, &whole->reduction, trials);
    double writing_cost = output.cells ? 5 + 0.5 * (double)(m * n) : (double)(m + n);
    if (output.starts)
        output.starts[0] = 0;
    if (output.starts && !laid_out)
        ct_sorter_init(context, &arena, m, n, ct_assembly_entries(whole), &sorter);
    context->weighted = output.log_weights != NULL;
    for (size_t k = 0; k < count && ct_spend(context, writing_cost); k++) {
        context->wanted = (double)(count - k);
        int drawn = output.cells ? ct_assemble_dense(whole, context, scratch, output.cells + k * m * n, 0)
                    : laid_out   ? ct_draw_laid_out(whole, &sampler->layout, context, scratch,
                                                    output.starts + k * m, output.columns, output.values)
                                 : ct_assemble_list(whole, context, scratch, spares,
                                                  trials ? NULL : &sorter.list, trials);
        if (drawn && output.starts && !laid_out)
            ct_sorter_flush(&sorter, output.starts + k * m, output.columns, output.values);
        if (output.log_weights)
            output.log_weights[k] = drawn ? context->log_weight : -INFINITY;
    }
    context->tables += count;
    context->weighted = 0;
    context->wanted = 0;
    ct_arena_free(&context->ahead);
    ct_arena_free(&arena);
    return context->status;
}

static ctables_status checked_run(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                  ct_output output, int has_buffers)
{
    if (!context)
        return CTABLES_INVALID;
    if (!sampler || (count && !has_buffers)) {
        ct_context_clear(context);
        ct_fail(context, CTABLES_INVALID, "%s is NULL", sampler ? "the output buffer" : "the sampler");
        return context->status;
    }
    if (context->next) {
        uint64_t key[4];
        for (int k = 0; k < 4; k++)
            key[k] = context->next(context->next_state);
        ct_random_seed(&context->random, key, 0);
    }
    return ct_sampler_run(sampler, context, count, output);
}

ctables_status ctables_sampler_draw(const ctables_sampler *sampler, ctables_context *context, size_t count,
                                    int64_t *out)
{
    return checked_run(sampler, context, count, (ct_output){.cells = out}, out != NULL);
}

ctables_status ctables_sampler_draw_sparse(const ctables_sampler *sampler, ctables_context *context,
                                           size_t count, int64_t *starts, int32_t *columns, int64_t *values)
{
    ct_output output = {.starts = starts, .columns = columns, .values = values};
    int has_entries = (columns && values) || ctables_sampler_max_entries(sampler) == 0;
    return checked_run(sampler, context, count, output, starts && has_entries);
}

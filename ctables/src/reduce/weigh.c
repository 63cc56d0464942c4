#include "weigh.h"

#include <math.h>
#include <stdlib.h>

static int by_offset(const void *first, const void *second)
{
    size_t a = ((const ct_entry *)first)->at, b = ((const ct_entry *)second)->at;
    return (a > b) - (a < b);
}

/* The table less the fixed cells, with each cell that is not zero once, row by row. */
static ct_list less_fixed(ctables_context *context, ct_arena *arena, const ct_list *table,
                          const ct_list *fixed)
{
    size_t count = table->count + fixed->count;
    ct_list rest = {CT_NEW(context, arena, ct_entry, count), 0};
    if (!rest.entries)
        return rest;
    for (size_t k = 0; k < table->count; k++)
        rest.entries[k] = table->entries[k];
    for (size_t k = 0; k < fixed->count; k++)
        rest.entries[table->count + k] = (ct_entry){fixed->entries[k].at, -fixed->entries[k].value};
    qsort(rest.entries, count, sizeof *rest.entries, by_offset);
    for (size_t k = 0; k < count;) {
        ct_entry cell = {rest.entries[k].at, 0};
        for (; k < count && rest.entries[k].at == cell.at; k++)
            cell.value += rest.entries[k].value;
        rest.entries[rest.count] = cell;
        rest.count += cell.value != 0;
    }
    return rest;
}

/* Parts share no line, so a part has all that is left in its rows. `own_col` has room for n numbers. */
static void take_part(const ct_part *part, size_t n, const ct_list *rest, const size_t *row_start,
                      size_t *own_col, ct_list *own)
{
    own->count = 0;
    for (size_t j = 0; j < part->problem.n; j++)
        own_col[part->col[j]] = j;
    for (size_t i = 0; i < part->problem.m; i++)
        for (size_t k = row_start[part->row[i] / n]; k < row_start[part->row[i] / n + 1]; k++) {
            ct_entry cell = rest->entries[k];
            own->entries[own->count].at = i * part->problem.n + own_col[cell.at % n];
            own->entries[own->count].value = part->complemented ? -cell.value : cell.value;
            own->count++;
        }
}

double ct_weigh_assembly(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table)
{
    const ct_assembly *self = (const ct_assembly *)method;
    const ct_reduction *reduction = &self->reduction;
    ct_arena arena = {0};
    ct_list rest = less_fixed(context, &arena, table, &reduction->fixed);
    ct_list own = {CT_NEW(context, &arena, ct_entry, rest.count), 0};
    size_t *row_start = CT_NEW(context, &arena, size_t, self->m + 1);
    size_t *own_col = CT_NEW(context, &arena, size_t, self->n);
    char *own_scratch = scratch;
    double log_weight = 0;
    for (size_t i = 0, k = 0; own_col && i < self->m; i++) {
        while (k < rest.count && rest.entries[k].at / self->n == i)
            k++;
        row_start[i + 1] = k;
    }
    for (size_t k = 0; k < reduction->part_count && context->status == CTABLES_OK; k++) {
        const ct_method *inner = reduction->parts[k].method;
        if (inner->weigh) {
            take_part(reduction->parts + k, self->n, &rest, row_start, own_col, &own);
            log_weight += inner->weigh(inner, context, own_scratch, &own);
        } else if (inner->has_weights) {
            log_weight = NAN;
        }
        own_scratch += CT_ALIGNED(inner->scratch_size);
    }
    ct_arena_free(&arena);
    return context->status == CTABLES_OK ? log_weight : NAN;
}

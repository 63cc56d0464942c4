/* Makes the parts and the fixed cells of a reduction. */
#include <stdlib.h>

#include "reduce.h"

/* Two-row problems of more columns than this keep their order when only the linear method will see them,
 * so that it writes its output in sequence. */
#define LONG_TWO_ROW 512

static int by_value(const void *first, const void *second)
{
    const ct_entry *a = first, *b = second;
    if (a->value != b->value)
        return a->value < b->value ? -1 : 1;
    return (a->at > b->at) - (a->at < b->at);
}

int ct_afford_reduction(ctables_context *context, const ct_budget *budget, double bytes)
{
    return bytes <= CT_FREE_MEMORY || ct_afford(context, budget, "keeping track of every cell", bytes);
}

void ct_fix(ctables_context *context, ct_arena *arena, ct_reduction *reduction, size_t at, int64_t value)
{
    ct_list *fixed = &reduction->fixed;
    if (fixed->count == reduction->fixed_capacity) {
        size_t capacity = 2 * fixed->count + 8;
        ct_entry *entries = CT_NEW(context, arena, ct_entry, capacity);
        if (!entries)
            return;
        if (fixed->count)
            memcpy(entries, fixed->entries, fixed->count * sizeof *entries);
        fixed->entries = entries;
        reduction->fixed_capacity = capacity;
    }
    fixed->entries[fixed->count++] = (ct_entry){at, value};
}

void ct_make_part(ctables_context *context, ct_arena *arena, const ct_request *request, ct_entry *rows,
                  size_t m, ct_entry *cols, size_t n, ct_part *part)
{
    const char *method = request->options.method;
    int64_t *sums = CT_NEW(context, arena, int64_t, m + n), total = 0;
    size_t *offsets = CT_NEW(context, arena, size_t, m + n);
    if (context->status)
        return;
    part->is_sorted = CT_MIN(m, n) > 2 || CT_MAX(m, n) <= LONG_TWO_ROW || !ct_is_uniform(request) ||
                      (strcmp(method, "auto") && strcmp(method, "two_row_linear"));
    if (part->is_sorted) {
        qsort(rows, m, sizeof *rows, by_value);
        qsort(cols, n, sizeof *cols, by_value);
    }
    for (size_t k = 0; k < m + n; k++) {
        const ct_entry *line = k < m ? rows + k : cols + (k - m);
        sums[k] = line->value;
        offsets[k] = line->at;
        total += k < m ? line->value : 0;
    }
    part->problem = (ct_problem){.m = m, .n = n, .rows = sums, .cols = sums + m, .total = total};
    part->row = offsets;
    part->col = offsets + m;
}

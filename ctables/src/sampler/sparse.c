/* Compressed rows. A list of entries takes two counting sorts, and a pass that adds up each cell. */
#include "sparse.h"

int ct_sorter_init(ctables_context *context, ct_arena *arena, size_t m, size_t n, size_t entries,
                   ct_sorter *sorter)
{
    *sorter = (ct_sorter){.m = m, .n = n};
    sorter->list.entries = CT_NEW(context, arena, ct_entry, entries);
    sorter->by_row = CT_NEW(context, arena, ct_placed, entries);
    sorter->by_col = CT_NEW(context, arena, ct_placed, entries);
    sorter->row_ends = CT_NEW(context, arena, size_t, m + 1);
    sorter->col_ends = CT_NEW(context, arena, size_t, n + 1);
    return context->status == CTABLES_OK;
}

/* A product is several times quicker than a division, and is off by at most 1. */
CT_INLINE ct_placed locate(ct_entry entry, size_t n, double inverse)
{
    size_t row = (size_t)(int64_t)((double)(int64_t)entry.at * inverse);
    row -= row * n > entry.at;
    row += entry.at - row * n >= n;
    return (ct_placed){(int32_t)row, (int32_t)(entry.at - row * n), entry.value};
}

static void accumulate(size_t *counts, size_t length)
{
    for (size_t k = 1; k <= length; k++)
        counts[k] += counts[k - 1];
}

void ct_sorter_flush(ct_sorter *sorter, int64_t *starts, int32_t *columns, int64_t *values)
{
    size_t m = sorter->m, n = sorter->n, count = sorter->list.count;
    size_t *row_ends = sorter->row_ends, *col_ends = sorter->col_ends;
    ct_placed *by_row = sorter->by_row, *by_col = sorter->by_col;
    double inverse = 1 / (double)n;
    memset(row_ends, 0, (m + 1) * sizeof *row_ends);
    memset(col_ends, 0, (n + 1) * sizeof *col_ends);
    for (size_t k = 0; k < count; k++) {
        ct_placed entry = locate(sorter->list.entries[k], n, inverse);
        row_ends[entry.row + 1]++;
        col_ends[entry.col + 1]++;
    }
    accumulate(row_ends, m); /* each is now its line's start, and reaches its end as the line fills */
    accumulate(col_ends, n);
    for (size_t k = 0; k < count; k++) {
        ct_placed entry = locate(sorter->list.entries[k], n, inverse);
        by_col[col_ends[entry.col]++] = entry;
    }
    for (size_t k = 0; k < count; k++)
        by_row[row_ends[by_col[k].row]++] = by_col[k];

    int64_t written = starts[0];
    for (size_t i = 0, k = 0; i < m; i++) {
        while (k < row_ends[i]) {
            int32_t col = by_row[k].col;
            int64_t value = 0;
            for (; k < row_ends[i] && by_row[k].col == col; k++)
                value += by_row[k].value;
            if (value) {
                columns[written] = col;
                values[written] = value;
                written++;
            }
        }
        starts[i + 1] = written;
    }
    sorter->list.count = 0;
}

ct_row_layout ct_lay_out_rows(ctables_context *context, const ct_request *request, ct_assembly *whole)
{
    const ct_part *part = whole->reduction.parts;
    if (whole->reduction.part_count != 1 || whole->reduction.fixed.count || !part->method->fills_rows)
        return (ct_row_layout){0};
    size_t m = part->problem.m, n = part->problem.n;
    int64_t *ends = CT_NEW(context, &whole->base.arena, int64_t, CT_MAX(request->m, request->n));
    uint32_t *first = CT_NEW(context, &whole->base.arena, uint32_t, m + n);
    int32_t *column_of = CT_NEW(context, &whole->base.arena, int32_t, n);
    if (context->status)
        return (ct_row_layout){0};
    for (size_t j = 0; j < request->n; j++)
        ends[j] = (j ? ends[j - 1] : 0) + request->cols[j];
    for (size_t j = 0; j < n; j++) {
        column_of[j] = (int32_t)part->col[j];
        first[m + j] = (uint32_t)(ends[part->col[j]] - part->problem.cols[j]);
    }
    for (size_t i = 0; i < request->m; i++)
        ends[i] = (i ? ends[i - 1] : 0) + request->rows[i];
    for (size_t i = 0; i < m; i++)
        first[i] = (uint32_t)(ends[part->row[i] / request->n] - part->problem.rows[i]);
    return (ct_row_layout){ends, {first, column_of, NULL}};
}

int ct_draw_laid_out(const ct_assembly *whole, const ct_row_layout *layout, ctables_context *context,
                     char *scratch, int64_t *starts, int32_t *columns, int64_t *values)
{
    const ct_part *part = whole->reduction.parts;
    int64_t start = starts[0];
    ct_slots lines = layout->lines;
    lines.columns = columns + start;
    context->log_weight = 0;
    if (!ct_draw_part(part, context, scratch, (ct_view){.compressed = &lines}, 0))
        return 0;
    for (size_t i = 0, m = whole->m; i < m; i++)
        starts[i + 1] = start + layout->ends[i];
    for (int64_t *value = values + start, *end = value + part->problem.total; value < end; value++)
        *value = 1;
    return 1;
}

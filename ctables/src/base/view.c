#include "view.h"

static size_t header_size(size_t m, size_t n)
{
    return CT_ALIGNED(sizeof(ct_list) + (m + n) * sizeof(size_t));
}

size_t ct_spare_size(size_t m, size_t n, size_t entries)
{
    return header_size(m, n) + CT_ALIGNED(entries ? entries * sizeof(ct_entry) : m * n * sizeof(int64_t));
}

ct_view ct_spare_view(void *memory, size_t m, size_t n, size_t entries)
{
    ct_list *list = memory;
    size_t *row = (size_t *)(list + 1), *col = row + m;
    void *contents = (char *)memory + header_size(m, n);
    for (size_t i = 0; i < m; i++)
        row[i] = i * n;
    for (size_t j = 0; j < n; j++)
        col[j] = j;
    list->entries = contents;
    ct_view spare = {
        .cells = entries ? NULL : contents, .row = row, .col = col, .list = entries ? list : NULL};
    spare.in_order = !entries;
    ct_spare_clear(spare, m, n);
    return spare;
}

void ct_spare_clear(ct_view spare, size_t m, size_t n)
{
    if (spare.list)
        spare.list->count = 0;
    else
        memset(spare.cells, 0, m * n * sizeof *spare.cells);
}

void ct_spare_copy(ct_view spare, size_t m, size_t n, ct_view view)
{
    if (spare.list) {
        for (size_t k = 0; k < spare.list->count; k++) {
            ct_entry entry = spare.list->entries[k];
            ct_put(view, entry.at / n, entry.at % n, entry.value);
        }
        return;
    }
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < n; j++)
            ct_put(view, i, j, spare.cells[i * n + j]);
}

ct_view ct_dense_view(ctables_context *context, ct_arena *arena, size_t m, size_t n, int transposed,
                      const ct_list *table)
{
    size_t height = transposed ? n : m, width = transposed ? m : n;
    void *memory = CT_NEW(context, arena, char, ct_spare_size(height, width, 0));
    if (!memory)
        return (ct_view){0};
    ct_view view = ct_spare_view(memory, height, width, 0);
    for (size_t k = 0; k < table->count; k++)
        view.cells[table->entries[k].at] = table->entries[k].value;
    return ct_view_transposed(view, transposed);
}

size_t ct_tally_slots(size_t entries)
{
    size_t slots = 2;
    while (slots < 2 * entries)
        slots *= 2;
    return slots;
}

/* Where a table goes: into dense cells, or onto a list of entries. */
#ifndef CT_VIEW_H
#define CT_VIEW_H

#include "context.h"

typedef struct {
    size_t at; /* the cell's offset in a dense table */
    int64_t value;
} ct_entry;

/* Entries come in any order, and those of one cell add up. */
typedef struct {
    ct_entry *entries;
    size_t count;
} ct_list;

/* The compressed rows of a binary table, whose margins say where each line's ones go. Arrays follow the
 * problem's lines. */
typedef struct {
    const uint32_t
        *first; /* for each row and then each column: how many ones the table has in earlier ones */
    const int32_t *column_of;
    int32_t *columns;
} ct_slots;

/* Cell (i, j) has the offset row[i] + col[j]. Swapping row and col transposes the table. */
typedef struct {
    int64_t *cells;
    const size_t *row, *col;
    ct_list *list;              /* in place of `cells`; only for a method that has max_entries */
    const ct_slots *compressed; /* likewise; only for one that fills rows */
    int unwanted;               /* whether the table will be thrown away, so that a method may leave it out */
    int in_order;               /* whether `cells` are this table alone, in row-major order */
} ct_view;

CT_INLINE ct_view ct_view_transposed(ct_view view, int transposed)
{
    ct_view swapped = view;
    swapped.row = view.col;
    swapped.col = view.row;
    swapped.in_order = 0;
    return transposed ? swapped : view;
}

/* Adds to cell (i, j). A value of 0 makes no entry. */
CT_INLINE void ct_put(ct_view view, size_t i, size_t j, int64_t value)
{
    size_t at = view.row[i] + view.col[j];
    if (!view.list)
        view.cells[at] += value;
    else if (value)
        view.list->entries[view.list->count++] = (ct_entry){at, value};
}

/* A table of one's own, in row-major order: a list if `entries` is not 0, or else dense. It lies in
 * `memory`, which has ct_spare_size bytes, and starts empty. */
size_t ct_spare_size(size_t m, size_t n, size_t entries);
ct_view ct_spare_view(void *memory, size_t m, size_t n, size_t entries);
void ct_spare_clear(ct_view spare, size_t m, size_t n);
void ct_spare_copy(ct_view spare, size_t m, size_t n, ct_view view);

/* An m by n view of a table that is given as to a method's `weigh`, or as its transpose. No cells if memory
 * runs out. */
ct_view ct_dense_view(ctables_context *context, ct_arena *arena, size_t m, size_t n, int transposed,
                      const ct_list *table);

/* The sums of the cells of a list, by hashing. `slots` is a power of two, and at least twice the entries. */
typedef struct {
    ct_entry *cells;
    size_t slots;
} ct_tally;

size_t ct_tally_slots(size_t entries);

CT_INLINE void ct_tally_clear(ct_tally tally) { memset(tally.cells, 0, tally.slots * sizeof *tally.cells); }

/* Adds a positive value to a cell, and returns the cell. */
CT_INLINE int64_t ct_tally_add(ct_tally tally, size_t at, int64_t value)
{
    size_t slot = (size_t)ct_mix(at) & (tally.slots - 1);
    while (tally.cells[slot].value && tally.cells[slot].at != at)
        slot = (slot + 1) & (tally.slots - 1);
    tally.cells[slot].at = at;
    tally.cells[slot].value += value;
    return tally.cells[slot].value;
}

#endif

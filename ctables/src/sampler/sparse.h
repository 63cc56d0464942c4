/* Sparse output. */
#ifndef CT_SPARSE_H
#define CT_SPARSE_H

#include "../reduce/assemble.h"

typedef struct {
    int32_t row, col;
    int64_t value;
} ct_placed;

typedef struct {
    size_t m, n;
    ct_list list;
    ct_placed *by_col, *by_row;
    size_t *row_ends, *col_ends;
} ct_sorter;

int ct_sorter_init(ctables_context *context, ct_arena *arena, size_t m, size_t n, size_t entries,
                   ct_sorter *sorter);

/* Writes the listed table's non-zero cells from starts[0] on, sets starts[1 .. m], and empties the list. */
void ct_sorter_flush(ct_sorter *sorter, int64_t *starts, int32_t *columns, int64_t *values);

/* A binary table that is one part needs no list: its margins lay out its rows. */
typedef struct {
    const int64_t *ends; /* of each row; NULL for any other table */
    ct_slots lines;
} ct_row_layout;

ct_row_layout ct_lay_out_rows(ctables_context *context, const ct_request *request, ct_assembly *whole);

/* Draws such a table, and writes it as ct_sorter_flush does. Returns 0 if the call must end. */
int ct_draw_laid_out(const ct_assembly *whole, const ct_row_layout *layout, ctables_context *context,
                     char *scratch, int64_t *starts, int32_t *columns, int64_t *values);

#endif

/* Turns an accepted path into a table. The rows of a state are alike, so those that move are a uniform choice
 * among them. Each state keeps its rows on a shelf, in no order. */
#include "binary_tables.h"

#define HALVES 256
#define SPREAD 8 /* states that are written at once */

#define ONE_COST 3.0 /* nominal nanoseconds to place a 1 */

void ct_picker_carve(ct_picker *picker, const ct_binary *self, ct_carver *carver)
{
    picker->shelved = CT_CARVE(carver, uint32_t, self->shelf[self->states]);
    picker->filled = CT_CARVE(carver, uint32_t, self->states);
    picker->cursor = CT_CARVE(carver, uint32_t, self->m + self->n);
    picker->label = CT_CARVE(carver, uint32_t, self->m);
    picker->offset = CT_CARVE(carver, size_t, self->m);
    picker->seen = CT_CARVE(carver, uint32_t, self->m);
    picker->states = CT_CARVE(carver, uint32_t, self->m + SPREAD);
}

CT_INLINE void shelve(const ct_binary *self, const ct_picker *picker, uint32_t state, uint32_t row)
{
    picker->shelved[self->shelf[state] + picker->filled[state]++] = row;
}

/* Random numbers of 32 bits, made many at a time. */
typedef struct {
    ct_streams streams;
    uint32_t halves[HALVES];
} dice;

/* Uniform on 0 .. bound - 1, by Lemire's method. */
CT_INLINE uint32_t roll(dice *self, size_t *unused, uint32_t bound)
{
    for (;;) {
        if (CT_UNLIKELY(*unused == 0)) {
            ct_fill_slots(&self->streams, self->halves, sizeof self->halves / 32);
            *unused = HALVES;
        }
        uint64_t product = (uint64_t)self->halves[--*unused] * bound;
        if (!CT_UNLIKELY((uint32_t)product < bound) || (uint32_t)product >= (0 - bound) % bound)
            return (uint32_t)(product >> 32);
    }
}

/* Takes a uniform row off a shelf. */
CT_INLINE uint32_t take(const ct_binary *self, const ct_picker *picker, dice *random, size_t *unused,
                        uint32_t state)
{
    uint32_t *rows = picker->shelved + self->shelf[state], last = --picker->filled[state];
    uint32_t at = roll(random, unused, last + 1), row = rows[at];
    rows[at] = rows[last];
    return row;
}

/* Lists each row once for each unit that it has left. Returns how many those are. */
static size_t list_units(const ct_binary *self, const ct_picker *picker, const ct_crowd *crowd,
                         const ct_path *path, uint32_t *units)
{
    size_t count = 0;
    for (size_t e = 0; e < self->singles; e++)
        for (uint32_t copy = 0; copy < self->left[crowd->state[e]]; copy++)
            units[count++] = path->row[e];
    for (size_t e = self->apart; e < crowd->groups; e++)
        for (uint32_t state = crowd->state[e], copy = 0; copy < self->left[state]; copy++) {
            memcpy(units + count, picker->shelved + self->shelf[state], crowd->count[e] * sizeof *units);
            count += crowd->count[e];
        }
    return count;
}

/* Deals `rest` units to the closing columns. Fails if a cell gets two, or a hole one. */
CT_INLINE int pair(const ct_binary *self, const ct_picker *picker, dice *random, uint32_t *ones, size_t rest)
{
    size_t unused = 0;
    int valid = 1;
    memset(picker->seen, 0xff, self->m * sizeof *picker->seen);
    for (size_t j = self->steps; j < self->n && valid; j++) {
        const ct_binary_step *step = self->step + j;
        for (const uint32_t *end = ones + step->sum; ones < end; ones++) {
            uint32_t at = roll(random, &unused, (uint32_t)rest--);
            uint32_t row = ones[at];
            ones[at] = *ones;
            *ones = row;
            valid &= (picker->seen[row] != j) & (row != step->hole);
            picker->seen[row] = (uint32_t)j;
        }
    }
    return valid;
}

/* A step's moves come by rising state and lead downwards, so no row is picked twice in it. */
CT_INLINE void pick_pooled(const ct_binary *restrict self, const ct_picker *restrict picker,
                           dice *restrict random, const ct_path *restrict path)
{
    size_t unused = 0;
    const ct_move *move = path->moves;
    uint32_t *ones = path->ones;
    memset(picker->filled, 0, self->states * sizeof *picker->filled);
    for (size_t e = self->apart, placed = self->singles; e < self->first_groups;
         placed += self->group_count[e++]) {
        uint32_t state = self->group_state[e];
        picker->filled[state] = self->group_count[e];
        memcpy(picker->shelved + self->shelf[state], self->by_group + placed,
               self->group_count[e] * sizeof *ones);
    }
    for (size_t j = 0; j < self->steps; j++) {
        const ct_binary_step *step = self->step + j;
        int has_owner = step->hole != CT_NO_ROW && step->waiting.first == CT_NO_ROW;
        uint32_t owner_state = path->owner[j], sum = step->sum;
        uint32_t *state = picker->states;
        if (has_owner)
            path->owner[j] = take(self, picker, random, &unused, owner_state);
        for (uint32_t k = path->known[j]; k < sum; k += move++->count) { /* one loop is easier to predict */
            uint32_t done = 0;
            do
                CT_LANES(l, SPREAD)
                    (state + k + done)[l] = move->state;
            while ((done += SPREAD) < move->count);
        }
        for (size_t k = path->known[j]; k < sum; k++) {
            uint32_t from = state[k], row = take(self, picker, random, &unused, from);
            shelve(self, picker, from - 1, row);
            ones[k] = row;
        }
        if (has_owner)
            shelve(self, picker, step->waiting.done_head + self->left[owner_state], path->owner[j]);
        ones += sum;
    }
}

CT_KERNEL(int, pick_rows,
          (const ct_binary *self, ctables_context *context, const ct_picker *picker, const ct_crowd *crowd,
           const ct_path *path),
          (self, context, picker, crowd, path))
{
    uint32_t *closing = path->ones;
    int valid = 1;
    dice random;
    ct_streams_seed(&random.streams, &context->random);
    context->random.bits += 32 * self->total;
    if (self->singles < self->m)
        pick_pooled(self, picker, &random, path);
    for (uint32_t i = 0; i < self->m; i++)
        picker->label[i] = i;
    for (size_t j = 0; j < self->steps; closing += self->step[j++].sum) {
        const ct_binary_step *step = self->step + j;
        if (step->hole != CT_NO_ROW)
            picker->label[path->owner[j]] = step->hole;
        for (size_t k = 0; step->unguarded != CT_NO_ROW && k < step->sum; k++)
            valid &= closing[k] != step->unguarded;
    }
    return ct_spend(context, ONE_COST * (double)self->total) && valid &&
           (self->steps == self->n ||
            pair(self, picker, &random, closing, list_units(self, picker, crowd, path, closing)));
}

int ct_pick_rows(const ct_binary *self, ctables_context *context, const ct_picker *picker,
                 const ct_crowd *crowd, const ct_path *path)
{
    return pick_rows(self, context, picker, crowd, path);
}

/* Two counting sorts whose counts are known: by the table's columns, into the room of the moves, and then by
 * its rows. */
static void compress(const ct_binary *self, const ct_picker *picker, const ct_path *path, const ct_slots *to)
{
    size_t rows = self->transposed ? self->n : self->m;
    uint32_t *restrict by_row = picker->cursor, *restrict by_col = by_row + rows;
    const uint32_t *restrict ones = path->ones, *restrict label = picker->label;
    const int32_t *restrict column_of = to->column_of;
    ct_move *restrict sorted = path->moves; /* a row of the problem, and a column of the table */
    memcpy(by_row, to->first, (self->m + self->n) * sizeof *by_row);
    for (const ct_binary_step *step = self->step; step < self->step + self->n; ones += step++->sum) {
        uint32_t line = step->column, sum = step->sum;
        for (uint32_t k = 0; self->transposed && k < sum; k++)
            sorted[by_col[label[ones[k]]]++] = (ct_move){line, (uint32_t)column_of[label[ones[k]]]};
        for (size_t k = 0; !self->transposed && k < sum; k++)
            sorted[by_col[line] + k] = (ct_move){label[ones[k]], (uint32_t)column_of[line]};
    }
    int32_t *restrict columns = to->columns;
    for (size_t k = 0, total = self->total; k < total; k++)
        columns[by_row[sorted[k].state]++] = (int32_t)sorted[k].count;
}

void ct_write_rows(const ct_binary *self, const ct_picker *picker, const ct_path *path, ct_view view)
{
    const uint32_t *ones = path->ones;
    if (view.compressed) {
        compress(self, picker, path, view.compressed);
        return;
    }
    view = ct_view_transposed(view, self->transposed);
    for (size_t i = 0; i < self->m; i++)
        picker->offset[i] = view.row[picker->label[i]];
    const size_t *offset = picker->offset;
    for (const ct_binary_step *step = self->step; step < self->step + self->n; ones += step++->sum) {
        size_t column = view.col[step->column], sum = step->sum;
        if (view.list) {
            ct_entry *entries = view.list->entries + view.list->count;
            for (size_t k = 0; k < sum; k++)
                entries[k] = (ct_entry){offset[ones[k]] + column, 1};
            view.list->count += sum;
        } else
            for (size_t k = 0; k < sum; k++)
                view.cells[offset[ones[k]] + column] = 1;
    }
}

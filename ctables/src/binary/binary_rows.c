/* Turns an accepted path into a table. The rows of a state are alike, so those that move are a uniform choice
 * among them. Each state keeps its rows on a shelf, in no order. */
#include "binary_tables.h"

#define ONE_COST 5.0 /* nominal nanoseconds to place a 1 */

void ct_picker_carve(ct_picker *picker, const ct_binary *self, ct_carver *carver)
{
    picker->shelved = CT_CARVE(carver, uint32_t, self->shelf[self->states]);
    picker->filled = CT_CARVE(carver, uint32_t, self->states);

    picker->target = CT_CARVE(carver, uint32_t, self->m);
    picker->label = CT_CARVE(carver, uint32_t, self->m);
    picker->offset = CT_CARVE(carver, size_t, self->m);
    picker->seen = CT_CARVE(carver, uint32_t, self->m);
}

CT_INLINE void shelve(const ct_binary *self, const ct_picker *picker, uint32_t state, uint32_t row)
{
    picker->shelved[self->shelf[state] + picker->filled[state]++] = row;
}

/* Takes a uniform choice of `count` rows off a shelf. */
CT_INLINE void take(const ct_binary *self, const ct_picker *picker, ct_random *random, ct_move move,
                    uint32_t *taken, uint32_t *target)
{
    uint32_t *rows = picker->shelved + self->shelf[move.state], filled = picker->filled[move.state];
    for (uint32_t k = 0; k < move.count; k++) {
        uint64_t at = ct_below(random, filled--);
        taken[k] = rows[at];
        target[k] = move.state - 1;
        rows[at] = rows[filled];
    }
    picker->filled[move.state] = filled;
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
static int pair(const ct_binary *self, const ct_picker *picker, ct_random *source, uint32_t *ones,
                size_t rest)
{
    ct_random random = *source;
    int valid = 1;
    memset(picker->seen, 0xff, self->m * sizeof *picker->seen);
    for (size_t j = self->steps; j < self->n && valid; j++) {
        const ct_binary_step *step = self->step + j;
        for (const uint32_t *end = ones + step->sum; ones < end; ones++) {
            uint64_t at = ct_below(&random, rest--);
            uint32_t row = ones[at];
            ones[at] = *ones;
            *ones = row;
            valid &= (picker->seen[row] != j) & (row != step->hole);
            picker->seen[row] = (uint32_t)j;
        }
    }
    *source = random;
    return valid;
}

static void pick_pooled(const ct_binary *self, const ct_picker *picker, ct_random *source,
                        const ct_path *path)
{
    ct_random random = *source;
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
        if (has_owner)
            take(self, picker, &random, (ct_move){owner_state, 1}, path->owner + j, picker->target);
        for (uint32_t k = path->known[j]; k < sum; k += move++->count)
            take(self, picker, &random, *move, ones + k, picker->target + k);
        for (uint32_t k = path->known[j]; k < sum; k++)
            shelve(self, picker, picker->target[k], ones[k]);
        if (has_owner)
            shelve(self, picker, step->waiting.done_head + self->left[owner_state], path->owner[j]);
        ones += sum;
    }
    *source = random;
}

int ct_pick_rows(const ct_binary *self, ctables_context *context, const ct_picker *picker,
                 const ct_crowd *crowd, const ct_path *path)
{
    uint32_t *closing = path->ones;
    if (self->singles < self->m)
        pick_pooled(self, picker, &context->random, path);
    for (uint32_t i = 0; i < self->m; i++)
        picker->label[i] = i;
    for (size_t j = 0; j < self->steps; closing += self->step[j++].sum)
        if (self->step[j].hole != CT_NO_ROW)
            picker->label[path->owner[j]] = self->step[j].hole;
    return ct_spend(context, ONE_COST * (double)self->total) &&
           (self->steps == self->n ||
            pair(self, picker, &context->random, closing, list_units(self, picker, crowd, path, closing)));
}

void ct_write_rows(const ct_binary *self, const ct_picker *picker, const uint32_t *ones, ct_view view)
{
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

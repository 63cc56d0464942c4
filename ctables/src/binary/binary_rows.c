/* Turns an accepted path into a table. The rows of a state are alike, so those that move are a uniform choice
 * among them. Each state keeps its rows on a shelf, in no order. */
#include "binary_tables.h"

#define ONE_COST 6.0 /* nominal nanoseconds to place a 1 */

void ct_picker_carve(ct_picker *picker, const ct_binary *self, ct_carver *carver)
{
    picker->shelved = CT_CARVE(carver, uint32_t, self->shelf[self->states]);
    picker->filled = CT_CARVE(carver, uint32_t, self->states);
    picker->ones = CT_CARVE(carver, uint32_t, self->total);
    picker->target = CT_CARVE(carver, uint32_t, self->m);
    picker->label = CT_CARVE(carver, uint32_t, self->m);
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

/* Deals what the rows have left to the closing columns. Fails if a cell gets two, or a hole one. */
static int pair(const ct_binary *self, const ct_picker *picker, ct_random *source, uint32_t *ones)
{
    ct_random random = *source;
    size_t rest = 0;
    int valid = 1;
    for (size_t state = 0; state < self->states; state++)
        for (uint32_t copy = 0; picker->filled[state] && copy < self->left[state]; copy++) {
            memcpy(ones + rest, picker->shelved + self->shelf[state], picker->filled[state] * sizeof *ones);
            rest += picker->filled[state];
        }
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

int ct_pick_rows(const ct_binary *self, ctables_context *context, const ct_picker *picker, ct_path path)
{
    ct_random random = context->random;
    const ct_move *move = path.moves;
    uint32_t *ones = picker->ones;
    memset(picker->filled, 0, self->states * sizeof *picker->filled);
    for (uint32_t i = 0; i < self->m; i++) {
        shelve(self, picker, self->first_state[i], i);
        picker->label[i] = i;
    }
    for (size_t j = 0; j < self->steps; j++) {
        const ct_binary_step *step = self->step + j;
        uint32_t owner = CT_NO_ROW;
        if (step->hole != CT_NO_ROW) {
            take(self, picker, &random, (ct_move){path.owner_state[j], 1}, &owner, picker->target);
            picker->label[owner] = step->hole;
        }
        for (uint32_t k = 0; k < step->sum; k += move++->count)
            take(self, picker, &random, *move, ones + k, picker->target + k);
        for (uint32_t k = 0; k < step->sum; k++)
            shelve(self, picker, picker->target[k], ones[k]);
        if (owner != CT_NO_ROW)
            shelve(self, picker, step->waiting.done_head + self->left[path.owner_state[j]], owner);
        ones += step->sum;
    }
    context->random = random;
    return ct_spend(context, ONE_COST * (double)self->total + 2 * (double)self->m) &&
           (self->steps == self->n || pair(self, picker, &context->random, ones));
}

void ct_write_rows(const ct_binary *self, const ct_picker *picker, ct_view view)
{
    const uint32_t *ones = picker->ones;
    view = ct_view_transposed(view, self->transposed);
    for (const ct_binary_step *step = self->step; step < self->step + self->n; step++)
        for (const uint32_t *end = ones + step->sum; ones < end; ones++)
            ct_put(view, picker->label[*ones], step->column, 1);
}

/* Walks the steps along a given table and draws nothing, to find its importance weight. */
#include "steps.h"

int ct_start_replay(ct_replay *self, const ct_envelope *envelope, ctables_context *context,
                    const int64_t *rows)
{
    const ct_pool *pool = &envelope->pool;
    *self = (ct_replay){.envelope = envelope, .walk = {.context = context, .pool = pool}};
    self->walk.left = CT_NEW(context, &self->arena, uint32_t, envelope->m - pool->rows);
    self->walk.counts = CT_NEW(context, &self->arena, uint32_t, pool->states);
    self->walk.scratch = CT_NEW(context, &self->arena, char, envelope->step_scratch);
    self->state_of = CT_NEW(context, &self->arena, uint32_t, pool->rows);
    for (size_t i = 0; i < envelope->m && context->status == CTABLES_OK; i++)
        if (i < pool->rows)
            self->walk.counts[self->state_of[i] = pool->start[i]]++;
        else
            self->walk.left[i - pool->rows] = (uint32_t)rows[i];
    return context->status == CTABLES_OK;
}

void ct_replay_cell(ct_replay *self, size_t i, int64_t value)
{
    if (i >= self->walk.pool->rows) {
        self->walk.left[i - self->walk.pool->rows] -= (uint32_t)value;
        return;
    }
    self->walk.counts[self->state_of[i]]--;
    self->walk.counts[self->state_of[i] -= (uint32_t)value]++;
}

double ct_envelope_weigh_at(const ct_method *method, ctables_context *context, const int64_t *rows,
                            const int64_t *cols, const ct_list *table)
{
    const ct_envelope *self = (const ct_envelope *)method;
    size_t width = self->transposed ? self->m : self->n;
    double log_weight = 0;
    ct_replay replay;
    ct_start_replay(&replay, self, context, rows);
    /* Each column's entries are chained, by numbers that are one more than a place in the list, or 0. */
    size_t *last = CT_NEW(context, &replay.arena, size_t, self->n),
           *before = CT_NEW(context, &replay.arena, size_t, table->count);
    for (size_t k = 0; before && k < table->count; k++) {
        size_t at = table->entries[k].at, j = self->transposed ? at / width : at % width;
        before[k] = last[j];
        last[j] = k + 1;
    }
    for (const ct_step *step = self->steps; step + 1 < self->steps + self->n && ct_spend(context, step->cost);
         step++) {
        log_weight += log(step->is_unit ? CT_MIN(ct_unit_weight(step, &replay.walk), 1)
                                        : ct_spectral_weight(step, &replay.walk, cols[step->column]));
        size_t beside_hole = step->hole < self->pool.rows ? replay.state_of[step->hole] : SIZE_MAX;
        double present = beside_hole == SIZE_MAX ? 1 : replay.walk.counts[beside_hole], staying = present;
        for (size_t k = last[step->column]; k > 0; k = before[k - 1]) {
            ct_entry cell = table->entries[k - 1];
            size_t i = self->transposed ? cell.at % width : cell.at / width;
            staying -= i < self->pool.rows && replay.state_of[i] == beside_hole;
            ct_replay_cell(&replay, i, cell.value);
        }
        log_weight += log(staying / present);
    }
    ct_arena_free(&replay.arena);
    return isfinite(log_weight) ? log_weight : 0;
}

double ct_envelope_weigh(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table)
{
    const ct_envelope *self = (const ct_envelope *)method;
    (void)scratch;
    return ct_envelope_weigh_at(method, context, self->rows, self->cols, table);
}

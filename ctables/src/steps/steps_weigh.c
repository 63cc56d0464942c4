/* Walks the steps along a given table and draws nothing, to find its importance weight. */
#include <math.h>

#include "steps.h"

int ct_start_replay(ct_replay *self, const ct_envelope *envelope, ctables_context *context)
{
    size_t singles = envelope->m - envelope->pool.rows;
    *self = (ct_replay){.envelope = envelope};
    self->walk = (ct_walk){.context = context, .pool = &envelope->pool};
    self->walk.left = CT_NEW(context, &self->arena, uint32_t, singles);
    self->walk.counts = CT_NEW(context, &self->arena, uint32_t, envelope->pool.states);
    self->walk.scratch = CT_NEW(context, &self->arena, char, envelope->step_scratch);
    self->taken = CT_NEW(context, &self->arena, uint32_t, envelope->m);
    return context->status == CTABLES_OK;
}

void ct_stand(ct_replay *self, const int64_t *rows)
{
    const ct_pool *pool = &self->envelope->pool;
    memset(self->walk.counts, 0, pool->states * sizeof *self->walk.counts);
    for (size_t i = 0; i < pool->rows; i++)
        self->walk.counts[pool->start[i] - self->taken[i]]++;
    for (size_t i = pool->rows; i < self->envelope->m; i++)
        self->walk.left[i - pool->rows] = (uint32_t)rows[i] - self->taken[i];
}

double ct_envelope_weigh_cells(const ct_method *method, ctables_context *context, const int64_t *rows,
                               const int64_t *cols, ct_view view)
{
    const ct_envelope *envelope = (const ct_envelope *)method;
    double log_weight = 0;
    ct_replay self;
    ct_start_replay(&self, envelope, context);
    for (size_t j = 0; j + 1 < envelope->n && ct_spend(context, envelope->steps[j].cost); j++) {
        const ct_step *step = envelope->steps + j;
        ct_stand(&self, rows);
        log_weight += log(step->is_unit ? CT_MIN(ct_unit_weight(step, &self.walk), 1)
                                        : ct_spectral_weight(step, &self.walk, cols[step->column]));
        for (size_t i = 0; i < envelope->m; i++)
            self.taken[i] += (uint32_t)view.cells[view.row[i] + view.col[step->column]];
    }
    ct_arena_free(&self.arena);
    return isfinite(log_weight) ? log_weight : 0;
}

double ct_envelope_weigh(const ct_method *method, ctables_context *context, void *scratch,
                         const ct_list *table)
{
    const ct_envelope *self = (const ct_envelope *)method;
    ct_arena arena = {0};
    ct_view view = ct_dense_view(context, &arena, self->m, self->n, self->transposed, table);
    double log_weight =
        view.cells ? ct_envelope_weigh_cells(method, context, self->rows, self->cols, view) : NAN;
    (void)scratch;
    ct_arena_free(&arena);
    return log_weight;
}

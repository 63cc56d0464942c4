/* Walks the steps along a given table and draws nothing: for its importance weight, and for tests. */
#include <math.h>

#include "envelope_tables.h"
#include "poisson.h"

typedef struct {
    const ct_envelope *envelope;
    ct_walk walk;
    uint32_t *taken; /* by each row so far */
    ct_arena arena;
} replay;

static int start(replay *self, const ct_envelope *envelope, ctables_context *context)
{
    size_t singles = envelope->m - envelope->pool.rows;
    *self = (replay){.envelope = envelope};
    self->walk = (ct_walk){.context = context, .pool = &envelope->pool};
    self->walk.left = CT_NEW(context, &self->arena, uint32_t, singles);
    self->walk.counts = CT_NEW(context, &self->arena, uint32_t, envelope->pool.states);
    self->walk.scratch = CT_NEW(context, &self->arena, char, envelope->step_scratch);
    self->taken = CT_NEW(context, &self->arena, uint32_t, envelope->m);
    return context->status == CTABLES_OK;
}

static size_t pool_state_of(const replay *self, size_t i)
{
    return self->envelope->pool.start[i] - self->taken[i];
}

/* Brings the walk up to date with `taken`. */
static void stand(replay *self, const int64_t *rows)
{
    const ct_pool *pool = &self->envelope->pool;
    memset(self->walk.counts, 0, pool->states * sizeof *self->walk.counts);
    for (size_t i = 0; i < pool->rows; i++)
        self->walk.counts[pool_state_of(self, i)]++;
    for (size_t i = pool->rows; i < self->envelope->m; i++)
        self->walk.left[i - pool->rows] = (uint32_t)rows[i] - self->taken[i];
}

double ct_envelope_weigh_cells(const ct_method *method, ctables_context *context, const int64_t *rows,
                               const int64_t *cols, ct_view view)
{
    const ct_envelope *envelope = (const ct_envelope *)method;
    double log_weight = 0;
    replay self;
    start(&self, envelope, context);
    for (size_t j = 0; j + 1 < envelope->n && ct_spend(context, envelope->steps[j].cost); j++) {
        const ct_step *step = envelope->steps + j;
        stand(&self, rows);
        log_weight += log(step->is_unit ? CT_MIN(ct_unit_weight(step, &self.walk), 1)
                                        : ct_spectral_weight(step, &self.walk, cols[step->column]));
        for (size_t i = 0; i < envelope->m; i++)
            self.taken[i] += (uint32_t)view.cells[view.row[i] + view.col[step->column]];
    }
    ct_arena_free(&self.arena);
    return isfinite(log_weight) ? log_weight : 0;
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

/* The law of a pooled cell, as its gates give it. */
static void probe_gates(const ct_step *step, size_t k, const ct_pool_state *states, size_t width, double *law)
{
    const ct_pool_state *state = states + k;
    double at_least = 1;
    for (size_t x = 0; x <= state->s && x < width; x++) {
        double hazard = x ? step->gates[state->first_gate + x].hazard : step->hazards[k];
        law[x] = at_least * exp(-hazard);
        at_least *= step->gates[state->first_gate + x].chance;
    }
}

size_t ct_envelope_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                         double *chances, int64_t *periods, int64_t *values, double *laws)
{
    const ct_envelope *envelope = (const ct_envelope *)method;
    if (method->draw == ct_poisson_draw)
        return ct_poisson_probe(method, context, view, width, chances, periods, values, laws);
    if (method->draw != ct_envelope_draw)
        return 0;
    size_t m = envelope->m, pooled = envelope->pool.rows;
    replay self;
    start(&self, envelope, context);
    double *pool_odds = CT_NEW(context, &self.arena, double, envelope->pool.states);
    view = ct_view_transposed(view, envelope->transposed);
    for (size_t j = 0; j + 1 < envelope->n && context->status == CTABLES_OK; j++) {
        const ct_step *step = envelope->steps + j;
        double *law = laws + j * m * width;
        stand(&self, envelope->rows);
        periods[j] = step->is_unit ? 0 : step->period;
        chances[j] = step->is_unit ? ct_unit_probe(step, &self.walk, width, law + pooled * width, pool_odds)
                                   : ct_spectral_probe(step, &self.walk, width, law + pooled * width);
        for (size_t i = 0; i < pooled; i++) {
            law[i * width] = 1;
            if (step->is_unit)
                law[i * width + 1] = pool_odds[pool_state_of(&self, i)];
            else
                probe_gates(step, pool_state_of(&self, i), envelope->pool.state, width, law + i * width);
        }
        for (size_t i = 0; i < m; i++) {
            values[j * m + i] = view.cells[view.row[i] + view.col[step->column]];
            self.taken[i] += (uint32_t)values[j * m + i];
        }
    }
    ct_arena_free(&self.arena);
    return m;
}

/* The envelope's attempts: one step after another, until one rejects. */
#include <math.h>

#include "../base/vector_math.h"
#include "carve.h"
#include "envelope_tables.h"

typedef struct {
    ct_log_uniforms *logs;
    size_t stride;
    uint32_t *left; /* before each step, `stride` apart */
    uint32_t *counts;
    ct_pool_move *moves; /* of all steps */
    size_t *move_counts; /* by step */
    ct_roster roster;
    void *step_scratch;
    size_t bytes;
} workspace;

CT_INLINE workspace lay_out(const ct_envelope *self, void *scratch)
{
    const ct_pool *pool = &self->pool;
    ct_carver carver = {scratch, 0};
    workspace work;
    work.logs = CT_CARVE(&carver, ct_log_uniforms, 1);
    work.stride = self->m - pool->rows + CT_EXTRA_ROWS;
    work.left = CT_CARVE(&carver, uint32_t, self->n * work.stride);
    work.counts = CT_CARVE(&carver, uint32_t, pool->states);
    work.moves = CT_CARVE(&carver, ct_pool_move, pool->total + 1);
    work.move_counts = CT_CARVE(&carver, size_t, self->n);
    work.roster.counts = CT_CARVE(&carver, uint32_t, pool->states);
    work.roster.places = CT_CARVE(&carver, uint32_t, pool->places);
    work.step_scratch = ct_carve(&carver, self->step_scratch);
    work.bytes = carver.used;
    return work;
}

size_t ct_envelope_scratch(const ct_envelope *envelope) { return lay_out(envelope, NULL).bytes; }

CT_DISPATCH static void refill(ct_log_uniforms *restrict logs, ct_random *restrict random)
{
    uint64_t words[CT_LOG_BATCH];
    for (int k = 0; !logs->seeded && k < 4 * CT_LOG_LANES; k++)
        logs->state[k % 4][k / 4] = ct_mix(ct_take(random, 0));
    for (int k = 0; k < CT_LOG_BATCH; k += CT_LOG_LANES)
        CT_LANES(l, CT_LOG_LANES)
            words[k + l] =
                ct_advance(logs->state[0] + l, logs->state[1] + l, logs->state[2] + l, logs->state[3] + l);
    for (int k = 0; k < CT_LOG_BATCH; k++)
        logs->values[k] = ct_log(2 - ct_from_bits(0x3ff0000000000000u | words[k] >> 12));
    logs->seeded = 1;
    logs->unused = CT_LOG_BATCH;
}

void ct_refill_logs(ct_log_uniforms *logs, ct_random *random) { refill(logs, random); }

int ct_envelope_broken(ctables_context *context, double chance)
{
    return ct_fail(context, CTABLES_INTERNAL,
                   "the envelope method met an acceptance probability of %.12g; please report these margins",
                   chance);
}

static int take_steps(const ct_envelope *self, ctables_context *context, const workspace *work,
                      const int64_t *rows, const int64_t *cols)
{
    const ct_pool *pool = &self->pool;
    ct_walk walk = {.context = context,
                    .pool = pool,
                    .singles = self->m - pool->rows,
                    .left = work->left,
                    .counts = work->counts,
                    .moves = work->moves,
                    .logs = work->logs,
                    .scratch = work->step_scratch};
    for (size_t i = 0; i < walk.singles; i++)
        walk.left[i] = (uint32_t)rows[pool->rows + i];
    for (size_t k = 0; k < pool->states; k++)
        walk.counts[k] = pool->state[k].initial;
    for (size_t j = 0; j + 1 < self->n; j++) {
        const ct_step *step = self->steps + j;
        memcpy(walk.left + work->stride, walk.left, walk.singles * sizeof *walk.left);
        walk.left += work->stride;
        walk.move_count = 0;
        if (!ct_spend(context, step->cost) ||
            !(step->spectral ? ct_spectral_step(step, &walk, cols[step->column])
                             : ct_convolved_step(step, &walk)))
            return 0;
        for (const ct_pool_move *move = walk.moves; move < walk.moves + walk.move_count; move++) {
            walk.counts[move->state] -= move->rows;
            walk.counts[move->state - move->x] += move->rows;
        }
        work->move_counts[j] = walk.move_count;
        walk.moves += walk.move_count;
    }
    size_t hole = self->steps[self->n - 1].hole;
    return hole == CT_NO_HOLE || walk.left[hole] == 0;
}

/* The cell of single row i at step j. */
CT_INLINE void put_single(const ct_envelope *self, const workspace *work, ct_view view, size_t i, size_t j)
{
    const uint32_t *before = work->left + j * work->stride + i;
    ct_put(view, self->pool.rows + i, self->steps[j].column,
           *before - (j + 1 < self->n ? before[work->stride] : 0));
}

/* In the order of the view's memory. */
static void write_singles(const ct_envelope *self, const workspace *work, ct_view view)
{
    size_t singles = self->m - self->pool.rows;
    if (CT_MAX(view.row[0], view.row[1]) > CT_MAX(view.col[0], view.col[1]))
        for (size_t i = 0; i < singles; i++)
            for (size_t j = 0; j < self->n; j++)
                put_single(self, work, view, i, j);
    else
        for (size_t j = 0; j < self->n; j++)
            for (size_t i = 0; i < singles; i++)
                put_single(self, work, view, i, j);
}

static void write_pool(const ct_envelope *self, ctables_context *context, const workspace *work, ct_view view)
{
    const ct_pool_move *moves = work->moves;
    ct_start_roster(&self->pool, work->roster);
    for (size_t j = 0; j + 1 < self->n; j++) {
        ct_name_movers(&self->pool, work->roster, moves, work->move_counts[j], &context->random, view,
                       self->steps[j].column);
        moves += work->move_counts[j];
    }
    ct_empty_roster(&self->pool, work->roster, view, self->steps[self->n - 1].column);
}

int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view)
{
    const ct_envelope *self = (const ct_envelope *)method;
    workspace work = lay_out(self, scratch);
    context->log_weight = 0;
    if (!take_steps(self, context, &work, rows, cols))
        return 0;
    if (!view.unwanted)
        write_singles(self, &work, view);
    if (!view.unwanted && self->pool.rows)
        write_pool(self, context, &work, view);
    return 1;
}

int ct_envelope_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                     uint64_t limit)
{
    const ct_envelope *self = (const ct_envelope *)method;
    view = ct_view_transposed(view, self->transposed);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (ct_envelope_attempt(method, context, scratch, self->rows, self->cols, view))
            return 1;
    }
    return 0;
}

double ct_envelope_row_factor(const ct_method *method, size_t i, int64_t sum)
{
    const ct_envelope *self = (const ct_envelope *)method;
    double potential = self->potentials[i][sum];
    return potential > 0 ? log(potential) - (double)sum * self->row_tilts[i] : -INFINITY;
}

double ct_envelope_column_slope(const ct_method *method, size_t j)
{
    return -((const ct_envelope *)method)->col_tilts[j];
}

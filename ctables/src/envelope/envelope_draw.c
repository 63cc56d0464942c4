/* The envelope's attempts: one step after another, until one rejects. */
#include <math.h>

#include "envelope_tables.h"

typedef struct {
    ct_log_uniforms logs;
    uint32_t left[]; /* n by (m + 1): what each row has left before each step */
} attempt_state;

size_t ct_envelope_scratch(size_t m, size_t n)
{
    return CT_ALIGNED(sizeof(attempt_state) + (m + 1) * n * sizeof(uint32_t));
}

int ct_envelope_broken(ctables_context *context, double chance)
{
    return ct_fail(context, CTABLES_INTERNAL,
                   "the envelope method met an acceptance probability of %.12g; please report these margins",
                   chance);
}

int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view)
{
    const ct_envelope *self = (const ct_envelope *)method;
    size_t m = self->m, n = self->n;
    attempt_state *state = scratch;
    uint32_t *left = state->left;
    scratch = (char *)scratch + ct_envelope_scratch(m, n);
    context->log_weight = 0;
    for (size_t i = 0; i < m; i++)
        left[i] = (uint32_t)rows[i];
    for (size_t j = 0; j + 1 < n; j++) {
        const ct_step *step = self->steps + j;
        memcpy(left + m + 1, left, m * sizeof *left);
        left += m + 1;
        if (!ct_spend(context, step->cost) ||
            !(step->spectral
                  ? ct_spectral_step(step, m, context, scratch, &state->logs, cols[step->column], left)
                  : ct_convolved_step(step, m, context, scratch, left)))
            return 0;
    }
    for (size_t j = 0; j < n; j++) {
        const uint32_t *before = state->left + j * (m + 1);
        int64_t *column = view.cells + view.col[self->steps[j].column];
        for (size_t i = 0; i < m; i++)
            column[view.row[i]] = before[i] - (j + 1 < n ? before[m + 1 + i] : 0);
    }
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

size_t ct_envelope_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                         double *chances, int64_t *periods, int64_t *values, double *laws)
{
    const ct_envelope *self = (const ct_envelope *)method;
    ct_arena arena = {0};
    if (method->draw != ct_envelope_draw)
        return 0;
    size_t m = self->m;
    uint32_t *left = CT_NEW(context, &arena, uint32_t, m + 1);
    void *scratch = CT_NEW(context, &arena, char, self->step_scratch);
    view = ct_view_transposed(view, self->transposed);
    for (size_t i = 0; scratch && i < m; i++)
        left[i] = (uint32_t)self->rows[i];
    for (size_t j = 0; scratch && j + 1 < self->n; j++) {
        const ct_step *step = self->steps + j;
        double *law = laws + j * m * width;
        periods[j] = step->spectral ? step->period : 0;
        chances[j] = step->spectral ? ct_spectral_probe(step, m, context, scratch, left, width, law)
                                    : ct_convolved_probe(step, m, scratch, left, width, law);
        for (size_t i = 0; i < m; i++) {
            values[j * m + i] = view.cells[view.row[i] + view.col[step->column]];
            left[i] -= (uint32_t)values[j * m + i];
        }
    }
    ct_arena_free(&arena);
    return m;
}

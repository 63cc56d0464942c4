#include "probes.h"

#include "../../methods/binomial.h"
#include "../../poisson/poisson_model.h"
#include "../../steps/steps_sums.h"

#define BISECTIONS 70
#define PROBE_WIDTH 1e-12 /* relative */

/* ---- Poisson cells ---- */

static double chance_by_bisection(ctables_context *context, const ct_poisson *self,
                                  const ct_poisson_step *step, const int64_t *left)
{
    double low = 0, high = 2;
    for (int round = 0; round < BISECTIONS; round++) {
        double middle = (low + high) / 2;
        if (ct_poisson_goes_on(context, self, step, left, middle))
            low = middle;
        else
            high = middle;
    }
    return low;
}

static size_t probe_poisson(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                            double *chances, int64_t *periods, int64_t *values, double *laws)
{
    const ct_poisson *self = (const ct_poisson *)method;
    ct_arena arena = {0};
    size_t m = self->m;
    int64_t *left = self->ranges ? NULL : CT_NEW(context, &arena, int64_t, m + self->n);
    view = ct_view_transposed(view, self->transposed);
    if (left)
        memcpy(left, self->sums, (m + self->n) * sizeof *left);
    for (size_t j = 0; left && j + 1 < self->n; j++) {
        const ct_poisson_step *step = self->steps + j;
        periods[j] = 0;
        chances[j] = chance_by_bisection(context, self, step, left);
        for (size_t i = 0; i < m; i++) {
            double *law = laws + (j * m + i) * width;
            for (size_t x = 0; x < width && (int64_t)x <= left[i]; x++)
                law[x] = exp(ct_binomial_log_mass((double)left[i], step->laws[i].success, (double)x));
            values[j * m + i] = view.cells[view.row[i] + view.col[step->column]];
            left[i] -= values[j * m + i];
        }
    }
    ct_arena_free(&arena);
    return left ? m : 0;
}

/* ---- The tabulated envelope ---- */

/* The cell that row k takes if its uniform variable is u, in (0, 1]. */
static size_t value_at(const column *self, size_t k, double u)
{
    const ct_cell *cell = self->step->cell[k];
    size_t s = self->state[k];
    if (!cell->narrow)
        return s - ct_draw_wide(cell, s, log(u));
    double scaled = CT_MIN(u * CT_TAIL_RANGE, CT_TAIL_RANGE * (1 - 0x1p-53)), whole = floor(scaled);
    uint32_t bits[CT_FLOATS] = {0}, doubts[CT_FLOATS], values[CT_FLOATS];
    size_t lane = k % CT_NARROW_LANES;
    bits[lane % CT_FLOATS] = ((uint32_t)whole ^ CT_TAIL_RANGE / 2) << lane / CT_FLOATS * 16;
    ct_compare_lanes(self->lanes, bits, (ct_uints *)values, doubts);
    if (ct_half_at(doubts, lane))
        return s - ct_settle_narrow(cell, s, ct_half_at(bits, lane), scaled - whole);
    return (size_t)ct_half_at(values, lane);
}

/* Adds to law[x] the length of the part of (low, high] on which row k takes x. It takes `at_low` and
 * `at_high` at the ends. */
static void measure_cell(const column *self, size_t k, double low, double high, size_t at_low, size_t at_high,
                         size_t width, double *law)
{
    double middle = (low + high) / 2;
    if (high - low < 1e-15 || at_low == at_high) {
        law[CT_MIN(at_high, width - 1)] += high - low;
        return;
    }
    size_t at_middle = value_at(self, k, middle);
    measure_cell(self, k, low, middle, at_low, at_middle, width, law);
    measure_cell(self, k, middle, high, at_middle, at_high, width, law);
}

/* The bisection first tries just below and just above the chance that it should find. */
static double probe_spectral(const ct_step *step, ct_walk *walk, size_t width, double *laws)
{
    column self;
    start_column(&self, step, walk, step->sum);
    double guess =
        exact_value(&self, step->blocks - 1, step->sum, NAN) * self.inverse_bound / (double)step->period;
    double low = 0, high = 2;
    for (int round = 0; round < BISECTIONS && high - low > 3 * PROBE_WIDTH * low; round++) {
        double middle =
            round < 2 && guess > 0 ? guess * (1 + (2 * round - 1) * PROBE_WIDTH) : (low + high) / 2;
        start_column(&self, step, walk, step->sum);
        if (goes_on(&self, middle))
            low = middle;
        else
            high = CT_MIN(high, middle);
    }
    for (size_t k = 0; k < step->rows; k++) {
        ct_fill_lanes(self.marks + (k - k % CT_NARROW_LANES), self.lanes);
        measure_cell(&self, k, 0, 1, SIZE_MAX, value_at(&self, k, 1), width, laws + step->order[k] * width);
    }
    return low;
}

/* A row's law is given by its odds, which are in proportion to the part of (0, 1] on which it takes the unit.
 */
static double probe_unit(const ct_step *step, ct_walk *walk, size_t width, double *laws, double *pool_odds)
{
    double chance = ct_unit_weight(step, walk), before = 0;
    for (size_t at = 0; at < step->rows + walk->pool->states; at++) {
        double low = before, high = 1;
        for (int round = 0; round < BISECTIONS; round++)
            *(ct_unit_taker(step, walk, (low + high) / 2) <= at ? &low : &high) = (low + high) / 2;
        if (at < step->rows) {
            laws[step->order[at] * width] = 1;
            laws[step->order[at] * width + 1] = low - before;
        } else {
            pool_odds[at - step->rows] = (low - before) / CT_MAX(walk->counts[at - step->rows], 1);
        }
        before = low;
    }
    return chance;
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
        return probe_poisson(method, context, view, width, chances, periods, values, laws);
    if (method->draw != ct_envelope_draw)
        return 0;
    size_t m = envelope->m, pooled = envelope->pool.rows;
    ct_replay self;
    ct_start_replay(&self, envelope, context, envelope->rows);
    double *pool_odds = CT_NEW(context, &self.arena, double, envelope->pool.states);
    view = ct_view_transposed(view, envelope->transposed);
    for (size_t j = 0; j + 1 < envelope->n && context->status == CTABLES_OK; j++) {
        const ct_step *step = envelope->steps + j;
        double *law = laws + j * m * width;
        periods[j] = step->is_unit ? 0 : step->period;
        chances[j] = step->is_unit ? probe_unit(step, &self.walk, width, law + pooled * width, pool_odds)
                                   : probe_spectral(step, &self.walk, width, law + pooled * width);
        for (size_t i = 0; i < pooled; i++) {
            law[i * width] = 1;
            if (step->is_unit)
                law[i * width + 1] = pool_odds[self.state_of[i]];
            else
                probe_gates(step, self.state_of[i], envelope->pool.state, width, law + i * width);
        }
        for (size_t i = 0; i < m; i++) {
            values[j * m + i] = view.cells[view.row[i] + view.col[step->column]];
            ct_replay_cell(&self, i, values[j * m + i]);
        }
    }
    ct_arena_free(&self.arena);
    return m;
}

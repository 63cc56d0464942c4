/* One row, run alone: its potentials from the last step backwards, and the law of its state forwards. */
#include "envelope_model.h"

/* Exactness needs these. */
#define MUST_NOT_UNDERFLOW 1e-20 /* an occupancy, from which a state needs a potential of at least: */
#define SAFE_POTENTIAL (1e40 * CT_UNDERFLOW)

/* Nominal nanoseconds. */
#define WEIGHT_COST 10.0  /* to tilt one weight */
#define PRODUCT_COST 0.3  /* for one term of a convolution */
#define BACKWARD_COST 6.0 /* for one state */
#define FORWARD_COST 8.0

#define SAMPLED_STATES 32 /* from which the moments of a wide cell are taken */
#define NARROW_CELL 8

/* Occupancies. */
#define COUNTS_IN_MOMENTS 1e-12
#define CARRIED_FORWARD 1e-22
#define NEGLIGIBLE 1e-40

#define LEAST_VARIANCE 1e-9

static void tilt_weights(ct_draft *draft)
{
    ct_cell *cell = draft->cell;
    double high = -INFINITY;
    for (size_t x = 0; x <= draft->most; x++)
        high = CT_MAX(high, ct_tilted_log_weight(draft, cell->tilt, x));
    cell->first = draft->most;
    cell->last = 0;
    for (size_t x = 0; x <= draft->most; x++) {
        double log_weight = ct_tilted_log_weight(draft, cell->tilt, x) - high;
        cell->weight[x] = log_weight > log(CT_UNDERFLOW) ? exp(log_weight) : 0;
        if (cell->weight[x] > 0) {
            cell->first = CT_MIN(cell->first, x);
            cell->last = x;
        }
    }
    draft->log_weight_scale = high;
}

/* to[k] += by * from[k]. */
CT_KERNEL(void, add_scaled, (double *restrict to, const double *restrict from, double by, size_t count),
          (to, from, by, count))
{
    for (size_t k = 0; k < count; k++)
        to[k] += by * from[k];
}

/* The first and one past the last positive entry. */
static void live_range(const double *values, size_t top, size_t *low, size_t *end)
{
    *end = top + 1;
    while (*end > 0 && !(values[*end - 1] > 0))
        --*end;
    *low = 0;
    while (*low < *end && !(values[*low] > 0))
        ++*low;
}

static void sum_unbounded(const ct_cell *cell, double *h)
{
    double ratio = cell->ratio, running = 0;
    for (size_t s = 0; s <= cell->top; s++) {
        running = cell->later[s] + ratio * running;
        if (CT_UNLIKELY(running < CT_UNDERFLOW))
            running = 0;
        h[s] = running;
    }
}

static void sum_weighted(ct_model *model, const ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    size_t top = cell->top, low, end;
    double *h = draft->h;
    memset(h, 0, (top + 1) * sizeof *h);
    live_range(cell->later, top, &low, &end);
    for (size_t x = cell->first; x <= cell->last && x + low <= top; x++)
        if (cell->weight[x] > 0 && ct_spend(model->context, PRODUCT_COST * (double)(end - low)))
            add_scaled(h + x + low, cell->later + low, cell->weight[x], CT_MIN(end, top + 1 - x) - low);
    for (size_t s = 0; s <= top; s++)
        h[s] = h[s] < CT_UNDERFLOW ? 0 : h[s];
}

void ct_fill_h(ct_model *model, size_t j)
{
    for (size_t a = 0; a < model->classes; a++) {
        ct_draft *draft = ct_drafts(model, j) + a;
        ct_cell *cell = draft->cell;
        if (!ct_spend(model->context, BACKWARD_COST * (double)cell->top +
                                          (cell->weight ? WEIGHT_COST * (double)draft->most : 0)))
            return;
        cell->tilt = model->tilts[a] + model->tilts[model->classes + j];
        cell->ratio = exp(cell->tilt);
        if (cell->weight) {
            tilt_weights(draft);
            sum_weighted(model, draft);
        } else {
            sum_unbounded(cell, draft->h);
        }
    }
}

CT_KERNEL(double, largest_product, (const double *restrict h, const double *restrict u, size_t count),
          (h, u, count))
{
    double high[4] = {0};
    size_t s = 0;
    for (; s + 4 <= count; s += 4)
        CT_LANES(l, 4)
            high[l] = CT_MAX(high[l], h[s + l] * u[s + l]);
    for (; s < count; s++)
        high[0] = CT_MAX(high[0], h[s] * u[s]);
    return CT_MAX(CT_MAX(high[0], high[1]), CT_MAX(high[2], high[3]));
}

void ct_fill_g(ct_model *model, size_t j)
{
    for (ct_draft *draft = ct_drafts(model, j); draft < ct_drafts(model, j + 1); draft++) {
        size_t top = draft->cell->top;
        double high = largest_product(draft->h, draft->u, top + 1), least = CT_UNDERFLOW * CT_MAX(high, 1);
        double scale = high > 0 ? 1 / high : 1;
        for (size_t s = 0; s <= top; s++) {
            double product = draft->h[s] * draft->u[s];
            draft->g[s] = product < least ? 0 : product * scale;
        }
        draft->cell->scale = scale;
    }
}

double ct_log_bound(const ct_model *model)
{
    const ct_envelope *envelope = model->envelope;
    double bound = 0;
    for (size_t i = 0; i < model->m; i++) {
        size_t a = model->class_of[i];
        bound += log(model->drafts[a].g[envelope->rows[i]]) - (double)envelope->rows[i] * model->tilts[a];
    }
    for (size_t j = 0; j < model->n; j++) {
        bound -= (double)envelope->steps[j].sum * model->tilts[model->classes + j];
        for (size_t a = 0; a < model->classes; a++) {
            const ct_draft *draft = ct_drafts(model, j) + a;
            bound += model->class[a].count * (draft->log_weight_scale - log(draft->cell->scale));
        }
    }
    return bound;
}

/* ---- Forwards ---- */

/* Adds `mass` times the cumulants of a law with these first three moments. */
CT_INLINE void add_cumulants(ct_cumulants *sum, double mass, double first, double second, double third)
{
    sum->mean += mass * first;
    sum->variance += mass * (second - first * first);
    sum->third += mass * (third - first * (3 * second - 2 * first * first));
}

static ct_cumulants unbounded_cumulants(const ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    ct_cumulants sum = {0, 0, 0};
    double ratio = cell->ratio, first = 0, second = 0, third = 0; /* moments, times h */
    for (size_t s = ct_reach_below(draft, draft->likely_low); s <= draft->likely_high; s++) {
        double before = s ? draft->h[s - 1] : 0;
        third = ratio * (third + 3 * (second + first) + before);
        second = ratio * (second + 2 * first + before);
        first = ratio * (first + before);
        if (before == 0)
            first = second = third = 0;
        if (draft->occupancy[s] > COUNTS_IN_MOMENTS && draft->h[s] > 0) {
            double inverse = 1 / draft->h[s];
            add_cumulants(&sum, draft->occupancy[s], first * inverse, second * inverse, third * inverse);
        }
    }
    return sum;
}

/* A wide cell is measured at some of the states, each the centre of an equal part of the occupancy. */
static ct_cumulants weighted_cumulants(const ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    ct_cumulants sum = {0, 0, 0};
    int wide = cell->top >= SAMPLED_STATES && cell->last >= NARROW_CELL;
    double mass = 0, moment = 0; /* of the states since the last that was measured */
    for (size_t s = draft->likely_low; s <= draft->likely_high; s++) {
        mass += draft->occupancy[s];
        moment += draft->occupancy[s] * (double)s;
        if (mass < (wide && s < draft->likely_high ? 1. / SAMPLED_STATES : COUNTS_IN_MOMENTS))
            continue;
        size_t centre = CT_MIN((size_t)(moment / mass + 0.5), s);
        size_t at = draft->h[centre] > 0 ? centre : s;
        double first = 0, second = 0, third = 0, inverse = draft->h[at] > 0 ? 1 / draft->h[at] : 0;
        for (size_t x = cell->first; x <= CT_MIN(at, cell->last); x++) {
            double q = cell->weight[x] * inverse * cell->later[at - x], offset = (double)(x - cell->first);
            first += q * offset;
            second += q * offset * offset;
            third += q * offset * offset * offset;
        }
        add_cumulants(&sum, mass, first, second, third);
        sum.mean += mass * (double)cell->first;
        mass = moment = 0;
    }
    return sum;
}

ct_cumulants ct_measure_column(ct_model *model, size_t j)
{
    ct_cumulants column = {0, 0, 0};
    for (size_t a = 0; a < model->classes; a++) {
        ct_draft *draft = ct_drafts(model, j) + a;
        ct_cumulants cell = draft->cell->weight ? weighted_cumulants(draft) : unbounded_cumulants(draft);
        double count = model->class[a].count;
        draft->mean = cell.mean;
        draft->variance = cell.variance > LEAST_VARIANCE ? cell.variance : LEAST_VARIANCE;
        column.mean += count * cell.mean;
        column.variance += count * draft->variance;
        column.third += count * cell.third;
        double values = draft->cell->weight ? (double)(draft->cell->last - draft->cell->first) : 0;
        if (!ct_spend(model->context, FORWARD_COST * (double)(draft->likely_high - draft->likely_low) +
                                          SAMPLED_STATES * values))
            break;
    }
    return column;
}

size_t ct_reach_below(const ct_draft *draft, size_t s)
{
    double ratio = draft->cell->ratio, power = 1, least = CT_LEAST_MASS * draft->h[s];
    for (; s > 0 && power * draft->h[s] > least; s--)
        power *= ratio;
    return s;
}

/* These two move the occupancy through one cell. */
static void advance_unbounded(const ct_draft *draft, double *next)
{
    const ct_cell *cell = draft->cell;
    double ratio = cell->ratio, carried = 0;
    for (size_t s = cell->top + 1; s-- > 0;) {
        carried = carried < CT_UNDERFLOW ? 0 : ratio * carried;
        if (draft->occupancy[s] > 0)
            carried += draft->occupancy[s] / draft->h[s];
        next[s] = carried * cell->later[s];
    }
}

static void advance_weighted(ct_model *model, const ct_draft *draft, double *next)
{
    const ct_cell *cell = draft->cell;
    size_t top = cell->top, low, end;
    double *share = model->spare;
    for (size_t s = 0; s <= top; s++)
        share[s] = draft->occupancy[s] > CARRIED_FORWARD ? draft->occupancy[s] / draft->h[s] : 0;
    memset(next, 0, (top + 1) * sizeof *next);
    live_range(share, top, &low, &end);
    for (size_t x = cell->first; x <= cell->last && x < end; x++) {
        size_t from = CT_MAX(low, x);
        if (ct_spend(model->context, PRODUCT_COST * (double)(end - low)))
            add_scaled(next + from - x, share + from, cell->weight[x], end - from);
    }
    for (size_t s = 0; s <= top; s++)
        next[s] *= cell->later[s];
}

/* Drops negligible states from the occupancy, and notes its mean and its range. */
static void summarise_occupancy(ct_draft *draft)
{
    draft->mean_left = 0;
    draft->likely_low = draft->cell->top;
    draft->likely_high = 0;
    for (size_t s = 0; s <= draft->cell->top; s++) {
        if (!(draft->occupancy[s] > NEGLIGIBLE && draft->h[s] > 0))
            draft->occupancy[s] = 0;
        if (draft->occupancy[s] > COUNTS_IN_MOMENTS) {
            draft->mean_left += draft->occupancy[s] * (double)s;
            draft->likely_low = CT_MIN(draft->likely_low, s);
            draft->likely_high = s;
        }
    }
    draft->likely_low = CT_MIN(draft->likely_low, draft->likely_high);
}

void ct_run_forward(ct_model *model, double *excess)
{
    for (size_t a = 0; a < model->classes; a++)
        memset(model->drafts[a].occupancy, 0, (model->class[a].top + 1) * sizeof(double));
    for (size_t i = 0; i < model->m; i++) {
        size_t a = model->class_of[i];
        model->drafts[a].occupancy[model->envelope->rows[i]] += 1 / model->class[a].count;
    }
    for (size_t j = 0; j < model->n && ct_spend(model->context, FORWARD_COST * (double)model->states); j++) {
        double left = 0;
        for (size_t a = 0; a < model->classes; a++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            summarise_occupancy(draft);
            left += model->class[a].count * draft->mean_left;
            if (j + 1 < model->n && draft->cell->weight)
                advance_weighted(model, draft, draft[model->classes].occupancy);
            else if (j + 1 < model->n)
                advance_unbounded(draft, draft[model->classes].occupancy);
        }
        excess[j] = left - (double)model->envelope->steps[j].sum;
        if (j > 0)
            excess[j - 1] -= left;
    }
}

int ct_is_sound(const ct_model *model)
{
    int sound = model->context->status == CTABLES_OK;
    for (const ct_draft *draft = model->drafts; sound && draft < ct_drafts(model, model->n); draft++)
        for (size_t s = 0; s <= draft->cell->top; s++)
            sound &= (draft->g[s] > SAFE_POTENTIAL) | !(draft->occupancy[s] > MUST_NOT_UNDERFLOW);
    return sound;
}

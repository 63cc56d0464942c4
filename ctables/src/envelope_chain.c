/* One row, run alone: its potentials from the last step backwards, and the law of its state forwards. */
#include "envelope_model.h"

static void tilt_weights(ct_draft *draft)
{
    ct_cell *cell = draft->cell;
    double *weight = cell->weight, high = -INFINITY;
    for (size_t x = 0; x <= draft->most; x++) {
        weight[x] = cell->tilt * (double)x + (draft->log_weight ? draft->log_weight[x] : 0);
        high = CT_MAX(high, weight[x]);
    }
    cell->first = draft->most;
    cell->last = 0;
    for (size_t x = 0; x <= draft->most; x++) {
        weight[x] = weight[x] - high > log(CT_UNDERFLOW) ? exp(weight[x] - high) : 0;
        cell->first = weight[x] > 0 ? CT_MIN(cell->first, x) : cell->first;
        cell->last = weight[x] > 0 ? x : cell->last;
    }
    draft->log_weight_scale = high;
}

void ct_apply_tilts(ct_model *model)
{
    for (size_t j = 0; j < model->n; j++)
        for (size_t a = 0; a < model->classes; a++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            draft->cell->tilt = model->tilts[a] + model->tilts[model->classes + j];
            if (draft->cell->weight && ct_spend(model->context, 10 * (double)draft->most))
                tilt_weights(draft);
        }
}

/* to[k] += by * from[k]. Products that would be denormal are left out: they are slow, and below CT_UNDERFLOW. */
CT_DISPATCH static void add_scaled(double *restrict to, const double *restrict from, double by, size_t count)
{
    double least = 1e-305 / by;
    for (size_t k = 0; k < count; k++)
        to[k] += by * (from[k] > least ? from[k] : 0);
}

/* The first and one past the last positive entry. */
static void live_range(const double *values, size_t top, size_t *low, size_t *end)
{
    for (*end = top + 1; *end > 0 && !(values[*end - 1] > 0);)
        --*end;
    for (*low = 0; *low < *end && !(values[*low] > 0);)
        ++*low;
}

void ct_fill_h(ct_model *model, ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    size_t top = cell->top, low, end;
    double *h = draft->h;
    ct_spend(model->context, 6 * (double)top);
    if (!cell->weight) {
        double ratio = exp(cell->tilt), running = 0;
        for (size_t s = 0; s <= top; s++) {
            running = cell->later[s] + ratio * running;
            if (CT_UNLIKELY(running < CT_UNDERFLOW))
                running = 0;
            h[s] = running;
        }
        return;
    }
    memset(h, 0, (top + 1) * sizeof *h);
    live_range(cell->later, top, &low, &end);
    for (size_t x = cell->first; x <= cell->last && x + low <= top; x++)
        if (cell->weight[x] > 0 && ct_spend(model->context, 0.3 * (double)(end - low)))
            add_scaled(h + x + low, cell->later + low, cell->weight[x], CT_MIN(end, top + 1 - x) - low);
    for (size_t s = 0; s <= top; s++)
        h[s] = h[s] < CT_UNDERFLOW ? 0 : h[s];
}

void ct_fill_g(ct_draft *draft)
{
    size_t top = draft->cell->top;
    double high = 0, *g = draft->g;
    for (size_t s = 0; s <= top; s++) {
        g[s] = draft->h[s] * draft->u[s];
        high = CT_MAX(high, g[s]);
    }
    double inverse = high > 0 ? 1 / high : 1;
    for (size_t s = 0; s <= top; s++)
        g[s] = g[s] < CT_UNDERFLOW * CT_MAX(high, 1) ? 0 : g[s] * inverse;
    draft->log_scale = -log(inverse);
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
        for (size_t a = 0; a < model->classes; a++)
            bound += model->class[a].count * (ct_drafts(model, j)[a].log_scale + ct_drafts(model, j)[a].log_weight_scale);
    }
    return bound;
}

/* Moves the occupancy through one cell, and returns the cell's mean conditional variance. */
static double advance_unbounded(const ct_draft *draft, double *next)
{
    const ct_cell *cell = draft->cell;
    double ratio = exp(cell->tilt), first = 0, second = 0, variance = 0, carried = 0;
    for (size_t s = 0; s <= cell->top; s++) {
        double before = s ? draft->h[s - 1] : 0;
        second = ratio * (second + 2 * first + before);
        first = ratio * (first + before);
        if (draft->occupancy[s] > 1e-12) {
            double inverse = 1 / draft->h[s];
            variance += draft->occupancy[s] * (second - first * inverse * first) * inverse;
        } else if (before == 0)
            first = second = 0;
    }
    for (size_t s = cell->top + 1; s-- > 0;) {
        carried = (carried < CT_UNDERFLOW ? 0 : ratio * carried) + (draft->occupancy[s] > 0 ? draft->occupancy[s] / draft->h[s] : 0);
        next[s] = carried * cell->later[s];
    }
    return variance;
}

static double advance_weighted(ct_model *model, const ct_draft *draft, double *next)
{
    const ct_cell *cell = draft->cell;
    double variance = 0;
    memset(next, 0, (cell->top + 1) * sizeof *next);
    for (size_t s = cell->first; s <= cell->top; s++)
        if (draft->occupancy[s] > 1e-22) {
            double first = 0, second = 0, inverse = 1 / draft->h[s];
            for (size_t x = cell->first; x <= CT_MIN(s, cell->last); x++) {
                double mass = cell->weight[x] * inverse * cell->later[s - x], offset = (double)(x - cell->first);
                next[s - x] += draft->occupancy[s] * mass;
                first += mass * offset;
                second += mass * offset * offset;
            }
            variance += draft->occupancy[s] * (second - first * first);
            if (!ct_spend(model->context, 2 * (double)(cell->last - cell->first)))
                break;
        }
    return variance;
}

int ct_run_forward(ct_model *model, double *excess)
{
    int sound = 1;
    for (size_t a = 0; a < model->classes; a++)
        memset(model->drafts[a].occupancy, 0, (model->class[a].top + 1) * sizeof(double));
    for (size_t i = 0; i < model->m; i++)
        model->drafts[model->class_of[i]].occupancy[model->envelope->rows[i]] += 1 / model->class[model->class_of[i]].count;
    for (size_t j = 0; j < model->n && ct_spend(model->context, 8 * (double)model->states); j++) {
        excess[j] = -(double)model->envelope->steps[j].sum;
        for (size_t a = 0; a < model->classes; a++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            double mean = 0;
            for (size_t s = 0; s <= draft->cell->top; s++) {
                mean += draft->occupancy[s] * (double)s;
                sound &= draft->g[s] > 1e-250 || !(draft->occupancy[s] > 1e-20);
                draft->occupancy[s] = draft->g[s] > 0 && draft->occupancy[s] > 1e-40 ? draft->occupancy[s] : 0;
            }
            draft->mean_left = mean;
            excess[j] += model->class[a].count * mean;
            if (j > 0)
                excess[j - 1] -= model->class[a].count * mean;
            if (j + 1 < model->n) {
                double *next = draft[model->classes].occupancy;
                double variance = draft->cell->weight ? advance_weighted(model, draft, next) : advance_unbounded(draft, next);
                draft->variance = variance > 1e-9 ? variance : 1e-9;
            }
        }
    }
    return sound && model->context->status == CTABLES_OK;
}

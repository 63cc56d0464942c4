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
    draft->windowed =
        !draft->log_weight && draft->most >= CT_WINDOWED_FROM && fabs(cell->tilt) * (double)draft->most < 100;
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

/* to[k] += by * from[k]. */
CT_DISPATCH static void add_scaled(double *restrict to, const double *restrict from, double by, size_t count)
{
    for (size_t k = 0; k < count; k++)
        to[k] += by * from[k];
}

/* In blocks of cap + 1 states, a window is the start of one block and the end of the one before. Nothing is
 * subtracted, so small sums keep their precision. */
void ct_slide(const double *weight, size_t cap, const double *in, double *out, size_t top, ptrdiff_t stride)
{
    double ratio = weight[1] / weight[0];
    for (size_t start = 0; start <= top; start += cap + 1) {
        const double *from = in + (ptrdiff_t)start * stride;
        double *to = out + (ptrdiff_t)start * stride, head = 0, tail = 0;
        ptrdiff_t count = (ptrdiff_t)CT_MIN(cap, top - start) + 1;
        for (ptrdiff_t k = 0; k < count; k++)
            to[k * stride] = head = ratio * head + weight[0] * from[k * stride];
        for (ptrdiff_t back = 1, k = (ptrdiff_t)cap - 1; start > 0 && k >= 0; back++, k--) {
            tail += weight[back] * from[-back * stride];
            if (k < count)
                to[k * stride] += tail * weight[k] / weight[0];
        }
    }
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
    if (draft->windowed)
        ct_slide(cell->weight, cell->last, cell->later, h, top, 1);
    live_range(cell->later, top, &low, &end);
    for (size_t x = cell->first; !draft->windowed && x <= cell->last && x + low <= top; x++)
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
            bound += model->class[a].count *
                     (ct_drafts(model, j)[a].log_scale + ct_drafts(model, j)[a].log_weight_scale);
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
        carried = (carried < CT_UNDERFLOW ? 0 : ratio * carried) +
                  (draft->occupancy[s] > 0 ? draft->occupancy[s] / draft->h[s] : 0);
        next[s] = carried * cell->later[s];
    }
    return variance;
}

/* A wide cell's variance is taken from some of the states, evenly spaced in the occupancy. */
static double advance_weighted(ct_model *model, const ct_draft *draft, double *next)
{
    const ct_cell *cell = draft->cell;
    size_t top = cell->top, low, end;
    double variance = 0, mass = 0, *share = model->spare;
    for (size_t s = 0; s <= top; s++) {
        share[s] = draft->occupancy[s] > 1e-22 ? draft->occupancy[s] / draft->h[s] : 0;
        if ((mass += draft->occupancy[s]) < (top < 32 || cell->last < 8 ? 1e-12 : 1. / 32) ||
            draft->occupancy[s] == 0)
            continue;
        double first = 0, second = 0, inverse = 1 / draft->h[s];
        for (size_t x = cell->first; x <= CT_MIN(s, cell->last); x++) {
            double term = cell->weight[x] * inverse * cell->later[s - x], offset = (double)(x - cell->first);
            first += term * offset;
            second += term * offset * offset;
        }
        variance += mass * (second - first * first);
        mass = 0;
    }
    memset(next, 0, (top + 1) * sizeof *next);
    if (draft->windowed)
        ct_slide(cell->weight, cell->last, share + top, next + top, top, -1);
    live_range(share, top, &low, &end);
    for (size_t x = cell->first; !draft->windowed && x <= cell->last && x < end &&
                                 ct_spend(model->context, 0.3 * (double)(end - low));
         x++)
        add_scaled(next + CT_MAX(low, x) - x, share + CT_MAX(low, x), cell->weight[x], end - CT_MAX(low, x));
    for (size_t s = 0; s <= top; s++)
        next[s] *= cell->later[s];
    return variance;
}

int ct_run_forward(ct_model *model, double *excess)
{
    int sound = 1;
    for (size_t a = 0; a < model->classes; a++)
        memset(model->drafts[a].occupancy, 0, (model->class[a].top + 1) * sizeof(double));
    for (size_t i = 0; i < model->m; i++)
        model->drafts[model->class_of[i]].occupancy[model->envelope->rows[i]] +=
            1 / model->class[model->class_of[i]].count;
    for (size_t j = 0; j < model->n && ct_spend(model->context, 8 * (double)model->states); j++) {
        excess[j] = -(double)model->envelope->steps[j].sum;
        for (size_t a = 0; a < model->classes; a++) {
            ct_draft *draft = ct_drafts(model, j) + a;
            double mean = 0;
            for (size_t s = 0; s <= draft->cell->top; s++) {
                mean += draft->occupancy[s] * (double)s;
                sound &= draft->g[s] > 1e40 * CT_UNDERFLOW || !(draft->occupancy[s] > 1e-20);
                draft->occupancy[s] =
                    draft->g[s] > 0 && draft->occupancy[s] > 1e-40 ? draft->occupancy[s] : 0;
            }
            draft->mean_left = mean;
            excess[j] += model->class[a].count * mean;
            if (j > 0)
                excess[j - 1] -= model->class[a].count * mean;
            if (j + 1 < model->n) {
                double *next = draft[model->classes].occupancy;
                double variance = draft->cell->weight ? advance_weighted(model, draft, next)
                                                      : advance_unbounded(draft, next);
                draft->variance = variance > 1e-9 ? variance : 1e-9;
            }
        }
    }
    return sound && model->context->status == CTABLES_OK;
}

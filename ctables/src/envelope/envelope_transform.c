/* The characteristic function phi(t | s) of a cell, for every state. Low frequencies are computed, and high
 * ones are bounded by V / (2 sin(t / 2)), where V is the total variation of q. */
#include "../base/quad.h"
#include "../base/vector_math.h"
#include "envelope_model.h"

#define PERIOD_SIGMAS 6
#define EXACT_SIGMAS                                                                                         \
    5 /* frequencies are computed up to this, over the cell's standard deviation; half where they are dear   \
       */
#define MOST_EXACT 512 /* or as many as EXACT_WORK allows, which tens of thousands of rows need */
#define EXACT_WORK 2e7
#define LEAST_MASS 1e-13 /* over the number of values: left out of phi; ROUNDING covers it */
#define ROUNDING 1e-11   /* at least the absolute error of a computed phi */
#define FLOAT_UP (1 + 1e-7)

void ct_choose_period(ct_model *model, size_t j)
{
    static const size_t fixed[] = {8, 16, 24, 32, 48, 64};
    ct_step *step = model->envelope->steps + j;
    ct_draft *drafts = ct_drafts(model, j);
    double variance = 0,
           sigmas = model->tuning->period_sigmas > 0 ? model->tuning->period_sigmas : PERIOD_SIGMAS;
    size_t widest = 2;
    for (size_t a = 0; a < model->classes; a++) {
        variance += model->class[a].count * drafts[a].variance;
        widest = drafts[a].cell->weight ? CT_MAX(widest, drafts[a].cell->last) : widest;
    }
    size_t half = CT_CHUNK * (size_t)ceil((sigmas * sqrt(variance) + 1) / (2 * CT_CHUNK));
    step->period = 2 * (int64_t)half - 1;
    for (size_t b = 0; b <= CT_BANDS; b++) {
        size_t edge =
            b < 6 ? fixed[b] : CT_CHUNK * (size_t)ceil(8 * pow((double)half / 64, (double)(b - 5) / 3));
        step->edge[b] = b == CT_BANDS
                            ? half
                            : CT_MIN(half, half <= CT_CHUNK * (CT_BANDS + 1) ? CT_CHUNK * (b + 1) : edge);
    }
    double most_exact = CT_MAX(MOST_EXACT, EXACT_WORK / ((double)model->states * (double)widest));
    for (size_t a = 0; a < model->classes; a++) {
        int dear = drafts[a].cell->weight && !drafts[a].windowed;
        double wanted =
            (dear ? 0.5 : 1) * EXACT_SIGMAS * (double)step->period / (2 * CT_PI * sqrt(drafts[a].variance));
        size_t b = dear ? 1 : 3;
        while (b < CT_BANDS && (double)step->edge[b] < wanted && (double)step->edge[b + 1] <= most_exact)
            b++;
        drafts[a].exact = step->edge[b];
    }
}

/* The end of the last band that `chunks` chunks reach into. */
static size_t frequencies_in(const ct_step *step, size_t chunks)
{
    size_t b = 0;
    while (b < CT_BANDS && step->edge[b] < CT_CHUNK * chunks)
        b++;
    return step->edge[b];
}

ct_transform ct_transform_new(ct_model *model, ct_arena *arena, size_t j, size_t chunks)
{
    const ct_step *step = model->envelope->steps + j;
    ct_transform transform = {.count = frequencies_in(step, chunks)};
    size_t values = 2, cap = 0, top = 0, period = (size_t)step->period;
    for (const ct_draft *draft = ct_drafts(model, j); draft < ct_drafts(model, j + 1); draft++) {
        transform.count = CT_MAX(transform.count, draft->exact);
        cap = draft->windowed ? CT_MAX(cap, draft->cell->last) : cap;
        top = draft->windowed ? CT_MAX(top, draft->cell->top) : top;
        values = draft->cell->weight ? CT_MAX(values, draft->cell->last - draft->cell->first + 1) : values;
    }
    size_t count = transform.count;
    transform.turns = CT_NEW(model->context, arena, double, 2 * count * values);
    transform.phi = CT_NEW(model->context, arena, double, 2 * count);
    transform.masses = CT_NEW(model->context, arena, double, values);
    transform.tails = CT_NEW(model->context, arena, double, 2 * count * (cap + 2));
    transform.rises = CT_NEW(model->context, arena, double, top + 1);
    transform.variations = CT_NEW(model->context, arena, double, top + 1);
    for (size_t x = 0; x < values && ct_spend(model->context, 5 * (double)count); x++) {
        double *turn = transform.turns + 2 * count * x;
        for (size_t k = 0; k < count; k++)
            if (x % 64 < 2) {
                double angle = 2 * CT_PI * (double)((uint64_t)k * x % period) / (double)period;
                turn[k] = x ? cos(angle) : 1;
                turn[count + k] = x ? sin(angle) : 0;
            } else {
                const double *before = turn - 2 * count, *unit = transform.turns + 2 * count;
                turn[k] = before[k] * unit[k] - before[count + k] * unit[count + k];
                turn[count + k] = before[k] * unit[count + k] + before[count + k] * unit[k];
            }
    }
    return transform;
}

/* What is carried from one state of an unbounded cell to the next, and what either kind of cell reports. */
typedef struct {
    double variation; /* of q, without its first rise */
    double first, peak;
} shape;

/* q(. | s) is q(. | s - 1) shifted by one and scaled, with a new mass at 0. */
CT_INLINE void next_unbounded(const ct_transform *transform, size_t exact, double first, double rest,
                              shape *law)
{
    double *restrict re = transform->phi, *restrict im = re + transform->count;
    const double *restrict cosine = transform->turns + 2 * transform->count, *restrict sine =
                                                                                 cosine + transform->count;
    for (size_t k = 0; k < exact; k += CT_CHUNK)
        CT_LANES(l, CT_CHUNK) {
            double a = re[k + l], b = im[k + l];
            re[k + l] = first + rest * (a * cosine[k + l] - b * sine[k + l]);
            im[k + l] = rest * (a * sine[k + l] + b * cosine[k + l]);
        }
    law->variation = rest * law->variation + fabs(first - rest * law->first);
    law->peak = CT_MAX(first, rest * law->peak);
    law->first = first;
}

/* Leaves phi of x - cell->first, whose size is that of phi, and counts its terms. Returns the mode. */
CT_INLINE size_t sum_weighted(const ct_transform *transform, const ct_cell *cell, size_t s, double inverse,
                              size_t exact, shape *law, size_t *terms)
{
    size_t low = 0, end = CT_MIN(s, cell->last) - cell->first + 1, mode, count = transform->count;
    const double *restrict weight = cell->weight + cell->first, *restrict later =
                                                                    cell->later + s - cell->first;
    double *restrict mass = transform->masses, variation, peak, least = LEAST_MASS / (double)end;
    for (size_t x = 0; x < end; x++)
        mass[x] = weight[x] * inverse * *(later - x);
    while (mass[low] < least && low + 1 < end)
        low++;
    while (mass[end - 1] < least && low + 1 < end)
        end--;
    variation = mass[low] + mass[end - 1];
    peak = mass[mode = low];
    for (size_t x = low + 1; x < end; x++) {
        variation += fabs(mass[x] - mass[x - 1]);
        mode = mass[x] > peak ? x : mode;
        peak = CT_MAX(peak, mass[x]);
    }
    for (size_t k = 0; k < exact; k += CT_CHUNK) {
        ct_quad a = CT_QUAD_OF(0), b = a, c = a, d = a;
        const double *turn = transform->turns + 2 * count * low + k;
        for (size_t x = low; x < end; x++, turn += 2 * count) {
            a = CT_QUAD_ADD_PRODUCT(a, CT_QUAD_OF(mass[x]), CT_QUAD_AT(turn));
            b = CT_QUAD_ADD_PRODUCT(b, CT_QUAD_OF(mass[x]), CT_QUAD_AT(turn + 4));
            c = CT_QUAD_ADD_PRODUCT(c, CT_QUAD_OF(mass[x]), CT_QUAD_AT(turn + count));
            d = CT_QUAD_ADD_PRODUCT(d, CT_QUAD_OF(mass[x]), CT_QUAD_AT(turn + count + 4));
        }
        CT_QUAD_AT(transform->phi + k) = a;
        CT_QUAD_AT(transform->phi + k + 4) = b;
        CT_QUAD_AT(transform->phi + count + k) = c;
        CT_QUAD_AT(transform->phi + count + k + 4) = d;
    }
    *law = (shape){variation, 0, peak};
    *terms = end - low;
    return cell->first + mode;
}

/* As ct_slide, for every frequency. Call it for each state in turn. Entry k < cap of `tails` is what the
 * previous block adds at place k of this one, but for the turn by k; entry cap is zero, and the last is this
 * block's head. */
CT_INLINE void slide_frequencies(const ct_transform *transform, const ct_cell *cell, size_t s, double inverse,
                                 size_t exact)
{
    size_t cap = cell->last, count = transform->count, place = s % (cap + 1);
    const double *weight = cell->weight, *unit = transform->turns + 2 * count,
                 *turn = transform->turns + 2 * count * place;
    const double *tail = transform->tails + 2 * count * place;
    double *head = transform->tails + 2 * count * (cap + 1), *restrict phi = transform->phi;
    if (place == 0) {
        memset(head - 2 * count, 0, 4 * count * sizeof *head);
        for (size_t back = 1; back <= cap; back++) {
            double *restrict to = transform->tails + 2 * count * (cap - back),
                             mass = s ? weight[back] * cell->later[s - back] : 0;
            const double *restrict before = to + 2 * count, *restrict by =
                                                                transform->turns + 2 * count * back;
            for (size_t k = 0; k < exact; k++) {
                to[k] = before[k] + mass * by[k];
                to[count + k] = before[count + k] + mass * by[count + k];
            }
        }
    }
    double ratio = weight[1] / weight[0], mass = weight[0] * cell->later[s],
           scale = weight[place] / weight[0];
    for (size_t k = 0; k < exact; k += CT_CHUNK) {
        double re[CT_CHUNK], im[CT_CHUNK];
        CT_LANES(l, CT_CHUNK) {
            re[l] = mass + ratio * (head[k + l] * unit[k + l] - head[count + k + l] * unit[count + k + l]);
            im[l] = ratio * (head[k + l] * unit[count + k + l] + head[count + k + l] * unit[k + l]);
        }
        memcpy(head + k, re, sizeof re);
        memcpy(head + count + k, im, sizeof im);
        CT_LANES(l, CT_CHUNK) {
            re[l] = inverse *
                    (re[l] + scale * (tail[k + l] * turn[k + l] - tail[count + k + l] * turn[count + k + l]));
            im[l] = inverse *
                    (im[l] + scale * (tail[k + l] * turn[count + k + l] + tail[count + k + l] * turn[k + l]));
        }
        memcpy(phi + k, re, sizeof re);
        memcpy(phi + count + k, im, sizeof im);
    }
}

/* variations[s] = h(s) times the total variation of q(. | s). */
static void slide_variations(const ct_transform *transform, const ct_cell *cell)
{
    const double *weight = cell->weight, *later = cell->later;
    for (size_t s = 0; s <= cell->top; s++)
        transform->rises[s] = fabs(later[s] - (s ? weight[1] / weight[0] * later[s - 1] : 0));
    ct_slide(weight, cell->last - 1, transform->rises, transform->variations, cell->top, 1);
    for (size_t s = 0; s <= cell->top; s++)
        transform->variations[s] +=
            weight[0] * later[s] + (s < cell->last ? 0 : weight[cell->last] * later[s - cell->last]);
}

static double folded_peak(const ct_cell *cell, size_t s, double inverse, size_t period)
{
    size_t count = CT_MIN(s, cell->last) - cell->first + 1;
    double peak = 0;
    for (size_t k = 0; k < CT_MIN(count, period); k++) {
        double mass = 0;
        for (size_t x = cell->first + k; x < cell->first + count; x += period)
            mass += cell->weight[x] * inverse * cell->later[s - x];
        peak = CT_MAX(peak, mass);
    }
    return peak;
}

/* sizes[term] = |phi|^2, or its bound on a band. limits[b] is 1 / (2 sin(t / 2)) at the band's start. */
CT_INLINE void measure(const ct_transform *transform, const ct_step *step, size_t exact, double variation,
                       const double *limits, double *restrict sizes)
{
    const double *restrict re = transform->phi, *restrict im = re + transform->count;
    CT_LANES(l, CT_CHUNK)
        sizes[l] = re[l] * re[l] + im[l] * im[l];
    CT_LANES(b, CT_BANDS) {
        double bound = variation * limits[b];
        sizes[CT_CHUNK + b] = bound < 1 ? bound * bound : 1;
    }
    for (size_t b = 0; b < CT_BANDS && step->edge[b] < exact; b++) {
        double high[4] = {0};
        for (size_t k = step->edge[b]; k < step->edge[b + 1]; k += 4)
            CT_LANES(l, 4) {
                double size = re[k + l] * re[k + l] + im[k + l] * im[k + l];
                high[l] = size > high[l] ? size : high[l];
            }
        sizes[CT_CHUNK + b] = CT_MAX(CT_MAX(high[0], high[1]), CT_MAX(high[2], high[3]));
    }
}

CT_DISPATCH static void transform_states(ct_model *model, const ct_transform *transform, const ct_step *step,
                                         ct_draft *draft, double (*logs)[CT_TERMS], size_t chunks)
{
    ct_cell *cell = draft->cell;
    size_t exact = CT_MAX(draft->exact, frequencies_in(step, chunks)), period = (size_t)step->period;
    double ratio = exp(cell->tilt), limits[CT_BANDS], sizes[CT_TERMS];
    double shift_re[CT_MAX_CHUNKS * CT_CHUNK], shift_im[CT_MAX_CHUNKS * CT_CHUNK];
    shape law = {0, 0, 0};
    for (size_t b = 0; b < CT_BANDS; b++)
        limits[b] = 0.5 / sin(CT_PI * (double)step->edge[b] / (double)period);
    for (size_t k = 0; k < CT_CHUNK * chunks; k++) {
        double angle = 2 * CT_PI * (double)((uint64_t)k * cell->first % period) / (double)period;
        shift_re[k] = cos(angle);
        shift_im[k] = sin(angle);
    }
    if (draft->windowed)
        slide_variations(transform, cell);
    for (size_t s = 0, possible = 0; s <= cell->top; s++) {
        size_t terms = 2, mode = 0;
        double inverse = draft->h[s] > 0 ? 1 / draft->h[s] : 0;
        possible = cell->later[s] > 0 ? s : possible;
        if (draft->windowed)
            slide_frequencies(transform, cell, s, inverse, exact);
        if (draft->h[s] == 0)
            continue;
        if (draft->windowed) {
            law.variation = transform->variations[s] * inverse;
            law.peak = cell->last < period ? law.variation / 2 + ROUNDING : 1;
            mode = s - possible; /* any value with a positive mass will do */
        } else if (cell->weight)
            mode = sum_weighted(transform, cell, s, inverse, exact, &law, &terms);
        else {
            double rest = s ? ratio * draft->h[s - 1] * inverse : 0;
            next_unbounded(transform, exact, cell->later[s] * inverse, rest, &law);
        }
        measure(transform, step, exact, law.first + law.variation, limits, sizes);
        if (!ct_spend(model->context,
                      40 + 0.2 * (double)(terms * exact) +
                          (cell->weight && !draft->windowed ? (double)(cell->last - cell->first) : 0)))
            return;
        if (logs) {
            CT_LANES(k, CT_TERMS)
                logs[s][k] = ct_log(sqrt(sizes[k]) + ROUNDING);
            continue;
        }
        const double *re = transform->phi, *im = re + transform->count;
        for (size_t k = 0; k < CT_CHUNK * chunks; k += CT_CHUNK) {
            ct_chunk *chunk = cell->spectrum + k / CT_CHUNK * (cell->top + 1) + s;
            CT_LANES(l, CT_CHUNK) {
                chunk->re[l] = (float)(re[k + l] * shift_re[k + l] - im[k + l] * shift_im[k + l]);
                chunk->im[l] = (float)(re[k + l] * shift_im[k + l] + im[k + l] * shift_re[k + l]);
            }
        }
        cell->spectrum[s].re[0] = (float)(1 / draft->u[s]);
        cell->spectrum[s].im[0] = 0;
        CT_LANES(b, CT_BANDS)
            cell->bands[s].bound[b] = (float)(FLOAT_UP * sqrt(sizes[CT_CHUNK + b]) + ROUNDING);
        if (cell->mode)
            cell->mode[s] = (uint32_t)mode;
        if (cell->peak) { /* folding adds at most the mass from L on, and no fold is far above their mean */
            double wrapped = cell->level && s >= period ? exp(cell->level[s - period] - cell->level[s]) : 0;
            double peak =
                cell->weight && !draft->windowed ? folded_peak(cell, s, inverse, period) : law.peak + wrapped;
            cell->peak[s] = (float)(FLOAT_UP * CT_MIN(peak, 1 / (double)period +
                                                                (law.first + law.variation) / 2 + ROUNDING));
        }
    }
}

void ct_transform_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                         double (*logs)[CT_TERMS], size_t chunks)
{
    if (model->context->status == CTABLES_OK)
        transform_states(model, transform, step, draft, logs, chunks);
}

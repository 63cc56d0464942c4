/* The characteristic function phi(t | s) of a cell, for every state. Low frequencies are computed, and high
 * ones are bounded by V / (2 sin(t / 2)), where V is the total variation of q. */
#include "../base/quad.h"
#include "../base/vector_math.h"
#include "envelope_model.h"

/* Exactness needs these. */
#define IMPOSSIBLE 1e20f /* a log u */
#define FRESH_TURNS 64   /* exp(i t x) is computed afresh once in so many x, so that errors stay small */

#define PERIOD_SIGMAS 6
#define EXACT_SIGMAS 5 /* frequencies are computed up to this, over the cell's standard deviation */
#define MOST_EXACT 512 /* or as many as EXACT_WORK allows, which tens of thousands of rows need */
#define EXACT_WORK 2e7
#define TYPICAL_VARIATION 2.0 /* of a uniform cell, times its standard deviation */
#define NEGLIGIBLE_LOG_PHI (-25)

/* Nominal nanoseconds. */
#define TURN_COST 5.0
#define RUN_COST 30.0
#define STATE_COST 10.0
#define TERM_COST 0.2 /* for one value of a cell at one frequency */

/* The first frequency from which the variations alone should make the column's phi negligible. */
static size_t negligible_from(const ct_model *model, size_t j)
{
    const ct_step *step = model->envelope->steps + j;
    for (size_t b = 0; b < CT_BANDS; b++) {
        double t = 2 * CT_PI * (double)step->edge[b] / (double)step->period, log_size = 0;
        for (size_t a = 0; a < model->classes; a++) {
            const ct_draft *draft = ct_drafts(model, j) + a;
            double size = TYPICAL_VARIATION / (sqrt(draft->variance) * 2 * sin(t / 2));
            log_size += size < 1 && !draft->log_weight ? model->class[a].count * log(size) : 0;
        }
        if (log_size < NEGLIGIBLE_LOG_PHI)
            return step->edge[b];
    }
    return step->edge[CT_BANDS];
}

void ct_choose_period(ct_model *model, size_t j)
{
    static const size_t fixed[] = {8, 16, 24, 32, 48, 64};
    ct_step *step = model->envelope->steps + j;
    ct_draft *drafts = ct_drafts(model, j);
    double variance = 0, sigmas = model->budget->tuning.period_sigmas > 0
                                      ? model->budget->tuning.period_sigmas
                                      : PERIOD_SIGMAS;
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
    step->turn = UINT64_MAX / (uint64_t)step->period;
    for (size_t chunk = 0, end = CT_CHUNK; chunk < CT_MAX_CHUNKS; chunk++, end += CT_CHUNK)
        for (size_t b = 0; b < CT_BANDS; b++)
            step->unseen[chunk][b] = (float)(CT_MAX(step->edge[b + 1], end) - CT_MAX(step->edge[b], end));
    double most_exact = CT_MAX(MOST_EXACT, EXACT_WORK / ((double)model->states * (double)widest));
    most_exact = CT_MIN(most_exact, (double)negligible_from(model, j));
    for (size_t a = 0; a < model->classes; a++) {
        int dear = drafts[a].cell->weight != NULL; /* then half as many will do */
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
    size_t values = 2, period = (size_t)step->period;
    for (const ct_draft *draft = ct_drafts(model, j); draft < ct_drafts(model, j + 1); draft++) {
        transform.count = CT_MAX(transform.count, draft->exact);
        values = draft->cell->weight ? CT_MAX(values, draft->cell->last - draft->cell->first + 1) : values;
    }
    size_t count = transform.count;
    transform.turns = CT_NEW(model->context, arena, double, 2 * count * values);
    transform.phi = CT_NEW(model->context, arena, double, 2 * count);
    transform.squares = CT_NEW(model->context, arena, double, count);
    transform.masses = CT_NEW(model->context, arena, double, values);
    for (size_t x = 0; x < values && ct_spend(model->context, TURN_COST * (double)count); x++) {
        double *turn = transform.turns + 2 * count * x;
        for (size_t k = 0; k < count; k++)
            if (x % FRESH_TURNS < 2) {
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
    double *restrict mass = transform->masses, variation, peak, least = CT_LEAST_MASS / (double)end;
    for (size_t x = 0; x < end; x++)
        mass[x] = weight[x] * inverse * *(later - x);
    while (mass[low] < least && low + 1 < end)
        low++;
    while (mass[end - 1] < least && low + 1 < end)
        end--;
    variation = mass[low] + mass[end - 1];
    mode = low;
    peak = mass[low];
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

/* One class's pass over its states, in rising order. */
typedef struct {
    const ct_transform *transform;
    const ct_step *step;
    const ct_draft *draft;
    double limits[CT_BANDS]; /* 1 / (2 sin(t / 2)) at the start of each band */
    shape law;
    size_t mode;
    double variation; /* the largest of the present run of states */
    double work;      /* not yet reported */
} pass;

CT_INLINE pass start_pass(const ct_transform *transform, const ct_step *step, const ct_draft *draft)
{
    pass self = {.transform = transform, .step = step, .draft = draft};
    for (size_t b = 0; b < CT_BANDS; b++)
        self.limits[b] = 0.5 / sin(CT_PI * (double)step->edge[b] / (double)step->period);
    return self;
}

/* Moves on to state s, with phi at the first `exact` frequencies. Returns whether the state is possible. */
CT_INLINE int advance(pass *self, size_t s, size_t exact)
{
    const ct_draft *draft = self->draft;
    const ct_cell *cell = draft->cell;
    double inverse = draft->h[s] > 0 ? 1 / draft->h[s] : 0;
    size_t terms = 2;
    if (inverse == 0)
        return 0;
    if (cell->weight) {
        self->mode = sum_weighted(self->transform, cell, s, inverse, exact, &self->law, &terms);
        self->work += (double)(cell->last - cell->first);
    } else {
        double rest = s ? cell->ratio * draft->h[s - 1] * inverse : 0;
        next_unbounded(self->transform, exact, cell->later[s] * inverse, rest, &self->law);
    }
    self->work += STATE_COST + TERM_COST * (double)(terms * exact);
    return 1;
}

/* Adds the present state to the run. */
CT_INLINE void note_sizes(pass *self, size_t exact)
{
    const double *restrict re = self->transform->phi, *restrict im = re + self->transform->count;
    double *restrict squares = self->transform->squares;
    for (size_t k = 0; k < exact; k += CT_CHUNK)
        CT_LANES(l, CT_CHUNK) {
            double square = re[k + l] * re[k + l] + im[k + l] * im[k + l];
            squares[k + l] = square > squares[k + l] ? square : squares[k + l];
        }
    self->variation = CT_MAX(self->variation, self->law.first + self->law.variation);
}

/* Ends the run. sizes[term] becomes its largest |phi|^2, or a bound on that for a band. */
CT_INLINE void end_run(pass *self, size_t exact, double *restrict sizes)
{
    const size_t *edge = self->step->edge;
    double *restrict squares = self->transform->squares;
    CT_LANES(l, CT_CHUNK) {
        sizes[l] = squares[l];
        squares[l] = 0;
    }
    CT_LANES(b, CT_BANDS) {
        double bound = self->variation * self->limits[b];
        sizes[CT_CHUNK + b] = bound < 1 ? bound * bound : 1;
    }
    for (size_t b = 0; b < CT_BANDS && edge[b] < exact; b++) {
        double high[4] = {0};
        for (size_t k = edge[b]; k < edge[b + 1]; k += 4)
            CT_LANES(l, 4) {
                high[l] = squares[k + l] > high[l] ? squares[k + l] : high[l];
                squares[k + l] = 0;
            }
        sizes[CT_CHUNK + b] = CT_MAX(CT_MAX(high[0], high[1]), CT_MAX(high[2], high[3]));
    }
    self->variation = 0;
    self->work += RUN_COST;
}

CT_INLINE int report_work(ct_model *model, pass *self)
{
    double work = self->work;
    self->work = 0;
    return ct_spend(model->context, work);
}

/* The phases of a run of states, from that of its first. */
typedef struct {
    uint32_t first[CT_CHUNK];
    int32_t least[CT_CHUNK], most[CT_CHUNK];
} turning;

CT_INLINE void note_phases(const ct_transform *transform, int is_first, turning *restrict run)
{
    const double *restrict re = transform->phi, *restrict im = re + transform->count;
    uint32_t kept = is_first ? 0 : UINT32_MAX;
    CT_LANES(l, CT_CHUNK) {
        uint32_t phase = ct_phase_of((float)re[l], (float)im[l]);
        run->first[l] = (run->first[l] & kept) | (phase & ~kept);
        int32_t turned = (int32_t)(phase - run->first[l]);
        int32_t least = run->least[l] & (int32_t)kept, most = run->most[l] & (int32_t)kept;
        run->least[l] = CT_MIN(least, turned);
        run->most[l] = CT_MAX(most, turned);
    }
}

CT_KERNEL(void, bound_states,
          (ct_model * model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
           ct_sizes *sizes),
          (model, transform, step, draft, sizes))
{
    pass self = start_pass(transform, step, draft);
    double squares[CT_TERMS];
    turning run = {{0}, {0}, {0}};
    for (size_t first = 0, last; first <= draft->cell->top && report_work(model, &self); first = last + 1) {
        int possible = 0;
        last = ct_run_end(draft->cell, first);
        for (size_t s = first; s <= last; s++)
            if (advance(&self, s, draft->exact)) {
                note_sizes(&self, draft->exact);
                if (!model->leeway)
                    note_phases(transform, !possible, &run);
                possible = 1;
            }
        if (!possible)
            continue;
        end_run(&self, draft->exact, squares);
        CT_LANES(k, CT_TERMS)
            sizes[last].logs[k] = (float)ct_log(sqrt(squares[k]) + CT_ROUNDING);
        CT_LANES(l, CT_CHUNK) {
            sizes[last].phase[l] = run.first[l] + (uint32_t)(run.least[l] / 2 + run.most[l] / 2);
            sizes[last].spread[l] =
                ct_angle_of((uint32_t)(run.most[l] / 2 - run.least[l] / 2)) * 1.00001f + CT_CHUNK_ERROR;
        }
    }
}

void ct_bound_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                     ct_sizes *sizes)
{
    if (model->context->status == CTABLES_OK)
        bound_states(model, transform, step, draft, sizes);
}

/* Folding adds at most the mass from L on, and no fold is far above their mean. */
CT_INLINE ct_crest crest_of(const pass *self, size_t s)
{
    const ct_draft *draft = self->draft;
    const ct_cell *cell = draft->cell;
    size_t period = (size_t)self->step->period;
    double wrapped = cell->level && s >= period ? exp(cell->level[s - period] - cell->level[s]) : 0;
    double peak = cell->weight ? folded_peak(cell, s, cell->norm[s], period) : self->law.peak + wrapped;
    double mean = 1 / (double)period + (self->law.first + self->law.variation) / 2 + CT_ROUNDING;
    wrapped = cell->weight && CT_MIN(s, cell->last) >= period ? 1 : wrapped + CT_ROUNDING;
    return (ct_crest){(float)(CT_FLOAT_UP * CT_MIN(peak, mean)), (float)(CT_FLOAT_UP * wrapped)};
}

CT_KERNEL(void, store_states,
          (ct_model * model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
           size_t chunks),
          (model, transform, step, draft, chunks))
{
    ct_cell *cell = draft->cell;
    pass self = start_pass(transform, step, draft);
    size_t exact = CT_MAX(draft->exact, frequencies_in(step, chunks));
    const double *re = transform->phi, *im = re + transform->count;
    double sizes[CT_TERMS];
    uint32_t shifts[CT_MAX_CHUNKS * CT_CHUNK];
    for (size_t k = 0; k < CT_CHUNK * chunks; k++)
        shifts[k] = (uint32_t)(k * cell->first * step->turn >> 32);
    for (size_t at = 0; at < cell->width; at++) /* for the states that are impossible */
        cell->records[at].chunk.size[0] = IMPOSSIBLE;

    /* The recurrence needs phi from somewhat below the window. The peak and the mode need every state. */
    size_t warm = cell->weight ? cell->low : ct_reach_below(draft, cell->low);
    size_t end = cell->low + cell->width, last = cell->crests || cell->mode ? cell->top : end - 1;
    for (size_t s = 0; s <= last && report_work(model, &self); s++) {
        if (!advance(&self, s, s >= warm && s < end ? exact : 0))
            continue;
        if (cell->mode)
            cell->mode[s] = (uint32_t)self.mode;
        if (cell->crests)
            cell->crests[s] = crest_of(&self, s);
        if (s < cell->low || s >= end)
            continue;
        size_t at = s - cell->low;
        ct_record *record = cell->records + at;
        note_sizes(&self, exact);
        end_run(&self, exact, sizes);
        for (size_t k = 0; k < chunks; k++) {
            ct_chunk *chunk = k ? cell->chunks + (k - 1) * cell->width + at : &record->chunk;
            ct_fill_chunk(re + k * CT_CHUNK, im + k * CT_CHUNK, chunk);
            CT_LANES(l, CT_CHUNK)
                chunk->phase[l] += shifts[k * CT_CHUNK + (size_t)l];
        }
        double log_factor = ct_log(draft->u[s]);
        record->chunk.size[0] = (float)log_factor;
        record->chunk.phase[0] = (uint32_t)(int64_t)floor(log_factor / CT_FACTOR_GRAIN + 0.5);
        ct_mark_bands(sizes + CT_CHUNK, record->marks);
        if (cell->narrow)
            ct_mark_tails(cell, s, record->marks);
    }
}

void ct_store_states(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                     size_t chunks)
{
    if (model->context->status == CTABLES_OK)
        store_states(model, transform, step, draft, chunks);
}

/* Chooses how each step draws its column, and fills the tables for that. */
#include <stdlib.h>

#include "../base/vector_math.h"
#include "envelope_model.h"

#define FACTOR_COST 3.5   /* nominal nanoseconds to multiply in one row's chunk */
#define LEAST_TERM 1e-100 /* smaller ones count as 0, which keeps slow denormal products rare */
#define ROWS_PER_UNIT 5   /* from which a convolved column counts as sparse */
#define SPREAD 1.35       /* retries are convex in the states, so they exceed those of the typical ones */
#define GUIDE_DENSITY 2   /* buckets for each likely state */

typedef struct {
    double variance;
    uint32_t row;
} ranked;

static int by_falling_variance(const void *first, const void *second)
{
    const ranked *a = first, *b = second;
    if (a->variance != b->variance)
        return a->variance > b->variance ? -1 : 1;
    return (a->row < b->row) - (a->row > b->row);
}

/* The first `rows` rows of the order, as a candidate block. */
typedef struct {
    size_t rows, chunks, inner, depth;
    double variance, draws; /* draws: the cost of drawing all its cells once */
    double doubt;           /* the expected cost of refining one test of its sum */
    double cost;            /* of drawing it given its sum */
} candidate;

/* Stores chunks for as long as they are cheaper than the refinements that they save. */
static void choose_chunks(const ct_step *step, const double *typical, double span, size_t most,
                          candidate *block)
{
    double size = 1, refinement = 600 + 6 * span;
    for (int k = 1; k < CT_CHUNK; k++)
        size += 2 * exp(typical[k]);
    block->doubt = INFINITY;
    for (size_t chunks = 1; chunks <= most && CT_CHUNK * chunks <= step->edge[CT_BANDS]; chunks++) {
        size_t from = CT_CHUNK * chunks;
        double doubt = 0;
        /* The exponents are damped to allow for the spread of the states. */
        for (size_t b = 0; b < CT_BANDS; b++) {
            double count = (double)(CT_MAX(step->edge[b + 1], from) - CT_MAX(step->edge[b], from));
            doubt +=
                4 * count * exp(0.8 * typical[CT_CHUNK + b]) / size * refinement * (double)step->edge[b] / 8;
        }
        doubt += (double)(chunks - 1) * 0.5 * FACTOR_COST * (double)block->rows;
        if (doubt < block->doubt) {
            block->doubt = doubt;
            block->chunks = chunks;
        }
    }
}

#define MAX_CANDIDATES 96

/* Returns the expected cost of a spectral step, with the cheapest chain of blocks. */
static double choose_blocks(const ct_model *model, ct_step *step, const ct_draft *drafts, size_t most_chunks)
{
    candidate blocks[MAX_CANDIDATES];
    size_t count = 0;
    double typical[CT_TERMS] = {0}, variance = 0, draws = 0, span = 0, pivot = 0;
    for (size_t k = 0; k < model->m; k++) {
        const ct_draft *draft = drafts + model->class_of[step->order[k]];
        double deviation = sqrt(draft->variance);
        pivot = k ? pivot : CT_MAX(1, deviation * (draft->cell->weight ? 2.5 : 1.3));
        variance += draft->variance;
        draws += draft->cell->weight && draft->cell->last > 1 ? 20 + 3 * deviation : CT_CELL_COST;
        span +=
            3 + CT_MIN(draft->mean_left, draft->cell->weight ? (double)draft->cell->last : 40 * deviation);
        for (int t = 0; t < CT_TERMS; t++)
            typical[t] += draft->typical[t];
        if (k + 1 < model->m && (k == 0 || (count && 4 * (k + 1) < 5 * blocks[count - 1].rows)))
            continue;
        candidate *block = blocks + count;
        *block = (candidate){.rows = k + 1, .inner = count, .variance = variance, .draws = draws};
        choose_chunks(step, typical, span, most_chunks, block);
        block->cost = CT_MAX(1, sqrt(2 * CT_PI * variance) / pivot) * (draws + 10);
        for (size_t b = 0; b < count; b++) {
            const candidate *inner = blocks + b;
            double retry = draws - inner->draws + CT_TEST_COST + inner->doubt;
            double cost = model->tuning->nested
                              ? -(double)inner->depth - 1
                              : inner->cost + 2 * CT_TEST_COST + sqrt(variance / inner->variance) * retry;
            if (cost < block->cost && inner->depth + 1 < CT_MAX_BLOCKS) {
                block->cost = cost;
                block->inner = b;
                block->depth = inner->depth + 1;
            }
        }
        count++;
    }
    const candidate *whole = blocks + count - 1, *block = whole;
    step->blocks = whole->depth + 1;
    for (size_t b = step->blocks, chunks = 0; b-- > 0; block = blocks + block->inner) {
        chunks = CT_MAX(chunks, block->chunks);
        step->block[b] = (ct_block){block->rows, chunks};
    }
    step->cost = 2 * CT_TEST_COST + 2 * FACTOR_COST * (double)model->m;
    return SPREAD * (step->cost + whole->doubt + whole->cost);
}

/* Also sets the step's width. */
static double convolution_cost(const ct_model *model, ct_step *step, const ct_draft *drafts)
{
    double sum = (double)step->sum, cost = 70, degree = 0;
    step->width = 2;
    for (size_t k = 0; k < model->m; k++) {
        const ct_draft *draft = drafts + model->class_of[step->order[k]];
        size_t last = CT_MIN(draft->cell->last, (size_t)step->sum);
        double most = CT_MIN(1.5 * draft->mean_left + 1, (double)last);
        step->width = CT_MAX(step->width, last + 1);
        if (k % CT_GROUPS == 0) {
            degree = CT_MIN(degree + most, sum);
            cost += (ROWS_PER_UNIT * sum < (double)model->m ? 14 : 20) + (most > 1 ? 20 : 0) + most +
                    0.3 * (degree + 2) * (most + 1) * (1 - most / (2 * degree + 8));
        }
    }
    return cost + 2 * sum + 0.12 * degree * degree;
}

static void fill_turns(ctables_context *context, ct_arena *arena, ct_step *step)
{
    size_t period = (size_t)step->period, count = CT_FINE_TURNS + period / CT_FINE_TURNS + 1;
    step->fine = CT_NEW(context, arena, ct_chunk, count);
    for (size_t k = 0; step->fine && k < count; k++) {
        size_t d = k < CT_FINE_TURNS ? k : (k - CT_FINE_TURNS) * CT_FINE_TURNS;
        double angle = -2 * CT_PI * (double)d / (double)period, c = cos(angle), s = sin(angle), re = 1,
               im = 0;
        for (int l = 0; l < CT_CHUNK; l++) {
            double old = re;
            step->fine[k].re[l] = (float)re;
            step->fine[k].im[l] = (float)im;
            re = old * c - im * s;
            im = old * s + im * c;
        }
    }
    step->coarse = step->fine ? step->fine + CT_FINE_TURNS : NULL;
}

/* The state below which the occupancy sums to `share`. */
static size_t quantile(const ct_draft *draft, double share)
{
    size_t s = 0;
    while (s < draft->cell->top && (share -= draft->occupancy[s]) > 0)
        s++;
    return s;
}

CT_DISPATCH static void take_logs(const double *restrict h, double tilt, int32_t top, double *restrict level)
{
    for (int32_t s = 0; s <= top; s++)
        level[s] = h[s] > 0 ? ct_log(h[s]) - tilt * s : -1e300;
}

static void fill_levels(ct_model *model, ct_draft *draft)
{
    ct_cell *cell = draft->cell;
    ct_arena *arena = &model->envelope->base.arena;
    size_t low = quantile(draft + model->classes, 1e-3), high = quantile(draft, 1 - 1e-4);
    high = CT_MAX(low, high);
    size_t buckets = GUIDE_DENSITY * (high - low + 8), filled = 0;
    double *level = cell->level = CT_NEW(model->context, arena, double, cell->top + 1 + CT_LEVEL_PAD);
    cell->guide = CT_NEW(model->context, arena, uint32_t, buckets);
    if (model->context->status)
        return;
    take_logs(draft->h, cell->tilt, (int32_t)cell->top, level);
    for (size_t s = 1; s <= cell->top + CT_LEVEL_PAD; s++)
        level[s] = s > cell->top        ? INFINITY
                   : cell->later[s] > 0 ? CT_MAX(level[s], level[s - 1])
                                        : level[s - 1];
    cell->guide_low = CT_MAX(level[low], level[high] - 1e5) - 1e-3;
    cell->guide_last = (double)(buckets - 1);
    cell->guide_scale = cell->guide_last / (level[high] - cell->guide_low + 1e-3);
    for (size_t s = 0; filled < buckets; s++) {
        double bucket = (level[s] - cell->guide_low) * cell->guide_scale;
        while (filled < buckets && (filled == 0 || (double)filled <= bucket))
            cell->guide[filled++] = (uint32_t)CT_MIN(s, cell->top);
    }
}

static void fill_log_ones(ct_model *model, const ct_draft *draft)
{
    ct_cell *cell = draft->cell;
    cell->log_one = CT_NEW(model->context, &model->envelope->base.arena, double, cell->top + 1);
    for (size_t s = 0; cell->log_one && s <= cell->top; s++) {
        double one = s && cell->last ? cell->weight[1] * cell->later[s - 1] : 0;
        cell->log_one[s] = one > 0 && draft->h[s] > 0
                               ? (cell->weight[0] * cell->later[s] > 0 ? log(one / draft->h[s]) : 0)
                               : -INFINITY;
    }
}

static void finish_spectral(ct_model *model, size_t j, size_t *chunks)
{
    ctables_context *context = model->context;
    ct_arena *arena = &model->envelope->base.arena, temporary = {0};
    ct_step *step = model->envelope->steps + j;
    ct_transform transform = ct_transform_new(model, &temporary, j, step->block[0].chunks);
    fill_turns(context, arena, step);
    for (size_t b = step->blocks; b-- > 0;)
        for (size_t k = 0; k < step->block[b].rows; k++)
            chunks[model->class_of[step->order[k]]] = step->block[b].chunks;
    for (size_t a = 0; a < model->classes && context->status == CTABLES_OK; a++) {
        ct_draft *draft = ct_drafts(model, j) + a;
        ct_cell *cell = draft->cell;
        size_t states = cell->top + 1;
        cell->spectrum = CT_NEW(context, arena, ct_chunk, chunks[a] * states);
        cell->bands = CT_NEW(context, arena, ct_bands, states);
        cell->peak = cell == step->cell[0] ? CT_NEW(context, arena, float, states) : NULL;
        if (cell->peak && !cell->weight)
            cell->powers = CT_NEW(context, arena, double, CT_FINE_TURNS + cell->top / CT_FINE_TURNS + 1);
        for (size_t k = 0; cell->powers && k <= CT_FINE_TURNS + cell->top / CT_FINE_TURNS; k++)
            cell->powers[k] =
                exp(cell->tilt * (double)(k < CT_FINE_TURNS ? k : (k - CT_FINE_TURNS) * CT_FINE_TURNS));
        if (cell->weight && cell->last <= 1)
            fill_log_ones(model, draft);
        else if (cell->weight)
            cell->mode = CT_NEW(context, arena, uint32_t, states);
        else
            fill_levels(model, draft);
        ct_transform_states(model, &transform, step, draft, NULL, chunks[a]);
        for (size_t s = 0; s < states; s++)
            cell->norm[s] = draft->h[s] > 0 ? 1 / draft->h[s] : 0;
        model->envelope->base.memory +=
            (double)states * (double)(sizeof(ct_chunk) * chunks[a] + sizeof(ct_bands) + 16);
    }
    ct_arena_free(&temporary);
}

static void finish_convolved(ct_model *model, size_t j, size_t *starts)
{
    ct_step *step = model->envelope->steps + j;
    ct_arena *arena = &model->envelope->base.arena;
    size_t width = step->width, rows = model->m + CT_GROUPS;
    double *terms = CT_NEW(model->context, arena, double, (model->states + 1) * width);
    step->terms = CT_NEW(model->context, arena, const double *, rows);
    step->most = CT_NEW(model->context, arena, size_t, rows / CT_GROUPS);
    step->binary = width == 2;
    step->sparse = model->tuning->nested || ROWS_PER_UNIT * (size_t)step->sum < model->m;
    model->envelope->base.memory += 8 * (double)(model->states * width);
    for (size_t a = 0, at = width;
         a < model->classes && ct_spend(model->context, (double)(width * model->class[a].top)); a++) {
        const ct_draft *draft = ct_drafts(model, j) + a;
        const ct_cell *cell = draft->cell;
        double ratio = exp(cell->tilt);
        starts[a] = at;
        for (size_t s = 0; s <= cell->top; s++, at += width) {
            double norm = draft->g[s] > 0 ? 1 / (draft->h[s] * draft->u[s]) : 0, power = 1;
            for (size_t x = 0; x < width && x <= CT_MIN(s, cell->last); x++, power *= ratio) {
                double term = (cell->weight ? cell->weight[x] : power) * cell->later[s - x] * norm;
                terms[at + x] = term < LEAST_TERM ? 0 : term;
            }
        }
    }
    if (model->context->status)
        return;
    terms[0] = 1;
    for (size_t k = 0; k < rows; k++) {
        step->terms[k] = terms + (k < model->m ? starts[model->class_of[step->order[k]]] : 0);
        if (k < model->m)
            step->most[k / CT_GROUPS] =
                CT_MAX(step->most[k / CT_GROUPS], CT_MIN(step->cell[k]->last, width - 1));
    }
}

void ct_finish_steps(ct_model *model, const ct_budget *budget)
{
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    size_t m = model->m;
    ranked *ranks = CT_NEW(context, model->arena, ranked, m);
    size_t *chunks = CT_NEW(context, model->arena, size_t, model->classes);
    double room =
        (budget->max_memory / ((double)model->states * (double)model->n) - 100) / (double)sizeof(ct_chunk);
    size_t most_chunks = model->tuning->nested ? 2 : (size_t)CT_MAX(1, CT_MIN(room, CT_MAX_CHUNKS));
    for (size_t j = 0; j + 1 < model->n && ct_spend(context, 200 * (double)m); j++) {
        ct_step *step = envelope->steps + j;
        const ct_draft *drafts = ct_drafts(model, j);
        step->order = CT_NEW(context, &envelope->base.arena, uint32_t, m + CT_GROUPS);
        step->cell = CT_NEW(context, &envelope->base.arena, const ct_cell *, m);
        if (context->status)
            return;
        for (size_t i = 0; i < m; i++)
            ranks[i] = (ranked){drafts[model->class_of[i]].variance, (uint32_t)i};
        qsort(ranks, m, sizeof *ranks, by_falling_variance);
        for (size_t k = m; k < m + CT_GROUPS; k++)
            step->order[k] = (uint32_t)m;
        for (size_t k = 0; k < m; k++)
            step->cell[k] = drafts[model->class_of[step->order[k] = ranks[k].row]].cell;

        double spectral = choose_blocks(model, step, drafts, most_chunks),
               convolved = convolution_cost(model, step, drafts);
        step->spectral = model->tuning->steps ? model->tuning->steps == CT_SPECTRAL_STEPS
                                              : spectral < convolved || step->width > 8 * most_chunks + 16;
        step->spectral |= (double)ct_convolved_scratch(step, m) > budget->max_memory / 16;
        step->spectral &= step->sum > 1; /* the bound for a sum of 1 does not cover aliases */
        step->spectral |= envelope->open;
        if (step->spectral)
            finish_spectral(model, j, chunks);
        else {
            finish_convolved(model, j, chunks);
            step->cost = convolved;
        }
        size_t scratch = step->spectral ? ct_spectral_scratch(m) : ct_convolved_scratch(step, m);
        envelope->step_scratch = CT_MAX(envelope->step_scratch, scratch);
        envelope->base.attempt_cost += step->spectral ? CT_MAX(spectral, step->cost) : convolved;
    }
    envelope->base.scratch_size = ct_envelope_scratch(m, model->n) + envelope->step_scratch;
}

/* Fills the tables that drawing needs. */
#include "../base/vector_math.h"
#include "envelope_model.h"

/* Exactness needs these. */
#define MOST_BUCKETS (1 << 24) /* a float can number these */
#define NO_LEVEL (-1e300)
#define SURE_HAZARD 100.0

#define WHOLE_WINDOW 64  /* states; a class with no more is stored whole */
#define WINDOW_TAIL 1e-4 /* the occupancy on each side of a window, at most */
#define MISS_BUDGET                                                                                          \
    1e-3                  /* that, times the cell's standard deviation, with which the cost of a miss grows  \
                           */
#define OPEN_SIGMAS 4     /* by which the sums of an open envelope widen it */
#define TAIL_GROWTH 10    /* when memory is short */
#define GUIDE_DENSITY 2   /* buckets for each likely state */
#define GUIDE_TAIL 1e-3   /* of the states after the cell, below the first bucket */
#define GUIDE_SPAN 1e5    /* in levels, at most */
#define GUIDE_MARGIN 1e-3 /* likewise */
#define UNIT_COST 10.0    /* nominal nanoseconds */

static ct_arena *kept(const ct_model *model) { return &model->envelope->base.arena; }

static void *keep(ct_model *model, size_t count, size_t size)
{
    model->envelope->base.memory += (double)count * (double)size;
    return ct_allocate(model->context, kept(model), count, size);
}

#define KEEP(model, type, count) ((type *)keep(model, count, sizeof(type)))

/* ---- Windows ---- */

/* The lowest and the highest state, but for this much of the occupancy. */
static size_t low_quantile(const ct_draft *draft, double tail)
{
    size_t s = draft->likely_low;
    for (; s < draft->likely_high && draft->occupancy[s] < tail; s++)
        tail -= draft->occupancy[s];
    return s;
}

static size_t high_quantile(const ct_draft *draft, double tail)
{
    size_t s = draft->likely_high;
    for (; s > draft->likely_low && draft->occupancy[s] < tail; s--)
        tail -= draft->occupancy[s];
    return s;
}

static size_t open_margin(const ct_model *model, size_t a)
{
    return (size_t)ceil(OPEN_SIGMAS * model->class[a].deviation);
}

/* Returns the states in all windows together. */
static double set_windows(ct_model *model, double growth)
{
    double forced = model->budget->tuning.window_tail, stored = 0;
    for (size_t j = 0; j + 1 < model->n; j++)
        for (size_t a = 0; a < model->classes; a++) {
            const ct_draft *draft = ct_drafts(model, j) + a;
            ct_cell *cell = draft->cell;
            double tail = forced ? forced : growth * CT_MIN(WINDOW_TAIL, MISS_BUDGET / sqrt(draft->variance));
            int whole = model->class[a].pooled || (cell->top < WHOLE_WINDOW && !forced && growth == 1);
            size_t margin = open_margin(model, a);
            size_t high = whole ? cell->top : CT_MIN(high_quantile(draft, tail) + margin, cell->top);
            size_t low = whole ? 0 : CT_MIN(low_quantile(draft, tail), high);
            cell->low = (uint32_t)(low - CT_MIN(margin, low));
            cell->width = (uint32_t)(high - cell->low + 1);
            stored += (double)cell->width;
        }
    return stored;
}

void ct_choose_windows(ct_model *model)
{
    double room = model->budget->max_memory - ct_states_memory(model);
    double growth = 1;
    while (set_windows(model, growth) * CT_WINDOW_BYTES > room && growth * WINDOW_TAIL < 1)
        growth *= TAIL_GROWTH;
}

static size_t states_in_windows(const ct_model *model, size_t j)
{
    size_t states = 0;
    for (size_t a = 0; a < model->classes; a++)
        states += ct_drafts(model, j)[a].cell->width;
    return states;
}

/* ---- The pool ---- */

void ct_lay_out_pool(ct_model *model)
{
    if (model->context->status)
        return;
    ct_pool *pool = &model->envelope->pool;
    const int64_t *rows = model->envelope->rows;
    pool->rows = ct_rows_to_pool(model, rows);
    for (size_t i = 0; i < pool->rows; i++) {
        ct_class *class = model->class + model->class_of[i];
        if (class->pooled == 0) {
            class->pool_start = pool->states;
            pool->states += class->top + 1;
        }
        class->pooled++;
        pool->total += (size_t)rows[i];
    }
    pool->state = KEEP(model, ct_pool_state, pool->states);
    pool->start = KEEP(model, uint32_t, pool->rows);
    if (model->context->status)
        return;
    for (const ct_class *class = model->class; class < model->class + model->classes; class ++)
        for (uint32_t s = 0; class->pooled && s <= class->top; s++) {
            pool->state[class->pool_start + s] = (ct_pool_state){s, 0, pool->gates, pool->places};
            pool->gates += s + 1;
            pool->places += (size_t) class->pooled;
        }
    for (size_t i = 0; i < pool->rows; i++) {
        pool->start[i] = (uint32_t)(model->class[model->class_of[i]].pool_start + (size_t)rows[i]);
        pool->state[pool->start[i]].initial++;
    }
}

/* h(s) q(x | s). */
static double mass_of(const ct_cell *cell, size_t s, size_t x)
{
    if (x > cell->last)
        return 0;
    return (cell->weight ? cell->weight[x] : exp(cell->tilt * (double)x)) * cell->later[s - x];
}

static void fill_gates(const ct_cell *cell, size_t s, ct_gate *gates)
{
    double above = 0;
    for (size_t x = s + 1; x-- > 0;) {
        double mass = mass_of(cell, s, x);
        if (above > 0)
            gates[x] = (ct_gate){above / (above + mass), mass > 0 ? log1p(above / mass) : SURE_HAZARD};
        above += mass;
    }
}

static void store_pool(ct_model *model, size_t j)
{
    const ct_pool *pool = &model->envelope->pool;
    ct_step *step = model->envelope->steps + j;
    step->pool_cell = KEEP(model, const ct_cell *, pool->states);
    step->hazards = KEEP(model, double, pool->states);
    step->gates = KEEP(model, ct_gate, pool->gates);
    for (size_t a = 0; a < model->classes && model->context->status == CTABLES_OK; a++) {
        const ct_cell *cell = ct_drafts(model, j)[a].cell;
        for (size_t s = 0; model->class[a].pooled && s <= cell->top; s++) {
            size_t k = model->class[a].pool_start + s;
            step->pool_cell[k] = cell;
            fill_gates(cell, s, step->gates + pool->state[k].first_gate);
            step->hazards[k] = step->gates[pool->state[k].first_gate].hazard;
        }
    }
}

/* ---- Holes that the tables ignore ---- */

ct_cell *ct_closed_cell(ct_model *model, const ct_cell *open)
{
    ct_cell *cell = KEEP(model, ct_cell, 1);
    double *weight = KEEP(model, double, 1);
    double *norm = KEEP(model, double, open->top + 1);
    if (model->context->status)
        return NULL;
    *weight = open->weight ? open->weight[0] : 1;
    *cell = (ct_cell){.norm = norm,
                      .narrow = 1,
                      .top = open->top,
                      .weight = weight,
                      .now = open->now,
                      .later = open->later,
                      .scale = open->scale};
    for (size_t s = 0; s <= open->top; s++)
        norm[s] = *weight * open->later[s] > 0 ? 1 / (*weight * open->later[s]) : 0;
    return cell;
}

/* ---- Spectral steps ---- */

CT_KERNEL(void, take_logs, (const double *restrict h, double tilt, int32_t top, double *restrict level),
          (h, tilt, top, level))
{
    for (int32_t s = 0; s <= top; s++)
        level[s] = h[s] > 0 ? ct_log(h[s]) - tilt * s : NO_LEVEL;
}

static void fill_levels(ct_model *model, ct_draft *draft)
{
    ct_cell *cell = draft->cell;
    double *level = cell->level = KEEP(model, double, cell->top + 1 + CT_LEVEL_PAD);
    if (!level)
        return;
    take_logs(draft->h, cell->tilt, (int32_t)cell->top, level);
    for (size_t s = 1; s <= cell->top; s++)
        level[s] = cell->later[s] > 0 ? CT_MAX(level[s], level[s - 1]) : level[s - 1];
    for (size_t s = cell->top + 1; s <= cell->top + CT_LEVEL_PAD; s++)
        level[s] = INFINITY;
}

static void fill_guide(ct_model *model, ct_draft *draft)
{
    size_t margin = open_margin(model, (size_t)(draft - model->drafts) % model->classes) / 2;
    ct_cell *cell = draft->cell;
    const double *level = cell->level;
    size_t low = CT_MIN(low_quantile(draft + model->classes, GUIDE_TAIL), low_quantile(draft, GUIDE_TAIL));
    size_t high =
        CT_MAX(low, CT_MIN(cell->low + cell->width - 1, high_quantile(draft, WINDOW_TAIL) + margin));
    low -= CT_MIN(low, margin);
    size_t buckets = CT_MIN(GUIDE_DENSITY * (high - low + 2 * CT_LEVEL_PAD), MOST_BUCKETS), s = 0;
    cell->guide = KEEP(model, uint32_t, buckets);
    if (!cell->guide)
        return;
    cell->guide_low = CT_MAX(level[low], level[high] - GUIDE_SPAN) - GUIDE_MARGIN;
    cell->guide_last = (float)(buckets - 1);
    cell->guide_scale = (float)(cell->guide_last / (level[high] - cell->guide_low + GUIDE_MARGIN));
    for (size_t bucket = 1; bucket < buckets; bucket++) {
        while (s < cell->top && (level[s] - cell->guide_low) * cell->guide_scale < (double)bucket)
            s++;
        cell->guide[bucket] = (uint32_t)s;
    }
}

static void make_pivot(ct_model *model, ct_cell *cell)
{
    size_t count = CT_FINE_POWERS + cell->top / CT_FINE_POWERS + 1;
    cell->crests = KEEP(model, ct_crest, cell->top + 1);
    cell->powers = cell->weight ? NULL : KEEP(model, double, count);
    for (size_t k = 0; cell->powers && k < count; k++)
        cell->powers[k] =
            exp(cell->tilt * (double)(k < CT_FINE_POWERS ? k : (k - CT_FINE_POWERS) * CT_FINE_POWERS));
}

static void store_cell(ct_model *model, const ct_transform *transform, const ct_step *step, ct_draft *draft,
                       size_t chunks)
{
    ct_cell *cell = draft->cell;
    cell->chunks = chunks > 1 ? KEEP(model, ct_chunk, (chunks - 1) * cell->width) : NULL;
    cell->norm = KEEP(model, double, cell->top + 1);
    if (cell == step->cell[0])
        make_pivot(model, cell);
    if (!cell->weight)
        fill_levels(model, draft);
    if (!cell->narrow && !cell->weight)
        fill_guide(model, draft);
    if (!cell->narrow && cell->weight)
        cell->mode = KEEP(model, uint32_t, cell->top + 1);
    if (model->context->status)
        return;
    for (size_t s = 0; s <= cell->top; s++)
        cell->norm[s] = draft->h[s] > 0 ? 1 / draft->h[s] : 0;
    ct_store_states(model, transform, step, draft, chunks);
}

void ct_store_spectral(ct_model *model, size_t j)
{
    ct_arena temporary = {0};
    ct_step *step = model->envelope->steps + j;
    const size_t *class_of = model->class_of + model->envelope->pool.rows;
    ct_transform transform = ct_transform_new(model, &temporary, j, step->block[0].chunks);
    ct_draft *drafts = ct_drafts(model, j);
    size_t *chunks = CT_NEW(model->context, &temporary, size_t, model->classes);
    for (size_t b = step->blocks; chunks && b-- > 0;) /* inner blocks have more */
        for (size_t k = 0; k < step->block[b].rows; k++)
            chunks[class_of[step->order[k]]] = step->block[b].chunks;
    step->records = KEEP(model, ct_record, states_in_windows(model, j));
    for (size_t a = 0, first = 0; a < model->classes && model->context->status == CTABLES_OK; a++) {
        drafts[a].cell->records = step->records + first;
        first += drafts[a].cell->width;
        store_cell(model, &transform, step, drafts + a,
                   CT_MAX(chunks[a], step->block[step->blocks - 1].chunks));
    }
    store_pool(model, j);
    ct_arena_free(&temporary);
}

/* ---- Unit steps ---- */

void ct_store_unit(ct_model *model, size_t j)
{
    ct_unit *units = model->envelope->steps[j].units = KEEP(model, ct_unit, states_in_windows(model, j));
    for (ct_draft *draft = ct_drafts(model, j); draft < ct_drafts(model, j + 1); draft++) {
        ct_cell *cell = draft->cell;
        if (!ct_spend(model->context, UNIT_COST * (double)cell->width))
            return;
        cell->units = units;
        for (size_t k = 0; k < cell->width; k++)
            *units++ = ct_unit_of(cell, cell->low + k);
    }
}

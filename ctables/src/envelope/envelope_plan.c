/* Chooses how each step draws its column. */
#include <stdlib.h>

#include "../methods/binomial.h"
#include "envelope_model.h"

/* Nominal nanoseconds. */
#define FACTOR_COST 3.5       /* to multiply in one row's chunk */
#define POWER_COST 7.0        /* likewise for a state of the pool */
#define SEARCH_COST 20.0      /* to draw a cell that has a weight */
#define SEARCH_STEP_COST 3.0  /* more, for each standard deviation */
#define PIVOT_COST 10.0       /* to try the pivot */
#define REFINEMENT_COST 600.0 /* to compute more frequencies */
#define REFINED_VALUE_COST 6.0
#define CONVOLUTION_COST 70.0
#define SPARSE_TURN_COST 14.0 /* for CT_GROUPS binary rows */
#define DENSE_TURN_COST 20.0
#define WIDE_TURN_COST 20.0 /* more, if they are not binary */
#define PRODUCT_COST 0.3    /* for one term of their product */
#define COMBINING_COST 0.12 /* for one term of the product of the groups */
#define UNIT_COST 2.0       /* to share out one unit of the sum */
#define SERIES_COST 0.7     /* for one term of a state's series */
#define PLANNING_COST 200.0 /* for a row */

#define ROWS_PER_UNIT 5 /* from which a convolved column counts as sparse */
#define SPREAD 1.35     /* retries are convex in the states, so they exceed those of the typical ones */
#define DAMPING 0.8     /* of typical exponents, likewise */
#define TAIL_SIGMAS 40  /* over which a cell with no weight is summed */
#define BLOCK_GROWTH 1.25
#define COLD_STATES 4e4
#define COLD_CLASS 20 /* rows; more than this keep the tables of their class warm */
#define MAX_CANDIDATES 96
#define SCRATCH_SHARE 16 /* a convolved step may have one part in so many of the memory */

/* The width of a cell's law, as one over its largest mass, in standard deviations. */
#define BELL_WIDTH 2.5
#define GEOMETRIC_WIDTH 1.3

typedef struct {
    const ct_draft *draft;
    uint32_t row;
} ranked;

static int by_falling_variance(const void *first, const void *second)
{
    const ranked *a = first, *b = second;
    if (a->draft->variance != b->draft->variance)
        return a->draft->variance > b->draft->variance ? -1 : 1;
    return (a->row < b->row) - (a->row > b->row);
}

/* The first `rows` rows of the order, as a candidate block. */
typedef struct {
    size_t rows, chunks, inner, depth;
    double variance;
    double draws;             /* the cost of drawing all its cells once */
    double span;              /* the values that a refinement sums over */
    double typical[CT_TERMS]; /* log |phi| */
    double doubt;             /* the expected cost of refining one test of its sum */
    double cost;              /* of drawing it given its sum */
} candidate;

static void add_rows(candidate *block, const ct_draft *draft, double count)
{
    block->variance += count * draft->variance;
    for (int t = 0; t < CT_TERMS; t++)
        block->typical[t] += count * draft->typical[t];
}

static void add_single(candidate *block, const ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    double deviation = sqrt(draft->variance);
    add_rows(block, draft, 1);
    block->rows++;
    block->draws +=
        cell->weight && cell->last > 1 ? SEARCH_COST + SEARCH_STEP_COST * deviation : CT_CELL_COST;
    block->span += 3 + CT_MIN(draft->mean_left, cell->weight ? (double)cell->last : TAIL_SIGMAS * deviation);
}

static void add_pool(candidate *block, const ct_model *model, size_t j)
{
    for (size_t a = 0; a < model->classes; a++) {
        const ct_draft *draft = ct_drafts(model, j) + a;
        double count = model->class[a].pooled, states = (double)draft->cell->top + 1;
        if (count == 0)
            continue;
        double hits = count * (draft->mean_left - draft[model->classes].mean_left);
        add_rows(block, draft, count);
        block->draws += CT_GATE_COST * states + CT_MIN(CT_HIT_COST * hits, 2 * CT_BINOMIAL_COST * states);
        block->span += states * states / 2;
    }
}

/* Stores chunks for as long as they are cheaper than the refinements that they save. */
static void choose_chunks(const ct_step *step, size_t most, candidate *block)
{
    double size = 1, refinement = REFINEMENT_COST + REFINED_VALUE_COST * block->span;
    double undecided[CT_BANDS]; /* the cost that each frequency of a band causes */
    for (int k = 1; k < CT_CHUNK; k++)
        size += 2 * exp(block->typical[k]);
    for (size_t b = 0; b < CT_BANDS; b++)
        undecided[b] = 4 * exp(DAMPING * block->typical[CT_CHUNK + b]) / size * refinement *
                       (double)step->edge[b] / CT_CHUNK;
    block->doubt = INFINITY;
    for (size_t chunks = 1; chunks <= most && CT_CHUNK * chunks <= step->edge[CT_BANDS]; chunks++) {
        size_t from = CT_CHUNK * chunks;
        double doubt = (double)(chunks - 1) * FACTOR_COST / 2 * (double)block->rows;
        for (size_t b = 0; b < CT_BANDS; b++)
            doubt += undecided[b] * (double)(CT_MAX(step->edge[b + 1], from) - CT_MAX(step->edge[b], from));
        if (doubt < block->doubt) {
            block->doubt = doubt;
            block->chunks = chunks;
        }
    }
}

/* Gives blocks[count] the earlier candidate that is cheapest inside it, if that beats its present cost. */
static void choose_inner(const ct_model *model, candidate *blocks, size_t count, size_t most_depth)
{
    candidate *block = blocks + count;
    for (size_t b = 0; b < count; b++) {
        const candidate *inner = blocks + b;
        double retry = block->draws - inner->draws + CT_TEST_COST + inner->doubt;
        double cost = inner->cost + 2 * CT_TEST_COST + sqrt(block->variance / inner->variance) * retry;
        if (model->budget->tuning.nested)
            cost = -(double)inner->depth - 1;
        if (cost < block->cost && inner->depth < most_depth) {
            block->cost = cost;
            block->inner = b;
            block->depth = inner->depth + 1;
        }
    }
}

/* Returns the expected cost of a spectral step, with the cheapest chain of blocks. */
static double choose_blocks(const ct_model *model, size_t j, const ranked *ranks, size_t most_chunks)
{
    const ct_pool *pool = &model->envelope->pool;
    ct_step *step = model->envelope->steps + j;
    candidate blocks[MAX_CANDIDATES + 1], sum = {0};
    size_t singles = model->m - pool->rows, count = 0;
    const ct_draft *pivot = ranks->draft;
    double pivot_width =
        CT_MAX(1, sqrt(pivot->variance) * (pivot->cell->weight ? BELL_WIDTH : GEOMETRIC_WIDTH));
    for (size_t k = 0; k < singles; k++) {
        add_single(&sum, ranks[k].draft);
        if (sum.rows < singles &&
            (k == 0 || (count && (double)sum.rows < BLOCK_GROWTH * (double)blocks[count - 1].rows)))
            continue;
        blocks[count] = sum;
        blocks[count].cost =
            CT_MAX(1, sqrt(2 * CT_PI * sum.variance) / pivot_width) * (sum.draws + PIVOT_COST);
        choose_chunks(step, most_chunks, blocks + count);
        choose_inner(model, blocks, count, CT_MAX_BLOCKS - (pool->rows ? 2 : 1));
        count++;
    }
    if (pool->rows) {
        add_pool(&sum, model, j);
        blocks[count] = sum;
        blocks[count].cost = INFINITY;
        choose_chunks(step, most_chunks, blocks + count);
        choose_inner(model, blocks, count, CT_MAX_BLOCKS - 1);
        count++;
    }
    const candidate *whole = blocks + count - 1, *block = whole;
    step->blocks = whole->depth + 1;
    for (size_t b = step->blocks, chunks = 0; b-- > 0; block = blocks + block->inner) {
        chunks = CT_MAX(chunks, block->chunks);
        step->block[b] = (ct_block){block->rows, chunks};
    }
    step->cost = 2 * CT_TEST_COST + 2 * FACTOR_COST * (double)singles + POWER_COST * (double)pool->states;
    return SPREAD * (step->cost + whole->doubt + whole->cost);
}

/* Also sets the step's width. */
static double convolution_cost(const ct_model *model, size_t j, const ranked *ranks)
{
    const ct_pool *pool = &model->envelope->pool;
    ct_step *step = model->envelope->steps + j;
    size_t singles = model->m - pool->rows;
    double sum = (double)step->sum, cost = CONVOLUTION_COST, degree = pool->rows ? sum : 0;
    step->sparse = model->budget->tuning.nested || ROWS_PER_UNIT * sum < (double)singles;
    step->width = pool->rows ? (size_t)step->sum + 1 : 2;
    for (size_t k = 0; k < singles; k++) {
        size_t last = CT_MIN(ranks[k].draft->cell->last, (size_t)step->sum);
        double most = CT_MIN(1.5 * ranks[k].draft->mean_left + 1, (double)last);
        step->width = CT_MAX(step->width, last + 1);
        if (k % CT_GROUPS == 0) {
            degree = CT_MIN(degree + most, sum);
            cost += (step->sparse ? SPARSE_TURN_COST : DENSE_TURN_COST) + (most > 1 ? WIDE_TURN_COST : 0) +
                    most + PRODUCT_COST * (degree + 2) * (most + 1) * (1 - most / (2 * degree + 8));
        }
    }
    step->binary = step->width == 2;
    return cost + UNIT_COST * sum + COMBINING_COST * degree * degree +
           SERIES_COST * (double)(pool->states * step->width);
}

/* What drawing the pool's share of a convolved column costs, on top of the step's own cost. */
static double pool_retries_cost(const ct_model *model, size_t j)
{
    candidate pool = {0};
    add_pool(&pool, model, j);
    return pool.draws * sqrt(2 * CT_PI * pool.variance);
}

static size_t convolved_rows(const ct_model *model)
{
    size_t pooled = model->envelope->pool.rows, rows = model->m - pooled + (pooled > 0);
    return (rows + CT_GROUPS - 1) / CT_GROUPS * CT_GROUPS;
}

static void put_in_order(ct_model *model, ct_step *step, const ranked *ranks)
{
    ct_arena *arena = &model->envelope->base.arena;
    size_t pooled = model->envelope->pool.rows, singles = model->m - pooled;
    size_t first = !step->spectral && pooled;
    step->rows = step->spectral ? singles : convolved_rows(model);
    step->order = CT_NEW(model->context, arena, uint32_t, step->rows);
    step->cell = CT_NEW(model->context, arena, const ct_cell *, step->rows);
    model->envelope->base.memory += (double)(step->rows * (sizeof *step->order + sizeof *step->cell));
    for (size_t k = 0; step->cell && k < step->rows; k++) {
        int single = k >= first && k - first < singles;
        step->order[k] = single ? ranks[k - first].row : (uint32_t)(k < first ? singles : singles + 1);
        step->cell[k] = single ? ranks[k - first].draft->cell : NULL;
    }
}

/* Sets the step's kind and cost. Returns the expected cost of all that it does. */
static double choose_kind(ct_model *model, size_t j, const ranked *ranks, size_t most_chunks)
{
    ct_step *step = model->envelope->steps + j;
    int forced = model->budget->tuning.steps;
    double spectral = choose_blocks(model, j, ranks, most_chunks);
    double multiplying = convolution_cost(model, j, ranks),
           convolved = multiplying + pool_retries_cost(model, j);
    int too_wide = step->width * sizeof(double) > (most_chunks + 2) * sizeof(ct_chunk);
    step->rows = convolved_rows(model);
    int can_convolve = !model->leeway && ct_pool_suits_series(model, j) &&
                       (double)ct_convolved_scratch(step) <= model->budget->max_memory / SCRATCH_SHARE;
    int should_convolve = forced ? forced == CT_CONVOLVED_STEPS : convolved <= spectral && !too_wide;
    step->spectral = !ct_is_unit_step(model, j) && !(can_convolve && should_convolve);
    if (step->spectral)
        return CT_MAX(spectral, step->cost);
    step->cost = multiplying;
    return convolved;
}

/* The chunks for which every state in a window has room. */
static size_t affordable_chunks(const ct_model *model)
{
    double stored = 0, states = (double)model->states * (double)model->n;
    for (const ct_draft *draft = model->drafts; draft < ct_drafts(model, model->n - 1); draft++)
        stored += (double)draft->cell->width;
    double spare = (model->budget->max_memory - CT_STATE_BYTES * states) / stored - CT_WINDOW_BYTES;
    return 1 + (size_t)CT_MAX(0, CT_MIN(spare / sizeof(ct_chunk), CT_MAX_CHUNKS - 1));
}

void ct_finish_steps(ct_model *model)
{
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    size_t pooled = envelope->pool.rows, singles = model->m - pooled;
    size_t most_chunks = model->budget->tuning.nested ? 2 : affordable_chunks(model);
    ranked *ranks = CT_NEW(context, model->arena, ranked, singles);
    for (size_t j = 0; j + 1 < model->n && ct_spend(context, PLANNING_COST * (double)singles); j++) {
        ct_step *step = envelope->steps + j;
        for (size_t i = 0; i < singles; i++)
            ranks[i] = (ranked){ct_drafts(model, j) + model->class_of[pooled + i], (uint32_t)i};
        ct_draft closed = {0}; /* with no variance, it comes last */
        if (step->hole != CT_NO_HOLE) {
            closed.cell = ct_closed_cell(model, ranks[step->hole].draft->cell);
            ranks[step->hole].draft = &closed;
        }
        if (context->status)
            return;
        qsort(ranks, singles, sizeof *ranks, by_falling_variance);
        envelope->base.attempt_cost += choose_kind(model, j, ranks, most_chunks);
        step->cold =
            (double)model->states * (double)model->n > COLD_STATES && singles < COLD_CLASS * model->classes;
        put_in_order(model, step, ranks);
        if (context->status)
            return;
        if (step->spectral)
            ct_store_spectral(model, j);
        else
            ct_store_convolved(model, j);
        if (pooled)
            ct_store_pool(model, j);
        size_t scratch = step->spectral ? ct_spectral_scratch(step) : ct_convolved_scratch(step);
        envelope->step_scratch = CT_MAX(envelope->step_scratch, scratch);
    }
    envelope->base.scratch_size = ct_envelope_scratch(envelope);
}

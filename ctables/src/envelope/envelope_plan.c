/* Chooses how each step draws its column. */
#include <stdlib.h>

#include "../methods/binomial.h"
#include "envelope_model.h"

/* Nominal nanoseconds. */
#define FACTOR_COST 2.0      /* to add in one row's chunk */
#define SETTLING_COST 18.0   /* to draw a narrow cell that its tails leave in doubt */
#define LANES_COST 6.0       /* to start on the narrow cells of a try */
#define POWER_COST 3.0       /* to add in a state of the pool */
#define SEARCH_COST 10.0     /* to draw a cell that has a weight */
#define SEARCH_STEP_COST 1.0 /* more, for each standard deviation */
#define UNIT_STEP_COST 25.0
#define UNIT_ROW_COST 1.0
#define ROW_PLANNING_COST 15.0
#define CLASS_PLANNING_COST 100.0

#define MOST_OVERFLOW 0.1     /* of a narrow cell */
#define SEARCHED_OVERFLOW 0.5 /* if it has a weight, and so would be searched anyway */
#define SPREAD 1.35           /* retries are convex in the states, so they exceed those of the typical ones */
#define DAMPING 0.8           /* of typical exponents, likewise */
#define TAIL_SIGMAS 40        /* over which a cell with no weight is summed */
#define BLOCK_GROWTH 1.25
#define WEIGHTED_LOSS 2 /* in log attempts, to the errors of all steps together */
#define MAX_CANDIDATES 96

/* The width of a cell's law, as one over its largest mass, in standard deviations. */
#define BELL_WIDTH 2.5
#define GEOMETRIC_WIDTH 1.3

typedef struct {
    const ct_draft *draft;
    size_t class;
} ranked;

/* The single rows of each class, from the last back. Each number is one more than a row, or 0. */
typedef struct {
    uint32_t *last, *before;
} roll;

/* About how often a cell goes past its tails, if it is no more skewed than a geometric one. */
static double overflow_of(const ct_draft *draft)
{
    return draft->cell->last < CT_TAILS ? 0 : pow(draft->mean / (1 + draft->mean), CT_TAILS - 1);
}

/* Wide cells come first. */
static int by_falling_variance(const void *first, const void *second)
{
    const ranked *a = first, *b = second;
    if (a->draft->cell->narrow != b->draft->cell->narrow)
        return a->draft->cell->narrow - b->draft->cell->narrow;
    if (a->draft->variance != b->draft->variance)
        return a->draft->variance > b->draft->variance ? -1 : 1;
    return (a->class < b->class) - (a->class > b->class);
}

/* The first `rows` rows of the order, as a candidate block. */
typedef struct {
    size_t rows, chunks, inner, depth;
    int has_narrow;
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

static double draw_cost(const ct_draft *draft)
{
    if (draft->cell->narrow)
        return CT_NARROW_COST + SETTLING_COST * draft->overflow;
    return draft->cell->weight ? SEARCH_COST + SEARCH_STEP_COST * sqrt(draft->variance) : CT_CELL_COST;
}

static void add_single(candidate *block, const ct_draft *draft)
{
    const ct_cell *cell = draft->cell;
    double deviation = sqrt(draft->variance);
    add_rows(block, draft, 1);
    block->rows++;
    block->has_narrow = cell->narrow;
    block->draws += draw_cost(draft);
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
    double size = 1, refinement = CT_REFINEMENT_COST + CT_REFINED_VALUE_COST * block->span;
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
        double retry =
            block->draws - inner->draws + CT_TEST_COST + inner->doubt + LANES_COST * block->has_narrow;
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
static double choose_blocks(const ct_model *model, size_t j, const ct_draft *const *drafts,
                            size_t most_chunks)
{
    const ct_pool *pool = &model->envelope->pool;
    ct_step *step = model->envelope->steps + j;
    candidate blocks[MAX_CANDIDATES + 1], sum = {0};
    size_t singles = model->m - pool->rows, count = 0;
    const ct_draft *pivot = drafts[0];
    double pivot_width =
        CT_MAX(1, sqrt(pivot->variance) * (pivot->cell->weight ? BELL_WIDTH : GEOMETRIC_WIDTH));
    for (size_t k = 0; k < singles; k++) {
        add_single(&sum, drafts[k]);
        if (sum.rows < singles &&
            (k == 0 || (count && (double)sum.rows < BLOCK_GROWTH * (double)blocks[count - 1].rows)))
            continue;
        blocks[count] = sum;
        blocks[count].cost = CT_MAX(1, sqrt(2 * CT_PI * sum.variance) / pivot_width) *
                             (sum.draws + CT_PIVOT_COST + LANES_COST * sum.has_narrow);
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
    step->cost = 4 * CT_TEST_COST + 2 * FACTOR_COST * (double)singles + POWER_COST * (double)pool->states;
    return SPREAD * (step->cost + whole->doubt + whole->cost);
}

/* The single rows, by the ranks of their classes. Rows of one class stay together, since they read the same
 * tables. A single row whose hole is ignored comes last, with `closed` for its draft. */
static void put_in_order(ct_model *model, size_t j, const roll *members, const ct_draft *closed,
                         ranked *classes, const ct_draft **drafts)
{
    ct_arena *arena = &model->envelope->base.arena;
    ct_step *step = model->envelope->steps + j;
    size_t singles = model->m - model->envelope->pool.rows, hole = ct_single_hole(model->envelope, step);
    step->order = CT_NEW(model->context, arena, uint32_t, singles);
    step->cell = CT_NEW(model->context, arena, const ct_cell *, singles);
    model->envelope->base.memory += (double)(singles * (sizeof *step->order + sizeof *step->cell));
    if (model->context->status)
        return;
    for (size_t a = 0; a < model->classes; a++) {
        ct_draft *draft = ct_drafts(model, j) + a;
        draft->overflow = overflow_of(draft);
        draft->cell->narrow = draft->overflow < (draft->cell->weight ? SEARCHED_OVERFLOW : MOST_OVERFLOW);
        classes[a] = (ranked){draft, a};
    }
    qsort(classes, model->classes, sizeof *classes, by_falling_variance);
    for (const ranked *class = classes; class < classes + model->classes; class ++)
        for (uint32_t i = members->last[class->class]; i > 0; i = members->before[i - 1])
            if (i - 1 != hole) {
                drafts[step->rows] = class->draft;
                step->order[step->rows++] = i - 1;
            }
    if (hole != CT_NO_HOLE) {
        drafts[step->rows] = closed;
        step->order[step->rows++] = (uint32_t)hole;
    }
    for (size_t k = 0; k < singles; k++) {
        step->cell[k] = drafts[k]->cell;
        step->wide += !step->cell[k]->narrow;
    }
}

/* The chunks for which every state in a window has room. */
static size_t affordable_chunks(const ct_model *model)
{
    double stored = 0;
    for (const ct_draft *draft = model->drafts; draft < ct_drafts(model, model->n - 1); draft++)
        stored += (double)draft->cell->width;
    double spare = (model->budget->max_memory - ct_states_memory(model)) / stored - CT_WINDOW_BYTES;
    return 1 + (size_t)CT_MAX(0, CT_MIN(spare / sizeof(ct_chunk), CT_MAX_CHUNKS - 1));
}

/* Returns the step's expected cost, and raises the envelope's need for scratch. */
static double finish_step(ct_model *model, size_t j, const ct_draft *const *drafts, size_t most_chunks)
{
    ct_envelope *envelope = model->envelope;
    ct_step *step = envelope->steps + j;
    size_t scratch = step->is_unit ? ct_unit_scratch(step, &envelope->pool) : ct_spectral_scratch(step);
    envelope->step_scratch = CT_MAX(envelope->step_scratch, scratch);
    if (step->is_unit) {
        ct_store_unit(model, j);
        return step->cost = UNIT_STEP_COST + UNIT_ROW_COST * (double)(step->rows + envelope->pool.states);
    }
    for (size_t k = 0; k < step->wide; k++)
        step->wide_cost += draw_cost(drafts[k]) / (double)step->wide;
    double cost = choose_blocks(model, j, drafts, most_chunks);
    step->tolerance = WEIGHTED_LOSS / (double)model->n;
    ct_store_spectral(model, j);
    return CT_MAX(cost, step->cost);
}

void ct_finish_steps(ct_model *model)
{
    ctables_context *context = model->context;
    ct_envelope *envelope = model->envelope;
    size_t pooled = envelope->pool.rows, singles = model->m - pooled;
    size_t most_chunks = model->budget->tuning.nested ? 2 : affordable_chunks(model);
    ranked *classes = CT_NEW(context, model->arena, ranked, model->classes);
    const ct_draft **drafts = CT_NEW(context, model->arena, const ct_draft *, singles);
    roll members = {CT_NEW(context, model->arena, uint32_t, model->classes),
                    CT_NEW(context, model->arena, uint32_t, singles)};
    for (uint32_t i = 0; members.before && i < singles; i++) {
        members.before[i] = members.last[model->class_of[pooled + i]];
        members.last[model->class_of[pooled + i]] = i + 1;
    }
    double planning = ROW_PLANNING_COST * (double)singles + CLASS_PLANNING_COST * (double)model->classes;
    for (size_t j = 0; j + 1 < model->n && ct_spend(context, planning); j++) {
        size_t hole = ct_single_hole(envelope, envelope->steps + j);
        ct_draft closed = {0};
        if (hole != CT_NO_HOLE)
            closed.cell = ct_closed_cell(model, ct_drafts(model, j)[model->class_of[pooled + hole]].cell);
        put_in_order(model, j, &members, &closed, classes, drafts);
        if (context->status == CTABLES_OK)
            envelope->base.attempt_cost += finish_step(model, j, drafts, most_chunks);
    }
    envelope->base.scratch_size = ct_envelope_scratch(envelope);
}

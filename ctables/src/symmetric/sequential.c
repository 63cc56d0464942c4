/* The sequential proposal for simple graphs. From the last vertex to the first, each picks what it has left
 * among the earlier ones: a set comes with the product of its odds, over their sum for all sets. Odds depend
 * only on what a vertex has left, so a large step is one of the binary envelope's, with no rejection. */
#include "../base/vector_math.h"
#include "../binary/binary_tables.h"
#include "symmetric.h"

#define MOST_REPEATS 1.5 /* expected in one try at a step that is drawn unit by unit, */
#define LEAST_FREE 0.1   /* and the least chance of none */
#define NEGLIGIBLE 1e-13
#define LANES 4

/* Nominal nanoseconds. */
#define STEP_COST 60.0
#define STATE_COST 3.0
#define EDGE_COST 40.0

typedef struct {
    uint32_t left, place; /* on the shelves */
} vertex;

/* Each state s keeps its vertices on a shelf, in no order. */
typedef struct {
    ct_method base;
    ct_problem problem;
    ct_binary sizes; /* for ct_draw_counts */
    size_t states;
    uint32_t *shelf; /* per state: where it starts */
    double *odds;
} sequential;

typedef struct {
    const sequential *self;
    ctables_context *context;
    vertex *vertex;
    uint32_t *shelved, *filled;
    double *running, *share, *power; /* per state */
    ct_pair *pairs;
    void *room;
    ct_crowd crowd;
    ct_counter counter;

    const double *odds; /* of the step in hand, from s = 1 */
    size_t top;         /* the highest state in use */
    double weight, log_weight;
} walker;

static size_t carve(walker *walk, const sequential *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    walk->self = self;
    walk->vertex = CT_CARVE(&carver, vertex, self->problem.n);
    walk->shelved = CT_CARVE(&carver, uint32_t, self->shelf[self->states]);
    walk->filled = CT_CARVE(&carver, uint32_t, self->states + LANES);
    walk->running = CT_CARVE(&carver, double, self->states + LANES);
    walk->share = CT_CARVE(&carver, double, self->states + LANES);
    walk->power = CT_CARVE(&carver, double, self->states + LANES);
    walk->pairs = CT_CARVE(&carver, ct_pair, self->problem.total / 2);
    walk->room = ct_carve(&carver, ct_pair_room(&self->problem));
    ct_crowd_carve(&walk->crowd, self->sizes.most_groups, &carver);
    ct_counter_carve(&walk->counter, &self->sizes, &carver);
    return carver.used;
}

CT_INLINE void shelve(walker *walk, uint32_t v, uint32_t left)
{
    uint32_t place = walk->self->shelf[left] + walk->filled[left]++;
    walk->shelved[place] = v;
    walk->vertex[v] = (vertex){left, place};
}

/* Returns what it has left. */
CT_INLINE uint32_t unshelve(walker *walk, uint32_t v)
{
    vertex own = walk->vertex[v];
    uint32_t last = walk->shelved[walk->self->shelf[own.left] + --walk->filled[own.left]];
    walk->shelved[own.place] = last;
    walk->vertex[last].place = own.place;
    return own.left;
}

CT_INLINE void scale_weight(walker *walk, double factor)
{
    walk->weight *= factor;
    if (CT_UNLIKELY(walk->weight > 1e100 || walk->weight < 1e-100)) {
        walk->log_weight += log(walk->weight);
        walk->weight = 1;
    }
}

CT_INLINE void join(walker *walk, uint32_t v)
{
    uint32_t left = unshelve(walk, v) - 1;
    shelve(walk, v, left);
    scale_weight(walk, 1 / walk->odds[left]);
}

/* ---- A small step: each unit picks a vertex by its odds, and all start again after a repeat ---- */

/* The chance of no repeat, by Newton's identities, from the sums of the powers of the vertices' shares. It is
 * 0 if repeats are common. */
CT_INLINE double chance_of_no_repeat(const walker *walk, uint32_t units)
{
    double sums[CT_MOST_UNITS], chance[CT_MOST_UNITS + 1], size = units - 1, terms_size = 1;
    double *restrict share = walk->share, *restrict power = walk->power,
                     inverse = 1 / walk->running[walk->top];
    size_t terms = 1;
    for (size_t s = 0; s < walk->top; s += LANES)
        CT_LANES(l, LANES) {
            share[s + l] = walk->odds[s + l] * inverse;
            power[s + l] = (int32_t)walk->filled[s + l + 1] * share[s + l];
        }
    for (; terms < units && terms_size > NEGLIGIBLE; size *= (double)(units - ++terms)) {
        double lanes[LANES] = {0};
        for (size_t s = 0; s < walk->top; s += LANES)
            CT_LANES(l, LANES)
                lanes[l] += power[s + l] *= share[s + l];
        sums[terms] = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
        terms_size = size * sums[terms];
        if (terms == 1 && terms_size * units > 2 * MOST_REPEATS)
            return 0;
    }
    chance[0] = chance[1] = 1;
    for (size_t k = 1; k < units; k++) {
        double rest = 0;
        for (size_t j = CT_MIN(k, terms - 1); j > 0; j--)
            rest = (double)(int)(k + 1 - j) * (sums[j] * chance[k - j] - rest);
        chance[k + 1] = chance[k] - rest;
    }
    return chance[units];
}

/* Puts the sum over all sets into the weight, if the step is small. Returns whether it is. */
CT_INLINE int weigh_small(walker *walk, uint32_t units)
{
    double total = 0;
    if (units > CT_MOST_UNITS)
        return 0;
    for (size_t s = 0; s < walk->top; s++)
        walk->running[s + 1] = total += (int32_t)walk->filled[s + 1] * walk->odds[s];
    double chance = units > 1 ? chance_of_no_repeat(walk, units) : 1;
    if (!(chance > LEAST_FREE))
        return 0;
    for (uint32_t k = 1; k <= units; k++, chance = 1)
        scale_weight(walk, chance * total / k);
    return 1;
}

CT_INLINE void pick_small(walker *walk, uint32_t units, ct_pair *pairs)
{
    const double *running = walk->running;
    for (uint32_t k = 0; k < units;) {
        double place = ct_uniform(&walk->context->random) * running[walk->top];
        size_t s = 0;
        for (size_t span = walk->top; span > 1; span -= span / 2)
            s += ct_bits_of(running[s + span / 2]) <= ct_bits_of(place) ? span / 2 : 0;
        uint32_t at = (uint32_t)((place - running[s]) / walk->odds[s]), repeats = 0;
        uint32_t v = walk->shelved[walk->self->shelf[s + 1] + CT_MIN(at, walk->filled[s + 1] - 1)];
        for (uint32_t j = 0; j < k; j++)
            repeats |= pairs[j].second == v;
        pairs[k].second = v;
        k = repeats ? 0 : k + 1;
    }
    for (uint32_t k = 0; k < units; k++)
        join(walk, pairs[k].second);
}

/* ---- Any step: the states' binomials, given their sum ---- */

/* Gathers the crowd, and returns the log of the sum over all sets. */
CT_INLINE double weigh_large(walker *walk, uint32_t units)
{
    ct_crowd *crowd = &walk->crowd;
    double *restrict odds = walk->share, log_sum = 0;
    size_t groups = 0;
    for (size_t s = 1; s <= walk->top; s++) {
        crowd->state[groups] = (uint32_t)s;
        crowd->count[groups] = walk->filled[s];
        odds[groups] = walk->odds[s - 1];
        groups += walk->filled[s] > 0;
    }
    crowd->groups = groups;
    crowd->goal = units;
    for (size_t e = groups; e < ct_whole_blocks(groups); e++)
        crowd->rare[e] = crowd->rounded[e] = (float)(crowd->count[e] = 0);
    for (size_t e = 0; e < groups; e++) {
        crowd->rare[e] = (odds[e] > 1 ? -1 : odds[e]) / (1 + odds[e]);
        crowd->rounded[e] = (float)crowd->rare[e];
        odds[e] = (int32_t)crowd->count[e] * ct_log(1 + odds[e]);
    }
    for (size_t e = 0; e < groups; e++) {
        crowd->goal -= crowd->rare[e] < 0 ? crowd->count[e] : 0;
        log_sum += odds[e];
    }
    return log_sum + ct_log_sum_chance(walk->context, crowd);
}

/* States come in rising order and vertices move down, so none is picked twice. */
CT_INLINE void pick_large(walker *walk, ct_pair *pairs)
{
    const ct_crowd *crowd = &walk->crowd;
    if (!ct_draw_counts(&walk->self->sizes, walk->context, &walk->counter, &walk->crowd))
        return;
    for (size_t e = 0; e < crowd->groups; e++)
        for (uint32_t k = 0, s = crowd->state[e]; k < crowd->ones[e]; k++, pairs++) {
            pairs->second =
                walk->shelved[walk->self->shelf[s] + ct_below(&walk->context->random, walk->filled[s])];
            join(walk, pairs->second);
        }
}

/* Draws the pairs, or follows those that are there. Returns the log of 1 over their chance; or -INFINITY at a
 * dead end. */
CT_KERNEL(double, run, (walker * walk, int draws), (walk, draws))
{
    const sequential *self = walk->self;
    const int64_t *degree = self->problem.rows;
    size_t n = self->problem.n;
    ct_pair *pairs = walk->pairs;
    memset(walk->filled, 0, self->states * sizeof *walk->filled);
    for (uint32_t v = 0; v < n; v++)
        shelve(walk, v, (uint32_t)degree[v]);
    walk->odds = self->odds + self->problem.total - degree[n - 1];
    walk->top = self->states - 1;
    walk->weight = 1;
    walk->log_weight = 0;
    for (uint32_t t = (uint32_t)n; t-- > 0;) {
        uint32_t units = unshelve(walk, t);
        walk->odds -= t ? degree[t - 1] : 0;
        if (!units)
            continue;
        while (walk->top && !walk->filled[walk->top])
            walk->top--;
        if (!walk->top ||
            !ct_spend(walk->context, STEP_COST + STATE_COST * (double)walk->top + EDGE_COST * units))
            return -INFINITY;
        int is_small = weigh_small(walk, units);
        if (!is_small && (walk->log_weight += weigh_large(walk, units)) == -INFINITY)
            return -INFINITY;
        if (draws && is_small)
            pick_small(walk, units, pairs);
        else if (draws)
            pick_large(walk, pairs);
        for (; units > 0; units--, pairs++) {
            pairs->first = t;
            if (!draws)
                join(walk, pairs->second);
        }
        if (walk->context->status)
            return -INFINITY;
    }
    return walk->log_weight + log(walk->weight);
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    walker walk = {.context = context};
    carve(&walk, (const sequential *)method, scratch);
    if (!context->weighted)
        return ct_fail(context, CTABLES_INTERNAL, "the sequential method has only weighted graphs");
    ct_streams_seed(&walk.counter.streams, &context->random);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        context->log_weight = run(&walk, 1);
        if (context->log_weight == -INFINITY)
            continue;
        if (!view.unwanted)
            ct_write_pairs(&walk.self->problem, walk.pairs, walk.room, view);
        return 1;
    }
    return 0;
}

static double weigh(const ct_method *method, ctables_context *context, void *scratch, const ct_list *table)
{
    walker walk = {.context = context};
    carve(&walk, (const sequential *)method, scratch);
    size_t n = walk.self->problem.n;
    uint32_t *next = memset(walk.room, 0, n * sizeof *next); /* per vertex: a place among the pairs */
    for (const ct_entry *cell = table->entries; cell < table->entries + table->count; cell++)
        next[cell->at / n] += cell->at % n < cell->at / n;
    for (size_t t = n - 1; t > 0; t--)
        next[t - 1] += next[t];
    for (const ct_entry *cell = table->entries; cell < table->entries + table->count; cell++)
        if (cell->at % n < cell->at / n)
            walk.pairs[--next[cell->at / n]].second = (uint32_t)(cell->at % n);
    return run(&walk, 0);
}

ct_method *ct_sequential_new(ctables_context *context, const ct_problem *problem)
{
    size_t n = problem->n, total = (size_t)problem->total, states = (size_t)problem->rows[n - 1] + 1;
    sequential *self = ct_method_new(context, sizeof *self, "sequential", draw);
    if (!self)
        return NULL;
    self->problem = *problem;
    self->states = states;
    self->sizes = (ct_binary){
        .most_groups = ct_whole_blocks(states), .heavy_mean = CT_HEAVY_MEAN, .tie_width = CT_TIE_WIDTH};
    self->shelf = CT_NEW(context, &self->base.arena, uint32_t, states + 1);
    self->odds = CT_NEW(context, &self->base.arena, double, total + LANES);
    ct_fit_sequential(context, problem, self->odds);
    if (context->status == CTABLES_OK) {
        walker walk;
        for (size_t s = 0, below = 0; s < states; s++) {
            while ((size_t)problem->rows[below] < s)
                below++;
            self->shelf[s + 1] = self->shelf[s] + (uint32_t)(n - below);
        }
        self->base.scratch_size = carve(&walk, self, NULL);
    }
    self->base.weigh = weigh;
    self->base.has_weights = self->base.fills_rows = 1;
    self->base.max_entries = total;
    self->base.memory = (double)(total * sizeof *self->odds);
    self->base.attempt_cost = STEP_COST * (double)n + (STATE_COST + EDGE_COST) * (double)total;
    return ct_method_finish(context, &self->base);
}

/* Small symmetric tables, from exact counts. Cells are filled one at a time, row by row from the diagonal. A
 * state is what the vertices have left, and under plain bounds it forgets which is which. One pass lists the
 * states before each cell, and one pass back sums the ways to finish from each. */
#include "../base/special.h"
#include "symmetric.h"

#define MOVE_COST 45.0 /* nominal nanoseconds, and so much more for each vertex */
#define VERTEX_COST 2.0
#define CELL_COST 25.0

/* The states before one cell. State k can give it the values from least[k] on, which lead to the states
 * next[first[k]] to before next[first[k + 1]]. */
typedef struct {
    size_t i, j, states;
    int64_t *least;
    uint32_t *first, *next;
    double *log_ways;
} layer;

typedef struct {
    ct_method base;
    ct_problem problem;
    int paired;
    size_t cells;
    layer *layers; /* with one more after the last cell */
} counted;

/* The vertices are in falling order here, and in rising order in the problem. */
CT_INLINE int64_t bound_of(const counted *self, size_t i, size_t j)
{
    return ct_upper(&self->problem, 0, self->problem.n - 1 - i, self->problem.n - 1 - j);
}

typedef struct {
    int64_t least, stride, count;
} choices;

/* The values that leave no more for the rest of the row than it can take. */
static choices choices_at(const counted *self, const layer *at, const int64_t *left)
{
    int64_t least = left[at->i], most = CT_MIN(CT_MIN(least, left[at->j]), bound_of(self, at->i, at->j));
    int64_t stride = 1 + (self->paired && at->i == at->j);
    for (size_t k = at->j + 1; k < self->problem.n && least > 0; k++)
        least -= CT_MIN(left[k], bound_of(self, at->i, k));
    least = CT_MAX(least, 0);
    least += least & (stride - 1);
    return (choices){least, stride, most < least ? 0 : ((most - least) >> (stride - 1)) + 1};
}

/* Under a pairing: by how much a cell's log weight changes if it gains this much. */
static double log_gain(int is_loop, double held, double gained)
{
    return is_loop ? -ct_log_rising(held / 2, gained / 2) - gained / 2 * CT_LN2
                   : -ct_log_rising(held, gained);
}

/* Fills the cell. Vertices that are alike stay sorted: those that the row has passed, or all once it is full.
 * `names` may be NULL. */
CT_INLINE void fill(const counted *self, const layer *at, int64_t value, int64_t *left, size_t *names)
{
    left[at->i] -= value;
    left[at->j] -= at->i == at->j ? 0 : value;
    size_t end = self->problem.upper ? 0 : value && !left[at->i] ? self->problem.n : at->j + 1;
    for (size_t k = at->j; k < end; k++)
        for (size_t s = k; s > at->i + 1 && left[s] > left[s - 1]; s--) {
            int64_t larger = left[s];
            left[s] = left[s - 1];
            left[s - 1] = larger;
            if (names) {
                size_t name = names[s];
                names[s] = names[s - 1];
                names[s - 1] = name;
            }
        }
}

/* The states of one layer, while they are found. `slots` has each one's number plus 1. */
typedef struct {
    ct_arena arena;
    int64_t *left;
    uint32_t *slots;
    size_t count, room; /* there are twice as many slots as there is room */
} state_set;

static uint32_t *slot_of(const state_set *set, const int64_t *left, size_t from, size_t n)
{
    uint64_t hash = 0;
    for (size_t k = from; k < n; k++)
        hash = ct_rotate(hash, 5) * 3 + (uint64_t)left[k];
    for (hash = ct_mix(hash);; hash++) {
        uint32_t *slot = set->slots + (hash & (2 * set->room - 1));
        if (!*slot || !memcmp(set->left + (*slot - 1) * n + from, left + from, (n - from) * sizeof *left))
            return slot;
    }
}

static int grow(ctables_context *context, state_set *set, size_t from, size_t n)
{
    state_set larger = {.count = set->count, .room = CT_MAX(2 * set->room, 16)};
    larger.left = CT_NEW(context, &larger.arena, int64_t, larger.room * n);
    larger.slots = CT_NEW(context, &larger.arena, uint32_t, 2 * larger.room);
    for (size_t k = 0; larger.slots && k < set->count; k++)
        *slot_of(&larger, memcpy(larger.left + k * n, set->left + k * n, n * sizeof *set->left), from, n) =
            (uint32_t)k + 1;
    ct_arena_free(&set->arena);
    *set = larger;
    return context->status == CTABLES_OK;
}

/* Finds the moves from the states `now`, and the states `then` that they lead to. */
static void expand(counted *self, ctables_context *context, const ct_budget *budget, layer *at,
                   const state_set *now, state_set *then)
{
    size_t n = self->problem.n;
    double moves = 0, cost = MOVE_COST + VERTEX_COST * (double)n;
    at->first = CT_NEW(context, &self->base.arena, uint32_t, now->count + 1);
    for (size_t k = 0; at->first && k < now->count; k++) {
        moves += (double)choices_at(self, at, now->left + k * n).count;
        at->first[k + 1] = (uint32_t)CT_MIN(moves, UINT32_MAX);
    }
    self->base.memory += 20 * (double)now->count + 4 * moves;
    if (!ct_spend(context, cost * (moves + 4)) ||
        !ct_afford(context, budget, "counting symmetric tables",
                   moves < UINT32_MAX ? self->base.memory : INFINITY))
        return;
    uint32_t *next = at->next = CT_NEW(context, &self->base.arena, uint32_t, moves);
    at->least = CT_NEW(context, &self->base.arena, int64_t, now->count);
    then->count = 0;
    memset(then->slots, 0, 2 * then->room * sizeof *then->slots);
    for (size_t k = 0; k < now->count && context->status == CTABLES_OK; k++) {
        choices values = choices_at(self, at, now->left + k * n);
        at->least[k] = values.least;
        for (int64_t c = 0; c < values.count; c++) {
            double bytes = self->base.memory + 5 * (double)then->room * 8 * (double)(n + 1);
            if (then->count == then->room &&
                !(ct_afford(context, budget, "counting symmetric tables", bytes) &&
                  grow(context, then, at->i, n)))
                return;
            int64_t *left = memcpy(then->left + then->count * n, now->left + k * n, n * sizeof *left);
            fill(self, at, values.least + c * values.stride, left, NULL);
            uint32_t *slot = slot_of(then, left, at->i, n);
            *slot = *slot ? *slot : (uint32_t)++then->count;
            *next++ = *slot - 1;
        }
    }
    at[1].states = then->count;
}

static void list_states(counted *self, ctables_context *context, const ct_budget *budget)
{
    size_t n = self->problem.n;
    state_set sets[2] = {{.count = 0}, {.count = 0}};
    layer *at = self->layers;
    if (grow(context, sets, 0, n) && grow(context, sets + 1, 0, n)) {
        for (size_t v = 0; v < n; v++)
            sets->left[v] = self->problem.rows[n - 1 - v];
        at->states = sets->count = 1;
    }
    for (size_t i = 0, turn = 0; i < n; i++)
        for (size_t j = i; j < n && context->status == CTABLES_OK; j++, at++, turn ^= 1) {
            at->i = i;
            at->j = j;
            expand(self, context, budget, at, sets + turn, sets + !turn);
        }
    ct_arena_free(&sets[0].arena);
    ct_arena_free(&sets[1].arena);
}

CT_INLINE int64_t value_of(const counted *self, const layer *at, size_t state, size_t move)
{
    return at->least[state] + (int64_t)(move - at->first[state]) * (1 + (self->paired && at->i == at->j));
}

CT_INLINE double log_ways_by(const counted *self, const layer *at, size_t state, size_t move)
{
    size_t n = self->problem.n;
    double held = self->problem.shift ? (double)self->problem.shift[n * n - 1 - (at->i * n + at->j)] : 0;
    return at[1].log_ways[at->next[move]] +
           (self->paired ? log_gain(at->i == at->j, held, (double)value_of(self, at, state, move)) : 0);
}

static void sum_ways(counted *self, ctables_context *context)
{
    for (size_t c = self->cells + 1; c-- > 0 && context->status == CTABLES_OK;) {
        layer *at = self->layers + c;
        at->log_ways = CT_NEW(context, &self->base.arena, double, at->states);
        for (size_t k = 0; c < self->cells && k < at->states && ct_spend(context, CELL_COST); k++) {
            at->log_ways[k] = -INFINITY;
            for (size_t move = at->first[k]; move < at->first[k + 1]; move++)
                at->log_ways[k] = ct_log_add(at->log_ways[k], log_ways_by(self, at, k, move));
        }
    }
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const counted *self = (const counted *)method;
    size_t n = self->problem.n, state = 0;
    int64_t *left = scratch;
    size_t *names = (size_t *)(left + n);
    if (!limit || !ct_spend(context, method->attempt_cost))
        return 0;
    context->attempts++;
    for (size_t v = 0; v < n; v++)
        left[v] = self->problem.rows[names[v] = n - 1 - v];
    for (const layer *at = self->layers; at < self->layers + self->cells; at++) {
        size_t move = at->first[state], end = at->first[state + 1], chosen = move;
        for (double rest = end - move > 1 ? ct_uniform(&context->random) : -1; move < end && rest >= 0;
             move++) {
            double chance = exp(log_ways_by(self, at, state, move) - at->log_ways[state]);
            chosen = chance > 0 ? move : chosen;
            rest -= chance;
        }
        int64_t value = value_of(self, at, state, chosen);
        ct_put_both(view, names[at->i], names[at->j], value);
        fill(self, at, value, left, names);
        state = at->next[chosen];
    }
    return 1;
}

ct_method *ct_counted_new(ctables_context *context, const ct_problem *problem, int paired,
                          const ct_budget *budget)
{
    counted *self = ct_method_new(context, sizeof *self, "counted", draw);
    if (!self)
        return NULL;
    self->problem = *problem;
    self->paired = paired;
    self->cells = problem->n * (problem->n + 1) / 2;
    self->layers = CT_NEW(context, &self->base.arena, layer, self->cells + 1);
    list_states(self, context, budget);
    sum_ways(self, context);
    if (context->status == CTABLES_OK && (self->base.log_bound = *self->layers->log_ways) == -INFINITY)
        ct_fail(context, CTABLES_INFEASIBLE, "no symmetric table has these sums within these bounds");
    self->base.is_priced = 1;
    self->base.attempt_cost = CELL_COST * (double)self->cells + 5 * (double)problem->total;
    self->base.scratch_size = problem->n * (sizeof(int64_t) + sizeof(size_t));
    return ct_method_finish(context, &self->base);
}

double ct_counted_log_weight(const ct_assembly *whole, int paired)
{
    const ct_list *fixed = &whole->reduction.fixed;
    double log_weight = whole->base.log_bound;
    for (size_t k = 0; paired && k < fixed->count; k++) {
        int is_loop = fixed->entries[k].at % (whole->n + 1) == 0;
        log_weight += log_gain(is_loop, 0, (double)fixed->entries[k].value) / (2 - is_loop);
    }
    return log_weight;
}

/* A state that can be reached has no more ways than the first, so nothing overflows. */
void ct_counted_total(ctables_context *context, const ct_assembly *whole, size_t limbs, uint32_t *total)
{
    static const counted forced = {.cells = 0};
    const counted *self =
        whole->reduction.part_count ? (const counted *)whole->reduction.parts->method : &forced;
    ct_arena arenas[2] = {{0}, {0}};
    uint32_t *ways = CT_NEW(context, arenas + self->cells % 2, uint32_t, limbs);
    if (ways)
        *ways = 1;
    for (size_t c = self->cells; c-- > 0;) {
        const layer *at = self->layers + c;
        const uint32_t *later = ways;
        ct_arena_free(arenas + c % 2);
        ways = CT_NEW(context, arenas + c % 2, uint32_t, at->states * limbs);
        for (size_t k = 0; k < at->states && ct_spend(context, CELL_COST); k++)
            for (uint64_t l = 0, carry = 0; l < limbs; l++, carry >>= 32) {
                for (size_t move = at->first[k]; move < at->first[k + 1]; move++)
                    carry += later[at->next[move] * limbs + l];
                ways[k * limbs + l] = (uint32_t)carry;
            }
    }
    if (context->status == CTABLES_OK)
        memcpy(total, ways, limbs * sizeof *total);
    ct_arena_free(arenas);
    ct_arena_free(arenas + 1);
}

/* Follows a given table through the steps, and draws nothing: for its weight, and for tests of exactness. */
#include "../base/special.h"
#include "binary_tables.h"

typedef struct {
    const ct_binary *self;
    ctables_context *context;
    ct_arena arena;
    ct_crowd crowd;
    uint32_t *state;                   /* per row */
    uint32_t *count;                   /* per state */
    uint64_t *occupied;                /* a bit for each state, which is set if it has rows */
    double owner_weight, owner_chance; /* the sum of y, and the true owner's part of it */
    double log_bound, forfeit;
} follower;

static void add_row(follower *walk, uint32_t state)
{
    walk->count[state]++;
    walk->occupied[state / 64] |= (uint64_t)1 << state % 64;
}

static void remove_row(follower *walk, uint32_t state)
{
    walk->occupied[state / 64] ^= (uint64_t)(--walk->count[state] == 0) << state % 64;
}

static int begin(follower *walk, const ct_binary *self, ctables_context *context)
{
    ct_carver carver = {NULL, 0};
    *walk = (follower){.self = self, .context = context};
    ct_crowd_carve(&walk->crowd, self->states + CT_BLOCK, &carver);
    carver = (ct_carver){CT_NEW(context, &walk->arena, char, carver.used), 0};
    ct_crowd_carve(&walk->crowd, self->states + CT_BLOCK, &carver);
    walk->crowd.rows = (float)self->m;
    walk->state = CT_NEW(context, &walk->arena, uint32_t, self->m);
    walk->count = CT_NEW(context, &walk->arena, uint32_t, self->states);
    walk->occupied = CT_NEW(context, &walk->arena, uint64_t, self->states / 64 + 1);
    for (size_t i = 0; walk->occupied && i < self->m; i++)
        add_row(walk, walk->state[i] = self->first_state[i]);
    return context->status == CTABLES_OK;
}

static void gather(follower *walk, size_t first, size_t end)
{
    ct_crowd *crowd = &walk->crowd;
    crowd->groups = 0;
    for (size_t word = first / 64; word <= end / 64; word++)
        for (uint64_t bits = walk->occupied[word]; bits; bits &= bits - 1) {
            size_t state = 64 * word + (size_t)ct_trailing_zeros(bits);
            crowd->state[crowd->groups] = (uint32_t)state;
            crowd->count[crowd->groups] = walk->count[state];
            crowd->groups += state >= first && state < end;
        }
    for (size_t e = crowd->groups; e < ct_whole_blocks(crowd->groups); e++)
        crowd->state[e] = crowd->count[e] = 0;
}

/* Takes out the owner, if there is one, and gives the crowd its odds. */
static void enter(follower *walk, const ct_binary_step *step)
{
    const ct_binary *self = walk->self;
    walk->owner_weight = walk->owner_chance = 1;
    walk->log_bound = walk->forfeit;
    walk->forfeit = 0;
    if (step->hole != CT_NO_ROW) {
        uint32_t state = walk->state[step->hole];
        const ct_odds *own = ct_odds_of(step, self->owner_head + self->left[state]);
        gather(walk, step->waiting.head, step->waiting.head + step->waiting.top + 1);
        double log_bound;
        walk->owner_weight = ct_owner_weights(self, step, &walk->crowd, 0, walk->crowd.groups, &log_bound);
        walk->owner_chance = CT_OWNER_WEIGHT(*own) / walk->owner_weight;
        walk->log_bound += log_bound + own->log_u;
        remove_row(walk, state);
    }
    gather(walk, 0, self->states);
    walk->log_bound += ct_meet_step(&walk->crowd, step);
    ct_spend(walk->context, (double)(self->states / 64 + 4 * walk->crowd.groups));
}

static void lower(follower *walk, const ct_binary_step *step, size_t row)
{
    walk->forfeit += ct_forfeit(walk->self, step, walk->state[row]);
    remove_row(walk, walk->state[row]);
    add_row(walk, --walk->state[row]);
}

static void leave(follower *walk, const ct_binary_step *step)
{
    if (step->hole != CT_NO_ROW)
        add_row(walk, walk->state[step->hole] += step->waiting.done_head - step->waiting.head);
}

double ct_binary_weigh(const ct_method *method, ctables_context *context, void *scratch, const ct_list *table)
{
    const ct_binary *self = (const ct_binary *)method;
    size_t width = self->transposed ? self->m : self->n;
    double log_weight = 0;
    follower walk;
    (void)scratch;
    begin(&walk, self, context);
    size_t *next = CT_NEW(context, &walk.arena, size_t, self->n); /* per column: a place in `ones` */
    uint32_t *ones = CT_NEW(context, &walk.arena, uint32_t, self->total);
    for (size_t j = 0, at = 0; ones && j < self->n; at += self->step[j++].sum)
        next[self->step[j].column] = at;
    for (size_t k = 0; ones && k < table->count; k++) {
        size_t i = table->entries[k].at / width, j = table->entries[k].at % width;
        ones[next[self->transposed ? i : j]++] = (uint32_t)(self->transposed ? j : i);
    }
    for (const ct_binary_step *step = self->step; step < self->step + self->steps && !context->status;
         step++) {
        enter(&walk, step);
        double log_chance = ct_log_sum_chance(context, &walk.crowd) + log(walk.owner_weight) - walk.log_bound;
        log_weight += CT_MIN(log_chance, 0);
        for (uint32_t k = 0; k < step->sum; k++)
            lower(&walk, step, *ones++);
        leave(&walk, step);
    }
    ct_arena_free(&walk.arena);
    return isfinite(log_weight) ? log_weight : 0;
}

/* The share of uniform draws for which the sampling code goes on. */
static double measure_chance(follower *walk, const ct_binary_step *step)
{
    double most = exp(walk->log_bound) / walk->owner_weight, low = 0, high = 2;
    for (int round = 0; round < 80; round++) {
        double middle = (low + high) / 2;
        ct_meet_step(&walk->crowd, step);
        *(ct_sum_chance_exceeds(walk->context, &walk->crowd, step->waves, middle * most, most) ? &low
                                                                                               : &high) =
            middle;
    }
    return walk->context->status ? NAN : low;
}

/* Of dealing what the rows have left so that it gives one table. */
static double pairing_chance(const follower *walk)
{
    const ct_binary *self = walk->self;
    double log_ways = 0, total = 0;
    for (size_t i = 0; i < self->m; i++)
        log_ways += ct_log_factorial(self->left[walk->state[i]]);
    for (size_t j = self->steps; j < self->n; j++) {
        log_ways += ct_log_factorial(self->step[j].sum);
        total += self->step[j].sum;
    }
    return exp(log_ways - ct_log_factorial(total));
}

size_t ct_binary_probe(const ct_method *method, ctables_context *context, ct_view view, size_t width,
                       double *chances, int64_t *periods, int64_t *values, double *laws)
{
    const ct_binary *self = (const ct_binary *)method;
    follower walk;
    if (method->draw != ct_binary_draw)
        return 0;
    int ready = begin(&walk, self, context);
    view = ct_view_transposed(view, self->transposed);
    for (size_t j = 0; ready && j < self->steps; j++) {
        const ct_binary_step *step = self->step + j;
        enter(&walk, step);
        periods[j] = 0;
        /* Any of the waiting rows could have played the owner's part. */
        chances[j] = measure_chance(&walk, step) * walk.owner_chance * CT_MAX(step->waiting.count, 1);
        for (size_t i = 0; i < self->m; i++, values++, laws += width) {
            double rare = i == step->hole ? 0 : ct_odds_of(step, walk.state[i])->rare;
            laws[!signbit(rare)] = fabs(rare);
            laws[!!signbit(rare)] = 1 - fabs(rare);
            *values = view.cells[view.row[i] + view.col[step->column]];
            if (*values)
                lower(&walk, step, i);
        }
        leave(&walk, step);
    }
    if (ready && self->steps < self->n) {
        periods[self->steps] = 0;
        chances[self->steps] = pairing_chance(&walk);
        for (size_t i = 0; i < self->m; i++)
            laws[i * width] = 1;
    }
    ct_arena_free(&walk.arena);
    return self->m;
}

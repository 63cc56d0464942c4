/* Attempts: the crowd goes from step to step until one rejects. */
#include "../base/vector_math.h"
#include "binary_tables.h"

#define STEP_COST 180.0 /* nominal nanoseconds, besides the tries at the column's sum */
#define SINGLE_COST 3.2
#define POOL_COST 12.0

typedef struct {
    ct_crowd crowd;
    ct_counter counter;
    ct_picker picker;
    ct_path path;
    uint32_t *next_state, *next_count; /* the pooled groups after a step */
} workspace;

void ct_crowd_carve(ct_crowd *crowd, size_t most_groups, ct_carver *carver)
{
    crowd->state = CT_CARVE(carver, uint32_t, most_groups);
    crowd->count = CT_CARVE(carver, uint32_t, most_groups);
    crowd->rare = CT_CARVE(carver, double, most_groups);
    crowd->rounded = CT_CARVE(carver, float, most_groups);
    crowd->ones = CT_CARVE(carver, uint32_t, most_groups);
}

static size_t carve(workspace *work, const ct_binary *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    ct_crowd_carve(&work->crowd, self->most_groups, &carver);
    ct_counter_carve(&work->counter, self, &carver);
    ct_picker_carve(&work->picker, self, &carver);
    work->path.moves = CT_CARVE(&carver, ct_move, self->total + 1);
    work->path.ones = CT_CARVE(&carver, uint32_t, self->total + 1);
    work->path.known = CT_CARVE(&carver, uint32_t, self->steps);
    work->path.owner = CT_CARVE(&carver, uint32_t, self->steps);
    work->path.row = CT_CARVE(&carver, uint32_t, self->apart);
    work->next_state = CT_CARVE(&carver, uint32_t, self->most_groups);
    work->next_count = CT_CARVE(&carver, uint32_t, self->most_groups);
    return carver.used;
}

size_t ct_binary_scratch(const ct_binary *self)
{
    workspace work;
    return carve(&work, self, NULL);
}

/* ---- The owner of a step's hole ---- */

/* The first pooled group whose state is at least this one. */
static size_t find_pooled(const ct_binary *self, const ct_crowd *crowd, uint32_t state)
{
    size_t low = self->apart;
    for (size_t span = crowd->groups - low; span > 0;) {
        size_t half = span / 2;
        int beyond = crowd->state[low + half] < state;
        low += beyond ? half + 1 : 0;
        span = beyond ? span - half - 1 : half;
    }
    return low;
}

CT_INLINE const ct_odds *as_owner(const ct_binary *self, const ct_binary_step *step, uint32_t state)
{
    return ct_odds_of(step, self->owner_head + (state - step->waiting.head));
}

double ct_owner_weights(const ct_binary *self, const ct_binary_step *step, const ct_crowd *crowd,
                        size_t first, size_t end, double *log_bound)
{
    double sum = 0;
    *log_bound = -1;
    for (size_t e = first; e < end; e++) {
        double y = CT_OWNER_WEIGHT(*as_owner(self, step, crowd->state[e]));
        sum += crowd->count[e] * y;
        *log_bound += crowd->count[e] * ct_log_owner_factor(y);
    }
    return sum;
}

typedef struct {
    uint32_t state, row;      /* its row is known if it is kept apart */
    double weight, log_bound; /* the step's chance gains the factor weight / exp(log_bound) */
} owner;

/* Draws the owner, and takes it out of the crowd. A single row leaves its group empty, behind those that
 * still wait. */
static owner remove_owner(const ct_binary *self, const ct_binary_step *step, ct_crowd *crowd, uint32_t *row,
                          ct_random *random)
{
    const ct_waiting *waiting = &step->waiting;
    int pooled = waiting->first == CT_NO_ROW;
    size_t e = pooled ? find_pooled(self, crowd, waiting->head) : waiting->first;
    size_t end = pooled ? find_pooled(self, crowd, waiting->head + waiting->top + 1) : e + waiting->count;
    owner found;
    found.weight = ct_owner_weights(self, step, crowd, e, end, &found.log_bound);
    double rest = ct_uniform(random) * found.weight;
    while (e + 1 < end &&
           (rest -= crowd->count[e] * CT_OWNER_WEIGHT(*as_owner(self, step, crowd->state[e]))) >= 0)
        e++;
    found.state = crowd->state[e];
    found.log_bound += as_owner(self, step, found.state)->log_u;
    found.row = pooled ? CT_NO_ROW : row[e];
    if (!pooled) {
        row[e] = row[end - 1];
        row[end - 1] = found.row;
        crowd->state[e] = crowd->state[end - 1];
        e = end - 1;
    }
    if (--crowd->count[e] == 0 && waiting->count == 1)
        crowd->state[e] = 0; /* its class has no more odds */
    return found;
}

static void return_owner(const ct_binary *self, const ct_binary_step *step, ct_crowd *crowd, uint32_t state)
{
    int pooled = step->waiting.first == CT_NO_ROW;
    state += step->waiting.done_head - step->waiting.head;
    size_t e = pooled ? find_pooled(self, crowd, state) : step->waiting.first + step->waiting.count - 1;
    if (pooled && (e == crowd->groups || crowd->state[e] != state)) {
        memmove(crowd->state + e + 1, crowd->state + e, (crowd->groups - e) * sizeof *crowd->state);
        memmove(crowd->count + e + 1, crowd->count + e, (crowd->groups - e) * sizeof *crowd->count);
        crowd->count[e] = 0;
        crowd->groups++;
    }
    crowd->state[e] = state;
    crowd->count[e]++;
}

/* ---- Steps ---- */

CT_INLINE void fill_last_block(ct_crowd *crowd)
{
    memset(crowd->state + crowd->groups, 0, CT_BLOCK * sizeof *crowd->state);
    memset(crowd->count + crowd->groups, 0, CT_BLOCK * sizeof *crowd->count);
}

/* Lowers the single rows that took a 1, and lists them. Returns how many they are. */
CT_KERNEL(uint32_t, lower_singles, (const ct_binary *self, const workspace *work, uint32_t *restrict listed),
          (self, work, listed))
{
    const uint32_t *restrict ones = work->crowd.ones, *restrict row = work->path.row;
    uint32_t *restrict state = work->crowd.state;
    size_t count = 0, singles = self->singles;
    for (size_t e = 0, apart = ct_whole_blocks(self->apart); e < apart; e++)
        state[e] -= ones[e];
    for (size_t e = 0; e < singles; e += 2) {
        listed[count] = row[e];
        count += ones[e];
        listed[count] = row[e + 1];
        count += ones[e + 1];
    }
    return (uint32_t)count;
}

/* Splits and merges the pooled groups, and notes their moves from `move` on. Returns the end of the notes. */
static ct_move *lower_pools(const ct_binary *self, workspace *work, ct_move *restrict move)
{
    ct_crowd *crowd = &work->crowd;
    size_t apart = self->apart, groups = crowd->groups, made = 0;
    uint32_t *restrict state = crowd->state, *restrict count = crowd->count;
    uint32_t *restrict next_state = work->next_state, *restrict next_count = work->next_count;
    const uint32_t *restrict ones = crowd->ones;
    uint32_t last_state = 0, stayed = 0;
    for (size_t e = apart; e < groups; e++) {
        uint32_t joined = stayed & -(uint32_t)(last_state + 1 == state[e]), lowered = joined + ones[e];
        *move = (ct_move){state[e], ones[e]};
        move += ones[e] > 0;
        next_state[made] = last_state;
        next_count[made] = stayed;
        made += stayed > joined;
        next_state[made] = state[e] - 1;
        next_count[made] = lowered;
        made += lowered > 0;
        last_state = state[e];
        stayed = count[e] - ones[e];
    }
    next_state[made] = last_state;
    next_count[made] = stayed;
    made += stayed > 0;
    memcpy(state + apart, next_state, made * sizeof *state);
    memcpy(count + apart, next_count, made * sizeof *count);
    crowd->groups = apart + made;
    return move;
}

/* Whether the attempt goes on. A weighted one does so whenever it can. */
static int goes_on(ctables_context *context, ct_crowd *crowd, const ct_binary_step *step, owner hole)
{
    double log_bound = ct_meet_step(crowd, step) + hole.log_bound;
    if (!(hole.weight > 0))
        return 0;
    if (!context->weighted) {
        double most = ct_exp(CT_MIN(log_bound, 600)) / hole.weight;
        return ct_sum_chance_exceeds(context, crowd, step->waves, ct_uniform(&context->random) * most, most);
    }
    double log_chance = ct_log_sum_chance(context, crowd) + log(hole.weight) - log_bound;
    if (!(log_chance <= CT_MOST_CHANCE - 1))
        return ct_envelope_broken(context, exp(log_chance));
    context->log_weight += CT_MIN(log_chance, 0);
    return log_chance > -INFINITY;
}

static int walk(const ct_binary *self, ctables_context *context, workspace *work)
{
    ct_crowd *crowd = &work->crowd;
    ct_move *move = work->path.moves;
    uint32_t *ones = work->path.ones;
    double fixed_cost = STEP_COST + SINGLE_COST * (double)self->apart, forfeit = 0;
    crowd->groups = self->first_groups;
    crowd->rows = (float)self->m;
    memcpy(crowd->state, self->group_state, crowd->groups * sizeof *crowd->state);
    memcpy(crowd->count, self->group_count, crowd->groups * sizeof *crowd->count);
    memcpy(work->path.row, self->by_group, self->singles * sizeof *self->by_group);
    context->log_weight = 0;
    for (size_t j = 0; j < self->steps; j++) {
        const ct_binary_step *step = self->step + j;
        owner hole = {.row = CT_NO_ROW, .weight = 1};
        if (step->hole != CT_NO_ROW)
            hole = remove_owner(self, step, crowd, work->path.row, &context->random);
        fill_last_block(crowd);
        hole.log_bound += forfeit;
        if (!ct_spend(context, fixed_cost + POOL_COST * (double)(crowd->groups - self->apart)) ||
            !goes_on(context, crowd, step, hole))
            return 0;
        if (j + 1 < self->steps)
            ct_fetch_step(crowd, step + 1);
        if (step->sum > self->most_units || !ct_draw_units(context, &work->counter, crowd, step->sum))
            ct_draw_counts(self, context, &work->counter, crowd);
        if (context->status)
            return 0;
        forfeit = 0;
        for (size_t e = 0; step->run && e < crowd->groups; e++)
            if (crowd->ones[e])
                forfeit += crowd->ones[e] * ct_forfeit(self, step, crowd->state[e]);
        work->path.known[j] = lower_singles(self, work, ones);
        work->path.owner[j] = hole.row == CT_NO_ROW ? hole.state : hole.row;
        ones += step->sum;
        if (crowd->groups > self->apart)
            move = lower_pools(self, work, move);
        if (step->hole != CT_NO_ROW)
            return_owner(self, step, crowd, hole.state);
    }
    return 1;
}

int ct_binary_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                   uint64_t limit)
{
    const ct_binary *self = (const ct_binary *)method;
    workspace work;
    carve(&work, self, scratch);
    ct_streams_seed(&work.counter.streams, &context->random);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (!walk(self, context, &work))
            continue;
        if (view.unwanted && !self->closing_can_fail)
            return 1;
        if (!ct_pick_rows(self, context, &work.picker, &work.crowd, &work.path))
            continue;
        if (!view.unwanted)
            ct_write_rows(self, &work.picker, &work.path, view);
        return 1;
    }
    return 0;
}

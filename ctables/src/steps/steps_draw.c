/* The envelope's attempts: one step after another, until one rejects.
 *
 * Several attempts take each step in turn, while its tables are in the cache. Each has a random stream of its
 * own and they are used in order, so their number changes no table. */
#include "../base/carve.h"
#include "steps.h"

#define MOST_WALKS 64
#define WALKS_BYTES 8e6
#define AHEAD 0.7 /* the share of a call's expected attempts that may be made at once */

/* An attempt, with its history. */
typedef struct {
    ct_walk walk;
    int alive;
    uint32_t *left;      /* before each step */
    ct_pool_move *moves; /* of all steps */
    size_t *move_counts; /* by step */
} attempt;

/* Lives in zeroed scratch. */
typedef struct {
    ct_random seeds;
    size_t room; /* for attempts; 0 before the first */
    size_t made, used;
    attempt *attempts[MOST_WALKS];
    ct_roster roster;
    size_t *offsets; /* of each step's column, in the view */
    void *step_scratch;
} workspace;

CT_INLINE size_t singles_of(const ct_envelope *self) { return self->m - self->pool.rows; }

static attempt *carve_attempt(const ct_envelope *self, ct_carver *carver)
{
    attempt *own = CT_CARVE(carver, attempt, 1), measured, *to = own ? own : &measured;
    to->left = CT_CARVE(carver, uint32_t, self->n * singles_of(self));
    to->walk.counts = CT_CARVE(carver, uint32_t, self->pool.states);
    to->moves = CT_CARVE(carver, ct_pool_move, CT_MIN(self->pool.total, self->n * self->pool.gates) + 1);
    to->move_counts = CT_CARVE(carver, size_t, self->n);
    return own;
}

static size_t lay_out(const ct_envelope *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    workspace *own = CT_CARVE(&carver, workspace, 1), measured, *work = own ? own : &measured;
    work->attempts[0] = carve_attempt(self, &carver);
    work->roster.counts = CT_CARVE(&carver, uint32_t, self->pool.states);
    work->roster.places = CT_CARVE(&carver, uint32_t, self->pool.places);
    work->roster.state_of = CT_CARVE(&carver, uint32_t, self->pool.rows);
    work->offsets = CT_CARVE(&carver, size_t, self->n);
    work->step_scratch = ct_carve(&carver, self->step_scratch);
    return carver.used;
}

size_t ct_envelope_scratch(const ct_envelope *envelope) { return lay_out(envelope, NULL); }

/* The first call makes room for `walks` attempts, or as many as fit. */
static workspace *open_workspace(const ct_envelope *self, ctables_context *context, void *scratch,
                                 double walks)
{
    workspace *work = scratch;
    if (work->room)
        return work;
    uint64_t key[4];
    for (int k = 0; k < 4; k++)
        key[k] = ct_take(&context->random, 0);
    ct_random_seed(&work->seeds, key, 0);
    lay_out(self, scratch);
    ct_carver carver = {NULL, 0};
    carve_attempt(self, &carver);
    size_t room = (size_t)CT_MIN(CT_MIN(walks, WALKS_BYTES / (double)carver.used), MOST_WALKS);
    carver =
        (ct_carver){room > 1 ? CT_NEW(context, &context->ahead, char, (room - 1) * carver.used) : NULL, 0};
    for (work->room = 1; carver.memory && work->room < room; work->room++)
        work->attempts[work->room] = carve_attempt(self, &carver);
    return work;
}

static void start(const ct_envelope *self, ctables_context *context, workspace *work, const int64_t *rows,
                  attempt *own)
{
    const ct_pool *pool = &self->pool;
    ct_walk *walk = &own->walk;
    own->alive = 1;
    walk->context = context;
    walk->pool = pool;
    walk->left = own->left;
    walk->moves = own->moves;
    walk->scratch = work->step_scratch;
    walk->log_weight = 0;
    for (int k = 0; k < 4; k++)
        walk->random.state[k] = ct_mix(ct_take(&work->seeds, 0));
    walk->random.bits = 0;
    ct_logs_seed(&walk->logs, &work->seeds);
    for (size_t i = 0; i < singles_of(self); i++)
        walk->left[i] = (uint32_t)rows[pool->rows + i];
    for (size_t k = 0; k < pool->states; k++)
        walk->counts[k] = pool->state[k].initial;
}

CT_INLINE int take_step(const ct_envelope *self, size_t j, int64_t sum, attempt *own)
{
    const ct_step *step = self->steps + j;
    ct_walk *walk = &own->walk;
    memcpy(walk->left + singles_of(self), walk->left, singles_of(self) * sizeof *walk->left);
    walk->left += singles_of(self);
    walk->move_count = 0;
    if (!ct_spend(walk->context, step->cost) ||
        !(step->is_unit ? ct_unit_step(step, walk) : ct_spectral_step(step, walk, sum)))
        return 0;
    for (const ct_pool_move *move = walk->moves; move < walk->moves + walk->move_count; move++) {
        walk->counts[move->state] -= move->rows;
        walk->counts[move->state - move->x] += move->rows;
    }
    own->move_counts[j] = walk->move_count;
    walk->moves += walk->move_count;
    return 1;
}

static void make_attempts(const ct_envelope *self, ctables_context *context, workspace *work, size_t count,
                          const int64_t *rows, const int64_t *cols)
{
    attempt *alive[MOST_WALKS];
    size_t hole = ct_single_hole(self, self->steps + self->n - 1);
    work->made = count;
    work->used = 0;
    for (size_t k = 0; k < count; k++)
        start(self, context, work, rows, alive[k] = work->attempts[k]);
    for (size_t j = 0; j + 1 < self->n && count > 0; j++) {
        size_t going = 0;
        for (size_t k = 0; k < count; k++) {
            alive[going] = alive[k];
            going += (size_t)(alive[k]->alive = take_step(self, j, cols[self->steps[j].column], alive[k]));
        }
        count = going;
    }
    for (size_t k = 0; k < count && hole != CT_NO_HOLE; k++)
        alive[k]->alive = alive[k]->walk.left[hole] == 0;
}

static void write_singles(const ct_envelope *self, const workspace *work, const attempt *own, ct_view view)
{
    size_t n = self->n, singles = singles_of(self);
    const size_t *restrict row = view.row + self->pool.rows;
    size_t *restrict offsets = work->offsets;
    for (size_t j = 0; j < n; j++)
        offsets[j] = view.col[self->steps[j].column];
    if (view.list) {
        ct_entry *entry = view.list->entries + view.list->count;
        for (size_t j = 0; j < n; j++)
            for (size_t i = 0; i < singles; i++) {
                const uint32_t *before = own->left + j * singles + i;
                uint32_t value = *before - (j + 1 < n ? before[singles] : 0);
                *entry = (ct_entry){row[i] + offsets[j], value};
                entry += value > 0;
            }
        view.list->count = (size_t)(entry - view.list->entries);
    } else if (CT_MAX(view.row[0], view.row[1]) > CT_MAX(view.col[0], view.col[1])) { /* in memory's order */
        for (size_t i = 0; i < singles; i++) {
            int64_t *restrict cells = view.cells + row[i];
            uint32_t after = 0;
            for (size_t j = n; j-- > 0; after = own->left[j * singles + i])
                cells[offsets[j]] = own->left[j * singles + i] - after;
        }
    } else {
        for (size_t j = 0; j < n; j++) {
            int64_t *restrict cells = view.cells + offsets[j];
            const uint32_t *before = own->left + j * singles;
            for (size_t i = 0; i < singles; i++)
                cells[row[i]] = before[i] - (j + 1 < n ? before[singles + i] : 0);
        }
    }
}

/* Whether the pool's rows keep clear of their holes. It names them as they will be named when they are
 * written. */
static int misses_holes(const ct_envelope *self, ctables_context *context, const workspace *work,
                        attempt *own)
{
    double u = ct_uniform(&own->walk.random);
    ct_random random = own->walk.random;
    double log_chance =
        ct_name_movers(self, work->roster, own->moves, own->move_counts, &random, (ct_view){.unwanted = 1});
    own->walk.log_weight += context->weighted ? log_chance : 0;
    return ct_spend(context, CT_HIT_COST * (double)self->pool.total) &&
           (context->weighted ? log_chance > -INFINITY : u < exp(log_chance));
}

/* Returns whether the next attempt gave a table. */
static int use_attempt(const ct_envelope *self, ctables_context *context, workspace *work, ct_view view)
{
    attempt *own = work->attempts[work->used++];
    int drawn = own->alive && context->status == CTABLES_OK;
    if (drawn && self->ignores_holes && self->pool.rows)
        drawn = misses_holes(self, context, work, own);
    if (drawn && !view.unwanted)
        write_singles(self, work, own, view);
    if (drawn && !view.unwanted && self->pool.rows)
        ct_name_movers(self, work->roster, own->moves, own->move_counts, &own->walk.random, view);
    context->random.bits += own->walk.random.bits;
    context->log_weight = own->walk.log_weight;
    return drawn;
}

int ct_envelope_attempt(const ct_method *method, ctables_context *context, void *scratch, const int64_t *rows,
                        const int64_t *cols, ct_view view)
{
    const ct_envelope *self = (const ct_envelope *)method;
    workspace *work = open_workspace(self, context, scratch, 1);
    make_attempts(self, context, work, 1, rows, cols);
    return use_attempt(self, context, work, view);
}

int ct_envelope_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                     uint64_t limit)
{
    const ct_envelope *self = (const ct_envelope *)method;
    double attempts = context->weighted ? 1 : exp(CT_MIN(method->log_attempts, CT_MOST_LOG_ATTEMPTS));
    double ahead = CT_MAX(1, CT_MAX(context->wanted, AHEAD * (context->wanted - 0.5) * attempts));
    workspace *work = open_workspace(self, context, scratch, ahead);
    view = ct_view_transposed(view, self->transposed);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (work->used == work->made)
            make_attempts(self, context, work, (size_t)CT_MIN(ahead, (double)work->room), self->rows,
                          self->cols);
        if (use_attempt(self, context, work, view))
            return 1;
    }
    return 0;
}

double ct_envelope_row_factor(const ct_method *method, size_t i, int64_t sum)
{
    const ct_envelope *self = (const ct_envelope *)method;
    double potential = self->potentials[i][sum];
    return potential > 0 ? log(potential) - (double)sum * self->row_tilts[i] : -INFINITY;
}

double ct_envelope_column_slope(const ct_method *method, size_t j)
{
    return -((const ct_envelope *)method)->col_tilts[j];
}

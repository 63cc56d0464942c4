/* Random pairings of the units. Table x comes in prod d! / (prod x_ij! prod 2^k k!) ways, where k = x_ii / 2,
 * so all simple graphs are equally likely. */
#include "../base/carve.h"
#include "../base/special.h"
#include "../methods/hypergeometric.h"
#include "symmetric.h"

#define PAIR_COST 14.0 /* nominal nanoseconds */
#define CELL_COST 60.0

typedef struct {
    ct_method base;
    ct_problem problem;
    uint32_t *owner; /* of each unit, from the largest vertex on */
} pairing;

/* Two counting sorts whose counts are known. The table's columns come in order in the second. */
void ct_write_pairs(const ct_problem *problem, const ct_pair *pairs, void *room, ct_view view)
{
    size_t n = problem->n, total = (size_t)problem->total;
    for (size_t k = 0; !view.compressed && k < total / 2; k++) {
        ct_put(view, pairs[k].first, pairs[k].second, 1);
        ct_put(view, pairs[k].second, pairs[k].first, 1);
    }
    if (!view.compressed)
        return;
    ct_pair *restrict sorted = room; /* a vertex, and a column of the table */
    uint32_t *restrict next = (uint32_t *)(sorted + total);
    const int32_t *column_of = view.compressed->column_of;
    int32_t *restrict columns = view.compressed->columns;
    memcpy(next, view.compressed->first, n * sizeof *next);
    for (const ct_pair *pair = pairs; pair < pairs + total / 2; pair++) {
        sorted[next[pair->first]++] = (ct_pair){pair->second, (uint32_t)column_of[pair->first]};
        sorted[next[pair->second]++] = (ct_pair){pair->first, (uint32_t)column_of[pair->second]};
    }
    memcpy(next, view.compressed->first, n * sizeof *next);
    for (size_t k = 0; k < total; k++)
        columns[next[sorted[k].first]++] = (int32_t)sorted[k].second;
}

static pairing *pairing_new(ctables_context *context, const ct_problem *problem, const char *name,
                            int (*draw)(const ct_method *, ctables_context *, void *, ct_view, uint64_t))
{
    pairing *self = ct_method_new(context, sizeof *self, name, draw);
    double pairs = (double)(problem->total / 2);
    if (!self)
        return NULL;
    self->problem = *problem;
    self->base.log_bound = ct_log_rising(pairs, pairs) - pairs * CT_LN2;
    for (size_t v = 0; v < problem->n; v++)
        self->base.log_bound -= ct_log_factorial((double)problem->rows[v]);
    self->base.is_priced = !ct_is_bounded(problem);
    return self;
}

/* ---- Unit by unit. The largest vertices go first, so that a failure comes soon ---- */

typedef struct {
    uint8_t *taken;  /* per unit */
    uint32_t *cells; /* per vertex: its cell in the line in hand */
    ct_pair *pairs;
    void *room;
} workspace;

static size_t carve(workspace *work, const ct_problem *problem, void *scratch)
{
    ct_carver carver = {scratch, 0};
    work->taken = CT_CARVE(&carver, uint8_t, problem->total);
    work->cells = CT_CARVE(&carver, uint32_t, problem->n);
    work->pairs = CT_CARVE(&carver, ct_pair, problem->total / 2);
    work->room = ct_carve(&carver, ct_pair_room(problem));
    return carver.used;
}

/* Returns how many pairs were good. It leaves `cells` at zero. */
static size_t pair_units(const pairing *self, ct_random *source, const workspace *work)
{
    size_t total = (size_t)self->problem.total, count = 0, unit = 0;
    ct_random random = *source;
    int fits = 1;
    memset(work->taken, 0, total);
    for (size_t v = self->problem.n; fits && v-- > 0;) {
        size_t first = count, other;
        for (size_t end = unit + (size_t)self->problem.rows[v]; fits && unit < end; unit++) {
            if (work->taken[unit])
                continue;
            do
                other = unit + 1 + (size_t)ct_below(&random, total - unit - 1);
            while (work->taken[other]);
            uint32_t w = self->owner[other];
            work->taken[other] = 1;
            work->pairs[count++] = (ct_pair){(uint32_t)v, w};
            fits = (work->cells[w] += 1 + (w == v)) <= ct_upper(&self->problem, 0, v, w);
        }
        for (; first < count; first++)
            work->cells[work->pairs[first].second] = 0;
    }
    *source = random;
    return count - !fits;
}

static int draw_units(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit)
{
    const pairing *self = (const pairing *)method;
    workspace work;
    carve(&work, &self->problem, scratch);
    for (uint64_t made = 0; made < limit; made++) {
        size_t pairs = pair_units(self, &context->random, &work), total = (size_t)self->problem.total;
        context->attempts++;
        if (!ct_spend(context, PAIR_COST * (double)(pairs + 2 + total / 512)))
            return 0;
        if (2 * pairs == total) {
            ct_write_pairs(&self->problem, work.pairs, work.room, view);
            return 1;
        }
    }
    return 0;
}

ct_method *ct_pairing_new(ctables_context *context, const ct_problem *problem)
{
    workspace work;
    pairing *self = pairing_new(context, problem, "pairing", draw_units);
    if (!self)
        return NULL;
    self->owner = CT_NEW(context, &self->base.arena, uint32_t, problem->total);
    for (size_t v = problem->n, unit = 0; self->owner && v-- > 0;)
        for (int64_t k = 0; k < problem->rows[v]; k++)
            self->owner[unit++] = (uint32_t)v;
    self->base.fills_rows = ct_is_simple_graph(problem);
    self->base.max_entries = (size_t)problem->total;
    self->base.scratch_size = carve(&work, problem, NULL);
    self->base.attempt_cost = PAIR_COST * (double)problem->total / 2;
    return ct_method_finish(context, &self->base);
}

/* ---- Cell by cell ---- */

/* Call one unit of each pair its left one. A vertex's loops are where its left units meet its right ones. */
static int64_t draw_loops(ct_random *random, int64_t degree, int64_t total)
{
    int64_t left = ct_hypergeometric_variate(random, total / 2, degree, total);
    return ct_hypergeometric_variate(random, left, degree - left, total / 2);
}

/* Fills the lower triangle, row by row from the last. Returns whether all of it is within the bounds. */
static int pair_cells(const ct_problem *problem, ctables_context *context, int64_t *left, int64_t *cell)
{
    int64_t total = problem->total;
    memcpy(left, problem->rows, problem->n * sizeof *left);
    for (size_t v = problem->n; v-- > 0;) {
        int64_t others = total - left[v];
        for (size_t w = v + 1; w-- > 0; cell++) {
            *cell = !left[v] ? 0
                    : w == v ? 2 * draw_loops(&context->random, left[v], total)
                             : ct_hypergeometric_variate(&context->random, left[v], left[w], others);
            if (!ct_spend(context, left[v] ? CELL_COST : 2) || *cell > ct_upper(problem, 0, v, w))
                return 0;
            others -= w == v ? 0 : left[w];
            total -= w == v ? *cell : 2 * *cell;
            left[w] -= w == v ? 0 : *cell;
            left[v] -= *cell;
        }
    }
    return 1;
}

static int draw_cells(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit)
{
    const ct_problem *problem = &((const pairing *)method)->problem;
    int64_t *cell = (int64_t *)scratch + problem->n;
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (!pair_cells(problem, context, scratch, cell))
            continue;
        for (size_t v = problem->n; v-- > 0;)
            for (size_t w = v + 1; w-- > 0;)
                ct_put_both(view, v, w, *cell++);
        return 1;
    }
    return 0;
}

ct_method *ct_pairing_by_cells_new(ctables_context *context, const ct_problem *problem)
{
    size_t n = problem->n, cells = n * (n + 1) / 2;
    pairing *self = pairing_new(context, problem, "hypergeometric", draw_cells);
    if (!self)
        return NULL;
    self->base.scratch_size = (n + cells) * sizeof(int64_t);
    self->base.attempt_cost = CELL_COST * (double)cells;
    return &self->base;
}

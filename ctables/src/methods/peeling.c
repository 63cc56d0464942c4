#include "peeling.h"

#include "../base/special.h"
#include "columnwise.h"
#include "lines.h"

/* Nominal nanoseconds. */
#define VISIT_COST 2.0 /* to look at one line, or to place one cell */
#define KEEP_COST 15.0 /* to decide whether a line is kept, apart from its cells */

#define COMPOSE_SCRATCH 4 /* numbers for each part */
#define NOT_PEELED SIZE_MAX

typedef struct {
    size_t turn;         /* its place in the order, or NOT_PEELED */
    size_t open;         /* its cells that are not structural zeros, nor in a line peeled before it */
    int64_t least, most; /* bounds on what the lines peeled before it leave of its sum */
    double cost;         /* of an attempt, up to and including this line */
    int is_cut;          /* whether it was just found to hold the others together */
} peeled_line;

typedef struct {
    ct_method base;
    ct_problem problem;
    peeled_line *lines;
    size_t *order, count; /* the lines peeled so far */
} peeling;

/* ---- The order ---- */

static int cross_openly(const ct_problem *problem, size_t a, size_t b)
{
    return ct_side(problem, a) != ct_side(problem, b) && ct_crossing_bound(problem, a, b) > 0;
}

/* Whether open cells join all the remaining lines but this one. The queue, in the rest of the order, has the
 * lines that the search has reached, and then the others; so where most cells are open, it ends after a few
 * lines. */
static int is_connected_without(ctables_context *context, const peeling *self, size_t line)
{
    const ct_problem *problem = &self->problem;
    size_t *queue = self->order + self->count, count = 0, reached = 1;
    for (size_t a = 0; a < problem->m + problem->n; a++)
        if (a != line && self->lines[a].turn == NOT_PEELED) {
            queue[count] = a;
            count++;
        }
    for (size_t at = 0; at < reached && reached < count; at++) {
        ct_spend(context, VISIT_COST * (double)(count - reached));
        for (size_t k = reached; k < count; k++)
            if (cross_openly(problem, queue[at], queue[k])) {
                size_t found = queue[k];
                queue[k] = queue[reached];
                queue[reached] = found;
                reached++;
            }
    }
    return reached >= count;
}

/* Of a row and a column that cross, peeling first the one for which this is less gives the lower bound. */
static double heaviness(const peeled_line *line)
{
    return line->open > 1 ? (double)line->most / (double)(line->open - 1) : -1;
}

/* Returns NOT_PEELED if no line qualifies. */
static size_t lightest_line(const peeling *self)
{
    const ct_problem *problem = &self->problem;
    size_t lightest = NOT_PEELED;
    double least = INFINITY;
    for (size_t a = 0; a < problem->m + problem->n; a++) {
        const peeled_line *line = self->lines + a;
        if (line->turn == NOT_PEELED && !line->is_cut && heaviness(line) < least) {
            least = heaviness(line);
            lightest = a;
        }
    }
    return lightest;
}

static void peel(peeling *self, size_t a)
{
    const ct_problem *problem = &self->problem;
    peeled_line *line = self->lines + a;
    int64_t surely = line->open == 1 ? line->least : 0; /* what each of its cells takes at least */
    line->turn = self->count;
    self->order[self->count] = a;
    self->count++;
    for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++) {
        peeled_line *across = self->lines + b;
        int64_t possibly = CT_MIN(line->most, ct_crossing_bound(problem, a, b));
        if (across->turn != NOT_PEELED || !cross_openly(problem, a, b))
            continue;
        across->open--;
        across->most -= surely;
        across->least = CT_MAX(0, across->least - possibly);
    }
    self->base.attempt_cost += VISIT_COST * (double)(ct_across_end(problem, a) - ct_across_first(problem, a));
    if (line->open > 1) {
        self->base.log_bound += ct_log_compositions((double)line->most, (double)line->open);
        self->base.attempt_cost += KEEP_COST + ct_compose_cost(line->most, line->open);
    }
    line->cost = self->base.attempt_cost;
}

/* Adds a line to the order. Returns whether one qualified. */
static int peel_another(ctables_context *context, peeling *self)
{
    size_t lines = self->problem.m + self->problem.n, line;
    for (size_t a = 0; a < lines; a++)
        self->lines[a].is_cut = 0;
    while (ct_spend(context, VISIT_COST * (double)lines) && (line = lightest_line(self)) != NOT_PEELED) {
        if (self->lines[line].open <= 1 || is_connected_without(context, self, line)) {
            peel(self, line);
            return 1;
        }
        self->lines[line].is_cut = 1;
    }
    return 0;
}

/* ---- An attempt ---- */

/* True with probability C(left + k, k) / C(most + k, k), for k = open - 1, in integers. That is the chance
 * that the k cuts of a composition of `most` all lie in 0 .. left. */
static int keeps(ct_random *random, const peeled_line *line, int64_t left)
{
    for (uint64_t k = 1; left < line->most && k < line->open; k++)
        if (ct_below(random, (uint64_t)line->most + k) >= (uint64_t)left + k)
            return 0;
    return 1;
}

/* `cells` are m by n, and structural zeros are never written. `left` is by line. */
static int draw_line(const peeling *self, size_t a, ct_random *random, int64_t *cells, int64_t *left,
                     int64_t *parts)
{
    const ct_problem *problem = &self->problem;
    const peeled_line *line = self->lines + a;
    if (line->open == 0)
        return left[a] == 0;
    if (!keeps(random, line, left[a]))
        return 0;
    ct_compose(random, left[a], line->open, parts, parts + line->open);
    for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++) {
        int64_t bound = self->lines[b].turn > line->turn ? ct_crossing_bound(problem, a, b) : 0;
        if (bound == 0)
            continue;
        cells[ct_crossing(problem, a, b)] = *parts;
        left[b] -= *parts;
        if (left[b] < 0 || *parts++ > bound)
            return 0;
    }
    return 1;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const peeling *self = (const peeling *)method;
    size_t m = self->problem.m, n = self->problem.n, done = 0;
    int64_t *cells = scratch, *left = cells + m * n;
    for (uint64_t made = 0; done < m + n && made < limit; made++) {
        context->attempts++;
        memcpy(left, self->problem.rows, m * sizeof *left);
        memcpy(left + m, self->problem.cols, n * sizeof *left);
        for (done = 0;
             done < m + n && draw_line(self, self->order[done], &context->random, cells, left, left + m + n);)
            done++;
        if (!ct_spend(context, self->lines[self->order[CT_MIN(done, m + n - 1)]].cost))
            return 0;
    }
    for (size_t i = 0; done == m + n && i < m; i++)
        for (size_t j = 0; j < n; j++)
            ct_put(view, i, j, cells[i * n + j]);
    return done == m + n;
}

ct_method *ct_peeling_new(ctables_context *context, const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    peeling *self = ct_method_new(context, sizeof *self, "peeling", draw);
    if (!self)
        return NULL;
    self->problem = *problem;
    self->lines = CT_NEW(context, &self->base.arena, peeled_line, m + n);
    self->order = CT_NEW(context, &self->base.arena, size_t, m + n);
    for (size_t a = 0; a < m + n && ct_spend(context, VISIT_COST * (double)(a < m ? n : m)); a++) {
        self->lines[a] = (peeled_line){
            .turn = NOT_PEELED, .least = ct_line_sum(problem, a), .most = ct_line_sum(problem, a)};
        for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++)
            self->lines[a].open += ct_crossing_bound(problem, a, b) > 0;
    }
    while (context->status == CTABLES_OK && peel_another(context, self))
        continue;
    if (self->count < m + n)
        ct_fail(context, CTABLES_INTERNAL, "the open cells of a block are not connected");
    self->base.scratch_size = (m * n + (m + n) + (1 + COMPOSE_SCRATCH) * CT_MAX(m, n)) * sizeof(int64_t);
    return ct_method_finish(context, &self->base);
}

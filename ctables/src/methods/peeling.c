#include "peeling.h"

#include "../base/special.h"
#include "columnwise.h"

/* Nominal nanoseconds. */
#define VISIT_COST 2.0 /* to look at one line, or to place one cell */
#define KEEP_COST 15.0 /* to decide whether a line is kept, apart from its cells */

#define COMPOSE_SCRATCH 4 /* numbers for each part */

/* ---- The order ---- */

int ct_peeling_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_peeling *peeling)
{
    size_t lines = problem->m + problem->n;
    *peeling = (ct_peeling){.problem = problem, .kept = {problem->m, problem->n}};
    peeling->lines = CT_NEW(context, arena, ct_peeled_line, lines);
    peeling->order = CT_NEW(context, arena, size_t, lines);
    peeling->queue = CT_NEW(context, arena, size_t, lines);
    peeling->is_cut = CT_NEW(context, arena, char, lines);
    if (!ct_spend(context, VISIT_COST * (double)(problem->m * problem->n)))
        return 0;
    for (size_t a = 0; a < lines; a++) {
        size_t open = 0;
        for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++)
            open += ct_crossing_bound(problem, a, b) > 0;
        int64_t sum = ct_line_sum(problem, a);
        peeling->lines[a] = (ct_peeled_line){CT_NOT_PEELED, open, sum, sum, 0};
    }
    return 1;
}

static int cross_openly(const ct_problem *problem, size_t a, size_t b)
{
    return ct_side(problem, a) != ct_side(problem, b) && ct_crossing_bound(problem, a, b) > 0;
}

/* Whether open cells join all the remaining lines but this one. The queue has the lines that the search has
 * reached, and then the others; so where most cells are open, it ends after a few lines. */
static int is_connected_without(ctables_context *context, const ct_peeling *peeling, size_t line)
{
    const ct_problem *problem = peeling->problem;
    size_t *queue = peeling->queue, count = 0, reached = 1;
    for (size_t a = 0; a < problem->m + problem->n; a++)
        if (a != line && peeling->lines[a].turn == CT_NOT_PEELED) {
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
static double heaviness(const ct_peeled_line *line)
{
    return line->open > 1 ? (double)line->most / (double)(line->open - 1) : -1;
}

/* Returns CT_NOT_PEELED if no line qualifies. */
static size_t lightest_line(const ct_peeling *peeling, size_t fewest)
{
    const ct_problem *problem = peeling->problem;
    size_t lightest = CT_NOT_PEELED;
    double least = INFINITY;
    for (size_t a = 0; a < problem->m + problem->n; a++) {
        const ct_peeled_line *line = peeling->lines + a;
        if (line->turn == CT_NOT_PEELED && !peeling->is_cut[a] &&
            peeling->kept[ct_side(problem, a)] > fewest && heaviness(line) < least) {
            least = heaviness(line);
            lightest = a;
        }
    }
    return lightest;
}

static void peel(ct_peeling *peeling, size_t a)
{
    const ct_problem *problem = peeling->problem;
    ct_peeled_line *line = peeling->lines + a;
    int side = ct_side(problem, a);
    int64_t surely = line->open == 1 ? line->least : 0; /* what each of its cells takes at least */
    line->turn = peeling->count;
    peeling->order[peeling->count] = a;
    peeling->count++;
    peeling->kept[side]--;
    peeling->play[!side] += line->most - surely;
    for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++) {
        ct_peeled_line *across = peeling->lines + b;
        int64_t possibly = CT_MIN(line->most, ct_crossing_bound(problem, a, b));
        if (across->turn != CT_NOT_PEELED || !cross_openly(problem, a, b))
            continue;
        across->open--;
        across->most -= surely;
        across->least = CT_MAX(0, across->least - possibly);
    }
    peeling->cost += VISIT_COST * (double)(ct_across_end(problem, a) - ct_across_first(problem, a));
    if (line->open > 1) {
        peeling->log_bound += ct_log_compositions((double)line->most, (double)line->open);
        peeling->cost += KEEP_COST + ct_compose_cost(line->most, line->open);
    }
    line->cost = peeling->cost;
}

int ct_peel_another(ctables_context *context, ct_peeling *peeling, size_t fewest)
{
    size_t lines = peeling->problem->m + peeling->problem->n;
    memset(peeling->is_cut, 0, lines);
    while (ct_spend(context, VISIT_COST * (double)lines)) {
        size_t line = lightest_line(peeling, fewest);
        if (line == CT_NOT_PEELED)
            break;
        if (peeling->lines[line].open <= 1 || is_connected_without(context, peeling, line)) {
            peel(peeling, line);
            return 1;
        }
        peeling->is_cut[line] = 1;
    }
    return 0;
}

/* ---- An attempt ---- */

size_t ct_draft_size(const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    return (m * n + (m + n) + (1 + COMPOSE_SCRATCH) * CT_MAX(m, n)) * sizeof(int64_t);
}

ct_draft ct_draft_in(const ct_problem *problem, void *zeroed_memory)
{
    ct_draft draft = {.cells = zeroed_memory};
    draft.left = draft.cells + problem->m * problem->n;
    draft.parts = draft.left + problem->m + problem->n;
    draft.compose = draft.parts + CT_MAX(problem->m, problem->n);
    return draft;
}

void ct_draft_copy(const ct_problem *problem, const ct_draft *draft, ct_view view)
{
    for (size_t i = 0; i < problem->m; i++)
        for (size_t j = 0; j < problem->n; j++)
            ct_put(view, i, j, draft->cells[i * problem->n + j]);
}

/* True with probability C(left + k, k) / C(most + k, k), for k = open - 1, in integers. That is the chance
 * that the k cuts of a composition of `most` all lie in 0 .. left. */
static int keeps(ct_random *random, const ct_peeled_line *line, int64_t left)
{
    for (uint64_t k = 1; left < line->most && k < line->open; k++)
        if (ct_below(random, (uint64_t)line->most + k) >= (uint64_t)left + k)
            return 0;
    return 1;
}

static int draw_line(const ct_peeling *peeling, size_t a, ctables_context *context, const ct_draft *draft)
{
    const ct_problem *problem = peeling->problem;
    const ct_peeled_line *line = peeling->lines + a;
    const int64_t *part = draft->parts;
    if (line->open == 0)
        return draft->left[a] == 0;
    if (!keeps(&context->random, line, draft->left[a]))
        return 0;
    ct_compose(&context->random, draft->left[a], line->open, draft->parts, draft->compose);
    for (size_t b = ct_across_first(problem, a); b < ct_across_end(problem, a); b++)
        if (peeling->lines[b].turn > line->turn && ct_crossing_bound(problem, a, b) > 0) {
            if (!ct_draft_place(problem, draft, a, b, *part))
                return 0;
            part++;
        }
    return 1;
}

int ct_draw_peeled(const ct_peeling *peeling, ctables_context *context, const ct_draft *draft)
{
    const ct_problem *problem = peeling->problem;
    memcpy(draft->left, problem->rows, problem->m * sizeof *draft->left);
    memcpy(draft->left + problem->m, problem->cols, problem->n * sizeof *draft->left);
    size_t done = 0;
    while (done < peeling->count && draw_line(peeling, peeling->order[done], context, draft))
        done++;
    double cost = done < peeling->count ? peeling->lines[peeling->order[done]].cost : peeling->cost;
    return ct_spend(context, cost) && done == peeling->count;
}

/* ---- The method ---- */

typedef struct {
    ct_method base;
    ct_problem problem;
    ct_peeling peeling;
} peeled;

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const peeled *self = (const peeled *)method;
    ct_draft draft = ct_draft_in(&self->problem, scratch);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (ct_draw_peeled(&self->peeling, context, &draft)) {
            ct_draft_copy(&self->problem, &draft, view);
            return 1;
        }
    }
    return 0;
}

ct_method *ct_peeling_new(ctables_context *context, const ct_problem *problem)
{
    peeled *self = ct_method_new(context, sizeof *self, "peeling", draw);
    if (!self)
        return NULL;
    self->problem = *problem;
    if (ct_peeling_init(context, &self->base.arena, &self->problem, &self->peeling))
        while (ct_peel_another(context, &self->peeling, 0))
            continue;
    if (self->peeling.count < problem->m + problem->n)
        ct_fail(context, CTABLES_INTERNAL, "the open cells of a block are not connected");
    self->base.log_bound = self->peeling.log_bound;
    self->base.attempt_cost = self->peeling.cost;
    self->base.scratch_size = ct_draft_size(problem);
    return ct_method_finish(context, &self->base);
}

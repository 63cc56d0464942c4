/* The tilted method's attempts, and its trials. */
#include "../base/special.h"
#include "tilted_model.h"

/* Nominal nanoseconds. */
#define DRAW_COST 14.0      /* for a free cell */
#define FORCE_COST 20.0     /* for a forced one */
#define FACTORIAL_COST 30.0 /* more, if it has factorial weights */
#define HAT_COST 2000.0     /* to set up a free cell */

#define MOST_LINE_TRIES 65536 /* a loose line takes about ten; this only keeps a bad fit from hanging */
#define SPREAD_TO_TRIES 3     /* between 1 for normal cells and 2 pi for exponential ones */
#define TRIAL_ATTEMPTS 8

/* How often something was retried until it succeeded. */
typedef struct {
    uint64_t successes, tries;
} tally;

/* A cell that is neither forced nor a structural zero. */
typedef struct {
    size_t a, b; /* its lines */
    const ct_tilted_cell *cell;
    ct_hat hat;
} free_cell;

typedef struct {
    ct_method base;
    ct_tilted_model model;
    size_t bound_lines; /* the lines that are not loose, which come first in the tree's order */
    free_cell *free_cells;
    size_t free_count;
    size_t first_free[CT_TILTED_LINES + 1]; /* where each line's free cells start, by the tree's order */
} tilted;

typedef struct {
    tally tally;
    int64_t value;
} drawn_cell;

typedef struct {
    int64_t left[CT_TILTED_LINES]; /* of each line's sum; in the end, the value of its forced cell */
    tally loose[CT_TILTED_LINES];  /* by the tree's order */
    drawn_cell free_cells[];
} workspace;

/* Draws the free cells of the line at place k of the order, while they fit within `room`. Returns what is
 * left of that, which is negative if they do not. */
static int64_t draw_free_cells(const tilted *self, size_t k, int64_t room, ctables_context *context,
                               workspace *work)
{
    size_t at = self->first_free[k];
    for (; at < self->first_free[k + 1] && room >= 0; at++) {
        const free_cell *source = self->free_cells + at;
        drawn_cell *drawn = work->free_cells + at;
        drawn->value = ct_hat_draw(source->cell, &source->hat, &context->random, &drawn->tally.tries);
        drawn->tally.successes++;
        room -= drawn->value;
    }
    ct_spend(context, DRAW_COST * (double)(at - self->first_free[k]));
    return room;
}

static double force_cost(const ct_tilted_cell *cell)
{
    return FORCE_COST + (cell->is_factorial ? FACTORIAL_COST : 0);
}

/* log q of the line's forced cell at this value. */
static double log_forced_mass(const tilted *self, size_t line, int64_t value, ctables_context *context)
{
    const ct_tilted_model *model = &self->model;
    const ct_tilted_cell *cell = model->cells + ct_crossing(&model->problem, line, model->tree.parent[line]);
    if (value < 0 || value > cell->room)
        return -INFINITY;
    ct_spend(context, force_cost(cell));
    return ct_cell_log_mass(cell, value);
}

static int happens(ct_random *random, double log_chance)
{
    return log_chance > -INFINITY && ct_uniform(random) < exp(log_chance);
}

/* Retries a loose line until it is kept. Returns the value of its forced cell, or -1 if it gives up. */
static int64_t draw_loose_line(const tilted *self, size_t k, ctables_context *context, workspace *work)
{
    size_t line = self->model.tree.order[k];
    for (int tries = 0; tries < MOST_LINE_TRIES && context->status == CTABLES_OK; tries++) {
        int64_t forced = draw_free_cells(self, k, work->left[line], context, work);
        work->loose[k].tries++;
        if (happens(&context->random, log_forced_mass(self, line, forced, context))) {
            work->loose[k].successes++;
            return forced;
        }
    }
    return -1;
}

/* Fills the table from the leaves to the root. Returns the log of the chance with which to keep it. */
static double attempt(const tilted *self, ctables_context *context, workspace *work)
{
    const ct_problem *problem = &self->model.problem;
    const ct_tree *tree = &self->model.tree;
    size_t lines = problem->m + problem->n;
    double log_chance = 0;
    context->attempts++;
    for (size_t a = 0; a < lines; a++)
        work->left[a] = ct_line_sum(problem, a);
    for (size_t k = lines - 1; k > 0; k--) {
        size_t line = tree->order[k];
        if (k >= self->bound_lines) {
            work->left[line] = draw_loose_line(self, k, context, work);
        } else {
            work->left[line] = draw_free_cells(self, k, work->left[line], context, work);
            log_chance += log_forced_mass(self, line, work->left[line], context);
        }
        if (work->left[line] < 0 || log_chance == -INFINITY)
            return -INFINITY;
        work->left[tree->parent[line]] -= work->left[line];
        int fits = work->left[tree->parent[line]] >= 0;
        for (size_t at = self->first_free[k]; at < self->first_free[k + 1]; at++) {
            work->left[self->free_cells[at].b] -= work->free_cells[at].value;
            fits &= work->left[self->free_cells[at].b] >= 0;
        }
        if (!fits)
            return -INFINITY;
    }
    return log_chance;
}

/* An unbiased estimate of the chance that a try succeeds, given that the last try did (Haldane's). */
static double success_rate(tally count)
{
    return count.tries <= 1 ? 1 : ((double)count.successes - 1) / ((double)count.tries - 1);
}

/* A weight with the mean count / U. That is the chance of success with no retries at all: the product of the
 * chances of each retried part, and of the attempt. How often a part is retried is independent of its value,
 * so the product of unbiased estimates is unbiased. */
static int trial(const tilted *self, ctables_context *context, workspace *work)
{
    double log_sum = -INFINITY, rate = 1.0 / TRIAL_ATTEMPTS;
    memset(work, 0, self->base.scratch_size);
    for (int k = 0; k < TRIAL_ATTEMPTS; k++)
        log_sum = ct_log_add(log_sum, attempt(self, context, work));
    if (log_sum == -INFINITY || context->status)
        return 0;
    for (size_t at = 0; at < self->free_count; at++)
        rate *= success_rate(work->free_cells[at].tally);
    for (size_t k = self->bound_lines; k < self->model.problem.m + self->model.problem.n; k++)
        rate *= success_rate(work->loose[k]);
    context->log_weight += CT_MIN(0, log_sum + log(rate));
    return rate > 0;
}

static void write_table(const tilted *self, const workspace *work, ct_view view)
{
    const ct_tree *tree = &self->model.tree;
    size_t m = self->model.problem.m;
    for (size_t at = 0; at < self->free_count; at++) {
        size_t a = self->free_cells[at].a, b = self->free_cells[at].b;
        ct_put(view, CT_MIN(a, b), CT_MAX(a, b) - m, work->free_cells[at].value);
    }
    for (size_t k = 1; k < m + self->model.problem.n; k++) {
        size_t a = tree->order[k], b = tree->parent[a];
        ct_put(view, CT_MIN(a, b), CT_MAX(a, b) - m, work->left[a]);
    }
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const tilted *self = (const tilted *)method;
    if (context->weighted && view.unwanted)
        return trial(self, context, scratch);
    for (uint64_t made = 0; made < limit && ct_spend(context, FORCE_COST); made++)
        if (happens(&context->random, attempt(self, context, scratch))) {
            write_table(self, scratch, view);
            return 1;
        }
    return 0;
}

/* Gives the line at place k of the order its free cells: those that it shares with lines before it. */
static void add_free_cells(tilted *self, size_t k)
{
    const ct_tilted_model *model = &self->model;
    const ct_problem *problem = &model->problem;
    size_t a = model->tree.order[k];
    const ct_tilted_cell *forced = model->cells + ct_crossing(problem, a, model->tree.parent[a]);
    double variance = 0, cost = force_cost(forced);
    for (size_t earlier = 0; earlier < k; earlier++) {
        size_t b = model->tree.order[earlier];
        if (ct_side(problem, a) == ct_side(problem, b) || b == model->tree.parent[a] ||
            ct_crossing_room(problem, a, b) == 0)
            continue;
        free_cell *added = self->free_cells + self->free_count;
        self->free_count++;
        added->a = a;
        added->b = b;
        added->cell = model->cells + ct_crossing(problem, a, b);
        ct_hat_init(added->cell, &added->hat);
        self->base.log_bound += log(added->hat.area);
        variance += added->cell->variance;
        cost += DRAW_COST;
    }
    self->first_free[k + 1] = self->free_count;
    double tries = k < self->bound_lines ? 1 : sqrt(1 + SPREAD_TO_TRIES * variance / (1 + forced->variance));
    self->base.attempt_cost += cost * tries;
}

static void set_up(ctables_context *context, tilted *self, const int64_t *shift)
{
    ct_tilted_model *model = &self->model;
    size_t m = model->problem.m, n = model->problem.n;
    for (size_t k = 0; k < m * n; k++)
        model->cells[k] = (ct_tilted_cell){.room = ct_crossing_room(&model->problem, k / n, m + k % n),
                                           .is_factorial = shift != NULL,
                                           .shift = shift ? shift[k] : 0};
    self->base.log_bound = -ct_tilted_fit(context, model);
    for (size_t k = 0; shift && k < m * n; k++)
        if (model->cells[k].room)
            self->base.log_bound -= ct_log_factorial((double)(shift[k] + model->cells[k].mode));
    for (size_t a = 0; a < m + n; a++)
        self->bound_lines += !ct_holds(model->tree.loose, a);
    for (size_t k = 1; k < m + n && context->status == CTABLES_OK; k++)
        add_free_cells(self, k);
    ct_spend(context, HAT_COST * (double)self->free_count);
    self->base.scratch_size = sizeof(workspace) + self->free_count * sizeof(drawn_cell);
}

ct_method *ct_tilted_new(ctables_context *context, const ct_problem *problem, const int64_t *shift)
{
    size_t m = problem->m, n = problem->n;
    if (m + n > CT_TILTED_LINES)
        ct_fail(context, CTABLES_INVALID,
                "the method \"tilted\" takes at most %d rows and columns together, but there are %zu",
                CT_TILTED_LINES, m + n);
    tilted *self = ct_method_new(context, sizeof *self, "tilted", draw);
    if (!self)
        return NULL;
    self->model.problem = *problem;
    self->model.cells = CT_NEW(context, &self->base.arena, ct_tilted_cell, m * n);
    self->free_cells = CT_NEW(context, &self->base.arena, free_cell, (m - 1) * (n - 1));
    if (context->status == CTABLES_OK)
        set_up(context, self, shift);
    return ct_method_finish(context, &self->base);
}

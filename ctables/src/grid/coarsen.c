/* Every table x has exactly one coarse table y with y = floor(x / step) on the free cells. The coarse margins
 * and bounds are widened until each such y is among the coarse tables, so a uniform y with uniform low parts,
 * kept when the forced cells are in range, is a uniform x. */
#include "coarsen.h"

#include <math.h>

/* Nominal nanoseconds. */
#define ATTEMPT_COST 20.0       /* to start an attempt, */
#define CLEARING_COST 2.0       /* and for each cell */
#define MOST_WEIGHTED_COST 1e10 /* for one weighted table, which still pays the grid's loss in rejections */

typedef struct {
    ct_method base;
    ct_problem problem;
    ct_layout layout;
    int64_t step;
    size_t *place; /* per line on the grid: its number among the coarse table's lines, rows first */
    int64_t *sums; /* of those lines */
    double loss;
    ct_method *inner;
} coarse;

/* The scratch has the inner method's first, then the coarse table, and then the draft of the fine one. */
static size_t coarse_table_offset(const coarse *self) { return CT_ALIGNED(self->inner->scratch_size); }

static size_t draft_offset(const coarse *self)
{
    return coarse_table_offset(self) + ct_spare_size(self->layout.m, self->layout.n, 0);
}

/* The row-major place in the coarse table of the cell where two lines of the grid cross. */
static size_t coarse_cell(const coarse *self, size_t a, size_t b)
{
    return self->place[CT_MIN(a, b)] * self->layout.n + (self->place[CT_MAX(a, b)] - self->layout.m);
}

/* How many values the low part of a free cell has. */
static int64_t low_range(const coarse *self, size_t row, size_t col)
{
    int64_t upper = ct_crossing_upper(&self->problem, row, col);
    return upper < self->step ? upper + 1 : self->step;
}

/* ---- Attempts ---- */

/* Gives the free cells their high and low parts, and then fills in the tree from its leaves. */
static int refine(const coarse *self, ct_random *random, const int64_t *highs, const ct_draft *draft)
{
    const ct_problem *problem = &self->problem;
    const ct_layout *layout = &self->layout;
    int64_t most = problem->total / self->step; /* a larger high part could overflow */
    for (size_t i = 0; i < layout->m; i++)
        for (size_t j = 0; j < layout->n; j++) {
            size_t row = layout->rows[i], col = layout->cols[j];
            if (ct_layout_is_forced(layout, row, col))
                continue;
            int64_t high = highs[i * layout->n + j];
            int64_t low = (int64_t)ct_below(random, (uint64_t)low_range(self, row, col));
            if (high > most || !ct_draft_place(problem, draft, row, col, high * self->step + low))
                return 0;
        }
    for (size_t k = layout->m + layout->n - 1; k > 0; k--) {
        size_t line = layout->order[k];
        if (!ct_draft_place(problem, draft, line, layout->parent[line], draft->left[line]))
            return 0;
    }
    return 1;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const coarse *self = (const coarse *)method;
    const ct_layout *layout = &self->layout;
    ct_view highs = ct_spare_view((char *)scratch + coarse_table_offset(self), layout->m, layout->n, 0);
    ct_draft draft = ct_draft_in(&self->problem, (char *)scratch + draft_offset(self));
    double cost = ATTEMPT_COST + CLEARING_COST * (double)(self->problem.m * self->problem.n);
    uint64_t before = context->attempts;
    int done = 0;
    for (uint64_t made = 0; !done && made < limit && ct_spend(context, cost); made++) {
        ct_spare_clear(highs, layout->m, layout->n);
        done = ct_draw_peeled(&layout->peeling, context, &draft) &&
               self->inner->draw(self->inner, context, scratch, highs, 1) &&
               refine(self, &context->random, highs.cells, &draft);
        context->attempts = before + made + 1; /* whatever the inner method counted */
    }
    if (done)
        ct_draft_copy(&self->problem, &draft, view);
    return done;
}

/* ---- The weight of a given table, which is that of its coarse table ---- */

/* Adds a cell to the coarse table, and takes it from what its lines have left. */
static void list_high(const coarse *self, size_t a, size_t b, int64_t high, int64_t *left, ct_list *highs)
{
    left[self->place[a]] -= high;
    left[self->place[b]] -= high;
    if (high) {
        highs->entries[highs->count] = (ct_entry){coarse_cell(self, a, b), high};
        highs->count++;
    }
}

static double weigh(const ct_method *method, ctables_context *context, void *scratch, const ct_list *table)
{
    const coarse *self = (const coarse *)method;
    const ct_layout *layout = &self->layout;
    const ct_peeled_line *peeled = layout->peeling.lines;
    size_t lines = layout->m + layout->n;
    ct_arena arena = {0};
    ct_list highs = {CT_NEW(context, &arena, ct_entry, table->count + lines), 0};
    int64_t *left = CT_NEW(context, &arena, int64_t, lines);
    double log_weight = NAN;
    if (context->status == CTABLES_OK && self->inner->weigh) {
        memcpy(left, self->sums, lines * sizeof *left);
        for (const ct_entry *entry = table->entries; entry < table->entries + table->count; entry++) {
            size_t row = entry->at / self->problem.n, col = self->problem.m + entry->at % self->problem.n;
            if (peeled[row].turn == CT_NOT_PEELED && peeled[col].turn == CT_NOT_PEELED &&
                !ct_layout_is_forced(layout, row, col))
                list_high(self, row, col, entry->value / self->step, left, &highs);
        }
        for (size_t k = lines - 1; k > 0; k--) {
            size_t line = layout->order[k];
            list_high(self, line, layout->parent[line], left[self->place[line]], left, &highs);
        }
        log_weight = self->inner->weigh(self->inner, context, scratch, &highs);
    }
    ct_arena_free(&arena);
    return log_weight;
}

/* ---- The coarse problem ---- */

static int64_t floor_divide(int64_t a, int64_t b) { return a / b - (a % b < 0); }

/* Sums over the lines of a subtree. */
typedef struct {
    int64_t remainder; /* of their `most` after division by the step: the rows' less the columns' */
    int64_t play[2];   /* how far below `most` the peeled lines may leave the rows, and the columns */
} subtree;

/* Sets the coarse sums to most / step, but for the root's, which balances the others. */
static void divide_sums(coarse *self, subtree *subtrees)
{
    const ct_layout *layout = &self->layout;
    int64_t *root_sum = self->sums + self->place[layout->order[0]];
    for (size_t k = layout->m + layout->n - 1; k > 0; k--) {
        size_t line = layout->order[k];
        const ct_peeled_line *left = layout->peeling.lines + line;
        subtree *own = subtrees + line, *above = subtrees + layout->parent[line];
        int side = ct_side(&self->problem, line), sign = side ? -1 : 1;
        self->sums[self->place[line]] = left->most / self->step;
        *root_sum -= sign * (left->most / self->step);
        own->remainder += sign * (left->most % self->step);
        own->play[side] += left->most - left->least;
        above->remainder += own->remainder;
        above->play[0] += own->play[0];
        above->play[1] += own->play[1];
    }
}

/* Makes room in the forced cell of a line. What leaves its subtree through that cell is the subtree's net
 * sum, less the free cells that leave, plus those that enter. That holds for x and for y, so the difference
 * step * y - x in what leaves lies in low .. high. The cell's y is shifted to start at 0. */
static void widen(coarse *self, size_t line, const subtree *below, int64_t *upper)
{
    const ct_layout *layout = &self->layout;
    size_t parent = layout->parent[line];
    int64_t step = self->step, cap = ct_crossing_upper(&self->problem, line, parent);
    int64_t low = -below->remainder - (int64_t)layout->inflow[line] * (step - 1) -
                  CT_MIN(below->play[1], layout->peeling.play[1]);
    int64_t high = -below->remainder + (int64_t)layout->outflow[line] * (step - 1) +
                   CT_MIN(below->play[0], layout->peeling.play[0]);
    int is_row = line < self->problem.m; /* a column's forced cell enters its subtree */
    int64_t least = -floor_divide(is_row ? -low : high, step);
    self->sums[self->place[line]] -= least;
    self->sums[self->place[parent]] -= least;
    if (cap != CTABLES_NO_BOUND)
        upper[coarse_cell(self, line, parent)] = floor_divide(cap + (is_row ? high : -low), step) - least;
}

/* Sets the coarse bounds, before widening, and adds the low parts to the method's bound. */
static void divide_cells(coarse *self, int64_t *upper)
{
    const ct_layout *layout = &self->layout;
    for (size_t i = 0; i < layout->m; i++)
        for (size_t j = 0; j < layout->n; j++) {
            size_t row = layout->rows[i], col = layout->cols[j];
            int64_t cap = ct_crossing_upper(&self->problem, row, col);
            upper[i * layout->n + j] = cap == CTABLES_NO_BOUND ? cap : cap / self->step;
            if (!ct_layout_is_forced(layout, row, col))
                self->base.log_bound += log((double)low_range(self, row, col));
        }
}

static void pose_coarse_table(ctables_context *context, coarse *self, ct_request *request)
{
    const ct_layout *layout = &self->layout;
    size_t m = layout->m, n = layout->n, lines = self->problem.m + self->problem.n;
    ct_arena *arena = &self->base.arena;
    self->place = CT_NEW(context, arena, size_t, lines);
    self->sums = CT_NEW(context, arena, int64_t, m + n);
    int64_t *upper = CT_NEW(context, arena, int64_t, m * n);
    subtree *subtrees = CT_NEW(context, arena, subtree, lines);
    if (context->status)
        return;
    for (size_t k = 0; k < m + n; k++)
        self->place[k < m ? layout->rows[k] : layout->cols[k - m]] = k;
    self->base.log_bound = layout->peeling.log_bound;
    divide_cells(self, upper);
    divide_sums(self, subtrees);
    for (size_t k = 1; k < m + n; k++)
        widen(self, layout->order[k], subtrees + layout->order[k], upper);

    *request = (ct_request){.m = m,
                            .n = n,
                            .rows = self->sums,
                            .cols = self->sums + m,
                            .options = {.upper = upper, .method = self->base.name}};
    for (size_t i = 0; i < m; i++)
        request->total += request->rows[i];
}

static void release(ct_method *method) { ct_method_free(((coarse *)method)->inner); }

ct_method *ct_coarse_new(ctables_context *context, const ct_problem *problem, const ct_grid *grid,
                         const char *method, ct_request *request)
{
    coarse *self = ct_method_new(context, sizeof *self, method, draw);
    if (!self)
        return NULL;
    ct_peeling *peeling = &self->layout.peeling;
    self->base.release = release;
    self->base.weigh = weigh;
    self->problem = *problem;
    self->step = grid->step;
    self->loss = grid->loss;
    if (ct_layout_init(context, &self->base.arena, &self->problem, &self->layout)) {
        while (peeling->count < grid->peeled && ct_peel_another(context, peeling, CT_FEWEST_ON_GRID))
            continue;
        ct_layout_span(&self->layout);
        pose_coarse_table(context, self, request);
    }
    return ct_method_finish(context, &self->base);
}

ct_method *ct_coarse_wrap(ctables_context *context, ct_method *method, ct_method *inner)
{
    coarse *self = (coarse *)method;
    self->inner = inner;
    if (inner) {
        method->log_bound += inner->log_bound;
        method->log_attempts = inner->log_attempts + self->loss;
        method->attempt_cost = inner->attempt_cost + self->layout.peeling.cost +
                               CT_REFINING_COST * (double)(self->layout.m * self->layout.n);
        method->memory = inner->memory;
        method->scratch_size = draft_offset(self) + ct_draft_size(&self->problem);
        method->has_weights = exp(self->loss) * method->attempt_cost < MOST_WEIGHTED_COST;
    }
    return ct_method_finish(context, method);
}

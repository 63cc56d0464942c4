/* Every table x has exactly one coarse table y with y = floor(x / step) on the free cells. The coarse margins
 * and bounds are widened until each such y is among the coarse tables, so a uniform y with uniform low parts,
 * kept when the forced cells are in range, is a uniform x. */
#include "coarsen.h"

#include "../base/special.h"
#include "../methods/columnwise.h"

typedef struct {
    ct_method base;
    ct_problem problem;
    ct_layout layout;
    int64_t step;
    size_t peeled;
    double loss;
    ct_method *inner;
} coarse;

typedef struct {
    int64_t *cells, *high, *left, *parts;
} workspace;

static int64_t floor_divide(int64_t a, int64_t b) { return a / b - (a % b < 0); }

/* How many values the low part of a free cell has. */
static int64_t low_range(const coarse *self, int64_t upper)
{
    return upper < self->step ? upper + 1 : self->step;
}

static int place(const coarse *self, const workspace *work, size_t a, size_t b, int64_t value)
{
    work->cells[CT_MIN(a, b) * self->problem.n + CT_MAX(a, b) - self->problem.m] = value;
    work->left[a] -= value;
    work->left[b] -= value;
    return work->left[a] >= 0 && work->left[b] >= 0 && value <= ct_crossing_upper(&self->problem, a, b);
}

/* Each line off the grid is a uniform composition of what it has left, over the lines that remain. Accepting
 * in proportion to the number of such compositions makes all outcomes equally likely. */
static int draw_peeled(const coarse *self, ct_random *random, const workspace *work)
{
    size_t m = self->problem.m, lines = m + self->problem.n, first[2] = {0, m};
    for (size_t k = 0; k < self->peeled; k++) {
        size_t line = self->layout.peel[k], from = first[line < m], count = (line < m ? lines : m) - from;
        double left = (double)work->left[line], sum = (double)ct_line_sum(&self->problem, line);
        first[line >= m]++;
        if (left < sum && ct_uniform(random) >= exp(ct_log_rising(left, (double)count - 1) -
                                                    ct_log_rising(sum, (double)count - 1)))
            return 0;
        ct_compose(random, work->left[line], count, work->parts, work->parts + lines);
        for (size_t b = 0; b < count; b++)
            if (!place(self, work, line, from + b, work->parts[b]))
                return 0;
    }
    return 1;
}

static int refine(const coarse *self, ct_random *random, const workspace *work)
{
    const ct_layout *layout = &self->layout;
    size_t m = self->problem.m, lines = m + self->problem.n;
    const int64_t *high = work->high, most = self->problem.total / self->step;
    for (size_t i = m - layout->m; i < m; i++)
        for (size_t j = lines - layout->n; j < lines; j++, high++)
            if (layout->parent[i] != j && layout->parent[j] != i) {
                uint64_t range = (uint64_t)low_range(self, ct_crossing_upper(&self->problem, i, j));
                if (*high > most ||
                    !place(self, work, i, j, *high * self->step + (int64_t)ct_below(random, range)))
                    return 0;
            }
    for (size_t k = layout->m + layout->n; --k > 0;)
        if (!place(self, work, layout->order[k], layout->parent[layout->order[k]],
                   work->left[layout->order[k]]))
            return 0;
    return 1;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const coarse *self = (const coarse *)method;
    size_t m = self->problem.m, n = self->problem.n;
    size_t high_size = ct_spare_size(self->layout.m, self->layout.n, 0);
    ct_view high = ct_spare_view((char *)scratch + CT_ALIGNED(self->inner->scratch_size), self->layout.m,
                                 self->layout.n, 0);
    int64_t *numbers = (int64_t *)((char *)scratch + CT_ALIGNED(self->inner->scratch_size) + high_size);
    workspace work = {numbers, high.cells, numbers + m * n, numbers + m * n + m + n};
    uint64_t before = context->attempts;
    int done = 0;
    for (uint64_t made = 0; !done && made < limit && ct_spend(context, 20 + 2 * (double)(m * n)); made++) {
        for (size_t line = 0; line < m + n; line++)
            work.left[line] = ct_line_sum(&self->problem, line);
        ct_spare_clear(high, self->layout.m, self->layout.n);
        done = draw_peeled(self, &context->random, &work) &&
               self->inner->draw(self->inner, context, scratch, high, 1) &&
               refine(self, &context->random, &work);
        context->attempts = before + made + 1;
    }
    for (size_t i = 0; done && i < m; i++)
        for (size_t j = 0; j < n; j++)
            view.cells[view.row[i] + view.col[j]] = work.cells[i * n + j];
    return done;
}

/* Fills the coarse sums (by line) and bounds (on the grid's cells). For a subtree, x on its edge is the
 * subtree's net sum less the cells that cross; comparing that with the same identity for y bounds step * y -
 * x. */
static void widen(const coarse *self, int64_t *sums, int64_t *upper, int64_t *error,
                  const int64_t peeled_sums[2])
{
    const ct_layout *layout = &self->layout;
    const ct_problem *problem = &self->problem;
    size_t m = problem->m, lines = m + problem->n, size = layout->m + layout->n;
    int64_t step = self->step, balance = 0;
    char *has_children = (char *)(error + lines);
    for (size_t k = size; --k > 0;) {
        size_t line = layout->order[k];
        int64_t sign = line < m ? 1 : -1;
        balance += sign * (sums[line] = ct_line_sum(problem, line) / step);
        error[line] -= sign * (ct_line_sum(problem, line) % step);
        error[layout->parent[line]] += error[line];
        has_children[layout->parent[line]] = 1;
    }
    sums[m - 1] = -balance;
    for (size_t k = 1; k < size; k++) {
        size_t line = layout->order[k], parent = layout->parent[line];
        int is_row = line < m;
        int64_t low = error[line] - (int64_t)layout->inflow[line] * (step - 1) -
                      (!is_row || has_children[line] ? peeled_sums[0] : 0);
        int64_t high = error[line] + (int64_t)layout->outflow[line] * (step - 1) +
                       (is_row || has_children[line] ? peeled_sums[1] : 0);
        int64_t least = -floor_divide(is_row ? -low : high, step),
                cap = ct_crossing_upper(problem, line, parent);
        sums[line] -= least;
        sums[parent] -= least;
        if (cap != CTABLES_NO_BOUND)
            upper[(CT_MIN(line, parent) - (m - layout->m)) * layout->n + CT_MAX(line, parent) -
                  (lines - layout->n)] = floor_divide(cap + (is_row ? high : -low), step) - least;
    }
}

static void set_up(ctables_context *context, coarse *self, ct_request *request)
{
    const ct_layout *layout = &self->layout;
    const ct_problem *problem = &self->problem;
    size_t m = problem->m, lines = m + problem->n, remaining[2] = {m, problem->n};
    int64_t *sums = CT_NEW(context, &self->base.arena, int64_t, 3 * lines), peeled_sums[2] = {0, 0};
    int64_t *upper = CT_NEW(context, &self->base.arena, int64_t, layout->m * layout->n);
    if (context->status)
        return;
    for (size_t k = 0; k < self->peeled; k++) {
        size_t line = layout->peel[k];
        self->base.log_bound +=
            ct_log_compositions((double)ct_line_sum(problem, line), (double)remaining[line < m]);
        peeled_sums[line >= m] += ct_line_sum(problem, line);
        remaining[line >= m]--;
    }
    for (size_t i = m - layout->m, k = 0; i < m; i++)
        for (size_t j = lines - layout->n; j < lines; j++, k++) {
            int64_t cap = ct_crossing_upper(problem, i, j);
            upper[k] = cap == CTABLES_NO_BOUND ? cap : cap / self->step;
            if (layout->parent[i] != j && layout->parent[j] != i)
                self->base.log_bound += log((double)low_range(self, cap));
        }
    widen(self, sums, upper, sums + lines, peeled_sums);

    *request = (ct_request){.m = layout->m,
                            .n = layout->n,
                            .rows = sums + m - layout->m,
                            .cols = sums + lines - layout->n,
                            .options = {.upper = upper, .method = self->base.name}};
    for (size_t i = 0; i < request->m; i++)
        request->total += request->rows[i];
}

static void release(ct_method *method) { ct_method_free(((coarse *)method)->inner); }

ct_method *ct_coarse_new(ctables_context *context, const ct_problem *problem, const ct_grid *grid,
                         const char *method, ct_request *request)
{
    coarse *self = ct_method_new(context, sizeof *self, method, draw);
    if (!self)
        return NULL;
    self->base.release = release;
    self->problem = *problem;
    self->step = grid->step;
    if (ct_layout_init(context, &self->base.arena, &self->problem, &self->layout)) {
        self->peeled = CT_MIN(grid->peeled, self->layout.most_peeled);
        ct_layout_span(&self->layout, self->peeled);
        set_up(context, self, request);
    }
    self->loss = grid->loss;
    return ct_method_finish(context, &self->base);
}

ct_method *ct_coarse_wrap(ctables_context *context, ct_method *method, ct_method *inner)
{
    coarse *self = (coarse *)method;
    size_t cells = self->problem.m * self->problem.n, lines = self->problem.m + self->problem.n;
    self->inner = inner;
    if (inner) {
        method->log_bound += inner->log_bound;
        method->log_attempts = inner->log_attempts + self->loss;
        method->attempt_cost = inner->attempt_cost + 3 * (double)cells;
        method->memory = inner->memory;
        method->scratch_size = CT_ALIGNED(inner->scratch_size) +
                               ct_spare_size(self->layout.m, self->layout.n, 0) +
                               (cells + 6 * lines) * sizeof(int64_t);
        method->has_weights = exp(self->loss) * method->attempt_cost < 1e10;
    }
    return ct_method_finish(context, method);
}

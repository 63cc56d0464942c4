/* Every cell is step * y + v with 0 <= v < step. Given the low parts v, the y form a uniform table whose
 * margins follow from v, and one envelope serves all such margins. Its bound is at most an exponential in the
 * margins, so under that bound the v are independent, each with a tilt, but for the sum of each line modulo
 * the step.
 *
 * Nothing is widened, so cells need to be only a few steps large, where coarsen.c needs m n steps. But every
 * line must be on the grid, and the envelope must do without its refinement, which needs fixed margins. */
#include <math.h>

#include "coarsen.h"

/* A low part has a mass in proportion to exp(-decay v / step). */
typedef struct {
    double decay;
    double peak; /* its largest mass, times the step; 0 for a structural zero */
} low_law;

/* A line, with the lines across it that are drawn later. The cell in the last of them is open, and is its
 * pivot. */
typedef struct {
    size_t line, count;
    const size_t *across;
} turn;

typedef struct {
    ct_method base;
    size_t m, n; /* lines are numbered with the rows first, and the envelope steps over the columns */
    int transposed;
    int64_t step, *sums;
    turn *turns;        /* one for each line but the last */
    low_law *laws;      /* m by n */
    double *log_chance; /* m by (n + 1): of keeping row i when its low parts carry k steps */
    ct_method *inner;
} low_first;

static size_t cell_of(const low_first *self, size_t a, size_t b)
{
    return CT_MIN(a, b) * self->n + CT_MAX(a, b) - self->m;
}

/* NULL for a structural zero. */
static const low_law *law_at(const low_first *self, const turn *turn, size_t at)
{
    const low_law *law = self->laws + cell_of(self, turn->line, turn->across[at]);
    return law->peak > 0 ? law : NULL;
}

/* How far the log of the mass of v is below its peak. */
static double drop(const low_first *self, const low_law *law, int64_t v)
{
    return fabs(law->decay) * (double)(law->decay < 0 ? self->step - 1 - v : v) / (double)self->step;
}

static double largest_drop(const low_first *self, const low_law *law)
{
    return drop(self, law, law->decay < 0 ? 0 : self->step - 1);
}

static int64_t draw_low(const low_first *self, const low_law *law, ct_random *random)
{
    for (;;) {
        int64_t v = (int64_t)ct_below(random, (uint64_t)self->step);
        double u = ct_uniform(random), fall = drop(self, law, v);
        if (u < 1 - fall || u < exp(-fall))
            return v;
    }
}

/* Each mass is a uniform part plus a remainder. If a cell comes from its uniform part, it can take whatever
 * the line's sum needs, at no cost. Only if none does is the pivot forced, and accepted in proportion to its
 * mass. Retrying the first case with probability 1 - 1 / peak puts the two on one scale. */
static int draw_line(const low_first *self, const turn *turn, ct_random *random, int64_t *low, int64_t *left)
{
    size_t line = turn->line, pivot = turn->count - 1, forced, at;
    const low_law *law;
    do
        for (forced = pivot, at = pivot; forced == pivot && at-- > 0;)
            if ((law = law_at(self, turn, at))) {
                int64_t v = low[law - self->laws] = draw_low(self, law, random);
                if (ct_uniform(random) < exp(drop(self, law, v) - largest_drop(self, law)))
                    forced = at;
            }
    while (forced != pivot && ct_uniform(random) * law_at(self, turn, pivot)->peak >= 1);

    for (at = 0; at <= pivot; at++)
        if (at != forced && (law = law_at(self, turn, at))) {
            int64_t *v = low + (law - self->laws);
            if (forced != pivot && (at < forced || at == pivot))
                *v = draw_low(self, law, random);
            left[line] -= *v;
            left[turn->across[at]] -= *v;
        }
    if (left[line] < 0)
        return 0;
    law = law_at(self, turn, forced);
    int64_t v = low[law - self->laws] = left[line] % self->step;
    left[line] -= v;
    left[turn->across[forced]] -= v;
    return forced != pivot || ct_uniform(random) < exp(-drop(self, law, v));
}

/* Leaves the coarse margins in `left`. */
static int draw_low_parts(const low_first *self, ctables_context *context, int64_t *low, int64_t *left)
{
    size_t lines = self->m + self->n;
    double log_chance = 0;
    memcpy(left, self->sums, lines * sizeof *left);
    for (const turn *turn = self->turns; turn < self->turns + lines - 1; turn++)
        if (!ct_spend(context, 50 + 10 * (double)turn->count) ||
            !draw_line(self, turn, &context->random, low, left))
            return 0;
    for (size_t line = 0; line < lines; line++) {
        if (left[line] < 0)
            return 0;
        left[line] /= self->step;
        if (line < self->m)
            log_chance +=
                self->log_chance[line * (self->n + 1) + (size_t)(self->sums[line] / self->step - left[line])];
    }
    return ct_uniform(&context->random) < exp(log_chance);
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const low_first *self = (const low_first *)method;
    size_t m = self->m, n = self->n;
    int64_t *low = (int64_t *)((char *)scratch + CT_ALIGNED(self->inner->scratch_size)), *left = low + m * n;
    int done = 0;
    view = ct_view_transposed(view, self->transposed);
    for (uint64_t made = 0; !done && made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        done = draw_low_parts(self, context, low, left) &&
               ct_envelope_attempt(self->inner, context, scratch, left, left + m, view);
    }
    for (size_t i = 0; done && i < m; i++)
        for (size_t j = 0; j < n; j++) {
            int64_t *cell = view.cells + view.row[i] + view.col[j];
            *cell = *cell * self->step + low[i * n + j];
        }
    return done;
}

/* From the end: the largest line that meets an earlier one, from the side that has had fewer. So each line
 * but the last few has many cells. */
static void order_lines(ctables_context *context, low_first *self, const int64_t *upper, char *placed)
{
    size_t m = self->m, lines = m + self->n, *order = CT_NEW(context, &self->base.arena, size_t, lines);
    size_t start[2] = {0, m}, end[2] = {m, lines}, top[2] = {m, lines}, count[2] = {1, 0};
    if (!order)
        return;
    placed[order[m - 1] = m - 1] = 1; /* each side's order fills its part of the array from the end */
    for (size_t k = lines - 1; k-- > 0 && ct_spend(context, 100);) {
        turn *turn = self->turns + k;
        for (int pass = 0, side = count[1] < count[0]; !turn->count && pass < 2; pass++, side = !side) {
            while (top[side] > start[side] && placed[top[side] - 1])
                top[side]--;
            turn->across = order + end[!side] - count[!side];
            for (turn->line = top[side]; !turn->count && turn->line-- > start[side];) {
                turn->count = placed[turn->line] ? 0 : count[!side];
                while (turn->count && !upper[cell_of(self, turn->line, turn->across[turn->count - 1])])
                    turn->count--;
                if (turn->count) {
                    placed[order[end[side] - ++count[side]] = turn->line] = 1;
                    break;
                }
            }
        }
    }
}

/* The envelope, for margins near those that the low parts typically leave. */
static void build_inner(ctables_context *context, low_first *self, const ct_layout *layout,
                        const int64_t *upper, int64_t *typical, const ct_budget *budget)
{
    size_t m = self->m, n = self->n, lines = m + n, shift = self->transposed ? n : 0;
    int64_t *reach = typical + lines, totals[2] = {0, 0};
    for (size_t a = 0; a < lines; a++) {
        double high = (double)self->sums[a] / (double)self->step, spare;
        for (size_t b = a < m ? m : 0; b < (a < m ? lines : m); b++)
            if (upper[cell_of(self, a, b)] > 0)
                high -= ct_low_moments(layout, (a + shift) % lines, (b + shift) % lines, (double)self->step,
                                       &spare, &spare);
        totals[a >= m] += typical[a] = (int64_t)CT_MAX(1, high + 0.5);
    }
    for (size_t k = 0, side = totals[1] < totals[0]; totals[0] != totals[1]; k++, totals[side]++)
        typical[side ? lines - 1 - k % n : m - 1 - k % m]++;
    for (size_t i = 0; i < m; i++)
        reach[i] = CT_MAX(typical[i], self->sums[i] / self->step);
    ct_problem coarse = {.m = m,
                         .n = n,
                         .rows = typical,
                         .cols = typical + m,
                         .total = totals[0],
                         .upper = upper,
                         .reach = reach};
    self->inner = ct_envelope_new(context, &coarse, 0, budget);
}

/* Bounds the log of row i's factor in U by a line, whose slope it returns. */
static double bound_row(low_first *self, size_t i, int64_t typical)
{
    int64_t most = self->sums[i] / self->step, carries = CT_MIN(most, (int64_t)self->n),
            before = CT_MIN(typical, most) - 1;
    double *log_chance = self->log_chance + i * (self->n + 1), top = -INFINITY;
    double slope = ct_envelope_row_factor(self->inner, i, CT_MAX(before, 0) + 1) -
                   ct_envelope_row_factor(self->inner, i, CT_MAX(before, 0));
    slope = isfinite(slope) ? slope : 0;
    for (int64_t k = 0; k <= carries; k++) {
        log_chance[k] = ct_envelope_row_factor(self->inner, i, most - k) - slope * (double)(most - k);
        top = CT_MAX(top, log_chance[k]);
    }
    for (int64_t k = 0; k <= carries; k++)
        log_chance[k] -= top;
    self->base.log_bound += top + slope * (double)self->sums[i] / (double)self->step -
                            ct_envelope_row_factor(self->inner, i, typical);
    return slope;
}

static void weigh_low_parts(ctables_context *context, low_first *self, const int64_t *upper,
                            const int64_t *typical)
{
    size_t m = self->m, n = self->n;
    double step = (double)self->step;
    self->base.log_bound = self->inner->log_bound;
    for (size_t j = 0; j < n; j++)
        self->base.log_bound += ct_envelope_column_slope(self->inner, j) *
                                ((double)self->sums[m + j] / step - (double)typical[m + j]);
    for (size_t i = 0; i < m && ct_spend(context, 100 * (double)n); i++) {
        double slope = bound_row(self, i, typical[i]);
        for (size_t j = 0; j < n; j++) {
            low_law *law = self->laws + i * n + j;
            if (upper[i * n + j] == 0)
                continue;
            law->decay = slope + ct_envelope_column_slope(self->inner, j);
            law->peak =
                law->decay == 0 ? 1 : step * expm1(-fabs(law->decay) / step) / expm1(-fabs(law->decay));
            self->base.log_bound += log(step / law->peak) + drop(self, law, 0);
        }
    }
    for (const turn *turn = self->turns;
         turn < self->turns + m + n - 1 && ct_spend(context, 20 * (double)turn->count); turn++) {
        double none_uniform = 1;
        for (size_t at = 0; at + 1 < turn->count; at++) {
            const low_law *law = law_at(self, turn, at);
            none_uniform *= law ? 1 - law->peak * exp(-largest_drop(self, law)) : 1;
        }
        self->base.log_bound +=
            log1p(none_uniform * (law_at(self, turn, turn->count - 1)->peak - 1)) - log(step);
    }
}

static void release(ct_method *method) { ct_method_free(((low_first *)method)->inner); }

ct_method *ct_low_first_new(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid)
{
    low_first *self = ct_method_new(context, sizeof *self, "envelope", draw);
    if (!self)
        return NULL;
    ct_arena *arena = &self->base.arena, temporary = {0};
    ct_layout layout;
    int transposed = self->transposed = problem->m < problem->n;
    size_t m = self->m = CT_MAX(problem->m, problem->n), n = self->n = CT_MIN(problem->m, problem->n),
           lines = m + n;
    int64_t *upper = CT_NEW(context, &temporary, int64_t, m * n),
            *typical = CT_NEW(context, &temporary, int64_t, lines + m);
    char *placed = CT_NEW(context, &temporary, char, lines);
    self->base.release = release;
    self->step = grid->step;
    self->sums = CT_NEW(context, arena, int64_t, lines);
    self->turns = CT_NEW(context, arena, turn, lines - 1);
    self->laws = CT_NEW(context, arena, low_law, m * n);
    self->log_chance = CT_NEW(context, arena, double, m *(n + 1));
    if (ct_layout_init(context, &temporary, problem, &layout)) {
        for (size_t line = 0; line < lines; line++)
            self->sums[line] = ct_line_sum(problem, (line + (transposed ? n : 0)) % lines);
        for (size_t k = 0; k < m * n; k++)
            upper[k] = ct_upper(problem, transposed, k / n, k % n) ? CTABLES_NO_BOUND : 0;
        order_lines(context, self, upper, placed);
        build_inner(context, self, &layout, upper, typical, budget);
    }
    if (self->inner) {
        weigh_low_parts(context, self, upper, typical);
        self->base.attempt_cost = self->inner->attempt_cost + 10 * (double)(m * n);
        self->base.memory = self->inner->memory + 24 * (double)(m * n);
        self->base.scratch_size = CT_ALIGNED(self->inner->scratch_size) + (m * n + lines) * sizeof(int64_t);
        self->base.log_attempts = grid->loss;
        self->base.has_weights = 1;
    }
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

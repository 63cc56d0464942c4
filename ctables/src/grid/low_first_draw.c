/* An attempt of the low-first method: the light lines, then the low parts, then the coarse table. */
#include <math.h>

#include "../base/carve.h"
#include "../base/geometric.h"
#include "../fit/chance.h"
#include "low_first_model.h"

#define TURN_COST 50.0  /* nominal nanoseconds */
#define RETRY_COST 25.0 /* for each cell that is drawn again */
#define STEEP 2 /* the fall of the log mass over a step, from which a low part is found by inversion */

typedef struct {
    void *inner, *high; /* the second holds the coarse table */
    ct_log_uniforms *logs;
    int64_t *left;        /* for each line; in the end, the coarse margins of the heavy ones */
    int64_t *low, *light; /* cells */
    ct_light_draft tabulated;
    int64_t *line_scratch; /* these two are for one light line */
    double *values;
    size_t bytes;
} workspace;

static workspace lay_out(const ct_low_first *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    size_t longest = CT_MAX(self->m, self->n);
    workspace work;
    work.inner = ct_carve(&carver, self->inner->scratch_size);
    work.high = ct_carve(&carver, ct_spare_size(self->heavy_m, self->heavy_n, 0));
    work.logs = CT_CARVE(&carver, ct_log_uniforms, 1);
    work.left = CT_CARVE(&carver, int64_t, self->m + self->n);
    work.low = CT_CARVE(&carver, int64_t, self->heavy_m * self->heavy_n);
    work.light = CT_CARVE(&carver, int64_t, self->light_cells);
    work.tabulated = ct_carve_light_draft(&self->table, &carver);
    work.line_scratch = CT_CARVE(&carver, int64_t, 5 * longest);
    work.values = CT_CARVE(&carver, double, longest);
    work.bytes = carver.used;
    return work;
}

size_t ct_low_first_scratch(const ct_low_first *self) { return lay_out(self, NULL).bytes; }

/* An attempt fails once the log of its chance falls to `level`. */
typedef struct {
    double level, log_chance;
    size_t crossed; /* lines across the tabulated ones, whose cells in those are drawn */
} progress;

CT_INLINE int goes_on(progress *so_far, double log_chance)
{
    so_far->log_chance += log_chance;
    return so_far->log_chance > so_far->level;
}

/* Rounding alone may leave the log of a chance above 0. The set-up allows for that too. */
static double checked(ctables_context *context, double log_chance)
{
    if (!(log_chance <= CT_MOST_CHANCE - 1))
        ct_envelope_broken(context, exp(log_chance));
    return log_chance;
}

/* ---- Light lines ---- */

/* The log of the chance of keeping what earlier lines have left to a light one. Centres `fresh` on that. */
static double light_log_chance(const ct_low_first *self, ctables_context *context, const workspace *work,
                               const ct_light_turn *turn, ct_line_draw *fresh)
{
    int64_t sum = work->left[turn->line];
    fresh->values = work->values;
    if (!turn->varies)
        return 0;
    double bound = turn->intercept + self->slopes[turn->line] * (double)sum;
    return checked(context, ct_centre_line(context, &turn->cells, sum, fresh) - bound);
}

/* The tabulated lines come first in law, but their cells are drawn only once a line needs what they leave it.
 */
static int cross_tabulated(const ct_low_first *self, ctables_context *context, const workspace *work,
                           size_t line, progress *so_far)
{
    size_t first = self->light_turns->across;
    for (; line - first < self->table.cells && first + so_far->crossed <= line && !context->status;
         so_far->crossed++)
        work->left[first + so_far->crossed] -=
            ct_draw_across(context, work->logs, &self->table, so_far->crossed, work->tabulated);
    return context->status == CTABLES_OK;
}

static int draw_light_lines(const ct_low_first *self, ctables_context *context, const workspace *work,
                            progress *so_far)
{
    for (size_t k = self->table.lines; k < self->light_m + self->light_n; k++) {
        const ct_light_turn *turn = self->light_turns + k;
        if (!cross_tabulated(self, context, work, turn->line, so_far))
            return 0;
        int64_t sum = work->left[turn->line], *cells = work->light + turn->at;
        if (sum < 0)
            return 0;
        ct_line_draw fresh;
        if (!goes_on(so_far, light_log_chance(self, context, work, turn, &fresh)) || context->status)
            return 0;
        if (turn->varies && sum > 0)
            ct_prepare_line(&turn->cells, &fresh);
        if (sum == 0)
            memset(cells, 0, turn->cells.count * sizeof *cells);
        else if (!ct_draw_line(context, work->logs, &turn->cells, turn->varies ? &fresh : &turn->draw, cells,
                               work->line_scratch))
            return 0;
        for (size_t at = 0; at < turn->cells.count; at++) {
            work->left[turn->across + at] -= cells[at];
            if (self->has_caps && cells[at] > ct_upper_between(self, turn->line, turn->across + at))
                return 0;
        }
    }
    return 1;
}

/* ---- Low parts ---- */

CT_INLINE int64_t draw_low(const ct_low_law *law, ct_random *random)
{
    double rate = fabs(law->decay);
    int64_t v = rate * (double)law->size < STEEP ? ct_draw_flat(random, rate, law->size)
                                                 : ct_draw_steep(random, rate, law->size);
    return law->decay < 0 ? law->size - 1 - v : v;
}

/* Each mass is a uniform part plus a remainder. This draws the cells before the pivot, from the last one
 * back, until one comes from its uniform part. Returns that one, or the pivot if none does. */
CT_INLINE size_t find_uniform_cell(const ct_low_first *self, const ct_low_turn *turn, ct_random *random,
                                   int64_t *low)
{
    size_t pivot = turn->count - 1;
    for (size_t at = pivot; at-- > 0;) {
        const ct_low_law *law = ct_law_at(self, turn, at);
        if (!law)
            continue;
        int64_t v = draw_low(law, random);
        low[law - self->laws] = v;
        if (ct_uniform(random) < exp(ct_low_drop(law, v) - ct_largest_drop(self, law)))
            return at;
    }
    return pivot;
}

/* A cell from its uniform part can take whatever the line's sum needs modulo the step, at no cost. Only if
 * there is none is the pivot forced, and accepted in proportion to its mass. Retrying the first case with
 * probability 1 - 1 / peak puts the two on one scale. */
CT_INLINE int draw_low_line(const ct_low_first *restrict self, const ct_low_turn *restrict turn,
                            ctables_context *context, ct_random *restrict random, int64_t *restrict low,
                            int64_t *restrict left)
{
    size_t pivot = turn->count - 1, forced;
    int64_t rest = left[turn->line];
    while ((forced = find_uniform_cell(self, turn, random, low)) != pivot &&
           ct_uniform(random) * ct_law_at(self, turn, pivot)->peak >= 1)
        if (!ct_spend(context, RETRY_COST * (double)(pivot - forced)))
            return 0;

    for (size_t at = 0; at <= pivot; at++) {
        const ct_low_law *law = ct_law_at(self, turn, at);
        if (at == forced || !law)
            continue;
        int64_t *v = low + (law - self->laws);
        if (forced != pivot && (at < forced || at == pivot)) /* not drawn yet */
            *v = draw_low(law, random);
        rest -= *v;
        left[turn->across[at]] -= *v;
    }
    if (rest < 0)
        return 0;
    const ct_low_law *law = ct_law_at(self, turn, forced);
    int64_t residue = rest % self->step;
    low[law - self->laws] = residue;
    left[turn->line] = rest - residue;
    left[turn->across[forced]] -= residue;
    return forced != pivot || ct_uniform(random) < exp(-ct_low_drop(law, residue));
}

/* Turns what a heavy line has left after its low parts into its coarse margin. Returns the log of the ratio
 * of its factor to its bound, or -INFINITY if the margin is negative. */
static double coarsen_margin(const ct_low_first *self, ctables_context *context, size_t line, int64_t *left)
{
    int64_t fine = left[line];
    if (fine < 0)
        return -INFINITY;
    left[line] = fine / self->step;
    if (line >= self->m)
        return 0;
    double bound = self->intercepts[line - self->light_m] + self->slopes[line] * (double)fine;
    return checked(context, ct_envelope_row_factor(self->inner, line - self->light_m, left[line]) - bound);
}

/* The last row has no turn. */
static int draw_low_parts(const ct_low_first *self, ctables_context *context, const workspace *work,
                          progress *so_far)
{
    for (size_t k = 0; k + 1 < self->heavy_m + self->heavy_n; k++) {
        const ct_low_turn *turn = self->low_turns + k;
        if (!ct_spend(context, TURN_COST + CT_LOW_PART_COST * (double)turn->count) ||
            !cross_tabulated(self, context, work, turn->line, so_far))
            return 0;
        ct_random random = context->random;
        int drawn = draw_low_line(self, turn, context, &random, work->low, work->left);
        context->random = random;
        if (!drawn || !goes_on(so_far, coarsen_margin(self, context, turn->line, work->left)))
            return 0;
    }
    return cross_tabulated(self, context, work, self->m - 1, so_far) &&
           goes_on(so_far, coarsen_margin(self, context, self->m - 1, work->left));
}

/* ---- The coarse table ---- */

static int64_t *cell_at(const ct_low_first *self, ct_view view, size_t a, size_t b)
{
    return view.cells + view.row[CT_MIN(a, b)] + view.col[CT_MAX(a, b) - self->m];
}

CT_INLINE int64_t heavy_value(const ct_low_first *self, const workspace *work, ct_view high, size_t k)
{
    return high.cells[k] * self->step + work->low[k] - self->laws[k].padding;
}

/* A cap that is no whole number of steps lets a few values too many through. */
static int fits_caps(const ct_low_first *self, const workspace *work, ct_view high)
{
    for (size_t row = self->light_m, k = 0; self->has_caps && row < self->m; row++)
        for (size_t col = self->m + self->light_n; col < self->m + self->n; col++, k++)
            if ((uint64_t)heavy_value(self, work, high, k) > (uint64_t)ct_upper_between(self, row, col))
                return 0;
    return 1;
}

static void write_table(const ct_low_first *self, const workspace *work, ct_view high, ct_view view)
{
    for (size_t i = self->light_m, k = 0; i < self->m; i++)
        for (size_t j = self->light_n; j < self->n; j++, k++)
            view.cells[view.row[i] + view.col[j]] = heavy_value(self, work, high, k);
    for (size_t i = 0, lines = self->table.lines; i < self->light_m + self->light_n; i++) {
        const ct_light_turn turn = self->light_turns[i];
        int is_row = turn.line < self->m;
        int64_t *cells = view.cells + (is_row ? view.row[turn.line] : view.col[turn.line - self->m]);
        const size_t *at = is_row ? view.col + (turn.across - self->m) : view.row + turn.across;
        const uint16_t *left = work->tabulated.left;
        for (size_t k = 0; k < turn.cells.count; k++)
            cells[at[k]] =
                i < lines ? left[k * lines + i] - left[(k + 1) * lines + i] : work->light[turn.at + k];
    }
}

static int attempt(const ct_low_first *self, ctables_context *context, const workspace *work, ct_view high,
                   ct_view view)
{
    progress so_far = {.level = context->weighted ? -INFINITY : log(1 - ct_uniform(&context->random))};
    int64_t *left = work->left;
    memcpy(left, self->sums, (self->m + self->n) * sizeof *left);
    if (!draw_light_lines(self, context, work, &so_far) || !draw_low_parts(self, context, work, &so_far) ||
        !ct_envelope_attempt(self->inner, context, work->inner, left + self->light_m,
                             left + self->m + self->light_n, high) ||
        !fits_caps(self, work, high))
        return 0;
    if (context->weighted)
        context->log_weight += so_far.log_chance;
    if (view.unwanted)
        return 1;
    ct_name_pooled_lines(&context->random, &self->table, work->tabulated);
    write_table(self, work, high, view);
    return 1;
}

int ct_low_first_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit)
{
    const ct_low_first *self = (const ct_low_first *)method;
    workspace work = lay_out(self, scratch);
    view = ct_view_transposed(view, self->transposed);
    ct_view high = ct_spare_view(work.high, self->heavy_m, self->heavy_n, 0);
    high.unwanted = view.unwanted && !self->has_caps;
    ct_logs_seed(work.logs, &context->random);
    for (uint64_t made = 0; made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        if (attempt(self, context, &work, high, view))
            return 1;
    }
    return 0;
}

static double weigh_cells(const ct_low_first *self, ctables_context *context, const workspace *work,
                          ct_view view, ct_list *high)
{
    int64_t *left = work->left;
    double log_weight = 0;
    memcpy(left, self->sums, (self->m + self->n) * sizeof *left);
    for (const ct_light_turn *turn = self->light_turns;
         turn < self->light_turns + self->light_m + self->light_n; turn++) {
        ct_line_draw fresh;
        log_weight += light_log_chance(self, context, work, turn, &fresh);
        for (size_t k = 0; k < turn->cells.count; k++)
            left[turn->across + k] -= *cell_at(self, view, turn->line, turn->across + k);
    }
    for (size_t row = self->light_m; row < self->m; row++)
        for (size_t col = self->m + self->light_n; col < self->m + self->n; col++) {
            size_t k = ct_heavy_cell(self, row, col);
            int64_t padded = *cell_at(self, view, row, col) + self->laws[k].padding;
            left[row] -= padded % self->step;
            left[col] -= padded % self->step;
            high->entries[high->count] = (ct_entry){k, padded / self->step};
            high->count += padded >= self->step;
        }
    for (size_t line = self->light_m; line < self->m + self->n; line++)
        log_weight +=
            line < self->m || line >= self->m + self->light_n ? coarsen_margin(self, context, line, left) : 0;
    if (!isfinite(log_weight))
        return 0;
    return log_weight + ct_envelope_weigh_at(self->inner, context, left + self->light_m,
                                             left + self->m + self->light_n, high);
}

double ct_low_first_weigh(const ct_method *method, ctables_context *context, void *scratch,
                          const ct_list *table)
{
    const ct_low_first *self = (const ct_low_first *)method;
    ct_arena arena = {0};
    workspace work = lay_out(self, scratch);
    ct_view view = ct_dense_view(context, &arena, self->m, self->n, self->transposed, table);
    ct_list high = {CT_NEW(context, &arena, ct_entry, self->heavy_m * self->heavy_n), 0};
    double log_weight = high.entries ? weigh_cells(self, context, &work, view, &high) : NAN;
    ct_arena_free(&arena);
    return log_weight;
}

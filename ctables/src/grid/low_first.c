/* Sets up the low-first method. Given the light lines and the low parts, the high parts form a uniform table,
 * and one open envelope serves all its margins. */
#include "low_first_model.h"

#define CORRECTIONS 2

/* Nominal nanoseconds. */
#define TYPICAL_CELL_COST 30.0
#define TURN_COST 100.0

/* How many values the cell has in the mean field. One whose bound the field has not seen may need its sums.
 */
static double size_of(const ct_low_builder *build, size_t a, size_t b)
{
    int64_t upper = ct_upper_between(build->self, a, b);
    if (upper == CTABLES_NO_BOUND && build->tilts[a] + build->tilts[b] > 0)
        return INFINITY;
    return (double)CT_MIN(upper, CT_MIN(build->self->sums[a], build->self->sums[b])) + 1;
}

static void copy_tilts(ct_low_builder *build, const ct_mean_field *field)
{
    const ct_low_first *self = build->self;
    for (int side = 0; side < 2; side++) {
        double *tilts = build->tilts + (side != self->transposed ? self->m : 0);
        for (const ct_bin *bin = field->bin[side]; bin < field->bin[side] + field->bins[side]; bin++)
            for (size_t k = 0; k < (size_t)bin->lines; k++)
                tilts[bin->first + k] = bin->tilt;
    }
}

/* Over thousands of short lines, it tells that each has exactly its sum, which the mean field ignores. So
 * this asks the field to make up for its error in the lines across the tabulated ones. */
static void correct_field(ct_low_builder *build, ct_mean_field *field, int side)
{
    const ct_low_first *self = build->self;
    size_t across = side != self->transposed ? 0 : self->m;
    ct_light_table_means(build->context, build->tilts + across, &self->table, build->means);
    for (ct_bin *bin = field->bin[!side]; bin < field->bin[!side] + field->bins[!side]; bin++) {
        double sum = (double)self->sums[across + bin->first], excess = build->means[bin->first];
        for (const ct_bin *own = field->bin[side]; own->first < self->table.lines; own++)
            excess -=
                CT_MIN(own->lines, (double)(self->table.lines - own->first)) / expm1(bin->tilt + own->tilt);
        bin->sum = CT_MAX(sum - excess, sum / 2);
    }
    ct_mean_field_fit(build->context, field);
}

static void find_tilts(ct_low_builder *build, const ct_low_plan *plan)
{
    ct_mean_field field;
    double ratio = plan->light[0] + plan->light[1] ? CT_FINE_BINS : CT_ROUGH_BINS;
    ct_mean_field_init(build->context, build->arena, &build->self->problem, ratio, &field);
    for (int round = 0; build->context->status == CTABLES_OK; round++) {
        copy_tilts(build, &field);
        if (round == CORRECTIONS || !build->self->table.lines)
            break;
        correct_field(build, &field, plan->tabulated[1] > 0);
    }
}

/* ---- The order of the lines ---- */

/* After the tabulated ones, from the lightest up, so that each has most of its variance in its own cells. */
static void order_light_lines(ct_low_builder *build, const ct_low_plan *plan)
{
    ct_low_first *self = build->self;
    size_t next[2] = {0, self->m}, light_end[2] = {self->light_m, self->m + self->light_n};
    size_t end[2] = {self->m, self->m + self->n}, start[2] = {0, self->m};
    for (size_t k = 0; k < self->light_m + self->light_n; k++) {
        int side = k < self->table.lines
                       ? plan->tabulated[!self->transposed] > 0
                       : next[0] == light_end[0] ||
                             (next[1] < light_end[1] && build->tilts[next[1]] > build->tilts[next[0]]);
        ct_light_turn *turn = self->light_turns + k;
        *turn =
            (ct_light_turn){.line = next[side],
                            .across = next[!side],
                            .at = self->light_cells,
                            .cells = {.count = end[!side] - next[!side], .slope = self->slopes + next[!side]},
                            .varies = next[!side] > start[!side]};
        self->light_cells += k < self->table.lines ? 0 : turn->cells.count;
        build->light_total[side] += (double)self->sums[turn->line];
        next[side]++;
    }
}

/* The heavy lines of one side, as they are put in order from the end. */
typedef struct {
    size_t first, end; /* the lines */
    size_t *order_end; /* the placed ones stand just before this */
    size_t placed;
} side_order;

/* Gives the turn to the largest line of this side that is not placed and meets one that is in a cell that
 * spans a step. */
static int place_line(const ct_low_builder *build, side_order *own, const side_order *other, char *is_placed,
                      ct_low_turn *turn)
{
    const size_t *across = other->order_end - other->placed;
    while (own->end > own->first && is_placed[own->end - 1])
        own->end--;
    for (size_t line = own->end; line-- > own->first;) {
        size_t count = is_placed[line] ? 0 : other->placed;
        while (count > 0 && ct_upper_between(build->self, line, across[count - 1]) < build->self->step - 1)
            count--;
        if (count > 0) {
            *turn = (ct_low_turn){line, count, across};
            is_placed[line] = 1;
            own->placed++;
            *(own->order_end - own->placed) = line;
            return 1;
        }
    }
    return 0;
}

/* From the end, and from the side that has had fewer. So each line but the last few has many cells. */
static void order_heavy_lines(ct_low_builder *build)
{
    ct_low_first *self = build->self;
    size_t *rows = CT_NEW(build->context, &self->base.arena, size_t, self->heavy_m);
    size_t *cols = CT_NEW(build->context, &self->base.arena, size_t, self->heavy_n);
    char *is_placed = CT_NEW(build->context, build->arena, char, self->m + self->n);
    if (build->context->status)
        return;
    side_order sides[2] = {{self->light_m, self->m, rows + self->heavy_m, 1},
                           {self->m + self->light_n, self->m + self->n, cols + self->heavy_n, 0}};
    rows[self->heavy_m - 1] = self->m - 1;
    is_placed[self->m - 1] = 1;
    for (size_t k = self->heavy_m + self->heavy_n - 1; k-- > 0 && ct_spend(build->context, TURN_COST);) {
        int side = sides[1].placed < sides[0].placed;
        if (!place_line(build, sides + side, sides + !side, is_placed, self->low_turns + k) &&
            !place_line(build, sides + !side, sides + side, is_placed, self->low_turns + k))
            ct_fail(build->context, CTABLES_INVALID, "the open cells of the heavy lines are not connected");
    }
}

/* ---- The envelope, for margins near those that are typically left ---- */

static void take_typical_light_line(ct_low_builder *build, const ct_light_turn *turn)
{
    int is_tabulated = turn < build->self->light_turns + build->self->table.lines;
    double total = 0, sum = CT_MAX(build->typical[turn->line], 0);
    for (size_t k = 0; k < turn->cells.count; k++) {
        size_t across = turn->across + k;
        build->means[k] = ct_geometric_moments(build->tilts[turn->line] + build->tilts[across],
                                               size_of(build, turn->line, across))
                              .mean;
        total += build->means[k];
    }
    for (size_t k = 0; k < turn->cells.count; k++) {
        double mean = total > 0 ? build->means[k] * sum / total : 0;
        build->typical[turn->across + k] -= is_tabulated ? 0 : mean;
        build->variances[turn->across + k] += mean * (1 + mean);
    }
}

/* Also gives the low parts their sizes and padding. */
static void find_typical_sums(ct_low_builder *build)
{
    const ct_low_first *self = build->self;
    double step = (double)self->step;
    for (size_t line = 0; line < self->m + self->n; line++)
        build->typical[line] = (double)self->sums[line];
    if (self->table.lines)
        ct_light_table_means(build->context, build->tilts + self->light_turns->across, &self->table,
                             build->means);
    for (size_t k = 0; k < self->table.cells; k++)
        build->typical[self->light_turns->across + k] -= build->means[k];
    for (const ct_light_turn *turn = self->light_turns;
         turn < self->light_turns + self->light_m + self->light_n; turn++)
        if (ct_spend(build->context, TYPICAL_CELL_COST * (double)turn->cells.count))
            take_typical_light_line(build, turn);
    for (size_t row = self->light_m;
         row < self->m && ct_spend(build->context, TYPICAL_CELL_COST * (double)self->heavy_n); row++)
        for (size_t col = self->m + self->light_n; col < self->m + self->n; col++) {
            ct_low_law *law = self->laws + ct_heavy_cell(self, row, col);
            ct_split_cell cell =
                ct_split_moments(build->tilts[row] + build->tilts[col], size_of(build, row, col), step);
            int64_t upper = ct_upper_between(build->self, row, col);
            law->size = CT_MIN(upper, self->step - 1) + 1;
            if (upper != CTABLES_NO_BOUND && upper >= self->step && build->tilts[row] + build->tilts[col] < 0)
                law->padding = self->step - 1 - upper % self->step;
            self->sums[row] += law->padding;
            self->sums[col] += law->padding;
            build->typical[row] += (double)law->padding;
            build->typical[col] += (double)law->padding;
            build->typical[row] -= step * cell.low_mean;
            build->typical[col] -= step * cell.low_mean;
            build->variances[row] += step * step * cell.low_variance;
        }
}

/* Rounds the typical sums of `count` heavy lines to the grid, so that each is at least 1. Returns their
 * total. */
static int64_t round_sums(const ct_low_builder *build, size_t first, size_t count, int64_t *coarse)
{
    int64_t total = 0;
    for (size_t k = 0; k < count; k++) {
        coarse[k] = (int64_t)CT_MAX(1, build->typical[first + k] / (double)build->self->step + 0.5);
        total += coarse[k];
    }
    return total;
}

/* Raises the sums evenly, from the largest down; or from the middle, if the largest may be nearly full. */
static void add_evenly(const ct_low_first *self, int64_t *sums, size_t count, int64_t extra)
{
    size_t start = self->has_caps ? count / 2 : count - 1;
    for (size_t k = 0; extra > 0 && k < count; k++)
        sums[(count + start - k) % count] += extra / (int64_t)count + ((int64_t)k < extra % (int64_t)count);
}

/* Returns the typical coarse sums of the rows. */
static const int64_t *build_inner(ct_low_builder *build, const ct_budget *budget, const ct_low_plan *plan)
{
    ctables_context *context = build->context;
    ct_low_first *self = build->self;
    size_t m = self->heavy_m, n = self->heavy_n, first_col = self->m + self->light_n;
    double step = (double)self->step;
    ct_problem coarse = ct_heavy_problem(context, build->arena, &build->self->problem, plan);
    int64_t *rows = CT_NEW(context, build->arena, int64_t, m),
            *cols = CT_NEW(context, build->arena, int64_t, n);
    int64_t *most_rows = CT_NEW(context, build->arena, int64_t, m);
    double *deviations = CT_NEW(context, build->arena, double, m),
           *shortfall = CT_NEW(context, build->arena, double, n);
    if (context->status)
        return NULL;
    int64_t row_total = round_sums(build, self->light_m, m, rows),
            col_total = round_sums(build, first_col, n, cols);
    add_evenly(self, rows, m, col_total - row_total);
    add_evenly(self, cols, n, row_total - col_total);
    for (size_t i = 0; i < m; i++) {
        most_rows[i] = CT_MAX(rows[i], self->sums[self->light_m + i] / self->step);
        deviations[i] = sqrt(build->variances[self->light_m + i]) / step;
    }
    for (size_t j = 0; j < n; j++)
        shortfall[j] = (double)cols[j] - ((double)self->sums[first_col + j] - (double)m * (step - 1)) / step;
    coarse.rows = rows;
    coarse.cols = cols;
    coarse.total = CT_MAX(row_total, col_total);
    ct_leeway leeway = {most_rows, deviations, shortfall, build->light_total[0] / step};
    self->inner = ct_envelope_new(context, &coarse, 0, &leeway, budget);
    if (self->inner)
        self->base.log_bound = self->inner->log_bound;
    for (size_t j = 0; self->inner && j < n; j++) {
        double slope = ct_envelope_column_slope(self->inner, j);
        self->slopes[first_col + j] = slope / step;
        self->base.log_bound += slope * ((double)self->sums[first_col + j] / step - (double)cols[j]);
    }
    return rows;
}

/* ---- The method ---- */

static void release(ct_method *method) { ct_method_free(((ct_low_first *)method)->inner); }

static void lay_out(ct_low_builder *build, const ct_budget *budget, const ct_low_plan *plan)
{
    ctables_context *context = build->context;
    const ct_problem *problem = &build->self->problem;
    ct_low_first *self = build->self;
    ct_arena *kept = &self->base.arena;
    int transposed = self->transposed = plan->transposed;
    size_t lines = problem->m + problem->n;
    self->has_caps = !ct_has_only_zeros(problem);
    self->step = plan->step;
    self->m = transposed ? problem->n : problem->m;
    self->n = lines - self->m;
    self->light_m = plan->light[transposed];
    self->light_n = plan->light[!transposed];
    self->heavy_m = self->m - self->light_m;
    self->heavy_n = self->n - self->light_n;
    self->sums = CT_NEW(context, kept, int64_t, lines);
    self->slopes = CT_NEW(context, kept, double, lines);
    self->intercepts = CT_NEW(context, kept, double, self->heavy_m);
    self->light_turns = CT_NEW(context, kept, ct_light_turn, self->light_m + self->light_n + 1);
    self->low_turns = CT_NEW(context, kept, ct_low_turn, self->heavy_m + self->heavy_n - 1);
    self->laws = CT_NEW(context, kept, ct_low_law, self->heavy_m * self->heavy_n);
    build->tilts = CT_NEW(context, build->arena, double, lines);
    build->typical = CT_NEW(context, build->arena, double, lines);
    build->variances = CT_NEW(context, build->arena, double, lines);
    build->means = CT_NEW(context, build->arena, double, CT_MAX(self->m, self->n));
    if (context->status)
        return;
    memcpy(self->sums, transposed ? problem->cols : problem->rows, self->m * sizeof(int64_t));
    memcpy(self->sums + self->m, transposed ? problem->rows : problem->cols, self->n * sizeof(int64_t));
    self->table = ct_light_table_of(plan->tabulated[0] ? problem->rows : problem->cols,
                                    plan->tabulated[0] + plan->tabulated[1],
                                    plan->tabulated[0] ? problem->n : problem->m, budget->tuning.pooled);
}

ct_method *ct_low_first_build(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              const ct_low_plan *plan)
{
    ct_low_first *self = ct_method_new(context, sizeof *self, "envelope", ct_low_first_draw);
    if (!self)
        return NULL;
    ct_arena temporary = {0};
    ct_low_builder build = {.context = context, .arena = &temporary, .self = self};
    const int64_t *typical_rows = NULL;
    self->base.release = release;
    self->problem = *problem;
    lay_out(&build, budget, plan);
    find_tilts(&build, plan);
    if (context->status == CTABLES_OK) {
        order_light_lines(&build, plan);
        order_heavy_lines(&build);
        find_typical_sums(&build);
        typical_rows = build_inner(&build, budget, plan);
    }
    if (self->inner) {
        double heavy_cells = (double)(self->heavy_m * self->heavy_n);
        ct_bound_low_first(&build, typical_rows);
        self->base.attempt_cost += self->inner->attempt_cost + CT_LOW_PART_COST * heavy_cells;
        self->base.memory += self->inner->memory + sizeof(ct_low_law) * heavy_cells;
        self->base.scratch_size = ct_low_first_scratch(self);
        self->base.log_attempts = plan->loss;
        self->base.has_weights = 1;
        self->base.weigh = ct_low_first_weigh;
        if (!isfinite(self->base.log_bound))
            ct_fail(context, CTABLES_INVALID, "the typical coarse margins have no table");
    }
    ct_arena_free(&temporary);
    return ct_method_finish(context, &self->base);
}

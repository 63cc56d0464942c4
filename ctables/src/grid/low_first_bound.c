/* The low-first method's bound. That of its envelope is at most an exponential in the margins. Under it the
 * cells that come first are independent, each with a tilt, but for the sums of their lines. Each part adds
 * its factor to log U. */
#include "low_first_model.h"

/* Exactness needs these. */
#define TOTAL_ERROR 1e-11 /* at least the error in a light line's log total, over 1 plus its size */
#define ROUNDING 1e-14    /* likewise, of a few operations on doubles */

#define CHORD_SIGMAS 0.02 /* half the span of the chord that gives a light line's slope */

/* Nominal nanoseconds. */
#define LAW_COST 100.0
#define FACTOR_COST 20.0

/* Bounds the log of a heavy row's factor by a line, on all that the row can have left. */
static void bound_heavy_row(ct_low_builder *build, size_t i, int64_t typical)
{
    ct_low_first *self = build->self;
    const ct_method *inner = self->inner;
    double step = (double)self->step, sum = (double)self->sums[self->light_m + i], top = -INFINITY;
    int64_t most = self->sums[self->light_m + i] / self->step, before = CT_MAX(CT_MIN(typical, most) - 1, 0);
    int64_t least = (int64_t)CT_MAX(0, (sum - build->light_total[1]) / step - (double)self->heavy_n - 1);
    double slope = ct_envelope_row_factor(inner, i, before + 1) - ct_envelope_row_factor(inner, i, before);
    slope = isfinite(slope) ? slope : 0;
    for (int64_t left = least; left <= most && ct_spend(build->context, FACTOR_COST); left++) {
        double gap = ct_envelope_row_factor(inner, i, left) - slope * (double)left;
        top = CT_MAX(top, gap);
    }
    top += ROUNDING * (fabs(top) + fabs(slope) * (double)most);
    self->slopes[self->light_m + i] = slope / step;
    self->intercepts[i] = top;
    self->base.log_bound += top + slope * sum / step - ct_envelope_row_factor(inner, i, typical);
}

static void bound_low_parts(ct_low_builder *build)
{
    ct_low_first *self = build->self;
    double step = (double)self->step;
    for (size_t row = self->light_m;
         row < self->m && ct_spend(build->context, LAW_COST * (double)self->heavy_n); row++)
        for (size_t col = self->m + self->light_n; col < self->m + self->n; col++) {
            ct_low_law *law = self->laws + ct_heavy_cell(self, row, col);
            law->decay = self->slopes[row] + self->slopes[col];
            law->peak = step / ct_geometric_mass(fabs(law->decay), law->size);
            self->base.log_bound += log(step / law->peak) + ct_low_drop(law, 0);
        }
    for (size_t k = 0; k + 1 < self->heavy_m + self->heavy_n; k++) {
        const ct_low_turn *turn = self->low_turns + k;
        double none_uniform = 1;
        if (!ct_spend(build->context, FACTOR_COST * (double)turn->count))
            return;
        for (size_t at = 0; at + 1 < turn->count; at++) {
            const ct_low_law *law = ct_law_at(self, turn, at);
            none_uniform *= law ? 1 - law->peak * exp(-ct_largest_drop(self, law)) : 1;
        }
        self->base.log_bound +=
            log1p(none_uniform * (ct_law_at(self, turn, turn->count - 1)->peak - 1)) - log(step);
    }
}

/* The log total is concave. So beyond a short chord about the typical sum it lies below the chord's line, and
 * within it at most twice as far above as at the middle. An error in the chord grows with the distance. */
static double bound_varying_line(ct_low_builder *build, ct_light_turn *turn)
{
    ct_low_first *self = build->self;
    int64_t middle = (int64_t)CT_MAX(1, build->typical[turn->line] + 0.5);
    int64_t half = (int64_t)CT_MAX(1, CHORD_SIGMAS * (double)middle / sqrt((double)turn->cells.count));
    ct_line_draw draw = {.values = build->means};
    double below = ct_centre_line(build->context, &turn->cells, middle - half, &draw);
    double above = ct_centre_line(build->context, &turn->cells, middle + half, &draw);
    double chord = (below + above) / 2, slope = (above - below) / (2 * (double)half);
    double bulge = CT_MAX(0, ct_centre_line(build->context, &turn->cells, middle, &draw) - chord);
    self->slopes[turn->line] = slope;
    double error = TOTAL_ERROR * (1 + fabs(chord)) * (4 + (double)self->sums[turn->line] / (double)half);
    turn->intercept = chord + (half > 1 ? 2 : 1) * bulge + error - slope * (double)middle;
    return turn->intercept + slope * (double)self->sums[turn->line];
}

/* A line that no earlier one crosses has its whole sum. Its slope matters to no other line. */
static double bound_fixed_line(ct_low_builder *build, ct_light_turn *turn)
{
    ct_low_first *self = build->self;
    turn->draw.values = CT_NEW(build->context, &self->base.arena, double, turn->cells.count);
    self->base.memory += (double)(turn->cells.count * sizeof(double));
    double log_total = ct_centre_line(build->context, &turn->cells, self->sums[turn->line], &turn->draw);
    if (build->context->status == CTABLES_OK)
        ct_prepare_line(&turn->cells, &turn->draw);
    return log_total;
}

static void finish_cells(ct_low_builder *build, ct_light_turn *turn)
{
    ct_line *cells = &turn->cells;
    cells->rise = CT_NEW(build->context, &build->self->base.arena, double, cells->count);
    build->self->base.memory += (double)(cells->count * sizeof(double));
    if (!ct_spend(build->context, FACTOR_COST * (double)cells->count))
        return;
    for (size_t k = 0; k < cells->count; k++)
        cells->rise[k] = ct_upper_between(build->self, turn->line, turn->across + k) ? 0 : INFINITY;
    if (!ct_finish_line(cells))
        ct_fail(build->context, CTABLES_INVALID, "a light line has no open cell left");
}

static int has_same_cells(const ct_low_builder *build, const ct_light_turn *a, const ct_light_turn *b)
{
    int is_same = a->across == b->across;
    for (size_t k = 0; is_same && ct_is_bounded(&build->self->problem) && k < a->cells.count; k++)
        is_same = !ct_upper_between(build->self, a->line, a->across + k) ==
                  !ct_upper_between(build->self, b->line, b->across + k);
    return is_same;
}

/* From the last turn back, since a line's cells have the slopes of the later lines. */
static void bound_light_lines(ct_low_builder *build)
{
    ct_low_first *self = build->self;
    size_t turns = self->light_m + self->light_n;
    double log_factor = 0;
    for (size_t k = turns; k-- > self->table.lines && build->context->status == CTABLES_OK;) {
        ct_light_turn *turn = self->light_turns + k;
        int is_alike = k + 1 < turns && has_same_cells(build, turn, turn + 1);
        if (is_alike)
            turn->cells = turn[1].cells;
        else
            finish_cells(build, turn);
        if (is_alike && !turn->varies && self->sums[turn->line] == self->sums[turn[1].line])
            turn->draw = turn[1].draw;
        else
            log_factor = turn->varies ? bound_varying_line(build, turn) : bound_fixed_line(build, turn);
        self->base.log_bound += log_factor;
        self->base.attempt_cost += ct_line_cost((double)turn->cells.count, turn->varies);
    }
}

static void bound_tabulated_lines(ct_low_builder *build)
{
    ct_low_first *self = build->self;
    ct_light_table *table = &self->table;
    ct_fill_light_table(build->context, &self->base.arena, self->light_turns->cells.slope, table);
    self->base.log_bound += table->log_total;
    self->base.attempt_cost += table->cost * (double)table->cells;
    self->base.memory += CT_TABULATING_BYTES * (double)table->sums[table->lines - 1] * (double)table->cells;
}

void ct_bound_low_first(ct_low_builder *build, const int64_t *typical_rows)
{
    const ct_low_first *self = build->self;
    for (size_t i = 0; i < self->heavy_m; i++)
        bound_heavy_row(build, i, typical_rows[i]);
    bound_low_parts(build);
    bound_light_lines(build);
    if (self->table.lines)
        bound_tabulated_lines(build);
}

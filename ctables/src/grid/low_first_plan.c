/* Chooses the low-first method's step, its light lines and its orientation. */
#include <math.h>

#include "../fit/mean_field.h"
#include "low_first_model.h"

#define LEAST_WIDEST_CELL 8 /* below this standard deviation of the widest cell, no grid helps */
#define LEAST_LOSS 0.1      /* from here on, finer grids gain nothing */
#define SLOPE_LOSS 0.75     /* times the log of the steps, less 1: what an envelope loses with no slopes */
#define SLOPES_KEPT 0.6     /* the share of that which is saved, unless there are light rows */
#define LEAST_HEAVY_VARIANCE 1.0 /* below this, a coarse sum is too often 0, and the forecast fails */
#define CROSSING_DENSITY 20 /* the mean cell below which light lines that cross would overfill each other */
#define SOFT_LOSS 0.3 /* of one heavy line, up to which it only lowers the weight of a weighted attempt */
#define MOST_HARD_LOSS 6
#define MOST_EARLY_LOSS 3 /* that counts as saving the rest of an attempt */
#define HEAVY_DOUBT 1.5   /* a heavy line's factor is more curved than the mean field has it */
#define CAPPED_DOUBT 3    /* caps leave the variance in a band of cells, along which lines move together */
#define ZEROS_DOUBT 2     /* and zeros do so less */
#define LEAST_VARIANCE 1e-60
#define FITTED_STEPS 16 /* that are tried, for one that nearly divides a cap */
#define SMALL_DECAY 0.1
#define BIN_COST 40.0 /* nominal nanoseconds for a pair of bins */
#define CELL_BYTES 24.0

/* A line is heavy if the variance of its high parts, in steps, reaches one of these. */
static const double least_variances[] = {2, 16, 128, 1024, 8192, 65536};

#define THRESHOLDS (sizeof least_variances / sizeof *least_variances)

ct_split_cell ct_split_moments(double decay, double size, double step)
{
    ct_moments high = ct_geometric_moments(decay * step, CT_MAX(size / step, 1));
    if (fabs(decay) * step < SMALL_DECAY && size > step)
        return (ct_split_cell){(1 - 1 / step) * (0.5 - decay * step / 12), 1. / 12, high.variance};
    ct_moments whole = ct_geometric_moments(decay, size);
    return (ct_split_cell){whole.mean / step - high.mean, whole.variance / (step * step) - high.variance,
                           high.variance};
}

static ct_split_cell split_cell(const ct_mean_field *field, int side, const ct_bin *bin, const ct_bin *other,
                                double step)
{
    return ct_split_moments(bin->tilt + other->tilt, ct_field_size(field, side, bin, other), step);
}

ct_problem ct_heavy_problem(ctables_context *context, ct_arena *arena, const ct_problem *problem,
                            const ct_low_plan *plan)
{
    int transposed = plan->transposed;
    size_t light_m = plan->light[transposed], light_n = plan->light[!transposed];
    ct_problem heavy = {.m = (transposed ? problem->n : problem->m) - light_m,
                        .n = (transposed ? problem->m : problem->n) - light_n};
    int64_t *upper = problem->upper ? CT_NEW(context, arena, int64_t, heavy.m * heavy.n) : NULL;
    size_t *hole = problem->hole && !upper ? CT_NEW(context, arena, size_t, heavy.m) : NULL;
    for (size_t i = 0; hole && i < heavy.m; i++)
        hole[i] = CT_NO_HOLE;
    for (size_t k = 0; hole && k < problem->m; k++) {
        size_t i = transposed ? problem->hole[k] : k, j = transposed ? k : problem->hole[k];
        if (problem->hole[k] != CT_NO_HOLE && i >= light_m && j >= light_n)
            hole[i - light_m] = j - light_n;
    }
    for (size_t i = 0; upper && i < heavy.m; i++)
        for (size_t j = 0; j < heavy.n; j++) {
            int64_t cap = ct_low_upper(problem, transposed, light_m + i, light_n + j);
            upper[i * heavy.n + j] = cap == CTABLES_NO_BOUND ? cap : cap / plan->step;
        }
    heavy.upper = upper;
    heavy.hole = hole;
    heavy.cap = upper ? 0 : problem->cap / plan->step;
    return heavy;
}

typedef struct {
    ctables_context *context;
    const ct_problem *problem;
    const ct_budget *budget;
    ct_mean_field field;
    double most_set_up, doubt, best_cost;
    ct_low_plan best;
} planner;

static double cost_of(const planner *self, const ct_forecast *forecast, double loss)
{
    return ct_forecast_cost(forecast, loss + log(CT_TYPICAL_ATTEMPTS), self->budget);
}

/* The first bin of a side whose lines are heavy. */
static size_t first_heavy_bin(const ct_mean_field *field, int side, double step, double least_variance)
{
    size_t first = field->bins[side];
    for (; first > 0; first--) {
        double variance = 0;
        for (const ct_bin *other = field->bin[!side]; other < field->bin[!side] + field->bins[!side]; other++)
            variance += other->lines *
                        split_cell(field, side, field->bin[side] + first - 1, other, step).high_variance;
        if (variance < least_variance)
            break;
    }
    return first;
}

/* Parts of a plan's loss and of its cost. */
typedef struct {
    double hard_loss;        /* that even a weighted attempt must pay */
    double light_loss;       /* that is paid before most of an attempt */
    double late_cost;        /* of the tabulated cells that wait until then */
    double crossing_cost[2]; /* of those cells, for one line of each side */
} tally;

/* Whether light lines of this bin go before those of another across them. */
static int goes_before(const ct_low_plan *plan, int side, const ct_bin *bin, const ct_bin *other)
{
    if (bin->first < plan->tabulated[side] || other->first < plan->tabulated[!side])
        return bin->first < plan->tabulated[side];
    return side ? bin->tilt > other->tilt : bin->tilt >= other->tilt;
}

/* The loss to values past a cap. A light line knows no caps, and a heavy cell has whole steps. */
static double loss_to_cap(const ct_mean_field *field, int side, const ct_bin *bin, const ct_bin *other,
                          int is_heavy, double step)
{
    double size = ct_field_size(field, side, bin, other), decay = bin->tilt + other->tilt;
    if (isinf(size) || size == 1 || (is_heavy && (side || size < step)))
        return 0;
    double drawn = is_heavy ? step * ceil(size / step) : bin->sum + 1, rate = fabs(decay);
    double loss = log(ct_geometric_mass(rate, (int64_t)CT_MIN(drawn, 0x1p62)) /
                      ct_geometric_mass(rate, (int64_t)CT_MIN(size, 0x1p62)));
    return CT_MAX(loss, 0) + (!is_heavy && decay < 0 ? rate * (drawn - size) : 0);
}

/* Each line loses by the share of its variance that is drawn before its own turn: for a heavy line, that in
 * the light lines and the low parts. Also adds the cost of the light lines to the attempt. */
static void add_side(const planner *self, int side, const size_t first[2], ct_low_plan *plan, tally *parts)
{
    const ct_mean_field *field = &self->field;
    double step = (double)plan->step;
    for (size_t own = 0; own < field->bins[side]; own++) {
        const ct_bin *bin = field->bin[side] + own;
        int is_heavy = own >= first[side];
        double earlier = 0, later = LEAST_VARIANCE, cells = 0, past_caps = 0;
        if (bin->first < plan->tabulated[side])
            continue;
        for (size_t k = 0; k < field->bins[!side]; k++) {
            const ct_bin *other = field->bin[!side] + k;
            ct_split_cell cell = split_cell(field, side, bin, other, step);
            int is_earlier = k < first[!side] && (is_heavy || goes_before(plan, !side, other, bin));
            earlier += other->lines *
                       ((is_earlier || is_heavy) * cell.low_variance + is_earlier * cell.high_variance);
            later += is_earlier ? 0 : other->lines * (!is_heavy * cell.low_variance + cell.high_variance);
            cells += is_earlier ? 0 : other->lines;
            past_caps += is_earlier ? 0 : other->lines * loss_to_cap(field, side, bin, other, is_heavy, step);
        }
        double loss = self->doubt * (is_heavy ? HEAVY_DOUBT : 1) * 0.5 * log1p(earlier / later);
        double crossing_cost = parts->crossing_cost[side];
        plan->loss += bin->lines * (loss + past_caps);
        parts->hard_loss += bin->lines * past_caps;
        if (is_heavy) {
            plan->loss += later < LEAST_HEAVY_VARIANCE ? bin->lines * LEAST_HEAVY_VARIANCE / later : 0;
            parts->hard_loss += bin->lines * CT_MAX(0, loss - SOFT_LOSS);
            parts->light_loss += plan->tabulated[side] ? bin->lines * loss : 0;
            parts->late_cost += bin->lines * crossing_cost;
        } else {
            parts->light_loss += bin->lines * loss;
            plan->forecast.attempt += bin->lines * (crossing_cost + ct_line_cost(cells, earlier > 0));
        }
    }
}

/* What the open envelope loses beyond a closed one of even margins, with steps over the rows or not. */
static double envelope_loss(const planner *self, const size_t first[2], const ct_low_plan *plan,
                            int transposed)
{
    double steps = (double)((transposed ? self->problem->m : self->problem->n) - plan->light[!transposed]);
    double unrefined = CT_MAX(0, SLOPE_LOSS * log(steps) - 1);
    return ct_skew_loss(&self->field, !transposed, first) +
           unrefined * (plan->light[transposed] ? 1 : 1 - SLOPES_KEPT);
}

static ct_forecast coarse_forecast(const planner *self, ct_low_plan *plan)
{
    const ct_problem *problem = self->problem;
    const int64_t *fine_rows =
        (plan->transposed ? problem->cols : problem->rows) + plan->light[plan->transposed];
    const int64_t *fine_cols =
        (plan->transposed ? problem->rows : problem->cols) + plan->light[!plan->transposed];
    ct_arena arena = {0};
    ct_forecast forecast = {0, 0, 0};
    ct_problem coarse = ct_heavy_problem(self->context, &arena, problem, plan);
    int64_t *rows = CT_NEW(self->context, &arena, int64_t, coarse.m),
            *cols = CT_NEW(self->context, &arena, int64_t, coarse.n);
    if (self->context->status == CTABLES_OK) {
        for (size_t i = 0; i < coarse.m; i++)
            rows[i] = fine_rows[i] / plan->step + 1;
        for (size_t j = 0; j < coarse.n; j++) {
            cols[j] = fine_cols[j] / plan->step + 1;
            coarse.total += cols[j];
        }
        coarse.rows = rows;
        coarse.cols = cols;
        ct_leeway leeway = {.most_rows = rows};
        forecast = ct_envelope_forecast(self->context, &coarse, 0, &leeway, self->budget, &plan->loss);
        forecast.attempt += CT_LOW_PART_COST * (double)(coarse.m * coarse.n);
        forecast.memory += CELL_BYTES * (double)(problem->m * problem->n);
    }
    ct_arena_free(&arena);
    return forecast;
}

/* Gives a table to the side with more light lines, up to the end of a bin, if there are no zeros. */
static void tabulate(const planner *self, ct_low_plan *plan, tally *parts)
{
    const ct_problem *problem = self->problem;
    int side = plan->light[1] > plan->light[0];
    const int64_t *sums = side ? problem->cols : problem->rows;
    size_t most = ct_is_bounded(problem) ? 0 : ct_lines_to_tabulate(sums, plan->light[side]);
    for (const ct_bin *bin = self->field.bin[side]; bin->first + (size_t)bin->lines <= most; bin++)
        plan->tabulated[side] += (size_t)bin->lines;
    double entries = most ? (double)sums[most - 1] * (double)(side ? problem->m : problem->n) : 0;
    parts->crossing_cost[!side] = ct_light_table_of(sums, plan->tabulated[side], 0, 0).cost;
    plan->forecast.set_up = CT_TABULATING_COST * entries;
    plan->forecast.memory = CT_TABULATING_BYTES * entries;
}

/* Tries both orientations. Returns whether a finer grid may yet be better. */
static int consider(planner *self, int64_t step, const size_t first[2])
{
    const ct_mean_field *field = &self->field;
    ct_low_plan outer = {.step = step,
                         .light = {field->bin[0][first[0]].first, field->bin[1][first[1]].first}};
    int fits = 0;
    tally parts = {0};
    tabulate(self, &outer, &parts);
    add_side(self, 0, first, &outer, &parts);
    add_side(self, 1, first, &outer, &parts);
    if (parts.hard_loss > MOST_HARD_LOSS)
        return 1;
    double reached = exp(-CT_MIN(parts.light_loss, MOST_EARLY_LOSS));
    outer.forecast.attempt += reached * parts.late_cost;
    for (int transposed = 0; transposed < 2; transposed++) {
        ct_low_plan plan = outer;
        plan.transposed = transposed;
        plan.loss += envelope_loss(self, first, &plan, transposed);
        if (cost_of(self, &outer.forecast, plan.loss) > self->best_cost) {
            fits = 1; /* as far as is known */
            continue;
        }
        plan.forecast = coarse_forecast(self, &plan);
        plan.forecast.attempt = reached * plan.forecast.attempt + outer.forecast.attempt;
        plan.forecast.set_up += outer.forecast.set_up;
        plan.forecast.memory += outer.forecast.memory;
        double cost = cost_of(self, &plan.forecast, plan.loss);
        if (cost == INFINITY || plan.forecast.set_up > self->most_set_up)
            continue;
        fits |= cost_of(self, &plan.forecast, plan.loss - outer.loss) < self->best_cost;
        if (cost < self->best_cost) {
            self->best_cost = cost;
            self->best = plan;
        }
    }
    return fits && outer.loss > LEAST_LOSS;
}

/* Whether the heavy lines that start at these bins can stand alone. */
static int is_allowed(const planner *self, const size_t first[2])
{
    const ct_problem *problem = self->problem;
    const ct_mean_field *field = &self->field;
    if (first[0] == 0 && first[1] == 0)
        return 1;
    if (first[0] > 0 && first[1] > 0 &&
        (double)problem->total < CROSSING_DENSITY * (double)(problem->m * problem->n))
        return 0;
    size_t fewest =
        ct_is_bounded(problem) && !field->is_by_line ? 3 : 2; /* keeps them connected around holes */
    return (!problem->upper || field->is_by_line) && first[0] < field->bins[0] && first[1] < field->bins[1] &&
           field->bin[0][first[0]].first + fewest <= problem->m &&
           field->bin[1][first[1]].first + fewest <= problem->n;
}

/* Returns whether a finer grid may yet be better. */
static int consider_step(planner *self, int64_t step)
{
    const ct_mean_field *field = &self->field;
    size_t firsts[2][THRESHOLDS];
    int tried = 0, promising = 0;
    for (int side = 0; side < 2; side++)
        for (size_t k = 0; k < THRESHOLDS; k++)
            firsts[side][k] = first_heavy_bin(field, side, (double)step, least_variances[k]);
    for (size_t a = 0; a < THRESHOLDS; a++)
        for (size_t b = 0; b < THRESHOLDS; b++) {
            size_t first[2] = {firsts[0][a], firsts[1][b]};
            int is_new = (a == 0 || first[0] != firsts[0][a - 1]) && (b == 0 || first[1] != firsts[1][b - 1]);
            if (is_new && (a <= b + 1 || b == 0) && (b <= a + 1 || a == 0) && is_allowed(self, first) &&
                ct_spend(self->context, BIN_COST * (double)(field->bins[0] * field->bins[1]))) {
                tried = 1;
                promising |= consider(self, step, first);
            }
        }
    return self->context->status == CTABLES_OK && (promising || !tried);
}

/* A step a little below this one, of which a whole number exceed the cap's values by the least. */
static int64_t fit_to_cap(int64_t cap, double step)
{
    int64_t fewest = cap / (int64_t)step + 1, best = (int64_t)step;
    for (int64_t parts = fewest; cap && parts <= fewest + CT_MIN(fewest / 2, FITTED_STEPS); parts++) {
        int64_t other = cap / parts + 1;
        best = other >= 2 && other - cap % other < best - cap % best ? other : best;
    }
    return best;
}

static double widest_cell(const ct_mean_field *field)
{
    double variance = 0;
    for (const ct_bin *row = field->bin[0]; row < field->bin[0] + field->bins[0]; row++)
        for (const ct_bin *col = field->bin[1]; col < field->bin[1] + field->bins[1]; col++)
            variance = CT_MAX(
                variance,
                ct_geometric_moments(row->tilt + col->tilt, ct_field_size(field, 0, row, col)).variance);
    return sqrt(variance);
}

ct_low_plan ct_plan_low_first(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                              double most_set_up, double most_step)
{
    ct_arena arena = {0};
    planner self = {.context = context,
                    .problem = problem,
                    .budget = budget,
                    .most_set_up = most_set_up,
                    .best_cost = INFINITY};
    if (ct_mean_field_init(context, &arena, problem, CT_ROUGH_BINS, &self.field) &&
        (self.field.is_by_line || !problem->upper || ct_has_only_zeros(problem))) {
        self.doubt = !ct_has_only_zeros(problem) ? CAPPED_DOUBT : self.field.is_by_line ? ZEROS_DOUBT : 1;
        double widest = widest_cell(&self.field);
        double step = floor(CT_MIN(CT_MIN(widest, most_step), (double)problem->total));
        while (widest >= LEAST_WIDEST_CELL && step >= 2 &&
               consider_step(&self, fit_to_cap(problem->cap, step)))
            step = floor(step / 2);
    }
    ct_arena_free(&arena);
    return self.best;
}

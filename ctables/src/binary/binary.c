/* Sets up the binary envelope: one pass from the last step backwards, which fits each step to the states that
 * are likely there. */
#include "../base/special.h"
#include "../base/vector_math.h"
#include "binary_model.h"

#define SLOPE_ROUNDS 12
#define WEIGHTS_LOSS 0.1     /* the part of the loss of a fitted step that makes the weights uneven */
#define MASS_COST 6.0        /* nominal nanoseconds for each state */
#define SLOW_HEAVY_MEAN 0.7f /* these force the rare paths */
#define SLOW_TIE_WIDTH 9000

/* Counts the rows that change class before a step, or after it. Going backwards, `by` is -1. */
static void pick_owner(ct_binary_model *model, const ct_binary_step *step, double by)
{
    if (step->hole != CT_NO_ROW) {
        model->class[step->class_of[step->waiting.head]].size -= by;
        model->class[model->owner_class].size += by;
    }
}

static void retire_owner(ct_binary_model *model, const ct_binary_step *step, double by)
{
    if (step->hole != CT_NO_ROW) {
        model->class[model->owner_class].size -= by;
        model->class[step->class_of[step->waiting.done_head]].size += by;
    }
}

/* Scales a window's masses, given by their logs, to `size`. Adds to the sum of s and to its variance. */
CT_KERNEL(void, spread_class,
          (ct_window window, double size, double *restrict log_mass, double *restrict mass, double *left,
           double *variance),
          (window, size, log_mass, mass, left, variance))
{
    double high = log_mass[0], sum = 0, first = 0, second = 0;
    for (size_t x = 1; x < window.count; x++)
        high = CT_MAX(high, log_mass[x]);
    for (size_t x = 0; x < window.count; x++)
        mass[x] = ct_exp(CT_MAX(log_mass[x] - high, -100));
    for (size_t x = 0; x < window.count; x++) {
        sum += mass[x];
        first += mass[x] * (double)(int64_t)x;
        second += mass[x] * (double)(int64_t)(x * x);
    }
    double scale = size / sum, log_scale = ct_log(scale) - high;
    for (size_t x = 0; x < window.count; x++) {
        mass[x] *= scale;
        log_mass[x] += log_scale;
    }
    *left += size * ((double)window.low + first / sum);
    *variance += size * (second / sum - (first / sum) * (first / sum));
}

/* The expected rows in each state: those of the run with u = 1, reweighted by the change in h. So a state
 * that the later factors favour gains a say. From a guess, finds the slope in s that makes the s sum to
 * `left` again, unless that is NAN. */
static double find_masses(const ct_binary_model *model, size_t j, const double *log_h, double left,
                          double slope, const ct_fitter *fitter)
{
    double low = -INFINITY, high = INFINITY;
    for (int round = 0;; round++) {
        double expected = 0, variance = 1, states = 0;
        CT_EACH_WINDOW(model, j, a, window)
        {
            const ct_odds *odds = ct_odds_of(model->binary->step + j, window.first);
            double *log_mass = fitter->log_mass + window.first;
            for (size_t x = 0; x < window.count; x++)
                log_mass[x] = CT_LOG_WAYS(odds[x]) + log_h[window.first + x] + slope * (double)(int64_t)x;
            if (model->class[a].size > 0)
                spread_class(window, model->class[a].size, log_mass, fitter->mass + window.first, &expected,
                             &variance);
            states += (double)window.count;
        }
        double move = CT_MAX(-1, CT_MIN((left - expected) / variance, 1));
        if (!ct_spend(model->context, MASS_COST * states) || !(move * (left - expected) >= 0.01) ||
            round == SLOPE_ROUNDS)
            return slope;
        *(move > 0 ? &low : &high) = slope;
        slope = slope + move > low && slope + move < high ? slope + move : (low + high) / 2;
    }
}

/* What the rows in step j's bound have left, if all the rows have `left`. That is known if each of the others
 * has finished or not begun; and else NAN. */
static double left_in_bound(const ct_binary_model *model, size_t j, double left)
{
    for (size_t a = 0; model->passed && a < model->classes; a++) {
        ct_window window = ct_window_of(model, j, a);
        if (window.count == 0 && window.room > 0)
            left -= model->passed[j * model->classes + a] ? NAN : model->class[a].total;
    }
    return left;
}

static void set_closing_block(const ct_binary_model *model, ct_recursion *at)
{
    const ct_binary *self = model->binary;
    double odds = 1e-9, columns = (double)(self->n - self->steps);
    for (const ct_binary_step *step = self->step + self->steps; step < self->step + self->n; step++) {
        odds += ct_kind_of(model->column_kinds, step->column)->odds;
        at->left += step->sum;
        at->log_bound -= ct_log_factorial(step->sum);
    }
    double tilt = log(odds);
    at->log_bound += ct_log_factorial(at->left) - tilt * at->left;
    for (size_t state = 0; state < self->states; state++) {
        double s = self->left[state];
        at->log_g[state] = s <= columns ? s * tilt - ct_log_factorial(s) : CT_NEVER;
    }
}

static double fit_steps(ct_binary_model *model, ct_recursion *at)
{
    ct_binary *self = model->binary;
    ct_fitter fitter;
    ct_fitter_init(&fitter, model, at->mass);
    ct_settle_tilts(model, at->log_g);
    if (model->context->status)
        return 0;
    for (const ct_binary_step *step = self->step; step < self->step + model->fitted; step++) {
        pick_owner(model, step, 1);
        retire_owner(model, step, 1);
    }
    double drift = model->tilts[model->fitted]; /* a slope in s, by which the tilts were found */
    for (size_t j = model->fitted; j-- > 0 && model->context->status == CTABLES_OK;) {
        const ct_binary_step *step = self->step + j;
        double left = left_in_bound(model, j, at->left += step->sum);
        retire_owner(model, step, -1);
        ct_await_owner(model, j, at->log_g);
        CT_EACH_WINDOW(model, j, a, window)
        {
            const ct_odds *odds = ct_odds_of(step, window.first);
            for (size_t x = 0; x < window.count; x++)
                fitter.log_plain[window.first + x] = CT_LOG_ROWS(odds[x]);
        }
        ct_step_back(model, j, model->tilts[j] -= drift, at->log_g, at->log_h);
        drift = find_masses(model, j, at->log_h, left, drift, &fitter);
        double variance = ct_fit_step(model, &fitter, j, left, at->log_g, at->log_h);
        ct_finish_step(model, j, model->tilts[j], variance, at);
        pick_owner(model, step, -1);
        if (fitter.loss > model->plan->most_loss)
            ct_fail(model->context, CTABLES_BUDGET, "this plan of the envelope takes too many attempts");
    }
    return fitter.loss;
}

static void set_steps(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    size_t states = self->states + 2;
    double *room = CT_NEW(model->context, model->arena, double, 3 * states);
    if (!room)
        return;
    ct_recursion at = {room + 1, room + states + 1, room + 2 * states + 1, 0, model->plan->survey->log_zeros,
                       NULL};
    set_closing_block(model, &at);
    if (model->fitted < self->steps)
        ct_set_sparse_steps(model, &at);
    double loss = model->fitted ? fit_steps(model, &at) : ct_unfitted_loss(model, 0);
    for (size_t i = 0; i < self->m; i++)
        at.log_bound += at.log_g[self->first_state[i]];
    self->base.log_bound = at.log_bound;
    self->base.log_attempts = CT_MAX(loss, 0);
    if (!(fabs(at.log_bound) < -CT_NEVER / 2))
        ct_refuse(model->context, (ct_remedies){.kinds = CT_MERGE_LINES},
                  "the envelope method found no bound for these margins within the range of a double");
}

ct_forecast ct_binary_forecast(ctables_context *context, const ct_problem *problem,
                               const ct_binary_plan *plan, const ct_budget *budget, double *loss)
{
    ct_binary self = {.transposed = 0};
    ct_binary_model model = {.context = context,
                             .arena = &self.base.arena,
                             .tuning = &budget->tuning,
                             .plan = plan,
                             .binary = &self};
    ct_forecast forecast = ct_lay_out(&model, problem, budget);
    double fitted_loss = isfinite(forecast.set_up) ? ct_guess_loss(&model) : 0;
    *loss =
        ct_unfitted_loss(&model, plan->for_weights) + (plan->for_weights ? WEIGHTS_LOSS : 1) * fitted_loss;
    if (!plan->for_weights)
        forecast.set_up += model.round_cost * expm1(CT_MAX(0, CT_MIN(*loss - 1, CT_DEAREST_LOSS)) / 2);
    ct_arena_free(model.arena);
    return forecast;
}

ct_method *ct_binary_new(ctables_context *context, const ct_problem *problem, const ct_binary_plan *plan,
                         const ct_budget *budget)
{
    ct_arena arena = {0};
    ct_binary *self = ct_method_new(context, sizeof *self, "envelope", ct_binary_draw);
    if (!self)
        return NULL;
    ct_binary_model model = {
        .context = context, .arena = &arena, .tuning = &budget->tuning, .plan = plan, .binary = self};
    ct_forecast forecast = ct_lay_out(&model, problem, budget);
    int slow = budget->tuning.pooling == 3;
    self->heavy_mean = slow ? SLOW_HEAVY_MEAN : CT_HEAVY_MEAN;
    self->most_units = budget->tuning.pooling && budget->tuning.pooling < 4 ? 0 : CT_MOST_UNITS;
    self->base.fills_rows = 1;
    self->tie_width = slow ? SLOW_TIE_WIDTH : CT_TIE_WIDTH;
    self->base.weigh = ct_binary_weigh;
    self->base.has_weights = 1;
    self->base.max_entries = self->total;
    self->base.attempt_cost = forecast.attempt;
    self->base.memory = forecast.memory;
    ct_afford(context, budget, "the envelope method", forecast.memory);
    ct_furnish(&model);
    set_steps(&model);
    if (context->status == CTABLES_OK)
        self->base.scratch_size = ct_binary_scratch(self);
    ct_arena_free(&arena);
    return ct_method_finish(context, &self->base);
}

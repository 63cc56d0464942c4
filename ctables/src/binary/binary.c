/* Sets up the binary envelope: one pass from the last step backwards, which fits each step to the states that
 * are likely there. */
#include "../base/vector_math.h"
#include "binary_model.h"

#define SLOPE_ROUNDS 12
#define SLOW_HEAVY_MEAN 0.7f /* these force the rare paths */
#define SLOW_TIE_WIDTH 9000

/* Counts the rows that change class before a step, or after it. Going backwards, `by` is -1. */
static void pick_owner(ct_binary_model *model, const ct_binary_step *step, double by)
{
    if (step->hole != CT_NO_ROW) {
        model->class[model->class_of[step->waiting.head]].size -= by;
        model->class[model->owner_class].size += by;
    }
}

static void retire_owner(ct_binary_model *model, const ct_binary_step *step, double by)
{
    if (step->hole != CT_NO_ROW) {
        model->class[model->owner_class].size -= by;
        model->class[model->class_of[step->waiting.done_head]].size += by;
    }
}

/* Scales a class's masses, given by their logs, to its size. Adds to the sum of s and to its variance. */
CT_KERNEL(void, spread_class,
          (const ct_row_class *class, double *restrict log_mass, double *restrict mass, double *left,
           double *variance),
          (class, log_mass, mass, left, variance))
{
    size_t states = (size_t) class->top + 1;
    double high = log_mass[0], sum = 0, first = 0, second = 0;
    for (size_t s = 1; s < states; s++)
        high = CT_MAX(high, log_mass[s]);
    for (size_t s = 0; s < states; s++)
        mass[s] = ct_exp(CT_MAX(log_mass[s] - high, -100));
    for (size_t s = 0; s < states; s++) {
        sum += mass[s];
        first += mass[s] * (double)(int64_t)s;
        second += mass[s] * (double)(int64_t)(s * s);
    }
    double scale = class->size / sum, log_scale = ct_log(scale) - high;
    for (size_t s = 0; s < states; s++) {
        mass[s] *= scale;
        log_mass[s] += log_scale;
    }
    *left += class->size * first / sum;
    *variance += class->size * (second / sum - (first / sum) * (first / sum));
}

/* The expected rows in each state: those of the run with u = 1, reweighted by the change in h. So a state
 * that the later factors favour gains a say. Returns the slope in s that makes the s sum to `left` again. */
static double find_masses(const ct_binary_model *model, const ct_binary_step *step, const double *log_h,
                          double left, const ct_fitter *fitter)
{
    double slope = 0, low = -INFINITY, high = INFINITY;
    for (int round = 0;; round++) {
        double expected = 0, variance = 1;
        for (size_t x = 0; x < step->states; x++)
            fitter->log_mass[x] = step->odds[x].log_u + log_h[x] + slope * model->binary->left[x];
        for (size_t a = 0; a < model->classes && model->class[a].head < step->states; a++)
            if (model->class[a].size > 0)
                spread_class(model->class + a, fitter->log_mass + model->class[a].head,
                             fitter->mass + model->class[a].head, &expected, &variance);
        double move = CT_MAX(-1, CT_MIN((left - expected) / variance, 1));
        if (move * (left - expected) < 0.01 || round == SLOPE_ROUNDS)
            return slope;
        *(move > 0 ? &low : &high) = slope;
        slope = slope + move > low && slope + move < high ? slope + move : (low + high) / 2;
    }
}

/* Gives the waiting rows their potentials before the owner is picked, and the owner's states their y. Returns
 * the log of the constant that this adds to U. */
static double bound_owner(const ct_binary *self, const ct_binary_step *step, const double *mass,
                          double *log_g)
{
    const ct_waiting *waiting = &step->waiting;
    const double *as_owner = log_g + self->owner_head;
    double *as_waiting = log_g + waiting->head, log_scale = 0;
    if (waiting->count == 1)
        memcpy(as_waiting, as_owner, (waiting->top + 1) * sizeof *log_g);
    for (size_t s = 0; s <= waiting->top; s++)
        if (as_owner[s] > CT_NEVER / 2)
            log_scale += mass[self->owner_head + s] * (as_owner[s] - as_waiting[s]);
    for (size_t s = 0; s <= waiting->top; s++) {
        double y =
            as_owner[s] > CT_NEVER / 2 ? exp(as_owner[s] - as_waiting[s] - log_scale) / waiting->count : 0;
        step->odds[self->owner_head + s].rare = y;
        as_waiting[s] += ct_log_owner_factor(y);
    }
    return log_scale - 1;
}

static const ct_waves *waves_for(ct_binary_model *model, const ct_waves *latest, double variance)
{
    size_t period = ct_waves_period(variance);
    if (latest && latest->period >= (float)period && latest->period <= 1.1f * (float)period)
        return latest;
    ct_waves *waves = CT_NEW(model->context, &model->binary->base.arena, ct_waves, 1);
    if (waves)
        ct_fill_waves(waves, period);
    return waves;
}

static void fit(ct_binary_model *model)
{
    ct_binary *self = model->binary;
    ct_fitter fitter;
    const ct_waves *waves = NULL;
    ct_fitter_init(&fitter, model);
    double *log_h = CT_NEW(model->context, model->arena, double, 2 * self->states + 1);
    if (!log_h)
        return;
    double *log_g = log_h + self->states + 1, log_bound = ct_closing_potentials(model, log_g);
    double left = (double)self->total, drift = 0;
    for (const ct_binary_step *step = self->step; step < self->step + self->steps; step++) {
        left -= step->sum;
        pick_owner(model, step, 1);
        retire_owner(model, step, 1);
    }
    for (size_t j = self->steps; j-- > 0 && model->context->status == CTABLES_OK;) {
        ct_binary_step *step = self->step + j;
        left += step->sum;
        retire_owner(model, step, -1);
        ct_await_owner(model, step, log_g);
        for (size_t x = 0; x < step->states; x++)
            fitter.log_plain[x] = step->odds[x].rare;
        ct_step_back(model, step, model->tilts[j], log_g, log_h);
        drift = find_masses(model, step, log_h, left, &fitter);
        step->waves = waves = waves_for(model, waves, ct_fit_step(model, &fitter, j, left, log_g, log_h));
        /* The s sum to `left`, so a slope in s changes only the constant. */
        for (size_t x = 0; x < step->states; x++)
            log_g[x] = log_h[x] + step->odds[x].log_u + drift * self->left[x];
        log_bound -= model->tilts[j] * step->sum + drift * left;
        if (step->hole != CT_NO_ROW)
            log_bound += bound_owner(self, step, fitter.mass, log_g);
        pick_owner(model, step, -1);
        if (fitter.loss > model->plan->most_loss)
            ct_fail(model->context, CTABLES_BUDGET, "this plan of the envelope takes too many attempts");
    }
    for (size_t i = 0; i < self->m; i++)
        log_bound += log_g[self->first_state[i]];
    self->base.log_bound = log_bound;
    self->base.log_attempts = CT_MAX(fitter.loss, 0);
    if (!(fabs(log_bound) < -CT_NEVER / 2))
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
    *loss = isfinite(forecast.set_up) ? ct_guess_loss(&model) : 0;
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
    ct_settle_tilts(&model);
    fit(&model);
    if (context->status == CTABLES_OK)
        self->base.scratch_size = ct_binary_scratch(self);
    ct_arena_free(&arena);
    return ct_method_finish(context, &self->base);
}

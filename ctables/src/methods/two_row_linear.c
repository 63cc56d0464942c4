/* Each x[j] is drawn with mass proportional to exp(-rate x), which leaves the law given the sum uniform and
 * puts the expected sum on the target.
 *
 * One binary digit, of value `step`, then absorbs the error. Where both settings of that digit are in range,
 * it is a Bernoulli variable independent of the rest, so those digits sum to a binomial. The digits below it
 * in the widest column make up the remainder. Both are forced by the target and accepted in proportion to
 * their mass. The binomial carries a fixed share of the variance, so attempts do not grow with n. */
#include "../base/geometric.h"
#include "../base/special.h"
#include "two_row.h"

/* Exactness needs this. */
#define LOG_NEGLIGIBLE 70 /* an event of probability below e^-70 counts as a rejection */

#define BINS_PER_OCTAVE 128 /* the rate is solved for on a histogram of the widths */
#define BINNED_FROM 2048
#define PROBED_COLUMNS 256
#define STEPS_TRIED 14

typedef struct {
    ct_method base;
    ct_two_row vector; /* its widest column is padded to a multiple of the step */
    int64_t widest_width, step, least_digits;
    double rate, log_high, log_low, log_peak;
} linear;

CT_INLINE int64_t draw_cell(const linear *self, ct_random *random, int64_t width)
{
    return self->rate * (double)width < 0.25 ? ct_draw_flat(random, self->rate, width + 1)
                                             : ct_draw_steep(random, self->rate, width + 1);
}

static double log_binomial_mass(const linear *self, int64_t high, int64_t digits)
{
    double k = (double)high, rest = (double)(digits - high);
    return ct_log_compositions(k, rest + 1) + k * self->log_high + rest * self->log_low;
}

/* Changes randomly chosen free digits until `wanted` are set. The set ones stay a uniform subset. */
static void flip_digits(const linear *self, ct_random *random, int64_t *x, int64_t set, int64_t wanted)
{
    while (set != wanted) {
        size_t j = (size_t)ct_below(random, self->vector.n);
        if ((x[j] | self->step) <= self->vector.width[j] && !(x[j] & self->step) == (set < wanted)) {
            x[j] ^= self->step;
            set += set < wanted ? 1 : -1;
        }
    }
}

static int attempt(const linear *self, ct_random *source, int64_t *x)
{
    const int64_t *width = self->vector.width, step = self->step;
    const linear local = *self;
    ct_random random = *source;
    int64_t digits = 0, set = 0;
    uint64_t sum = 0;
    for (size_t j = 0; j < local.vector.n; j++) {
        int64_t cell = x[j] = draw_cell(&local, &random, width[j]), is_free = (cell | step) <= width[j];
        sum += (uint64_t)cell;
        digits += is_free;
        set += is_free & ((cell & step) != 0);
    }
    *source = random;
    int64_t *pivot = x + self->vector.widest;
    sum -= (uint64_t)(set * step + (*pivot & (step - 1)));
    if (sum > (uint64_t)self->vector.target || digits < self->least_digits)
        return 0;
    int64_t left = self->vector.target - (int64_t)sum, wanted = left / step, low = left % step;
    if (wanted > digits || ct_uniform(source) >= exp(log_binomial_mass(self, wanted, digits) -
                                                     self->log_peak - self->rate * (double)low))
        return 0;
    flip_digits(self, source, x, set, wanted);
    *pivot = (*pivot & ~(step - 1)) | low;
    return *pivot <= self->widest_width;
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const linear *self = (const linear *)method;
    for (uint64_t made = 0; made < limit && ct_spend(context, method->attempt_cost); made++) {
        context->attempts++;
        if (attempt(self, &context->random, scratch)) {
            ct_two_row_write(&self->vector, scratch, view);
            return 1;
        }
    }
    return 0;
}

/* Newton's method, which rises to the root since the mean is convex. Returns the variance of the sum. */
static double solve_rate(ctables_context *context, linear *self)
{
    const ct_two_row *vector = &self->vector;
    size_t bins = vector->n > BINNED_FROM ? 64 * BINS_PER_OCTAVE : vector->n;
    double *count = CT_NEW(context, &self->base.arena, double, 2 * bins), variance = 0;
    if (!count)
        return 0;
    double *sizes = count + bins;
    for (size_t j = 0; j < vector->n; j++) {
        int octave;
        double size = (double)vector->width[j] + 1, fraction = 2 * frexp(size, &octave) - 1;
        size_t bin = vector->n > BINNED_FROM ? (size_t)((octave - 1 + fraction) * BINS_PER_OCTAVE) : j;
        count[bin]++;
        sizes[bin] += size;
    }
    for (int round = 0; round < 200 && ct_spend(context, 40 * (double)bins); round++) {
        double excess = -(double)vector->target;
        variance = 0;
        for (size_t bin = 0; bin < bins; bin++)
            if (count[bin] > 0) {
                ct_moments cell = ct_geometric_moments(self->rate, sizes[bin] / count[bin]);
                excess += count[bin] * cell.mean;
                variance += count[bin] * cell.variance;
            }
        if (excess <= 0.05 * sqrt(variance))
            break;
        self->rate += excess / variance;
    }
    return variance;
}

/* The chance that the digit of value `step` cannot be set without passing `width`. */
static double stuck_chance(double rate, int64_t width, int64_t step)
{
    int64_t size = width + 1, rest = (int64_t)((uint64_t)size % (2 * (uint64_t)step));
    int64_t first = rest <= step ? size - rest : size - step,
            count = rest <= step ? rest : step - (rest - step);
    return count ? exp(-rate * (double)first) * ct_geometric_mass(rate, count) / ct_geometric_mass(rate, size)
                 : 0;
}

/* Sets all that depends on the step, from every stride-th column. Returns the log of U over the product of
 * the columns' masses, at a target of 0. */
static double use_step(ctables_context *context, linear *self, int64_t step, size_t stride)
{
    ct_two_row *vector = &self->vector;
    double stuck = 0, variance = 0, chance = 0, decay = self->rate * (double)step;
    int64_t last_width = -1, padded = vector->width[vector->widest] = self->widest_width | (step - 1);
    for (size_t j = 0; j < vector->n && ct_spend(context, 30); j += stride) {
        if (vector->width[j] != last_width)
            chance = stuck_chance(self->rate, last_width = vector->width[j], step);
        stuck += (double)stride * chance;
        variance += (double)stride * chance * CT_MAX(0, 1 - chance);
    }
    double third = LOG_NEGLIGIBLE / 3., margin = third + sqrt(third * third + 2 * LOG_NEGLIGIBLE * variance);
    double least = (double)vector->n - stuck - (stuck > 0 ? margin : 0); /* Bernstein's inequality */
    self->step = step;
    self->least_digits = (int64_t)CT_MAX(0, least);
    self->log_low = -log1p(exp(-decay));
    self->log_high = self->log_low - decay;
    int64_t mode = (int64_t)((double)(self->least_digits + 1) * exp(self->log_high));
    /* The peak of a binomial mass falls as its size grows; the inflation covers the rounding of its log. */
    self->log_peak = log_binomial_mass(self, CT_MIN(mode, self->least_digits), self->least_digits) +
                     1e-13 * (double)vector->n;
    return self->log_peak +
           log(ct_geometric_mass(self->rate, padded + 1) /
               ct_geometric_mass(self->rate, self->widest_width + 1) / ct_geometric_mass(self->rate, step));
}

static void fit(ctables_context *context, linear *self)
{
    ct_two_row *vector = &self->vector;
    double variance = solve_rate(context, self), best = INFINITY, log_mass = 0;
    int64_t step = 1, best_step = 1, last_width = -1;
    self->widest_width = vector->width[vector->widest];
    self->base.log_bound = self->rate * (double)vector->target;
    for (size_t j = 0; j < vector->n && ct_spend(context, 20); j++) {
        if (vector->width[j] != last_width)
            log_mass = log(ct_geometric_mass(self->rate, (last_width = vector->width[j]) + 1));
        self->base.log_bound += log_mass;
    }
    while (step <= self->widest_width && step < (int64_t)1 << 61 && self->rate * (double)step < 4)
        step *= 2;
    for (int tried = 0; tried < STEPS_TRIED && step > 0; tried++, step /= 2) {
        double score = use_step(context, self, step, 1 + vector->n / PROBED_COLUMNS);
        best_step = score < best ? step : best_step;
        best = CT_MIN(score, best);
    }
    best = use_step(context, self, best_step, 1);
    self->base.log_bound += best;
    self->base.log_attempts = CT_MAX(0, best + 0.5 * log(2 * CT_PI * (variance + 0.1)));
    self->base.attempt_cost = 80 + (self->rate == 0 ? 3 : 15) * (double)vector->n;
    self->base.scratch_size = vector->n * sizeof(int64_t);
}

ct_method *ct_two_row_linear_new(ctables_context *context, const ct_problem *problem)
{
    linear *self = ct_method_new(context, sizeof *self, "two_row_linear", draw);
    if (!self)
        return NULL;
    if (ct_two_row_init(context, &self->base.arena, problem, &self->vector))
        fit(context, self);
    return ct_method_finish(context, &self->base);
}

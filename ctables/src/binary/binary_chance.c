/* Finds P from the characteristic function. A few moments bracket it, which settles nearly every step.
 *
 * With v = q (1 - q) and x = 2 - 2 cos t, a cell has log |phi| = -sum (v x)^r / 2r, and its phase is
 * q t - (1 - 2 q) sum v^r I_r / 2, where I_r is the integral of x^r. Both series are cut after CT_MOMENTS. */
#include "../base/float_math.h"
#include "binary_tables.h"

#define SEEN (CT_WAVES - 2)
#define UNSEEN_LANE SEEN
#define ALIAS_LANE (SEEN + 1)
#define FLOAT_ERROR 2.4e-7f /* relative, for each addition into a moment, with room to spare */
#define FUNCTION_ERROR 1e-4f
#define LOG_NEGLIGIBLE 34.0 /* the exact P leaves out terms below exp(-34) */
#define EXACT_LANES 8
#define MOST_TILTS 200
#define AUDITED                                                                                              \
    (1. / 256) /* the share that is summed exactly, of steps whose bracket reaches above the bound */

size_t ct_waves_period(double variance)
{
    return CT_MAX((size_t)(5.5 * sqrt(variance) + 5) | 1, 2 * SEEN + 1);
}

void ct_fill_waves(ct_waves *waves, size_t period)
{
    waves->period = (float)period;
    waves->unseen = (float)(period - 2 * SEEN - 1);
    for (int l = 0; l <= UNSEEN_LANE; l++) {
        double angle = 2 * CT_PI * (l + 1) / (double)period, chord = 2 - 2 * cos(angle);
        double integral = angle, term = 2 * sin(angle);
        waves->weight[l] = l < SEEN ? 2 : 0;
        waves->angle[l] = (float)angle;
        waves->chord[l] = (float)chord;
        for (int r = 1; r <= CT_MOMENTS; r++) {
            integral = ((4 * r - 2) * integral - term) / r;
            term *= chord;
            waves->integral[r - 1][l] = (float)integral;
        }
    }
}

CT_KERNEL(double, meet_step, (ct_crowd * crowd, const ct_binary_step *step), (crowd, step))
{
    size_t groups = ct_whole_blocks(crowd->groups);
    const ct_binary_step own = *step; /* which no store can change */
    const uint32_t *state = crowd->state, *count = crowd->count;
    double *restrict rare = crowd->rare;
    float *restrict rounded = crowd->rounded;
    double log_bound[4] = {0};
    uint32_t common = 0;
    for (size_t e = 0; e < groups; e += 4)
        CT_LANES(l, 4) {
            const ct_odds *odds = ct_odds_of(&own, state[e + l]);
            rare[e + l] = odds->rare;
            log_bound[l] += (int32_t)count[e + l] * odds->log_u;
        }
    for (size_t e = 0; e < groups; e++) {
        rounded[e] = (float)rare[e];
        common += count[e] & -(ct_float_bits(rounded[e]) >> 31);
    }
    crowd->goal = (int64_t)step->sum - common;
    return (log_bound[0] + log_bound[1]) + (log_bound[2] + log_bound[3]);
}

double ct_meet_step(ct_crowd *crowd, const ct_binary_step *step) { return meet_step(crowd, step); }

void ct_fetch_step(const ct_crowd *crowd, const ct_binary_step *step)
{
    for (size_t e = 0; e < crowd->groups; e++)
        CT_PREFETCH(ct_odds_of(step, crowd->state[e]));
}

/* ---- The bracket ---- */

/* To within 1e-5, plus the rounding of the angle. */
CT_INLINE float rough_cos(float angle)
{
    float turns = angle * (float)(0.5 / CT_PI);
    float near = turns - ((turns + 0x1.8p23f) - 0x1.8p23f), x = near * near * (float)(CT_PI * CT_PI);
    float half =
        1 + x * (-1.f / 2 + x * (1.f / 24 + x * (-1.f / 720 + x * (1.f / 40320 - x * (1.f / 3628800)))));
    return 2 * half * half - 1;
}

/* Returns an estimate of P, and a bound on its error. */
CT_KERNEL(float, bracket, (const ct_crowd *crowd, const ct_waves *waves, float *error), (crowd, waves, error))
{
    size_t groups = ct_whole_blocks(crowd->groups);
    float means[CT_WAVES] = {0}, evens[CT_MOMENTS][CT_WAVES] = {{0}}, odds[CT_MOMENTS][CT_WAVES] = {{0}};
    for (size_t e = 0; e < groups; e += CT_WAVES)
        CT_LANES(l, CT_WAVES) {
            float signed_q = crowd->rounded[e + l], q = fabsf(signed_q),
                  count = (float)(int32_t)crowd->count[e + l];
            float v = q * (1 - q), skew = copysignf(1 - 2 * q, signed_q), power = count;
            means[l] += count * signed_q;
            v = v < 1e-9f ? 0 : v; /* whose powers would be slow */
            for (int r = 0; r < CT_MOMENTS; r++) {
                power *= v;
                evens[r][l] += power;
                odds[r][l] += power * skew;
            }
        }
    float even[CT_MOMENTS], odd[CT_MOMENTS], excess = ct_add_lanes(means) - (float)crowd->goal;
    for (int r = 0; r < CT_MOMENTS; r++) {
        even[r] = ct_add_lanes(evens[r]);
        odd[r] = ct_add_lanes(odds[r]);
    }
    float variance = even[0], largest = CT_MIN(sqrtf(sqrtf(even[3])), 0.25f);
    float rounding = FLOAT_ERROR * (float)(groups / CT_WAVES + 16) * variance + 1e-9f * crowd->rows;
    float reach = CT_MAX(waves->period - fabsf(excess) - 2 * rounding, 1e-3f);  /* to the nearest alias */
    float log_alias = -reach * reach / (2 * (variance + rounding + reach / 3)); /* by Bernstein */

    float sizes[CT_WAVES], terms[CT_WAVES], errors[CT_WAVES];
    CT_LANES(l, CT_WAVES) {
        float x = waves->chord[l], ratio = CT_MIN(x * largest, 0.999f);
        float log_size = -x * (even[0] / 2 + x * (even[1] / 4 + x * (even[2] / 6 + x * (even[3] / 8))));
        float bent = odd[0] * waves->integral[0][l] + odd[1] * waves->integral[1][l] +
                     odd[2] * waves->integral[2][l] + odd[3] * waves->integral[3][l];
        float cut = even[3] * ((x * x) * (x * x) / 10 + waves->integral[3][l] / 2) * ratio / (1 - ratio);
        float doubt = cut + (2 + 4 * x) * waves->angle[l] * rounding + FUNCTION_ERROR;
        sizes[l] = ct_exp_float(l == ALIAS_LANE ? log_alias : log_size + 2 * x * rounding);
        terms[l] = waves->weight[l] * sizes[l] * rough_cos(excess * waves->angle[l] - bent / 2);
        errors[l] = waves->weight[l] * sizes[l] * CT_MIN(doubt + 4 * x * rounding, 2.1f);
    }
    *error =
        (ct_add_lanes(errors) + 1.01f * waves->unseen * sizes[UNSEEN_LANE] + FUNCTION_ERROR) / waves->period +
        2.02f * sizes[ALIAS_LANE];
    return (1 + ct_add_lanes(terms)) / waves->period;
}

/* ---- The exact value ---- */

typedef struct {
    double excess, variance; /* excess: of the mean over the goal */
    int64_t least, most;     /* that the rare outcomes can add up to */
} spread;

static spread spread_of(const ct_crowd *crowd)
{
    spread sum = {.excess = -(double)crowd->goal};
    for (size_t e = 0; e < crowd->groups; e++) {
        double rare = crowd->rare[e], count = crowd->count[e];
        sum.excess += count * rare;
        sum.variance += count * fabs(rare) * (1 - fabs(rare));
        sum.least -= rare < 0 ? crowd->count[e] : 0;
        sum.most += rare > 0 ? crowd->count[e] : 0;
    }
    return sum;
}

/* Multiplies all odds by exp(by). Returns log P before, less log P after. */
static double tilt(ct_crowd *crowd, double by)
{
    double change = -by * (double)crowd->goal, up = exp(by), down = exp(-by);
    for (size_t e = 0; e < crowd->groups; e++) {
        double sign = copysign(1, crowd->rare[e]), q = fabs(crowd->rare[e]), count = crowd->count[e];
        double rare = q * (sign > 0 ? up : down), common = 1 - q;
        change += count * log1p(rare - q);
        crowd->rare[e] = (rare > common ? -sign * common : sign * rare) / (rare + common);
        crowd->rounded[e] = (float)crowd->rare[e];
        crowd->goal -= rare > common ? (int64_t)(sign * count) : 0;
    }
    return change;
}

CT_INLINE void multiply(double *restrict re, double *restrict im, const double *by_re, const double *by_im)
{
    CT_LANES(l, EXACT_LANES) {
        double real = re[l] * by_re[l] - im[l] * by_im[l];
        im[l] = re[l] * by_im[l] + im[l] * by_re[l];
        re[l] = real;
    }
}

CT_INLINE void square(double *restrict re, double *restrict im)
{
    CT_LANES(l, EXACT_LANES) {
        double real = re[l] * re[l] - im[l] * im[l];
        im[l] = 2 * re[l] * im[l];
        re[l] = real;
    }
}

/* The sum of the real parts of phi(t) exp(-i t goal), at the next `count` frequencies or as many as fit. The
 * rotors are at t / 2 and at -t goal. */
CT_KERNEL(double, add_frequencies, (const ct_crowd *crowd, ct_rotor *half, ct_rotor *phase, int64_t count),
          (crowd, half, phase, count))
{
    double fall[EXACT_LANES], sine[EXACT_LANES], re[EXACT_LANES], im[EXACT_LANES], sum = 0;
    for (int l = 0; l < EXACT_LANES; l++) {
        ct_turn(half);
        ct_turn(phase);
        fall[l] = 2 * half->sine * half->sine;
        sine[l] = 2 * half->sine * half->cosine;
        re[l] = phase->cosine;
        im[l] = phase->sine;
    }
    for (size_t e = 0; e < crowd->groups; e++) {
        double rare = crowd->rare[e], power_re[EXACT_LANES], power_im[EXACT_LANES];
        CT_LANES(l, EXACT_LANES) {
            power_re[l] = 1 - fabs(rare) * fall[l];
            power_im[l] = rare * sine[l];
        }
        for (uint32_t bits = rare == 0 ? 0 : crowd->count[e]; bits; bits >>= 1) {
            if (bits & 1)
                multiply(re, im, power_re, power_im);
            if (bits > 1)
                square(power_re, power_im);
        }
    }
    for (int l = 0; l < CT_MIN(count, EXACT_LANES); l++)
        sum += re[l];
    return sum;
}

double ct_log_sum_chance(ctables_context *context, ct_crowd *crowd)
{
    spread sum = spread_of(crowd);
    double log_scale = 0, groups = (double)crowd->groups;
    if (crowd->goal < sum.least || crowd->goal > sum.most)
        return -INFINITY;
    /* A goal far from the mean would lose the precision of P, and take many tries to hit. */
    for (int round = 0; round < MOST_TILTS && sum.excess * sum.excess > 2 * sum.variance + 0.25; round++) {
        log_scale +=
            tilt(crowd, CT_MAX(-2, CT_MIN(-sum.excess / (sum.variance + 0.5 * fabs(sum.excess)), 2)));
        sum = spread_of(crowd);
        ct_spend(context, 20 * groups);
    }
    double third = LOG_NEGLIGIBLE / 3,
           reach = third + sqrt(third * third + 2 * LOG_NEGLIGIBLE * sum.variance);
    int64_t widest = CT_MAX(crowd->goal - sum.least, sum.most - crowd->goal);
    int64_t period = CT_MIN((int64_t)(reach + fabs(sum.excess)) + 1, widest + 1) | 1, count = period / 2;
    if (2 * sum.variance > LOG_NEGLIGIBLE) /* |phi| is at most exp(-variance (1 - cos t)) */
        count = (int64_t)(acos(1 - LOG_NEGLIGIBLE / sum.variance) / (2 * CT_PI) * (double)period);
    ct_rotor half = ct_rotor_by(CT_PI / (double)period);
    ct_rotor phase = ct_rotor_by(-2 * CT_PI * (double)(crowd->goal % period) / (double)period);
    double chance = 1;
    for (int64_t done = 0; done < count && ct_spend(context, 60 + 8 * groups); done += EXACT_LANES)
        chance += 2 * add_frequencies(crowd, &half, &phase, count - done);
    return chance > 1e-9 ? log_scale + log(chance / (double)period) : -INFINITY;
}

int ct_sum_chance_exceeds(ctables_context *context, ct_crowd *crowd, const ct_waves *waves, double level,
                          double most)
{
    float error, estimate = bracket(crowd, waves, &error);
    double low = estimate - error, high = estimate + error;
    int is_audited = high > most && (low > most || level < AUDITED * most);
    if (!is_audited && (level < low || level >= high))
        return level < low;
    context->refinements++;
    double chance = exp(ct_log_sum_chance(context, crowd));
    if (!(chance <= most * CT_MOST_CHANCE))
        return ct_envelope_broken(context, chance / most);
    if (chance < low || chance > high)
        return ct_fail(context, CTABLES_INTERNAL, "the chance %g of a column's sum lies outside its bracket",
                       chance);
    return level < chance;
}

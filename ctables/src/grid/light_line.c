/* With a tilt, the cells are independent and geometric. One of ratio r is a geometric of any lower ratio,
 * plus an extra that is 0 or else 1 plus a geometric of ratio r. So a block of cells shares one ratio: the
 * extras and the other cells are drawn freely, and kept in proportion to the negative binomial mass of what
 * they leave. That is then split as a uniform composition. */
#include "light_line.h"

#include "../base/special.h"
#include "../methods/columnwise.h"

#define SADDLE_ROUNDS 60
#define SADDLE_TOLERANCE 0.02 /* in standard deviations */
#define SMOOTH_DECAY 0x1p-20  /* below this, one uniform variable has too few digits for a geometric one */
#define SHORT_SUM 128         /* up to which the total is found by recurrence */
#define NODES_PER_SIGMA 5
#define LEAST_NODE 1e-15

CT_INLINE double least_slope(const ct_line *line)
{
    double least = INFINITY;
    for (size_t k = 0; k < line->count; k++)
        least = k == line->hole ? least : CT_MIN(least, line->slope[k]);
    return least;
}

/* The tilt, as the decay of the widest cell, that gives the cells about this mean sum. Each step would be
 * exact if the slopes were equal. */
static double find_saddle(const ct_line *line, double least, double sum, double *variance)
{
    double widest = log1p(1 / sum);
    for (int round = 0;; round++) {
        double mean = 0;
        *variance = 0;
        for (size_t k = 0; k < line->count; k++) {
            double cell = k == line->hole ? 0 : 1 / expm1(widest + (line->slope[k] - least));
            mean += cell;
            *variance += cell * (1 + cell);
        }
        if (fabs(mean - sum) <= SADDLE_TOLERANCE * sqrt(*variance) || round == SADDLE_ROUNDS)
            return widest;
        widest = CT_MAX(widest / 2, widest + log1p((mean / sum - 1) * mean / *variance));
    }
}

CT_INLINE double decay_of(const ct_line *line, const ct_line_draw *draw, size_t k)
{
    return draw->widest + (line->slope[k] - draw->least_slope);
}

/* The log of the block's mass at `sum`, over that at its mode. */
CT_INLINE double log_block_ratio(const ct_line_draw *draw, double sum)
{
    return ct_log_rising(sum, draw->cells - 1) - draw->log_ways - draw->decay * (sum - draw->mode);
}

void ct_prepare_line(const ct_line *line, int64_t sum, ct_line_draw *draw)
{
    double variance, best = -1, decay = 0, cells = 0;
    draw->sum = sum;
    draw->least_slope = least_slope(line);
    draw->widest = find_saddle(line, draw->least_slope, (double)sum, &variance);
    for (size_t k = line->count; k-- > 0;) { /* the block with the most variance */
        if (k == line->hole)
            continue;
        decay = CT_MAX(decay, decay_of(line, draw, k));
        cells++;
        double mean = 1 / expm1(decay);
        if (cells * mean * (1 + mean) > best) {
            best = cells * mean * (1 + mean);
            draw->first = k;
            draw->cells = cells;
            draw->decay = decay;
        }
    }
    draw->mode = floor((draw->cells - 1) / expm1(draw->decay));
    draw->log_ways = ct_log_rising(draw->mode, draw->cells - 1);
    double shared = -expm1(-draw->decay);
    for (size_t k = 0; k < line->count; k++)
        draw->hazards[k] =
            k == line->hole ? 0 : log((k < draw->first ? 1 : shared) / -expm1(-decay_of(line, draw, k)));
}

/* A geometric variable, or else something above `most`. */
CT_INLINE int64_t geometric(ct_random *random, double exponential, double decay, int64_t most)
{
    if (exponential >= decay * 2 * ((double)most + 1) || exponential >= decay * 0x1.8p62)
        return most + 1;
    if (decay >= SMOOTH_DECAY)
        return (int64_t)(exponential / decay);
    int64_t unit = (int64_t)(SMOOTH_DECAY / decay), low;
    do
        low = (int64_t)ct_below(random, (uint64_t)unit);
    while (ct_uniform(random) >= exp(-decay * (double)low));
    return (int64_t)(exponential / (decay * (double)unit)) * unit + low;
}

/* Returns what they leave of the sum, or a negative number. One exponential clock runs through the hazards.
 */
static int64_t draw_extras(ct_random *random, ct_log_uniforms *logs, const ct_line *line,
                           const ct_line_draw *draw, int64_t *cells)
{
    double clock = -*ct_take_logs(logs, random, 1);
    int64_t rest = draw->sum;
    memset(cells, 0, line->count * sizeof *cells);
    for (size_t k = 0; k < line->count; k++) {
        clock -= draw->hazards[k];
        if (clock >= 0)
            continue;
        const double *pair = ct_take_logs(logs, random, 2);
        cells[k] = 1 + geometric(random, -pair[0], decay_of(line, draw, k), rest);
        clock = -pair[1];
        rest -= cells[k];
        if (rest < 0)
            break;
    }
    return rest;
}

int ct_draw_line(ctables_context *context, ct_log_uniforms *logs, const ct_line *line,
                 const ct_line_draw *draw, int64_t *cells, int64_t *scratch)
{
    ct_random *random = &context->random;
    int64_t rest, *parts = scratch;
    do {
        if (!ct_spend(context, CT_LINE_COST + CT_LINE_CELL_COST * (double)line->count))
            return 0;
        rest = draw_extras(random, logs, line, draw, cells);
    } while (rest < 0 || ((double)rest != draw->mode &&
                          *ct_take_logs(logs, random, 1) > log_block_ratio(draw, (double)rest)));
    ct_compose(random, rest, (size_t)draw->cells, parts, scratch + line->count);
    for (size_t k = draw->first; k < line->count; k++)
        cells[k] += parts[k - draw->first - (k > line->hole && line->hole > draw->first)] * (k != line->hole);
    return 1;
}

/* ---- The total weight. These give the chance of the sum, for cells of these means. ---- */

static double chance_by_recurrence(const double *means, size_t count, size_t sum)
{
    double law[SHORT_SUM + 1] = {1};
    for (size_t k = 0; k < count; k++) {
        double zero = 1 / (1 + means[k]), ratio = means[k] * zero, before = 0;
        for (size_t s = 0; s <= sum; s++) {
            before = zero * law[s] + ratio * before;
            law[s] = before;
        }
    }
    return law[sum];
}

/* The generating function is inverted along w = i t + bend t^2, for w = log z. Its poles are real and its
 * saddle is near 0, so the trapezoidal rule converges geometrically, and the bend makes the terms die out
 * even if one cell has all the variance. Returns NAN if they do not. */
static double chance_by_contour(const double *means, size_t count, double sum, double variance)
{
    double step = 1 / (NODES_PER_SIGMA * sqrt(variance)), bend = variance / (3 * sum), total = 0.5;
    for (double node = 1; node * step < CT_PI; node++) {
        double t = node * step, x = bend * t * t, half = sin(t / 2);
        double e_re = expm1(x) * cos(t) - 2 * half * half, e_im = exp(x) * sin(t); /* z - 1 */
        double re = 1, im = 0, log_scale = x * sum;                                /* z^sum / F(z) */
        for (size_t k = 0; k < count; k++) {
            double a = 1 - means[k] * e_re, b = -means[k] * e_im, old = re;
            re = old * a - im * b;
            im = old * b + im * a;
            if (CT_UNLIKELY(fabs(re) + fabs(im) < 0x1p-300)) {
                re *= 0x1p300;
                im *= 0x1p300;
                log_scale -= 300 * CT_LN2;
            }
        }
        double size = exp(-log_scale) / hypot(re, im), angle = -t * sum - atan2(im, re), lean = 2 * bend * t;
        total += size * (cos(angle) + lean * sin(angle));
        if (size * (1 + lean) < LEAST_NODE)
            return total * step / CT_PI;
    }
    return NAN;
}

double ct_line_log_total(ctables_context *context, const ct_line *line, int64_t sum, double *means)
{
    if (sum == 0 || !ct_spend(context, CT_SADDLE_COST * (double)line->count))
        return 0;
    double variance, least = least_slope(line), widest = find_saddle(line, least, (double)sum, &variance);
    double log_total = (widest - least) * (double)sum;
    for (size_t k = 0; k < line->count; k++) {
        means[k] = k == line->hole ? 0 : 1 / expm1(widest + (line->slope[k] - least));
        log_total += log1p(means[k]);
    }
    double chance = sum <= SHORT_SUM ? chance_by_recurrence(means, line->count, (size_t)sum)
                                     : chance_by_contour(means, line->count, (double)sum, variance);
    if (!(chance > 0))
        ct_fail(context, CTABLES_INTERNAL,
                "the total weight of a line did not converge; please report these margins");
    return log_total + log(chance);
}

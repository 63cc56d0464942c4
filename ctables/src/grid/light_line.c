/* With a tilt, the cells are independent and geometric. One of ratio r is a geometric of any lower ratio,
 * plus an extra that is 0 or else 1 plus a geometric of ratio r. So a block of cells shares one ratio: the
 * extras and the other cells are drawn freely, and kept in proportion to the negative binomial mass of what
 * they leave. That is then split as a uniform composition. */
#include "light_line.h"

#include "../base/quad.h"
#include "../base/special.h"
#include "../base/vector_math.h"
#include "../methods/columnwise.h"

/* Exactness needs these. */
#define STEEPEST 600         /* keeps a rise finite; such a cell is as good as 0 */
#define SMOOTH_DECAY 0x1p-20 /* below this, one uniform variable has too few digits for a geometric one */
#define NODES_PER_SIGMA 5
#define ALIAS_SIGMAS 9.5 /* with these two, the nodes' period leaves out tails below exp(-40) */
#define ALIAS_MEANS 45
#define RESCALED_CELLS 32
#define LEAST_NODE 1e-15

#define SADDLE_ROUNDS 60
#define SADDLE_TOLERANCE 0.02 /* in standard deviations */
#define SHORT_SUM 128         /* up to which the total is found by recurrence */
#define NODE_LANES 8

int ct_finish_line(ct_line *line)
{
    line->least_slope = INFINITY;
    for (size_t k = 0; k < line->count; k++)
        line->least_slope =
            isinf(line->rise[k]) ? line->least_slope : CT_MIN(line->least_slope, line->slope[k]);
    for (size_t k = 0; k < line->count; k++)
        line->rise[k] =
            isinf(line->rise[k]) ? INFINITY : expm1(CT_MIN(line->slope[k] - line->least_slope, STEEPEST));
    return isfinite(line->least_slope);
}

/* Finds the tilt that gives the cells about this mean sum, and their means. Each step would be exact if the
 * slopes were equal. */
CT_INLINE void find_saddle(const ct_line *line, ct_line_draw *draw)
{
    const double *restrict rise = line->rise;
    double *restrict means = draw->values, sum = (double)draw->sum;
    draw->widest = log1p(1 / sum);
    for (int round = 0;; round++) {
        double mean = 0, variance = 0, own = expm1(draw->widest);
        for (size_t k = 0; k < line->count; k++)
            means[k] = 1 / (own + (1 + own) * rise[k]);
        for (size_t k = 0; k < line->count; k++) {
            mean += means[k];
            variance += means[k] * (1 + means[k]);
        }
        draw->variance = variance;
        if (fabs(mean - sum) <= SADDLE_TOLERANCE * sqrt(variance) || round == SADDLE_ROUNDS)
            return;
        draw->widest = CT_MAX(draw->widest / 2, draw->widest + log1p((mean / sum - 1) * mean / variance));
    }
}

CT_INLINE double decay_of(const ct_line *line, const ct_line_draw *draw, size_t k)
{
    return draw->widest + (line->slope[k] - line->least_slope);
}

/* The log of the block's mass at `sum`, over that at its mode. */
CT_INLINE double log_block_ratio(const ct_line_draw *draw, double sum)
{
    return ct_log_rising(sum, draw->cells - 1) - draw->log_ways - draw->decay * (sum - draw->mode);
}

CT_KERNEL(void, prepare_line, (const ct_line *line, ct_line_draw *draw), (line, draw))
{
    double *restrict values = draw->values, best = -1, least = INFINITY, cells = 0;
    size_t narrowest = 0;
    for (size_t k = line->count, own = 0; k-- > 0;) { /* the block with the most variance */
        if (isinf(line->rise[k]))
            continue;
        own = values[k] < least ? k : own;
        least = values[own];
        cells++;
        if (cells * least * (1 + least) > best) {
            best = cells * least * (1 + least);
            draw->first = k;
            draw->cells = cells;
            narrowest = own;
        }
    }
    double mean = values[narrowest];
    draw->decay = decay_of(line, draw, narrowest);
    draw->mode = floor((draw->cells - 1) * mean);
    draw->log_ways = ct_log_rising(draw->mode, draw->cells - 1);
    for (size_t k = 0; k < draw->first; k++)
        values[k] = ct_log(1 + values[k]);
    for (size_t k = draw->first; k < line->count; k++)
        values[k] = ct_log((1 + CT_MAX(values[k], mean)) / (1 + mean));
}

void ct_prepare_line(const ct_line *line, ct_line_draw *draw) { prepare_line(line, draw); }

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
        clock -= draw->values[k];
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
        cells[k] += isinf(line->rise[k]) ? 0 : *parts++;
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

/* Multiplies each node's product by 1 - mean e, for each cell. */
CT_INLINE void multiply_nodes(const double *means, size_t count, const double *e_re, const double *e_im,
                              double *re, double *im)
{
    ct_quad real[2] = {CT_QUAD_AT(re), CT_QUAD_AT(re + 4)},
            imaginary[2] = {CT_QUAD_AT(im), CT_QUAD_AT(im + 4)};
    for (size_t k = 0; k < count; k++)
        for (int q = 0; q < 2; q++) {
            ct_quad a = CT_QUAD_ADD_PRODUCT(CT_QUAD_OF(1), CT_QUAD_OF(-means[k]), CT_QUAD_AT(e_re + 4 * q));
            ct_quad b = CT_QUAD_PRODUCT(CT_QUAD_OF(-means[k]), CT_QUAD_AT(e_im + 4 * q)), old = real[q];
            real[q] = CT_QUAD_LESS_PRODUCT(CT_QUAD_PRODUCT(old, a), imaginary[q], b);
            imaginary[q] = CT_QUAD_ADD_PRODUCT(CT_QUAD_PRODUCT(old, b), imaginary[q], a);
        }
    memcpy(re, real, sizeof real);
    memcpy(im, imaginary, sizeof imaginary);
}

/* The generating function is inverted along w = i t + bend t^2, for w = log z. Its poles are real and its
 * saddle is near 0, so the trapezoidal rule converges geometrically, and the bend makes the terms die out
 * even if one cell has all the variance. Returns NAN if they do not. */
CT_INLINE double chance_by_contour(const double *means, size_t count, double sum, double variance,
                                   double widest_mean)
{
    double deviation = sqrt(variance), reach = ALIAS_SIGMAS * deviation + ALIAS_MEANS * (1 + widest_mean);
    double step = CT_MAX(1 / (NODES_PER_SIGMA * deviation), 2 * CT_PI / reach), bend = variance / (3 * sum),
           total = 0.5;
    for (double first = 1; first * step < CT_PI; first += NODE_LANES) {
        double e_re[NODE_LANES], e_im[NODE_LANES];                    /* z - 1 */
        double re[NODE_LANES], im[NODE_LANES], log_scale[NODE_LANES]; /* z^sum / F(z) */
        for (int l = 0; l < NODE_LANES; l++) {
            double t = (first + l) * step, x = bend * t * t, half = sin(t / 2), grown = expm1(x);
            e_re[l] = grown - 2 * half * half * (1 + grown);
            e_im[l] = (1 + grown) * sin(t);
            re[l] = 1;
            im[l] = 0;
            log_scale[l] = x * sum;
        }
        for (size_t k = 0; k < count; k += RESCALED_CELLS) {
            multiply_nodes(means + k, CT_MIN(count - k, RESCALED_CELLS), e_re, e_im, re, im);
            for (int l = 0; l < NODE_LANES; l++)
                if (CT_UNLIKELY(fabs(re[l]) + fabs(im[l]) < 0x1p-300)) {
                    re[l] *= 0x1p300;
                    im[l] *= 0x1p300;
                    log_scale[l] -= 300 * CT_LN2;
                }
        }
        for (int l = 0; l < NODE_LANES && (first + l) * step < CT_PI; l++) {
            double t = (first + l) * step, size = exp(-log_scale[l]) / hypot(re[l], im[l]);
            double angle = -t * sum - atan2(im[l], re[l]), drift = 2 * bend * t;
            total += size * (cos(angle) + drift * sin(angle));
            if (size * (1 + drift) < LEAST_NODE)
                return total * step / CT_PI;
        }
    }
    return NAN;
}

CT_KERNEL(double, centre_line, (ctables_context * context, const ct_line *line, ct_line_draw *draw),
          (context, line, draw))
{
    const double *means = draw->values;
    double sum = (double)draw->sum, product = 1;
    find_saddle(line, draw);
    double log_total = (draw->widest - line->least_slope) * sum;
    for (size_t k = 0; k < line->count; k++) {
        product *= 1 + means[k];
        if (CT_UNLIKELY(product > 1e250)) {
            log_total += log(product);
            product = 1;
        }
    }
    double chance = sum <= SHORT_SUM
                        ? chance_by_recurrence(means, line->count, (size_t)sum)
                        : chance_by_contour(means, line->count, sum, draw->variance, 1 / expm1(draw->widest));
    if (!(chance > 0))
        ct_fail(context, CTABLES_INTERNAL,
                "the total weight of a line did not converge; please report these margins");
    return log_total + log(product * chance);
}

double ct_centre_line(ctables_context *context, const ct_line *line, int64_t sum, ct_line_draw *draw)
{
    draw->sum = sum;
    if (sum == 0 || !ct_spend(context, CT_CENTRING_COST + CT_SADDLE_COST * (double)line->count))
        return 0;
    return centre_line(context, line, draw);
}

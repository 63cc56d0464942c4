/* The terms that bound P(X = c): the nodes z = (1 + alpha) omega / (1 + alpha omega) of a circle through 1,
 * and for alpha > 0 one real point R outside it. On that circle, of radius 1 / (1 - alpha),
 *
 *     |1 - q + q z|^2 = 1 - 2 (1 - Re z) q (1 - q radius),
 *
 * which is monotone along each half. So the far nodes are taken in bands, each at its larger end. */
#include "../base/float_math.h"
#include "../base/vector_math.h"
#include "binary_model.h"

#define LEAST_BANDS 2
#define ROUNDING 1e-6 /* by which each coefficient is raised, so that single precision errs upwards */

typedef struct {
    double sum, bend, period;
} circle;

/* Returns 1 - Re z at node k, and the log of its weight together with its conjugate's. */
CT_INLINE double node(circle shape, double half_sine, double *log_weight)
{
    double fall = 2 * half_sine * half_sine, far = 1 + shape.bend;
    double shrink = 1 - 2 * shape.bend * fall / (far * far); /* |1 + alpha omega|^2 over its value at 1 */
    *log_weight = (shape.sum - 1) / 2 * ct_log(shrink);
    return (1 - shape.bend) * fall / (far * far * shrink);
}

static void set_factor(ct_factors *factors, size_t k, double linear, double square)
{
    factors->linear[k] = (float)(linear + ROUNDING * fabs(linear));
    factors->square[k] = (float)(square + ROUNDING * square);
}

static void set_term(ct_contour *contour, size_t k, double near, double far)
{
    set_factor(&contour->near, k, -2 * near, 2 * near * contour->radius);
    set_factor(&contour->far, k, -2 * far, 2 * far * contour->radius);
}

void ct_lay_contour(ct_contour *contour, ct_holder *holder, double sum, double bend, size_t period,
                    double decay, double faint)
{
    circle shape = {sum, bend, (double)period};
    ct_rotor at = ct_rotor_by(CT_PI / shape.period);
    size_t nodes = period / 2 + 1, extra = bend > 0, k = 0;
    double log_unit = -log((1 + bend) * shape.period), log_weight;
    contour->radius = 1 / (1 - bend);
    for (; k < nodes && k + LEAST_BANDS + 1 < CT_MOST_TERMS; k++, ct_turn(&at)) {
        double drop = node(shape, at.sine, &log_weight);
        if (k > 1 && log_weight - drop * decay < -faint)
            break;
        set_term(contour, k, drop, drop);
        holder->log_weight[k] = log_unit + log_weight + (k ? CT_LN2 : 0);
    }
    size_t used = CT_MIN(k + LEAST_BANDS, nodes) + extra, term = k;
    holder->terms = (used + CT_FLOATS - 1) / CT_FLOATS * CT_FLOATS;
    for (size_t bands = holder->terms - extra - term; k < nodes; bands--, term++) {
        double growth = CT_MIN(pow((double)nodes / (double)k, 1 / (double)bands), 1.6);
        size_t end = bands == 1 ? nodes : CT_MIN((size_t)(growth * (double)k) + 1, nodes);
        double first, near = node(shape, at.sine, &first), far = near, weight = 0;
        for (; k < end; k++, ct_turn(&at)) {
            far = node(shape, at.sine, &log_weight);
            weight += ct_exp(log_weight - first);
        }
        set_term(contour, term, near, far);
        holder->log_weight[term] = log_unit + first + log(2 * weight);
    }
    if (extra) {
        double beyond = 2 * (1 + bend) / (1 - bend), log_alias = shape.period * log((1 + bend) / 2);
        set_factor(&contour->near, term, 2 * (beyond - 1), (beyond - 1) * (beyond - 1));
        set_factor(&contour->far, term, 2 * (beyond - 1), (beyond - 1) * (beyond - 1));
        holder->log_weight[term++] = log_alias - log1p(-exp(log_alias)) - sum * log(beyond);
    }
    for (; term < holder->terms; term++) {
        set_term(contour, term, 0, 0);
        holder->log_weight[term] = CT_NO_TERM;
    }
}

/* log(1 + x) / 2 is the sum of f^r / r over odd r, with f = x / (2 + x). The rest of that series is left out
 * where it is negative, and else bounded by 1 / (1 - f^2) <= 1 + x / 4. */
CT_KERNEL(void, take_logs, (const ct_factors *restrict factors, size_t terms, float q, float *restrict logs),
          (factors, terms, q, logs))
{
    for (size_t k = 0; k < terms / CT_FLOATS * CT_FLOATS; k++) {
        float x = q * (factors->linear[k] + q * factors->square[k]), f = x / (2 + x);
        float g = fabsf(f) < 1e-5f ? 0 : f * f, g2 = g * g; /* no denormals */
        float rest = x > 0 ? 1.f / 11 + x * (1.f / 44) : 0, first = x > 0 ? 1 + (float)ROUNDING : 1;
        logs[k] =
            f * ((first + g * (1.f / 3)) + g2 * ((1.f / 5 + g * (1.f / 7)) + g2 * (1.f / 9 + g * rest)));
    }
}

void ct_contour_logs(const ct_contour *contour, size_t terms, double q, float *logs)
{
    /* Below this, a cell's factor is covered by the holder's allowance for rounding. */
    take_logs(q * contour->radius <= 1 ? &contour->near : &contour->far, terms, q < 1e-15 ? 0 : (float)q,
              logs);
}

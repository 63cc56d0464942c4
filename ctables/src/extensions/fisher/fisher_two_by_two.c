/* Fisher's test of a 2 by 2 table, in a time that does not grow with its total.
 *
 * The tables with the observed margins are (a + t, b - t, c - t, d + t). With e the expected counts,
 *     -log P(t) = sum over cells of (deviance(x, e) + rest(x)) + rest(N) - sum over margins of rest,
 * and no term of that is large where P is not negligible (Loader's form of the binomial law). */
#include <float.h>

#include "../../base/special.h"
#include "fisher.h"

#define NEGLIGIBLE 1e-17 /* a term's share of its sum */
#define WIDE 1e4         /* from this standard deviation on, a tail is an integral */
#define STEEP 0.995      /* but not where each term is less than this share of the last */
#define PANEL 0.1        /* the most that log P changes over one panel of that integral */
#define TIE (64 * DBL_EPSILON)
#define TERM_COST 5 /* nominal nanoseconds */
#define TABLE_COST 1e3

static const int SIGN[4] = {1, -1, -1, 1};

typedef struct {
    int64_t cells[4];
    double expected[4];
    double excess; /* a minus its expected count */
    double margins_rest, deviation;
} family;

/* log x! - (x log x - x), for whole x or x >= 15. */
static double rest(double x)
{
    if (x >= 15)
        return 0.5 * log(2 * CT_PI * x) + ct_stirling_error(x);
    return x > 0 ? ct_log_factorial(x) - x * log(x) + x : 0;
}

/* x log(x / e) - gap, where gap = x - e. Near e, it is a series in v = gap / (x + e). */
static double deviance(double x, double e, double gap)
{
    const double v = gap / (x + e);
    if (fabs(v) > 0.1)
        return x > 0 ? x * log(x / e) - gap : e;
    double sum = gap * v;
    double power = 2 * x * v;
    for (int odd = 3; fabs(power) > NEGLIGIBLE * sum; odd += 2) {
        power *= v * v;
        sum += power / odd;
    }
    return sum;
}

/* a d - b c, without cancellation. */
static double determinant(const int64_t x[4])
{
    uint64_t low[2], high[2];
    high[0] = ct_multiply_wide((uint64_t)x[0], (uint64_t)x[3], &low[0]);
    high[1] = ct_multiply_wide((uint64_t)x[1], (uint64_t)x[2], &low[1]);
    const int larger = high[0] != high[1] ? high[1] > high[0] : low[1] > low[0];
    const uint64_t borrow = low[larger] < low[!larger];
    const double size =
        0x1p64 * (double)(high[larger] - high[!larger] - borrow) + (double)(low[larger] - low[!larger]);
    return larger ? -size : size;
}

static family family_of(int64_t a, int64_t b, int64_t c, int64_t d)
{
    family f = {.cells = {a, b, c, d}};
    const double rows[2] = {(double)(a + b), (double)(c + d)}, cols[2] = {(double)(a + c), (double)(b + d)};
    const double total = (double)(a + b + c + d);
    for (int k = 0; k < 4; k++)
        f.expected[k] = rows[k / 2] * cols[k % 2] / total;
    f.excess = determinant(f.cells) / total;
    f.margins_rest = rest(rows[0]) + rest(rows[1]) + rest(cols[0]) + rest(cols[1]) - rest(total);
    f.deviation = sqrt(f.expected[0] * f.expected[3] / total);
    return f;
}

/* -log P(t + shift). Only a wide family takes a shift. */
static double surprise(const family *f, int64_t t, double shift)
{
    const double gap = f->excess + (double)t + shift;
    double sum = 0;
    for (int k = 0; k < 4; k++) {
        const double x = (double)(f->cells[k] + SIGN[k] * t) + SIGN[k] * shift;
        sum += deviance(x, f->expected[k], SIGN[k] * gap) + rest(x);
    }
    return sum - f->margins_rest;
}

/* P(t + 1) / P(t), which is 0 for the last table. */
static double step_ratio(const family *f, int64_t t)
{
    const int64_t *x = f->cells;
    return (double)(x[1] - t) * (double)(x[2] - t) / ((double)(x[0] + t + 1) * (double)(x[3] + t + 1));
}

/* The tail from t on, over P(t). By Euler and Maclaurin it is the integral from t - 1/2, plus a 24th of the
 * slope there. The next term is below 10^-12 of it. The panels take Gauss's rule of three points. */
static double wide_tail(const family *f, int64_t t, double at_t)
{
    const double node = sqrt(0.15);
    double sum = (1 - exp(at_t - surprise(f, t - 1, 0))) / 24;
    for (double from = -0.5, panel = INFINITY; panel > NEGLIGIBLE * sum;) {
        const double score = fabs(f->excess + (double)t + from) / f->deviation;
        const double width = PANEL * f->deviation / (score + 2);
        panel = 0;
        for (int k = -1; k <= 1; k++)
            panel += (k ? 5 : 8) * exp(at_t - surprise(f, t, from + width * (0.5 + k * node)));
        panel *= width / 18;
        sum += panel;
        from += width;
    }
    return sum;
}

/* The log of P(t) + P(t + 1) + ..., for a t that is not far below the mode. */
static double log_tail(ctables_context *context, const family *f, int64_t t)
{
    if (t > CT_MIN(f->cells[1], f->cells[2]))
        return -INFINITY;
    const double at_t = surprise(f, t, 0);
    if (f->deviation >= WIDE && step_ratio(f, t) > STEEP)
        return log(wide_tail(f, t, at_t)) - at_t;
    double sum = 0;
    for (double term = 1; term > NEGLIGIBLE * sum && ct_spend(context, TERM_COST); t++) {
        sum += term;
        term *= step_ratio(f, t);
    }
    return log(sum) - at_t;
}

/* The first t > 0 that is no more probable than 0, or one past the last table. P is unimodal. */
static int64_t far_side(const family *f)
{
    const double observed = surprise(f, 0, 0);
    const double threshold = observed - TIE * (observed + f->margins_rest);
    int64_t likelier = 0, beyond = CT_MIN(f->cells[1], f->cells[2]) + 1;
    while (beyond - likelier > 1) {
        const int64_t t = likelier + (beyond - likelier) / 2;
        if (f->excess + (double)t > 0 && surprise(f, t, 0) >= threshold)
            beyond = t;
        else
            likelier = t;
    }
    return beyond;
}

double fisher_log_pvalue(ctables_context *context, const int64_t cells[4], int side)
{
    const int fixed = !(cells[0] && cells[3]) && !(cells[1] && cells[2]); /* a line is empty */
    if (!ct_spend(context, TABLE_COST) || fixed)
        return 0;
    const family given = family_of(cells[0], cells[1], cells[2], cells[3]);
    const family mirrored = family_of(cells[1], cells[0], cells[3], cells[2]);
    /* In `outward` a rising t leads away from the mean, and in `inward` it leads there first. */
    const int away = given.excess >= 0 ? 1 : -1;
    const family *outward = away > 0 ? &given : &mirrored, *inward = away > 0 ? &mirrored : &given;
    if (side == -away)
        return log1p(-exp(log_tail(context, outward, 1)));
    const double near = log_tail(context, outward, 0);
    if (side == away)
        return fmin(0, near);
    /* The mode is within 1 of the mean, so no table further out is likelier than the observed one. */
    const int64_t t = far_side(inward);
    if (t == 1)
        return 0;
    const double far = log_tail(context, inward, t);
    return fmin(0, fmax(near, far) + log1p(exp(-fabs(near - far))));
}

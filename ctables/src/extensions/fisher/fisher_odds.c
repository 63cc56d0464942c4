/* The odds ratio of a 2 by 2 table, given its margins.
 *
 * Under an odds ratio r, the table (a + t, b - t, c - t, d + t) has a weight of r^t over its factorials. The
 * estimate makes the mean of t 0, and an end of the interval leaves a given share to t >= 0 or to t <= 0.
 * Each balances sums over the two sides, whose log ratio is nearly linear in log r. Newton's method finds
 * them from Woolf's normal approximation, which is itself within about 1 / variance of the cell. */
#include <math.h>

#include "fisher.h"

#define NEGLIGIBLE 1e-17 /* a term's share of its sum */
#define NORMAL 1e-9      /* up to this variance of log r, Woolf's values stand */
#define SETTLED 1e-7     /* a step, in standard errors, after which the next would be far smaller */
#define MOST_STEPS 50
#define TERM_COST 5 /* nominal nanoseconds */

typedef struct {
    double mass, first, second; /* the sums over t > 0 of its weight times 1, t and t^2, where 0 weighs 1 */
} moments;

static moments beyond(ctables_context *context, double a, double b, double c, double d, double ratio)
{
    moments sums = {0, 0, 0};
    for (double t = 1, weight = 1; weight > NEGLIGIBLE * sums.mass && ct_spend(context, TERM_COST); t++) {
        weight *= ratio * (b + 1 - t) * (c + 1 - t) / ((a + t) * (d + t));
        sums = (moments){sums.mass + weight, sums.first + t * weight, sums.second + t * t * weight};
    }
    return sums;
}

/* With `tail` 0, the estimate. Otherwise the ratio at which t >= 0 has that probability, whose normal score
 * is -`score`. */
static double solve(ctables_context *context, double a, double b, double c, double d, double tail,
                    double score)
{
    if (a == 0 || d == 0 || (tail == 0 && (b == 0 || c == 0)))
        return a > 0 && d > 0 ? INFINITY : tail > 0 || (b > 0 && c > 0) ? 0 : NAN;
    const double error = sqrt(1 / (a + 0.5) + 1 / (b + 0.5) + 1 / (c + 0.5) + 1 / (d + 0.5));
    double ratio = (a + 0.5) * (d + 0.5) / ((b + 0.5) * (c + 0.5)) * exp(-score * error);
    for (int steps = 0; steps < MOST_STEPS && error * error > NORMAL; steps++) {
        const moments up = beyond(context, a, b, c, d, ratio), down = beyond(context, b, a, d, c, 1 / ratio);
        const double step =
            tail == 0 ? log(down.first / up.first) / (up.second / up.first + down.second / down.first)
                      : log(tail / (1 - tail) * down.mass / (1 + up.mass)) /
                            (up.first / (1 + up.mass) + down.first / down.mass);
        ratio *= exp(step);
        if (!(fabs(step) > SETTLED * error))
            break;
    }
    return ratio;
}

void fisher_odds_ratio(ctables_context *context, const int64_t cells[4], int side, double out[3])
{
    const double a = (double)cells[0], b = (double)cells[1], c = (double)cells[2], d = (double)cells[3];
    const double tail = side ? 0.05 : 0.025, score = side ? 1.6448536269514722 : 1.959963984540054;
    out[0] = solve(context, a, b, c, d, 0, 0);
    out[1] = side < 0 ? 0 : solve(context, a, b, c, d, tail, score);
    out[2] = side > 0 ? INFINITY : 1 / solve(context, b, a, d, c, tail, score);
}

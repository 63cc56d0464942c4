/* The odds of the sequential proposal: one pass against the order of its steps, as for a row of a binary
 * table. A vertex with s left has the potential g(s), which is kept as the ratios r(s) = g(s) / g(s - 1). */
#include <math.h>

#include "symmetric.h"

#define UNIT_EFFORT                                                                                          \
    1000               /* nominal nanoseconds of rounds for each unit of the total; few graphs need them     \
                        */
#define ENOUGH 1e-3    /* standard deviations by which an expected degree may be off */
#define MOST_ODDS 1e13 /* and their inverse is the least, so that every graph can be drawn */
#define SIGMAS 7       /* above what the largest vertex is expected to have left, up to which g is followed */
#define LANES 4

/* The distinct degrees, in the model of independent edges with the odds b b'. */
typedef struct {
    size_t count;
    double *degree, *vertices, *tilt;
    double *variance, *skew; /* of a degree; skew is the third cumulant over the second */
} kinds;

/* A Newton step for one tilt. Returns how far off its degree was. */
CT_KERNEL(double, balance, (const kinds *all, size_t k), (all, k))
{
    double b = all->tilt[k], own = b * b / (1 + b * b), own_variance = own * (1 - own);
    double sums[3][LANES] = {{-own}, {1e-9 - own_variance}, {-own_variance * (1 - 2 * own)}};
    for (size_t e = 0; e < all->count; e += LANES)
        CT_LANES(l, LANES) {
            double absent = 1 / (1 + b * all->tilt[e + l]), mean = all->vertices[e + l] * (1 - absent);
            sums[0][l] += mean;
            sums[1][l] += mean * absent;
            sums[2][l] += mean * absent * (2 * absent - 1);
        }
    for (int r = 0; r < 3; r++)
        sums[r][0] += sums[r][1] + sums[r][2] + sums[r][3];
    double lack = all->degree[k] - sums[0][0], variance = sums[1][0];
    double move = lack / (variance + (all->vertices[k] - 1) * own_variance);
    all->tilt[k] = CT_MAX(1 / MOST_ODDS, CT_MIN(b * exp(CT_MAX(-1, CT_MIN(move, 1))), MOST_ODDS));
    all->variance[k] = variance;
    all->skew[k] = CT_MAX(-1, CT_MIN(sums[2][0] / variance, 1));
    return fabs(lack) / sqrt(variance + 1);
}

static kinds fit_tilts(ctables_context *context, ct_arena *arena, const ct_problem *problem)
{
    size_t most = (size_t)problem->rows[problem->n - 1] + LANES;
    double *room = CT_NEW(context, arena, double, 5 * most), off = INFINITY;
    if (!room)
        return (kinds){0};
    kinds all = {0, room, room + most, room + 2 * most, room + 3 * most, room + 4 * most};
    for (size_t v = 0; v < problem->n; v++) {
        all.count += v == 0 || problem->rows[v] != problem->rows[v - 1];
        all.degree[all.count - 1] = (double)problem->rows[v];
        all.tilt[all.count - 1] = (double)problem->rows[v] / sqrt((double)problem->total);
        all.vertices[all.count - 1]++;
    }
    double cost = (double)all.count * (40 + (double)all.count);
    double most_work = context->work + UNIT_EFFORT * ((double)problem->total + 1000);
    while (off > ENOUGH && context->work < most_work && ct_spend(context, cost)) {
        off = 0;
        for (size_t k = 0; k < all.count; k++)
            off = fmax(off, balance(&all, k));
    }
    return all;
}

/* Makes a vertex available: h(s) = g(s) + b g(s - 1), times the factor u(s) for the chance of its degree. */
CT_KERNEL(void, extend,
          (const kinds *all, size_t k, size_t top, double *restrict ratio, double *restrict absent),
          (all, k, top, ratio, absent))
{
    double b = all->tilt[k], skew = all->skew[k], scale = 0.5 / CT_MAX(all->variance[k], 0.5);
    absent[0] = 1;
    for (size_t s = 1; s <= top; s++)
        absent[s] = ratio[s] / (ratio[s] + b);
    for (size_t s = 1; s <= top; s++) {
        double change = scale * (absent[s] - absent[s - 1]) * (absent[s] + absent[s - 1] - 1 - skew);
        ratio[s] = (ratio[s] + b) * absent[s - 1] * (1 + change * (1 + change / 2));
    }
}

void ct_fit_sequential(ctables_context *context, const ct_problem *problem, double *odds)
{
    ct_arena arena = {0};
    size_t n = problem->n, most = (size_t)problem->rows[n - 2] + 2;
    double *ratio = CT_NEW(context, &arena, double, 2 * most), reach = 0;
    kinds all = fit_tilts(context, &arena, problem);
    size_t second =
        all.count - 1 - (problem->rows[n - 1] != problem->rows[n - 2]); /* the largest is never picked */
    for (size_t t = 1, k = 0; t < n && context->status == CTABLES_OK; t++) {
        size_t degree = (size_t)problem->rows[t - 1];
        double largest = all.tilt[second] * all.tilt[k];
        reach += largest / (1 + largest);
        size_t top = CT_MIN(most - 1, degree + SIGMAS + (size_t)(reach + SIGMAS * sqrt(reach)));
        extend(&all, k, top, ratio, ratio + most);
        k += problem->rows[t] != problem->rows[t - 1];
        /* A vertex is not its own partner, which is about as if it had its chance of a loop more to place. */
        for (size_t s = 1; s <= degree; s++) {
            double loop = s < t ? 1 / (1 + ratio[s] * ratio[s]) : 1;
            double inverse = ((1 - loop) * ratio[s] + loop * ratio[s + 1]) / all.tilt[k];
            *odds++ = 1 / CT_MAX(1 / MOST_ODDS, CT_MIN(inverse, MOST_ODDS));
        }
        ct_spend(context, 30 + (double)top + 4 * (double)degree);
    }
    ct_arena_free(&arena);
}

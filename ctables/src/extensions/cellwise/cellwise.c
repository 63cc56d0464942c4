#include "cellwise.h"

#include <math.h>

#define DRAW_COST 20.0     /* nominal nanoseconds */
#define LEAST_LOG (-745.0) /* whose exponential is not 0 */
#define FLAT_DROP (-1e-17) /* a piece that falls by less is drawn as uniform */

enum { GAVE_UP = -1, REJECTED, ACCEPTED };

void ct_fill_guide(const ct_piece *pieces, const int64_t *starts, size_t densities, int64_t *guide)
{
    for (size_t d = 0; d < densities; d++) {
        int64_t count = starts[d + 1] - starts[d], at = starts[d];
        for (int64_t k = 0; k < count; k++) {
            while (pieces[at].cumulative * (double)count < (double)k)
                at++;
            guide[starts[d] + k] = at;
        }
    }
}

CT_INLINE double draw(const ct_plan *plan, ct_random *random, int64_t density, double *log_density)
{
    int64_t first = plan->starts[density], count = plan->starts[density + 1] - first;
    double u = ct_uniform(random), depth = 0;
    const ct_piece *piece = plan->pieces + plan->guide[first + (int64_t)(u * (double)count)];
    while (piece->cumulative <= u)
        piece++;
    double span = piece->high - piece->low, rate = fabs(piece->slope);
    if (span > 0) {
        u = ct_uniform(random);
        depth = piece->drop < FLAT_DROP ? -log1p(u * piece->drop) / rate : u * (span + plan->discrete);
        depth = CT_MIN(plan->discrete ? floor(depth) : depth, span);
    }
    *log_density = piece->top - rate * depth;
    return piece->slope > 0 ? CT_MAX(piece->high - depth, piece->low)
                            : CT_MIN(piece->low + depth, piece->high);
}

static double log_density_at(const ct_plan *plan, int64_t density, double x)
{
    const ct_piece *piece = plan->pieces + plan->starts[density];
    for (int64_t count = plan->starts[density + 1] - plan->starts[density]; count > 1; count -= count / 2)
        piece += piece[count / 2].low <= x ? count / 2 : 0;
    if (x < piece->low || x > piece->high)
        return -INFINITY;
    return piece->top + piece->slope * (x - (piece->slope > 0 ? piece->high : piece->low));
}

CT_INLINE int keep(ct_random *random, double log_chance)
{
    return log_chance > LEAST_LOG && ct_uniform(random) < exp(log_chance);
}

/* Algorithm 7. Each stage draws some cells, and keeps them by the density of the sum of all later ones. */
static int draw_halves(const ct_plan *plan, ctables_context *context, const ct_step *steps, size_t length,
                       double total, double *values, double *logs)
{
    for (size_t from = 0, to = 1; from + 1 < length; from = to++) {
        while (steps[to].rest < 0)
            to++;
        for (uint64_t tries = 0;; tries++) {
            double left = total;
            if (tries == plan->max_tries || !ct_spend(context, DRAW_COST * (double)(to - from + 1)))
                return 0;
            for (size_t k = from; k < to; k++) {
                values[k] = draw(plan, &context->random, steps[k].density, logs + k);
                left -= values[k];
            }
            logs[to] = log_density_at(plan, steps[to].rest, left);
            if (keep(&context->random, logs[to] - steps[to].ceiling)) {
                values[to] = left;
                total = left;
                break;
            }
        }
    }
    return 1;
}

/* Some cell must reach its threshold. Guesses which is the first to do so, and gives it the remainder. */
static int draw_any_pivot(const ct_plan *plan, ctables_context *context, const ct_step *steps, size_t length,
                          double total, double *values, double *logs)
{
    double cost = DRAW_COST * (double)length;
    for (uint64_t tries = 0; tries < plan->max_tries && ct_spend(context, cost); tries++) {
        double u = ct_uniform(&context->random), left = total;
        size_t pivot = 0, k = 0;
        while (steps[pivot].share <= u)
            pivot++;
        for (; k < length; k++)
            if (k != pivot) {
                values[k] = draw(plan, &context->random, steps[k].density, logs + k);
                left -= values[k];
                if (k < pivot && steps[k].lean * (values[k] - steps[k].threshold) >= 0)
                    break;
            }
        if (k < length || steps[pivot].lean * (left - steps[pivot].threshold) < 0)
            continue;
        values[pivot] = left;
        logs[pivot] = log_density_at(plan, steps[pivot].density, left);
        if (keep(&context->random, logs[pivot] - steps[pivot].ceiling))
            return 1;
    }
    return 0;
}

static int attempt(const ct_plan *plan, ctables_context *context, double *left, double *values, double *logs)
{
    const ct_step *step = plan->steps;
    memcpy(left, plan->totals, plan->line_count * sizeof *left);
    for (const ct_group *group = plan->groups; group < plan->groups + plan->group_count; group++) {
        size_t length = (size_t)group->length;
        if (!ct_spend(context, DRAW_COST * (double)length))
            return GAVE_UP;
        double total = left[step->col];
        if (group->kind == CT_HALVES && !draw_halves(plan, context, step, length, total, values, logs))
            return GAVE_UP;
        if (group->kind == CT_ANY_PIVOT && !draw_any_pivot(plan, context, step, length, total, values, logs))
            return GAVE_UP;
        for (const ct_step *end = step + length; step < end; step++, values++, logs++) {
            if (group->kind == CT_FREE) {
                *values = draw(plan, &context->random, step->density, logs);
            } else if (group->kind == CT_FORCED) {
                *values = left[step->line];
                *logs = log_density_at(plan, step->density, *values);
                if (!keep(&context->random, *logs + step->lean * (*values - step->anchor) - step->ceiling))
                    return REJECTED;
            }
            left[step->row] -= *values;
            left[step->col] -= *values;
            if (group->kind != CT_FORCED && left[step->row] < 0)
                return REJECTED;
        }
    }
    return ACCEPTED;
}

int ct_run_plan(const ct_plan *plan, ctables_context *context, double *left, double *values,
                double *log_densities)
{
    int outcome = REJECTED;
    for (uint64_t k = 0; k < plan->max_attempts && outcome == REJECTED; k++) {
        outcome = attempt(plan, context, left, values, log_densities);
        context->attempts++;
    }
    return outcome == ACCEPTED;
}

/* Random pairings with no loop. Each vertex in turn pairs some of its units with those that earlier vertices
 * left open, and leaves the rest open. The ways to finish depend only on how many are open. */
#include "../base/special.h"
#include "../base/vector_math.h"
#include "symmetric.h"

#define NEVER (-1e200) /* the log of 0 */
#define TERM_COST 3.0  /* nominal nanoseconds */
#define UNIT_COST 15.0

typedef struct {
    ct_method base;
    ct_problem problem;
    double *log_factorial;
    int64_t *most;     /* per vertex and one more: the most units that can be open before it */
    double **log_ways; /* likewise: by half the open units, whose parity is fixed */
} loopless;

/* Gives each number k of pairs that vertex v can close, from the `least`, its share of the ways, over that of
 * the largest. Returns the log of that one, and their sum in *sum. */
CT_KERNEL(double, share_ways,
          (const loopless *self, size_t v, int64_t open, double *restrict share, double *sum),
          (self, v, open, share, sum))
{
    const double *f = self->log_factorial, *later = self->log_ways[v + 1];
    int64_t d = self->problem.rows[v], least = CT_MAX(0, (open + d - self->most[v + 1]) / 2);
    int64_t most = CT_MIN(d, open), half = (open + d) / 2;
    double top = NEVER;
    memset(share, 0, (size_t)CT_MIN(least, most + 1) * sizeof *share);
    for (int64_t k = least; k <= most; k++)
        share[k] = later[half - k] - f[k] - f[d - k] - f[open - k];
    for (int64_t k = least; k <= most; k++)
        top = CT_MAX(top, share[k]);
    for (int64_t k = least; k <= most; k++)
        share[k] = share[k] > top - 600 ? ct_exp(share[k] - top) : 0;
    double all = 0;
    for (int64_t k = least; k <= most; k++)
        all += share[k];
    *sum = all;
    return top + f[open];
}

static int draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                uint64_t limit)
{
    const loopless *self = (const loopless *)method;
    const ct_problem *problem = &self->problem;
    double *share = scratch, sum;
    uint32_t *owners = (uint32_t *)(share + problem->rows[problem->n - 1] + 1);
    if (!limit || !ct_spend(context, method->attempt_cost))
        return 0;
    context->attempts++;
    for (size_t v = 0, open = 0; v < problem->n; v++) {
        size_t degree = (size_t)problem->rows[v], closed = 0;
        share_ways(self, v, (int64_t)open, share, &sum);
        sum *= ct_uniform(&context->random);
        for (size_t k = 0; k <= CT_MIN(degree, open) && sum >= 0; sum -= share[k++])
            closed = share[k] > 0 ? k : closed;
        for (size_t k = 0; k < closed; k++) {
            uint32_t *owner = owners + ct_below(&context->random, open);
            ct_put_both(view, v, *owner, 1);
            *owner = owners[--open];
        }
        for (size_t k = closed; k < degree; k++)
            owners[open++] = (uint32_t)v;
    }
    return 1;
}

ct_forecast ct_loopless_forecast(const ct_problem *problem)
{
    ct_forecast forecast = {.attempt = UNIT_COST * (double)problem->total};
    for (int64_t v = 0, before = 0; v < (int64_t)problem->n; before += problem->rows[v++]) {
        double states = 1 + (double)(CT_MIN(before, problem->total - before) / 2);
        forecast.set_up += states * TERM_COST * (10 + (double)problem->rows[v]);
        forecast.memory += states * sizeof(double);
    }
    forecast.memory += 16 * (double)problem->total;
    return forecast;
}

ct_method *ct_loopless_new(ctables_context *context, const ct_problem *problem)
{
    size_t n = problem->n, total = (size_t)problem->total, widest = (size_t)problem->rows[n - 1] + 1;
    loopless *self = ct_method_new(context, sizeof *self, "hypergeometric", draw);
    if (!self)
        return NULL;
    ct_arena *arena = &self->base.arena;
    ct_forecast forecast = ct_loopless_forecast(problem);
    self->problem = *problem;
    self->log_factorial = CT_NEW(context, arena, double, total + 1);
    self->most = CT_NEW(context, arena, int64_t, n + 1);
    self->log_ways = CT_NEW(context, arena, double *, n + 1);
    double *share = CT_NEW(context, arena, double, widest), sum;
    for (size_t k = 0; k <= total && ct_spend(context, 20); k++)
        self->log_factorial[k] = ct_log_factorial((double)k);
    for (int64_t v = (int64_t)n, after = 0; v >= 0 && context->status == CTABLES_OK; v--) {
        after += v < (int64_t)n ? problem->rows[v] : 0;
        self->most[v] = CT_MIN(after, problem->total - after);
        self->log_ways[v] = CT_NEW(context, arena, double, self->most[v] / 2 + 1);
        for (int64_t open = self->most[v];
             after && open >= 0 && ct_spend(context, TERM_COST * (10 + (double)problem->rows[v]));
             open -= 2) {
            double top = share_ways(self, (size_t)v, open, share, &sum);
            self->log_ways[v][open / 2] = sum > 0 ? top + log(sum) : NEVER;
        }
    }
    if (context->status == CTABLES_OK)
        self->base.log_bound = **self->log_ways;
    self->base.is_priced = 1;
    self->base.max_entries = total;
    self->base.memory = forecast.memory;
    self->base.attempt_cost = forecast.attempt;
    self->base.scratch_size = widest * sizeof(double) + total * sizeof(uint32_t);
    return ct_method_finish(context, &self->base);
}

/* Chooses the grid's step, and how many lines are peeled before it. A loss is the log of a factor on the
 * attempts. */
#include <math.h>

#include "coarsen.h"

#define MOST_TREE_LINES 1500 /* growing the tree takes their square */
#define LEAST_MEAN_CELL 20   /* below this, no grid can pay */
#define MOST_PEELING_LOSS 20
#define PEELINGS_TRIED 40    /* numbers of peeled lines, at most */
#define REFERENCE_LOSS 2     /* to rounding, at the step from whose forecast the others are scaled */
#define MOST_WIDENING 0x1p60 /* in units, so that the widened sums fit */
#define PLANNING_COST 20.0   /* nominal nanoseconds for each cell, to lay out one grid */

/* The loss to rounding, for each unit of the step. A forced cell must be given room for the rounding of the
 * cells that cross its cut, and of its two sums. Half of that room is wasted at each of its bounds. */
static double loss_per_step(const ct_layout *layout)
{
    double loss = 0;
    for (size_t k = 1; k < layout->m + layout->n; k++) {
        size_t line = layout->order[k], parent = layout->parent[line];
        double wasted = ct_crossing_upper(layout->problem, line, parent) == CTABLES_NO_BOUND ? 0.5 : 1;
        double rounded = (double)(layout->inflow[line] + layout->outflow[line] + 2);
        loss += wasted * rounded / ct_layout_mean(layout, line, parent);
    }
    return loss;
}

/* The loss from the line that was peeled last. It is drawn as if the lines that it crosses had no tilt and
 * its cells no caps, and the grid is widened by its sum. */
static double peeling_loss(const ct_layout *layout)
{
    const ct_problem *problem = layout->problem;
    const ct_peeling *peeling = &layout->peeling;
    size_t line = peeling->order[peeling->count - 1];
    double loss = 0, widening = layout->tilt[problem->m - 1] + layout->tilt[problem->m + problem->n - 1];
    double mean = (double)peeling->lines[line].most / (double)peeling->lines[line].open;
    if (peeling->lines[line].open <= 1)
        return 0;
    for (size_t b = ct_across_first(problem, line); b < ct_across_end(problem, line); b++) {
        int64_t cap = ct_crossing_upper(problem, line, b);
        if (peeling->lines[b].turn != CT_NOT_PEELED || cap == 0)
            continue;
        loss += log1p((layout->tilt[b] + widening) / layout->tilt[line]);
        if (cap != CTABLES_NO_BOUND)
            loss -= log(-expm1(-((double)cap + 1) / mean));
    }
    return loss;
}

/* The forecast for the margins divided by `step`. Its set-up and memory scale as 1 / step. */
static ct_forecast scaled_forecast(ctables_context *context, const ct_problem *problem,
                                   const ct_budget *budget, int64_t step)
{
    size_t m = problem->m, n = problem->n;
    ct_arena arena = {0};
    ct_forecast forecast = {0, 0, 0};
    int64_t *sums = CT_NEW(context, &arena, int64_t, m + n);
    int64_t *upper = ct_is_bounded(problem) ? CT_NEW(context, &arena, int64_t, m * n) : NULL;
    if (context->status == CTABLES_OK) {
        for (size_t a = 0; a < m + n; a++)
            sums[a] = ct_line_sum(problem, a) / step + 1;
        for (size_t k = 0; upper && k < m * n; k++) {
            int64_t cap = ct_upper(problem, 0, k / n, k % n);
            upper[k] = cap == CTABLES_NO_BOUND ? cap : cap / step;
        }
        ct_problem scaled = {
            .m = m, .n = n, .rows = sums, .cols = sums + m, .total = problem->total / step, .upper = upper};
        forecast = ct_envelope_forecast(context, &scaled, m < n, budget);
    }
    ct_arena_free(&arena);
    return forecast;
}

typedef struct {
    ct_grid grid;
    double cost;
} choice;

/* Tries a range of steps for the lines that are on the grid now. */
static void consider_steps(ctables_context *context, const ct_layout *layout, const ct_budget *budget,
                           double peeled_loss, double unit_loss, choice *best)
{
    static const double rounding_losses[] = {0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 14};
    const ct_problem *problem = layout->problem;
    double cells = (double)(problem->m * problem->n);
    double widest = MOST_WIDENING / (cells + (double)(problem->m + problem->n));
    double reference = floor(CT_MAX(1, CT_MIN(REFERENCE_LOSS / unit_loss, widest)));
    ct_forecast scaled = scaled_forecast(context, problem, budget, (int64_t)reference);
    for (size_t k = 0; k < sizeof rounding_losses / sizeof *rounding_losses; k++) {
        double step = floor(CT_MIN(rounding_losses[k] / unit_loss, widest));
        if (step < 2)
            continue;
        double scale = reference / step, loss = peeled_loss + step * unit_loss;
        ct_forecast forecast = {scaled.set_up * scale, scaled.attempt, scaled.memory * scale};
        if (ct_is_bounded(problem)) /* caps make an attempt's cost depend on the step too */
            forecast = scaled_forecast(context, problem, budget, (int64_t)step);
        forecast.attempt += CT_REFINING_COST * cells;
        double cost = ct_plan_cost(&forecast, loss, budget);
        if (cost < best->cost)
            *best = (choice){
                {.step = (int64_t)step, .peeled = layout->peeling.count, .loss = loss, .forecast = forecast},
                cost};
    }
}

/* Peels line after line, for as long as that can pay. */
static void consider_peelings(ctables_context *context, ct_layout *layout, const ct_budget *budget,
                              ct_doubts doubts, choice *best)
{
    size_t lines = layout->problem->m + layout->problem->n, stride = 1 + lines / PEELINGS_TRIED;
    double cells = (double)(layout->problem->m * layout->problem->n), loss = 0;
    ct_forecast least = {.attempt = CT_REFINING_COST * cells};
    while (loss < MOST_PEELING_LOSS && ct_plan_cost(&least, loss, budget) < best->cost &&
           ct_spend(context, PLANNING_COST * cells)) {
        ct_layout_span(layout);
        consider_steps(context, layout, budget, loss, doubts.rounding * loss_per_step(layout), best);
        size_t added = 0;
        for (; added < stride && ct_peel_another(context, &layout->peeling, CT_FEWEST_ON_GRID); added++)
            loss += doubts.peeling * peeling_loss(layout);
        if (added == 0)
            return;
    }
}

ct_grid ct_choose_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                       ct_doubts doubts)
{
    choice best = {{.step = 1}, INFINITY};
    ct_arena arena = {0};
    ct_layout layout;
    if (problem->m + problem->n <= MOST_TREE_LINES &&
        (double)problem->total >= LEAST_MEAN_CELL * (double)(problem->m * problem->n) &&
        ct_layout_init(context, &arena, problem, &layout))
        consider_peelings(context, &layout, budget, doubts, &best);
    ct_arena_free(&arena);
    return best.grid;
}

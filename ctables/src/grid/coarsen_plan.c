/* Chooses the grid's step, the lines that stay off it, and the cells that the margins force. */
#include <math.h>

#include "coarsen.h"

#define SOFT_MEMORY 2e8      /* bytes; past this, tables fall out of every cache and take long to fill */
#define SOFT_SET_UP 1e9      /* nominal nanoseconds; past this, the wait for the first table counts extra */
#define MOST_TREE_LINES 1500 /* growing the tree takes their square */

static double cell_mean(const ct_layout *layout, size_t a, size_t b)
{
    double mean = 1 / (layout->tilt[a] + layout->tilt[b]);
    return CT_MIN(mean, (double)ct_crossing_upper(layout->problem, a, b) / 2);
}

int ct_layout_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_layout *layout)
{
    size_t m = problem->m, lines = m + problem->n;
    *layout = (ct_layout){.problem = problem};
    layout->tilt = CT_NEW(context, arena, double, 3 * lines);
    layout->peel = CT_NEW(context, arena, size_t, 5 * lines);
    if (context->status)
        return 0;
    layout->inflow = layout->tilt + lines;
    layout->outflow = layout->inflow + lines;
    layout->order = layout->peel + lines;
    layout->parent = layout->order + lines;
    layout->depth = layout->parent + lines;
    for (size_t a = 0; a < lines; a++)
        layout->tilt[a] = (double)(a < m ? problem->n : m) / (2 * (double)ct_line_sum(problem, a));
    for (int round = 0; round < 12; round++)
        for (size_t a = 0; a < lines && ct_spend(context, 3 * (double)(a < m ? problem->n : m)); a++) {
            double sum = 0;
            for (size_t b = a < m ? m : 0; b < (a < m ? lines : m); b++)
                sum += cell_mean(layout, a, b);
            layout->tilt[a] *= sum / (double)ct_line_sum(problem, a);
        }
    for (size_t i = 0, j = m; !ct_is_bounded(problem) && i + 2 < m + (j + 2 < lines) * lines;) {
        int row = i + 2 < m && (j + 2 >= lines || layout->tilt[i] >= layout->tilt[j]);
        layout->peel[layout->most_peeled++] = row ? i++ : j++;
    }
    return context->status == CTABLES_OK;
}

static int on_grid(const ct_layout *layout, size_t line)
{
    const ct_problem *problem = layout->problem;
    return line < problem->m ? line + layout->m >= problem->m : line + layout->n >= problem->m + problem->n;
}

/* Prim's algorithm, for the cells with the most room. It favours the largest row and column, since a shallow
 * tree has few free cells crossing each edge. */
static void grow_tree(ct_layout *layout)
{
    size_t m = layout->problem->m, lines = m + layout->problem->n, line = m - 1;
    double *best = layout->inflow;
    for (size_t a = 0; a < lines; a++)
        best[a] = on_grid(layout, a) ? -1 : INFINITY;
    layout->parent[line] = line;
    for (size_t size = 0; size < layout->m + layout->n; size++) {
        layout->order[size] = line;
        layout->depth[line] = size ? layout->depth[layout->parent[line]] + 1 : 0;
        best[line] = INFINITY;
        for (size_t b = line < m ? m : 0; b < (line < m ? lines : m); b++) {
            double score = cell_mean(layout, line, b) * (line == m - 1 || line == lines - 1 ? 4 : 1);
            score *= b == lines - 1 ? 4 : 1;
            if (score > best[b]) {
                best[b] = score;
                layout->parent[b] = line;
            }
        }
        for (size_t b = 0; b < lines; b++)
            if (best[b] < INFINITY && (best[line] == INFINITY || best[b] >= best[line]))
                line = b;
    }
}

void ct_layout_span(ct_layout *layout, size_t peeled)
{
    const ct_problem *problem = layout->problem;
    size_t m = problem->m, lines = m + problem->n;
    layout->m = m;
    layout->n = problem->n;
    for (size_t k = 0; k < peeled; k++)
        --*(layout->peel[k] < m ? &layout->m : &layout->n);
    grow_tree(layout);
    memset(layout->inflow, 0, 2 * lines * sizeof(double));
    for (size_t i = m - layout->m; i < m; i++)
        for (size_t j = lines - layout->n; j < lines; j++) {
            if (layout->parent[i] == j || layout->parent[j] == i || ct_crossing_upper(problem, i, j) == 0)
                continue;
            for (size_t a = i, b = j; a != b;)
                if (layout->depth[a] > layout->depth[b]) {
                    layout->outflow[a]++;
                    a = layout->parent[a];
                } else {
                    layout->inflow[b]++;
                    b = layout->parent[b];
                }
        }
}

/* A forced cell must be given room for the rounding of the cells that cross it, and that room is wasted. */
static double loss_per_step(const ct_layout *layout)
{
    double loss = 0;
    for (size_t k = 1; k < layout->m + layout->n; k++) {
        size_t line = layout->order[k], parent = layout->parent[line];
        double sides = ct_crossing_upper(layout->problem, line, parent) == CTABLES_NO_BOUND ? 0.5 : 1;
        loss += sides * (layout->inflow[line] + layout->outflow[line] + 2) / cell_mean(layout, line, parent);
    }
    return loss;
}

/* A line off the grid is drawn as if the lines that it crosses had no tilt. */
static double peeling_loss(const ct_layout *layout, size_t k)
{
    size_t m = layout->problem->m, lines = m + layout->problem->n, line = layout->peel[k];
    double loss = 0, wasted = layout->tilt[m - 1] + layout->tilt[lines - 1];
    for (size_t b = line < m ? m : 0; b < (line < m ? lines : m); b++)
        if (layout->tilt[b] <= layout->tilt[line])
            loss += log1p((layout->tilt[b] + wasted) / layout->tilt[line]);
    return loss;
}

static double total_cost(const ct_forecast *forecast, double loss, const ct_budget *budget)
{
    double size = CT_MAX(forecast->memory / SOFT_MEMORY, forecast->set_up / SOFT_SET_UP);
    if (forecast->memory > budget->max_memory)
        return INFINITY;
    return (forecast->set_up + 3 * budget->draws * forecast->attempt * exp(loss)) * (1 + size * size);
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

double ct_low_moments(const ct_layout *layout, size_t a, size_t b, double step, double *low, double *high)
{
    double decay = step * (layout->tilt[a] + layout->tilt[b]), mean = 1 / expm1(decay), grain = 1 - 1 / step;
    *high = mean * (1 + mean);
    *low = decay < 0.1 ? 1. / 12 : 1 / (decay * decay) - *high;
    return grain * (decay < 0.1 ? 0.5 - decay / 12 : 1 / decay - mean);
}

/* Each line loses by the share of its variance that lies in the low parts. */
static double low_first_loss(ctables_context *context, const ct_layout *layout, double step)
{
    const ct_problem *problem = layout->problem;
    size_t m = problem->m, lines = m + problem->n;
    double loss = 0;
    for (size_t a = 0; a < lines && ct_spend(context, 20 * (double)(a < m ? problem->n : m)); a++) {
        double lows = 0, highs = 0, low, high;
        for (size_t b = a < m ? m : 0; b < (a < m ? lines : m); b++) {
            int64_t upper = ct_crossing_upper(problem, a, b);
            if (upper != 0 && upper != CTABLES_NO_BOUND)
                return INFINITY;
            ct_low_moments(layout, a, b, step, &low, &high);
            lows += upper ? low : 0;
            highs += upper ? high : 0;
        }
        loss += highs < 2 ? INFINITY : 0.5 * log1p(lows / highs);
    }
    return loss;
}

static void consider_low_first(ctables_context *context, const ct_layout *layout, const ct_budget *budget,
                               double best, ct_grid *grid)
{
    const ct_problem *problem = layout->problem;
    double cells = (double)(problem->m * problem->n), steepest = 0;
    double unrefined = CT_MAX(0, 0.75 * log((double)CT_MIN(problem->m, problem->n)) - 1);
    for (size_t a = 0; a < problem->m + problem->n; a++)
        steepest = CT_MAX(steepest, layout->tilt[a]);
    double step = floor(CT_MIN(4 / steepest, (double)problem->total / cells));
    for (int halvings = 0; halvings < 12 && step >= 2 && !context->status;
         halvings++, step = floor(step / 2)) {
        double loss = low_first_loss(context, layout, step);
        ct_forecast forecast = scaled_forecast(context, problem, budget, (int64_t)step);
        forecast.attempt += 10 * cells;
        double cost = total_cost(&forecast, unrefined + loss, budget);
        if (cost < best) {
            best = cost;
            *grid = (ct_grid){(int64_t)step, 0, 1, unrefined + loss, forecast};
        }
        if (loss < 0.1)
            break;
    }
}

ct_grid ct_choose_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                       ct_forecast direct)
{
    static const double losses[] = {0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 14};
    double cells = (double)(problem->m * problem->n), best = total_cost(&direct, 0, budget), peel = 0;
    ct_grid grid = {1, 0, 0, 0, direct};
    ct_arena arena = {0};
    ct_layout layout;
    if ((double)problem->total < 20 * cells || !ct_layout_init(context, &arena, problem, &layout)) {
        ct_arena_free(&arena);
        return grid;
    }
    for (size_t k = 0, due = 0; problem->m + problem->n <= MOST_TREE_LINES && k <= layout.most_peeled &&
                                peel < 20 && ct_spend(context, 20 * cells);
         k++) {
        peel += k ? peeling_loss(&layout, k - 1) : 0;
        if (k < due && k < layout.most_peeled)
            continue;
        due = k + 1 + layout.most_peeled / 40;
        ct_layout_span(&layout, k);
        double unit = loss_per_step(&layout), widest = 0x1p60 / (cells + (double)(problem->m + problem->n));
        double reference = floor(CT_MAX(1, CT_MIN(2 / unit, widest)));
        ct_forecast scaled = scaled_forecast(context, problem, budget, (int64_t)reference);
        for (size_t q = 0; q < sizeof losses / sizeof *losses; q++) {
            double step = floor(CT_MIN(losses[q] / unit, widest)), scale = reference / step;
            ct_forecast forecast = {scaled.set_up * scale, scaled.attempt, scaled.memory * scale};
            if (ct_is_bounded(problem) && step >= 2) /* caps make an attempt's cost depend on the step too */
                forecast = scaled_forecast(context, problem, budget, (int64_t)step);
            forecast.attempt += 4 * cells;
            double cost = step < 2 ? INFINITY : total_cost(&forecast, peel + step * unit, budget);
            if (cost < best) {
                best = cost;
                grid = (ct_grid){(int64_t)step, k, 0, peel + step * unit, forecast};
            }
        }
    }
    consider_low_first(context, &layout, budget, best, &grid);
    ct_arena_free(&arena);
    return grid;
}

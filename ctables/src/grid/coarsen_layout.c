/* Lays out a coarse grid: the rough size of each cell, and the tree of cells that the margins force. */
#include <math.h>

#include "coarsen.h"

#define TILT_ROUNDS 12
#define MEAN_COST 3.0 /* nominal nanoseconds, for one cell */
#define HUB_FAVOUR 4  /* a factor on the score of a cell in the largest row, and in the largest column */

double ct_layout_mean(const ct_layout *layout, size_t a, size_t b)
{
    double mean = 1 / (layout->tilt[a] + layout->tilt[b]);
    return CT_MIN(mean, (double)ct_crossing_upper(layout->problem, a, b) / 2);
}

/* Scales each line's tilt in turn, towards means that add up to its sum. */
static void fit_tilts(ctables_context *context, ct_layout *layout)
{
    const ct_problem *problem = layout->problem;
    size_t lines = problem->m + problem->n;
    for (size_t a = 0; a < lines; a++) {
        double cells = (double)(ct_across_end(problem, a) - ct_across_first(problem, a));
        layout->tilt[a] = cells / (2 * (double)ct_line_sum(problem, a));
    }
    for (int round = 0; round < TILT_ROUNDS; round++)
        for (size_t a = 0; a < lines; a++) {
            size_t first = ct_across_first(problem, a), end = ct_across_end(problem, a);
            double sum = 0;
            if (!ct_spend(context, MEAN_COST * (double)(end - first)))
                return;
            for (size_t b = first; b < end; b++)
                sum += ct_layout_mean(layout, a, b);
            layout->tilt[a] *= sum / (double)ct_line_sum(problem, a);
        }
}

int ct_layout_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_layout *layout)
{
    size_t lines = problem->m + problem->n;
    *layout = (ct_layout){.problem = problem};
    layout->tilt = CT_NEW(context, arena, double, lines);
    layout->rows = CT_NEW(context, arena, size_t, problem->m);
    layout->cols = CT_NEW(context, arena, size_t, problem->n);
    layout->order = CT_NEW(context, arena, size_t, lines);
    layout->parent = CT_NEW(context, arena, size_t, lines);
    layout->depth = CT_NEW(context, arena, size_t, lines);
    layout->inflow = CT_NEW(context, arena, size_t, lines);
    layout->outflow = CT_NEW(context, arena, size_t, lines);
    layout->best_score = CT_NEW(context, arena, double, lines);
    if (ct_peeling_init(context, arena, problem, &layout->peeling))
        fit_tilts(context, layout);
    return context->status == CTABLES_OK;
}

/* Lists the lines first .. end - 1 that are not peeled, and returns how many they are. */
static size_t list_kept(const ct_peeling *peeling, size_t first, size_t end, size_t *kept)
{
    size_t count = 0;
    for (size_t a = first; a < end; a++)
        if (peeling->lines[a].turn == CT_NOT_PEELED) {
            kept[count] = a;
            count++;
        }
    return count;
}

static double favour(const ct_layout *layout, size_t line)
{
    return line == layout->rows[layout->m - 1] || line == layout->cols[layout->n - 1] ? HUB_FAVOUR : 1;
}

/* Prim's algorithm, for the cells with the most room. It favours the largest row and column, since a shallow
 * tree has few free cells crossing each edge. A line that is peeled or in the tree scores infinity. */
static void grow_tree(ct_layout *layout)
{
    const ct_problem *problem = layout->problem;
    size_t lines = problem->m + problem->n, line = layout->rows[layout->m - 1];
    double *best = layout->best_score;
    for (size_t a = 0; a < lines; a++)
        best[a] = layout->peeling.lines[a].turn == CT_NOT_PEELED ? -1 : INFINITY;
    layout->parent[line] = line;
    for (size_t size = 0; size < layout->m + layout->n; size++) {
        layout->order[size] = line;
        layout->depth[line] = size ? layout->depth[layout->parent[line]] + 1 : 0;
        best[line] = INFINITY;
        for (size_t b = ct_across_first(problem, line); b < ct_across_end(problem, line); b++) {
            double score = ct_layout_mean(layout, line, b) * favour(layout, line) * favour(layout, b);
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

/* A free cell leaves the subtrees that hold only its row, and enters those that hold only its column. */
static void count_crossings(ct_layout *layout, size_t row, size_t col)
{
    while (row != col)
        if (layout->depth[row] > layout->depth[col]) {
            layout->outflow[row]++;
            row = layout->parent[row];
        } else {
            layout->inflow[col]++;
            col = layout->parent[col];
        }
}

void ct_layout_span(ct_layout *layout)
{
    const ct_problem *problem = layout->problem;
    size_t lines = problem->m + problem->n;
    layout->m = list_kept(&layout->peeling, 0, problem->m, layout->rows);
    layout->n = list_kept(&layout->peeling, problem->m, lines, layout->cols);
    grow_tree(layout);
    memset(layout->inflow, 0, lines * sizeof *layout->inflow);
    memset(layout->outflow, 0, lines * sizeof *layout->outflow);
    for (size_t i = 0; i < layout->m; i++)
        for (size_t j = 0; j < layout->n; j++) {
            size_t row = layout->rows[i], col = layout->cols[j];
            if (!ct_layout_is_forced(layout, row, col) && ct_crossing_bound(problem, row, col) > 0)
                count_crossings(layout, row, col);
        }
}

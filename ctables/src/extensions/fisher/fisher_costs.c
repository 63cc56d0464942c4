/* Tabulates the costs of cells and the bounds of fisher_costs.h. */
#include "fisher_costs.h"

#include <float.h>

#include "../../base/special.h"

#define LEAST_TIE 1e-10
#define TIE_ROUNDINGS 64

/* Nominal nanoseconds. */
#define WORK_COST 30
#define WORK_REMAINDER 12
#define WORK_BOUND_TERM 2

/* Sets the ranges, and returns how many entries they have. */
static double set_ranges(fisher_costs *costs, int64_t total)
{
    double entries = 0;
    int64_t used = 0;
    fisher_cell *cell = costs->cells;
    for (int k = 0; k <= costs->n; k++) {
        const int64_t col = costs->cols[k];
        for (int i = 0; i < costs->m; i++, cell++) {
            const int64_t row = costs->rows[i];
            cell->least = CT_MAX(0, col - (total - row));
            cell->most = CT_MIN(row, col);
            cell->low = CT_MAX(0, row - used);
            cell->high = CT_MIN(row, total - used);
            entries += (double)(cell->most - cell->least + 1) + (double)(cell->high - cell->low + 1);
        }
        used += col;
    }
    return entries;
}

/* The least cost of a row that ignores the column sums; b_k stands in for them as a Lagrange multiplier.
 * Both terms of cost(x) + floor(y) are convex, so each further unit goes where it adds less. */
static void fill_floor(fisher_cell *cell, const fisher_cell *next)
{
    int64_t x = cell->least, y = next->low;
    for (;;) {
        if (x + y >= cell->low)
            cell->floor[x + y - cell->low] = fisher_cost(cell, x) + fisher_floor(next, y);
        if (x + y == cell->high)
            return;
        if (y == next->high || (x < cell->most && fisher_cost(cell, x + 1) - fisher_cost(cell, x) <
                                                      fisher_floor(next, y + 1) - fisher_floor(next, y)))
            x++;
        else
            y++;
    }
}

/* A row's sum of log x! is greatest if it fills the largest columns first. The terms in b_k are those of a
 * whole column, whose cells are `spare` above their least values on average. */
static void fill_ceiling(fisher_cell *cell, const fisher_cell *next, double b, double spare)
{
    for (int64_t s = cell->low; s <= cell->high; s++) {
        const int64_t y = CT_MIN(s, next->high), x = s - y;
        const double own = fisher_cost(cell, x) + b * ((double)(x - cell->least) - spare);
        cell->ceiling[s - cell->low] = own + next->ceiling[y - next->low];
    }
}

/* Returns by how much the column's sum exceeds the least values of its cells. */
static double fill_column(ctables_context *context, fisher_costs *costs, int k, double **room)
{
    const int m = costs->m;
    fisher_cell *cells = costs->cells + (size_t)k * (size_t)m;
    /* The cheapest x is about e - 1/2 for an expected count e, so this b_k nearly meets the column's sum. */
    const double b = log((double)costs->cols[k] + 0.5 * m);
    int64_t spare = costs->cols[k];
    for (int i = 0; i < m; i++)
        spare -= cells[i].least;
    for (fisher_cell *cell = cells; cell < cells + m; cell++) {
        const int64_t values = cell->most - cell->least + 1, remainders = cell->high - cell->low + 1;
        if (!ct_spend(context, WORK_COST * (double)values + WORK_REMAINDER * (double)remainders))
            break;
        cell->cost = *room;
        cell->floor = cell->cost + values;
        cell->ceiling = cell->floor + remainders;
        *room = cell->ceiling + remainders;
        if (k == costs->n)
            continue;
        for (int64_t t = 1; t < values; t++)
            cell->cost[t] = ct_log_rising((double)cell->least, (double)t) - b * (double)t;
        fill_floor(cell, cell + m);
        fill_ceiling(cell, cell + m, b, (double)spare / m);
    }
    return (double)spare;
}

int fisher_tabulate(ctables_context *context, ct_arena *arena, fisher_costs *costs, int m, int n,
                    const int64_t *table, size_t items)
{
    *costs = (fisher_costs){.m = m, .n = n};
    costs->rows = CT_NEW(context, arena, int64_t, m);
    costs->cols = CT_NEW(context, arena, int64_t, n + 1);
    costs->next_larger = CT_NEW(context, arena, int, n);
    costs->cells = CT_NEW(context, arena, fisher_cell, m * (n + 1));
    if (context->status != CTABLES_OK)
        return 0;
    int64_t total = 0;
    for (int i = 0; i < m; i++) {
        for (int k = 0; k < n; k++) {
            costs->rows[i] += table[i * n + k];
            costs->cols[k] += table[i * n + k];
        }
        total += costs->rows[i];
    }
    for (int k = n - 1; k >= 0; k--)
        costs->next_larger[k] = costs->cols[k] == costs->cols[k + 1] ? costs->next_larger[k + 1] : k + 1;

    const double entries = set_ranges(costs, total);
    double *room = entries <= (double)items ? CT_NEW(context, arena, double, 2 * entries) : NULL;
    if (!room)
        return 0;
    double spare = 0;
    for (int k = n; k >= 0; k--)
        spare += fill_column(context, costs, k, &room);
    if (context->status != CTABLES_OK)
        return 0;

    costs->tie = LEAST_TIE + TIE_ROUNDINGS * DBL_EPSILON * spare * log((double)total);
    costs->threshold = -costs->tie;
    for (int k = 0; k < n; k++) {
        double column = 0;
        for (int i = 0; i < m; i++)
            column += fisher_cost(fisher_column(costs, k) + i, table[i * n + k]);
        costs->threshold += column;
    }
    return 1;
}

fisher_bounds fisher_bound(ctables_context *context, const fisher_costs *costs, int k, const int64_t *state)
{
    const fisher_cell *cells = fisher_column(costs, k);
    double floor = 0, by_rows = 0, by_columns = 0;
    int terms = 2 * costs->m;
    for (int i = 0; i < costs->m; i++) {
        floor += fisher_floor(cells + i, state[i]);
        by_rows += cells[i].ceiling[state[i] - cells[i].low];
    }
    /* A column costs most if it fills the largest rows first. */
    for (int j = k; j < costs->n; j = costs->next_larger[j]) {
        double column = 0;
        int64_t left = costs->cols[j];
        for (int i = costs->m - 1; left > 0; i--, terms++) {
            const int64_t x = CT_MIN(left, state[i]);
            column += fisher_cost(fisher_column(costs, j) + i, x);
            left -= x;
        }
        by_columns += column * (costs->next_larger[j] - j);
    }
    ct_spend(context, WORK_BOUND_TERM * terms);
    return (fisher_bounds){floor, CT_MIN(by_rows, by_columns)};
}

/* Algorithm 2: the table's bits, one plane at a time from the lowest. */
#include <math.h>
#include <stdlib.h>

#include "approximate.h"
#include "wide.h"

#define DEAR_PLANE 3e8 /* nominal nanoseconds */
#define LARGE_CELL 16  /* in lines whose mean cell is this large, low bits are nearly fair */

/* Nominal nanoseconds. */
#define TABLE_COST 100.0
#define PLANE_COST 500.0
#define FAIR_BIT_COST 10.0
#define WEIGHED_BIT_COST 30.0
#define UNIT_COST 6.0         /* in weighing a bit, for each unit of its column */
#define TERM_COST 30.0        /* for each term of the row's law, in each column */
#define ROW_PRODUCT_COST 0.06 /* for each pair of those terms */
#define CELL_PRODUCT_COST 0.2 /* for each of them and each value of a cell */

typedef struct {
    int64_t sum;
    size_t at; /* its offset in the table */
} line;

/* The lines that still have something to place, in increasing order. */
typedef struct {
    line *rows, *cols;
    size_t m, n;
    int fair; /* whether to skip F, and draw each possible bit with probability 1/2 */
    ct_price price;
} plane;

/* What decides whether a plane can be finished. */
typedef struct {
    int64_t odd_above, odd_below; /* rows with an odd sum, before and after the current one */
    int64_t sum_below, later;     /* totals of the rows after this one, and of the columns after this one */
} parities;

static int by_sum(const void *first, const void *second)
{
    const line *a = first, *b = second;
    return a->sum != b->sum ? (a->sum < b->sum ? -1 : 1) : (a->at > b->at) - (a->at < b->at);
}

static void sort_lines(line **lines, size_t *count)
{
    qsort(*lines, *count, sizeof **lines, by_sum);
    size_t empty = 0;
    while (empty < *count && (*lines)[empty].sum == 0)
        empty++;
    *lines += empty;
    *count -= empty;
}

static int first_plane(ctables_context *context, ct_arena *arena, plane *p, size_t m, const int64_t *rows,
                       size_t n, const int64_t *cols)
{
    line *lines = CT_NEW(context, arena, line, m + n);
    for (size_t k = 0; lines && k < m + n; k++)
        lines[k] = k < m ? (line){rows[k], k * n} : (line){cols[k - m], k - m};
    if (lines)
        *p = (plane){.rows = lines, .cols = lines + m, .m = m, .n = n};
    return lines != NULL;
}

/* Sorts the lines and prices the plane. Returns whether anything is left. */
static int prepare(plane *p)
{
    sort_lines(&p->rows, &p->m);
    sort_lines(&p->cols, &p->n);
    double m = (double)p->m, n = (double)p->n;
    p->fair = 1;
    p->price = (ct_price){FAIR_BIT_COST * m * n, 0};
    if (p->m < 2 || p->n < 2)
        return p->m && p->n;
    double size = (double)p->rows[p->m - 2].sum + 1, widest = (double)p->cols[p->n - 2].sum, cost = 0;
    for (size_t j = 0; j + 1 < p->n; j++) {
        double sum = (double)p->cols[j].sum;
        cost += size * (TERM_COST + ROW_PRODUCT_COST * size + CELL_PRODUCT_COST * CT_MIN(sum, size)) +
                m * (WEIGHED_BIT_COST + UNIT_COST * sum);
    }
    p->fair = cost > DEAR_PLANE && CT_MIN((double)p->rows->sum / n, (double)p->cols->sum / m) >= LARGE_CELL;
    if (!p->fair)
        p->price = (ct_price){cost, sizeof(ct_wide) * ((n + 5) * size + widest)};
    return 1;
}

/* Whether the plane can be finished once the current cell leaves these sums to its row and column. The rest
 * of the column evens out as many rows as it can, and the later columns need one unit for each odd row. */
static int can_finish(const parities *state, int64_t row, int64_t col)
{
    int64_t evened = CT_MIN(state->odd_below, col), extra = (col - evened) & 1;
    return row >= 0 && col >= 0 && extra <= state->sum_below &&
           state->odd_above + (row & 1) + state->odd_below - evened + extra <= state->later;
}

/* ways[t], for t <= total: in how many ways `cells` cells sum to t, all even but for `free` of them.
 * These are the coefficients of (1 + z)^free / (1 - z^2)^cells, whose recurrence has no negative term. */
static void count_ways(ct_wide *ways, int64_t total, size_t cells, size_t free)
{
    double before = 0, now = 1, growth = 2 * (double)cells - (double)free - 1;
    int level = 0;
    for (int64_t t = 0; t <= total; t++) {
        ways[t] = ct_wide_make(now, level);
        double share = 1 / (double)(t + 1);
        double next = (double)free * share * now + (growth + (double)t) * share * before;
        before = now;
        now = next;
        if (now >= 0x1p128) {
            before *= 0x1p-256;
            now *= 0x1p-256;
            level++;
        }
    }
}

/* The proposal times F, for a bit that leaves these sums. Every power of q cancels. */
static ct_wide bit_weight(const ct_wide *ways, ct_series others, int64_t row, int64_t col)
{
    ct_wide sum = ct_wide_make(0, 0);
    for (; row >= 0 && col >= 0; row -= 2, col -= 2)
        sum = ct_wide_add(sum, ct_wide_times(ways[col], ct_series_term(others, (size_t)row)));
    return sum;
}

/* Sets weight[k] in proportion to the probability of bit k, where both bits are possible. */
static void weigh_bits(const plane *p, const ct_row_law *law, ct_wide *ways, size_t i, size_t j,
                       double weight[2])
{
    int64_t row = p->rows[i].sum, col = p->cols[j].sum;
    count_ways(ways, col, p->m - 1, p->m - 1 - i);
    ct_wide even = bit_weight(ways, law->others, row, col);
    ct_wide odd = bit_weight(ways, law->others, row - 1, col - 1);
    weight[0] = ct_wide_at(even, CT_MAX(even.level, odd.level));
    weight[1] = ct_wide_at(odd, CT_MAX(even.level, odd.level));
}

static double run_plane(ctables_context *context, ct_arena *arena, plane *p, int64_t *table, int shift,
                        int replay)
{
    ct_row_law law = {0};
    ct_wide *ways = NULL;
    parities state = {0};
    double log_probability = 0;
    if (!p->fair) {
        ways = CT_NEW(context, arena, ct_wide, p->cols[p->n - 2].sum + 1);
        if (!ct_row_law_init(context, arena, &law, p->n, (size_t)p->rows[p->m - 2].sum + 1, 2))
            return 0;
        for (size_t j = p->n - 1; j > 0 && !context->status; j--) {
            ct_row_law_composition(&law, p->m, p->cols[j].sum, law.size);
            ct_row_law_prepend(context, &law, j);
        }
    }
    for (size_t j = 0; j < p->n; j++)
        state.later += p->cols[j].sum;
    for (size_t j = 0; j < p->n && !context->status; j++) {
        line *col = p->cols + j;
        int weighed = !p->fair && j + 1 < p->n;
        state = (parities){0, 0, 0, state.later - col->sum};
        for (size_t i = 0; i < p->m; i++) {
            state.odd_below += p->rows[i].sum & 1;
            state.sum_below += p->rows[i].sum;
        }
        if (weighed)
            ct_row_law_enter(context, &law, j);
        for (size_t i = 0; i < p->m; i++) {
            if (!ct_spend(context, FAIR_BIT_COST + (weighed ? UNIT_COST * (double)col->sum : 0)))
                break;
            line *row = p->rows + i;
            int64_t *cell = table + row->at + col->at, bit;
            state.odd_below -= row->sum & 1;
            state.sum_below -= row->sum;
            double weight[2] = {can_finish(&state, row->sum, col->sum),
                                can_finish(&state, row->sum - 1, col->sum - 1)};
            if (weight[0] == 0 || weight[1] == 0) {
                bit = weight[0] == 0;
            } else {
                if (weighed)
                    weigh_bits(p, &law, ways, i, j, weight);
                double sum = weight[0] + weight[1];
                bit = replay ? *cell >> shift & 1 : ct_uniform(&context->random) * sum < weight[1];
                log_probability += replay ? log(weight[bit] / sum) : 0;
            }
            if (!replay)
                *cell |= bit << shift;
            else if (bit != (*cell >> shift & 1))
                log_probability = -INFINITY;
            row->sum -= bit;
            col->sum -= bit;
            state.odd_above += row->sum & 1;
        }
        if (weighed)
            ct_row_law_finish(context, &law, p->m, col->sum / 2);
    }
    return log_probability;
}

static void halve(plane *p)
{
    for (size_t i = 0; i < p->m; i++)
        p->rows[i].sum /= 2;
    for (size_t j = 0; j < p->n; j++)
        p->cols[j].sum /= 2;
}

double ct_planes(ctables_context *context, size_t m, const int64_t *rows, size_t n, const int64_t *cols,
                 int64_t *table, int replay)
{
    ct_arena arena = {0}, scratch = {0};
    plane p;
    double log_probability = 0;
    if (!replay)
        memset(table, 0, m * n * sizeof *table);
    if (first_plane(context, &arena, &p, m, rows, n, cols))
        for (int shift = 0; !context->status && prepare(&p); shift++) {
            log_probability += run_plane(context, &scratch, &p, table, shift, replay);
            ct_arena_free(&scratch);
            halve(&p);
        }
    ct_arena_free(&arena);
    return log_probability;
}

ct_price ct_planes_price(ctables_context *context, size_t m, const int64_t *rows, size_t n,
                         const int64_t *cols)
{
    ct_arena arena = {0};
    ct_price price = {TABLE_COST, 0};
    plane p;
    if (first_plane(context, &arena, &p, m, rows, n, cols))
        for (; prepare(&p); halve(&p)) {
            price.nanoseconds += PLANE_COST + p.price.nanoseconds;
            price.bytes = CT_MAX(price.bytes, p.price.bytes);
        }
    ct_arena_free(&arena);
    return price;
}

/* The dynamic programme over a box of partial row sums, for few rows.
 *
 * A cell multiplies the generating function by (1 - z^(cap + step)) / (1 - z^step), which is a running sum.
 * Within a column, layer (i, k) holds the ways in which the cells of rows 0 .. i add up to k. Only the last
 * `depth` values of k are kept. */
#include <stdlib.h>

#include "count.h"
#include "modular.h"

/* Nominal nanoseconds: for a layer and each of its points; likewise for a row of the box where cells are
 * free; and for each point in the first and last columns together. */
#define LAYER_COST 20.0
#define POINT_COST 2.0
#define FREE_ROW_COST 30.0
#define FREE_POINT_COST 4.0
#define ENDS_POINT_COST 5.0

CT_KERNEL(void, add_run, (uint64_t * out, const uint64_t *in, size_t length, int negate, modulus p),
          (out, in, length, negate, p))
{
    if (negate)
        for (size_t k = 0; k < length; k++)
            out[k] = mod_subtract(out[k], in[k], p);
    else
        for (size_t k = 0; k < length; k++)
            out[k] = mod_add(out[k], in[k], p);
}

/* Adds or subtracts `in`, moved by `shift` places within each stretch of `period` places. */
static void add_shifted(uint64_t *out, const uint64_t *in, size_t box, size_t period, size_t shift,
                        int negate, modulus p)
{
    if (shift < period)
        for (size_t at = 0; at < box; at += period)
            add_run(out + at + shift, in + at, period - shift, negate, p);
}

static int allows(count_cell cell, int64_t value)
{
    return value >= 0 && value <= cell.cap && !(value & (cell.step - 1));
}

/* Marks with 1 the points of a zeroed box that are the first `axes` cells of a column with sum `left`. */
static void mark_column(uint64_t *out, size_t box, int axes, const int64_t *rows, const count_cell *cells,
                        int64_t left)
{
    if (axes == 0) {
        *out = (uint64_t)allows(*cells, left);
        return;
    }
    size_t stride = box / (size_t)(*rows + 1);
    for (int64_t x = 0; x <= CT_MIN(CT_MIN(*rows, left), cells->cap); x += cells->step)
        mark_column(out + (size_t)x * stride, stride, axes - 1, rows + 1, cells + 1, left - x);
}

typedef struct {
    int axes;
    const int64_t *rows;
    size_t box, depth;
    uint64_t *before, *after; /* the ways to reach each point of the box, before and after a column */
    uint64_t *layers;
    uint64_t *edge; /* for free cells: the diagonal sums that start at b = 0 */
} workspace;

static uint64_t *layer(const workspace *w, int row, int64_t k)
{
    return w->layers + ((size_t)row * w->depth + (size_t)k % w->depth) * w->box;
}

/* Layer (row - 1, k), or NULL where it is 0. */
static const uint64_t *layer_above(const workspace *w, int row, int64_t k)
{
    if (k < 0 || (row == 0 && k > 0))
        return NULL;
    return row == 0 ? w->before : layer(w, row - 1, k);
}

static int add_column(count_job *job, const workspace *w, const count_cell *cells, int64_t sum, modulus p)
{
    size_t box = w->box;
    memset(w->after, 0, box * sizeof *w->after);
    for (int64_t k = 0; k <= sum; k++) {
        size_t period = box;
        for (int i = 0; i < w->axes; i++) {
            size_t stride = period / (size_t)(w->rows[i] + 1);
            int64_t step = cells[i].step, beyond = cells[i].cap + step;
            uint64_t *out = layer(w, i, k);
            const uint64_t *in = layer_above(w, i, k);
            if (in)
                memcpy(out, in, box * sizeof *out);
            else
                memset(out, 0, box * sizeof *out);
            if (k >= step)
                add_shifted(out, layer(w, i, k - step), box, period, (size_t)step * stride, 0, p);
            const uint64_t *over_cap = beyond <= w->rows[i] ? layer_above(w, i, k - beyond) : NULL;
            if (over_cap)
                add_shifted(out, over_cap, box, period, (size_t)beyond * stride, 1, p);
            period = stride;
            if (!count_spend(job, LAYER_COST + POINT_COST * (double)box))
                return 0;
        }
        if (allows(cells[w->axes], sum - k))
            add_run(w->after, layer(w, w->axes - 1, k), box, 0, p);
    }
    return 1;
}

/* The same for three rows of free cells, in a time that does not grow with the column's sum.
 *
 * after(a, b) sums before(a - x, b - y) over the triangle x + y <= sum. That differs from after(a - 1, b) by
 * a side along b, less a diagonal side, and each of those is the difference of two running sums.
 * It consumes `before`, which it sums along the diagonals in place: that saves a third box. */
static int add_free_column(count_job *job, const workspace *w, int64_t sum, modulus p)
{
    int64_t height = w->rows[0] + 1, width = w->rows[1] + 1;
    uint64_t *diagonals = w->before; /* row by row, it becomes the sum of before(a - k, b + k) over k >= 0 */
    for (int64_t a = 0; a < height; a++) {
        uint64_t *in = w->before + a * width, *out = w->after + a * width, side = 0;
        for (int64_t b = 0; b < width; b++) {
            uint64_t change = b > sum ? mod_subtract(in[b], in[b - sum - 1], p) : in[b];
            side = mod_add(side, change, p);
            out[b] = side;
        }
        if (a > 0) {
            add_run(out, out - width, (size_t)width, 0, p);
            if (sum < width)
                add_run(out + sum, in - width, (size_t)(width - sum), 1, p);
            for (int64_t b = CT_MAX(0, sum + 1 - a); b < CT_MIN(sum, width); b++) /* from outside the box */
                out[b] = mod_subtract(out[b], w->edge[a - 1 + b - sum], p);
            if (a >= sum + 2)
                add_run(out, diagonals + (a - sum - 2) * width + 1, (size_t)(width - 1), 0, p);
            add_run(in, in - width + 1, (size_t)(width - 1), 0, p);
        }
        w->edge[a] = in[0];
        if (!count_spend(job, FREE_ROW_COST + FREE_POINT_COST * (double)width))
            return 0;
    }
    return 1;
}

count_status count_dense(count_job *job, int m, int n, const int64_t *rows, const int64_t *cols,
                         const count_cell *cells, int64_t depth)
{
    workspace w = {.axes = m - 1, .rows = rows, .box = 1, .depth = (size_t)depth};
    for (int i = 0; i < w.axes; i++)
        w.box *= (size_t)(rows[i] + 1);
    w.before = calloc(w.box, sizeof *w.before);
    w.after = calloc(w.box, sizeof *w.after);
    w.layers = calloc((size_t)w.axes * w.depth * w.box + 1, sizeof *w.layers);
    w.edge = calloc((size_t)rows[0] + 1, sizeof *w.edge);
    int allocated = w.before && w.after && w.layers && w.edge, going = allocated;
    for (int lane = 0; going && lane < job->lanes; lane++) {
        modulus p = mod_new(job->primes[lane]);
        memset(w.before, 0, w.box * sizeof *w.before);
        mark_column(w.before, w.box, w.axes, rows, cells, cols[0]);
        for (int j = 1; going && j < n - 1; j++) {
            going = depth ? add_column(job, &w, cells + (size_t)j * (size_t)m, cols[j], p)
                          : add_free_column(job, &w, cols[j], p);
            uint64_t *done = w.after;
            w.after = w.before;
            w.before = done;
        }
        memset(w.after, 0, w.box * sizeof *w.after);
        mark_column(w.after, w.box, w.axes, rows, cells + (size_t)(n - 1) * (size_t)m, cols[n - 1]);
        uint64_t total = 0;
        for (size_t k = 0; k < w.box; k++) /* what the last column leaves is the mirror image in the box */
            total = mod_add(total, w.after[k] * w.before[w.box - 1 - k], p);
        job->residues[lane] = total;
        going = going && count_spend(job, ENDS_POINT_COST * (double)w.box);
    }
    free(w.before), free(w.after), free(w.layers), free(w.edge);
    if (!allocated)
        return COUNT_NO_MEMORY;
    return going ? COUNT_DONE : COUNT_CANCELLED;
}

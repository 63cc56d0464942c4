/* Algorithm 5: the fractional parts of a real table. The last row and column hold at least two units for
 * each fraction that they must take, so there are no dead ends. */
#include <math.h>

#include "approximate.h"
#include "wide.h"

#define STEPS 8      /* lattice steps in a unit, for the row's factor of G */
#define CANDIDATES 8 /* stratified proposals, of which one is kept in proportion to its weight */
#define MOST_NEWTON_STEPS 64
#define MOST_EXPONENT 600.0

/* Nominal nanoseconds. */
#define UNIT_COST 40.0        /* in weighing a candidate, for each unit of its column, */
#define ABOVE_COST 1.0        /* and for each of those and each cell above */
#define TERM_COST 40.0        /* for each term of the row's law, in each column */
#define ROW_PRODUCT_COST 0.02 /* for each pair of those terms */
#define CELL_PRODUCT_COST 0.2 /* for each of them and each value of a cell */

/* The cell being drawn. */
typedef struct {
    double row, col;     /* what is left of its sums */
    size_t above, below; /* cells of its column that are whole, and that are still real */
    double decay;        /* the paper's lambda */
    int small;           /* whether the row is too small for the lattice, and takes a gamma density: */
    double shape, rate;  /* t^(shape - 1) exp(-rate t), at the share t of the row */
    const ct_row_law *law;
    double *sums;    /* scratch: the running sum for each cell above, */
    double *density; /* and the density of the column's other cells */
} cell;

static size_t lattice_size(double row) { return (size_t)(row * STEPS) + 2; }

/* One cell of a uniform point of the simplex, rounded to the lattice. */
static void simplex_cell(ct_row_law *law, size_t m, double total)
{
    double beyond = 1;
    size_t x = 0;
    for (; x < law->size && beyond > 0; x++) {
        double next = pow(CT_MAX(0, 1 - ((double)x + 0.5) / (STEPS * total)), (double)m - 1);
        law->cell.terms[x] = ct_wide_make(beyond - next, 0);
        beyond = next;
    }
    law->cell.length = x;
}

/* Near zero the later cells are exponential. Matches a gamma density to their sum, at its saddle point. */
static void fit_small_row(cell *c, size_t m, const double *later, size_t count)
{
    double scale = ((double)m - 2) * c->row, tilt = 1 - scale / later[count - 1], mean = 2, variance = 1;
    for (int step = 0; step < MOST_NEWTON_STEPS && mean > 1.001; step++) {
        mean = 0;
        variance = 0;
        for (size_t l = 0; l < count; l++) {
            double share = 1 / (scale / later[l] + tilt);
            mean += share;
            variance += share * share;
        }
        tilt += (mean - 1) / variance;
    }
    c->shape = CT_MAX(1, 1 / variance);
    c->rate = c->shape - tilt;
}

static ct_wide row_factor(const cell *c, double left)
{
    double share = left / c->row;
    if (c->small)
        return ct_wide_make(pow(share, c->shape - 1) * exp(CT_MIN(c->rate * (1 - share), MOST_EXPONENT)), 0);
    size_t step = (size_t)(left * STEPS);
    double part = left * STEPS - (double)step;
    return ct_wide_add(ct_wide_scale(ct_series_term(c->law->others, step), 1 - part),
                       ct_wide_scale(ct_series_term(c->law->others, step + 1), part));
}

/* The paper's proposal times G at the fraction x, summed over the cell's whole part, up to a constant. */
static ct_wide fraction_weight(const cell *c, double x)
{
    double col = c->col - x, row = c->row - x, power = (double)c->below - 1, q = exp(-c->decay);
    double peak = CT_MIN(c->col, power / c->decay), log_peak = power > 0 ? log(peak) : 0;
    size_t top = (size_t)col;
    /* The density of the column's other cells: a gamma density, convolved with geometric laws. */
    memset(c->sums, 0, c->above * sizeof *c->sums);
    for (size_t k = 0; k <= top; k++) {
        double t = col - (double)(top - k);
        double value = exp((power > 0 ? power * (log(t) - log_peak) : 0) - c->decay * (t - peak));
        for (size_t l = 0; l < c->above; l++) {
            value = q * c->sums[l] + (1 - q) * value;
            c->sums[l] = value;
        }
        c->density[k] = value;
    }
    ct_wide sum = ct_wide_make(0, 0), own = ct_wide_make(exp(-c->decay * x), 0);
    for (size_t y = 0; y <= top && (double)y <= row; y++, own = ct_wide_scale(own, q)) {
        ct_wide column_factor = ct_wide_scale(own, c->density[top - y]);
        sum = ct_wide_add(sum, ct_wide_times(column_factor, row_factor(c, row - (double)y)));
    }
    return sum;
}

static double draw_fraction(ct_random *random, const cell *c, size_t later)
{
    double most = CT_MIN(1, CT_MIN(c->row, c->col)), x[CANDIDATES], sum = 0;
    double rate = 1e-9 + ((double)c->below - 1) * (most / c->col) + ((double)later - 1) * (most / c->row);
    ct_wide weight[CANDIDATES];
    int level = CT_ZERO_LEVEL, kept = (int)ct_below(random, CANDIDATES);
    for (int k = 0; k < CANDIDATES; k++) {
        double share = -log1p((k + ct_uniform(random)) / CANDIDATES * expm1(-rate)) / rate;
        x[k] = most * CT_MIN(share, 1);
        weight[k] = ct_wide_scale(fraction_weight(c, x[k]), exp(rate * share));
        level = CT_MAX(level, weight[k].level);
    }
    for (int k = 0; k < CANDIDATES; k++) {
        double value = ct_wide_at(weight[k], level);
        sum += value;
        kept = ct_uniform(random) * sum < value ? k : kept;
    }
    return x[kept];
}

void ct_fractions(ctables_context *context, size_t m, const double *rows, size_t n, const double *cols,
                  double *fractions, int64_t *whole)
{
    ct_arena arena = {0};
    ct_row_law law;
    cell c = {.law = &law};
    double *left = CT_NEW(context, &arena, double, m);
    c.sums = CT_NEW(context, &arena, double, m);
    c.density = CT_NEW(context, &arena, double, cols[n - 2] + 1);
    if (ct_row_law_init(context, &arena, &law, n, lattice_size(rows[m - 2]), STEPS))
        memcpy(left, rows, m * sizeof *left);
    for (size_t j = n - 1; j > 0 && !context->status; j--) {
        simplex_cell(&law, m, cols[j]);
        ct_row_law_prepend(context, &law, j);
    }
    whole[m + n - 1] = 0;
    for (size_t j = 0; j + 1 < n && !context->status; j++) {
        size_t later = n - 1 - j;
        ct_row_law_enter(context, &law, j);
        c.col = cols[j];
        c.decay = log(c.col + (double)m) - log(c.col);
        for (size_t i = 0; i < m; i++) {
            if (!ct_spend(context, CANDIDATES * (c.col + 1) * (UNIT_COST + ABOVE_COST * (double)i)))
                break;
            double x = c.col - floor(c.col);
            c.row = left[i];
            c.above = i;
            c.below = m - 1 - i;
            c.small = c.row < CT_MAX(1, 0.25 * (double)later);
            if (c.below && c.small)
                fit_small_row(&c, m, cols + j + 1, later);
            if (c.below)
                x = c.row > 0 && c.col > 0 ? draw_fraction(&context->random, &c, later) : 0;
            fractions[i * n + j] = x;
            left[i] -= x;
            c.col -= x;
        }
        whole[m + j] = (int64_t)c.col;
        whole[m + n - 1] -= whole[m + j];
        ct_row_law_finish(context, &law, m, whole[m + j]);
    }
    for (size_t i = 0; i < m && !context->status; i++) {
        whole[i] = (int64_t)left[i];
        fractions[i * n + n - 1] = left[i] - (double)whole[i];
        whole[m + n - 1] += whole[i];
    }
    ct_arena_free(&arena);
}

ct_price ct_fractions_price(size_t m, const double *rows, size_t n, const double *cols)
{
    double size = (double)lattice_size(rows[m - 2]), height = (double)m;
    ct_price price = {0, sizeof(ct_wide) * ((double)n + 5) * size};
    for (size_t j = 0; j + 1 < n; j++)
        price.nanoseconds +=
            size * (TERM_COST + ROW_PRODUCT_COST * size + CELL_PRODUCT_COST * CT_MIN(STEPS * cols[j], size)) +
            height * CANDIDATES * (cols[j] + 2) * (UNIT_COST + ABOVE_COST * height / 2);
    return price;
}

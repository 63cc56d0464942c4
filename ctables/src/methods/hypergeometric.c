#include "hypergeometric.h"

#include "../base/special.h"

/* Exactness needs these. */
#define MAX_TOTAL ((int64_t)1 << 53) /* every count is exact as a double */
#define CROSS_FITS 0x1p62            /* a difference of products below this is found exactly */
#define STIRLING_FROM 15             /* the least argument of ct_stirling_error */
#define NEGLIGIBLE_MASS 1e-20        /* where inversion stops looking */

#define MAX_DEALT ((int64_t)1 << 27)  /* units */
#define MAX_CACHED ((int64_t)1 << 22) /* more units than this fall out of the cache */
#define MISS_FACTOR 20                /* and then cost this many times as much */
#define MAX_TABULATED 8192            /* the largest total with a table of log factorials */
#define UNIT_COST 2.5                 /* nominal nanoseconds to deal one unit */
#define CELL_COST 55.0                /* and to draw one hypergeometric variate */
#define FEW_DRAWS 8                   /* up to here, take balls from the urn one by one */
#define TABULATING_COST 10.0          /* nominal nanoseconds for one log factorial */
#define SWEEPING_COST 0.1             /* and to copy one unit's label */
#define NARROW_VARIANCE 48.0          /* below this, multiply out ratios of masses */

/* ---- One hypergeometric variate ---- */

/* A 2x2 table seen from its mode. A step away from the mode takes 1 from a and b, and adds 1 to c and d. */
typedef struct {
    int64_t a, b, c, d;
} corners;

/* a * b - c * d, for a difference that fits though the products may not. */
CT_INLINE double cross(int64_t a, int64_t b, int64_t c, int64_t d)
{
    uint64_t difference = (uint64_t)a * (uint64_t)b - (uint64_t)c * (uint64_t)d;
    return difference >> 63 ? -(double)(0 - difference) : (double)(int64_t)difference;
}

double ct_log_excess(double x, double k)
{
    if (x < STIRLING_FROM || x + k < STIRLING_FROM)
        return ct_log_factorial(x + k) - ct_log_factorial(x) - k * log(CT_MAX(x, 1));
    double u = k / x, deviance = 0;
    if (fabs(u) < 0.01) {
        for (int power = 9; power >= 2; power--)
            deviance = 1.0 / (power * (power - 1)) - u * deviance;
        deviance *= u * u;
    } else {
        deviance = (1 + u) * log1p(u) - u;
    }
    return x * deviance + 0.5 * log1p(u) + ct_stirling_error(x + k) - ct_stirling_error(x);
}

/* The log of the mass k steps from these corners, over the mass at them. */
static double log_mass_ratio(corners at, double k)
{
    int64_t a = CT_MAX(at.a, 1), b = CT_MAX(at.b, 1), c = CT_MAX(at.c, 1), d = CT_MAX(at.d, 1);
    double odds = (double)a * (double)b / ((double)c * (double)d);
    double slope = fabs(odds - 1) * (double)c * (double)d < CROSS_FITS && odds > 0.5
                       ? log1p(cross(a, b, c, d) / ((double)c * (double)d))
                       : log(odds);
    return k * slope - ct_log_excess((double)at.a, -k) - ct_log_excess((double)at.b, -k) -
           ct_log_excess((double)at.c, k) - ct_log_excess((double)at.d, k);
}

/* Whether the mass k steps from the mode is at least `level` times the mode's. */
CT_INLINE int narrow_reaches(corners at, int64_t k, double level)
{
    double a = (double)at.a, b = (double)at.b, c = (double)at.c + 1, d = (double)at.d + 1;
    double scale = 1 / (c * d), mass = 1;
    for (; k > 0 && mass >= level; k--) {
        mass *= a * b * scale;
        level *= c * d * scale;
        a--;
        b--;
        c++;
        d++;
    }
    return mass >= level;
}

/* The same for corners of at least 15. Bounds on log(1 + u) in each step's ratio settle nearly every call. */
CT_INLINE int wide_reaches(corners at, int64_t steps, double level)
{
    double a = (double)at.a, b = (double)at.b, c = (double)at.c, d = (double)at.d, k = (double)steps;
    double falling = 1 / (a * b), rising = 1 / ((c + 1) * (d + 1)), log_level = log(level);
    double first = cross(at.a, at.b, at.c + 1, at.d + 1),
           curvature = (a + b) * falling + (c + d + 2) * rising;
    double bend = 0.5 * k * (k - 1) * curvature, slack = k * k * k * curvature * curvature * (1.0 / 3);
    if (log_level > k * first * rising - bend + 0.5 * slack)
        return 0;
    if (log_level <= k * first * falling - bend - slack && 2 * k * curvature <= 1)
        return 1;
    return log_level <= log_mass_ratio(at, k);
}

CT_INLINE corners at_mode(int64_t few, int64_t many, int64_t total)
{
    int64_t mode = (int64_t)((double)(few + 1) * (double)(many + 1) / (double)(total + 2));
    return (corners){few - mode, many - mode, mode, total - few - many + mode};
}

/* Inversion, outwards from the mode in both directions. `table` has log factorials up to the total. */
CT_INLINE int64_t inversion(ct_random *random, const double *table, int64_t few, int64_t many, int64_t total)
{
    corners at = at_mode(few, many, total);
    double a = (double)at.a, b = (double)at.b, c = (double)at.c, d = (double)at.d;
    double margins = (table[few] + table[total - few]) + (table[many] + table[total - many]) - table[total];
    double top = exp(margins - ((table[at.a] + table[at.b]) + (table[at.c] + table[at.d])));
    for (;;) { /* again only if rounding leaves the masses short of 1 */
        double u = ct_uniform(random) - top, up = top, down = top, k = 0;
        int64_t steps = 0;
        for (; u >= 0 && up + down > NEGLIGIBLE_MASS; k++, steps++) {
            up *= (a - k) * (b - k) / ((c + k + 1) * (d + k + 1));
            down *= (c - k) * (d - k) / ((a + k + 1) * (b + k + 1));
            u -= up + down;
        }
        if (u < 0)
            return at.c + steps * (2 * (int64_t)(u + up >= 0) - 1);
    }
}

/* Ratio of uniforms with Stadlober's (1989) rectangle, for few <= many <= total / 2. The proposal is an
 * offset from the mode, so that its precision does not depend on the total. */
CT_INLINE int64_t ratio_of_uniforms(ct_random *random, int64_t few, int64_t many, int64_t total)
{
    double inverse = 1 / (double)total, mean = (double)few * (double)many * inverse;
    double variance =
        mean * ((double)(total - many) * inverse) * ((double)(total - few) / (double)(total - 1));
    double width = 1.7155277699214135 * sqrt(variance + 0.5) + 0.8989161620588988;
    corners up = at_mode(few, many, total), down = {up.c, up.d, up.a, up.b};
    int64_t mode = up.c;
    double centre = cross(few, many, mode, total) * inverse + 0.5;
    for (;;) {
        double u = 1 - ct_uniform(random), offset = centre + width * (ct_uniform(random) - 0.5) / u;
        if (offset < (double)-mode || offset >= (double)(up.a + 1))
            continue;
        int64_t k = (int64_t)offset;
        k -= offset < (double)k;
        corners at = k < 0 ? down : up;
        int64_t steps = k < 0 ? -k : k;
        if (variance < NARROW_VARIANCE ? narrow_reaches(at, steps, u * u) : wide_reaches(at, steps, u * u))
            return mode + k;
    }
}

/* How many of `drawn` balls are marked, from an urn of `total` with `marked` such. `table` may be NULL. */
CT_INLINE int64_t variate(ct_random *random, const double *table, int64_t drawn, int64_t marked,
                          int64_t total)
{
    int64_t taken = CT_MIN(drawn, total - drawn), minority = CT_MIN(marked, total - marked);
    int64_t few = CT_MIN(taken, minority), many = CT_MAX(taken, minority), x = 0;
    if (few > FEW_DRAWS && table)
        x = inversion(random, table, few, many, total);
    else if (few > FEW_DRAWS)
        x = ratio_of_uniforms(random, few, many, total);
    else
        for (int64_t k = 0; k < few; k++)
            x += (int64_t)ct_below(random, (uint64_t)(total - k)) < many - x;
    if (minority != marked)
        x = taken - x;
    return taken != drawn ? marked - x : x;
}

int64_t ct_hypergeometric_variate(ct_random *random, int64_t drawn, int64_t marked, int64_t total)
{
    return variate(random, NULL, drawn, marked, total);
}

/* A number of steps, out of `room`, within which the mass halves or the room ends. */
static int64_t halving_steps(corners at, int64_t room)
{
    if (room == 0)
        return 1;
    double a = (double)at.a, b = (double)at.b, c = (double)at.c + 1, d = (double)at.d + 1;
    double fall = log(c * d / (a * b)), curvature = 1 / a + 1 / b + 1 / c + 1 / d;
    int64_t steps = 1 + (int64_t)(2 / (CT_MAX(fall, 0) + sqrt(fall * fall + 2 * curvature)));
    while (steps <= room && log_mass_ratio(at, (double)steps) > -CT_LN2)
        steps *= 2;
    return CT_MIN(steps, room + 1);
}

/* The log mass is concave, so if it halves within `width` steps of its top, it does so in every further
 * `width` steps. That staircase is the hat. */
int64_t ct_hypergeometric_between(ct_random *random, int64_t drawn, int64_t marked, int64_t total,
                                  int64_t low, int64_t high)
{
    int64_t x = variate(random, NULL, drawn, marked, total);
    if (low <= x && x <= high)
        return x;
    low = CT_MAX(low, CT_MAX(0, drawn + marked - total));
    high = CT_MIN(high, CT_MIN(drawn, marked));
    int64_t rough = at_mode(drawn, marked, total).c; /* rounding may leave it a few steps off */
    int64_t mode =
        rough + (int64_t)floor(cross(drawn + 1, marked + 1, rough, total + 2) / (double)(total + 2));
    int64_t top = CT_MAX(low, CT_MIN(mode, high));
    corners up = {drawn - top, marked - top, top, total - drawn - marked + top};
    corners down = {up.c, up.d, up.a, up.b};
    int64_t above = halving_steps(up, high - top), below = top > low ? halving_steps(down, top - low) : 0;
    for (;;) {
        int64_t place = (int64_t)ct_below(random, (uint64_t)(above + below)), stair = 0;
        int is_up = place < above;
        while (ct_bit(random))
            stair++;
        int64_t steps = is_up ? stair * above + place : stair * below + (place - above) + 1;
        x = is_up ? top + steps : top - steps;
        if (low <= x && x <= high &&
            ct_uniform(random) <
                exp(log_mass_ratio(is_up ? up : down, (double)steps) + (double)stair * CT_LN2))
            return x;
    }
}

/* ---- Tables ---- */

typedef struct {
    ct_method base;
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t total;
    int transposed;
    uint32_t *labels; /* for dealing: the column of each unit */
} hypergeometric;

typedef struct {
    double work;
    int tabulated;
    int64_t left[]; /* n, and then the table if the total allows one */
} cell_scratch;

/* The table of log factorials, once enough has been drawn with this scratch to pay for it; or NULL. */
static const double *earned_table(const hypergeometric *self, cell_scratch *scratch)
{
    double *table = (double *)(scratch->left + self->n);
    scratch->work += self->base.attempt_cost;
    if (self->total > MAX_TABULATED || scratch->work < TABULATING_COST * (double)self->total)
        return NULL;
    for (int64_t k = 0; !scratch->tabulated && k <= self->total; k++)
        table[k] = ct_log_factorial((double)k);
    scratch->tabulated = 1;
    return table;
}

/* Each cell given those before it. The largest columns come first, so that small rows end early. */
static int draw_cells(const ct_method *base, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit)
{
    const hypergeometric *self = (const hypergeometric *)base;
    size_t m = self->m, n = self->n;
    const double *table = earned_table(self, scratch);
    int64_t *left = ((cell_scratch *)scratch)->left, total = self->total;
    (void)limit;
    ct_random random = context->random;
    memcpy(left, self->cols, n * sizeof *left);
    for (size_t i = 0; i + 1 < m; i++) {
        int64_t wanted = self->rows[i], urn = total;
        if (!ct_spend(context, CELL_COST * (double)(n - 1)))
            return 0;
        total -= wanted;
        for (size_t j = n - 1; wanted > 0; j--) { /* the first column takes all that is still wanted */
            int64_t x = variate(&random, table, wanted, left[j], urn);
            ct_put(view, i, j, x);
            urn -= left[j];
            left[j] -= x;
            wanted -= x;
        }
    }
    for (size_t j = 0; j < n; j++)
        ct_put(view, m - 1, j, left[j]);
    context->random = random;
    context->attempts++;
    return 1;
}

/* Deals the units to the rows by a partial shuffle. The last row, which is the largest, takes the rest. */
static int draw_units(const ct_method *base, ctables_context *context, void *scratch, ct_view view,
                      uint64_t limit)
{
    const hypergeometric *self = (const hypergeometric *)base;
    size_t m = self->m, n = self->n;
    int64_t *left = scratch;
    uint32_t *labels = (uint32_t *)(left + n);
    uint64_t urn = (uint64_t)self->total;
    (void)limit;
    if (!ct_spend(context, base->attempt_cost))
        return 0;
    ct_random random = context->random;
    memcpy(left, self->cols, n * sizeof *left);
    memcpy(labels, self->labels, (size_t)urn * sizeof *labels);
    view = ct_view_transposed(view, self->transposed);
    for (size_t i = 0; i + 1 < m; i++) {
        for (uint64_t end = urn - (uint64_t)self->rows[i]; urn > end;) {
            uint64_t place = ct_below(&random, urn);
            uint32_t j = labels[place];
            urn--;
            labels[place] = labels[urn];
            ct_put(view, i, j, 1);
            left[j]--;
        }
    }
    for (size_t j = 0; j < n; j++)
        ct_put(view, m - 1, j, left[j]);
    context->random = random;
    context->attempts++;
    return 1;
}

static void prepare_units(ctables_context *context, hypergeometric *self)
{
    self->base.draw = draw_units;
    self->base.scratch_size += (size_t)self->total * sizeof *self->labels;
    self->labels = CT_NEW(context, &self->base.arena, uint32_t, self->total);
    uint32_t *label = self->labels;
    for (size_t j = 0; label && j < self->n; j++)
        for (int64_t k = 0; k < self->cols[j]; k++, label++)
            *label = (uint32_t)j;
}

int ct_check_fisher_total(ctables_context *context, int64_t total)
{
    return total <= MAX_TOTAL ||
           ct_fail(
               context, CTABLES_INVALID,
               "the hypergeometric law needs a total of at most 2**53 (about 9e15), but the total is %lld",
               (long long)total);
}

ct_method *ct_hypergeometric_new(ctables_context *context, const ct_problem *problem)
{
    size_t m = problem->m, n = problem->n;
    int64_t total = problem->total, top_row = problem->rows[m - 1], top_col = problem->cols[n - 1];
    if (ct_is_bounded(problem))
        ct_fail(context, CTABLES_INVALID, "the method \"hypergeometric\" takes no bounds; use \"auto\"");
    ct_check_fisher_total(context, total);
    hypergeometric *self = ct_method_new(context, sizeof *self, "hypergeometric", draw_cells);
    if (!self)
        return NULL;

    double by_cells = CELL_COST * (double)(m - 1) * (double)(n - 1);
    double by_units = UNIT_COST * (double)(total - CT_MAX(top_row, top_col)) + SWEEPING_COST * (double)total;
    by_units *= total <= MAX_CACHED ? 1 : MISS_FACTOR;
    int deal = total <= MAX_DEALT && by_units < by_cells;
    self->transposed = deal && top_col > top_row;
    self->m = self->transposed ? n : m;
    self->n = self->transposed ? m : n;
    self->rows = self->transposed ? problem->cols : problem->rows;
    self->cols = self->transposed ? problem->rows : problem->cols;
    self->total = total;
    self->base.scratch_size = self->n * sizeof(int64_t);
    self->base.attempt_cost = deal ? by_units : by_cells;
    self->base.max_entries = (size_t)(deal ? (uint64_t)total : CT_MIN((uint64_t)total, m * n));
    if (deal)
        prepare_units(context, self);
    else
        self->base.scratch_size +=
            sizeof(cell_scratch) + (size_t)(total <= MAX_TABULATED ? total + 1 : 0) * sizeof(double);

    self->base.log_bound = ct_log_factorial((double)total);
    for (size_t k = 0; k < m + n; k++)
        self->base.log_bound -= ct_log_factorial((double)(k < m ? problem->rows[k] : problem->cols[k - m]));
    return ct_method_finish(context, &self->base);
}

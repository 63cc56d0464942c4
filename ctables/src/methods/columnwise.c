/* A composition of c into m parts is a multiset of m - 1 cuts in 0..c, or of c stars in m boxes. Polya's urn
 * draws a uniform multiset with no rejection: the k-th item is a fresh value or a copy of an earlier item,
 * all equally likely. So the cost does not grow with c. */
#include "columnwise.h"

#include "../base/special.h"

/* Exactness needs this. */
#define LANE_TOTAL (1 << 26) /* the vector kernel takes totals below this */

#define LANES 32     /* attempts that the vector kernel makes side by side */
#define LANE_ROWS 48 /* its work per column is quadratic in the rows */
#define STARS_PER_BOX 3
#define NETWORK_CUTS 20

typedef struct {
    ct_method base;
    size_t m, n;
    const int64_t *rows, *cols;
    int64_t *upper;   /* n by m, or NULL */
    uint32_t *unfair; /* n by m: Lemire's threshold for each cut of the vector kernel */
    double full_cost; /* of an attempt that does not exit early */
    int transposed;
} columnwise;

static void place_stars(ct_random *random, int64_t total, size_t count, int64_t *parts, int64_t *stars)
{
    memset(parts, 0, count * sizeof *parts);
    for (int64_t k = 0; k < total; k++) {
        uint64_t pick = ct_below(random, count + (uint64_t)k);
        int64_t copy = stars[pick < count ? 0 : pick - count];
        parts[stars[k] = pick < count ? (int64_t)pick : copy]++;
    }
}

/* Sorts values in 0..most that are spread evenly, in expected linear time. */
static void sort_cuts(const int64_t *cuts, size_t count, int64_t most, int64_t *sorted, int64_t *starts)
{
    double scale = (double)count / ((double)most + 1);
    memset(starts, 0, (count + 2) * sizeof *starts);
    for (size_t k = 0; k < count; k++)
        starts[(int64_t)((double)cuts[k] * scale) + 1]++;
    for (size_t k = 0; k < count; k++)
        starts[k + 1] += starts[k];
    for (size_t k = 0; k < count; k++)
        sorted[starts[(int64_t)((double)cuts[k] * scale)]++] = cuts[k];
    for (size_t k = 1; k < count; k++) {
        int64_t cut = sorted[k];
        size_t at = k;
        for (; at > 0 && sorted[at - 1] > cut; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = cut;
    }
}

CT_INLINE void compose(ct_random *random, int64_t total, size_t count, int64_t *parts, int64_t *scratch)
{
    size_t cuts = count - 1;
    if (cuts > NETWORK_CUTS && (uint64_t)total <= STARS_PER_BOX * count) {
        place_stars(random, total, count, parts, scratch);
        return;
    }
    int64_t *drawn = cuts > NETWORK_CUTS ? scratch : parts;
    for (size_t k = 0; k < cuts; k++) {
        int64_t cut = (int64_t)ct_below(random, (uint64_t)total + 1 + k);
        cut = cut > total ? drawn[cut - total - 1] : cut;
        for (size_t at = 0; cuts <= NETWORK_CUTS && at < k; at++) {
            int64_t other = drawn[at];
            drawn[at] = CT_MIN(other, cut);
            cut = CT_MAX(other, cut);
        }
        drawn[k] = cut;
    }
    if (cuts > NETWORK_CUTS)
        sort_cuts(drawn, cuts, total, parts, scratch + count);
    parts[cuts] = total;
    for (size_t k = cuts; k > 0; k--)
        parts[k] -= parts[k - 1];
}

void ct_compose(ct_random *random, int64_t total, size_t count, int64_t *parts, int64_t *scratch)
{
    compose(random, total, count, parts, scratch);
}

double ct_compose_cost(int64_t total, size_t count)
{
    double size = (double)count;
    if (count - 1 <= NETWORK_CUTS)
        return 5 + 2.5 * size + 0.3 * size * size;
    return (uint64_t)total <= STARS_PER_BOX * count ? 10 + size + 3 * (double)total : 14 * size;
}

/* One attempt at a time. Large columns go first, since they fail soonest. */
static int draw_singly(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                       uint64_t limit)
{
    const columnwise *self = (const columnwise *)method;
    size_t m = self->m, n = self->n;
    int64_t *cells = scratch, *left = cells + (n - 1) * m;
    ct_random random = context->random;
    int64_t bad = -1;
    for (uint64_t attempt = 0; bad < 0 && attempt < limit; attempt++) {
        size_t j = n - 1;
        context->attempts++;
        memcpy(left, self->rows, m * sizeof *left);
        for (bad = 0; bad >= 0 && j-- > 0;) {
            int64_t *column = cells + j * m;
            compose(&random, self->cols[j], m, column, cells + n * m);
            for (size_t i = 0; i < m; i++)
                bad |= left[i] -= column[i];
            for (size_t i = 0; self->upper && i < m; i++)
                bad |= self->upper[j * m + i] - column[i];
        }
        for (size_t i = 0; bad >= 0 && self->upper && i < m; i++)
            bad |= self->upper[(n - 1) * m + i] - left[i];
        if (!ct_spend(context, self->full_cost * (bad < 0 ? (double)(n - 1 - j) / (double)n : 1)))
            break;
    }
    context->random = random;
    view = ct_view_transposed(view, self->transposed);
    for (size_t j = 0; bad >= 0 && j < n; j++)
        for (size_t i = 0; i < m; i++)
            view.cells[view.row[i] + view.col[j]] += cells[j * m + i];
    return bad >= 0;
}

typedef int32_t lanes[LANES];

typedef struct {
    uint64_t state[4][LANES / 2];
    lanes bad;          /* negative where the attempt has failed */
    uint64_t successes; /* a bit for each lane that is not yet used, lowest first */
    int unused, seeded;
    lanes cells[]; /* n by m */
} lane_batch;

/* Draws the next cut of every lane and inserts it into cuts[0 .. k]. A draw that Lemire's method would repeat
 * fails its attempt. */
CT_INLINE void insert_cut(lane_batch *restrict batch, lanes *restrict cuts, size_t k, int32_t total,
                          uint32_t unfair)
{
    uint64_t words[LANES / 2];
    uint32_t halves[LANES], bound = (uint32_t)total + 1 + (uint32_t)k;
    lanes pick, cut;
    for (int l = 0; l < LANES / 2; l++)
        words[l] =
            ct_advance(batch->state[0] + l, batch->state[1] + l, batch->state[2] + l, batch->state[3] + l);
    memcpy(halves, words, sizeof halves);
    for (int l = 0; l < LANES; l++) {
        cut[l] = pick[l] = (int32_t)((uint64_t)halves[l] * bound >> 32);
        batch->bad[l] |= -(int32_t)(halves[l] * bound < unfair);
    }
    for (size_t at = 0; at < k; at++)
        for (int l = 0; l < LANES; l++) {
            int32_t other = cuts[at][l];
            cut[l] = pick[l] == total + 1 + (int32_t)at ? other : cut[l];
        }
    for (size_t at = 0; at < k; at++)
        for (int l = 0; l < LANES; l++) {
            int32_t other = cuts[at][l], moving = cut[l];
            cuts[at][l] = CT_MIN(other, moving);
            cut[l] = CT_MAX(other, moving);
        }
    memcpy(cuts[k], cut, sizeof cut);
}

CT_INLINE void check_bounds(const columnwise *self, lane_batch *restrict batch, const lanes *restrict column,
                            size_t j)
{
    for (size_t i = 0; self->upper && i < self->m; i++) {
        int32_t upper = (int32_t)CT_MIN(self->upper[j * self->m + i], LANE_TOTAL);
        for (int l = 0; l < LANES; l++)
            batch->bad[l] |= upper - column[i][l];
    }
}

/* Makes LANES attempts, and returns how many columns it drew before all had failed. */
CT_KERNEL(size_t, attempt_lanes,
          (const columnwise *self, lane_batch *restrict batch, lanes *restrict cells, lanes *restrict left),
          (self, batch, cells, left))
{
    size_t m = self->m, n = self->n;
    memset(batch->bad, 0, sizeof batch->bad);
    batch->successes = 0;
    batch->unused = LANES;
    for (size_t i = 0; i < m; i++)
        for (int l = 0; l < LANES; l++)
            left[i][l] = (int32_t)self->rows[i];
    for (size_t j = n - 1; j-- > 0;) {
        lanes *column = cells + j * m, previous = {0};
        int32_t total = (int32_t)self->cols[j], all_bad = -1;
        for (size_t k = 0; k + 1 < m; k++)
            insert_cut(batch, column, k, total, self->unfair[j * m + k]);
        for (int l = 0; l < LANES; l++)
            column[m - 1][l] = total;
        for (size_t i = 0; i < m; i++)
            for (int l = 0; l < LANES; l++) {
                int32_t cut = column[i][l];
                batch->bad[l] |= left[i][l] -= column[i][l] = cut - previous[l];
                previous[l] = cut;
            }
        check_bounds(self, batch, (const lanes *)column, j);
        for (int l = 0; l < LANES; l++)
            all_bad &= batch->bad[l];
        if (all_bad < 0)
            return n - 1 - j;
    }
    check_bounds(self, batch, (const lanes *)left, n - 1);
    uint32_t successes = 0;
    for (int l = 0; l < LANES; l++)
        successes |= (uint32_t)(batch->bad[l] >= 0) << l;
    batch->successes = successes;
    return n - 1;
}

static int draw_in_lanes(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                         uint64_t limit)
{
    const columnwise *self = (const columnwise *)method;
    size_t m = self->m, n = self->n;
    lane_batch *batch = scratch;
    if (!batch->seeded) {
        for (int k = 0; k < 4 * LANES / 2; k++)
            batch->state[k % 4][k / 4] = ct_mix(ct_take(&context->random, 0));
        batch->seeded = 1;
    }
    for (;;) {
        uint64_t failures =
            batch->successes ? (uint64_t)ct_trailing_zeros(batch->successes) : (uint64_t)batch->unused;
        int found = batch->successes && failures < limit;
        uint64_t used = CT_MIN(failures + (uint64_t)found, limit);
        context->attempts += used;
        batch->successes >>= used;
        batch->unused -= (int)used;
        if (found)
            break;
        if ((limit -= used) == 0)
            return 0;
        size_t columns = attempt_lanes(self, batch, batch->cells, batch->cells + (n - 1) * m);
        context->random.bits += 32 * LANES * columns * (m - 1);
        if (!ct_spend(context, LANES * self->full_cost * (double)columns / (double)(n - 1)))
            return 0;
    }
    const int32_t *cell = batch->cells[0] + (LANES - 1 - batch->unused);
    view = ct_view_transposed(view, self->transposed);
    for (size_t j = 0; j < n; j++) {
        int64_t *column = view.cells + view.col[j];
        for (size_t i = 0; i < m; i++, cell += LANES)
            column[view.row[i]] += *cell;
    }
    return 1;
}

static int fits_lanes(const ct_problem *problem, size_t m)
{
    return m <= LANE_ROWS && problem->total < LANE_TOTAL;
}

/* The log of U times the cost of an attempt, for columns of m cells. */
static double log_effort(const ct_problem *problem, size_t m, const int64_t *cols, size_t n,
                         double *log_bound, double *cost)
{
    double size = (double)m;
    *log_bound = 0;
    *cost = fits_lanes(problem, m) ? 1 : 10;
    for (size_t j = 0; j + 1 < n; j++) {
        *log_bound += ct_log_compositions((double)cols[j], size);
        *cost += fits_lanes(problem, m) ? 0.45 * size + 0.05 * size * size : ct_compose_cost(cols[j], m);
    }
    return *log_bound + log(*cost);
}

ct_method *ct_columnwise_new(ctables_context *context, const ct_problem *problem)
{
    double log_bound[2], cost[2];
    int transposed = log_effort(problem, problem->n, problem->rows, problem->m, log_bound + 1, cost + 1) <
                     log_effort(problem, problem->m, problem->cols, problem->n, log_bound, cost);
    size_t m = transposed ? problem->n : problem->m, n = transposed ? problem->m : problem->n;
    int vector = fits_lanes(problem, m);
    columnwise *self =
        ct_method_new(context, sizeof *self, "columnwise", vector ? draw_in_lanes : draw_singly);
    if (!self)
        return NULL;
    self->m = m;
    self->n = n;
    self->rows = transposed ? problem->cols : problem->rows;
    self->cols = transposed ? problem->rows : problem->cols;
    self->transposed = transposed;
    self->base.log_bound = log_bound[transposed];
    self->base.attempt_cost = self->full_cost = cost[transposed];
    self->base.scratch_size =
        vector ? sizeof(lane_batch) + m * n * sizeof(lanes) : (n + 4) * m * sizeof(int64_t);
    self->upper = ct_is_bounded(problem) ? CT_NEW(context, &self->base.arena, int64_t, m * n) : NULL;
    for (size_t k = 0; self->upper && k < m * n; k++)
        self->upper[k] = ct_upper(problem, transposed, k % m, k / m);
    self->unfair = vector ? CT_NEW(context, &self->base.arena, uint32_t, m * n) : NULL;
    for (size_t j = 0; self->unfair && j + 1 < n; j++) {
        double kept = 1;
        for (size_t k = 0; k + 1 < m; k++) {
            uint32_t bound = (uint32_t)self->cols[j] + 1 + (uint32_t)k;
            self->unfair[j * m + k] = (0 - bound) % bound;
            kept *= 1 - self->unfair[j * m + k] * 0x1p-32;
        }
        self->base.log_bound -= log(kept);
    }
    return ct_method_finish(context, &self->base);
}

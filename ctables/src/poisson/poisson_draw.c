/* The attempts of the envelope for Poisson cells: each column is a set of binomials, given their sum. */
#include <math.h>

#include "../base/carve.h"
#include "../fit/chance.h"
#include "../methods/binomial.h"
#include "../methods/hypergeometric.h"
#include "poisson_model.h"

/* Exactness needs these. From this variance V on, P is within NORMAL_ERROR / V of the normal density. */
#define NEARLY_NORMAL 30
#define NORMAL_ERROR 0.17

/* A sum of binomials is further from its mean than so many standard deviations, plus so much, with a chance
 * below 1e-21. */
#define FAR_SIGMAS 10
#define FAR_MARGIN 40

#define LEAST_LOG_PHI (-42)

#define LEAST_WEIGHT 1e-4 /* a weighted attempt plays roulette below it */
#define MOST_COIN 0.5
#define MOST_TILTS 100

/* Nominal nanoseconds, for each row. */
#define EARLY_COST 30.0 /* but this for each early cell, */
#define COLD_COST 300.0 /* and this for one with more values than stay in the cache */
#define CACHED_VALUES 256
#define MOMENT_COST 3.0
#define FREQUENCY_COST 60.0

typedef struct {
    int64_t *left, *table; /* by line, and by cell */
    int64_t *early, *coins;
    ct_trial_law *laws;
    size_t bytes;
} workspace;

static workspace lay_out(const ct_poisson *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    workspace work;
    work.left = CT_CARVE(&carver, int64_t, self->m + self->n);
    work.table = CT_CARVE(&carver, int64_t, self->n * self->m);
    work.early = CT_CARVE(&carver, int64_t, self->early_count);
    work.coins = CT_CARVE(&carver, int64_t, self->m);
    work.laws = CT_CARVE(&carver, ct_trial_law, self->m);
    work.bytes = carver.used;
    return work;
}

size_t ct_poisson_scratch(const ct_poisson *self) { return lay_out(self, NULL).bytes; }

static double far_from_mean(double variance) { return FAR_SIGMAS * sqrt(variance) + FAR_MARGIN; }

/* ---- The chance of going on ---- */

typedef struct {
    double gap, variance; /* the column's sum less its mean, and its variance */
    double scale;         /* 1 / prod u */
    double chance, error; /* P / prod u, and how far off that may be */
} outlook;

/* A row that mostly succeeds is counted by its failures, so that no digits cancel. */
static outlook measure_column(const ct_trial_law *laws, size_t m, const int64_t *left, int64_t sum)
{
    outlook look = {0};
    for (size_t i = 0; i < m; i++) {
        double p = laws[i].success, q = laws[i].failure, s = (double)left[i];
        sum -= p > q ? left[i] : 0;
        look.gap += s * (p > q ? q : -p);
        look.variance += s * p * q;
    }
    look.gap += (double)sum;
    return look;
}

/* Inverts the characteristic function, with a period so long that no alias counts. */
static void find_exact_chance(ctables_context *context, const ct_poisson_step *step, size_t m,
                              const int64_t *left, outlook *look)
{
    double half = ceil((fabs(look->gap) + far_from_mean(look->variance)) / 2), period = 2 * half + 1, sum = 1;
    for (double k = 1; k <= half && ct_spend(context, FREQUENCY_COST * (double)m); k++) {
        double t = 2 * CT_PI * k / period, sine = sin(t), fall = 2 * sin(t / 2) * sin(t / 2); /* 1 - cos t */
        double log_size = 0, angle = -t * look->gap;
        if (-look->variance * fall < LEAST_LOG_PHI)
            break;
        for (size_t i = 0; i < m; i++) {
            ct_trial_law law = step->laws[i];
            double s = (double)left[i], rarer = CT_MIN(law.success, law.failure);
            if (s * rarer == 0)
                continue;
            log_size += s / 2 * log1p(-2 * law.success * law.failure * fall);
            angle +=
                (law.success > law.failure ? -s : s) * (atan2(rarer * sine, 1 - rarer * fall) - rarer * t);
        }
        sum += 2 * exp(log_size) * cos(angle);
    }
    look->chance = CT_MAX(sum, 0) / period * look->scale;
    look->error = 0;
}

static outlook look_ahead(ctables_context *context, const ct_poisson_step *step, size_t m,
                          const int64_t *left)
{
    int64_t sum = left[m + step->column], least = 0, most = 0;
    outlook look = measure_column(step->laws, m, left, sum);
    double log_factor = step->log_factor;
    for (size_t i = 0; i < m; i++) {
        log_factor += (double)left[i] * step->log_factors[i];
        least += step->laws[i].failure == 0 ? left[i] : 0;
        most += step->laws[i].success > 0 ? left[i] : 0;
    }
    ct_spend(context, MOMENT_COST * (double)m);
    if (sum < least || sum > most || fabs(look.gap) > far_from_mean(look.variance) ||
        look.variance < step->least_variance || look.variance > step->most_variance)
        return look;
    look.scale = exp(-log_factor);
    if (look.variance < NEARLY_NORMAL) {
        find_exact_chance(context, step, m, left, &look);
        return look;
    }
    look.chance =
        exp(-look.gap * look.gap / (2 * look.variance)) / sqrt(2 * CT_PI * look.variance) * look.scale;
    look.error = NORMAL_ERROR / look.variance * look.scale;
    return look;
}

static double weight_of(const outlook *look)
{
    return CT_MIN(1, CT_MAX(look->chance + look->error, LEAST_WEIGHT));
}

/* Whether P / prod u > u. */
static int goes_on(ctables_context *context, const ct_poisson_step *step, size_t m, const int64_t *left,
                   outlook look, double u)
{
    if (look.error > 0 && fabs(look.chance - u) <= look.error) {
        context->refinements++;
        find_exact_chance(context, step, m, left, &look);
    }
    if (!(look.chance - look.error <= CT_MOST_CHANCE))
        return ct_envelope_broken(context, look.chance);
    return look.chance > u;
}

/* ---- The column ---- */

/* One factor on all the odds changes nothing given the sum. This picks one that makes the sum likely. */
static void centre_laws(const ct_poisson_step *step, size_t m, const int64_t *left, outlook look,
                        ct_trial_law *laws)
{
    double factor = 1;
    memcpy(laws, step->laws, m * sizeof *laws);
    for (int round = 0; round < MOST_TILTS && look.gap * look.gap > look.variance / 2 + 0.1; round++) {
        factor *= exp(CT_MAX(-1, CT_MIN(look.gap / look.variance, 1)) * (round < 5 ? 1 : 0.5));
        for (size_t i = 0; i < m; i++) {
            double success = step->laws[i].success * factor, scale = 1 / (step->laws[i].failure + success);
            laws[i] = (ct_trial_law){success * scale, step->laws[i].failure * scale};
        }
        look = measure_column(laws, m, left, left[m + step->column]);
    }
}

/* Each trial is a sure failure, a sure success, or a toss of one coin that all rows share. The sure ones are
 * drawn freely, and kept in proportion to the chance that the tosses make up the rest. Those successes then
 * fall evenly among the tosses. */
static int draw_column(ctables_context *context, int64_t sum, size_t m, const workspace *work,
                       int64_t *column)
{
    const ct_trial_law *laws = work->laws;
    double coin = 0, unsure = 0, variance = 0; /* of the tosses in the rows that have sure successes */
    int64_t beyond = sum;
    for (size_t i = 0; i < m; i++)
        coin = work->left[i] ? CT_MAX(coin, CT_MIN(laws[i].success, MOST_COIN)) : coin;
    for (size_t i = 0; i < m; i++)
        if (laws[i].success > coin) {
            double share = laws[i].failure / (1 - coin);
            unsure += (double)work->left[i] * share;
            variance += (double)work->left[i] * share * (1 - share);
            beyond -= work->left[i];
        }
    double least_rest =
        CT_MAX(0, (double)beyond + CT_MAX(0, floor(unsure - far_from_mean(CT_MAX(variance, 0)))));
    double log_peak = ct_binomial_log_mass(floor(least_rest / coin), coin, least_rest);
    int64_t rest, tosses;
    do {
        if (!ct_spend(context, CT_BINOMIAL_COST * (double)m))
            return 0;
        rest = sum;
        tosses = 0;
        for (size_t i = 0; i < m; i++) {
            int64_t s = work->left[i];
            int high = laws[i].success > coin;
            work->coins[i] = ct_binomial_variate(
                &context->random, s, high ? laws[i].failure / (1 - coin) : laws[i].success / coin);
            column[i] = high ? s - work->coins[i] : 0;
            rest -= column[i];
            tosses += work->coins[i];
        }
    } while (rest < 0 || rest > tosses ||
             ct_uniform(&context->random) >=
                 exp(ct_binomial_log_mass((double)tosses, coin, (double)rest) - log_peak));
    for (size_t i = 0; i < m; i++) {
        int64_t heads = rest && work->coins[i]
                            ? ct_hypergeometric_variate(&context->random, rest, work->coins[i], tosses)
                            : 0;
        column[i] += heads;
        work->left[i] -= column[i];
        rest -= heads;
        tosses -= work->coins[i];
    }
    return ct_spend(context, CT_BINOMIAL_COST * (double)m);
}

/* ---- An attempt ---- */

/* The log of the chance of keeping a row, once its last early cell has left it this much. */
static double log_keeping(const ct_early_cell *cell, int64_t left)
{
    double mode = floor(cell->mean), scale = CT_MAX(mode, 1), steps = (double)left - mode;
    if (left < 0 || cell->mean == 0)
        return left < 0 ? -INFINITY : 0;
    return steps * log1p((cell->mean - scale) / scale) - ct_log_excess(mode, steps);
}

static int draw_early_cells(const ct_poisson *self, ctables_context *context, const workspace *work)
{
    double level =
        context->weighted || !self->early_count ? -INFINITY : log(1 - ct_uniform(&context->random));
    for (size_t k = 0; k < self->early_count; k++) {
        const ct_early_cell *cell = self->early + k;
        int64_t x = cell->first + (int64_t)ct_pick(&context->random, cell->cumulative, cell->count);
        work->early[k] = x;
        work->left[self->m + cell->column] -= x;
        context->log_weight += log_keeping(cell, work->left[cell->row] -= x);
        if (!ct_spend(context, cell->count > CACHED_VALUES ? COLD_COST : EARLY_COST) ||
            !(context->log_weight > level))
            return 0;
    }
    context->log_weight = context->weighted ? context->log_weight : 0;
    return 1;
}

/* The steps give an early cell 0. */
static int is_in_range(const ct_poisson *self, const ct_poisson_step *step, const int64_t *column)
{
    int64_t room = 0; /* negative once a cell is out */
    for (size_t i = 0, k = step->column * self->m; self->ranges && i < self->m; i++, k++)
        room |=
            (self->ranges[k].high - column[i]) | (self->is_early[k] ? 0 : column[i] - self->ranges[k].low);
    return room >= 0;
}

static int attempt(const ct_poisson *self, ctables_context *context, const workspace *work)
{
    size_t m = self->m;
    const ct_poisson_step *last = self->steps + self->n - 1;
    context->log_weight = 0;
    memcpy(work->left, self->sums, (m + self->n) * sizeof *work->left);
    if (!draw_early_cells(self, context, work))
        return 0;
    for (const ct_poisson_step *step = self->steps; step < last; step++) {
        int64_t *column = work->table + step->column * m;
        outlook look = look_ahead(context, step, m, work->left);
        double weight = context->weighted ? weight_of(&look) : 1;
        context->log_weight += log(weight);
        if (!goes_on(context, step, m, work->left, look, weight * ct_uniform(&context->random)))
            return 0;
        centre_laws(step, m, work->left, look, work->laws);
        if (!draw_column(context, work->left[m + step->column], m, work, column) ||
            !is_in_range(self, step, column))
            return 0;
    }
    memcpy(work->table + last->column * m, work->left, m * sizeof *work->left);
    return is_in_range(self, last, work->left);
}

int ct_poisson_draw(const ct_method *method, ctables_context *context, void *scratch, ct_view view,
                    uint64_t limit)
{
    const ct_poisson *self = (const ct_poisson *)method;
    workspace work = lay_out(self, scratch);
    int drawn = 0;
    for (uint64_t made = 0; !drawn && made < limit && context->status == CTABLES_OK; made++) {
        context->attempts++;
        drawn = attempt(self, context, &work);
    }
    view = ct_view_transposed(view, self->transposed);
    for (size_t k = 0; drawn && k < self->early_count; k++)
        ct_put(view, self->early[k].row, self->early[k].column, work.early[k]);
    for (size_t j = 0, k = 0; drawn && j < self->n; j++)
        for (size_t i = 0; i < self->m; i++, k++)
            ct_put(view, i, j, work.table[k] - (self->ranges ? self->ranges[k].low : 0));
    return drawn;
}

/* ---- Along a given table ---- */

/* Takes a cell from what its row has left, and returns it. */
static int64_t take_cell(const ct_poisson *self, ct_view view, size_t i, size_t j, int64_t *left)
{
    int64_t x =
        view.cells[view.row[i] + view.col[j]] + (self->ranges ? self->ranges[j * self->m + i].low : 0);
    left[i] -= x;
    return x;
}

double ct_poisson_weigh(const ct_method *method, ctables_context *context, void *scratch,
                        const ct_list *table)
{
    const ct_poisson *self = (const ct_poisson *)method;
    ct_arena arena = {0};
    size_t m = self->m;
    int64_t *left = lay_out(self, scratch).left;
    ct_view view = ct_dense_view(context, &arena, m, self->n, self->transposed, table);
    double log_weight = 0;
    memcpy(left, self->sums, (m + self->n) * sizeof *left);
    for (const ct_early_cell *cell = self->early; view.cells && cell < self->early + self->early_count;
         cell++) {
        left[m + cell->column] -= take_cell(self, view, cell->row, cell->column, left);
        log_weight += log_keeping(cell, left[cell->row]);
    }
    for (const ct_poisson_step *step = self->steps; view.cells && step < self->steps + self->n - 1; step++) {
        outlook look = look_ahead(context, step, m, left);
        log_weight += log(weight_of(&look));
        for (size_t i = 0; i < m; i++)
            if (!self->is_early[step->column * m + i])
                take_cell(self, view, i, step->column, left);
    }
    ct_arena_free(&arena);
    return log_weight;
}

int ct_poisson_goes_on(ctables_context *context, const ct_poisson *self, const ct_poisson_step *step,
                       const int64_t *left, double u)
{
    return goes_on(context, step, self->m, left, look_ahead(context, step, self->m, left), u);
}

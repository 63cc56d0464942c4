/* The attempts of the envelope for Poisson cells: each column is a set of binomials, given their sum. */
#include <math.h>

#include "../base/carve.h"
#include "../fit/chance.h"
#include "../methods/binomial.h"
#include "../methods/hypergeometric.h"
#include "poisson_steps.h"

/* From this variance V on, P is within NORMAL_ERROR / V of the normal density. */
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
#define MOMENT_COST 3.0
#define FREQUENCY_COST 60.0

typedef struct {
    int64_t *left, *table; /* the table is by steps */
    int64_t *coins;
    double *chances;
    size_t bytes;
} workspace;

static workspace lay_out(const ct_poisson *self, void *scratch)
{
    ct_carver carver = {scratch, 0};
    workspace work;
    work.left = CT_CARVE(&carver, int64_t, self->m);
    work.table = CT_CARVE(&carver, int64_t, (self->n - 1) * self->m);
    work.coins = CT_CARVE(&carver, int64_t, self->m);
    work.chances = CT_CARVE(&carver, double, self->m);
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
            double p = step->cells[i].chance, s = (double)left[i];
            if (s * p == 0)
                continue;
            log_size += s / 2 * log1p(-2 * p * (1 - p) * fall);
            angle += s * (atan2(p * sine, 1 - p * fall) - p * t);
        }
        sum += 2 * exp(log_size) * cos(angle);
    }
    look->chance = CT_MAX(sum, 0) / period * look->scale;
    look->error = 0;
}

static outlook look_ahead(ctables_context *context, const ct_poisson_step *step, size_t m,
                          const int64_t *left)
{
    outlook look = {.gap = (double)step->sum};
    double log_factor = step->log_factor;
    int64_t least = 0, most = 0;
    for (size_t i = 0; i < m; i++) {
        double p = step->cells[i].chance, s = (double)left[i];
        look.gap -= s * p;
        look.variance += s * p * (1 - p);
        log_factor += s * step->cells[i].log_factor;
        least += p == 1 ? left[i] : 0;
        most += p > 0 ? left[i] : 0;
    }
    ct_spend(context, MOMENT_COST * (double)m);
    if (step->sum < least || step->sum > most || fabs(look.gap) > far_from_mean(look.variance))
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
static void centre_chances(const ct_poisson_step *step, size_t m, const int64_t *left, outlook look,
                           double *chances)
{
    double factor = 1;
    for (size_t i = 0; i < m; i++)
        chances[i] = step->cells[i].chance;
    for (int round = 0; round < MOST_TILTS && look.gap * look.gap > look.variance / 2 + 0.1; round++) {
        factor *= exp(CT_MAX(-1, CT_MIN(look.gap / look.variance, 1)) * (round < 5 ? 1 : 0.5));
        look = (outlook){.gap = (double)step->sum};
        for (size_t i = 0; i < m; i++) {
            double p = step->cells[i].chance;
            chances[i] = p * factor / ((1 - p) + p * factor);
            look.gap -= (double)left[i] * chances[i];
            look.variance += (double)left[i] * chances[i] * (1 - chances[i]);
        }
    }
}

/* Each trial is a sure failure, a sure success, or a toss of one coin that all rows share. The sure ones are
 * drawn freely, and kept in proportion to the chance that the tosses make up the rest. Those successes then
 * fall evenly among the tosses. */
static int draw_column(ctables_context *context, int64_t sum, size_t m, const workspace *work,
                       int64_t *column)
{
    const double *chances = work->chances;
    double coin = 0, sure_mean = 0, sure_most = 0;
    for (size_t i = 0; i < m; i++)
        coin = work->left[i] ? CT_MAX(coin, CT_MIN(chances[i], MOST_COIN)) : coin;
    for (size_t i = 0; i < m; i++)
        if (chances[i] > coin) {
            sure_mean += (double)work->left[i] * (chances[i] - coin) / (1 - coin);
            sure_most += (double)work->left[i];
        }
    double least_rest =
        CT_MAX(0, (double)sum - CT_MIN(sure_most, ceil(sure_mean + far_from_mean(sure_mean))));
    double log_peak = ct_binomial_log_mass(floor(least_rest / coin), coin, least_rest);
    int64_t rest, tosses;
    do {
        if (!ct_spend(context, CT_BINOMIAL_COST * (double)m))
            return 0;
        rest = sum;
        tosses = 0;
        for (size_t i = 0; i < m; i++) {
            int64_t s = work->left[i];
            int high = chances[i] > coin;
            work->coins[i] = ct_binomial_variate(&context->random, s,
                                                 high ? (1 - chances[i]) / (1 - coin) : chances[i] / coin);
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

static int attempt(const ct_poisson *self, ctables_context *context, const workspace *work)
{
    size_t m = self->m;
    context->log_weight = 0;
    memcpy(work->left, self->rows, m * sizeof *work->left);
    for (size_t j = 0; j + 1 < self->n; j++) {
        const ct_poisson_step *step = self->steps + j;
        outlook look = look_ahead(context, step, m, work->left);
        double weight = context->weighted ? weight_of(&look) : 1;
        context->log_weight += log(weight);
        if (!goes_on(context, step, m, work->left, look, weight * ct_uniform(&context->random)))
            return 0;
        centre_chances(step, m, work->left, look, work->chances);
        if (!draw_column(context, step->sum, m, work, work->table + j * m))
            return 0;
    }
    return 1;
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
    for (size_t j = 0; drawn && j < self->n; j++)
        for (size_t i = 0; i < self->m; i++)
            ct_put(view, i, self->steps[j].column,
                   j + 1 < self->n ? work.table[j * self->m + i] : work.left[i]);
    return drawn;
}

/* ---- Along a given table ---- */

double ct_poisson_weigh(const ct_method *method, ctables_context *context, void *scratch,
                        const ct_list *table)
{
    const ct_poisson *self = (const ct_poisson *)method;
    ct_arena arena = {0};
    int64_t *left = lay_out(self, scratch).left;
    ct_view view = ct_dense_view(context, &arena, self->m, self->n, self->transposed, table);
    double log_weight = 0;
    memcpy(left, self->rows, self->m * sizeof *left);
    for (const ct_poisson_step *step = self->steps; view.cells && step < self->steps + self->n - 1; step++) {
        outlook look = look_ahead(context, step, self->m, left);
        log_weight += log(weight_of(&look));
        for (size_t i = 0; i < self->m; i++)
            left[i] -= view.cells[view.row[i] + view.col[step->column]];
    }
    ct_arena_free(&arena);
    return log_weight;
}

int ct_poisson_goes_on(ctables_context *context, const ct_poisson_step *step, size_t m, const int64_t *left,
                       double u)
{
    return goes_on(context, step, m, left, look_ahead(context, step, m, left), u);
}

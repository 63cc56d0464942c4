/* Fits one step: its tilt, its contour and its factors u. The contour may bound the column's zeros in place
 * of its ones, and the shares may follow the zeros that a row still needs in place of its ones. */
#include "../base/vector_math.h"
#include "binary_model.h"

#define LEAST_MASS 1e-3     /* expected rows, from which a state counts in the fit */
#define LEAST_RECOVERED 0.1 /* the part from which a tail gets a point, */
#define TAIL_MASS 0.004     /* whose mass nears this as that of its state nears 1, */
#define FORESIGHT 20.0      /* but so many times more slowly in the log */
#define LARGE_CLASS 50      /* rows; a smaller class gets half the points */
#define LARGEST_BENT 200    /* sum, whose nodes still fit */
#define PLAIN_LOSS 0.09     /* times skew^2 / variance: what dropping the phase costs on the plain circle */
#define LONGEST_REST 16     /* steps between two contests of the kinds, */
#define SURPRISE 1.5        /* unless a loss grows by this factor */
#define DEAREST_LOSS 4.0    /* log attempts, up to which the effort grows with them */
#define LOG_FAINT 6.5 /* the bands of all steps together lose about exp(-LOG_FAINT), times their width */
#define TILT_ROUNDS 4
#define LEAST_GIVE 0.02       /* keeps the tilt of a nearly forced column from chasing rounding */
enum { PLAIN = 1, BENT = 2 }; /* as in ct_tuning */

/* The step in hand. */
typedef struct {
    ct_binary_model *model;
    ct_fitter *fitter;
    const ct_binary_step *step;
    double worth; /* of a fall of 1 in log U, which grows with the attempts */
    double room;  /* columns from this one on */
    double sum, left;
    double shortfall;  /* of the points' mean sum, because their s do not quite add up */
    double give;       /* how that mean follows a tilt through the states, besides through the cells */
    int counts_zeros;  /* whether `sum` and the points' chances are of zeros */
    int follows_zeros; /* whether `left`, here and in the points, is */
} stage;

typedef struct {
    double mean, variance, skew; /* skew: the third cumulant over the second */
} cumulants;

void ct_fitter_init(ct_fitter *fitter, ct_binary_model *model)
{
    size_t states = model->binary->states, points = CT_MIN(states, CT_MOST_POINTS * model->classes);
    *fitter = (ct_fitter){.bent = 1, .loss = model->closing_loss};
    fitter->mass = CT_NEW(model->context, model->arena, double, states);
    fitter->log_mass = CT_NEW(model->context, model->arena, double, states);
    fitter->log_plain = CT_NEW(model->context, model->arena, double, states);
    fitter->size = CT_NEW(model->context, model->arena, double, model->classes);
    fitter->point = CT_NEW(model->context, model->arena, ct_point, points);
    fitter->chance = CT_NEW(model->context, model->arena, double, points);
    for (int bent = 0; bent < 2; bent++)
        fitter->bounds[bent].holder =
            ct_holder_new(model->context, model->arena, model->classes, points, CT_MOST_TERMS);
}

static void add_point(ct_fitter *fitter, const ct_odds *odds, size_t s, double mass)
{
    fitter->chance[fitter->points] = ct_chance_of_one(odds[s].rare);
    fitter->point[fitter->points++] = (ct_point){fitter->classes, (double)s, mass, 0};
}

/* Slopes that suit the likely states can reward a far one at every step, until it outweighs them all. So each
 * tail gets a point, at the state where the factors have made up the largest part of the log of its rarity.
 */
static void add_tail(ct_fitter *fitter, const ct_row_class *class, const ct_odds *odds, size_t first,
                     size_t end)
{
    const double *now = fitter->log_mass + class->head, *plain = fitter->log_plain + class->head;
    double most = LEAST_RECOVERED;
    size_t worst = end;
    for (size_t s = first; s < end; s++)
        if (now[s] - plain[s] > most * (FORESIGHT - plain[s]) && plain[s] > CT_NEVER / 2) {
            most = (now[s] - plain[s]) / (FORESIGHT - plain[s]);
            worst = s;
        }
    if (worst < end)
        add_point(fitter, odds, worst, TAIL_MASS * ct_exp(CT_MAX(now[worst] / FORESIGHT, -15)));
}

/* Evenly spaced states of the likely range stand for the class's rows. `most` is the largest possible s. */
static void pick_class_points(ct_fitter *fitter, const ct_row_class *class, size_t most, const ct_odds *odds)
{
    const double *mass = fitter->mass + class->head;
    size_t first = fitter->points, low = 0, high = most;
    double kept = 0;
    while (low < high && mass[low] < LEAST_MASS)
        low++;
    while (low < high && mass[high] < LEAST_MASS)
        high--;
    size_t stride = 1 + (high - low) / ((CT_MOST_POINTS - 2) / (class->size < LARGE_CLASS ? 2 : 1));
    add_tail(fitter, class, odds, 0, low);
    for (size_t s = low; s <= high; s += stride)
        add_point(fitter, odds, s, (mass[s] + 1e-9) * (s == 0 ? (double)(stride + 1) / 2 : (double)stride));
    add_tail(fitter, class, odds, high + 1, most + 1);
    for (size_t x = first; x < fitter->points; x++)
        kept += fitter->point[x].mass;
    for (size_t x = first; x < fitter->points; x++)
        fitter->point[x].mass *= class->size / kept;
}

static void pick_points(const stage *at)
{
    ct_fitter *fitter = at->fitter;
    const ct_row_class *class = at->model->class, *end = class + at->model->classes;
    fitter->points = fitter->classes = 0;
    for (; class < end && class->head < at->step->states; class ++) {
        size_t open = (size_t)at->room - (fitter->classes >= at->model->owner_class);
        if (class->size > 0)
            pick_class_points(fitter, class, CT_MIN(class->top, open), at->step->odds + class->head);
        fitter->size[fitter->classes++] = class->size;
    }
}

CT_INLINE double tilted(double q, double factor) { return q * factor / (1 - q + q * factor); }

static cumulants cumulants_at(const ct_fitter *fitter, double tilt)
{
    cumulants sum = {0, 1e-12, 0};
    double factor = exp(tilt);
    for (size_t x = 0; x < fitter->points; x++) {
        double q = tilted(fitter->chance[x], factor), mass = fitter->point[x].mass;
        sum.mean += mass * q;
        sum.variance += mass * q * (1 - q);
        sum.skew += mass * q * (1 - q) * (1 - 2 * q);
    }
    sum.skew /= sum.variance;
    return sum;
}

/* The change of tilt that puts the mean at the column's sum plus `lead` times the skew. */
static double solve_tilt(const stage *at, double lead, cumulants *found)
{
    double tilt = 0;
    for (int round = 0;; round++) {
        *found = cumulants_at(at->fitter, tilt);
        double goal = at->sum + lead * found->skew * CT_MIN(2 * found->variance, 1);
        double excess = found->mean + at->shortfall + at->give * tilt - goal,
               curve = found->variance + at->give;
        if (excess * excess < 1e-6 * curve || round == TILT_ROUNDS)
            return tilt;
        tilt -= CT_MAX(-1, CT_MIN(excess / curve, 1));
    }
}

/* The bend needs a sum whose skew is positive. */
static void count_zeros(stage *at)
{
    at->counts_zeros = 1;
    at->shortfall = -at->shortfall;
    at->sum = (double)at->model->binary->m - at->sum;
    for (size_t x = 0; x < at->fitter->points; x++)
        at->fitter->chance[x] = 1 - at->fitter->chance[x];
}

/* Sums over the points, of products of their deviations from their classes' means. */
typedef struct {
    double left;           /* not centred: the sum of s */
    double ss, sq, qq, sv; /* v is the cell's variance */
} covariances;

static covariances covariances_of(const ct_fitter *fitter)
{
    covariances sum = {.ss = 1e-9};
    for (size_t x = 0; x < fitter->points;) {
        double rows = 0, left = 0, chance = 0, variance = 0;
        for (size_t class = fitter->point[x].class; x < fitter->points && fitter->point[x].class == class;
             x++) {
            double mass = fitter->point[x].mass, s = fitter->point[x].left, q = fitter->chance[x];
            rows += mass;
            left += mass * s;
            chance += mass * q;
            variance += mass * q * (1 - q);
            sum.ss += mass * s * s;
            sum.sq += mass * s * q;
            sum.qq += mass * q * q;
            sum.sv += mass * s * q * (1 - q);
        }
        sum.left += left;
        sum.ss -= left * left / rows;
        sum.sq -= left * chance / rows;
        sum.qq -= chance * chance / rows;
        sum.sv -= left * variance / rows;
    }
    return sum;
}

static void follow_zeros(stage *at)
{
    at->follows_zeros = 1;
    at->left = (double)at->model->binary->m * at->room - at->left;
    for (size_t x = 0; x < at->fitter->points; x++)
        at->fitter->point[x].left = at->room - at->fitter->point[x].left;
}

static double plain_loss(cumulants sum) { return PLAIN_LOSS * sum.skew * sum.skew / CT_MAX(sum.variance, 1); }

/* Aliases need a period of some standard deviations. With a bend, the term outside needs a multiple of the
 * sum. */
static size_t period_for(const stage *at, cumulants sum, double bend)
{
    double sigmas = at->model->tuning->period_sigmas, deviation = sqrt(sum.variance);
    double period = sigmas     ? sigmas * deviation + 2
                    : bend > 0 ? 8 * deviation + 5 * at->sum * CT_MIN(3 * bend, 1) + 25
                               : 5.5 * deviation + 3;
    return (size_t)period | 1;
}

static const ct_step_bound *fit_bound(const stage *at, int bent)
{
    ct_fitter *fitter = at->fitter;
    ct_step_bound *bound = fitter->bounds + bent;
    ct_holder *holder = bound->holder;
    cumulants sum;
    bound->tilt = solve_tilt(at, bent ? 1. / 3 : 1. / 2, &sum);
    double bend = bent ? CT_MAX(sum.skew, 0) / 3 * (1 + 0.5 / CT_MAX(sum.variance, 1)) : 0;
    double decay = sum.mean - (sum.mean - sum.variance) / (1 - bend), factor = exp(bound->tilt);
    ct_lay_contour(&bound->contour, holder, at->sum, bend, period_for(at, sum, bend), decay,
                   LOG_FAINT + log((double)at->model->binary->steps));
    bound->value = bound->tilt * (at->shortfall + at->give * bound->tilt / 2 - at->sum);
    for (size_t x = 0; x < fitter->points; x++) {
        double q = tilted(fitter->chance[x], factor);
        bound->value += fitter->point[x].mass * ct_log(1 + fitter->chance[x] * (factor - 1));
        fitter->point[x].variance = q * (1 - q);
        ct_contour_logs(&bound->contour, holder->terms, q, holder->logs + x * holder->terms);
    }
    holder->classes = fitter->classes;
    holder->size = fitter->size;
    holder->points = fitter->points;
    holder->point = fitter->point;
    holder->total = at->left;
    ct_holder_fit(at->model->context, holder, at->model->tuning->bound != PLAIN, at->worth);
    bound->value += holder->value;
    bound->loss = holder->value - holder->ideal +
                  (bent ? CT_BENT_LOSS / (at->sum * at->sum * at->sum + 1) : plain_loss(sum));
    return bound;
}

/* Neighbouring steps are alike, so the longer one kind has won, the less often both are fitted. */
static const ct_step_bound *best_bound(const stage *at, cumulants sum)
{
    ct_fitter *fitter = at->fitter;
    int forced = at->model->tuning->bound;
    double extra_terms = 25 + 6 * sqrt(at->sum);
    double bending_cost =
        ct_holder_round_cost(fitter->points + at->step->states / 2, (size_t)(2 * extra_terms));
    if (forced || at->sum > LARGEST_BENT || sum.variance < 0.3 || plain_loss(sum) * at->worth < bending_cost)
        return fit_bound(at, forced == BENT);
    const ct_step_bound *holding = fit_bound(at, fitter->bent);
    fitter->rest -= fitter->rest > 0;
    int as_before = holding->loss < SURPRISE * fitter->latest_loss;
    if ((fitter->rest > 0 && as_before) || (fitter->bent && holding->loss < plain_loss(sum)))
        return holding;
    const ct_step_bound *rival = fit_bound(at, !fitter->bent);
    int upset = !(holding->value <= rival->value);
    fitter->bent ^= upset;
    fitter->streak = upset ? 0 : fitter->streak + 1;
    fitter->rest = CT_MIN(fitter->streak, LONGEST_REST);
    return upset ? rival : holding;
}

static void fill_factors(const stage *at, const ct_step_bound *bound, const double *log_h)
{
    const ct_holder *holder = bound->holder;
    float logs[CT_MOST_TERMS];
    for (size_t x = 0; x < at->step->states; x++) {
        ct_odds *odds = at->step->odds + x;
        size_t class = at->model->class_of[x];
        double s = at->model->binary->left[x];
        odds->log_u = 0;
        if (holder->size[class] > 0 && log_h[x] > CT_NEVER / 2) {
            double q = ct_chance_of_one(at->counts_zeros ? -odds->rare : odds->rare);
            ct_contour_logs(&bound->contour, holder->terms, q, logs);
            odds->log_u = ct_holder_log_factor(holder, class, at->follows_zeros ? at->room - s : s, logs);
        }
    }
    ct_spend(at->model->context, ct_holder_round_cost(at->step->states, holder->terms));
}

double ct_fit_step(ct_binary_model *model, ct_fitter *fitter, size_t j, double left, const double *log_g,
                   double *log_h)
{
    const ct_binary_step *step = model->binary->step + j;
    double worth = model->plan->worth * exp(CT_MAX(0, CT_MIN(fitter->loss - 1, DEAREST_LOSS)));
    stage at = {.model = model,
                .fitter = fitter,
                .step = step,
                .worth = worth,
                .room = (double)(model->binary->n - j),
                .sum = step->sum,
                .left = left};
    pick_points(&at);
    cumulants sum = cumulants_at(fitter, 0);
    covariances spread = covariances_of(fitter);
    double slope = spread.sq / (spread.ss + 1e-3);
    at.shortfall = slope * (left - spread.left);
    at.give = CT_MAX(spread.qq - slope * spread.sq, 0) + LEAST_GIVE;
    if (sum.skew < 0)
        count_zeros(&at);
    if (spread.sv < -1e-9) /* the shares should rise with the cells' variances */
        follow_zeros(&at);
    const ct_step_bound *bound = best_bound(&at, sum);
    fitter->loss += bound->loss;
    fitter->latest_loss = bound->loss;
    model->tilts[j] += at.counts_zeros ? -bound->tilt : bound->tilt;
    ct_step_back(model, step, model->tilts[j], log_g, log_h);
    fill_factors(&at, bound, log_h);
    return sum.variance;
}

/* Fits one step: its tilt, its contour and its factors u. A column that is mostly ones is seen in a mirror,
 * as its zeros; what a row has left is then the zeros that it still needs. */
#include "../base/vector_math.h"
#include "binary_model.h"

#define LEAST_MASS 1e-5  /* expected rows, from which a state counts in the fit */
#define LARGEST_BENT 150 /* sum; the plain circle loses about 0.09 over it */
#define TILT_ROUNDS 30
enum { PLAIN = 1, BENT = 2 };

/* The step in hand. */
typedef struct {
    ct_binary_model *model;
    ct_fitter *fitter;
    const ct_binary_step *step;
    double room; /* columns from this one on */
    double sum;
    int mirrored;
} stage;

typedef struct {
    double mean, variance, skew; /* skew: the third cumulant over the second */
} cumulants;

void ct_fitter_init(ct_fitter *fitter, ct_binary_model *model)
{
    size_t states = model->binary->states;
    fitter->holder = ct_holder_new(model->context, model->arena, CT_MOST_TERMS, model->classes, states);
    fitter->mass = CT_NEW(model->context, model->arena, double, states);
    fitter->chance = CT_NEW(model->context, model->arena, double, states);
    fitter->loss = model->closing_loss;
}

/* Lumps the likely states into points, which keep each class's rows. */
static void pick_points(const stage *at)
{
    ct_holder *holder = at->fitter->holder;
    const double *mass = at->fitter->mass;
    holder->points = holder->classes = 0;
    for (const ct_row_class *class = at->model->class;
         holder->classes < at->model->classes && class->head < at->step->states; class ++) {
        size_t first = holder->points;
        double kept = 0, least = LEAST_MASS;
        for (size_t s = 0; class->size > 0 && s <= class->top; s++)
            if (mass[class->head + s] > least / (1 + (double)class->top / 1e4)) {
                at->fitter->chance[holder->points] = ct_chance_of_one(at->step->odds[class->head + s].rare);
                holder->point[holder->points++] =
                    (ct_point){holder->classes, (double)s, mass[class->head + s], 0};
                kept += mass[class->head + s];
            }
        for (size_t x = first; x < holder->points; x++)
            holder->point[x].mass *= class->size / kept;
        holder->size[holder->classes++] = class->size;
    }
}

CT_INLINE double tilted(double q, double factor) { return q * factor / (1 - q + q * factor); }

static cumulants cumulants_at(const stage *at, double tilt)
{
    const ct_holder *holder = at->fitter->holder;
    cumulants sum = {0, 1e-12, 0};
    double factor = exp(tilt);
    for (size_t x = 0; x < holder->points; x++) {
        double q = tilted(at->fitter->chance[x], factor), mass = holder->point[x].mass;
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
        *found = cumulants_at(at, tilt);
        double excess = found->mean - at->sum - lead * found->skew * CT_MIN(2 * found->variance, 1);
        if (excess * excess < 1e-6 * found->variance + 1e-8 || found->variance < 1e-4 || round == TILT_ROUNDS)
            return tilt;
        tilt -= CT_MAX(-1, CT_MIN(excess / found->variance, 1)) * (round < TILT_ROUNDS / 3 ? 1 : 0.3);
        tilt = CT_MAX(-3, CT_MIN(tilt, 3));
    }
}

static void mirror(stage *at)
{
    ct_holder *holder = at->fitter->holder;
    double m = (double)at->model->binary->m;
    at->mirrored = 1;
    at->sum = m - at->sum;
    holder->total = m * at->room - holder->total;
    for (size_t x = 0; x < holder->points; x++) {
        at->fitter->chance[x] = 1 - at->fitter->chance[x];
        holder->point[x].left = at->room - holder->point[x].left;
    }
}

/* Starts a fit of this kind. Returns its change of tilt; *cost gets what that change adds to log U. */
static double start(const stage *at, int kind, double *cost)
{
    const ct_tuning *tuning = at->model->tuning;
    ct_holder *holder = at->fitter->holder;
    ct_contour *contour = &at->fitter->contour;
    cumulants sum;
    double tilt = solve_tilt(at, kind == BENT ? 1. / 3 : 1. / 2, &sum), factor = exp(tilt);
    double bend = kind == BENT ? 1 * CT_MAX(sum.skew, 0) / 3 * (1 + 0.5 / CT_MAX(sum.variance, 1)) : 0;
    double period = 5.5 * sqrt(sum.variance) + 3;
    if (bend > 0)
        period += 4 * sqrt(sum.variance) + 8 * at->sum * CT_MIN(3 * bend, 1) + 30;
    if (tuning->period_sigmas)
        period = tuning->period_sigmas * sqrt(sum.variance) + 2;
    double radius = 1 / (1 - bend), decay = sum.mean - radius * (sum.mean - sum.variance);
    ct_lay_contour(contour, holder, at->sum, bend, (size_t)period | 1, decay);
    *cost = -tilt * at->sum;
    for (size_t x = 0; x < holder->points; x++) {
        double q = tilted(at->fitter->chance[x], factor);
        *cost += holder->point[x].mass * ct_log(1 + at->fitter->chance[x] * (factor - 1));
        holder->point[x].variance = q * (1 - q);
        ct_contour_logs(contour, holder->terms, q, holder->logs + x * holder->terms);
    }
    ct_holder_start(at->model->context, holder, tuning->bound != PLAIN);
    return tilt;
}

/* Fits a kind. Returns the expected log of the step's factor in U, up to a constant. */
static double try_kind(const stage *at, int kind, double *tilt)
{
    double cost;
    *tilt = start(at, kind, &cost);
    ct_holder_improve(at->model->context, at->fitter->holder, at->model->plan->worth);
    return at->fitter->holder->value + cost;
}

static void fill_factors(const stage *at, const double *log_h)
{
    const ct_holder *holder = at->fitter->holder;
    double logs[CT_MOST_TERMS];
    for (size_t x = 0; x < at->step->states; x++) {
        ct_odds *odds = at->step->odds + x;
        size_t class = at->model->class_of[x];
        double s = at->model->binary->left[x];
        odds->log_u = 0;
        if (holder->size[class] > 0 && log_h[x] > CT_NEVER / 2) {
            ct_contour_logs(&at->fitter->contour, holder->terms,
                            ct_chance_of_one(at->mirrored ? -odds->rare : odds->rare), logs);
            odds->log_u = ct_holder_log_factor(holder, class, at->mirrored ? at->room - s : s, logs);
        }
    }
    ct_spend(at->model->context, (double)at->step->states * (20 + 3 * (double)holder->terms));
}

double ct_fit_step(ct_binary_model *model, ct_fitter *fitter, size_t j, double left, const double *log_g,
                   double *log_h)
{
    const ct_binary_step *step = model->binary->step + j;
    stage at = {model, fitter, step, (double)(model->binary->n - j), step->sum, 0};
    ct_holder *holder = fitter->holder;
    holder->total = left;
    pick_points(&at);
    cumulants sum = cumulants_at(&at, 0);
    if (sum.skew < 0)
        mirror(&at);
    double phase_loss = 0.09 * sum.skew * sum.skew / CT_MAX(sum.variance, 1), tilt;
    double trial_cost = 300 * (double)holder->points + 60 * (double)step->states;
    int may_bend =
        at.sum <= LARGEST_BENT && sum.variance > 0.3 && phase_loss * model->plan->worth > trial_cost;
    int kind = model->tuning->bound ? model->tuning->bound : may_bend ? BENT : PLAIN;
    double value = try_kind(&at, kind, &tilt);
    if (kind == BENT && !model->tuning->bound && holder->value - holder->ideal > phase_loss &&
        !(try_kind(&at, PLAIN, &tilt) <= value))
        try_kind(&at, BENT, &tilt);
    fitter->loss +=
        holder->value - holder->ideal + (fitter->contour.radius > 1 ? 0.004 / (at.sum * at.sum) : phase_loss);
    model->tilts[j] += at.mirrored ? -tilt : tilt;
    ct_step_back(model, step, model->tilts[j], log_g, log_h);
    fill_factors(&at, log_h);
    return sum.variance;
}

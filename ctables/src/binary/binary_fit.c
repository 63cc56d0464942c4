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
#define LOG_FAINT 6.5 /* the bands of all steps together lose about exp(-LOG_FAINT), times their width */
#define TILT_ROUNDS 4
#define LEAST_GIVE 0.02                   /* keeps the tilt of a nearly forced column from chasing rounding */
#define SPARSE_COST 8.0                   /* nominal nanoseconds for a factor of the sparse bound */
enum { PLAIN = 1, BENT = 2, SPARSE = 3 }; /* as in ct_tuning */

/* The step in hand. */
typedef struct {
    ct_binary_model *model;
    ct_fitter *fitter;
    size_t j;
    double worth;  /* of a fall of 1 in log U, which grows with the attempts */
    double rows;   /* with an open cell */
    double states; /* with odds */
    double sum, left;
    int is_known;     /* whether the rows in the bound have just `left` in every state */
    double shortfall; /* of the points' mean sum, because their s do not quite add up */
    double give;      /* how that mean follows a tilt through the states, besides through the cells */
    int counts_zeros; /* whether `sum` and the points' chances are of zeros */
    double direction; /* a share follows this times s less its class's origin; so does `left`, everywhere */
} stage;

typedef struct {
    double mean, variance, skew; /* skew: the third cumulant over the second */
} cumulants;

void ct_fitter_init(ct_fitter *fitter, ct_binary_model *model, double *mass)
{
    size_t states = model->binary->states, points = CT_MIN(states, CT_MOST_POINTS * model->classes);
    *fitter = (ct_fitter){.mass = mass, .bent = 1, .loss = ct_unfitted_loss(model, 0)};
    fitter->log_mass = CT_NEW(model->context, model->arena, double, states);
    fitter->log_plain = CT_NEW(model->context, model->arena, double, states);
    fitter->size = CT_NEW(model->context, model->arena, double, model->classes);
    fitter->is_open = CT_NEW(model->context, model->arena, char, model->classes);
    fitter->origin = CT_NEW(model->context, model->arena, double, model->classes);
    fitter->point = CT_NEW(model->context, model->arena, ct_point, points);
    fitter->chance = CT_NEW(model->context, model->arena, double, points);
    for (int bent = 0; bent < 2; bent++)
        fitter->bounds[bent].holder =
            ct_holder_new(model->context, model->arena, model->classes, points, CT_MOST_TERMS);
}

/* The class in hand, whose states are counted from the first of its window. */
typedef struct {
    size_t index;
    ct_window window;
    const ct_odds *odds;
} class_at;

static void add_point(ct_fitter *fitter, const class_at *class, size_t x, double mass)
{
    fitter->chance[fitter->points] = ct_chance_of_one(class->odds[x].rare);
    fitter->point[fitter->points++] = (ct_point){class->index, (double)(class->window.low + x), mass, 0};
}

/* Slopes that suit the likely states can reward a far one at every step, until it outweighs them all. So each
 * tail gets a point, at the state where the factors have made up the largest part of the log of its rarity.
 */
static void add_tail(ct_fitter *fitter, const class_at *class, size_t first, size_t end)
{
    const double *now = fitter->log_mass + class->window.first,
                 *plain = fitter->log_plain + class->window.first;
    double most = LEAST_RECOVERED;
    size_t worst = end;
    for (size_t s = first; s < end; s++)
        if (now[s] - plain[s] > most * (FORESIGHT - plain[s]) && plain[s] > CT_NEVER / 2) {
            most = (now[s] - plain[s]) / (FORESIGHT - plain[s]);
            worst = s;
        }
    if (worst < end)
        add_point(fitter, class, worst, TAIL_MASS * ct_exp(CT_MAX(now[worst] / FORESIGHT, -15)));
}

/* Evenly spaced states of the likely range stand for the class's rows. None is beyond `most`. */
static void pick_class_points(ct_fitter *fitter, const class_at *class, double size, size_t most)
{
    const double *mass = fitter->mass + class->window.first;
    size_t first = fitter->points, low = 0, high = most;
    double kept = 0;
    while (low < high && mass[low] < LEAST_MASS)
        low++;
    while (low < high && mass[high] < LEAST_MASS)
        high--;
    size_t stride = 1 + (high - low) / ((CT_MOST_POINTS - 2) / (size < LARGE_CLASS ? 2 : 1));
    add_tail(fitter, class, 0, low);
    for (size_t x = low; x <= high; x += stride)
        add_point(fitter, class, x, (mass[x] + 1e-9) * (x == 0 ? (double)(stride + 1) / 2 : (double)stride));
    add_tail(fitter, class, high + 1, most + 1);
    for (size_t x = first; x < fitter->points; x++)
        kept += fitter->point[x].mass;
    for (size_t x = first; x < fitter->points; x++)
        fitter->point[x].mass *= size / kept;
}

static void pick_points(stage *at)
{
    ct_fitter *fitter = at->fitter;
    const ct_binary_step *step = at->model->binary->step + at->j;
    fitter->points = 0;
    fitter->classes = step->classes;
    memset(fitter->size, 0, fitter->classes * sizeof *fitter->size);
    CT_EACH_WINDOW(at->model, at->j, a, window)
    {
        class_at class = {a, window, ct_odds_of(step, window.first)};
        size_t open = window.room - (a >= at->model->owner_class);
        fitter->size[a] = at->model->class[a].size;
        fitter->is_open[a] = window.log_weight > CT_NEVER;
        at->rows += fitter->is_open[a] * fitter->size[a];
        at->states += (double)window.count;
        if (fitter->size[a] > 0)
            pick_class_points(fitter, &class, fitter->size[a], CT_MIN(window.count - 1, open - window.low));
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
    at->sum = at->rows - at->sum;
    for (size_t x = 0; x < at->fitter->points; x++)
        at->fitter->chance[x] = at->fitter->is_open[at->fitter->point[x].class] - at->fitter->chance[x];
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

/* The shares should rise with the cells' variances. They can follow the states only if their total is known.
 */
static void measure_shares(stage *at, covariances spread)
{
    ct_fitter *fitter = at->fitter;
    at->direction = !at->is_known ? 0 : spread.sv < -1e-9 ? -1 : 1;
    CT_EACH_WINDOW(at->model, at->j, a, window)
    {
        fitter->origin[a] = at->direction < 0 ? (double)window.room : 0;
        at->left -= fitter->size[a] * fitter->origin[a];
    }
    at->left *= at->direction;
    for (ct_point *point = fitter->point; point < fitter->point + fitter->points; point++)
        point->left = at->direction * (point->left - fitter->origin[point->class]);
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
                   LOG_FAINT + log((double)at->model->fitted));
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
    ct_holder_fit(at->model->context, holder, at->is_known && at->model->tuning->bound != PLAIN, at->worth);
    bound->value += holder->value;
    bound->loss = holder->value - holder->ideal +
                  (bent ? CT_BENT_LOSS / (at->sum * at->sum * at->sum + 1) : plain_loss(sum));
    return bound;
}

static const ct_step_bound *sparse_bound(const stage *at)
{
    const ct_fitter *fitter = at->fitter;
    ct_step_bound *bound = at->fitter->bounds + SPARSE - 1;
    bound->tilt = 0;
    for (int round = 0; round <= TILT_ROUNDS; round++) {
        double factor = exp(bound->tilt), excess = at->shortfall + at->give * bound->tilt - at->sum;
        double curve = at->give;
        for (size_t x = 0; x < fitter->points; x++) {
            double q = tilted(fitter->chance[x], factor), mass = fitter->point[x].mass;
            excess += mass * ct_sparse_mean(at->sum, q);
            curve += mass * q * (1 - q);
        }
        bound->tilt -= CT_MAX(-1, CT_MIN(excess / curve, 1));
        if (excess * excess < 1e-4 * curve)
            break;
    }
    double factor = exp(bound->tilt), squares = 0, cubes = 0;
    bound->value =
        bound->tilt * (at->shortfall + at->give * bound->tilt / 2 - at->sum) + ct_sparse_constant(at->sum);
    for (size_t x = 0; x < fitter->points; x++) {
        double q = tilted(fitter->chance[x], factor), mass = fitter->point[x].mass;
        bound->value += mass * (ct_log(1 + fitter->chance[x] * (factor - 1)) + ct_sparse_factor(at->sum, q));
        squares += mass * q * q;
        cubes += mass * ct_sparse_cube(q);
    }
    bound->loss = ct_sparse_loss(at->sum, squares, cubes);
    ct_spend(at->model->context, 4 * SPARSE_COST * (double)fitter->points);
    return bound;
}

/* Neighbouring steps are alike, so the longer one kind has won, the less often both are fitted. */
static const ct_step_bound *best_contour(const stage *at, cumulants sum)
{
    ct_fitter *fitter = at->fitter;
    int forced = at->model->tuning->bound;
    double extra_terms = 25 + 6 * sqrt(at->sum);
    double bending_cost =
        ct_holder_round_cost(fitter->points + (size_t)at->states / 2, (size_t)(2 * extra_terms));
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

/* A contour is fitted only if the sparse bound loses enough to pay for that. */
static const ct_step_bound *best_bound(const stage *at, cumulants sum)
{
    int forced = at->model->tuning->bound;
    if (forced && forced != SPARSE)
        return best_contour(at, sum);
    const ct_step_bound *sparse = sparse_bound(at);
    double fit_cost = ct_holder_round_cost(3 * at->fitter->points + (size_t)at->states, 32);
    if (forced || sparse->loss * at->worth < fit_cost)
        return sparse;
    const ct_step_bound *contour = best_contour(at, sum);
    return contour->value < sparse->value ? contour : sparse;
}

static void fill_factors(const stage *at, const ct_step_bound *bound, const double *log_h)
{
    const ct_holder *holder = bound->holder;
    float logs[CT_MOST_TERMS];
    CT_EACH_WINDOW(at->model, at->j, a, window)
    {
        ct_odds *odds = ct_odds_of(at->model->binary->step + at->j, window.first);
        double sign = at->counts_zeros && at->fitter->is_open[a] ? -1 : 1;
        if (!holder)
            ct_fill_sparse_factors(at->sum, at->fitter->is_open[a] ? at->rows : INFINITY, sign, odds,
                                   window.count);
        for (size_t x = 0; holder && x < window.count; x++) {
            double left = at->direction * ((double)(window.low + x) - at->fitter->origin[a]);
            odds[x].log_u = 0;
            if (holder->size[a] > 0 && log_h[window.first + x] > CT_NEVER / 2) {
                ct_contour_logs(&bound->contour, holder->terms, ct_chance_of_one(sign * odds[x].rare), logs);
                odds[x].log_u = ct_holder_log_factor(holder, a, left, logs);
            }
        }
    }
    ct_spend(at->model->context,
             holder ? ct_holder_round_cost((size_t)at->states, holder->terms) : SPARSE_COST * at->states);
}

double ct_fit_step(ct_binary_model *model, ct_fitter *fitter, size_t j, double left, const double *log_g,
                   double *log_h)
{
    double dearness = model->plan->for_weights ? 0 : CT_MAX(0, CT_MIN(fitter->loss - 1, CT_DEAREST_LOSS));
    stage at = {.model = model,
                .fitter = fitter,
                .j = j,
                .worth = model->plan->worth * exp(dearness),
                .sum = model->binary->step[j].sum,
                .left = isnan(left) ? 0 : left,
                .is_known = !isnan(left)};
    pick_points(&at);
    cumulants sum = cumulants_at(fitter, 0);
    covariances spread = covariances_of(fitter);
    double slope = at.is_known ? spread.sq / (spread.ss + 1e-3) : 0;
    at.shortfall = slope * (at.left - spread.left);
    at.give = CT_MAX(spread.qq - slope * spread.sq, 0) + LEAST_GIVE;
    if (sum.skew < 0)
        count_zeros(&at);
    measure_shares(&at, spread);
    const ct_step_bound *bound = best_bound(&at, sum);
    double strays = at.is_known ? 0 : spread.qq * (1 - at.rows / (double)model->binary->m); /* of the mean */
    fitter->loss += bound->loss + log1p(CT_MAX(strays, 0) / (sum.variance + 0.5 / CT_PI)) / 2;
    fitter->latest_loss = bound->loss;
    model->tilts[j] += at.counts_zeros ? -bound->tilt : bound->tilt;
    ct_step_back(model, j, model->tilts[j], log_g, log_h);
    fill_factors(&at, bound, log_h);
    return sum.variance;
}

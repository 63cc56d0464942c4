/* Fits the shares, offsets and slopes. In each state the terms of u, scaled to sum to 1, form a law pi. At
 * the minimum every class has the same mean pi, and the same mean divergence of pi from that mean. A round
 * takes a Newton step towards the first condition, and a multiplicative step towards the second. */
#include "holder.h"

#include <math.h>

#include "../base/vector_math.h"

#define MOST_ROUNDS 40
#define SHARE_ROUNDS 4
#define LEAST_OWN_SHARE 0.02 /* beta over the class's mean share; rows with s = 0 live on it */
#define NEGLIGIBLE 1e-5      /* a term whose mean pi is far below this is left alone */
#define LEAST_SPREAD 0.05    /* added to the variance of s, which keeps the slopes from guessing */
#define WIDEST_GAUGE 10.0
#define INFLATION 1e-13 /* of each u, against rounding */
#define POINT_COST 40.0 /* nominal nanoseconds of a round for each point, and for each of its terms */
#define TERM_COST 2.5

/* One block of numbers, so that choices can be copied and mixed. */
typedef struct {
    double *gamma, *beta, *slope, *offset;
} choice;

typedef struct ct_holder_work {
    choice now, kept;
    size_t length;              /* of a choice */
    double total;               /* S, as the points have it */
    double base[CT_MOST_TERMS]; /* w + T */
    double mean[CT_MOST_TERMS]; /* of pi, weighted by the shares */
    double *laws;               /* points by terms: pi */
    double *divergence;         /* per point */
    double *class_sum;          /* per class */
    double *pull, *lean;        /* classes by terms: the step in o, and how it falls as lambda rises */
} workspace;

static size_t choice_length(size_t terms, size_t classes) { return 1 + classes + terms + classes * terms; }

static void lay_out(choice *self, size_t terms, size_t classes)
{
    self->beta = self->gamma + 1;
    self->slope = self->beta + classes;
    self->offset = self->slope + terms;
}

ct_holder *ct_holder_new(ctables_context *context, ct_arena *arena, size_t terms, size_t classes,
                         size_t points)
{
    ct_holder *holder = CT_NEW(context, arena, ct_holder, 1);
    workspace *work = CT_NEW(context, arena, workspace, 1);
    if (!work)
        return NULL;
    holder->work = work;
    holder->size = CT_NEW(context, arena, double, classes);
    holder->point = CT_NEW(context, arena, ct_point, points);
    holder->logs = CT_NEW(context, arena, double, points *terms);
    work->now.gamma = CT_NEW(context, arena, double, choice_length(terms, classes));
    work->kept.gamma = CT_NEW(context, arena, double, choice_length(terms, classes));
    work->laws = CT_NEW(context, arena, double, points *terms);
    work->divergence = CT_NEW(context, arena, double, points);
    work->class_sum = CT_NEW(context, arena, double, classes);
    work->pull = CT_NEW(context, arena, double, classes *terms);
    work->lean = CT_NEW(context, arena, double, classes *terms);
    return context->status ? NULL : holder;
}

/* Tells the compiler that no loop over the terms has a remainder. */
CT_INLINE size_t terms_of(const ct_holder *holder) { return holder->terms / CT_TERM_LANES * CT_TERM_LANES; }

CT_INLINE double share_of(const choice *self, size_t class, double left)
{
    return self->beta[class] + *self->gamma * left;
}

CT_INLINE double dot(const double *a, const double *b, size_t terms)
{
    double lanes[CT_TERM_LANES] = {0};
    for (size_t k = 0; k < terms; k += CT_TERM_LANES)
        CT_LANES(l, CT_TERM_LANES)
            lanes[l] += a[k + l] * b[k + l];
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
}

/* Fills `masses` with exp(exponent - highest), and returns the highest exponent. Their sum goes to *sum. */
CT_INLINE double soften(const double *restrict exponents, size_t terms, double *restrict masses, double *sum)
{
    double highs[CT_TERM_LANES], sums[CT_TERM_LANES] = {0};
    CT_LANES(l, CT_TERM_LANES)
        highs[l] = -1e300;
    for (size_t k = 0; k < terms; k += CT_TERM_LANES)
        CT_LANES(l, CT_TERM_LANES)
            highs[l] = CT_MAX(highs[l], exponents[k + l]);
    double high = CT_MAX(CT_MAX(highs[0], highs[1]), CT_MAX(highs[2], highs[3]));
    for (size_t k = 0; k < terms; k++)
        masses[k] = ct_exp(CT_MAX(exponents[k] - high, -200));
    for (size_t k = 0; k < terms; k += CT_TERM_LANES)
        CT_LANES(l, CT_TERM_LANES)
            sums[l] += masses[k + l];
    *sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return high;
}

CT_INLINE void find_exponents(const ct_holder *holder, size_t class, double left, const double *restrict logs,
                              double *restrict exponents)
{
    const workspace *work = holder->work;
    size_t terms = terms_of(holder);
    const double *offset = work->now.offset + class * terms, *slope = work->now.slope;
    double inverse = 1 / share_of(&work->now, class, left);
    for (size_t k = 0; k < terms; k++)
        exponents[k] = work->base[k] + (logs[k] - offset[k] - slope[k] * left) * inverse;
}

CT_DISPATCH static double log_factor(const ct_holder *holder, size_t class, double left, const double *logs)
{
    double exponents[CT_MOST_TERMS], masses[CT_MOST_TERMS], sum;
    find_exponents(holder, class, left, logs, exponents);
    double high = soften(exponents, terms_of(holder), masses, &sum);
    return share_of(&holder->work->now, class, left) * (high + ct_log(sum)) + INFLATION;
}

double ct_holder_log_factor(const ct_holder *holder, size_t class, double left, const double *logs)
{
    return log_factor(holder, class, left, logs);
}

/* Makes the choice a valid one for rows that have `total` left: scales the shares, and finds w + T. */
CT_DISPATCH static void constrain(const ct_holder *holder, double total)
{
    workspace *work = holder->work;
    choice *now = &work->now;
    size_t terms = terms_of(holder);
    double shares = *now->gamma * total;
    for (size_t k = 0; k < terms; k++)
        work->base[k] = holder->log_weight[k] + now->slope[k] * total;
    for (size_t a = 0; a < holder->classes; a++) {
        double size = holder->size[a];
        shares += size * now->beta[a];
        for (size_t k = 0; k < terms; k++)
            work->base[k] += size * now->offset[a * terms + k];
    }
    *now->gamma /= shares;
    for (size_t a = 0; a < holder->classes; a++)
        now->beta[a] /= shares;
}

/* Returns the expected sum of the log u, and leaves the laws, their mean, and minus their entropies. */
CT_DISPATCH static double assess(const ct_holder *holder)
{
    workspace *work = holder->work;
    size_t terms = terms_of(holder);
    double value = 0, exponents[CT_MOST_TERMS], sum;
    constrain(holder, work->total);
    memset(work->mean, 0, terms * sizeof *work->mean);
    for (size_t x = 0; x < holder->points; x++) {
        const ct_point *point = holder->point + x;
        double *restrict law = work->laws + x * terms;
        double weight = point->mass * share_of(&work->now, point->class, point->left);
        find_exponents(holder, point->class, point->left, holder->logs + x * terms, exponents);
        double high = soften(exponents, terms, law, &sum), log_sum = high + ct_log(sum), inverse = 1 / sum;
        for (size_t k = 0; k < terms; k++) {
            law[k] *= inverse;
            work->mean[k] += weight * law[k];
        }
        work->divergence[x] = dot(law, exponents, terms) - log_sum;
        value += weight * log_sum;
    }
    return value;
}

/* Turns the entropies into divergences from the mean law. Also adds to d the multiple of p, which changes no
 * u, that makes w + T the log of that law: then a state's divergence is the gain from raising its share. */
CT_DISPATCH static void compare_with_mean(const ct_holder *holder)
{
    workspace *work = holder->work;
    choice *now = &work->now;
    size_t terms = terms_of(holder);
    double log_mean[CT_MOST_TERMS] = {0}, shift[CT_MOST_TERMS];
    for (size_t k = 0; k < terms; k++)
        log_mean[k] = ct_log(work->mean[k] + 1e-300);
    for (size_t x = 0; x < holder->points; x++)
        work->divergence[x] = CT_MAX(work->divergence[x] - dot(work->laws + x * terms, log_mean, terms), 0);
    for (size_t k = 0; k < terms; k++) {
        double wanted = (log_mean[k] - holder->log_weight[k]) - (log_mean[0] - holder->log_weight[0]);
        shift[k] =
            CT_MAX(-WIDEST_GAUGE, CT_MIN(wanted, WIDEST_GAUGE)) - (work->base[k] - holder->log_weight[k]);
        now->slope[k] += *now->gamma * shift[k];
    }
    for (size_t a = 0; a < holder->classes; a++)
        for (size_t k = 0, at = a * terms; k < terms; k++)
            now->offset[at + k] += now->beta[a] * shift[k];
}

/* For each term apart, a weighted regression on the class and on s. */
CT_DISPATCH static void move_offsets(const ct_holder *holder)
{
    workspace *work = holder->work;
    choice *now = &work->now;
    size_t terms = terms_of(holder);
    double slope_pull[CT_MOST_TERMS] = {0}, slope_curve[CT_MOST_TERMS] = {0};
    for (size_t x = 0; x < holder->points;) {
        size_t class = holder->point[x].class;
        double origin = holder->point[x].left;
        double *restrict pull = work->pull + class * terms, *restrict lean = work->lean + class * terms;
        double curve[CT_MOST_TERMS];
        for (size_t k = 0; k < terms; k++)
            pull[k] = lean[k] = curve[k] = 0;
        for (; x < holder->points && holder->point[x].class == class; x++) {
            const double *law = work->laws + x * terms;
            double mass = holder->point[x].mass, s = holder->point[x].left - origin;
            double stiffness = mass / (2 * share_of(now, class, holder->point[x].left));
            for (size_t k = 0; k < terms; k++) {
                double excess = mass * (law[k] - work->mean[k]);
                double weight = stiffness * (law[k] + work->mean[k] + NEGLIGIBLE);
                pull[k] += excess;
                curve[k] += weight;
                lean[k] += weight * s;
                slope_pull[k] += excess * s;
                slope_curve[k] += weight * (s * s + LEAST_SPREAD);
            }
        }
        for (size_t k = 0; k < terms; k++) {
            double inverse = 1 / curve[k], centre = lean[k] * inverse;
            slope_pull[k] -= pull[k] * centre;
            slope_curve[k] -= lean[k] * centre;
            pull[k] *= inverse;
            lean[k] = centre + origin;
        }
    }
    for (size_t k = 0; k < terms; k++) {
        slope_pull[k] /= slope_curve[k];
        now->slope[k] += slope_pull[k];
    }
    for (size_t a = 0; a < holder->classes; a++)
        for (size_t k = 0, at = a * terms; holder->size[a] > 0 && k < terms; k++)
            now->offset[at + k] += work->pull[at + k] - work->lean[at + k] * slope_pull[k];
}

/* Raises each beta to its least, given gamma. */
static void support_empty_rows(const ct_holder *holder)
{
    workspace *work = holder->work;
    memset(work->class_sum, 0, holder->classes * sizeof *work->class_sum);
    for (const ct_point *point = holder->point; point < holder->point + holder->points; point++)
        work->class_sum[point->class] += point->mass * point->left;
    for (size_t a = 0; a < holder->classes; a++)
        if (holder->size[a] > 0) {
            double least = LEAST_OWN_SHARE * *work->now.gamma * work->class_sum[a] / holder->size[a];
            work->now.beta[a] = CT_MAX(work->now.beta[a], least + 1e-12);
        }
}

/* A divergence falls as the square of the share, so this lowers the sum of mass * divergence * share. */
static void move_shares(const ct_holder *holder)
{
    workspace *work = holder->work;
    choice *now = &work->now;
    double typical = 1e-12;
    for (size_t x = 0; x < holder->points; x++)
        typical += holder->point[x].mass * work->divergence[x] *
                   share_of(now, holder->point[x].class, holder->point[x].left);
    for (int round = 0; round < SHARE_ROUNDS; round++) {
        double by_left = 0;
        memset(work->class_sum, 0, holder->classes * sizeof *work->class_sum);
        for (size_t x = 0; x < holder->points; x++) {
            const ct_point *point = holder->point + x;
            double ratio =
                share_of(&work->kept, point->class, point->left) / share_of(now, point->class, point->left);
            double gain = point->mass * (0.9 * work->divergence[x] / typical + 0.1) * ratio * ratio;
            work->class_sum[point->class] += gain;
            by_left += gain * point->left;
        }
        *now->gamma *= sqrt(by_left / (work->total + 1e-300));
        for (size_t a = 0; a < holder->classes; a++)
            now->beta[a] *= holder->size[a] > 0 ? sqrt(work->class_sum[a] / holder->size[a]) : 1;
    }
    support_empty_rows(holder);
    double shares = *now->gamma * work->total;
    for (size_t a = 0; a < holder->classes; a++)
        shares += holder->size[a] * now->beta[a];
    for (size_t k = 0; k <= holder->classes; k++)
        now->gamma[k] /= shares;
}

static double round_cost(const ct_holder *holder)
{
    return (double)(holder->points + holder->classes) * (POINT_COST + TERM_COST * (double)holder->terms);
}

/* With no offsets or slopes, the bound is tight if the shares are in proportion to the variances. So they
 * start as the regression of the variance on the class and on s. */
static void start_shares(const ct_holder *holder, int by_state)
{
    workspace *work = holder->work;
    choice *now = &work->now;
    const ct_point *end = holder->point + holder->points;
    double covariance = 0, spread = 1e-9, variance = 1e-9;
    memset(work->class_sum, 0, holder->classes * sizeof *work->class_sum);
    work->total = 0;
    for (const ct_point *point = holder->point; point < end; point++) {
        work->class_sum[point->class] += point->mass * point->left / holder->size[point->class];
        work->total += point->mass * point->left;
        variance += point->mass * point->variance;
    }
    double overall = variance / (work->total + 1e-9);
    for (const ct_point *point = holder->point; point < end; point++) {
        double mean = work->class_sum[point->class], weight = point->mass / (mean + 1e-9);
        covariance += weight * (point->left - mean) * point->variance;
        spread += weight * (point->left - mean) * (point->left - mean);
    }
    *now->gamma = by_state ? CT_MAX(0.02 * overall, CT_MIN(covariance / spread, overall)) / variance : 0;
    for (const ct_point *point = holder->point; point < end; point++)
        now->beta[point->class] += point->mass / holder->size[point->class] *
                                   (point->variance / variance - *now->gamma * point->left);
    support_empty_rows(holder);
}

CT_DISPATCH static double ideal_of(const ct_holder *holder)
{
    size_t terms = terms_of(holder);
    double exponents[CT_MOST_TERMS], masses[CT_MOST_TERMS], sum;
    memcpy(exponents, holder->log_weight, sizeof exponents);
    for (size_t x = 0; x < holder->points; x++)
        for (size_t k = 0; k < terms; k++)
            exponents[k] += holder->point[x].mass * holder->logs[x * terms + k];
    double high = soften(exponents, terms, masses, &sum);
    return high + ct_log(sum);
}

void ct_holder_start(ctables_context *context, ct_holder *holder, int by_state)
{
    workspace *work = holder->work;
    work->length = choice_length(holder->terms, holder->classes);
    lay_out(&work->now, holder->terms, holder->classes);
    lay_out(&work->kept, holder->terms, holder->classes);
    memset(work->now.gamma, 0, work->length * sizeof(double));
    start_shares(holder, by_state);
    holder->ideal = ideal_of(holder);
    holder->value = assess(holder);
    constrain(holder, holder->total);
    ct_spend(context, round_cost(holder));
}

void ct_holder_improve(ctables_context *context, ct_holder *holder, double worth)
{
    workspace *work = holder->work;
    double *now = work->now.gamma, *kept = work->kept.gamma;
    double cost = round_cost(holder), expected = (holder->value - holder->ideal) / 2;
    constrain(holder, work->total);
    for (int round = 0; round < MOST_ROUNDS && expected * worth > cost && ct_spend(context, cost); round++) {
        compare_with_mean(holder);
        memcpy(kept, now, work->length * sizeof *now);
        move_offsets(holder);
        if (round > 0)
            move_shares(holder);
        double value = assess(holder);
        for (int retreat = 0; retreat < 3 && !(value < holder->value) && ct_spend(context, cost); retreat++) {
            for (size_t k = 0; k < work->length; k++)
                now[k] = kept[k] + (now[k] - kept[k]) / 3;
            value = assess(holder);
        }
        if (!(value < holder->value)) {
            memcpy(now, kept, work->length * sizeof *now);
            break;
        }
        expected = round ? holder->value - value : (value - holder->ideal) / 2;
        holder->value = value;
    }
    constrain(holder, holder->total);
}

/* Fits the shares, offsets and slopes. In each state the terms of u, scaled to sum to 1, form a law pi. At
 * the minimum every class has the same mean pi, and the same mean divergence of pi from that mean. A round
 * takes a Newton step towards the first condition, and a multiplicative step towards the second.
 *
 * The search runs in single precision. Any choice is valid, so only the factors themselves need care. */
#include "holder.h"

#include <math.h>

#include "../base/float_math.h"
#include "../base/vector_math.h"

/* Exactness needs these. */
#define SUM_ERROR 8e-7    /* relative, of a sum of exponentials in single precision, */
#define TERM_ERROR 7.5e-9 /* and for each of its terms */
#define INFLATION 1e-13   /* of each u, against rounding in double precision */

#define MOST_ROUNDS 40
#define MOST_RETREATS 3
#define SHARE_ROUNDS 3
#define LEAST_OWN_SHARE 0.02 /* beta over the class's mean share; rows with s = 0 live on it */
#define NEGLIGIBLE 1e-5f     /* a term whose mean pi is far below this is left alone */
#define LEAST_SPREAD 0.05f   /* added to the variance of s, which keeps the slopes from guessing */
#define WIDEST_GAUGE 10.0f
#define LEAST_GAIN 2e-6 /* that rounding does not hide */
#define POINT_COST 50.0 /* nominal nanoseconds of a round for each point, and for each of its terms */
#define TERM_COST 1.2

/* gamma and then each beta; lambda and then each class's o. */
typedef struct {
    double *shares;
    float *lines;
} choice;

typedef struct ct_holder_work {
    choice now, kept;
    double total;               /* S, as the points have it */
    double excess;              /* of that over the least S, or 0 */
    double base[CT_MOST_TERMS]; /* w + T */
    float mean[CT_MOST_TERMS];  /* of pi, weighted by the shares */
    float *laws;                /* points by terms: pi */
    double *divergence;         /* per point */
    double *class_sum;          /* per class */
    float *pull, *coupling;     /* classes by terms: the step in o, and how it falls as lambda rises */
} workspace;

static choice new_choice(ctables_context *context, ct_arena *arena, size_t classes, size_t terms)
{
    return (choice){CT_NEW(context, arena, double, classes + 1),
                    CT_NEW(context, arena, float, (classes + 1) * terms)};
}

ct_holder *ct_holder_new(ctables_context *context, ct_arena *arena, size_t classes, size_t points,
                         size_t terms)
{
    ct_holder *holder = CT_NEW(context, arena, ct_holder, 1);
    workspace *work = CT_NEW(context, arena, workspace, 1);
    if (!work)
        return NULL;
    holder->work = work;
    holder->least_slope = -INFINITY;
    holder->most_slope = INFINITY;
    holder->logs = CT_NEW(context, arena, float, points *terms);
    work->now = new_choice(context, arena, classes, terms);
    work->kept = new_choice(context, arena, classes, terms);
    work->laws = CT_NEW(context, arena, float, points *terms);
    work->divergence = CT_NEW(context, arena, double, points);
    work->class_sum = CT_NEW(context, arena, double, classes);
    work->pull = CT_NEW(context, arena, float, classes *terms);
    work->coupling = CT_NEW(context, arena, float, classes *terms);
    return context->status ? NULL : holder;
}

/* Tells the compiler that no loop over the terms has a remainder. */
CT_INLINE size_t terms_of(const ct_holder *holder) { return holder->terms / CT_FLOATS * CT_FLOATS; }

CT_INLINE float *offsets_of(const ct_holder *holder, size_t class)
{
    return holder->work->now.lines + (class + 1) * holder->terms;
}

CT_INLINE double share_of(const choice *self, size_t class, double left)
{
    return self->shares[class + 1] + self->shares[0] * left;
}

CT_INLINE float dot(const float *a, const float *b, size_t terms)
{
    float lanes[CT_FLOATS] = {0};
    for (size_t k = 0; k < terms; k += CT_FLOATS)
        CT_LANES(l, CT_FLOATS)
            lanes[l] += a[k + l] * b[k + l];
    return ct_add_lanes(lanes);
}

CT_INLINE float highest(const float *values, size_t terms)
{
    int32_t high = INT32_MIN;
    for (size_t k = 0; k < terms; k++)
        high = CT_MAX(high, ct_float_rank(values[k]));
    return ct_float_of_rank(high);
}

/* Fills `masses` with exp(exponent - high), and returns their sum. */
CT_INLINE float soften(const float *restrict exponents, float high, size_t terms, float *restrict masses)
{
    float sums[CT_FLOATS] = {0};
    for (size_t k = 0; k < terms; k += CT_FLOATS)
        CT_LANES(l, CT_FLOATS) {
            masses[k + l] = ct_exp_float(CT_MAX(exponents[k + l] - high, -40));
            sums[l] += masses[k + l];
        }
    return ct_add_lanes(sums);
}

CT_KERNEL(double, log_factor, (const ct_holder *holder, size_t class, double left, const float *logs),
          (holder, class, left, logs))
{
    const workspace *work = holder->work;
    const float *slope = work->now.lines, *offset = offsets_of(holder, class);
    size_t terms = terms_of(holder);
    double share = share_of(&work->now, class, left), inverse = 1 / share, exponents[CT_MOST_TERMS];
    float rough[CT_MOST_TERMS], masses[CT_MOST_TERMS];
    for (size_t k = 0; k < terms; k++) {
        exponents[k] = work->base[k] + ((double)logs[k] - offset[k] - slope[k] * left) * inverse;
        rough[k] = (float)exponents[k];
    }
    double high = highest(rough, terms);
    if (fabs(high) > 1e6) /* too large for single precision to find the highest to within 1 */
        return share * (high + 1e-7 * fabs(high) + log(CT_MOST_TERMS)) + INFLATION;
    for (size_t k = 0; k < terms; k++)
        rough[k] = (float)(exponents[k] - high);
    double error = SUM_ERROR + TERM_ERROR * (double)terms;
    return share * (high + ct_log(soften(rough, 0, terms, masses)) + error) + INFLATION;
}

double ct_holder_log_factor(const ct_holder *holder, size_t class, double left, const float *logs)
{
    return log_factor(holder, class, left, logs);
}

static void scale_shares(const ct_holder *holder, double total)
{
    double *shares = holder->work->now.shares, sum = shares[0] * total;
    for (size_t a = 0; a < holder->classes; a++)
        sum += holder->size[a] * shares[a + 1];
    for (size_t k = 0; k <= holder->classes; k++)
        shares[k] /= sum;
}

/* Makes the choice a valid one for rows that have `total` left: scales the shares, and finds w + T. */
CT_KERNEL(void, constrain, (const ct_holder *holder, double total), (holder, total))
{
    workspace *work = holder->work;
    size_t terms = terms_of(holder);
    for (size_t k = 0; k < terms; k++)
        work->base[k] = holder->log_weight[k] + work->now.lines[k] * total;
    for (size_t a = 0; a < holder->classes; a++) {
        const float *offset = offsets_of(holder, a);
        double size = holder->size[a];
        for (size_t k = 0; k < terms; k++)
            work->base[k] += size * offset[k];
    }
    scale_shares(holder, total);
}

/* Returns the expected sum of the log u, and leaves the laws, their mean, and minus their entropies. */
CT_KERNEL(double, assess, (const ct_holder *holder), (holder))
{
    workspace *work = holder->work;
    size_t terms = terms_of(holder);
    const float *slope = work->now.lines;
    float base[CT_MOST_TERMS], exponents[CT_MOST_TERMS], mean[CT_MOST_TERMS];
    double value = 0;
    constrain(holder, work->total - work->excess);
    for (size_t k = 0; k < terms; k++) {
        base[k] = (float)work->base[k];
        mean[k] = 0;
    }
    for (size_t x = 0; x < holder->points; x++) {
        const ct_point *point = holder->point + x;
        const float *logs = holder->logs + x * terms, *offset = offsets_of(holder, point->class);
        float *restrict law = work->laws + x * terms;
        double share = share_of(&work->now, point->class, point->left);
        float left = (float)point->left, inverse = 1 / (float)share, weight = (float)(point->mass * share);
        for (size_t k = 0; k < terms; k++)
            exponents[k] = base[k] + (logs[k] - offset[k] - slope[k] * left) * inverse;
        float high = highest(exponents, terms), sum = soften(exponents, high, terms, law), scale = 1 / sum;
        for (size_t k = 0; k < terms; k++) {
            law[k] *= scale;
            mean[k] += weight * law[k];
            exponents[k] = CT_MAX(exponents[k] - high, -40);
        }
        double log_sum = ct_log(sum);
        work->divergence[x] = dot(law, exponents, terms) - log_sum;
        value += point->mass * share * (high + log_sum);
    }
    memcpy(work->mean, mean, terms * sizeof *mean);
    return value;
}

/* Turns the entropies into divergences from the mean law. Also adds to d the multiple of p, which changes no
 * u, that makes w + T the log of that law: then a state's divergence is the gain from raising its share. */
CT_KERNEL(void, compare_with_mean, (const ct_holder *holder), (holder))
{
    workspace *work = holder->work;
    size_t terms = terms_of(holder);
    float log_mean[CT_MOST_TERMS], shift[CT_MOST_TERMS];
    for (size_t k = 0; k < terms; k++)
        log_mean[k] = (float)ct_log(work->mean[k] + 1e-30);
    for (size_t x = 0; x < holder->points; x++)
        work->divergence[x] = CT_MAX(work->divergence[x] - dot(work->laws + x * terms, log_mean, terms), 0);
    double level = ct_log(work->mean[0] + 1e-30) - holder->log_weight[0];
    for (size_t k = 0; k < terms; k++) {
        double wanted =
            CT_MAX(-WIDEST_GAUGE, CT_MIN(log_mean[k] - holder->log_weight[k] - level, WIDEST_GAUGE));
        shift[k] = (float)(wanted - (work->base[k] - holder->log_weight[k]));
    }
    for (size_t a = 0; a <= holder->classes; a++) {
        float *line = work->now.lines + a * terms, share = (float)work->now.shares[a];
        for (size_t k = 0; k < terms; k++)
            line[k] += share * shift[k];
    }
}

/* For each term apart, a weighted regression on the class and on s. */
CT_KERNEL(void, move_offsets, (const ct_holder *holder), (holder))
{
    workspace *work = holder->work;
    size_t terms = terms_of(holder);
    float slope_pull[CT_MOST_TERMS], slope_curve[CT_MOST_TERMS], curve[CT_MOST_TERMS];
    for (size_t k = 0; k < terms; k++) {
        slope_pull[k] = work->mean[k] * (float)work->excess;
        slope_curve[k] = 0;
    }
    for (size_t x = 0; x < holder->points;) {
        size_t class = holder->point[x].class;
        double origin = holder->point[x].left;
        float *restrict pull = work->pull + class * terms, *restrict coupling =
                                                               work->coupling + class * terms;
        for (size_t k = 0; k < terms; k++)
            pull[k] = coupling[k] = curve[k] = 0;
        for (; x < holder->points && holder->point[x].class == class; x++) {
            const float *law = work->laws + x * terms;
            float mass = (float)holder->point[x].mass, s = (float)(holder->point[x].left - origin);
            float stiffness = mass / (2 * (float)share_of(&work->now, class, holder->point[x].left));
            for (size_t k = 0; k < terms; k++) {
                float excess = mass * (law[k] - work->mean[k]);
                float weight = stiffness * (law[k] + work->mean[k] + NEGLIGIBLE);
                pull[k] += excess;
                curve[k] += weight;
                coupling[k] += weight * s;
                slope_pull[k] += excess * s;
                slope_curve[k] += weight * (s * s * 1.0001f + LEAST_SPREAD);
            }
        }
        for (size_t k = 0; k < terms; k++) {
            float inverse = 1 / curve[k], centre = coupling[k] * inverse;
            slope_pull[k] -= pull[k] * centre;
            slope_curve[k] -= coupling[k] * centre;
            pull[k] *= inverse;
            coupling[k] = centre + (float)origin;
        }
    }
    for (size_t k = 0; k < terms; k++) {
        float slope = work->now.lines[k] + slope_pull[k] / slope_curve[k];
        slope = CT_MAX(holder->least_slope, CT_MIN(slope, holder->most_slope));
        slope_pull[k] = slope - work->now.lines[k];
        work->now.lines[k] = slope;
    }
    for (size_t a = 0; a < holder->classes; a++) {
        float *restrict offset = offsets_of(holder, a);
        if (holder->size[a] > 0)
            for (size_t k = 0; k < terms; k++)
                offset[k] += work->pull[a * terms + k] - work->coupling[a * terms + k] * slope_pull[k];
    }
}

/* Leaves each class's mean s in class_sum. */
static void find_mean_left(const ct_holder *holder)
{
    double *mean = holder->work->class_sum;
    memset(mean, 0, holder->classes * sizeof *mean);
    for (const ct_point *point = holder->point; point < holder->point + holder->points; point++)
        mean[point->class] += point->mass * point->left;
    for (size_t a = 0; a < holder->classes; a++)
        mean[a] /= CT_MAX(holder->size[a], 1);
}

static void support_empty_rows(const ct_holder *holder)
{
    double *shares = holder->work->now.shares;
    find_mean_left(holder);
    for (size_t a = 0; a < holder->classes; a++)
        shares[a + 1] =
            CT_MAX(shares[a + 1], LEAST_OWN_SHARE * shares[0] * holder->work->class_sum[a] + 1e-12);
}

/* A divergence falls as the square of the share, so this lowers the sum of mass * divergence * share. A tenth
 * of the typical divergence is added to each, so that no share collapses. */
static void move_shares(const ct_holder *holder)
{
    workspace *work = holder->work;
    double *shares = work->now.shares, *need = work->divergence, typical = 1e-12;
    const ct_point *point = holder->point;
    for (size_t x = 0; x < holder->points; x++)
        typical += point[x].mass * need[x] * share_of(&work->now, point[x].class, point[x].left);
    for (size_t x = 0; x < holder->points; x++) {
        double share = share_of(&work->now, point[x].class, point[x].left);
        need[x] = point[x].mass * (need[x] * (0.9 / typical) + 0.1) * share * share;
    }
    for (int round = 0; round < SHARE_ROUNDS; round++) {
        double by_left = 0;
        for (size_t x = 0; x < holder->points;) {
            size_t class = point[x].class;
            double by_class = 0;
            for (; x < holder->points && point[x].class == class; x++) {
                double share = share_of(&work->now, class, point[x].left), gain = need[x] / (share * share);
                by_class += gain;
                by_left += gain * point[x].left;
            }
            shares[class + 1] *= sqrt(by_class / holder->size[class]);
        }
        shares[0] *= sqrt(by_left / (work->total + 1e-300));
    }
    support_empty_rows(holder);
    scale_shares(holder, work->total);
}

double ct_holder_round_cost(size_t points, size_t terms)
{
    return (double)points * (POINT_COST + TERM_COST * (double)terms);
}

/* With no offsets or slopes, the bound is tight if the shares are in proportion to the variances. So they
 * start as the regression of the variance on the class and on s. */
static void start_shares(const ct_holder *holder, int by_state)
{
    workspace *work = holder->work;
    const ct_point *end = holder->point + holder->points;
    double *shares = work->now.shares, covariance = 0, spread = 1e-9, variance = 1e-9;
    find_mean_left(holder);
    work->total = 0;
    for (const ct_point *point = holder->point; point < end; point++) {
        double mean = work->class_sum[point->class], weight = point->mass / (mean + 1e-9);
        work->total += point->mass * point->left;
        variance += point->mass * point->variance;
        covariance += weight * (point->left - mean) * point->variance;
        spread += weight * (point->left - mean) * (point->left - mean);
    }
    double overall = variance / (work->total + 1e-9);
    memset(shares, 0, (holder->classes + 1) * sizeof *shares);
    shares[0] = by_state ? CT_MAX(0.02 * overall, CT_MIN(covariance / spread, overall)) / variance : 0;
    for (const ct_point *point = holder->point; point < end; point++)
        shares[point->class + 1] +=
            point->mass / holder->size[point->class] * (point->variance / variance - shares[0] * point->left);
    support_empty_rows(holder);
}

CT_KERNEL(double, ideal_of, (const ct_holder *holder), (holder))
{
    size_t terms = terms_of(holder);
    float exponents[CT_MOST_TERMS], masses[CT_MOST_TERMS];
    for (size_t k = 0; k < terms; k++)
        exponents[k] = (float)holder->log_weight[k];
    for (size_t x = 0; x < holder->points; x++)
        for (size_t k = 0; k < terms; k++)
            exponents[k] += (float)holder->point[x].mass * holder->logs[x * terms + k];
    float high = highest(exponents, terms);
    return high + ct_log(soften(exponents, high, terms, masses));
}

static void copy(const ct_holder *holder, choice *to, const choice *from)
{
    memcpy(to->shares, from->shares, (holder->classes + 1) * sizeof *to->shares);
    memcpy(to->lines, from->lines, (holder->classes + 1) * holder->terms * sizeof *to->lines);
}

/* Goes two thirds of the way back to the kept choice. */
static void retreat(const ct_holder *holder)
{
    const choice *now = &holder->work->now, *kept = &holder->work->kept;
    for (size_t k = 0; k <= holder->classes; k++)
        now->shares[k] = kept->shares[k] + (now->shares[k] - kept->shares[k]) / 3;
    for (size_t k = 0; k < (holder->classes + 1) * holder->terms; k++)
        now->lines[k] = kept->lines[k] + (now->lines[k] - kept->lines[k]) * (1.f / 3);
}

void ct_holder_fit(ctables_context *context, ct_holder *holder, int by_state, double worth)
{
    workspace *work = holder->work;
    double cost = ct_holder_round_cost(holder->points + holder->classes, holder->terms);
    double enough = CT_MAX(cost / worth, LEAST_GAIN);
    memset(work->now.lines, 0, (holder->classes + 1) * holder->terms * sizeof(float));
    start_shares(holder, by_state);
    work->excess = holder->is_least ? work->total - holder->total : 0;
    holder->ideal = ideal_of(holder);
    holder->value = assess(holder);
    double expected = (holder->value - holder->ideal) / 2;
    for (int round = 0; ct_spend(context, cost) && round < MOST_ROUNDS && expected > enough; round++) {
        compare_with_mean(holder);
        copy(holder, &work->kept, &work->now);
        move_offsets(holder);
        if (round > 0)
            move_shares(holder);
        double value = assess(holder);
        for (int k = 0; k < MOST_RETREATS && !(value < holder->value + enough) && ct_spend(context, cost);
             k++) {
            retreat(holder);
            value = assess(holder);
        }
        if (!(value < holder->value + enough)) {
            copy(holder, &work->now, &work->kept);
            break;
        }
        expected = round ? holder->value - value : (value - holder->ideal) / 2;
        holder->value = value;
    }
    constrain(holder, holder->total);
}

/* The factors u. With l(t | s) = log |phi(t | s)|, shares p that sum to 1, and terms e(t) and slopes
 * lambda(t),
 *
 *     log u(s) = p log mean_t exp(e(t) + (l(t | s) - lbar(t) + lambda(t) (s - rho)) / p).
 *
 * By Hoelder's inequality the product of the u bounds P, provided that over the rows the rho sum to what is
 * left to place, and the p e(t) sum to the same as the lbar(t). Within those constraints the fit lowers the
 * mean of log u, by turns in e (a Sinkhorn step), in lambda (a Newton step) and in p. */
#include "../base/vector_math.h"
#include "envelope_model.h"

#define NODES 32 /* states that stand for a class in the fit */
#define ROUNDS 6
#define UNIT_ROUNDS 12
#define TOLERANCE 0.05 /* in log attempts, over all steps together */
#define MANY_FITS 5e3  /* of one class at one step; past this many, the tolerance grows with their number */
#define INFLATION 1e-11
#define NO_TERM (-1e30)
#define LEAST_OCCUPANCY 1e-12 /* of a state that counts in the fit */
#define LEAST_EXPONENT (-600)
#define TAIL_NODES 0.6 /* the share of the nodes that follow the occupancy; the rest favour small states */
#define REGRESSION_ROUNDS 3
#define WEAKER 0.35 /* the slopes of the regression are tried at strengths that fall by this */
#define WEAKEST 0.2
#define RETREAT 0.4
#define LEAST_SHARE 1e-9
#define LEAST_LOG_FACTOR (-60)
#define MOST_LOG_FACTOR 600

/* Nominal nanoseconds. */
#define MEMBER_COST 100.0
#define NODE_COST 50.0
#define FACTOR_COST 40.0 /* for a state in the window */
#define SHARED_FACTOR_COST 5.0

typedef struct {
    double share, term[CT_TERMS];
} choice;

typedef struct {
    double count, rho, spread; /* spread: the mean square of s - rho */
    size_t nodes;
    double mass[NODES], offset[NODES], deviation[NODES][CT_TERMS]; /* s - rho, and l - lbar */
    const double *mean;                                            /* lbar */
    choice now, best;
    double variance; /* of the cell */

    /* Each state shares its u among the terms. These describe the joint law of a term and a state. */
    double log_weight[CT_TERMS];            /* of the term */
    double pull[CT_TERMS], curve[CT_TERMS]; /* the mean and the variance of s - rho, given the term */
    double information;                     /* between the two */
} member;

typedef struct {
    member *members;
    size_t size;
    double log_share[CT_TERMS]; /* of the period's frequencies that each term stands for */
    double total[CT_TERMS], slope[CT_TERMS], best_slope[CT_TERMS];
    double least_slope, most_slope;
    double best; /* the lowest sum of the mean log u so far */
} fit;

/* Lumps neighbouring states into at most NODES. Nodes lie at equal steps of a measure that keeps the tails in
 * view, and above all the small states, whose phi differs most. */
static void pick_nodes(member *self, ct_draft *draft, double (*logs)[CT_TERMS])
{
    const double *occupancy = draft->occupancy;
    size_t likely = 0, seen = 0, states[NODES];
    double roots = 0, inverses = 0, running = 0, mass = 0, sum = 0, total = 0;
    for (size_t s = draft->likely_low; s <= draft->likely_high; s++)
        if (occupancy[s] > LEAST_OCCUPANCY && draft->h[s] > 0) {
            roots += sqrt(sqrt(occupancy[s]));
            inverses += 1 / (double)(s + 1);
            likely++;
        }
    for (size_t s = draft->likely_low; s <= draft->likely_high; s++) {
        if (!(occupancy[s] > LEAST_OCCUPANCY && draft->h[s] > 0))
            continue;
        running += NODES * (TAIL_NODES * sqrt(sqrt(occupancy[s])) / roots +
                            (1 - TAIL_NODES) / ((double)(s + 1) * inverses));
        mass += occupancy[s];
        sum += occupancy[s] * (double)s;
        seen++;
        int due = likely <= NODES || running >= (double)(self->nodes + 1);
        if (seen == likely || (due && self->nodes + 1 < NODES)) {
            size_t centre = (size_t)(sum / mass + 0.5);
            states[self->nodes] = draft->h[centre] > 0 ? centre : s;
            self->mass[self->nodes] = mass;
            self->nodes++;
            total += mass;
            mass = sum = 0;
        }
    }
    memset(draft->typical, 0, sizeof draft->typical);
    for (size_t q = 0; q < self->nodes; q++) {
        const double *node = logs[ct_run_end(draft->cell, states[q])];
        self->mass[q] /= total;
        self->rho += self->mass[q] * (double)states[q];
        for (int k = 0; k < CT_TERMS; k++)
            draft->typical[k] += self->mass[q] * node[k];
    }
    for (size_t q = 0; q < self->nodes; q++) {
        const double *node = logs[ct_run_end(draft->cell, states[q])];
        self->offset[q] = (double)states[q] - self->rho;
        for (int k = 0; k < CT_TERMS; k++)
            self->deviation[q][k] = node[k] - draft->typical[k];
    }
    self->mean = draft->typical;
}

/* Scales the rho so that they sum to `left`. Returns the largest. */
static double set_origins(fit *whole, double left)
{
    const double nudge = 1e-9; /* keeps the sum positive */
    member *end = whole->members + whole->size;
    double sum = 0, largest = 0;
    for (member *self = whole->members; self < end; self++)
        sum += self->count * (self->rho + nudge);
    for (member *self = whole->members; self < end; self++) {
        double rho = (self->rho + nudge) * left / sum;
        for (size_t q = 0; q < self->nodes; q++) {
            self->offset[q] += self->rho - rho;
            self->spread += self->mass[q] * self->offset[q] * self->offset[q];
        }
        largest = CT_MAX(largest, self->rho);
        self->rho = rho;
    }
    return largest;
}

/* Turns exponents into shares that sum to 1, and returns the log of what they summed to. */
CT_INLINE double soften(double *restrict terms)
{
    double lanes[4], high, sum;
    CT_LANES(l, 4)
        lanes[l] = CT_MAX(CT_MAX(terms[l], terms[l + 4]), CT_MAX(terms[l + 8], terms[l + 12]));
    high = CT_MAX(CT_MAX(lanes[0], lanes[1]), CT_MAX(lanes[2], lanes[3]));
    CT_LANES(k, CT_TERMS)
        terms[k] = ct_exp(CT_MAX(terms[k] - high, LEAST_EXPONENT));
    CT_LANES(l, 4)
        lanes[l] = (terms[l] + terms[l + 4]) + (terms[l + 8] + terms[l + 12]);
    sum = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
    double inverse = 1 / sum;
    CT_LANES(k, CT_TERMS)
        terms[k] *= inverse;
    return high + ct_log(sum);
}

/* Returns the mean of log u, and leaves the derivatives in the member. */
CT_DISPATCH static double assess(const fit *restrict whole, member *restrict self)
{
    double value = 0, entropy = 0, inverse = 1 / self->now.share, weights[CT_TERMS];
    CT_LANES(k, CT_TERMS)
        weights[k] = self->pull[k] = self->curve[k] = 0;
    for (size_t q = 0; q < self->nodes; q++) {
        double exponents[CT_TERMS], terms[CT_TERMS], surprises[CT_TERMS];
        double mass = self->mass[q], offset = self->offset[q], expected = 0;
        CT_LANES(k, CT_TERMS)
            terms[k] = exponents[k] = whole->log_share[k] + self->now.term[k] +
                                      (self->deviation[q][k] + whole->slope[k] * offset) * inverse;
        double log_sum = soften(terms);
        CT_LANES(k, CT_TERMS) {
            weights[k] += mass * terms[k];
            self->pull[k] += mass * terms[k] * offset;
            self->curve[k] += mass * terms[k] * offset * offset;
            surprises[k] = terms[k] * CT_MAX(exponents[k] - log_sum, LEAST_EXPONENT);
        }
        for (int k = 0; k < CT_TERMS; k++)
            expected += surprises[k];
        value += mass * log_sum;
        entropy -= mass * expected;
    }
    self->information = -entropy;
    for (int k = 0; k < CT_TERMS; k++) {
        double weight = CT_MAX(weights[k], 1e-280);
        self->pull[k] /= weight;
        self->curve[k] = self->curve[k] / weight - self->pull[k] * self->pull[k];
        self->log_weight[k] = ct_log(weight);
        self->information -= weight * self->log_weight[k];
    }
    return self->now.share * value;
}

/* Restores the constraints on the shares and the terms. */
static void constrain(fit *whole)
{
    double shares = 0, gap[CT_TERMS];
    member *end = whole->members + whole->size;
    memcpy(gap, whole->total, sizeof gap);
    for (member *self = whole->members; self < end; self++)
        shares += self->count * self->now.share;
    for (member *self = whole->members; self < end; self++) {
        self->now.share /= shares;
        for (int k = 0; k < CT_TERMS; k++)
            gap[k] -= self->count * self->now.share * self->now.term[k];
    }
    for (member *self = whole->members; self < end; self++)
        for (int k = 0; k < CT_TERMS; k++)
            self->now.term[k] += gap[k];
}

static double allowed_slope(const fit *whole, double slope)
{
    return CT_MAX(whole->least_slope, CT_MIN(slope, whole->most_slope));
}

/* The plain bound: no slopes, and shares in proportion to the variances. */
static void start_plain(fit *whole)
{
    member *end = whole->members + whole->size;
    double sum = 0;
    memset(whole->slope, 0, sizeof whole->slope);
    for (member *self = whole->members; self < end; self++)
        sum += self->count * self->variance;
    for (member *self = whole->members; self < end; self++) {
        self->now.share = self->variance / sum;
        for (int k = 0; k < CT_TERMS; k++)
            self->now.term[k] = self->mean[k] / self->now.share;
    }
    constrain(whole);
}

/* Sets the terms so that each has the same mean of exp over the states, for every class. */
CT_DISPATCH static void level_terms(const fit *restrict whole, member *restrict self)
{
    double high[CT_TERMS], sum[CT_TERMS] = {0}, exponents[NODES][CT_TERMS], inverse = 1 / self->now.share;
    CT_LANES(k, CT_TERMS)
        high[k] = -1e300;
    for (size_t q = 0; q < self->nodes; q++) {
        double log_mass = ct_log(self->mass[q]);
        CT_LANES(k, CT_TERMS) {
            exponents[q][k] =
                log_mass + (self->deviation[q][k] + whole->slope[k] * self->offset[q]) * inverse;
            high[k] = CT_MAX(high[k], exponents[q][k]);
        }
    }
    for (size_t q = 0; q < self->nodes; q++)
        CT_LANES(k, CT_TERMS)
            sum[k] += ct_exp(exponents[q][k] - high[k]);
    CT_LANES(k, CT_TERMS)
        self->now.term[k] = self->nodes ? -high[k] - ct_log(sum[k]) : 0;
}

/* Slopes by regression of l on s, scaled by `strength`, and shares in proportion to what they leave. */
static void start_refined(fit *whole, double strength)
{
    member *end = whole->members + whole->size;
    for (member *self = whole->members; self < end; self++)
        self->now.share = self->variance;
    for (int round = 0; round < REGRESSION_ROUNDS; round++) {
        double covariance[CT_TERMS] = {0}, variance = 1e-300, sum = 0;
        for (member *self = whole->members; self < end; self++) {
            double weight = self->count / self->now.share;
            variance += weight * self->spread;
            for (size_t q = 0; q < self->nodes; q++)
                for (int k = 0; k < CT_TERMS; k++)
                    covariance[k] += weight * self->mass[q] * self->offset[q] * self->deviation[q][k];
        }
        for (int k = 0; k < CT_TERMS; k++)
            whole->slope[k] = allowed_slope(whole, -strength * covariance[k] / variance);
        for (member *self = whole->members; self < end; self++) {
            double squares = 0;
            for (size_t q = 0; q < self->nodes; q++) {
                double residual = self->deviation[q][1] + whole->slope[1] * self->offset[q];
                squares += self->mass[q] * residual * residual;
            }
            self->now.share = sqrt(squares) + 0.01 * fabs(self->mean[1]) + LEAST_SHARE;
            sum += self->count * self->now.share;
        }
        for (member *self = whole->members; self < end; self++)
            self->now.share /= sum;
    }
    for (member *self = whole->members; self < end; self++)
        level_terms(whole, self);
    constrain(whole);
}

/* Assesses the present choice, and keeps it if it is the best so far. */
static double consider(ct_model *model, fit *whole)
{
    member *end = whole->members + whole->size;
    double value = 0;
    for (member *self = whole->members; self < end; self++) {
        value += self->count * assess(whole, self);
        ct_spend(model->context, MEMBER_COST + NODE_COST * (double)self->nodes);
    }
    if (value < whole->best) {
        whole->best = value;
        memcpy(whole->best_slope, whole->slope, sizeof whole->slope);
        for (member *self = whole->members; self < end; self++)
            self->best = self->now;
    }
    return value;
}

static void return_to_best(ct_model *model, fit *whole)
{
    memcpy(whole->slope, whole->best_slope, sizeof whole->slope);
    for (member *self = whole->members; self < whole->members + whole->size; self++)
        self->now = self->best;
    consider(model, whole);
}

/* A Sinkhorn step in the terms, which never does harm, with `stride` times a step in the slopes and the
 * shares. */
static double improve(ct_model *model, fit *whole, double stride)
{
    member *end = whole->members + whole->size;
    for (int k = 0; k < CT_TERMS; k++) {
        double pull = 0, curve = 1e-300;
        if (whole->log_share[k] == NO_TERM)
            continue;
        for (member *self = whole->members; self < end; self++) {
            pull += self->count * self->pull[k];
            curve += self->count * CT_MAX(self->curve[k], self->spread) / self->now.share;
        }
        double slope = k ? allowed_slope(whole, whole->slope[k] - stride * pull / curve) : 0;
        for (member *self = whole->members; self < end; self++)
            self->now.term[k] -=
                self->log_weight[k] + self->pull[k] * (slope - whole->slope[k]) / self->now.share;
        whole->slope[k] = slope;
    }
    constrain(whole);
    double information = 1e-9;
    for (member *self = whole->members; self < end; self++)
        information += self->count * self->now.share * CT_MAX(self->information, 0);
    for (member *self = whole->members; stride > 0 && self < end; self++) {
        double factor = CT_MAX(0.2, CT_MIN(self->information / information, 8));
        self->now.share = CT_MAX(self->now.share * pow(factor, 0.3 * stride), LEAST_SHARE);
    }
    constrain(whole);
    return consider(model, whole);
}

/* No choice does better than `ideal`, the bound for rows that are always in their typical states. */
static void search(ct_model *model, fit *whole, double ideal)
{
    double tolerance = TOLERANCE * (1 / (double)model->n + (double)model->classes / MANY_FITS), stride = 1;
    start_plain(whole);
    consider(model, whole);
    for (double strength = 1, last = INFINITY; strength > WEAKEST && whole->best - ideal > tolerance;
         strength -= WEAKER) {
        start_refined(whole, strength);
        consider(model, whole);
        double value = improve(model, whole, 0);
        if (value > last || (strength == 1 && value - ideal < 10 * tolerance))
            break;
        last = value;
    }
    for (int round = 0, lost = 1;
         round < ROUNDS && whole->best - ideal > 2 * tolerance && !model->context->status; round++) {
        double before = whole->best;
        if (lost)
            return_to_best(model, whole);
        improve(model, whole, stride);
        lost = improve(model, whole, 0) > whole->best;
        stride *= lost ? RETREAT : 1;
        if (!lost && before - whole->best < tolerance)
            break;
    }
}

CT_DISPATCH static void fill_factors(const fit *whole, const member *self, ct_draft *draft,
                                     double (*logs)[CT_TERMS], double *log_factors)
{
    double base[CT_TERMS], slope[CT_TERMS], share = self->best.share, inverse = 1 / share;
    for (int k = 0; k < CT_TERMS; k++) {
        base[k] = whole->log_share[k] + self->best.term[k] - self->mean[k] * inverse;
        slope[k] = whole->best_slope[k];
    }
    for (size_t first = 0, last; first <= draft->cell->top; first = last + 1) {
        double terms[CT_TERMS], h = 0;
        last = ct_run_end(draft->cell, first);
        for (size_t s = first; s <= last; s++)
            h += draft->h[s];
        double low = (double)first - self->rho, high = (double)last - self->rho, log_factor = 0;
        if (h > 0) {
            CT_LANES(k, CT_TERMS)
                terms[k] = base[k] + (logs[last][k] + CT_MAX(slope[k] * low, slope[k] * high)) * inverse;
            log_factor = share * soften(terms);
        }
        for (size_t s = first; s <= last; s++)
            log_factors[s] = log_factor;
    }
    for (size_t s = 0; s <= draft->cell->top; s++)
        draft->u[s] = ct_exp(CT_MIN(CT_MAX(log_factors[s], LEAST_LOG_FACTOR), MOST_LOG_FACTOR) + INFLATION);
}

/* q(x | s), for x <= 1. */
static double unit_mass(const ct_draft *draft, size_t s, size_t x)
{
    const ct_cell *cell = draft->cell;
    return x <= CT_MIN(s, cell->last) && draft->h[s] > 0 ? cell->weight[x] * cell->later[s - x] / draft->h[s]
                                                         : 0;
}

/* For a column that sums to 1, P = prod q(0) * sum a with a = q(1) / q(0). For any y, sum y a is at most
 * prod f(y a) / e, where f(x) is exp(x) up to 1 and e x beyond; the two agree when sum y a = 1. This loses
 * far less than a bound on the frequencies, whose phases do not agree for so skewed a sum. */
static void bound_single_unit(ct_model *model, ct_draft *drafts)
{
    double odds = 1; /* 1 / y */
    for (int round = 0; round < UNIT_ROUNDS; round++) {
        double sum = 0;
        for (size_t a = 0; a < model->classes; a++)
            for (size_t s = drafts[a].likely_low; s <= drafts[a].likely_high; s++) {
                double none = unit_mass(drafts + a, s, 0), one = unit_mass(drafts + a, s, 1) / odds;
                sum += model->class[a].count * drafts[a].occupancy[s] * (one < none ? one / none : 1);
            }
        odds *= CT_MAX(sum, 0.01);
    }
    double constant = exp((log(odds) - 1) / (double)model->m + INFLATION);
    for (ct_draft *draft = drafts; draft < drafts + model->classes; draft++)
        for (size_t s = 0; s <= draft->cell->top; s++) {
            double none = unit_mass(draft, s, 0), one = unit_mass(draft, s, 1) / odds;
            draft->u[s] =
                draft->h[s] > 0 ? constant * (one < none ? none * exp(one / none) : exp(1) * one) : 1;
        }
}

/* What the rows have left before step j. In an open envelope, this is the least that they can have: the
 * slopes are then kept from being negative, so that more only raises the bound. */
static double least_left(const ct_model *model, size_t j)
{
    const ct_leeway *leeway = model->leeway;
    double left = leeway ? -leeway->shared_shortfall : 0;
    for (const ct_step *step = model->envelope->steps + j; step < model->envelope->steps + model->n; step++)
        left += (double)step->sum - (leeway ? leeway->shortfall[step->column] : 0);
    return CT_MAX(left, 0);
}

void ct_fit_bound(ct_model *model, size_t j, double boldness)
{
    ctables_context *context = model->context;
    const ct_step *step = model->envelope->steps + j;
    ct_draft *drafts = ct_drafts(model, j);
    if (ct_is_unit_step(model, j)) {
        bound_single_unit(model, drafts);
        return;
    }
    ct_arena arena = {0};
    ct_transform transform = ct_transform_new(model, &arena, j, 0);
    fit whole = {
        .members = CT_NEW(context, &arena, member, model->classes), .size = model->classes, .best = INFINITY};
    for (size_t a = 0; a < model->classes && context->status == CTABLES_OK; a++) {
        member *self = whole.members + a;
        double(*logs)[CT_TERMS] = model->logs + model->class[a].start;
        self->count = model->class[a].count;
        self->variance = drafts[a].variance;
        ct_bound_states(model, &transform, step, drafts + a, logs);
        pick_nodes(self, drafts + a, logs);
        for (int k = 0; k < CT_TERMS; k++)
            whole.total[k] += self->count * self->mean[k];
    }
    double ideal = 0;
    for (int k = 0; k < CT_TERMS; k++) {
        double count = k < CT_CHUNK ? (k ? 2 : 1)
                                    : 2 * (double)(step->edge[k - CT_CHUNK + 1] - step->edge[k - CT_CHUNK]);
        whole.log_share[k] = count > 0 ? log(count / (double)step->period) : NO_TERM;
        ideal += exp(whole.log_share[k] + whole.total[k]);
    }
    if (context->status == CTABLES_OK) {
        whole.most_slope = boldness / (set_origins(&whole, least_left(model, j)) + 1);
        whole.least_slope = model->leeway ? 0 : -whole.most_slope;
        search(model, &whole, log(ideal));
    }
    for (size_t a = 0; a < model->classes; a++) {
        const ct_cell *cell = drafts[a].cell;
        if (ct_spend(context, FACTOR_COST * (double)cell->width + SHARED_FACTOR_COST * (double)cell->top))
            fill_factors(&whole, whole.members + a, drafts + a, model->logs + model->class[a].start,
                         model->spare);
    }
    ct_arena_free(&arena);
}

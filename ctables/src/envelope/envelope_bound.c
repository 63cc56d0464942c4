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

typedef struct {
    double share, term[CT_TERMS];
} choice;

typedef struct {
    double count, rho, spread; /* spread: the variance of s */
    size_t nodes;
    double mass[NODES], offset[NODES], deviation[NODES][CT_TERMS]; /* s - rho, and l - lbar */
    const double *mean;                                            /* lbar */
    choice now, best;
    double variance; /* of the cell */
    double weight[CT_TERMS], pull[CT_TERMS], curve[CT_TERMS], information;
} member;

typedef struct {
    member *members;
    size_t size;
    double log_share[CT_TERMS]; /* of the period's frequencies that each term stands for */
    double total[CT_TERMS], slope[CT_TERMS], best_slope[CT_TERMS], most_slope;
    double best; /* the lowest sum of the mean log u so far */
} fit;

/* Lumps neighbouring states into at most NODES. Nodes lie at equal steps of a measure that keeps the tails in
 * view, and above all the small states, whose phi differs most. */
static void pick_nodes(member *self, ct_draft *draft, double (*logs)[CT_TERMS])
{
    const double *occupancy = draft->occupancy;
    size_t top = draft->cell->top, likely = 0, states[NODES];
    double roots = 0, inverses = 0, running = 0, mass = 0, sum = 0, total = 0;
    for (size_t s = 0; s <= top; s++)
        if (occupancy[s] > 1e-12 && draft->h[s] > 0) {
            roots += sqrt(sqrt(occupancy[s]));
            inverses += 1 / (double)(s + 1);
            likely++;
        }
    for (size_t s = 0, seen = 0; s <= top; s++)
        if (occupancy[s] > 1e-12 && draft->h[s] > 0) {
            running += NODES * (0.6 * sqrt(sqrt(occupancy[s])) / roots + 0.4 / ((double)(s + 1) * inverses));
            mass += occupancy[s];
            sum += occupancy[s] * (double)s;
            if (++seen == likely ||
                (self->nodes + 1 < NODES && (likely <= NODES || running >= (double)(self->nodes + 1)))) {
                size_t centre = (size_t)(sum / mass + 0.5);
                states[self->nodes] = draft->h[centre] > 0 ? centre : s;
                total += self->mass[self->nodes++] = mass;
                mass = sum = 0;
            }
        }
    memset(draft->typical, 0, sizeof draft->typical);
    for (size_t q = 0; q < self->nodes; q++) {
        self->mass[q] /= total;
        self->rho += self->mass[q] * (double)states[q];
        for (int k = 0; k < CT_TERMS; k++)
            draft->typical[k] += self->mass[q] * logs[states[q]][k];
    }
    for (size_t q = 0; q < self->nodes; q++) {
        self->offset[q] = (double)states[q] - self->rho;
        self->spread += self->mass[q] * self->offset[q] * self->offset[q];
        for (int k = 0; k < CT_TERMS; k++)
            self->deviation[q][k] = logs[states[q]][k] - draft->typical[k];
    }
    self->mean = draft->typical;
}

/* Turns exponents into shares that sum to 1, and returns the log of what they summed to. */
CT_INLINE double soften(double *restrict terms)
{
    double lanes[4], high, sum;
    CT_LANES(l, 4)
        lanes[l] = CT_MAX(CT_MAX(terms[l], terms[l + 4]), CT_MAX(terms[l + 8], terms[l + 12]));
    high = CT_MAX(CT_MAX(lanes[0], lanes[1]), CT_MAX(lanes[2], lanes[3]));
    CT_LANES(k, CT_TERMS)
        terms[k] = ct_exp(CT_MAX(terms[k] - high, -600));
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
    double value = 0, entropy = 0, inverse = 1 / self->now.share;
    CT_LANES(k, CT_TERMS)
        self->weight[k] = self->pull[k] = self->curve[k] = 0;
    for (size_t q = 0; q < self->nodes; q++) {
        double exponents[CT_TERMS], terms[CT_TERMS], mass = self->mass[q], offset = self->offset[q],
                                                     expected = 0;
        CT_LANES(k, CT_TERMS)
            terms[k] = exponents[k] = whole->log_share[k] + self->now.term[k] +
                                      (self->deviation[q][k] + whole->slope[k] * offset) * inverse;
        double log_sum = soften(terms);
        CT_LANES(k, CT_TERMS) {
            self->weight[k] += mass * terms[k];
            self->pull[k] += mass * terms[k] * offset;
            self->curve[k] += mass * terms[k] * offset * offset;
            exponents[k] = terms[k] * CT_MAX(exponents[k] - log_sum, -600);
        }
        for (int k = 0; k < CT_TERMS; k++)
            expected += exponents[k];
        value += mass * log_sum;
        entropy -= mass * expected;
    }
    self->information = -entropy;
    for (int k = 0; k < CT_TERMS; k++) {
        double weight = CT_MAX(self->weight[k], 1e-280);
        self->pull[k] /= weight;
        self->curve[k] = self->curve[k] / weight - self->pull[k] * self->pull[k];
        self->weight[k] = ct_log(weight);
        self->information -= weight * self->weight[k];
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

static double clip(double value, double most) { return CT_MAX(-most, CT_MIN(value, most)); }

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
    for (int round = 0; round < 3; round++) {
        double covariance[CT_TERMS] = {0}, variance = 1e-300, sum = 0;
        for (member *self = whole->members; self < end; self++) {
            double weight = self->count / self->now.share;
            variance += weight * self->spread;
            for (size_t q = 0; q < self->nodes; q++)
                for (int k = 0; k < CT_TERMS; k++)
                    covariance[k] += weight * self->mass[q] * self->offset[q] * self->deviation[q][k];
        }
        for (int k = 0; k < CT_TERMS; k++)
            whole->slope[k] = clip(-strength * covariance[k] / variance, whole->most_slope);
        for (member *self = whole->members; self < end; self++) {
            double squares = 0;
            for (size_t q = 0; q < self->nodes; q++) {
                double residual = self->deviation[q][1] + whole->slope[1] * self->offset[q];
                squares += self->mass[q] * residual * residual;
            }
            sum += self->count * (self->now.share = sqrt(squares) + 0.01 * fabs(self->mean[1]) + 1e-9);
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
        ct_spend(model->context, 100 + 50 * (double)self->nodes);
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
        double slope = k ? clip(whole->slope[k] - stride * pull / curve, whole->most_slope) : 0;
        for (member *self = whole->members; self < end; self++)
            self->now.term[k] -=
                self->weight[k] + self->pull[k] * (slope - whole->slope[k]) / self->now.share;
        whole->slope[k] = slope;
    }
    constrain(whole);
    double information = 1e-9;
    for (member *self = whole->members; self < end; self++)
        information += self->count * self->now.share * CT_MAX(self->information, 0);
    for (member *self = whole->members; stride > 0 && self < end; self++) {
        double factor = CT_MAX(0.2, CT_MIN(self->information / information, 8));
        self->now.share = CT_MAX(self->now.share * pow(factor, 0.3 * stride), 1e-9);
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
    for (double strength = 1, last = INFINITY; strength > 0.2 && whole->best - ideal > tolerance;
         strength -= 0.35) {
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
        stride *= lost ? 0.4 : 1;
        if (!lost && before - whole->best < tolerance)
            break;
    }
}

CT_DISPATCH static void fill_factors(const fit *whole, const member *self, ct_draft *draft,
                                     double (*logs)[CT_TERMS])
{
    double base[CT_TERMS], slope[CT_TERMS], share = self->best.share, inverse = 1 / share;
    for (int k = 0; k < CT_TERMS; k++) {
        base[k] = whole->log_share[k] + self->best.term[k] - self->mean[k] * inverse;
        slope[k] = whole->best_slope[k];
    }
    for (size_t s = 0; s <= draft->cell->top; s++) {
        double terms[CT_TERMS], offset = (double)s - self->rho;
        draft->u[s] = 0;
        if (draft->h[s] > 0) {
            CT_LANES(k, CT_TERMS)
                terms[k] = base[k] + (logs[s][k] + slope[k] * offset) * inverse;
            draft->u[s] = share * soften(terms);
        }
    }
    for (size_t s = 0; s <= draft->cell->top;
         s++) { /* 1 / u is rounded down, so that it is a float exactly */
        double inverse = ct_exp(-CT_MIN(CT_MAX(draft->u[s], -60), 600) - INFLATION) * (1 - 6e-8);
        draft->u[s] = 1 / (inverse > 1e-35 ? (double)(float)inverse : inverse);
    }
}

/* For a column that sums to 1, P = prod q(0) * sum a with a = q(1) / q(0). For any y, sum y a is at most
 * prod f(y a) / e, where f(x) is exp(x) up to 1 and e x beyond; the two agree when sum y a = 1. This loses
 * far less than a bound on the frequencies, whose phases do not agree for so skewed a sum. */
static void bound_single_unit(ct_model *model, ct_draft *drafts)
{
    double odds = 1; /* 1 / y */
    for (int round = 0; round <= UNIT_ROUNDS; round++) {
        double sum = 0, constant = exp((log(odds) - 1) / (double)model->m + INFLATION);
        for (size_t a = 0; a < model->classes; a++) {
            ct_draft *draft = drafts + a;
            const ct_cell *cell = draft->cell;
            for (size_t s = 0; s <= cell->top; s++) {
                if (draft->h[s] == 0 || (round < UNIT_ROUNDS && draft->occupancy[s] < 1e-9))
                    continue;
                double none = cell->weight[0] * cell->later[s] / draft->h[s];
                double one = s && cell->last ? cell->weight[1] * cell->later[s - 1] / draft->h[s] / odds : 0;
                sum += model->class[a].count * draft->occupancy[s] * (one < none ? one / none : 1);
                if (round == UNIT_ROUNDS)
                    draft->u[s] = constant * (one < none ? none * exp(one / none) : exp(1) * one);
            }
        }
        odds *= CT_MAX(sum, 0.01);
    }
}

void ct_fit_bound(ct_model *model, size_t j, double (*logs)[CT_TERMS], double boldness)
{
    const ct_step *step = model->envelope->steps + j;
    ct_draft *drafts = ct_drafts(model, j);
    if (step->sum == 1 && !model->envelope->open) {
        bound_single_unit(model, drafts);
        return;
    }
    ct_arena arena = {0};
    ct_transform transform = ct_transform_new(model, &arena, j, 0);
    fit whole = {.members = CT_NEW(model->context, &arena, member, model->classes),
                 .size = model->classes,
                 .best = INFINITY};
    double left = 0, expected = 0, largest = 0, ideal = 0;
    for (size_t a = 0, at = 0; a < model->classes && !model->context->status;
         at += model->class[a++].top + 1) {
        member *self = whole.members + a;
        self->count = model->class[a].count;
        self->variance = drafts[a].variance;
        ct_transform_states(model, &transform, step, drafts + a, logs + at, 0);
        pick_nodes(self, drafts + a, logs + at);
        expected += self->count * (self->rho + 1e-9);
        largest = CT_MAX(largest, self->rho);
        for (int k = 0; k < CT_TERMS; k++)
            whole.total[k] += self->count * self->mean[k];
    }
    for (int k = 0; k < CT_TERMS; k++) {
        double count = k < CT_CHUNK ? (k ? 2 : 1)
                                    : 2 * (double)(step->edge[k - CT_CHUNK + 1] - step->edge[k - CT_CHUNK]);
        whole.log_share[k] = count > 0 ? log(count / (double)step->period) : NO_TERM;
        ideal += exp(whole.log_share[k] + whole.total[k]);
    }
    for (size_t k = j; k < model->n; k++)
        left += (double)model->envelope->steps[k].sum;
    whole.most_slope = boldness / (largest + 1);
    if (model->context->status == CTABLES_OK)
        search(model, &whole, log(ideal));
    for (size_t a = 0, at = 0;
         a < model->classes && ct_spend(model->context, 40 * (double)model->class[a].top);
         at += model->class[a++].top + 1) {
        whole.members[a].rho = (whole.members[a].rho + 1e-9) * left / expected;
        fill_factors(&whole, whole.members + a, drafts + a, logs + at);
    }
    ct_arena_free(&arena);
}

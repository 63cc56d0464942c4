/* Lowers the bound U: first the tilts are fitted with u = 1, and then the factors u in rounds of bolder or
 * more timid slopes, of which the best is kept. */
#include "../fit/mean_field.h"
#include "envelope_model.h"

#define TILT_ROUNDS 6
#define LEAST_TILT_GAIN 0.02 /* gains and losses are in log U */
#define TILT_RETREAT 3

#define MOST_SHIFT 0.7   /* of a column's mean, in standard deviations */
#define PHASED_SHIFT 1.2 /* a little more aligns the phases better */
#define MOST_MOVE 0.5    /* of its log tilt, towards that mean */

#define NEAR_CENTRE 0.7 /* likewise: a longer move is checked */
#define CENTRING_ROUNDS 3

#define MOST_ROUNDS 5
#define FIRST_BOLDNESS 0.5
#define BOLDER 2.5
#define MORE_TIMID 0.25
#define LEAST_GAIN 0.05
#define LARGE_GAIN 1.0
#define MOST_HOARDING 2.0
#define SPARE_WORK 2e8  /* nominal nanoseconds that later rounds may take, unless the first went wrong */
#define SPARE_SHARE 0.3 /* of the cost of the draws, likewise */
#define PHASES_COST 0.7 /* of keeping the phases, over that of fitting the tilts */
#define FACTOR_SAMPLES 256
#define LEAST_SAMPLED_MASS 1e-9

static size_t tilt_count(const ct_model *model) { return model->classes + model->n; }
static size_t factor_count(const ct_model *model) { return model->n * model->states; }

/* Recomputes the potentials from the tilts and the factors. Returns log U. */
static double run_backward(ct_model *model)
{
    for (size_t j = model->n; j-- > 0 && model->context->status == CTABLES_OK;) {
        ct_fill_h(model, j);
        ct_fill_g(model, j);
    }
    return model->context->status ? NAN : ct_log_bound(model);
}

/* Moves the tilts until the rows, run alone with u = 1, give the right expected column sums. Their occupancy
 * is then close to that of exact tables, and stays as it is. Returns log U, or INFINITY if the potentials
 * leave the range of a double. */
static double fit_tilts(ct_model *model)
{
    size_t count = tilt_count(model);
    double *excess = model->fit.excess + model->classes, *step = model->fit.step;
    double bound = run_backward(model), length = 1;
    if (!isfinite(bound))
        return INFINITY;
    ct_run_forward(model, excess);
    if (!ct_is_sound(model))
        return INFINITY;
    for (int round = 0; round < TILT_ROUNDS && ct_step_tilts(&model->fit) * length > LEAST_TILT_GAIN;
         round++) {
        for (size_t k = 0; k < count; k++)
            model->tilts[k] += length * step[k];
        double next = run_backward(model);
        if (next < bound && isfinite(next)) {
            ct_run_forward(model, excess);
            if (ct_is_sound(model)) {
                bound = next;
                continue;
            }
        }
        for (size_t k = 0; k < count; k++)
            model->tilts[k] -= length * step[k];
        run_backward(model);
        ct_run_forward(model, excess);
        length /= TILT_RETREAT;
    }
    return bound;
}

/* The bound on P goes with the peak of the column's law, which lies below its mean by kappa_3 / 2 kappa_2. So
 * this tilts the column until the peak is at its sum. Returns what that shift adds to the plain log U. */
static double centre_column(ct_model *model, size_t j, int phased)
{
    for (int round = 1;; round++) {
        ct_cumulants sum = ct_measure_column(model, j);
        double deviation = sqrt(sum.variance), skew = sum.third / (2 * sum.variance);
        double shift = ct_clip((phased ? PHASED_SHIFT : 1) * skew, MOST_SHIFT * deviation);
        double move = ((double)model->envelope->steps[j].sum + shift - sum.mean) / sum.variance;
        model->tilts[model->classes + j] += ct_clip(move, CT_MIN(MOST_MOVE, 1 / deviation));
        ct_fill_h(model, j);
        if (!(fabs(move) * deviation > NEAR_CENTRE) || round == CENTRING_ROUNDS)
            return shift * shift / (2 * sum.variance);
    }
}

/* The mean of the sum of log u at one step. */
static double mean_log_factors(const ct_model *model, size_t j)
{
    double sum = 0;
    for (size_t a = 0; a < model->classes; a++) {
        const ct_draft *draft = ct_drafts(model, j) + a;
        size_t high = draft->likely_high, stride = 1 + (high - draft->likely_low) / FACTOR_SAMPLES;
        for (size_t s = draft->likely_low; s <= high; s += stride) {
            double mass = 0;
            for (size_t k = s; k < s + stride && k <= high; k++)
                mass += draft->occupancy[k];
            if (mass > LEAST_SAMPLED_MASS)
                sum += model->class[a].count * mass * log(draft->u[CT_MIN(s + stride / 2, high)]);
        }
    }
    return sum;
}

typedef struct {
    double bound;    /* log U; INFINITY if the round failed */
    double expected; /* what the factors would add to the plain log U, if they left the occupancy alone */
} outcome;

/* The factors fall with s, which tilts all the earlier columns alike. So each starts where the last ended. */
static outcome fit_factors(ct_model *model, double boldness, int phased)
{
    double expected = 0, drift = 0;
    for (size_t j = model->n; j-- > 0 && model->context->status == CTABLES_OK;) {
        double *tilt = model->tilts + model->classes + j, before = *tilt;
        *tilt += drift;
        ct_fill_h(model, j);
        if (j + 1 < model->n) {
            if (!model->envelope->steps[j].is_unit)
                expected += centre_column(model, j, phased);
            ct_fit_bound(model, j, boldness, phased ? FIRST_BOLDNESS / boldness : INFINITY);
            expected += mean_log_factors(model, j);
        }
        ct_fill_g(model, j);
        drift = *tilt - before;
    }
    double bound = ct_is_sound(model) ? ct_log_bound(model) : INFINITY;
    return (outcome){isfinite(bound) ? bound : INFINITY, expected};
}

/* Tilts and factors, put by while another round is tried. */
typedef struct {
    double *tilts, *factors;
} snapshot;

static void save(ct_model *model, snapshot *best)
{
    if (!best->factors)
        best->factors = CT_NEW(model->context, model->arena, double, factor_count(model));
    if (best->factors) {
        memcpy(best->tilts, model->tilts, tilt_count(model) * sizeof(double));
        memcpy(best->factors, model->factors, factor_count(model) * sizeof(double));
    }
}

static void restore(ct_model *model, const snapshot *best)
{
    memcpy(model->tilts, best->tilts, tilt_count(model) * sizeof(double));
    memcpy(model->factors, best->factors, factor_count(model) * sizeof(double));
    run_backward(model);
}

/* The best round so far. */
typedef struct {
    snapshot kept;
    double bound;
    int hoards;  /* whether that is far above the expected one */
    int is_held; /* whether the model holds that round */
} record;

/* Slopes, of the lines in s and of the phases' exponentials, grow bolder while that pays. Steep ones reward a
 * row for hoarding: then they grow more timid, whatever the work. With phases, that is tried only once. */
static void search_boldness(ct_model *model, double plain, double spare_work, int phased, record *best)
{
    ctables_context *context = model->context;
    double least = INFINITY, boldness = FIRST_BOLDNESS, change = BOLDER, started = context->work;
    for (int round = 0; round < MOST_ROUNDS && context->status == CTABLES_OK; round++) {
        if (best->is_held)
            save(model, &best->kept);
        memcpy(model->tilts, best->kept.tilts, tilt_count(model) * sizeof(double));
        outcome result = fit_factors(model, boldness, phased);
        double gain = least - result.bound;
        int hoards = !(result.bound - plain - result.expected < MOST_HOARDING);
        least = CT_MIN(least, result.bound);
        best->is_held = result.bound < best->bound;
        if (best->is_held)
            *best = (record){best->kept, result.bound, hoards, 1};

        int too_bold =
            least == INFINITY || (hoards && round == 0) || (change < 1 && gain > LARGE_GAIN && !phased);
        int settled = gain < LEAST_GAIN && (gain > 0 || change < 1 || round > 1);
        int out_of_work = (context->work - started) * (round + 2) / (round + 1) > spare_work;
        if ((!too_bold && (settled || out_of_work)) || (phased && round > 0 && best->hoards))
            break;
        if (!(gain > 0) && change > 1)
            boldness /= change;
        if (too_bold || !(gain > 0))
            change = MORE_TIMID;
        boldness = least == INFINITY && round > 0 ? 0 : boldness * change;
    }
}

/* Returns the lowest log U. */
static double search(ct_model *model, double plain, double spare_work, int phased)
{
    record best = {{CT_NEW(model->context, model->arena, double, tilt_count(model)), NULL}, INFINITY, 1, 0};
    if (best.kept.tilts)
        memcpy(best.kept.tilts, model->tilts, tilt_count(model) * sizeof(double));
    if (phased)
        search_boldness(model, plain, spare_work, 1, &best);
    if (best.hoards)
        search_boldness(model, plain, spare_work, 0, &best);
    if (!best.is_held && best.bound < INFINITY && model->context->status == CTABLES_OK)
        restore(model, &best.kept);
    return best.bound;
}

double ct_fit_envelope(ct_model *model, double cost_of_draws)
{
    double started = model->context->work, loss = 0;
    ct_start_tilts(model);
    if (model->context->status)
        return INFINITY;
    for (size_t k = 0; k < factor_count(model); k++)
        model->factors[k] = 1;
    double plain = fit_tilts(model);
    if (plain == INFINITY)
        return INFINITY;
    for (size_t j = 0; j + 1 < model->n && model->context->status == CTABLES_OK; j++) {
        ct_cumulants sum = ct_measure_column(model, j);
        loss += model->envelope->steps[j].is_unit
                    ? 0
                    : CT_LOSS_PER_SKEW * sum.third * sum.third / pow(sum.variance, 3);
        ct_choose_period(model, j);
    }
    if (model->context->status)
        return INFINITY;
    ct_choose_windows(model);
    int phased = !model->leeway && !model->ignores_holes &&
                 cost_of_draws * expm1(loss) > PHASES_COST * (model->context->work - started);
    return search(model, plain, CT_MIN(SPARE_WORK, SPARE_SHARE * cost_of_draws), phased);
}

#include "envelope_phase.h"

/* Exactness needs this. */
#define PHASE_ERROR 1e-7 /* of the typical sum, in radians */

#define DOUBT 1.2 /* the factor on what a slope is predicted to lose in Hoelder's inequality */
#define TAIL_WEIGHT                                                                                          \
    0.3 /* on unlikely states, which a slope could reward at every step until they outweigh the rest */
#define STEEPEST 2
#define ENOUGH_FALL 6   /* about the log of the factor by which the far exponential should be small */
#define LEAST_GAIN 2e-4 /* of the step's chance, for which a phase is kept */
#define NEWTON_ROUNDS 3

#define FREQUENCY_COST 150.0 /* nominal nanoseconds */
#define POINT_COST 5.0

/* The log of the exponential of this slope, at a distance from its crest. */
static double log_cover(double slope, double distance)
{
    return slope * (atan(slope) - distance + PHASE_ERROR) - log1p(slope * slope) / 2;
}

/* The slope that makes that least, if it also costs variance * slope^2 / 2; or less, once it is negligible.
 * The rounds approach it from below. */
static double best_slope(double distance, double variance)
{
    double most = CT_MIN(STEEPEST, ENOUGH_FALL / CT_MAX(distance - CT_PI / 2, 1e-9)),
           slope = distance / (1 + variance);
    for (int round = 0; round < NEWTON_ROUNDS && slope < most; round++)
        slope += (distance - atan(slope) - slope * variance) / (1 / (1 + slope * slope) + variance);
    return (float)CT_MAX(0, CT_MIN(slope, most));
}

/* Sums over the rows of a class, of their phases and their s about the means. */
typedef struct {
    float squares[CT_CHUNK], products[CT_CHUNK];
    double spread;
} moments;

/* Also sets the class's origin. */
CT_KERNEL(void, centre_class,
          (const ct_point *point, size_t count, const ct_sizes *const *sizes, double rows,
           uint32_t *restrict origin, moments *restrict sums),
          (point, count, sizes, rows, origin, sums))
{
    float mean[CT_CHUNK] = {0};
    double mean_left = 0;
    size_t likeliest = 0;
    for (size_t x = 0; x < count; x++) {
        likeliest = point[x].mass > point[likeliest].mass ? x : likeliest;
        mean_left += point[x].mass * point[x].left;
    }
    for (size_t x = 0; x < count; x++)
        CT_LANES(k, CT_CHUNK)
            mean[k] += (float)point[x].mass * ct_angle_of(sizes[x]->phase[k] - sizes[likeliest]->phase[k]);
    for (int k = 0; k < CT_CHUNK; k++)
        origin[k] = sizes[likeliest]->phase[k] + (uint32_t)(int64_t)(mean[k] / rows * (0x1p31 / CT_PI));
    for (size_t x = 0; x < count; x++) {
        float along = (float)(point[x].left - mean_left / rows),
              mass = (float)(point[x].mass + TAIL_WEIGHT * rows * sqrt(sqrt(point[x].mass / rows)));
        sums->spread += mass * along * along;
        CT_LANES(k, CT_CHUNK) {
            float turned = ct_angle_of(sizes[x]->phase[k] - origin[k]);
            sums->squares[k] += mass * turned * turned;
            sums->products[k] += mass * turned * along;
        }
    }
}

/* A slope b loses about b^2 / 2 times this: the square of the sum of the rows' standard deviations, about the
 * line in s that the holder's own slope can take up. */
static double phase_variance(const ct_holder *holder, const moments *sums, int k)
{
    double products = 0, spread = 1e-9, deviation = 0;
    for (size_t a = 0; a < holder->classes; a++) {
        double weight = 1 / sqrt(sums[a].squares[k] / holder->size[a] + 1e-20);
        products += weight * sums[a].products[k];
        spread += weight * sums[a].spread;
    }
    double trend = products / spread;
    for (size_t a = 0; a < holder->classes; a++) {
        double squares = sums[a].squares[k] - trend * (2 * sums[a].products[k] - trend * sums[a].spread);
        deviation += sqrt(holder->size[a] * CT_MAX(squares, 0));
    }
    return deviation * deviation;
}

/* theta, from 0 to 2 pi, if every row has its origin. */
static double typical_phase(const ct_model *model, size_t j, const ct_phases *phases, int k)
{
    const ct_step *step = model->envelope->steps + j;
    int64_t excess = -step->sum;
    uint32_t phase = 0;
    for (size_t a = 0; a < model->classes; a++) {
        int64_t rows = (int64_t)model->class[a].count;
        excess += rows * (int64_t)ct_drafts(model, j)[a].cell->first;
        phase += (uint32_t)rows * phases->origin[a][k];
    }
    phase += (uint32_t)((uint64_t)(excess * k % step->period) * step->turn >> 32);
    return phase * (CT_PI / 0x1p31);
}

void ct_fit_phases(ct_model *model, ct_arena *arena, size_t j, const ct_sizes *const *sizes, double caution,
                   ct_holder *holder, ct_phases *phases)
{
    moments *sums = CT_NEW(model->context, arena, moments, model->classes);
    double size[CT_CHUNK] = {0}, chance = 0;
    *phases =
        (ct_phases){.origin = ct_allocate(model->context, arena, model->classes, sizeof *phases->origin)};
    holder->terms = CT_TERMS;
    if (isinf(caution) || !ct_spend(model->context, POINT_COST * (double)holder->points))
        return;
    for (size_t a = 0, x = 0, end = 0; a < model->classes; a++, x = end) {
        while (end < holder->points && holder->point[end].class == a)
            end++;
        centre_class(holder->point + x, end - x, sizes + x, holder->size[a], phases->origin[a], sums + a);
        for (int k = 0; k < CT_CHUNK; k++)
            size[k] += holder->size[a] * ct_drafts(model, j)[a].typical[k];
    }
    for (int k = 0; k < CT_CHUNK; k++) {
        chance += size[k] = (k ? 2 : 1) * exp(size[k]);
        holder->log_weight[CT_TERMS + k] = CT_NO_TERM;
    }
    for (int k = 1; k < CT_CHUNK; k++) {
        if (size[k] < LEAST_GAIN * chance || !ct_spend(model->context, FREQUENCY_COST))
            continue;
        double past = typical_phase(model, j, phases, k),
               variance = DOUBT * caution * phase_variance(holder, sums, k);
        double distances[2] = {past, 2 * CT_PI - past}, slopes[2], covers[2], gain = 1;
        for (int side = 0; side < 2; side++) {
            slopes[side] = best_slope(distances[side], variance);
            covers[side] = log_cover(slopes[side], distances[side]);
            gain -= exp(covers[side] + variance * slopes[side] * slopes[side] / 2);
        }
        if (!(gain * size[k] > LEAST_GAIN * chance))
            continue;
        holder->terms = CT_PHASED_TERMS;
        for (int side = 2; side-- > 0;) {
            phases->slopes[side][k] = (float)slopes[side];
            holder->log_weight[side * CT_TERMS + k] = holder->log_weight[k] + covers[side];
        }
    }
}

#include "tilted_cell.h"

#include "../base/geometric.h"
#include "hypergeometric.h"

#define BEND 1.5 /* a half normal law has the mean of an exponential one with decay^2 = BEND / sigma^2 */
#define STAIRS_PER_SIGMA 4.0
#define LAST_FALL 50.0 /* of the log mass, past which one stair covers all the rest */

/* Sums of the mass, times the distance from the mode to the powers 0, 1 and 2. */
typedef struct {
    double mass, first, second;
} moments;

/* The `count` values on one side of the mode. Factorial weights have their first step exactly, and then a
 * geometric tail that is steepened to allow for their curvature. */
static moments tail(const ct_tilted_cell *cell, int direction, int64_t count, double sharpness)
{
    if (count == 0)
        return (moments){0, 0, 0};
    double fall = sharpness * fabs(cell->tilt), decay = fall;
    if (cell->is_factorial) {
        double first = (double)(cell->shift + cell->mode + (direction > 0));
        double second = CT_MAX(first + direction, 1);
        fall = CT_MAX(0, sharpness * direction * (log(first) - cell->tilt));
        decay = sharpness * direction * (log(second) - cell->tilt);
        decay = sqrt(decay * decay + sharpness * BEND / second);
    }
    ct_moments rest = ct_geometric_moments(decay, (double)count);
    double mass = exp(-fall) * ct_geometric_mass(decay, count), mean = 1 + rest.mean;
    return (moments){mass, mass * mean, mass * (rest.variance + mean * mean)};
}

static int64_t mode_of(const ct_tilted_cell *cell)
{
    if (!cell->is_factorial)
        return cell->tilt > 0 ? cell->room : 0;
    double free_mode = floor(exp(cell->tilt)) - (double)cell->shift;
    return free_mode >= (double)cell->room ? cell->room : (int64_t)CT_MAX(free_mode, 0);
}

void ct_cell_summarise(ct_tilted_cell *cell, double sharpness)
{
    cell->mode = mode_of(cell);
    moments above = tail(cell, 1, cell->room - cell->mode, sharpness);
    moments below = tail(cell, -1, cell->mode, sharpness);
    double mass = 1 + above.mass + below.mass;
    cell->offset = (above.first - below.first) / mass;
    cell->variance = CT_MAX(0, (above.second + below.second) / mass - cell->offset * cell->offset);
}

double ct_cell_log_mass(const ct_tilted_cell *cell, int64_t y)
{
    double steps = (double)(y - cell->mode), linear = cell->slope * steps;
    return cell->is_factorial ? linear - ct_log_excess((double)(cell->shift + cell->mode), steps) : linear;
}

/* Covers `count` values from `inner` outwards, with stairs that widen as q falls. Returns their number. */
static size_t add_stairs(const ct_tilted_cell *cell, int direction, int64_t inner, int64_t count,
                         ct_stair *stairs)
{
    double narrowest = sqrt(cell->variance) / STAIRS_PER_SIGMA;
    size_t made = 0;
    for (; count > 0; made++) {
        double top = ct_cell_log_mass(cell, inner), wanted = CT_MAX(1, narrowest * (1 - top));
        int is_last = wanted >= (double)count || top < -LAST_FALL || made + 1 == CT_STAIRS;
        int64_t width = is_last ? count : (int64_t)wanted, outer = inner + direction * (width - 1);
        stairs[made] = (ct_stair){.first = CT_MIN(inner, outer),
                                  .width = (uint64_t)width,
                                  .log_height = top,
                                  .floor = exp(ct_cell_log_mass(cell, outer) - top)};
        inner = outer + direction;
        count -= width;
    }
    return made;
}

void ct_hat_init(const ct_tilted_cell *cell, ct_hat *hat)
{
    size_t count = add_stairs(cell, 1, cell->mode, cell->room - cell->mode + 1, hat->stairs);
    count += add_stairs(cell, -1, cell->mode - 1, cell->mode, hat->stairs + count);
    hat->area = 0;
    for (ct_stair *stair = hat->stairs; stair < hat->stairs + count; stair++) {
        hat->area += (double)stair->width * exp(stair->log_height);
        stair->share = hat->area;
    }
    for (size_t k = 0; k < count; k++)
        hat->stairs[k].share /= hat->area;
    for (size_t guide = 0, k = 0; guide < CT_GUIDES; guide++) {
        while (hat->stairs[k].share <= (double)guide / CT_GUIDES)
            k++;
        hat->guide[guide] = (unsigned char)k;
    }
}

int64_t ct_hat_draw(const ct_tilted_cell *cell, const ct_hat *hat, ct_random *random, uint64_t *tries)
{
    for (;;) {
        double place = ct_uniform(random), level = ct_uniform(random);
        const ct_stair *stair = hat->stairs + hat->guide[(int)(place * CT_GUIDES)];
        while (stair->share <= place)
            stair++;
        int64_t y = stair->first + (int64_t)ct_below(random, stair->width);
        ++*tries;
        if (level < stair->floor || level < exp(ct_cell_log_mass(cell, y) - stair->log_height))
            return y;
    }
}

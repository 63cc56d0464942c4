/* One tilted cell: value y in 0 .. room has the mass q(y) = weight(y) exp(tilt y), scaled to a peak of 1. */
#ifndef CT_TILTED_CELL_H
#define CT_TILTED_CELL_H

#include "../base/random.h"

typedef struct {
    int64_t room;
    int is_factorial; /* whether weight(y) is 1 / (shift + y)!, and not 1 */
    int64_t shift;
    double tilt;

    /* From ct_cell_summarise. The moments are rough for factorial weights; they only guide the fit. */
    int64_t mode;
    double offset, variance; /* the mean is mode + offset */

    double slope; /* tilt - log(ct_cell_scale), to the precision that exact tables need */
} ct_tilted_cell;

/* Finds the mode, and the moments of q to the power `sharpness`. */
void ct_cell_summarise(ct_tilted_cell *cell, double sharpness);

/* About the factor by which the weight falls with each step at the mode. */
CT_INLINE double ct_cell_scale(const ct_tilted_cell *cell)
{
    return cell->is_factorial ? (double)CT_MAX(cell->shift + cell->mode, 1) : 1;
}

double ct_cell_log_mass(const ct_tilted_cell *cell, int64_t y);

#define CT_STAIRS 32 /* the most on each side of the mode */
#define CT_GUIDES 64

typedef struct {
    int64_t first;
    uint64_t width;
    double share;      /* of the area, in this stair and those before it */
    double log_height; /* the largest log q on it */
    double floor;      /* the least q on it, over the largest */
} ct_stair;

/* A staircase that lies above q. */
typedef struct {
    double area;
    unsigned char guide[CT_GUIDES]; /* the first stair whose share is above k / CT_GUIDES */
    ct_stair stairs[2 * CT_STAIRS];
} ct_hat;

void ct_hat_init(const ct_tilted_cell *cell, ct_hat *hat);

/* Draws from q. Each try gives y with probability q(y) / area, and is added to *tries. */
int64_t ct_hat_draw(const ct_tilted_cell *cell, const ct_hat *hat, ct_random *random, uint64_t *tries);

#endif

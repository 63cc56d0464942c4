/* Tilts a_i + b_j under which independent cells have the right expected margins. They minimise a convex
 * function, by Newton's method with conjugate gradients. Any tilts give exact tables. */
#ifndef CT_TILTS_H
#define CT_TILTS_H

#include "../base/context.h"
#include "../base/geometric.h"

typedef struct {
    ctables_context *context;
    size_t m, n;

    /* The moments of the sum of the cells that (i, j) stands for; an infinite mean if the tilt is too high.
     */
    ct_moments (*cell)(const void *state, size_t i, size_t j, double tilt);
    const void *state;
    double cell_cost; /* nominal nanoseconds, besides what it reports itself */

    /* These have the rows and then the columns. The caller fills the first two. */
    double *sums, *tilts;
    double *excess; /* of each expected sum, which is the gradient */
    double *step, *spare;

    double *variances; /* n by m */
} ct_tilts;

/* Gives it its arrays, if the context holds no error. */
void ct_lay_out_tilts(ct_tilts *self, ct_arena *arena);

/* Fills `excess` and `variances` for the present tilts. Returns whether they are finite. */
int ct_measure_tilts(ct_tilts *self);

/* Fills `step` with a Newton step against `excess`. Returns the predicted fall of the function. */
double ct_step_tilts(ct_tilts *self);

#define CT_MANY_TRIES 400 /* enough to converge, if the moments are exact */

/* Improves the tilts by trying at most so many steps, and leaves them measured. */
void ct_fit_tilts(ct_tilts *self, int tries);

#endif

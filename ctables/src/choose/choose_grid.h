/* Builds the envelope on a coarse grid, and plans the grid again if a trial run belies the forecast. */
#ifndef CT_CHOOSE_GRID_H
#define CT_CHOOSE_GRID_H

#include "../grid/coarsen.h"

/* The method, with its attempts from a pilot of about `work` nominal nanoseconds, or more if that shows
 * little. */
ct_method *ct_build_on_grid(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                            const ct_grid *grid, double work);

/* Keeps `first`, an envelope of another kind that may be NULL, unless its pilot found it far worse than the
 * forecast `loss` and a coarse grid does better. */
ct_method *ct_plan_again(ctables_context *context, const ct_problem *problem, const ct_budget *budget,
                         ct_method *first, double loss, double work);

#endif

/* The candidates for huge margins, which put the cells on a coarse grid. */
#ifndef CT_GRID_CANDIDATES_H
#define CT_GRID_CANDIDATES_H

#include "../base/candidate.h"

ct_candidate ct_offer_high_first, ct_offer_low_first; /* with an envelope on the grid */
ct_candidate ct_offer_lanes; /* with "columnwise", on a grid that fits its vector kernel */

#endif

/* The candidates of the methods that need little set-up. */
#ifndef CT_METHOD_CANDIDATES_H
#define CT_METHOD_CANDIDATES_H

#include "../base/candidate.h"

ct_candidate ct_offer_columnwise, ct_offer_peeling, ct_offer_cycles, ct_offer_tilted;
ct_candidate ct_offer_two_row, ct_offer_two_row_linear;
ct_candidate ct_offer_hypergeometric; /* under bounds, it is filtered */

#endif

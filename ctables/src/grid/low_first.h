/* Huge margins, low parts first: light lines are drawn on their own, every other cell is step * y + v with
 * 0 <= v < step, and an open envelope draws the y last. docs/proofs/grids.md has the proof. */
#ifndef CT_LOW_FIRST_H
#define CT_LOW_FIRST_H

#include "../base/candidate.h"

ct_candidate ct_offer_low_first;

#endif

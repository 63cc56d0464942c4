/* Small tables at any scale and under any bounds: independent cells, tilted so that their means meet the
 * margins, with a spanning tree of wide cells forced by the others. docs/proofs/methods.md has the proof.
 *
 * Some lines are retried on their own, so a table takes fewer attempts than U / count. Only a trial (an
 * attempt at an unwanted table, under context->weighted) has the mean weight count / U. So this method is
 * ranked by its measured cost, and not by its log_bound. */
#ifndef CT_TILTED_H
#define CT_TILTED_H

#include "../base/method.h"

#define CT_TILTED_LINES 64 /* the most rows and columns together: a set of them is one word */

/* For the uniform law if `shift` is NULL. Otherwise value y of cell k has the weight 1 / (shift[k] + y)!, and
 * shift[k] + y is at most 2^53. The sums may come in any order. */
ct_method *ct_tilted_new(ctables_context *context, const ct_problem *problem, const int64_t *shift);

#endif

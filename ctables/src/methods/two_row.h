/* Tables of two rows or two columns: one vector of bounded integers with a given sum. */
#ifndef CT_TWO_ROW_H
#define CT_TWO_ROW_H

#include "../base/method.h"

/* The cell of row `top` in column j is low[j] + x[j], where 0 <= x[j] <= width[j] and the x sum to target. */
typedef struct {
    size_t n, widest;
    const int64_t *cols;
    int64_t *low, *width;
    int64_t target; /* at most half of the widths' sum */
    int top, transposed;
} ct_two_row;

/* Returns 0 on failure; CTABLES_INVALID if the problem has more than two rows and more than two columns. */
int ct_two_row_init(ctables_context *context, ct_arena *arena, const ct_problem *problem, ct_two_row *vector);

void ct_two_row_write(const ct_two_row *vector, const int64_t *x, ct_view view);

/* Algorithm 3, as in the paper. */
ct_method *ct_two_row_new(ctables_context *context, const ct_problem *problem);

/* In expected linear time, whatever the margins. The columns may be in any order. */
ct_method *ct_two_row_linear_new(ctables_context *context, const ct_problem *problem);

#endif

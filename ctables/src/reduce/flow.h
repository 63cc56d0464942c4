/* Finds one table within the bounds, and the cells that are the same in every such table. */
#ifndef CT_FLOW_H
#define CT_FLOW_H

#include "../base/request.h"

/* Lines are numbered with the rows first: row i is i, and column j is m + j. */
typedef struct {
    size_t m, n;
    int64_t *lower; /* per cell */
    int64_t *room;  /* per cell: upper - lower, or CTABLES_NO_BOUND */
    int64_t *cells; /* per cell: one table, less `lower` */
    size_t *block;  /* per line; blocks are numbered from 0, and vary independently of one another */
    size_t blocks;
} ct_flow;

/* Returns 0 on failure. The error for an infeasible request names the lines in conflict. */
int ct_flow_solve(ctables_context *context, ct_arena *arena, const ct_request *request, ct_flow *flow);

/* Fails as infeasible. The lines whose level is not SIZE_MAX are rows with too much to place, and the columns
 * that they fill. Returns 0. */
int ct_report_conflict(ctables_context *context, const ct_request *request, const size_t *level,
                       int64_t excess);

CT_INLINE int ct_flow_is_free(const ct_flow *flow, size_t i, size_t j)
{
    return flow->room[i * flow->n + j] > 0 && flow->block[i] == flow->block[flow->m + j];
}

#endif
